"""The stages, wired together."""

import dataclasses
import re
from collections.abc import Iterable, Iterator
from typing import Any

from geopmed.base.cache import refreshing
from geopmed.base.declaring import flag
from geopmed.base.progress import Record, log, recording, step, warning_at_end
from geopmed.base.values import check_number, check_whole
from geopmed.errors import InputError
from geopmed.export.text.account import show_account
from geopmed.export.text.words import stand_in_for_people
from geopmed.geo.finding import find_area
from geopmed.options.keywords import Options, taking
from geopmed.options.settings import Settings
from geopmed.plan import Plan, Sweep
from geopmed.problem.choosing import Chooser
from geopmed.questions.question import SWEPT_TERMS
from geopmed.questions.registry import question_in
from geopmed.results.account import account_of
from geopmed.results.amounts import amounts_for
from geopmed.results.assembling import assemble
from geopmed.results.figures import summarise
from geopmed.results.result import Result
from geopmed.results.site_names import SiteNames
from geopmed.results.stress import stress_test
from geopmed.travel.districting import with_districts
from geopmed.travel.inputs import Reader
from geopmed.travel.source import Source
from geopmed.travel.study import PlacedStudy

MOST_PLANS = 200  # each is drawn into the one map


@taking(Options)
def site(options: Options) -> Plan:
    """Choose p new sites on a street network, with a bound on how far from the best they can be.

    Wherever a file is taken, so is a GeoDataFrame; `network` also takes an OSMnx graph. Arguments are never
    changed. Progress goes to the "geopmed" logger, and warnings also to `plan.summary["warnings"]`.
    Expected failures derive from `GeopmedError`.
    """
    with warning_at_end() as record:
        (result,) = results_for([options.parse()], options.as_json(), record)
    return Plan(result)


@taking(Options)
def sweep(options: Options) -> Sweep:
    """Plans for several values of p, of the budget, of `close` or of `aversion`, such as `range(4, 21)` or "4..20".

    Costs are computed once. The gap and the time limit apply to each plan. With `aversion`, the objective is fair.
    """
    if options.aversion is not None and options.objective == "median":
        options = dataclasses.replace(options, objective="fair")
    listed = {name: _values(name, value) for name in SWEPT_TERMS if (value := getattr(options, name)) is not None}
    if "budget" not in listed and question_in(options.objective, vars(options)).finds_p:
        raise InputError(
            f"A sweep tries each p, but the {options.objective} objective finds p itself. Use site for it."
        )
    if not listed:
        raise InputError("Give the values to try: -p 4..20, --budget 100,200,500 or --close 1..5.")
    if len(several := [name for name, values in listed.items() if len(values) > 1]) > 1:
        raise InputError(f"A sweep varies one thing. Give one value for {' or for '.join(map(flag, several))}.")
    swept, plans = (several or list(listed))[0], []
    if "budget" in listed and swept not in ("budget", "aversion"):
        raise InputError("With --budget, a sweep varies the budget. Give one value for --close.")
    others = {name: values[0] for name, values in listed.items()}
    series = [dataclasses.replace(options, **others | {swept: value}).parse() for value in listed[swept][::-1]]
    with warning_at_end() as record:
        for result in results_for(series, options.as_json(), record):
            log.info("%s = %.10g: gap %.3f%%", swept, result.summary["options"][swept], 100 * result.summary["gap"])
            plans.append(Plan(result))
    return Sweep(plans[::-1])


def results_for(series: list[Settings], asked: dict[str, Any], record: Record) -> Iterator[Result]:
    """The settings differ only in their questions, the largest first. Ctrl-C ends the series after the plan in hand.

    `record` gets the warnings of all plans, and each summary those that bear on its own.
    """
    first = series[0]
    names = SiteNames(first.output.site_name, first.output.lang)
    if not_people := stand_in_for_people(asked):
        log.info("%s", not_people)
    with recording(record):
        with refreshing(first.area.refresh):
            source, study = _study(first)
        show_account(account_of(study))
        names.check(study)
        amounts = amounts_for(first.question, study, first.inputs.reading.decimal)
        chooser = Chooser(
            study,
            dataclasses.replace(first.question, amounts=amounts),
            first.solving,
            warm_starts=not first.output.forest,
        )
        layers = source.layers(study)
        asked = asked | {name: value for name, value in layers.decided().items() if value is not None}
    shared_warnings = dict(record.warnings)
    for settings in series:
        with recording(Record(dict(shared_warnings), record.seconds)) as own:
            solved = chooser.choose(dataclasses.replace(settings.question, amounts=amounts))
            stress = None
            if settings.solving.stress and not solved.choice.was_interrupted:
                with step("stress", "Disturbing the demand and the costs"):
                    stress = stress_test(solved, settings.solving)
            summary = summarise(solved, layers, stress, own, source.unit, asked)
            result = assemble(solved, layers, summary, stress, names)
        record.warnings |= own.warnings
        yield result
        if solved.choice.was_interrupted:
            return


def _study(settings: Settings) -> tuple[Source, PlacedStudy]:
    with step(*settings.source.loading):
        area = settings.source.reaching(find_area(settings.area, settings.inputs.reading), settings.inputs, Reader())
        source = settings.source.loaded(area, settings.inputs.reading, Reader(settings.inputs.memory))
    with step(*source.placing):
        study = with_districts(source.study(area, settings.inputs), settings.inputs)
    return source, dataclasses.replace(study, min_part=settings.inputs.snapping.min_part)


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
