"""Robust errors for a stack of tables, as Gaussian regressions that have nearly their likelihood.

With the precisions integrated out, the log likelihood of the coefficients is nearly quadratic. Its
slope is that of rows weighted by their mean precisions, and its curvature a share of theirs. It is
expanded halfway between the ranks that are in contest, so that an error in the curvature cancels
from their Bayes factor. The parameters of the errors' law are averaged by importance sampling at
fixed points, which follow their posterior from round to round.
"""

from dataclasses import dataclass, field, fields
from functools import cache, cached_property
from typing import Any

import numpy as np
from scipy.special import expit, logit, ndtr, ndtri, softmax

from pymc_cvar.batch.columns import posterior_of
from pymc_cvar.batch.engine.model import BatchModel
from pymc_cvar.batch.engine.results import BatchResults, Outputs
from pymc_cvar.batch.vectorized.panel import StackedDesign
from pymc_cvar.batch.vectorized.quadrature import Posteriors, columns_of, fit_stack
from pymc_cvar.design.outliers.pilot import robust_precisions
from pymc_cvar.design.outliers.zero_returns import are_zero_returns, is_rounding
from pymc_cvar.kernels.batched.cross_products import triangles
from pymc_cvar.kernels.batched.row_precisions import expected_precisions, weighted_factors
from pymc_cvar.priors import DummyRows

_POINTS = (32, 32, 32, 96)  # of the errors' law, in each round
_WIDENING, _FEWEST_EFFECTIVE_POINTS = 1.6, 5.0
# Fitted to long runs of `compare_ranks`: the error of a log Bayes factor, apart from the rows'
# leverages and for each unit of their products.
_LEAST_ERROR, _ERROR_BY_LEVERAGE = 0.033, 1.0
# A table is sampled if three such errors would move a probability this far.
_TOLERANCE = 0.045
# A rank prior that is still to be learnt may change the odds by this factor.
_LEARNT_ODDS = 1000.0
# A log volatility this far from its mean comes of a frozen series, of which the sampler warns.
_FARTHEST_PATH = 6.0
# The moving rows must leave each column this share of what all the rows leave unexplained.
_LEAST_LEFT = 1e-5


@dataclass(frozen=True, eq=False)
class _Pilots(StackedDesign):
    """What a `Pilot` is to a design."""

    row_precisions: np.ndarray = field(kw_only=True)

    @cached_property
    def t(self) -> Any:
        return np.count_nonzero(self.row_precisions, axis=1)

    @property
    def precisions(self) -> np.ndarray:
        return self.row_precisions

    @cached_property
    def factor(self) -> np.ndarray:
        return weighted_factors(self.columns, self.row_precisions)


def fit_robustly(model: BatchModel, design: StackedDesign, outputs: Outputs) -> BatchResults:
    """For tables of one length. Those whose probabilities could be too far off are not fitted."""
    found, n, columns = (
        BatchResults.blank(len(design.t), design.n, outputs),
        design.n,
        design.columns,
    )
    levels = columns[:, design.m : design.m + n] + columns[:, -n:]
    unchanged = is_rounding(columns[:, -n:], levels)
    moving = ~are_zero_returns(columns[:, : design.n_outside], unchanged)
    left = weighted_factors(columns, 1.0 * moving) / design.factor.diagonal(0, 1, 2)[:, None]
    if not len(tasks := np.flatnonzero(left.diagonal(0, 1, 2).min(axis=1) > _LEAST_LEFT)):
        return found
    columns, moving, design = columns[tasks], moving[tasks], design.take(tasks)
    exact = design.exact_rows[design.spans[:, :1] + np.arange(moving.shape[1])]
    short = np.ones(columns.shape[1], bool)
    short[design.n_outside + n : design.m] = False
    # As for one table, the pilot is the mean of those with the most terms and with the fewest.
    terms = [columns_of(each, design) & short for each in {design, design.alternatives()[0]}]
    rows = moving, exact, unchanged[tasks]
    precisions = np.mean(
        [robust_precisions(columns[:, k], *rows, weighted_factors) for k in terms], axis=0
    )
    parts = {part.name: getattr(design, part.name) for part in fields(design)}
    pilots = _Pilots(**parts, row_precisions=precisions)
    vars(pilots)["columns"] = columns

    rank_prior = model.rank_priors[n]
    data, errors = _gaussian_factors(pilots, model.prior.dummy_rows(pilots, n), rank_prior)
    part = fit_stack(model.prior, pilots, data, outputs)
    ranks = posterior_of(part.log_factors, rank_prior)
    nearest = np.minimum(ranks, 1 - ranks).max(axis=1)
    if outputs.any_rank_prior:
        nearest = np.minimum(_LEARNT_ODDS * nearest, 0.5)
    moved = expit(logit(nearest.clip(1e-300)) + 3 * errors) - nearest
    part.log_factors[~(moved < _TOLERANCE)] = np.nan
    # Rows without weight get a warning, which the single route words.
    part.checked[:] = part.fitted & moving.all(axis=1)
    found.put(tasks, part)
    return found


def _gaussian_factors(
    pilots: _Pilots, rows: DummyRows, rank_prior: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Those of [X, Z, Y], and the likely error of the log Bayes factors that they give."""
    n, columns, counts, t = pilots.n, pilots.columns, pilots.precisions > 0, pilots.t
    data = weighted = pilots.factor
    centre, root = np.zeros((len(t), 3, 1)), np.tile(np.eye(3), (len(t), 1, 1))
    paths = np.zeros(counts.shape)
    for points in map(_normal_points, _POINTS):
        whitened, residual = _halfway(pilots, rows, data, rank_prior)
        whitening = np.linalg.inv(triangles(weighted @ residual)) * np.sqrt(t)[:, None, None]
        shocks, scores = (residual @ whitening).mT @ columns, centre + root @ points
        laws = pilots.error_model.student_laws(ndtr(scores.swapaxes(0, 1)))
        assert laws is not None
        means, curvatures, paths, logs = expected_precisions(
            np.einsum("ijk,ijk->ik", shocks, shocks),
            counts,
            n,
            laws,
            ((points**2).sum(axis=0) - (scores**2).sum(axis=1)) / 2,
            paths - paths.mean(axis=1, keepdims=True),
        )
        centre, root, effective = _follow(scores, logs, root)
        # A wild row can bend the likelihood the other way, which no Gaussian row does.
        bends = curvatures.clip(1e-3 * means)
        bends *= (curvatures.sum(axis=1) / bends.sum(axis=1))[:, None]
        weighted, regressors = weighted_factors(columns, means), weighted_factors(columns, bends)
        data, inverse = weighted.copy(), np.linalg.inv(regressors[:, :-n, :-n]).mT
        slope = weighted[:, :-n, :-n].mT @ (weighted[:, :-n] @ residual)
        data[:, :-n, :-n] = regressors[:, :-n, :-n]
        data[:, :-n, -n:] = inverse @ slope - data[:, :-n, :-n] @ residual[:, :-n]
    # The likelihood is the less quadratic, the more a few rows say about the levels.
    leverages = (whitened.mT @ columns) ** 2 * means[:, None]
    products = np.vecdot(leverages.sum(axis=1), leverages[:, pilots.m :].sum(axis=1))
    errors = _LEAST_ERROR + _ERROR_BY_LEVERAGE * products
    errors[np.abs(paths - paths.mean(axis=1, keepdims=True)).max(axis=1) > _FARTHEST_PATH] = np.inf
    return data, errors * np.maximum(_FEWEST_EFFECTIVE_POINTS / effective, 1)


def _halfway(
    design: StackedDesign, rows: DummyRows, data: np.ndarray, rank_prior: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Maps from [X, Z, Y] to the regressors, and to the residuals at which to expand.

    The regressors are X and the first n directions of Z, scaled by their posterior precision.
    """
    n, m, q, posteriors = design.n, design.m, design.q, Posteriors.of(rows, data, design.t)
    by_setting = posteriors.laplace(n)
    logs = np.logaddexp.reduce(by_setting, axis=2).T + np.log(rank_prior + 1e-100)
    above = np.logaddexp.accumulate(logs[:, :0:-1], axis=1)[:, ::-1]
    # A direction counts for a half until the odds that it is a relation are far from even.
    shares = expit((above - np.logaddexp.accumulate(logs[:, :-1], axis=1)) / 12)
    tables, rank = np.arange(len(data)), 1 + logs[:, 1:].argmax(axis=1)
    best = tables * len(rows) + by_setting[rank, tables].argmax(axis=1)
    V, A = (each[:n, :, best].T for each in (posteriors.forms.vectors, posteriors.forms.loadings))
    x_rows, maps = posteriors.shared[:, :m], np.zeros((len(data), m + q + n, m + 2 * n))
    maps[:, m:-n, m:-n], maps[:, -n:, -n:] = V[:, :q], np.eye(n)
    maps[:, m:-n, -n:] = -(V[:, :q] * shares[:, None]) @ A.mT
    given = np.dstack([x_rows[..., m : m + q], x_rows[..., -n:]]) @ maps[:, m:]
    maps[:, :m] = np.linalg.solve(x_rows[..., :m], np.eye(m, m + 2 * n) - given)
    return maps[..., :-n], maps[..., -n:]


@cache
def _normal_points(size: int) -> np.ndarray:
    """A symmetric lattice, with exactly the variance of a standard normal."""
    half = ndtri((np.arange(size // 2) * np.array([[1], [7], [11]]) % size + 0.5) / size)
    points = np.hstack([half, -half])
    return np.linalg.solve(np.linalg.cholesky(points @ points.T / size), points)


def _follow(scores: np.ndarray, logs: np.ndarray, root: np.ndarray) -> tuple[np.ndarray, ...]:
    """The centre and root of the next points, and the effective number of these.

    The fewer they are, the more the next keep of their spread.
    """
    weights = softmax(logs, axis=1)[:, None]
    centre, effective = np.vecdot(scores, weights)[..., None], 1 / (weights @ weights.mT)
    spread = _WIDENING * (weights * (scores - centre)) @ (scores - centre).mT
    covariance = (effective * spread + root @ root.mT) / (effective + 0.5)
    return centre, np.linalg.cholesky(covariance), effective[:, 0, 0]
