"""Sixteen numbers that compiled code works on at once, in the processor's vector registers.

The programme's loops are a few dozen numbers long. Numba's own vectoriser spends longer entering such a loop than
running it, and cannot keep a sum in registers. Lanes take +, -, * and /, with one another or with a float. Each
function's body is its definition in NumPy, and runs only where compiling is turned off.
"""

import ctypes
import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

from shelfwise.arrays import FloatArray

Index = tuple[int | np.integer, ...]
WIDTH = 16
_CACHE_LINE = 64  # bytes

# glibc returns freed memory to the system, and faults it in again for the next location, which takes a sixth of the
# time. It stops doing so for blocks as large as any, up to 32 MB, that it has once freed. This one is never touched.
np.empty(30 << 20, np.uint8)


def padded(count: int) -> int:
    """The least multiple of WIDTH that holds `count`."""
    return -(-count // WIDTH) * WIDTH


def aligned(*shape: int, dtype: type = np.float64) -> np.ndarray:
    """An unset array that starts on a cache line, since a load across two lines takes twice as long."""
    raw = np.empty(math.prod(shape) * np.dtype(dtype).itemsize + _CACHE_LINE, np.uint8)
    return np.ndarray(shape, dtype, raw, -ctypes.addressof(ctypes.c_char.from_buffer(raw.data)) % _CACHE_LINE)


def _span(array: np.ndarray, index: Index) -> np.ndarray:
    return np.array(index, dtype=np.int64) @ array.strides // array.itemsize + np.arange(WIDTH)


def load(array: np.ndarray, index: Index) -> FloatArray:
    """The WIDTH numbers from `index` on, in a contiguous array's order. Bounds are not checked."""
    return array.ravel()[_span(array, index)].astype(np.float64)


def store(array: np.ndarray, index: Index, lanes: FloatArray) -> None:
    array.ravel()[_span(array, index)] = lanes


def filled(value: float) -> FloatArray:
    return np.full(WIDTH, float(value))


def total(lanes: FloatArray) -> float:
    return float(lanes.sum())


def whole(lanes: FloatArray) -> FloatArray:
    """Rounded towards zero. The numbers must fit 32 bits."""
    return np.trunc(lanes)


def if_above(
    left: FloatArray | float,
    right: FloatArray | float,
    then: FloatArray | float,
    otherwise: FloatArray | float,
) -> FloatArray:
    return np.where(np.greater(left, right), then, otherwise)


class _Lanes(types.Type):
    def __init__(self) -> None:
        super().__init__("Lanes")


_LANES, _VECTOR = _Lanes(), ir.VectorType(ir.DoubleType(), WIDTH)


@register_model(_Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


def _shuffled(builder: Any, vector: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(
        vector, vector, ir.Constant(ir.VectorType(ir.IntType(32), len(order)), order)
    )


def _vectors(context: Any, builder: Any, signature: Any, values: Any) -> list[Any]:
    """The arguments, with each plain number repeated in every lane."""

    def repeated(kind: Any, value: Any) -> Any:
        number = context.cast(builder, value, kind, types.float64)
        first = builder.insert_element(ir.Constant(_VECTOR, None), number, ir.IntType(32)(0))
        return _shuffled(builder, first, [0] * WIDTH)

    pairs = zip(signature.args, values, strict=True)
    return [value if kind == _LANES else repeated(kind, value) for kind, value in pairs]


def _address(context: Any, builder: Any, signature: Any, values: Any) -> tuple[Any, Any]:
    """The pointer to the lanes in an array, and their type there."""
    kind, index = signature.args[:2]
    places = [
        context.cast(builder, place, each, types.intp)
        for place, each in zip(cgutils.unpack_tuple(builder, values[1]), index, strict=True)
    ]
    array = context.make_array(kind)(context, builder, values[0])
    stored = ir.VectorType(context.get_data_type(kind.dtype), WIDTH)
    return builder.bitcast(
        cgutils.get_item_pointer(context, builder, kind, array, places), stored.as_pointer()
    ), stored


def _fits(array: Any, index: Any) -> bool:
    kinds = types.float64, types.float32, types.int32
    return bool(array.layout == "C" and array.ndim == len(index) and array.dtype in kinds)


type_callable(load)(lambda _: lambda array, index: _LANES if _fits(array, index) else None)
type_callable(store)(lambda _: lambda array, index, lanes: types.none if _fits(array, index) else None)
type_callable(filled)(lambda _: lambda value: _LANES)
type_callable(whole)(lambda _: lambda lanes: _LANES)
type_callable(total)(lambda _: lambda lanes: types.float64)
type_callable(if_above)(lambda _: lambda left, right, then, otherwise: _LANES)


@lower_builtin(load, types.Array, types.BaseTuple)
def _load(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    pointer, stored = _address(context, builder, signature, values)
    lanes = builder.load(pointer, align=4, typ=stored)
    widen = builder.sitofp if signature.args[0].dtype == types.int32 else builder.fpext
    return lanes if stored == _VECTOR else widen(lanes, _VECTOR)


@lower_builtin(store, types.Array, types.BaseTuple, _Lanes)
def _store(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    pointer, stored = _address(context, builder, signature, values)
    narrow = builder.fptosi if signature.args[0].dtype == types.int32 else builder.fptrunc
    builder.store(values[2] if stored == _VECTOR else narrow(values[2], stored), pointer, align=4)
    return context.get_dummy_value()


@lower_builtin(filled, types.Number)
def _filled(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return _vectors(context, builder, signature, values)[0]


@lower_builtin(total, _Lanes)
def _total(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    vector = values[0]
    while half := vector.type.count // 2:
        vector = builder.fadd(*(_shuffled(builder, vector, [*range(at, at + half)]) for at in (0, half)))
    return builder.extract_element(vector, ir.IntType(32)(0))


@lower_builtin(whole, _Lanes)
def _whole(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.sitofp(builder.fptosi(values[0], ir.VectorType(ir.IntType(32), WIDTH)), _VECTOR)


@lower_builtin(if_above, types.Any, types.Any, types.Any, types.Any)
def _if_above(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    left, right, then, otherwise = _vectors(context, builder, signature, values)
    return builder.select(builder.fcmp_ordered(">", left, right), then, otherwise)


def _arithmetic(operation: Callable[[Any, Any], Any], instruction: str) -> None:
    def lowered(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return getattr(builder, instruction)(*_vectors(context, builder, signature, values))

    type_callable(operation)(lambda _: lambda left, right: _LANES if _LANES in (left, right) else None)
    for kinds in ((_Lanes, _Lanes), (_Lanes, types.Number), (types.Number, _Lanes)):
        lower_builtin(operation, *kinds)(lowered)


_arithmetic(operator.add, "fadd")
_arithmetic(operator.iadd, "fadd")
_arithmetic(operator.sub, "fsub")
_arithmetic(operator.mul, "fmul")
_arithmetic(operator.truediv, "fdiv")
