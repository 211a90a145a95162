"""A PBF file's compressed blocks; the nodes, ways and relations in one; and a block with only some of them."""

import io
import threading
import zlib
from functools import cached_property
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np

from geopmed.base.arrays import Floats, Indices, Mask
from geopmed.readers.pbf.protobuf import Fields, field, packed, packed_steps

MOST_HEADER_BYTES, MOST_BLOB_BYTES = 1 << 16, 1 << 25  # as the format has them
_KIND, _SIZE = 1, 3  # the fields of a BlobHeader
_RAW, _RAW_SIZE, _ZLIB, _LZ4 = 1, 2, 3, 6  # of a Blob
_FEATURES = 4, 5  # of the file's header: those that a reader must know, and those that it may
NODE, WAY, RELATION = KINDS = range(3)  # as a relation numbers its members' kinds

# The numbers of the fields: of a block; of a group in it; and of an element, or of a run of dense nodes.
_STRINGS, _GROUP, _GRANULARITY, _LAT_OFFSET, _LON_OFFSET = 1, 2, 17, 19, 20
_SINGLES, _DENSE = {NODE: 1, WAY: 3, RELATION: 4}, 2
_ID, _KEYS, _VALUES, _LAT, _LON, _DENSE_TAGS, _NODES, _ROLES, _MEMBERS, _MEMBER_KINDS = 1, 2, 3, 8, 9, 10, 8, 8, 9, 10
_INFO, _DENSE_INFO, _VERSION, _VISIBLE, _WAY_LAT, _WAY_LON = 4, 5, 1, 6, 9, 10
_SCALES = {_GRANULARITY: 100, _LON_OFFSET: 0, _LAT_OFFSET: 0}  # in billionths of a degree, with their defaults
_NONE = np.empty(0, np.int64)


class Span(NamedTuple):
    begin: int
    size: int


class BlobFile:
    """Any thread may read any blob."""

    def __init__(self, file: BinaryIO) -> None:
        self._file, self._lock, self.blocks = file, threading.Lock(), list[Span]()
        at, size, headers = 0, file.seek(0, io.SEEK_END), []
        while at < size:
            length = int.from_bytes(self._read(Span(at, 4), 4))
            described = Fields.of(self._read(Span(at + 4, length), MOST_HEADER_BYTES))
            span = Span(at + 4 + length, described.integer(_SIZE, -1))
            if span.size < 0 or (at := span.begin + span.size) > size:
                raise ValueError("it is cut short")
            if (kind := described.value(_KIND)) == b"OSMHeader":
                headers.append(span)
            elif kind == b"OSMData":
                self.blocks.append(span)
        if not headers:
            raise ValueError("it has no header")
        self.header = self.content(headers[0])
        stated = Fields.of(self.header)
        stated = stated.take(np.isin(stated.table[:, 1], _FEATURES))
        self.has_history = bool(stated.holds(b"HistoricalInformation").any())
        self.has_places_on_ways = bool(stated.holds(b"LocationsOnWays").any())

    def _read(self, span: Span, most: int) -> bytes:
        if span.size > most:
            raise ValueError("a block is larger than the format allows")
        with self._lock:
            self._file.seek(span.begin)
            if len(content := self._file.read(span.size)) < span.size:
                raise ValueError("it is cut short")
        return content

    def content(self, span: Span) -> bytes:
        blob = Fields.of(self._read(span, MOST_BLOB_BYTES))
        if not 0 <= (size := blob.integer(_RAW_SIZE, 0)) <= MOST_BLOB_BYTES:
            raise ValueError("a block is larger than the format allows")
        if packed := blob.value(_ZLIB):
            content = (unpacker := zlib.decompressobj()).decompress(packed, size + 1)
            if not unpacker.eof:
                raise ValueError("a block is not of the size that it states")
            return content
        if packed := blob.value(_LZ4):
            import pyarrow

            return pyarrow.decompress(packed, size, "lz4_raw", asbytes=True)
        if (raw := blob.value(_RAW)) is None:
            raise ValueError("a block is compressed with neither zlib nor LZ4")
        return raw


def is_intact(path: Path) -> bool:
    """Whether every block is whole, by zlib's own checksums."""
    with path.open("rb") as opened:
        try:
            file = BlobFile(opened)
            return all(file.content(span) for span in file.blocks)
        except (ValueError, zlib.error):
            return False


def blob_of(kind: bytes, content: bytes) -> bytes:
    blob = field(_RAW_SIZE, len(content)) + field(_ZLIB, zlib.compress(content, 1))
    described = field(_KIND, kind) + field(_SIZE, len(blob))
    return len(described).to_bytes(4) + described + blob


class Members(NamedTuple):
    """The nodes of ways, or the members of relations."""

    owner: Indices  # among the block's ways or relations
    id: Indices
    kind: Indices | int


class PbfBlock:
    def __init__(self, content: bytes) -> None:
        self._fields = Fields.of(content)
        self._in_groups = self._fields.inside(_GROUP)
        self._counts = [np.count_nonzero(self._in_groups.table[:, 1] == _SINGLES[kind]) for kind in KINDS]
        self._parts = {kind: self._in_groups.inside(_SINGLES[kind]) for kind in KINDS if self._counts[kind]}
        self._dense = self._in_groups.inside(_DENSE)
        self.ids = [self._of_each(kind, _ID) for kind in KINDS]

    @cached_property
    def _strings(self) -> Fields:
        return self._fields.inside(_STRINGS)

    @cached_property
    def _scales(self) -> list[int]:
        return [self._fields.integer(*each) for each in _SCALES.items()]

    def _of_each(self, kind: int, number: int) -> Indices:
        """A field that each element has once. Single nodes come before dense ones."""
        dense = self._dense.integers(number, as_steps=True)[0] if kind == NODE else _NONE
        if not self._counts[kind]:
            return dense
        values, owner = self._parts[kind].integers(number, is_signed=kind == NODE)
        if not np.array_equal(owner, np.arange(self._counts[kind])):
            raise ValueError("an element lacks its id or its position")
        return np.append(values, dense)

    def _coordinates(self, number: int) -> Indices:
        if len(values := self._of_each(NODE, number)) != len(self.ids[NODE]):
            raise ValueError("a node lacks its position")
        return values

    def lon_and_lat(self) -> tuple[Floats, Floats]:
        step, west, south = (each / 1e9 for each in self._scales)
        return west + step * self._coordinates(_LON), south + step * self._coordinates(_LAT)

    def places_on_ways(self) -> tuple[Members, Floats, Floats]:
        """Those of the ways' nodes whose longitude and latitude the ways state."""
        members, (step, west, south) = self.members(WAY), (each / 1e9 for each in self._scales)
        (x, owner), (y, _) = (self._parts[WAY].integers(number, as_steps=True) for number in (_WAY_LON, _WAY_LAT))
        if not len(x) == len(y) == len(stated := np.flatnonzero(np.isin(members.owner, owner))):
            raise ValueError("a way's positions do not match its nodes")
        lon, lat = west + step * x, south + step * y
        known = (np.abs(lon) <= 180) & (np.abs(lat) <= 90)
        return Members(members.owner[stated[known]], members.id[stated[known]], NODE), lon[known], lat[known]

    def versions(self, kind: int) -> tuple[Indices, Mask]:
        """Each element's version, or 0; and whether that version exists, as one that deletes it does not."""
        count, found = self._counts[kind], np.zeros((2, len(self.ids[kind])), np.int64) + [[0], [1]]
        for row, number in zip(found, (_VERSION, _VISIBLE), strict=True):
            if count:
                values, info = self._parts[kind].inside(_INFO).integers(number)
                row[self._parts[kind].numbered(_INFO).table[info, 0]] = values
            if kind == NODE and len(dense := self._dense.inside(_DENSE_INFO).integers(number)[0]) == len(row) - count:
                row[count:] = dense
        return found[0], found[1] > 0

    def members(self, kind: int) -> Members:
        ids, owner = self._parts[kind].integers(_NODES if kind == WAY else _MEMBERS, as_steps=True)
        if kind == WAY:
            return Members(owner, ids, NODE)
        if len(kinds := self._parts[kind].integers(_MEMBER_KINDS)[0]) != len(ids):
            raise ValueError("a relation's member lacks its kind")
        return Members(owner, ids, kinds)

    def has_tag(self, kind: int, key: bytes, value: bytes | None = None) -> Mask:
        """For each way, or for each relation."""
        (keys, owner), (values, _) = (self._parts[kind].integers(number) for number in (_KEYS, _VALUES))
        matches = self._strings.holds(key)[keys] & (value is None or self._strings.holds(value)[values])
        return np.bincount(owner[matches], minlength=len(self.ids[kind])) > 0

    def only(self, kind: int, is_kept: Mask) -> bytes:
        """A block of these elements. The other strings are blanked, so that the elements can be copied as they are."""
        count, groups, is_used = self._counts[kind], [], np.zeros(len(self._strings.table), bool)
        if is_kept[:count].any():
            for number in (_KEYS, _VALUES, *([_ROLES] if kind == RELATION else [])):
                strings, owner = self._parts[kind].integers(number)
                is_used[strings[is_kept[owner]]] = True
            groups.append(self._in_groups.numbered(_SINGLES[kind]).take(is_kept[:count]).written())
        if len(kept := is_kept[count:].nonzero()[0]):
            is_used[tags := self._dense_tags(is_kept[count:])] = True
            steps = {_ID: self.ids[NODE], _LAT: self._coordinates(_LAT), _LON: self._coordinates(_LON)}
            lists = [field(number, packed_steps(values[count + kept])) for number, values in steps.items()]
            groups.append(field(_DENSE, b"".join(lists) + field(_DENSE_TAGS, packed(tags))))
        scales = [field(*each) for each in zip(_SCALES, self._scales, strict=True) if each not in _SCALES.items()]
        strings_kept = field(_STRINGS, self._strings.blanked(is_used))
        return b"".join([strings_kept, *(field(_GROUP, group) for group in groups), *scales])

    def _dense_tags(self, is_kept: Mask) -> Indices:
        """Each kept node's keys and values, and then a 0. A run of nodes with no tags at all may leave its list out."""
        tags, run_of_tag = self._dense.integers(_DENSE_TAGS)
        if np.count_nonzero(tags == 0) != len(is_kept):
            run_of_node = self._dense.integers(_ID)[1]
            unlisted = run_of_node[~np.isin(run_of_node, run_of_tag)]
            tags = np.insert(tags, np.searchsorted(run_of_tag, unlisted), 0)
        if np.count_nonzero(is_last := tags == 0) != len(is_kept):
            raise ValueError("the tags do not match the nodes")
        return tags[is_kept[is_last.cumsum() - is_last]]


def block_of_nodes(ids: Indices, lon: Floats, lat: Floats) -> bytes:
    """With no tags."""
    steps = {_ID: ids, _LAT: np.rint(lat * 1e7).astype(np.int64), _LON: np.rint(lon * 1e7).astype(np.int64)}
    dense = b"".join(field(number, packed_steps(values)) for number, values in steps.items())
    return field(_STRINGS, field(1, b"")) + field(_GROUP, field(_DENSE, dense))
