"""What counts as the same cost."""

from geopmed.base.arrays import Floats, Mask

# Relative allowance for float32 sums, taken off any bound that rests on street costs.
ROUNDING = 5e-7
WITHIN_SLACK = 4 * ROUNDING  # a cost that is so little above a limit equals it
LEAST_CHANGE = 1e-6  # a smaller difference between two trips is rounding


def is_within(cost: Floats, within: float) -> Mask:
    """A trip that equals the limit is within it, whatever rounding has done to either."""
    return cost <= within * (1 + WITHIN_SLACK)
