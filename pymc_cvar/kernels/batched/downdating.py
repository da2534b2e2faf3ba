"""Johansen's eigenvalues of many regressions without a few rows, which leave their factors."""

import numpy as np

from pymc_cvar.kernels.batched.canonical import diagonalize, in_lanes, row_product
from pymc_cvar.kernels.runtime.jit import simd_entry
from pymc_cvar.kernels.runtime.linalg import cholesky
from pymc_cvar.kernels.runtime.simd import WIDTH, as_simd, where_positive

# Rows that hold all but this share of some column cannot be taken out of a factor precisely.
_LEAST_REMAINING = 1e-5


def odds_without(
    panel: np.ndarray,
    sources: np.ndarray,
    back: np.ndarray,
    rows: np.ndarray,
    factors: np.ndarray,
    q: int,
    n: int,
) -> tuple[np.ndarray, np.ndarray]:
    """λ / (1 − λ) of each regression, and whether it is imprecise.

    Their columns are as for `factor_regressions`, and each one's ``rows`` end in any number of −1.
    """
    (count, width), blocks = sources.shape, -(-len(sources) // WIDTH)
    shapes = (4, width, width), (q + n, q + n), (q, 2 * (q + n)), (q + 1, blocks)
    work, triangle, vectors, out = in_lanes(*shapes)
    rows, factors = map(np.ascontiguousarray, (rows, factors))
    _each_block(panel, sources, back, rows, factors, work, triangle, vectors, out)
    out = out.reshape(q + 1, blocks * WIDTH)[:, :count]
    return out[:q].T, out[q] == 0


@simd_entry
def _each_block(
    panel: np.ndarray,
    sources: np.ndarray,
    back: np.ndarray,
    rows: np.ndarray,
    factors: np.ndarray,
    work: np.ndarray,
    triangle: np.ndarray,
    vectors: np.ndarray,
    out: np.ndarray,
) -> None:
    """The rows of ``out`` are the odds, and then 1 for a precise result or else 0."""
    matrices, joint, directions = as_simd(work), as_simd(triangle), as_simd(vectors)
    factor, remaining, lower, white = matrices[0], matrices[1], matrices[2], matrices[3, 0]
    width, size, q, last = len(back), len(joint), len(directions), len(sources) - 1
    for block in range(out.shape[1]):
        for i in range(width):
            for j in range(i + 1):
                remaining[i, j] = 1.0 if i == j else 0.0
                for lane in range(WIDTH):
                    work[0, j, i, lane] = factors[min(block * WIDTH + lane, last), j, i]
        for place in range(rows.shape[1]):
            for lane in range(WIDTH):
                task = min(block * WIDTH + lane, last)
                row = rows[task, place]
                for i in range(width):
                    work[3, 0, i, lane] = panel[sources[task, i], row - back[i]] if row >= 0 else 0
            for i in range(width):
                for k in range(i):
                    white[i] -= factor[k, i] * white[k]
                white[i] /= factor[i, i]
                for j in range(i + 1):
                    remaining[i, j] -= white[i] * white[j]
        # With that share taken from its diagonal, what remains must still have a factor.
        sure, m = 0 * factor[0, 0] + 1, width - size
        for shift in (-_LEAST_REMAINING, _LEAST_REMAINING):
            for i in range(width):
                remaining[i, i] += shift
            cholesky(remaining, lower, 0.0)
            for i in range(width):
                sure = where_positive(lower[i, i], sure, 0.0)
        for i in range(size):
            for j in range(i, size):
                total = 0.0
                for k in range(i, j + 1):
                    total += lower[m + k, m + i] * factor[m + k, m + j]
                joint[i, j] = where_positive(sure, total, factor[m + i, m + j])
        diagonalize(joint, size - q, directions)
        for i in range(q):
            as_simd(out)[i, block] = row_product(directions, i, i, size - q)
        as_simd(out)[q, block] = sure
