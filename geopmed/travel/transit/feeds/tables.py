"""A feed's tables, as text. Rows are numbered as a spreadsheet shows them: the header is row 1."""

import csv
import io
import re
import zipfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from itertools import islice
from pathlib import Path, PurePosixPath
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from geopmed.base import limits
from geopmed.base.arrays import Floats, Indices, Mask, Objects
from geopmed.base.progress import MINOR, ROUTINE, warn
from geopmed.base.values import size_text
from geopmed.errors import InputError, some
from geopmed.readers.archives import MOST_FILES, MOST_NESTED
from geopmed.readers.cells.text import decode
from geopmed.readers.files import check_is_no_stand_in, head_of, local_file, opened_zip, unzipping

_TOP = PurePosixPath()
ROWS_AT_ONCE = 200_000  # are held as text
MOST_ROWS = 30_000_000  # in one table, which is enough for most countries
COPIES, BYTES_A_ROW = 3, 200  # of a table's text, as it is decoded; and while stop_times.txt is put in order


class Member(NamedTuple):
    size: int
    read: Callable[[], bytes]


Files = dict[str, Member]


def feeds_in(source: Any, name: str) -> Iterator[tuple[str, Files]]:
    """Each feed's name and tables, which can be read until the next feed is asked for."""
    check_is_no_stand_in(source, "GTFS")
    if isinstance(source, Mapping):
        frames = {f"{str(table).removesuffix('.txt')}.txt": frame for table, frame in source.items()}
        yield name, {file: Member(0, partial(_as_csv, file, frame)) for file, frame in frames.items()}
    elif (path := local_file(source, "GTFS", folder_too=True)).is_dir():
        found = {*islice(path.rglob("*"), MOST_FILES), *path.iterdir()}
        files = {each.relative_to(path).as_posix(): each for each in found if each.is_file()}
        members = {file: Member(each.stat().st_size, partial(_file_bytes, each)) for file, each in files.items()}
        yield from _at_least_one(members, name)
    elif not head_of(path, 2).startswith(b"PK"):
        raise InputError(f"{name} is not a zip. Give a GTFS feed's zip, or the folder that has its stop_times.txt.")
    else:
        with opened_zip(path, name) as archive:
            yield from _at_least_one(_members_of(archive, name), name)


def _at_least_one(members: Files, name: str) -> Iterator[tuple[str, Files]]:
    size, n_feeds = 0, 0
    for own_name, files in _feeds_among(members, name, 0):
        size, n_feeds = size + sum(each.size for each in files.values()), n_feeds + 1
        limits.check_bytes(size, f"{name}, unpacked,")
        yield own_name, files
    if not n_feeds:
        held = some(sorted(PurePosixPath(member).name for member in members)) or "nothing"
        raise InputError(f"{name} is not a GTFS feed: it has no stop_times.txt. It holds: {held}.")


def _feeds_among(members: Files, name: str, depth: int) -> Iterator[tuple[str, Files]]:
    """A feed is the tables beside a stop_times.txt. One at the top stands alone, and what lies below it is litter."""
    paths = {PurePosixPath(member.replace("\\", "/")): each for member, each in sorted(members.items())}
    paths = {path: each for path, each in paths.items() if "__MACOSX" not in path.parts and path.name[:2] != "._"}
    folders = [path.parent for path in paths if path.name.lower() == "stop_times.txt"]
    zips = [path for path in paths if path.suffix.lower() == ".zip"]
    zips = [path for path in zips if not any(each.is_relative_to(path.with_suffix("")) for each in folders)]  # unpacked
    if _TOP in folders:
        folders, zips = [_TOP], []
    for folder in folders:
        tables = {path.name.lower(): each for path, each in paths.items() if path.parent == folder}
        tables = {file: each for file, each in tables.items() if file.endswith(".txt")}
        yield name if len(folders) + len(zips) == 1 else f"{name}/{folder}", tables
    for path in zips if depth < MOST_NESTED else ():
        limits.check_bytes(paths[path].size, inner := f"{name}/{path}")
        with opened_zip(io.BytesIO(paths[path].read()), inner) as archive:
            yield from _feeds_among(_members_of(archive, inner), inner, depth + 1)


def _members_of(archive: zipfile.ZipFile, name: str) -> Files:
    def read(member: zipfile.ZipInfo) -> bytes:
        with unzipping(name):
            return archive.read(member)

    return {each.filename: Member(each.file_size, partial(read, each)) for each in archive.infolist()}


def _file_bytes(path: Path) -> bytes:
    return local_file(path, "GTFS").read_bytes() if path.stat().st_size else b""


def _as_csv(file: str, frame: Any) -> bytes:
    if not isinstance(frame, pd.DataFrame):
        raise InputError(f"The GTFS table {file} must be a DataFrame, not {type(frame).__name__}. Pass it again.")
    return frame.to_csv(index=False, float_format="%.15g", date_format="%Y%m%d").encode()


class FeedTables:
    """It also keeps the count of what was repaired or skipped."""

    def __init__(self, name: str, files: Files, encoding: str | None, memory: float) -> None:
        self.name, self._files, self._encoding, self._memory = name, files, encoding, memory
        self.repairs: dict[str, int] = {}

    def read(self, file: str, needed: list[str], optional: list[str], *, may_lack: bool = False) -> pd.DataFrame:
        """Each column is categorical, with "" for a blank. The index has the rows' numbers."""
        where, content = f"{self.name}, {file}", self._content(file)
        if not content and not may_lack:
            raise InputError(f"{where} is empty." if file in self._files else f"{self.name} has no {file}.")
        try:
            return self._parsed(content or ",".join([*needed, *optional]).encode(), needed, optional, file)
        except (pd.errors.ParserError, csv.Error) as error:
            row = re.search(r"at row (\d+)", str(error))
            cause = f", row {int(row[1]) + 1}: a quote is never closed" if row else f" is not a table: {error}"
            raise InputError(f"{where}{cause}.") from None

    def _content(self, file: str) -> bytes:
        if (member := self._files.get(file)) is None:
            return b""
        self._check_room(COPIES * member.size, file)
        if (raw := member.read()).count(b"\n") > MOST_ROWS:
            raise InputError(f"{self.name}, {file} has over {MOST_ROWS:,} rows. Cut the feed to the region first.")
        text, raw = decode(raw, f"{self.name}, {file}", self._encoding), b""
        return (text := text.rstrip()).encode()

    def _check_room(self, needed: float, file: str) -> None:
        if needed > self._memory:
            raise InputError(
                f"{self.name}, {file} needs at least {size_text(needed)} of memory, and {size_text(self._memory)} may "
                "be used. Cut the feed to the region first, or raise --memory."
            )

    def _parsed(self, content: bytes, needed: list[str], optional: list[str], file: str) -> pd.DataFrame:
        above, first_line = next(re.finditer(rb"(\s*)(.*)", content)).groups()
        n_above, line = above.count(b"\n"), first_line.decode()
        separator = max(",;\t", key=line.count)
        header = [name.strip().lower() for name in next(csv.reader([line], delimiter=separator, skipinitialspace=True))]
        about = {"file": file, "header": header, "header_row": n_above + 1}
        self.check_has(about, needed)
        places = sorted({0, *(header.index(name) for name in (*needed, *optional) if name in header)})
        settings = {"dtype": object, "na_filter": False, "skipinitialspace": True, "skip_blank_lines": False}
        rows, parts, numbers = {"skiprows": n_above, "chunksize": ROWS_AT_ONCE, "index_col": False}, [], []
        with pd.read_csv(io.BytesIO(content), sep=separator, usecols=places, **rows, **settings) as chunks:
            for chunk in chunks:
                columns = [_stripped(column.to_numpy()) for _, column in chunk.items()]
                is_filled = np.any([(texts != "")[codes] for codes, texts in columns], axis=0)
                parts.append([(codes[is_filled], texts) for codes, texts in columns])
                numbers.append(chunk.index.to_numpy(np.int64)[is_filled] + n_above + 2)
                self._check_room(len(content) + BYTES_A_ROW * sum(map(len, numbers)), file)
        found = {header[place]: _joined(own) for place, own in zip(places, zip(*parts, strict=True), strict=True)}
        blank = pd.Categorical.from_codes(np.zeros(len(found[header[0]]), np.int8), [""])
        table = pd.DataFrame({name: found.get(name, blank) for name in (*needed, *optional)}, np.concatenate(numbers))
        table = table[(table != "").any(axis=1)]
        table.attrs = about
        return table

    def check_has(self, about: dict[Any, Any], columns: list[str]) -> None:
        """`about` is a table's `attrs`."""
        if lacking := [name for name in columns if name not in about["header"]]:
            raise InputError(
                f"{self.name}, {about['file']}, row {about['header_row']}: it has no column {some(lacking)}. "
                f"It has: {some(about['header'], 20)[:300]}."
            )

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


def _stripped(cells: Objects) -> tuple[Indices, Objects]:
    """As codes, and texts without the spaces around them."""
    codes, texts = pd.factorize(cells)
    return codes.astype(np.int32), np.array([text.strip() for text in texts], object)


def _joined(parts: Sequence[tuple[Indices, Objects]]) -> pd.Categorical:
    """One column from the codes and texts of its chunks."""
    code, texts = pd.factorize(np.concatenate([*(own for _, own in parts), np.array([""], object)]))
    firsts = np.cumsum([0, *(len(own) for _, own in parts)])
    codes = [code[first + own] for first, (own, _) in zip(firsts, parts, strict=False)]
    return pd.Categorical.from_codes(np.concatenate(codes), texts)


def places_in(ids: Any, column: pd.Series) -> Indices:
    """Where each of the column's ids is among these, or -1."""
    found = pd.Index(np.asarray(ids, object)).get_indexer(np.asarray(column.cat.categories, object))
    return found[column.cat.codes.to_numpy()]
