"""How kernels are compiled."""

import pkgutil
from collections.abc import Callable
from contextlib import suppress
from functools import partial, wraps
from typing import Any, TypeVar, cast

from numba import cfunc, config, njit, typeof

from pymc_cvar.kernels.runtime.cache import forgive, is_cold, named_by_digest
from pymc_cvar.kernels.runtime.worker import can_start, worker

try:
    from pymc_cvar.kernels.runtime import pipelines
except ImportError:  # Numba's public interface gives the same kernels, but compiles more slowly
    pipelines = None  # type: ignore[assignment]

Function = TypeVar("Function", bound=Callable[..., Any])

# Sums may be reordered, but infinities and NaNs keep their meaning: they reject a proposal.
_OPTIONS: dict[str, Any] = {
    "error_model": "numpy",
    "fastmath": {"contract", "reassoc", "arcp", "nsz"},
}
# What Numba raises if neither the install nor the user's cache folder can be written.
_UNWRITABLE = (RuntimeError, OSError)


def entry(function: Function) -> Function:
    """A kernel that Python calls. It releases the GIL and is cached on disk."""
    return _cached(function, pipelines.ENTRY if pipelines else {})


def simd_entry(function: Function) -> Function:
    """An entry that works in lanes. Its loops are short, and not worth the time to vectorise."""
    return _cached(function, pipelines.SIMD if pipelines else {})


def inner(function: Function) -> Function:
    """A kernel for other kernels only. It cannot allocate, so it counts no references."""
    return cast(Function, njit(**(pipelines.INNER if pipelines else {}), **_OPTIONS)(function))


def c_function(function: Callable[..., Any], signature: Any) -> Any:
    """A kernel with an ``address``. It is cached only if the digest covers its source."""
    if config.DISABLE_JIT:  # type: ignore[attr-defined]
        _refuse()
    if not pipelines:
        return cfunc(signature, **_OPTIONS)(function)
    kernel = _uncompiled(function, signature)
    kernel.compile()
    return kernel


def would_compile_ahead(kernel: Any) -> bool:
    """Whether the worker would take a kernel: it is not yet compiled, here or on disk."""
    return not getattr(kernel, "overloads", None) and is_cold(kernel) and can_start()


def compile_ahead(kernel: Any, *arguments: Any) -> None:
    """Let the worker compile an entry that will soon be called with the like of these."""
    if would_compile_ahead(kernel):
        _submit(kernel, tuple(map(typeof, arguments)))


def compile_c_function_ahead(function: Callable[..., Any], signature: Any) -> None:
    if pipelines and would_compile_ahead(kernel := _uncompiled(function, signature)):
        _submit(kernel, signature)


def _submit(kernel: Any, signature: Any) -> None:
    worker.submit(kernel._cache.name, partial(_compile, kernel._cache.name, signature))


def _compile(name: str, signature: Any) -> None:
    if hasattr(kernel := pkgutil.resolve_name(name), "compile"):
        kernel.compile(signature)
    else:
        c_function(kernel, signature)


def _uncompiled(function: Callable[..., Any], signature: Any) -> Any:
    kernel = pipelines.uncompiled_callback(function, signature, **_OPTIONS)
    if function.__module__.startswith("pymc_cvar.kernels."):
        with suppress(*_UNWRITABLE), named_by_digest(function):
            kernel.enable_caching()
            forgive(kernel, function)
    return kernel


def _cached(function: Function, options: dict[str, Any]) -> Function:
    if config.DISABLE_JIT:  # type: ignore[attr-defined]
        return cast(Function, wraps(function)(lambda *arguments: _refuse()))
    with suppress(*_UNWRITABLE), named_by_digest(function):
        kernel = njit(cache=True, nogil=True, **options, **_OPTIONS)(function)
        forgive(kernel, function)
        return cast(Function, kernel)
    return cast(Function, njit(nogil=True, **options, **_OPTIONS)(function))


def _refuse() -> None:
    raise RuntimeError(
        "pymc-cvar's samplers run only as compiled code, and NUMBA_DISABLE_JIT turns Numba's "
        "compiler off. Unset that environment variable, and start Python again."
    )
