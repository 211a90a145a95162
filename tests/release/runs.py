"""The commands whose results are pinned. Each runs in a folder that holds the files of `write_inputs`.

To pin a new release, run this file with that release installed, and keep the files of the earlier ones:

    PYTHONPATH=tests python tests/release/runs.py NUMBER
"""

import json
import os
import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import shapely
import surface
from services import serve
from surfaces import WALK, raster
from timetables import tables, zipped
from towns import box, grid, in_process, layer, lonlat, osm, way

import geopmed

PEOPLE = "--network town.osm --demand homes.csv --weight people"
RUNS = {
    "plan": f"site {PEOPLE} --existing clinics.csv -p 2 --within 200 --group ward --forest --gap 0",
    "spread": "site --network town.osm --boundary limits.geojson --demand wards.geojson --weight people --spread -p 2",
    "capacity": f"site {PEOPLE} -p 2 --capacity 410 --gap 0",
    "coverage": f"site {PEOPLE} -p 2 --objective coverage --within 150 --gap 0",
    "center": f"site {PEOPLE} -p 2 --objective center --gap 0",
    "fewest": f"site {PEOPLE} --objective fewest --within 250 --gap 0",
    "rules": f"site {PEOPLE} -p 2 --cost time --travel-rules rules.toml --gap 0",
    "fair": f"site {PEOPLE} -p 2 --objective fair --gap 0",
    "timed": "site --network town.osm --demand homes.csv -p 2 --cost time --gap 0",
    "transit": f"site {PEOPLE} -p 2 --mode transit --gtfs buses.zip --walk-speed 2 --gap 0",
    "terrain": "site --friction ground.tif --demand homes.csv --weight people --existing clinics.csv -p 2 --gap 0",
    "sweep": f"sweep {PEOPLE} -p 1..3 --within 200 --gap 0",
    "batch": "batch jobs.toml",
}
JOBS = """network = 'town.osm'
demand = 'homes.csv'
weight = 'people'
gap = 0

[[job]]
name = 'two'
p = 2

[[job]]
name = 'on foot'
objective = 'fewest'
within = 250
mode = 'walk'
max-snap = 500
"""
RULES = "closed = ['no']\n\n[zones]\n'BR:urban' = 40\n\n[drive.speeds]\nservice = 15\nresidential = 20\n"


def write_inputs():
    osm(Path("town.osm"), *(way(*path, name=f"Rua {number}") for number, path in enumerate(grid(6))))
    spots = [(x, y) for x in (20, 130, 260, 390, 480) for y in (0, 100, 300, 500)]
    homes = [(*lonlat(x, y), 5 + x * y % 47 + x // 20, "west" if x < 250 else "east") for x, y in spots]
    pd.DataFrame(homes, columns=["lon", "lat", "people", "ward"]).to_csv("homes.csv", index=False)
    pd.DataFrame([(*lonlat(0, 100), "São José")], columns=["lon", "lat", "name"]).to_csv("clinics.csv", index=False)
    wards = [shapely.box(-10, -10, 240, 510), shapely.box(240, -10, 510, 510)]
    layer(wards, people=[700, 300]).to_crs(4326).to_file("wards.geojson")
    box(-20, -20, 520, 520).to_crs(4326).to_file("limits.geojson")
    trips = (f"a 08:{minute:02} | b 08:{minute + 2:02}" for minute in range(0, 56, 4))
    zipped(Path("buses.zip"), tables({"a": (0, 0), "b": (500, 500)}, *trips))
    raster("ground.tif", np.where(np.eye(6) * [0, 1, 1, 1, 1, 0], np.nan, WALK))  # a river, from corner to corner
    Path("jobs.toml").write_text(JOBS)
    Path("rules.toml").write_text(RULES)
    Path("costs.csv").write_text("id,a,b,c\nx,0,4,9\ny,4,0,3\nz,9,3,0\n")


def public_surface(results):
    """Runs every command, with its output under `results`."""
    lines = {*surface.of_python(), *surface.of_commands()}
    for name, line in RUNS.items():
        done = in_process(*line.split(), "-o", results / name)
        assert done.exit_code == 0, done.stderr
        lines.update(surface.of_folder(results / name, name))
    lines.update(surface.of_folder(results / "batch" / "two", "batch/area"))
    for line in "solve costs.csv -p 2 --method forest", f"batch jobs.toml -o {results / 'batch'}":
        lines.update(surface.of_fields(json.loads(in_process(*line.split(), "--json").stdout), line.split()[0]))
    sweep = geopmed.sweep(network="town.osm", p=[1])
    for result in sweep, sweep.plans[1], geopmed.solve([[1]], 1):
        lines.update(surface.of_object(result))
    return lines


def pin(number):
    here = Path(__file__).parent
    with tempfile.TemporaryDirectory(prefix="town-") as folder:
        os.chdir(folder)
        write_inputs()
        lines = public_surface(Path())
        with serve() as server, tempfile.TemporaryDirectory() as os.environ["GEOPMED_CACHE_DIR"]:
            os.environ.update(GEOPMED_NOMINATIM_URL=server.url, GEOPMED_OVERPASS_URL=server.url)
            geopmed.site(place="Vila Teste", p=2, gap=0).save("place")
        shutil.make_archive(str(here / f"files-{number}"), "zip", folder)
        os.chdir(here)
    (here / f"surface-{number}.txt").write_text("".join(f"{line}\n" for line in sorted(lines)), "utf-8")


if __name__ == "__main__":
    pin(sys.argv[1])
