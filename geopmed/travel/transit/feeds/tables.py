"""A feed's tables, as text. Rows are numbered as a spreadsheet shows them: the header is row 1."""

import csv
import io
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from itertools import islice
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np
import pandas as pd

from geopmed.base import limits
from geopmed.base.arrays import Floats, Indices, Mask, Objects
from geopmed.base.progress import MINOR, ROUTINE, warn
from geopmed.errors import InputError, some
from geopmed.reading.archives import MOST_FILES
from geopmed.reading.cells.text import decode
from geopmed.reading.files import check_is_no_stand_in, head_of, local_file, opened_zip

ROWS_AT_ONCE = 500_000  # are held as text

Files = dict[str, Callable[[], bytes]]


class FeedTables:
    """It also keeps the count of what was repaired or skipped."""

    def __init__(self, name: str, files: Files, encoding: str | None) -> None:
        self.name, self._files, self._encoding = name, files, encoding
        self.repairs: dict[str, int] = {}

    def read(self, file: str, needed: list[str], optional: list[str], *, may_lack: bool = False) -> pd.DataFrame:
        """Each column is categorical, with "" for a blank. The index has the rows' numbers."""
        where = f"{self.name}, {file}"
        text = decode(self._files[file](), where, self._encoding).rstrip() if file in self._files else ""
        if not text and not may_lack:
            raise InputError(f"{where} is empty." if file in self._files else f"{self.name} has no {file}.")
        content, text = (text or ",".join([*needed, *optional])).encode(), ""
        try:
            table = _parsed(content, needed, optional, where)
        except (pd.errors.ParserError, csv.Error) as error:
            row = re.search(r"at row (\d+)", str(error))
            cause = f", row {int(row[1]) + 1}: a quote is never closed" if row else f" is not a table: {error}"
            raise InputError(f"{where}{cause}.") from None
        table = table[(table != "").any(axis=1)]
        table.attrs["file"] = file
        return table

    def numbers(self, table: pd.DataFrame, column: str, parse: Callable[[str], float], like: str) -> Floats:
        """`parse` raises ValueError for what is not `like` that. It gets blanks too."""
        values, is_wrong = np.zeros((2, len(texts := table[column].cat.categories)))
        for place, text in enumerate(texts):
            try:
                values[place] = parse(text)
            except (ValueError, OverflowError):
                is_wrong[place] = True
        if len(wrong := np.flatnonzero(is_wrong[codes := table[column].cat.codes.to_numpy()])):
            text, more = table[column].iloc[wrong[0]], f" {len(wrong) - 1:,} more row(s) have this fault."
            cause = f"{column} is {repr(text[:40]) if text else 'blank'}, and must be {like}."
            raise self.fault(table, wrong[0], cause + more * (len(wrong) > 1))
        return values[codes]

    def fault(self, table: pd.DataFrame, place: int, cause: str) -> InputError:
        return InputError(f"{self.name}, {table.attrs['file']}, row {table.index[place]}: {cause}")

    def note(self, kind: str, table: pd.DataFrame, which: Mask | Indices, what: str, weight: float) -> None:
        """`what` follows the count, in the warning."""
        if len(rows := table.index[which]):
            self.repairs[kind] = self.repairs.get(kind, 0) + len(rows)
            listed = "" if weight == ROUTINE else f" Rows: {some(rows)}."
            warn(f"{self.name}, {table.attrs['file']}: {len(rows):,} {what}.{listed}", weight)

    def without_repeats(self, table: pd.DataFrame, *key: str) -> pd.DataFrame:
        if not (is_repeat := table.duplicated(list(key)).to_numpy()).any():
            return table
        is_copy = table.duplicated().to_numpy()
        self.note("repeated_rows", table, is_copy, "row(s) repeat an earlier one, and were skipped", ROUTINE)
        conflict = f"row(s) have the {' and '.join(key)} of an earlier one, but other values. The first was used"
        self.note("conflicting_rows", table, is_repeat & ~is_copy, conflict, max((is_repeat & ~is_copy).mean(), MINOR))
        return table[~is_repeat]


def _parsed(content: bytes, needed: list[str], optional: list[str], where: str) -> pd.DataFrame:
    above, first_line = next(re.finditer(rb"(\s*)(.*)", content)).groups()
    n_above, line = above.count(b"\n"), first_line.decode()
    separator = max(",;\t", key=line.count)
    header = [name.strip().lower() for name in next(csv.reader([line], delimiter=separator, skipinitialspace=True))]
    if lacking := [name for name in needed if name not in header]:
        raise InputError(
            f"{where}, row {n_above + 1}: it has no column {some(lacking)}. It has: {some(header, 20)[:300]}."
        )
    places = sorted({0, *(header.index(name) for name in (*needed, *optional) if name in header)})
    settings = {"dtype": object, "na_filter": False, "skipinitialspace": True, "skip_blank_lines": False}
    rows = {"skiprows": n_above, "chunksize": ROWS_AT_ONCE, "index_col": False}
    with pd.read_csv(io.BytesIO(content), sep=separator, usecols=places, **rows, **settings) as chunks:
        parts = [[pd.factorize(column.to_numpy()) for _, column in chunk.items()] for chunk in chunks]
    found = {header[place]: _joined(own) for place, own in zip(places, zip(*parts, strict=True), strict=True)}
    blank = pd.Categorical.from_codes(np.zeros(len(found[header[0]]), np.int8), [""])
    table = pd.DataFrame({name: found.get(name, blank) for name in (*needed, *optional)})
    return table.set_axis(table.index + n_above + 2)


def _joined(parts: Sequence[tuple[Indices, Objects]]) -> pd.Categorical:
    """One column from the codes and texts of its chunks, without the spaces around a text."""
    code, texts = pd.factorize(np.array([*(text.strip() for _, own in parts for text in own), ""], object))
    firsts = np.cumsum([0, *(len(own) for _, own in parts)])
    codes = [code[first + own] for first, (own, _) in zip(firsts, parts, strict=False)]
    return pd.Categorical.from_codes(np.concatenate(codes), texts)


def places_in(ids: Any, column: pd.Series) -> Indices:
    """Where each of the column's ids is among these, or -1."""
    found = pd.Index(np.asarray(ids, object)).get_indexer(np.asarray(column.cat.categories, object))
    return found[column.cat.codes.to_numpy()]


@contextmanager
def opened_feed(source: Any, name: str, encoding: str | None) -> Iterator[FeedTables]:
    """From a zip, a folder, or a mapping from the tables' names to DataFrames."""
    check_is_no_stand_in(source, "GTFS")
    if isinstance(source, Mapping):
        frames = {f"{str(table).removesuffix('.txt')}.txt": frame for table, frame in source.items()}
        yield FeedTables(name, {file: partial(_as_csv, file, frame) for file, frame in frames.items()}, encoding)
    elif (path := local_file(source, "GTFS", folder_too=True)).is_dir():
        found = {each.relative_to(path).as_posix(): each for each in islice(path.rglob("*"), MOST_FILES)}
        found |= {each.name: each for each in path.iterdir()}
        files = _tables_among({member: each for member, each in found.items() if each.is_file()}, name)
        limits.check_bytes(sum(each.stat().st_size for each in files.values()), name)
        yield FeedTables(name, {file: partial(_file_bytes, each) for file, each in files.items()}, encoding)
    elif not head_of(path, 2).startswith(b"PK"):
        raise InputError(f"{name} is not a zip. Give a GTFS feed's zip, or the folder that has its stop_times.txt.")
    else:
        with opened_zip(path) as archive:
            if any(member.flag_bits & 1 for member in archive.infolist()):
                raise InputError(f"{name} is protected by a password. Unpack it first.")
            members = _tables_among({member.filename: member for member in archive.infolist()}, name)
            yield FeedTables(name, {file: partial(archive.read, each) for file, each in members.items()}, encoding)


def _file_bytes(path: Path) -> bytes:
    return local_file(path, "GTFS").read_bytes() if path.stat().st_size else b""


def _as_csv(file: str, frame: Any) -> bytes:
    if not isinstance(frame, pd.DataFrame):
        raise InputError(f"The GTFS table {file} must be a DataFrame, not {type(frame).__name__}. Pass it again.")
    return frame.to_csv(index=False, float_format="%.15g", date_format="%Y%m%d").encode()


def _tables_among(members: dict[str, Any], name: str) -> dict[str, Any]:
    """Those beside the one stop_times.txt, however deep it lies."""
    paths = {PurePosixPath(member.replace("\\", "/").lower()): each for member, each in members.items()}
    paths = {path: each for path, each in paths.items() if "__macosx" not in path.parts}
    folders = sorted(path.parent for path in paths if path.name == "stop_times.txt")
    if not folders:
        hint = " Unpack it, and give each feed in it with --gtfs." * any(path.suffix == ".zip" for path in paths)
        held = some(sorted(path.name for path in paths)) or "nothing"
        raise InputError(f"{name} is not a GTFS feed: it has no stop_times.txt. It holds: {held}.{hint}")
    if len(folders) > 1 and PurePosixPath() not in folders:
        raise InputError(f"{name} holds several feeds: {some(folders)}. Unpack it, and give each with --gtfs.")
    return {path.name: each for path, each in paths.items() if path.parent == folders[0] and path.suffix == ".txt"}
