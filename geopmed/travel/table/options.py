"""Costs that the user brings."""

from dataclasses import dataclass
from typing import Any

from geopmed.base.declarations import FILES, TRAVEL, option

_OF_STREETS = ("network", "travel_rules", "traffic", "observed", "elevation", "ferries", "avoid", "off_street")


@dataclass(frozen=True, eq=False)
class TableOptions:
    matrix: Any = option(
        "FILE",
        TRAVEL,
        "Your own costs from demand to sites, in place of streets.",
        "Your own costs (a table)",
        excludes=(*_OF_STREETS, "walk_speed", "spread", "spread_every"),
    )
    demand_id: str | None = option(
        "COLUMN",
        TRAVEL,
        "The demand's ids in a table of costs. Default: row numbers.",
        "Id of the demand",
        needs="demand",
    )
    site_id: str | None = option(
        "COLUMN", TRAVEL, "The sites' ids in a table of costs. Default: row numbers.", "Id of the sites"
    )
    origin_column: str | None = option(
        "COLUMN", FILES, "That table's demand ids.", "Origin column of the costs", needs="matrix"
    )
    destination_column: str | None = option(
        "COLUMN", FILES, "That table's site ids.", "Destination column of the costs", needs="matrix"
    )
    cost_column: str | None = option("COLUMN", FILES, "That table's costs.", "Cost column of the costs", needs="matrix")
    sheet: str | None = option("NAME", FILES, "That table's sheet.", needs="matrix")
