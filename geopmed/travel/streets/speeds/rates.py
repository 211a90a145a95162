"""What a metre of each arc costs. Everything that the travel options say ends up in that one number."""

from dataclasses import replace
from typing import Any

import numpy as np

from geopmed.base.arrays import Floats
from geopmed.base.progress import warn
from geopmed.readers.layers import read_several
from geopmed.readers.options import Reading
from geopmed.travel.streets.network.modes import BY_DAY, Mode
from geopmed.travel.streets.network.network import Network
from geopmed.travel.streets.network.turns import DirectedStreets
from geopmed.travel.streets.options import Travel
from geopmed.travel.streets.speeds.traffic import Traffic, as_constants, as_vector, urban_share

MINUTES_A_METRE_AT_1_KMH = 0.06


def priced(network: Network, travel: Travel, mode: Mode, reading: Reading) -> Network:
    if travel.avoid is not None:
        from geopmed.travel.streets.speeds.closures import without_streets

        network = without_streets(network, read_several(travel.avoid, "avoid", reading))
    rate = _bare_rate(network, travel.cost)
    if travel.cost != "time":
        return replace(network, rate=rate, start_up=np.zeros(len(rate)))
    if network.facts.speed_warning:
        warn(network.facts.speed_warning)
    if travel.elevation is not None:
        from geopmed.travel.streets.speeds.slopes import slope_factors

        factors, relief = slope_factors(network, travel.elevation, mode.name, reading.crs)
        rate, network = rate * factors, replace(network, relief=relief)
    has_own_speeds = network.facts.has_own_speeds or mode.has_own_speeds
    asked = name = mode.traffic_name(travel.traffic, has_own_speeds=has_own_speeds)
    traffic, calibration = Traffic(network, rate), None
    timed = _in_traffic(network, traffic, mode, name)
    if travel.observed is not None:
        from geopmed.travel.streets.speeds.calibration import calibrate

        usual = mode.traffic_name(None, has_own_speeds=has_own_speeds)
        start = as_vector(mode.traffic("light" if usual == BY_DAY else usual))
        terms, calibration = calibrate(DirectedStreets(timed), traffic, start, travel.observed, reading)
        name, calibration["rules"], timed = "fitted", _rules_with(mode, terms), _with_terms(network, traffic, terms)
    facts = replace(
        network.facts,
        traffic=name,
        traffic_option=asked if mode.name == "drive" and asked != "fitted" else None,
        has_own_speeds=has_own_speeds,
        walking_rate=MINUTES_A_METRE_AT_1_KMH / mode.walking_speed,
        calibration=calibration,
    )
    return replace(timed, facts=facts)


def _in_traffic(network: Network, traffic: Traffic, mode: Mode, name: str) -> Network:
    if name != BY_DAY:
        return _with_terms(network, traffic, as_vector(mode.traffic(name)))
    light, busy = (_with_terms(network, traffic, as_vector(mode.traffic(each))) for each in ("light", "busy"))
    share = urban_share(network)
    delay = np.subtract(busy.rate, light.rate, out=np.zeros_like(light.rate), where=np.isfinite(light.rate))
    start_up = light.start_up + share * (busy.start_up - light.start_up)
    return replace(network, rate=light.rate + share[:, None] * delay, start_up=start_up)


def _with_terms(network: Network, traffic: Traffic, terms: Floats) -> Network:
    return replace(network, rate=traffic.rate(terms), start_up=np.full(len(network.tail), terms[-1] / 60))


def _bare_rate(network: Network, cost: str | None) -> Floats:
    speed = network.passage.speeds
    rate = MINUTES_A_METRE_AT_1_KMH / np.where(speed > 0, speed, 1) if cost == "time" else np.ones_like(speed)
    rate = np.where(np.isnan(network.own_rate)[:, None], rate, network.own_rate[:, None])
    return np.where(speed > 0, rate, np.inf)


def _rules_with(mode: Mode, terms: Floats) -> dict[str, Any]:
    """The user's own travel rules, and the fit."""
    rules = dict(mode.changes)
    own = {**rules.get(mode.name, {}), "traffic": "fitted"}
    return rules | {mode.name: own, "traffic": {**rules.get("traffic", {}), "fitted": as_constants(terms)}}
