"""Who and what is in a study, and how the files that say so are read."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, TypeVar

from geopmed.base.threads import Memo
from geopmed.errors import GeopmedError
from geopmed.points.options import DemandOptions, DistrictOptions, SiteOptions, Snapping
from geopmed.readers.options import Reading

if TYPE_CHECKING:
    from geopmed.points.placement import Surroundings
    from geopmed.readers.layers import Layer

Content = TypeVar("Content")
SITE_KINDS = ("candidates", "existing", "competitors")
MOST_FILES_HELD = 10  # a network, its point files, its zones and its districts, and room for a job that has its own


@dataclass(frozen=True)
class StudyInputs:
    demand: DemandOptions
    sites: SiteOptions
    snapping: Snapping
    reading: Reading
    seed: int
    districts: DistrictOptions = DistrictOptions()
    memory: float | None = None  # the bytes that the run may hold; None for what is free

    def given(self, what: str) -> tuple[Any, str | None]:
        """The file or frame that was given for the demand or for one of `SITE_KINDS`, and the name of its layer."""
        options = self.demand if what == "demand" else self.sites
        return getattr(options, what), getattr(options, f"{what}_layer")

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
    """Reads each file whole, and once. A batch's reader shares files among its jobs."""

    def __init__(self, memory: float | None = None) -> None:
        self.memory = memory  # as in `StudyInputs`
        self._held = Memo(MOST_FILES_HELD)

    def once(self, depends_on: tuple[Any, ...], read: Callable[[], Content]) -> Content:
        """What `read` gives or raises, which must follow from `depends_on`."""

        def content_or_error() -> Content | GeopmedError:
            try:
                return read()
            except GeopmedError as error:
                return error

        found = self._held.get(repr(depends_on), content_or_error)
        if isinstance(found, GeopmedError):
            raise found
        return found

    def part(self, depends_on: tuple[Any, ...], read: Callable[[], Layer], surroundings: Surroundings) -> Layer:
        """As `once`, but rows far from the surroundings may be left out."""
        return self.once(depends_on, read)
