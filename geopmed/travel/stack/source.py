"""Several sources as one."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Self

from geopmed.errors import InputError
from geopmed.readers.options import Reading
from geopmed.travel.inputs import Reader, StudyInputs
from geopmed.travel.source import Source
from geopmed.travel.stack.sets import TripSet, for_each

if TYPE_CHECKING:
    from geopmed.geo.area import Area
    from geopmed.travel.places import Places


@dataclass(frozen=True)
class Stack(Source):
    """The sets of one scenario come together. The `lead` says where the demand's points and the default candidates are.

    Each other set joins those very places to its own network or surface.
    """

    sets: tuple[TripSet, ...]
    lead: int

    def __post_init__(self) -> None:
        for name in "name", "default_demand", "loading", "placing":
            object.__setattr__(self, name, getattr(self._leading, name))

    @property
    def _leading(self) -> Source:
        return self.sets[self.lead].source

    @property
    def unit(self) -> str:
        return self._leading.unit

    def check(self, inputs: StudyInputs) -> None:
        for each in self.sets:
            each.source.check(each.own_inputs(inputs))

    def reaching(self, area: "Area | None", inputs: StudyInputs, reader: Reader) -> "Area | None":
        return self._leading.reaching(area, inputs, reader)

    def loaded(self, area: "Area | None", reading: Reading, reader: Reader) -> Self:
        stack = self._with_each(
            lambda each: each.source.loaded(area, reading, Reader(reader.memory) if each.holds_data else reader)
        )
        if len({each.source.unit for each in stack.sets}) > 1:
            units = (f"{each.source.unit} for {each.label}" for each in stack.sets)
            raise InputError(f"The costs are in different units: {'; '.join(units)}.")
        return stack

    def with_points_read(self, area: "Area | None", inputs: StudyInputs, reader: Reader) -> StudyInputs:
        return self._leading.with_points_read(area, inputs, reader)

    def places(self, area: "Area | None", inputs: StudyInputs) -> "Places":
        from geopmed.travel.stack.places import StackPlaces

        return StackPlaces(self.sets, self.lead, area, inputs)

    def counting(self, cost: str, reading: Reading) -> Self:
        return self._with_each(lambda each: each.source.counting(cost, reading))

    def _with_each(self, change: Callable[[TripSet], Source]) -> Self:
        """Sets that differ only in their weights have the very same source, and keep it so."""
        changed: dict[int, Source] = {}

        def of_set(number: int) -> TripSet:
            if id((each := self.sets[number]).source) not in changed:
                changed[id(each.source)] = change(each)
            return each._replace(source=changed[id(each.source)])

        return replace(self, sets=tuple(for_each(self.sets, of_set)))
