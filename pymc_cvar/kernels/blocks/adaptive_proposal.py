"""A Metropolis proposal for a few unbounded parameters, which learns their mean and covariance.

See Roberts and Rosenthal (2009).
"""

import math

import numpy as np

from pymc_cvar.kernels.beta.adaptive import update_moments
from pymc_cvar.kernels.runtime.bundle import Bundle
from pymc_cvar.kernels.runtime.jit import inner
from pymc_cvar.kernels.runtime.linalg import cholesky, solve_rows

_DF = 6
_WALK_RATE = 0.3
_SEEN, _LOG_STEP = 0, 1


class Proposal(Bundle):
    """Jumps are independent draws from a Student t; steps are those of a random walk."""

    mean: np.ndarray
    covariance: np.ndarray
    root: np.ndarray
    progress: np.ndarray
    noise: np.ndarray


def make_proposal(mean: np.ndarray, sd: np.ndarray) -> Proposal:
    return Proposal(mean.copy(), np.diag(sd**2), np.diag(sd), np.zeros(2), np.zeros((1, len(sd))))


@inner
def propose(
    proposal: Proposal, point: np.ndarray, jump: bool, rng: np.random.Generator, out: np.ndarray
) -> float:
    """Returns the log of the proposal's density backwards over its density forwards."""
    root, noise, size = proposal.root, proposal.noise, len(point)
    for i in range(size):
        noise[0, i] = point[i] - proposal.mean[i]
    old, new = solve_rows(root, noise), 0.0
    scale = math.exp(proposal.progress[_LOG_STEP])
    if jump:
        product = 1.0  # minus twice its log is χ²
        for _ in range(_DF // 2):
            product *= 1 - rng.random()
        scale = math.sqrt(-_DF / 2 / math.log(product))
    for i in range(size):
        noise[0, i] = scale * rng.standard_normal()
        new += noise[0, i] * noise[0, i]
        out[i] = proposal.mean[i] if jump else point[i]
        for k in range(i + 1):
            out[i] += root[i, k] * noise[0, k]
    return (_DF + size) / 2 * math.log((_DF + new) / (_DF + old)) if jump else 0.0


@inner
def learn(proposal: Proposal, point: np.ndarray, jump: bool, accepted: bool) -> None:
    """Later points weigh more, so that the way in from the start is soon forgotten."""
    progress, gap = proposal.progress, proposal.noise
    progress[_SEEN] += 1
    rate = 2.5 / (progress[_SEEN] + 50)
    if not jump:
        progress[_LOG_STEP] += 0.5 * math.sqrt(rate) * ((1.0 if accepted else 0.0) - _WALK_RATE)
    for i in range(len(point)):
        gap[0, i] = point[i] - proposal.mean[i]
    update_moments(proposal.mean, proposal.covariance, gap, rate, rate)
    cholesky(proposal.covariance, proposal.root, 1e-10)
