"""What is stored with a plan for its maps: the routes of its "what if", its steps, and its rasters on terrain."""

import io
import sqlite3
import zipfile
from contextlib import closing
from pathlib import Path
from typing import TypeVar

import numpy as np
import pyproj

from geopmed.base.arrays import Floats
from geopmed.base.threads import ignoring_warnings
from geopmed.errors import InputError
from geopmed.export.gis.geopackage import query
from geopmed.geo.grid import CellGrid, CostSurface, Friction
from geopmed.geo.routes import Routes
from geopmed.geo.steps import StepTrips
from geopmed.model.summary import Summary

AFTER, BEFORE = "cost.tif", "cost_before.tif"
DESCRIPTION = "geopmed: minutes to the nearest site"
FRICTION, FRICTION_DESCRIPTION = "friction.tif", "geopmed: minutes a metre, on the flat"
Arrays = TypeVar("Arrays", Routes, StepTrips)
# They are kept in the GeoPackage. QGIS lists every table but those whose name starts with gpkg.
_NAMES = {Routes: "routes", StepTrips: "steps"}


def write_arrays(path: Path, arrays: Routes | StepTrips) -> None:
    name = _NAMES[type(arrays)]
    np.savez(content := io.BytesIO(), **arrays._asdict())
    try:
        with closing(sqlite3.connect(path)) as database, database:
            database.execute("PRAGMA synchronous = OFF")  # the whole file is flushed before it is moved into place
            database.execute(f"CREATE TABLE gpkgext_geopmed_{name} (arrays BLOB)")
            database.execute(f"INSERT INTO gpkgext_geopmed_{name} VALUES (?)", [content.getvalue()])
    except sqlite3.Error as error:
        raise OSError(f"the {name} could not be written; is the disk full? ({error})") from None


def read_arrays(path: Path, kind: type[Arrays]) -> Arrays | None:
    name = _NAMES[kind]
    try:
        if not query(path, f"SELECT 1 FROM sqlite_master WHERE name = 'gpkgext_geopmed_{name}'"):
            return None
        ((content,),) = query(path, f"SELECT arrays FROM gpkgext_geopmed_{name}")
        return kind(**np.load(io.BytesIO(content), allow_pickle=False))
    except (sqlite3.Error, ValueError, TypeError, EOFError, zipfile.BadZipFile) as error:
        raise InputError(f"{path} is damaged: its {name} cannot be read ({error}).") from None


def surface_files(*, has_before: bool) -> tuple[str, ...]:
    return tuple(name for raster in (AFTER, BEFORE)[: 1 + has_before] for name in (raster, style_file(raster)))


def style_file(raster: str) -> str:
    return raster.removesuffix("tif") + "qml"


def write_surface(surface: CostSurface, style: str, objective: float, folder: Path) -> None:
    for name, cost, more in (AFTER, surface.cost, surface.of_sets), (BEFORE, surface.before, {}):
        if cost is not None:
            (folder / name).write_bytes(_as_tiff(surface.grid, {"": cost, **more}, DESCRIPTION, "min", objective))
            (folder / style_file(name)).write_text(style, "utf-8")


def write_friction(friction: Friction, objective: float, folder: Path) -> None:
    (folder / FRICTION).write_bytes(_as_tiff(*friction, FRICTION_DESCRIPTION, "min/m", objective))


def _as_tiff(grid: CellGrid, bands: dict[str, Floats], description: str, unit: str, objective: float) -> bytes:
    """In memory, since GDAL cannot open every path on Windows."""
    import rasterio

    layout = {
        "height": grid.shape[0],
        "width": grid.shape[1],
        "count": len(bands),
        "dtype": "float32",
        "nodata": np.nan,
    }
    layout |= {"crs": grid.crs.to_wkt(), "transform": grid.transform, "compress": "deflate", "predictor": 3}
    with ignoring_warnings(), rasterio.MemoryFile() as file:
        with file.open(driver="GTiff", interleave="band", **layout) as raster:
            raster.update_tags(TIFFTAG_IMAGEDESCRIPTION=description, objective=repr(objective))
            for number, name in enumerate(bands, 1):
                raster.set_band_unit(number, unit)
                raster.set_band_description(number, name)
            raster.write(np.array(list(bands.values()), np.float32))  # last, so that the tags stand first in the file
        return bytes(file.read())


def read_surface_files(folder: Path, summary: Summary) -> CostSurface:
    grid, after = _read(folder / AFTER, summary)
    before = None if summary["before"] is None else _read(folder / BEFORE, summary)[1][""]
    return CostSurface(grid, after.pop(""), before, after)


def read_friction(folder: Path, summary: Summary) -> Friction:
    return Friction(*_read(folder / FRICTION, summary))


def _read(path: Path, summary: Summary) -> tuple[CellGrid, dict[str, Floats]]:
    import rasterio

    if not path.is_file():
        raise InputError(f"{path} is missing.")
    try:
        with ignoring_warnings(), rasterio.MemoryFile(path.read_bytes()) as file, file.open() as raster:
            if raster.tags().get("objective") != repr(summary["objective"]):
                raise InputError(f"{path} and its summary.json are from different runs.")
            grid = CellGrid(raster.shape, raster.transform, pyproj.CRS(raster.crs.to_wkt()))
            return grid, dict(zip((name or "" for name in raster.descriptions), raster.read(), strict=True))
    except InputError:
        raise
    except (rasterio.errors.RasterioError, OSError, ValueError, TypeError):
        raise InputError(f"{path} is damaged or cannot be read.") from None
