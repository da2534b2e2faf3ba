"""The sum of `pfaffian` in long arithmetic, for eigenvalues so crowded that its terms cancel.

With digits to spare, the plain powers of z can serve, and all the ranks share their moments. Among
50 series those take about a second.
"""

import math
from decimal import MAX_EMAX, MIN_EMIN, ROUND_HALF_EVEN, Context, Decimal, localcontext
from functools import lru_cache
from typing import Any

import numpy as np

# The tanh-sinh rule has these nodes on each side, and every other one makes its check. It leaves
# out about 10⁻²⁸ of a gap, at the ends or where z^(−N) has fallen by the reach in the log.
_NODES, _STEP, _REACH, _DIGITS_OF_A_NODE = 176, Decimal(1) / 40, 70.0, 100


def log_sums(log_d: bytes, power: float, rank: int) -> list[float]:
    """By the rule and by its check."""
    with _digits(len(log_d) // 8, power):
        moments, logs = _moments(log_d, power), []
        q = moments.shape[1]
        for rows in moments[..., q - rank : q + rank : 2].copy():
            first = _eliminate(rows)
            pfaffian = _eliminate(skew_product(rows[rank:])).sqrt()
            logs.append(float((first * pfaffian).ln()))
    return logs


def skew_product(later: np.ndarray) -> np.ndarray:
    """M'QM, where M is the identity above these ``later`` rows."""
    rank, q = later.shape[1], sum(later.shape)
    # An odd rank gets a further column, which only a further odd gap fills.
    rows = np.eye(q + 2 + q % 2, rank + rank % 2, dtype=later.dtype)
    rows[rank:], rows[-1, rank:] = 0, 1
    rows[rank:q, :rank] = later
    signs = (-1) ** np.arange(len(rows) // 2)[:, None]
    half = (signs * rows[::2]).cumsum(axis=0).T @ (signs * rows[1::2])
    return np.asarray(half - half.T)


def _digits(q: int, power: float) -> Any:
    """Each power of z loses the digits that tell one gap from the next."""
    digits = 40 + math.ceil(q * math.log10(10 * power))
    return localcontext(
        Context(max(digits, _DIGITS_OF_A_NODE), ROUND_HALF_EVEN, MIN_EMIN, MAX_EMAX, traps=[])
    )


@lru_cache(maxsize=8)  # the settings of a prior, of which each rank asks for a few
def _moments(log_d: bytes, power: float) -> np.ndarray:
    """By rule, gap and k from 0, the integral of z^(−N + (k − q − 1)/2) Π|z − d|^(−1/2)."""
    floats = np.exp(np.frombuffer(log_d))
    with localcontext(prec=_DIGITS_OF_A_NODE):
        d, cuts = (
            np.array([*map(Decimal, each)]) for each in (floats, floats * np.exp(_REACH / power))
        )
        lengths = (np.append(np.minimum(d[1:], cuts[:-1]), cuts[-1]) - d)[:, None]
        growth = np.exp(_STEP * np.arange(-_NODES, _NODES + 1).astype(object))
        # Any factor serves as well as π/2.
        factor = Decimal("1.5")
        nodes = 1 / (1 + np.exp(factor * (1 / growth - growth)))
        widths = _STEP * factor * (growth + 1 / growth) * nodes * (1 - nodes)
        z, product = d[:, None] + lengths * nodes, 1
        for each in d:
            product = product * (z - each)
        roots = np.sqrt(z)
        terms = lengths * widths / np.sqrt(abs(product)) / roots ** Decimal(2 * power + len(d) + 1)
    moments = np.empty((2, len(d), 2 * len(d)), object)
    for k in range(moments.shape[2]):
        even, odd = terms[:, ::2].sum(axis=1), terms[:, 1::2].sum(axis=1)
        moments[..., k], terms = (even + odd, 2 * even), terms * roots
    return moments


def _eliminate(rows: np.ndarray) -> Decimal:
    """Make the leading rows the identity by operations on columns. Returns their |determinant|."""
    determinant = Decimal(1)
    for i in range(rows.shape[1]):
        best = i + int(abs(rows[i, i:]).argmax())
        rows[:, [i, best]] = rows[:, [best, i]]
        pivot = Decimal(rows[i, i])
        column, determinant = rows[i:, i] / pivot, determinant * abs(pivot)
        rows[i:] -= column[:, None] * rows[i]
        rows[i:, i] = column
    return determinant
