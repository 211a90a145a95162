"""Reading the files of points before a study needs them, for a batch's workers and for `matrix`."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

from geopmed.points.filtering import filtered
from geopmed.points.placing import Surroundings
from geopmed.points.selectors import is_selector
from geopmed.points.sources import demand_layer, joined_and_filtered, read_points
from geopmed.reading.layers import IsRaster, Layer, read_layer
from geopmed.travel.inputs import SITE_KINDS, Reader, StudyInputs


def read_within(surroundings: Surroundings, inputs: StudyInputs, reader: Reader) -> StudyInputs:
    """`Source.with_points_read`, for a source that places points by where they are."""

    def layer_of(what: str) -> Layer | None:
        source = inputs.given(what)[0]
        if source is not None and not is_selector(source):
            with suppress(IsRaster):
                return reader.part(*file_reading(what, inputs), surroundings)
        if what == "demand":
            return demand_layer(inputs.demand, inputs.reading, surroundings)
        return site_layer(what, inputs, surroundings)

    return inputs.holding({what: layer_of(what) for what in ("demand", *SITE_KINDS)})


def site_layer(what: str, inputs: StudyInputs, surroundings: Surroundings) -> Layer | None:
    """The rows of one of `SITE_KINDS`, or None where none were given."""
    source, name = inputs.given(what)
    if source is None:
        return None
    return as_asked(read_points(source, what, name, inputs.reading, surroundings), what, inputs)


def file_reading(what: str, inputs: StudyInputs) -> tuple[tuple[Any, ...], Callable[[], Layer]]:
    """What a file's layer depends on, and how to read it, as a `Reader` takes them."""
    (source, name), demand, reading = inputs.given(what), inputs.demand, inputs.reading

    def read() -> Layer:
        return as_asked(read_layer(source, what, name, reading), what, inputs)

    join = what == "demand" and (demand.join, demand.join_on)
    return (source, what, name, reading, join, inputs.row_filter(what)), read


def as_asked(layer: Layer, what: str, inputs: StudyInputs) -> Layer:
    """The layer with the rows that its filter keeps and, for the demand, with its table joined."""
    if what == "demand":
        return joined_and_filtered(layer, inputs.demand, inputs.reading)
    return filtered(layer, what, inputs.row_filter(what))
