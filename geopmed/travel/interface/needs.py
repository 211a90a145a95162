"""What a question needs of travel. It is all that a source of travel may know of a question."""

import math
from typing import NamedTuple


class Needs(NamedTuple):
    n_new: int | None = 1  # None where the question finds the number of sites
    within: float | None = None
    cover_limit: float = math.inf  # the cost within which it wants people to be, which spreading must resolve
    must_serve_all: bool = True  # a plan that strands demand is no plan
    goes_to_nearest: bool = True  # so points at one place may be one row
    heeds_only_nearest: bool = True  # an existing site that is nobody's nearest has no part in the answer
    is_linear: bool = False  # a cost that is added to all trips of a row changes no choice
    allows_aggregation: bool = False  # of dense demand on streets, into fewer rows
    costs_between: bool = False  # from site to site
    exact_costs: bool = False  # the rounding of float32 would spoil a proof
    has_whole_units: bool = False  # a polygon is not spread, since all of it is in one zone
    has_quotas: bool = False  # sites are counted by district
    site_in_each_district: bool = False
