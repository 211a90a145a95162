import json
import re

import folium
from towns import HOSTILE, grid, lines

import geopmed
from geopmed.export.webmap import map_data
from geopmed.export.webmap.map_streets import DrawnStreets

# A checksum of all that the canvases show, once drawing has settled.
PICTURE = """async () => {
  await new Promise(done => requestAnimationFrame(() => requestAnimationFrame(done)));
  return [...document.querySelectorAll("canvas")].map(canvas => canvas.getContext("2d")
    .getImageData(0, 0, canvas.width, canvas.height).data.reduce((a, b) => a + b)).reduce((a, b) => a + b);
}"""


def test_names_show_as_typed_and_clicks_work(opened, hostile_plan):
    with opened(hostile_plan.map()) as page:
        assert (page.locator(".site .new").count(), page.locator(".site .existing").count()) == (2, 8)
        assert page.locator(".sites td:nth-child(2)").all_text_contents()[2:] == HOSTILE
        assert set(HOSTILE) <= set(page.locator("section:last-of-type td").all_text_contents())
        page.locator(".site").first.click()
        site = hostile_plan.sites.iloc[0]
        assert page.locator(".card td").all_text_contents()[:6] == [
            *("People served", f"{site.weight_served:.0f}"),
            *("Mean trip", f"{site.mean_cost:.0f} m", "Longest trip", f"{site.max_cost:.0f} m"),
        ]
        scale = page.inner_text(".leaflet-control-scale")
        for row, name in enumerate(HOSTILE, 3):
            page.locator(".sites tr").nth(row).click()
            assert page.locator(".card h3").last.text_content() == name
        assert page.inner_text(".leaflet-control-scale") != scale
        assert "OpenStreetMap" in page.inner_text(".leaflet-control-attribution")
        assert "Before and after" in page.inner_text(".panel") and "Unserved demand" in page.inner_text(".legend")


def test_every_layer_changes_the_picture(opened, hostile_plan):
    with opened(hostile_plan.map()) as page:
        labels = page.locator(".leaflet-control-layers label").all()
        assert len(labels) == 11 and "online" in labels[-1].inner_text()
        for label in labels[1:-1]:
            before = page.evaluate(PICTURE), page.locator(".name").count()
            label.click()
            assert (page.evaluate(PICTURE), page.locator(".name").count()) != before, label.inner_text()


def test_a_phone_and_a_printer_get_both_map_and_panel(opened, hostile_plan):
    with opened(hostile_plan.map(), 390, 800) as page:
        assert page.evaluate("document.documentElement.scrollWidth") == 390
        drawn, panel = (page.locator(part).bounding_box() for part in (".folium-map", ".panel"))
        assert drawn["height"] > 400 and panel["y"] >= drawn["height"] and panel["y"] + panel["height"] <= 801
        assert page.pdf().startswith(b"%PDF") and page.locator(".folium-map").bounding_box() == drawn
        page.emulate_media(media="print")
        assert page.evaluate("(p => p.scrollHeight <= p.clientHeight + 1)(document.querySelector('.panel'))")
        assert not page.is_visible(".leaflet-control-zoom")


def test_a_sweep_in_portuguese_offers_each_p(opened):
    result = geopmed.sweep(network=lines(*grid(8, step=900)), p=range(1, 4), lang="pt")
    with opened(result.map()) as page:
        for p, plan in result.plans.items():
            page.select_option(".chooser select", str(p))
            assert page.locator(".site").count() == p
            mean = f"{plan.summary['mean_cost']:,.0f} m".replace(",", ".")
            assert page.inner_text(".figures div").split("\n") == [mean, "Viagem média"]


def test_many_points_are_aggregated_and_the_map_says_so(opened, monkeypatch):
    monkeypatch.setattr(map_data, "MOST_POINTS", 100)
    plan = geopmed.site(network=lines(*grid(4)), sample=3000, p=2)
    assert len(map_data.map_data([plan._result])["dotSizes"]) <= 100
    with opened(plan.map()) as page:
        assert "3,000 demand points are aggregated" in page.inner_text(".note")


def test_it_is_a_folium_map_that_users_can_add_to(opened, hostile_plan):
    webmap = hostile_plan.map()
    folium.Marker(webmap.location, popup="Town hall").add_to(webmap)
    with opened(webmap) as page:
        page.click("img.leaflet-marker-icon")
        assert page.inner_text(".leaflet-popup-content") == "Town hall"
    assert folium.Map().default_js, "other maps keep their scripts"


def test_the_page_is_self_contained_and_shows_in_a_notebook(hostile_plan):
    page = hostile_plan.map().get_root().render()
    assert not re.search(r"<(script|link|img)[^>]+(src|href)=.http|cartocdn", page)
    assert json.dumps("{{7*7}} {% b {#") in page
    assert "<iframe" in hostile_plan._repr_html_()


def test_a_map_of_too_many_streets_draws_the_busiest_and_says_so(opened, monkeypatch):
    monkeypatch.setattr("geopmed.export.webmap.map_streets.MOST_LINES", 40)
    monkeypatch.setattr("geopmed.travel.streets.drawing.routes.MOST_NODES", 0)
    plan = geopmed.site(network=lines(*grid(10)), p=2)
    data = map_data.map_data([plan._result])
    drawn, kept = data["plans"][0], DrawnStreets(plan._result).rows
    assert len(data["streets"]["counts"]) == len(drawn["band"]) == 40
    assert drawn["streetSite"] == (plan.streets["site_id"].iloc[kept] - 1).tolist()
    assert sorted(drawn["flowStreet"]) == list(range(40))
    is_drawn = plan.flows.geometry.to_wkb().isin(plan.streets.geometry.iloc[kept].to_wkb())
    assert plan.flows["weight"][is_drawn].min() >= plan.flows["weight"][~is_drawn].max()
    with opened(plan.map()) as page:
        assert "the busiest 40 of 180 streets" in page.inner_text(".panel")
