"""Explicit vectors of float32 for numba, whose own vectoriser keeps no sum in a register across an outer loop.

They are LLVM's portable vectors, so any processor runs them. An index counts float32s from the start of a contiguous
array of any shape, and is not checked: callers pad their arrays by `PAD`.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import binding, ir  # type: ignore[import-untyped]
from numba import config, types
from numba.extending import intrinsic, models, overload, register_model

from geoacoustics.dsp.simd.layout import NARROW


def _has_avx512() -> bool:
    try:
        return not config.CPU_NAME and bool(binding.get_host_cpu_features().get("avx512f"))
    except RuntimeError:  # LLVM cannot tell on every system
        return False


WIDE = 64 if _has_avx512() else 32  # four registers, to hide an addition's latency
_FLOAT, _INDEX = ir.FloatType(), ir.IntType(32)


class Lanes(types.Type):
    def __init__(self, count: int, mask: bool = False) -> None:
        self.count, self.llvm = count, ir.VectorType(ir.IntType(1) if mask else _FLOAT, count)
        super().__init__(f"{'Mask' if mask else 'Lanes'}{count}")

    def __reduce__(self) -> tuple[Any, ...]:
        return Lanes, (self.count, self.name.startswith("Mask"))


@register_model(Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Lanes) -> None:
        super().__init__(manager, kind, kind.llvm)


def _shuffled(builder: Any, first: Any, second: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(first, second, ir.Constant(ir.VectorType(_INDEX, len(order)), order))


def _as_lanes(context: Any, builder: Any, value: Any, kind: Any, count: int) -> Any:
    if isinstance(kind, Lanes):
        return value
    empty = ir.Constant(Lanes(count).llvm, ir.Undefined)
    one = builder.insert_element(empty, context.cast(builder, value, kind, types.float32), _INDEX(0))
    return _shuffled(builder, one, empty, [0] * count)


def _address(context: Any, builder: Any, signature: Any, arguments: Any, count: int) -> Any:
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    index = context.cast(builder, arguments[1], signature.args[1], types.intp)
    return builder.bitcast(
        builder.gep(builder.bitcast(data, _FLOAT.as_pointer()), [index]), Lanes(count).llvm.as_pointer()
    )


def _holds_floats(array: Any) -> bool:
    return isinstance(array, types.Array) and array.layout == "C" and array.dtype in (types.float32, types.complex64)


def _makers(count: int) -> tuple[Any, Any]:
    @intrinsic
    def load(_: Any, array: Any, index: Any) -> Any:
        def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return builder.load(_address(context, builder, signature, arguments, count), align=4)

        return (Lanes(count)(array, index), build) if _holds_floats(array) else None

    @intrinsic
    def zeros(_: Any) -> Any:
        return Lanes(count)(), lambda *_: ir.Constant(Lanes(count).llvm, None)

    return load, zeros


load, zeros = _makers(WIDE)
load_narrow, zeros_narrow = _makers(NARROW)


@intrinsic
def store(_: Any, array: Any, index: Any, value: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _address(context, builder, signature, arguments, value.count), align=4)

    return (types.none(array, index, value), build) if _holds_floats(array) else None


@intrinsic
def where(_: Any, mask: Any, chosen: Any, other: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        both = (_as_lanes(context, builder, arguments[i], signature.args[i], mask.count) for i in (1, 2))
        return builder.select(arguments[0], *both)

    return Lanes(mask.count)(mask, chosen, other), build


@intrinsic
def sqrt(_: Any, value: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        name = f"llvm.sqrt.v{value.count}f32"
        root = builder.module.globals.get(name) or ir.Function(
            builder.module, ir.FunctionType(value.llvm, [value.llvm]), name
        )
        return builder.call(root, arguments)

    return value(value), build


@intrinsic
def unzip(_: Any, first: Any, second: Any) -> Any:
    """The real and the imaginary parts of two vectors of complex numbers."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        parts = [_shuffled(builder, *arguments, list(range(part, 2 * first.count, 2))) for part in (0, 1)]  # type: ignore[call-arg]
        return context.make_tuple(builder, signature.return_type, parts)

    return types.UniTuple(first, 2)(first, second), build


@intrinsic
def times_i(_: Any, value: Any) -> Any:
    """A vector of complex numbers, each turned by a right angle."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        order = [lane - 1 if lane % 2 else value.count + lane + 1 for lane in range(value.count)]
        return _shuffled(builder, arguments[0], builder.fneg(arguments[0]), order)

    return value(value), build


@intrinsic
def complex_sum(_: Any, value: Any) -> Any:
    """The sum of a vector of complex numbers."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        total, count = arguments[0], value.count
        while (count := count // 2) > 1:
            total = builder.fadd(*(_shuffled(builder, total, total, [*range(at, at + count)]) for at in (0, count)))
        number = context.make_complex(builder, types.complex64)
        number.real, number.imag = (builder.extract_element(total, _INDEX(part)) for part in (0, 1))
        return number._getvalue()

    return types.complex64(value), build


def _define(operations: tuple[Any, ...], emit: Callable[[Any, Any, Any], Any], mask: bool = False) -> None:
    """An operator between two vectors, or a vector and a number."""

    @intrinsic
    def apply(_: Any, left: Any, right: Any) -> Any:
        count = (left if isinstance(left, Lanes) else right).count

        def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return emit(builder, *(_as_lanes(context, builder, arguments[i], signature.args[i], count) for i in (0, 1)))

        return Lanes(count, mask)(left, right), build

    def choose(left, right):  # type: ignore[no-untyped-def]  # numba compares this signature with the lambda's
        return (lambda left, right: apply(left, right)) if Lanes in (type(left), type(right)) else None

    for operation in operations:
        overload(operation)(choose)


_define((operator.add, operator.iadd), lambda builder, a, b: builder.fadd(a, b, flags=["contract"]))
_define((operator.sub, operator.isub), lambda builder, a, b: builder.fsub(a, b, flags=["contract"]))
_define((operator.mul, operator.imul), lambda builder, a, b: builder.fmul(a, b, flags=["contract"]))
_define((operator.truediv,), lambda builder, a, b: builder.fdiv(a, b))
_define((operator.gt,), lambda builder, a, b: builder.fcmp_ordered(">", a, b), mask=True)
_define((operator.eq,), lambda builder, a, b: builder.fcmp_ordered("==", a, b), mask=True)
