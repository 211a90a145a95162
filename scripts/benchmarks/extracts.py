"""A town from a regional file, and a country by its name."""

import hashlib
import json
import shutil
import threading
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from itertools import product
from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
import osmium
import pandas as pd
import rasterio
import shapely
from scipy import ndimage

from benchmarks import harness
from benchmarks.country import laid_out
from benchmarks.harness import city, command, row, timed, verdict
from geopmed.base.arrays import Floats
from geopmed.base.cache import cache_folder
from geopmed.downloads import population as grid
from geopmed.geo.projection import LONLAT, project
from geopmed.points.population import CELL_METRES, GRID_CRS

TOWN = shapely.box(-8.69, 41.14, -8.55, 41.185)  # the city of Porto, within its file
DEGREES_APART, IDS_APART = 0.42, 2 * 10**10  # the file's own width and height; more than any id
SERIES = "GHS_POP_E2020_GLOBE_R2023A_54009_100"


def town_from_a_region() -> None:
    repeat(small := city("Porto"), large := cache_folder() / "region.osm.pbf")
    gpd.GeoSeries([TOWN], crs=LONLAT).to_file(boundary := large.with_name("town.geojson"))
    lines = [("site", "--network", file, "--boundary", boundary, "-p", 12) for file in (small, large)]
    command(*lines[1])  # compiles the cutting
    alone, cut = harness.median_runs(*lines)
    second = command(*lines[1], is_second=True)
    bare = np.median([timed(osmium.apply, str(large), osmium.filter.KeyFilter("none"))[1] for _ in range(3)])
    verdict(
        f"The city of Porto from a file 16 times as large ({large.stat().st_size / 1e6:.0f} MB): memory",
        f"{cut.gigabytes:.2f} GB against {alone.gigabytes:.2f} GB: {cut.gigabytes / alone.gigabytes:.2f} times",
        "1.3 times",
        cut.gigabytes <= 1.3 * alone.gigabytes and np.isclose(cut.summary["objective"], alone.summary["objective"]),
    )
    verdict(
        "The same: time",
        f"{cut.seconds:.1f} s against {alone.seconds:.1f} s: {(cut.seconds - alone.seconds) / bare:.1f} bare passes "
        f"of {bare:.1f} s more. A second question takes {second.seconds:.1f} s",
        "2 passes more",
        cut.seconds <= alone.seconds + 2 * bare,
    )


def repeat(source: Path, target: Path) -> None:
    """All that the file holds, laid four by four, edge to edge. An inner copy stays where it is."""
    shifts = product(np.arange(-1, 3) * DEGREES_APART, repeat=2)
    copies = [(number * IDS_APART, *shift) for number, shift in enumerate(shifts)]
    with osmium.SimpleWriter(str(target)) as file:
        for kind, (more, east, north) in product((osmium.osm.NODE, osmium.osm.WAY, osmium.osm.RELATION), copies):
            elements: Any = osmium.FileProcessor(str(source), kind)
            for each in elements:
                if each.is_node():
                    file.add_node(each.replace(id=each.id + more, location=(each.lon + east, each.lat + north)))
                elif each.is_way():
                    file.add_way(each.replace(id=each.id + more, nodes=[node.ref + more for node in each.nodes]))
                else:
                    members = [(member.type, member.ref + more, member.role) for member in each.members]
                    file.add_relation(each.replace(id=each.id + more, members=members))


def country_by_name() -> None:
    (folder := cache_folder() / "served").mkdir()
    lonlat = harness.network_of(laid_out()).lonlat
    publish(folder, "country", laid_out(), shapely.multipoints(lonlat[::100]).envelope.buffer(0.02))
    publish_people(folder, cells := people_near(lonlat))
    del lonlat
    with serving(folder) as servers:
        base = "site", "--place", "Country", "--download", "extract"
        run = command(*base, "--population", "-p", 100, output=(plan := folder / "plan"), **servers)
        verdict(
            f"{run.summary['n_candidates']:,} intersections and {len(cells):,} cells of people, p = 100",
            f"{run.seconds:.0f} s; {run.footprint}; a map of {run.map_megabytes:.0f} MB",
            "4 GB",
            run.gigabytes <= 4 and np.isclose(run.summary["total_weight"], cells["people"].sum()),
        )
        cells.to_parquet(people := folder / "people.parquet")
        by_cell = *base, "--demand", people, "--weight", "people"
        valued = command(*by_cell, "--existing", plan / "sites.csv", "-p", 0, is_second=True, **servers).summary
        whole = command(*by_cell, "-p", 100, is_second=True, **servers)
    stated, true, best = (summary["mean_cost"] for summary in (run.summary, valued, whole.summary))
    effect = f"Merging changes the plan's mean trip by {stated / true - 1:+.3%}. "
    effect += f"It differs by {true / best - 1:+.2%} from that of a plan made for every cell ({whole.footprint})"
    row(f"Merging them into {run.summary['n_demand']:,} squares", effect, "", "")


def people_near(lonlat: Floats) -> gpd.GeoDataFrame:
    """The grid's cells that hold one of these points, and their neighbours. Where points are dense, so are people."""
    cell = (project(lonlat, LONLAT, GRID_CRS) // CELL_METRES).astype(np.int64)
    corner = cell.min(axis=0) - 1
    count = np.zeros(cell.max(axis=0) - corner + 2, np.int64)
    np.add.at(count, tuple((cell - corner).T), 1)
    count = ndimage.convolve(count, np.ones((3, 3), np.int64))
    x, y = ((np.argwhere(count) + corner + 0.5) * CELL_METRES).T
    people = count[count > 0] * np.random.default_rng(0).lognormal(-1.5, 1, len(x))
    return gpd.GeoDataFrame({"people": people}, geometry=gpd.points_from_xy(x, y), crs=GRID_CRS)


def publish(folder: Path, name: str, streets: Path, outline: Any) -> None:
    """The place as Nominatim gives it, and its extract as Geofabrik does."""
    shape, (west, south, east, north) = json.loads(shapely.to_geojson(outline)), outline.bounds
    place = {"display_name": name.title(), "importance": 1, "boundingbox": [south, north, west, east], "geojson": shape}
    (folder / "search").write_text(json.dumps([place | {"lon": outline.centroid.x, "lat": outline.centroid.y}]))
    file = shutil.copyfile(streets, folder / f"{name}-latest.osm.pbf")
    file.with_suffix(".pbf.md5").write_text(hashlib.md5(file.read_bytes()).hexdigest())
    about = {"id": name, "urls": {"pbf": f"https://download.geofabrik.de/{file.name}"}}
    (folder / "index-v1.json").write_text(json.dumps({"features": [{"properties": about, "geometry": shape}]}))


def publish_people(folder: Path, cells: gpd.GeoDataFrame) -> None:
    """Tiles of the real ones' size and number type."""
    (folder := folder / "GHS_POP_GLOBE_R2023A" / SERIES / "V1-0" / "tiles").mkdir(parents=True)
    side = grid.TILE_METRES // CELL_METRES
    table = pd.DataFrame({"down": grid.NORTH - cells.geometry.y, "across": cells.geometry.x - grid.WEST}) // CELL_METRES
    table = table.astype(np.int64).assign(people=cells["people"])
    for (above, before), own in table.groupby([table["down"] // side, table["across"] // side]):
        values, name = np.zeros((side, side)), f"{SERIES}_V1_0_R{above + 1}_C{before + 1}"
        values[own["down"] % side, own["across"] % side] = own["people"]
        west, north = grid.WEST + before * grid.TILE_METRES, grid.NORTH - above * grid.TILE_METRES
        form = side, side, 1, grid.CRS, rasterio.Affine(CELL_METRES, 0, west, 0, -CELL_METRES, north), "float64"
        with rasterio.MemoryFile() as file, zipfile.ZipFile(folder / f"{name}.zip", "w") as archive:
            with file.open("GTiff", *form, tiled=True, compress="lzw") as raster:
                raster.write(values, 1)
            archive.writestr(f"{name}.tif", file.read())


class _QuietHandler(SimpleHTTPRequestHandler):
    def log_message(self, *_: Any) -> None:
        pass


@contextmanager
def serving(folder: Path) -> Iterator[dict[str, Any]]:
    """The variables that send every download to this folder, on the loopback address."""
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(_QuietHandler, directory=folder)) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            address = f"http://127.0.0.1:{server.server_port}"
            yield {f"GEOPMED_{name}_URL": address for name in ("NOMINATIM", "OVERPASS", "POPULATION", "EXTRACTS")}
        finally:
            server.shutdown()
