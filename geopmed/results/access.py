"""The figures on access: columns for the demand and the sites, and fields for the summary."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from geopmed.analysis.access import Measured
from geopmed.analysis.floating_catchments import Measures
from geopmed.analysis.inequality import gini, income_tenths, mean_of, palma
from geopmed.base.arrays import Floats, Indices, Mask, totals
from geopmed.base.kernels import in_threads
from geopmed.base.progress import warn
from geopmed.base.same_people import same_people
from geopmed.errors import InputError, some
from geopmed.model.choice import Choice
from geopmed.model.summary import reach_column
from geopmed.points.demand import Demand
from geopmed.results.trip_figures import weight_of
from geopmed.travel.study import PlacedStudy

SHORT_SHARE = 0.5 * (1 - 1e-9)  # of the area's capacity for each person: whoever has less is short


def incomes_of(demand: Demand, column: str | None, decimal: str | None) -> Floats | None:
    """For each row; NaN where it is blank."""
    if column is None:
        return None
    income, layer = demand.layer.amounts(column, decimal), demand.layer
    weight = totals(demand.row, demand.weight, len(income))
    if not (weight * ~np.isnan(income)).any():
        raise InputError(f"{layer.where}: column {column!r} has no income for any row that has people.")
    if (is_blank := np.isnan(income) & (weight > 0)).any():
        warn(
            f"{layer.where}: {is_blank.sum():,} row(s) have no {column}, and are left out of the figures by income: "
            f"{some(layer.frame.index[is_blank])}.",
            weight[is_blank].sum() / weight.sum(),
        )
    return income


@dataclass(frozen=True)
class AccessFigures:
    """A name for today, where a plan changes it, ends in _before."""

    choice: Choice[PlacedStudy]
    measured: Measured | None  # None where no limit was given
    income: Floats | None  # of each row

    @cached_property
    def _moments(self) -> dict[str, Measures]:
        if self.measured is None:
            return {}
        return {"": self.measured.after} | ({"_before": self.measured.before} if self.measured.before else {})

    @property
    def _weight(self) -> Floats:
        return self.choice.trips.study.weight

    def _columns(self, moment: str) -> dict[str, Floats]:
        if self.measured is None:
            return {}
        own = self._moments[moment]
        in_reach = dict(zip(map(reach_column, self.measured.limits), own.in_reach, strict=True))
        return in_reach | {"per_1000": 1000 * own.two_step, "balanced_per_1000": 1000 * own.balanced}

    def of_points(self) -> dict[str, Floats]:
        """With today's sites alone, a plan's before is its after."""
        columns = {name + moment: each for moment in self._moments for name, each in self._columns(moment).items()}
        if self.choice.before is self.choice.trips:
            columns |= {f"{name}_before": values for name, values in columns.items()}
        return columns

    def of_sites(self) -> dict[str, Floats]:
        if self.measured is None:
            return {}
        trips, capacity = self.choice.trips, np.where(self.measured.capacity > 0, self.measured.capacity, np.nan)
        is_new, columns = np.arange(len(capacity)) < self.choice.n_new, dict[str, Floats]()
        for moment, own in self._moments.items():
            today = self.measured.capacity_before
            unit = np.where(is_new | (today == 0), np.nan, today) if moment else capacity
            columns |= {
                f"pressure{moment}": own.looking / unit,
                f"balanced_pressure{moment}": own.balanced_looking / unit,
            }
        return columns | {"short_weight": totals(trips.site + 1, self._short[""], len(capacity) + 1)[1:]}

    @cached_property
    def _short(self) -> dict[str, Floats]:
        """The weight of each point that is short. Both moments go by today's level, or raising it would make some."""
        weight, level = self._weight, self._level
        return {
            moment: weight * ((own.two_step < SHORT_SHARE * level) | (own.two_step == 0))
            for moment, own in self._moments.items()
        }

    @cached_property
    def _level(self) -> float:
        return mean_of(self._moments.get("_before", self._moments[""]).two_step, self._weight) or 0.0

    def of_group(self, members: Indices) -> dict[str, Any]:
        figures = {}
        for moment, own in self._moments.items():
            figures[f"per_1000{moment}"] = mean_of(1000 * own.two_step[members], self._weight[members])
            figures[f"short_weight{moment}"] = weight_of(self._short[moment][members])
        return figures

    def of_summary(self) -> dict[str, Any]:
        if self.measured is None and self.income is None:
            return {}
        trips, before = self.choice.trips, self.choice.before
        costs = {"": trips.cost} | ({"_before": before.cost} if before and before is not trips else {})
        has_trips = same_people(np.ones(len(self._weight)), *costs.values()) > 0
        fields: dict[str, Any] = {}
        for moment, cost in costs.items():
            measures = {"cost": np.where(has_trips, cost, np.nan)} | self._columns(moment)
            measures.pop("balanced_per_1000", None)  # it is for a row, and not for a person
            own = self._shortage(moment) | {
                "inequality": dict(zip(measures, in_threads(self._inequality, measures.values()), strict=True))
            }
            own |= {} if self.income is None else {"income_tenths": self._by_income(measures, moment)}
            fields |= {name + moment: value for name, value in own.items()}
        return fields

    def _shortage(self, moment: str) -> dict[str, Any]:
        if self.measured is None:
            return {}
        own, weight, total = self._moments[moment], self._weight, weight_of(self._weight)

        def part(is_among: Mask) -> dict[str, float]:
            return {"weight": (held := weight_of(weight[is_among])), "share": held / total}

        limits = zip(self.measured.limits, own.in_reach, strict=True)
        shortage = part(self._short[moment] > 0) | {
            "per_1000": 1000 * (mean_of(own.two_step, weight) or 0),
            "below_per_1000": 500 * self._level,
            "none_weight": weight_of(weight[own.two_step == 0]),
            "counts_sites": self.measured.counts_sites,
        }
        if not moment:
            shortage |= self._of_supply(self.measured)
        return {"limits": [{"within": limit} | part(each > 0) for limit, each in limits], "shortage": shortage}

    def _of_supply(self, measured: Measured) -> dict[str, Any]:
        """The sites that are needed would lift all who are short to half the level, if nobody else came to them."""
        offered = measured.capacity[measured.capacity > 0]
        usual = float(np.median(offered)) if len(offered) else 1.0
        lacking = self._short[""] @ (self._level / 2 - measured.after.two_step)
        return {
            "beyond_weight": measured.beyond_weight,
            "usual_capacity": usual,
            "n_without_capacity": len(measured.capacity) - len(offered),
            "sites_needed": max(int(np.ceil(lacking / usual - 1e-9)), 0),
        }

    @cached_property
    def _tenth(self) -> Indices:
        assert self.income is not None
        return income_tenths(self.income[self.choice.trips.study.demand.row], self._weight)

    def _inequality(self, values: Floats) -> dict[str, float | None]:
        by_income = {} if self.income is None else palma(values, self._weight, self._tenth)
        return {"gini": gini(values, self._weight)} | by_income

    def _by_income(self, measures: dict[str, Floats], moment: str) -> list[dict[str, Any]]:
        assert self.income is not None
        rows, income = [], self.income[self.choice.trips.study.demand.row]
        for tenth in np.unique(self._tenth[self._tenth >= 0]):
            weight = self._weight[members := self._tenth == tenth]
            row = {"tenth": int(tenth) + 1, "weight": weight_of(weight), "income": mean_of(income[members], weight)}
            row |= {name: mean_of(values[members], weight) for name, values in measures.items()}
            rows.append(row | ({"short_weight": weight_of(self._short[moment][members])} if self.measured else {}))
        return rows
