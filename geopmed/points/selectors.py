"""`osm:KEY=V1,V2`, which stands where a file may. It loads no library, so that options can be checked at once."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from geopmed.errors import InputError

PREFIX = "osm:"


def is_selector(source: Any) -> bool:
    return isinstance(source, str) and source.lower().startswith(PREFIX)


class Selector(NamedTuple):
    key: str
    values: tuple[str, ...]  # none for any

    @classmethod
    def parse(cls, text: str) -> "Selector":
        key, _, listed = (part.strip() for part in text[len(PREFIX) :].partition("="))
        values = tuple(value.strip() for value in listed.split(",") if value.strip())
        if not key or not values or not text.isprintable():
            raise InputError(f"{text!r} is not like osm:amenity=clinic,doctors or osm:shop=*.")
        return cls(key, () if "*" in values else values)

    def matches(self, tags: Mapping[str, str]) -> bool:
        """A tag may list several values, with semicolons between."""
        value = tags.get(self.key)
        if value is None or not self.values:
            return value not in (None, "no")
        return value in self.values or any(part.strip() in self.values for part in value.split(";"))
