"""Colours and classes shared by the map and the GeoPackage's styles."""

import numpy as np

from geopmed.base.arrays import Floats

# Viridis, from near to far, without its palest end.
RAMP = ("#b5de2b", "#5ec962", "#1f9e89", "#2c728e", "#404688", "#440154")
NO_SITE, UNSERVED, INK, QUIET_INK = "#b8bcc2", "#c1121f", "#1d2733", "#56616e"
DISTRICT, TRANSIT = "#6a3d9a", "#b5179e"
# Far apart in lightness, so that they differ in grey print and to every eye.
BETTER, WORSE, UNCHANGED = "#08458c", "#e66100", "#c0c5cc"


def round_step(least: float) -> float:
    """The first round number that is at least this large."""
    power = 10.0 ** np.floor(np.log10(least)) if least > 0 else 1.0
    return float(next(power * factor for factor in (1, 1.5, 2, 2.5, 3, 4, 5, 6, 8, 10) if power * factor >= least))


def cost_breaks(cost: Floats) -> list[float]:
    """The upper ends of all but the last class of the ramp."""
    known = cost[~np.isnan(cost)]
    step = round_step(float(np.percentile(known, 95)) / len(RAMP) if len(known) else 1)
    return [step * index for index in range(1, len(RAMP))]
