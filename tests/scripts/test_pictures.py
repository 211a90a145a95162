import re
import shutil

import pytest
from picturing import chromium
from PIL import Image
from towns import ROOT

pytest.importorskip("playwright.sync_api")
import pictures  # noqa: E402


@pytest.mark.parametrize("name", pictures.DRAWINGS)
def test_a_picture_shows_what_the_product_gives(name, tmp_path, missing):
    if name == "qgis" and not (shutil.which("qgis") and shutil.which("xvfb-run")):
        missing("qgis or xvfb-run is not on PATH")
    if name not in ("qgis", "forest") and not chromium.program():
        missing(chromium.NOT_FOUND)
    with Image.open(pictures.FOLDER / f"{name}.png") as kept:
        assert kept.text["Description"] == pictures.DRAWINGS[name](tmp_path).shows != "", "run scripts/pictures.py"


def test_the_manual_shows_each_picture_and_no_other():
    manual = "".join(page.read_text("utf-8") for page in [ROOT / "README.md", *(ROOT / "docs").glob("*.md")])
    assert set(re.findall(r"!\[.+\]\(.*?([\w-]+)\.png\)", manual)) == set(pictures.DRAWINGS)
