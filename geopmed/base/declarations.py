"""How a stage declares an option: once, for Python, the command line, batch files and the plugin."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any

from geopmed.base.values import check_choice
from geopmed.errors import InputError

# The headings of --help, in order.
STREETS, POINTS, TRAVEL, QUESTION = "Streets", "Demand and sites", "Travel", "The question"
DISTRICTS, SOLVING, FILES, OUTPUT = "Districts", "Solving", "Reading files", "Output"
TRANSIT, TERRAIN = "Public transport", "Terrain"
TOPICS = (QUESTION, STREETS, POINTS, TRAVEL, TRANSIT, TERRAIN, DISTRICTS, SOLVING, FILES, OUTPUT)
SWITCH = ""
# By what stands for an option's value in --help: its type on the command line, and what it takes, in words.
_VALUES: dict[str, tuple[type, str]] = {
    SWITCH: (bool, "on or off"),
    "AMOUNT": (float, "a number, in the unit of the site costs"),
    "COLUMN": (str, "a column's name"),
    "COLUMN=V1,V2": (str, "text like `COLUMN=V1,V2`"),
    "COST": (float, "metres or minutes, by `--cost`; or text like `15min`"),
    "CRS": (str, "a CRS"),
    "FILE": (str, "a file, or its data in Python"),
    "FRACTION": (float, "a share, from 0 to 1"),
    "KMH": (float, "km/h"),
    "LAYER_COLUMN=TABLE_COLUMN": (str, "text like `LAYER_COLUMN=TABLE_COLUMN`"),
    "linear|power:K|exp:K": (str, "`linear`, `power:K` or `exp:K`"),
    "METRES": (float, "metres"),
    "MIN..MAX": (str, "text like `1..3` or `1..`, or a pair like `(1, None)`"),
    "MINUTES": (float, "minutes"),
    "N": (int, "a whole number"),
    "K": (int, "a whole number"),
    "NAME": (str, "a name"),
    "NUMBER": (float, "a number"),
    "NUMBER|COLUMN": (str, "a number, or a column's name"),
    "NUMBER|PERCENT": (str, "a number, or text like `70%`"),
    "SECONDS": (float, "seconds"),
    "SIZE": (str, "a size"),
    "TEXT": (str, "text"),
    "TIME": (str, "a date, an hour, or both"),
    "YEAR": (int, "a year"),
}


@dataclass(frozen=True)
class About:
    """What the faces of the product need to know of an option."""

    kind: type | Mapping[str, str]  # its type on the command line, or its choices and their labels
    shown: str  # stands for the value in the help. FILE and COLUMN also say how the value is used
    topic: str
    help: str
    label: str | None = None  # in the plugin's dialog, which leaves out an option with none
    needs: str | None = None  # an option without which this one means nothing; for a column, its layer
    excludes: tuple[str, ...] = ()
    layer: str | None = None  # for a file that the plugin takes from the project: any, line, polygon or raster
    common: bool = False  # most people need it, so it is not hidden under "Advanced"
    for_choosing: bool = False  # it has no use in evaluating today's sites
    repeats: bool = False  # a file that may be given several times, or as a list
    neutral: str | None = None  # a value that asks for nothing, and so needs no other option


def option(
    takes: str | Mapping[str, str], *about: Any, default: Any = None, positional: bool = False, **more: Any
) -> Any:
    """A dataclass field. `takes` is a key of `_VALUES`, or the choices with their labels. The rest is as in `About`.

    A switch whose default is None is decided for the user, and `--no-NAME` turns it off.
    """
    kind, shown = (_VALUES[takes][0], takes) if isinstance(takes, str) else (takes, "")
    metadata = {"about": About(more.pop("kind", kind), shown, *about, **more)}
    return field(default=default, kw_only=not positional, metadata=metadata)


def layer_option(of: str, what: str) -> Any:
    return option("NAME", FILES, f"The layer or sheet of the {what} file, where it has several.", needs=of)


def declared(options: Any) -> dict[str, About]:
    """The options of such a dataclass, or of one of its values."""
    return {each.name: each.metadata["about"] for each in fields(options) if each.metadata}


def flag(name: str) -> str:
    return "-p" if name == "p" else "--" + name.replace("_", "-")


def flag_off(name: str) -> str:
    return flag(f"no_{name}")


def is_given(value: Any) -> bool:
    return value is not None and value is not False


def listed(value: Any) -> list[Any]:
    """The values of an option that `repeats`, or the one of any other."""
    return list(value) if isinstance(value, list | tuple) else [value]


def check_declared(options: Any) -> None:
    """Hold the values to what their declarations say: choices, switches, and what goes with what."""
    for each in fields(options):
        name, value, about = each.name, getattr(options, each.name), each.metadata["about"]
        if isinstance(about.kind, Mapping) and not (value is None and each.default is None):
            check_choice(name, value, about.kind)
        if about.kind is bool and not isinstance(value, bool) and not (value is None and each.default is None):
            raise InputError(f"{name} must be true or false; got {value!r}.")
        if not is_given(value) or (isinstance(value, int | float) and value == each.default):
            continue
        if about.needs and not is_given(getattr(options, about.needs)) and str(value) != about.neutral:
            raise InputError(f"{flag(name)} needs {flag(about.needs)}.")
        for other in about.excludes:
            if is_given(getattr(options, other)):
                raise InputError(f"Give {flag(name)} or {flag(other)}, not both.")


def values_taken(about: About) -> str:
    if about.repeats:
        return "a file, or a list of them"
    if not isinstance(about.kind, Mapping):
        return _VALUES[about.shown][1]
    *first, last = (f"`{choice}`" for choice in about.kind)
    return f"{', '.join(first)} or {last}"
