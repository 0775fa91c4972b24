"""Arithmetic on one number or on four at once, so that one loop serves a column or a block.

A vector holds single numbers. An array of shape (n, 4) holds one SIMD register in each row.
"""

from collections.abc import Callable
from typing import Any

import numba
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

_FOUR_DOUBLES = cgutils.ir.VectorType(cgutils.ir.DoubleType(), 4)


class Double4(numba.types.Type):  # type: ignore[misc]
    """Four doubles in a register."""


_TYPE = Double4("Double4")
register_model(Double4)(lambda manager, kind: models.PrimitiveModel(manager, kind, _FOUR_DOUBLES))


def _value_type(array: Any) -> Any:
    """Addresses are counted from the first entry, so any other layout fails to compile."""
    if array.layout != "C" or array.dtype != numba.float64:
        raise numba.TypingError(f"SIMD loops need doubles in C order, but got {array}.")
    return _TYPE if array.ndim == 2 else numba.float64


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    array, index = signature.args[:2]
    entries = context.make_array(array)(context, builder, arguments[0]).data
    entries = builder.bitcast(entries, _FOUR_DOUBLES.as_pointer()) if array.ndim == 2 else entries
    return builder.gep(entries, [context.cast(builder, arguments[1], index, numba.intp)])


def _load(context: Any, array: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, *call: Any) -> Any:
        return builder.load(_address(context, builder, *call), align=8)

    return _value_type(array)(array, index), generate


def _store(context: Any, array: Any, index: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=8)

    _value_type(array)
    return numba.void(array, index, value), generate


def _zero(context: Any, array: Any) -> Any:
    kind = _value_type(array)
    return kind(array), lambda context, *call: context.get_constant_null(kind)


def _plus(context: Any, total: Any, factor: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        a, c, b = arguments
        if factor != _TYPE:
            c = context.cast(builder, c, factor, numba.float64)
            if total == _TYPE:
                c = builder.insert_element(_FOUR_DOUBLES(None), c, cgutils.int32_t(0))
                c = builder.shuffle_vector(c, c, cgutils.ir.VectorType(cgutils.int32_t, 4)(None))
        return builder.fadd(a, builder.fmul(c, b, flags=["contract"]), flags=["contract"])

    return total(total, factor, value), generate


load: Callable[[Any, Any], Any] = intrinsic(_load)  # load(array, i)
store: Callable[[Any, Any, Any], None] = intrinsic(_store)  # store(array, i, value)
zero: Callable[[Any], Any] = intrinsic(_zero)  # zero(array), of its kind of value
plus: Callable[[Any, Any, Any], Any] = intrinsic(_plus)  # plus(a, c, b) = a + c b
