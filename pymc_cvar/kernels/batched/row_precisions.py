"""The posterior mean of each row's precision given the residuals, without sampling.

The errors are Student's, with a log variance ℓ = offset + x for a stationary AR(1) x. Each lane has
its own (df, φ, τ), and Laplace's method integrates ℓ out. Newton's steps allow for the skewness of
each row's likelihood, so they end at the mean of ℓ and not at its mode.
"""

import math
from typing import NamedTuple

import numpy as np

from pymc_cvar.kernels.runtime.bundle import Bundle
from pymc_cvar.kernels.runtime.jit import entry, inner, simd_entry
from pymc_cvar.kernels.runtime.linalg import orthogonalize
from pymc_cvar.kernels.runtime.simd import WIDTH, as_simd, simd_zeros

# Steps end once they promise less than this in the log density.
_SETTLED, _MOST_STEPS, _LONGEST_STEP = 0.3, 8, 2.0


class Precisions(NamedTuple):
    """``logs`` is by table and point, and the others by table and row. ``paths`` are those of ℓ.

    ``curvatures`` is what a row says of the coefficients when its precision is unknown. That
    is its mean precision, less a term in the precision's variance.
    """

    means: np.ndarray
    curvatures: np.ndarray
    paths: np.ndarray
    logs: np.ndarray


class _Lanes(Bundle):
    law: np.ndarray  # df, φ and τ
    rows: np.ndarray  # by row: ℓ, its variance, and the filter's variance, pull and curvature
    sums: np.ndarray  # by row, over the points: the precision, the curvature and ℓ
    totals: np.ndarray  # a block's weights, and their sum over the blocks


def weighted_factors(columns: np.ndarray, precisions: np.ndarray) -> np.ndarray:
    """R of each table, whose ``columns`` run along the last axis, with its rows weighted."""
    factors = np.zeros((len(columns), columns.shape[1], columns.shape[1]))
    roots = np.ascontiguousarray(np.sqrt(precisions))
    _factor_each(np.ascontiguousarray(columns), roots, np.empty(columns.shape[1:]), factors)
    return factors


def expected_precisions(
    squares: np.ndarray,
    counts: np.ndarray,
    n: int,
    laws: np.ndarray,
    log_weights: np.ndarray,
    paths: np.ndarray,
) -> Precisions:
    """Given e'Σ⁻¹e at any multiple of Σ, in the rows that have ``counts``, and a start for ℓ.

    ``laws`` holds df, φ and τ by table and point. The means are over the points, in proportion to
    their likelihood times their weights, which ``logs`` gives. They come in multiples of `WIDTH`.
    """
    t = squares.shape[1]
    out = Precisions(np.empty(paths.shape), np.empty(paths.shape), paths.copy(), log_weights.copy())
    work = _Lanes(simd_zeros(3), simd_zeros(t, 5), simd_zeros(t, 3), simd_zeros(2))
    _each_table(squares * counts, 1.0 * counts, n, np.ascontiguousarray(laws), work, *out)
    return out


@entry
def _factor_each(columns: np.ndarray, roots: np.ndarray, work: np.ndarray, out: np.ndarray) -> None:
    for table in range(len(out)):
        for j in range(len(work)):
            for i in range(work.shape[1]):
                work[j, i] = columns[table, j, i] * roots[table, i]
        orthogonalize(work, out[table])


@simd_entry
def _each_table(
    squares: np.ndarray,
    counts: np.ndarray,
    n: int,
    laws: np.ndarray,
    work: _Lanes,
    means: np.ndarray,
    curvatures: np.ndarray,
    paths: np.ndarray,
    logs: np.ndarray,
) -> None:
    t, totals, rows = squares.shape[1], work.totals, as_simd(work.rows)
    for table in range(len(squares)):
        largest, counted = -1e300, 0.0
        for i in range(t):
            counted += counts[table, i]
        for first in range(0, logs.shape[1], WIDTH):
            for k in range(3):
                for lane in range(WIDTH):
                    work.law[k, lane] = laws[k, table, first + lane]
            for i in range(t):
                rows[i, 0], rows[i, 1] = paths[table, i], 0.0
            as_simd(totals)[0], level = _fit_path(squares[table], counts[table], n, work)
            own, before = logs[table, first : first + WIDTH], largest
            for lane in range(WIDTH):
                df = work.law[0, lane]
                constant = math.lgamma((df + n) / 2) - math.lgamma(df / 2) - n / 2 * math.log(df)
                own[lane] += totals[0, lane] + counted * constant
                largest = max(largest, own[lane])
            for lane in range(WIDTH):
                totals[0, lane] = math.exp(own[lane] - largest)
            _accumulate(squares[table], n, level, first > 0, math.exp(before - largest), work)
        weight = 0.0
        for lane in range(WIDTH):
            weight += totals[1, lane]
        for i in range(t):
            mean = curvature = path = 0.0
            for lane in range(WIDTH):
                mean, curvature = mean + work.sums[i, 0, lane], curvature + work.sums[i, 1, lane]
                path += work.sums[i, 2, lane]
            share, paths[table, i] = counts[table, i] / weight, path / weight
            means[table, i], curvatures[table, i] = share * mean, share * curvature


@inner
def _decay(x: float) -> float:
    """exp(−x), nearly, where x is moderate. It is positive and falls with x up to 100."""
    y = x * (-1 / 64)
    y = 1 + y * (1 + y * (1 / 2 + y * (1 / 6 + y * (1 / 24))))
    for _ in range(6):
        y *= y
    return y


@inner
def _fit_path(squares: np.ndarray, counts: np.ndarray, n: int, work: _Lanes) -> tuple[float, float]:
    """The law's log likelihood, less the terms in df alone, and the mean of ℓ over the rows."""
    law, rows, t = as_simd(work.law), as_simd(work.rows), len(squares)
    phi, half, inverse_df, zero = law[1], (law[0] + n) / 2, 1 / law[0], 0 * law[0]
    innovation = law[2] * law[2] * (1 - phi * phi)
    precision = 1 / innovation
    link, inside = phi * precision, (1 + phi * phi) * precision
    log_density = level = zero
    for step in range(_MOST_STEPS):
        variance = pull = curvature = offset_pull = offset_precision = log_density = zero
        spread = volume = zero + 1
        for i in range(t):
            path = rows[i, 0]
            growth = 1 + squares[i] * inverse_df * _decay(path)
            rest = 1 / growth
            own = half * rest * (1 - rest)
            slope = half * (1 - rest) - n / 2 * counts[i] + own * (rest - 0.5) * rows[i, 1]
            carried, own_pull = link * variance, slope + own * path
            pull, curvature = own_pull + carried * pull, own + carried * curvature
            pivot = (inside if 0 < i < t - 1 else precision) + own - link * carried
            variance = 1 / pivot
            rows[i, 2], rows[i, 3], rows[i, 4] = variance, pull, curvature
            offset_pull += own_pull - curvature * variance * pull
            offset_precision += own - curvature * variance * curvature
            # The quadratic that stands for this row's likelihood, at ℓ = 0. A last term is the
            # next order of Laplace's method.
            log_density += pull * variance * pull / 2 - n / 2 * counts[i] * path
            log_density -= (slope + own * path / 2) * path
            log_density -= own * (1 - 6 * rest * (1 - rest)) * rows[i, 1] * rows[i, 1] / 8
            spread, volume = spread * growth, volume * pivot * innovation
            if not spread + volume < 1e200:
                log_density -= half * math.log(spread) + math.log(volume) / 2
                spread = volume = zero + 1
        offset = offset_pull / offset_precision
        volume *= offset_precision / (1 - phi * phi)
        log_density += (offset * offset_pull - math.log(volume)) / 2 - half * math.log(spread)

        x = variance = moved = level = zero
        for i in range(t - 1, -1, -1):
            x = rows[i, 2] * (rows[i, 3] - offset * rows[i, 4] + link * x)
            variance = rows[i, 2] * (1 + link * link * rows[i, 2] * variance)
            change = offset + x - rows[i, 0]
            rows[i, 0] += math.copysign(0 - max(0 - abs(change), -_LONGEST_STEP), change)
            rows[i, 1], moved, level = variance, moved + change * change, level + rows[i, 0]
        if step and moved * (n / 8) < _SETTLED:
            break
    return log_density, level / t


@inner
def _accumulate(
    squares: np.ndarray, n: int, level: float, adding: bool, kept: float, work: _Lanes
) -> None:
    """Add a block's points to the sums. A precision is relative to the rows' typical variance."""
    rows, sums, totals = as_simd(work.rows), as_simd(work.sums), as_simd(work.totals)
    df, weights = as_simd(work.law)[0], totals[0]
    scale, of_tails = weights / _decay(level), 2 / (df + n)
    for i in range(len(squares)):
        decay, variance = _decay(rows[i, 0]), rows[i, 1]
        inverse = 1 / (df + squares[i] * decay)
        rest, centre = df * inverse, (df + n) * decay * inverse
        mean = centre * (1 + rest * (rest - 0.5) * variance)
        lost = squares[i] / n * mean * (of_tails + (1 + of_tails) * rest * rest * variance)
        sums[i, 0] = scale * mean + (kept * sums[i, 0] if adding else 0.0)
        sums[i, 1] = scale * mean * (1 - lost) + (kept * sums[i, 1] if adding else 0.0)
        sums[i, 2] = weights * rows[i, 0] + (kept * sums[i, 2] if adding else 0.0)
    totals[1] = weights + (kept * totals[1] if adding else 0.0)
