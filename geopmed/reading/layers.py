"""Any vector file, table or frame as a GeoDataFrame with a CRS, indexed by row number."""

import json
import re
import warnings
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import pyarrow as pa
import pyogrio
import pyproj
import shapely

from geopmed.base import limits
from geopmed.base.arrays import Floats, Mask, Objects
from geopmed.base.progress import warn
from geopmed.errors import InputError, some
from geopmed.reading import tables
from geopmed.reading.coordinates import geometry_columns, table_geometry
from geopmed.reading.files import local_file, unzipped
from geopmed.reading.numbers import amounts, typed
from geopmed.reading.options import Reading
from geopmed.reading.text import decode, distinct, pick, plain, xml_as_utf8

_VECTOR_SUFFIXES = (".shp", ".gpkg", ".geojson", ".json", ".kml", ".fgb", ".gml", ".parquet", ".geoparquet")
_KML_FURNITURE = "timestamp begin end altitudeMode tessellate extrude visibility drawOrder icon".split()  # noqa: SIM905
_SUITABLE = {"network": "LineString", "boundary": "Polygon"}


@dataclass(frozen=True)
class Layer:
    frame: gpd.GeoDataFrame
    where: str  # how messages name it
    from_text: bool = False  # its columns are still as typed
    decimal_hint: str | None = None
    own_weight: str | None = None  # the column that weighs its rows unless the user names another

    def column(self, wanted: str) -> pd.Series:
        name = pick(wanted, self.frame.columns.drop("geometry"), "column", self.where)
        if name in self.frame.attrs.get("repeated_names", []):
            raise InputError(f"{self.where} has more than one column {name!r}. Rename one.")
        return self.frame[name]

    def amounts(self, wanted: str, decimal: str | None, *, infinite: bool = False) -> Floats:
        return amounts(self.column(wanted), self.where, decimal, self.decimal_hint, infinite=infinite)

    def only(self, rows: Mask) -> "Layer":
        return replace(self, frame=self.frame[rows])

    def attributes(self) -> pd.DataFrame:
        table = pd.DataFrame(self.frame.drop(columns="geometry"))
        if self.from_text:
            table = pd.DataFrame({name: typed(table[name], self.decimal_hint) for name in table}, table.index)
        return table.reset_index(drop=True)


def read_layer(source: Any, what: str, layer: str | None, reading: Reading) -> Layer:
    """`what` is the option that named the source: network, boundary, demand, candidates or existing."""
    if isinstance(source, Layer):
        return source
    if isinstance(source, shapely.Geometry):
        source = gpd.GeoSeries([source], crs=reading.crs and parse_crs(reading.crs) or 4326)
    if isinstance(source, gpd.GeoSeries):
        source = gpd.GeoDataFrame(geometry=source)
    if isinstance(source, pd.DataFrame):
        # An index with a name holds ids, which must not be lost.
        ids = [name for name in source.index.names if name is not None and name not in source.columns]
        frame, where = source.reset_index(ids) if ids else source, f"The {what} frame"
        frame = frame.set_axis(pd.RangeIndex(1, len(frame) + 1))
    else:
        path = local_file(source, what)
        frame, where = _read_file(path, what, layer, reading), path.name
    if not len(frame):
        raise InputError(f"{where} has no rows.")
    limits.check_rows(len(frame), where)
    if frame.columns.has_duplicates:
        frame = frame.set_axis(distinct(frame.columns), axis=1)

    attrs, hint = dict(frame.attrs), "."
    is_layer = isinstance(frame, gpd.GeoDataFrame) and frame.active_geometry_name in frame.columns
    if is_layer:
        geometry, crs = frame.geometry.to_numpy(), frame.crs
        frame = pd.DataFrame(frame.drop(columns=frame.active_geometry_name))
        if (
            crs is not None
            and not (crs.is_geographic or crs.is_projected)
            or "undefined" in str(crs and crs.name).lower()
        ):
            crs = None
    else:
        frame = _without_footer(frame, where, reading)
        geometry, says_degrees, mark = table_geometry(frame, where, reading)
        hint, crs = mark or hint, None
        given = reading.crs and parse_crs(reading.crs)
        if _in_degree_range(geometry) and (not given or says_degrees and not given.is_geographic):
            crs = pyproj.CRS(4326)
    geometry = np.where(shapely.is_empty(geometry), None, geometry)
    if shapely.is_missing(geometry).all():
        raise InputError(f"{where} has no row with coordinates.")
    if shapely.has_z(geometry).any():
        geometry = shapely.force_2d(geometry)
    crs = _checked_crs(crs, geometry, frame.index, where, reading)
    frame = frame.rename(columns={"geometry": "input_geometry"})
    result = gpd.GeoDataFrame(frame, geometry=gpd.array.GeometryArray(geometry, crs))
    result.attrs = attrs
    return Layer(result, where, not is_layer and not isinstance(source, pd.DataFrame), hint)


def parse_crs(value: Any) -> pyproj.CRS:
    try:
        crs = pyproj.CRS.from_user_input(value)
    except pyproj.exceptions.CRSError:
        crs = None
    if crs is None or not (crs.is_geographic or crs.is_projected):
        raise InputError(f"{value!r} is not a CRS that can be placed on a map. Write it like EPSG:31985.")
    return crs


def _beyond_degrees(geometry: Objects) -> Mask:
    return (np.abs(shapely.bounds(geometry)) > 360).any(axis=1)


def _in_degree_range(geometry: Objects) -> bool:
    """True of most rows: national files hold a few slips, such as a lost decimal mark."""
    sample = geometry[~shapely.is_missing(geometry)]
    sample = sample[:: len(sample) // 5000 + 1]
    return bool(2 * _beyond_degrees(sample).sum() <= len(sample))


def _checked_crs(crs: Any, geometry: Objects, rows: pd.Index, where: str, reading: Reading) -> pyproj.CRS:
    given = reading.crs and parse_crs(reading.crs)
    crs = crs or given or None
    if (crs is None or crs.is_geographic) and not _in_degree_range(geometry):
        if given and not given.is_geographic:
            return given  # GeoJSON claims degrees whatever it holds
        wrong = np.flatnonzero(_beyond_degrees(geometry))
        x, y = shapely.get_coordinates(geometry[wrong[0]])[0]
        raise InputError(
            f"{where} has coordinates that look projected, not degrees, such as ({x:.0f}, {y:.0f}), in rows "
            f"{some(rows[wrong])}. Give their CRS with --crs, such as EPSG:31985."
        )
    if crs is None:
        raise InputError(f"{where} carries no CRS. Give it with --crs, such as EPSG:4326 for longitude and latitude.")
    return crs


def _without_footer(table: pd.DataFrame, where: str, reading: Reading) -> pd.DataFrame:
    """Drop a closing total or note, which would count as a point with no place."""
    places = sum(geometry_columns(table.columns, reading), [])
    end = len(table)
    while end > 1 and places:
        cells = table.iloc[end - 1].dropna().astype(str)
        has_place = cells.reindex(places).dropna().str.contains(r"\d").sum() == len(places)
        is_total = any(map(tables.is_total, cells))
        is_note = len(cells) == 1 and table.columns[0] in cells.index and " " in cells.iloc[0] and len(places) > 1
        if not (is_total and (not has_place or "total" in plain(cells.iloc[0])[:5]) or is_note):
            break
        end -= 1
    if end < len(table):
        warn(f"{where}: closing row(s) {some(table.index[end:])} hold a total or a note, and were left out.")
    return table.iloc[:end]


def _read_file(path: Path, what: str, layer: str | None, reading: Reading) -> pd.DataFrame:
    suffix = path.suffix.lower()
    if suffix in (".zip", ".kmz"):
        return _read_archive(path, what, layer, reading)
    if suffix in tables.TEXT_SUFFIXES + tables.EXCEL_SUFFIXES:
        return tables.read_table(path, layer, reading.encoding, lambda cells: bool(geometry_columns(cells, reading)))
    if suffix in (".xls", ".ods"):
        raise InputError(f"{path.name} is a kind of spreadsheet that is not read. Save it as xlsx or CSV.")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # GDAL's notes on metadata, which is not used
            frame = _read_parquet(path) if "parquet" in suffix else _read_with_gdal(path, what, layer, reading)
    except InputError:
        raise
    except (RuntimeError, ValueError, OSError, pa.ArrowException, shapely.errors.ShapelyError) as error:
        reason = re.split(r";| It might help", str(error).replace(f"'{path}'", "it"))[0].strip(" .")
        raise InputError(f"{path.name} cannot be read: {reason}.") from None
    return frame.set_axis(pd.RangeIndex(1, len(frame) + 1))


def _read_archive(path: Path, what: str, layer: str | None, reading: Reading) -> pd.DataFrame:
    with unzipped(path) as files:
        for suffixes in _VECTOR_SUFFIXES, (".csv", ".xlsx", ".tsv", ".txt"):
            if members := {file.stem: file for file in files if file.suffix.lower() in suffixes}:
                break
        else:
            raise InputError(f"{path.name} holds no layer or table, only: {some(file.name for file in files)}.")
        if len(members) == 1 and sum(file.suffix.lower() in suffixes for file in files) == 1:
            return _read_file(next(iter(members.values())), what, layer, reading)
        if layer is None or len(members) == 1:
            names = some((file.name for file in files if file.suffix.lower() in suffixes), 30)
            raise InputError(f"{path.name} holds several layers: {names}. Choose with --{what}-layer, or unpack it.")
        return _read_file(members[pick(layer, members, "layer", path.name)], what, None, reading)


def _read_parquet(path: Path) -> pd.DataFrame:
    import pyarrow.parquet

    metadata = pyarrow.parquet.read_metadata(path)
    limits.check_rows(metadata.num_rows, path.name)
    frame = gpd.read_parquet(path) if b"geo" in (metadata.metadata or {}) else pd.read_parquet(path)
    return frame.reset_index(drop=frame.index.names == [None])


def _read_with_gdal(path: Path, what: str, layer: str | None, reading: Reading) -> pd.DataFrame:
    suffix = path.suffix.lower()
    head = b"" if path.is_dir() else _head(path)
    if re.search(rb"<OGRVRTDataSource|gdal_streamed_alg|<OGRWFSDataSource|WFS_Capabilities", head):
        raise InputError(f"{path.name} only points to other data, which is not followed. Export the layer itself.")
    content: Any = path
    if suffix in (".geojson", ".json"):
        content = decode(path.read_bytes(), path.name, reading.encoding).lstrip().encode()
    elif suffix == ".kml":
        content = xml_as_utf8(path.read_bytes(), path.name)
    elif "!" in str(path) and not path.is_dir() and suffix != ".shp":
        content = path.read_bytes()  # pyogrio takes "!" for a path inside an archive
    layers = pyogrio.list_layers(content)
    listed = {name: kind for name, kind in layers if name != "layer_styles"}
    # By number, since a layer with no name of its own gets a new one each time that it is opened.
    number = {name: place for place, (name, _) in enumerate(layers)}
    names = [name for name, kind in listed.items() if kind] or list(listed)
    if layer is not None:
        names = [pick(layer, listed, "layer", path.name)]
    elif len(names) > 1 and what in _SUITABLE:
        names = [name for name in names if _SUITABLE[what] in (listed[name] or "")] or names
    if not names:
        raise InputError(f"{path.name} holds no layer.")
    if suffix == ".kml":  # its layers are only folders
        frame = pd.concat([pyogrio.read_dataframe(content, layer=number[name]) for name in names])
        return frame.drop(columns=_KML_FURNITURE, errors="ignore").dropna(how="all", axis=1)
    if len(names) > 1:
        raise InputError(f"{path.name} has several layers: {some(names, 30)}. Choose one with --{what}-layer.")

    info = pyogrio.read_info(content, layer=number[names[0]])
    limits.check_rows(info["features"], path.name)
    frame = _read_features(
        content, number[names[0]], _dbf_encodings(path, reading.encoding) if suffix == ".shp" else [None]
    )
    if suffix in (".geojson", ".json") and len(re.findall(rb'"geometry"\s*:', content)) > len(frame):
        written = json.loads(content).get("features", [])
        if len(written) > len(frame):  # GDAL passes over them without a word
            faulty = (
                row
                for row, each in enumerate(written, 1)
                if not isinstance(each, dict) or each.get("type") != "Feature"
            )
            raise InputError(f'{path.name}: feature(s) {some(faulty)} lack "type": "Feature", spelt exactly so.')
    # A GeoPackage hides its key column, which may be the user's own id.
    key = info["fid_column"]
    only_counts_rows = key in ("fid", "geopmed_key") and frame.index.equals(pd.RangeIndex(1, len(frame) + 1))
    if key and key not in frame.columns and not only_counts_rows:
        frame.insert(0, key, frame.index)
    return frame


def _head(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(4096)


def _dbf_encodings(path: Path, given: str | None) -> list[str | None]:
    declared = any(path.with_suffix(suffix).exists() for suffix in (".cpg", ".CPG"))
    return [None, given or "cp1252"] if declared else ["utf-8", given]


def _read_features(content: Any, layer: int, encodings: list[str | None]) -> pd.DataFrame:
    try:
        return pyogrio.read_dataframe(content, layer=layer, encoding=encodings[0], fid_as_index=True, on_invalid="fix")
    except UnicodeDecodeError:
        if len(encodings) == 1:
            raise
        return _read_features(content, layer, encodings[1:])
