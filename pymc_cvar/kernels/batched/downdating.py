"""Johansen's eigenvalues of many regressions without a few rows, which leave their factors."""

import numpy as np

from pymc_cvar.kernels.batched.canonical import diagonalize, row_product
from pymc_cvar.kernels.runtime.jit import entry
from pymc_cvar.kernels.runtime.linalg import cholesky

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
    count, width = sources.shape
    odds, unsure = np.zeros((count, q)), np.zeros(count, bool)
    work = np.zeros((3, width, width)), np.zeros((q + n, q + n)), np.empty((q, 2 * (q + n)))
    rows, factors = map(np.ascontiguousarray, (rows, factors))
    _each(panel, sources, back, rows, factors, *work, odds, unsure)
    return odds, unsure


@entry
def _each(
    panel: np.ndarray,
    sources: np.ndarray,
    back: np.ndarray,
    rows: np.ndarray,
    factors: np.ndarray,
    work: np.ndarray,
    joint: np.ndarray,
    directions: np.ndarray,
    odds: np.ndarray,
    unsure: np.ndarray,
) -> None:
    width, size, q = len(back), len(joint), len(directions)
    remaining, lower, white, m = work[0], work[1], work[2, 0], width - size
    for task in range(len(sources)):
        factor = factors[task]
        for i in range(width):
            for j in range(i + 1):
                remaining[i, j] = i == j
        for row in rows[task]:
            for i in range(width if row >= 0 else 0):
                total = panel[sources[task, i], row - back[i]]
                for k in range(i):
                    total -= factor[k, i] * white[k]
                white[i] = total / factor[i, i]
                for j in range(i + 1):
                    remaining[i, j] -= white[i] * white[j]
        # With that share taken from its diagonal, what remains must still have a factor.
        for shift in (-_LEAST_REMAINING, _LEAST_REMAINING):
            for i in range(width):
                remaining[i, i] += shift
            cholesky(remaining, lower, 0.0)
            for i in range(width):
                unsure[task] |= not lower[i, i] > 0
        for i in range(size):
            for j in range(i, size):
                total = 0.0
                for k in range(i, j + 1):
                    total += lower[m + k, m + i] * factor[m + k, m + j]
                joint[i, j] = factor[m + i, m + j] if unsure[task] else total
        diagonalize(joint, size - q, directions)
        for i in range(q):
            odds[task, i] = row_product(directions, i, i, size - q)
