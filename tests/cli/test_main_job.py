"""The README's first command for a city, against recorded replies."""

import io
import zipfile

import geopandas as gpd
import pytest
from benchmarks.truth import write_census_tile
from services import tile_address
from towns import command

import geopmed


def test_a_citys_name_gives_a_plan_for_its_people(server, data, tmp_path):
    replies, census = data / "geo/replay/campina_grande", data / "geo/campina_grande/setores_2010_pop.gpkg"
    server.replies["/search"] = [(200, (replies / "nominatim_campina_grande.json").read_bytes())]
    server.replies["/interpreter"] = [(200, (replies / "overpass_centre_large.json").read_bytes())]
    with zipfile.ZipFile(packed := io.BytesIO(), "w") as archive:
        archive.write(tile := write_census_tile(gpd.read_file(census), tmp_path), tile.name)
    server.replies[tile_address(10, 15)] = [(200, packed.getvalue())]

    done = command("site", "--place", "Campina Grande", "-p", 12, cwd=tmp_path, errors="replace")
    assert done.returncode == 0, done.stderr
    plan = geopmed.read_plan(tmp_path / "campina-grande-p12")
    assert plan.summary["total_weight"] == pytest.approx(383_710, rel=0.01) and plan.summary["gap"] <= 0.001
    by_census = {"place": "Campina Grande", "demand": census}
    judged, best = geopmed.site(**by_census, existing=plan.sites, p=0), geopmed.site(**by_census, p=12)
    assert judged.summary["mean_cost"] < 1.02 * best.summary["mean_cost"]
