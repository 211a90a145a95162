"""Reading the files of points before a study needs them, for a batch's workers and for `matrix`."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

from geopmed.points.placing import Surroundings
from geopmed.points.selectors import is_selector
from geopmed.points.sources import demand_layer, joined, read_points
from geopmed.reading.layers import IsRaster, Layer, read_layer
from geopmed.travel.inputs import SITE_KINDS, Reader, StudyInputs


def read_within(surroundings: Surroundings, inputs: StudyInputs, reader: Reader) -> StudyInputs:
    """`Source.with_points_read`, for a source that places points by where they are."""

    def layer_of(what: str) -> Layer | None:
        source, name = inputs.given(what)
        if source is not None and not is_selector(source):
            with suppress(IsRaster):
                return reader.part(*file_reading(what, inputs), surroundings)
        if what == "demand":
            return demand_layer(inputs.demand, inputs.reading, surroundings)
        return None if source is None else read_points(source, what, name, inputs.reading, surroundings)

    return inputs.holding({what: layer_of(what) for what in ("demand", *SITE_KINDS)})


def file_reading(what: str, inputs: StudyInputs) -> tuple[tuple[Any, ...], Callable[[], Layer]]:
    """What a file's layer depends on, and how to read it, as a `Reader` takes them."""
    (source, name), demand, reading = inputs.given(what), inputs.demand, inputs.reading

    def read() -> Layer:
        layer = read_layer(source, what, name, reading)
        return joined(layer, demand, reading) if what == "demand" else layer

    return (source, what, name, reading, what == "demand" and (demand.join, demand.join_on)), read
