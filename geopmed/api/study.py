"""`Study`, and `access`, `site` and `sweep`, which ask a new study one question."""

import dataclasses
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from threading import Event
from typing import Any

import pandas as pd

from geopmed.api.cost_table import as_frame, cost_blocks
from geopmed.api.investment_tables import with_tables_of, with_tables_read
from geopmed.api.pipeline import KeptStudy
from geopmed.api.plan import Access, Plan, Sweep
from geopmed.base.declarations import flag
from geopmed.base.progress import Progress, Record, warning_at_end, watching
from geopmed.base.values import check_number, check_whole
from geopmed.errors import InputError
from geopmed.model.question import SWEPT_TERMS
from geopmed.model.registry import OBJECTIVES, question_in
from geopmed.options.keywords import (
    OF_ACCESS,
    OF_MATRIX,
    OF_QUESTION,
    OF_STUDY,
    OPTIONS,
    OWN_FILES,
    AccessOptions,
    MatrixOptions,
    Options,
    Settings,
    showing,
    taking,
)
from geopmed.options.trip_sets import scenarios_read
from geopmed.results.result import Result

MOST_PLANS = 200  # each is drawn into the one map


@taking(Options)
def site(options: Options) -> Plan:
    """Choose p new sites on a street network, with a bound on how far from the best they can be.

    Wherever a file is taken, so is a GeoDataFrame; `network` also takes an OSMnx graph. Arguments are never
    changed. Progress goes to the "geopmed" logger, and warnings also to `plan.summary["warnings"]`.
    Expected failures derive from `GeopmedError`.
    """
    return Plan(_answers([options.parse()], options)[0])


@taking(Options)
def sweep(options: Options) -> Sweep:
    """Plans for several values of p, of the budget, of `close` or of `aversion`, such as `range(4, 21)` or "4..20".

    Costs are computed once. The gap and the time limit apply to each plan. With `aversion`, the objective is fair.
    """
    return _sweep(options)


@taking(AccessOptions, only=OF_ACCESS)
def access(options: AccessOptions) -> Access:
    """Who is badly served today: the sites in reach of each person, their capacity for each resident, and isochrones.

    It chooses no sites. docs/access.md defines the measures.
    """
    return _access(options)


class Study:
    """Places and costs, kept for many questions.

    It takes the options of `site` that say where, who, and how they travel. Everything is read and placed at once, and
    no file is needed afterwards. Costs are computed for the first question that needs them, and kept. Threads may ask
    at the same time.
    """

    @showing(Options, OF_STUDY)
    def __init__(
        self, place: str | None = None, *, progress: Progress | None = None, cancel: Event | None = None, **options: Any
    ) -> None:
        """Read and place everything."""
        _refuse_others(options, OF_STUDY, "belongs to a question. Give it to study.site, study.sweep or study.access")
        self._options = Options(place, **options | {"scenarios": scenarios_read(options.get("scenarios"))})
        with watching(progress, cancel), warning_at_end() as self._record:
            self._kept = KeptStudy(self._options.parse_study())

    @showing(Options, OF_QUESTION)
    def site(
        self, p: int | None = None, *, progress: Progress | None = None, cancel: Event | None = None, **question: Any
    ) -> Plan:
        """The plan that `geopmed.site` gives for the study's options and these."""
        options = self._asking(question | {"p": p})
        with watching(progress, cancel):
            return Plan(_answers([options.parse()], options, self)[0])

    @showing(Options, OF_QUESTION)
    def sweep(
        self, p: Any = None, *, progress: Progress | None = None, cancel: Event | None = None, **question: Any
    ) -> Sweep:
        """The plans that `geopmed.sweep` gives for the study's options and these."""
        with watching(progress, cancel):
            return _sweep(self._asking(question | {"p": p}), self)

    @showing(AccessOptions, [name for name in OF_ACCESS if name in OF_QUESTION])
    def access(self, *, progress: Progress | None = None, cancel: Event | None = None, **question: Any) -> Access:
        """What `geopmed.access` gives for the study's options and these."""
        with watching(progress, cancel):
            return _access(AccessOptions(**vars(self._asking(question))), self)

    @showing(MatrixOptions, ["paired"])
    def matrix(
        self, *, paired: bool = False, progress: Progress | None = None, cancel: Event | None = None
    ) -> pd.DataFrame:
        """The table that `geopmed.matrix` gives for the study's demand and candidates."""
        own = {name: getattr(self._options, name) for name in (*OF_MATRIX, "matrix", "scenarios")}
        with watching(progress, cancel):
            return as_frame(cost_blocks(MatrixOptions(paired=paired, **own), self._kept.loaded))

    def _asking(self, question: dict[str, Any]) -> Options:
        _refuse_others(question, OF_QUESTION, "belongs to the study. Make another Study with it")
        unused = [name for file, names in OWN_FILES.items() if file in question for name in names]
        objective = OBJECTIVES.get(str(question.get("objective")))
        if objective is None or "competitors" not in objective.required:
            unused += OWN_FILES["competitors"]
        return self._options.changed(**dict.fromkeys(unused) | question)


def _refuse_others(options: dict[str, Any], taken: list[str], reason: str) -> None:
    for name in options:
        if name in OPTIONS and name not in taken:
            raise InputError(f"{name} {reason}.")


@contextmanager
def _kept(settings: Settings, study: Study | None) -> Iterator[tuple[KeptStudy, Settings, Record]]:
    """The study's own, or else a new one; and the settings with their tables read."""
    with warning_at_end(already_shown=study._record.warnings if study else {}) as record:
        settings = with_tables_read(settings)
        yield study._kept if study else KeptStudy(settings, is_asked_once=True), settings, record


def _answers(
    series: list[Settings], options: Options, study: Study | None = None, swept: str | None = None
) -> list[Result]:
    with _kept(series[0], study) as (kept, first, record):
        others = [with_tables_of(first, each) for each in series[1:]]
        return kept.results([first, *others], options.as_json(), record, swept)


def _access(options: AccessOptions, study: Study | None = None) -> Access:
    with _kept(options.parse(), study) as (kept, settings, record):
        return Access(kept.access(settings, options.as_json(), record))


def _sweep(options: Options, study: Study | None = None) -> Sweep:
    if options.aversion is not None and options.objective == "median":
        options = dataclasses.replace(options, objective="fair")
    listed = {name: _values(name, value) for name in SWEPT_TERMS if (value := getattr(options, name)) is not None}
    if options.years is not None:
        raise InputError("--years has its own budgets, so there is nothing to sweep. Use site for it.")
    if "budget" not in listed and options.sizes is not None:
        raise InputError("With --sizes, a sweep varies the budget. Give the values to try: --budget 100,200,500.")
    if "budget" not in listed and question_in(options.objective, vars(options)).finds_p:
        raise InputError(
            f"A sweep tries each p, but the {options.objective} objective finds p itself. Use site for it."
        )
    if not listed:
        raise InputError("Give the values to try: -p 4..20, --budget 100,200,500 or --close 1..5.")
    if len(several := [name for name, values in listed.items() if len(values) > 1]) > 1:
        raise InputError(f"A sweep varies one thing. Give one value for {' or for '.join(map(flag, several))}.")
    swept = (several or ["budget" if "budget" in listed else "p"])[0]
    if "budget" in listed and swept not in ("budget", "aversion"):
        raise InputError("With --budget, a sweep varies the budget. Give one value for --close.")
    others = {name: values[0] for name, values in listed.items()}
    varied = [{swept: value} for value in reversed(listed[swept])] if swept in listed else [{}]
    series = [options.changed(**others | each).parse() for each in varied]
    return Sweep([Plan(result) for result in _answers(series, options, study, swept)[::-1]])


def _values(name: str, given: Any) -> list[Any]:
    """The values to sweep, from a number, a list, or text such as "4..20", "5,10,20" or "100..500:50"."""
    is_count = name in ("p", "close")
    number = r"\d{1,7}" if is_count else r"\d{1,15}(?:\.\d+)?"
    if isinstance(given, str):
        pattern = rf"\s*({number})(?:\s*(?:\.\.|-)\s*({number})(?:\s*:\s*({number}))?)?\s*"
        spans = [re.fullmatch(pattern, part) for part in given.split(",")]
        ends = [(float(span[1]), float(span[2] or span[1]), float(span[3] or 1)) for span in spans if span]
        if (
            len(ends) < len(spans)
            or not all(low <= high and step for low, high, step in ends)
            or re.search(r",0\d\d\b", given)
        ):
            raise InputError(
                f"{name} must be a rising range such as 4..20 or 100..500:50, or a list such as 5,10,20; got {given!r}."
            )
        counts = [int((high - low) / step + 1e-9) + 1 for low, high, step in ends]
        _check_how_many(name, sum(counts))
        values = (
            round(low + k * step, 9) for (low, _, step), count in zip(ends, counts, strict=True) for k in range(count)
        )
        given = [int(value) if value.is_integer() else value for value in values]
    listed = list(given) if isinstance(given, Iterable) else [given]
    _check_how_many(name, len(listed))
    for value in listed:
        check_whole(name, value, 0) if is_count else check_number(name, value)
    return sorted({int(value) if value == int(value) else float(value) for value in listed})


def _check_how_many(name: str, count: int) -> None:
    if not 0 < count <= MOST_PLANS:
        raise InputError(f"A sweep takes 1 to {MOST_PLANS} values of {name}; got {count:,}.")
