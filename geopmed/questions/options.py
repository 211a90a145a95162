"""The terms of a question."""

from dataclasses import dataclass
from typing import Any

from geopmed.base.declaring import DISTRICTS, QUESTION, layer_option, option


@dataclass(frozen=True, eq=False)
class Terms:
    p: Any = option(
        None, int, "N", QUESTION, "How many NEW sites, beside existing ones. 0 evaluates today's.", positional=True
    )
    within: Any = option(
        None,
        float,
        "COST",
        QUESTION,
        "The longest trip that counts as covered, such as 15min or 2km.",
        "Limit that counts as covered, such as 15min or 2km",
        common=True,
    )
    capacity: Any = option(
        None,
        str,
        "NUMBER|COLUMN",
        QUESTION,
        "The most weight that a site can take.",
        "Capacity (a number, or a field of the sites)",
        common=True,
    )
    new_capacity: float | None = option(
        None,
        float,
        "NUMBER",
        QUESTION,
        "The capacity of new sites, where --capacity is that of the existing ones.",
        "Capacity of new sites, if it differs",
        needs="capacity",
        for_choosing=True,
    )
    min_load: float | None = option(
        None,
        float,
        "NUMBER",
        QUESTION,
        "The least weight that each new site must be given.",
        "Least load of a new site",
        for_choosing=True,
    )
    split: bool = option(
        False,
        bool,
        "",
        QUESTION,
        "With --capacity or --min-load: a row's weight may be divided among sites.",
        "Demand may be divided among sites",
    )
    aversion: Any = option(
        None,
        float,
        "NUMBER",
        QUESTION,
        "For the fair objective: how much more long trips count. 0 is the median. Default: 1.",
        "Aversion to long trips (for the fair objective; default 1)",
        for_choosing=True,
    )
    in_order: bool = option(
        False,
        bool,
        "",
        QUESTION,
        "Also find the best order in which to open the new sites, one at a time.",
        "Find the order in which to open the sites",
        for_choosing=True,
    )
    close: Any = option(
        None,
        int,
        "N",
        QUESTION,
        "Close so many existing sites. With -p too, that moves them.",
        "Existing sites to close",
        for_choosing=True,
    )
    fixed: Any = option(
        None,
        str,
        "COLUMN",
        QUESTION,
        "Marks the existing sites that must stay open.",
        "Field that marks sites which must stay",
        needs="close",
        for_choosing=True,
    )
    site_cost: Any = option(
        None,
        str,
        "NUMBER|COLUMN",
        QUESTION,
        "What a new site costs: in any unit for a budget, and in weight times metres or minutes for total.",
        "Cost of a site (a number, or a field of the candidates)",
        for_choosing=True,
    )
    budget: Any = option(
        None,
        float,
        "AMOUNT",
        QUESTION,
        "The most that the new sites may cost, in place of -p.",
        "Budget (in place of a number of sites)",
        needs="site_cost",
        for_choosing=True,
    )
    share: float | None = option(
        None,
        float,
        "FRACTION",
        QUESTION,
        "Find the fewest sites that cover or win this share of the demand.",
        "Share of the demand to cover or win (0 to 1)",
        for_choosing=True,
    )
    backup: int | None = option(
        None, int, "K", QUESTION, "Covered means K sites within reach.", "Sites that must be within reach"
    )
    max_cost: Any = option(
        None,
        float,
        "COST",
        QUESTION,
        "No trip may be longer.",
        "Longest trip allowed, such as 15min or 2km",
        for_choosing=True,
    )
    spacing: Any = option(
        None,
        float,
        "COST",
        QUESTION,
        "No new site may be nearer than this to another open one.",
        "Least spacing, such as 5min or 800m",
        for_choosing=True,
    )
    decay: str | None = option(
        None,
        str,
        "linear|power:K|exp:K",
        QUESTION,
        "How a site's draw falls with the cost.",
        "Decay (linear, power:K or exp:K)",
    )
    competitors: Any = option(
        None, str, "FILE", QUESTION, "The rivals' sites, or osm:KEY=VALUES.", "Competitors", layer="any", repeats=True
    )
    competitors_layer: str | None = layer_option("competitors", "competitors")
    attraction: Any = option(
        None,
        str,
        "COLUMN",
        QUESTION,
        "Each site's draw, such as its floor area. Default: all alike.",
        "Field of attraction, such as floor area",
    )
    per_district: Any = option(
        None,
        str,
        "MIN..MAX",
        DISTRICTS,
        "So many open sites in each district, old and new: 1..3, or 1.. for no top.",
        "Open sites in each district (1..3, or 1.. for no top)",
        for_choosing=True,
    )
    stay_in_district: bool = option(
        False,
        bool,
        "",
        DISTRICTS,
        "People use only the sites of their own district. Their routes may leave it.",
        "People use only the sites of their own district",
    )
