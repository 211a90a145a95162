"""A plan's routes, kept in its GeoPackage so that a saved plan's map still answers "what if".

QGIS lists every table but those whose name starts with gpkg.
"""

import io
import sqlite3
import zipfile
from contextlib import closing
from pathlib import Path

import numpy as np

from geopmed.errors import InputError
from geopmed.export.gis.geopackage import query
from geopmed.geo.routes import Routes


def write_routes(path: Path, routes: Routes) -> None:
    np.savez(content := io.BytesIO(), **routes._asdict())
    try:
        with closing(sqlite3.connect(path)) as database, database:
            database.execute("PRAGMA synchronous = OFF")  # the whole file is flushed before it is moved into place
            database.execute("CREATE TABLE gpkgext_geopmed_routes (arrays BLOB)")
            database.execute("INSERT INTO gpkgext_geopmed_routes VALUES (?)", [content.getvalue()])
    except sqlite3.Error as error:
        raise OSError(f"the routes could not be written; is the disk full? ({error})") from None


def read_routes(path: Path) -> Routes | None:
    try:
        if not query(path, "SELECT 1 FROM sqlite_master WHERE name = 'gpkgext_geopmed_routes'"):
            return None
        ((content,),) = query(path, "SELECT arrays FROM gpkgext_geopmed_routes")
        return Routes(**np.load(io.BytesIO(content), allow_pickle=False))
    except (sqlite3.Error, ValueError, TypeError, EOFError, zipfile.BadZipFile) as error:
        raise InputError(f"{path} is damaged: its routes cannot be read ({error}).") from None
