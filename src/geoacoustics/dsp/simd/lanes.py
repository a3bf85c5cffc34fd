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

from geoacoustics.dsp.simd.layout import EIGHT, NARROW


def _has_avx512() -> bool:
    try:
        return not config.CPU_NAME and bool(binding.get_host_cpu_features().get("avx512f"))
    except RuntimeError:  # LLVM cannot tell on every system
        return False


WIDE = 64 if _has_avx512() else 32  # four registers, to hide an addition's latency
SEARCHED = 64 if _has_avx512() else 16  # for a loop with three sums, which must all stay in registers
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
load_searched, zeros_searched = _makers(SEARCHED)
load_eight, _ = _makers(EIGHT)


def _element(context: Any, builder: Any, kind: Any, array: Any, index: Any, as_type: Any, unit: Any = _FLOAT) -> Any:
    data = builder.bitcast(context.make_array(kind)(context, builder, array).data, unit.as_pointer())
    return builder.bitcast(builder.gep(data, [index]), as_type.as_pointer())


@intrinsic
def load_shorts(_: Any, array: Any, index: Any) -> Any:
    """A narrow vector from an array of int16, which its index counts."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        short = ir.IntType(16)
        address = _element(context, builder, array, *arguments, ir.VectorType(short, NARROW), short)  # type: ignore[call-arg]
        return builder.sitofp(builder.load(address, align=2), Lanes(NARROW).llvm)

    return (Lanes(NARROW)(array, types.intp), build) if (array.dtype, array.layout) == (types.int16, "C") else None


@intrinsic
def prefetch(_: Any, array: Any, index: Any) -> Any:
    """Ask for a cache line that is soon to be read. The index counts pairs of bytes, and may lie anywhere."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        byte = ir.IntType(8)
        address = _element(context, builder, array, *arguments, byte, ir.IntType(16))  # type: ignore[call-arg]
        kind, name = ir.FunctionType(ir.VoidType(), [byte.as_pointer(), *[_INDEX] * 3]), "llvm.prefetch.p0"
        function = builder.module.globals.get(name) or ir.Function(builder.module, kind, name)
        builder.call(function, [address, _INDEX(0), _INDEX(3), _INDEX(1)])

    return types.none(array, types.intp), build


def _transposed(builder: Any, rows: list[Any]) -> list[Any]:
    """Of eight vectors of eight, in the three steps for which processors have instructions."""
    for apart, orders in (
        (1, ([0, 8, 1, 9, 4, 12, 5, 13], [2, 10, 3, 11, 6, 14, 7, 15])),
        (2, ([0, 1, 8, 9, 4, 5, 12, 13], [2, 3, 10, 11, 6, 7, 14, 15])),
        (4, ([0, 1, 2, 3, 8, 9, 10, 11], [4, 5, 6, 7, 12, 13, 14, 15])),
    ):
        rows = [_shuffled(builder, rows[k & ~apart], rows[k | apart], orders[bool(k & apart)]) for k in range(EIGHT)]
    return [rows[k] for k in (0, 2, 1, 3, 4, 6, 5, 7)]


def _rows(context: Any, builder: Any, array: Any, arguments: Any) -> list[Any]:
    data, first, step, count = arguments[:4]
    start, offsets = _element(context, builder, array, data, first, _FLOAT), [count.type(0)]
    for row in map(count.type, range(1, EIGHT)):
        offsets.append(builder.select(builder.icmp_signed(">", count, row), builder.mul(row, step), offsets[-1]))
    return [builder.bitcast(builder.gep(start, [each]), Lanes(EIGHT).llvm.as_pointer()) for each in offsets]


@intrinsic
def load_columns(_: Any, array: Any, first: Any, step: Any, rows: Any) -> Any:
    """The eight columns, from `first` on, of eight rows `step` apart. If there are fewer `rows`, the last repeats."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        loaded = [builder.load(each, align=4) for each in _rows(context, builder, array, arguments)]
        return context.make_tuple(builder, signature.return_type, _transposed(builder, loaded))

    return (types.UniTuple(Lanes(EIGHT), EIGHT)(array, *[types.intp] * 3), build) if _holds_floats(array) else None


@intrinsic
def store_columns(_: Any, array: Any, first: Any, step: Any, rows: Any, columns: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        vectors = _transposed(builder, [builder.extract_value(arguments[4], k) for k in range(EIGHT)])
        for vector, address in zip(vectors, _rows(context, builder, array, arguments), strict=True):
            builder.store(vector, address, align=4)

    return (types.none(array, *[types.intp] * 3, columns), build) if _holds_floats(array) else None


@intrinsic
def store_whole(_: Any, array: Any, index: Any, value: Any) -> Any:
    """Store the whole parts of values that are not negative, in an array of uint32, and give their fractions."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        whole = builder.fptosi(arguments[2], ir.VectorType(_INDEX, value.count))
        builder.store(whole, _element(context, builder, array, arguments[0], arguments[1], whole.type), align=4)
        return builder.fsub(arguments[2], builder.sitofp(whole, value.llvm))

    return (value(array, types.intp, value), build) if (array.dtype, array.layout) == (types.uint32, "C") else None


@intrinsic
def load_pairs(_: Any, array: Any, first: Any, places: Any, index: Any) -> Any:
    """The values at first + place, and those after them, for eight `places` from `index` on.

    Each pair is one load. A processor's own gather would need two, and is often slower.
    """

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        start, double = _element(context, builder, array, arguments[0], arguments[1], _FLOAT), ir.DoubleType()
        listed = _element(context, builder, places, arguments[2], arguments[3], _INDEX)
        halves = [ir.Constant(ir.VectorType(double, 4), None)] * 2
        for lane in range(EIGHT):
            place = builder.zext(builder.load(builder.gep(listed, [_INDEX(lane)])), ir.IntType(64))
            pair = builder.load(builder.bitcast(builder.gep(start, [place]), double.as_pointer()), align=4)
            half = lane // 2 % 2
            halves[half] = builder.insert_element(halves[half], pair, _INDEX(lane % 2 + lane // 4 * 2))
        one, other = (builder.bitcast(each, Lanes(EIGHT).llvm) for each in halves)
        parts = [_shuffled(builder, one, other, [k + n for k in (0, 2, 8, 10, 4, 6, 12, 14)]) for n in (0, 1)]
        return context.make_tuple(builder, signature.return_type, parts)

    fits = _holds_floats(array) and (places.dtype, places.layout) == (types.uint32, "C")
    return (types.UniTuple(Lanes(EIGHT), 2)(array, types.intp, places, types.intp), build) if fits else None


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
