"""The public p-median benchmarks."""

import pandas as pd

import geopmed
from benchmarks import harness
from benchmarks.harness import data, detail, row, timed, verdict
from geopmed.cost_files.command import read_instance
from geopmed.readers.cost_tables import Layout

PEER_SECONDS, OPEN_SECONDS = 200, 180


def orlib() -> None:
    published = dict(
        line.split() for line in data("bench/orlib/pmedopt.txt").read_text().splitlines()[1:] if line.strip()
    )
    instances = {name: read_instance(data(f"bench/orlib/{name}.txt"), Layout()) for name in published}
    runs = {name: timed(geopmed.solve, each.costs, each.p, gap=0) for name, each in instances.items()}
    proven = sum(s.status == "optimal" and s.objective == int(published[name]) for name, (s, _) in runs.items())
    ours, theirs, finished = sum(seconds for _, seconds in runs.values()), 0.0, 0
    for each in instances.values():
        if theirs < PEER_SECONDS:
            value, seconds = harness.peer_within(PEER_SECONDS - theirs, harness.pbp_pmedian, each.costs, each.p or 0)
            theirs, finished = theirs + seconds, finished + (value is not None)
    measured = f"{proven} proven in {ours:.1f} s; "
    measured += f"pbp-pmedian did {finished} in {theirs:.0f} s: "
    measured += f"{'over ' * (finished < len(runs))}{theirs / ours:.0f} times"
    verdict("OR-Library pmed1 to 40", measured, "all 40; 10 times", proven == 40 and theirs / ours >= 10)


def tsplib() -> None:
    """Rows with p up to 100 ask for a proof. The others stop once they are proven within their target."""
    table = pd.read_csv(data("bench/tsplib_values.csv"))
    table = table[(table["n"] <= 6000) | (table["p"] <= 100)]
    results = []
    for name, rows in table.groupby("instance", sort=False):
        costs = read_instance(data(f"bench/tsplib/{name}.tsp"), Layout()).costs
        for each in rows.itertuples():
            gap = 0.001 if each.n > 6000 else 0 if each.p <= 100 else 0.00049
            solution, seconds = timed(geopmed.solve, costs, each.p, gap=gap, time_limit=60)
            results.append(
                (solution.objective / each.value - 1, solution.gap, solution.lower_bound <= each.value, seconds)
            )
            detail(
                name, each.p, each.value, f"{solution.objective:.0f}", f"{solution.lower_bound:.0f}", f"{seconds:.1f} s"
            )
    table[["excess", "gap", "true_bound", "seconds"]] = results
    small, large = table[table["n"] <= 6000], table[table["n"] > 6000]
    hits = small.loc[small["p"] <= 100, "excess"] <= 0
    worst = f"at most {small['excess'].max():.3%} above; slowest {small['seconds'].max():.0f} s"
    verdict(
        f"TSPLIB, the {len(small)} rows up to 6,000 points", worst, "0.05% in 60 s", small["excess"].max() <= 0.0005
    )
    verdict(
        "Of those with p up to 100, the published value or better",
        f"{hits.sum()} of {len(hits)}",
        "80%",
        hits.mean() >= 0.8,
    )
    above = (~table["true_bound"].astype(bool)).sum()
    verdict("TSPLIB bounds above the published value", str(above), "0", above == 0)
    measured = f"at most {large['excess'].max():.3%} above, gap {large['gap'].max():.3%}; "
    measured += f"slowest {large['seconds'].max():.0f} s"
    verdict(
        "usa13509, p = 10, 25, 50, 100",
        measured,
        "0.1% and 0.1% in 60 s",
        max(large["excess"].max(), large["gap"].max()) <= 0.001,
    )


def proofs() -> None:
    """The published times are from another computer, so their ratios to ours are only a guide."""
    table = pd.read_csv(data("bench/tsplib_values.csv")).set_index(["instance", "p"])
    for name, counts in ("usa13509", (10, 25, 50, 100, 200, 500, 1000)), ("rl5934", (50,)):
        costs = read_instance(data(f"bench/tsplib/{name}.tsp"), Layout()).costs
        for p in counts:
            value, published = table.loc[(name, p), ["value", "benders_time_s"]]
            limit = OPEN_SECONDS if published == "TL" else float(published) / 10
            found, seconds = timed(geopmed.solve, costs, p, gap=0, time_limit=limit)
            is_proven = found.status == "optimal" and found.lower_bound <= value and found.objective <= value * 1.000001
            measured = f"{found.objective:,.0f}, at most {found.objective - found.lower_bound:,.0f} above the best; "
            measured += f"{'optimal' if is_proven else 'not proven'} in {seconds:.0f} s"
            if published == "TL":
                row(f"{name}, p = {p}", measured, f"none: the published {value:,} has no proof", "")
            else:
                target = f"{value:,} in a tenth of {float(published):,.0f} s"
                verdict(f"{name}, p = {p}", measured, target, is_proven and seconds <= limit)
