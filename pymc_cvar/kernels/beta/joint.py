"""The published acceptance rule: β̃ moves on the joint density, at Σ and B drawn given the old β̃.

See Peters, Kannan, Lasscock and Mellen (2010).
"""

import numpy as np

from pymc_cvar.conjugate.statistics import SufficientStatistics
from pymc_cvar.kernels.blocks.gibbs import Gibbs, draw_parameters, load_frame, make_gibbs
from pymc_cvar.kernels.runtime.bundle import Bundle
from pymc_cvar.kernels.runtime.jit import inner
from pymc_cvar.kernels.runtime.linalg import cholesky, multiply, solve_rows


class JointDensity(Bundle):
    """The rows of the posterior factor that involve B, and the residuals at the current Σ and B."""

    gibbs: Gibbs
    rows: np.ndarray
    free_rows: np.ndarray  # their columns that β̃ multiplies
    Sigma: np.ndarray
    root: np.ndarray
    residual: np.ndarray  # at β̃ = 0, in units of Σ
    alpha: np.ndarray  # α' in units of Σ
    spread: np.ndarray


def make_joint(statistics: SufficientStatistics, rank: int) -> JointDensity:
    n, m, q = statistics.n, statistics.m, statistics.q
    rows = np.ascontiguousarray(statistics.factor[: m + q])
    return JointDensity(
        make_gibbs(statistics, tuple(range(rank))),
        rows,
        rows[:, m + rank : m + q].copy(),
        np.zeros((n, n)),
        np.zeros((n, n)),
        np.zeros((m + q, n)),
        np.zeros((rank, n)),
        np.zeros((m + q, rank)),
    )


@inner
def condition(joint: JointDensity, frame: np.ndarray, rng: np.random.Generator) -> None:
    """Draw Σ and then B, as each published sweep begins."""
    load_frame(joint.gibbs, frame, 0)
    draw_parameters(joint.gibbs, rng)
    B = joint.gibbs.B
    k, n, _ = B.shape
    rank, first_y = len(joint.alpha), len(joint.rows)
    for j in range(n):
        for i in range(n):
            joint.Sigma[i, j] = joint.gibbs.bartlett[i, j, 0]
        for i in range(rank):
            joint.alpha[i, j] = B[k - rank + i, j, 0]
        for i in range(first_y):
            joint.residual[i, j] = joint.rows[i, first_y + j]
            for column in range(i, k):
                joint.residual[i, j] -= joint.rows[i, column] * B[column, j, 0]
    cholesky(joint.Sigma, joint.root, 0.0)
    solve_rows(joint.root, joint.residual)
    solve_rows(joint.root, joint.alpha)


@inner
def log_joint_fit(joint: JointDensity, beta_free_t: np.ndarray) -> float:
    """The exponent of likelihood times p(B | β, Σ), given the transpose of β̃."""
    multiply(joint.free_rows, beta_free_t, joint.spread)
    total = 0.0
    for i in range(joint.residual.shape[0]):
        for j in range(joint.residual.shape[1]):
            error = joint.residual[i, j]
            for relation in range(len(joint.alpha)):
                error -= joint.spread[i, relation] * joint.alpha[relation, j]
            total += error * error
    return -0.5 * total
