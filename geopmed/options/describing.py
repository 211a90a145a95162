"""What an option takes, in words, for `help` and the reference."""

from collections.abc import Mapping

from geopmed.base.declarations import About

# By what stands for the value in --help.
_VALUES = {
    "": "on or off",
    "AMOUNT": "a number, in the unit of the site costs",
    "COLUMN": "a column's name",
    "COLUMN=V1,V2": "text like `COLUMN=V1,V2`",
    "COST": "metres or minutes, by `--cost`; or text like `15min`",
    "CRS": "a CRS",
    "FILE": "a file, or its data in Python",
    "FRACTION": "a share, from 0 to 1",
    "KMH": "km/h",
    "LAYER_COLUMN=TABLE_COLUMN": "text like `LAYER_COLUMN=TABLE_COLUMN`",
    "METRES": "metres",
    "MIN..MAX": "text like `1..3` or `1..`, or a pair like `(1, None)`",
    "MINUTES": "minutes",
    "N": "a whole number",
    "K": "a whole number",
    "NAME": "a name",
    "NUMBER": "a number",
    "NUMBER|COLUMN": "a number, or a column's name",
    "SECONDS": "seconds",
    "SIZE": "a size",
    "TEXT": "text",
    "TIME": "a date, an hour, or both",
    "YEAR": "a year",
}


def values_taken(about: About) -> str:
    if about.repeats:
        return "a file, or a list of them"
    if not isinstance(about.kind, Mapping) and about.shown in _VALUES:
        return _VALUES[about.shown]
    *first, last = (
        f"`{choice}`" for choice in (about.kind if isinstance(about.kind, Mapping) else about.shown.split("|"))
    )
    return f"{', '.join(first)} or {last}" if first else last
