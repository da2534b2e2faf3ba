"""Quicker compilation through Numba's private parts. Importing it fails if one of them is gone."""

import copy
import gc
from collections.abc import Callable
from typing import Any

import llvmlite
from numba.core.ccallback import CFunc
from numba.core.codegen import JITCodeLibrary, JITCPUCodegen
from numba.core.compiler import Compiler
from numba.core.cpu import CPUTargetOptions
from numba.core.typed_passes import IRLegalization, NativeLowering, NopythonRewrites
from numba.core.typing.templates import AttributeTemplate
from numba.core.untyped_passes import InlineClosureLikes
from numba.extending import infer_getattr, lower_getattr_generic

from pymc_cvar.kernels.runtime.lowering import LeanLowering, remembering
from pymc_cvar.kernels.runtime.notice import announce_compilation

_NEEDED = {
    CFunc: "compile enable_caching",
    Compiler: "compile_extra define_pipelines",
    CPUTargetOptions: "_nrt no_cfunc_wrapper no_cpython_wrapper",
    JITCodeLibrary: "_optimize_final_module _finalize_final_module codegen enable_object_caching "
    "get_defined_functions",
    JITCPUCodegen: "set_env",
}
if not all(hasattr(owner, name) for owner, names in _NEEDED.items() for name in names.split()):
    raise ImportError("This release of Numba compiles in another way.")

# Older releases put a function's attribute on its return value, and LLVM then aborts the process.
_CAN_MARK_FUNCTIONS = tuple(map(int, llvmlite.__version__.split(".")[:2])) >= (0, 50)


class _LinkOnlyLibrary(JITCodeLibrary):
    """Code that is optimised and turned into machine code only as part of an entry.

    Numba would do both for every function, and again in each caller all the way up.
    """

    def __init__(self, codegen: Any, name: str) -> None:
        super().__init__(copy.copy(codegen), name)
        self.codegen.set_env = lambda name, environment: None  # it would write to machine code

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _InnerCompiler(Compiler):
    def compile_extra(self, func: Callable[..., Any]) -> Any:
        self.state.library = _LinkOnlyLibrary(self.state.targetctx.codegen(), func.__qualname__)
        self.state.typingctx = remembering(self.state.typingctx)
        return super().compile_extra(func)

    def define_pipelines(self) -> list[Any]:
        [pipeline] = super().define_pipelines()
        # These serve comprehensions, array expressions and freeing, and nothing here allocates.
        idle = (InlineClosureLikes, NopythonRewrites, IRLegalization)
        pipeline.passes = [
            (LeanLowering if step is NativeLowering else step, text)
            for step, text in pipeline.passes
            if step not in idle
        ]
        pipeline.finalize()
        return [pipeline]


class _EntryCompiler(Compiler):
    def compile_extra(self, func: Callable[..., Any]) -> Any:
        announce_compilation()  # reached only when the cache does not have the kernel
        # Compiling makes millions of objects, and a full collection walks all of PyMC's too.
        collecting = gc.isenabled()
        gc.disable()
        try:
            return super().compile_extra(func)
        finally:
            if collecting:
                gc.enable()


class _SimdLibrary(JITCodeLibrary):
    def _optimize_final_module(self) -> None:
        for function in self.get_defined_functions():
            function.add_function_attribute("noimplicitfloat")  # LLVM's name for "don't vectorise"
        super()._optimize_final_module()


class _SimdCompiler(_EntryCompiler):
    def compile_extra(self, func: Callable[..., Any]) -> Any:
        self.state.library = _SimdLibrary(self.state.targetctx.codegen(), func.__qualname__)
        self.state.library.enable_object_caching()
        return super().compile_extra(func)


def define_members(owner: type, read: Callable[..., Any]) -> None:
    """Type and lower the ``members`` of a kind of Numba type, with no function for each."""

    @infer_getattr
    class MemberTypes(AttributeTemplate):
        key = owner

        def generic_resolve(self, kind: Any, name: str) -> Any:
            return kind.members[name][0] if name in kind.members else None

    lower_getattr_generic(owner)(read)


def uncompiled_callback(function: Callable[..., Any], signature: Any, **options: Any) -> Any:
    """What ``numba.cfunc`` makes, before it reads the cache or compiles."""
    return CFunc(function, (signature.args, signature.return_type), {}, options, _EntryCompiler)


ENTRY = {"pipeline_class": _EntryCompiler, "no_cfunc_wrapper": True}
SIMD = ENTRY | {"pipeline_class": _SimdCompiler if _CAN_MARK_FUNCTIONS else _EntryCompiler}
INNER = ENTRY | {"pipeline_class": _InnerCompiler, "no_cpython_wrapper": True, "_nrt": False}
