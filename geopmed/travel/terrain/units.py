"""A surface's values as minutes a metre, if they can be in the unit that was stated."""

from collections.abc import Callable

import numpy as np

from geopmed.base.arrays import Floats
from geopmed.base.progress import ROUTINE, warn
from geopmed.errors import InputError, some

KMH_AT_A_MINUTE_A_METRE = 0.06
# The median cell's km/h. Beyond the first range it is refused; within the second, its unit is a likely one.
POSSIBLE, LIKELY = (0.1, 150), (0.5, 130)
ON_FOOT = 5  # km/h. Most surfaces are for walking, so the unit that comes nearest is the likeliest
FASTEST = 350  # km/h, of any one cell: a high-speed train's
# From a value to km/h. The first two can be stated; for the others, what turns them into minutes a metre.
_UNITS: dict[str, tuple[Callable[[float], float], str]] = {
    "min/m": (lambda value: KMH_AT_A_MINUTE_A_METRE / value, "Leave out --friction-unit"),
    "km/h": (lambda value: value, "Add --friction-unit km/h"),
    "seconds a metre": (lambda value: 3.6 / value, "Divide them by 60, and give them as min/m"),
    "minutes a kilometre": (lambda value: 60 / value, "Divide them by 1,000, and give them as min/m"),
    "hours a metre": (lambda value: 0.001 / value, "Multiply them by 60, and give them as min/m"),
    "seconds a kilometre": (lambda value: 3600 / value, "Divide them by 60,000, and give them as min/m"),
}


def minutes_a_metre(values: Floats, unit: str, name: str) -> Floats:
    """NaN is a barrier, in the values and in what comes back."""
    if (negative := values[values < 0]).size:
        raise InputError(f"{name} holds negative values ({some(np.unique(negative))}). Set its no-data value.")
    if not (given := values[values > 0]).size:
        raise InputError(f"{name} has no passable cell in the area: each is no-data or 0.")
    _check_unit(float(np.median(given)), unit, name)
    if zeros := np.count_nonzero(values == 0):
        if unit == "km/h":
            warn(f"{name}: {zeros:,} cell(s) have a speed of 0, and are barriers.", ROUTINE)
        else:
            warn(f"{name}: {zeros:,} cell(s) hold 0. No ground is crossed in no time, so they were taken for barriers.")
    friction = np.where(values > 0, values, np.nan)
    friction = KMH_AT_A_MINUTE_A_METRE / friction.astype(float) if unit == "km/h" else friction
    if (too_fast := friction[friction < KMH_AT_A_MINUTE_A_METRE / FASTEST]).size:
        warn(
            f"{name}: {too_fast.size:,} cell(s) are crossed at over {FASTEST} km/h, and up to "
            f"{KMH_AT_A_MINUTE_A_METRE / too_fast.min():,.0f}. If they mark missing data, set its no-data value."
        )
    return friction


def _check_unit(median: float, unit: str, name: str) -> None:
    speed = _UNITS[unit][0](median)
    said = f"{name} has a median value of {median:.4g}, which in {unit} is a speed of {speed:.3g} km/h."
    likely = [other for other, (as_speed, _) in _UNITS.items() if LIKELY[0] <= as_speed(median) <= LIKELY[1]]
    if not POSSIBLE[0] <= speed <= POSSIBLE[1]:
        # Speeds are the commonest, but only at a pace that someone could keep.
        likely.sort(
            key=lambda other: 0 if other == "km/h" and median >= 2 else abs(np.log(_UNITS[other][0](median) / ON_FOOT))
        )
        advice = [f"{other}. {_UNITS[other][1]}, for {_UNITS[other][0](median):.3g} km/h." for other in likely]
        told = f"They look like {' Or like '.join(advice[:2])}" if likely else "Give min/m or km/h."
        raise InputError(f"{said} Its values cannot be in that unit. {told}")
    if unit not in likely:
        warn(f"{said} Check its unit, and --friction-unit.")
