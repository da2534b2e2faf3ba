"""The laws of the prior's setting, β̃, γ, Σ, B and Y: their draws, densities and starting points."""

import math
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from pymc_cvar.conjugate.statistics import log_grassmann_volume, log_multigamma
from pymc_cvar.conjugate.unrestricted import log_prior_constant
from pymc_cvar.design.outliers.zero_returns import zero_return_rows
from pymc_cvar.errors.laws import LOG_TWO_PI, Law, Tensor
from pymc_cvar.model.graph.algebra import (
    Gram,
    cholesky,
    half_log_det,
    half_log_gram,
    inverse,
    pick,
    solve_lower,
    with_identity,
)
from pymc_cvar.model.graph.component import (
    IMPUTED,
    INTACT,
    POSTERIOR_FACTOR,
    PRIOR_FACTOR,
    Component,
)
from pymc_cvar.model.graph.gaps import completed
from pymc_cvar.model.graph.transforms import BTransform, SigmaTransform
from pymc_cvar.results.layout import INITIAL_GAP, OBSERVED, SETTING_INDEX


class CoreLaw(Law):
    """Where the prior's setting varies, its factor is a parent."""

    def __init__(self, component: Component) -> None:
        self.component, self.statistics = component, component.statistics
        self.rank, self.varying = component.target.rank, (PRIOR_FACTOR,) * component.averages
        super().__init__(component.shapes[self.role], self._parents())

    def _parents(self) -> tuple[str, ...]:
        return self.varying

    def _factor(self, inputs: tuple[Tensor, ...]) -> Tensor:
        """The prior's, from inputs that end with the parents."""
        if not self.varying:
            return self.statistics.prior_factor
        return inputs[self.parents.index(PRIOR_FACTOR) - len(self.parents)]

    def _metric(self, inputs: tuple[Tensor, ...], centre: np.ndarray | None = None) -> Gram:
        """That in which spaces are uniform. The hidden column is at right angles to it."""
        q, m = self.component.design.q, self.statistics.m
        z = (slice(m, m + q),) * 2
        centre = self.component.centre[:q] if centre is None else centre
        return Gram(self._factor(inputs)[z], centre, self.statistics.prior_factor[z])


class SettingLaw(CoreLaw):
    role, print_name, dtype = SETTING_INDEX, "Categorical", "int64"

    def _parents(self) -> tuple[str, ...]:
        return ()

    def noise(self, *parents: Tensor) -> list[Tensor]:
        return [pm.Categorical.dist(np.exp(self.component.candidate.rows.log_weights))]

    def from_noise(self, *inputs: Tensor) -> Tensor:
        return inputs[0]

    def density(self, value: Tensor, *parents: Tensor) -> Tensor:
        logs = self.component.candidate.rows.log_weights
        return pick(np.pad(logs, 1, constant_values=-np.inf), value + 1)

    def start(self, *parents: Tensor) -> Tensor:
        return pt.constant(self.component.setting, dtype=self.dtype)


class BetaFreeLaw(CoreLaw):
    role, print_name = "beta_free", "CointegrationPrior"

    def noise(self, *parents: Tensor) -> list[Tensor]:
        uniform = self.statistics.law is None
        return [pm.Normal.dist(shape=self.component.shapes["beta" if uniform else "beta_free"])]

    def from_noise(self, *inputs: Tensor) -> Tensor:
        normals, rank = inputs[0], self.rank
        if (law := self.statistics.law) is not None:
            return law.mean + pt.dot(pt.dot(np.linalg.inv(law.row_root), normals), law.column_root)
        basis = inverse(self._metric(inputs).F)
        scale = (basis**2).sum(axis=1, keepdims=True) ** 0.5
        vectors = pt.dot(basis / scale, normals)
        ratio = pt.linalg.solve(vectors[:rank].T, vectors[rank:].T).T
        return ratio * (scale[rank:] / scale[:rank].T)

    def density(self, value: Tensor, *parents: Tensor) -> Tensor:
        law, q, rank = self.statistics.law, self.component.design.q, self.rank
        if law is None:
            metric = self._metric(parents)
            constant = rank * half_log_gram(metric.F) - log_grassmann_volume(q, rank)
            return constant - q / 2 * metric.log_det(with_identity(q, rank, value))
        standard = pt.dot(pt.dot(law.row_root, value - law.mean), np.linalg.inv(law.column_root))
        return log_prior_constant(self.statistics, rank) - (standard**2).sum() / 2

    def start(self, *parents: Tensor) -> Tensor:
        return pt.constant(self.component.start[: self.shape[0]])


class InitialGapLaw(CoreLaw):
    """γ given β: a multivariate t in each group of relations, whose space with γ is uniform too."""

    role, print_name = INITIAL_GAP, "MultivariateStudent"

    def _parents(self) -> tuple[str, ...]:
        return ("beta", *self.varying)

    def noise(self, *parents: Tensor) -> list[Tensor]:
        degrees = [g.basis.shape[1] + 1 - len(g.members) for g in self.component.relation_groups]
        return [pm.Normal.dist(shape=self.shape), pm.Gamma.dist(np.divide(degrees, 2), 0.5)]

    def from_noise(self, *inputs: Tensor) -> Tensor:
        (normals, chi_squares, *parents), gap = inputs, pt.zeros(self.shape)
        for i, (members, _, given) in enumerate(self.component.relation_groups):
            basis, root = self._scale(given + members, *parents)
            # Both matrices are triangular, so the given places do not read the members.
            known = solve_lower(root, pt.dot(gap[given + members], basis))[: len(given)]
            own = normals[members] * pt.sqrt((1 + (known**2).sum()) / chi_squares[i])
            both = pt.dot(np.linalg.inv(basis.T), pt.dot(root, pt.concatenate([known, own])))
            gap = gap[members].set(both[len(given) :])
        return gap

    def density(self, value: Tensor, *parents: Tensor) -> Tensor:
        total = 0.0
        for members, span, given in self.component.relation_groups:
            (basis, root), first = self._scale(given + members, *parents), len(given)
            size, rank = span.shape[1] + 1, len(members)
            squares = solve_lower(root, pt.dot(value[given + members], basis)) ** 2
            total += log_grassmann_volume(size - 1, rank) - log_grassmann_volume(size, rank)
            total += half_log_gram(basis[first:, first:]) - half_log_det(root[first:, first:])
            total += (size - rank) / 2 * pt.log1p(squares[:first].sum())
            total -= size / 2 * pt.log1p(squares.sum())
        return total

    def start(self, *parents: Tensor) -> Tensor:
        return pt.constant(self.component.centre[-1])

    def _scale(self, columns: list[int], *parents: Tensor) -> tuple[np.ndarray, Tensor]:
        """A basis of these relations, and in it the root of the scale matrix."""
        centre, last = self.component.centre[:-1, columns], self.statistics.z.stop - 1
        metric = self._metric(parents, centre)
        root = cholesky(metric.product(parents[0][:, columns])[1])
        return metric.basis, root / abs(self._factor(parents)[last, last])


class SigmaLaw(CoreLaw):
    role, print_name = "Sigma", "InverseWishart"

    def _parents(self) -> tuple[str, ...]:
        return (self.component.whole_beta,) * scale_reads_beta(self.component) + self.varying

    def noise(self, *parents: Tensor) -> list[Tensor]:
        n, h = self.statistics.n, self.statistics.h
        return [pm.Normal.dist(shape=(n, n)), pm.Gamma.dist((h - np.arange(n)) / 2, 1.0)]

    def from_noise(self, *inputs: Tensor) -> Tensor:
        normals, gammas, *parents = inputs
        n = self.statistics.n
        bartlett = np.tri(n, k=-1) * normals + np.eye(n) * pt.sqrt(2 * gammas)
        root = solve_lower(bartlett, self._scale_root(*parents)[0])
        return pt.dot(root.T, root)

    def density(self, value: Tensor, *parents: Tensor) -> Tensor:
        n, h, root = self.statistics.n, self.statistics.h, cholesky(value)
        scale_root, log_root = self._scale_root(*parents)
        constant = h * log_root - h * n / 2 * math.log(2) - log_multigamma(h / 2, n)
        spread = (solve_lower(root, scale_root.T) ** 2).sum()
        density = constant - (h + n + 1) * half_log_det(root) - spread / 2
        return pt.switch(pt.isnan(density), -np.inf, density)

    def _scale_root(self, *parents: Tensor) -> tuple[Tensor, Tensor]:
        """An upper triangular root of the prior's scale of Σ, and its log determinant."""
        factor = self._factor(parents)
        root = factor[self.statistics.y, self.statistics.y]
        if not scale_reads_beta(self.component):
            return root, half_log_gram(root)
        relative = pt.dot(self.component.prior(factor).unfitted(parents[0]), inverse(root))
        growth = cholesky(np.eye(self.statistics.n) + pt.dot(relative.T, relative))
        return pt.dot(growth.T, root), half_log_gram(root) + half_log_det(growth)

    def start(self, *parents: Tensor) -> Tensor:
        transform = SigmaTransform(self.component)
        return transform.backward(np.zeros(len(transform.rows)))

    def transform(self) -> Any:
        return SigmaTransform(self.component)


class CoefficientsLaw(CoreLaw):
    role, print_name = "B", "MatrixNormal"

    def _parents(self) -> tuple[str, ...]:
        """The posterior's factor is there for the transform."""
        factors = (POSTERIOR_FACTOR, PRIOR_FACTOR) if self.varying else ()
        return (self.component.whole_beta, "Sigma", *factors)

    def from_noise(self, *inputs: Tensor) -> Tensor:
        (normals, beta, Sigma), prior = inputs[:3], self.component.prior(self._factor(inputs))
        return prior.coefficients(beta, pt.dot(normals, cholesky(Sigma).T))

    def density(self, value: Tensor, *parents: Tensor) -> Tensor:
        (beta, Sigma), (k, n) = parents[:2], self.shape
        prior = self.component.prior(self._factor(parents))
        # Rows that fit the prior's mean exactly leave a residual that is all noise.
        noise = prior.noise if scale_reads_beta(self.component) else prior.residual
        root = cholesky(Sigma)
        spread = (solve_lower(root, noise(beta, value).T) ** 2).sum()
        scales = n * prior.half_log_precision(beta) - k * half_log_det(root)
        return scales - spread / 2 - k * n / 2 * LOG_TWO_PI

    def start(self, *parents: Tensor) -> Tensor:
        transform = self.transform()
        return transform.backward(np.zeros(transform.held_shape), *parents)

    def transform(self) -> Any:
        return BTransform(self.component)


class ChangesLaw(CoreLaw):
    """The rows of Y. Their mean is made of Π, μ and Ψ by name, so that ``pm.do`` on those acts.

    Where the table has gaps, each row is given the completed rows before it.
    """

    role, print_name, batch_axes = OBSERVED, "MultivariateNormal", 1

    def _parents(self) -> tuple[str, ...]:
        shapes, design = self.component.shapes, self.component.design
        named = [role for role in ("Sigma", "Pi", "mu", "Psi", "scale", IMPUTED) if role in shapes]
        return (*named, "B", INTACT) if design.n_outside > ("mu" in named) else (*named, INTACT)

    def from_noise(self, *inputs: Tensor) -> Tensor:
        mean, root, scale = self._moments(inputs[1:])
        return mean + scale[:, None] * pt.dot(inputs[0], root.T)

    def density(self, value: Tensor, *parents: Tensor) -> Tensor:
        (mean, root, scale), design = self._moments(parents), self.component.design
        if design.has_gaps:
            changes = completed(design, parents[self.parents.index(IMPUTED)])[2]
            value = pt.switch(design.observed_changes, value, changes)
        squares = (solve_lower(root, (value - mean).T) ** 2).sum(axis=0) / scale**2
        constant = half_log_det(root) + design.n * (LOG_TWO_PI / 2 + pt.log(scale))
        density = pt.switch(pt.isnan(squares), -np.inf, -squares / 2 - constant)
        return pt.switch(zero_return_rows(design), 0.0, density)

    def start(self, *parents: Tensor) -> Tensor:
        return self._moments(parents)[0]

    def _moments(self, parents: tuple[Tensor, ...]) -> tuple[Tensor, Tensor, Tensor]:
        """Y's mean, the root of Σ, and the scale of each row."""
        design, named = self.component.design, dict(zip(self.parents, parents, strict=True))
        lagged, Z, _ = completed(design, named.get(IMPUTED))
        mean = pt.dot(Z, named["Pi"].T) + named.get("mu", 0.0) + named[INTACT]
        if "B" in named:
            others = slice(int("mu" in named), design.n_outside)
            mean += pt.dot(design.X[:, others], named["B"][others])
        if "Psi" in named:
            mean += pt.dot(lagged, named["Psi"].mT.reshape((-1, design.n)))
        return mean, cholesky(named["Sigma"]), named.get("scale", pt.constant(np.ones(1)))


def scale_reads_beta(component: Component) -> bool:
    """Whether the prior has rows for the levels that no α can fit at every β."""
    return component.statistics.law is None and bool(component.prior().zy.any())
