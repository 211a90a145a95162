"""The flat keywords of `site`, for the command, the function and batch files. Each is declared by its stage."""

import functools
import inspect
import os
from collections.abc import Callable, Collection, Mapping, Set
from contextlib import suppress
from dataclasses import dataclass, field, fields, replace
from datetime import date, time
from threading import Event
from typing import Any, Self, TypeVar

from geopmed.base.declarations import (
    POINTS,
    QUESTION,
    SWITCH,
    TOPICS,
    About,
    check_declared,
    declared,
    flag,
    listed,
    option,
    values_taken,
)
from geopmed.base.progress import Progress, watching
from geopmed.base.values import check_choice, span_of, span_text
from geopmed.errors import InputError
from geopmed.geo.options import AreaOptions
from geopmed.model.question import Question
from geopmed.model.registry import OBJECTIVES, Terms, access_question, check_forest, main_option, question_for
from geopmed.options.limits import limits_in_unit
from geopmed.options.trip_sets import (
    check_question,
    files_of_scenarios,
    is_stacked,
    stack_for,
    usual_values,
    with_sets_read,
)
from geopmed.points.options import UNWEIGHTED, DemandOptions, DistrictOptions, SiteOptions, Snapping, is_selector
from geopmed.readers.options import Reading
from geopmed.results.options import OutputOptions
from geopmed.solver.options import SolverOptions
from geopmed.travel.inputs import StudyInputs
from geopmed.travel.registry import check_none_of_another, source_for
from geopmed.travel.source import Source
from geopmed.travel.stack.options import StackOptions
from geopmed.travel.streets.options import StreetOptions, Travel
from geopmed.travel.table.options import TableOptions
from geopmed.travel.terrain.options import TerrainOptions
from geopmed.travel.transit.options import TransitOptions

Function = TypeVar("Function", bound=Callable[..., Any])
Result = TypeVar("Result")
Stage = TypeVar("Stage")
Keywords = TypeVar("Keywords", bound="Options")


@dataclass(frozen=True)
class StudySettings:
    """Where, who, and how they travel."""

    area: AreaOptions
    source: Source
    inputs: StudyInputs
    cost: str | None  # the decided --cost
    beyond: StudyInputs | None = field(default=None, kw_only=True)  # once loaded: with the demand beyond the area too

    @property
    def may_measure_access(self) -> bool:
        return True


@dataclass(frozen=True)
class Settings(StudySettings):
    question: Question
    solving: SolverOptions
    output: OutputOptions

    @property
    def may_measure_access(self) -> bool:
        return self.question.measures_access


# Fields are gathered from the last base to the first, which puts `place` and then `p` first by position.
@dataclass(frozen=True, eq=False)
class Options(
    OutputOptions,
    Reading,
    SolverOptions,
    Terms,
    TerrainOptions,
    TransitOptions,
    TableOptions,
    StackOptions,
    Travel,
    Snapping,
    DistrictOptions,
    SiteOptions,
    DemandOptions,
    StreetOptions,
    AreaOptions,
):
    objective: str = option(
        {name: kind.label for name, kind in OBJECTIVES.items()},
        QUESTION,
        "What to optimise. median is the mean trip.",
        "Objective",
        default="median",
        common=True,
        for_choosing=True,
    )

    def changed(self, **values: Any) -> Self:
        return replace(self, **values)

    def decided(self) -> Self:
        """With each default that needs no file to decide it, and with limits as plain numbers."""
        if is_stacked(self):  # each set's options are checked with its source
            return with_sets_read(self)._with_defaults()
        check_declared(decided := self._with_defaults())
        return decided

    def _with_defaults(self) -> Self:
        usual = usual_values(self)
        values = {name: value for name, value in usual.items() if getattr(self, name) is None}
        values |= {name: False for name in _OFF_UNLESS_USUAL if getattr(self, name) is None and name not in usual}
        if self.cost is not None:
            check_choice("cost", self.cost, OPTIONS["cost"].kind)  # type: ignore[arg-type]
        return replace(self, **values | limits_in_unit(self, usual.get("cost"))).with_one_or_several()

    def with_one_or_several(self) -> Self:
        """A list of one file stands as that file."""
        values: dict[str, Any] = {}
        for name in _ONE_OR_SEVERAL:
            if isinstance(given := getattr(self, name), list | tuple):
                if not given:
                    raise InputError(f"{name} is an empty list. Give at least one file, or leave it out.")
                values[name] = given[0] if len(given) == 1 else given
        return replace(self, **values)

    def parse(self) -> Settings:
        """Refuses what makes no sense, before any file is read."""
        return self.decided()._parsed()

    def parse_study(self) -> StudySettings:
        """As `parse`, for a study that has no question yet."""
        self.part(OutputOptions)
        return self.decided()._parsed_study()

    def _source(self) -> Source:
        if is_stacked(self):
            return stack_for(self)
        source = source_for(self)
        self.check_names_columns()
        check_none_of_another(source, self)
        return source

    def _parsed_study(self) -> StudySettings:
        source = self._source()
        area, solving = self.part(AreaOptions), self.part(SolverOptions)
        stages = self.part(DemandOptions), self.part(SiteOptions), self.part(Snapping), self.part(Reading)
        inputs = StudyInputs(*stages, solving.seed, self.part(DistrictOptions), solving.memory_bytes)
        source.check(inputs)
        return StudySettings(area, source, inputs, self.cost)

    def _parsed(self) -> Settings:
        study, output = self._parsed_study(), self.part(OutputOptions)
        if is_stacked(self):
            check_question(self)
        question = question_for(self.objective, vars(self))
        question.check(has_existing=self.existing is not None)
        question.site_amounts()
        for rule in question.rules:
            if rule.needs_districts and self.districts is None:
                raise InputError(f"{flag(main_option(rule))} needs --districts.")
        if self.forest or self.method == "forest":
            check_forest(question, "--forest" if self.forest else "The forest method")
        if self.stress is not None and not question.can_be_stressed:
            raise InputError(
                "--stress compares a choice of sites with other choices, so it needs new sites. It does not go with "
                "the fewest sites, dispersion, --max-cost, --spacing, --min-load, --connected, --busy, "
                "--sizes or --years, whose plans a disturbance might break, "
                "nor with --capacity for the fair objective."
            )
        return Settings(**vars(study), question=question, solving=self.part(SolverOptions), output=output)

    def check_names_columns(self) -> None:
        for name, about in OPTIONS.items():
            value = getattr(self, name)
            is_values = isinstance(value, list | Mapping | Set) or bool(getattr(value, "ndim", None))
            if about.shown.endswith("COLUMN") and is_values:
                wanted = "the name of a column or one number" if "NUMBER" in about.shown else "the name of a column"
                raise InputError(
                    f"{name} takes {wanted}, not a {type(value).__name__}. "
                    "Put the values in a column of the frame, and give its name."
                )

    def part(self, stage: type[Stage]) -> Stage:
        """One stage's own options, checked."""
        value = stage(**{name: getattr(self, name) for name in declared(stage)})
        if hasattr(value, "check"):
            value.check()
        return value

    def as_json(self) -> dict[str, Any]:
        """The decided options as JSON, which has no infinity: no limit is None, or text where None is a default."""
        decided = self.decided()
        plain = {name: _plain(getattr(decided, name)) for name in OPTIONS}
        if self.per_district is not None:
            with suppress(InputError):  # `parse` says what is wrong with it
                plain["per_district"] = span_text(*span_of("per_district", self.per_district))
        unlimited = (name for name in plain if OPTIONS[name].kind is float and plain[name] == "inf")
        return plain | {name: None for name in unlimited if name not in ("max_snap", "new_capacity")}


@dataclass(frozen=True, eq=False)
class MatrixOptions(Options):
    """The keywords of `matrix`: those of `OF_MATRIX`."""

    paired: bool = option(
        SWITCH, POINTS, "Only from each row of the demand to the same row of the candidates.", default=False
    )

    def _source(self) -> Source:
        return source_for(self)  # --demand-id and --site-id name the table's own ids here

    def checked(self) -> Self:
        """The decided options. Each row is one point of weight 1, since a table has one cost for each."""
        if is_stacked(self):
            what = "--scenarios" if self.scenarios is not None else "shares of --mode"
            raise InputError(f"A table has one cost for each pair, so it takes no {what}. Make a table for each.")
        source_for(decided := self.decided())
        self.check_names_columns()
        for name in OPTIONS.keys() - set(OF_MATRIX):
            if getattr(self, name) is not DEFAULTS[name]:
                raise InputError(f"{flag(name)} has no part in a table of costs. Leave it out.")
        if self.demand is None or (self.paired and self.candidates is None):
            raise InputError("A table of costs needs --demand, and --candidates unless they are the same places.")
        return replace(decided, spread=False, weight=UNWEIGHTED)


@dataclass(frozen=True, eq=False)
class AccessOptions(Options):
    """The keywords of `access`: those of `OF_ACCESS`."""

    within: Any = option(
        "COST",
        QUESTION,
        "The longest trip that counts as in reach, or several, such as 15min,30min. Default: the round limit within "
        "which nine in ten have a site.",
    )
    capacity: Any = option(
        "NUMBER|COLUMN", QUESTION, "What each site has, such as teams, beds, places or jobs. Default: each counts 1."
    )
    decay: str | None = option(
        "linear|power:K|exp:K", QUESTION, "Let a site count for less, the longer the trip. With no limit, all count."
    )

    def _parsed(self) -> Settings:
        for name in OPTIONS:
            value = getattr(self, name)
            is_default = isinstance(value, str | int | float | None) and value == DEFAULTS[name]
            if name not in OF_ACCESS and not is_default:
                raise InputError(f"{flag(name)} has no part in today's access. Leave it out, or use site.")
        if self.existing is None:
            raise InputError("Access is to today's sites. Give them with --existing.")
        study, question = self._parsed_study(), access_question(vars(self))
        question.check(has_existing=True)
        return Settings(
            **vars(study), question=question, solving=self.part(SolverOptions), output=self.part(OutputOptions)
        )


def _place_in_help(item: tuple[str, About]) -> tuple[int, bool]:
    return TOPICS.index(item[1].topic), item[0] == "competitors"  # after the question's own options


OPTIONS = dict(sorted(declared(Options).items(), key=_place_in_help))
DEFAULTS = {each.name: each.default for each in fields(Options)}
_OFF_UNLESS_USUAL = "population", "off_street", "ferries", "seal_corners"
_ONE_OR_SEVERAL = "existing", "candidates", "competitors", "avoid"
_STAGES_OF_MATRIX = AreaOptions, StreetOptions, Travel, TransitOptions, TerrainOptions, Snapping, Reading
OF_MATRIX = [name for stage in _STAGES_OF_MATRIX for name in declared(stage)]
OF_MATRIX += [f"{what}{part}" for what in ("demand", "candidates") for part in ("", "_layer", "_where")]
OF_MATRIX += ["demand_id", "site_id", "start_cost"]
_OF_RIVALS = [name for name in OPTIONS if name.startswith("competitors")]
# A study reads these files ahead, and a question may bring its own instead.
OWN_FILES = {"competitors": _OF_RIVALS, "districts": list(declared(DistrictOptions))}
_OF_EITHER = [*_OF_RIVALS, *OWN_FILES["districts"], "seed", "memory", "lang", "title", "weight_unit", "site_name"]
_OF_EITHER += ["income"]
_ONLY_ASKED = ["objective", *(name for stage in (Terms, SolverOptions, OutputOptions) for name in declared(stage))]
OF_STUDY = [name for name in OPTIONS if name in _OF_EITHER or name not in _ONLY_ASKED]
OF_QUESTION = [name for name in OPTIONS if name in _OF_EITHER or name in _ONLY_ASKED]
OF_ACCESS = [name for name in OPTIONS if name in ("within", "capacity", "decay", *OF_STUDY) and name not in _OF_RIVALS]
FILE_OPTIONS = [name for name, about in OPTIONS.items() if about.shown == "FILE"]


def files_among(options: Mapping[str, Any]) -> list[Any]:
    """All that these options give for files, and all that their scenarios do."""
    own = [source for name in FILE_OPTIONS for source in listed(options.get(name))]
    return own + files_of_scenarios(options.get("scenarios"))


def with_files_changed(options: Mapping[str, Any], change: Callable[[str], str]) -> dict[str, Any]:
    """The options, with each path of a file changed."""

    def changed(name: str, value: Any) -> Any:
        if isinstance(value, list | tuple):
            return [changed(name, each) for each in value]
        if name == "scenarios" and isinstance(value, Mapping):
            return with_files_changed(value, change)
        return change(value) if isinstance(value, str) and not is_selector(value) else value

    return {name: changed(name, value) if name in FILE_OPTIONS else value for name, value in options.items()}


def _plain(value: Any) -> Any:
    if hasattr(value, "dtype") and getattr(value, "ndim", 1) == 0:
        value = value.item()
    if value is None or isinstance(value, str | int | float):
        return "inf" if value == float("inf") else value
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [_plain(item) for item in value]
    if isinstance(value, date | time):
        return str(value)
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    return value.srs if hasattr(value, "srs") else f"<{type(value).__name__}>"


WATCHERS = {
    "progress": "Called with a stage's name and the share of it that is done, in the thread that asked.",
    "cancel": "A `threading.Event`. Once it is set, the run gives its best plan so far, or raises `CancelledError`.",
}


def showing(make: type[Options], names: Collection[str]) -> Callable[[Function], Function]:
    """List these options, and `progress` and `cancel`, in the signature and docstring of a function of keywords."""

    def decorate(function: Any) -> Any:
        own = inspect.signature(function)
        first = [each for each in own.parameters.values() if each.name == "self"]
        options = [each for each in inspect.signature(make).parameters.values() if each.name in names]
        watchers = [inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None) for name in WATCHERS]
        function.__signature__ = own.replace(parameters=[*first, *options, *watchers])
        abouts = OPTIONS | declared(make)
        described = [
            f"{name} : {values_taken(about)}\n    {about.help}\n" for name, about in abouts.items() if name in names
        ]
        described += [f"{name}\n    {text}\n" for name, text in WATCHERS.items()]
        function.__doc__ = f"{inspect.getdoc(function)}\n\nParameters\n----------\n{''.join(described)}"
        return function

    return decorate


def taking(
    make: type[Keywords], only: Collection[str] = ()
) -> Callable[[Callable[[Keywords], Result]], Callable[..., Result]]:
    """Turn a function of `Options` into one of its fields, and of `progress` and `cancel`."""

    def decorate(function: Callable[[Keywords], Result]) -> Callable[..., Result]:
        @showing(make, only or declared(make))
        @functools.wraps(function)
        def call(
            *arguments: Any, progress: Progress | None = None, cancel: Event | None = None, **keywords: Any
        ) -> Result:
            with watching(progress, cancel):
                return function(make(*arguments, **keywords))

        return call

    return decorate
