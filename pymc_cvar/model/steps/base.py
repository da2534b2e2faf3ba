"""What the step methods share: finding their CVARs, seeding a chain, and saving its state."""

from typing import Any, ClassVar

import numpy as np
import pymc as pm
from pymc.step_methods.compound import BlockedStep, Competence, StepMethodState
from pymc.step_methods.state import dataclass_state
from pymc.util import get_random_generator

from pymc_cvar.errors.laws import Law
from pymc_cvar.model.graph.component import Component
from pymc_cvar.model.graph.variable import CVARVariable
from pymc_cvar.model.steps.nuts_arguments import refuse_nuts_arguments
from pymc_cvar.model.steps.point_view import PassedPoint, PointView
from pymc_cvar.model.user_terms import OF_THE_PRIOR, check_self_contained, find_user_terms

Memory = dict[str, np.ndarray]


@dataclass_state
class CVARStepState(StepMethodState):
    """``memories`` holds, for each CVAR, what its chain has learnt."""

    tune: bool
    memories: list[Memory]


class CVARStep(BlockedStep):
    """A step for one kind of variable in every CVAR of a model.

    Each step leaves the whole posterior invariant on its own, so they can run in any order.
    """

    _state_class = CVARStepState
    _handles: ClassVar[type[Law]] = Law
    _automatic: ClassVar[bool] = True
    _sweeps: ClassVar[bool] = False
    _restricted: ClassVar[bool] = False
    _saved: list[Memory]
    _live: list[Any] | None

    def __init__(
        self, vars: Any = None, *, model: Any = None, rng: Any = None, **kwargs: Any
    ) -> None:
        # pm.sample passes these to every step that it builds.
        if unknown := kwargs.keys() - {"initial_point", "compile_kwargs", "blocked"}:
            raise ValueError(f"{type(self).__name__} has no option {sorted(unknown)[0]!r}.")
        model = pm.modelcontext(model)
        check_self_contained(model)
        variables = self._select(vars, model)
        self.vars = [model.rvs_to_values[variable] for variable in variables]
        components = {var.owner.op.component.prefix: var.owner.op.component for var in variables}
        ops, options = [var.owner.op for var in variables], kwargs.get("compile_kwargs")
        conjugate = {op.component.prefix for op in ops if op.role not in OF_THE_PRIOR}
        self._views = [PointView(model, c, options, p in conjugate) for p, c in components.items()]
        self._prepare(model)
        # One draw here compiles or loads the kernels once, and not again in every forked chain.
        self.set_rng(np.random.default_rng(0))
        self.step(kwargs.get("initial_point") or model.initial_point(0))
        self.set_rng(get_random_generator(rng))

    def _prepare(self, model: Any) -> None:
        """Compile what the step needs of the model, and declare its statistics."""

    @classmethod
    def competence(cls, var: Any, has_grad: bool = False) -> Any:
        """IDEAL for a conjugate CVAR; the constructor checks again, as it is given the model."""
        if not (cls._automatic and cls._is_ours(var)):
            return Competence.INCOMPATIBLE
        op, model = var.owner.op, pm.Model.get_context(error_if_none=False)
        if bool(op.component.hypothesis) != cls._restricted:
            return Competence.INCOMPATIBLE
        sweeps = op.component.needs_sweep
        if model is not None and var in model.free_RVs:
            terms = find_user_terms(model, op.component)
            terms.refuse_replaced()
            if terms.need_nuts(op):
                return Competence.INCOMPATIBLE
            sweeps &= not (op.role == "beta_free" and terms.on_beta)
        if sweeps != cls._sweeps or op.component.collapsed:
            return Competence.INCOMPATIBLE
        refuse_nuts_arguments()
        return Competence.IDEAL

    def set_rng(self, rng: Any) -> None:
        """Start a chain (PyMC 5)."""
        self.rng, self.tune = get_random_generator(rng, copy=False), True
        self.memories = [{} for _ in self._views]

    def setup_chain(self, rng: Any, tune: int, draws: int) -> None:
        """Start a chain (PyMC 6)."""
        self.set_rng(rng)

    @property
    def memories(self) -> list[Memory]:
        return self._saved if self._live is None else [part.memory() for part in self._live]

    @memories.setter
    def memories(self, memories: list[Memory]) -> None:
        self._saved, self._live = memories, None

    def _start(self, view: PointView, point: dict[str, np.ndarray], memory: Memory) -> Any:
        """What moves one CVAR, with ``move(point, tuning)`` and ``memory()``."""
        raise NotImplementedError

    def step(self, point: Any) -> tuple[Any, list[dict[str, Any]]]:
        # Started at the first move, so that they share the generator of the chain and the process.
        if self._live is None:
            self._live = [
                self._resume(*pair, point) for pair in zip(self._views, self._saved, strict=True)
            ]
        passed, stats = PassedPoint(point), {}
        passed.fresh = getattr(point, "fresh", passed.fresh)
        for part in self._live:
            stats.update(part.move(passed, self.tune))
        return passed, [stats]

    def _resume(self, view: PointView, memory: Memory, point: Any) -> Any:
        state = self.rng.bit_generator.state
        part = self._start(view, point, memory)
        if memory:
            self.rng.bit_generator.state = state
        return part

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_saved": self.memories, "_live": None}

    def _roles(self, view: PointView) -> set[str]:
        """Those of a CVAR's variables that were given to this step."""
        assigned = {value.name for value in self.vars}
        return {role for role, key in view.keys.items() if key in assigned}

    def _declare_stats(self, dtypes: dict[str, Any]) -> None:
        self.stats_dtypes = [dtypes]
        self.stats_dtypes_shapes = {name: (dtype, ()) for name, dtype in dtypes.items()}

    def _make_progressbar_update_functions(self) -> Any:
        return (lambda stats: {},)

    @classmethod
    def _is_ours(cls, variable: Any) -> bool:
        op = variable.owner and variable.owner.op
        return isinstance(op, CVARVariable) and isinstance(op.law, cls._handles)

    @classmethod
    def _can_sample(cls, component: Component) -> bool:
        if bool(component.hypothesis) != cls._restricted:
            return False
        return component.needs_sweep if cls._sweeps else not component.design.has_latent_variables

    @classmethod
    def _select(cls, given: Any, model: Any) -> list[Any]:
        if given is None:
            variables = [variable for variable in model.free_RVs if cls._is_ours(variable)]
            suited = [v for v in variables if cls._can_sample(v.owner.op.component)]
            variables = suited or variables
        else:
            listed = given if isinstance(given, list | tuple) else [given]
            variables = [model.values_to_rvs.get(variable, variable) for variable in listed]
        if not variables or not all(v in model.free_RVs and cls._is_ours(v) for v in variables):
            raise ValueError(
                f"{cls.__name__} samples only the {getattr(cls._handles, 'role', 'variables')} of "
                "a CVAR in this model, where that is not empty, integrated out or your own tensor. "
                "Leave other variables to pm.sample(), which gives them to NUTS."
            )
        for component in (variable.owner.op.component for variable in variables):
            if not cls._can_sample(component):
                label = [*component.design.latent_parts, component.errors][0].label
                label = "a restriction" if component.hypothesis else label
                raise ValueError(
                    f"{cls.__name__} cannot sample a CVAR with {label}. "
                    "Leave step= out, and pm.sample() picks the step that can."
                )
        return variables
