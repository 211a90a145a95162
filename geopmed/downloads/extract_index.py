"""Geofabrik's list of its OpenStreetMap extracts."""

import json
import re
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import shapely

from geopmed.base.progress import status
from geopmed.downloads import cache
from geopmed.downloads.service import Refused, Service, json_of, send

GEOFABRIK = Service(
    "The extracts server",
    "GEOPMED_EXTRACTS_URL",
    "https://download.geofabrik.de",
    "To work offline, pass an extract of your own with --network.",
    waits=(2, 10),  # Geofabrik asks for no retry loops, and blocks those who run them
)
SILENT_SECONDS = 30


@dataclass(frozen=True)
class Extract:
    id: str
    link: str
    outline: Any  # in longitude and latitude, with a margin beyond the region's border
    is_parent: bool = False

    def address(self, server: str) -> str:
        is_public = self.link.startswith(f"{GEOFABRIK.public}/")
        return server + self.link.removeprefix(GEOFABRIK.public) if is_public else self.link


def listed_extracts(*, anew: bool = False) -> list[Extract]:
    kept = None if anew else cache.read(map(_entry, GEOFABRIK.servers))
    return extracts_in(kept) or GEOFABRIK.ask(_downloaded)


def extracts_in(index: Any) -> list[Extract]:
    """Those entries that have a PBF file and an outline. Some outlines cross themselves."""
    features = index.get("features") if isinstance(index, dict) else None
    usable = []
    for each in features if isinstance(features, list) else ():
        with suppress(KeyError, TypeError, shapely.errors.GEOSException):
            outline = shapely.from_geojson(json.dumps(each["geometry"]))
            outline = shapely.make_valid(outline, method="structure", keep_collapsed=False)
            if re.match("https?://", link := (about := each["properties"])["urls"]["pbf"]) and outline.area:
                usable.append((str(about["id"]), link, outline, about.get("parent")))
    parents = {str(parent) for *_, parent in usable}
    return [Extract(name, link, outline, name in parents) for name, link, outline, _ in usable]


def _entry(server: str) -> Path:
    return cache.entry(f"{server}/index-v1.json", {})


def _downloaded(server: str) -> list[Extract]:
    status("Downloading the list of extracts")
    response = send("GET", f"{server}/index-v1.json", SILENT_SECONDS)
    if not (extracts := extracts_in(json_of(response))):
        raise Refused("sent a list that holds no extract")
    cache.write(_entry(server), response.content)
    return extracts
