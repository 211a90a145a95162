"""The one interface of the models: `answer(problem, clock) -> Answer`."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from geopmed.base.arrays import Floats, Indices, Mask, all_but
from geopmed.solver.clock import Clock
from geopmed.solver.costs import Costs
from geopmed.solver.districts import DistrictRules
from geopmed.solver.groups import Groups
from geopmed.solver.zoning import Zoning

OPTIMAL_GAP = 1e-6
LOAD_SLACK = 1e-9  # the share by which rounding may leave a site below its least load or, with divided rows, overfull
USUAL_MEMORY = 2e9
MOST_ENTRIES_TO_SCAN = 30_000_000  # for trips. The quicker way may differ from a pair's cost in the last digit

Advice = tuple[str, str]  # a rule that cannot be met, in words; and a sentence on what would do


class Division(NamedTuple):
    """Rows or points in parts, each with at least one. `whole` ascends, and says whose each part is."""

    whole: Indices
    share: Floats

    @classmethod
    def none(cls, count: int) -> "Division":
        return cls(np.arange(count), np.ones(count))

    @classmethod
    def of(cls, plan: Any) -> "Division":
        """The parts that a plan's `assignment` is of."""
        return plan.division or cls.none(len(plan.assignment))


class Scenarios(NamedTuple):
    """The rows of each come together. A row's weight and its load are multiplied by its scenario's chance."""

    first_rows: Indices  # and then the number of rows
    chance: Floats


@dataclass(frozen=True)
class Problem:
    """Checked input. Weights are positive, and every row can reach some column."""

    costs: Costs
    weights: Floats
    p: int | None  # new sites
    existing: Indices  # columns that stay open
    worst: Floats  # for each row, at least its dearest finite cost
    reaches_all: Mask  # whether a row is known to have no infinite cost
    gap: float
    seed: int = 0
    within: float | None = None
    capacity: Floats | None = None  # for each column
    loads: Floats | None = None
    min_load: float | None = None  # of each new site. It needs a capacity, which may be infinite
    least_loads: Floats | None = None  # in place of that: one for each column, old or new
    is_split: bool = False  # a row may be divided among sites
    scenarios: Scenarios | None = None  # each has all of a capacity. They go with no least load and no zones
    method: str = "full"
    memory: float = USUAL_MEMORY  # bytes for the search
    neighbour: "Answer | None" = None  # the answer for a nearby p, to start from
    known: "Answer | None" = None  # a plan that keeps every rule, and was found for another objective
    kappa: float = 0.0  # how much more a long trip counts: see `fairness.py`
    today: float | None = None  # the objective with the existing sites alone, if they serve everyone
    close: int = 0  # so many of the existing columns must shut
    fixed: Floats | None = None  # for each column: above 0 where it may not, nor be given a vehicle
    site_cost: Floats | None = None
    budget: float | None = None
    max_cost: float | None = None
    spacing: float | None = None
    between: Costs | None = None  # a row and a column for each column
    districts: DistrictRules | None = None
    zoning: Zoning | None = None  # where each site's rows must be in one piece
    backup: int = 1
    busy: float | None = None  # the chance that a vehicle is away. p then counts new vehicles
    vehicles: Floats | None = None  # for each column: those that it has today
    decay: Callable[[Floats], Floats] | None = None  # from costs to shares, from 1 down
    competitors: Indices = field(default_factory=lambda: np.empty(0, np.int64))  # columns that are not ours
    attraction: Floats | None = None
    share: float | None = None
    total_weight: float = 0.0  # what `share` is of: with the demand that has no row
    lists_unserved: bool = False  # then today's sites are evaluated even if they are too small
    groups: Groups | None = None  # of the rows, where a model finds them too many
    advisers: tuple[Callable[[Any], Advice | None], ...] = ()  # each takes `advice.Trials`, where there is no plan
    is_gathered: bool = False  # each row stands for a group, so its load may be split

    @property
    def rows(self) -> Indices:
        return np.arange(self.costs.shape[0])

    @property
    def is_in_levels(self) -> bool:
        """Whether it is solved on groups of its rows first, or is the problem of those groups."""
        return self.is_gathered or self.groups is not None

    @cached_property
    def candidates(self) -> Indices:
        return all_but(self.costs.shape[1], np.append(self.existing, self.competitors))

    @cached_property
    def floors(self) -> Floats:
        """For each column, the least load that it must be given if it is open."""
        floors = np.zeros(self.costs.shape[1])
        floors[self.candidates] = self.min_load or 0
        return floors if self.least_loads is None else self.least_loads

    @cached_property
    def full_loads(self) -> Floats:
        """What each row takes of a capacity when its scenario comes."""
        assert self.loads is not None
        if self.scenarios is None:
            return self.loads
        return self.loads / np.repeat(self.scenarios.chance, np.diff(self.scenarios.first_rows))

    @property
    def greatest_load(self) -> float:
        """Of all the rows that must fit at one time."""
        first_rows = [0] if self.scenarios is None else self.scenarios.first_rows[:-1]
        return float(np.add.reduceat(self.full_loads, first_rows).max())

    def by_scenario(self) -> Iterator[tuple[Indices, "Problem"]]:
        """The rows of each, and the problem of those alone. Its weights are still multiplied by the chance."""
        if self.scenarios is None:
            yield self.rows, self
            return
        for rows in np.split(self.rows, self.scenarios.first_rows[1:-1]):
            own = {name: getattr(self, name)[rows] for name in ("weights", "worst", "reaches_all")}
            own |= {"costs": self.costs.of_rows(rows), "loads": self.full_loads[rows]}
            yield rows, replace(self, scenarios=None, groups=None, **own)

    def gap_at(self, objective: float) -> float:
        """The gap, as a share of this objective, that also holds the gain over today to `gap`."""
        if self.today is None or not objective:
            return self.gap
        return self.gap * min(1, abs(self.today - objective) / objective)

    def slack_at(self, objective: float) -> float:
        """How far the bound may be from this objective when a search stops."""
        return max(self.gap_at(objective), OPTIMAL_GAP / 10) * objective

    def is_near_enough(self, total: float, bound: float) -> bool:
        """Whether a search for the least total may stop at this one."""
        return total < np.inf and total - bound <= self.slack_at(total)

    def trips(self, new_sites: Indices) -> Floats:
        """Each row's cost to its nearest open site."""
        sites, cost = (np.union1d(new_sites, self.existing).astype(np.int64), np.full(len(self.weights), np.inf))
        if len(sites) * len(cost) > MOST_ENTRIES_TO_SCAN:
            return self.costs.nearest(self.rows, sites, 1)[1][:, 0]
        for first in range(0, len(sites), 128):
            cost = np.minimum(cost, self.costs.table(self.rows, sites[first : first + 128]).min(axis=1))
        return cost

    def gathered(self, groups: Groups) -> "Problem":
        """The problem with a row for each group."""
        return replace(
            self,
            costs=self.costs.of_rows(groups.anchor),
            weights=groups.total(self.weights),
            loads=None if self.loads is None else groups.total(self.loads),
            worst=self.worst[groups.anchor],
            reaches_all=self.reaches_all[groups.anchor],
            groups=None,
            scenarios=None,
            is_gathered=True,
        )

    def completed(self, sites: Indices) -> Indices:
        """Exactly p new sites: those given, and spare candidates where fewer do as well."""
        sites = np.setdiff1d(sites, self.existing)
        spare = self.candidates[~np.isin(self.candidates, sites)][: (self.p or 0) - len(sites)]
        return np.union1d(sites, spare).astype(np.int64)


@dataclass
class Answer:
    sites: Indices  # the new ones
    objective: float
    bound: float  # above the objective for coverage, below it otherwise
    stages: list[dict[str, Any]]
    assignment: Indices | None = None  # only where rows do not simply go to their nearest site; -1 is none
    forest: dict[str, Any] | None = None  # figures of the forest stage
    links: dict[str, Indices] | None = None  # the forest itself, an entry a row
    multipliers: tuple[Floats, Indices] | None = field(default=None, repr=False)  # and the columns they were tuned on
    closed: Indices = field(default_factory=lambda: np.empty(0, np.int64))
    least_sites: int | None = None  # a bound on their number, where that is sought beside the objective
    division: Division | None = None  # where rows are split. The assignment is then of the parts
    zone_of_unit: Indices | None = None  # each one's column or -1, where zones are connected
    added: Indices | None = None  # for each column: its new vehicles, in a fleet

    def open_columns(self, existing: Indices) -> Indices:
        """The new sites and the existing ones that stay, ascending."""
        return np.union1d(self.sites, np.setdiff1d(existing, self.closed)).astype(np.int64)

    def status(self, gap: float) -> str:
        return "optimal" if gap <= OPTIMAL_GAP and self.least_sites in (None, len(self.sites)) else "feasible"


class Stages(list[dict[str, Any]]):
    def __init__(self, clock: Clock) -> None:
        super().__init__()
        self._clock, self._last = clock, 0.0

    def record(self, name: str, objective: float) -> None:
        now = self._clock.elapsed
        value = float(objective) if np.isfinite(objective) else None
        self.append({"name": name, "objective": value, "seconds": round(now - self._last, 3)})
        self._last = now


def relative_gap(objective: float, bound: float) -> float:
    """The difference between an objective and its bound, as a share of the objective."""
    if objective == bound:
        return 0.0
    return abs(objective - bound) / objective if objective else 1.0


def why_stopped(gap: float, wanted: float, clock: Clock) -> str:
    """The summary's `stopped`, for a run that reached `gap`."""
    if gap <= OPTIMAL_GAP:
        return "proven"
    if gap <= wanted + OPTIMAL_GAP:
        return "gap"
    return "interrupted" if clock.interrupted else "time-limit" if clock.has_cut_short else "finished"
