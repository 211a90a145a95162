"""Time OSRM's car profile: osrm_table.py STREETS.pbf FROM.csv TO.csv. Needs Python 3.12 and osrm-bindings alone."""

import json
import shutil
import subprocess
import sys
import tempfile
import time
from importlib.metadata import version
from pathlib import Path

import osrm

if __name__ == "__main__":
    streets, *files = map(Path, sys.argv[1:])
    starts, ends = ([tuple(map(float, line.split(","))) for line in file.read_text().split()[1:]] for file in files)
    installed, moments = Path(osrm.__file__).parent, []
    with tempfile.TemporaryDirectory() as folder:
        shutil.copy(streets, source := Path(folder, "streets.osm.pbf"))
        prepared = str(Path(folder, "streets.osrm"))
        profile = f"{installed}/share/profiles/car.lua"
        for tool, *given in ["extract", "-p", profile, str(source)], ["contract", prepared]:
            moments.append(time.perf_counter())
            subprocess.run([installed / "bin" / f"osrm-{tool}", *given], check=True, capture_output=True)
        moments.append(time.perf_counter())
        places = list(range(len(starts + ends)))
        sides = {"sources": places[: len(starts)], "destinations": places[len(starts) :]}
        table = osrm.OSRM(prepared).Table(osrm.TableParameters(coordinates=starts + ends, **sides))
        moments.append(time.perf_counter())
    seconds = {name: moments[k + 1] - moments[k] for k, name in enumerate(["extract", "contract", "table"])}
    diagonal = [line[k] for k, line in enumerate(table["durations"])]
    print(json.dumps(seconds | {"version": version("osrm-bindings"), "diagonal": diagonal}))
