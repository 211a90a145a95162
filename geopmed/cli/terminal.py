"""Results on standard output."""

import json
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from geopmed.cli.console import printable
from geopmed.errors import some
from geopmed.export.sweep_table import swept_term
from geopmed.export.text.access import access_lead, access_table, crowded_table, income_table, shortage_by_group
from geopmed.export.text.actions import action_table, budget_table, year_table
from geopmed.export.text.fleet import fleet_rows
from geopmed.export.text.lead import lead
from geopmed.export.text.notes import (
    assumptions,
    before_and_after_note,
    common_note,
    steps_note,
    sweep_note,
    transit_notes,
)
from geopmed.export.text.shown import in_sweep, is_compared
from geopmed.export.text.tables import (
    closed_table,
    figure_rows,
    group_tables,
    groupings,
    site_amounts,
    step_table,
    trip_rows,
)
from geopmed.export.text.trip_sets import set_notes, set_tables
from geopmed.export.text.words import Words, stand_in_for_people, words_of
from geopmed.model.summary import Summary

MOST_ROWS, MOST_COLUMNS, MOST_OF_ACCESS = 25, 6, 10
OWN_COPY = "is your own copy, with the demand's exact places and every column"


def print_json(summary: Any) -> None:
    print(json.dumps(summary, indent=2))


def print_saved_summary(folder: Path) -> None:
    print_json(json.loads((folder / "summary.json").read_bytes()))


def print_table(
    header: Sequence[str], rows: Iterable[Sequence[Any]], text_column: int = 0, most: int = MOST_ROWS, more: int = 0
) -> None:
    """`more` rows have been left out already."""
    rows = list(rows)
    more += len(rows[most:])
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
    for place, name in enumerate(header):
        table.add_column(Text(printable(name)), justify="left" if place == text_column else "right", overflow="fold")
    for row in rows[:most]:
        table.add_row(*(Text(printable(cell)) for cell in row))
    Console().print(table)
    print(f"... and {more:,} more in the output files\n" if more else "")


def _print_note(sentences: list[str]) -> None:
    if sentences:
        print(printable(" ".join(sentences)), end="\n\n")


def _print_sets(summary: Summary, words: Words) -> None:
    for header, *rows in set_tables(summary, words).values():
        print_table(header, rows)
    _print_note(set_notes(summary, words))


def print_plan(plan: Any, folder: Path) -> None:
    summary = plan.summary
    words = words_of(summary, "en")
    shown = plan.sites[~plan.sites["existing"]] if summary["p"] and not site_amounts(summary, words) else plan.sites
    print(stand_in_for_people(summary["counts"]) or "")
    if actions := action_table(summary, plan.sites, words):
        print_table(actions[0], actions[1:], text_column=actions[0].index("Site"))
    elif len(shown):
        print_table(
            ["Site", "Name", "Served", "Mean", "Longest", *(amounts := site_amounts(summary, words))],
            (
                [s["site_id"], s["name"], words.number(s["weight_served"])]
                + [words.cost(s["mean_cost"]), words.cost(s["max_cost"]), *(cell(s) for cell in amounts.values())]
                for s in shown.to_dict("records")
            ),
            text_column=1,
        )
    if years := [[row[0], *row[2:3], *row[4:]] for row in year_table(summary, words)]:
        print_table(years[0], years[1:])
    if summary["n_closed"]:
        header, *rows = closed_table(plan.closed, words)
        print_table(header, rows)
    if steps := step_table(summary, plan.sites["name"], words):
        if is_wide := len(steps[0]) > MOST_COLUMNS:  # the table of sites has their names, under the same numbers
            steps = [[row[0], *row[2:]] for row in steps]
        print_table(steps[0], steps[1:], text_column=-1 if is_wide else 1)
        _print_note([steps_note(summary, words)])
    print_table(["", "Before", "After"] if is_compared(summary) else ["", "Trips"], trip_rows(summary, words))
    _print_note(before_and_after_note(summary, words))
    _print_sets(summary, words)
    if table := access_table(summary, words):
        print_table(table[0], table[1:])
    for (header, *rows), more in group_tables(summary, words, MOST_ROWS).values():
        print_table(header, rows, more=more)
    print(*map(printable, [" ".join(assumptions(summary, words)), *lead(summary, words, plan.sites)]), "", sep="\n")
    _print_forest(summary, summary["options"]["method"], words)
    print(printable(words.headline(summary)), *transit_notes(summary, words), *words.checks(summary), sep="\n")
    _print_caveats(summary, words)
    _print_saved(summary, folder, "plan.gpkg")


def print_access(access: Any, folder: Path) -> None:
    summary, words = access.summary, words_of(access.summary, "en")
    print()
    for (_, heading), groups in groupings(summary, words).items():
        header, *rows = shortage_by_group(groups, heading, summary, words)
        print_table(header, rows, most=MOST_OF_ACCESS)
    if table := crowded_table(access.sites, summary, words, MOST_OF_ACCESS):
        print_table(table[0], table[1:], text_column=1)
    for table in filter(None, [income_table(summary, words), access_table(summary, words)]):
        print_table(table[0], table[1:])
    _print_sets(summary, words)
    lines = [" ".join(assumptions(summary, words)), *access_lead(summary, words, access.sites)]
    print(*map(printable, lines), *transit_notes(summary, words), *words.checks(summary), sep="\n")
    _print_caveats(summary, words)
    _print_saved(summary, folder, "access.gpkg")


def _print_saved(summary: Summary, folder: Path, package: str) -> None:
    print(f"Saved in {printable(folder)}. Open report.html or map.html in a browser, or {package} in QGIS.")
    if summary["options"]["demand"] is not None:
        print(f"Send on the pages and sites.xlsx. {package} {OWN_COPY}.")


def print_sweep(sweep: Any, folder: Path) -> None:
    plans = sweep.summary["plans"]
    words, others = words_of(plans[0], "en"), [name for name in [swept_term(plans)] if name != "p"]
    crowded_out = ("Median trip", "90% travel at most") if others == ["aversion"] else ()
    columns = [[name, *(words.number(each["options"][name]) for each in plans)] for name in others]
    columns.append(["p", *(each.get("new_vehicles", each["p"]) for each in plans)])
    figures = figure_rows(list(map(in_sweep, plans)), plans[0]["within"], words)
    figures = fleet_rows(plans, words) if "vehicles" in plans[0] else figures
    columns += [column for column in figures if column[0] not in crowded_out]
    if any(each["unserved_weight"] for each in plans):
        columns.append(["Unserved", *(words.part(each["unserved_weight"]) for each in plans)])
    table = zip(*columns, ["Gap", *(_gap(each, words) for each in plans)], strict=True)
    header, *rows = budget_table(plans, words) if "actions" in plans[0] else map(list, table)
    print(stand_in_for_people(plans[0]["counts"]) or "")
    print_table(header, rows, text_column=-1, most=len(plans))
    _print_note(sweep_note(plans, words))
    _print_caveats(plans[-1], words)
    print(f"Saved in {printable(folder)}. Open report.html or map.html in a browser, or sweep.csv in a spreadsheet.")


def print_solution(summary: Any, method: str) -> None:
    words = Words("en", "")
    rows = (
        [s["name"], "none" if s["objective"] is None else f"{s['objective']:,.10g}", f"{s['seconds']:.2f}"]
        for s in summary["stages"]
    )
    print_table(["Stage", "Objective", "Seconds"], rows)
    print(f"Sites: {printable(some(summary['sites'], 100))}")
    if "opens" in summary:
        print_table(
            ["Opens", "Objective"],
            ([site, f"{value:,.10g}"] for site, value in zip(summary["opens"], summary["order"], strict=True)),
        )
        print(steps_note(summary, words))
    if "kappa" in summary:
        print(
            f"Kappa {summary['kappa']:.6g}. The mean trip is {summary['price_of_fairness']:+.2%} on the median plan's."
        )
    if summary["closed"]:
        print(f"Closed: {printable(some(summary['closed'], 100))}")
    if summary["uncoverable"]:
        print(f"No candidate is within reach of: {printable(some(summary['uncoverable'], 20))}")
    _print_forest(summary, method, words)
    bound = summary.get("lower_bound", summary.get("upper_bound"))
    if "actions" in summary:
        print_table(["Year", "Site", "Size"], ([cell or "" for cell in each.values()] for each in summary["actions"]))
        proof = f"Spent {summary['spent']:.14g}; no place for {summary['no_place_weight']:.14g}. "
        proof += f"The gap of the {summary['gap_of']} is {words.at_most(summary['gap'])}."
    else:
        proof = words.quality(summary)
    print(f"Objective {summary['objective']:.14g}, bound {bound:.14g}. {proof}")


def print_batch(table: Any, folder: Path) -> None:
    rows = []
    for job in table.to_dict("records"):
        words, figures = Words("en", job["unit"]), [""] * 4
        if job["status"] != "failed":
            figures = [
                words.number(job["p"]),
                words.cost(job["mean_cost"]),
                words.number(job["unserved_weight"]),
                _gap(job, words),
            ]
        rows.append([job["name"], job["status"], *figures])
    print()
    print_table(["Area", "Status", "p", "Mean trip", "Unserved", "Gap"], rows)
    print(f"Saved in {printable(folder)}. Open batch.csv in a spreadsheet, or batch.gpkg in QGIS.")
    print(f"Send on the pages and the tables. Each GeoPackage {OWN_COPY}.")


def print_comparison(comparison: Any, folder: Path) -> None:
    from geopmed.export.pages.comparison import comparison_rows, difference_notes

    trips, words = comparison._trips, words_of(next(iter(comparison._plans.values())).summary, "en")
    _print_note(difference_notes(trips, words))
    header, *rows = comparison_rows(trips, words)
    print_table(header, rows)
    _print_note(common_note(trips.common[0], words))
    print(f"Saved in {printable(folder)}. Open compare.html in a browser, or compare.csv in a spreadsheet.")


def _print_caveats(summary: Summary, words: Words) -> None:
    if lines := [f"- {says} {fix}" for says, fix in zip(words.caveats(summary), words.remedies(summary), strict=True)]:
        print(f"\n{words('What this rests on')}:", *lines, "", sep="\n")


def _gap(summary: Summary, words: Words) -> str:
    return "proven" if summary["status"] == "optimal" else words.at_most(summary["gap"])


def _print_forest(summary: Summary, method: str, words: Words) -> None:
    if method == "forest" and (forest := summary["forest"]):
        estimates = (
            ""
            if forest["li1"] is None
            else f"; LI1 {words.number(forest['li1'])} and LI2 {words.number(forest['li2'])} (estimates, not bounds)"
        )
        print(f"Reciprocal forest: CRC {forest['crc']:,}{estimates}.")
