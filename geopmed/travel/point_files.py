"""Where the rows of demand and sites come from: a file, a raster, OpenStreetMap or the population grid."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

from geopmed.base.declarations import flag
from geopmed.base.progress import remark
from geopmed.errors import InputError
from geopmed.points.options import DemandOptions, RowFilter, is_selector
from geopmed.points.placement import Surroundings
from geopmed.points.rows import filtered, with_islands_joined, with_table
from geopmed.readers.cells.text import matching
from geopmed.readers.files import is_path
from geopmed.readers.layers import IsRaster, Layer, distinct_sources, read_layer, stacked
from geopmed.readers.options import Reading
from geopmed.readers.rasters import raster_layer
from geopmed.travel.inputs import SITE_KINDS, Reader, StudyInputs

_WITHOUT_LAYERS = (".csv", ".tsv", ".txt", ".shp", ".geojson", ".parquet")


def read_points(
    source: Any, what: str, layer: str | None, reading: Reading, surroundings: Surroundings, *, as_cells: bool = False
) -> Layer:
    """A layer from a file, a frame or a selector. Of a raster, only the part in the surroundings is read."""
    if is_selector(source):
        from geopmed.points.features import features_layer

        return features_layer(source, surroundings.area, surroundings.lonlat, surroundings.osm_file)
    try:
        return read_layer(source, what, layer, reading)
    except IsRaster:
        if not (windows := surroundings.windows_of(source, what, layer, reading)):
            raise InputError(f"{Path(source).name} does not overlap {surroundings.name}.") from None
        return raster_layer(windows, surroundings.wide_cell, as_cells=as_cells)


def demand_layer(options: DemandOptions, reading: Reading, surroundings: Surroundings) -> Layer | None:
    """The demand's rows, or None where the source of travel is to make its default."""
    if options.demand is not None:
        layer = read_points(
            options.demand, "demand", options.demand_layer, reading, surroundings, as_cells=bool(options.spread)
        )
        return joined_and_filtered(layer, options, reading)
    if options.population:
        from geopmed.points.population import population_layer

        return population_layer(options.year, surroundings, as_cells=bool(options.spread))
    return None


def joined_and_filtered(layer: Layer, options: DemandOptions, reading: Reading) -> Layer:
    """A filter goes first, on the layer or else on the table, so that rows which it drops may repeat a code."""
    text = options.demand_where
    if options.join_on is None:
        return with_islands_joined(filtered(layer, "demand", text))
    if text is None or matching(RowFilter.parse("demand", text).column, layer.frame.columns):
        layer, text = filtered(layer, "demand", text), None
    return with_table(layer, options.join, options.join_on, reading, text)


def read_within(surroundings: Surroundings, inputs: StudyInputs, reader: Reader) -> StudyInputs:
    """`Source.with_points_read`, for a source that places points by where they are."""

    def layer_of(what: str) -> Layer | None:
        if are_files(what, inputs):
            with suppress(IsRaster):
                return reader.part(*file_reading(what, inputs), surroundings)
        if what == "demand":
            return demand_layer(inputs.demand, inputs.reading, surroundings)
        return site_layer(what, inputs, surroundings)

    return inputs.holding({what: layer_of(what) for what in ("demand", *SITE_KINDS)})


def are_files(what: str, inputs: StudyInputs) -> bool:
    """Whether something was given, and none of it comes from OpenStreetMap."""
    given = inputs.given(what)[0]
    return given is not None and not any(map(is_selector, distinct_sources(given)))


def site_layer(what: str, inputs: StudyInputs, surroundings: Surroundings) -> Layer | None:
    """The rows of one of `SITE_KINDS`, or None where none were given."""
    if inputs.given(what)[0] is None:
        return None
    return as_asked(what, inputs, lambda source, name: read_points(source, what, name, inputs.reading, surroundings))


def file_reading(what: str, inputs: StudyInputs) -> tuple[tuple[Any, ...], Callable[[], Layer]]:
    """What the layer of some files depends on, and how to read it, as a `Reader` takes them."""
    (given, name), demand, reading = inputs.given(what), inputs.demand, inputs.reading
    read = partial(as_asked, what, inputs, lambda source, name: read_layer(source, what, name, reading))
    join = what == "demand" and (demand.join, demand.join_on)
    return (given, what, name, reading, join, inputs.row_filter(what)), read


def as_asked(what: str, inputs: StudyInputs, read: Callable[[Any, str | None], Layer]) -> Layer:
    """All that was given, with the rows that its filter keeps and, for the demand, with its table joined.

    Of several files, a layer's name is for those that can have layers, and a filter for those that have its column.
    """
    (given, name), text = inputs.given(what), inputs.row_filter(what)
    if what == "demand":
        return joined_and_filtered(read(given, name), inputs.demand, inputs.reading)
    if len(sources := distinct_sources(given)) == 1:
        return filtered(read(sources[0], name), what, text)
    layers = [read(source, name if _may_have_layers(source) else None) for source in sources]
    if text is not None:
        column = RowFilter.parse(what, text).column
        has_column = [bool(matching(column, layer.frame.columns)) for layer in layers]
        for place, layer in enumerate(layers):
            if has_column[place] or not any(has_column):
                layers[place] = filtered(layer, what, text)
            else:
                remark("%s has no column %r, so %s keeps all its rows.", layer.where, column, flag(f"{what}_where"))
    return stacked(layers)


def _may_have_layers(source: Any) -> bool:
    return is_path(source) and not is_selector(source) and Path(source).suffix.lower() not in _WITHOUT_LAYERS
