"""As much of Protocol Buffers as a PBF file needs, for many messages at once.

See https://protobuf.dev/programming-guides/encoding/. Bytes that break it raise a ValueError.
"""

from typing import Any, NamedTuple

import numpy as np

from geopmed.base.arrays import Indices, Mask, runs
from geopmed.base.kernels import inner_kernel, kernel

_VARINT, _EIGHT_BYTES, _WITH_LENGTH, _FOUR_BYTES = 0, 1, 2, 5


class Fields(NamedTuple):
    """Fields of some messages in `data`, in order. Positions count its bytes."""

    data: Indices
    table: Indices  # for each field: which message has it, its number, its key's position, its value's, and its end

    @classmethod
    def of(cls, content: bytes) -> "Fields":
        """Those of one message."""
        return cls(np.frombuffer(content, np.uint8), np.array([[0, 0, 0, 0, len(content)]], np.int64)).inside(0)

    def numbered(self, number: int) -> "Fields":
        return self.take(self.table[:, 1] == number)

    def take(self, is_taken: Mask) -> "Fields":
        return Fields(self.data, self.table.compress(is_taken, axis=0))

    def inside(self, number: int) -> "Fields":
        """The fields of the messages that the fields of this number hold."""
        return Fields(self.data, _fields(self.data, self.table, number))

    def integers(self, number: int, *, is_signed: bool = False, as_steps: bool = False) -> tuple[Indices, Indices]:
        """Those in the fields of this number, and the message of each. Steps add up within their field."""
        return _integers(self.data, self.table, number, is_signed or as_steps, as_steps)

    def integer(self, number: int, default: int) -> int:
        values = self.integers(number)[0]
        return int(values[-1]) if len(values) else default

    def value(self, number: int) -> bytes | None:
        spans = [(begin, end) for _, own, _, begin, end in self.table.tolist() if own == number]
        return self.data[slice(*spans[-1])].tobytes() if spans else None

    def holds(self, value: bytes) -> Mask:
        is_equal = self.table[:, 4] - self.table[:, 3] == len(value)
        letters = self.data[self.table[is_equal, 3, None] + np.arange(len(value))]
        is_equal[is_equal.copy()] = (letters == np.frombuffer(value, np.uint8)).all(axis=1)
        return is_equal

    def written(self) -> bytes:
        """The fields as they stand in the data, end to end."""
        return self.data[runs(self.table[:, 2], self.table[:, 4] - self.table[:, 2])].tobytes()

    def blanked(self, is_kept: Mask) -> bytes:
        """As `written`, but the values of the others are empty. Their numbers must be below 16."""
        size = np.where(is_kept, self.table[:, 4] - self.table[:, 2], 2)
        content = self.data[runs(self.table[:, 2], size)]
        content[size.cumsum()[~is_kept] - 1] = 0
        return content.tobytes()


def field(number: int, value: int | bytes) -> bytes:
    if isinstance(value, int):
        return packed(np.array([number << 3 | _VARINT, value], np.int64))
    return packed(np.array([number << 3 | _WITH_LENGTH, len(value)], np.int64)) + value


def packed(values: Indices) -> bytes:
    return _packed(values.view(np.uint64)).tobytes()


def packed_steps(values: Indices) -> bytes:
    steps = values.copy()
    steps[1:] -= values[:-1]
    return packed(steps << 1 ^ steps >> 63)


@inner_kernel
def _varint(data: Indices, at: int, end: int) -> tuple[int, int]:
    """Its value, and the position after it. That is beyond `end` for one that is cut short or too long."""
    value, shift = 0, 0
    while at < end and shift < 64:
        byte: Any = np.int64(data[np.uint64(at)])
        value |= (byte & 127) << shift
        at, shift = at + 1, shift + 7
        if byte < 128:
            return value, at
    return 0, end + 1


@kernel
def _fields(data: Indices, outer: Indices, number: int) -> Indices:
    table = np.empty((0, 5), np.int64)
    for is_counted in range(2):
        count, message = 0, 0
        for each in range(len(outer)):
            if outer[each, 1] != number:
                continue
            at, end = outer[each, 3], outer[each, 4]
            while at < end:
                key, begin = _varint(data, at, end)
                size, after = _varint(data, begin, end)
                if key & 7 == _WITH_LENGTH and 0 <= size <= end:
                    begin, after = after, after + size
                elif key & 7 == _EIGHT_BYTES or key & 7 == _FOUR_BYTES:
                    after = begin + (8 if key & 7 == _EIGHT_BYTES else 4)
                elif key & 7 != _VARINT:
                    after = end + 1
                if after > end:
                    raise ValueError("a field runs past its message")
                if is_counted:
                    table[count, 0], table[count, 1], table[count, 2] = message, key >> 3, at
                    table[count, 3], table[count, 4] = begin, after
                count, at = count + 1, after
            message += 1
        if not is_counted:
            table = np.empty((count, 5), np.int64)
    return table


@kernel
def _integers(data: Indices, table: Indices, number: int, is_signed: bool, as_steps: bool) -> tuple[Indices, Indices]:
    room = 0
    for each in range(len(table)):
        room += (table[each, 4] - table[each, 3]) * (table[each, 1] == number)
    values, message, count = np.empty(room, np.int64), np.empty(room, np.int64), 0
    for each in range(len(table)):
        if table[each, 1] != number:
            continue
        at, end, last = table[each, 3], table[each, 4], 0
        while at < end:
            value, at = _varint(data, at, end)
            if is_signed:
                value = (value >> 1 & 0x7FFFFFFFFFFFFFFF) ^ -(value & 1)
            last = last + value if as_steps else value
            values[count], message[count], count = last, table[each, 0], count + 1
        if at > end:
            raise ValueError("a number is cut short")
    return values[:count], message[:count]


@kernel
def _packed(values: Indices) -> Indices:
    content, count, seven, more = np.empty(10 * len(values), np.uint8), 0, np.uint64(7), np.uint64(128)
    for value in values:
        while value >= more:
            content[count], value, count = value | more, value >> seven, count + 1
        content[count], count = value, count + 1
    return content[:count]
