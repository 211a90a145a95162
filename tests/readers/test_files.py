import gzip
import zipfile

import geopandas as gpd
import numpy as np
import openpyxl
import pandas as pd
import pytest
import shapely
from towns import ORIGIN, UTM, box, grid, layer, lines, lonlat, points

import geopmed
from geopmed.base import limits
from geopmed.readers import tables
from geopmed.readers.cells.numbers import parse_numbers

pytestmark = pytest.mark.quick

NETWORK, SITE = lines(*grid(4)), points((0, 0))
HOMES = [(100, 0), (300, 200), (0, 250)]
PEOPLE = points(*HOMES, code=["007", "010", "123"], nome=["São José", "Açude", "Três"], pop=[1200, 35, 4])
OBJECTIVE = 1200 * 100 + 35 * 500 + 4 * 250


def evaluate(demand, **options):
    return geopmed.site(**{"network": NETWORK, "existing": SITE, "p": 0, "demand": demand, "weight": "pop", **options})


def assert_read_whole(demand, **options):
    plan = evaluate(demand, **options)
    assert plan.summary["objective"] == pytest.approx(OBJECTIVE, rel=1e-3)
    assert plan.demand["code"].tolist() == ["007", "010", "123"]
    assert plan.demand["nome"].tolist() == ["São José", "Açude", "Três"]


def text(header="code,nome,pop,lon,lat", separator=",", mark=".", first="1200"):
    rows = [
        [row.code, row.nome, weight, *(f"{value:.7f}".replace(".", mark) for value in lonlat(*home))]
        for row, weight, home in zip(PEOPLE.itertuples(), [first, "35", "4"], HOMES, strict=True)
    ]
    return "".join(separator.join(cells) + "\n" for cells in [header.split(","), *rows])


@pytest.fixture
def write(tmp_path):
    def save(content, name="people.csv"):
        (path := tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return save


@pytest.mark.parametrize("suffix", [".gpkg", ".shp", ".geojson", ".fgb", ".parquet", ".kml"])
@pytest.mark.parametrize("zipped", [False, True])
def test_vector_formats(tmp_path, suffix, zipped):
    (folder := tmp_path / "in").mkdir()
    path, frame = folder / f"people{suffix}", PEOPLE.to_crs(4326) if suffix == ".kml" else PEOPLE
    # FlatGeobuf's index would reorder the rows.
    how = {".fgb": {"SPATIAL_INDEX": "NO"}, ".kml": {"driver": "LIBKML"}}.get(suffix, {})
    frame.to_parquet(path) if suffix == ".parquet" else frame.to_file(path, **how)
    if zipped:
        with zipfile.ZipFile(path := tmp_path / ("people.kmz" if suffix == ".kml" else "people.zip"), "w") as archive:
            for file in folder.iterdir():
                archive.write(file, f"dados/{file.name}")
                archive.writestr(f"__MACOSX/dados/._{file.name}", "litter")
    assert_read_whole(path)


@pytest.mark.parametrize("stated", [None, "UTF-8", "1252"])
@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
def test_a_shapefile_that_does_not_name_its_encoding_or_names_another(tmp_path, encoding, stated):
    PEOPLE.to_file(tmp_path / "people.shp", encoding=encoding)
    (tmp_path / "people.cpg").write_text(stated) if stated else (tmp_path / "people.cpg").unlink()
    assert_read_whole(tmp_path / "people.shp")


def test_another_code_page_is_stated_or_given_and_unicode_needs_neither(tmp_path, write):
    (russian := PEOPLE.assign(nome="Москва")).to_file(tmp_path / "people.shp", encoding="cp1251")
    assert evaluate(tmp_path / "people.shp").demand["nome"].equals(russian["nome"])
    table = write(text().replace("São José", "Москва").encode("cp1251", "replace"))
    assert "give --encoding" in " ".join(evaluate(table).summary["warnings"])
    assert evaluate(table, encoding="cp1251").demand["nome"][0] == "Москва"
    assert_read_whole(write(text()), encoding="cp1251")


@pytest.mark.parametrize(
    "content",
    [
        text().encode("utf-8-sig"),
        text(separator="\t").encode("utf-16"),
        text().encode("utf-16-le"),
        text(separator=";", mark=",", first="1.200").replace("\n", "\r\n").encode("cp1252"),
        text(separator=";", mark=",", first="1\xa0200,0").encode("cp850"),
        text(first='"1,200"'),
        text(separator="|").replace("\n", "\r"),
        "sep=;\n" + text(separator=";"),
        "Censo 2010, por setor,,,,\n\n" + text().replace("\n", "\n,,,,\n"),
        text(" code ,nome,POP,Longitud,LATITUD", ", "),
        text("code,nome,pop,NU_LONGITUDE,NU_LATITUDE") + "Total,,1239,,\nFonte: IBGE\n",
        text("code,nome,pop,X,Y"),
        text().encode("mac-roman") + b"\x1a",
        "```csv\n" + text().replace("\n", "\n,,hab.,graus,graus\n", 1) + "```\n",
    ],
    ids=range(14),
)
def test_tables_as_people_save_them(write, content):
    assert_read_whole(write(content))


def test_wkt_named_columns_and_projected_numbers(write):
    table = pd.DataFrame(PEOPLE.drop(columns="geometry"))
    assert_read_whole(write(table.assign(forma=PEOPLE.to_crs(4326).geometry.to_wkt()).to_csv()))
    assert_read_whole(write(text("code,nome,pop,a,b")), x_column="A", y_column="b")
    assert_read_whole(write(gzip.compress(text().encode()), "people.csv.gz"))
    projected = table.assign(este=PEOPLE.geometry.x, norte=PEOPLE.geometry.y)
    assert_read_whole(projected, crs=UTM)
    with pytest.raises(geopmed.InputError, match="look projected.*rows 2, 3, 4.*--crs"):
        evaluate(write(projected.to_csv(index=False)))


def test_a_workbook_with_a_title_and_padded_codes(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Read me"])
    sheet = book.create_sheet("setores")
    for cells in ["Censo"], [], ["code", "nome", "pop", "Longitude", "Latitude"]:
        sheet.append(cells)
    for row, home in zip(PEOPLE.itertuples(), HOMES, strict=True):
        sheet.append([int(row.code), row.nome, row.pop, *lonlat(*home)])
        sheet.cell(sheet.max_row, 1).number_format = "000"
    book.save(tmp_path / "people.xlsx")
    assert_read_whole(tmp_path / "people.xlsx")


def test_the_quick_reader_of_large_tables_agrees_with_the_careful_one():
    content = 'a;b;c\n\n01;"x;\ny";\n' + "2; é ;3,5\n" * 10
    quick, careful = tables._regular_grid(content, ";"), tables._ragged_grid(content, ";", "")
    pd.testing.assert_frame_equal(
        quick.apply(lambda cells: cells.str.lstrip()), careful.fillna(""), check_column_type=False
    )


@pytest.mark.parametrize(
    ("cells", "hint", "values"),
    [
        (["1.234", "5.5"], None, [1.234, 5.5]),
        (["1.234", "1.234.567"], None, [1234, 1234567]),
        (["1.234", "7,5"], None, [1234, 7.5]),
        (["1.234", "7"], ",", [1234, 7]),
        (["0.125", "1.234"], ",", [0.125, 1.234]),
        (["1e3", " 2 ", "−3", "NA"], None, [1000, 2, -3, np.nan]),
    ],
)
def test_number_styles(cells, hint, values):
    assert parse_numbers(pd.Series(cells), "f", hint=hint)[0] == pytest.approx(values, nan_ok=True)


def test_a_mark_that_could_be_either_is_an_error_until_settled(write):
    path = write(text(first="1.200"))
    with pytest.raises(geopmed.InputError, match=r"'pop', row 2 \('1.200'\).*--decimal"):
        evaluate(path)
    assert_read_whole(path, decimal=",")
    assert evaluate(path, decimal=".").summary["total_weight"] == 40.2


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (text("code,nome,pop,lat,lon"), {}, r"swapped in row\(s\) 2, 3, 4"),
        (text(first="many"), {}, r"'pop' holds text that is no number in row 2 \('many'\)"),
        (text(first="-3"), {}, "negative number in row 2"),
        (text(first="inf"), {}, "infinite number in row 2"),
        (text(), {"weight": "popp"}, "no column 'popp'. It has: code, nome, pop, lon, lat"),
        (text("code,pop,pop,lon,lat"), {}, "more than one column 'pop'"),
        (text("code,nome,pop,a,b"), {}, "no coordinate columns.*--x-column"),
        (text("lat,latitude,pop,lon,y"), {}, "several coordinate columns"),
        (text(mark=","), {}, "decimal commas"),
        (text().replace("-", ""), {}, "no row near the streets"),
        ("code,pop,lon,lat\n", {}, "no rows"),
        (b"\x00\x01\x02binary", {}, "people.csv"),
        (text(), {"crs": "EPSG:0"}, "not a CRS"),
    ],
    ids=range(13),
)
def test_faults_are_named(write, content, options, message):
    with pytest.raises(geopmed.InputError, match=message):
        evaluate(write(content), **options)


def test_a_missing_crs_is_named_and_can_be_given(tmp_path):
    PEOPLE.to_file(tmp_path / "people.shp")
    (tmp_path / "people.prj").unlink()
    for demand in tmp_path / "people.shp", PEOPLE.set_crs(None, allow_override=True):
        with pytest.raises(geopmed.InputError, match="--crs"):
            evaluate(demand)
        assert_read_whole(demand, crs=f"EPSG:{UTM}")


def test_a_geojson_feature_that_gdal_would_skip_is_named(write):
    assert_read_whole(write(PEOPLE.to_crs(4326).to_json(), "people.geojson"))
    content = PEOPLE.to_crs(4326).to_json().replace('"Feature"', '"feature"', 1)
    with pytest.raises(geopmed.InputError, match=r"feature\(s\) 1 lack"):
        evaluate(write(content, "people.geojson"))


def test_kml_in_a_declared_code_page(tmp_path, write):
    PEOPLE.to_crs(4326).to_file(tmp_path / "a.kml", driver="LIBKML")
    content = (
        '<?xml version="1.0" encoding="windows-1252"?>' + (tmp_path / "a.kml").read_text("utf-8").split("?>", 1)[1]
    )
    assert_read_whole(write(content.encode("cp1252"), "b.kml"))


def test_a_choice_of_layer(tmp_path):
    PEOPLE.to_file(path := tmp_path / "town.gpkg", layer="people")
    NETWORK.to_file(path, layer="streets")
    with pytest.raises(geopmed.InputError, match="several layers: people, streets.*--demand-layer"):
        evaluate(path)
    assert_read_whole(path, demand_layer="People", network=path)


def test_far_blank_and_placeless_rows_are_kept_and_reported(write):
    far = "9,Longe,500,{},{}\n".format(*lonlat(6300, 0))
    plan = evaluate(write(text(first="") + "8,Nenhum,7,,\n" + far))
    assert plan.demand["weight"].tolist() == [0, 35, 4, 7, 500]
    assert plan.demand["cost"].isna().tolist() == [False, False, False, True, True]
    assert plan.demand["snap_m"][4] == pytest.approx(6000, abs=1)
    assert plan.summary["unserved_weight"] == 507
    told = " ".join(plan.summary["warnings"])
    assert "have no pop and count as weight 0: 2" in told and "no usable coordinates" in told and "weight 500" in told


def test_a_national_file_is_cut_to_the_area():
    nation = points(*HOMES, *[(50_000 + 1000 * k, 0) for k in range(200)], pop=[1200, 35, 4] + [9] * 200)
    for options in {}, {"boundary": box(-10, -10, 310, 310)}:
        summary = evaluate(nation, candidates=nation, p=1, **options).summary
        assert (summary["n_demand"], summary["n_candidates"], summary["total_weight"]) == (3, 3, 1239)
        assert sum("200 of 203 rows were left out" in warning for warning in summary["warnings"]) == 2


def test_polygons_stand_inside_themselves_or_spread_along_their_streets():
    horseshoe = shapely.box(-20, -20, 320, 320) - shapely.box(20, 20, 280, 400)
    assert evaluate(layer([horseshoe], pop=[1]), spread=False).demand["snap_m"][0] <= 20
    tracts = layer([shapely.box(100, -10, 300, 10), shapely.box(130, 230, 170, 250)], pop=[80, 5])
    plan = evaluate(tracts, network=lines([(0, 0), (400, 0)], [(0, 0), (0, 300)]), off_street=False)
    assert plan.demand["cost"].tolist() == pytest.approx([200, 240])
    assert (plan.summary["max_cost"], plan.summary["total_weight"]) == (pytest.approx(275), 85)
    assert plan.demand.geom_type.tolist() == ["Polygon"] * 2


@pytest.mark.parametrize("spread", [False, True])
def test_a_population_raster(tmp_path, spread):
    rasterio = pytest.importorskip("rasterio")
    shape = {"width": 3, "height": 1, "count": 1, "dtype": "float32", "nodata": -99, "crs": f"EPSG:{UTM}"}
    corner = rasterio.Affine(100, 0, ORIGIN[0], 0, -100, ORIGIN[1] + 50)
    with rasterio.open(tmp_path / "pop.tif", "w", transform=corner, **shape) as raster:
        raster.write(np.array([[[10, -99, 2]]], "float32"))
    summary = evaluate(tmp_path / "pop.tif", weight=None, spread=spread, network=lines([(0, 0), (300, 0)])).summary
    assert (summary["n_demand"], summary["objective"]) == (2, pytest.approx(10 * 50 + 2 * 250))
    with pytest.raises(geopmed.InputError, match="does not overlap"):
        evaluate(tmp_path / "pop.tif", weight=None, network=lines([(9e4, 0), (9e4, 300)]), existing=points((9e4, 0)))


def test_awkward_columns_come_through_to_the_geopackage(tmp_path):
    columns = {"fid": ["a", "a", "b"], "geom": [1, 2, 3], "cost": [7, 8, 9], "Name": list("xyz"), "name": list("uvw")}
    columns |= {"SITE_ID": [5, 5, 5], "when": pd.to_datetime(["2020-01-02"] * 3), "tags": [[1], {"a": 2}, None]}
    frame = PEOPLE.assign(**columns).set_index("code")
    untouched = frame.copy()
    evaluate(frame, existing=frame).save(tmp_path)
    pd.testing.assert_frame_equal(frame, untouched)
    demand, sites = (gpd.read_file(tmp_path / "plan.gpkg", layer=name) for name in ("demand", "sites"))
    renamed = {
        "input_fid": "fid",
        "input_geom": "geom",
        "input_cost": "cost",
        "input_SITE_ID": "SITE_ID",
        "name_2": "name",
    }
    assert {old: demand[new].tolist() for new, old in renamed.items()} == {
        old: columns[old] for old in renamed.values()
    }
    assert (demand["Name"].tolist(), demand["cost"].tolist(), demand["code"][0]) == (list("xyz"), [0, 0, 0], "007")
    assert (sites["name"].tolist(), sites["input_Name"].tolist(), sites["tags"][0]) == (list("uvw"), list("xyz"), "[1]")


def test_limits_hold_for_what_an_archive_unpacks_to(write, monkeypatch, tmp_path):
    monkeypatch.setattr(limits, "FILE_BYTES", 5000)
    with zipfile.ZipFile(tmp_path / "a.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("a.csv", text() * 99)
    for path in tmp_path / "a.zip", write(gzip.compress(text().encode() * 99), "a.csv.gz"), write(text() * 99):
        with pytest.raises(geopmed.InputError, match="larger than the limit"):
            evaluate(path)
    monkeypatch.setattr(limits, "ROWS", 2)
    with pytest.raises(geopmed.InputError, match="the limit is 2"):
        evaluate(write(text()))


def test_a_file_that_points_elsewhere_is_not_followed(write):
    target = write(text())
    inner = f"<OGRVRTLayer name='a'><SrcDataSource>{target}</SrcDataSource></OGRVRTLayer>"
    pointer = f"<OGRVRTDataSource>{inner}</OGRVRTDataSource>"
    with pytest.raises(geopmed.InputError, match="only points to other data"):
        evaluate(write(pointer, "people.gpkg"))
