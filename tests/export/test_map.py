import json
import re
from xml.etree.ElementTree import fromstring

import folium
import numpy as np
import pyogrio
import pytest
from PIL import ImageColor
from towns import HELSINKI, HOSTILE, box, grid, lines, osm, points, way

import geopmed
from geopmed.export import views
from geopmed.export.webmap import map_data
from geopmed.export.webmap.features import DrawnStreets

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
        assert len(labels) == 14 and "online" in labels[-1].inner_text()
        for label in labels[1:-1]:
            before = page.evaluate(PICTURE), page.locator(".name").count()
            label.click()
            # A busy browser may take the click some frames later.
            later = ((page.evaluate(PICTURE), page.locator(".name").count()) for _ in range(20))
            assert any(each != before for each in later), label.inner_text()


def test_lines_and_stops_are_drawn_and_the_what_if_says_why_it_is_off(opened):
    asked = {"network": HELSINKI / "streets.osm.pbf", "mode": "transit", "gtfs": HELSINKI / "made_up_buses"}
    with opened(geopmed.site(**asked, demand=HELSINKI / "buildings.geojson", p=2).map()) as page:
        legend, panel = (page.locator(part).inner_text() for part in (".legend", ".panel"))
        assert "Line A" in legend and "Stops" in legend and " min" in legend
        assert "needs the timetables" in panel and "from 21:00 to 22:00" in panel
        for label in "Lines", "Stops":
            before = page.evaluate(PICTURE)
            page.locator(".leaflet-control-layers label", has_text=label).click()
            assert page.evaluate(PICTURE) != before


def test_a_phone_and_a_printer_get_both_map_and_panel(opened, printed, hostile_plan):
    with opened(hostile_plan.map(), 390, 800) as page:
        assert page.evaluate("document.documentElement.scrollWidth") == 390
        drawn, panel = (page.locator(part).bounding_box() for part in (".folium-map", ".panel"))
        assert drawn["height"] > 400 and panel["y"] >= drawn["height"] and panel["y"] + panel["height"] <= 801
        paper = [word for sheet in printed(page) for word, _ in sheet]
        assert page.locator(".folium-map").bounding_box() == drawn
        assert paper.index("Legend") < paper.index("Group") and "−" not in paper  # the last table, and no zoom button


def test_a_sweep_in_portuguese_offers_each_p(opened):
    result = geopmed.sweep(network=lines(*grid(8, step=900)), p=range(1, 4), lang="pt")
    with opened(result.map()) as page:
        for p, plan in result.plans.items():
            page.select_option(".chooser select", str(p))
            assert page.locator(".site").count() == p
            mean = f"{plan.summary['mean_cost']:,.0f} m".replace(",", ".")
            assert page.inner_text(".figures div").split("\n") == [mean, "Viagem média"]


def test_many_points_are_aggregated_and_the_map_says_so(opened, monkeypatch):
    monkeypatch.setattr("geopmed.export.webmap.features.MOST_POINTS", 100)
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
    monkeypatch.setattr("geopmed.export.webmap.features.MOST_LINES", 40)
    monkeypatch.setattr("geopmed.travel.streets.layers.MOST_NODES", 0)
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


TOWN = lines(*grid(24))
TODAY = points(*[(x, y) for x in range(0, 2400, 250) for y in range(0, 2400, 250) if x > 700 or y > 700])
COUNT_OF = """colour => [...document.querySelectorAll("canvas")]
  .map(canvas => new Uint32Array(canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height).data.buffer))
  .reduce((count, pixels) => count + pixels.filter(pixel => pixel === colour).length, 0)"""


def changes_of(plan):
    return [
        "" if kind < 0 else views.CHANGES[kind].label
        for kind in map_data.map_data([plan._result])["plans"][0]["change"]
    ]


def first_view(page):
    return page.locator(".leaflet-control-layers-base label:has(:checked)").text_content().strip()


def pixels_of(page, colour):
    page.evaluate(PICTURE)
    return page.evaluate(COUNT_OF, int.from_bytes(bytes([*ImageColor.getrgb(colour), 255]), "little"))


def width_of(page, part):
    return page.locator(part).first.bounding_box()["width"]


@pytest.mark.parametrize("screen", [(1300, 850), (390, 800)])
def test_beside_existing_sites_it_opens_on_the_new_one_and_on_who_gains(opened, screen):
    plan = geopmed.site(network=TOWN, existing=TODAY, p=1)
    gaining = (plan.streets["cost_before"] - plan.streets["cost"] > 0.001).tolist()
    assert changes_of(plan) == ["Shorter trip" if gains else "Same trip" for gains in gaining]
    assert 0 < sum(gaining) < len(gaining) / 10
    with opened(plan.map(), *screen) as page:
        assert first_view(page) == "Who gains" and pixels_of(page, views.BETTER) and not pixels_of(page, views.WORSE)
        new, drawn = (page.locator(part).bounding_box() for part in (".site .new", ".folium-map"))
        assert 0.2 < (new["x"] - drawn["x"]) / drawn["width"] < 0.7 and 0.3 < new["y"] / drawn["height"] < 0.7
        assert new["width"] == 28 > 1.5 * width_of(page, ".site .existing")
        page.click("text=Try other sites")
        page.locator(".what-if table").wait_for()
        page.locator(".site:has(.new)").press("Delete")
        page.locator(".site:has(.existing)").first.press("Delete")
        assert page.text_content(".legend").count("Longer trip") == 1 and not pixels_of(page, views.BETTER)


def test_nobody_gains_in_a_tunnel(tmp_path):
    tunnel = way((900, 0), (900, 50), (50, 50), tunnel="yes", name="Tunnel")
    town = osm(tmp_path / "town.osm", way((0, 0), (400, 0)), way((400, 0), (900, 0)), way((900, 0), (990, 0)), tunnel)
    plan = geopmed.site(network=town, demand=points((990, 0)), existing=points((0, 0)), p=1)
    (row,) = np.flatnonzero(~plan.streets["can_stop"])
    assert plan.streets["name"][row] == "Tunnel" and plan.streets["cost"][row] < plan.streets["cost_before"][row]
    assert sorted(changes_of(plan)) == ["", "Same trip", "Shorter trip", "Shorter trip"]


def test_under_a_capacity_the_demand_shows_who_gains(opened):
    plan = geopmed.site(network=lines(*grid(4)), existing=points((0, 0)), p=1, capacity=8, gap=0)
    gains = plan.demand["cost_before"].fillna(np.inf) > plan.demand["cost"] + 0.001
    assert [change in ("Shorter trip", "Newly served") for change in changes_of(plan)] == gains.tolist()
    with opened(plan.map()) as page:
        assert first_view(page) == "Who gains" and "Newly served" in page.inner_text(".legend")


@pytest.mark.parametrize(("p", "view"), [(1, "travel cost"), (12, "site"), (88, "travel cost"), (500, "travel cost")])
def test_marks_leave_room_on_a_phone_and_grow_with_the_zoom(opened, p, view):
    with opened(geopmed.site(network=TOWN, p=p, method="forest").map(), 390, 800) as page:
        assert first_view(page) == f"Streets by {view}"
        assert p * width_of(page, ".site .new") ** 2 < 0.1 * 390**2
        page.locator(".sites tr").nth(1).click()
        assert width_of(page, ".site .new") >= 19


# Machado, Oliveira and Fernandes (2009), at full severity, on linear RGB.
PROTANOPIA = [[0.152286, 1.052583, -0.204868], [0.114503, 0.786281, 0.099216], [-0.003882, -0.048116, 1.051998]]
DEUTERANOPIA = [[0.367322, 0.860646, -0.227968], [0.280085, 0.672501, 0.047413], [-0.011820, 0.042940, 0.968881]]


@pytest.mark.parametrize("eye", [np.eye(3), PROTANOPIA, DEUTERANOPIA])
@pytest.mark.parametrize(("scale", "step"), [((views.UNCHANGED, views.WORSE, views.BETTER), 14), (views.RAMP, 7)])
def test_colours_that_carry_a_meaning_differ_in_lightness_to_every_eye(eye, scale, step):
    linear = (np.array([ImageColor.getrgb(colour) for colour in scale]) / 255) ** 2.2
    lightness = 116 * np.cbrt((linear @ np.transpose(eye)).clip(0, 1) @ [0.2126, 0.7152, 0.0722]) - 16
    assert (-np.diff(lightness) > step).all()


def test_a_step_shows_the_sites_that_are_open_by_then(opened):
    plan = geopmed.site(network=lines(*grid(10)), existing=points((0, 0)), p=3, in_order=True)
    with opened(plan.map()) as page:
        whole, steps = page.evaluate(PICTURE), page.locator(".steps tr")
        for step in 1, 2:
            steps.nth(step).click()
            page.wait_for_selector(f".steps tr:nth-child({step + 1})[aria-current]")
            assert page.locator(".site .new").count() == step and page.evaluate(PICTURE) != whole
        steps.nth(2).click()
        page.wait_for_selector(".steps [aria-current]", state="detached")
        assert page.locator(".site .new").count() == 3


def test_districts_and_divided_demand_have_their_switches(opened):
    districts = box(-50, -50, 450, 950).assign(name=HOSTILE[0])
    asked = {"demand": points((0, 0), (900, 900), people=[30, 5]), "weight": "people", "capacity": 20, "split": True}
    plan = geopmed.site(network=lines(*grid(10)), **asked, districts=districts, district_column="name", p=2)
    with opened(plan.map()) as page:
        for name in "Districts", "Divided among sites":
            before = page.evaluate(PICTURE)
            page.locator(".leaflet-control-layers label", has_text=name).click()
            assert page.evaluate(PICTURE) != before, name
        assert HOSTILE[0] in page.locator(".panel td").all_text_contents()


@pytest.mark.parametrize(("n_far", "swatch", "mark"), [(500, "ring", "○"), (501, "dot", "▪")])
def test_many_unserved_points_do_not_bury_the_streets(opened, tmp_path, n_far, swatch, mark):
    homes = points((0, 0), *((2000 + 10 * k, 0) for k in range(n_far)))
    folder = geopmed.site(network=lines(*grid(3)), demand=homes, p=1, max_snap=1000).save(tmp_path / "out")
    with opened(folder / "map.html") as page:
        assert page.locator(f".legend .swatch.{swatch}").count() == 1
    assert mark in (folder / "report.html").read_text("utf-8")


@pytest.mark.parametrize("name", ["15 مستشفى", "24 בית חולים"])
def test_a_right_to_left_name_has_its_number_on_the_right_everywhere(opened, name):
    sides = """name => [...document.querySelectorAll("body *:not(script)")].flatMap(each => [...each.childNodes])
      .filter(node => node.data === name && node.parentElement.offsetWidth).map(node => [0, name.length - 1].map(at => {
        const range = new Range();
        range.setStart(node, at);
        range.setEnd(node, at + 1);
        return range.getBoundingClientRect().left;
      }))"""
    plan = geopmed.site(network=lines(*grid(5)), candidates=points((200, 200), name=[name]), p=1, title=name)
    with opened(plan.map()) as page:
        page.locator(".site").first.click()
        drawn = page.evaluate(sides, name)
    assert len(drawn) >= 4 and all(number > last_letter for number, last_letter in drawn)


BY_BUS = {"network": HELSINKI / "streets.osm.pbf", "demand": HELSINKI / "buildings.geojson", "mode": "transit"}
BY_BUS |= {
    "gtfs": HELSINKI / "made_up_buses",
    "depart": "2027-03-09 08:00",
    "max_walk": 4,
    "max_trip": 12,
    "spread": False,
}


def test_a_street_with_no_trip_is_not_drawn_as_having_the_same(opened):
    town = lines([(0, 0), (100, 0)], [(100, 0), (900, 0)], [(0, 5000), (900, 5000)], [(0, 9000), (900, 9000)])
    homes = points((0, 0), (900, 5000), (0, 9000), people=[50, 30, 20])
    plan = geopmed.site(network=town, demand=homes, existing=points((0, 0)), p=1)
    assert changes_of(plan) == ["Same trip", "Same trip", "Newly served", "No site in reach"]
    with opened(plan.map()) as page:
        assert "No site in reach" in page.inner_text(".legend") and pixels_of(page, views.FIRST_TRIP.colour)


def test_too_few_places_are_told_from_no_trip_and_no_street_is_coloured_as_near(opened, tmp_path):
    homes = points((0, 0), (100, 0), (200, 0), (300, 0), (300, 600), people=[50, 50, 40, 30, 20])
    asked = {"demand": homes, "existing": points((0, 0)), "capacity": 100, "max_snap": 100}
    folder = geopmed.site(network=lines(*grid(4)), **asked, p=0).save(tmp_path)
    with opened(geopmed.read_plan(folder).map()) as page:
        assert first_view(page) == "Demand by travel cost" and pixels_of(page, views.FULL)
        legend = page.inner_text(".legend")
    for text in legend, (folder / "report.html").read_text("utf-8"):
        assert "Unserved: no place left" in text and "Unserved: no site in reach" in text and "━" not in text


@pytest.mark.parametrize("asked", [BY_BUS, BY_BUS | {"existing": HELSINKI / "pharmacies.csv"}])
def test_a_step_by_bus_shows_its_own_trips(opened, tmp_path, asked):
    plan = geopmed.read_plan(geopmed.site(**asked, p=3, in_order=True).save(tmp_path))
    steps = list(views.at_steps(plan._result))
    for number, step in enumerate(steps, 1):
        sites = plan.sites[plan.sites["existing"] | (plan.sites["site_id"] <= number)]
        alone = geopmed.site(**asked | {"existing": sites[["geometry"]]}, p=0)
        for ours, theirs in (step.drawing["points"], alone.demand), (step.layers["streets"], alone.streets):
            assert ours["cost"].to_numpy() == pytest.approx(theirs["cost"].to_numpy(), abs=0.01, nan_ok=True)
    with opened(plan.map()) as page:
        page.get_by_label("Streets by travel cost").check()
        whole = pixels_of(page, views.RAMP[0])
        page.locator(".steps tr").nth(1).click()
        assert len(steps) == 3 and 0 < pixels_of(page, views.RAMP[0]) < whole
        panel, first = page.inner_text(".panel"), plan.summary["steps"][0]
        assert "Step 1 of 3" in panel and f"{first['unserved_weight']:,.0f}" in page.inner_text(".figures")
        assert "optimal" not in panel and "best possible" not in panel
        page.locator(".steps tr").nth(3).click()
        assert pixels_of(page, views.RAMP[0]) == pytest.approx(whole, rel=0.05)


@pytest.mark.parametrize(
    ("asked", "labels"),
    [
        ({"existing": TODAY, "p": 1}, {"Shorter trip", "Same trip"}),
        ({"existing": TODAY, "p": 0}, {"0–60 m", "> 300 m"}),
    ],
)
def test_qgis_and_plot_open_on_the_maps_view(tmp_path, asked, labels):
    plan = geopmed.site(network=TOWN, **asked)
    styles = pyogrio.read_dataframe(plan.save(tmp_path) / "plan.gpkg", layer="layer_styles")
    opening, other = (
        styles[styles["useAsDefault"] == is_first].set_index("f_table_name")["styleQML"] for is_first in (True, False)
    )
    assert labels <= {rule.get("label") for rule in fromstring(opening["streets"]).iter("rule")}
    assert labels <= set(plan.plot().get_legend_handles_labels()[1])
    assert "site_id&quot; IN" not in "".join(opening) and "site_id&quot; IN" in other["streets"]
    assert geopmed.read_plan(tmp_path)._result.colours == plan._result.colours
