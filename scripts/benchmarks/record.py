"""Results, kept in docs/benchmarks.csv. The manual's table of headline figures is made from that file."""

import csv
import os
import platform
import subprocess
from contextlib import suppress
from importlib import metadata
from pathlib import Path

from benchmarks.harness import MET, MISSED, STOPPED, Results

PAGE = Path(__file__).parents[2] / "docs" / "benchmarks.md"
START, END = "<!-- The script writes from here. -->", "<!-- To here. -->"
LIBRARIES = "numba", "scipy", "highspy", "spopt", "pbp-pmedian", "kmedoids"
COLUMNS = "suite", "what", "measured", "target", "verdict", "commit", "computer"
_LATER = "In one process, with no saving; the median of three"
_OF_SETS = "Whole commands for two sets of trips, and for each alone; the median of three"
# A row's suite, how its `what` begins, and its method in short.
HEADLINES = (
    ("speed", "All costs", "SciPy's Dijkstra on the same graph"),
    ("speed", "Malta, p = 12", "The median of three"),
    ("metropolis", "Porto, 56,042 nodes, p = 100", "A whole command; the median of three"),
    ("metropolis", "São Paulo, 158,645", "A whole command; the median of three"),
    ("country", "884,024", "A whole command on the country"),
    ("study", "Malta, p", _LATER),
    ("study", "São Paulo, p", _LATER),
    ("study", "Porto Alegre's cells by public transport, p", _LATER),
    ("study", "Madagascar's health centres, p", _LATER),
    ("access", "São Paulo, 500 sites: the measures as a later", "Within 30 minutes on foot; the median of five"),
    ("access", "São Paulo, 500 sites: the whole", "`geopmed access` with two isochrones; the median of three"),
    ("access", "the country", "`geopmed access`, within 15 and 30 minutes on foot"),
    ("access", "São Paulo, 500 sites, walk", "Without those from 5% below a limit to 10% above"),
    ("cancel", "São Paulo, a cancel from another thread: reading", "At moments spread evenly over the run"),
    ("osrm", "From Porto", "OSRM's stock car profile on one core; ours on two, written to Parquet"),
    ("transit", "Porto Alegre, from the files", "Times by public transport among all cells; each side a whole process"),
    ("transit-truth", "Porto Alegre at 13:00", "By public transport, over the pairs for which R5 has a trip"),
    ("terrain", "`-p 83`", "Madagascar, against a published study's plan and a greedy one"),
    ("terrain", "That whole command", "Those 83 sites on Madagascar's terrain; the median of three"),
    ("trip-sets", "Porto Alegre, 30% by car, `-p 3`: time", _OF_SETS),
    ("trip-sets", "Madagascar's health centres in two seasons, `-p 83`: time", _OF_SETS),
    ("land-cover", "AccessMod's times", "Among its demo's ten facilities, with slopes"),
    ("orlib", "OR-Library", "The peer is stopped after 200 s"),
    (
        "zones",
        "Kong, connected, any p",
        "Beside the best known, which took CPLEX two hours; each plan is checked apart",
    ),
    ("school-zones", "Durham", "A whole command; its authors report 5 to 15 hours"),
    ("fleets", "São Paulo, 120", "A whole command, with every intersection a post"),
    ("tsplib", "TSPLIB, the 45", "Against the published values"),
)
Row = dict[str, str]


def commit() -> str:
    describe = "git", "describe", "--always", "--dirty= with changes"
    with suppress(FileNotFoundError):  # a computer with no git
        if said := subprocess.run(describe, cwd=Path(__file__).parent, capture_output=True, text=True).stdout.strip():
            return said
    return "unknown"


def computer() -> str:
    versions = [f"Python {platform.python_version()}"]
    for name in LIBRARIES:
        with suppress(metadata.PackageNotFoundError):
            versions.append(f"{name} {metadata.version(name)}")
    return f"{os.cpu_count()} cores under {platform.system()}, with {', '.join(versions)}"


def rows_of(results: list[Results], commit: str) -> list[Row]:
    return [
        dict(zip(COLUMNS, (each.name, *row, commit, computer()), strict=True)) for each in results for row in each.rows
    ]


def tally(rows: list[Row]) -> str:
    met, missed = (sum(row["verdict"] == word for row in rows) for word in (MET, MISSED))
    said = f"{met} of {met + missed} targets are met."
    for word, opening in (MISSED, "The others are in"), (STOPPED, "Did not run to the end:"):
        if names := dict.fromkeys(f"`{row['suite']}`" for row in rows if row["verdict"] == word):
            said += f" {opening} {', '.join(names)}."
    return said


def recorded(page: Path = PAGE) -> list[Row]:
    with page.with_suffix(".csv").open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def headlines(rows: list[Row], suites: list[str]) -> str:
    lines = ["| what | measured | target | method |", "|---|---|---|---|"]
    for suite, opening, method in HEADLINES:
        for row in (row for row in rows if row["suite"] == suite and row["what"].startswith(opening)):
            target = f"{row['target']}: **missed**" if row["verdict"] == MISSED else row["target"]
            lines.append(f"| {row['what']} | {row['measured']} | {target} | {method} |")
    absent = [f"`{name}`" for name in suites if all(row["suite"] != name for row in rows)]
    return "\n".join([*lines, "", tally(rows) + (f" Not yet run: {', '.join(absent)}." if absent else "")])


def write(new: list[Row], suites: list[str], page: Path = PAGE) -> None:
    """The rows of the other `suites` stay as they are."""
    rerun = {row["suite"] for row in new}
    known = [*(row for row in recorded(page) if row["suite"] not in rerun), *new]
    rows = [row for suite in suites for row in known if row["suite"] == suite]
    with page.with_suffix(".csv").open("w", encoding="utf-8", newline="") as file:
        writer = csv.DictWriter(file, COLUMNS, lineterminator="\n")
        writer.writeheader()
        writer.writerows(rows)
    before, rest = page.read_text("utf-8").split(START)
    table = "\n\n".join([START, headlines(rows, suites), END])
    page.write_text(before + table + rest.split(END)[1], "utf-8", newline="\n")
