"""Districts, towns, lines and stops have their names, and the pages have room for them."""

import re

import numpy as np
import pandas as pd
import pytest
from towns import HELSINKI, HOSTILE, SAMPLE, box, grid, lines, osm, points, way

import geopmed
from geopmed.export import transit_lines
from geopmed.export.text.words import Words
from geopmed.geo.towns import towns_near

WARDS = pd.concat([box(-50, -50, 450, 950), box(450, -50, 950, 950)]).assign(name=["West & <b>", "East"])


def test_both_pages_name_the_districts_and_each_sites_district_and_town(opened, tmp_path):
    old = points((0, 0), municipio=[HOSTILE[1]], cod_mun=[250400])
    plan = geopmed.site(network=lines(*grid(10)), existing=old, p=1, districts=WARDS, district_column="name")
    for name, labels in ("report.html", ".map .district"), ("map.html", ".name.district"):
        with opened(plan.save(tmp_path) / name) as page:
            assert set(page.locator(labels).all_text_contents()) == set(WARDS["name"])
            assert f"West & <b>, {HOSTILE[1]}" in page.locator(".named, .sites").first.text_content()


def test_a_site_is_in_the_town_that_the_map_has_for_it(tmp_path):
    town = osm(tmp_path / "town.osm", way((0, 0), (400, 0)), way((400, 0), (900, 0)))
    lon, lat = re.search(r'lon="(.+?)"', text := town.read_text("utf-8"))[1], re.search(r'lat="(.+?)"', text)[1]
    node = f'<node id="900" lon="{lon}" lat="{lat}"><tag k="place" v="village"/><tag k="name" v="Sé"/></node><way'
    town.write_text(text.replace("<way", node, 1), "utf-8")
    assert geopmed.site(network=town, p=1).sites["site_town"].tolist() == ["Sé"]


def test_a_citys_edge_is_not_a_villages_and_open_country_is_in_no_town():
    towns = [("City", "city", 0, 0), ("Village", "village", 0.06, 0)]
    assert towns_near(np.array([[0.04, 0], [0.058, 0], [1, 0]]), towns) == ["City", "Village", None]
    assert towns_near(np.array([[0.025, 0]]), [*towns, ("Suburb", "village", 0.02, 0)]) == ["Suburb"]


def test_the_lines_and_stops_of_a_new_site_are_named_and_told_apart(opened, tmp_path, monkeypatch):
    asked = SAMPLE | {"mode": "transit", "gtfs": HELSINKI / "made_up_buses", "depart": "2027-03-09 08:00"}
    stops = geopmed.site(**asked, p=1).stops
    plan = geopmed.site(**asked, candidates=stops[stops["stop_id"] == "4"][["geometry"]], p=1)
    site = plan.sites.iloc[0]
    assert site["near_stops"].startswith("Made-up stop 4") and set(site["near_lines"].split("; ")) == {"A", "B"}
    folder = plan.save(tmp_path)
    with opened(folder / "report.html") as page:
        assert "Made-up stop 4" in page.inner_text("table.text") and "Line A" in page.inner_text(".legend")
    with opened(folder / "map.html") as page:
        page.locator(".site").click()
        assert "Made-up stop 4" in page.inner_text(".card") and "Line B" in page.inner_text(".legend")
    monkeypatch.setattr(transit_lines, "COLOURS", ("#000000",))
    named, has_more = transit_lines.named_lines(plan._result, Words("en", "min"))
    assert [line.name for line in named] == [f"Line {site['near_lines'][0]}"] and has_more


def test_each_map_says_who_is_outside_it(opened, tmp_path):
    homes = points((0, 0), (400, 400), (30_000, 0), people=[50, 50, 17])
    plan, note = (
        geopmed.site(network=lines(*grid(5)), demand=homes, p=1),
        "Outside this map: 17 people, of whom 17 unserved.",
    )
    assert note in ((folder := plan.save(tmp_path)) / "report.html").read_text("utf-8")
    assert note in plan.plot().texts[-1].get_text()
    with opened(folder / "map.html") as page:
        assert page.inner_text(".outside") == "Outside this view – people: 17; unserved: 17"


def test_those_with_no_place_left_are_inside_the_printed_map(tmp_path):
    homes, street = points((0, 0), (50, 0), (4000, 0), people=[50, 50, 50]), lines([(0, 0), (4000, 0)])
    plan = geopmed.site(network=street, demand=homes, existing=points((0, 0)), capacity=100, p=0)
    assert plan.summary["unserved_causes"] == {"no-place": 50}
    assert "Outside this map" not in (plan.save(tmp_path) / "report.html").read_text("utf-8")


def test_a_name_is_whole_where_there_is_room(opened):
    name = "Unidade Básica de Saúde Doutor Francisco Pinto"
    with opened(geopmed.site(network=lines(*grid(5)), candidates=points((200, 200), name=[name]), p=1).map()) as page:
        assert page.locator(".name span").evaluate("label => label.scrollWidth <= label.clientWidth")


def test_on_a_phone_a_card_is_under_no_button_and_the_steps_have_room(opened, tmp_path):
    plan = geopmed.site(**SAMPLE, mode="walk", existing=HELSINKI / "pharmacies.csv", p=3, in_order=True, lang="pt")
    folder = plan.save(tmp_path)
    with opened(folder / "map.html", 390, 720) as page:
        assert page.locator(".steps td:nth-child(2)").first.bounding_box()["width"] > 120
        page.locator(".site .new").first.click()
        page.wait_for_function("!document.querySelector('.leaflet-pan-anim')")
        is_on_top = """card => {
          const {left, top, width, height} = card.getBoundingClientRect();
          return [0.02, 0.5, 0.98].every(x => [0.02, 0.2, 0.98].every(y =>
            card.contains(document.elementFromPoint(left + x * width, top + y * height))));
        }"""
        assert page.locator(".card").evaluate(is_on_top)
    with opened(folder / "report.html", 390, 720) as page:
        assert page.locator(".named td:nth-child(2)").first.bounding_box()["width"] > 110
        assert page.evaluate("document.documentElement.scrollWidth") <= 390


@pytest.mark.parametrize("lang", ["pt", "es"])
def test_no_english_is_left_on_the_pages(opened, tmp_path, lang):
    homes = points((0, 0), (300, 0), (400, 400), (9000, 0), pessoas=[9, 8, 7, 6])
    asked = {"network": lines(*grid(5)), "demand": homes, "existing": points((0, 0)), "lang": lang, "cost": "time"}
    plans = [geopmed.site(**asked, p=p, in_order=True) for p in (1, 2)]
    results = plans[1], geopmed.sweep(**asked, site_cost=1, budget="1..2"), geopmed.compare(plans)
    everything = """() => [...document.querySelectorAll("body *:not(script, style, pre)")].flatMap(each => [
      ...[...each.childNodes].map(node => node.data),
      ...["title", "aria-label", "alt"].map(name => each.getAttribute(name)),
    ]).join(" ")"""
    for number, result in enumerate(results):
        for path in result.save(tmp_path / str(number)).glob("*.html"):
            with opened(path) as page:
                if path.name == "map.html":
                    page.locator(".site .new").first.click()
                text = re.sub(r"--[\w-]+|<\w+>", "", page.evaluate(everything))
            english = r"\b(the|of|and|for|with|in|out|zoom|close|layers|sites?|budget|trip|marker|people|frame)\b"
            assert re.findall(english, text, re.IGNORECASE) == [], path
