import re

import pytest
from towns import HELSINKI, HOSTILE, SAMPLE, grid, lines, points

import geopmed


def yours(page, label):
    text = page.locator(".what-if tr", has_text=label).locator("td").last.inner_text()
    return float(re.match(r"[\d,.]+", text)[0].replace(",", ""))


def begin(page):
    page.click("text=Try other sites")
    page.wait_for_selector(".what-if table")


@pytest.mark.parametrize(
    "travel",
    [{"cost": "time", "within": 2, "off_street": True, "start_cost": 1}, {"direction": "from-site", "within": 400}],
)
def test_changed_sites_are_priced_as_the_command_prices_their_file(opened, tmp_path, travel):
    geopmed.site(**SAMPLE, **travel, existing=HELSINKI / "pharmacies.csv", p=2).save(tmp_path / "plan")
    plan = geopmed.read_plan(tmp_path / "plan")
    with opened(plan.map()) as page:
        begin(page)
        box = page.locator(".site .new").first.bounding_box()
        page.mouse.move(box["x"] + 9, box["y"] + 9)
        page.mouse.down()
        page.mouse.move(box["x"] + 150, box["y"] + 80, steps=3)
        page.mouse.up()
        page.wait_for_selector("[title='Moved site']")
        page.locator(".site:has(.existing)").first.press("Delete")
        page.locator("text=Add a site").press("Enter")
        page.keyboard.press("ArrowUp")
        mean, share = yours(page, "Mean trip"), yours(page, "Within")
        with page.expect_download() as download:
            page.click("text=Download the sites")
        download.value.save_as(tmp_path / "sites.geojson")
        page.click("text=Reset")
        assert yours(page, "Mean trip") == pytest.approx(plan.summary["mean_cost"], rel=0.003) != mean
    priced = geopmed.site(**SAMPLE, **travel, existing=tmp_path / "sites.geojson", p=0).summary
    assert priced["n_existing"] == len(plan.sites)
    assert (mean, share) == pytest.approx((priced["mean_cost"], 100 * priced["within_share"]), rel=0.003)


def test_with_capacities_it_is_off_and_says_why(opened):
    with opened(geopmed.site(network=lines(*grid(4)), p=2, capacity=8).map()) as page:
        assert "limits on a site's load" in page.inner_text(".what-if") and not page.locator(".what-if button").count()


def test_before_and_after_and_a_title(opened):
    plan = geopmed.site(network=lines(*grid(6)), existing=points((0, 0)), p=2, title=HOSTILE[1])
    with opened(plan.map()) as page:
        assert page.title() == page.inner_text("h1") == HOSTILE[1]
        for moment, count in ("Before", 1), ("After", 3):
            page.locator(".moments button", has_text=moment).press("Enter")
            assert page.locator(".site").count() == count
