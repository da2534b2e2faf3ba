"""The normalisation β = [I; β̃], on the leading rows or on others."""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import qr


def stack_identity(beta_free: np.ndarray) -> np.ndarray:
    """[I; β̃] for one β̃ or a stack of them."""
    *batch, _, rank = beta_free.shape
    return np.concatenate([np.broadcast_to(np.eye(rank), (*batch, rank, rank)), beta_free], axis=-2)


def normalize(beta: np.ndarray, pivots: Sequence[int] | None = None) -> np.ndarray:
    """The basis of the same space whose rows ``pivots`` (the leading ones) are the identity."""
    rank = beta.shape[-1]
    rows = list(range(rank) if pivots is None else pivots)
    normalized = np.linalg.solve(beta[..., rows, :].mT, beta.mT).mT
    normalized[..., rows, :] = np.eye(rank)
    return normalized


def best_pivots(basis: np.ndarray) -> tuple[int, ...]:
    """The rows that weigh most in a space, given a basis whose rows are on one scale."""
    orthonormal = np.linalg.qr(basis)[0]
    order = qr(orthonormal.T, mode="r", pivoting=True)[1]
    return tuple(sorted(int(row) for row in order[: basis.shape[1]]))
