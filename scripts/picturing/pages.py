"""The report, the map and the comparison, as Chromium shows them."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from PIL import Image
from playwright.sync_api import Page, sync_playwright

import geopmed
from picturing import chromium
from picturing.sample import HELSINKI, ON_FOOT, Picture, more_pharmacies

CARD_FADES_IN = 800  # milliseconds
DRAWN = "() => new Promise(done => requestAnimationFrame(() => requestAnimationFrame(done)))"


@contextmanager
def _opened(path: Path, width: int, height: int) -> Iterator[Page]:
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium.program(), args=chromium.FLAGS)
        page = browser.new_page(viewport={"width": width, "height": height})
        page.goto(path.as_uri())
        yield page


def _picture(page: Page, *parts: str) -> Picture:
    page.evaluate(DRAWN)
    shows = " ".join(" ".join(page.locator(", ".join(parts)).all_inner_texts()).split())
    return Picture(Image.open(io.BytesIO(page.screenshot())), shows)


def opening_map(scratch: Path) -> Picture:
    with _opened(more_pharmacies().save(scratch) / "map.html", 1200, 660) as page:
        return _picture(page, "header", ".answer", ".legend", ".leaflet-control-layers")


def todays_access(scratch: Path) -> Picture:
    town = {name: value for name, value in ON_FOOT.items() if name != "gap"}
    today = geopmed.access(**town, existing=HELSINKI / "pharmacies.csv", within="5min,10min")
    with _opened(today.save(scratch) / "map.html", 1200, 700) as page:
        page.locator(".site .badge").nth(2).click()
        page.wait_for_selector(".swatch.reach")
        page.wait_for_timeout(CARD_FADES_IN)
        return _picture(page, ".answer", ".legend", ".card")


def report(scratch: Path) -> Picture:
    with _opened(more_pharmacies().save(scratch) / "report.html", 760, 935) as page:
        return _picture(page, ".first")


def what_if(scratch: Path) -> Picture:
    with _opened(more_pharmacies().save(scratch) / "map.html", 1200, 760) as page:
        page.click("text=Try other sites")
        page.wait_for_selector(".what-if table")
        page.locator(".site .new").first.drag_to(page.locator(".folium-map"), target_position={"x": 200, "y": 200})
        page.wait_for_selector("[title='Moved site']")
        return _picture(page, ".what-if")


def sweep(scratch: Path) -> Picture:
    with _opened(geopmed.sweep(**ON_FOOT, p="1..9").save(scratch) / "map.html", 1200, 760) as page:
        return _picture(page, "header", ".answer", ".legend")


def comparison(scratch: Path) -> Picture:
    plans = {"2 sites": geopmed.site(**ON_FOOT, p=2), "3 sites": geopmed.site(**ON_FOOT, p=3)}
    with _opened(geopmed.compare(plans).save(scratch) / "compare.html", 760, 915) as page:
        return _picture(page, "h1", ".answer", "table")
