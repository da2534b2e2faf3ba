"""The rows that say how fast a relation returns, and that shrink the lags as Litterman (1986) does.

Each takes its units from Ŝ, an estimate of Σ, which is given by its upper triangular ``root``.
``spread`` is κ, the standard deviation of a relation's speed over the expected speed s.
"""

import math

import numpy as np

from pymc_cvar.design.regression import Design
from pymc_cvar.priors.dummy_rows import DummyRows
from pymc_cvar.tables.time.calendars import time_unit

TIGHTNESSES = np.array([0.02, 0.05, 0.1, 0.2, 0.35, 0.6, 1.0])
HALF_LIFE = 0, 1e8, "a number of rows from 0 to 1e8"
TIGHTNESS = 1e-8, 1e8, "a number from 1e-8 to 1e8"
_FASTEST = 0.77  # a doubling beyond this is too near to s = 1 to count beside it


def speed_of(half_life: float) -> float:
    """s, the share of its gap that a relation closes in a row."""
    return -math.expm1(-math.log(2) / half_life) if half_life else 1.0


def half_lives_of(speeds: np.ndarray) -> np.ndarray:
    with np.errstate(divide="ignore"):
        return -math.log(2) / np.log1p(-speeds)


def speed_grid(t: np.ndarray, closings: float) -> tuple[np.ndarray, np.ndarray]:
    """Equally likely speeds and their log weights. The slowest closes so many gaps in t rows.

    A table that has fewer speeds than another in its stack ends in some of no weight.
    """
    doublings = closings * 2.0 ** np.arange(int(t.max()).bit_length() + 1) / t[..., None]
    counts = 1 + (doublings < _FASTEST).sum(axis=-1, keepdims=True)
    speeds = np.where(doublings < _FASTEST, doublings, 1.0)[..., : counts.max()]
    return speeds, np.where(np.arange(counts.max()) < counts, -np.log(counts), -np.inf)


def scale_root(design: Design) -> np.ndarray:
    """The root of Ŝ, from the regression with at most one lagged difference."""
    n, m, factor = design.n, design.m, design.factor
    kept = min(m, design.n_outside + n)
    if kept < m:
        factor = design.triangle(factor[..., kept:, m:])
    return factor[..., -n:, -n:] / np.sqrt(design.t - kept - design.q)[..., None, None]


def scale_weight(n: int, spread: float) -> float:
    """c in the scale cŜ of Σ at full rank, at which a relation costs exp(−1 / (2κ²))."""
    return spread**-2 / math.expm1(spread**-2 / (n + 2))


def x_rows(design: Design, outside: np.ndarray, root: np.ndarray, tightness: object) -> np.ndarray:
    """The ``outside`` rows, and then l √Ŝ_jj / λ for lag l of series j."""
    lags, first = np.arange(1, design.lags)[:, None], design.n_outside
    scales = lags * np.linalg.norm(root, axis=-2)[..., None, :]
    scales = scales.reshape(*root.shape[:-2], -1) / np.asarray(tightness)[..., None]
    batch = np.broadcast_shapes(scales.shape[:-1], outside.shape[:-2])
    rows, places = np.zeros((*batch, design.m, outside.shape[-1])), np.arange(first, design.m)
    rows[..., :first, :], rows[..., places, places] = outside, scales
    return rows


def zy_rows(
    design: Design, root: np.ndarray, spread: float, speeds: np.ndarray, inside: np.ndarray
) -> np.ndarray:
    """By speed, the rows under [Z, Y], given those of the terms ``inside`` the relations."""
    (*_, count, q), n, root = inside.shape, root.shape[-1], root[..., None, :, :]
    levels = root / (spread * speeds[..., None, None])
    # The largest rows go first, so that a level near 1e9 does not swamp the others.
    mixed = inside[..., :n].any()
    own, others = (slice(count, q), slice(count)) if mixed else (slice(n), slice(n, q))
    rows = np.zeros((*levels.shape[:-2], q + n, q + n))
    rows[..., others, :q] = inside
    rows[..., own, :n], rows[..., own, q:] = levels, -root / spread
    rows[..., q:, q:] = math.sqrt(scale_weight(n, spread)) * root
    return design.triangle(rows) if mixed or np.tril(inside[..., n:], -1).any() else rows


def log_null_evidence(
    design: Design,
    rows: np.ndarray,
    root: np.ndarray,
    spread: float,
    constant: tuple[np.ndarray | None, np.ndarray] = (None, np.zeros(1)),
) -> np.ndarray:
    """That of rank 0 under `x_rows`, averaged over the ``constant``'s scales and log weights."""
    n, m, (scales, log_weights) = design.n, design.m, constant
    columns = [*range(m), *range(-n, 0)]
    scale = math.sqrt(scale_weight(n, spread) + spread**-2) * root[..., None, :, :]
    null = DummyRows(n, rows[..., columns], scale, n + 2.0, None, log_weights, {}, scales)
    update = null.update(design.triangle(design.factor[..., columns]), design.triangle)
    logs = null.log_null_evidences(update, np.asarray(design.t), design.triangle)
    return np.logaddexp.reduce(logs, axis=-1)


def in_units(half_life: float, design: Design | None) -> str:
    unit = "rows" if design is None else time_unit(design.table.index)
    return f"{half_life:{',.0f' if half_life >= 100 else '.3g'}} {unit}"
