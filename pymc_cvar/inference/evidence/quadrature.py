"""The evidence without sampling, by the rules that screens use too."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from pymc_cvar.conjugate.mixture import Mixture
from pymc_cvar.inference.evidence.pfaffian import log_mean_likelihood
from pymc_cvar.kernels.batched.lattice import MOST_ANGLES, Densities, log_integrals
from pymc_cvar.kernels.integrals.grassmann import MOST_DIMENSIONS, integrate

_MOST_ERROR = 0.005


class Integral(NamedTuple):
    """``shares`` is the posterior of the prior's settings."""

    log_evidence: float
    error: float
    shares: np.ndarray


def by_quadrature(mixture: Mixture, depth: float = 16.0, thorough: bool = False) -> Integral | None:
    """None where the density of β has extra determinants, or the result would not be precise.

    In many dimensions, settings whose log evidence is ``depth`` behind the best are left out.
    """
    roots, nu = mixture.sqrt_one_minus_lambda, mixture.like.statistics.nu
    if mixture.powers.any():
        return None
    if roots.shape[1] <= MOST_DIMENSIONS:
        logs, errors = _of_every_rank(roots.tobytes(), roots.shape[1], nu)[..., mixture.rank]
    else:
        logs, errors = _of_one_rank(mixture, depth, thorough)
    logs = logs + mixture.log_constants
    if not np.isfinite(logs.max() + errors.max()):
        return None
    log_evidence = float(np.logaddexp.reduce(logs))
    shares = np.exp(logs - log_evidence)
    error = float(shares @ errors)
    return Integral(log_evidence, error, shares) if error < _MOST_ERROR else None


def by_lattice(mixture: Mixture) -> tuple[float, float] | None:
    """The log evidence and its error, where the extra determinants are those of `PriorTerms`."""
    (settings, q), rank = mixture.sqrt_one_minus_lambda.shape, mixture.rank
    n, nu = mixture.like.statistics.n, mixture.like.statistics.nu
    known = [(n - q) / 2], [-1 - q / 2, 1 + n / 2]
    if rank * (q - rank) > MOST_ANGLES or nu % 1 or np.ptp(mixture.powers, axis=0).any():
        return None
    if mixture.powers[0].tolist() not in known:
        return None
    roots = np.moveaxis(mixture.factors[:, [0, -1]], 0, -1)
    densities = Densities(mixture.sqrt_one_minus_lambda.T**2, roots, np.full(settings, nu), n)
    at_mode, alone = mixture.plain().log_constants[None], np.array([-np.inf])
    [logs], [error] = log_integrals(densities, at_mode, np.zeros(1, int), rank, alone)
    return (float(np.logaddexp.reduce(logs)), float(error)) if np.isfinite(logs.max()) else None


@lru_cache(maxsize=1)  # the ranks of a family ask one after another
def _of_every_rank(roots: bytes, q: int, nu: float) -> np.ndarray:
    d = np.frombuffer(roots).reshape(-1, q) ** 2
    return np.array(integrate(np.sort(d), np.full(len(d), nu), q - 1))


def _of_one_rank(mixture: Mixture, depth: float, thorough: bool) -> np.ndarray:
    found, best = np.tile([[-np.inf], [0.0]], len(mixture)), -np.inf
    nu = mixture.like.statistics.nu
    for setting in np.argsort(-mixture.laplace()):
        d = np.sort(mixture.sqrt_one_minus_lambda[setting] ** 2)
        found[:, setting] = log_mean_likelihood(d, nu, mixture.rank, thorough)
        latest = found[0, setting] + mixture.log_constants[setting]
        if not latest > best - depth:
            break
        best = max(best, latest)
    return found
