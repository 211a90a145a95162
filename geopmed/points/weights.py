"""What each row of the demand weighs: a column of people, a density, or 1."""

import re
from typing import Any

import numpy as np
import pandas as pd
import shapely

from geopmed.base.arrays import Floats
from geopmed.base.progress import remark, warn
from geopmed.base.units import words_in
from geopmed.errors import InputError, some
from geopmed.geo.credits import OSM_CREDIT
from geopmed.points.options import UNWEIGHTED, DemandOptions
from geopmed.points.placement import shapes_of
from geopmed.readers.cells.numbers import parse_numbers
from geopmed.readers.layers import Layer
from geopmed.readers.raster_units import areas_of, is_named_a_density, square_metres_in, warn_if_named_a_density

_PEOPLE = re.compile(
    "pop|popul|population|populacao|poblacion|people|persons|pessoas|personas|hab|habitantes|habitants|inhabitants"
    "|residents|residentes|moradores|einwohner|weights?|peso|totpop|poptot|pobtot"
)
# Words that leave a name plain, as in total_pop, POP2020 and n_habitantes.
_BESIDE = re.compile(r"tot|total|n|no|nr|nu|num|number|of|de|qt|qtd|count|sum|est|resident|residente|(19|20)?\d\d")
_OF_A_PLAN = {"weight", "site_id", "cost"}  # a plan's demand, whose `weight` repeats the column that it came from
SAMPLE = 1_000  # cells that show whether a column holds numbers


def weight_column(layer: Layer, options: DemandOptions) -> Any:
    """The value of --weight: the user's, or else the one column that plainly counts people. None is the layer's own."""
    if options.is_unweighted:
        return None if layer.is_generated else UNWEIGHTED  # the population grid's cells are always people
    if options.weight is not None or layer.own_weight is not None:
        return options.weight
    if _OF_A_PLAN.issubset(layer.frame.columns):
        return "weight"
    found: list[pd.Series] = []
    for name in layer.frame.columns.drop("geometry"):
        words = [word for word in words_in(name) if not _BESIDE.fullmatch(word)]
        if len(words) == 1 and _PEOPLE.fullmatch(words[0]) and _holds_counts(column := layer.frame[name], layer):
            found += [] if any(column.equals(other) for other in found) else [column]
    if len(found) > 1:
        raise InputError(
            f"{layer.where} has several columns that count people: {some(repr(each.name) for each in found)}. Choose "
            "one with --weight, or count each row once with --weight 1."
        )
    if not found:
        return UNWEIGHTED
    remark("The weights are from column %r of %s.", found[0].name, layer.where)
    return found[0].name


def _holds_counts(column: pd.Series, layer: Layer) -> bool:
    """In Spanish, a población is also a town. In OpenStreetMap, a few features may have any tag."""
    if layer.credit == OSM_CREDIT and column.isna().mean() > 0.5:
        return False
    sample = column.dropna().head(SAMPLE)
    values, is_text, _ = parse_numbers(sample, "", grouped=False)
    is_grouped = sample[is_text].astype(str).str.fullmatch(r"[\d., ]+")
    return bool(np.isfinite(values).sum() + is_grouped.sum() > (~is_grouped).sum())


def weights_in(layer: Layer, column: Any, decimal: str | None) -> Floats:
    """NaN where a cell is blank. Densities become counts, by each polygon's area."""
    values = layer.counts(column, decimal)
    square_metres = square_metres_in(name := layer.column(column).name)
    if square_metres is None and not is_named_a_density(name):
        return values
    shapes = shapes_of(layer)
    if not (shapely.is_missing(shapes) | (shapely.get_dimensions(shapes) == 2)).all():
        warn_if_named_a_density(name, f"column {name!r} of {layer.where}")
        return values
    if square_metres is None:
        warn(f"{layer.where}: column {name!r} is named like a density, with no unit. It was read as people a km².")
    remark("Each density in column %r was multiplied by its polygon's area.", name)
    return values * areas_of(shapes, layer.frame.crs) / (square_metres or 1e6)
