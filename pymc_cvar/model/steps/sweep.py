"""The step for a CVAR with latent variables or a mixture prior: one compiled sweep a draw."""

from typing import Any

import numpy as np

from pymc_cvar.guards.checks import warn
from pymc_cvar.inference.mcmc.chains import TOLERATED_SHARE, Sample
from pymc_cvar.inference.mcmc.gibbs import GibbsChain, GibbsModel
from pymc_cvar.model.graph.component import IMPUTED
from pymc_cvar.model.steps.base import CVARStep, Memory
from pymc_cvar.model.steps.point_view import Point, PointView
from pymc_cvar.model.steps.setting import SettingMover
from pymc_cvar.model.user_terms import OF_THE_PRIOR
from pymc_cvar.results.layout import SETTING_INDEX, STANDARD_STAT


class GibbsSweep(CVARStep):
    """Update all the variables of a CVAR that has latent variables, or a prior with settings.

    A ``beta_free`` that is the user's own, or has a term of theirs, is left to another step. The
    prior's own variables then move by the model's log density.
    """

    name = "weighted_gibbs"
    default_tune_steps = 200
    _sweeps = True

    def _prepare(self, model: Any) -> None:
        stats: dict[str, Any] = {}
        self._plans, self._by_density = {}, {}
        for view in self._views:
            component, roles = view.component, self._roles(view)
            if "beta_free" in roles and view.terms.on_beta:
                raise ValueError(
                    f"The CVAR's own step cannot honour {view.terms.on_beta[0].name!r}, a term on "
                    "beta, in this model. Call a bare pm.sample() inside the "
                    "model's `with` block, which gives beta_free to another step."
                )
            view.compile_beta(model)
            moves_beta = "beta_free" in roles or "beta_free" not in component.shapes
            if not (sweeps := roles - {*OF_THE_PRIOR}) or (roles - sweeps and not moves_beta):
                self._by_density[view] = view.compile(model, model.logp())
            stats[component.prefix + STANDARD_STAT] = bool
            if sweeps:
                self._plans[view] = GibbsModel(component.candidate), moves_beta
                stats |= {
                    component.prefix + name: np.float64 for name in rate_names(view, moves_beta)
                }
        self._declare_stats(stats)

    def _start(self, view: PointView, point: Point, memory: Memory) -> Any:
        sweeper = None
        if view in self._plans:
            sweeper = _Sweeper(view, *self._plans[view], self.rng, point, memory)
        if view not in self._by_density:
            return sweeper
        return SettingMover(view, self._by_density[view], self.rng, sweeper)


def rate_names(view: PointView, moves_beta: bool) -> list[str]:
    of_beta = ["accept_rate"] if moves_beta and view.component.target.d else []
    return of_beta + ["errors_accept_rate"] * view.component.errors.robust


class _Sweeper:
    """The chain of one CVAR. ``last`` is its part of the point, as the chain last left it."""

    def __init__(
        self,
        view: PointView,
        model: GibbsModel,
        moves_beta: bool,
        rng: np.random.Generator,
        point: Point,
        memory: Memory,
    ) -> None:
        self.view, self.moves_beta, self.chain = view, moves_beta, GibbsChain(model, rng)
        self.chain.moves *= moves_beta
        self.rates = rate_names(view, moves_beta)
        self.draws, self.alarms = 0, dict.fromkeys(self.chain.alarms, 0)
        self.last = memory.get("last_point", self._state(point))
        if memory:
            self.chain.recall(memory)
            return
        # The chain starts dispersed and near the data, except where the user has given a start.
        own = self.chain.run(1, tuning=True)
        latent, beta = self._latent(point), view.beta(point)
        for law in view.component.errors.laws(view.component.design.t):
            if np.allclose(latent[law.role], law.initial):
                latent[law.role] = own.errors[law.role][0]
        if IMPUTED in view.keys and np.allclose(point[view.keys[IMPUTED]], 0, atol=1e-3):
            del latent["unknowns"]
        is_default = moves_beta and np.array_equal(beta, view.component.centre)
        self.chain.set_state(own.beta[0] if is_default else beta, latent)

    def memory(self) -> Memory:
        return self.chain.memory() | {"last_point": self.last.copy()}

    def move(self, point: Point, tuning: bool) -> dict[str, Any]:
        view, keys, transforms = self.view, self.view.keys, self.view.transforms
        if not np.array_equal(self._state(point), self.last):
            self.chain.set_state(view.beta(point), self._latent(point))
        drawn = self.chain.run(1, tuning)
        if not tuning:
            self._watch(drawn)
        if self.moves_beta:
            point |= view.split_beta(drawn.beta[0, view.component.target.rank :])
            if SETTING_INDEX in keys:
                point[keys[SETTING_INDEX]] = np.array(drawn.stats["setting"][0])
        view.write_conjugate(point, drawn.Sigma[0], drawn.B[0], drawn.beta[0])
        gaps = {} if drawn.imputed is None else {IMPUTED: drawn.imputed}
        for role, values in (drawn.errors | gaps).items():
            held = (
                values[0] if transforms[role] is None else transforms[role].coordinates(values[0])
            )
            point[keys[role]] = np.array(held)
        self.last = self._state(point)
        stats: dict[str, Any] = {name: drawn.stats[name][0] for name in self.rates}
        stats[STANDARD_STAT] = view.terms.standard
        return {view.component.prefix + name: value for name, value in stats.items()}

    def _watch(self, drawn: Sample) -> None:
        """A step is not told when its chain ends, so it warns as soon as the share is clear."""
        self.draws += 1
        for name in list(self.alarms):
            self.alarms[name] += drawn.stats[name][0]
            if self.alarms[name] > TOLERATED_SHARE * max(self.draws, 500):
                del self.alarms[name]
                warn(self.chain.alarms[name])

    def _state(self, point: Point) -> np.ndarray:
        """All that a sweep starts from."""
        view, roles = self.view, (*self.view.component.errors.variables, IMPUTED)
        latent = (point[view.keys[role]] for role in roles if role in view.keys)
        return np.concatenate([view.beta(point), view.setting(point), *latent], axis=None)

    def _latent(self, point: Point) -> dict[str, np.ndarray]:
        latent = {"setting": np.array(self.view.setting(point))}
        for role in self.view.component.errors.variables:
            held, transform = point[self.view.keys[role]], self.view.transforms[role]
            latent[role] = np.asarray(held if transform is None else transform.natural(held))
        if IMPUTED in self.view.keys:
            scale = self.view.transforms[IMPUTED].scale
            latent["unknowns"] = scale * point[self.view.keys[IMPUTED]]
        return latent
