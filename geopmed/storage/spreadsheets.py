"""Tables for spreadsheets: as CSV, and as xlsx where opening a CSV would spoil its codes."""

import math
import re
import zipfile
from pathlib import Path
from typing import Any

import pandas as pd

AUTHOR = "geopmed"
_LONG = 10**11  # a spreadsheet shows longer numbers as 2.5E+14, and saves them so
_NUMBER_OR_DATE = re.compile(r"\s*[+-]?\d[\d.,/:-]*([eE][+-]?\d+)?\s*")
_PLAIN_NUMBER = re.compile(r"0|-?[1-9]\d{0,10}")
_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def sites_table(sites: Any) -> pd.DataFrame:
    """The sites layer with its longitude and latitude as columns."""
    located = {"longitude": sites.geometry.x.round(7), "latitude": sites.geometry.y.round(7)}
    table = pd.DataFrame(sites.drop(columns="geometry"))
    table = table.rename(columns=lambda name: f"input_{name}" if name.lower() in located else name)
    return pd.concat([table, pd.DataFrame(located)], axis=1)


def labelled(layer: pd.DataFrame, **columns: Any) -> pd.DataFrame:
    """The layer with these columns in front; an input column of the same name becomes input_NAME."""
    layer = layer.rename(columns=lambda name: f"input_{name}" if name.lower() in columns else name)
    return layer.assign(**columns)[[*columns, *layer.columns]]


def write_csv(table: pd.DataFrame, path: Path, lang: str) -> None:
    path.write_bytes(csv_bytes(table, lang))


def csv_bytes(table: pd.DataFrame, lang: str) -> bytes:
    """As the language's Excel expects it: UTF-8 with a mark, and in Portuguese and Spanish semicolons and
    decimal commas.
    """
    safe = table.rename(columns=never_a_formula)
    for place, dtype in enumerate(safe.dtypes):
        if dtype.kind not in "biufM":
            safe.isetitem(place, safe.iloc[:, place].astype(object).map(never_a_formula))
    separator, decimal = (";", ",") if lang != "en" else (",", ".")
    return safe.to_csv(index=False, sep=separator, decimal=decimal, lineterminator="\r\n").encode("utf-8-sig")


def never_a_formula(cell: Any) -> Any:
    if not isinstance(cell, str) or re.fullmatch(r"-\d+([.,]\d+)?", cell):
        return cell
    return (
        f"'{cell}"
        if cell.lstrip().startswith(("=", "+", "-", "@", "＝")) or cell.startswith(("\t", "\r", "\n"))
        else cell
    )


# --- A table as xlsx, for codes that a spreadsheet would spoil on opening a CSV: 007, 1.10, or 250400905000001.
def has_codes(table: pd.DataFrame) -> bool:
    cells = (cell for _, column in table.items() if column.dtype.kind not in "bfM" for cell in column.dropna().tolist())
    return any(map(_is_code, cells))


def _is_code(cell: Any) -> bool:
    if isinstance(cell, str):
        return bool(_NUMBER_OR_DATE.fullmatch(cell)) and not _PLAIN_NUMBER.fullmatch(cell)
    return isinstance(cell, int) and abs(cell) >= _LONG


def write_workbook(table: pd.DataFrame, path: Path) -> None:
    """Text is stored as text, so none of it is run as a formula."""
    from openpyxl import Workbook  # slow to import, and most plans need none

    book = Workbook()
    book.properties.creator, sheet = AUTHOR, book.worksheets[0]
    sheet.title, sheet.freeze_panes = path.stem, "A2"
    for place, (name, column) in enumerate(table.items(), 1):
        cells = column.astype(object).where(column.notna(), None).tolist()
        as_text = column.dtype.kind != "f" and any(map(_is_code, cells))
        for row, value in enumerate([str(name), *cells], 1):
            cell = sheet.cell(row, place, _storable(value, as_text=as_text))
            if isinstance(cell.value, str):
                cell.data_type, cell.number_format = "s", "@"
        sheet.column_dimensions[cell.column_letter].width = 40 if name == "name" else 18
    book.save(path)


def _storable(value: Any, *, as_text: bool) -> Any:
    is_number = isinstance(value, int | float) and math.isfinite(value)
    is_moment = isinstance(value, pd.Timestamp) and value.tz is None  # the format has no zones
    if value is None or (not as_text and (is_number or is_moment)):
        return value
    return _NOT_IN_XML.sub("\ufffd", str(value))


def is_our_workbook(path: Path) -> bool:
    try:
        with zipfile.ZipFile(path) as book, book.open("docProps/core.xml") as properties:
            return f">{AUTHOR}</dc:creator>".encode() in properties.read(10_000)
    except (OSError, KeyError, zipfile.BadZipFile):
        return False
