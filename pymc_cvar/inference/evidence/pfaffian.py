"""The integral of `kernels.integrals.grassmann` at one rank, where its terms are too many to list.

Their signed sum is one Pfaffian, by the minor summation formula. With M the moments by gap, row j
times (−1)^⌊j/2⌋, it is Pf(M'QM), where Q is antisymmetric and Q_jk = 1 for even j below odd k.
Lagrange's polynomials through the first r gaps stand for the powers of z, so those rows of M are
nearly diagonal. They are divided out, and what remains is the sum over its first term.
"""

import math
from functools import lru_cache

import numpy as np

from pymc_cvar.conjugate.statistics import log_multigamma
from pymc_cvar.inference.evidence.multiprecision import log_sums, skew_product
from pymc_cvar.kernels.integrals.grassmann import LEAST_POWER, tanh_sinh

# A rule and its check: the step, and how far z^(−N) falls in the log before a gap is cut.
_RULES = (1 / 13, 60.0), (1 / 8, 45.0)
# Ties in N log d are parted by this much, and a term has this relative error.
_LEAST_GAP, _TERM_ERROR = 1e-5, 1e-7
_ROUGH = 1e-3


def log_mean_likelihood(
    d: np.ndarray, nu: float, rank: int, thorough: bool = False
) -> tuple[float, float]:
    """log E for ascending ``d``, and its error, which is large where many d crowd the rank's.

    If ``thorough``, such a sum is done again with more digits.
    """
    q, power = len(d), (nu - len(d)) / 2
    if power < LEAST_POWER:
        return math.nan, math.nan
    steps = _LEAST_GAP / power * np.arange(q)
    logs = np.maximum.accumulate(np.log(d) - steps) + steps
    with np.errstate(all="ignore"):
        (first, rest), other = (_log_sum(logs.tobytes(), power, rank, rule) for rule in _RULES)
        error = abs(first + rest - sum(other)) + _TERM_ERROR * max(1, np.exp(-rest))
    if thorough and not error < _ROUGH:
        (first, check), rest = log_sums(logs.tobytes(), power, rank), 0.0
        error = abs(first - check) + _TERM_ERROR
    constant = log_multigamma(power + (rank + 1) / 2, rank) - log_multigamma(nu / 2, rank)
    constant += log_multigamma(q / 2, rank) - log_multigamma(rank / 2, rank)
    constant -= rank / 2 * math.log(math.pi)
    return first + rest + constant, float(error + nu / 2 * abs(logs - np.log(d)).sum())


def _log_sum(
    log_d: bytes, power: float, rank: int, rule: tuple[float, float]
) -> tuple[float, float]:
    """The logs of the first term, and of the sum over that term."""
    log_z, log_weights, log_products, inverses, passed, log_spacings = _nodes(log_d, power, *rule)
    logs = log_weights - (rank + 1) / 2 * log_z + log_products[..., rank - 1]
    scales = logs.max(axis=1)
    weights = np.exp(logs - scales[:, None]) * (1 - 2 * (np.maximum(rank - passed, 0) % 2))
    moments = (weights[:, None] @ inverses[..., :rank])[:, 0]
    sizes = abs(moments).max(axis=1)
    moments, scales = moments / sizes[:, None], scales + np.log(sizes)
    first = np.linalg.slogdet(moments[:rank])[1] + scales[:rank].sum() - log_spacings[rank - 1]
    if not np.isfinite(first):
        return math.nan, math.nan

    later = np.linalg.solve(moments[:rank].T, moments[rank:].T).T
    later *= np.exp(scales[rank:, None] - scales[:rank])
    return float(first), float(np.linalg.slogdet(skew_product(later))[1] / 2)


@lru_cache(maxsize=len(_RULES))  # the ranks of a family ask one after another
def _nodes(log_d: bytes, power: float, step: float, reach: float) -> tuple[np.ndarray, ...]:
    """What all the ranks share, by gap, node and root c. Each gap's mean is a root.

    That is log z, the log of the weight, the running sum of log|z − c|, 1 / (z − c), the number of
    roots below z, and the logs of the roots' Vandermonde determinants.
    """
    d, (left, right, widths) = np.exp(np.frombuffer(log_d)), tanh_sinh(step)
    lengths = np.minimum(np.diff(d, append=np.inf), d * math.expm1(reach / power))[:, None]
    offsets, apart = lengths * left, (d[:, None] - d)[:, None]
    # Distances are measured from the nearer end of the gap.
    beyond = (-apart - lengths[..., None]) + (lengths * right)[..., None]
    distances = np.where(apart >= 0, apart + offsets[..., None], beyond)
    log_z = np.log(d[:, None] + offsets)
    log_weights = np.log(lengths * widths) - power * log_z - np.log(distances).sum(axis=2) / 2
    weights = np.exp(log_weights - log_weights.max(axis=1, keepdims=True))
    means = (weights * offsets).sum(axis=1) / weights.sum(axis=1)
    # A node could fall on the mean of a symmetric gap.
    means *= 0.999
    to_roots = (apart - means) + offsets[..., None]
    spacings = apart[:, 0] + (means[:, None] - means)
    log_spacings = np.tril(np.log(abs(spacings)), -1).sum(axis=1).cumsum()
    passed = np.arange(len(d))[:, None] + (offsets > means[:, None])
    log_products = np.log(abs(to_roots)).cumsum(axis=2)
    return log_z, log_weights, log_products, 1 / to_roots, passed, log_spacings
