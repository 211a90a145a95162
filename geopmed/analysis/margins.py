"""What closing each site, or moving it to another candidate, would add to the total.

These need the solver's costs, so they are computed while those are at hand, and kept as plain arrays.
"""

from typing import NamedTuple

import numpy as np

from geopmed.base.arrays import Floats, Indices, all_but
from geopmed.base.kernels import THREADS, in_threads
from geopmed.base.progress import Countdown, dropped_on_cancel, step
from geopmed.model.chooser import Solved
from geopmed.solver.sensitivity import PackedSensitivity, ScenarioSensitivity, Sensitivity
from geopmed.travel.layers import SourceLayers

MOST_PAIRS_TO_LIST_ALL = 5_000  # of a site and a candidate; a longer list of alternatives would be unreadable
TRYING = "Trying each site's neighbours"


class Margins(NamedTuple):
    closing: Floats  # for each open site: what closing it adds, for the demand that has another
    stranded: Floats  # and the weight that has none
    site: Indices  # for each alternative, best first within a site: the new site that it replaces
    column: Indices
    added: Floats


def margins_of(solved: Solved, source: SourceLayers) -> Margins:
    """A plan's margins. With many candidates, a site's alternatives are those in its own catchment."""
    trips, n_new, assignment = solved.choice.trips, solved.choice.n_new, solved.answer.assignment
    spare, zone = all_but(trips.study.n_candidates, trips.columns), solved.choice.zone_of_unit
    found: list[tuple[Indices, Indices, Floats]] = [(spare[:0], spare[:0], np.empty(0))]
    if not len(trips.columns):
        return Margins(np.empty(0), np.empty(0), *found[0])
    if not len(solved.rows.places):  # nobody is served, and the solver had only a dummy row
        return Margins(np.zeros(len(trips.columns)), np.zeros(len(trips.columns)), *found[0])
    if assignment is None:
        sensitivity = Sensitivity(solved.problem, trips.columns)
    else:
        packed = PackedSensitivity if solved.problem.scenarios is None else ScenarioSensitivity
        sensitivity = packed(solved.problem, trips.columns, assignment, solved.answer.division)
    home = source.site_of_columns(trips, spare) if n_new and len(spare) else spare

    def alternatives(site: int) -> tuple[Indices, Indices, Floats]:
        columns = spare if len(spare) * n_new <= MOST_PAIRS_TO_LIST_ALL else spare[home == site]
        if zone is not None:  # a zone holds its site
            columns = spare[zone[trips.study.units.of_column[spare]] == site]
        columns = sensitivity.allowed(site, columns)
        added = sensitivity.moving(site, columns) if len(columns) else np.empty(0)
        order = np.argsort(added, kind="stable")[: np.isfinite(added).sum()]
        countdown.advance()
        return np.full(len(order), site), columns[order], added[order]

    with dropped_on_cancel(), step("alternatives", TRYING):
        countdown = Countdown(TRYING, n_new)
        # With many sites, each thread takes whole sites. With few, the threads share each site's scans.
        found += in_threads(alternatives, range(n_new)) if n_new >= 4 * THREADS else [*map(alternatives, range(n_new))]
    return Margins(*sensitivity.closing(), *(np.concatenate(values) for values in zip(*found, strict=True)))
