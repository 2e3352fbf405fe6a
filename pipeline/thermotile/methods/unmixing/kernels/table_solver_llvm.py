"""One step of a table walk, written as LLVM vector code.

numba vectorises across a loop's iterations only. A step works across one pixel's constraints, on
table rows that differ from pixel to pixel, so its vectors are written out here. LLVM maps them to
whatever the processor has.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

LANE_BITS = 15
"""The low bits of a step's result, which hold the lane."""

_INT = ir.IntType(32)


# Callers leave out the first argument, which the decorator's own annotations do not say.
_intrinsic: Any = intrinsic(prefer_literal=True)


@_intrinsic
def worst_violation(  # type: ignore[no-untyped-def]
    _context, lanes, tableau, active, weights, inputs, values, basis, state, pixel
):
    """Evaluate a basis for a pixel, and find the constraint that it breaks most.

    values[pixel] = tableau[basis, 0] + sum over p of tableau[basis, p + 1] *
    inputs[pixel, active[basis, p]] - inputs[pixel]. Returns the bits of the largest float32 in
    values[pixel] * weights[state] as an int32, with its lane in LANE_BITS. `lanes` is a constant:
    the last dimension of the C-ordered `tableau`, `weights` and `values`.
    """
    if not isinstance(lanes, types.IntegerLiteral):
        return None
    width = lanes.literal_value
    arrays = (tableau, active, weights, inputs, values)

    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        proxies = [
            context.make_array(kind)(context, builder, argument)
            for kind, argument in zip(arrays, arguments[1:6], strict=True)
        ]
        return _emit(builder, width, *proxies, *arguments[6:])

    return types.int32(lanes, *arrays, types.intp, types.intp, types.intp), generate


def _emit(builder: Any, width: int, *operands: Any) -> Any:
    tableau, active, weights, inputs, values, basis, state, pixel = operands
    doubles = ir.VectorType(ir.DoubleType(), width)
    columns, picks, row = (
        _row(builder, *pair) for pair in ((tableau, basis), (active, basis), (inputs, pixel))
    )
    first = builder.fsub(_load(builder, columns, doubles), _load(builder, row, doubles))
    total = cgutils.alloca_once_value(builder, first)
    with cgutils.for_range(builder, builder.extract_value(active.shape, 1)) as loop:
        term = loop.index
        pick = builder.zext(builder.load(builder.gep(picks, [term])), term.type)
        factor = _broadcast(builder, builder.load(builder.gep(row, [pick])), doubles)
        offset = builder.mul(builder.add(term, term.type(1)), term.type(width))
        column = _load(builder, builder.gep(columns, [offset]), doubles)
        product = builder.fmul(column, factor, flags=("contract",))
        builder.store(builder.fadd(builder.load(total), product, flags=("contract",)), total)
    found = builder.load(total)
    builder.store(found, builder.bitcast(_row(builder, values, pixel), doubles.as_pointer()), 8)
    singles = ir.VectorType(ir.FloatType(), width)
    scale = _load(builder, _row(builder, weights, state), singles)
    return _largest(builder, builder.fmul(builder.fptrunc(found, singles), scale), width)


def _largest(builder: Any, vector: Any, width: int) -> Any:
    # Positive floats are ordered as their bits are, so one integer maximum finds value and lane.
    integers = ir.VectorType(_INT, width)
    bits = builder.and_(builder.bitcast(vector, integers), integers([~LANE_BITS] * width))
    name = f"llvm.vector.reduce.smax.v{width}i32"
    maximum = cgutils.get_or_insert_function(
        builder.module, ir.FunctionType(_INT, [integers]), name
    )
    return builder.call(maximum, [builder.or_(bits, integers(list(range(width))))])


def _row(builder: Any, array: Any, index: Any) -> Any:
    offset = builder.mul(index, builder.extract_value(array.strides, 0))
    start = builder.bitcast(array.data, cgutils.voidptr_t)
    return builder.bitcast(builder.gep(start, [offset]), array.data.type)


def _load(builder: Any, pointer: Any, vector: Any) -> Any:
    return builder.load(builder.bitcast(pointer, vector.as_pointer()), align=4)


def _broadcast(builder: Any, value: Any, vector: Any) -> Any:
    single = builder.insert_element(vector(ir.Undefined), value, _INT(0))
    return builder.shuffle_vector(single, single, ir.VectorType(_INT, vector.count)(None))
