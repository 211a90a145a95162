"""The plans that the pictures show. Each is proven, so that every computer draws the same one."""

from pathlib import Path
from typing import Any, NamedTuple

from PIL import Image

import geopmed

ROOT = Path(__file__).parents[2]
HELSINKI = ROOT / "sample_areas" / "helsinki"
ON_FOOT: dict[str, Any] = {"network": HELSINKI / "streets.osm.pbf", "demand": HELSINKI / "buildings.geojson"}
ON_FOOT |= {"mode": "walk", "cost": "time", "gap": 0}


class Picture(NamedTuple):
    image: Image.Image
    shows: str  # its words and figures


def more_pharmacies() -> geopmed.Plan:
    """The README's demo."""
    return geopmed.site(
        **ON_FOOT, existing=HELSINKI / "pharmacies.csv", group="quarter", p=2, title="Two more pharmacies"
    )
