"""How the draw of a site falls with the cost of getting there."""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from geopmed.errors import InputError

if TYPE_CHECKING:
    from geopmed.base.arrays import Floats


@dataclass(frozen=True)
class Decay:
    """The share that comes, which falls from 1 with the cost. `power` takes a cost below 1 as 1."""

    kind: str
    rate: float  # for `linear`, the cost at which it reaches 0

    @classmethod
    def parse(cls, text: Any, within: float | None) -> Decay:
        found = re.fullmatch(r"linear|(power|exp) ?: ?(\d*\.?\d+(?:e-?\d+)?)", str(text).strip().lower())
        if not found or (found[1] and not float(found[2])):
            raise InputError(
                f"decay must be linear, power:K or exp:K with K above zero, such as power:2; got {text!r}."
            )
        if not (found[1] or within):
            raise InputError("--decay linear needs --within above zero: the cost at which nobody comes any more.")
        return cls(found[1], float(found[2])) if found[1] else cls("linear", within or 0)

    def __call__(self, cost: Floats) -> Floats:
        import numpy as np

        from geopmed.base.rounding import ROUNDING

        cost = np.asarray(cost, float)
        if self.kind == "linear":
            # Where no competitor is in reach, a draw that is only rounding would win everyone.
            return np.where(cost < self.rate * (1 - 2 * ROUNDING), 1 - cost / self.rate, 0)
        return (1 / np.maximum(cost, 1)) ** self.rate if self.kind == "power" else np.exp(-self.rate * cost)
