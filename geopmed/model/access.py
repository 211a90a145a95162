"""The question of `access`: how today's sites serve the people. It chooses none."""

from dataclasses import dataclass
from typing import Any

from geopmed.base.values import check_number, number_or_column
from geopmed.errors import InputError
from geopmed.model.objectives import Decay, Median
from geopmed.model.summary import ACCESS
from geopmed.travel.interface.needs import Needs


@dataclass(frozen=True, eq=False)
class TodaysAccess(Median):
    """Its capacity is what a site has to share out, and no limit on who goes there."""

    capacity: Any = None
    decay: str | None = None

    name, per_site, uses_farther_sites = ACCESS, {"capacity": ("existing",)}, True

    def check(self, *, has_existing: bool) -> None:
        super().check(has_existing=has_existing)
        if self.capacity is not None and not isinstance(amount := number_or_column("capacity", self.capacity), str):
            check_number("capacity", amount, zero=False)
        if self.decay is not None:
            Decay.parse(self.decay, self.within)
        if self.within == 0:
            raise InputError("--within must be above zero.")

    def needing(self, needs: Needs) -> Needs:
        return super().needing(needs)._replace(cover_limit=self.within or needs.cover_limit)
