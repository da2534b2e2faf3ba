"""Bayes factors and relations of a stack of small regressions, without sampling.

The integral over β is that of `grassmann`, or that of `lattice` where the prior adds determinants.
"""

from typing import NamedTuple, Self

import numpy as np

from pymc_cvar.batch.engine.results import BatchResults, Outputs, alone_sets
from pymc_cvar.batch.relation import cointegrating_vectors, half_lives_at
from pymc_cvar.batch.vectorized.panel import StackedDesign
from pymc_cvar.design.regression import Design
from pymc_cvar.kernels.batched.canonical import CanonicalForms, canonical_forms
from pymc_cvar.kernels.batched.cross_products import triangles
from pymc_cvar.kernels.batched.lattice import MOST_ANGLES, Densities, log_integrals, second_moments
from pymc_cvar.kernels.integrals.grassmann import MOST_DIMENSIONS, log_mean_likelihoods
from pymc_cvar.priors import DummyRows, Prior

# Determinants that are this near to constant are taken to be so.
_EVEN = 1e-4
# A setting with less of the posterior than this plays no part in the mean relation.
_LEAST_SHARE = 0.002


class Posteriors(NamedTuple):
    """Those of a stack, under every setting of its prior.

    ``shared`` is the factor of the data and the rows that the settings share. ``log_null`` is by
    table and setting: the log of its weight times the evidence of rank 0, up to a constant.
    """

    shared: np.ndarray
    forms: CanonicalForms
    log_null: np.ndarray

    @classmethod
    def of(
        cls, rows: DummyRows, data: np.ndarray, t: np.ndarray, series: tuple[int, ...] = ()
    ) -> Self:
        """If any ``series`` are given, the relations hold only those and the restricted terms."""
        n, m, (shared, log_x, further) = rows.n, rows.m, rows.partial_out(data, triangles)
        kept = [*series, *range(n, rows.q + n)] if series else slice(None)
        blocks = shared[:, m:, m:][..., kept], rows.zy_rows[..., kept], further[..., kept]
        forms = canonical_forms(*blocks, n, t)
        log_null = forms.log_null.reshape(len(t), -1) + rows.log_weights + n * (rows.log_x - log_x)
        return cls(shared, forms, log_null)

    @property
    def are_even(self) -> np.ndarray:
        """For each table, whether the density of β has no determinant but that in Λ."""
        return np.asarray(self.forms.uneven.reshape(self.log_null.shape).max(axis=1) < _EVEN)

    @property
    def densities(self) -> Densities:
        return Densities(self.forms.d, self.forms.roots, self.forms.nu, len(self.forms.log_costs))

    def laplace(self, top: int) -> np.ndarray:
        """`log_evidences` roughly, as `Mixture.laplace` has them."""
        d, nu, logs = self.forms.d, self.forms.nu, [np.zeros(self.log_null.size)]
        for r, cost in enumerate(self.forms.log_costs[:top], 1):
            apart = np.arange(r, len(d))[:, None] - np.arange(r)[:, None, None] - 0.4
            widths = np.log1p(nu * np.maximum(d[r:] / d[:r, None] - 1, 0) / apart).sum(axis=(0, 1))
            logs.append(cost - (nu * np.log(d[:r]).sum(axis=0) + widths) / 2)
        return np.asarray(np.reshape(logs, (-1, *self.log_null.shape)) + self.log_null)

    def log_evidences(self, top: int, beside: dict[int, np.ndarray]) -> np.ndarray:
        """By rank up to ``top``, table and setting, as `log_null`; NaN where it is not precise.

        Only the ranks in ``beside`` are complete. It has the evidence to which each will be added.
        """
        forms, (tables, settings), even = self.forms, self.log_null.shape, self.are_even
        logs = np.empty((top + 1, tables, settings))
        logs[0], logs[1:] = (
            self.log_null,
            self.log_null + forms.log_costs[:top].reshape(top, tables, -1),
        )
        if even.any():
            own = even.repeat(settings)
            means = log_mean_likelihoods(forms.d.T[own], forms.nu[own], top)
            logs[:, even] += means.T.reshape(top + 1, -1, settings)
        for rank in beside if len(others := np.flatnonzero(~even)) else []:
            if rank == len(forms.d):  # there is only one space
                logs[rank, others] = self.laplace(rank)[-1, others]
            elif rank * (len(forms.d) - rank) > MOST_ANGLES:
                logs[rank, others] = np.nan
            else:
                logs[rank, others] = log_integrals(
                    self.densities, logs[rank, others], others, rank, beside[rank][others]
                )[0]
        return logs


def can_stack(prior: Prior, design: Design) -> bool:
    return prior.stackable and design.q <= MOST_DIMENSIONS and not design.has_gaps


def fit_stack(
    prior: Prior, design: StackedDesign, data: np.ndarray, outputs: Outputs
) -> BatchResults:
    """The prior reads ``design``, and the likelihood the factors ``data``, which have its columns.

    A table whose result would be imprecise is not fitted.
    """
    found, n, t = BatchResults.blank(len(data), design.n, outputs), design.n, design.t
    prior = prior.calibrated(design) if design.undecided else prior
    sets, best = alone_sets(n) * outputs.alone, np.full(len(t), -np.inf)
    logs = np.full((n + 1 + len(sets), len(t)), -np.inf)
    for each in design.alternatives():
        rows, kept = prior.dummy_rows(each, n), columns_of(each, design)
        own = data if kept.all() else triangles(data[..., kept])
        posteriors = Posteriors.of(rows, own, t)
        by_setting = posteriors.log_evidences(n, dict(enumerate(logs[1 : n + 1], 1)))
        alone = [
            Posteriors.of(rows, own, t, s).log_evidences(len(s), {len(s): so_far})[-1]
            for s, so_far in zip(sets, logs[n + 1 :], strict=True)
        ]
        sums = _log_sum(np.array([*by_setting, *alone]))
        with np.errstate(invalid="ignore"):
            logs = np.logaddexp(logs, sums)
        if outputs.relation and (leads := sums[1] > best).any():
            shares = np.exp(by_setting[1] - sums[1, :, None])
            shares[~np.isfinite(sums[1])] = 1 / len(rows)
            beta, B, root = _strongest_relation(each, rows, own, posteriors, shares, prior)
            found.vectors[leads] = cointegrating_vectors(each, beta)[leads]
            found.half_life[leads, 0] = half_lives_at(each, beta, B, root)[leads]
            best = np.fmax(best, sums[1])
    logs = np.where(np.isfinite(logs.sum(axis=0)), logs - logs[0], np.nan).T
    found.log_factors[:], found.alone[:] = logs[:, : n + 1], logs[:, n + 1 :]
    return found


def columns_of(alternative: Design, design: Design) -> np.ndarray:
    """Which of a design's [X, Z, Y] one of its alternatives has."""
    kept = [name in alternative.x_names for name in design.x_names]
    kept += [name in alternative.z_names for name in design.z_names]
    return np.array(kept + [True] * design.n)


def _log_sum(logs: np.ndarray) -> np.ndarray:
    """Over the last axis."""
    largest = logs.max(axis=-1)
    return np.asarray(largest + np.log(np.exp(logs - largest[..., None]).sum(axis=-1)))


def _strongest_relation(
    design: Design,
    rows: DummyRows,
    data: np.ndarray,
    posteriors: Posteriors,
    shares: np.ndarray,
    prior: Prior,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """What `sampled` gives: β at rank 1, B less its outside terms, and a root of Σ's scale."""
    n, m, q, forms, (count, settings) = design.n, design.m, design.q, posteriors.forms, shares.shape
    tables, best = np.arange(count), shares.argmax(axis=1)
    V, A = (each[..., tables * settings + best].T for each in (forms.vectors, forms.loadings))
    root = np.hstack([forms.residual_root[..., tables * settings + best].T.mT, A[..., 1:].mT])
    # The posterior of an even table is symmetric about the first direction, so that is its mean.
    beta, alpha, averaged = V[..., :1], A[..., :1], bool(prior.averaged) and settings > 1
    if averaged or not posteriors.are_even.all():
        shares = shares * (shares > _LEAST_SHARE) if averaged else np.eye(settings)[best]
        shares /= shares.sum(axis=1, keepdims=True)
        places, metric = np.flatnonzero(shares), data[:, m : m + q, m : m + q]
        each_V, each_A = forms.vectors[:, :q, places].T, forms.loadings[..., places].T
        maps = np.hstack([metric[places // settings] @ each_V, each_V, each_A])
        moments = second_moments(posteriors.densities, shares, maps, q)
        direction = np.linalg.eigh(moments[:, :q, :q])[1][..., -1:]
        beta, Pi = np.linalg.solve(metric, direction), moments[:, q:-n, -n:]
        if averaged or rows.q > q:  # there is no closed form, so the mean Π is put along β
            return beta, _coefficients(design, posteriors, Pi, (metric @ Pi).mT @ direction), root
        frame = np.linalg.solve(V, beta)
        length = np.linalg.norm(frame, axis=1, keepdims=True)
        beta, alpha = beta / length, A @ frame / length
    return beta, _coefficients(design, posteriors, (beta @ alpha.mT)[:, :q], alpha), root


def _coefficients(
    design: Design, posteriors: Posteriors, Pi: np.ndarray, alpha: np.ndarray
) -> np.ndarray:
    m, lags = design.m, slice(design.n_outside, design.m)
    B, lagged = np.zeros((len(Pi), m + 1, design.n)), posteriors.shared[:, lags]
    left = lagged[..., -design.n :] - lagged[..., m : m + design.q] @ Pi
    B[:, lags], B[:, m] = np.linalg.solve(lagged[..., lags], left), alpha[..., 0]
    return B
