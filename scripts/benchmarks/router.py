"""A table of drive times, against OSRM."""

import json
import os
import sys
import tempfile
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
import pyarrow.parquet

from benchmarks import harness
from benchmarks.former import former, former_line
from benchmarks.harness import city, output_of, row, timed, verdict
from geopmed.api.cost_table import cost_blocks
from geopmed.base.progress import Record, recording
from geopmed.options.keywords import MatrixOptions

POINTS = 5_000


def osrm() -> None:
    streets = city("Porto")
    corners = np.random.default_rng(0).permutation(harness.network_of(streets).node_lonlat)
    with tempfile.TemporaryDirectory() as folder:
        ends = Path(folder, "from.csv"), Path(folder, "to.csv")
        for file, points in zip(ends, (corners[:POINTS], corners[POINTS : 2 * POINTS]), strict=True):
            pd.DataFrame(points, columns=["lon", "lat"]).to_csv(file, index=False)
        python = os.environ.get("GEOPMED_OSRM_PYTHON") or sys.executable
        theirs = json.loads(output_of(python, Path(__file__).with_name("osrm_table.py"), streets, *ends))

        table, runs = Path(folder, "times.parquet"), []
        line = "matrix", "--network", streets, "--demand", ends[0], "--candidates", ends[1], "--cost=time", "-o", table
        for _ in range(3):
            harness.forget_streets()
            runs.append(timed(output_of, sys.executable, "-m", "geopmed", *former_line(line))[1])
        minutes = pyarrow.parquet.read_table(table)["cost"].to_numpy()
        record = Record()  # `matrix` keeps one of its own, and returns none
        with mock.patch("geopmed.api.cost_table.warning_at_end", lambda most: recording(record)):
            asked = {"network": streets, "demand": ends[0], "candidates": ends[1], "cost": "time"}
            options = MatrixOptions(**former(asked, for_matrix=True))
            tabulating = timed(lambda: sum(map(len, cost_blocks(options))))[1] - record.seconds["streets"]

    ours, whole = float(np.median(runs)), theirs["extract"] + theirs["contract"] + theirs["table"]
    measured = f"{ours:.1f} s against {theirs['extract']:.0f} + {theirs['contract']:.0f} + {theirs['table']:.0f} s: "
    verdict(
        f"From Porto's PBF to {POINTS:,} by {POINTS:,} drive times, against OSRM {theirs['version']}'s extract, "
        "contract and table",
        f"{measured}{whole / ours:.1f} times faster",
        "5 times",
        whole >= 5 * ours and len(minutes) == POINTS**2,
    )
    measured = f"{tabulating:.1f} s against {theirs['table']:.1f} s: {theirs['table'] / tabulating:.1f} times faster"
    row("The table step alone, in memory", measured, "", "")
    ratio = 60 * minutes[:: POINTS + 1] / np.maximum(np.array(theirs["diagonal"], float), 1)
    row("Our times over OSRM's, on the diagonal", f"{np.nanmedian(ratio):.2f} at the median", "", "")
