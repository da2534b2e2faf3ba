"""One CVAR's entries in a sampler's point."""

from typing import Any

import numpy as np

from pymc_cvar.conjugate.collapsed import CollapsedPosterior
from pymc_cvar.model.graph.component import Component
from pymc_cvar.model.user_terms import find_user_terms
from pymc_cvar.results.layout import INITIAL_GAP, SETTING_INDEX

Point = dict[str, np.ndarray]


class PassedPoint(Point):
    """A point as one of our steps hands it on. Any other step's copy is a plain one again.

    ``fresh`` has the keys that were just drawn exactly, so that their own step need not.
    """

    fresh: frozenset[str] = frozenset()


class PointView:
    """``keys`` and ``transforms`` are by role. It refuses a model that our steps can't sample.

    A step that judges its moves by the model's log density does not need it to be ``conjugate``.
    """

    def __init__(
        self,
        model: Any,
        component: Component,
        compile_kwargs: dict[str, Any] | None,
        conjugate: bool,
    ) -> None:
        self.component, self.terms = component, find_user_terms(model, component)
        self.terms.refuse_replaced()
        if conjugate and self.terms.obstacles:
            raise ValueError(
                f"The CVAR is no longer conjugate: {'; '.join(self.terms.obstacles)}. Its own "
                "steps would sample the wrong posterior. Use pm.sample(step=pm.NUTS()), or call "
                "a bare pm.sample() inside the model's `with` block."
            )
        free = self.terms.free
        self.keys = {role: model.rvs_to_values[var].name for role, var in free.items()}
        self.transforms = {role: model.rvs_to_transforms[var] for role, var in free.items()}
        for role, var in free.items():
            if type(self.transforms[role]) is not type(var.owner.op.law.transform()):
                raise ValueError("A CVAR's steps need its default transforms. Use step=pm.NUTS().")
        self._compile_kwargs = {"on_unused_input": "ignore", **(compile_kwargs or {})}
        self._users_beta: Any = None
        self._targets = {component.setting: component.target}
        self._beta = np.eye(component.target.q, component.target.rank)

    def compile(self, model: Any, graph: Any) -> Any:
        """A function of a point."""
        return model.compile_fn(graph, inputs=model.value_vars, **self._compile_kwargs)

    def compile_beta(self, model: Any) -> None:
        if not self.terms.beta_is_ours or (self.component.hypothesis and self._beta.size):
            beta = model.named_vars[self.component.prefix + "beta"]
            self._users_beta = self.compile(model, *model.replace_rvs_by_values([beta]))

    def beta(self, point: Point) -> np.ndarray:
        """β with any γ below it, in an array that the next call overwrites."""
        q = self.component.design.q
        if self._users_beta is not None:
            self._beta[:q] = self._users_beta(point)
        elif "beta_free" in self.keys:
            self._beta[self.component.target.rank : q] = point[self.keys["beta_free"]]
        if INITIAL_GAP in self.keys:
            self._beta[q] = point[self.keys[INITIAL_GAP]]
        return self._beta

    def setting(self, point: Point) -> int:
        key = self.keys.get(SETTING_INDEX)
        return self.component.setting if key is None else int(point[key])

    def target(self, point: Point) -> CollapsedPosterior:
        """That of the point's setting."""
        if (setting := self.setting(point)) not in self._targets:
            self._targets[setting] = self.component.candidate.target_at(setting)
        return self._targets[setting]

    def frame(self, point: Point) -> np.ndarray:
        return self.beta(point).T.dot(self.target(point).statistics.to_frame.T)

    def split_beta(self, below: np.ndarray) -> Point:
        """β̃ and γ by key, from the rows of β below its identity, with any leading axes."""
        parts = {}
        if "beta_free" in self.keys:
            rows = self.component.shapes["beta_free"][0]
            parts[self.keys["beta_free"]] = below[..., :rows, :].copy()
        if INITIAL_GAP in self.keys:
            parts[self.keys[INITIAL_GAP]] = below[..., -1, :].copy()
        return parts

    def write_conjugate(
        self, point: Point, Sigma: np.ndarray, B: np.ndarray, beta: np.ndarray
    ) -> None:
        """Set Σ and B, given the point's own β and setting."""
        point[self.keys["Sigma"]] = self.transforms["Sigma"].coordinates(Sigma)
        if "B" in self.keys:
            point[self.keys["B"]] = self.transforms["B"].coordinates(B, beta, self.setting(point))
