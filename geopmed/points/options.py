"""Who is to be served, where sites stand or may go, and how points join the streets."""

import csv
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from geopmed.base import limits
from geopmed.base.declarations import DISTRICTS, POINTS, QUESTION, SWITCH, TRAVEL, flag, layer_option, listed, option
from geopmed.base.values import check_number, check_whole, number_or_column
from geopmed.errors import InputError

PREFIX = "osm:"
YEARS, DEFAULT_YEAR = range(1975, 2031, 5), 2020
UNWEIGHTED = "1"  # as --weight
LEAST_SPACING = 10  # metres
USUAL_PART = 0.01


class RowFilter(NamedTuple):
    option: str  # as a flag, for messages
    column: str
    listed: str  # the values as they were typed
    values: tuple[str, ...]
    is_negated: bool  # COLUMN!=V1,V2 keeps the other rows

    @classmethod
    def parse(cls, what: str, text: Any) -> "RowFilter":
        """`what` is the option that names the file. A value that holds a comma, or is blank, is in double quotes."""
        option = flag(f"{what}_where")
        column, _, listed = (part.strip() for part in (text if isinstance(text, str) else "").partition("="))
        is_negated, column = column.endswith("!"), column.removesuffix("!").strip()
        if not column or not listed.strip(", ") or "\n" in listed or "\r" in listed:
            raise InputError(f"{option} must be like COLUMN=VALUE, COLUMN=V1,V2 or COLUMN!=VALUE; got {text!r}.")
        values = (value.strip() for value in next(csv.reader([listed.strip(", ")], skipinitialspace=True)))
        return cls(option, column, listed, tuple(value for value in values if value or '""' in listed), is_negated)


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


def _where_option(of: str, what: str) -> Any:
    help_text = f"Keep only these rows of the {what}, such as type=hospital,clinic; or with != all the others."
    label = f"Only these rows of the {what} (COLUMN=V1,V2)"
    return option("COLUMN=V1,V2", POINTS, help_text, label, needs=of, for_choosing=of == "candidates")


def _check_filters(**texts: Any) -> None:
    for what, text in texts.items():
        if text is not None:
            RowFilter.parse(what, text)


def _check_selectors(*sources: Any) -> None:
    for text in filter(is_selector, (each for source in sources for each in listed(source))):
        Selector.parse(text)


@dataclass(frozen=True, eq=False)
class DemandOptions:
    population: bool | None = option(
        SWITCH,
        POINTS,
        "Demand is the people of the world's 100 m grid, downloaded. With --matrix, they weigh the demand's rows. "
        "Default: on, where the streets are downloaded and no demand is given.",
        "Demand is people, from the world population grid",
        excludes=("sample",),
        common=True,
    )
    population_year: int | None = option(
        "YEAR", POINTS, "1975 to 2030, in fives. Default: 2020.", "Year of the population", needs="population"
    )
    demand: Any = option(
        "FILE",
        POINTS,
        "Points, polygons, a table, a raster or osm:KEY=VALUES. Default: --population, or else every intersection.",
        "Demand (default: the population grid, or with your own streets every intersection)",
        excludes=("sample",),
        layer="any",
        common=True,
    )
    demand_layer: str | None = layer_option("demand", "demand")
    demand_where: str | None = _where_option("demand", "demand")
    weight: Any = option(
        "COLUMN",
        POINTS,
        "The demand's weight, or 1 to count each row once. Default: the one column that plainly counts people.",
        "Weight (default: the field that counts people)",
        needs="demand",
        neutral=UNWEIGHTED,
        common=True,
    )
    group: str | None = option(
        "COLUMN",
        POINTS,
        "Report trips for each value of this demand column.",
        "Report trips by",
        needs="demand",
        common=True,
    )
    sample: int | None = option(
        "N", POINTS, "Draw N demand points along the streets.", "Demand (points drawn along the streets)"
    )
    spread: bool | None = option(
        SWITCH,
        POINTS,
        "Share each polygon's weight along its streets, or among its cells. Default: on.",
        "Spread each polygon's weight along its streets",
    )
    spread_every: float | None = option(
        "METRES",
        POINTS,
        "The spacing of the points that a polygon is spread to. Default: as fine as the mean trip needs, from 50.",
        "Spacing of spread points (metres)",
    )
    join: Any = option(
        "FILE",
        POINTS,
        "A table whose columns are added to the demand, such as a census's counts.",
        "Table to join to the demand",
        needs="join_on",
    )
    join_on: str | None = option(
        "LAYER_COLUMN=TABLE_COLUMN",
        POINTS,
        "The codes that match their rows.",
        "Join on (LAYER_COLUMN=TABLE_COLUMN)",
        needs="join",
    )

    @property
    def year(self) -> int:
        return self.population_year or DEFAULT_YEAR

    @property
    def is_unweighted(self) -> bool:
        return str(self.weight) == UNWEIGHTED

    def check_has_one_source(self) -> None:
        if self.population and self.demand is not None:
            raise InputError("Give --population or --demand, not both.")

    def check(self) -> None:
        if self.population_year is not None and (
            isinstance(self.population_year, bool) or self.population_year not in YEARS
        ):
            raise InputError(
                f"population_year must be one of 1975, 1980 and so on to 2030; got {self.population_year!r}."
            )
        if self.demand is None and (self.join is not None or self.spread and not self.population):
            raise InputError(f"{'--spread' if self.spread else '--join'} needs --demand.")
        if self.spread_every is not None:
            check_number("spread_every", self.spread_every)
            if self.spread is False or self.spread_every < LEAST_SPACING:
                raise InputError(
                    f"--spread-every must be {LEAST_SPACING} metres or more, and does not go with --no-spread."
                )
        if self.join_on is not None and not (isinstance(self.join_on, str) and self.join_on.strip("= ")):
            raise InputError(f"join_on must be like CD_GEOCODI=Cod_setor; got {self.join_on!r}.")
        _check_selectors(self.demand)
        _check_filters(demand=self.demand_where)
        if self.sample is not None:
            check_whole("sample", self.sample, 1)
            limits.check_rows(self.sample, "The sample")


@dataclass(frozen=True, eq=False)
class SiteOptions:
    candidates: Any = option(
        "FILE",
        POINTS,
        "Where sites may go, or osm:KEY=VALUES. Default: every intersection.",
        "Candidates (default: every intersection)",
        layer="any",
        common=True,
        for_choosing=True,
        repeats=True,
    )
    candidates_layer: str | None = layer_option("candidates", "candidates")
    candidates_where: str | None = _where_option("candidates", "candidates")
    existing: Any = option(
        "FILE",
        POINTS,
        "Sites that are open today, or osm:KEY=VALUES, such as osm:amenity=clinic.",
        "Existing sites",
        layer="any",
        common=True,
        repeats=True,
    )
    existing_layer: str | None = layer_option("existing", "existing sites")
    existing_where: str | None = _where_option("existing", "existing sites")
    competitors: Any = option(
        "FILE", QUESTION, "The rivals' sites, or osm:KEY=VALUES.", "Competitors", layer="any", repeats=True
    )
    competitors_layer: str | None = layer_option("competitors", "competitors")
    competitors_where: str | None = _where_option("competitors", "competitors")
    sites_in: Any = option(
        "FILE",
        POINTS,
        "Only the candidates inside these polygons, such as public land.",
        "New sites only inside",
        layer="polygon",
        for_choosing=True,
    )
    sites_not_in: Any = option(
        "FILE",
        POINTS,
        "Only the candidates outside these polygons, such as a flood zone.",
        "New sites only outside",
        layer="polygon",
        for_choosing=True,
    )
    start_cost: Any = option(
        "NUMBER|COLUMN",
        TRAVEL,
        "Added to each trip of a site, such as 1min for a crew to turn out.",
        "Cost of starting (a number, or a field of the sites)",
    )

    @property
    def start_amount(self) -> Any:
        """Its number, or the name of its column."""
        return number_or_column("start_cost", self.start_cost or 0)

    def check(self) -> None:
        _check_selectors(self.candidates, self.existing)
        _check_filters(
            candidates=self.candidates_where, existing=self.existing_where, competitors=self.competitors_where
        )
        if not isinstance(self.start_amount, str):
            check_number("start_cost", self.start_amount)


@dataclass(frozen=True, eq=False)
class DistrictOptions:
    districts: Any = option(
        "FILE",
        DISTRICTS,
        "Polygons, for figures and rules by district. Those with one name are one district.",
        "Districts",
        needs="district_column",
        layer="polygon",
    )
    districts_layer: str | None = layer_option("districts", "districts")
    district_column: str | None = option(
        "COLUMN", DISTRICTS, "The column that names the districts.", "Field that names the districts", needs="districts"
    )


@dataclass(frozen=True, eq=False)
class Snapping:
    max_snap: Any = option(
        "METRES",
        POINTS,
        "A point farther from a usable street or cell is unserved. Default: 5000 on streets, otherwise 1000.",
        "Farthest that a point may be from a street (metres)",
    )
    min_part: float = option(
        "FRACTION",
        POINTS,
        "No site is spent only to reach an island or a pocket with a smaller share of the demand.",
        "Least share of demand for which an island or a pocket gets a site",
        default=USUAL_PART,
    )

    def check(self) -> None:
        if self.max_snap == "inf":  # JSON has no infinity, so a summary writes no limit this way
            object.__setattr__(self, "max_snap", float("inf"))
        check_number("max_snap", self.max_snap, infinite=True)
        check_number("min_part", self.min_part)
