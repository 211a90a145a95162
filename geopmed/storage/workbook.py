"""sites.xlsx. Text is stored as text, so none of it is run as a formula, and a code such as 007 or 1.10 stays whole."""

import math
import re
import zipfile
from collections.abc import Iterable
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any

import pandas as pd

from geopmed.base.values import decimals_shown

AUTHOR = "geopmed"
NARROWEST, WIDEST, HEADING_LINES = 12, 50, 3  # characters; and the lines that a heading may take
_LONG = 10**11  # a spreadsheet shows longer numbers as 2.5E+14, and saves them so
_NUMBER_OR_DATE = re.compile(r"\s*[+-]?\d[\d.,/:-]*([eE][+-]?\d+)?\s*")
_PLAIN_NUMBER = re.compile(r"0|-?[1-9]\d{0,10}")
_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def write_workbook(sheets: Iterable[tuple[str, pd.DataFrame, list[str]]], path: Path) -> None:
    """Each sheet has a title, a table, and the columns whose numbers are shown rounded."""
    from openpyxl import Workbook  # slow to import, and the command leaves it to its helper
    from openpyxl.styles import Alignment, Font
    from openpyxl.writer.excel import ExcelWriter

    book = Workbook()
    book.properties.creator = AUTHOR
    book.remove(book.worksheets[0])
    for title, table, rounded in sheets:
        sheet = book.create_sheet(title)
        sheet.freeze_panes = "A2"
        for place, (name, column) in enumerate(table.items(), 1):
            cells = column.astype(object).where(column.notna(), None).tolist()
            as_text = column.dtype.kind != "f" and any(map(_is_code, cells))
            for row, value in enumerate([str(name), *cells], 1):
                cell = sheet.cell(row, place, _storable(value, as_text=as_text))
                if isinstance(cell.value, str):
                    cell.data_type, cell.number_format = "s", "@"
                elif isinstance(value, float) and name in rounded:
                    cell.number_format = _rounded(value)
            heading = sheet.cell(1, place)
            heading.font, heading.alignment = Font(bold=True), Alignment(wrap_text=True, vertical="top")
            longest = max((len(value) for value in cells if isinstance(value, str)), default=0)
            width = max(longest + 2, len(str(name)) / HEADING_LINES + 6, NARROWEST)
            sheet.column_dimensions[heading.column_letter].width = min(width, WIDEST)
    # Any program that saves it again changes the second date. Workbook.save would too.
    book.properties.created = book.properties.modified = datetime.now(UTC).replace(tzinfo=None) - timedelta(seconds=1)
    ExcelWriter(book, zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED)).save()


def _rounded(value: float) -> str:
    """The format that shows three figures of it, or all its whole part."""
    return "0." + "0" * decimals if (decimals := decimals_shown(value)) else "#,##0"


def _is_code(cell: Any) -> bool:
    if isinstance(cell, str):
        return bool(_NUMBER_OR_DATE.fullmatch(cell)) and not _PLAIN_NUMBER.fullmatch(cell)
    return isinstance(cell, int) and abs(cell) >= _LONG


def _storable(value: Any, *, as_text: bool) -> Any:
    is_number = isinstance(value, int | float) and math.isfinite(value)
    is_moment = isinstance(value, pd.Timestamp) and value.tz is None  # the format has no zones
    if value is None or (not as_text and (is_number or is_moment)):
        return value
    return _NOT_IN_XML.sub("\ufffd", str(value))


def is_our_workbook(path: Path) -> bool:
    return f">{AUTHOR}</dc:creator>" in _properties(path)


def was_saved_again(path: Path) -> bool:
    dates = re.findall(r">([^<]+)</dcterms:(?:created|modified)>", _properties(path))
    return len(dates) != 2 or dates[0] != dates[1]


def _properties(path: Path) -> str:
    try:
        with zipfile.ZipFile(path) as book, book.open("docProps/core.xml") as properties:
            return properties.read(10_000).decode("utf-8", "replace")
    except (OSError, KeyError, zipfile.BadZipFile):
        return ""
