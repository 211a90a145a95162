"""A study whose costs are the user's own table."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from geopmed.base.arrays import Floats, Indices, Mask
from geopmed.errors import InputError, some
from geopmed.geo.projection import LONLAT, plane_for
from geopmed.readers.cells.keys import as_keys
from geopmed.readers.cost_instance import FileInstance
from geopmed.travel.layers import SourceLayers, finite_sum
from geopmed.travel.tabulated import TabulatedStudy


class TablePlaces(NamedTuple):
    """The locations of points in a table."""

    place: Indices  # a demand point's among the origins, or a site's among the destinations; -1 for none
    snap: Floats

    @property
    def is_placed(self) -> Mask:
        return self.place >= 0

    def take(self, which: Mask | Indices) -> "TablePlaces":
        return TablePlaces(self.place[which], self.snap[which])


@dataclass(frozen=True)
class TableStudy(TabulatedStudy):
    table: FileInstance

    @cached_property
    def plane(self) -> Any:
        return plane_for(self.column_lonlat, LONLAT)

    @cached_property
    def _destination(self) -> Indices:
        return np.concatenate([sites.locations.place for sites in self.all_sites if len(sites)])

    def costs(self, points: Indices, columns: Indices) -> Floats:
        block = self.table.costs[np.ix_(self.demand.locations.place[points], self._destination[columns])]
        return block + self.start_cost[columns]

    def costs_between(self, columns: Indices) -> Floats:
        ids = pd.Series(self.table.candidate_ids, dtype=object)[self._destination[columns]]
        ours, theirs = as_keys(ids, pd.Series(self.table.demand_ids, dtype=object))
        if ((line := pd.Index(theirs).get_indexer(ours)) < 0).any():
            raise InputError(
                "Spacing and dispersion need the costs between sites, so each site must be among the matrix's origins "
                f"too. These are not: {some(ours[line < 0])}."
            )
        return self.table.costs[np.ix_(line, self._destination[columns])]

    def with_costs_disturbed(self, factors: Callable[[Floats], Floats]) -> "TableStudy":
        of_lines, of_columns = (np.ones(size) for size in self.table.costs.shape)
        lines = self.demand.locations.place[self.demand.locations.is_placed]
        of_lines[lines], of_columns[self._destination] = self.factors_at_ends(factors)
        return replace(self, table=replace(self.table, costs=self.table.costs * np.outer(of_lines, of_columns)))


class TableLayers(SourceLayers[TableStudy]):
    placed_on, unserved_caveat = "an origin of the matrix", "not-in-matrix"

    def decided(self) -> dict[str, Any]:
        return super().decided() | {"cost": self._study.table.measure or "distance"}

    def checksum(self) -> float:
        return finite_sum(self._study.table.costs)
