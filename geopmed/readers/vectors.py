"""Whatever GDAL reads as features, and Parquet, as a frame that is indexed by row number."""

import json
import re
from pathlib import Path
from typing import Any

import geopandas as gpd
import pandas as pd
import pyarrow as pa
import pyogrio
import shapely

from geopmed.base import limits
from geopmed.base.threads import ignoring_warnings
from geopmed.errors import InputError, some
from geopmed.readers.cells.text import decode, encoding_of, pick, xml_as_utf8
from geopmed.readers.files import check_holds_data, companions, head_of
from geopmed.readers.gdal import readable_by_gdal
from geopmed.readers.tables import check_no_layer

# A file with one of these names that GDAL does not know is damaged, not something else.
SUFFIXES = (
    ".shp",
    ".gpkg",
    ".geojson",
    ".json",
    ".kml",
    ".fgb",
    ".gml",
    ".gpx",
    ".dxf",
    ".dbf",
    ".tab",
    ".mif",
    ".xml",
)
_KML_FURNITURE = "timestamp begin end altitudeMode tessellate extrude visibility drawOrder icon".split()  # noqa: SIM905
_NO_CODE_PAGE, _STATED = b"\0\x57", "as stated"  # in a table's header: none, and "this computer's"
_SUITABLE = {"network": "LineString", "boundary": "Polygon"}


class UnknownFormat(InputError):
    """GDAL has no reader of features for the file."""


def read_vector(path: Path, what: str, layer: str | None, encoding: str | None) -> pd.DataFrame:
    try:
        with ignoring_warnings():  # GDAL's notes on metadata, which is not used
            if is_parquet(path):
                check_no_layer(path, layer)
                frame = _read_parquet(path)
            else:
                with readable_by_gdal(path) as readable:
                    frame = _read_with_gdal(readable, what, layer, encoding)
    except InputError:
        raise
    except (RuntimeError, ValueError, OSError, pa.ArrowException, shapely.errors.ShapelyError) as error:
        reason = re.split(r";| It might help", str(error).replace(f"'{path}'", "it"))[0].strip(" .")
        kind = UnknownFormat if isinstance(error, pyogrio.errors.DataSourceError) else InputError
        raise kind(f"{path.name} cannot be read: {reason}.") from None
    return frame.set_axis(pd.RangeIndex(1, len(frame) + 1))


def is_parquet(path: Path) -> bool:
    return "parquet" in path.suffix.lower() or head_of(path, 4) == b"PAR1"


def has_typed_columns(path: Path) -> bool:
    return is_parquet(path) or path.suffix.lower() in (*SUFFIXES[:4], ".dbf", ".gdb", ".sqlite")


def suits(path: Path, what: str) -> bool:
    """Whether a shapefile has the kind of shapes that this option takes. Other files all may."""
    if path.suffix.lower() != ".shp" or what not in _SUITABLE:
        return True
    return int.from_bytes(head_of(path, 36)[32:], "little") % 10 == {"LineString": 3, "Polygon": 5}[_SUITABLE[what]]


def _read_parquet(path: Path) -> pd.DataFrame:
    import pyarrow.parquet

    metadata = pyarrow.parquet.read_metadata(path)
    limits.check_rows(metadata.num_rows, path.name)
    frame = gpd.read_parquet(path) if b"geo" in (metadata.metadata or {}) else pd.read_parquet(path)
    return frame.reset_index(drop=frame.index.names == [None])


def _read_with_gdal(path: Path, what: str, layer: str | None, encoding: str | None) -> pd.DataFrame:
    suffix = path.suffix.lower()
    check_holds_data(path)
    content: Any = path
    if suffix in (".geojson", ".json"):
        content = decode(path.read_bytes(), path.name, encoding).lstrip().encode()
    elif suffix == ".kml":
        content = xml_as_utf8(path.read_bytes(), path.name)
    layers = pyogrio.list_layers(content)
    listed = {name: kind for name, kind in layers if name != "layer_styles"}
    # By number, since a layer with no name of its own gets a new one each time that it is opened.
    number = {name: place for place, (name, _) in enumerate(layers)}
    names = [name for name, kind in listed.items() if kind] or list(listed)
    if suffix == ".gpx" and layer is None:  # it always lists all five
        names = [
            name for name in names[:3] if len(pyogrio.read_dataframe(content, layer=name, max_features=1))
        ] or names
    if layer is not None:
        names = [pick(layer, listed, "layer", path.name)]
    elif what in ("existing", "competitors") and {"sites", "demand"} <= set(names) and path.name == "plan.gpkg":
        names = ["sites"]
    elif len(names) > 1 and what in _SUITABLE:
        names = [name for name in names if _SUITABLE[what] in (listed[name] or "")] or names
    if not names:
        raise UnknownFormat(f"{path.name} holds no layer.")
    if suffix == ".kml":  # its layers are only folders
        frame = pd.concat([pyogrio.read_dataframe(content, layer=number[name]) for name in names])
        return frame.drop(columns=_KML_FURNITURE, errors="ignore").dropna(how="all", axis=1)
    if len(names) > 1:
        raise InputError(f"{path.name} has several layers: {some(names, 30)}. Choose one with --{what}-layer.")

    info = pyogrio.read_info(content, layer=number[names[0]])
    limits.check_rows(info["features"], path.name)
    encoding = _dbf_encoding(path, encoding) if suffix in (".shp", ".dbf") else None
    frame = pyogrio.read_dataframe(
        content, layer=number[names[0]], encoding=encoding, fid_as_index=True, on_invalid="fix"
    )
    if (
        suffix in (".geojson", ".json")
        and b'"FeatureCollection"' in content
        and len(re.findall(rb'"geometry"\s*:', content)) > len(frame)
    ):
        written = json.loads(content).get("features", [])
        if len(written) > len(frame):  # GDAL passes over them without a word
            faulty = (
                row
                for row, each in enumerate(written, 1)
                if not isinstance(each, dict) or each.get("type") != "Feature"
            )
            raise InputError(f'{path.name}: feature(s) {some(faulty)} lack "type": "Feature", spelt exactly so.')
    # A GeoPackage hides its key column, which may be the user's own id.
    key = info["fid_column"]
    only_counts_rows = key in ("fid", "geopmed_key") and frame.index.equals(pd.RangeIndex(1, len(frame) + 1))
    if key and key not in frame.columns and not only_counts_rows:
        frame.insert(0, key, frame.index)
    return frame


def _dbf_encoding(path: Path, given: str | None) -> str | None:
    """None leaves it to GDAL, where the table states a code page. Many state UTF-8 or Latin-1 whatever they hold."""
    parts = {file.suffix.lower(): file for file in companions(path)}
    if ".dbf" not in parts:
        return None
    table = parts[".dbf"].read_bytes()
    start = int.from_bytes(table[8:10], "little")
    text = b" ".join([*(table[at : at + 11] for at in range(32, start - 32, 32)), table[start:]]).replace(b"\0", b" ")
    stated = parts[".cpg"].read_bytes().lower() if ".cpg" in parts else None
    if given is None and (table[29:30] not in _NO_CODE_PAGE if stated is None else b"utf" not in stated):
        given = _STATED
    found = encoding_of(text, path.name, given, ("cp1252", "cp850"))
    return None if found == _STATED else "utf-8" if found == "ascii" else found
