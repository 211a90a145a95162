"""CSV files and workbooks as tables of cells, indexed by the row numbers that a spreadsheet shows."""

import csv
import io
import posixpath
import re
import zipfile
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv

from geopmed.base import limits
from geopmed.base.progress import MINOR, warn
from geopmed.base.threads import ignoring_warnings, shared_by_threads
from geopmed.errors import InputError, some
from geopmed.readers.cells.numbers import NO_VALUE, UNCALCULATED, merged
from geopmed.readers.cells.text import decode, distinct, pick, plain
from geopmed.readers.files import head_of, opened_zip, read_bytes

SUFFIXES = (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods")
_ZIP, _OLE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_FORMULA = re.compile(
    rb'<(?:\w+:)?c r="([A-Z]+\d+)"([^>/]*)>\s*<(?:\w+:)?f\b[^>]*?(?:/>|>[^<]*</(?:\w+:)?f>)\s*(?:<(?:\w+:)?v>([^<]*))?'
)
_MERGE = re.compile(rb'mergeCell ref="([A-Z]+\d+):([A-Z]+\d+)"')

Rows = dict[int, dict[int, Any]]  # the filled cells, by row from 1 and column from 0
Span = tuple[int, int, int]  # a merged cell's first row, its last row and its column
Marks = dict[str, tuple[list[Span], list[tuple[int, int]]]]  # by sheet: merged cells, and formulas with no result
TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".psv", ".dat", *SUFFIXES)
HEADER_SEARCH_ROWS = 100
_HASHTAG = r"#[A-Za-z]\w*\s*(\+\s*\w+\s*)*$"  # the Humanitarian Exchange Language
_NUMBER = r"[-+−]?[\d\s.,°º'′\"″]+[NSEWOL]?"
_NOTE = r"(?i)^\s*([*©(#]|(source|font|fuente|not|ob|elabora|gera|genera|data|dado|dato)\w*\.?\s*[:–-])|:\s|https?:"

IsHeader = Callable[[list[str]], bool]


# Workbooks as grids of what a person sees in them, indexed by row number.
#
# xlsx goes through openpyxl, which streams it and knows the formats that give codes their leading zeros. calamine,
# which reads the other kinds, lays a sheet out whole: one stray value in a far corner would take all memory.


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


def read_table(path: Path, sheet: str | None, encoding: str | None, is_header: IsHeader) -> pd.DataFrame:
    """The rows under the first header that `is_header` accepts, or else under the likeliest one."""
    grids = read_grids(path, sheet, encoding)
    found = {name: row for name, grid in grids.items() if (row := header_row(grid, is_header)) is not None}
    if len(found) > 1:
        raise InputError(f"{path.name} has several sheets: {some(found, 30)}. Choose one with the layer option.")
    name = next(iter(found or grids))
    grid = grids[name]
    filled = grid.head(HEADER_SEARCH_ROWS).notna().sum(axis=1).to_numpy()
    return under_header(grid, found.get(name, int(np.argmax(filled > 0.6 * filled.max()))), path.name)


def read_grids(path: Path, sheet: str | None, encoding: str | None) -> dict[str, pd.DataFrame]:
    """Each sheet's cells, without its empty rows and columns. Empty cells are missing values."""
    if is_workbook(path):
        grids = read_sheets(path, sheet)
    else:
        check_no_layer(path, sheet)
        text = decode(read_bytes(path), path.name, encoding)
        if re.match(r"(?i)\s*<(!doctype|html|table|\?xml)", text):
            raise InputError(f"{path.name} is a web page or XML, not a table. Open it and save it as xlsx or CSV.")
        with _with_long_cells():
            grids = {"": _text_grid(text, path.name)}
    grids = {name: grid.dropna(how="all").dropna(how="all", axis=1) for name, grid in grids.items()}
    if not (grids := {name: grid for name, grid in grids.items() if grid.size}):
        raise InputError(f"{path.name} has no rows.")
    return grids


def check_no_layer(path: Path, layer: str | None) -> None:
    if layer is not None and plain(layer) not in (plain(path.stem), plain(path.name)):
        raise InputError(f"{path.name} is a single table, with no layer or sheet {layer!r}. Leave that option out.")


def header_row(grid: pd.DataFrame, is_header: IsHeader) -> int | None:
    rows = grid.head(HEADER_SEARCH_ROWS).itertuples(index=False)
    return next((i for i, row in enumerate(rows) if is_header([str(c) for c in row if not pd.isna(c)])), None)


def is_total(label: Any) -> bool:
    return bool(re.fullmatch(r"(grand_|sub_?)?(tota(l|is|les)|soma|sum|suma)(_geral|_general)?", plain(label)))


def is_note(column: pd.Series) -> bool:
    """Whether the last cell, which is alone in its row, is a remark and not one more name."""
    last, above = str(column.iloc[-1]), column.iloc[-1000:-1].dropna().map(str).astype(str)
    follows_gap = column.index[-1] - column.index[-2] > 1
    is_unlike = not above.str.contains(r"[^\W\d]").any() or len(last) > max(40, 1.5 * above.str.len().max())
    return bool(re.search(_NOTE, last)) or " " in last and bool(follows_gap or is_unlike)


def _is_row_of_units(table: pd.DataFrame) -> bool:
    """Whether the first row is all hashtags or dashes, or has words where the next ones have numbers."""
    first = table.iloc[0].dropna().map(str).astype(str)
    if first.str.match(f"{_HASHTAG}|[-–—]+$").all():
        return True
    if first.str.contains(r"\d").any():
        return False
    words = first.index[~first.str.match(NO_VALUE)]
    below = (table[key].iloc[1:20].dropna().map(str).astype(str) for key in words)
    return any(len(cells) and cells.str.fullmatch(_NUMBER).mean() > 0.5 for cells in below)


def under_header(grid: pd.DataFrame, row: int, name: str) -> pd.DataFrame:
    header = grid.iloc[row]
    table = grid.iloc[row + 1 :]
    table = table.loc[:, (header.notna() | table.notna().any()).to_numpy()]
    header = header[table.columns]
    # Files pasted together repeat their header.
    repeats = np.ones(len(table), bool)
    for key, label in header.dropna().items():
        if repeats.any():
            repeats &= (table[key] == label).fillna(False).to_numpy(bool)
    if len(table) > 1 and not repeats[0] and _is_row_of_units(table):
        warn(f"{name}: row {table.index[0]}, under the header, was left out as a row of units or hashtags.", MINOR)
        repeats[0] = True
    if repeats.all():
        raise InputError(f"{name} has a header but no rows.")
    labels = [f"column_{key + 1}" if pd.isna(label) else str(label).strip() for key, label in header.items()]
    if len(set(labels)) < len(labels):
        labels = distinct(labels)
    table = table[~repeats].set_axis(labels, axis=1)
    table.attrs["repeated_names"] = [str(label) for label in header[header.duplicated()].dropna()]
    table.attrs["unnamed_last"] = bool(pd.isna(header.iloc[-1]))
    return table


@shared_by_threads
@contextmanager
def _with_long_cells() -> Iterator[None]:
    """WKT polygons are long."""
    before = csv.field_size_limit(max(csv.field_size_limit(), 1 << 28))
    try:
        yield
    finally:
        csv.field_size_limit(before)


def _text_grid(text: str, name: str) -> pd.DataFrame:
    if "```" in text:  # pasted from a chat or a wiki
        text = re.sub(r"(?m)^```\w*$", "", text)
    limits.check_rows(text.count("\n"), name)
    if declared := re.match(r'"?sep=(.)"?[^\n]*', text, re.IGNORECASE):
        separator, text = declared[1], text[declared.end() :]
    else:
        separator = _separator(text[:200_000])
    grid = _regular_grid(text, separator) if len(text) > 1_000_000 else None
    if grid is None:
        grid = _ragged_grid(text, separator, name)
    for key in grid:
        cells = grid[key].str.strip()
        grid[key] = cells.mask(cells == "")
    return grid


def _records(text: str, separator: str) -> Any:
    return csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)


def _separator(sample: str) -> str:
    """The one that cuts the most rows into the same number of cells. A comma may be a decimal mark."""

    def regularity(separator: str) -> float:
        rows = [row for row in islice(_records(sample, separator), 300) if any(row) and len(row) > 1]
        if not rows:
            return 0
        ((width, most),) = Counter(map(len, rows)).most_common(1)
        # A mark that stands inside cells does not cut the header as it cuts the rows.
        first = next(row for row in rows if len(row) == width)
        cuts_header = most > 1 and not any(re.search(r"^[\s\d.,+-]+$|\d[.,]\d", cell) for cell in first)
        return (most + len(rows)) * {",": 0.7, " ": 0.2}.get(separator, 1) * (1 + cuts_header)

    return max(";\t|, ", key=regularity)


def _regular_grid(text: str, separator: str) -> pd.DataFrame | None:
    """The quick way for a large file whose rows all have the same width."""
    width = len(next(_records(text[:200_000], separator)))
    if width < 2 or separator == " " or f'{separator} "' in text or text.count('"') % 2:
        return None
    names = [str(key) for key in range(width)]
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(text.encode()),
            pyarrow.csv.ReadOptions(column_names=names, block_size=1 << 23),
            pyarrow.csv.ParseOptions(delimiter=separator, newlines_in_values=True, ignore_empty_lines=False),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
        )
    except pa.ArrowInvalid:
        return None
    grid = table.to_pandas(types_mapper=lambda _: pd.StringDtype("pyarrow")).set_axis(range(width), axis=1)
    return grid.set_axis(pd.RangeIndex(1, len(grid) + 1))


def _ragged_grid(text: str, separator: str, name: str) -> pd.DataFrame:
    rows = list(_records(text, separator))
    if text.count('"') % 2 and any("\n" in cell for cell in rows[-1]):
        raise InputError(f"{name}: a quotation mark in row {len(rows)} is never closed.")
    return _padded(rows, name).astype("string[pyarrow]")


def _padded(rows: list[list[Any]], name: str) -> pd.DataFrame:
    width = max(map(len, rows), default=0)
    if width * len(rows) > 20 * sum(map(len, rows)) + 5_000_000:
        raise InputError(f"{name} is not a table: one row has {width:,} cells and the others far fewer.")
    cells = [row + [None] * (width - len(row)) for row in rows]
    return pd.DataFrame(cells, index=pd.RangeIndex(1, len(rows) + 1), dtype=object)
