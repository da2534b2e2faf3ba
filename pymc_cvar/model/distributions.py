"""The priors of β̃, Σ and B as PyMC random variables: their draws, densities and starting points."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.distribution import SymbolicRandomVariable, _support_point
from pymc.logprob.abstract import _logprob
from pymc.pytensorf import collect_default_updates

from pymc_cvar.conjugate.reduction import log_diagonal, log_multigamma
from pymc_cvar.conjugate.space import log_prior_constant
from pymc_cvar.model.algebra import (
    Gram,
    Regression,
    Tensor,
    cholesky,
    half_log_det,
    solve_lower,
    with_identity,
)
from pymc_cvar.model.block import Block


class CVARVariable(SymbolicRandomVariable):
    """A matrix-valued variable of a CVAR. ``role`` is its name without the prefix."""

    role: str
    block: Block

    @classmethod
    def build(cls, block: Block, draw: Callable[..., Tensor], *parents: Tensor) -> Tensor:
        dummies = [parent.type() for parent in parents]
        value = draw(block, *dummies)
        updates = collect_default_updates(inputs=dummies, outputs=(value,))
        rngs = ["[rng]"] * len(updates)
        inputs = ",".join([*(f"(a{i},b{i})" for i in range(len(parents))), *rngs])
        op = cls(
            inputs=[*dummies, *updates],
            outputs=[*updates.values(), value],
            extended_signature=f"{inputs}->{','.join(rngs)},(i,j)",
        )
        op.block = block
        return op.make_node(*parents, *updates).outputs[-1]


class BetaFreeRV(CVARVariable):
    name = role = "beta_free"
    _print_name = ("CointegrationPrior", "\\operatorname{CointegrationPrior}")


class SigmaRV(CVARVariable):
    name = role = "Sigma"
    _print_name = ("InverseWishart", "\\operatorname{InverseWishart}")


class CoefficientsRV(CVARVariable):
    name = role = "B"
    _print_name = ("MatrixNormal", "\\operatorname{MatrixNormal}")


def draw_beta_free(block: Block) -> Tensor:
    law, V, rank = block.reduction.law, block.reduction.V, block.space.rank
    if law is None:
        scale = np.linalg.norm(V, axis=1, keepdims=True)
        vectors = pt.dot(V / scale, pm.Normal.dist(shape=(len(V), rank)))
        value = pt.linalg.solve(vectors[:rank].T, vectors[rank:].T).T * (
            scale[rank:] / scale[:rank].T
        )
    else:
        rows = pt.dot(np.linalg.inv(law.row_root), pm.Normal.dist(shape=law.mean.shape))
        value = law.mean + pt.dot(rows, law.column_root)
    return pt.specify_shape(value, block.start.shape)


def draw_sigma(block: Block) -> Tensor:
    reduction, n = block.reduction, block.reduction.n
    bartlett = np.tri(n, k=-1) * pm.Normal.dist(shape=(n, n))
    bartlett += np.eye(n) * pt.sqrt(pm.ChiSquared.dist(reduction.h - np.arange(n)))
    root = solve_lower(bartlett, reduction.prior_factor[reduction.y, reduction.y])
    return pt.specify_shape(pt.dot(root.T, root), (n, n))


def draw_coefficients(block: Block, beta: Tensor, Sigma: Tensor) -> Tensor:
    shape = (block.reduction.m + block.space.rank, block.reduction.n)
    noise = pt.dot(pm.Normal.dist(shape=shape), cholesky(Sigma).T)
    return _prior_regression(block).coefficients(beta, noise)


def _prior_regression(block: Block) -> Regression:
    return Regression(block.reduction.prior_factor, block.reduction, block.centre)


@_logprob.register(BetaFreeRV)
def _beta_free_logp(op: BetaFreeRV, values: list[Tensor], *inputs: Any, **kwargs: Any) -> Tensor:
    [value], block = values, op.block
    reduction, law, rank = block.reduction, block.reduction.law, block.space.rank
    constant = log_prior_constant(reduction, rank)
    if law is None:
        beta = with_identity(value, reduction.q, rank)
        return constant - reduction.q / 2 * Gram(reduction.to_frame, block.centre).log_det(beta)
    standard = pt.dot(pt.dot(law.row_root, value - law.mean), np.linalg.inv(law.column_root))
    return constant - (standard**2).sum() / 2


@_logprob.register(SigmaRV)
def _sigma_logp(op: SigmaRV, values: list[Tensor], *inputs: Any, **kwargs: Any) -> Tensor:
    reduction, root = op.block.reduction, cholesky(values[0])
    n, h, scale_root = reduction.n, reduction.h, reduction.prior_factor[reduction.y, reduction.y]
    constant = h * log_diagonal(scale_root) - h * n / 2 * math.log(2) - log_multigamma(h / 2, n)
    spread = (solve_lower(root, scale_root.T) ** 2).sum()
    density = constant - (h + n + 1) * half_log_det(root) - spread / 2
    return pt.switch(pt.isnan(density), -np.inf, density)


@_logprob.register(CoefficientsRV)
def _coefficients_logp(
    op: CoefficientsRV, values: list[Tensor], beta: Tensor, Sigma: Tensor, *rngs: Any, **kwargs: Any
) -> Tensor:
    prior, root = _prior_regression(op.block), cholesky(Sigma)
    k, n = prior.m + prior.rank, prior.n
    # A prior's rows fit its mean exactly, so their residual is all noise.
    spread = (solve_lower(root, prior.residual(beta, values[0]).T) ** 2).sum()
    scales = n * prior.half_log_precision(beta) - k * half_log_det(root)
    return scales - spread / 2 - k * n / 2 * math.log(2 * math.pi)


@_support_point.register(BetaFreeRV)
def _beta_free_start(op: BetaFreeRV, rv: Tensor, *inputs: Any) -> Tensor:
    return pt.constant(op.block.start)


@_support_point.register(SigmaRV)
def _sigma_start(op: SigmaRV, rv: Tensor, *inputs: Any) -> Tensor:
    reduction = op.block.reduction
    return pt.constant(reduction.residual_root.T @ reduction.residual_root / reduction.nu)


@_support_point.register(CoefficientsRV)
def _coefficients_start(op: CoefficientsRV, rv: Tensor, beta: Tensor, *inputs: Any) -> Tensor:
    block = op.block
    posterior = Regression(block.reduction.factor, block.reduction, block.centre)
    return posterior.coefficients(beta, np.zeros((posterior.m + posterior.rank, posterior.n)))
