import io

import numpy as np
import pytest
import rasterio
from PIL import Image, ImageColor
from surfaces import centres, raster

import geopmed
from geopmed.export.views import BETTER, FIRST_TRIP, RAMP, UNCHANGED

# Tall and far north, where a picture that is not warped to the map's projection would miss by many cells.
PLACE, SHAPE = rasterio.Affine(0.5, 0, 10, 0, -0.5, 70), (60, 40)
HOMES = (5, 5), (30, 20), (57, 5), (30, 37)
HAS_RINGS = """[...document.querySelectorAll(".leaflet-above-pane canvas")].some(canvas =>
  canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height).data.some(Boolean))"""


@pytest.fixture(scope="module")
def asked(tmp_path_factory):
    friction = np.full(SHAPE, 0.001)
    friction[:, 34] = np.nan
    surface = raster(tmp_path_factory.mktemp("surface") / "f.tif", friction, PLACE, 4326)
    return {"friction": surface, "demand": centres(HOMES, PLACE, 4326), "existing": centres([(5, 6)], PLACE, 4326)}


def seen(page, colours, *cells):
    """For each cell, which of these colours the screen shows there; None for the bare map."""
    page.wait_for_function("[...document.querySelectorAll('img.surface')].every(each => each.complete)")
    screen, box = Image.open(io.BytesIO(page.screenshot())).convert("RGB"), page.locator(".folium-map").bounding_box()
    name, found = page.locator(".folium-map").get_attribute("id"), []
    for row, column in cells:
        lon, lat = rasterio.transform.xy(PLACE, row, column)
        x, y = page.evaluate(f"Object.values({name}.latLngToContainerPoint([{lat}, {lon}]))")
        bare = np.array(ImageColor.getrgb("#fbfaf7"))
        blended = 0.85 * np.array([*map(ImageColor.getrgb, colours), bare]) + 0.15 * bare
        apart = np.abs(blended - screen.getpixel((box["x"] + x, box["y"] + y)))
        found.append([*colours, None][apart.sum(axis=1).argmin()])
    return found


def test_the_map_lays_each_moments_surface_on_its_cells_and_rings_who_has_no_trip(asked, opened):
    plan = geopmed.site(**asked, candidates=centres([(55, 5), (40, 38)], PLACE, 4326), p=2)
    with opened(plan.map()) as page:
        assert seen(page, RAMP, (7, 8), (53, 3), (20, 34), (59, 3)) == [RAMP[0], RAMP[0], None, RAMP[0]]
        assert seen(page, RAMP, (20, 38)) != [None]
        assert not page.evaluate(HAS_RINGS)
        page.get_by_role("button", name="Before").click()
        assert seen(page, RAMP, (7, 8), (53, 3), (20, 38)) == [RAMP[0], RAMP[-1], None]
        page.wait_for_function(HAS_RINGS)
        page.get_by_role("button", name="After").click()
        page.get_by_label("Who gains").check()
        changes = [UNCHANGED, BETTER, FIRST_TRIP.colour]
        assert seen(page, changes, (7, 8), (53, 3), (20, 38)) == changes
        assert "needs the friction surface" in page.locator(".what-if").inner_text()


def test_a_sweeps_map_has_a_surface_for_each_plan(asked, opened):
    with opened(geopmed.sweep(**asked, p="0..2").map()) as page:
        shown = set()
        for choice in "012":
            page.locator("select").select_option(choice)
            shown.add(page.locator("img.surface").get_attribute("src"))
        assert len(shown) == 3


def test_a_step_shows_its_own_surface(asked, opened, tmp_path):
    plan = geopmed.site(**asked, candidates=centres([(55, 5), (40, 38)], PLACE, 4326), p=2, in_order=True)
    with opened(geopmed.read_plan(plan.save(tmp_path)).map()) as page:
        page.locator(".steps tr").nth(1).click()  # the island's site comes first
        assert seen(page, RAMP, (53, 3), (43, 36)) == [RAMP[-1], RAMP[0]]
        page.locator(".steps tr").nth(2).click()
        assert seen(page, RAMP, (53, 3), (43, 36)) == [RAMP[0], RAMP[0]]


def test_the_map_switches_among_the_seasons(asked, opened, tmp_path):
    flooded = np.full(SHAPE, 0.001)
    flooded[:, 34] = flooded[15] = np.nan
    wet = {"name": "wet", "chance": 0.25, "friction": raster(tmp_path / "wet.tif", flooded, PLACE, 4326)}
    plan = geopmed.site(
        **asked | {"demand": asked["demand"][:3]}, scenarios=[{"name": "dry", "chance": 0.75}, wet], p=0
    )
    with opened(plan.map()) as page:
        page.get_by_role("button", name="wet").click()
        assert seen(page, RAMP, (7, 8), (53, 3)) == [RAMP[0], None]
        page.wait_for_function(HAS_RINGS)
        assert "In “wet”, the mean trip is" in page.inner_text("body") and "2 points" in page.inner_text("body")
        page.get_by_role("button", name="dry").click()
        assert seen(page, RAMP, (53, 3))[0] in RAMP[1:]
        page.wait_for_function(f"!({HAS_RINGS})")
