"""Short vectors of floats, for use inside kernels.

numba vectorises only across the iterations of a simple loop. The solvers need sums that stay in
registers, and steps that work across one pixel's constraints, so they name their vectors. LLVM maps
them to whatever the processor has.

A vector takes `+ - * /`, comparisons, `min`, `max`, `abs` and `math.sqrt`, with other vectors or
with numbers. `min` and `max` give their second argument if either is NaN. A comparison gives a
mask, which takes `&`. `load` and `store` check no index, so their arrays come from `padded`.
"""

import math
import operator
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils, codegen, config
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import intrinsic, lower_builtin, models, register_model

LANES = 8
"""The float64 values in a cache line."""
RUN = 64
"""A good number of float32 pixels to work on together."""
_FEATURES = getattr(config, "CPU_FEATURES", None) or codegen.get_host_cpu_features()
SHORT_RUN = 16 if "+avx512f" in _FEATURES else 4
"""The length at which a dozen float64 vectors still fit this processor's registers."""

_TAG_BITS = 0xFFFF
_INT = ir.IntType(32)
_ARITHMETIC = {
    operator.add: "fadd", operator.iadd: "fadd", operator.sub: "fsub", operator.isub: "fsub",
    operator.mul: "fmul", operator.truediv: "fdiv",
}  # fmt: skip
_COMPARISONS = {operator.lt: "<", operator.le: "<=", operator.gt: ">", operator.ge: ">="}


def padded(values: np.ndarray, dtype: type = np.float64, multiple: int = LANES) -> np.ndarray:
    """Pad the last axis with zeros to a `multiple`, and start on a cache line."""
    shape = (*values.shape[:-1], -(-values.shape[-1] // multiple) * multiple)
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    memory = np.zeros(size + 64, np.uint8)
    start = -memory.ctypes.data % 64
    result: np.ndarray = memory[start : start + size].view(dtype).reshape(shape)
    result[..., : values.shape[-1]] = values
    return result


class _Vector(types.Type):
    def __init__(self, item: Any, count: int) -> None:
        self.item, self.count = item, count
        super().__init__(f"Vector({item}, {count})")


@register_model(_Vector)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Vector) -> None:
        item = manager.lookup(kind.item).get_value_type()
        super().__init__(manager, kind, ir.VectorType(item, kind.count))


# Callers leave out an intrinsic's first argument, which numba's annotations do not say.
_intrinsic: Any = intrinsic(prefer_literal=True)


@_intrinsic
def load(_typing: Any, array: Any, index: Any, count: Any) -> Any:
    """Read `count` values of a C-ordered array, starting at the tuple `index`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointer, _ = _locate(context, builder, signature, values, signature.return_type)
        return builder.load(pointer, align=4)

    return _repeated(array.dtype, count, generate, array, index)


@_intrinsic
def load_clipped(_typing: Any, array: Any, index: Any, count: Any) -> Any:
    """Read as `load` does, but not past the end of the row. Further lanes may hold anything."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = signature.return_type
        pointer, left = _locate(context, builder, signature, values, kind)
        short, before = builder.icmp_signed("<", left, left.type(kind.count)), builder.block
        copy = cgutils.alloca_once(builder, context.get_value_type(kind))
        with builder.if_then(short, likely=False):
            cgutils.raw_memcpy(builder, copy, pointer, left, kind.item.bitwidth // 8)
            copied = builder.block
        source = builder.phi(pointer.type)
        source.add_incoming(pointer, before)
        source.add_incoming(copy, copied)
        return builder.load(source, align=4)

    return _repeated(array.dtype, count, generate, array, index)


@_intrinsic
def store(_typing: Any, array: Any, index: Any, vector: Any) -> Any:
    """Write a vector to a C-ordered array of the same type, starting at the tuple `index`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(values[2], _locate(context, builder, signature, values, vector)[0], align=4)
        return context.get_dummy_value()

    return (types.none(array, index, vector), generate) if array.dtype == vector.item else None


@_intrinsic
def store_clipped(_typing: Any, array: Any, index: Any, vector: Any) -> Any:
    """Write as `store` does, but not past the end of the row."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointer, left = _locate(context, builder, signature, values, vector)
        fits = builder.icmp_signed(">=", left, left.type(vector.count))
        with builder.if_else(fits, likely=True) as (whole, part):
            with whole:
                builder.store(values[2], pointer, align=4)
            with part:
                copy = cgutils.alloca_once_value(builder, values[2])
                cgutils.raw_memcpy(builder, pointer, copy, left, vector.item.bitwidth // 8)
        return context.get_dummy_value()

    return (types.none(array, index, vector), generate) if array.dtype == vector.item else None


@_intrinsic
def full(_typing: Any, number: Any, count: Any) -> Any:
    """Repeat a float `count` times."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _as_vector(context, builder, values[0], number, signature.return_type)

    return _repeated(number, count, generate, number)


@_intrinsic
def where(_typing: Any, mask: Any, chosen: Any, other: Any) -> Any:
    """Take `chosen` where the mask is true, and else `other`. Either may be a number."""
    kind = _first_vector(chosen, other) or _Vector(chosen, mask.count)

    def generate(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        pairs = zip(values[1:], (chosen, other), strict=True)
        return builder.select(values[0], *(_as_vector(context, builder, *p, kind) for p in pairs))

    return kind(mask, chosen, other), generate


@_intrinsic
def any_of(_typing: Any, mask: Any) -> Any:
    """Tell whether any lane of a mask is true."""

    def generate(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        return cgutils.is_true(builder, builder.bitcast(values[0], ir.IntType(mask.count)))

    return types.boolean(mask), generate


@_intrinsic
def bits_of(_typing: Any, mask: Any) -> Any:
    """Make an integer of a mask, with the first lane as its lowest bit."""

    def generate(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        return builder.zext(builder.bitcast(values[0], ir.IntType(mask.count)), ir.IntType(64))

    return types.uint64(mask), generate


@_intrinsic
def total(_typing: Any, vector: Any) -> Any:
    """Sum the lanes."""
    return vector.item(vector), partial(_fold, ir.IRBuilder.fadd)


@_intrinsic
def largest(_typing: Any, vector: Any) -> Any:
    """Find the largest value in a vector that has no NaN."""
    return vector.item(vector), partial(_fold, partial(_extreme, ">"))


@_intrinsic
def tagged(_typing: Any, vector: Any, first: Any) -> Any:
    """Write first, first + 1, ... into the lowest bits of finite float64 values.

    That changes them by a part in 10^11, and lets `largest` find a value and its position at once.
    """
    kind = _Vector(types.int64, vector.count)

    def generate(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        integers = context.get_value_type(kind)
        start = _as_vector(context, builder, values[1], first, kind)
        tags = builder.add(start, integers(list(range(kind.count))))
        bits = builder.and_(builder.bitcast(values[0], integers), integers(~_TAG_BITS))
        return builder.bitcast(builder.or_(bits, tags), values[0].type)

    return vector(vector, first), generate


@_intrinsic
def tag_of(_typing: Any, number: Any) -> Any:
    """Read the position that `tagged` wrote into a float64."""

    def generate(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        return builder.and_(builder.bitcast(values[0], ir.IntType(64)), ir.IntType(64)(_TAG_BITS))

    return types.int64(number), generate


def _first_vector(*kinds: Any) -> Any:
    return next((kind for kind in kinds if isinstance(kind, _Vector)), None)


def _repeated(item: Any, count: Any, generate: Any, *before: Any) -> Any:
    """Type an intrinsic that gives `count` items. Its last argument is that constant."""
    if not isinstance(count, types.IntegerLiteral):
        return None
    return _Vector(item, count.literal_value)(*before, count), generate


def _locate(context: Any, builder: Any, signature: Any, values: Any, vector: _Vector) -> Any:
    """Give the address of `array[index]`, the first two arguments, and how much row is left."""
    kind, index = signature.args[:2]
    pairs = zip(cgutils.unpack_tuple(builder, values[1]), index, strict=True)
    at = [context.cast(builder, value, own, types.intp) for value, own in pairs]
    array = context.make_array(kind)(context, builder, values[0])
    pointer = cgutils.get_item_pointer(context, builder, kind, array, at)
    left = builder.sub(builder.extract_value(array.shape, kind.ndim - 1), at[-1])
    return builder.bitcast(pointer, context.get_value_type(vector).as_pointer()), left


def _as_vector(context: Any, builder: Any, value: Any, own: Any, kind: _Vector) -> Any:
    if isinstance(own, _Vector):
        return value
    empty = context.get_value_type(kind)(ir.Undefined)
    single = builder.insert_element(empty, context.cast(builder, value, own, kind.item), _INT(0))
    return builder.shuffle_vector(single, single, ir.VectorType(_INT, kind.count)(None))


def _fold(combine: Any, _context: Any, builder: Any, _signature: Any, values: Any) -> Any:
    (vector,) = values
    while half := vector.type.count // 2:
        picks = (ir.VectorType(_INT, half)(list(range(s, s + half))) for s in (0, half))
        vector = combine(builder, *(builder.shuffle_vector(vector, vector, pick) for pick in picks))
    return builder.extract_element(vector, _INT(0))


def _define(function: Any, count: int, emit: Callable[..., Any], gives_mask: bool = False) -> None:
    """Teach numba an operator of `count` operands. `emit` takes the builder and their vectors."""

    @infer_global(function)
    class Typing(AbstractTemplate):
        def generic(self, kinds: Any, _keywords: Any) -> Any:
            kind = _first_vector(*kinds)
            if kind and all(own == kind or isinstance(own, types.Number) for own in kinds):
                return (_Vector(types.boolean, kind.count) if gives_mask else kind)(*kinds)
            return None

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind, pairs = _first_vector(*signature.args), zip(values, signature.args, strict=True)
        return emit(builder, *(_as_vector(context, builder, *pair, kind) for pair in pairs))

    mixed = [(_Vector, types.Number), (types.Number, _Vector)] if count == 2 else []
    for operands in [(_Vector,) * count, *mixed]:
        lower_builtin(function, *operands)(generate)


def _arithmetic(name: str, builder: Any, a: Any, b: Any) -> Any:
    return getattr(builder, name)(a, b, flags=("contract",))


def _comparison(sign: str, builder: Any, a: Any, b: Any) -> Any:
    return builder.fcmp_ordered(sign, a, b)


def _extreme(sign: str, builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered(sign, a, b), a, b)


def _llvm_function(name: str, builder: Any, vector: Any) -> Any:
    name = f"llvm.{name}.v{vector.type.count}{vector.type.element.intrinsic_name}"
    shape = ir.FunctionType(vector.type, [vector.type])
    return builder.call(cgutils.get_or_insert_function(builder.module, shape, name), [vector])


for _function, _name in _ARITHMETIC.items():
    _define(_function, 2, partial(_arithmetic, _name))
for _function, _name in _COMPARISONS.items():
    _define(_function, 2, partial(_comparison, _name), gives_mask=True)
_define(operator.and_, 2, ir.IRBuilder.and_)
_define(min, 2, partial(_extreme, "<"))
_define(max, 2, partial(_extreme, ">"))
_define(abs, 1, partial(_llvm_function, "fabs"))
_define(math.sqrt, 1, partial(_llvm_function, "sqrt"))
