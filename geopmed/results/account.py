"""The account of a study's inputs: the rows that were read, those that are used, and why the others are not."""

from collections.abc import Mapping

from geopmed.model.summary import (
    InputAccount,
)
from geopmed.readers.layers import Reason
from geopmed.travel.inputs import SITE_KINDS
from geopmed.travel.study import PlacedStudy


def account_of(study: PlacedStudy) -> list[InputAccount]:
    """An entry for each file, frame or selector of points or districts. Points that geopmed made have none."""
    layers = {"demand": study.demand.layer}
    layers |= {what: sites.layer for what, sites in zip(SITE_KINDS, study.all_sites, strict=True) if sites.layer}
    layers |= {"districts": study.district_shapes.layer} if study.district_shapes else {}
    entries = []
    for role, layer in layers.items():
        if not layer.is_generated:
            entries.append(_entry(role, layer.where, layer.n_rows, layer.left_out))
        if role == "demand" and (table := layer.joined):
            used = int(table.matched.isin(layer.frame.index).sum())
            entries.append(_entry("join", table.where, used, {"unmatched": table.n_rows - used}))
    return entries


def _entry(role: str, name: str, used: int, left_out: Mapping[Reason, int]) -> InputAccount:
    counts = {reason: count for reason, count in sorted(left_out.items(), key=lambda each: -each[1]) if count}
    return {"role": role, "name": name, "read": used + sum(counts.values()), "used": used, "left_out": counts}
