"""Parts of a graph that are written out only when something is compiled from them.

``pm.sample`` builds the whole log density and its gradient just to choose its steps, and ours use
neither. A formula is one node, and so is its gradient. A rewrite that runs first in every mode
replaces it by its ordinary graph, or by a compiled kernel where it has one.
"""

import functools
import hashlib
import importlib
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.compile import optdb
from pytensor.compile.ops import view_op
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.graph.replace import graph_replace, vectorize_graph
from pytensor.graph.rewriting.basic import GraphRewriter

from pymc_cvar.errors.laws import Tensor
from pymc_cvar.kernels.runtime.cache import source_digest

KERNELS, FORMULAS = "cvar_kernels", "cvar_formulas"  # the names of the two rewrites


class Kernel(Op):
    """A Numba function of arrays that returns a new one, in a graph that is past its gradients."""

    __props__ = ("function", "shape")

    def __init__(self, function: Any, shape: tuple[int | None, ...]) -> None:
        self.function, self.shape = function, shape
        _register_with_numba()

    def __reduce__(self) -> tuple[Any, ...]:
        # By name: a pickled Numba function would lose its cache, and be compiled again.
        return load_kernel, (*_address(self.function), self.shape)

    def __str__(self) -> str:
        return str(self.function.__name__)

    def make_node(self, *inputs: Any) -> Any:
        tensors = [pt.as_tensor_variable(value) for value in inputs]
        return Apply(self, tensors, [pt.tensor(dtype="float64", shape=self.shape)])

    def perform(self, node: Any, inputs: Sequence[Any], outputs: Any) -> None:
        outputs[0][0] = self.function(*map(np.ascontiguousarray, inputs))


class Formula(Op):
    """``write(*inputs)``, a float tensor of a known shape.

    If there is a kernel, ``kernel(*inputs, *numbers)`` is the same on arrays.
    """

    def __init__(
        self,
        name: str,
        write: Callable[..., Tensor],
        shape: tuple[int | None, ...] = (),
        kernel: Any = None,
        numbers: Sequence[np.ndarray] = (),
    ) -> None:
        self.name, self.write, self.shape = name, write, shape
        self.kernel = None if kernel is None else _address(kernel)
        self.numbers = [np.ascontiguousarray(array) for array in numbers]

    def __str__(self) -> str:
        return self.name

    def make_node(self, *inputs: Any) -> Any:
        tensors = [pt.as_tensor_variable(value) for value in inputs]
        return Apply(self, tensors, [pt.tensor(dtype="float64", shape=self.shape)])

    def written_out(self, inputs: Sequence[Tensor]) -> Tensor:
        value = pt.as_tensor_variable(self.write(*inputs)).astype("float64")
        return pt.TensorType("float64", self.shape).filter_variable(value)

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        return [
            Formula(f"d{self.name}", functools.partial(self._slope, index), value.type.shape)(
                *cotangents, *inputs
            )
            for index, value in enumerate(inputs)
        ]

    L_op = pullback  # its name before PyTensor 3

    def _slope(self, index: int, cotangent: Tensor, *inputs: Tensor) -> Tensor:
        # On stand-ins, since one input may be an ancestor of another.
        stand_ins = [value.type() for value in inputs]
        slope = pytensor.grad(
            None,
            stand_ins[index],
            known_grads={self.written_out(stand_ins): (weight := cotangent.type())},
            disconnected_inputs="ignore",
            return_disconnected="zero",
        )
        actual = dict(zip([weight, *stand_ins], [cotangent, *inputs], strict=True))
        return graph_replace(slope, actual, strict=False)

    def do_constant_folding(self, fgraph: Any, node: Any) -> bool:
        return False

    def perform(self, node: Any, inputs: Sequence[Any], outputs: Any) -> None:
        """For a function that was compiled with no rewrites at all."""
        if not hasattr(node.tag, "function"):
            stand_ins = [value.type() for value in node.inputs]
            node.tag.function = pytensor.function(
                stand_ins, self.written_out(stand_ins), "FAST_COMPILE", on_unused_input="ignore"
            )
        outputs[0][0] = node.tag.function(*inputs)


class _WriteOut(GraphRewriter):
    """Replace the formulas that have a kernel by it, or all formulas by their graphs."""

    def __init__(self, kernels: bool) -> None:
        super().__init__()
        self.kernels = kernels

    def apply(self, fgraph: Any) -> None:
        while any(map(self._is_due, fgraph.apply_nodes)):  # a formula may write others
            for node in filter(self._is_due, fgraph.toposort()):
                if node not in fgraph.apply_nodes:
                    continue
                if self.kernels:
                    module, name = node.op.kernel
                    kernel = load_kernel(module, name, node.op.shape)
                    new = kernel(*node.inputs, *node.op.numbers)
                else:
                    new = node.op.written_out(node.inputs)
                fgraph.replace(node.outputs[0], new, reason=self.name)

    def _is_due(self, node: Any) -> bool:
        return isinstance(node.op, Formula) and not (self.kernels and node.op.kernel is None)


# Both come just after PyTensor has inlined the random variables' own graphs. The backends that
# cannot call a kernel, such as JAX, leave out whatever is tagged "fusion".
if KERNELS not in optdb:
    _ALWAYS = ("fast_run", "fast_compile")
    optdb.register(KERNELS, _WriteOut(kernels=True), *_ALWAYS, "fusion", position=-0.006)
    optdb.register(FORMULAS, _WriteOut(kernels=False), *_ALWAYS, position=-0.005)


def _vectorize_formula(op: Formula, node: Any, *batched: Tensor) -> Any:
    stand_ins = [value.type() for value in node.inputs]
    value = vectorize_graph(op.written_out(stand_ins), dict(zip(stand_ins, batched, strict=True)))
    return view_op.make_node(value)


# Without this, PyTensor vectorises a formula by a loop over `perform`.
with suppress(ImportError):
    from pytensor.graph.replace import _vectorize_node

    _vectorize_node.register(Formula, _vectorize_formula)


def _address(function: Any) -> tuple[str, str]:
    return function.__module__, function.__name__


def load_kernel(module: str, name: str, shape: tuple[int | None, ...]) -> Kernel:
    return Kernel(getattr(importlib.import_module(module), name), shape)


@functools.cache
def _register_with_numba() -> None:
    """Not at import, which loading PyTensor's Numba backend would slow down."""
    try:
        from pytensor.link.numba.dispatch.basic import register_funcify_and_cache_key
    except ImportError:  # the documented way, which compiles the caller anew in each process
        from pytensor.link.numba.dispatch import numba_funcify

        numba_funcify.register(Kernel, lambda op, **options: op.function)
        return

    @register_funcify_and_cache_key(Kernel)
    def _(op: Kernel, node: Any = None, **options: Any) -> tuple[Any, str]:
        return op.function, hashlib.sha256(f"{source_digest()}{op}".encode()).hexdigest()
