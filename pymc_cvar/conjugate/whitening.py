"""A regression and its prior in coordinates where any row precisions leave it well conditioned.

A sampler that changes the precisions at every sweep cannot afford a QR each time, and
cross-products of raw prices would lose their cents. So the rows are divided once by the pilot's
posterior factor R, after which their cross-product is near the identity. In these coordinates β is
R_zz β, the errors are e R_yy⁻¹, and a known relation is one more column of X.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag, solve_triangular

from pymc_cvar.conjugate.collapsed import CollapsedPosterior
from pymc_cvar.conjugate.mixture import PriorTerms
from pymc_cvar.conjugate.normalization import normalize
from pymc_cvar.conjugate.statistics import log_gamma_constant
from pymc_cvar.design.factorisation import log_diagonals, qr_triangle
from pymc_cvar.design.outliers.pilot import Pilot
from pymc_cvar.design.outliers.smoothing import Smoothed
from pymc_cvar.design.regression import Design
from pymc_cvar.priors import DummyRows

_FIRST_ROW_VARIANCE = 100.0  # of a gap in the first row, in changes for each row to an observation


class WhitenedGaps(NamedTuple):
    """The unknowns of a table, as departures from the pilot's. Each has a row and a *shape*.

    By shape and lag, ``effects`` is what a unit adds to a row of the whitened [X, Z, Y]. The rows
    that start the lags have standardised residuals of their own, and ``first_responses`` is what a
    unit adds to that of the first, and to those of the others.
    """

    rows: np.ndarray
    shapes: np.ndarray
    effects: np.ndarray
    first_residuals: np.ndarray
    first_responses: np.ndarray


@dataclass(frozen=True, eq=False)
class Whitened:
    """The data, and the prior under each of its settings."""

    columns: np.ndarray  # [X, Z, Y] transposed
    counts: np.ndarray  # 1 for a row that the likelihood counts, and 0 for one that it leaves out
    explained: np.ndarray  # R_zy R_yy⁻¹, which whitening takes out of Y
    rows: DummyRows
    terms: PriorTerms
    # By setting, the part of its weight times rank 0's evidence that no precisions can change.
    log_constants: np.ndarray
    factor: np.ndarray
    known: np.ndarray  # the known relations, as columns over Z
    free: np.ndarray  # and the directions in which the others may lie
    gaps: WhitenedGaps | None

    def whiten(self, beta: np.ndarray) -> np.ndarray:
        """Vectors over the columns of Z, as the rows that kernels hold."""
        z = slice(self.rows.m, self.rows.m + self.rows.q)
        return np.ascontiguousarray((self.factor[z, z] @ beta).T)

    def restore(
        self, vectors: np.ndarray, B: np.ndarray, root: np.ndarray, pivots: Sequence[int]
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """β, B, Σ and Π in the design's terms, from stacks of whitened β', B and roots of Σ."""
        m, q, R, rank = self.rows.m, self.rows.q, self.factor, len(pivots)
        x, z, y = slice(m), slice(m, m + q), slice(m + q, None)
        beta_t = _times(vectors, np.linalg.inv(R[z, z]).T)
        B, root = _times(B, R[y, y]), _times(root, R[y, y])
        left = B[:, x] + R[x, y] - _times(beta_t, R[x, z].T).mT @ B[:, m:]
        B[:, x] = _times(left.mT, np.linalg.inv(R[x, x]).T).mT
        known = np.broadcast_to(self.known, (len(B), *self.known.shape))
        beta = np.concatenate([known, _times(beta_t, self.free.T).mT], axis=-1)
        alpha_t = B[:, B.shape[1] - rank :]
        Pi = (beta @ alpha_t).mT
        alpha_t[:] = beta[:, list(pivots)] @ alpha_t
        return normalize(beta, pivots), B, root.mT @ root, Pi


def whiten(pilot: Design, rows: DummyRows, target: CollapsedPosterior, setting: int) -> Whitened:
    """The model of ``target``, which is the pilot's under that one of the prior's settings."""
    n, plain = pilot.n, pilot.plain
    counts = (pilot.precisions > 0).astype(float)
    data = rows.padded(counts[:, None] * np.column_stack([plain.X, plain.Z, plain.Y]))
    factor, known, free = rows.padded(pilot.factor), np.empty((rows.q, 0)), np.eye(rows.q)
    effects = rows.padded(pilot.level_effects) if pilot.has_gaps else factor[:0]
    if target.fixed is not None and target.embedding is not None:
        known, free = target.statistics.V @ target.fixed, target.statistics.V @ target.embedding
        change, m = block_diag(np.eye(rows.m), np.column_stack([known, free]), np.eye(n)), rows.m
        data, factor, effects = data @ change, factor @ change, effects @ change
        if known.size:
            rows = DummyRows.of(qr_triangle(rows.factor @ change), n, m + known.shape[1], rows.h)
        else:
            zy_rows = qr_triangle(rows.zy_rows @ change[m:, m:])
            rows = replace(rows, x_rows=rows.x_rows @ change, zy_rows=zy_rows)

    m, q = rows.m, rows.q
    z, y, own = slice(m, m + q), slice(m + q, None), np.zeros((q + n, m + q + n))
    own[:, m:] = rows.zy_rows[setting]
    R = qr_triangle(np.vstack([factor, rows.shared_rows, own]))
    terms = PriorTerms(np.zeros(1), np.empty(0), np.empty((1, 0, q, q)))
    if rows.law is None and q:  # Z has no column left if every relation is known
        costs, powers, roots = PriorTerms.of(rows)
        terms = PriorTerms(costs - log_diagonals(R[z, z]), powers, _divide(roots, R[z, z]))
    constants = rows.log_normalizers() + log_gamma_constant(n, pilot.t, rows.h)
    constants -= n * log_diagonals(R[:m, :m]) + (pilot.t + rows.h) * log_diagonals(R[y, y])
    rows = replace(rows, x_rows=_divide(rows.x_rows, R), zy_rows=_divide(rows.zy_rows, R[m:, m:]))
    columns, explained = np.ascontiguousarray(_divide(data, R).T), _divide(R[z, y], R[y, y])
    gaps = _gaps(pilot, _divide(effects, R)) if pilot.has_gaps else None
    return Whitened(columns, counts, explained, rows, terms, constants, R, known, free, gaps)


def first_row_prior(smoothed: Smoothed) -> tuple[np.ndarray, np.ndarray]:
    """The mean and sd of each series in the first row, around its first observation."""
    means = smoothed.observations.means
    distance = np.isnan(means).argmin(axis=0)
    sd = np.linalg.norm(smoothed.root, axis=0) * np.sqrt(_FIRST_ROW_VARIANCE * distance.clip(1))
    return means[distance, range(len(sd))], sd


def _gaps(pilot: Design, effects: np.ndarray) -> WhitenedGaps:
    """Before the regression begins, changes are N(0, Ŝ) at every rank."""
    assert isinstance(pilot, Pilot) and pilot.smoothed is not None
    observations = pilot.smoothed.observations
    by_shape = partial(observations.by_shape, lags=pilot.lags)
    rows, shapes = observations.unknowns[0], observations.shapes[1]
    (mean, sd), inverse = first_row_prior(pilot.smoothed), np.linalg.inv(pilot.smoothed.root)
    levels = pilot.table.levels[: pilot.first_row]
    residuals = np.vstack([(levels[0] - mean) / sd, np.diff(levels, axis=0) @ inverse])
    responses = [by_shape(np.diag(1 / sd)[None]), by_shape(np.array([inverse, -inverse]))]
    return WhitenedGaps(rows.copy(), shapes, by_shape(effects), residuals, np.array(responses))


def _times(stack: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """``stack @ matrix`` as one product, where NumPy would call BLAS for each of the stack."""
    return np.tensordot(stack, matrix, 1)


def _divide(rows: np.ndarray, upper: np.ndarray) -> np.ndarray:
    flat = rows.reshape(-1 if rows.size else 0, len(upper))
    return np.ascontiguousarray(solve_triangular(upper, flat.T, trans="T").T).reshape(rows.shape)
