"""What a metre of each arc costs. Everything that the travel options say ends up in that one number."""

from dataclasses import replace
from typing import Any

import numpy as np

from geopmed.base.arrays import Floats
from geopmed.base.progress import warn
from geopmed.reading.layers import read_layer
from geopmed.reading.options import Reading
from geopmed.travel.streets.network.modes import Mode
from geopmed.travel.streets.network.network import Network
from geopmed.travel.streets.network.turns import DirectedStreets
from geopmed.travel.streets.options import Travel
from geopmed.travel.streets.speeds.traffic import Traffic, as_constants, as_vector

MINUTES_A_METRE_AT_1_KMH = 0.06


def priced(network: Network, travel: Travel, mode: Mode, reading: Reading) -> Network:
    if travel.avoid is not None:
        from geopmed.travel.streets.speeds.avoiding import without_streets

        network = without_streets(network, read_layer(travel.avoid, "avoid", None, reading))
    rate = _bare_rate(network, travel.cost)
    if travel.cost != "time":
        return replace(network, rate=rate)
    if network.facts.speed_warning:
        warn(network.facts.speed_warning)
    if travel.elevation is not None:
        from geopmed.travel.streets.speeds.slopes import slope_factors

        factors, relief = slope_factors(network, travel.elevation, mode.name, reading.crs)
        rate, network = rate * factors, replace(network, relief=relief)
    has_own_speeds = network.facts.has_own_speeds or mode.has_own_speeds
    name, constants = mode.traffic(travel.traffic, has_own_speeds=has_own_speeds)
    traffic, terms, calibration = Traffic(network, rate), as_vector(constants), None
    if travel.observed is not None:
        from geopmed.travel.streets.speeds.calibration import calibrate

        usual = as_vector(mode.traffic(None, has_own_speeds=has_own_speeds)[1])
        directed = DirectedStreets(replace(network, rate=rate))
        terms, calibration = calibrate(directed, traffic, terms, usual, travel.observed, reading)
        name, calibration["rules"] = "fitted", _rules_with(mode, terms)
    facts = replace(
        network.facts,
        traffic=name,
        has_own_speeds=has_own_speeds,
        start_up=float(terms[-1]) / 60,
        walking_rate=MINUTES_A_METRE_AT_1_KMH / mode.walking_speed,
        calibration=calibration,
    )
    return replace(network, rate=traffic.rate(terms), facts=facts)


def _bare_rate(network: Network, cost: str) -> Floats:
    speed = network.passage.speeds
    rate = MINUTES_A_METRE_AT_1_KMH / np.where(speed > 0, speed, 1) if cost == "time" else np.ones_like(speed)
    rate = np.where(np.isnan(network.own_rate)[:, None], rate, network.own_rate[:, None])
    return np.where(speed > 0, rate, np.inf)


def _rules_with(mode: Mode, terms: Floats) -> dict[str, Any]:
    """The user's own travel rules, and the fit."""
    rules = dict(mode.changes)
    own = {**rules.get(mode.name, {}), "traffic": "fitted"}
    return rules | {mode.name: own, "traffic": {**rules.get("traffic", {}), "fitted": as_constants(terms)}}
