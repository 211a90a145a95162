"""What `access` writes: its report, its map and its files, from the command and from a batch."""

import html
import json
import pickle
import re
import shlex
from pathlib import Path

import pandas as pd
import pyogrio
import pytest
import studies
from towns import HOSTILE, box, flags, grid, in_process, lines, points

import geopmed
from geopmed.export.views import SHORTAGES

FILES = ["access.gpkg", "map.html", "report.html", "sites.xlsx", "summary.json"]
SPOTS = [(x, y) for x in range(0, 901, 100) for y in range(0, 901, 100)]
HOMES = points(
    *SPOTS, people=20, ward=["West" if x < 500 else "East" for x, _ in SPOTS], pay=[1000 - x for x, _ in SPOTS]
)
CLINICS = points(
    (100, 200), (100, 700), (800, 500), (900, 0), teams=[6, 4, 1, 0], room=[600, 400, 100, 50], name=HOSTILE[:4]
)
ASKED = {"network": lines(*grid(10)), "demand": HOMES, "existing": CLINICS, "capacity": "teams", "within": "300,500"}
LINE = "--network", "town.gpkg", "--demand", "homes.gpkg", "--existing", "clinics.gpkg"
# How many pixels of the map's canvases have a colour.
PIXELS = """colour => [...document.querySelectorAll("canvas")].reduce((count, canvas) => {
  const {data} = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
  const isIt = i => (data[i] << 16 | data[i + 1] << 8 | data[i + 2]) === parseInt(colour.slice(1), 16);
  for (let i = 0; i < data.length; i += 4) count += data[i + 3] > 250 && isIt(i);
  return count;
}, 0)"""


@pytest.fixture
def town(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, frame in {"town": ASKED["network"], "homes": HOMES, "clinics": CLINICS}.items():
        frame.to_file(f"{name}.gpkg")


def text_of(path):
    return html.unescape(re.sub(r"(?s)<style>.*?</style>|<svg.*?</svg>|<[^>]+>", " ", Path(path).read_text("utf-8")))


def commands_in(path):
    return [
        shlex.split(html.unescape(line))[1:] for line in re.findall(r"<pre>(.*)</pre>", Path(path).read_text("utf-8"))
    ]


@pytest.mark.quick
def test_the_report_opens_with_who_is_short_then_the_crowded_sites_and_then_rich_and_poor(town):
    done = in_process(
        "access", *LINE, "--capacity", "teams", "--within", "300,500", "--group", "ward", "--income", "pay"
    )
    assert sorted(path.name for path in Path("town-access").iterdir()) == FILES
    short = json.loads(Path("town-access/summary.json").read_text())["shortage"]["weight"]
    demand = geopmed.read_plan("town-access").demand
    assert short == demand["weight"][demand["per_1000"] < 11 / 2 / 2].sum() > 0
    for text in text_of("town-access/report.html"), done.stdout:
        said = (
            f"Access is short for {short:,.0f} people",
            " in East",
            f"of capacity: {HOSTILE[2]}",
            "the richest tenth have",
        )
        places = [text.index(each, text.index(said[0])) for each in said]
        assert places == sorted(places)


@pytest.mark.parametrize(
    ("asked", "following"),
    [
        (
            "--capacity teams --within 300,500",
            {"capacity": None, "existing_where": "teams!=0", "objective": "coverage"},
        ),
        (
            "--capacity room --within 5min --mode walk",
            {"capacity": "room", "new_capacity": 250, "objective": "coverage"},
        ),
        ("--capacity 1.1250 --within 4min,6.0650min --mode walk", {"within": [4, 6.065]}),
        ("--decay exp:0.01", {"decay": None, "objective": "median"}),
        ("", {"within": 500, "capacity": None}),
    ],
)
def test_the_report_ends_with_a_command_that_sites_new_ones(town, asked, following):
    assert in_process("access", *LINE, *asked.split(), "-o", "out").exit_code == 0
    repeat, onward = commands_in("out/report.html")
    assert text_of("out/report.html").split()[-1] == onward[-1] and (repeat[0], onward[0]) == ("access", "site")
    again, plan = (
        json.loads(in_process(*line, "--json", *more).stdout) for line, more in ((repeat, []), (onward, ["--gap=0.1"]))
    )
    assert again["shortage"] == geopmed.read_plan("out").summary["shortage"]
    assert plan["p"] > 0 and {name: plan["options"][name] for name in following} == following


@pytest.mark.parametrize("source", [studies.on_streets, studies.by_bus, studies.on_terrain, studies.in_a_table])
def test_it_is_saved_read_back_and_saved_again_on_every_source(tmp_path, source):
    today = geopmed.Study(**source(tmp_path)).access(within="5min,9min", capacity="room", lang="pt")
    read = geopmed.read_plan(today.save(tmp_path / "first"))
    assert (
        isinstance(read, geopmed.Access) and read.isochrones["within"].tolist() == [5, 9] and len(read.site_reach) == 2
    )
    assert text_of(read.save(tmp_path / "second") / "report.html") == text_of(tmp_path / "first/report.html")
    assert "flows" not in pyogrio.list_layers(tmp_path / "second/access.gpkg")[:, 0]
    assert pickle.loads(pickle.dumps(today)).summary == today.summary and today.plot().get_legend().get_texts()


def test_it_can_be_compared_with_a_plan_and_gives_way_to_one_in_its_folder(town):
    assert in_process("access", *LINE, "--within", 400, "-o", "today").exit_code == 0
    assert in_process("site", *LINE, "--within", 400, "-p", 1, "-o", "plan").exit_code == 0
    gain = geopmed.read_plan("plan").summary["gain"]["weight"]
    assert geopmed.compare(["today", "plan"]).table["better_weight"].iloc[1] == gain > 0
    assert "Short: under" in text_of("plan/report.html")
    assert in_process("site", *LINE, "-p", 1, "-o", "today").exit_code == 0
    assert [path.name for path in Path("today").glob("earlier-*/*")] == ["access.gpkg"]


def test_a_job_with_no_p_measures_access(town):
    areas = pd.concat([box(-50, -50, 450, 950), box(450, -50, 950, 950)]).assign(name=["west", "east"])
    areas.to_file("areas.gpkg")
    line = "batch", "areas.gpkg", *LINE, *flags(capacity="teams", within=500), "-o", "out", "--json"
    jobs = json.loads(in_process(*line).stdout)["jobs"]
    whole = geopmed.access(**ASKED | {"within": 500}).demand
    assert [job["per_1000"] for job in jobs] == pytest.approx(
        whole.groupby("ward")["per_1000"].mean()[["West", "East"]].tolist()
    )
    assert sorted(path.name for path in Path("out/west").iterdir()) == sorted([*FILES, "job.json"])
    assert all(job["skipped"] for job in json.loads(in_process(*line).stdout)["jobs"])


def test_the_map_opens_on_the_shortage_and_a_click_shows_a_sites_reach(opened):
    with opened(geopmed.access(**ASKED, lang="es").map()) as page:
        assert all(page.evaluate(PIXELS, shade.colour) for shade in SHORTAGES)
        assert "Menos de la mitad" in page.locator(".legend").inner_text() and page.locator(".site").count() == 3
        assert not page.locator(".what-if").is_visible() and not page.evaluate(PIXELS, "#1d2733")
        page.locator(".site .badge").first.click()
        page.wait_for_function(PIXELS, arg="#1d2733")
        assert (
            HOSTILE[0] in page.locator(".card").inner_text()
            and "500 m" in page.locator(".legend").inner_text().split("Alcance")[1]
        )
        page.locator(".leaflet-popup-close-button").click()
        page.wait_for_function(f"colour => !({PIXELS})(colour)", arg="#1d2733")


def test_a_plans_map_has_the_shortage_before_and_after(opened):
    plan = geopmed.site(**ASKED | {"capacity": None, "existing": CLINICS[:2]}, p=3)
    with opened(plan.map()) as page:
        page.locator(".leaflet-control-layers label", has_text="Who is short").click()
        page.wait_for_function(PIXELS, arg=SHORTAGES[0].colour)
        assert not page.evaluate(PIXELS, SHORTAGES[-1].colour)
        page.locator(".moments button", has_text="Before").click()
        page.wait_for_function(PIXELS, arg=SHORTAGES[-1].colour)


def test_the_report_prints_on_a_few_pages(opened, printed, tmp_path):
    geopmed.access(**ASKED, group="ward", income="pay").save(tmp_path / "out")
    with opened(tmp_path / "out/report.html") as page:
        sheets = printed(page)
        assert 2 <= len(sheets) <= 4 and {"short", "crowded,", "richest", "average"} <= {word for word, _ in sheets[0]}


def test_no_isochrone_on_a_page_is_centred_on_a_household():
    homes = HOMES[::7].assign(people=1)
    plan = geopmed.site(network=ASKED["network"], demand=homes, candidates=homes, p=1, within=300)
    assert '"isochrones":[]' in plan.map().get_root().render() and len(plan.isochrones) == 1
