"""Sizes forced so low that a small town takes the paths that are meant for a metropolis."""

from geopmed.solver import screen
from geopmed.solver.constrained import (
    capacity_cover,
    feasibility,
    fewest,
    levels,
    market,
    objectives,
    search,
    site_count,
)
from geopmed.solver.constrained.capacity import assignment, split_objective
from geopmed.solver.constrained.covering import bound, model
from geopmed.solver.cover import large
from geopmed.solver.dispersion import model as dispersion
from geopmed.solver.investment import bound as investment_bound
from geopmed.solver.investment import exact, planner
from geopmed.travel import formulation
from geopmed.travel.terrain import study as terrain

SMALL = (
    (formulation, {"LARGEST_USEFUL_MATRIX": 0}),
    (terrain, {"FEW_SOURCES": 0, "FEW_COSTS": 0}),
    (screen, {"MANY_COLUMNS": 3, "CLUSTER_SIZES": (4, 2), "LEAST_CLUSTERS": 1, "LANES_AT_ONCE": 2}),
    (levels, {"LEAST_ROWS": 2, "LEAST_ROWS_A_GROUP": 2, "LEAST_GROUPS_A_SITE": 0, "COLUMNS_A_GROUP": 1}),
    (levels, {"LUMPIEST": float("inf"), "MOST_ROUNDS": 3, "REMOTE_DRAWS": 1}),
    (search, {"SPARE_SITES": 1}),
    (objectives, {"LEAST_COLUMNS_FOR_SWAPS": 0, "WORK_A_TRY": 20_000}),
    (market, {"LEAST_ENTRIES_TO_SCREEN": 0}),
    (assignment, {"FIRST_ROWS_A_SITE": 1, "SAMPLE_GROWTH": 2, "ENTRIES_AT_ONCE": 40}),
    (split_objective, {"WORK_A_SITE": 20_000, "MOST_ROWS_IN_MEANS": 10}),
    (capacity_cover, {"LEAST_ROWS_TO_SAMPLE": 0, "SAMPLE_STRIDE": 2}),
    (site_count, {"FIRST_COUNT": 1}),
    (bound, {"STEPS": 30, "SMALLEST": 2, "CORE_A_SITE": 2, "ROWS_A_SITE": 2, "FIRST_DRAWS": 1, "MOST_EXCEEDING": 2}),
    (bound, {"COLUMNS_FOR_A_CORE": 2, "COLUMNS_A_ROW": 1}),
    (model, {"SMALLEST_CORE": 3, "CORE_A_SITE": 2}),
    (feasibility, {"LEAST_COLUMNS": 1, "MOST_LARGE_ROUNDS": 2}),
    *((module, {"LEAST_COLUMNS": 1}) for module in (fewest, capacity_cover, large)),
    (dispersion, {"LEAST_FOR_PIGEONHOLES": 0, "MOST_COLUMNS": 3, "REMOTE_DRAWS": 1}),
    (exact, {"MOST_ENTRIES": 0}),
    (planner, {"MOST_ROWS": 4, "GROUPS": 4, "POOL_ENTRIES": 0, "LEAST_POOL": 3, "MOVES": 10}),
    (investment_bound, {"CORE_COLUMNS": 3, "PROBES": 2}),
)


def as_if_a_metropolis(patch):
    for module, values in SMALL:
        for name, value in values.items():
            patch.setattr(module, name, value)
    patch.setattr(objectives.SearchObjective, "columns_a_site", 1)
    patch.setattr(market.MarketObjective, "columns_a_site", 1)
