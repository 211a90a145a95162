"""What every source of travel costs says of itself. The stages ask here, and never go by a source's name.

A source's module is loaded to show `--help`, so it imports NumPy and the like inside its methods.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self

from geopmed.errors import InputError
from geopmed.readers.options import Reading
from geopmed.travel.inputs import Reader, StudyInputs

if TYPE_CHECKING:
    from geopmed.geo.area import Area
    from geopmed.travel.places import Places


class Step(NamedTuple):
    name: str  # in the summary's `seconds`
    status: str


class Source(ABC):
    """A subclass is a frozen dataclass. Each of its fields is a dataclass of options, filled from the keywords."""

    name: ClassVar[str]  # the summary's `source`
    default_demand: ClassVar[str] = "intersections"  # what it plans for where no demand is given
    chosen_by: ClassVar[tuple[str, ...]]  # any one of these options asks for it
    own_options: ClassVar[tuple[str, ...]] = ()  # these are refused with any other source
    loading: ClassVar[Step]
    placing: ClassVar[Step]

    @classmethod
    def defaults(cls, options: Any) -> dict[str, Any]:
        """Its values for the options that are left to be decided. `options` has every keyword."""
        return {"max_snap": 1000}

    @property
    @abstractmethod
    def unit(self) -> str:
        """The unit of its costs: "m" or "min"."""

    def check(self, inputs: StudyInputs) -> None:  # noqa: B027
        """Refuse inputs that it cannot place, before any file is read."""

    def reaching(self, area: Area | None, inputs: StudyInputs, reader: Reader) -> Area | None:
        """The area, with the ground beyond it that the source must load to reach the existing sites there."""
        return area

    @abstractmethod
    def loaded(self, area: Area | None, reading: Reading, reader: Reader) -> Self:
        """The same source, holding its data for the area. It can be pickled, and loading it again reads nothing."""

    @abstractmethod
    def with_points_read(self, area: Area | None, inputs: StudyInputs, reader: Reader) -> StudyInputs:
        """The inputs with a layer in place of each file of points and each download. The source is loaded."""

    @abstractmethod
    def places(self, area: Area | None, inputs: StudyInputs) -> Places:
        """Place the demand and the sites, which have been read. The source is loaded."""

    def counting(self, cost: str, reading: Reading) -> Self:
        """The loaded source with this value of --cost, which a question's limit has chosen. It reads no file."""
        raise InputError(
            f"The study's costs are in {self.unit}, and this question's limits are not. Change their unit."
        )
