"""Putting a study's demand and sites into the user's districts, whatever the source of travel."""

from dataclasses import replace

import numpy as np

from geopmed.base.arrays import Indices, Mask
from geopmed.base.progress import DOUBTFUL, MINOR, ROUTINE, warn
from geopmed.errors import InputError, some
from geopmed.points.districts import DistrictShapes
from geopmed.travel.interface.study import Districts
from geopmed.travel.study import PlacedStudy


def with_districts(study: PlacedStudy, shapes: DistrictShapes, *, has_quotas: bool) -> PlacedStudy:
    where, count = shapes.layer.where, len(study.weight)
    found, is_disputed = shapes.locate(np.concatenate([study.demand.lonlat, study.column_lonlat]))
    of_point, of_column = np.split(found, [count])
    if not (of_point >= 0).any():
        raise InputError(f"No demand point lies in a district of {where}. Check its place and its CRS.")
    kinds = np.repeat(np.arange(4), [count, *map(len, study.all_sites)])
    if is_disputed.any():
        warn(
            f"{where}: {_counted(kinds, is_disputed)} lie on a border or in two districts. Each goes to the one that "
            "comes first in the file.",
            ROUTINE,
        )
    if (in_none := (found < 0) & (kinds < 3)).any():
        share = float(study.weight[of_point < 0].sum() / study.weight.sum())
        warn(
            f"{where}: {_counted(kinds, in_none)} lie in no district, with {share:.1%} of the weight. Such a site "
            "counts for no district, and such people may use any site.",
            max(share, MINOR),
        )
    is_ours = np.arange(len(of_column)) < len(study.candidates) + len(study.existing)
    is_ours &= study.area is None or study.area.holds(study.column_lonlat)
    is_in_play = np.isin(np.arange(len(shapes.names)), np.append(of_point[study.weight > 0], of_column[is_ours]))
    if not is_in_play.all():
        warn(
            f"{where}: {(~is_in_play).sum():,} district(s) hold no demand, no candidate and no site of the area, so no "
            f"rule applies to them: {some(np.array(shapes.names)[~is_in_play])}.",
            DOUBTFUL if has_quotas else ROUTINE,
        )
    return replace(study, districts=Districts(shapes.names, of_point, of_column, is_in_play), district_shapes=shapes)


def _counted(kinds: Indices, which: Mask) -> str:
    counts = zip(np.bincount(kinds[which]), ("demand point(s)", "candidate(s)", "existing site(s)"), strict=False)
    return ", ".join(f"{count:,} {what}" for count, what in counts if count) or "only competitors"
