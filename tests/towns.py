"""Small made-up towns, laid out in metres east and north of a point in Campina Grande."""

import os
import subprocess
import sys
from pathlib import Path
from xml.sax.saxutils import quoteattr

import geopandas as gpd
import numpy as np
import pyproj
import shapely

ROOT = Path(__file__).parent.parent
HELSINKI = ROOT / "sample_areas" / "helsinki"
SAMPLE = {"network": HELSINKI / "streets.osm.pbf", "demand": HELSINKI / "buildings.geojson", "weight": "floor_m2"}
# The Python that has QGIS and GDAL's tools. On Windows it has no usual place.
QGIS_PYTHON = os.environ.get("GEOPMED_QGIS_PYTHON", "python-qgis" if os.name == "nt" else "/usr/bin/python3")
UTM, ORIGIN = 32725, np.array([182_000, 9_200_000])
HOSTILE = [
    "</script><b>x",
    "<img src=x onerror=alert(1)>",
    "a`b",
    "C:\\x\\2019",
    "${x}",
    "{{7*7}} {% b {#",
    "=1+1",
    "[red]é",
]
_TO_LONLAT = pyproj.Transformer.from_crs(UTM, 4326, always_xy=True)


def lonlat(x, y):
    return _TO_LONLAT.transform(ORIGIN[0] + x, ORIGIN[1] + y)


def layer(shapes, **columns):
    return gpd.GeoDataFrame(columns, geometry=shapely.transform(shapes, lambda xy: xy + ORIGIN), crs=UTM)


def points(*places, **columns):
    return layer(shapely.points(places), **columns)


def lines(*paths, **columns):
    return layer([shapely.LineString(path) for path in paths], **columns)


def box(*bounds):
    return layer([shapely.box(*bounds)])


def grid(size, x=0, y=0, step=100):
    """The paths of a square grid with `size` streets each way."""
    ticks = range(0, size * step, step)
    return [[(x + a, y + b) for b in ticks] for a in ticks] + [[(x + a, y + b) for a in ticks] for b in ticks]


def places(frame):
    """Where a layer's points are, in the town's own metres."""
    return [tuple(xy) for xy in (shapely.get_coordinates(frame.to_crs(UTM).geometry) - ORIGIN).round().tolist()]


def way(*path, highway="residential", **tags):
    return path, {key.replace("__", ":"): value for key, value in {"highway": highway, **tags}.items() if value}


def osm(path, *ways, absent=(), nodes_last=False, sign=1, nodes=None, relations=()):
    """Write OSM XML. Ways share a node where they name the same place.

    `nodes` gives places their tags. A relation is its members and its tags; a member is a role, and a place or the
    number of a way from 1.
    """

    def tagged(tags):
        return "".join(f"<tag k={quoteattr(key)} v={quoteattr(value)}/>" for key, value in tags.items())

    def member(role, what):
        kind, ref = ("way", sign * what) if isinstance(what, int) else ("node", ids[what])
        return f'<member type="{kind}" ref="{ref}" role="{role}"/>'

    nodes = nodes or {}
    spots = dict.fromkeys([*(p for path, _ in ways for p in path), *nodes])
    ids = {place: sign * number for number, place in enumerate(spots, 1)}
    placed = [
        f'<node id="{ids[p]}" lon="{lonlat(*p)[0]:.7f}" lat="{lonlat(*p)[1]:.7f}">{tagged(nodes.get(p, {}))}</node>'
        for p in ids
        if p not in absent
    ]
    drawn = [
        f'<way id="{sign * number}">'
        + "".join(f'<nd ref="{ids[place]}"/>' for place in places)
        + f"{tagged(tags)}</way>"
        for number, (places, tags) in enumerate(ways, 1)
    ]
    related = [
        f'<relation id="{number}">' + "".join(member(*each) for each in members) + f"{tagged(tags)}</relation>"
        for number, (members, tags) in enumerate(relations, 1)
    ]
    elements = (drawn + placed if nodes_last else placed + drawn) + related
    path.write_text(f'<osm version="0.6">{"".join(elements)}</osm>', "utf-8")
    return path


def trip(network, start, end, **options):
    """The cost for demand at `start` with the only site at `end`: of the route alone, unless `off_street` is given."""
    import geopmed

    options = {"off_street": False} | options
    return geopmed.site(network=network, demand=points(start), existing=points(end), p=0, **options).demand["cost"][0]


def command(*arguments, **keywords):
    line = [sys.executable, "-m", "geopmed", *map(str, arguments)]
    return subprocess.run(line, capture_output=True, text=True, timeout=300, **keywords)


def flags(**options):
    return [f"--{name.replace('_', '-')}={value}" for name, value in options.items()]


def in_process(*arguments):
    """The command without the cost of a new interpreter."""
    from typer.testing import CliRunner

    from geopmed.cli.commands import app

    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
