"""E |U'DU|^(−ν/2) over uniform q × r frames U, for D = diag(d), without sampling.

It equals |D|^(−r/2) E |U'D⁻¹U|^N with N = (ν − q)/2: a moment of a Wishart determinant, which the
inverse Laplace transform gives as r contour integrals. Pressed onto the real line, they leave
integrals over the *gaps* between d₁ < … < d_q < ∞:

    E = c Σ ± det[ ∫ over gap j_a of z^(b − 1) z^(−N − (r + 1)/2) Π|z − d_i|^(−1/2) dz ]_(a, b ≤ r)
    c = Γ_r(N + (r + 1)/2) Γ_r(q/2) / (Γ_r(ν/2) Γ_r(r/2) π^(r/2))

The sum is over the j₁ < … < j_r in which j_a − a is even, with the sign (−1)^(Σ (j_a − a)/2).
The sharper the posterior, the more the first term dominates, so a peak costs no accuracy.
"""

import itertools
import math
from functools import cache

import numpy as np

from pymc_cvar.kernels.runtime.jit import entry, inner

# Beyond this the terms are too many, and below that power the last gap has too long a tail.
MOST_DIMENSIONS, LEAST_POWER = 12, 6.0
# A gap is cut where z^(−N) has fallen by this much in the log.
_REACH = 32.0
# Ties would make the integrals diverge, so N log d is spread to this distance. That keeps the mean
# of a cluster, in which the result is symmetric: the error is of second order.
_LEAST_GAP = 0.04
# Relative errors: of one term, and the most that may remain once the terms have cancelled.
_QUADRATURE_ERROR, _MOST_ERROR = 1e-7, 1e-3
# The coarse step is for many small problems, whose few terms keep it within the latter.
_STEP, _COARSE_STEP = 1 / 8, 1 / 5


def log_mean_likelihoods(d: np.ndarray, nu: np.ndarray, top: int) -> np.ndarray:
    """log E for each ascending row of ``d`` and ranks 0 to ``top``; NaN where it is not precise."""
    return integrate(d, nu, top, _COARSE_STEP if d.shape[1] <= 3 else _STEP)[0]


def integrate(
    d: np.ndarray, nu: np.ndarray, top: int, step: float = _STEP
) -> tuple[np.ndarray, np.ndarray]:
    """`log_mean_likelihoods`, and how large the error of each can be at the default step."""
    count, q = d.shape
    logs, errors = np.zeros((2, count, top + 1))
    if top == q:
        logs[:, q] = -nu / 2 * np.log(d).sum(axis=1)
    if inner_ranks := min(top, q - 1):
        nodes = tanh_sinh(step)
        _integrate(
            np.log(d, order="C"),
            np.array(nu, dtype=float),
            nodes,
            *_terms(q, inner_ranks),
            np.empty((4, nodes.shape[1])),
            np.empty((q, inner_ranks, inner_ranks)),
            np.empty((2, inner_ranks, inner_ranks)),
            np.empty(q),
            logs,
            errors,
        )
    return logs, errors


@cache
def tanh_sinh(step: float) -> np.ndarray:
    """Nodes in (0, 1), their distances from 1, and weights. They crowd towards singular ends."""
    tau = step * np.arange(-round(3.2 / step), round(3.2 / step) + 1)
    nodes = 1 / (1 + np.exp(-np.pi * np.sinh(tau)))
    return np.array([nodes, nodes[::-1], step * np.pi * np.cosh(tau) * nodes * nodes[::-1]])


@cache
def _terms(q: int, top: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The gaps of each term, rank by rank; where each rank's terms end; and the gaps in use."""
    terms, ends = [], [0]
    for rank in range(1, top + 1):
        for gaps in itertools.combinations(range(q), rank):
            if all((gap - place) % 2 == 0 for place, gap in enumerate(gaps)):
                terms.append(gaps + (0,) * (top - rank))
        ends.append(len(terms))
    return np.array(terms), np.array(ends), np.unique(terms)


@entry
def _integrate(
    log_d: np.ndarray,
    nu: np.ndarray,
    nodes: np.ndarray,
    terms: np.ndarray,
    ends: np.ndarray,
    used: np.ndarray,
    at_nodes: np.ndarray,
    moments: np.ndarray,
    matrix: np.ndarray,
    d: np.ndarray,
    out: np.ndarray,
    errors: np.ndarray,
) -> None:
    q = len(d)
    for task in range(len(nu)):
        power, logs = (nu[task] - q) / 2, log_d[task]
        # The log of E gains at most an eighth of what the squares of (ν/2) log d gain.
        spreading = _spread(logs, _LEAST_GAP / power, d) * nu[task] * nu[task] / 32
        for place in range(len(used)):
            _gap_moments(d, used[place], power, nodes, at_nodes, moments)
        for rank in range(1, len(ends)):
            total = error = 0.0
            for term in range(ends[rank - 1], ends[rank]):
                decay, shifts = 0.0, 0
                for a in range(rank):
                    gap = terms[term, a]
                    decay += logs[gap] - logs[a]
                    shifts += gap - a
                    for b in range(rank):
                        matrix[0, a, b] = moments[gap, rank - 1, b]
                determinant, rounding = _determinant(matrix[0], matrix[1], rank)
                value = math.exp(-power * decay) * determinant
                total += -value if shifts & 2 else value
                error += abs(value) * (_QUADRATURE_ERROR + rounding)
            result = math.log(total) if error < _MOST_ERROR * total else math.nan
            for a in range(rank):
                result += math.lgamma(power + (rank + 1 - a) / 2) - math.lgamma((nu[task] - a) / 2)
                result += math.lgamma((q - a) / 2) - math.lgamma((rank - a) / 2)
                result -= math.log(math.pi) / 2 + power * logs[a]
            out[task, rank] = result if power >= LEAST_POWER else math.nan
            errors[task, rank] = error / total + spreading


@inner
def _spread(logs: np.ndarray, gap: float, d: np.ndarray) -> float:
    """Move ``logs`` as little as puts them ``gap`` apart, by isotonic regression; fill ``d``.

    Returns the gain in their sum of squares.
    """
    q = len(d)
    for i in range(q):
        d[i] = -math.inf
        for first in range(i + 1):
            least, total = math.inf, 0.0
            for last in range(first, q):
                total += logs[last] - last * gap
                if last >= i:
                    least = min(least, total / (last - first + 1))
            d[i] = max(d[i], least)
    gain = moved = 0.0
    for i in range(q):
        new = d[i] + i * gap
        # The moves of a cluster sum to zero, so summing by parts keeps the precision.
        gain -= (new - logs[i]) * (new - logs[i]) + 2 * moved * gap
        moved += new - logs[i]
        logs[i], d[i] = new, math.exp(new)
    return abs(gain)


@inner
def _gap_moments(
    d: np.ndarray, j: int, power: float, nodes: np.ndarray, work: np.ndarray, moments: np.ndarray
) -> None:
    """The integrals over gap j, times d_j^N, by rank and b.

    Newton's polynomials Π_(i < b) (z − d_i) stand for the powers of z. They give the same
    determinants, and keep their precision when the d are close.
    """
    q, count = len(d), nodes.shape[1]
    low, width = d[j], d[j + 1] - d[j] if j + 1 < q else math.inf
    length = min(width, low * math.expm1(_REACH / power))
    offset, weight, root, product = work[0], work[1], work[2], work[3]
    for k in range(count):
        offset[k], product[k] = length * nodes[0, k], 1.0
    for i in range(q):
        # Distances are measured from the nearer end, and abs keeps these sums in their order.
        side, base = (0, abs(low - d[i])) if i <= j else (1, abs(abs(d[i] - low) - length))
        for k in range(count):
            product[k] *= base + length * nodes[side, k]
    for k in range(count):
        weight[k] = math.exp(-power * math.log(1 + offset[k] / low))
    for k in range(count):
        root[k] = 1 / math.sqrt(low + offset[k])
        weight[k] *= length * nodes[2, k] * root[k] / math.sqrt(product[k])
    for rank in range(1, moments.shape[1] + 1):
        for k in range(count):
            weight[k] *= root[k]
            product[k] = weight[k]
        for b in range(rank):
            total, shift = 0.0, low - d[b]
            for k in range(count):
                total += product[k]
                product[k] *= shift + offset[k]
            moments[j, rank - 1, b] = total


@inner
def _determinant(matrix: np.ndarray, errors: np.ndarray, size: int) -> tuple[float, float]:
    """With a bound on its relative error. The gaps are in order, so every pivot is positive."""
    for i in range(size):
        for j in range(size):
            errors[i, j] = 2e-16 * abs(matrix[i, j])
    determinant, rounding = 1.0, 0.0
    for i in range(size):
        pivot = matrix[i, i]
        determinant, rounding = determinant * pivot, rounding + errors[i, i] / abs(pivot)
        for j in range(i + 1, size):
            factor = matrix[j, i] / pivot
            doubt = (errors[j, i] + abs(factor) * errors[i, i]) / abs(pivot)
            for k in range(i + 1, size):
                matrix[j, k] -= factor * matrix[i, k]
                errors[j, k] += abs(factor) * errors[i, k] + doubt * abs(matrix[i, k])
    return determinant, rounding
