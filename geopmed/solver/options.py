"""How hard the solver is to try."""

from dataclasses import dataclass

from geopmed.base.declarations import SOLVING, option
from geopmed.base.values import bytes_of, check_number, check_whole
from geopmed.errors import InputError

_METHODS = {"full": "Solve to the gap", "forest": "Stop after the reciprocal forest"}


@dataclass(frozen=True, eq=False)
class SolverOptions:
    gap: float = option(
        "FRACTION",
        SOLVING,
        "Stop this close to the best possible. 0 asks for a proof.",
        "Stop this close to the best possible (0 asks for a proof)",
        default=0.001,
        for_choosing=True,
    )
    time_limit: float | None = option(
        "SECONDS", SOLVING, "Stop solving after this long.", "Time limit (seconds)", default=60, for_choosing=True
    )
    method: str = option(
        _METHODS, SOLVING, "forest stops after the reciprocal forest.", "Method", default="full", for_choosing=True
    )
    seed: int = option("N", SOLVING, "The same seed gives the same plan.", "Seed", default=0, for_choosing=True)
    memory: float | str | None = option(
        "SIZE",
        SOLVING,
        "Working memory, as 4GB or 500MB. Default: what is free.",
        "Working memory, such as 4GB",
        for_choosing=True,
    )

    stress: int | None = option(
        "N",
        SOLVING,
        "Solve again N times with demand and costs disturbed.",
        "Stress test (number of runs)",
        for_choosing=True,
    )

    def check(self) -> None:
        if self.stress is not None:
            check_whole("stress", self.stress, 1)
        check_number("gap", self.gap)
        if self.gap >= 1:
            raise InputError(f"gap is a fraction below 1, such as 0.01 for 1%; got {self.gap}.")
        if self.time_limit is not None:
            check_number("time_limit", self.time_limit, infinite=True)
        check_whole("seed", self.seed, 0)
        _ = self.memory_bytes

    @property
    def seconds(self) -> float:
        return float("inf") if self.time_limit is None else self.time_limit

    @property
    def memory_bytes(self) -> float | None:
        return None if self.memory is None else bytes_of("memory", self.memory)
