"""Plans whose streets are cut from an extract."""

import json
import os
from pathlib import Path

import pytest
from geofabrik import as_pbf, downloads, extract_of, latest, listing, publish
from services import place
from towns import box, grid, in_process, osm, places, points, way

import geopmed
from geopmed.readers.pbf.cutter import Cutter
from geopmed.travel.streets.readers import sources

pytestmark = pytest.mark.quick

STATE = box(-120_000, -120_000, 120_000, 120_000)
FAR = [way(*path) for path in grid(3, x=60_000)]
pytestmark = pytest.mark.usefixtures("waits")


@pytest.fixture
def cuts(monkeypatch):
    """One item for each time that an extract is read. A user's own file is cut however small it is."""
    made, area = [], Cutter.area
    monkeypatch.setattr(sources, "LEAST_BYTES_TO_CUT", 0)
    monkeypatch.setattr(Cutter, "area", lambda *arguments: made.append(1) or area(*arguments))
    return made


def test_a_state_is_planned_by_name_and_a_second_question_reads_nothing_again(server, cuts, tmp_path):
    server.replies["/search"] = [[place(STATE, "Paraíba")]]
    publish(server, extract_of(*(way(*path) for path in grid(6)), nodes={(0, 0): {"amenity": "hospital"}}))
    asked = "site", "--place", "Paraíba", "--no-population", "--existing", "osm:amenity=hospital", "--cost", "time"
    said = in_process(*asked, "-p", 1, "-o", tmp_path / "out").stderr
    assert "Downloading the extract nordeste-250401.osm.pbf of 2025-04-01" in said
    summary, before = json.loads((tmp_path / "out/summary.json").read_text("utf-8")), len(server.requests)
    assert (summary["n_demand"], summary["n_existing"], summary["data_date"]) == (36, 1, "2025-04-01")
    assert "2025-04-01" in (tmp_path / "out/report.html").read_text("utf-8")
    assert geopmed.site(place="Paraíba", p=2, population=False, mode="walk").summary["n_demand"] == 36
    assert len(server.requests) == before and len(cuts) == 1
    assert not any(each.path == "/interpreter" for each in server.requests)


def test_a_town_comes_from_overpass_unless_an_extract_is_asked_for(server):
    publish(server, extract_of(*(way(*path) for path in grid(6)), *FAR))
    usual = geopmed.site(place="Vila", p=2, population=False)
    assert not downloads(server)
    cut = geopmed.site(place="Vila", p=2, population=False, download="extract")
    assert downloads(server) and cut.summary["objective"] == pytest.approx(usual.summary["objective"], rel=1e-4)
    with pytest.raises(geopmed.InputError, match="--download or --network"):
        geopmed.site(network="streets.pbf", download="extract", p=1)


def test_streets_join_across_a_seam_and_those_in_both_files_count_once(server):
    west, bridge, east = way((0, 0), (1000, 0)), way((1000, 0), (2000, 0), (3000, 0)), way((3000, 0), (4000, 0))
    unnamed = [way(*path, highway=None) for path, _ in (west, east)]  # so that both files number all alike
    publish(server, extract_of(west, bridge, unnamed[1], absent=[(4000, 0)]), "sul", box(-9000, -9000, 2100, 9000))
    publish(server, extract_of(west, bridge, east, absent=[(0, 0)]), "uruguay", box(1900, -9000, 9000, 9000), "250409")
    ends = {"demand": points((0, 0)), "existing": points((4000, 0)), "p": 0}
    plan = geopmed.site(boundary=box(-100, -100, 4100, 100), download="extract", **ends)
    assert plan.summary["objective"] == pytest.approx(4000, rel=0.002) and len(downloads(server)) == 2
    assert plan.streets.to_crs(32725).length.sum() == pytest.approx(4000, rel=0.002)
    assert "date from 2025-04-01 to 2025-04-09" in str(plan.summary["warnings"])
    assert plan.summary["data_date"] == "2025-04-01"


def test_what_no_extract_holds_is_told(server):
    publish(server, extract_of(), outline=box(-9000, -9000, 950, 9000))
    warnings = geopmed.site(boundary=box(0, 0, 1000, 1000), download="extract", p=1, population=False).summary[
        "warnings"
    ]
    assert "(5.0%)" in str(warnings) and "lie outside nordeste" in str(warnings)


def test_a_file_that_has_moved_is_found_by_a_new_list(server):
    publish(server, extract_of(), "northeast")
    server.replies["/index-v1.json"] = [{"features": [listing("nordeste", STATE)]}, *server.replies["/index-v1.json"]]
    assert geopmed.site(place="Vila", download="extract", p=1, population=False).summary["n_demand"] == 16
    assert [each.path for each in server.requests][2:4] == [latest(), "/index-v1.json"]


def test_an_extract_that_is_no_map_names_the_remedy(server):
    publish(server, b"<html>Down for maintenance</html>")
    with pytest.raises(geopmed.InputError, match="nordeste.osm.pbf is damaged.*--refresh"):
        geopmed.site(place="Vila", download="extract", p=1, population=False)


def test_a_batch_downloads_once_even_to_refresh(server, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    publish(server, extract_of())
    jobs = "".join(f"[[job]]\nplace = '{name}'\n" for name in "ABC")
    for count, more in (1, ""), (1, ""), (2, "refresh = true\n"):
        Path("jobs.toml").write_text(f"[defaults]\ndownload = 'extract'\npopulation = false\np = 1\n{more}{jobs}")
        assert in_process("batch", "jobs.toml", "-o", "all").exit_code == 0
        assert len(downloads(server)) == count


def region(folder, ferry_minutes="00:30"):
    """A banned turn, a ferry whose route leaves the area, a clinic drawn as a building, and a far town."""
    block = [way((0, 0), (100, 0)), way((100, 0), (100, 100)), way((100, 0), (900, 0), (900, 100), (100, 100))]
    crossing = [way(*ends, highway=None) for ends in [((100, 100), (0, 40_000)), ((0, 40_000), (0, 900))]]
    walls = way((290, 910), (310, 910), (310, 930), (290, 930), (290, 910), highway=None, amenity="clinic")
    ban = [("from", 1), ("via", (100, 0)), ("to", 2)], {"type": "restriction", "restriction": "no_left_turn"}
    ferry = [("", 4), ("", 5)], {"type": "route", "route": "ferry", "motor_vehicle": "yes", "duration": ferry_minutes}
    ways = *block, *crossing, way((0, 900), (300, 900)), walls, *FAR
    drawn = osm(folder / "region.osm", *ways, nodes={(60_000, 0): {"amenity": "clinic"}}, relations=[ban, ferry])
    return as_pbf(drawn, folder / "region.osm.pbf")


def to_the_clinic(**options):
    asked = {"demand": points((0, 0)), "existing": "osm:amenity=clinic", "p": 0, "cost": "time", "ferries": True}
    return geopmed.site(boundary=box(-100, -100, 1000, 1000), **asked, **options)


def test_restrictions_ferries_and_places_are_those_of_the_whole_file(server, cuts, tmp_path):
    publish(server, (file := region(tmp_path)).read_bytes())
    whole = to_the_clinic(network=tmp_path / "region.osm")
    assert not cuts and whole.summary["objective"] > 33
    for plan in to_the_clinic(network=file), to_the_clinic(download="extract"):
        assert plan.summary["objective"] == pytest.approx(whole.summary["objective"])
        assert places(plan.sites) == places(whole.sites)
    assert len(cuts) == 2 and not any(each.path == "/interpreter" for each in server.requests)


def test_a_file_that_is_replaced_is_cut_again(cuts, tmp_path):
    before, status = to_the_clinic(network=(file := region(tmp_path))).summary["objective"], file.stat()
    assert to_the_clinic(network=file).summary["objective"] == before and len(cuts) == 1
    os.utime(region(tmp_path, "00:40"), ns=(status.st_atime_ns, status.st_mtime_ns))
    assert to_the_clinic(network=file).summary["objective"] == pytest.approx(before + 10)


def test_a_file_beyond_the_limit_is_read_only_with_an_area(cuts, tmp_path, monkeypatch):
    (file := tmp_path / "large.pbf").write_bytes(extract_of(*(way(*each) for each in grid(6) + grid(60, x=60_000))))
    monkeypatch.setattr("geopmed.base.limits.FILE_BYTES", file.stat().st_size - 1)
    assert geopmed.site(network=file, boundary=box(-10, -10, 510, 510), p=1).summary["n_demand"] == 36
    with pytest.raises(geopmed.InputError, match="larger than the limit"):
        geopmed.site(network=file, p=1)
    with pytest.raises(geopmed.InputError, match="does not overlap the streets of large.pbf"):
        geopmed.site(network=file, boundary=box(0, 90_000, 10, 90_010), p=1)


def test_the_far_end_of_a_road_that_leaves_the_margin_is_left_out(cuts, tmp_path):
    loop = way((500, 0), (30_000, 0), (30_000, 100), (30_100, 100), (30_000, 0))
    (file := tmp_path / "large.pbf").write_bytes(extract_of(*(way(*each) for each in grid(6)), loop))
    graph = geopmed.site(network=file, boundary=box(-10, -10, 510, 510), p=1, cost="time").graph
    assert cuts and len(graph) == 36 + 1
