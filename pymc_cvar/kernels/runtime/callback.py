"""Kernels that another kernel calls by address.

The caller is then compiled once for any tuple of them, and each callee only when it is needed.
"""

import threading
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from llvmlite import ir
from numba import typeof, types
from numba.extending import intrinsic

from pymc_cvar.kernels.runtime.bundle import Bundle
from pymc_cvar.kernels.runtime.jit import c_function, compile_c_function_ahead

_BYTES = ir.IntType(8).as_pointer()
_COMPILING = threading.Lock()  # or two threads would each compile, and one copy would be dropped


def addresses(step: Callable[..., None], state: Bundle) -> tuple[int, int]:
    """What `call` needs in order to run ``step(state, rng, flag)``. Keep ``state`` alive."""
    with _COMPILING:
        return _compiled(step, typeof(state)).address, vars(state)["_address"]


def compile_step_ahead(step: Callable[..., None], state: Bundle) -> None:
    """Let the worker compile a step, whose `addresses` are then best asked for late."""
    _submitted(step, typeof(state))


@cache
def _submitted(step: Callable[..., None], kind: Any) -> None:
    compile_c_function_ahead(step, _signature(kind))


@cache
def _compiled(step: Callable[..., None], kind: Any) -> Any:
    return c_function(step, _signature(kind))


def _signature(kind: Any) -> Any:
    return types.void(kind, typeof(np.random.default_rng()), types.boolean)


@intrinsic
def call(typing_context: Any, step: Any, state: Any, rng: Any, flag: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        values = [builder.inttoptr(arguments[1], _BYTES), *arguments[2:]]
        kind = ir.FunctionType(_BYTES, [value.type for value in values])
        builder.call(builder.inttoptr(arguments[0], kind.as_pointer()), values)

    return types.void(step, state, rng, flag), generate


@intrinsic
def copy_bytes(typing_context: Any, source: Any, destination: Any, count: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        start, out = (builder.inttoptr(address, _BYTES) for address in arguments[:2])
        kinds = [_BYTES, _BYTES, arguments[2].type]
        memcpy = builder.module.declare_intrinsic("llvm.memcpy", kinds)
        builder.call(memcpy, [out, start, arguments[2], ir.IntType(1)(0)])

    return types.void(source, destination, count), generate
