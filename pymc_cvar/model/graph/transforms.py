"""The coordinates in which samplers see Σ and B.

B is held as its noise around the conditional posterior mean, which is independent of β. So B
follows β whichever step moves it, and can never be stale; and NUTS on a user's own β̃ sees the
collapsed density. Both are scaled to be about standard normal a posteriori.
"""

import math
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform

from pymc_cvar.errors.laws import Tensor
from pymc_cvar.kernels.blocks.coordinates import read_coefficients, read_sigma
from pymc_cvar.model.graph.algebra import cholesky
from pymc_cvar.model.graph.component import POSTERIOR_FACTOR, Component
from pymc_cvar.model.graph.formula import Formula


class _Relative(Transform):
    """The scale of both transforms: root root' is near the posterior mean of Σ."""

    ndim_supp = 2

    def __init__(self, component: Component) -> None:
        statistics = component.statistics
        self.component, self.n, self.sqrt_nu = component, statistics.n, math.sqrt(statistics.nu)
        self.root = statistics.residual_root.T / self.sqrt_nu
        self.inverse_root = np.linalg.inv(self.root)
        self.log_det_root = float(np.linalg.slogdet(self.root)[1])

    def _undone(self, value: Tensor, *parents: Tensor) -> Tensor:
        """The coordinates that ``value`` was made from, as a default start is; or None."""
        node = getattr(value, "owner", None)
        made_by = getattr(getattr(node and node.op, "write", None), "__self__", None)
        if (
            node is None
            or type(made_by) is not type(self)
            or made_by.component is not self.component
        ):
            return None
        same = node.op.kernel and set(parents) <= set(node.inputs[1:])
        return node.inputs[0] if same else None


class SigmaTransform(_Relative):
    """√ν times the lower triangle of Σ's relative Cholesky factor, its diagonal in logs."""

    name = "cholesky"

    def __init__(self, component: Component) -> None:
        super().__init__(component)
        self.rows, self.columns = np.tril_indices(self.n)
        self.diagonal = np.flatnonzero(self.rows == self.columns)
        numbers = (self.root, np.array([1 / self.sqrt_nu]))
        self._read = Formula("Sigma", self._unpack, (self.n, self.n), read_sigma, numbers)

    def forward(self, value: Tensor, *inputs: Any) -> Tensor:
        if (packed := self._undone(value)) is not None:
            return packed
        return Formula("packed_Sigma", self._pack, self.rows.shape)(value)

    def backward(self, value: Tensor, *inputs: Any) -> Tensor:
        return self._read(value)

    def log_jac_det(self, value: Tensor, *inputs: Any) -> Tensor:
        return Formula("Sigma_jacobian", self._log_jacobian)(value)

    def coordinates(self, Sigma: np.ndarray) -> np.ndarray:
        """`forward` on an array."""
        relative = np.linalg.cholesky(self.inverse_root @ Sigma @ self.inverse_root.T)
        packed = relative[self.rows, self.columns]
        packed[self.diagonal] = np.log(packed[self.diagonal])
        return self.sqrt_nu * packed

    def _pack(self, Sigma: Tensor) -> Tensor:
        relative = pt.dot(pt.dot(self.inverse_root, Sigma), self.inverse_root.T)
        packed = cholesky(relative)[self.rows, self.columns]
        return self.sqrt_nu * packed[self.diagonal].set(pt.log(packed[self.diagonal]))

    def _unpack(self, packed: Tensor) -> Tensor:
        square = pt.zeros((self.n, self.n))[self.rows, self.columns].set(packed / self.sqrt_nu)
        on_diagonal = np.eye(self.n)
        root = pt.dot(self.root, square + on_diagonal * (pt.exp(on_diagonal * square) - square))
        return pt.dot(root, root.T)

    def _log_jacobian(self, packed: Tensor) -> Tensor:
        n = self.n
        constant = n * math.log(2) + (n + 1) * self.log_det_root
        constant -= len(self.rows) * math.log(self.sqrt_nu)
        return constant + (np.arange(n + 1, 1, -1) * packed[self.diagonal]).sum() / self.sqrt_nu


class BTransform(_Relative):
    """B's noise, relative to the typical Σ. The inputs of B's Op start with β, Σ and any factor.

    So B follows the prior's setting too, which may pin the drift all but exactly.
    """

    name = "noise"

    def __init__(self, component: Component) -> None:
        super().__init__(component)
        self.shape, factors = component.shapes["B"], component.factors[POSTERIOR_FACTOR]
        self.held_shape = self.shape
        numbers = () if component.averages else (self.root, factors[0])
        self._read = Formula("B", self._coefficients, self.shape, read_coefficients, numbers)

    def forward(self, value: Tensor, *inputs: Any) -> Tensor:
        if (noise := self._undone(value, *self._given(inputs))) is not None:
            return noise
        return Formula("B_noise", self._noise, self.held_shape)(value, *self._given(inputs))

    def backward(self, value: Tensor, *inputs: Any) -> Tensor:
        beta, *factor = self._given(inputs)
        root = [np.ascontiguousarray(self.root)] * len(factor)  # in the kernel's order
        return self._read(value, beta, *root, *factor)

    def log_jac_det(self, value: Tensor, *inputs: Any) -> Tensor:
        return Formula("B_jacobian", self._log_jacobian)(*self._given(inputs))

    def coordinates(self, B: np.ndarray, beta: np.ndarray, setting: int = 0) -> np.ndarray:
        """`forward` on arrays."""
        statistics = self.component.statistics
        x, z, y = statistics.x, statistics.z, statistics.y
        rows = self.component.factors[POSTERIOR_FACTOR][setting]
        columns = rows[:, z] @ beta
        residual = rows[:, x] @ B[x] + columns @ B[x.stop :] - rows[:, y]
        basis, triangle = np.linalg.qr(columns[z])
        along = (basis * np.sign(triangle.diagonal())).T @ residual[z]
        return np.concatenate([residual[x], along]) @ self.inverse_root.T

    def _given(self, inputs: tuple[Any, ...]) -> tuple[Tensor, ...]:
        return (inputs[0], inputs[2]) if self.component.averages else inputs[:1]

    def _noise(self, B: Tensor, beta: Tensor, factor: Tensor = None) -> Tensor:
        return pt.dot(self.component.posterior(factor).noise(beta, B), self.inverse_root.T)

    def _coefficients(
        self, noise: Tensor, beta: Tensor, _: Tensor = None, factor: Tensor = None
    ) -> Tensor:
        return self.component.posterior(factor).coefficients(beta, pt.dot(noise, self.root.T))

    def _log_jacobian(self, beta: Tensor, factor: Tensor = None) -> Tensor:
        precision = self.component.posterior(factor).half_log_precision(beta)
        return self.shape[0] * self.log_det_root - self.n * precision
