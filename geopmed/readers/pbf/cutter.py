"""Choosing elements from PBF files, by an area or by their ids, and writing them as one file."""

import zlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, BinaryIO, TypeVar

import numpy as np
import shapely

from geopmed.base.arrays import Floats, Indices, Mask
from geopmed.base.kernels import in_threads
from geopmed.base.progress import Countdown
from geopmed.errors import InputError
from geopmed.readers.pbf.blocks import KINDS, NODE, RELATION, WAY, BlobFile, PbfBlock, Span, blob_of, block_of_nodes

Found = TypeVar("Found")
GRID_CELLS = 512  # along the area's longer side
BLOCKS_AT_ONCE = 64  # between two reports of progress
NODES_A_BLOCK = 8_000


class _Ids:
    """A set of ids, whose memory follows their number and not their range."""

    def __init__(self, parts: Iterable[Indices] = ()) -> None:
        ids = np.concatenate([np.empty(0, np.int64), *parts])
        ids.sort()
        self.sorted = ids[np.append(True, ids[1:] != ids[:-1])[: len(ids)]]
        # Most ids that are asked for are absent, which their last bits show sooner than a search does.
        self._has_ending = np.zeros(1 << min(len(self.sorted).bit_length() + 3, 26), bool)
        self._has_ending[self.sorted & len(self._has_ending) - 1] = True

    def holds(self, ids: Indices) -> Mask:
        is_held = self._has_ending[ids & len(self._has_ending) - 1]
        likely = ids[places := is_held.nonzero()[0]]
        is_held[places] = self.sorted.take(self.sorted.searchsorted(likely), mode="clip") == likely
        return is_held

    def without(self, others: "_Ids") -> "_Ids":
        return _Ids([self.sorted[~others.holds(self.sorted)]])

    def has_between(self, least: int, most: int) -> bool:
        return bool(np.searchsorted(self.sorted, least) < np.searchsorted(self.sorted, most, side="right"))


class _Grid:
    """A polygon as the cells that it touches, and a few beside them. An exact test of each node takes too long."""

    def __init__(self, polygon: Any) -> None:
        west, south, east, north = polygon.bounds
        self._size = max(east - west, north - south) / GRID_CELLS
        self._corner = np.array([[west], [south]]) - self._size
        lon, lat = self._corner + self._size * (np.arange(GRID_CELLS + 3) + 0.5)
        self._is_inside = shapely.intersects_xy(polygon.buffer(self._size), lon[:, None], lat)
        self._is_inside[[0, -1]] = self._is_inside[:, [0, -1]] = False

    def holds(self, lon: Floats, lat: Floats) -> Mask:
        column, row = ((np.array([lon, lat]) - self._corner) / self._size).clip(0, GRID_CELLS + 2).astype(np.intp)
        return self._is_inside.take(column * len(self._is_inside) + row)


@contextmanager
def _as_input_error(name: str) -> Iterator[None]:
    try:
        yield
    except (ValueError, IndexError, OSError, zlib.error) as error:
        raise InputError(f"{name} is damaged or is not an OpenStreetMap file: {error}.") from None


@dataclass
class _Stored:
    """A block that is still in its file."""

    name: str
    file: BlobFile
    span: Span
    ranges: dict[int, tuple[int, int]] | None = None  # the least and the greatest id of each kind, once it was read

    def may_hold(self, kind: int, ids: _Ids | None) -> bool:
        return self.ranges is None or (kind in self.ranges and (ids is None or ids.has_between(*self.ranges[kind])))

    def opened(self) -> PbfBlock:
        with _as_input_error(self.name):
            block = PbfBlock(self.file.content(self.span))
        self.ranges = {each: (ids.min(), ids.max()) for each, ids in enumerate(block.ids) if len(ids)}
        return block

    def read(self, kind: int, work: Callable[[PbfBlock], Found]) -> Found | None:
        block = self.opened()
        with _as_input_error(self.name):
            return work(block) if len(block.ids[kind]) else None


class Cutter:
    """It takes each element's last version, unless that deletes it, and makes nodes of the positions on ways.

    Of an element that several of the named files hold, the first one's is taken. The header is the last file's.
    """

    def __init__(self, files: Sequence[tuple[str, BinaryIO]]) -> None:
        self._files: list[list[_Stored]] = []
        for name, opened in files:
            with _as_input_error(name):
                file = BlobFile(opened)
            self._files.append([_Stored(name, file, span) for span in file.blocks])
            self._header = blob_of(b"OSMHeader", file.header)
        self._blocks = [each for file in self._files for each in file]
        self._with_places = [each for each in self._blocks if each.file.has_places_on_ways]

    def area(self, polygon: Any) -> bytes:
        """The nodes in the polygon, and the whole of each way and relation that has one of them.

        A route is kept without its far ways, unless it is a ferry's, whose duration is that of all of them.
        """
        grid = _Grid(polygon)

        def inside_on_ways(block: PbfBlock) -> Indices:
            members, lon, lat = block.places_on_ways()
            return members.id[grid.holds(lon, lat)]

        of_nodes = _through(self._blocks, NODE, lambda block: block.ids[NODE][grid.holds(*block.lon_and_lat())])
        inside = _Ids([*of_nodes, *_through(self._with_places, WAY, inside_on_ways)])
        del of_nodes
        crossing = _Ids(_through(self._blocks, WAY, lambda block: block.ids[WAY][_has_any(block, WAY, [inside])]))

        def related(block: PbfBlock) -> list[Indices]:
            is_kept, members = _has_any(block, RELATION, [inside, crossing]), block.members(RELATION)
            is_whole = is_kept & (~block.has_tag(RELATION, b"route") | block.has_tag(RELATION, b"route", b"ferry"))
            needed = [members.id[is_whole[members.owner] & (members.kind == kind)] for kind in (NODE, WAY)]
            return [*needed, block.ids[RELATION][is_kept]]

        found = [[inside.sorted, crossing.sorted, np.empty(0, np.int64)], *_through(self._blocks, RELATION, related)]
        return self._written(zip(*found, strict=True), inside)

    def is_ordinary(self) -> bool:
        """Whether each element is there once, and each position on a node."""
        if self._with_places or any(each.file.has_history for each in self._blocks):
            return False
        return not any(_has_repeats(ids) for ids in self._all_ids())

    def everything(self) -> bytes:
        return self._written(self._all_ids(), _Ids())

    def elements(self, kind: int, ids: Iterable[int]) -> bytes:
        return b"".join([self._header, *self._copied(kind, _Ids([np.fromiter(ids, np.int64)]))[0]])

    def _all_ids(self) -> list[list[Indices]]:
        """Of each kind, block by block."""
        found = in_threads(lambda each: each.opened().ids, self._blocks)
        return [[ids[kind] for ids in found] for kind in KINDS]

    def _written(self, ids: Iterable[Iterable[Indices]], known: _Ids) -> bytes:
        """These elements of each kind, and the ways' nodes. Those that are `known` are among the ids already."""
        nodes, ways, relations = ids
        way_blobs, on_ways = self._copied(WAY, _Ids(ways), lambda block, is_kept: _nodes_of(block, is_kept, known))
        wanted = _Ids([*nodes, *on_ways])
        node_blobs, copied = self._copied(NODE, wanted, lambda block, is_kept: block.ids[NODE][is_kept])
        if self._with_places:
            node_blobs += self._nodes_from_ways(wanted.without(_Ids(copied)))
        return b"".join([self._header, *node_blobs, *way_blobs, *self._copied(RELATION, _Ids(relations))[0]])

    def _nodes_from_ways(self, wanted: _Ids) -> list[bytes]:
        def places(block: PbfBlock) -> tuple[Any, ...]:
            members, lon, lat = block.places_on_ways()
            return members.id[is_wanted := wanted.holds(members.id)], lon[is_wanted], lat[is_wanted]

        if not (found := _through(self._with_places, WAY, places)):
            return []
        ids, lon, lat = (np.concatenate(values) for values in zip(*found, strict=True))
        distinct = np.unique(ids, return_index=True)[1]
        runs = (distinct[first : first + NODES_A_BLOCK] for first in range(0, len(distinct), NODES_A_BLOCK))
        return [blob_of(b"OSMData", block_of_nodes(ids[own], lon[own], lat[own])) for own in runs]

    def _copied(
        self, kind: int, wanted: _Ids, beside: Callable[[PbfBlock, Mask], Any] = lambda *_: None
    ) -> tuple[list[bytes], list[Any]]:
        """Blobs of these elements, and what `beside` makes of those in each."""

        def copy(block: PbfBlock, is_kept: Mask) -> tuple[bytes, Indices, Any] | None:
            if not is_kept.any():
                return None
            return blob_of(b"OSMData", block.only(kind, is_kept)), block.ids[kind][is_kept], beside(block, is_kept)

        def copies_from(file: list[_Stored], wanted: _Ids) -> tuple[list[Any], list[Indices]]:
            own = _through(file, kind, lambda block: copy(block, wanted.holds(block.ids[kind])), wanted)
            held = [ids for _, ids, _ in own]
            if own and (file[0].file.has_history or _has_repeats(held)):
                is_current = _current_among(file, kind, wanted)
                own = _through(file, kind, lambda block: copy(block, is_current(block)), wanted)
            return own, held

        copies: list[Any] = []
        for file in self._files:
            own, held = copies_from(file, wanted)
            copies += own
            if file is not self._files[-1]:
                wanted = wanted.without(_Ids(held))
        return [blob for blob, _, _ in copies], [made for _, _, made in copies]


def _has_repeats(parts: list[Indices]) -> bool:
    filled = [ids for ids in parts if len(ids)]
    if all((ids[1:] > ids[:-1]).all() for ids in filled) and all(a[-1] < b[0] for a, b in pairwise(filled)):
        return False
    return len(_Ids(filled).sorted) < sum(map(len, filled))


def _current_among(file: list[_Stored], kind: int, wanted: _Ids) -> Callable[[PbfBlock], Mask]:
    """A function that tells which of a block's elements are wanted, in their last version, and not deleted."""

    def listed(block: PbfBlock) -> tuple[Mask, Indices, Indices, Mask]:
        is_wanted, (version, exists) = wanted.holds(block.ids[kind]), block.versions(kind)
        return is_wanted, wanted.sorted.searchsorted(block.ids[kind][is_wanted]), version[is_wanted], exists[is_wanted]

    def is_current(block: PbfBlock) -> Mask:
        is_kept, place, version, exists = listed(block)
        is_kept[is_kept.copy()] = exists & (version == last[place])
        return is_kept

    last = np.full(len(wanted.sorted), -1)
    for _, place, version, _ in _through(file, kind, listed, wanted):
        np.maximum.at(last, place, version)
    return is_current


def _through(
    blocks: list[_Stored], kind: int, work: Callable[[PbfBlock], Found | None], wanted: _Ids | None = None
) -> list[Found]:
    """What `work` finds in each block that holds this kind of element, and may hold a `wanted` one."""
    blocks = [each for each in blocks if each.may_hold(kind, wanted)]
    doing = f"{'Finding' if wanted is None else 'Copying'} the area's {('nodes', 'ways', 'relations')[kind]}"
    if not blocks:
        return []
    found, countdown = [], Countdown(doing, len(blocks))
    for first in range(0, len(blocks), BLOCKS_AT_ONCE):
        found += in_threads(lambda each: each.read(kind, work), blocks[first : first + BLOCKS_AT_ONCE])
        countdown.advance(BLOCKS_AT_ONCE)
    return [each for each in found if each is not None]


def _has_any(block: PbfBlock, kind: int, wanted: list[_Ids]) -> Mask:
    """Which ways or relations have one of these members. `wanted` has the ids of each kind in turn."""
    members, has_any = block.members(kind), np.zeros(len(block.ids[kind]), bool)
    for member_kind, ids in zip(KINDS, wanted, strict=False):
        has_any[members.owner[ids.holds(members.id) & (members.kind == member_kind)]] = True
    return has_any


def _nodes_of(block: PbfBlock, is_kept: Mask, but: _Ids) -> Indices:
    members = block.members(WAY)
    nodes = members.id[is_kept[members.owner]]
    return nodes[~but.holds(nodes)]
