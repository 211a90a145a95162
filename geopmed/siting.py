"""The stages, wired together."""

import dataclasses
import re
from collections.abc import Iterable, Iterator
from typing import Any

from geopmed.base.progress import log, recording, step
from geopmed.base.values import check_whole
from geopmed.errors import InputError
from geopmed.options.keywords import Options, taking
from geopmed.options.settings import Settings
from geopmed.plan import Plan, Sweep
from geopmed.points.placing import Ground
from geopmed.problem.choosing import Chooser
from geopmed.problem.on_streets.joining import join_points
from geopmed.problem.on_table import join_to_table
from geopmed.problem.stress import stress_test
from geopmed.problem.study import Study, Wanted
from geopmed.questions.registry import finds_p
from geopmed.results.assembling import Assembler
from geopmed.results.result import Result
from geopmed.streets.area import find_area
from geopmed.streets.sources import load_network

MOST_PLANS = 200  # each is drawn into the one map


@taking(Options)
def site(options: Options) -> Plan:
    """Choose p new sites on a street network, with a bound on how far from the best they can be.

    Wherever a file is taken, so is a GeoDataFrame; `network` also takes an OSMnx graph. Arguments are never
    changed. Progress goes to the "geopmed" logger, and warnings also to `plan.summary["warnings"]`.
    Expected failures derive from `GeopmedError`.
    """
    (result,) = results_for([options.parse()], options.as_json())
    return Plan(result)


@taking(Options)
def sweep(options: Options) -> Sweep:
    """Plans for several p, such as `range(4, 21)` or "4..20". Costs are computed once.

    The gap and the time limit apply to each plan.
    """
    counts = _counts(options.p)
    if finds_p(options.objective, vars(options)):
        raise InputError(
            f"A sweep tries each p, but the {options.objective} objective finds p itself. Use site for it."
        )
    series, plans = [dataclasses.replace(options, p=count).parse() for count in counts[::-1]], []
    for result in results_for(series, options.as_json()):
        log.info("p = %d: gap %.3f%%", result.summary["p"], 100 * result.summary["gap"])
        plans.append(Plan(result))
    return Sweep(plans[::-1])


def results_for(series: list[Settings], asked: dict[str, Any]) -> Iterator[Result]:
    """The settings differ only in their questions, the largest first. Ctrl-C ends the series after the plan in hand."""
    first = series[0]
    with recording() as record:
        study = _study(first)
        chooser = Chooser(study, first.question, first.effort, warm_starts=not first.look.forest)
        assembler = Assembler(study, first.look, first.travel.unit, asked)
        shared_warnings = list(record.warnings)
        for settings in series:
            record.warnings = list(shared_warnings)
            choice = chooser.choose(settings.question)
            stress = None
            if settings.effort.stress and not choice.was_interrupted:
                with step("stress", "Disturbing the demand and the costs"):
                    stress = stress_test(choice, settings.effort)
            yield assembler.result(choice, stress, record)
            if choice.was_interrupted:
                return


def _study(settings: Settings) -> Study:
    travel, reading = settings.travel, settings.reading
    wanted = Wanted(
        settings.demand, settings.sites, settings.snapping, reading, settings.question, settings.effort.seed
    )
    if settings.own_costs.matrix is not None:
        with step("points", "Reading costs"):
            return join_to_table(find_area(settings.area, reading), settings.own_costs, wanted)
    with step("streets", "Reading streets"):
        area = find_area(settings.area, reading)
        ground = Ground(load_network(settings.streets, travel, reading, area), area, settings.snapping)
    with step("points", "Joining points to the streets"):
        return join_points(ground, travel, wanted)


def _counts(p: Any) -> list[int]:
    if isinstance(p, str):
        spans = [re.fullmatch(r"\s*(\d{1,7})(?:\s*(?:\.\.|-)\s*(\d{1,7}))?\s*", part) for part in p.split(",")]
        if not all(span and int(span[1]) <= int(span[2] or span[1]) for span in spans):
            raise InputError(f"p must be a rising range such as 4..20, or a list such as 5,10,20; got {p!r}.")
        p = [count for span in filter(None, spans) for count in range(int(span[1]), int(span[2] or span[1]) + 1)]
    counts = list(p) if isinstance(p, Iterable) else [p]
    if not 0 < len(counts) <= MOST_PLANS:
        raise InputError(f"A sweep takes 1 to {MOST_PLANS} values of p; got {len(counts):,}.")
    for count in counts:
        check_whole("p", count, 0)
    return sorted(set(map(int, counts)))
