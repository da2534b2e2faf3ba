"""Running, without compiling it, the function with which PyMC 6 fills its trace.

PyMC builds that function for each chain, and Numba compiles it anew for each data set. Where it
holds only our kernels and rearrangements of their results, that takes longer than all the draws.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from pytensor.compile.mode import Mode
from pytensor.compile.ops import ViewOp
from pytensor.graph.rewriting.db import RewriteDatabaseQuery
from pytensor.graph.traversal import ancestors
from pytensor.link.vm import VMLinker

from pymc_cvar.model.graph.component import Derived
from pymc_cvar.model.graph.formula import KERNELS, load_kernel


def mode_without_compiling(outputs: Any) -> Mode | None:
    """An interpreting mode if these outputs need no other, or else None."""
    listed = outputs if isinstance(outputs, list | tuple) else [outputs]
    variables = ancestors([getattr(output, "variable", output) for output in listed])
    ops = [variable.owner.op for variable in variables if variable.owner]
    if not all(isinstance(op, Derived | ViewOp) or getattr(op, "kernel", None) for op in ops):
        return None
    rewrites = RewriteDatabaseQuery(include=[KERNELS, "merge1"])
    return Mode(VMLinker(allow_gc=False, use_cloop=False, c_thunks=False), rewrites)


class PointReader:
    """The trace's function as a list of calls, for even PyTensor's interpreter outlasts a draw.

    Its outputs must have a `mode_without_compiling`. They may share memory with the inputs.
    """

    def __init__(self, inputs: Sequence[Any], outputs: Sequence[Any]) -> None:
        self._graph, self._names = (inputs, outputs), [variable.name for variable in inputs]
        self._values: list[Any] = [None] * len(inputs)
        self._places: dict[Any, int] = {variable: i for i, variable in enumerate(inputs)}
        self._calls: list[tuple[int, Any, list[int]]] = []
        self._outputs = [self._place(variable) for variable in outputs]

    def __call__(self, *inputs: Any, **named: Any) -> list[Any]:
        values = self._values.copy()
        values[: len(self._names)] = inputs or [named[name] for name in self._names]
        read = values.__getitem__
        for place, function, places in self._calls:
            values[place] = function(*map(read, places))
        return [*map(read, self._outputs)]

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), self._graph

    def _place(self, variable: Any) -> int:
        """Where its value is kept. PyMC's graph repeats nodes, and each is called once."""
        if (node := variable.owner) is None:
            return self._places[variable] if variable in self._places else self._add(variable.data)
        places = [self._place(parent) for parent in node.inputs]
        if isinstance(op := node.op, ViewOp):
            return places[0]
        if (key := (id(op), *places)) not in self._places:
            function = op.write
            if op.kernel:
                function = load_kernel(op.kernel[0], op.kernel[1], op.shape).function
                places += map(self._add, op.numbers)
            self._places[key] = self._add(None)
            self._calls.append((self._places[key], function, places))
        return self._places[key]

    def _add(self, value: np.ndarray | None) -> int:
        self._values.append(value)
        return len(self._values) - 1
