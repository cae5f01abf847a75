"""Eight floats as one value inside a numba kernel, with ``+``, ``-``, ``*`` and ``/``.

A peak covers a few dozen bins, too few for the compiler's own vectoriser to pay off. LLVM maps
these values to whatever vector registers the processor has.

numba does not see that a cached kernel depends on this file: after editing it, touch
``peak_kernels.py``.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

WIDTH = 8
_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_INDEX = ir.IntType(32)


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="SpectralLanes")


_LANES = _LanesType()


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


def _shuffle(builder: Any, value: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(value, value, ir.VectorType(_INDEX, len(order))(order))


def _widen(builder: Any, value: Any) -> Any:
    if value.type == _VECTOR:
        return value
    first = builder.insert_element(_VECTOR(ir.Undefined), value, _INDEX(0))
    return _shuffle(builder, first, [0] * WIDTH)


def _address(context: Any, builder: Any, kind: Any, array: Any, start: Any) -> Any:
    data = context.make_array(kind)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [start]), _VECTOR.as_pointer())


def _define(operation: Callable[..., Any], instruction: str) -> None:
    pairs = [(_LANES, _LANES), (_LANES, types.float64), (types.float64, _LANES)]

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        left, right = (_widen(builder, value) for value in args)
        return getattr(builder, instruction)(left, right, flags=["contract"])

    type_callable(operation)(lambda _: lambda a, b: _LANES if (a, b) in pairs else None)
    for pair in pairs:
        lower_builtin(operation, *pair)(lower)


_define(operator.add, "fadd")
_define(operator.iadd, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")


@intrinsic
def zeros(typing: Any) -> Any:
    """Return lanes of zeros."""
    return _LANES(), lambda *_: _VECTOR([0.0] * WIDTH)


@intrinsic
def load(typing: Any, array: Any, start: Any) -> Any:
    """Read `WIDTH` values from a flat position of a C-ordered float64 array, unchecked."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, array, *args), align=8)

    return _LANES(array, types.intp), lower


@intrinsic
def store(typing: Any, array: Any, start: Any, value: Any) -> Any:
    """Write `WIDTH` values at a flat position of a C-ordered float64 array, unchecked."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.store(args[2], _address(context, builder, array, *args[:2]), align=8)
        return context.get_dummy_value()

    return types.none(array, types.intp, _LANES), lower


@intrinsic
def clip(typing: Any, value: Any, low: Any, high: Any) -> Any:
    """Hold every lane between two numbers, or between the lanes of two values."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        lanes, floor, ceiling = (_widen(builder, item) for item in args)
        lanes = builder.select(builder.fcmp_ordered(">", lanes, floor), lanes, floor)
        return builder.select(builder.fcmp_ordered("<", lanes, ceiling), lanes, ceiling)

    return _LANES(_LANES, low, high), lower


@intrinsic
def where_positive(typing: Any, test: Any, chosen: Any, otherwise: Any) -> Any:
    """Take each lane from ``chosen`` where that of ``test`` is above 0, else from ``otherwise``."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        positive = builder.fcmp_ordered(">", args[0], _VECTOR([0.0] * WIDTH))
        return builder.select(positive, args[1], args[2])

    return _LANES(_LANES, _LANES, _LANES), lower


@intrinsic
def total(typing: Any, value: Any) -> Any:
    """Return the sum of the lanes."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        lanes, order = args[0], list(range(WIDTH))
        while half := len(order) // 2:
            parts = _shuffle(builder, lanes, order[:half]), _shuffle(builder, lanes, order[half:])
            lanes, order = builder.fadd(*parts), order[:half]
        return builder.extract_element(lanes, _INDEX(0))

    return types.float64(_LANES), lower
