"""A number type for kernels that holds WIDTH floats, and works on all with each instruction.

The matrices here are too small for vector instructions along their own axes, but independent
draws can share them. Code written for floats runs unchanged on lanes. A float counts as the same
value in every lane, and a comparison (<, <= or >) is true if it is true in every lane.
"""

import math
import operator
from collections.abc import Callable
from functools import partial
from itertools import product
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import (
    intrinsic,
    lower_builtin,
    lower_cast,
    models,
    register_model,
    type_callable,
)

WIDTH = 16
VECTOR, BITS = ir.VectorType(ir.DoubleType(), WIDTH), ir.VectorType(ir.IntType(64), WIDTH)
_CACHE_LINE = 64


def simd_zeros(*shape: int) -> np.ndarray:
    """Zeros with a further axis for the lanes, placed so that no load straddles a cache line."""
    size = math.prod(shape) * WIDTH
    room = np.zeros(size + _CACHE_LINE // 8)
    skip = -room.__array_interface__["data"][0] % _CACHE_LINE // 8
    return room[skip : skip + size].reshape(*shape, WIDTH)


class _SimdType(types.Type):
    def can_convert_from(self, context: Any, other: Any) -> Any:
        # As safe as the conversion of a short integer.
        return context.can_convert(types.int32, other) if other == types.float64 else None

    def unify(self, context: Any, other: Any) -> Any:
        return self if other == types.float64 else None


SIMD = _SimdType("lanes")


@register_model(_SimdType)
class _SimdModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, VECTOR)


def in_all_lanes(builder: Any, number: Any) -> Any:
    index, empty = ir.IntType(32), ir.VectorType(number.type, WIDTH)(ir.Undefined)
    first = builder.insert_element(empty, number, index(0))
    return builder.shuffle_vector(first, first, ir.VectorType(index, WIDTH)(None))


@lower_cast(types.Number, _SimdType)
def _broadcast(context: Any, builder: Any, source: Any, target: Any, value: Any) -> Any:
    return in_all_lanes(builder, context.cast(builder, value, source, types.float64))


@intrinsic
def as_simd(typing_context: Any, array: Any) -> Any:
    """View an array from `simd_zeros` without its last axis. The view keeps nothing alive."""
    if array.dtype != types.float64 or array.layout != "C":
        return None
    kind = types.Array(SIMD, array.ndim - 1, "C", aligned=False)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        floats = context.make_array(array)(context, builder, arguments[0])
        view = context.make_array(kind)(context, builder)
        view.data = builder.bitcast(floats.data, view.data.type)
        view.itemsize = view.itemsize.type(8 * WIDTH)
        view.nitems = builder.udiv(floats.nitems, floats.nitems.type(WIDTH))
        shape, strides = view.shape, view.strides
        for axis in range(kind.ndim):
            shape = builder.insert_value(shape, builder.extract_value(floats.shape, axis), axis)
            stride = builder.extract_value(floats.strides, axis)
            strides = builder.insert_value(strides, stride, axis)
        view.shape, view.strides = shape, strides
        return view._getvalue()

    return kind(array), generate


@intrinsic
def where_positive(typing_context: Any, test: Any, then: Any, otherwise: Any) -> Any:
    """A choice that each lane makes for itself."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        positive = builder.fcmp_ordered(">", arguments[0], arguments[0].type(None))
        return builder.select(positive, *arguments[1:])

    return test(test, test, test), generate


def _across_lanes(combine: Callable[..., Any]) -> Any:
    """A function from lanes to one float, which combines their halves until one is left."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        left, index = arguments[0], ir.IntType(32)
        while half := left.type.count // 2:
            masks = (ir.VectorType(index, half)([*range(k, k + half)]) for k in (0, half))
            left = combine(builder, *(builder.shuffle_vector(left, left, mask) for mask in masks))
        return builder.extract_element(left, index(0))

    return intrinsic(lambda typing_context, lanes: (types.float64(SIMD), generate))


def _first_if(relation: str) -> Callable[..., Any]:
    return lambda builder, x, y: builder.select(builder.fcmp_ordered(relation, x, y), x, y)


sum_lanes = _across_lanes(ir.IRBuilder.fadd)
max_lanes, min_lanes = _across_lanes(_first_if(">")), _across_lanes(_first_if("<"))


def _define(function: Any, arity: int, result: Any, emit: Callable[..., Any]) -> None:
    """Let ``function`` take lanes, alone or beside a number."""

    def typer(*kinds: Any) -> Any:
        known = all(isinstance(kind, _SimdType | types.Number) for kind in kinds)
        return result if known and SIMD in kinds else None

    # Numba reads the number of arguments from the typer's signature.
    typers = {1: lambda x: typer(x), 2: lambda x, y: typer(x, y)}
    type_callable(function)(lambda context: typers[arity])

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pairs = zip(arguments, signature.args, strict=True)
        return emit(builder, *(context.cast(builder, value, kind, SIMD) for value, kind in pairs))

    for kinds in product((_SimdType, types.Number), repeat=arity):
        if _SimdType in kinds:
            lower_builtin(function, *kinds)(lower)


def _llvm_function(name: str) -> Callable[..., Any]:
    def emit(builder: Any, *values: Any) -> Any:
        kind, full_name = ir.FunctionType(VECTOR, [VECTOR] * len(values)), f"{name}.v{WIDTH}f64"
        declared = builder.module.globals.get(full_name)
        return builder.call(declared or ir.Function(builder.module, kind, full_name), values)

    return emit


def _log(builder: Any, value: Any) -> Any:
    """LLVM's own would call the C library once for each lane."""
    function = builder.module.globals.get("log_of_lanes")
    if function is None:
        function = ir.Function(builder.module, ir.FunctionType(VECTOR, [VECTOR]), "log_of_lanes")
        function.linkage = "linkonce_odr"
        _write_log(ir.IRBuilder(function.append_basic_block()), *function.args)
    return builder.call(function, [value])


def _write_log(builder: Any, x: Any) -> None:
    """x is 2^k m, with m from √½ to √2, and log m is twice the series of atanh (m − 1)/(m + 1)."""
    fused = partial(_llvm_function("llvm.fmuladd"), builder)
    subnormal = builder.fcmp_ordered("<", x, VECTOR(2.0**-1022))
    bits = builder.bitcast(builder.select(subnormal, builder.fmul(x, VECTOR(2.0**64)), x), BITS)
    root_half = builder.bitcast(VECTOR(math.sqrt(0.5)), BITS)
    k = builder.ashr(builder.sub(bits, root_half), BITS(52))
    m = builder.bitcast(builder.sub(bits, builder.shl(k, BITS(52))), VECTOR)
    k = builder.sitofp(builder.trunc(k, ir.VectorType(ir.IntType(32), WIDTH)), VECTOR)
    k = builder.select(subnormal, builder.fsub(k, VECTOR(64.0)), k)
    ratio = builder.fdiv(builder.fsub(m, VECTOR(1.0)), builder.fadd(m, VECTOR(1.0)))
    square, series = builder.fmul(ratio, ratio), VECTOR(2 / 19)
    for power in range(17, 0, -2):
        series = fused(series, square, VECTOR(2 / power))
    log = fused(k, VECTOR(math.log(2)), builder.fmul(ratio, series))
    for relation, edge, result in ("<", 0.0, math.nan), ("==", 0.0, -math.inf):
        log = builder.select(builder.fcmp_ordered(relation, x, VECTOR(edge)), VECTOR(result), log)
    builder.ret(builder.select(builder.fcmp_ordered("<", x, VECTOR(math.inf)), log, x))


def _in_every_lane(relation: str) -> Callable[..., Any]:
    def emit(builder: Any, left: Any, right: Any) -> Any:
        bits = builder.bitcast(builder.fcmp_ordered(relation, left, right), ir.IntType(WIDTH))
        return builder.icmp_unsigned("==", bits, bits.type(-1))

    return emit


for _name, _emit in {
    "add": ir.IRBuilder.fadd,
    "sub": ir.IRBuilder.fsub,
    "mul": ir.IRBuilder.fmul,
    "truediv": ir.IRBuilder.fdiv,
}.items():
    _define(getattr(operator, _name), 2, SIMD, _emit)
    _define(getattr(operator, f"i{_name}"), 2, SIMD, _emit)
_define(operator.lt, 2, types.boolean, _in_every_lane("<"))
_define(operator.le, 2, types.boolean, _in_every_lane("<="))
_define(operator.gt, 2, types.boolean, _in_every_lane(">"))
_define(abs, 1, SIMD, _llvm_function("llvm.fabs"))
_define(math.sqrt, 1, SIMD, _llvm_function("llvm.sqrt"))
_define(math.log, 1, SIMD, _log)
_define(math.copysign, 2, SIMD, _llvm_function("llvm.copysign"))
_define(max, 2, SIMD, _llvm_function("llvm.maxnum"))
_define(min, 2, SIMD, _first_if("<"))
