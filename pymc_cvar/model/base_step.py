"""What the step methods share: finding their CVARs, refusing the unconjugate, seeding a chain."""

from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import pymc as pm
from pymc.step_methods.compound import BlockedStep, Competence
from pymc.util import get_random_generator

from pymc_cvar.kernels.gibbs import make_gibbs
from pymc_cvar.kernels.points import draw_point
from pymc_cvar.kernels.stream import Stream, make_stream
from pymc_cvar.model.distributions import CVARVariable
from pymc_cvar.model.terms import check_self_contained, find_user_terms

Point = dict[str, np.ndarray]


class Site:
    """One CVAR's entries in a sampler's point, and the conjugate draws of them."""

    def __init__(self, model: Any, variable: Any) -> None:
        self.block = variable.owner.op.block
        self.terms = find_user_terms(model, self.block.prefix)
        if self.terms.obstacles:
            raise ValueError(
                f"The CVAR is no longer conjugate: {'; '.join(self.terms.obstacles)}. Its own "
                "steps would sample the wrong posterior. Use pm.sample(step=pm.NUTS()), or call "
                "a bare pm.sample() inside the model's `with` block."
            )
        free = self.terms.free
        self.keys = {role: model.rvs_to_values[var].name for role, var in free.items()}
        expected = {"Sigma": "_cholesky__", "B": "_noise__", "beta_free": "beta_free"}
        if not all(key.endswith(expected[role]) for role, key in self.keys.items()):
            raise ValueError("A CVAR's steps need its default transforms. Use step=pm.NUTS().")
        self.gibbs = make_gibbs(self.block.reduction, self.block.space.pivots, batch=1)
        self.users_beta: Any = None
        self._beta_t = np.eye(self.block.space.rank, self.block.space.q)

    def compile_beta(self, model: Any) -> None:
        if not self.terms.beta_is_ours:
            [beta] = model.replace_rvs_by_values([self.terms.free["B"].owner.inputs[0]])
            self.users_beta = model.compile_fn(
                beta, inputs=model.value_vars, on_unused_input="ignore"
            )

    def frame(self, point: Point) -> np.ndarray:
        if self.users_beta is not None:
            self._beta_t[:] = self.users_beta(point).T
        elif "beta_free" in self.keys:
            self._beta_t[:, len(self._beta_t) :] = point[self.keys["beta_free"]].T
        return self._beta_t.dot(self.block.reduction.to_frame.T)

    def draw(self, point: Point, frame: np.ndarray | None, stream: Stream) -> None:
        """Draw Σ given the frame and B given both; or with no frame, B given the point's Σ."""
        if "Sigma" not in self.keys:
            return
        sigma, noise = point[self.keys["Sigma"]].copy(), np.empty(self.gibbs.noise.shape[:2])
        if frame is None:
            draw_point(self.gibbs, self.gibbs.frame, False, stream, sigma, noise)
        else:
            draw_point(self.gibbs, frame, True, stream, sigma, noise)
        point[self.keys["Sigma"]] = sigma
        if "B" in self.keys:
            point[self.keys["B"]] = noise


class CVARStep(BlockedStep):
    """A step for one kind of variable in every CVAR of a model.

    Each step leaves the whole posterior invariant on its own, so they can run in any order.
    """

    _handles: ClassVar[type[CVARVariable]]
    _automatic: ClassVar[bool] = True

    def __init__(self, vars: Any, model: Any, rng: Any, from_pymc: dict[str, Any]) -> None:
        # pm.sample passes these to every step that it builds.
        if unknown := from_pymc.keys() - {"initial_point", "compile_kwargs", "blocked"}:
            raise ValueError(f"{type(self).__name__} has no option {sorted(unknown)[0]!r}.")
        model = pm.modelcontext(model)
        check_self_contained(model)
        variables = self._select(vars, model)
        self.vars = [model.rvs_to_values[variable] for variable in variables]
        self._sites = [Site(model, variable) for variable in variables]
        self._begin_chain(get_random_generator(rng))

    @classmethod
    def competence(cls, var: Any, has_grad: bool = False) -> Any:
        """IDEAL for a conjugate CVAR; the constructor checks again, as it is given the model."""
        if not (cls._automatic and cls._is_ours(var)) or var.owner.op.block.collapsed:
            return Competence.INCOMPATIBLE
        model = pm.Model.get_context(error_if_none=False)
        visible = model is not None and var in model.free_RVs
        if visible and find_user_terms(model, var.owner.op.block.prefix).obstacles:
            return Competence.INCOMPATIBLE
        return Competence.IDEAL

    def set_rng(self, rng: Any) -> None:
        """Start a chain (PyMC 5)."""
        self._begin_chain(get_random_generator(rng, copy=False))

    def setup_chain(self, rng: Any, tune: int, draws: int) -> None:
        """Start a chain (PyMC 6)."""
        self.set_rng(rng)

    def _begin_chain(self, rng: np.random.Generator) -> None:
        self.rng, self.tune = rng, True
        self.__dict__.pop("_stream", None)

    @cached_property
    def _stream(self) -> Stream:
        return make_stream(self.rng)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in self.__dict__.items() if name != "_stream"}

    def _declare_stats(self, dtypes: dict[str, Any]) -> None:
        self.stats_dtypes = [dtypes]
        self.stats_dtypes_shapes = {name: (dtype, ()) for name, dtype in dtypes.items()}

    def _make_progressbar_update_functions(self) -> Any:
        return (lambda stats: {},)

    @classmethod
    def _is_ours(cls, variable: Any) -> bool:
        return variable.owner is not None and isinstance(variable.owner.op, cls._handles)

    @classmethod
    def _select(cls, given: Any, model: Any) -> list[Any]:
        if given is None:
            variables = [variable for variable in model.free_RVs if cls._is_ours(variable)]
        else:
            listed = given if isinstance(given, list | tuple) else [given]
            variables = [model.values_to_rvs.get(variable, variable) for variable in listed]
        if not variables or not all(v in model.free_RVs and cls._is_ours(v) for v in variables):
            raise ValueError(
                f"{cls.__name__} samples only the {cls._handles.role} of a CVAR in this model, "
                "where that is not empty, integrated out or your own tensor. Leave other variables "
                "to pm.sample(), which gives them to NUTS."
            )
        return variables
