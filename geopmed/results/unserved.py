"""Who has no trip in a plan, and why."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from geopmed.base.arrays import Floats, Indices, Mask, totals
from geopmed.base.progress import warn
from geopmed.errors import some
from geopmed.model.assignment import nearest_usable
from geopmed.model.choice import Choice
from geopmed.model.rules.districts import StayInDistrict
from geopmed.results.causes import CAUSES, NO_PLACE
from geopmed.travel.interface.study import Trips
from geopmed.travel.layers import Caveat, SourceLayers
from geopmed.travel.study import PlacedStudy

LEAST_UNSERVED = 0.001  # of the demand, for a caveat
_NAMES = list(CAUSES)


class Unserved:
    """The cause of each demand point that has no trip: under the plan, today, or at a step."""

    def __init__(self, trips: Trips[PlacedStudy], choice: Choice[PlacedStudy], source: SourceLayers) -> None:
        self._trips, self._choice, self._source = trips, choice, source
        if "causes" not in trips.kept:
            codes, is_open = np.full(len(trips.site), -1, np.int8), trips.site < 0
            for cause, holds in self._causes() if is_open.any() else ():
                codes[is_open & holds] = _NAMES.index(cause)
                is_open = is_open & ~holds
            trips.kept["causes"] = codes
        self.codes: Indices = trips.kept["causes"]  # places in `CAUSES`; -1 for a point that has a trip

    def _causes(self) -> Iterator[tuple[str, Mask]]:
        """Of those that hold for a point, the first is its cause."""
        trips, question = self._trips, self._choice.question
        study, columns = trips.study, trips.columns
        if not len(columns):
            yield "no-site", study.demand.locations.is_placed
        elif trips.has_no_room.any() or question.rule(StayInDistrict):
            nearest = usable = study.trips(columns)
            if question.rule(StayInDistrict):
                usable = study.trips(columns, nearest_usable(study, question, columns))
                yield "district", (nearest.site >= 0) & (usable.site < 0)
            yield "too-long", (usable.site >= 0) & ~study.is_within(usable.cost, self._limit)
            yield NO_PLACE, usable.site >= 0
        yield from self._source.why_no_route(trips)

    @property
    def _limit(self) -> float:
        """The cost beyond which a site's places are not offered. Only sizes and years hold today's to --max-cost."""
        question = self._choice.question
        limit = question.option("max_cost") if self._trips is self._choice.trips or question.invests else None
        limit = question.within if question.objective.is_about_cover else limit
        return np.inf if limit is None else limit

    def weights(self, weight: Floats | None = None) -> dict[str, float]:
        """The weight of each cause that has any, the heaviest first."""
        of_causes = totals(self.codes + 1, self._trips.study.weight if weight is None else weight)[1:]
        return {_NAMES[code]: float(of_causes[code]) for code in np.argsort(-of_causes) if of_causes[code] > 0}

    def caveats(self) -> Iterator[Caveat]:
        """A lack of places is a finding, and no limit on the answer."""
        kinds = dict.fromkeys(
            ["far", "on-barrier", "not-in-matrix", "cut-off", "barrier"], self._source.unserved_caveat
        )
        kinds |= {"unplaced": "no-coordinates", "beyond-limits": "beyond-limits", "district": "none-in-district"}
        shares = pd.Series(self.weights(), dtype=float).groupby(kinds).sum() / self._trips.study.weight.sum()
        yield from ((str(kind), float(share)) for kind, share in shares.items() if share >= LEAST_UNSERVED)

    def warn(self, max_snap: float) -> None:
        """A point with no distance to the network had its warning when it was placed."""
        demand = self._trips.study.demand
        codes = np.where(demand.locations.is_placed | ~np.isnan(demand.locations.snap), self.codes, -1)
        for code in np.unique(codes[codes >= 0]):
            weight = demand.weight[codes == code].sum()
            rows, share = demand.layer.frame.index[np.unique(demand.row[codes == code])], weight / demand.weight.sum()
            warn(
                f"{len(rows):,} demand point(s), of weight {weight:,.7g} ({share:.1%}), are unserved: "
                f"{CAUSES[_NAMES[code]].warning.format(limit=max_snap)}. Rows: {some(rows)}.",
                share,
            )


def cause_column(codes: Indices) -> Any:
    return pd.array([*CAUSES, None], "string")[codes]
