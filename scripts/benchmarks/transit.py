"""Public transport: its speed against cafein, and its times against R5's."""

import os
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import geopmed
from benchmarks import harness
from benchmarks.former import former, former_line
from benchmarks.harness import data, output_of, row, timed, verdict
from geopmed.base.arrays import Floats, Mask
from geopmed.base.progress import recording

LIKE_R5: dict[str, Any] = {"walk_speed": 3.6, "off_street": True}
SHORT_TRIP, OTHER_STREET = 15, 2  # minutes


def _cities() -> dict[str, dict[str, Any]]:
    return {
        "Porto Alegre": {
            "network": data("geo/porto_alegre/poa_osm.pbf"),
            "demand": data("geo/porto_alegre/poa_hexgrid.csv"),
            "depart": "2019-05-13 13:00",
            "gtfs": [data(f"geo/transit/porto_alegre/poa_{name}.zip") for name in ("eptc", "trensurb")],
        },
        "São Paulo": {
            "network": data("geo/sao_paulo/spo_osm.pbf"),
            "demand": data("geo/transit/sao_paulo/spo_hexgrid.csv"),
            "depart": "2019-05-13 07:00",
            "gtfs": [data("geo/transit/sao_paulo/spo.zip")],
        },
    }


def _flags(city: dict[str, Any]) -> list[str]:
    feeds = [f"--gtfs={feed}" for feed in city["gtfs"]]
    return ["--mode=transit", *feeds, *(f"--{name}={city[name]}" for name in ("network", "demand", "depart"))]


def transit() -> None:
    python, peer = (
        os.environ.get("GEOPMED_CAFEIN_PYTHON") or sys.executable,
        Path(__file__).with_name("cafein_table.py"),
    )
    for name, city in _cities().items():
        with tempfile.TemporaryDirectory() as folder:
            ours, theirs, runs = Path(folder, "ours.parquet"), Path(folder, "theirs.parquet"), []
            line = "matrix", *_flags(city), "--walk-speed=3.6", "--off-street", "--demand-id=id", "-o", ours
            for _ in range(4):  # the first may compile
                harness.forget_streets()
                runs.append(timed(output_of, sys.executable, "-m", "geopmed", *former_line(line))[1])
            files = city["network"], city["demand"], city["depart"], *city["gtfs"]
            version, seconds = timed(output_of, python, peer, theirs, *files)
            n_pairs, n_theirs = pd.read_parquet(ours)["cost"].count(), len(pd.read_parquet(theirs))
        own = float(np.median(runs[1:]))
        what = f"{name}, from the files to Parquet, against cafein {version.split()[-1]}"
        measured = f"{own:.1f} s against {seconds:.1f} s: {seconds / own:.1f} times faster"
        measured += f"; {n_pairs:,} trips against {n_theirs:,}"
        if name == "Porto Alegre":
            verdict(what, measured, "3 times", seconds >= 3 * own)
        else:
            row(what, measured, "", "")
    run = harness.command("site", *_flags(_cities()["Porto Alegre"]), "--weight=population", "-p", 3)
    verdict(
        f"Porto Alegre, `-p 3`, with {run.summary['n_candidates']:,} candidates",
        f"{run.seconds:.0f} s, of which {run.summary['seconds']['solve']:.1f} s solving; {run.footprint}",
        "0.5%, 3 GB",
        run.summary["gap"] <= 0.005 and run.gigabytes <= 3,
    )


def transit_truth() -> None:
    porto_alegre, sao_paulo = _cities().values()
    later = porto_alegre | {"depart": "2019-05-13 14:00", "window": 10, "max_walk": 120}
    for name, city, file in (
        ("Porto Alegre at 13:00", porto_alegre, "porto_alegre/r5_1300_60min"),
        ("São Paulo at 07:00", sao_paulo, "sao_paulo/r5_0700_60min"),
        ("Porto Alegre at 14:00, for 10 minutes, with walks of up to 120", later, "porto_alegre/r5_1400_10min"),
    ):
        ids, table = pd.read_csv(city["demand"])["id"], pd.read_parquet(data(f"geo/transit/{file}.parquet"))
        r5 = table.pivot(index="from_id", columns="to_id", values="p50").loc[ids, ids].to_numpy(float, na_value=np.nan)
        ours, has_trip = _minutes(city), ~np.isnan(r5)
        is_missed = has_trip & ~_is_between(r5, ours, ours)
        share, same = 1 - is_missed.sum() / has_trip.sum(), (np.floor(ours + 1e-4) == r5).sum() / has_trip.sum()
        verdict(
            f"{name}: R5's trips within 3 minutes or 10%", f"{share:.1%}; {same:.0%} to the minute", "90%", share >= 0.9
        )
        if city is not later:
            causes = _causes(is_missed, r5, ours, city)
            row(
                "The others, by cause",
                "; ".join(f"{cause} {n / has_trip.sum():.1%}" for cause, n in causes.items()),
                "",
                "",
            )


def _minutes(city: dict[str, Any], **more: Any) -> Floats:
    with recording():
        cost = (
            geopmed.matrix(mode="transit", **former(city | LIKE_R5 | more, for_matrix=True))["cost"]
            .fillna(np.inf)
            .to_numpy()
        )
    return cost.reshape(round(len(cost) ** 0.5), -1)


def _is_between(r5: Floats, low: Floats, high: Floats) -> Mask:
    slack = np.maximum(3, 0.1 * r5)
    return (low - slack <= r5) & (r5 <= high + slack)


def _causes(is_missed: Mask, r5: Floats, ours: Floats, city: dict[str, Any]) -> dict[str, int]:
    """Each trip goes to the first cause that fits it."""
    is_off = np.isinf(ours.diagonal())
    apart = np.abs(np.minimum(ours, 1e6) - r5 - 0.5)  # R5 rounds down
    short = np.ma.masked_array(apart, ~(r5 <= SHORT_TRIP))
    is_elsewhere = (apart.diagonal() > OTHER_STREET) | (np.ma.median(short, axis=1).filled(0) > OTHER_STREET)
    fitting = {
        "a cell far from a street": is_off | is_off[:, None],
        "a cell on another street": is_elsewhere | is_elsewhere[:, None],
        "a walk near the limit": _is_between(r5, _minutes(city, max_walk=33), _minutes(city, max_walk=27)),
        "ours shorter otherwise": ours < r5,
        "ours longer otherwise": ours > r5,
    }
    counts = {}
    for cause, fits in fitting.items():
        counts[cause], is_missed = int((is_missed & fits).sum()), is_missed & ~fits
    return counts
