"""The evidence itself under latent variables, by a bridge from a model whose evidence is known.

The *point model* has the posterior mean's coefficients, and its Σ times e^s, where s is flat. Its
residuals are fixed, so its evidence is an integral over the errors' law alone. Where there are
gaps, a second bridge comes from the point model with the gaps held at one draw. This is Chib's
(1995) identity, with each ordinate estimated from both sides (Bennett 1976).
"""

import math
from copy import copy
from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu
from scipy.special import gammaln

from pymc_cvar.conjugate.candidates import Candidate
from pymc_cvar.conjugate.smc import log_mean_exp
from pymc_cvar.conjugate.whitening import Whitened, first_row_prior
from pymc_cvar.design.factorisation import log_diagonals, qr_triangle
from pymc_cvar.design.outliers.smoothing import Smoothed
from pymc_cvar.inference.evidence.bridge_sampling import PARTICLES, log_ratio
from pymc_cvar.inference.evidence.estimation import Evidence
from pymc_cvar.inference.mcmc.chains import Sample, run_chains
from pymc_cvar.inference.mcmc.gibbs import GibbsChain, GibbsModel
from pymc_cvar.inference.mcmc.restricted import RestrictedChain, RestrictedModel, weighted_data
from pymc_cvar.kernels.blocks.given_draw import GivenDraw
from pymc_cvar.kernels.blocks.imputation import Imputation

_TUNE, _SWEEPS = 200, 1600
_LOG_TWO_PI = math.log(2 * math.pi)


def latent_evidence(candidate: Candidate, rng: np.random.Generator) -> Evidence:
    """log p(Y), with the rows' precisions and the gaps integrated out too."""
    model = RestrictedModel(candidate, *PARTICLES, rng)
    own, particles = RestrictedChain(model, rng, links={"own": model}), model.particles
    point = PointModel(model.free, run_chains([own], 2 * _TUNE, _TUNE))
    chain = _PointChain(point, rng)
    low, high, out = np.empty(_SWEEPS), np.empty(_SWEEPS), {"own": np.empty(1)}
    out["accept_rate"] = np.empty(1)
    for sweep in range(_SWEEPS):
        at_point = point.log_evidence(own.gibbs)
        own.fill(out, 1, False)  # it records the evidence before it moves
        high[sweep] = out["own"][0] - at_point
        chain.sweep()
        low[sweep] = particles.estimate(weighted_data(chain.gibbs), rng)
        low[sweep] -= point.log_evidence(chain.gibbs)
    parts = [log_ratio(low, high), (0.0, particles.error(own.mass))]

    if point.gaps is not None:
        held = chain.gibbs.outputs["unknowns"].copy()
        fixed = _PointChain(point, rng, held)
        for sweep in range(_SWEEPS):
            fixed.sweep()
            low[sweep] = -point.gaps.log_density(held, *fixed.draws[-1][1:3])
            high[sweep] = -point.gaps.log_density(held, *chain.draws[sweep][1:3])
        parts += [log_ratio(low, high), (point.gaps.log_start(held), 0.0)]
        chain = fixed
    logs, errors = np.transpose([*parts, chain.integrate()])
    return Evidence(float(logs.sum()), float(np.linalg.norm(errors)))


class PointModel:
    """The whitened columns times ``standard`` are its errors, of unit variance where s is 0."""

    def __init__(self, free: GibbsModel, sample: Sample) -> None:
        self.free, design, whitened = free, free.design, free.whitened
        B, Pi, Sigma = (x.mean(axis=(0, 1)) for x in (sample.B, sample.Pi, sample.Sigma))
        root, self.size = np.linalg.cholesky(Sigma), design.n * design.t
        to_errors = np.vstack([-B[: design.m], -Pi.T, np.eye(design.n)])
        self.standard = whitened.factor @ to_errors @ np.linalg.inv(root.T)
        self.log_volume = design.t * log_diagonals(root)
        self.gaps = _Gaps(whitened, free.smoothed, self.standard) if free.smoothed else None

    def squares(self, chain: GibbsChain) -> np.ndarray:
        """e'Σ⁻¹e by row, at the chain's values of the gaps."""
        return ((self.standard.T @ chain.regression.columns) ** 2).sum(axis=0)

    def log_evidence(self, chain: GibbsChain) -> float:
        """Given the chain's latent variables, and like any model's without their Jacobian."""
        half, total = self.size / 2, self.squares(chain) @ chain.regression.precisions
        return float(gammaln(half) - half * np.log(np.pi * total) - self.log_volume)


class _PointChain:
    """The free model's blocks at the point, with any gaps drawn too or else ``held``."""

    def __init__(
        self, point: PointModel, rng: np.random.Generator, held: np.ndarray | None = None
    ) -> None:
        self.point, self.rng, free = point, rng, copy(point.free)
        # A block takes the prior of Σ's size from the dummy rows, so the point has none.
        rows = free.whitened.rows
        rows = replace(rows, x_rows=rows.x_rows.copy(), zy_rows=rows.zy_rows.copy())
        rows = replace(rows, h=-rows.m - free.target.rank)
        free.whitened = replace(free.whitened, rows=rows)
        self.gibbs = gibbs = GibbsChain(free, rng)
        gibbs.regression.x_rows[:] = gibbs.regression.zy_rows[:] = 0
        gibbs.moves, gibbs.thin, blocks = 0, 1, list(gibbs.blocks)
        if held is not None and isinstance(blocks[0], Imputation):
            blocks.pop(0).load({"unknowns": held})
        self.given = GivenDraw(gibbs.regression, gibbs.relations.vectors)
        gibbs.set_blocks([self.given, *blocks])
        self.draws: list[tuple[dict[str, float], float, np.ndarray]] = []
        for _ in range(_TUNE):
            self.sweep(tuning=True)

    def sweep(self, tuning: bool = False) -> None:
        """Draw s and then the blocks, and keep the law's parameters, s and the precisions."""
        point, gibbs, regression = self.point, self.gibbs, self.gibbs.regression
        root = np.linalg.inv(point.standard[-len(regression.sigma_root) :])
        size = point.squares(gibbs) @ regression.precisions / self.rng.chisquare(point.size)
        coefficients, triangle = (point.standard @ root).T, qr_triangle(root)
        self.given.give(gibbs.relations.vectors, regression.B, size**0.5 * triangle, coefficients)
        gibbs.fill({}, 1, tuning)
        if not tuning:
            variables = point.free.design.error_model.variables
            law = {name: float(gibbs.outputs[name]) for name, dims in variables.items() if not dims}
            level = 2 * (log_diagonals(regression.sigma_root) - log_diagonals(triangle)) / len(root)
            self.draws.append((law, level, regression.precisions.copy()))

    def integrate(self) -> tuple[float, float]:
        """The log evidence at the chain's values of the gaps, and its error."""
        point, design = self.point, self.point.free.design
        if not design.error_model.robust:
            return point.log_evidence(self.gibbs), 0.0
        laws, levels, _ = zip(*self.draws, strict=True)
        errors = {name: np.array([law[name] for law in laws]) for name in laws[0]}
        squares = np.where(self.gibbs.regression.counts, point.squares(self.gibbs), np.nan)
        logs = design.error_model.integrate(errors, np.array(levels), squares, design.n, self.rng)
        mean = log_mean_exp(logs)
        return mean - point.log_volume, np.exp(logs - mean).std(ddof=1) / math.sqrt(len(logs))


class _Gaps:
    """The standardised residuals of all the rows are ``base`` plus ``slopes`` × unknowns."""

    def __init__(self, whitened: Whitened, smoothed: Smoothed, standard: np.ndarray) -> None:
        assert whitened.gaps is not None
        rows, shapes, effects, first_residuals, first_responses = whitened.gaps
        (self.first, self.n), self.smoothed = first_residuals.shape, smoothed
        self.counts = whitened.counts
        self.base = np.vstack([first_residuals, whitened.columns.T @ standard]).ravel()
        lags = np.arange(effects.shape[1])
        times = rows[:, None] + lags
        early = first_responses[times.clip(max=1), shapes[:, None], lags]
        slopes = np.where(times[..., None] < self.first, early, effects[shapes] @ standard)
        places = times[..., None] * self.n + np.arange(self.n)
        inside = places < len(self.base)
        entries = slopes[inside], (places[inside], np.nonzero(inside)[0])
        self.slopes = sparse.csc_array(entries, (len(self.base), len(rows)))

    def log_density(self, unknowns: np.ndarray, level: float, precisions: np.ndarray) -> float:
        """That of the unknowns, given s and the rows' precisions."""
        by_row = np.append(np.ones(self.first), self.counts * precisions * math.exp(-level))
        weighted = sparse.csr_array(self.slopes.T * by_row.repeat(self.n))
        factors = splu(sparse.csc_matrix(weighted @ self.slopes))
        pull = weighted @ (self.base + self.slopes @ unknowns)
        log_precision = np.log(np.abs(factors.U.diagonal())).sum()
        return float(log_precision - pull @ factors.solve(pull) - len(pull) * _LOG_TWO_PI) / 2

    def log_start(self, unknowns: np.ndarray) -> float:
        """The log density of the first row's gaps, and of the early changes that touch a gap.

        It includes the Jacobian from the sums of periods to the means that were observed.
        """
        observations, root = self.smoothed.observations, self.smoothed.root
        residuals = (self.base + self.slopes @ unknowns).reshape(-1, self.n)[: self.first]
        logs, is_gap = -(residuals**2 + _LOG_TWO_PI) / 2, observations.is_gap[: self.first]
        first = (logs[0] - np.log(first_row_prior(self.smoothed)[1])) @ is_gap[0]
        later = (logs[1:].sum(axis=1) - log_diagonals(root)) @ (is_gap[1:] | is_gap[:-1]).any(
            axis=1
        )
        spans = observations.spans[:, [word != "sum" for word in observations.aggregated]]
        return float(first + later + np.log(spans.clip(1)).sum())
