"""What the user says about how their files are written."""

from dataclasses import dataclass
from typing import Any

from geopmed.base.declarations import FILES, option

_MARKS = {".": "Point", ",": "Comma"}


@dataclass(frozen=True, eq=False)
class Reading:
    crs: Any = option("CRS", FILES, "For files that carry none, such as EPSG:31985.")
    x_column: str | None = option("COLUMN", FILES, "A table's longitude or easting.", needs="y_column")
    y_column: str | None = option("COLUMN", FILES, "A table's latitude or northing.", needs="x_column")
    wkt_column: str | None = option("COLUMN", FILES, "A table's geometry, as WKT.")
    decimal: str | None = option(_MARKS, FILES, "The decimal mark, where 1.234 could be read two ways.")
    encoding: str | None = option("NAME", FILES, "For text that is not Unicode, such as cp1252.")
