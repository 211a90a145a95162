"""Every source of travel costs, and which of them the options ask for."""

from dataclasses import fields
from typing import Any

from geopmed.base.declarations import flag, is_given
from geopmed.errors import InputError
from geopmed.travel.source import Source
from geopmed.travel.streets.source import Streets
from geopmed.travel.table.source import Table
from geopmed.travel.terrain.source import Terrain
from geopmed.travel.transit.source import Transit

# The first that an option asks for is taken.
SOURCES: tuple[type[Source], ...] = (Table, Terrain, Transit, Streets)


def source_for(options: Any) -> Source:
    """`options` has every keyword, and its `part` gives one stage's, checked."""
    kind = kind_of_source(options)
    return kind(**{each.name: options.part(each.type) for each in fields(kind)})  # type: ignore[arg-type]


def kind_of_source(options: Any) -> type[Source]:
    for kind in SOURCES:
        if any(getattr(options, name) is not None for name in kind.chosen_by):
            return kind
    raise InputError(
        "Say where: give --place, --boundary or --network, a surface with --friction or --land-cover, or costs of "
        "your own with --matrix."
    )


def check_none_of_another(source: Source, options: Any) -> None:
    for other in SOURCES:
        for name in () if isinstance(source, other) else other.own_options:
            if is_given(getattr(options, name)):
                raise InputError(f"{flag(name)} needs {flag(other.chosen_by[0])}.")
