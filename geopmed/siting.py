"""The stages, wired together."""

import dataclasses
import re
from collections.abc import Iterable, Iterator
from typing import Any

from geopmed.base.progress import log, recording
from geopmed.base.values import check_whole
from geopmed.errors import InputError
from geopmed.options import Options, taking
from geopmed.plan import Plan
from geopmed.problem.choosing import Chooser
from geopmed.problem.study import prepare
from geopmed.problem.trips import Trips
from geopmed.results.catchments import CatchmentDrawer
from geopmed.results.figures import summarise
from geopmed.sweeps import Sweep

MOST_PLANS = 200


@taking(Options)
def site(options: Options) -> Plan:
    """Choose p new sites on a street network, with a bound on how far from the best they can be.

    Wherever a file is taken, so is a GeoDataFrame; `network` also takes an OSMnx graph. Arguments are never
    changed. Progress goes to the "geopmed" logger, and warnings also to `plan.summary["warnings"]`.
    Expected failures derive from `GeopmedError`.
    """
    options.check()
    return list(plans_for(options, [options.p]))[0]


@taking(Options)
def sweep(options: Options) -> Sweep:
    """Plans for several p, such as `range(4, 21)` or "4..20". Costs are computed once.

    The gap and the time limit apply to each plan.
    """
    counts = _counts(options.p)
    if options.objective == "fewest":
        raise InputError("A sweep tries each p, but the fewest objective finds p itself. Use site for it.")
    for count in counts:
        dataclasses.replace(options, p=count).check()
    plans = []
    for plan in plans_for(options, counts[::-1]):
        log.info("p = %d: gap %.3f%%", plan.summary["p"], 100 * plan.summary["gap"])
        plans.append(plan)
    return Sweep(plans[::-1])


def plans_for(options: Options, counts: list[Any]) -> Iterator[Plan]:
    """`counts` descend. Ctrl-C ends the series after the plan in hand."""
    with recording() as record:
        study = prepare(options)
        chooser, drawer = Chooser(study, counts[0]), CatchmentDrawer(study)
        before = Trips(study, study.existing_columns) if options.existing is not None else None
        shared_warnings = list(record.warnings)
        for p in counts:
            record.warnings = list(shared_warnings)
            choice = chooser.choose(p)
            yield Plan(choice, before, summarise(choice, before, record), drawer)
            if choice.was_interrupted:
                return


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
