"""Lines of float32 costs that kernels hold in vector registers.

A loop over the lanes goes through memory at each step, and must first test whether its arrays overlap. These are
LLVM's own vectors, which it splits to suit any processor. Only kernels can call them, and on C-ordered arrays.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, register_model

LANES = 64  # sources a scan: four cache lines of float32 for each node
_SINGLES, _DOUBLES = ir.VectorType(ir.FloatType(), LANES), ir.VectorType(ir.DoubleType(), LANES)
_intrinsic: Any = intrinsic  # its own annotation counts the typing context among a kernel's arguments


class _LineType(types.Type):
    def __init__(self) -> None:
        super().__init__("geopmed.line")


@register_model(_LineType)
class _LineModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _SINGLES)


_LINE, _BUFFER, _TOTALS = _LineType(), types.float32[:, ::1], types.float64[:, ::1]


def _address(context: Any, builder: Any, kind: Any, arguments: Any, line: Any) -> Any:
    """Of a line of a table, which are the first two arguments."""
    table, row = arguments[:2]
    first = context.make_array(kind)(context, builder, table).data
    return builder.bitcast(builder.gep(first, [builder.mul(row, row.type(LANES))]), line.as_pointer())


def _repeated(builder: Any, value: Any, line: Any) -> Any:
    one = builder.insert_element(line(ir.Undefined), value, ir.IntType(32)(0))
    return builder.shuffle_vector(one, one, ir.VectorType(ir.IntType(32), LANES)(None))


@_intrinsic
def unreached(_: Any) -> Any:
    """A line of infinite costs."""
    return _LINE(), lambda *_: _SINGLES([float("inf")] * LANES)


@_intrinsic
def line_of(_: Any, buffer: Any, row: Any) -> Any:
    """`buffer[row]`"""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, _BUFFER, arguments, _SINGLES), align=4)

    return _LINE(_BUFFER, types.int64), build


@_intrinsic
def store(_: Any, buffer: Any, row: Any, line: Any) -> Any:
    """`buffer[row] = line`"""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _address(context, builder, _BUFFER, arguments, _SINGLES), align=4)

    return types.none(_BUFFER, types.int64, _LINE), build


@_intrinsic
def relaxed(_: Any, known: Any, origin: Any, cost: Any) -> Any:
    """`minimum(known, origin + cost)`"""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        through = builder.fadd(arguments[1], _repeated(builder, arguments[2], _SINGLES))
        return builder.select(builder.fcmp_ordered("<", through, arguments[0]), through, arguments[0])

    return _LINE(_LINE, _LINE, types.float32), build


@_intrinsic
def add_savings(_: Any, totals: Any, row: Any, line: Any, radius: Any, weight: Any) -> Any:
    """`totals[row] += weight * maximum(radius - line, 0)`, in float64."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        address, zeros = _address(context, builder, _TOTALS, arguments, _DOUBLES), _DOUBLES(None)
        radius, weight = (_repeated(builder, each, _DOUBLES) for each in arguments[3:])
        less = builder.fsub(radius, builder.fpext(arguments[2], _DOUBLES))
        saved = builder.fmul(weight, builder.select(builder.fcmp_ordered(">", less, zeros), less, zeros))
        builder.store(builder.fadd(builder.load(address, align=8), saved), address, align=8)

    return types.none(_TOTALS, types.int64, _LINE, types.float64, types.float64), build


@_intrinsic
def put_in_order(_: Any, buffer: Any, low: Any, high: Any) -> Any:
    """In each lane, the lesser of `buffer[low]` and `buffer[high]` goes to the first, and the greater to the second."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        places = [_address(context, builder, _BUFFER, (arguments[0], row), _SINGLES) for row in arguments[1:]]
        lines = [builder.load(place, align=4) for place in places]
        for place, test in zip(places, "<>", strict=True):
            builder.store(builder.select(builder.fcmp_ordered(test, *lines), *lines), place, align=4)

    return types.none(_BUFFER, types.int64, types.int64), build
