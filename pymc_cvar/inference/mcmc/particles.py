"""A model's prior of β and of its setting as weighted particles, for any latent variables.

The particles are drawn once, by the methods of the Gaussian model, from the posterior of a
*reference* regression. Under other row precisions or other values in the gaps, each needs only the
ratio of its two likelihoods. That has one closed form for every kind of restriction.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, softmax

from pymc_cvar.conjugate.candidates import Candidate
from pymc_cvar.conjugate.collapsed import CollapsedPosterior
from pymc_cvar.conjugate.normalization import normalize
from pymc_cvar.conjugate.restrictions import smc
from pymc_cvar.conjugate.restrictions.hypothesis import Hypothesis
from pymc_cvar.conjugate.restrictions.partial_system import PartialSystem
from pymc_cvar.conjugate.restrictions.separate import SeparatePosterior
from pymc_cvar.conjugate.smc import log_mean_exp, resample
from pymc_cvar.conjugate.statistics import FactoredRegression, log_gamma_constant
from pymc_cvar.design.factorisation import log_diagonals, qr_triangle
from pymc_cvar.inference.evidence.importance import systematic_error
from pymc_cvar.kernels.beta.subspace import draw_weighted, make_subspace
from pymc_cvar.kernels.runtime.stream import make_stream

PICKS = 32  # the particles that a sweep weighs
_TEMPERED_SETTINGS = 24  # each takes a run of tempering, so of more only a sample is taken


class _Batch(NamedTuple):
    """The particles of one setting, by group. The mean importance weight is its evidence."""

    beta: np.ndarray
    log_weights: np.ndarray


class Particles:
    """About ``size`` in each of some groups, which are independent but for their settings.

    ``series`` turns Y into the combinations that adjust to no relation, and then ``adjusting``
    others. ``log_evidence`` is that of the reference.
    """

    def __init__(
        self,
        candidate: Candidate,
        reference: FactoredRegression,
        groups: int,
        size: int,
        rng: np.random.Generator,
    ) -> None:
        self.rows, self.rank = candidate.rows, candidate.rank
        self.series, self.adjusting = _split_series(candidate)
        candidate = replace(candidate, family=candidate.family.given(reference))
        settings, self._is_sampled, counts, log_chances = _choose_settings(candidate, size, rng)
        batches = [
            _draw(candidate.target_at(setting), groups, count, rng)
            for setting, count in zip(settings.tolist(), counts.tolist(), strict=True)
        ]
        counts = np.array([batch.beta.shape[1] for batch in batches])
        shift = self.rows.log_weights[settings] - log_chances - np.log(counts * groups)
        logs = np.hstack([batch.log_weights for batch in batches]) + np.repeat(shift, counts)

        self.shape, self.log_evidence = logs.shape, float(logsumexp(logs))
        self.beta = np.concatenate(np.hstack([batch.beta for batch in batches]))
        self.settings = np.tile(np.repeat(settings, counts), groups)
        self._cdf = softmax(logs.ravel()).cumsum()
        everyone = np.arange(logs.size).reshape(logs.shape)
        self._at_reference = np.hstack([self._log_likelihoods(reference, i) for i in everyone])

    def pick(self, count: int, rng: np.random.Generator, group: int | None = None) -> np.ndarray:
        """Independent draws from the reference posterior, out of one group or all."""
        first, stop = 0, len(self._cdf)
        if group is not None:
            first, stop = group * self.shape[1], (group + 1) * self.shape[1]
        places = rng.uniform(self._cdf[first - 1] if first else 0, self._cdf[stop - 1], count)
        return first + self._cdf[first : stop - 1].searchsorted(places, "right")

    def log_weights(self, data: FactoredRegression, picks: np.ndarray) -> np.ndarray:
        """Of picked particles. Their mean is an unbiased estimate of the evidence of ``data``."""
        return self.log_evidence + self._log_likelihoods(data, picks) - self._at_reference[picks]

    def estimate(self, data: FactoredRegression, rng: np.random.Generator) -> float:
        """The log of such a mean, over new picks."""
        return log_mean_exp(self.log_weights(data, self.pick(PICKS, rng)))

    def error(self, mass: np.ndarray) -> float:
        """What these particles leave in the log evidence, if each has this posterior ``mass``."""
        mass = mass / mass.sum()
        by_group = mass.reshape(self.shape).sum(axis=1)
        variance = by_group.var(ddof=1) * len(by_group)
        if self._is_sampled.sum() > 1:
            by_setting = np.bincount(self.settings, mass)[np.unique(self.settings)]
            variance += systematic_error(by_setting[self._is_sampled]) ** 2
        return math.sqrt(variance)

    def columns(self, beta: np.ndarray) -> np.ndarray:
        """What turns [Z, Y] into the series that do not adjust, the relations, and the others."""
        (q, rank), still = beta.shape[-2:], self.rows.n - self.adjusting
        columns = np.zeros((*beta.shape[:-2], q + self.rows.n, rank + self.rows.n))
        columns[..., q:, :still] = self.series[:, :still]
        columns[..., :q, still : still + rank] = beta
        columns[..., q:, still + rank :] = self.series[:, still:]
        return columns

    def _log_likelihoods(self, data: FactoredRegression, picks: np.ndarray) -> np.ndarray:
        """log p(Y | β, setting), less the part that no data change."""
        rows, (settings, places) = self.rows, np.unique(self.settings[picks], return_inverse=True)
        scales = None if rows.constant_scales is None else rows.constant_scales[settings]
        some = replace(rows, zy_rows=rows.zy_rows[settings], constant_scales=scales)
        update, still, nu = some.update(data.factor), rows.n - self.adjusting, data.t + rows.h
        factor = qr_triangle(update.joint[places] @ self.columns(self.beta[picks]))
        relations = slice(still, still + self.rank)
        return (
            log_gamma_constant(rows.n, data.t, rows.h)
            - rows.n * np.broadcast_to(update.log_x, len(settings))[places]
            - nu * log_diagonals(factor)
            + (nu - self.adjusting) * log_diagonals(factor[:, relations, relations])
        )


def _split_series(candidate: Candidate) -> tuple[np.ndarray, int]:
    family, rank, n = candidate.family, candidate.rank, candidate.rows.n
    if candidate.restriction is not None:
        adjustment = Hypothesis.of(candidate.restriction, family.design, rank).adjustment
        if adjustment is not None:
            return PartialSystem(family.statistics(rank, 0), adjustment).series, adjustment.shape[1]
    return np.eye(n), n


def _choose_settings(
    candidate: Candidate, size: int, rng: np.random.Generator
) -> tuple[np.ndarray, ...]:
    """The settings, which of them came by chance, their particles, and their log chances."""
    runs, guide = size, candidate
    if candidate.is_separate:
        runs, guide = _TEMPERED_SETTINGS, replace(candidate, restriction=None)
    shares = guide.mixture.proposal(0.75) if len(candidate.rows) > 1 else np.ones(1)
    # Those that are sure of a place take only one, which leaves more for the others.
    chances = np.ones(len(shares))
    if len(shares) > runs:
        chances = runs * shares
        while chances.max() > 1:
            rest = chances < 1
            chances = np.where(rest, shares * (runs - (~rest).sum()) / shares[rest].sum(), 1)
    settings = np.unique(resample(np.log(chances), min(runs, len(shares)), rng))
    counts = np.ceil(size * softmax(np.log(shares / chances)[settings])).astype(int)
    return settings, chances[settings] < 1, counts, np.log(chances[settings])


def _draw(target: CollapsedPosterior, groups: int, count: int, rng: np.random.Generator) -> _Batch:
    if isinstance(target, SeparatePosterior):
        points, log_masses = smc.populations(target.vectors, groups, count, rng)
        count = points.shape[1] // groups
        frames, logs = target.vectors.frames(points), target.log_constant + log_masses.repeat(count)
    else:
        frames = np.tile(np.eye(target.rank, target.q), (groups * count, 1, 1))
        logs = np.zeros(len(frames))
        if target.d:
            subspace, stream = make_subspace(target), make_stream(rng)
            draw_weighted(subspace, False, stream, frames, logs)
            if target.gaussian:  # its weights are those of an even mixture with the prior
                chosen = np.flatnonzero(rng.random(len(logs)) < 0.5)
                others, their_logs = frames[chosen], logs[chosen]
                draw_weighted(subspace, True, stream, others, their_logs)
                frames[chosen], logs[chosen] = others, their_logs
        logs += target.log_constant if target.d else target.exact_log_evidence()
        frames = target.whole_frames(frames)
    beta = target.statistics.V @ frames.mT
    if target.gaussian:  # whose rows meet the identity block
        beta = normalize(beta)
    return _Batch(beta.reshape(groups, count, *beta.shape[1:]), logs.reshape(groups, count))
