"""Why there are no connected zones: the unit or the zone that is at fault."""

import numpy as np
from scipy.sparse.csgraph import connected_components

from geopmed.base.arrays import totals
from geopmed.errors import GeopmedError, InfeasibleError, some
from geopmed.solver.constrained.capacity.menu import Menu, SiteSet
from geopmed.solver.constrained.objectives import fixed_sites
from geopmed.solver.constrained.rules import SideConstraints
from geopmed.solver.problem import Problem
from geopmed.solver.zoning import Zoning

OPENING = "No plan meets --connected"


def check_units(problem: Problem, zoning: Zoning, rules: SideConstraints) -> None:
    """Refuse what no search can mend."""
    assert problem.capacity is not None and problem.loads is not None
    fixed, n = fixed_sites(rules), zoning.neighbours.shape[0]
    loads, home = totals(zoning.unit_of_row, problem.loads, n), zoning.unit_of_column
    if len(shared := np.flatnonzero(np.bincount(home[fixed], minlength=n) > 1)):
        sites = some(map(zoning.column_name, fixed[home[fixed] == shared[0]]))
        others = f" Several sites are also in {some(map(zoning.unit_name, shared[1:]), 3)}." * (len(shared) > 1)
        raise InfeasibleError(
            f"{OPENING}: {sites} are all in {zoning.unit_name(shared[0])}, which only one zone can hold.{others} Use "
            "smaller units, or give such sites as one with their capacities added."
        )
    for column in fixed[loads[home[fixed]] > problem.capacity[fixed] * (1 + 1e-12)]:
        raise InfeasibleError(
            f"{OPENING}: {zoning.column_name(column)} has room for {problem.capacity[column]:,.10g}, and its zone must "
            f"hold {zoning.unit_name(home[column])}, which has {loads[home[column]]:,.10g}. Raise its capacity, or use "
            "smaller units."
        )
    count, piece = connected_components(zoning.neighbours, directed=False)
    has_site = np.bincount(piece[home[rules.may_open]], minlength=count) > 0
    if len(apart := zoning.unit_of_row[~has_site[piece[zoning.unit_of_row]]]):
        raise InfeasibleError(
            f"{OPENING}: no chain of neighbours joins {some(map(zoning.unit_name, apart))} to any site. Add a "
            "candidate there, or a pair of neighbours that joins it to the rest."
        )


def no_zones(zoning: Zoning, menu: Menu, nearest: SiteSet | None, *, is_proven: bool) -> GeopmedError:
    """`nearest` are the sites whose zones came closest."""
    kind = InfeasibleError if is_proven else GeopmedError
    opening = OPENING if is_proven else "No plan was found that meets --connected"
    if nearest is None:
        return kind(f"{opening}: each site needs a unit of its own. Use smaller units, or fewer sites.")
    land, columns, zone = menu.land(nearest), menu.columns[nearest.places], nearest.packed.zone
    units, closest = zoning.unit_of_row, "In the zones that come closest"
    if len(apart := units[zone[units] < 0]):
        return kind(f"{opening}. {closest}, no site is joined to {some(map(zoning.unit_name, apart))}. Raise p.")
    if len(far := units[np.isinf(land.cost[units, zone[units]])]):
        site = zoning.column_name(columns[zone[far[0]]])
        return kind(
            f"{opening}. {closest}, {zoning.unit_name(far[0])} is in that of {site}, to which it has no trip that is "
            "allowed. Loosen the limit on trips, or allow more sites."
        )
    worst = int(land.misfits(zone).argmax())
    held, name = land.loads[zone == worst].sum(), zoning.column_name(columns[worst])
    if held > land.capacity[worst]:
        return kind(
            f"{opening}. {closest}, that of {name} holds {held:,.10g}, with room for {land.capacity[worst]:,.10g}. "
            "Raise the capacity, allow more sites, or use smaller units."
        )
    return kind(
        f"{opening}. {closest}, that of {name} holds {held:,.10g}, and needs {land.floor[worst]:,.7g}. Lower "
        "--min-load, or use smaller units."
    )
