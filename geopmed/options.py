"""The options of `site`: the one place that names them, for the command, the function and batch files."""

import functools
import inspect
import os
import re
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, field, fields
from typing import Any, ParamSpec, TypeVar

from geopmed.base import limits
from geopmed.base.values import METHODS, OBJECTIVES, check_choice, check_number, check_question, check_whole
from geopmed.errors import InputError

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

MODES = ("drive", "walk", "bike")
STREETS, POINTS, FILES, TRAVEL = "Streets", "Demand and sites", "Reading files", "Travel"
QUESTION, SOLVING, OUTPUT = "The question", "Solving", "Output"


def _option(default: Any, kind: type | tuple[str, ...], shown: str, panel: str, text: str) -> Any:
    """`kind` is the type on the command line, or the choices; `shown` stands for the value in the help."""
    return field(default=default, metadata={"kind": kind, "shown": shown, "panel": panel, "help": text})


def _layer_of(what: str) -> Any:
    return _option(None, str, "NAME", FILES, f"The layer or sheet of the {what} file, where it has several.")


@dataclass(frozen=True, eq=False)
class Options:
    place: str | None = _option(None, str, "NAME", STREETS, "An OpenStreetMap place, looked up with Nominatim.")
    p: Any = _option(None, int, "N", QUESTION, "How many NEW sites, beside existing ones. 0 evaluates today's.")
    _: KW_ONLY
    radius: float | None = _option(None, float, "METRES", STREETS, "A circle around the place, not its boundary.")
    boundary: Any = _option(None, str, "FILE", STREETS, "A polygon in place of a name.")
    network: Any = _option(None, str, "FILE", STREETS, "Local streets: OSM PBF or XML, GraphML or a line layer.")
    as_drawn: bool = _option(False, bool, "", STREETS, "Join a line layer only where lines share an end point.")
    oneway_column: str | None = _option(None, str, "COLUMN", STREETS, "A line layer's directions: yes, no or -1.")
    speed_column: str | None = _option(None, str, "COLUMN", STREETS, "A line layer's speeds, in km/h.")

    demand: Any = _option(
        None, str, "FILE", POINTS, "Points, polygons, a table or a raster. Default: every intersection."
    )
    weight: str | None = _option(None, str, "COLUMN", POINTS, "The demand's weight, such as population.")
    sample: int | None = _option(None, int, "N", POINTS, "Draw N demand points along the streets.")
    spread: bool = _option(False, bool, "", POINTS, "Share each polygon's weight along its streets.")
    candidates: Any = _option(None, str, "FILE", POINTS, "Where sites may go. Default: every intersection.")
    existing: Any = _option(None, str, "FILE", POINTS, "Sites that are open and stay open.")
    max_snap: float = _option(1000, float, "METRES", POINTS, "A point farther from a usable street is unserved.")

    min_part: float = _option(
        0.01, float, "FRACTION", POINTS, "The least share of demand for which an island gets a site."
    )

    mode: str = _option("drive", MODES, "", TRAVEL, "How people travel.")
    cost: str = _option("distance", ("distance", "time"), "", TRAVEL, "Metres or minutes.")
    direction: str = _option("to-site", ("to-site", "from-site"), "", TRAVEL, "People go there, or crews leave it.")
    travel_rules: Any = _option(None, str, "FILE", TRAVEL, "A TOML file that overrides access and speed rules.")

    objective: str = _option(
        "median", OBJECTIVES, "", QUESTION, "Mean trip, share covered, longest trip or number of sites."
    )
    within: float | None = _option(None, float, "COST", QUESTION, "The longest trip that counts as covered.")
    capacity: Any = _option(None, str, "NUMBER|COLUMN", QUESTION, "The most weight that a site can take.")
    group: str | None = _option(None, str, "COLUMN", QUESTION, "Report trips for each value of this demand column.")

    gap: float = _option(0.001, float, "FRACTION", SOLVING, "Stop this close to the best possible. 0 asks for a proof.")
    time_limit: float | None = _option(60, float, "SECONDS", SOLVING, "Stop solving after this long.")
    method: str = _option("full", METHODS, "", SOLVING, "forest stops after the reciprocal forest.")
    seed: int = _option(0, int, "N", SOLVING, "The same seed gives the same plan.")
    memory: float | str | None = _option(
        None, str, "SIZE", SOLVING, "Working memory, as 4GB or 500MB. Default: what is free."
    )

    crs: Any = _option(None, str, "CRS", FILES, "For files that carry none, such as EPSG:31985.")
    x_column: str | None = _option(None, str, "COLUMN", FILES, "A table's longitude or easting.")
    y_column: str | None = _option(None, str, "COLUMN", FILES, "A table's latitude or northing.")
    wkt_column: str | None = _option(None, str, "COLUMN", FILES, "A table's geometry, as WKT.")
    decimal: str | None = _option(None, (".", ","), "", FILES, "The decimal mark, where 1.234 could be read two ways.")
    encoding: str | None = _option(None, str, "NAME", FILES, "For text that is not Unicode, such as cp1252.")
    network_layer: str | None = _layer_of("network")
    boundary_layer: str | None = _layer_of("boundary")
    demand_layer: str | None = _layer_of("demand")
    candidates_layer: str | None = _layer_of("candidates")
    existing_layer: str | None = _layer_of("existing sites")

    lang: str = _option("en", ("en", "pt"), "", OUTPUT, "The language of the map.")
    forest: bool = _option(False, bool, "", OUTPUT, "Add the reciprocal forest to the map and the GeoPackage.")

    def check(self) -> None:
        """Refuse what makes no sense, before any file is read."""
        for option in fields(self):
            value, kind = getattr(self, option.name), option.metadata["kind"]
            if isinstance(kind, tuple) and not (value is None and option.default is None):
                check_choice(option.name, value, kind)
            if kind is bool and not isinstance(value, bool):
                raise InputError(f"{option.name} must be true or false; got {value!r}.")
        if self.place is None and self.boundary is None and self.network is None:
            raise InputError("Say where: give --place, --boundary or --network.")
        if self.place is not None and not (isinstance(self.place, str) and self.place.strip()):
            raise InputError(f"place must be a name; got {self.place!r}.")
        for one, other in ("place", "boundary"), ("demand", "sample"):
            if self._has(one) and self._has(other):
                raise InputError(f"Give {flag(one)} or {flag(other)}, not both.")
        for name, needed in _NEEDS.items():
            if self._has(name) and not self._has(needed):
                raise InputError(f"{flag(name)} needs {flag(needed)}.")
        check_number("max_snap", self.max_snap, infinite=True)
        check_number("min_part", self.min_part)
        if self.radius is not None:
            check_number("radius", self.radius, zero=False)
        if self.sample is not None:
            check_whole("sample", self.sample, 1)
            limits.check_rows(self.sample, "The sample")
        if self.capacity_number is not None:
            check_number("capacity", self.capacity_number, zero=False)
        if self.forest and (self.objective != "median" or self.capacity is not None):
            raise InputError("--forest works only with the median objective, without capacity.")
        _ = self.memory_bytes
        asked = {
            name: getattr(self, name) for name in ("p", "objective", "within", "method", "gap", "time_limit", "seed")
        }
        check_question(**asked, has_capacity=self._has("capacity"), has_existing=self._has("existing"))

    @property
    def capacity_number(self) -> Any:
        """None where there is no capacity, or it names a column."""
        if not isinstance(self.capacity, str):
            return self.capacity
        if re.fullmatch(r"[1-9]\d{0,2}([.,]\d{3})+|\d+,\d+", self.capacity):
            raise InputError(f"Write the capacity without a comma or thousands mark; got {self.capacity}.")
        try:
            return float(self.capacity)
        except ValueError:
            return None

    @property
    def memory_bytes(self) -> float | None:
        if self.memory is None:
            return None
        size = re.fullmatch(r"(\d+\.?\d*|\.\d+) *(?:([KMGT])I?B?)?", str(self.memory).strip().upper())
        if not size or not float(size[1]):
            raise InputError(f"memory must be a size such as 4GB or 500MB; got {self.memory!r}.")
        return float(size[1]) * 1000 ** ("KMGT".index(size[2] or "G") + 1)

    def as_json(self) -> dict[str, Any]:
        return {option.name: _plain(getattr(self, option.name)) for option in fields(self)}

    def _has(self, name: str) -> bool:
        return getattr(self, name) is not None and getattr(self, name) is not False


_NEEDS = {"radius": "place", "x_column": "y_column", "y_column": "x_column"}
_NEEDS |= dict.fromkeys(("weight", "spread", "group"), "demand")
_NEEDS |= dict.fromkeys(("as_drawn", "oneway_column", "speed_column"), "network")
_NEEDS |= {f"{name}_layer": name for name in ("network", "boundary", "demand", "candidates", "existing")}

FILE_OPTIONS = [option.name for option in fields(Options) if option.metadata["shown"] == "FILE"]


def flag(name: str) -> str:
    return "-p" if name == "p" else "--" + name.replace("_", "-")


def _plain(value: Any) -> Any:
    if hasattr(value, "dtype") and getattr(value, "ndim", 1) == 0:
        value = value.item()
    if value is None or isinstance(value, str | int | float):
        return None if value == float("inf") else value
    if isinstance(value, dict):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [_plain(item) for item in value]
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    return value.srs if hasattr(value, "srs") else f"<{type(value).__name__}>"


def taking(make: Callable[Arguments, Options]) -> Callable[[Callable[[Options], Result]], Callable[Arguments, Result]]:
    """Turn a function of `Options` into one of its fields, for `help` and type checkers too."""

    def decorate(function: Callable[[Options], Result]) -> Callable[Arguments, Result]:
        @functools.wraps(function)
        def call(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Result:
            return function(make(*arguments, **keywords))

        returns = inspect.signature(function).return_annotation
        call.__signature__ = inspect.signature(make).replace(return_annotation=returns)  # type: ignore[attr-defined]
        listed = "".join(f"{option.name}\n    {option.metadata['help']}\n" for option in fields(Options))
        call.__doc__ = f"{inspect.getdoc(function)}\n\nParameters\n----------\n{listed}"
        return call

    return decorate
