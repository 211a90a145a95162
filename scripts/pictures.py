"""Draw docs/pictures from the sample area. It needs Chromium, QGIS, Xvfb and the test tools.

python scripts/pictures.py [names]

Each file also holds the words and figures that it shows, by which a test tells when it is out of date.
"""

import sys
import tempfile
from pathlib import Path

from picturing import forest, pages, qgis_window
from picturing.sample import ROOT
from PIL import PngImagePlugin

FOLDER = ROOT / "docs" / "pictures"
DRAWINGS = {
    "map": pages.opening_map,
    "access": pages.todays_access,
    "report": pages.report,
    "what-if": pages.what_if,
    "sweep": pages.sweep,
    "comparison": pages.comparison,
    "qgis": qgis_window.draw,
    "forest": forest.draw,
}


def write(name: str) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        picture = DRAWINGS[name](Path(scratch))
    (notes := PngImagePlugin.PngInfo()).add_itxt("Description", picture.shows)
    picture.image.convert("RGB").save(FOLDER / f"{name}.png", pnginfo=notes, optimize=True)


if __name__ == "__main__":
    FOLDER.mkdir(exist_ok=True)
    for each in sys.argv[1:] or DRAWINGS:
        write(each)
