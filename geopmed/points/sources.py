"""Where the rows of demand and sites come from: a file, a raster, OpenStreetMap or the population grid."""

from pathlib import Path
from typing import Any

from geopmed.errors import InputError
from geopmed.points.filtering import filtered
from geopmed.points.options import DemandOptions
from geopmed.points.placement import Surroundings
from geopmed.points.repeated_rows import with_islands_joined
from geopmed.points.row_filter import RowFilter
from geopmed.points.rows import with_table
from geopmed.points.selectors import is_selector
from geopmed.readers.cells.text import matching
from geopmed.readers.layers import IsRaster, Layer, read_layer
from geopmed.readers.options import Reading
from geopmed.readers.rasters import raster_layer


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
