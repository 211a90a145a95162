"""Workbooks as grids of what a person sees in them, indexed by row number.

xlsx goes through openpyxl, which streams it and knows the formats that give codes their leading zeros. calamine, which
reads the other kinds, lays a sheet out whole: one stray value in a far corner would take all memory.
"""

import posixpath
import re
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import pandas as pd

from geopmed.base import limits
from geopmed.base.threads import ignoring_warnings
from geopmed.errors import InputError
from geopmed.readers.cells.numbers import UNCALCULATED, merged
from geopmed.readers.cells.text import pick
from geopmed.readers.files import head_of, opened_zip

SUFFIXES = (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods")
_ZIP, _OLE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_FORMULA = re.compile(
    rb'<(?:\w+:)?c r="([A-Z]+\d+)"([^>/]*)>\s*<(?:\w+:)?f\b[^>]*?(?:/>|>[^<]*</(?:\w+:)?f>)\s*(?:<(?:\w+:)?v>([^<]*))?'
)
_MERGE = re.compile(rb'mergeCell ref="([A-Z]+\d+):([A-Z]+\d+)"')

Rows = dict[int, dict[int, Any]]  # the filled cells, by row from 1 and column from 0
Span = tuple[int, int, int]  # a merged cell's first row, its last row and its column
Marks = dict[str, tuple[list[Span], list[tuple[int, int]]]]  # by sheet: merged cells, and formulas with no result


def is_workbook(path: Path) -> bool:
    """Portals also serve text under the name .xls."""
    return head_of(path, 4) in (_ZIP, _OLE) or path.suffix.lower() in set(SUFFIXES) - {".xls"}


def read_sheets(path: Path, wanted: str | None) -> dict[str, pd.DataFrame]:
    """The wanted sheet, or all that are visible."""
    import python_calamine

    try:
        if head_of(path, 4) == _OLE:
            return {name: _grid(rows, spans, path.name) for name, rows, spans in _by_calamine(path, wanted, None)}
        with opened_zip(path, path.name) as archive:
            if "xl/workbook.xml" in archive.namelist():
                found = _xlsx(path, archive, wanted)
            else:
                marks = _ods_marks(archive.read("content.xml")) if "content.xml" in archive.namelist() else None
                found = _by_calamine(path, wanted, marks)
            return {name: _grid(rows, spans, path.name) for name, rows, spans in found}
    except InputError:
        raise
    except (KeyError, ValueError, TypeError, SyntaxError, OSError, python_calamine.CalamineError) as error:
        raise InputError(f"{path.name} is not a readable workbook, or has a password: {error}.") from None


def _grid(rows: Rows, spans: list[Span], name: str) -> pd.DataFrame:
    limits.check_rows(len(rows), name)
    for first, last, column in spans:
        if (value := rows.get(first, {}).get(column)) is not None:
            for row in filter(rows.__contains__, range(first + 1, last + 1)):
                rows[row][column] = merged(value)
    columns = sorted({column for cells in rows.values() for column in cells})
    table = [list(map(cells.get, columns)) for cells in rows.values()]
    return pd.DataFrame(table, index=list(rows), columns=columns, dtype=object).sort_index()


def _xlsx(path: Path, archive: zipfile.ZipFile, wanted: str | None) -> Iterator[tuple[str, Rows, list[Span]]]:
    import openpyxl
    from openpyxl.utils.cell import coordinate_to_tuple

    with path.open("rb") as file, ignoring_warnings():  # about styles, which are not read
        book = openpyxl.load_workbook(file, read_only=True, data_only=True)
        visible = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
        for sheet in [book[pick(wanted, book.sheetnames, "sheet", path.name)]] if wanted else visible:
            sheet.reset_dimensions()  # writers often record them wrongly
            rows: Rows = {}
            for number, row in enumerate(sheet.iter_rows(), 1):
                if cells := {k: value for k, cell in enumerate(row) if (value := _shown(cell)) is not None}:
                    rows[number] = cells
            xml = _sheet_xml(archive, sheet.title)
            for place in _uncalculated(xml, b"fullCalcOnLoad" in archive.read("xl/workbook.xml")):
                number, column = coordinate_to_tuple(place.decode())
                rows.setdefault(number, {})[column - 1] = UNCALCULATED
            ranges = ([coordinate_to_tuple(end.decode()) for end in ends] for ends in _MERGE.findall(xml))
            yield sheet.title, rows, [(first[0], last[0], first[1] - 1) for first, last in ranges]


def _shown(cell: Any) -> Any:
    value = cell.value
    if isinstance(value, str):
        return value.strip() or None
    if isinstance(value, int) and re.fullmatch(r"00+", cell.number_format or ""):
        return str(value).zfill(len(cell.number_format))
    return value


def _sheet_xml(archive: zipfile.ZipFile, title: str) -> bytes:
    """openpyxl's streaming reader tells neither of merged cells, nor a formula from its result."""
    sheets = ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet")
    link = next(value for s in sheets if s.get("name") == title for key, value in s.items() if key.endswith("}id"))
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    target = next(each.attrib["Target"] for each in links if each.get("Id") == link)
    return archive.read(posixpath.join("/xl", target).lstrip("/"))


def _uncalculated(xml: bytes, awaits_calculation: bool) -> list[bytes]:
    """Programs that write formulas without working them out leave no result, or 0 for every one."""
    formulas = _FORMULA.findall(xml) if b"f>" in xml or b"<f " in xml else []
    are_stand_ins = awaits_calculation and all(result in (b"", b"0") for _, _, result in formulas)
    return [place for place, kind, result in formulas if are_stand_ins or not (result or b'"str"' in kind)]


def _by_calamine(path: Path, wanted: str | None, ods_marks: Marks | None) -> Iterator[tuple[str, Rows, list[Span]]]:
    """calamine refuses to look for merged cells in ods, so those come as marks."""
    from python_calamine import CalamineWorkbook, SheetVisibleEnum

    with path.open("rb") as file:
        book = CalamineWorkbook.from_filelike(file)
    visible = [sheet.name for sheet in book.sheets_metadata if sheet.visible == SheetVisibleEnum.Visible]
    for name in [pick(wanted, book.sheet_names, "sheet", path.name)] if wanted else visible:
        sheet, rows = book.get_sheet_by_name(name, load_merged_cells=ods_marks is None), {}
        for number, row in enumerate(sheet.to_python(skip_empty_area=False), 1):
            if cells := {k: value for k, cell in enumerate(row) if (value := _plain_value(cell)) != ""}:
                rows[number] = cells
        spans, uncalculated = (ods_marks or {}).get(name, ([], []))
        if ods_marks is None:
            spans = [(first[0] + 1, last[0] + 1, first[1]) for first, last in sheet.merged_cell_ranges]
        for number, column in uncalculated:
            rows.setdefault(number, {})[column] = UNCALCULATED
        yield name, rows, spans


def _plain_value(cell: Any) -> Any:
    """A cell's value, with whole numbers as integers: these formats hold every number as a float."""
    if isinstance(cell, float) and cell.is_integer() and abs(cell) < 2**53:
        return int(cell)
    return cell.strip() if isinstance(cell, str) else cell


def _ods_marks(xml: bytes) -> Marks:
    """Each sheet's merged cells, and its formulas with no result. calamine tells of neither."""
    if b"number-rows-spanned" not in xml and b":formula=" not in xml:
        return {}

    def attributes(element: ElementTree.Element) -> dict[str, str]:
        return {key.rpartition("}")[2]: value for key, value in element.items()}

    marks: Marks = {}
    for table in ElementTree.fromstring(xml).iterfind(".//{*}table"):
        spans, uncalculated = marks[attributes(table).get("name", "")] = [], []
        number = 1
        for row in table.iterfind(".//{*}table-row"):
            column = 0
            for cell in row:
                own = attributes(cell)
                spans += (
                    [(number, number + int(own["number-rows-spanned"]) - 1, column)]
                    if "number-rows-spanned" in own
                    else []
                )
                if "formula" in own and "value" not in own and not len(cell):
                    uncalculated.append((number, column))
                column += int(own.get("number-columns-repeated", 1))
            number += int(attributes(row).get("number-rows-repeated", 1))
    return marks
