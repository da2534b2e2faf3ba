"""The evidence without sampling, where the density of β has no determinant but that in Λ."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from pymc_cvar.conjugate.mixture import Mixture
from pymc_cvar.inference.evidence.pfaffian import log_mean_likelihood
from pymc_cvar.kernels.integrals.grassmann import MOST_DIMENSIONS, integrate

_MOST_ERROR = 0.005


class Integral(NamedTuple):
    """``shares`` is the posterior of the prior's settings."""

    log_evidence: float
    error: float
    shares: np.ndarray


def by_quadrature(mixture: Mixture, depth: float = 16.0) -> Integral | None:
    """None where the integral has another form, or would not be precise.

    In many dimensions, settings whose log evidence is ``depth`` behind the best are left out.
    """
    roots, nu = mixture.sqrt_one_minus_lambda, mixture.like.statistics.nu
    if mixture.powers.any():
        return None
    if roots.shape[1] <= MOST_DIMENSIONS:
        logs, errors = _of_every_rank(roots.tobytes(), roots.shape[1], nu)[..., mixture.rank]
    else:
        logs, errors = _of_one_rank(mixture, depth)
    logs = logs + mixture.log_constants
    if not np.isfinite(logs.max() + errors.max()):
        return None
    log_evidence = float(np.logaddexp.reduce(logs))
    shares = np.exp(logs - log_evidence)
    error = float(shares @ errors)
    return Integral(log_evidence, error, shares) if error < _MOST_ERROR else None


@lru_cache(maxsize=1)  # the ranks of a family ask one after another
def _of_every_rank(roots: bytes, q: int, nu: float) -> np.ndarray:
    d = np.frombuffer(roots).reshape(-1, q) ** 2
    return np.array(integrate(np.sort(d), np.full(len(d), nu), q - 1))


def _of_one_rank(mixture: Mixture, depth: float) -> np.ndarray:
    found, best = np.tile([[-np.inf], [0.0]], len(mixture)), -np.inf
    for setting in np.argsort(-mixture.laplace()):
        d = np.sort(mixture.sqrt_one_minus_lambda[setting] ** 2)
        found[:, setting] = log_mean_likelihood(d, mixture.like.statistics.nu, mixture.rank)
        latest = found[0, setting] + mixture.log_constants[setting]
        if not latest > best - depth:
            break
        best = max(best, latest)
    return found
