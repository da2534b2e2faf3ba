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

from pymc_cvar.conjugate.reduction import Reduction
from pymc_cvar.model.algebra import Regression, Tensor, cholesky
from pymc_cvar.model.block import Block


class _Relative:
    """The scale of both transforms: root root' is near the posterior mean of Σ."""

    def __init__(self, reduction: Reduction) -> None:
        self.n, self.sqrt_nu = reduction.n, math.sqrt(reduction.nu)
        self.root = reduction.residual_root.T / self.sqrt_nu
        self.inverse_root = np.linalg.inv(self.root)
        self.log_det_root = float(np.linalg.slogdet(self.root)[1])


class SigmaTransform(_Relative, Transform):
    """√ν times the lower triangle of Σ's relative Cholesky factor, its diagonal in logs."""

    name = "cholesky"
    ndim_supp = 2

    def __init__(self, block: Block) -> None:
        super().__init__(block.reduction)
        self.rows, self.columns = np.tril_indices(self.n)
        self.diagonal = np.flatnonzero(self.rows == self.columns)

    def forward(self, value: Tensor, *inputs: Any) -> Tensor:
        relative = pt.dot(pt.dot(self.inverse_root, value), self.inverse_root.T)
        packed = cholesky(relative)[self.rows, self.columns]
        packed = packed[self.diagonal].set(pt.log(packed[self.diagonal]))
        return pt.specify_shape(self.sqrt_nu * packed, (len(self.rows),))

    def backward(self, value: Tensor, *inputs: Any) -> Tensor:
        square = pt.zeros((self.n, self.n))[self.rows, self.columns].set(value / self.sqrt_nu)
        on_diagonal = np.eye(self.n)
        root = pt.dot(self.root, square + on_diagonal * (pt.exp(on_diagonal * square) - square))
        return pt.specify_shape(pt.dot(root, root.T), (self.n, self.n))

    def log_jac_det(self, value: Tensor, *inputs: Any) -> Tensor:
        n = self.n
        constant = n * math.log(2) + (n + 1) * self.log_det_root
        constant -= len(self.rows) * math.log(self.sqrt_nu)
        return constant + (np.arange(n + 1, 1, -1) * value[self.diagonal]).sum() / self.sqrt_nu


class BTransform(_Relative, Transform):
    """B's noise, relative to the typical Σ. The first input of B's Op is β."""

    name = "noise"
    ndim_supp = 2

    def __init__(self, block: Block) -> None:
        super().__init__(block.reduction)
        self.posterior = Regression(block.reduction.factor, block.reduction, block.centre)
        self.shape = (block.reduction.m + block.space.rank, self.n)

    def forward(self, value: Tensor, *inputs: Any) -> Tensor:
        noise = self.posterior.noise(inputs[0], value)
        return pt.specify_shape(pt.dot(noise, self.inverse_root.T), self.shape)

    def backward(self, value: Tensor, *inputs: Any) -> Tensor:
        return self.posterior.coefficients(inputs[0], pt.dot(value, self.root.T))

    def log_jac_det(self, value: Tensor, *inputs: Any) -> Tensor:
        precision = self.posterior.half_log_precision(inputs[0])
        return self.shape[0] * self.log_det_root - self.n * precision
