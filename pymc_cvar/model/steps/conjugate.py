"""The conjugate steps for Σ and B."""

from functools import cached_property
from typing import Any

import numpy as np

from pymc_cvar.inference.mcmc.collapsed import complete_sample
from pymc_cvar.kernels.blocks.gibbs import make_gibbs
from pymc_cvar.kernels.blocks.points import draw_points
from pymc_cvar.kernels.runtime.jit import compile_ahead
from pymc_cvar.kernels.runtime.stream import make_stream
from pymc_cvar.model.graph.distributions import CoefficientsLaw, SigmaLaw
from pymc_cvar.model.steps.base import CVARStep, Memory
from pymc_cvar.model.steps.point_view import PassedPoint, Point, PointView
from pymc_cvar.results.layout import STANDARD_STAT


class Conditionals:
    """Exact draws of one CVAR's Σ and B, into a point."""

    def __init__(self, view: PointView, rng: np.random.Generator) -> None:
        target = view.component.target
        self.view, self.rng, self.stream = view, rng, make_stream(rng)
        self.gibbs = make_gibbs(target.statistics, target.pivots)
        self.noise_shape = (target.statistics.m + target.rank, target.statistics.n)
        self.no_frames = np.zeros((0, target.rank, target.q))
        self.keys = frozenset(view.keys[role] for role in ("Sigma", "B") if role in view.keys)
        if self.keys and not view.component.averages:
            like = self.no_frames
            compile_ahead(draw_points, self.gibbs, like, True, self.stream, np.empty((0, 0)), like)

    def draws(self, frames: np.ndarray, sigma: np.ndarray | None = None) -> Point:
        """By key, Σ given each frame and B given both; or with no frames, B given one Σ."""
        keys, n, is_new = self.view.keys, self.noise_shape[1], sigma is None
        sigma = np.empty((len(frames), n * (n + 1) // 2)) if sigma is None else np.array([sigma])
        noise = np.empty((len(sigma), *self.noise_shape))
        draw_points(self.gibbs, frames, is_new, self.stream, sigma, noise)
        return {keys[role]: v for role, v in (("Sigma", sigma), ("B", noise)) if role in keys}

    def draw(self, point: Point, new_sigma: bool = True) -> None:
        """Draw B at the point's β, and first Σ unless it is to stay."""
        view = self.view
        if view.component.averages:  # the kernel's coordinates are those of one setting
            beta = view.beta(point)
            drawn = complete_sample(view.target(point), beta[None, None], self.rng)
            view.write_conjugate(point, drawn.Sigma[0, 0], drawn.B[0, 0], beta)
            return
        given = (
            (view.frame(point)[None],) if new_sigma else (self.no_frames, point[view.keys["Sigma"]])
        )
        for key, values in self.draws(*given).items():
            point[key] = values[0]

    def memory(self) -> Memory:
        return {}


class _SigmaMover(Conditionals):
    def move(self, point: PassedPoint, tuning: bool) -> dict[str, Any]:
        key = self.view.keys["Sigma"]
        if key not in point.fresh:
            self.draw(point)
            point.fresh |= self.keys
        point.fresh -= {key}
        return self.stats

    @cached_property
    def stats(self) -> dict[str, Any]:
        """A result cannot otherwise tell whether the user added a term, as evidence must."""
        return {self.view.component.prefix + STANDARD_STAT: self.view.terms.standard}


class _BMover(Conditionals):
    def move(self, point: PassedPoint, tuning: bool) -> dict[str, Any]:
        key = self.view.keys["B"]
        if key not in point.fresh:
            self.draw(point, new_sigma=False)
        point.fresh -= {key}
        return {}


class GibbsSigma(CVARStep):
    """Draw ``Sigma`` from its inverse-Wishart law given ``beta``.

    That law has ``B`` integrated out, so ``B`` is redrawn with it.

    Parameters
    ----------
    vars : list, optional
        ``Sigma`` variables; by default that of every CVAR in the model.
    model : pm.Model, optional
    rng : int or numpy.random.Generator, optional
        Used outside ``pm.sample``, which seeds each chain itself.

    References
    ----------
    Sugita (2002); Peters, Kannan, Lasscock and Mellen (2010).
    """

    name = "gibbs_sigma"
    default_tune_steps = 0
    _handles = SigmaLaw

    def _prepare(self, model: Any) -> None:
        for view in self._views:
            view.compile_beta(model)
        self._declare_stats({view.component.prefix + STANDARD_STAT: bool for view in self._views})

    def _start(self, view: PointView, point: Point, memory: Memory) -> Any:
        return _SigmaMover(view, self.rng)


class GibbsB(CVARStep):
    """Draw ``B`` from its matrix-normal law given ``beta`` and ``Sigma``.

    Parameters
    ----------
    vars : list, optional
        ``B`` variables; by default that of every CVAR in the model.
    model : pm.Model, optional
    rng : int or numpy.random.Generator, optional
        Used outside ``pm.sample``, which seeds each chain itself.

    References
    ----------
    Sugita (2002); Peters, Kannan, Lasscock and Mellen (2010).
    """

    name = "gibbs_b"
    default_tune_steps = 0
    _handles = CoefficientsLaw

    def _prepare(self, model: Any) -> None:
        for view in self._views:
            if view.component.averages:
                view.compile_beta(model)

    def _start(self, view: PointView, point: Point, memory: Memory) -> Any:
        return _BMover(view, self.rng)
