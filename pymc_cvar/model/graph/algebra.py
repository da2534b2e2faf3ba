"""The conjugate algebra as PyTensor graphs, for densities with gradients."""

from functools import cache

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.basic import Variable

from pymc_cvar.conjugate.statistics import SufficientStatistics, Term, fold_terms, log_gram
from pymc_cvar.design.factorisation import log_diagonals, qr_triangle
from pymc_cvar.errors.laws import Tensor

cholesky = pt.linalg.cholesky  # NaN, not an error, if the matrix is not positive definite


def solve_lower(lower: Tensor, right: Tensor) -> Tensor:
    return pt.linalg.solve_triangular(lower, right, lower=True, check_finite=False)


def half_log_det(root: Tensor) -> Tensor:
    # pt.diagonal would do, but building its gradient takes a noticeable part of a second.
    return pt.log((root * pt.eye(root.shape[0])).sum(0)).sum()


def half_log_gram(triangle: Tensor) -> Tensor:
    """`half_log_det`, for an array or a tensor whose diagonal may have any signs."""
    if isinstance(triangle, np.ndarray):
        return log_diagonals(triangle)
    return half_log_det(abs(triangle)) if triangle.type.shape[0] else 0.0


def inverse(matrix: Tensor) -> Tensor:
    return (np if isinstance(matrix, np.ndarray) else pt).linalg.inv(matrix)


def pick(stack: np.ndarray, setting: Tensor) -> Tensor:
    """One setting's entry. A sampler may try a number out of range, which has no density."""
    if isinstance(setting, Variable):
        return pt.constant(stack)[pt.clip(setting, 0, len(stack) - 1)]
    return stack.take(setting, axis=0, mode="clip")


class Gram:
    """β'F'Fβ, in the basis where it is the identity at ``centre``, to keep precision.

    Where F is a tensor, the basis is that of a ``typical`` value.
    """

    def __init__(self, F: Tensor, centre: np.ndarray, typical: np.ndarray | None = None) -> None:
        self.F = F
        triangle = qr_triangle((F if typical is None else typical) @ centre)
        self.basis = np.linalg.inv(triangle) * np.sign(triangle.diagonal())
        self.offset = 2 * log_diagonals(triangle)

    def product(self, beta: Tensor) -> tuple[Tensor, Tensor]:
        """W = Fβ in that basis, and W'W."""
        columns = pt.dot(pt.dot(self.F, beta), self.basis)
        return columns, pt.dot(columns.T, columns)

    def log_det(self, beta: Tensor) -> Tensor:
        if self.basis.size == 0:
            return pt.constant(0.0, dtype="float64")
        return self.offset + pt.log(pt.linalg.det(self.product(beta)[1]))


class MatrixNormalGraph:
    """The matrix-normal law of B given β that a factor of [X, Z, Y] stands for.

    ``noise`` is B less its mean, times the root of its row precision: its rows are N(0, Σ).
    The factor is the ``typical`` one, unless it is given as a tensor that follows the setting.
    """

    def __init__(
        self,
        typical: np.ndarray,
        statistics: SufficientStatistics,
        centre: np.ndarray,
        factor: Tensor = None,
    ) -> None:
        x, z, y = statistics.x, statistics.z, statistics.y
        factor = typical if factor is None else factor
        self.n, self.m, self.rank = statistics.n, statistics.m, centre.shape[1]
        self.xx, self.xz, self.xy, self.zy = factor[x, x], factor[x, z], factor[x, y], factor[z, y]
        self.columns = [factor[: z.stop, part] for part in (x, z, y)]
        self.gram = Gram(factor[z, z], centre, typical[z, z])

    def unfitted(self, beta: Tensor) -> Tensor:
        """What the regression on β leaves of the factor's Z rows: they add to the scale of Σ."""
        if not self.rank:
            return pt.as_tensor_variable(self.zy)
        columns, gram = self.gram.product(beta)
        return self.zy - pt.dot(columns, pt.linalg.solve(gram, pt.dot(columns.T, self.zy)))

    def half_log_precision(self, beta: Tensor) -> Tensor:
        return half_log_gram(self.xx) + self.gram.log_det(beta) / 2

    def coefficients(self, beta: Tensor, noise: Tensor, projection: Tensor = None) -> Tensor:
        """With a ``projection``, α' is multiplied by it, and the other rows are given that α."""
        blocks, fitted = [], self.xy + noise[: self.m]
        if self.rank:
            columns, gram = self.gram.product(beta)
            # No triangular solve: this runs for every stored draw, and OpenBLAS wakes all its
            # threads for even the smallest one, which stalls on a busy machine.
            pull = pt.dot(columns.T, self.zy) + pt.dot(cholesky(gram), noise[self.m :])
            alpha = pt.dot(self.gram.basis, pt.linalg.solve(gram, pull))
            blocks.append(alpha if projection is None else pt.dot(alpha, projection))
        if self.m:
            if self.rank:
                fitted -= pt.dot(pt.dot(self.xz, beta), blocks[0])
            blocks.insert(0, pt.dot(inverse(self.xx), fitted))
        return pt.specify_shape(pt.concatenate(blocks), (self.m + self.rank, self.n))

    def residual(self, beta: Tensor, B: Tensor) -> Tensor:
        """The factor's X and Z rows at these coefficients."""
        X, Z, Y = self.columns
        rows = pt.dot(X, B[: self.m]) - Y if self.m else -Y
        if self.rank:
            rows = pt.dot(pt.dot(Z, beta), B[self.m :]) + rows
        return rows

    def noise(self, beta: Tensor, B: Tensor) -> Tensor:
        rows = self.residual(beta, B)
        blocks = [rows[: self.m]]
        if self.rank:
            columns, gram = self.gram.product(beta)
            blocks.append(solve_lower(cholesky(gram), pt.dot(columns.T, rows[self.m :])))
        return pt.specify_shape(pt.concatenate(blocks), (self.m + self.rank, self.n))


def sum_terms(
    statistics: SufficientStatistics, terms: list[Term], centre: np.ndarray, beta: Tensor
) -> Tensor:
    """Σ w log|u'F'Fu| at the frame u of β, with as few determinants as may be."""
    constant, extra_determinants = fold_terms(terms, centre.shape[1])
    # Folding takes u to be orthonormal, so the weight that it drops is that of log|u'u|.
    dropped = sum(weight for weight, _ in terms) - sum(weight for weight, _ in extra_determinants)
    parts = [(weight, F @ statistics.to_frame) for weight, F in extra_determinants]
    parts += [(dropped, statistics.to_frame)] if dropped else []
    return constant + sum(weight * Gram(F, centre).log_det(beta) for weight, F in parts)


def collapsed_log_likelihood(
    statistics: SufficientStatistics, centre: np.ndarray, beta: Tensor
) -> Tensor:
    """log p(Y | β)."""
    n, nu, total = statistics.n, statistics.nu, statistics.log_constant
    terms = [
        ((nu - n) / 2, np.eye(statistics.q)),
        (-nu / 2, np.diag(statistics.sqrt_one_minus_lambda)),
    ]
    if statistics.law is None:
        terms += statistics.prior_terms
    else:  # this prior's rows meet only the identity block of β
        total += (
            n / 2 * float(log_gram(statistics.prior_factor[statistics.z, statistics.z] @ centre))
        )
    return total + sum_terms(statistics, terms, centre, beta)


def with_identity(q: int, rank: int, beta_free: Tensor = None) -> Tensor:
    """[I; β̃], where β̃ is a tensor, an array, or None if it is empty."""
    return np.eye(q, rank) if beta_free is None else _above(_identity(rank), beta_free, q, rank)


@cache
def _identity(rank: int) -> np.ndarray:
    """Kept, since the trace asks for it at every draw."""
    return np.eye(rank)


def with_gap(q: int, rank: int, beta: Tensor, gap: Tensor) -> Tensor:
    """β with γ as its last row, of q in all."""
    return _above(beta, gap[None], q, rank)


def _above(top: Tensor, bottom: Tensor, *shape: int) -> Tensor:
    if isinstance(bottom, np.ndarray):
        return np.concatenate([top, bottom])
    return pt.specify_shape(pt.concatenate([top, bottom]), shape)
