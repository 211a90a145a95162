"""Random buses in a small town, and the times that a search on the time-expanded graph gives for them."""

import numpy as np
from timetables import DAY, clock, random_trips, searched, tables, zipped

import geopmed
from crossing.streets import INF, frame, lonlat

N_STOPS, EIGHT = 7, 8 * 3600


class MadeUpService:
    """Its walks are geopmed's own, which the case has held to NetworkX."""

    def __init__(self, c, town, walking, random):
        self._town, self._walking = town, dict(walking)
        self._stops = [town.spot(random, int(town.part.max()) * (k == 0)) for k in range(N_STOPS)]
        self._trips = random_trips(random, N_STOPS, 14, 900)
        self._limits = {"window": int(random.choice([1, 10])), "percentile": int(random.choice([20, 50, 90]))}
        self._limits |= {"max_rides": int(random.integers(1, 4)), "max_trip": int(random.choice([14, 60]))}
        self._max_walk = float(random.choice([6, 30]))
        places = dict(enumerate(town.places(self._stops)))
        written = [
            " | ".join(f"{k} {clock(EIGHT + a)} {clock(EIGHT + b)} {1 - on} {1 - off}" for k, a, b, on, off in trip)
            for trip in self._trips
        ]
        feeds = [
            zipped(c.folder / f"{half}.zip", tables(places, *written[half::2], place=lambda *xy: lonlat(xy)))
            for half in (0, 1)
        ]
        self.options = {"mode": "transit", "gtfs": feeds, "depart": f"{DAY} 08:00", "max_walk": self._max_walk}
        self.options |= self._limits | ({"depart": DAY} if c.seed % 2 else {})

    def minutes(self, homes, sites, off_street):
        """[home, site]"""
        is_from_site = "direction" in self._walking
        origins, ends = (sites, homes) if is_from_site else (homes, sites)
        spots = [*origins, *self._stops, *self._stops, *ends]  # each feed has stops of its own
        a, b, z = np.split(np.arange(len(spots)), [len(origins), len(origins) + 2 * N_STOPS])
        asked = self._walking | {"direction": "to-site", "demand": frame(self._town.places(spots))}
        seconds = 60 * geopmed.matrix(**asked, off_street=False)["cost"].fillna(INF).to_numpy().reshape(len(spots), -1)
        snap = geopmed.site(**asked, existing=asked["demand"], p=0).demand["snap_m"].to_numpy()
        leg = snap * 3.6 / self._town.walk_speed
        leg = leg * (np.isin(np.arange(len(spots)), b) | bool(off_street))
        seconds = seconds + leg + leg[:, None]
        seconds[b, b] = 0
        seconds[seconds > 60 * self._max_walk + 0.5] = INF
        change = seconds[np.ix_(b, b)]
        change = np.where(change <= 3600 / self._town.walk_speed + 0.5, change + 60, INF)
        walks = seconds[np.ix_(a, b)], change, seconds[np.ix_(b, z)], seconds[np.ix_(a, z)]
        trips = [[(stop + N_STOPS * (k % 2), *rest) for stop, *rest in trip] for k, trip in enumerate(self._trips)]
        found = searched(trips, *walks, **self._limits)
        return found.T if is_from_site else found
