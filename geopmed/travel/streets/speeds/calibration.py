"""Fitting the traffic's constants to trips that were really made."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.optimize import least_squares

from geopmed.base.arrays import Floats, Indices
from geopmed.base.progress import GRAVE, ROUTINE, log, status, warn
from geopmed.errors import InputError, some
from geopmed.geo.projection import LONLAT, project
from geopmed.readers.cells.numbers import LIKELY_POINT, amounts, parse_numbers
from geopmed.readers.cells.text import pick
from geopmed.readers.options import Reading
from geopmed.readers.plain_tables import read_plain_table
from geopmed.routing.graph import paths_between
from geopmed.travel.streets.network.network import Positions, snap
from geopmed.travel.streets.network.parts import Components
from geopmed.travel.streets.network.pieces import Pieces
from geopmed.travel.streets.network.turns import DirectedStreets
from geopmed.travel.streets.speeds.traffic import TERMS, Traffic

COLUMNS = ("start_lon", "start_lat", "end_lon", "end_lat", "minutes")
FEWEST_TRIPS, MOST_TRIPS = 30, 5_000  # with fewer the error cannot be judged; more change the fit by under 1%
FARTHEST = 200  # metres from a street: a trip that ends farther off was made on other streets
FOLDS = 5
USUAL_SCATTER = 0.2  # of the logarithm of a trip's time. Trips that are much further off count for little
USUAL_DRIFT = 0.1  # of the logarithm of one group of terms against the others: what holds a small log to the defaults
# The terms that move together: four kinds of road; junctions, which are the rest; signals.
_GROUPS = {"motorway": 0, "trunk": 0, "primary": 1, "secondary": 1, "tertiary": 2, "minor": 3, "signal": 5}


@dataclass(frozen=True)
class _ObservedTrips:
    arcs: DirectedStreets
    start: Positions
    end: Positions
    minutes: Floats

    def take(self, which: Indices) -> "_ObservedTrips":
        return replace(self, start=self.start.take(which), end=self.end.take(which), minutes=self.minutes[which])

    def routed(self, rate: Floats) -> tuple[Floats, list[tuple[Indices, Floats]]]:
        """Each trip's minutes, and the arcs of its route with the metres on each."""
        pieces = Pieces(self.arcs.with_rate(rate), Positions.joined(self.start, self.end))
        cost, paths = paths_between(pieces.graph, pieces.departures(self.start), pieces.locate(self.end)[1])
        stretches = (each[each >= 0] for each in (pieces.stretch_of_entry[path] for path in paths))
        metres = pieces.end - pieces.begin
        return cost, [(2 * pieces.edge[each // 2] + each % 2, metres[each // 2]) for each in stretches]


def calibrate(
    arcs: DirectedStreets, traffic: Traffic, usual: Floats, source: Any, reading: Reading
) -> tuple[Floats, dict[str, Any]]:
    """The fitted terms, and the figures of the fit. It is shrunk toward `usual`, and set against the arcs' times."""
    status("Fitting times to the observed trips")
    trips, where, n_rows = _read_trips(source, arcs, reading)
    before = trips.routed(arcs.network.rate)[0] + arcs.network.start_up_at(trips.end)
    if (unrouted := ~np.isfinite(before)).any():
        warn(f"{where}: {unrouted.sum():,} trip(s) have no route on these streets, and were left out.")
        trips, before = trips.take(np.flatnonzero(~unrouted)), before[~unrouted]
    if len(before) < FEWEST_TRIPS:
        raise InputError(
            f"{where} has {len(before):,} usable trip(s) of {n_rows:,}. A fit needs at least {FEWEST_TRIPS}."
        )
    routes = [traffic.along(*route) for route in trips.routed(traffic.rate(usual))[1]]
    held, afloat = np.array([each for each, _ in routes]), np.array([each for _, each in routes])

    # Each fold is judged on routes found anew under a fit that never saw it.
    after, fold = np.empty(len(before)), np.random.default_rng(0).permutation(len(before)) % FOLDS
    for unseen in (fold == number for number in range(FOLDS)):
        terms = _fit(held[~unseen], afloat[~unseen], trips.minutes[~unseen], usual)
        after[unseen] = trips.take(np.flatnonzero(unseen)).routed(traffic.rate(terms))[0] + terms[-1] / 60
    errors = [float(np.median(np.abs(each / trips.minutes - 1))) for each in (before, after)]
    log.info(
        "Fitted to %s trips: the median error goes from %.0f%% to %.0f%%.",
        f"{len(before):,}",
        *np.multiply(errors, 100),
    )
    if not 0.2 < (ratio := float(np.median(trips.minutes / np.maximum(before, 1e-9)))) < 10:
        warn(f"{where}: its trips take {ratio:.3g} times as long as expected. Check that they are in minutes.", GRAVE)
    figures = {
        "n_trips": len(before),
        "n_left_out": n_rows - len(before),
        "error_before": errors[0],
        "error_after": errors[1],
    }
    return _fit(held, afloat, trips.minutes, usual).round(4), figures


def _fit(held: Floats, afloat: Floats, minutes: Floats, usual: Floats) -> Floats:
    """One factor for everything, a smaller one for each group of terms, and a start-up time."""
    group = np.array([_GROUPS.get(name, 4) for _, name in TERMS[:-1]])

    def terms_of(guess: Floats) -> Floats:
        return np.append(usual[:-1] * np.exp(guess[0] + guess[2:][group]), 60 * guess[1])

    def misfits(guess: Floats) -> Floats:
        off = np.log(np.maximum(held @ terms_of(guess) + afloat, 1e-3) / minutes) / USUAL_SCATTER
        return np.append(np.sign(off) * np.sqrt(np.log1p(off**2)), guess[2:] / USUAL_DRIFT)

    start = np.zeros(2 + group.max() + 1)
    start[:2] = np.median(np.log(minutes / np.maximum(held @ usual + afloat, 1e-3))), 0.01
    least = np.where(np.arange(len(start)) == 1, 0, -np.inf)
    return terms_of(least_squares(misfits, start, bounds=(least, np.inf)).x)


def _read_trips(source: Any, arcs: DirectedStreets, reading: Reading) -> tuple[_ObservedTrips, str, int]:
    table, where = read_plain_table(source, "observed", COLUMNS, reading)
    columns = [table[pick(name, table.columns, "column", where)] for name in COLUMNS]
    degrees = [parse_numbers(column, where, grouped=False) for column in columns[:4]]
    minutes = amounts(columns[4], where, reading.decimal, degrees[0][2] or LIKELY_POINT)
    network, components = arcs.network, Components(arcs)
    ends = [
        snap(
            network,
            components.edges_of(components.large),
            project(np.column_stack([lon[0], lat[0]]), LONLAT, network.crs),
        )
        for lon, lat in (degrees[:2], degrees[2:])
    ]
    usable = (ends[0].snap <= FARTHEST) & (ends[1].snap <= FARTHEST) & (minutes > 0)
    if not usable.all():
        warn(
            f"{where}: {(~usable).sum():,} trip(s) have no minutes, or an end over {FARTHEST} m from a street, and "
            f"were left out: rows {some(table.index[~usable])}."
        )
    rows = np.flatnonzero(usable)
    if len(rows) > MOST_TRIPS:
        warn(f"{where}: the fit uses {MOST_TRIPS:,} of its {len(rows):,} trips, drawn at random.", ROUTINE)
        rows = np.random.default_rng(0).choice(rows, MOST_TRIPS, replace=False)
    return _ObservedTrips(arcs, ends[0], ends[1], minutes).take(rows), where, len(table)
