"""Writing layers, tables and their QGIS styles into a new GeoPackage."""

import json
import sqlite3
from collections.abc import Iterator, Mapping
from contextlib import closing
from pathlib import Path
from typing import Any

import geopandas as gpd
import pandas as pd
import pyarrow as pa
import pyogrio
import shapely

from geopmed.base.formats import FORMAT_VERSION
from geopmed.base.process import ignoring_warnings
from geopmed.reading.gdal_paths import writable_by_gdal
from geopmed.reading.gdal_settings import gdal_setting

MOST_ROWS_TO_INDEX = 500_000  # beyond this an index takes longer to build than the plan took to find
ROWS_A_BATCH = 4_000
# The types of layers that may be empty.
_KINDS = {"flows": "LineString", "forest": "LineString", "alternatives": "Point", "sites": "Point"}
_KINDS |= {
    "catchments": "MultiPolygon",
    "zones": "MultiPolygon",
    "benefit_zones": "MultiPolygon",
    "streets": "LineString",
    "closed": "Point",
}
# SQLite would wait several times a layer. The whole file is flushed once, before it takes its place.
_without_waiting_for_the_disk = gdal_setting("OGR_SQLITE_SYNCHRONOUS", "OFF")


def write_geopackage(path: Path, layers: Mapping[str, pd.DataFrame], styles: Mapping[str, str]) -> None:
    with writable_by_gdal(path) as path:
        for name, layer in layers.items():
            add_rows(path, name, layer)
        add_styles(path, {name: qml for name, qml in styles.items() if name in layers})


def add_styles(path: Path, styles: Mapping[str, str]) -> None:
    rows = [
        # QGIS matches on an empty schema, not a null one, and on the real name of the geometry column.
        {"f_table_catalog": "", "f_table_schema": "", "f_table_name": name, "f_geometry_column": "geom"}
        | {"styleName": name, "styleQML": qml, "styleSLD": "", "useAsDefault": True, "description": "geopmed"}
        | {"owner": "", "ui": "", "update_time": pd.Timestamp.now("UTC").floor("s")}
        for name, qml in styles.items()
    ]
    add_rows(path, "layer_styles", pd.DataFrame(rows), key="id")


def add_rows(path: Path, name: str, layer: pd.DataFrame, key: str = "fid") -> None:
    """Raises OSError if not every row is in the file afterwards."""
    options: dict[str, Any] = {
        "layer_options": {"FID": key},
    }
    if not path.exists():
        options["dataset_options"] = {"VERSION": "1.2"}  # older QGIS warns about newer versions
        options["dataset_metadata"] = {"format_version": str(FORMAT_VERSION)}
    if isinstance(layer, gpd.GeoDataFrame):
        options["geometry_type"] = _KINDS.get(name)
        options["layer_options"]["SPATIAL_INDEX"] = "YES" if len(layer) <= MOST_ROWS_TO_INDEX else "NO"
    try:
        with ignoring_warnings(), _without_waiting_for_the_disk():
            options |= {"layer": name, "driver": "GPKG"}
            if kind := _plain_kind(layer := _storable(layer)):
                options |= {"geometry_type": kind, "geometry_name": "geometry", "crs": layer.crs.to_string()}
                pyogrio.write_arrow(_in_batches(layer), path, **options)
            else:
                pyogrio.write_dataframe(layer, path, use_arrow=True, **options)
        # GDAL does not report every failure at closing, such as a disk that filled just then.
        with closing(sqlite3.connect(path)) as database:
            (count,) = database.execute(f"SELECT count(*) FROM {quoted(name)}").fetchone()
    except (RuntimeError, sqlite3.Error) as error:
        raise OSError(f"layer {name} could not be written; is the disk full? ({str(error)[-120:]})") from None
    if count != len(layer):
        raise OSError(f"only {count} of the {len(layer)} rows of layer {name} were written; is the disk full?")


def _plain_kind(layer: pd.DataFrame) -> str | None:
    """The type of a large layer of flat points or lines, with only numbers and text beside them."""
    if not isinstance(layer, gpd.GeoDataFrame) or len(layer) <= ROWS_A_BATCH or layer.crs != "EPSG:4326":
        return None
    shapes, others = layer.geometry.to_numpy(), layer.dtypes.drop(layer.geometry.name)
    kinds = shapely.get_type_id(shapes)
    is_plain = all(each.kind in "bif" or isinstance(each, pd.StringDtype) for each in others)
    if is_plain and kinds.min() == kinds.max() and not shapely.has_z(shapes).any():
        return {0: "Point", 1: "LineString"}.get(int(kinds[0]))
    return None


def _in_batches(layer: gpd.GeoDataFrame) -> pa.RecordBatchReader:
    """Batches need little memory, and other threads get a turn between them."""
    table = pa.Table.from_pandas(pd.DataFrame(layer.drop(columns=layer.geometry.name)), preserve_index=False)
    schema, shapes = table.schema.append(pa.field("geometry", pa.binary())), layer.geometry.to_numpy()

    def batches() -> Iterator[pa.RecordBatch]:
        for first in range(0, len(table), ROWS_A_BATCH):
            drawn = pa.array(shapely.to_wkb(shapes[first : first + ROWS_A_BATCH]), pa.binary())
            yield from table.slice(first, ROWS_A_BATCH).append_column("geometry", drawn).to_batches()

    return pa.RecordBatchReader.from_batches(schema, batches())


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
