"""A set of trips, and work that is done for each."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import compress
from typing import Any, NamedTuple, TypeVar

from geopmed.base.progress import Record, recording, warn
from geopmed.errors import InputError, some
from geopmed.travel.inputs import StudyInputs
from geopmed.travel.source import Source
from geopmed.travel.stack.options import ModeShare

Found = TypeVar("Found")


class TripSet(NamedTuple):
    """The trips of one mode in one scenario."""

    source: Source
    scenario: str | None  # None where there are none
    chance: float
    mode: str
    shares: tuple[ModeShare, ...]  # of all the scenario's modes
    weight: Any  # the scenario's own --weight, or None
    holds_data: bool = False  # an option of its own is no file or number, so its text does not tell it from another

    @property
    def label(self) -> str:
        """For messages."""
        by_mode = [f"mode {self.mode}"] * (len(self.shares) > 1 or self.scenario is None)
        return ", ".join([f"scenario {self.scenario!r}"] * (self.scenario is not None) + by_mode)

    def own_inputs(self, inputs: StudyInputs) -> StudyInputs:
        return inputs if self.weight is None else replace(inputs, demand=replace(inputs.demand, weight=self.weight))


def for_each(sets: Sequence[TripSet], work: Callable[[int], Found]) -> list[Found]:
    """What `work` gives for each set's number. An error names its set, and so does a warning that not all share."""
    found, records = [], list[Record]()
    try:
        for number, each in enumerate(sets):
            with recording() as record:
                records.append(record)
                try:
                    found.append(work(number))
                except InputError as error:
                    raise type(error)(f"For {each.label}: {error}") from None
    finally:
        for message, weight in {key: value for record in records for key, value in record.warnings.items()}.items():
            has_it = [message in record.warnings for record in records]
            warn(message if all(has_it) else f"For {_named(sets, has_it)}: {message}", weight)
    return found


def _named(sets: Sequence[TripSet], is_meant: list[bool]) -> str:
    """By their one mode or their scenarios, where that says which they are."""
    meant = list(compress(sets, is_meant))
    scenarios = dict.fromkeys(each.scenario for each in meant)
    if [each.scenario in scenarios for each in sets] == is_meant:
        return f"scenario {some(map(repr, scenarios), 3)}"
    if [each.mode == meant[0].mode for each in sets] == is_meant:
        return f"mode {meant[0].mode}"
    return some((each.label for each in meant), 2)
