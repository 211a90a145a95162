"""Demand as portals, censuses and other programs write it. Each case holds the same three homes."""

import gzip
import json
import lzma
import re
import shutil
import tarfile
import zipfile
from contextlib import nullcontext
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
import rasterio
import rasterio.shutil
import shapely
import xlwt
from odf import opendocument, table, text
from towns import ORIGIN, UTM, grid, layer, lines, lonlat, places, points

import geopmed

SPOTS, PEOPLE = [(0, 0), (200, 0), (300, 100)], [10, 40, 15]
HOMES = points(*SPOTS, people=np.array(PEOPLE, "int32"))
ROWS = [(*np.round(lonlat(*spot), 7).tolist(), n) for spot, n in zip(SPOTS, PEOPLE, strict=True)]


@pytest.fixture(autouse=True)
def own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def plan_of(demand, **options):
    return geopmed.site(network=lines(*grid(5)), demand=demand, p=1, **{"weight": "people"} | options)


def assert_holds_homes(demand, **options):
    plan = plan_of(demand, **options)
    assert (places(plan.demand), plan.demand["weight"].tolist()) == (SPOTS, PEOPLE)
    return plan


def written(name, content):
    Path(name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return name


def csv(header="lon,lat,people", row="{},{},{}".format, name="homes.csv"):
    return written(name, "\n".join([header, *(row(*values) for values in ROWS)]))


def zipped(name, *files):
    with zipfile.ZipFile(name, "w") as archive:
        for file in files:
            archive.write(file)
    return name


@pytest.mark.parametrize(
    ("name", "driver"),
    [("h.tab", "MapInfo File"), ("h.mif", "MapInfo File"), ("h.gdb", "OpenFileGDB"), ("h.sqlite", "SQLite")]
    + [("h.geojsonl", "GeoJSONSeq"), ("h.gml", "GML"), ("h.shp", None), ("h.fgb", None)],
)
@pytest.mark.parametrize("packing", [None, "zip", "gztar", "folder"])
def test_whatever_gdal_reads_packed_or_not(tmp_path, name, driver, packing):
    (tmp_path / "data").mkdir()
    HOMES.to_crs(4326).to_file(f"data/{name}", driver=driver, **{"SPATIAL_INDEX": "NO"} if "fgb" in name else {})
    written("data/LEIAME.txt", "Casas, por setor.\nFonte: a prefeitura, 2020.")
    source = {None: f"data/{name}", "folder": "data"}.get(packing) or shutil.make_archive("all", packing, "data")
    assert_holds_homes(source)


def test_single_packed_files_and_archives_within_archives():
    assert_holds_homes(written("h.geojson.gz", gzip.compress(HOMES.to_crs(4326).to_json().encode())))
    assert_holds_homes(written("h.csv.xz", lzma.compress(Path(csv()).read_bytes())))
    codes = written("codes.csv", "code,meaning\n1,urban\n2,rural\n")
    assert_holds_homes(zipped("outer.zip", zipped("inner.zip", csv(), codes), written("notes.pdf", "%PDF")))


def test_an_archive_of_several_layers_asks_which():
    archive = zipped("two.zip", csv(name="north.csv"), csv(name="south.csv"))
    with pytest.raises(geopmed.InputError, match="north.csv, south.csv.*--demand-layer"):
        plan_of(archive)
    assert_holds_homes(archive, demand_layer="south")


def test_a_tar_cannot_write_outside_its_folder():
    with tarfile.open("bad.tar", "w") as archive:
        archive.add(csv(), "../escaped.csv")
    with pytest.raises(geopmed.InputError, match="damaged"):
        plan_of("bad.tar")


def test_a_file_that_points_elsewhere_is_not_followed():
    with pytest.raises(geopmed.InputError, match="only points to other data"):
        plan_of(written("h.vrt", '<VRTDataset rasterXSize="1" rasterYSize="1"></VRTDataset>'))


def ewkb(x, y):
    return shapely.to_wkb(shapely.set_srid(shapely.Point(x, y), 4326), hex=True, include_srid=True)


def sexagesimal(degrees, form):
    minutes, seconds = divmod(abs(degrees) * 3600, 60)
    return form.format(int(minutes // 60), int(minutes % 60), seconds)


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("the_geom,people", lambda x, y, n: f"{ewkb(x, y)},{n}"),
        ("anything,people", lambda x, y, n: f"\\x{ewkb(x, y).lower()},{n}"),
        ("geo_shape;people", lambda x, y, n: json.dumps({"coordinates": [x, y], "type": "Point"}) + f";{n}"),
        ("Location,people", '"({1}, {0})",{2}'.format),
        ("lon_lat,people", "{} {},{}".format),
        ("coordinates;people", "[{}, {}];{}".format),
        ("INTPTLAT20,INTPTLON20,people", "{1:+.7f},{0:+012.7f},{2}".format),
        ("lon,lat,people,services", "{},{},{},a;b;c;d;e;f".format),
        ("lon,lat,people,services", "{},{},{},a|b|c".format),
    ]
    + [
        (
            "lon;lat;people",
            lambda x, y, n, f=form: f"{sexagesimal(x, f).replace('H', 'W')};{sexagesimal(y, f).replace('H', 'S')};{n}",
        )
        for form in ("-{}°{:02}'{:06.3f}''", "H {}° {}′ {:.3f}″", "-{} {} {:.3f}", "{}:{}:{:.3f}H", "{}º{}'{:.3f}'' H")
    ],
)
def test_coordinates_in_one_cell_or_in_other_notations(header, row):
    assert_holds_homes(csv(header, row))


def test_a_stated_srid_is_the_crs():
    cells = [f"SRID={UTM};{shape.wkt}" for shape in HOMES.geometry]
    assert_holds_homes(pd.DataFrame({"geom": cells, "people": PEOPLE}))
    with pytest.raises(geopmed.InputError, match="mixes geometries of SRID 4326, 32725"):
        plan_of(pd.DataFrame({"geom": [*cells[:2], "SRID=4326;POINT(1 2)"], "people": PEOPLE}))


def test_parquet_with_plain_wkb_can_be_saved():
    pd.DataFrame({"people": PEOPLE, "shape": HOMES.to_crs(4326).geometry.to_wkb()}).to_parquet("h.parquet")
    assert_holds_homes("h.parquet").save("out")
    assert geopmed.read_plan("out").demand["people"].tolist() == PEOPLE


def test_a_curve_keeps_its_area():
    ring = ", ".join(f"{ORIGIN[0] + x} {ORIGIN[1] + y}" for x, y in [(0, 50), (100, 50), (0, 50)])
    shapes = pd.DataFrame({"wkt": [f"SRID={UTM};CURVEPOLYGON(CIRCULARSTRING({ring}))"], "people": [1]})
    assert plan_of(shapes).demand.to_crs(UTM).area[0] == pytest.approx(np.pi * 50**2, rel=0.01)


def spreadsheet(kind, rows, merged=None):
    """`merged` is a first row, a last row and a column, from 0. Text that starts with = is a formula."""
    if kind == "xlsx":
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append(row)
        book.active.cell(1_048_576, 16_384).number_format = "0.0"
        if merged:
            book.active.merge_cells(None, merged[0] + 1, merged[2] + 1, merged[1] + 1, merged[2] + 1)
    elif kind == "xls":
        sheet = (book := xlwt.Workbook()).add_sheet("a")
        for r, c, value in ((r, c, v) for r, row in enumerate(rows) for c, v in enumerate(row) if v is not None):
            sheet.write_merge(r, merged[1] if merged and (r, c) == merged[::2] else r, c, c, value)
    else:
        (book := opendocument.OpenDocumentSpreadsheet()).spreadsheet.addElement(sheet := table.Table(name="a"))
        for r, row in enumerate(rows):
            sheet.addElement(line := table.TableRow())
            for c, value in enumerate(row):
                span = {"numberrowsspanned": merged[1] - r + 1} if merged and (r, c) == merged[::2] else {}
                if value is None or str(value).startswith("="):
                    line.addElement(table.TableCell(formula=f"of:{value}") if value else table.CoveredTableCell())
                    continue
                kind_of = {"valuetype": "string"} if isinstance(value, str) else {"valuetype": "float", "value": value}
                line.addElement(cell := table.TableCell(**kind_of, **span))
                cell.addElement(text.P(text=str(value)))
    book.save(f"homes.{kind}")
    return f"homes.{kind}"


@pytest.mark.parametrize("kind", ["xlsx", "xls", "ods"])
def test_a_merged_cell_names_each_of_its_rows_but_weighs_none(kind):
    rows = [("lon", "lat", "people", "ward"), *((*row, ward) for row, ward in zip(ROWS, (7, None, 8), strict=True))]
    book = spreadsheet(kind, rows, (1, 2, 3))
    assert assert_holds_homes(book).demand["ward"].tolist() == [7, 7, 8]
    with pytest.raises(geopmed.InputError, match=r"row\(s\) 3 share a merged cell"):
        plan_of(book, weight="ward")


@pytest.mark.parametrize("kind", ["xlsx", "ods"])
def test_a_formula_with_no_result_is_refused(kind):
    with pytest.raises(geopmed.InputError, match=r"formula that was never calculated in row\(s\) 3"):
        plan_of(spreadsheet(kind, [("lon", "lat", "people"), ROWS[0], (*ROWS[1][:2], "=C2*4"), ROWS[2]]))


@pytest.mark.parametrize(("result", "is_calculated"), [(b"0", False), (b"40", True)])
def test_a_formula_counts_only_with_a_true_result(result, is_calculated):
    book = spreadsheet("xlsx", [("lon", "lat", "people"), ROWS[0], (*ROWS[1][:2], "=C2*4"), ROWS[2]])
    with zipfile.ZipFile(book) as old, zipfile.ZipFile("new.xlsx", "w") as new:
        for name in old.namelist():
            new.writestr(name, re.sub(rb"</f><v ?(/>|></v>)", b"</f><v>%s</v>" % result, old.read(name)))
    with nullcontext() if is_calculated else pytest.raises(geopmed.InputError, match="formula"):
        assert_holds_homes("new.xlsx")


@pytest.mark.parametrize("mark", ["X", "..", "*", "(D)", "<5", "-666666666"])
def test_a_withheld_count_is_a_blank(mark):
    plan = plan_of(csv(row=lambda x, y, n: f"{x},{y},{mark if n == 10 else n}"))
    assert plan.demand["weight"].tolist() == [0, 40, 15] and f"row 2 ({mark!r})" in plan.summary["warnings"][0]


def test_a_comma_with_three_digits_is_in_doubt_unless_the_file_shows_its_mark():
    homes = HOMES.assign(people=["9,000", "1,500", "2,250"])
    with pytest.raises(geopmed.InputError, match="--decimal"):
        plan_of(homes)
    assert plan_of(homes, decimal=",").summary["total_weight"] == 12.75
    assert plan_of(csv(row='{},{},"{},000"'.format)).summary["total_weight"] == 65_000


def test_codes_keep_their_last_zeros_and_weights_stay_numbers():
    plan = assert_holds_homes(csv("lon,lat,people,code", "{0},{1},{2}.00,1.{2}".format))
    assert (plan.demand["code"].tolist(), plan.demand["people"].tolist()) == (["1.10", "1.40", "1.15"], PEOPLE)


@pytest.mark.parametrize(
    "slip", [{"x_column": "lonn", "y_column": "lat"}, {"wkt_column": "lonn"}, {"demand_layer": "lonn"}]
)
def test_a_name_that_fits_no_file_is_refused(slip):
    with pytest.raises(geopmed.InputError, match="lonn"):
        plan_of(csv(), **slip)


def test_named_columns_may_be_for_one_of_the_files():
    plan = assert_holds_homes(csv("a,b,people"), x_column="a", y_column="b", candidates=csv(name="lots.csv"))
    assert "lots.csv has no column 'a', 'b'; its places were read from 'lon', 'lat'." in plan.summary["warnings"]


def test_a_multipoint_is_all_of_its_points():
    ends = layer([shapely.MultiPoint([(0, 0), (400, 0)]), shapely.Point(100, 0)], people=[10, 1])
    today = geopmed.site(network=lines(*grid(5)), demand=ends, weight="people", existing=points((0, 0)), p=0)
    assert today.demand[["weight", "cost"]].round().to_numpy().tolist() == [[10, 200], [1, 100]]
    assert len(geopmed.site(network=lines(*grid(5)), existing=ends, p=0).sites) == 3


def raster(name, empty, dtype="float32", driver="GTiff", bands=1):
    cells = np.array([[empty, empty, empty, 15], [10, empty, 40, empty]], dtype)
    corner = rasterio.Affine(100, 0, ORIGIN[0] - 50, 0, -100, ORIGIN[1] + 150)
    with rasterio.open(name, "w", driver, 4, 2, bands, UTM, corner, dtype) as out:
        out.write(np.stack([cells * 0] * (bands - 1) + [cells]))
    return name


def people_in(source, **options):
    plan = plan_of(source, weight=None, **options)
    assert sorted(zip(places(plan.demand), plan.demand["weight"], strict=True)) == list(zip(SPOTS, PEOPLE, strict=True))
    return plan


@pytest.mark.parametrize(
    ("empty", "dtype"),
    [(3.4e38, "float32"), (-3.4e38, "float32"), (-200, "float64"), (-9999, "int16"), (65535, "uint16")],
)
def test_an_undeclared_nodata_value_is_nobody(empty, dtype):
    assert "5 cell(s)" in people_in(raster("h.tif", empty, dtype)).summary["warnings"][0]


def test_rasters_zipped_of_other_formats_and_with_bands():
    people_in(zipped("h.zip", raster("h.tif", 0)))
    people_in(raster("h.bil", 0, driver="EHdr"))
    with pytest.raises(geopmed.InputError, match="2 bands.*--demand-layer"):
        people_in(raster("two.tif", 0, bands=2))
    people_in("two.tif", demand_layer="2")


def cells_in(name, value, driver="GTiff", dtype="float32", packing=None, **more):
    """Four cells of the town, each with this value."""
    corner = rasterio.Affine(100, 0, ORIGIN[0], 0, -100, ORIGIN[1] + 200)
    with rasterio.open(name, "w", driver, 2, 2, 1, UTM, corner, dtype, **more) as out:
        out.write(np.broadcast_to(value, (1, 2, 2)).astype(dtype))
        if packing:
            out.scales, out.offsets = packing[:1], packing[1:]
    return name


def total_of(source, layer=None):
    return plan_of(source, weight=None, demand_layer=layer).summary["total_weight"]


def test_one_of_several_rasters_in_a_file():
    assert total_of(cells_in("people.gpkg", 10, "GPKG", RASTER_TABLE="today"), "today") == 40
    cells_in("people.gpkg", 20, "GPKG", RASTER_TABLE="São 2030", APPEND_SUBDATASET="YES")
    assert total_of("people.gpkg", "sao 2030") == total_of("people.gpkg", "São 2030:1") == 80
    with pytest.raises(geopmed.InputError, match="several rasters: .*today.*--demand-layer"):
        total_of("people.gpkg")
    points((0, 0)).to_file("people.gpkg", layer="clinics")
    assert total_of("people.gpkg", "today") == 40 and total_of("people.gpkg") == 1
    rasterio.shutil.copy(raster("two.tif", 0, bands=2), "variables.nc", driver="netCDF")
    assert total_of("variables.nc", "Band2") == sum(PEOPLE)


@pytest.mark.parametrize(
    ("stored", "more", "right"),
    [
        ([[-999, -9999], [0, 1000]], {"packing": (0.01, 300), "nodata": -32768}, 1100.02),
        ([[-32767, 32767], [-32768, -1]], {"packing": (0.01, 400)}, 1199.99),
        ([[-9999, 100], [100, 100]], {"packing": (0.1, 0)}, 30),
        ([[255, 10], [10, -1]], {"nodata": -1}, 275),
    ],
)
def test_cells_that_only_look_like_nodata_are_kept(stored, more, right):
    assert total_of(cells_in("packed.tif", np.array(stored), dtype="int16", **more)) == pytest.approx(right)
