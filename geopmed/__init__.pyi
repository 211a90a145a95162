# Written by scripts/signatures.py.

import datetime
import os
import threading
from collections.abc import Callable, Iterable
from typing import Any, Literal, TypeAlias

import pandas as pd

from geopmed.api.comparison import Comparison as Comparison
from geopmed.api.comparison import compare as compare
from geopmed.api.plan import Access as Access
from geopmed.api.plan import Plan as Plan
from geopmed.api.plan import Sweep as Sweep
from geopmed.api.plan import read_plan as read_plan
from geopmed.api.solution import Solution as Solution
from geopmed.api.solution import solve as solve
from geopmed.base.version import __version__ as __version__
from geopmed.errors import CancelledError as CancelledError
from geopmed.errors import GeopmedError as GeopmedError
from geopmed.errors import InfeasibleError as InfeasibleError
from geopmed.errors import InputError as InputError
from geopmed.errors import ServiceError as ServiceError

__all__ = [
    "Access",
    "CancelledError",
    "Comparison",
    "GeopmedError",
    "InfeasibleError",
    "InputError",
    "Plan",
    "ServiceError",
    "Solution",
    "Study",
    "Sweep",
    "access",
    "compare",
    "matrix",
    "read_plan",
    "site",
    "solve",
    "sweep",
]

_FileOrData: TypeAlias = str | os.PathLike[str] | pd.DataFrame | Any  # such as a shape or a graph

def access(
    place: str | None = None,
    *,
    radius: float | None = None,
    boundary: _FileOrData | None = None,
    boundary_layer: str | None = None,
    refresh: bool = False,
    network: _FileOrData | None = None,
    download: Literal["auto", "overpass", "extract"] = "auto",
    network_layer: str | None = None,
    as_drawn: bool = False,
    oneway_column: str | None = None,
    speed_column: str | None = None,
    speed_unit: Literal["km/h", "mph"] | None = None,
    level_column: str | None = None,
    street_cost_column: str | None = None,
    population: bool | None = None,
    population_year: int | None = None,
    demand: _FileOrData | None = None,
    demand_layer: str | None = None,
    demand_where: str | None = None,
    weight: str | Literal[1] | None = None,
    group: str | None = None,
    sample: int | None = None,
    spread: bool | None = None,
    spread_every: float | None = None,
    join: _FileOrData | None = None,
    join_on: str | None = None,
    candidates: _FileOrData | list[_FileOrData] | None = None,
    candidates_layer: str | None = None,
    candidates_where: str | None = None,
    existing: _FileOrData | list[_FileOrData] | None = None,
    existing_layer: str | None = None,
    existing_where: str | None = None,
    sites_in: _FileOrData | None = None,
    sites_not_in: _FileOrData | None = None,
    start_cost: float | str | None = None,
    districts: _FileOrData | None = None,
    districts_layer: str | None = None,
    district_column: str | None = None,
    max_snap: float | None = None,
    min_part: float = 0.01,
    mode: Literal["drive", "walk", "bike", "transit"] = "drive",
    cost: Literal["distance", "time"] | None = None,
    direction: Literal["to-site", "from-site"] = "to-site",
    travel_rules: _FileOrData | None = None,
    traffic: Literal["none", "light", "busy", "day"] | None = None,
    observed: _FileOrData | None = None,
    elevation: _FileOrData | None = None,
    ferries: bool | None = None,
    avoid: _FileOrData | list[_FileOrData] | None = None,
    off_street: bool | None = None,
    walk_speed: float | None = None,
    scenarios: _FileOrData | None = None,
    matrix: _FileOrData | None = None,
    demand_id: str | None = None,
    site_id: str | None = None,
    origin_column: str | None = None,
    destination_column: str | None = None,
    cost_column: str | None = None,
    sheet: str | None = None,
    gtfs: _FileOrData | list[_FileOrData] | None = None,
    depart: str | datetime.date | datetime.time | None = None,
    window: int = 60,
    percentile: float = 50,
    max_rides: int = 3,
    max_walk: float | None = 30,
    max_trip: float = 120,
    friction: _FileOrData | None = None,
    friction_unit: Literal["min/m", "km/h"] | None = None,
    friction_layer: str | None = None,
    land_cover: _FileOrData | None = None,
    land_cover_layer: str | None = None,
    speeds: _FileOrData | None = None,
    seal_corners: bool | None = None,
    within: float | str | Iterable[float | str] | None = None,
    capacity: float | str | None = None,
    decay: str | None = None,
    seed: int = 0,
    memory: float | str | None = None,
    crs: Any | None = None,
    x_column: str | None = None,
    y_column: str | None = None,
    wkt_column: str | None = None,
    decimal: Literal[".", ","] | None = None,
    encoding: str | None = None,
    lang: Literal["en", "pt", "es"] = "en",
    title: str | None = None,
    weight_unit: str | None = None,
    site_name: str | None = None,
    income: str | None = None,
    progress: Callable[[str, float], object] | None = None,
    cancel: threading.Event | None = None,
) -> Access:
    """Who is badly served today: the sites in reach of each person, their capacity for each resident, and isochrones.

    It chooses no sites. docs/access.md defines the measures.

    `site` describes the options.
    """

def site(
    place: str | None = None,
    p: int | None = None,
    *,
    radius: float | None = None,
    boundary: _FileOrData | None = None,
    boundary_layer: str | None = None,
    refresh: bool = False,
    network: _FileOrData | None = None,
    download: Literal["auto", "overpass", "extract"] = "auto",
    network_layer: str | None = None,
    as_drawn: bool = False,
    oneway_column: str | None = None,
    speed_column: str | None = None,
    speed_unit: Literal["km/h", "mph"] | None = None,
    level_column: str | None = None,
    street_cost_column: str | None = None,
    population: bool | None = None,
    population_year: int | None = None,
    demand: _FileOrData | None = None,
    demand_layer: str | None = None,
    demand_where: str | None = None,
    weight: str | Literal[1] | None = None,
    group: str | None = None,
    sample: int | None = None,
    spread: bool | None = None,
    spread_every: float | None = None,
    join: _FileOrData | None = None,
    join_on: str | None = None,
    candidates: _FileOrData | list[_FileOrData] | None = None,
    candidates_layer: str | None = None,
    candidates_where: str | None = None,
    existing: _FileOrData | list[_FileOrData] | None = None,
    existing_layer: str | None = None,
    existing_where: str | None = None,
    competitors: _FileOrData | list[_FileOrData] | None = None,
    competitors_layer: str | None = None,
    competitors_where: str | None = None,
    sites_in: _FileOrData | None = None,
    sites_not_in: _FileOrData | None = None,
    start_cost: float | str | None = None,
    districts: _FileOrData | None = None,
    districts_layer: str | None = None,
    district_column: str | None = None,
    max_snap: float | None = None,
    min_part: float = 0.01,
    mode: Literal["drive", "walk", "bike", "transit"] = "drive",
    cost: Literal["distance", "time"] | None = None,
    direction: Literal["to-site", "from-site"] = "to-site",
    travel_rules: _FileOrData | None = None,
    traffic: Literal["none", "light", "busy", "day"] | None = None,
    observed: _FileOrData | None = None,
    elevation: _FileOrData | None = None,
    ferries: bool | None = None,
    avoid: _FileOrData | list[_FileOrData] | None = None,
    off_street: bool | None = None,
    walk_speed: float | None = None,
    scenarios: _FileOrData | None = None,
    matrix: _FileOrData | None = None,
    demand_id: str | None = None,
    site_id: str | None = None,
    origin_column: str | None = None,
    destination_column: str | None = None,
    cost_column: str | None = None,
    sheet: str | None = None,
    gtfs: _FileOrData | list[_FileOrData] | None = None,
    depart: str | datetime.date | datetime.time | None = None,
    window: int = 60,
    percentile: float = 50,
    max_rides: int = 3,
    max_walk: float | None = 30,
    max_trip: float = 120,
    friction: _FileOrData | None = None,
    friction_unit: Literal["min/m", "km/h"] | None = None,
    friction_layer: str | None = None,
    land_cover: _FileOrData | None = None,
    land_cover_layer: str | None = None,
    speeds: _FileOrData | None = None,
    seal_corners: bool | None = None,
    within: float | str | Iterable[float | str] | None = None,
    close: int | None = None,
    fixed: str | None = None,
    site_cost: float | str | None = None,
    budget: float | None = None,
    sizes: _FileOrData | None = None,
    years: _FileOrData | None = None,
    max_cost: float | str | None = None,
    spacing: float | str | None = None,
    share: float | None = None,
    backup: int | None = None,
    busy: str | None = None,
    vehicles: str | None = None,
    capacity: float | str | None = None,
    new_capacity: float | None = None,
    min_load: str | None = None,
    split: bool = False,
    connected: bool = False,
    in_order: bool = False,
    per_district: str | None = None,
    stay_in_district: bool = False,
    decay: str | None = None,
    attraction: str | None = None,
    aversion: float | None = None,
    gap: float = 0.001,
    time_limit: float | None = 60,
    method: Literal["full", "forest"] = "full",
    seed: int = 0,
    memory: float | str | None = None,
    stress: int | None = None,
    crs: Any | None = None,
    x_column: str | None = None,
    y_column: str | None = None,
    wkt_column: str | None = None,
    decimal: Literal[".", ","] | None = None,
    encoding: str | None = None,
    lang: Literal["en", "pt", "es"] = "en",
    title: str | None = None,
    weight_unit: str | None = None,
    currency: str | None = None,
    site_name: str | None = None,
    income: str | None = None,
    forest: bool = False,
    objective: Literal["median", "coverage", "center", "fewest", "total", "attendance", "market", "dispersion", "fair"] = "median",
    progress: Callable[[str, float], object] | None = None,
    cancel: threading.Event | None = None,
) -> Plan:
    """Choose p new sites on a street network, with a bound on how far from the best they can be.

    Wherever a file is taken, so is a GeoDataFrame; `network` also takes an OSMnx graph. Arguments are never
    changed. Progress goes to the "geopmed" logger, and warnings also to `plan.summary["warnings"]`.
    Expected failures derive from `GeopmedError`.

    Parameters
    ----------
    p : a whole number
        How many NEW sites, beside existing ones. 0 evaluates today's.
    within : metres or minutes, by `--cost`; or text like `15min`
        The longest trip that counts as covered, such as 15min or 2km. Of several, as in 15min,30min, an objective uses the first.
    close : a whole number
        Close so many existing sites. With -p too, that moves them.
    fixed : a column's name
        Marks the existing sites that must stay open.
    site_cost : a number, or a column's name
        What a new site costs: in any unit for a budget, and in weight times metres or minutes for total.
    budget : a number, in the unit of the site costs
        The most that may be spent, in place of -p. It needs --sizes or --site-cost.
    sizes : a file, or its data in Python
        A table of what can be bought: name, capacity, cost, and action (build or enlarge). With --budget it gives a place to as many as it can; with none it finds the least money that places everyone.
    years : a file, or its data in Python
        A table of year, budget and, if demand changes, weight: the demand's column for that year. One plan for all the years, in place of --budget.
    max_cost : metres or minutes, by `--cost`; or text like `15min`
        No trip may be longer.
    spacing : metres or minutes, by `--cost`; or text like `15min`
        No new site may be nearer than this to another open one.
    share : a share, from 0 to 1
        Find the fewest sites that cover or win this share of the demand.
    backup : a whole number
        Covered means K sites within reach.
    busy : a number, or text like `70%`
        The share of the time that a vehicle is away on calls, such as 0.35 or 35%. -p then counts new vehicles.
    vehicles : a column's name
        With --busy: the vehicles that each existing site has. Default: 1.
    capacity : a number, or a column's name
        The most weight that a site can take.
    new_capacity : a number
        The capacity of new sites, where --capacity is that of the existing ones.
    min_load : a number, or text like `70%`
        The least weight that each new site must be given; or, as in 70%, how full every site must be, old or new.
    split : on or off
        With --capacity, --min-load or --sizes: a row's weight may be divided among sites.
    connected : on or off
        Each site's zone is one piece, and holds the site. With -p 0, today's zones are redrawn.
    in_order : on or off
        Also find the best order in which to open the new sites, one at a time.
    decay : `linear`, `power:K` or `exp:K`
        How a site's draw falls with the cost.
    attraction : a column's name
        Each site's draw, such as its floor area. Default: all alike.
    aversion : a number
        For the fair objective: how much more long trips count. 0 is the median. Default: 1.
    objective : `median`, `coverage`, `center`, `fewest`, `total`, `attendance`, `market`, `dispersion` or `fair`
        What to optimise. median is the mean trip.
    competitors : a file, or a list of them
        The rivals' sites, or osm:KEY=VALUES.
    place : a name
        An OpenStreetMap place, by its name or an id such as R301462. Nominatim looks it up.
    radius : metres
        A circle around the place, not its boundary.
    boundary : a file, or its data in Python
        A polygon in place of a name.
    refresh : on or off
        Download again what this run would take from the cache.
    network : a file, or its data in Python
        Local streets: OSM PBF or XML, GraphML or a line layer.
    download : `auto`, `overpass` or `extract`
        Where the streets of a place or boundary come from. auto is Overpass, or an extract for a state or more.
    as_drawn : on or off
        Join a line layer only where lines share an end point.
    oneway_column : a column's name
        A line layer's directions: yes, no or -1.
    speed_column : a column's name
        A line layer's speeds. Default: the one column that is plainly so named.
    speed_unit : `km/h` or `mph`
        Of that column. Default: km/h, unless its name says mph.
    level_column : a column's name
        A line layer's levels, which tell overpasses from junctions.
    street_cost_column : a column's name
        A line layer's own cost for each line, in the unit of --cost.
    population : on or off
        Demand is the people of the world's 100 m grid, downloaded. With --matrix, they weigh the demand's rows. Default: on, where the streets are downloaded and no demand is given.
    population_year : a year
        1975 to 2030, in fives. Default: 2020.
    demand : a file, or its data in Python
        Points, polygons, a table, a raster or osm:KEY=VALUES. Default: --population, or else every intersection.
    demand_where : text like `COLUMN=V1,V2`
        Keep only these rows of the demand, such as type=hospital,clinic; or with != all the others.
    weight : a column's name
        The demand's weight, or 1 to count each row once. Default: the one column that plainly counts people.
    group : a column's name
        Report trips for each value of this demand column.
    sample : a whole number
        Draw N demand points along the streets.
    spread : on or off
        Share each polygon's weight along its streets, or among its cells. Default: on.
    spread_every : metres
        The spacing of the points that a polygon is spread to. Default: as fine as the mean trip needs, from 50.
    join : a file, or its data in Python
        A table whose columns are added to the demand, such as a census's counts.
    join_on : text like `LAYER_COLUMN=TABLE_COLUMN`
        The codes that match their rows.
    candidates : a file, or a list of them
        Where sites may go, or osm:KEY=VALUES. Default: every intersection.
    candidates_where : text like `COLUMN=V1,V2`
        Keep only these rows of the candidates, such as type=hospital,clinic; or with != all the others.
    existing : a file, or a list of them
        Sites that are open today, or osm:KEY=VALUES, such as osm:amenity=clinic.
    existing_where : text like `COLUMN=V1,V2`
        Keep only these rows of the existing sites, such as type=hospital,clinic; or with != all the others.
    competitors_where : text like `COLUMN=V1,V2`
        Keep only these rows of the competitors, such as type=hospital,clinic; or with != all the others.
    sites_in : a file, or its data in Python
        Only the candidates inside these polygons, such as public land.
    sites_not_in : a file, or its data in Python
        Only the candidates outside these polygons, such as a flood zone.
    max_snap : metres
        A point farther from a usable street or cell is unserved. Default: 5000 on streets, otherwise 1000.
    min_part : a share, from 0 to 1
        No site is spent only to reach an island or a pocket with a smaller share of the demand.
    start_cost : a number, or a column's name
        Added to each trip of a site, such as 1min for a crew to turn out.
    mode : `drive`, `walk`, `bike` or `transit`
        How people travel. Or the share of each, as in drive=0.3,transit: a number or a column of the demand, and the last takes the rest.
    cost : `distance` or `time`
        Metres or minutes. Default: by a limit's unit, or else distance; time for transit and terrain.
    direction : `to-site` or `from-site`
        People go there, or crews leave it.
    travel_rules : a file, or its data in Python
        A TOML file that overrides access and speed rules.
    traffic : `none`, `light`, `busy` or `day`
        Delays in drive times. Default: day, or none with your own speeds.
    observed : a file, or its data in Python
        Real trips to fit the times to: start_lon, start_lat, end_lon, end_lat, minutes.
    elevation : a file, or its data in Python
        A raster of heights, for walking and cycling times.
    ferries : on or off
        Use ferry routes. Default: on.
    avoid : a file, or a list of them
        Close the streets or cells that these shapes touch.
    off_street : on or off
        Count the walk between each point and its street. Default: on.
    walk_speed : km/h
        On the flat. Default: the travel rules', which is 5.
    scenarios : a file, or its data in Python
        One plan for several conditions, such as a wet season and a dry one: a TOML file with a name, a chance and the options that differ in each.
    matrix : a file, or its data in Python
        Your own costs from demand to sites, in place of streets.
    demand_id : a column's name
        The demand's ids in a table of costs. Default: row numbers.
    site_id : a column's name
        The sites' ids in a table of costs. Default: row numbers.
    gtfs : a file, or a list of them
        Timetables for --mode transit: a GTFS zip or folder. Repeat it for several.
    depart : a date, an hour, or both
        When the window starts, in local time: "2019-05-13 13:00". Default: an ordinary weekday, at 08:00 if the feeds run then.
    window : minutes
        People set out at each minute of it.
    percentile : a number
        A trip's time is this percentile over the window.
    max_rides : a whole number
        The most vehicles in a trip.
    max_walk : minutes
        The limit for each walk.
    max_trip : minutes
        A longer trip counts as none.
    friction : a file, or its data in Python
        A raster of minutes a metre, in place of streets. Costs are minutes.
    friction_unit : `min/m` or `km/h`
        Of the raster's values. Default: the one that its band states, or else min/m.
    land_cover : a file, or its data in Python
        A raster of classes, in place of --friction. The roads of --network or --place are laid on top.
    speeds : a file, or its data in Python
        A table of class, label, speed in km/h and mode, as AccessMod's. Default: those for ESA WorldCover.
    seal_corners : on or off
        No step passes between two barrier cells that touch at a corner. Default: on.
    districts : a file, or its data in Python
        Polygons, for figures and rules by district. Those with one name are one district.
    district_column : a column's name
        The column that names the districts.
    per_district : text like `1..3` or `1..`, or a pair like `(1, None)`
        So many open sites in each district, old and new: 1..3, or 1.. for no top.
    stay_in_district : on or off
        People use only the sites of their own district. Their routes may leave it.
    gap : a share, from 0 to 1
        Stop this close to the best possible. 0 asks for a proof.
    time_limit : seconds
        Stop solving after this long.
    method : `full` or `forest`
        forest stops after the reciprocal forest.
    seed : a whole number
        The same seed gives the same plan.
    memory : a size
        Working memory, as 4GB or 500MB. Default: what is free.
    stress : a whole number
        Solve again N times with demand and costs disturbed.
    boundary_layer : a name
        The layer or sheet of the boundary file, where it has several.
    network_layer : a name
        The layer or sheet of the network file, where it has several.
    demand_layer : a name
        The layer or sheet of the demand file, where it has several.
    candidates_layer : a name
        The layer or sheet of the candidates file, where it has several.
    existing_layer : a name
        The layer or sheet of the existing sites file, where it has several.
    competitors_layer : a name
        The layer or sheet of the competitors file, where it has several.
    districts_layer : a name
        The layer or sheet of the districts file, where it has several.
    origin_column : a column's name
        That table's demand ids.
    destination_column : a column's name
        That table's site ids.
    cost_column : a column's name
        That table's costs.
    sheet : a name
        That table's sheet.
    friction_layer : a name
        The layer or sheet of the friction file, where it has several.
    land_cover_layer : a name
        The layer or sheet of the land cover file, where it has several.
    crs : a CRS
        For files that carry none, such as EPSG:31985.
    x_column : a column's name
        A table's longitude or easting.
    y_column : a column's name
        A table's latitude or northing.
    wkt_column : a column's name
        A table's geometry, as WKT.
    decimal : `.` or `,`
        The decimal mark, where 1.234 could be read two ways.
    encoding : a name
        For text that is not Unicode, such as cp1252.
    lang : `en`, `pt` or `es`
        The language of the map and the report.
    title : text
        Heads the report and the map.
    weight_unit : text
        What the weights count, in the plural, such as pupils. Default: people.
    currency : text
        Written beside money, such as R$. Default: the one in the table of sizes or years.
    site_name : a column's name
        The column that names the sites. Default: one like name, or else the street corner.
    income : a column's name
        The demand's income for each person, for figures by tenths of income.
    forest : on or off
        Add the reciprocal forest to the map and the GeoPackage.
    progress
        Called with a stage's name and the share of it that is done, in the thread that asked.
    cancel
        A `threading.Event`. Once it is set, the run gives its best plan so far, or raises `CancelledError`.
    """

def sweep(
    place: str | None = None,
    p: int | str | Iterable[int] | None = None,
    *,
    radius: float | None = None,
    boundary: _FileOrData | None = None,
    boundary_layer: str | None = None,
    refresh: bool = False,
    network: _FileOrData | None = None,
    download: Literal["auto", "overpass", "extract"] = "auto",
    network_layer: str | None = None,
    as_drawn: bool = False,
    oneway_column: str | None = None,
    speed_column: str | None = None,
    speed_unit: Literal["km/h", "mph"] | None = None,
    level_column: str | None = None,
    street_cost_column: str | None = None,
    population: bool | None = None,
    population_year: int | None = None,
    demand: _FileOrData | None = None,
    demand_layer: str | None = None,
    demand_where: str | None = None,
    weight: str | Literal[1] | None = None,
    group: str | None = None,
    sample: int | None = None,
    spread: bool | None = None,
    spread_every: float | None = None,
    join: _FileOrData | None = None,
    join_on: str | None = None,
    candidates: _FileOrData | list[_FileOrData] | None = None,
    candidates_layer: str | None = None,
    candidates_where: str | None = None,
    existing: _FileOrData | list[_FileOrData] | None = None,
    existing_layer: str | None = None,
    existing_where: str | None = None,
    competitors: _FileOrData | list[_FileOrData] | None = None,
    competitors_layer: str | None = None,
    competitors_where: str | None = None,
    sites_in: _FileOrData | None = None,
    sites_not_in: _FileOrData | None = None,
    start_cost: float | str | None = None,
    districts: _FileOrData | None = None,
    districts_layer: str | None = None,
    district_column: str | None = None,
    max_snap: float | None = None,
    min_part: float = 0.01,
    mode: Literal["drive", "walk", "bike", "transit"] = "drive",
    cost: Literal["distance", "time"] | None = None,
    direction: Literal["to-site", "from-site"] = "to-site",
    travel_rules: _FileOrData | None = None,
    traffic: Literal["none", "light", "busy", "day"] | None = None,
    observed: _FileOrData | None = None,
    elevation: _FileOrData | None = None,
    ferries: bool | None = None,
    avoid: _FileOrData | list[_FileOrData] | None = None,
    off_street: bool | None = None,
    walk_speed: float | None = None,
    scenarios: _FileOrData | None = None,
    matrix: _FileOrData | None = None,
    demand_id: str | None = None,
    site_id: str | None = None,
    origin_column: str | None = None,
    destination_column: str | None = None,
    cost_column: str | None = None,
    sheet: str | None = None,
    gtfs: _FileOrData | list[_FileOrData] | None = None,
    depart: str | datetime.date | datetime.time | None = None,
    window: int = 60,
    percentile: float = 50,
    max_rides: int = 3,
    max_walk: float | None = 30,
    max_trip: float = 120,
    friction: _FileOrData | None = None,
    friction_unit: Literal["min/m", "km/h"] | None = None,
    friction_layer: str | None = None,
    land_cover: _FileOrData | None = None,
    land_cover_layer: str | None = None,
    speeds: _FileOrData | None = None,
    seal_corners: bool | None = None,
    within: float | str | Iterable[float | str] | None = None,
    close: int | str | Iterable[int] | None = None,
    fixed: str | None = None,
    site_cost: float | str | None = None,
    budget: float | str | Iterable[float] | None = None,
    sizes: _FileOrData | None = None,
    years: _FileOrData | None = None,
    max_cost: float | str | None = None,
    spacing: float | str | None = None,
    share: float | None = None,
    backup: int | None = None,
    busy: str | None = None,
    vehicles: str | None = None,
    capacity: float | str | None = None,
    new_capacity: float | None = None,
    min_load: str | None = None,
    split: bool = False,
    connected: bool = False,
    in_order: bool = False,
    per_district: str | None = None,
    stay_in_district: bool = False,
    decay: str | None = None,
    attraction: str | None = None,
    aversion: float | str | Iterable[float] | None = None,
    gap: float = 0.001,
    time_limit: float | None = 60,
    method: Literal["full", "forest"] = "full",
    seed: int = 0,
    memory: float | str | None = None,
    stress: int | None = None,
    crs: Any | None = None,
    x_column: str | None = None,
    y_column: str | None = None,
    wkt_column: str | None = None,
    decimal: Literal[".", ","] | None = None,
    encoding: str | None = None,
    lang: Literal["en", "pt", "es"] = "en",
    title: str | None = None,
    weight_unit: str | None = None,
    currency: str | None = None,
    site_name: str | None = None,
    income: str | None = None,
    forest: bool = False,
    objective: Literal["median", "coverage", "center", "fewest", "total", "attendance", "market", "dispersion", "fair"] = "median",
    progress: Callable[[str, float], object] | None = None,
    cancel: threading.Event | None = None,
) -> Sweep:
    """Plans for several values of p, of the budget, of `close` or of `aversion`, such as `range(4, 21)` or "4..20".

    Costs are computed once. The gap and the time limit apply to each plan. With `aversion`, the objective is fair.

    `site` describes the options.
    """

def matrix(
    place: str | None = None,
    *,
    radius: float | None = None,
    boundary: _FileOrData | None = None,
    boundary_layer: str | None = None,
    refresh: bool = False,
    network: _FileOrData | None = None,
    download: Literal["auto", "overpass", "extract"] = "auto",
    network_layer: str | None = None,
    as_drawn: bool = False,
    oneway_column: str | None = None,
    speed_column: str | None = None,
    speed_unit: Literal["km/h", "mph"] | None = None,
    level_column: str | None = None,
    street_cost_column: str | None = None,
    demand: _FileOrData | None = None,
    demand_layer: str | None = None,
    demand_where: str | None = None,
    candidates: _FileOrData | list[_FileOrData] | None = None,
    candidates_layer: str | None = None,
    candidates_where: str | None = None,
    start_cost: float | str | None = None,
    max_snap: float | None = None,
    min_part: float = 0.01,
    mode: Literal["drive", "walk", "bike", "transit"] = "drive",
    cost: Literal["distance", "time"] | None = None,
    direction: Literal["to-site", "from-site"] = "to-site",
    travel_rules: _FileOrData | None = None,
    traffic: Literal["none", "light", "busy", "day"] | None = None,
    observed: _FileOrData | None = None,
    elevation: _FileOrData | None = None,
    ferries: bool | None = None,
    avoid: _FileOrData | list[_FileOrData] | None = None,
    off_street: bool | None = None,
    walk_speed: float | None = None,
    demand_id: str | None = None,
    site_id: str | None = None,
    gtfs: _FileOrData | list[_FileOrData] | None = None,
    depart: str | datetime.date | datetime.time | None = None,
    window: int = 60,
    percentile: float = 50,
    max_rides: int = 3,
    max_walk: float | None = 30,
    max_trip: float = 120,
    friction: _FileOrData | None = None,
    friction_unit: Literal["min/m", "km/h"] | None = None,
    friction_layer: str | None = None,
    land_cover: _FileOrData | None = None,
    land_cover_layer: str | None = None,
    speeds: _FileOrData | None = None,
    seal_corners: bool | None = None,
    crs: Any | None = None,
    x_column: str | None = None,
    y_column: str | None = None,
    wkt_column: str | None = None,
    decimal: Literal[".", ","] | None = None,
    encoding: str | None = None,
    paired: bool = False,
    progress: Callable[[str, float], object] | None = None,
    cancel: threading.Event | None = None,
) -> pd.DataFrame:
    """The cost of each trip between the demand and the candidates, as `from_id`, `to_id` and `cost`.

    An unreachable pair's cost is NaN. For a table that may not fit in memory, use the command, which writes in blocks.

    `site` describes the options.
    """

class Study:
    """Places and costs, kept for many questions.

    It takes the options of `site` that say where, who, and how they travel. Everything is read and placed at once, and
    no file is needed afterwards. Costs are computed for the first question that needs them, and kept. Threads may ask
    at the same time.
    """

    def __init__(
        self,
        place: str | None = None,
        *,
        radius: float | None = None,
        boundary: _FileOrData | None = None,
        boundary_layer: str | None = None,
        refresh: bool = False,
        network: _FileOrData | None = None,
        download: Literal["auto", "overpass", "extract"] = "auto",
        network_layer: str | None = None,
        as_drawn: bool = False,
        oneway_column: str | None = None,
        speed_column: str | None = None,
        speed_unit: Literal["km/h", "mph"] | None = None,
        level_column: str | None = None,
        street_cost_column: str | None = None,
        population: bool | None = None,
        population_year: int | None = None,
        demand: _FileOrData | None = None,
        demand_layer: str | None = None,
        demand_where: str | None = None,
        weight: str | Literal[1] | None = None,
        group: str | None = None,
        sample: int | None = None,
        spread: bool | None = None,
        spread_every: float | None = None,
        join: _FileOrData | None = None,
        join_on: str | None = None,
        candidates: _FileOrData | list[_FileOrData] | None = None,
        candidates_layer: str | None = None,
        candidates_where: str | None = None,
        existing: _FileOrData | list[_FileOrData] | None = None,
        existing_layer: str | None = None,
        existing_where: str | None = None,
        competitors: _FileOrData | list[_FileOrData] | None = None,
        competitors_layer: str | None = None,
        competitors_where: str | None = None,
        sites_in: _FileOrData | None = None,
        sites_not_in: _FileOrData | None = None,
        start_cost: float | str | None = None,
        districts: _FileOrData | None = None,
        districts_layer: str | None = None,
        district_column: str | None = None,
        max_snap: float | None = None,
        min_part: float = 0.01,
        mode: Literal["drive", "walk", "bike", "transit"] = "drive",
        cost: Literal["distance", "time"] | None = None,
        direction: Literal["to-site", "from-site"] = "to-site",
        travel_rules: _FileOrData | None = None,
        traffic: Literal["none", "light", "busy", "day"] | None = None,
        observed: _FileOrData | None = None,
        elevation: _FileOrData | None = None,
        ferries: bool | None = None,
        avoid: _FileOrData | list[_FileOrData] | None = None,
        off_street: bool | None = None,
        walk_speed: float | None = None,
        scenarios: _FileOrData | None = None,
        matrix: _FileOrData | None = None,
        demand_id: str | None = None,
        site_id: str | None = None,
        origin_column: str | None = None,
        destination_column: str | None = None,
        cost_column: str | None = None,
        sheet: str | None = None,
        gtfs: _FileOrData | list[_FileOrData] | None = None,
        depart: str | datetime.date | datetime.time | None = None,
        window: int = 60,
        percentile: float = 50,
        max_rides: int = 3,
        max_walk: float | None = 30,
        max_trip: float = 120,
        friction: _FileOrData | None = None,
        friction_unit: Literal["min/m", "km/h"] | None = None,
        friction_layer: str | None = None,
        land_cover: _FileOrData | None = None,
        land_cover_layer: str | None = None,
        speeds: _FileOrData | None = None,
        seal_corners: bool | None = None,
        seed: int = 0,
        memory: float | str | None = None,
        crs: Any | None = None,
        x_column: str | None = None,
        y_column: str | None = None,
        wkt_column: str | None = None,
        decimal: Literal[".", ","] | None = None,
        encoding: str | None = None,
        lang: Literal["en", "pt", "es"] = "en",
        title: str | None = None,
        weight_unit: str | None = None,
        site_name: str | None = None,
        income: str | None = None,
        progress: Callable[[str, float], object] | None = None,
        cancel: threading.Event | None = None,
    ) -> None:
        """Read and place everything.

        `site` describes the options.
        """

    def access(
        self,
        *,
        districts: _FileOrData | None = None,
        districts_layer: str | None = None,
        district_column: str | None = None,
        within: float | str | Iterable[float | str] | None = None,
        capacity: float | str | None = None,
        decay: str | None = None,
        seed: int = 0,
        memory: float | str | None = None,
        lang: Literal["en", "pt", "es"] = "en",
        title: str | None = None,
        weight_unit: str | None = None,
        site_name: str | None = None,
        income: str | None = None,
        progress: Callable[[str, float], object] | None = None,
        cancel: threading.Event | None = None,
    ) -> Access:
        """What `geopmed.access` gives for the study's options and these.

        `site` describes the options.
        """

    def site(
        self,
        p: int | None = None,
        *,
        competitors: _FileOrData | list[_FileOrData] | None = None,
        competitors_layer: str | None = None,
        competitors_where: str | None = None,
        districts: _FileOrData | None = None,
        districts_layer: str | None = None,
        district_column: str | None = None,
        within: float | str | Iterable[float | str] | None = None,
        close: int | None = None,
        fixed: str | None = None,
        site_cost: float | str | None = None,
        budget: float | None = None,
        sizes: _FileOrData | None = None,
        years: _FileOrData | None = None,
        max_cost: float | str | None = None,
        spacing: float | str | None = None,
        share: float | None = None,
        backup: int | None = None,
        busy: str | None = None,
        vehicles: str | None = None,
        capacity: float | str | None = None,
        new_capacity: float | None = None,
        min_load: str | None = None,
        split: bool = False,
        connected: bool = False,
        in_order: bool = False,
        per_district: str | None = None,
        stay_in_district: bool = False,
        decay: str | None = None,
        attraction: str | None = None,
        aversion: float | None = None,
        gap: float = 0.001,
        time_limit: float | None = 60,
        method: Literal["full", "forest"] = "full",
        seed: int = 0,
        memory: float | str | None = None,
        stress: int | None = None,
        lang: Literal["en", "pt", "es"] = "en",
        title: str | None = None,
        weight_unit: str | None = None,
        currency: str | None = None,
        site_name: str | None = None,
        income: str | None = None,
        forest: bool = False,
        objective: Literal["median", "coverage", "center", "fewest", "total", "attendance", "market", "dispersion", "fair"] = "median",
        progress: Callable[[str, float], object] | None = None,
        cancel: threading.Event | None = None,
    ) -> Plan:
        """The plan that `geopmed.site` gives for the study's options and these.

        `site` describes the options.
        """

    def sweep(
        self,
        p: int | str | Iterable[int] | None = None,
        *,
        competitors: _FileOrData | list[_FileOrData] | None = None,
        competitors_layer: str | None = None,
        competitors_where: str | None = None,
        districts: _FileOrData | None = None,
        districts_layer: str | None = None,
        district_column: str | None = None,
        within: float | str | Iterable[float | str] | None = None,
        close: int | str | Iterable[int] | None = None,
        fixed: str | None = None,
        site_cost: float | str | None = None,
        budget: float | str | Iterable[float] | None = None,
        sizes: _FileOrData | None = None,
        years: _FileOrData | None = None,
        max_cost: float | str | None = None,
        spacing: float | str | None = None,
        share: float | None = None,
        backup: int | None = None,
        busy: str | None = None,
        vehicles: str | None = None,
        capacity: float | str | None = None,
        new_capacity: float | None = None,
        min_load: str | None = None,
        split: bool = False,
        connected: bool = False,
        in_order: bool = False,
        per_district: str | None = None,
        stay_in_district: bool = False,
        decay: str | None = None,
        attraction: str | None = None,
        aversion: float | str | Iterable[float] | None = None,
        gap: float = 0.001,
        time_limit: float | None = 60,
        method: Literal["full", "forest"] = "full",
        seed: int = 0,
        memory: float | str | None = None,
        stress: int | None = None,
        lang: Literal["en", "pt", "es"] = "en",
        title: str | None = None,
        weight_unit: str | None = None,
        currency: str | None = None,
        site_name: str | None = None,
        income: str | None = None,
        forest: bool = False,
        objective: Literal["median", "coverage", "center", "fewest", "total", "attendance", "market", "dispersion", "fair"] = "median",
        progress: Callable[[str, float], object] | None = None,
        cancel: threading.Event | None = None,
    ) -> Sweep:
        """The plans that `geopmed.sweep` gives for the study's options and these.

        `site` describes the options.
        """

    def matrix(
        self,
        *,
        paired: bool = False,
        progress: Callable[[str, float], object] | None = None,
        cancel: threading.Event | None = None,
    ) -> pd.DataFrame:
        """The table that `geopmed.matrix` gives for the study's demand and candidates.

        `site` describes the options.
        """
