"""Jumps of β, B and the shape of Σ under Student's t, with the row precisions integrated out.

A sweep given the precisions remembers the draw that they came from. The proposal here does not: it
is a Gaussian model whose rows have their mean precisions, and count for only the share of their
information that a t leaves them. The sweep moves on that model from the present β, reversibly, so
the two likelihoods alone decide. The size of Σ stays, and is integrated out of the proposal.
See Tierney (1994).
"""

import math

import numpy as np

from pymc_cvar.kernels.blocks.regression import WeightedRegression, log_size, square_residuals
from pymc_cvar.kernels.blocks.volatility import SHAPE, Volatility, log_spread, read_point
from pymc_cvar.kernels.runtime.bundle import Bundle
from pymc_cvar.kernels.runtime.jit import inner
from pymc_cvar.kernels.runtime.linalg import copy


class Jumps(Bundle):
    """The chain's draw and the proposed one, each with its β'."""

    regression: WeightedRegression
    vectors: np.ndarray
    proposal: WeightedRegression
    proposed_vectors: np.ndarray
    volatility: Volatility
    log_weight: np.ndarray  # of the chain's draw


@inner
def _log_weight(jumps: Jumps, draw: WeightedRegression, growth: float) -> float:
    """The log of the posterior over the proposal, at a draw whose Σ is multiplied by ``growth``."""
    volatility, precisions = jumps.volatility, jumps.proposal.precisions
    squares, df, n = volatility.squares, read_point(volatility.point)[0], volatility.n
    total = of_prior = square_residuals(draw, squares)
    for i in range(len(squares)):
        total += precisions[i] * squares[i]
    power = volatility.state[SHAPE] + n * (jumps.proposal.nu - draw.h) / 2
    spread = log_spread(squares, volatility.decay, 1 / (growth * df))
    return power * math.log(total / growth) - (of_prior / growth + (df + n) * spread) / 2


def judge(jumps: Jumps, rng: np.random.Generator, is_first: bool) -> None:
    """Take the proposed draw, or leave it."""
    regression, proposal = jumps.regression, jumps.proposal
    if is_first:
        jumps.log_weight[0] = _log_weight(jumps, regression, 1.0)
    growth = math.exp(log_size(regression) - log_size(proposal))
    log_weight = _log_weight(jumps, proposal, growth)
    if math.log(rng.random()) < log_weight - jumps.log_weight[0]:
        jumps.log_weight[0] = log_weight
        copy(jumps.proposed_vectors, jumps.vectors)
        copy(proposal.B, regression.B)
        copy(proposal.coefficients, regression.coefficients)
        for i in range(len(proposal.sigma_root)):
            for j in range(len(proposal.sigma_root)):
                regression.sigma_root[i, j] = math.sqrt(growth) * proposal.sigma_root[i, j]
