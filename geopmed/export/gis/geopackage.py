"""Writing layers, tables and their QGIS styles into a new GeoPackage."""

import json
import sqlite3
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import Future
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import pyarrow as pa
import pyogrio
import shapely

from geopmed.base.arrays import Objects
from geopmed.base.folders import scratch_folder
from geopmed.base.helper import writer
from geopmed.base.progress import checkpoint
from geopmed.base.threads import ignoring_warnings
from geopmed.base.version import FORMAT_VERSION
from geopmed.export.gis.qml import Style
from geopmed.readers.gdal import gdal_setting, writable_by_gdal

LEAST_ROWS, ROWS_A_BATCH = 4_000, 20_000
_PLAIN_KINDS = {shapely.GeometryType.POINT: "Point", shapely.GeometryType.LINESTRING: "LineString"}
MOST_ROWS_TO_INDEX = 500_000  # beyond this an index takes longer to build than the plan took to find
# The types of layers that may be empty.
_KINDS = {"flows": "LineString", "forest": "LineString", "alternatives": "Point", "sites": "Point"}
_KINDS |= {
    "catchments": "MultiPolygon",
    "attendance_zones": "MultiPolygon",
    "zones": "MultiPolygon",
    "benefit_zones": "MultiPolygon",
    "isochrones": "MultiPolygon",
    "isochrones_before": "MultiPolygon",
    "site_reach": "MultiPolygon",
    "streets": "LineString",
    "closed": "Point",
    "actions": "Point",
    "allocations": "LineString",
}
# SQLite would wait several times a layer. The whole file is flushed once, before it takes its place.
_without_waiting_for_the_disk = gdal_setting("OGR_SQLITE_SYNCHRONOUS", "OFF")


# --- A large layer of points or lines as Arrow batches, which GDAL writes with little memory.
def plain_kind(layer: pd.DataFrame) -> str | None:
    """The type of a large layer of flat points or lines, with only numbers and text beside them."""
    if not isinstance(layer, gpd.GeoDataFrame) or len(layer) <= LEAST_ROWS or layer.crs != "EPSG:4326":
        return None
    shapes, others = layer.geometry.to_numpy(), layer.dtypes.drop(layer.geometry.name)
    kinds = shapely.get_type_id(shapes)
    is_plain = all(each.kind in "bif" or isinstance(each, pd.StringDtype) for each in others)
    if is_plain and kinds.min() == kinds.max() and (shapely.get_coordinate_dimension(shapes) == 2).all():
        return _PLAIN_KINDS.get(kinds[0])
    return None


def in_batches(layer: gpd.GeoDataFrame) -> pa.RecordBatchReader:
    """For a layer that has a `plain_kind`."""
    table = pa.Table.from_pandas(pd.DataFrame(layer.drop(columns=layer.geometry.name)), preserve_index=False)
    schema, shapes = table.schema.append(pa.field("geometry", pa.binary())), layer.geometry.to_numpy()

    def batches() -> Iterator[pa.RecordBatch]:
        for first in range(0, len(table), ROWS_A_BATCH):
            drawn = _as_wkb(shapes[first : first + ROWS_A_BATCH])
            yield from table.slice(first, ROWS_A_BATCH).append_column("geometry", drawn).to_batches()

    return pa.RecordBatchReader.from_batches(schema, batches())


def _as_wkb(shapes: Objects) -> pa.Array:
    """Shapely's `to_wkb` makes a Python object of each shape, which takes as long as writing it."""
    xy, owner = shapely.get_coordinates(shapes, return_index=True)
    count, is_line = np.bincount(owner, minlength=len(shapes)), isinstance(shapes[0], shapely.LineString)
    if not count.all():
        return pa.array(shapely.to_wkb(shapes), pa.binary())
    heads = np.empty(len(shapes), [("order", "u1"), ("type", "<u4"), ("count", "<u4")])
    heads["order"], heads["type"], heads["count"] = 1, 1 + is_line, count
    head = heads.view(np.uint8).reshape(len(shapes), -1)[:, : 9 if is_line else 5]  # a point has no count
    start = np.append(0, np.cumsum(head.shape[1] + 16 * count)).astype(np.int32)
    content, is_xy = np.empty(start[-1], np.uint8), np.ones(start[-1], bool)
    in_head = start[:-1, None] + np.arange(head.shape[1])
    content[in_head], is_xy[in_head] = head, False
    content[is_xy] = xy.astype("<f8", copy=False).view(np.uint8).ravel()
    return pa.Array.from_buffers(pa.binary(), len(shapes), [None, pa.py_buffer(start), pa.py_buffer(content)])


def write_geopackage(path: Path, layers: Mapping[str, pd.DataFrame], styles: Mapping[str, list[Style]]) -> None:
    with writable_by_gdal(path) as path:
        for name, layer in layers.items():
            add_rows(path, name, layer)
        add_styles(path, {name: own for name, own in styles.items() if name in layers})


def add_styles(path: Path, styles: Mapping[str, list[Style]]) -> None:
    """Each layer opens in its first."""
    rows = [
        # QGIS matches on an empty schema, not a null one, and on the real name of the geometry column.
        {"f_table_catalog": "", "f_table_schema": "", "f_table_name": name, "f_geometry_column": "geom"}
        | {
            "styleName": style.name,
            "styleQML": style.qml,
            "styleSLD": "",
            "useAsDefault": not place,
            "description": "geopmed",
        }
        | {"owner": "", "ui": "", "update_time": pd.Timestamp.now("UTC").floor("s")}
        for name, own in styles.items()
        for place, style in enumerate(own)
    ]
    add_rows(path, "layer_styles", pd.DataFrame(rows), key="id")


def add_rows(path: Path, name: str, layer: pd.DataFrame, key: str = "fid") -> None:
    """Raises OSError if not every row is in the file afterwards."""
    checkpoint()
    options = _options(path, name, layer := _storable(layer), key)
    if kind := plain_kind(layer):
        _write(pyogrio.write_arrow, in_batches(layer), len(layer), path, options | _of_arrow(kind))
    else:
        _write(pyogrio.write_dataframe, layer, len(layer), path, options | {"use_arrow": True})


def add_layers(path: Path, layers: Iterable[tuple[str, pd.DataFrame]]) -> None:
    """`add_rows` for each in turn. GDAL holds Python's lock, so a helper writes the large ones as the next are made."""
    handed_over: list[tuple[str, pd.DataFrame, Future[bool]]] = []

    def catch_up() -> None:
        for name, layer in [(name, layer) for name, layer, job in handed_over if not job.result()]:
            add_rows(path, name, layer)
            # pyogrio replaces a file that it cannot open, as one may be that the helper left half written.
            if len(query(path, "SELECT 1 FROM gpkg_contents")) < 2:
                raise OSError(f"the layers before {name} were lost")
        handed_over.clear()

    with ExitStack() as cleaning:
        for name, layer in layers:
            if path.exists() and (job := _hand_over(path, name, layer, cleaning)):
                handed_over.append((name, layer, job))
            else:
                catch_up()
                add_rows(path, name, layer)
        catch_up()


def _hand_over(path: Path, name: str, layer: pd.DataFrame, cleaning: ExitStack) -> Future[bool] | None:
    """The layer goes through a temporary file, so that neither process holds a copy."""
    if (helper := writer()) is None or not (kind := plain_kind(layer := _storable(layer))):
        return None
    try:
        folder = cleaning.enter_context(scratch_folder())
        spool, batches = Path(folder, "layer.arrow"), in_batches(layer)
        with pa.OSFile(str(spool), "wb") as file, pa.ipc.new_stream(file, batches.schema) as stream:
            for batch in batches:
                stream.write_batch(batch)
    except OSError:  # the temporary folder may be full
        return None
    options = _options(path, name, layer, "fid") | _of_arrow(kind)
    job = helper.submit(f"{__name__}:{_write_spooled.__name__}", spool, len(layer), path, options)
    cleaning.callback(lambda: None if job.done() else helper.stop())  # after a failure, it must let go of both files
    return job


def _write_spooled(spool: Path, count: int, path: Path, options: dict[str, Any]) -> None:
    with pa.OSFile(str(spool)) as file:
        _write(pyogrio.write_arrow, pa.ipc.open_stream(file), count, path, options)
    spool.unlink()


def _options(path: Path, name: str, layer: pd.DataFrame, key: str) -> dict[str, Any]:
    options: dict[str, Any] = {"layer": name, "driver": "GPKG", "layer_options": {"FID": key}}
    if not path.exists():
        options["dataset_options"] = {"VERSION": "1.2"}  # older QGIS warns about newer versions
        options["dataset_metadata"] = {"format_version": str(FORMAT_VERSION)}
    if isinstance(layer, gpd.GeoDataFrame):
        options["geometry_type"] = _KINDS.get(name)
        options["layer_options"]["SPATIAL_INDEX"] = "YES" if len(layer) <= MOST_ROWS_TO_INDEX else "NO"
    return options


def _of_arrow(kind: str) -> dict[str, str]:
    return {"geometry_type": kind, "geometry_name": "geometry", "crs": "EPSG:4326"}


def _write(write: Callable[..., None], rows: Any, expected: int, path: Path, options: dict[str, Any]) -> None:
    name = options["layer"]
    try:
        with ignoring_warnings(), _without_waiting_for_the_disk():
            write(rows, path, **options)
        # GDAL does not report every failure at closing, such as a disk that filled just then.
        with closing(sqlite3.connect(path)) as database:
            (count,) = database.execute(f"SELECT count(*) FROM {quoted(name)}").fetchone()
    except (RuntimeError, sqlite3.Error) as error:
        raise OSError(f"layer {name} could not be written; is the disk full? ({str(error)[-120:]})") from None
    if count != expected:
        raise OSError(f"only {count} of the {expected} rows of layer {name} were written; is the disk full?")


def query(path: Path, statement: str, seconds: float = 5) -> list[Any]:
    """The rows of a statement, from the file opened read-only. It waits so many seconds for a lock."""
    with closing(sqlite3.connect(f"{path.absolute().as_uri()}?mode=ro", uri=True, timeout=seconds)) as database:
        return database.execute(statement).fetchall()


def quoted(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'


def summary_table(summary: dict[str, Any]) -> pd.DataFrame:
    """The summary as a table of one row. Nested parts are JSON."""
    cells = {
        key: json.dumps(value, ensure_ascii=False) if isinstance(value, dict | list) else value
        for key, value in summary.items()
    }
    return pd.DataFrame([cells])


def _storable(layer: pd.DataFrame) -> pd.DataFrame:
    """Columns that a GeoPackage has no type for are kept as text."""
    layer = layer.copy(deep=False)
    for name in layer.columns.drop("geometry", errors="ignore"):
        column = layer[name]
        if isinstance(column.dtype, pd.CategoricalDtype):
            column = column.astype(object).infer_objects()
        is_plain = column.dtype.kind in "bifM" or isinstance(column.dtype, pd.StringDtype)
        if column.dtype.kind == "u" and not (column > 2**63 - 1).any():
            column = column.astype("Int64")
        elif isinstance(column.dtype, pd.DatetimeTZDtype):
            column = column.dt.tz_convert("UTC")  # the only zone that the format has
        elif column.dtype == "float16":
            column = column.astype("float32")
        elif not is_plain and pd.api.types.infer_dtype(column) not in ("date", "bytes", "boolean"):
            column = column.astype(object).map(str, na_action="ignore").astype("string")
        layer[name] = column
    return layer
