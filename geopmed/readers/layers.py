"""Any vector file, table or frame as a GeoDataFrame with a CRS, indexed by row number."""

from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal, NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd
import pyproj
import shapely

from geopmed.base import limits
from geopmed.base.arrays import Floats, Indices, Mask, Objects
from geopmed.base.declarations import flag, listed
from geopmed.base.progress import MINOR, recording, warn
from geopmed.errors import InputError, some
from geopmed.readers import tables, vectors
from geopmed.readers.archives import dataset_in
from geopmed.readers.cells.numbers import LIKELY_POINT, amounts, typed, without_withheld
from geopmed.readers.cells.text import distinct, pick, plain
from geopmed.readers.coordinates import (
    geometry_columns,
    table_geometry,
    unused_options,
    within_180,
    without_placeholders,
)
from geopmed.readers.files import check_is_no_stand_in, head_of, local_file
from geopmed.readers.options import Reading
from geopmed.readers.raster_files import holds_raster, is_raster


class IsRaster(InputError):
    """The file can be read only for an area: see `rasters.raster_layer`."""


# Why rows were left out. `export/text/notes.py` has the words for each.
Reason = Literal[
    "filtered",
    "unplaced",
    "outside",
    "far",
    "on-barrier",
    "cut-off",
    "zone",
    "not-in-matrix",
    "disused",
    "twice",
    "unmatched",
    "no-polygon",
    "unnamed",
    "counted-twice",
    "part",
]


class JoinedTable(NamedTuple):
    where: str
    n_rows: int
    matched: pd.Index  # the numbers of the layer's rows that found one of its rows


class Lattice(NamedTuple):
    crs: Any
    affine: Floats  # [2, 3]: from a column, a row and 1 to x and y

    def corners(self, xy: Floats) -> Floats:
        """[point, corner, x or y] of the cell that holds each point."""
        steps, origin = self.affine[:, :2], self.affine[:, 2]
        cell = np.floor((xy - origin) @ np.linalg.inv(steps).T)
        return (cell[:, None] + [[0, 0], [1, 0], [1, 1], [0, 1]]) @ steps.T + origin


@dataclass(frozen=True, eq=False)
class Layer:
    frame: gpd.GeoDataFrame
    where: str  # how messages name it
    as_typed: frozenset[Any] = frozenset()  # the columns that are still text from a file
    decimal_hint: str | None = None
    own_weight: str | None = None  # the column that weighs its rows unless the user names another
    unused: tuple[str, ...] = ()  # the options for coordinates that name no column of it
    _numeric: set[Any] = field(default_factory=set)  # the columns that were read as numbers, and so are no codes
    credit: str | None = None
    footprints: pd.Series | None = None  # by row number: the ground that each point stands for, where that is wide
    rows_in_file: pd.Index | None = None  # the numbers of all rows, where a filter has kept only some
    filtered_by: Any = None  # the column of that filter
    left_out: Counter[Reason] = field(default_factory=Counter)  # rows that were read, and are no longer in the frame
    joined: JoinedTable | None = None
    is_generated: bool = False  # geopmed made its rows, and read none
    is_grid: bool = False  # its rows are a raster's cells, of which only those that were needed were read
    is_merged: bool = False  # each row stands for several cells of a grid
    grid: Lattice | None = None  # of which each row is a cell

    def column(self, wanted: str) -> pd.Series:
        name = pick(wanted, self.frame.columns.drop("geometry"), "column", self.where)
        if name in self.frame.attrs.get("repeated_names", []):
            raise InputError(f"{self.where} has more than one column {name!r}. Rename one.")
        return self.frame[name]

    def amounts(self, wanted: str, decimal: str | None, *, infinite: bool = False) -> Floats:
        return amounts(self.column(wanted), self.where, decimal, self.decimal_hint, infinite=infinite)

    def mark_as_amount(self, wanted: str) -> None:
        """For every plan of the study. The amounts of one question are given to `attributes` instead."""
        self._numeric.add(self.column(wanted).name)

    def counts(self, wanted: str, decimal: str | None) -> Floats:
        """As `amounts`, for a column that may come from a census."""
        self.mark_as_amount(wanted)
        return amounts(without_withheld(self.column(wanted), self.where), self.where, decimal, self.decimal_hint)

    def shares(self, wanted: str, decimal: str | None) -> Floats:
        """As `amounts`, where a cell may be a percentage such as 30%."""
        column = self.column(wanted)
        text = column.astype("string").str.strip()
        if not (is_percent := text.str.endswith("%").to_numpy(bool, na_value=False)).any():
            self.mark_as_amount(wanted)
            return self.amounts(wanted, decimal)
        return amounts(text.str.rstrip("% "), self.where, decimal, self.decimal_hint) / np.where(is_percent, 100, 1)

    def single_points(self) -> tuple["Layer", Indices]:
        """The layer with a row for each point of a multipoint; and the place here of each row's original."""
        shapes = self.frame.geometry.to_numpy()
        count = np.where(shapely.get_type_id(shapes) == 4, shapely.get_num_geometries(shapes), 1)
        origin = np.repeat(np.arange(len(shapes)), count)
        if len(origin) == len(shapes):
            return self, origin
        single = shapes[origin]
        single[count[origin] > 1] = shapely.get_parts(shapes[count > 1])
        frame = self.frame.iloc[origin].set_geometry(gpd.array.GeometryArray(single, self.frame.crs))
        return replace(self, frame=frame), origin

    @property
    def n_rows(self) -> int:
        """The points of a multipoint count as the one row that they came from."""
        return len(self.frame.index.unique())

    def only(self, rows: Mask, reason: Reason) -> "Layer":
        """The others are counted as left out, for this reason."""
        if rows.all():
            return self
        kept = replace(self, frame=self.frame[rows])
        return replace(kept, left_out=self.left_out + Counter({reason: self.n_rows - kept.n_rows}))

    def attributes(self, amount_columns: Collection[str] = ()) -> pd.DataFrame:
        numeric = self._numeric | {self.column(wanted).name for wanted in amount_columns}
        table = pd.DataFrame(self.frame.drop(columns="geometry"))
        for name in table.select_dtypes("geometry"):  # a layer has one geometry; further ones come through as text
            shapes = gpd.GeoSeries(table[name])
            table[name] = (shapes.to_crs(4326) if shapes.crs else shapes).to_wkt().astype("string")
        if self.as_typed:
            columns = {name: table[name].array for name in table}
            for name in self.as_typed & columns.keys():
                columns[name] = typed(table[name], self.decimal_hint, is_amount=name in numeric).array
            table = pd.DataFrame(columns, table.index)
        return table.reset_index(drop=True)


def read_layer(source: Any, what: str, layer: str | None, reading: Reading) -> Layer:
    """`what` is the option that named the source, such as demand."""
    if isinstance(source, Layer):
        return source
    check_is_no_stand_in(source, what)
    if isinstance(source, shapely.Geometry):
        source = gpd.GeoSeries([source], crs=reading.crs and parse_crs(reading.crs) or 4326)
    if isinstance(source, gpd.GeoSeries):
        source = gpd.GeoDataFrame(geometry=source)
    if isinstance(source, pd.DataFrame):
        if layer is not None:
            warn(f"The {what} is a frame, which has no layer {layer!r}; it was read whole.")
        # An index with a name holds ids, which must not be lost.
        ids = [name for name in source.index.names if name is not None and name not in source.columns]
        frame, where = source.reset_index(ids) if ids else source, f"The {what} frame"
        frame = frame.set_axis(pd.RangeIndex(1, len(frame) + 1))
    else:
        path = local_file(source, what, folder_too=True)
        frame, where = _read_file(path, what, layer, reading), path.name
    if not len(frame):
        raise InputError(f"{where} has no rows.")
    limits.check_rows(len(frame), where)
    if frame.columns.has_duplicates:
        frame = frame.set_axis(distinct(frame.columns), axis=1)

    attrs, hint = dict(frame.attrs), LIKELY_POINT
    numeric: list[Any] = []
    unused = unused_options(frame.columns, reading)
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
        if reading.x_column is not None and "x_column" not in unused:
            warn(f"{where} has shapes of its own, which were used in place of --x-column and --y-column.")
    else:
        frame = _without_footer(frame, where, reading)
        geometry, numeric, says_degrees, mark, epsg = table_geometry(frame, where, reading)
        hint, crs = mark or hint, epsg and parse_crs(epsg) or getattr(frame[numeric[0]].array, "crs", None)
        given = reading.crs and parse_crs(reading.crs)
        if not crs and _in_degree_range(geometry) and (not given or says_degrees and not given.is_geographic):
            crs = pyproj.CRS(4326)
        if unused:
            names = some(repr(getattr(reading, key)) for key in unused)
            warn(f"{where} has no column {names}; its places were read from {some(map(repr, numeric))}.")
        if any(isinstance(cell, bytes) for cell in frame[numeric[0]].dropna().head(1)):
            frame = frame.drop(columns=numeric)
    geometry = np.where(shapely.is_empty(geometry), np.array(None), geometry)
    if shapely.is_missing(geometry).all():
        raise InputError(f"{where} has no row with coordinates.")
    if what != "network" and shapely.has_z(geometry).any():  # the heights of streets tell overpasses from junctions
        geometry = shapely.force_2d(geometry)
    crs = _checked_crs(crs, geometry, frame.index, where, reading)
    geometry = within_180(without_placeholders(geometry, crs, frame.index, where), crs)
    frame = frame.rename(columns={"geometry": "input_geometry"})
    result = gpd.GeoDataFrame(frame, geometry=gpd.array.GeometryArray(geometry, crs))
    result.attrs = attrs
    return Layer(
        result,
        where,
        frozenset(() if is_layer or isinstance(source, pd.DataFrame) else frame),
        hint,
        None,
        tuple(unused),
        set(numeric),
    )


def check_columns_were_found(layers: Iterable[Layer], reading: Reading, found_elsewhere: Collection[str]) -> None:
    """An option for coordinates holds for every table of a run. If it fits none, it is a slip."""
    layers = list(layers)
    for key in ("x_column", "y_column", "wkt_column") if layers else ():
        if all(key in layer.unused for layer in layers) and key not in found_elsewhere:
            listed = columns_of(layers)
            raise InputError(f"{flag(key)} names {getattr(reading, key)!r}, which no file has. {listed}.")


def columns_of(layers: Iterable[Layer]) -> str:
    """For a message on a column that none of them has."""
    return "; ".join(f"{layer.where} has {some(layer.frame.columns.drop('geometry'), 30)}" for layer in layers)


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
        cells = table.iloc[end - 1].dropna().map(str).astype(str)
        has_place = cells.reindex(places).dropna().str.contains(r"\d").sum() == len(places)
        is_total = any(map(tables.is_total, cells))
        is_note = len(places) > 1 and list(cells.index) == [table.columns[0]] and tables.is_note(table.iloc[:end, 0])
        if not (is_total and (not has_place or "total" in plain(cells.iloc[0])[:5]) or is_note):
            break
        end -= 1
    if end < len(table):
        warn(f"{where}: closing row(s) {some(table.index[end:])} hold a total or a note, and were left out.", MINOR)
    return table.iloc[:end]


def _read_file(path: Path, what: str, layer: str | None, reading: Reading) -> pd.DataFrame:
    def is_header(cells: list[str]) -> bool:
        return bool(geometry_columns(cells, reading))

    def suits(file: Path) -> bool:
        try:
            if not _is_table(file):
                return vectors.suits(file, what)
            with recording():
                return is_header(list(tables.read_table(file, None, reading.encoding, is_header)))
        except InputError:
            return False

    with dataset_in(path, f"--{what}-layer", layer, suits) as (file, layer):
        if _is_table(file):
            return tables.read_table(file, layer, reading.encoding, is_header)
        try:
            return vectors.read_vector(file, what, layer, reading.encoding)
        except InputError as error:
            is_unknown = isinstance(error, vectors.UnknownFormat)
            if is_raster(file) if is_unknown else layer and holds_raster(file, layer):
                raise IsRaster(f"{path.name} is a raster, which cannot serve as the {what}.") from None
            if (
                is_unknown
                and file.is_file()
                and file.suffix.lower() not in vectors.SUFFIXES
                and b"\0" not in head_of(file)
            ):
                return tables.read_table(file, layer, reading.encoding, is_header)
            raise


def _is_table(path: Path) -> bool:
    if path.suffix.lower() == ".tab":  # MapInfo's, or text with tabs
        return not head_of(path).lstrip().lower().startswith(b"!table")
    return path.suffix.lower() in tables.TABLE_SUFFIXES or head_of(path, 2) == b"PK"


@dataclass(frozen=True, eq=False)
class StackedLayer(Layer):
    """Its rows are labelled like "2 of b.csv". Each file keeps its own marks for numbers."""

    parts: tuple[Layer, ...] = ()

    def amounts(self, wanted: str, decimal: str | None, *, infinite: bool = False) -> Floats:
        values = (pd.Series(part.amounts(wanted, decimal, infinite=infinite), part.frame.index) for part in self.parts)
        return pd.concat(values).loc[self.frame.index].to_numpy()

    def mark_as_amount(self, wanted: str) -> None:
        for part in self.parts:
            part.mark_as_amount(wanted)

    def attributes(self, amount_columns: Collection[str] = ()) -> pd.DataFrame:
        tables = [part.attributes(amount_columns).set_axis(part.frame.index).convert_dtypes() for part in self.parts]
        table = pd.concat(tables).loc[self.frame.index].reset_index(drop=True)
        return table.astype(dict.fromkeys(table.columns[table.dtypes.map(str) == "object"], "string"))


def distinct_sources(given: Any) -> list[Any]:
    """A file that is named twice counts once."""
    return list({id(each) if isinstance(each, pd.DataFrame) else str(each): each for each in listed(given)}.values())


def read_several(given: Any, what: str, reading: Reading) -> Layer:
    return stacked([read_layer(source, what, None, reading) for source in distinct_sources(given)])


def stacked(layers: Sequence[Layer]) -> Layer:
    """Columns whose names differ only in case or accents are one."""
    if len(layers) == 1:
        return layers[0]
    names, parts = distinct(layer.where for layer in layers), []
    spellings: dict[str, Any] = {}
    crs = layers[0].frame.crs if all(layer.frame.crs == layers[0].frame.crs for layer in layers) else 4326
    for name, layer in zip(names, layers, strict=True):
        spelt = {own: spellings.get(plain(own), own) for own in layer.frame}
        spelt = {own: other for own, other in spelt.items() if other not in layer.frame}
        spellings = {plain(own): own for own in layer.frame} | spellings
        frame = layer.frame.rename(columns=spelt, index=lambda row, name=name: f"{row} of {name}")
        parts.append(replace(layer, frame=frame, as_typed=frozenset(spelt.get(own, own) for own in layer.as_typed)))
    return StackedLayer(
        gpd.GeoDataFrame(pd.concat([part.frame.to_crs(crs) for part in parts])),
        " + ".join(names),
        unused=tuple(set.intersection(*({*layer.unused} for layer in layers))),
        credit=next((layer.credit for layer in layers if layer.credit), None),
        left_out=sum((layer.left_out for layer in layers), Counter[Reason]()),
        parts=tuple(parts),
    )
