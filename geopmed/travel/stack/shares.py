"""How much of each demand point is in one set of trips."""

import re

import numpy as np

from geopmed.base.arrays import Floats, totals
from geopmed.errors import InputError, some
from geopmed.points.demand import Demand
from geopmed.travel.stack.options import ROUNDED_OFF, ModeShare

_IN_PERCENT = re.compile("%|pct|perc|porc", re.IGNORECASE)


def share_of(mode: str, shares: tuple[ModeShare, ...], demand: Demand, weight: Floats, decimal: str | None) -> Floats:
    """For each point. Only the rows that have some of this weight must have shares."""
    layer = demand.layer
    counts = totals(demand.row, weight, len(layer.frame)) > 0
    given = {
        name: _in_column(share, demand, counts, decimal) if isinstance(share, str) else np.full(len(counts), share)
        for name, share in shares
        if share is not None
    }
    total = sum(given.values(), np.zeros(len(counts)))
    if (takes_rest := shares[-1].share is None) or not counts.all():
        rest = np.maximum(1 - total, 0).round(12) * (takes_rest | ~counts)
        given[shares[-1].mode] = given.get(shares[-1].mode, 0) + rest
        total = total + rest
    if (is_wrong := counts & (np.abs(total - 1) > ROUNDED_OFF)).any():
        raise InputError(
            f"The shares of --mode must add up to 1. In {layer.where} they add up to "
            f"{some(f'{each:.4g}' for each in total[is_wrong])} in row(s) {some(layer.frame.index[is_wrong])}."
        )
    return (given[mode] / total)[demand.row]


def _in_column(name: str, demand: Demand, counts: np.ndarray, decimal: str | None) -> Floats:
    layer = demand.layer
    if layer.is_generated or layer.is_grid:
        raise InputError(f"--mode names the column {name!r}, so it needs a --demand file that has columns.")
    values = layer.shares(name, decimal)
    if (is_blank := counts & np.isnan(values)).any():
        raise InputError(f"{layer.where} has no {name} in row(s) {some(layer.frame.index[is_blank])}.")
    values = np.nan_to_num(values)
    if values[counts].max(initial=0) <= 1 + ROUNDED_OFF:
        return values
    if not _IN_PERCENT.search(name):
        raise InputError(
            f"Column {name!r} of {layer.where} goes up to {values[counts].max():,.6g}, and --mode takes shares from 0 "
            "to 1. Divide it by each row's people; or, if it is a percentage, put % or pct in its name."
        )
    return values / 100
