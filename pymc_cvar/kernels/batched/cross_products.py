"""The triangular factors of many small regressions, whose columns come from one panel of series."""

import math
from typing import NamedTuple

import numpy as np

from pymc_cvar.kernels.runtime.jit import entry, inner
from pymc_cvar.kernels.runtime.linalg import cholesky, orthogonalize
from pymc_cvar.kernels.runtime.simd import WIDTH, simd_zeros

# Cross-products lose twice the digits of a QR. Below this share of a column left unexplained,
# fewer than nine would remain.
_LEAST_UNEXPLAINED = 1e-6


class Factors(NamedTuple):
    """R; each column's sum of squares about its mean; whether the columns are independent."""

    factors: np.ndarray
    squares: np.ndarray
    independent: np.ndarray


def factor_regressions(
    panel: np.ndarray,
    rounding: np.ndarray,
    sources: np.ndarray,
    back: np.ndarray,
    spans: np.ndarray,
) -> Factors:
    """The QR decomposition of each regression.

    Column c of regression i is ``panel[sources[i, c]]`` over ``spans[i]``, moved ``back[c]`` rows.
    ``rounding`` is the error that each of its series may carry. A regression's factor does not
    depend on the others, but it is quicker where it shares columns with the one before.
    """
    count, width = sources.shape
    rows = int((spans[:, 1] - spans[:, 0]).max())
    out = Factors(np.zeros((count, width, width)), np.empty((count, width)), np.empty(count, bool))
    columns = simd_zeros(width, -(-rows // WIDTH)).reshape(width, -1)  # for their alignment
    work = columns, np.empty((width, width)), np.empty((width, width + 1))
    vectors = np.empty(width), np.empty(width, dtype=bool)
    _factor_each(panel, rounding, sources, back, spans, *work, *vectors, *out)
    return out


def triangles(matrices: np.ndarray) -> np.ndarray:
    """R of the QR decomposition of each matrix in a stack. LAPACK's calls cost more than this."""
    *stack, rows, width = matrices.shape
    flat = np.ascontiguousarray(matrices).reshape(-1, rows, width)
    out = np.zeros((len(flat), width, width))
    _triangles(flat, np.empty((width, rows)), out)
    return out.reshape(*stack, width, width)


@entry
def _triangles(matrices: np.ndarray, columns: np.ndarray, out: np.ndarray) -> None:
    width, rows = columns.shape
    for task in range(len(matrices)):
        for i in range(rows):
            for j in range(width):
                columns[j, i] = matrices[task, i, j]
        orthogonalize(columns, out[task])


@entry
def _factor_each(
    panel: np.ndarray,
    rounding: np.ndarray,
    sources: np.ndarray,
    back: np.ndarray,
    spans: np.ndarray,
    columns: np.ndarray,
    gram: np.ndarray,
    short: np.ndarray,
    means: np.ndarray,
    fresh: np.ndarray,
    factors: np.ndarray,
    squares: np.ndarray,
    independent: np.ndarray,
) -> None:
    width, held_first, held_stop = len(means), -1, -1
    for task in range(len(sources)):
        first, stop, factor = spans[task, 0], spans[task, 1], factors[task]
        rows, moved = stop - first, first != held_first or stop != held_stop
        held_first, held_stop = first, stop
        for c in range(width):
            fresh[c] = moved or sources[task, c] != sources[task - 1, c]
            if fresh[c]:
                series = panel[sources[task, c]][first - back[c] : stop - back[c]]
                means[c] = _centre(series, columns[c])
            for other in range(c + 1):
                if fresh[c] or fresh[other]:
                    varies = other == c or gram[other, other] != 0
                    gram[other, c] = _dot(columns[other], columns[c], rows) if varies else 0.0
            squares[task, c] = gram[c, c]
        cholesky(gram.T, factor.T, 0.0)
        precise = True
        for c in range(width):
            precise &= factor[c, c] * factor[c, c] >= _LEAST_UNEXPLAINED * gram[c, c]
        if not precise:
            for c in range(width):
                for k in range(rows, columns.shape[1]):
                    columns[c, k] = 0.0  # what a longer span left there
            orthogonalize(columns, factor)
            held_stop = -1
        # The means return in a short pass, so that a price near 1e9 keeps its cents.
        for c in range(width):
            short[c, 0] = math.sqrt(rows) * means[c]
            for i in range(width):
                short[c, i + 1] = factor[i, c]
        orthogonalize(short, factor)
        independent[task] = _clears_rounding(factor, rounding, sources[task], rows, short[0])


@inner
def _centre(series: np.ndarray, out: np.ndarray) -> float:
    """Counted from the first value, so that a constant leaves exact zeros."""
    origin, total = series[0], 0.0
    for k in range(len(series)):
        out[k] = series[k] - origin
        total += out[k]
    mean = total / len(series)
    for k in range(len(series)):
        out[k] -= mean
    return origin + mean


@inner
def _dot(left: np.ndarray, right: np.ndarray, rows: int) -> float:
    total = 0.0
    for k in range(rows):
        total += left[k] * right[k]
    return total


@inner
def _clears_rounding(
    factor: np.ndarray, rounding: np.ndarray, sources: np.ndarray, rows: int, inverse: np.ndarray
) -> bool:
    """Whether each column leaves more unexplained by those before it than rounding could."""
    for j in range(len(factor)):
        noise = 0.0
        for i in range(j, -1, -1):
            total = 1.0 if i == j else 0.0
            for k in range(i + 1, j + 1):
                total -= factor[i, k] * inverse[k]
            inverse[i] = total / factor[i, i]
            error = inverse[i] * rounding[sources[i]]
            noise += error * error
        if not noise * rows < 1:
            return False
    return True
