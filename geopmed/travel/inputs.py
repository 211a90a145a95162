"""Who and what is in a study, and how the files that say so are read."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, TypeVar

from geopmed.points.options import DemandOptions, DistrictOptions, SiteOptions, Snapping
from geopmed.questions.needs import Needs
from geopmed.reading.options import Reading

if TYPE_CHECKING:
    from geopmed.points.placing import Surroundings
    from geopmed.points.spreading import Spacing
    from geopmed.reading.layers import Layer

Content = TypeVar("Content")
SITE_KINDS = ("candidates", "existing", "competitors")


@dataclass(frozen=True)
class StudyInputs:
    demand: DemandOptions
    sites: SiteOptions
    snapping: Snapping
    reading: Reading
    needs: Needs
    seed: int
    districts: DistrictOptions = DistrictOptions()
    memory: float | None = None  # the bytes that the run may hold; None for what is free

    def given(self, what: str) -> tuple[Any, str | None]:
        """The file or frame that was given for the demand or for one of `SITE_KINDS`, and the name of its layer."""
        options = self.demand if what == "demand" else self.sites
        return getattr(options, what), getattr(options, f"{what}_layer")

    def spacing(self, n_existing: int, cost_a_metre: float) -> Spacing:
        """What decides how finely the demand is spread."""
        from geopmed.points.spreading import Spacing

        return Spacing(
            self.demand.spread_every, self.needs.n_new or 0, n_existing, self.needs.cover_limit / cost_a_metre
        )

    def row_filter(self, what: str) -> str | None:
        return getattr(self.demand if what == "demand" else self.sites, f"{what}_where")

    def holding(self, layers: dict[str, Layer | None]) -> StudyInputs:
        """The same, with these layers in place of their files. They have been joined and filtered."""
        sites: dict[str, Any] = {what: layers[what] for what in SITE_KINDS}
        sites |= {f"{what}_where": None for what in SITE_KINDS}
        return replace(
            self,
            demand=replace(self.demand, demand=layers["demand"], join=None, join_on=None, demand_where=None),
            sites=replace(self.sites, **sites),
        )


class Reader:
    """Reads each file whole, whenever it is asked to. A batch's reader shares files among its jobs."""

    def __init__(self, memory: float | None = None) -> None:
        self.memory = memory  # as in `StudyInputs`

    def once(self, depends_on: tuple[Any, ...], read: Callable[[], Content]) -> Content:
        """What `read` gives, which must follow from `depends_on`."""
        return read()

    def part(self, depends_on: tuple[Any, ...], read: Callable[[], Layer], surroundings: Surroundings) -> Layer:
        """Likewise, but rows far from the surroundings may be left out."""
        return read()
