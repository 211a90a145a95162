"""CSV files and workbooks as tables of cells, indexed by the row numbers that a spreadsheet shows."""

import csv
import io
import re
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv

from geopmed.base import limits
from geopmed.base.progress import MINOR, warn
from geopmed.base.threads import shared_by_threads
from geopmed.errors import InputError, some
from geopmed.readers import sheets
from geopmed.readers.cells.numbers import NO_VALUE
from geopmed.readers.cells.text import decode, distinct, plain
from geopmed.readers.files import read_bytes

TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".psv", ".dat", *sheets.SUFFIXES)
HEADER_SEARCH_ROWS = 100
_HASHTAG = r"#[A-Za-z]\w*\s*(\+\s*\w+\s*)*$"  # the Humanitarian Exchange Language
_NUMBER = r"[-+−]?[\d\s.,°º'′\"″]+[NSEWOL]?"
_NOTE = r"(?i)^\s*([*©(#]|(source|font|fuente|not|ob|elabora|gera|genera|data|dado|dato)\w*\.?\s*[:–-])|:\s|https?:"

IsHeader = Callable[[list[str]], bool]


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
    if sheets.is_workbook(path):
        grids = sheets.read_sheets(path, sheet)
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
