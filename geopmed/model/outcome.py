"""What a plan does for the demand, as objectives and rules measure it and tell it."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

if TYPE_CHECKING:
    from geopmed.base.arrays import Floats, Indices, Mask


class OpenSites(Protocol):
    """The sites of a plan. Costs are exact, and `inf` where there is no route."""

    columns: Indices
    is_new: Mask
    competitors: Indices
    amounts: dict[str, Any]  # as `Question.amounts`
    kept: dict[Any, Any]  # a cache for figures that take a search from each site

    def costs(self, columns: Indices) -> Iterator[Floats]:
        """For each of these columns, every point's cost. Those that are not within the limit may be `inf`."""

    def between(self) -> Floats:
        """A row and a column for each open site."""

    def is_within(self, cost: Floats) -> Mask:
        """All false where no limit was given."""

    def covered(self, outcome: Outcome) -> Mask:
        """The points that count as covered under the question's rules."""


class Outcome(NamedTuple):
    cost: Floats  # of each point's trip; NaN where it has none
    weight: Floats
    sites: OpenSites

    @property
    def served(self) -> Mask:
        return (self.cost >= 0) & (self.weight > 0)

    @property
    def covered(self) -> Mask:
        return self.sites.covered(self)

    @property
    def mean_cost(self) -> float:
        """Of those who are served; 0 if nobody is."""
        weight = self.weight[self.served]
        return float(self.cost[self.served] @ weight / (weight.sum() or 1))

    @property
    def n_new(self) -> int:
        return int(self.sites.is_new.sum())

    @property
    def site_cost(self) -> float:
        """The sum over the new sites."""
        sites = self.sites
        return float(sites.amounts["site_cost"][sites.columns[sites.is_new]].sum())


class Curve(NamedTuple):
    """What a sweep draws against p: a field of the summary and its label."""

    field: str
    label: str
    is_share: bool = False


class LeadFigure(NamedTuple):
    """The figure that a report leads with: a field of the summary, and the subject of a sentence on it."""

    field: str
    phrase: str


COVER = LeadFigure("within_weight", "The number of {people} within {within} of a site")


class Wording(Protocol):
    """Phrases and numbers in the reader's language."""

    def __call__(self, phrase: str, **values: Any) -> str: ...
    def number(self, value: float | None, digits: int | None = None) -> str: ...
    def cost(self, value: float | None) -> str: ...
    def limit(self, value: float | None) -> str: ...
    def count(self, weight: float, share: float | None = None) -> str: ...
    def at_most(self, fraction: float) -> str: ...
