"""Coverage, center, fewest and capacities."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist

import geopmed
from benchmarks.harness import city, command, data, detail, timed, verdict
from geopmed.cost_files.command import read_instance
from geopmed.readers.cost_tables import Layout

CAPACITY_SECONDS = 12  # a fifth of what the targets allow


def san_francisco() -> None:
    import pulp
    from spopt.locate import LSCP, MCLP, PCenter

    file = data("bench/spopt/SF_network_distance_candidateStore_16_censusTract_205_new.csv")
    instance = read_instance(file, Layout("DestinationName", "name"))
    costs, weights = instance.costs, instance.weights
    median = geopmed.solve(costs, 4, weights, gap=0).objective
    verdict("San Francisco, median, p = 4", f"{median:.4f}", "2848268129.7145", abs(median - 2848268129.7145) < 1e-3)
    cases: list[tuple[str, Any, dict[str, Any]]] = [
        ("MCLP", MCLP.from_cost_matrix(costs, weights, 3000, 4), {"p": 4, "objective": "coverage", "within": 3000}),
        ("PCenter", PCenter.from_cost_matrix(costs, 4), {"p": 4, "objective": "center"}),
        ("LSCP", LSCP.from_cost_matrix(costs, 5000), {"objective": "fewest", "within": 5000}),
    ]
    for name, model, options in cases:
        theirs = model.solve(pulp.HiGHS(msg=False, gapRel=0)).problem.objective.value()
        ours = geopmed.solve(costs, weights=weights, gap=0, **options).objective
        verdict(
            f"San Francisco, {options['objective']}",
            f"{ours:,.10g}",
            f"spopt's {name}: {theirs:,.10g}",
            abs(ours / theirs - 1) < 1e-6,
        )


def spopt_rules() -> None:
    """On seeded points in a square. spopt's backup model covers everyone once, then twice as many as it can."""
    import pulp
    from spopt.locate import LSCP, LSCPB, PDispersion, PMedian

    def optimum(model: Any) -> float:
        return float(model.solve(solver).problem.objective.value())

    solver, random = pulp.HiGHS(msg=False, gapRel=0), np.random.default_rng(0)
    homes, lots, people = random.integers(0, 100, (40, 2)), random.integers(0, 100, (14, 2)), np.ones(40)
    costs, between, room = cdist(homes, lots), cdist(lots, lots), np.full(14, 7)
    covering: dict[str, Any] = {"objective": "fewest", "within": 45}
    count = int(geopmed.solve(costs, **covering, gap=0).objective)
    twice = geopmed.solve(costs, count, objective="coverage", within=45, backup=2, gap=0).objective
    backed = optimum(LSCPB.from_cost_matrix(costs, 45, solver))
    verdict(
        "Backup cover, which need not cover everyone once",
        f"{twice:g}",
        f"spopt's LSCPB: {backed:g} or more",
        twice >= backed,
    )
    cases: list[tuple[str, Any, dict[str, Any]]] = [
        (
            "PDispersion",
            PDispersion.from_cost_matrix(between, 4),
            {"p": 4, "objective": "dispersion", "between": between},
        ),
        (
            "capacitated LSCP",
            LSCP.from_cost_matrix(costs, 45, demand_quantity_arr=people, facility_capacity_arr=room),
            covering | {"capacity": 7},
        ),
        (
            "capacitated PMedian",
            PMedian.from_cost_matrix(costs, people, 6, facility_capacities=room),
            {"p": 6, "capacity": 7},
        ),
    ]
    for name, model, options in cases:
        ours, theirs = geopmed.solve(costs, gap=0, **options).objective, optimum(model)
        verdict(f"spopt's {name}", f"{ours:.8g}", f"{theirs:.8g}", abs(ours / theirs - 1) < 1e-6)


def capacitated() -> None:
    file = data("bench/orlib/pmedcap1.txt")
    optima = [line.split() for line in file.read_text().splitlines() if len(line.split()) == 2]
    sjc = pd.read_csv(data("bench/capacitated_values.csv"))
    families = {
        "pmedcap1": [(read_instance(file, Layout(), int(number)), float(value)) for number, value in optima],
        "SJC": [
            (read_instance(data(f"bench/capacitated/{r.instance}.dat"), Layout()), r.value) for r in sjc.itertuples()
        ],
    }
    for name, cases in families.items():
        excess, true_bounds = [], True
        for each, value in cases:
            options: dict[str, Any] = {
                "capacity": each.capacity,
                "loads": each.loads,
                "gap": 0,
                "time_limit": CAPACITY_SECONDS,
            }
            solution, seconds = timed(geopmed.solve, each.costs, each.p, **options)
            excess.append(round(solution.objective, 2) / value - 1)
            true_bounds &= round(solution.lower_bound, 2) <= value + 0.01
            detail(
                name, len(excess), value, f"{solution.objective:.2f}", f"{solution.lower_bound:.2f}", f"{seconds:.1f} s"
            )
        hits, needed = sum(each < 1e-6 for each in excess), 18 * (name == "pmedcap1")
        measured = f"{hits} of {len(cases)} at the optimum, all within {max(excess):.2%}; "
        measured += f"{'no' if true_bounds else 'a'} bound above it"
        verdict(
            f"{name}, {CAPACITY_SECONDS} s each",
            measured,
            f"{'18; ' * bool(needed)}0.5% in 60 s",
            hits >= needed and max(excess) <= 0.005 and true_bounds,
        )


def porto_alegre() -> None:
    cells = data("geo/porto_alegre/poa_hexgrid.csv")
    base = "site", "--network", city("Porto Alegre"), "--demand", cells, "--weight", "population"
    capacity = 1.1 * pd.read_csv(cells)["population"].sum() / 12
    for name, gap, options in (
        ("coverage within 1,500 m", 0.01, ["--objective=coverage", "--within=1500"]),
        ("center", 0.01, ["--objective=center"]),
        ("capacity at 110% of an equal share", 0.02, [f"--capacity={capacity:.0f}"]),
    ):
        run = command(*base, "-p", 12, "--gap", gap, *options)
        verdict(
            f"Porto Alegre, p = 12, {name}",
            f"gap {run.summary['gap']:.2%} in {run.seconds:.0f} s",
            f"{gap:.0%} in 60 s",
            run.summary["gap"] <= gap and run.seconds <= 60,
        )
    run = command(*base, "--objective=fewest", "--within=1500")
    count, bound = run.summary["objective"], run.summary["lower_bound"]
    verdict(
        "Porto Alegre, fewest within 1,500 m",
        f"{count} sites, bound {bound:.0f}, in {run.seconds:.0f} s",
        "1 above the bound",
        count - bound <= 1,
    )
