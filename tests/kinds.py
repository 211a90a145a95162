"""The kinds of question that the seeded tests draw. They are stated apart from the registry, which is held to them.

Seeds go by a kind's place and by the order of its options, so add to the ends.
"""

from typing import NamedTuple


class Kind(NamedTuple):
    name: str
    objective: str
    needs: tuple[str, ...]  # options that it always has
    takes: tuple[str, ...]  # and those that it may have

    @classmethod
    def of(cls, name, objective, needs, takes):
        return cls(name, objective, tuple(needs.split()), tuple(takes.split()))

    @property
    def is_assigned(self):
        return bool({"capacity", "min_load", "connected"} & {*self.needs})

    @property
    def is_constrained(self):
        return "close" in self.takes

    @property
    def must_serve_all(self):
        return self.objective in ("median", "total", "center", "fair")

    @property
    def maximises(self):
        return self.objective in ("coverage", "attendance", "market", "dispersion")


RULES = "close fixed site_cost budget spacing per_district stay_in_district"
FEWEST_RULES = "close fixed spacing per_district stay_in_district"
QUESTIONS = (
    Kind.of("median", "median", "p", "within in_order"),
    Kind.of("coverage", "coverage", "p within", "within in_order"),
    Kind.of("center", "center", "p", "within in_order"),
    Kind.of("fewest", "fewest", "within", "within in_order"),
    Kind.of("capacitated-median", "median", "p capacity", f"within max_cost {RULES} new_capacity split min_load"),
    Kind.of("closing", "median", "p close", f"within max_cost {RULES} in_order"),
    Kind.of("within-budget", "median", "p site_cost budget", f"within max_cost {RULES} in_order"),
    Kind.of("longest-trip", "median", "p max_cost", f"within max_cost {RULES} in_order"),
    Kind.of("spaced", "median", "p spacing", f"within max_cost {RULES} in_order"),
    Kind.of("constrained-center", "center", "p", f"within {RULES} in_order"),
    Kind.of("constrained-coverage", "coverage", "p within", f"{RULES} in_order"),
    Kind.of("backup-coverage", "coverage", "p within backup", f"{RULES} in_order"),
    Kind.of("capacitated-coverage", "coverage", "p within capacity", f"{RULES} new_capacity split min_load"),
    Kind.of("constrained-fewest", "fewest", "within", f"{FEWEST_RULES} in_order"),
    Kind.of("fewest-for-share", "fewest", "within share", f"{FEWEST_RULES} in_order"),
    Kind.of("backup-fewest", "fewest", "within backup", f"share {FEWEST_RULES} in_order"),
    Kind.of("capacitated-fewest", "fewest", "within capacity", f"share {FEWEST_RULES} new_capacity split"),
    Kind.of("total", "total", "site_cost", f"within max_cost {RULES} in_order"),
    Kind.of("capacitated-total", "total", "site_cost capacity", f"within max_cost {RULES} new_capacity split min_load"),
    Kind.of("attendance", "attendance", "p within decay", "within in_order"),
    Kind.of("constrained-attendance", "attendance", "p within decay", f"{RULES} in_order"),
    Kind.of(
        "market",
        "market",
        "p competitors decay",
        "within attraction competitors_layer close fixed site_cost budget spacing per_district in_order",
    ),
    Kind.of(
        "fewest-for-market-share",
        "market",
        "competitors decay share",
        "within attraction competitors_layer close fixed spacing per_district in_order",
    ),
    Kind.of("dispersion", "dispersion", "p", "within"),
    Kind.of("fair", "fair", "p", "aversion within in_order"),
    Kind.of("constrained-fair", "fair", "p", f"aversion within max_cost {RULES} in_order"),
    Kind.of("capacitated-fair", "fair", "p capacity", f"aversion within max_cost {RULES} new_capacity split min_load"),
    Kind.of("per-district", "median", "p per_district", f"within max_cost {RULES} in_order"),
    Kind.of("in-own-district", "median", "p stay_in_district", f"within max_cost {RULES} in_order"),
    Kind.of("least-load-median", "median", "p min_load", f"within max_cost {RULES} split"),
    Kind.of("least-load-fair", "fair", "p min_load", f"aversion within max_cost {RULES} split"),
    Kind.of("least-load-total", "total", "site_cost min_load", f"within max_cost {RULES} split"),
    Kind.of("least-load-coverage", "coverage", "p within min_load", f"{RULES} split"),
)
# `crossing/spending.py` draws these, with seeds of its own.
SPENDING = (
    Kind.of("sizes", "median", "sizes", "within site_cost budget max_cost capacity split"),
    Kind.of("years", "median", "years", "within sizes site_cost max_cost capacity split"),
)
# And `crossing/zones_and_fleets.py` these. A least load is a share of the capacity here.
ZONES_AND_FLEETS = (
    Kind.of("connected-median", "median", "p connected", f"within max_cost {RULES} capacity min_load"),
    Kind.of("connected-fair", "fair", "p connected", f"aversion within max_cost {RULES} capacity min_load"),
    Kind.of("connected-total", "total", "site_cost connected", f"within max_cost {RULES} capacity min_load"),
    Kind.of("full-median", "median", "p capacity min_load", f"within max_cost {RULES} split"),
    Kind.of("full-coverage", "coverage", "p within capacity min_load", f"{RULES} split"),
    Kind.of("capacitated-center", "center", "p capacity", f"within {RULES} new_capacity split"),
    Kind.of("coverage-with-all-in-reach", "coverage", "p within max_cost", f"{RULES} in_order"),
    Kind.of("loaded-coverage-with-all-in-reach", "coverage", "p within max_cost capacity", f"{RULES} split min_load"),
    Kind.of("least-load-coverage-with-all-in-reach", "coverage", "p within max_cost min_load", f"{RULES} split"),
    Kind.of("expected-coverage", "coverage", "p within busy", "vehicles stay_in_district"),
    Kind.of("fewest-vehicles", "fewest", "within share busy", "vehicles stay_in_district"),
)
