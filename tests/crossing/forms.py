"""Further options: other ways to travel, and other forms of the same inputs, which must change no answer."""

from pathlib import Path

import geofabrik
import geopandas as gpd
import numpy as np
import pandas as pd
import rasterio
import services
import shapely

from crossing.streets import frame, lonlat

LIMITS = "within", "max_cost", "spacing"


def other_travel(c, town, travel, random, chance):
    more = {"ferries": bool(c.seed % 2)} if chance(0.15) else {}
    more |= {"max_snap": 400, "min_part": 0.005} if chance(0.2) else {}
    by_time, by_car = "cost" in travel, travel["mode"] == "drive"
    if by_time and not by_car and chance(0.5):
        place = rasterio.Affine(0.001, 0, lonlat((-500, 0))[0], 0, -0.001, lonlat((0, 1500))[1])
        with rasterio.open(path := c.folder / "hills.tif", "w", "GTiff", 50, 20, 1, 4326, place, "float64") as file:
            file.write(random.uniform(0, 20, (1, 20, 50)))
        more |= {"elevation": path}
    if by_time and by_car and chance(0.4):
        starts, ends = ([town.spot(random, 0) for _ in range(80)] for _ in range(2))
        minutes = town.costs(starts, ends, True).diagonal() * 1.3 + 0.5
        trips = np.column_stack([lonlat(town.places(starts)), lonlat(town.places(ends)), minutes])
        more |= {"observed": pd.DataFrame(trips, columns=["start_lon", "start_lat", "end_lon", "end_lat", "minutes"])}
    if travel["mode"] == "bike" and chance(0.5):
        town.speed = np.full(len(town.speed), 20)
        more |= {"travel_rules": {"bike": {"default_speed": 20, "speeds": {"residential": 20}}}}
    if by_time and travel["mode"] == "walk" and c.seed % 2:
        town.speed, town.walk_speed = np.full(len(town.speed), 3.6), 3.6
        more |= {"walk_speed": 3.6}
    if not town.bans and chance(0.7):
        town.lines().to_file(path := c.folder / "survey.gpkg", layer="roads")
        more |= {"network": path, "network_layer": "roads", "oneway_column": "way", "level_column": "storey"}
        more |= {"as_drawn": True} if chance(0.5) or len(set(town.part)) > 2 else {}  # a bridge crosses streets
        more |= {"speed_column": "limit", "speed_unit": "mph"} if by_car and by_time else {}
        more |= {"street_cost_column": "metres"} if not by_time and chance(0.5) else {}
    return more


def restate(c, chance):
    if c.seed % 2 == 0:
        _from_openstreetmap(c)
    if c.seed % 5 < 2:
        _among_other_rows(c)
    for form in _joined, _packaged, _as_tables, _renamed_matrix, _within_an_area, _with_extras:
        if chance(0.25):
            form(c, chance)
    if c.seed % 4 == 1:
        _in_two_files(c)
    if c.seed % 3 == 1 and c.unit:
        c.written = {name: f"{c.terms[name]:.12f}{c.unit}" for name in LIMITS if name in c.terms}
    if c.further_limits and "within" in c.written:
        c.written["within"] += "".join(f",{limit:.12f}{c.unit}" for limit in c.further_limits)
    elif c.further_limits:
        c.written["within"] = [c.terms["within"], *c.further_limits]
    if c.seed % 3 and c.options.keys() & {"place", "boundary"} and str(c.options.get("network")).endswith(".osm"):
        _from_an_extract(c)
    if set(c.terms) - {"within", "in_order"} == {"objective", "p"} and c.objective == "median" and chance(0.7):
        c.options |= {"forest": True} | ({"method": "forest"} if chance(0.5) else {})


def _frames(c, *names):
    return {name: c.options[name] for name in names if isinstance(c.options.get(name), gpd.GeoDataFrame)}


def _from_openstreetmap(c):
    """In a table, the existing sites as mapped features, which go by their ids there."""
    if "matrix" not in c.options or "existing" not in c.options:
        return
    numbers = {f"s{j}": str(900 + j) for j in range(len(c.site_xy))}
    for name, rows in _frames(c, "candidates", "competitors").items():
        c.options[name] = rows.assign(osm_id=rows["tag"].map(numbers))
    nodes = [
        {"type": "node", "id": int(numbers[row["tag"]]), "lon": row.geometry.x, "lat": row.geometry.y}
        | {"tags": {"amenity": "clinic"} | {name: str(value) for name, value in row.drop("geometry").items()}}
        for _, row in c.options["existing"].iterrows()
    ]
    c.server.replies["/interpreter"] = [{"elements": nodes}]
    c.options |= {"matrix": c.options["matrix"].replace(numbers), "site_id": "osm_id", "existing": "osm:amenity=clinic"}


def _among_other_rows(c):
    """Every other row is the twin of a row that counts, but at another's place."""
    for name, rows in _frames(c, "demand", "candidates", "existing", "competitors").items():
        others = rows.assign(kind="03", geometry=np.roll(rows.geometry.to_numpy(), 1))
        both = pd.concat([others, rows.assign(kind=np.resize(["01", "São"], len(rows)))]).sort_index(kind="stable")
        c.options |= {name: both.reset_index(drop=True), f"{name}_where": "Kind=1,sao"[: 6 + 4 * (len(rows) > 1)]}


def _in_two_files(c):
    for name, rows in _frames(c, "candidates", "existing", "competitors").items():
        if len(rows) > 1 and f"{name}_where" not in c.options:
            c.options[name] = [rows[:1], rows[1:].rename(columns=str.upper).rename(columns={"GEOMETRY": "geometry"})]


def _packaged(c, _):
    for name, rows in _frames(c, "demand", "candidates", "existing", "competitors").items():
        rows.to_file(path := c.folder / "all.gpkg", layer=name)
        c.options |= {name: path, f"{name}_layer": name}


def _as_tables(c, chance):
    """As a Brazilian spreadsheet saves them."""
    as_wkt = c.is_spread or chance(0.3)
    for name, rows in _frames(c, "demand", "candidates", "existing", "competitors").items():
        table, shapes = pd.DataFrame(rows.drop(columns="geometry")).assign(município="São José"), rows.geometry
        table = (
            table.assign(onde=shapes.to_wkt(rounding_precision=-1)) if as_wkt else table.assign(a=shapes.x, b=shapes.y)
        )
        table.to_csv(path := c.folder / f"{name}.csv", sep=";", decimal=",", encoding="cp1252", index=False)
        c.options |= {name: path, "decimal": ",", "encoding": "cp1252", "crs": "EPSG:4326"}
        c.options |= {"wkt_column": "onde"} if as_wkt else {"x_column": "a", "y_column": "b"}


def _joined(c, _):
    for rows in _frames(c, "demand").values():
        counts = pd.DataFrame({"code": [f"{k:04}" for k in range(len(rows))], "people": rows["people"]})[::-1]
        shapes = rows.drop(columns="people").assign(tract=range(len(rows)))
        c.options |= {"demand": shapes, "join": counts, "join_on": "tract=code"}


def _renamed_matrix(c, _):
    if "matrix" in c.options:
        c.options["matrix"].set_axis(["de", "para", "quanto"], axis=1).to_excel(
            path := c.folder / "pairs.xlsx", sheet_name="pairs", index=False
        )
        c.options |= {"matrix": path, "sheet": "pairs"}
        c.options |= {"origin_column": "de", "destination_column": "para", "cost_column": "quanto"}


def _within_an_area(c, chance):
    """One that holds everything."""
    if "demand" not in c.options or hasattr(c, "is_far"):
        return
    if chance(0.5) and "land_cover" not in c.options:  # a place would lay its own roads on the cover
        c.server.replies["/search"] = [[services.place(frame([(1500, 500)]))]]
        c.options |= {"place": f"Vila {c.seed}", "radius": 5000}
        return
    area = gpd.GeoDataFrame(geometry=[shapely.box(*lonlat((-600, -600)), *lonlat((5000, 2000)))], crs=4326)
    area.to_file(path := c.folder / "area.gpkg", layer="town")
    c.options |= {"boundary": path, "boundary_layer": "town"}


def _from_an_extract(c):
    town = geofabrik.as_pbf(Path(c.options.pop("network")), c.folder / "town.osm.pbf").read_bytes()
    geofabrik.publish(c.server, town)
    c.options |= {"download": "extract"} | ({"refresh": True} if c.seed % 3 == 1 else {})


def _with_extras(c, _):
    c.options |= {"lang": "pt", "title": "Onde?", "weight_unit": "alunos", "memory": "1GB"}
    c.options |= {"site_name": "tag"} if "candidates" in c.options else {}
    if c.terms.get("p") and not c.swept and c.terms["objective"] != "dispersion":
        barring = {"max_cost", "spacing", "min_load", *["capacity"] * (c.objective == "fair")}
        c.options |= {} if barring & {*c.terms} else {"stress": 1}
