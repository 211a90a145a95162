"""The frame of a PBF file: a header and blocks, each compressed as a blob of its own."""

import io
import threading
import zlib
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np

from geopmed.readers.pbf.protobuf import Fields, field

MOST_HEADER_BYTES, MOST_BLOB_BYTES = 1 << 16, 1 << 25  # as the format has them
_KIND, _SIZE = 1, 3  # the fields of a BlobHeader
_RAW, _RAW_SIZE, _ZLIB, _LZ4 = 1, 2, 3, 6  # of a Blob
_FEATURES = 4, 5  # of the file's header: those that a reader must know, and those that it may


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
