"""A surface that is made from land cover, against AccessMod's own times and its merged raster."""

import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import rasterio

import geopmed
from benchmarks.harness import data, row, verdict
from geopmed.base.progress import recording

WALKING_KMH = 8  # the demo's roads are faster, and all its land slower


def land_cover() -> None:
    folder = data("geo/malawi")
    shared: dict[str, Any] = {"speeds": folder / "speeds.csv", "elevation": folder / "dem.tif"}
    shared["demand"] = folder / "facilities.gpkg"
    merged = shared | {"land_cover": folder / "landcover_merged.tif"}
    layers = shared | {"land_cover": folder / "landcover.tif", "network": folder / "roads.gpkg"}
    layers["avoid"] = [folder / "rivers.gpkg", folder / "wetlands.gpkg"]
    theirs = pd.read_csv(folder / "referral_all.csv").set_index(["from__cat", "to__cat"])["time_m"]

    def n_near(options: dict[str, Any]) -> tuple[int, str]:
        ours = geopmed.matrix(**options, demand_id="cat").set_index(["from_id", "to_id"])["cost"][theirs.index]
        up, exact = (int((np.abs(times / theirs.to_numpy() - 1) <= 0.03).sum()) for times in (np.ceil(ours), ours))
        return up, f"{up} of {len(theirs)} when rounded up to the minute, as its own are; {exact} unrounded"

    with recording():
        count, measured = n_near(merged)
        verdict("AccessMod's times in Malawi within 3%, from its merged raster", measured, "88", count >= 88)
        row("Those times, from its layers", n_near(layers)[1], "", "")
        built, given = _speeds(layers), _speeds(merged)
    differs = ~np.isclose(built, given, rtol=1e-4)
    kinds = [
        np.select([each == 0, each > WALKING_KMH], ["a barrier", "a road"], "land")[differs] for each in (built, given)
    ]
    counts = pd.Series(list(zip(*kinds, strict=True))).value_counts()
    told = "; ".join(f"{count} {ours} for {its}" for (ours, its), count in counts.items())
    row("Cells of the surface from its layers that differ", f"{differs.sum()} of {differs.size:,}: {told}", "", "")


def _speeds(options: dict[str, Any]) -> Any:
    """In km/h, with 0 for a barrier."""
    with tempfile.TemporaryDirectory() as folder:
        geopmed.site(**options, existing=options["demand"], weight=1, p=0).save(folder)
        with rasterio.open(Path(folder, "friction.tif")) as file:
            return np.nan_to_num(0.06 / file.read(1, masked=True).filled(np.nan))
