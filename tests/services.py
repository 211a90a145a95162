"""A loopback server in the place of Nominatim, Overpass, the population grid and the extracts."""

import io
import json
import re
import threading
import time
import zipfile
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace
from urllib.parse import parse_qs, urlsplit

import numpy as np
import osmium
import rasterio
import shapely
from towns import box, grid, lines, lonlat

from geopmed.readers.osm_files import _element

MOLLWEIDE, SERIES = "ESRI:54009", "GHS_POP_E2020_GLOBE_R2023A_54009_100"
CENTRE = lines(*grid(6)).to_crs(MOLLWEIDE).total_bounds.reshape(2, 2).mean(axis=0).round(-2)


def tile_address(row=10, column=15):
    return f"/GHS_POP_GLOBE_R2023A/{SERIES}/V1-0/tiles/{SERIES}_V1_0_R{row}_C{column}.zip"


def population_tile(corner=CENTRE - (3000, -3000), row=10, column=15, cells=None):
    """6 km square, with 2.5 people a cell but for a lake. Noise beside it makes the zip too long for one read."""
    if cells is None:
        cells = np.full((60, 60), 2.5)
        cells[30, 30] = -200
    with rasterio.MemoryFile() as file:
        place = rasterio.Affine(100, 0, corner[0], 0, -100, corner[1])
        with file.open("GTiff", *cells.shape[::-1], 1, MOLLWEIDE, place, "float64", -200) as out:
            out.write(cells, 1)
        with zipfile.ZipFile(packed := io.BytesIO(), "w") as archive:
            archive.writestr("GHSL_Data_Package.pdf", np.random.default_rng(0).bytes(100_000))
            archive.writestr(f"{SERIES}_V1_0_R{row}_C{column}.tif", file.read())
    return packed.getvalue()


def place(shape=None, name="Vila Teste, Paraíba", importance=0.5):
    shape = box(-10, -10, 310, 310) if shape is None else shape
    geometry = shape.to_crs(4326).geometry[0]
    centre = {"lon": str(geometry.centroid.x), "lat": str(geometry.centroid.y)}
    return {
        **centre,
        "display_name": name,
        "importance": importance,
        "boundingbox": [str(geometry.bounds[side]) for side in (1, 3, 0, 2)],
        "geojson": json.loads(shapely.to_geojson(geometry)),
    }


def overpass(paths=None, keep=bool):
    paths = paths or grid(6)
    ids = {spot: number for number, spot in enumerate(dict.fromkeys(spot for path in paths for spot in path), 1)}
    nodes = [
        {"type": "node", "id": number, "lon": lonlat(*spot)[0], "lat": lonlat(*spot)[1]} for spot, number in ids.items()
    ]
    ways = [
        {"type": "way", "id": number, "nodes": [ids[spot] for spot in path], "tags": {"highway": "residential"}}
        for number, path in enumerate(paths, 1)
        if keep(path)
    ]
    return {"osm3s": {"timestamp_osm_base": "2025-07-15T07:03:26Z"}, "elements": nodes + ways}


def answering(path):
    """An Overpass for an OSM file, which gives each query only the kinds of ways and relations that it names."""
    elements = [_element(each, dict(each.tags)) for each in osmium.FileProcessor(str(path))]

    def reply(query):
        text = query["data"][0]

        def is_asked_for(each):
            tags = each["tags"]
            if each["type"] == "relation":
                return ('"^restriction"' if tags["type"] == "restriction" else 'rel["route"="ferry"]') in text
            return bool(re.search(rf"[(|\"]{tags.get('highway') or tags.get('route')}[|)\"]", text))

        found = [each for each in elements if each["type"] != "node" and is_asked_for(each)]
        members = {member["ref"] for each in found for member in each.get("members", []) if "way(r)" in text}
        found += [each for each in elements if each["type"] == "way" and each["id"] in members and not each["tags"]]
        nodes = {ref for each in found for ref in each.get("nodes", [])}
        return {"elements": [each for each in elements if each["type"] == "node" and each["id"] in nodes] + found}

    return reply


@contextmanager
def serve(secured=None):
    """`replies` holds a list for each path; the last repeats.

    A reply is JSON; a status, a body and headers; "drop" for none; or a function of the query that gives one of these.
    A body that is an iterator is sent piece by piece.
    """
    state = SimpleNamespace(
        replies={"/search": [[place()]], "/interpreter": [overpass()]}, requests=[], busy=0, busiest=0
    )

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            address = urlsplit(self.path)
            query = parse_qs(address.query or self.rfile.read(int(self.headers.get("Content-Length", 0))).decode())
            state.requests.append(
                SimpleNamespace(
                    method=self.command, path=address.path, query=query, headers=self.headers, at=time.monotonic()
                )
            )
            state.busy += 1
            state.busiest = max(state.busiest, state.busy)
            threading.Event().wait(0.02)
            queue = state.replies.get(address.path, [(404, "no such page")])
            reply = queue.pop(0) if len(queue) > 1 else queue[0]
            asked = {name: self.headers.get(name) for name in ("range", "if-range")}
            reply = reply(query | asked) if callable(reply) else reply
            if reply == "drop":
                state.busy -= 1
                return
            status, body, *headers = reply if isinstance(reply, tuple) else (200, json.dumps(reply))
            state.busy -= 1
            self.send_response(status)
            for name, value in headers:
                self.send_header(name, value)
            self.end_headers()
            body = body.encode() if isinstance(body, str) else body
            with suppress(ConnectionError):  # the headers were all that was wanted
                for piece in () if self.command == "HEAD" else [body] if isinstance(body, bytes) else body:
                    self.wfile.write(piece)

        do_POST = do_HEAD = do_GET

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        if secured:
            server.socket = secured.wrap_socket(server.socket, server_side=True)
        state.url = f"{'https' if secured else 'http'}://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=[0.02], daemon=True).start()
        try:
            yield state
        finally:
            server.shutdown()
