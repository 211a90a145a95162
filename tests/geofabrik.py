"""Extracts on the loopback server, laid out as Geofabrik's are."""

import hashlib
import json
import re
import tempfile
from pathlib import Path

import osmium
import shapely
from towns import box, grid, osm, way

REGION = box(-200_000, -200_000, 200_000, 200_000)


def as_pbf(source, target, form="pbf"):
    with osmium.SimpleWriter(osmium.io.File(str(target), form), overwrite=True) as writer:
        for element in osmium.FileProcessor(str(source)):
            writer.add(element)
    return target


def extract_of(*ways, **more):
    """A PBF file's bytes, from what `towns.osm` takes. With no ways, those of a town of six streets by six."""
    with tempfile.TemporaryDirectory() as folder:
        drawn = osm(Path(folder, "town.osm"), *ways or [way(*path) for path in grid(6)], **more)
        return as_pbf(drawn, Path(folder, "town.pbf")).read_bytes()


def latest(name="nordeste"):
    return f"/south-america/{name}-latest.osm.pbf"


def dated(name="nordeste", day="250401"):
    return f"/mirror/{name}-{day}.osm.pbf"


def sending(content, through=lambda body: body, modified="Tue, 01 Apr 2025 23:00:00 GMT"):
    """A reply that honours a range. `through` may cut its body short, or hold it up."""

    def reply(request):
        is_ranged = request["range"] and request["if-range"] in (None, modified)
        if (start := int(request["range"][6:-1]) if is_ranged else 0) >= len(content):
            return 416, ""
        headers = [("Content-Length", len(content) - start), ("Last-Modified", modified)]
        headers += [("Content-Range", f"bytes {start}-{len(content) - 1}/{len(content)}")] * bool(start)
        return 206 if start else 200, through(content[start:]), *headers

    return reply


def checksum(content):
    return 200, f"{hashlib.md5(content).hexdigest()}  some-latest.osm.pbf\n"


def listing(name, outline, parent=None):
    about = {"id": name, "parent": parent, "urls": {"pbf": f"https://download.geofabrik.de{latest(name)}"}}
    return {"properties": about, "geometry": json.loads(shapely.to_geojson(outline.to_crs(4326).geometry[0]))}


def publish(server, content, name="nordeste", outline=REGION, day="250401", parent=None):
    features = server.replies.setdefault("/index-v1.json", [{"features": []}])[0]["features"]
    features[:] = [*(each for each in features if each["properties"]["id"] != name), listing(name, outline, parent)]
    server.replies[latest(name)] = [(302, "", ("Location", dated(name, day)))]
    server.replies[f"{latest(name)}.md5"] = [checksum(content)]
    server.replies[f"{dated(name, day)}.md5"] = [checksum(content)]
    server.replies[dated(name, day)] = [sending(content)]
    return content


def downloads(server):
    """Each request for the bytes of an extract: its file's name, and its range."""
    asked = [each for each in server.requests if each.method == "GET" and re.match("/mirror/.*pbf$", each.path)]
    return [(each.path.removeprefix("/mirror/"), each.headers["Range"]) for each in asked]
