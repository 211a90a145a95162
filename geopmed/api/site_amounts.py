"""The values that a question's rules take from the columns of a study's sites."""

import numpy as np

from geopmed.base.arrays import Floats
from geopmed.base.progress import warn
from geopmed.model.question import Question
from geopmed.model.rules.closing import Closing
from geopmed.points.sites import site_amounts
from geopmed.travel.inputs import SITE_KINDS
from geopmed.travel.study import PlacedStudy


def amounts_for(question: Question, study: PlacedStudy, decimal: str | None) -> dict[str, Floats]:
    """`Question.amounts`."""
    amounts = {name: _of_columns(study, name, own, decimal) for name, own in question.site_amounts().items()}
    if question.rule(Closing) and study.area is not None:
        is_outside = ~study.area.holds(study.existing.lonlat)
        if is_outside.any():
            count = is_outside.sum()
            warn(f"{count:,} existing site(s) outside the area serve its people, but are fixed: they cannot close.")
            fixed = amounts.setdefault("fixed", np.zeros(len(study.column_lonlat)))
            fixed[study.existing_columns[is_outside]] = 1
    return amounts


def _of_columns(study: PlacedStudy, name: str, by_kind: dict[str, float | str], decimal: str | None) -> Floats:
    values = {
        kind: site_amounts(sites, kind, name, by_kind.get(kind, 0.0), decimal)
        for kind, sites in zip(SITE_KINDS, study.all_sites, strict=True)
        if name != "attraction" or sites.layer is not None
    }
    if "candidates" not in values and study.n_candidates:
        usual = float(np.median(np.concatenate(list(values.values()))))
        warn(
            f"New sites get the median {by_kind['candidates']} of the others, {usual:g}. To set it, give --candidates."
        )
        values = {"candidates": np.full(study.n_candidates, usual)} | values
    return np.concatenate(list(values.values()))
