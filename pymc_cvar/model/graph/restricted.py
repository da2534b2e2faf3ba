"""The laws of β, Σ and B under a restriction, and coordinates in which every value obeys it.

The densities of β and of B are relative to the elements that the restriction leaves free. Where
α = Aψ, the *still* combinations of the series, Y A⊥, keep the prior that they have at rank 0, and
the others keep theirs given those. See Johansen (1992, 1995).
"""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform

from pymc_cvar.conjugate.restrictions.partial_system import PartialSystem
from pymc_cvar.conjugate.statistics import log_grassmann_volume
from pymc_cvar.design.factorisation import log_diagonals
from pymc_cvar.errors.laws import LOG_TWO_PI, Tensor
from pymc_cvar.model.graph.algebra import cholesky, half_log_det, solve_lower
from pymc_cvar.model.graph.component import Component, Derived
from pymc_cvar.model.graph.distributions import (
    CoefficientsLaw,
    CoreLaw,
    SigmaLaw,
    scale_reads_beta,
)
from pymc_cvar.model.graph.formula import Formula
from pymc_cvar.model.graph.transforms import BTransform


def conjugate_laws(component: Component) -> tuple[type[CoreLaw], type[CoreLaw]]:
    """Those of Σ and of B."""
    if component.hypothesis is None or component.hypothesis.adjustment is None:
        return SigmaLaw, CoefficientsLaw
    sigma = RestrictedSigmaLaw if scale_reads_beta(component) else SigmaLaw
    return sigma, RestrictedCoefficientsLaw


class RestrictedBetaLaw(CoreLaw):
    """β as it was written. Each group's φ is matrix Cauchy, in the metric that its given leave."""

    role, print_name = "beta", "RestrictedCointegrationPrior"

    def from_noise(self, *inputs: Tensor) -> Tensor:
        (normals, *parents), beta = inputs, pt.zeros(self.shape)
        for members, basis, given in self.component.relation_groups:
            (change, root), rank = self._root(beta, given, basis, *parents), len(members)
            noise = normals[: basis.shape[1], members]
            weights = pt.dot(change, pt.linalg.solve(root.T, noise))
            phi = pt.linalg.solve(weights[:rank].T, weights.T).T[rank:]
            beta = beta[:, members].set(basis[:, :rank] + pt.dot(basis[:, rank:], phi))
        return beta

    def density(self, value: Tensor, *parents: Tensor) -> Tensor:
        total = 0.0
        for members, basis, given in self.component.relation_groups:
            size, rank, centre = basis.shape[1], len(members), self.component.centre[: len(basis)]
            of_span = self._root(value, given, basis, *parents)
            of_own = self._root(value, given, centre[:, members], *parents, at=value[:, members])
            for power, (change, root) in ((rank, of_span), (-size, of_own)):
                total += power * (half_log_det(root) - log_diagonals(change))
            total -= log_grassmann_volume(size, rank)
        return total

    def start(self, *parents: Tensor) -> Tensor:
        return pt.constant(self.component.centre[: self.shape[0]])

    def transform(self) -> Any:
        return SpanTransform(self.component)

    def _root(
        self, beta: Tensor, given: list[int], vectors: np.ndarray, *parents: Tensor, at: Any = None
    ) -> tuple[np.ndarray, Tensor]:
        """A change of basis for ``vectors``, and in it the root of their Gram matrix given some β.

        The root is taken ``at`` other values, if there are any.
        """
        centre, own = self.component.centre[: self.shape[0], given], slice(len(given), None)
        metric = self._metric(parents, np.hstack([centre, vectors]))
        columns = [beta[:, [i]] for i in given] + [vectors if at is None else at]
        root = cholesky(metric.product(pt.concatenate(columns, axis=1))[1])
        return metric.basis[own, own], root[own, own]


class SpanTransform(Transform):
    """The φ of each relation in turn: its weights on all but the first vector of its span."""

    name, ndim_supp = "spans", 2

    def __init__(self, component: Component) -> None:
        assert component.hypothesis is not None
        spans, self.shape = component.hypothesis.spans, component.shapes["beta"]
        self.firsts = np.column_stack([span[:, 0] for span in spans])
        places = np.eye(len(spans))
        self.others = np.hstack([np.kron(s[:, 1:], places[:, [i]]) for i, s in enumerate(spans)])
        self.size, self.inverse = self.others.shape[1], np.linalg.pinv(self.others)
        self._read = Derived(component, "beta", (), self.natural, self.shape)

    def forward(self, value: Tensor, *inputs: Any) -> Tensor:
        return self.coordinates(value)

    def backward(self, value: Tensor, *inputs: Any) -> Tensor:
        return self._read(value)

    def log_jac_det(self, value: Tensor, *inputs: Any) -> Tensor:
        return pt.constant(0.0, dtype="float64")

    def coordinates(self, beta: Tensor) -> Tensor:
        return (beta - self.firsts).ravel().dot(self.inverse.T)

    def natural(self, phi: Tensor) -> Tensor:
        return phi.dot(self.others.T).reshape(self.shape) + self.firsts


class _Split:
    """The ``still`` combinations and the ``leading`` series, as columns; α is ``basis`` ψ."""

    def __init__(self, component: Component) -> None:
        assert component.hypothesis is not None and component.hypothesis.adjustment is not None
        system = PartialSystem(component.statistics, component.hypothesis.adjustment)
        self.component, self.basis = component, system.basis
        self.still, self.leading = np.split(system.series, [len(system.rest)], axis=1)

    def root(self, Sigma: Tensor) -> Tensor:
        """That of the still combinations' part of a covariance."""
        return cholesky(pt.dot(self.still.T, pt.dot(Sigma, self.still)))

    def effects(self, Sigma: Tensor) -> Tensor:
        """The regression of the errors on the still combinations, in units of their `root`."""
        return solve_lower(self.root(Sigma), pt.dot(self.still.T, Sigma))

    def pull(self, beta: Tensor, factor: Tensor) -> Tensor:
        """What the relations would explain of the still combinations' dummy rows."""
        prior = self.component.prior(factor)
        return pt.dot(prior.zy - prior.unfitted(beta), self.still)

    def log_pull_density(self, Sigma: Tensor, pull: Tensor) -> Tensor:
        return -(solve_lower(self.root(Sigma), pull.T) ** 2).sum() / 2


class RestrictedSigmaLaw(SigmaLaw):
    """The free law, but that the still combinations' scale gets back what β would explain."""

    print_name = "RestrictedInverseWishart"

    def __init__(self, component: Component) -> None:
        super().__init__(component)
        self.split = _Split(component)

    def from_noise(self, *inputs: Tensor) -> Tensor:
        Sigma, (free, still, _) = super().from_noise(*inputs), self._roots(*inputs[2:])
        root, effects = self.split.root(Sigma), self.split.effects(Sigma)
        growth = solve_lower(root, pt.dot(still, solve_lower(free, root)))
        grown = pt.dot(growth.T, effects)
        return Sigma + pt.dot(grown.T, grown) - pt.dot(effects.T, effects)

    def density(self, value: Tensor, *parents: Tensor) -> Tensor:
        free, still, pull = self._roots(*parents)
        degrees = self.statistics.h - self.split.basis.shape[1]
        density = super().density(value, *parents) + self.split.log_pull_density(value, pull)
        density += degrees * (half_log_det(still) - half_log_det(free))
        return pt.switch(pt.isnan(density), -np.inf, density)

    def _roots(self, *parents: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Of the still combinations' scale, in the free model and in this; and what is added."""
        rows = pt.dot(self._scale_root(*parents)[0], self.split.still)
        pull, scale = self.split.pull(parents[0], self._factor(parents)), pt.dot(rows.T, rows)
        return cholesky(scale), cholesky(scale + pt.dot(pull.T, pull)), pull


class RestrictedCoefficientsLaw(CoefficientsLaw):
    """The free law, given that the still combinations of α are zero."""

    print_name = "RestrictedMatrixNormal"

    def __init__(self, component: Component) -> None:
        super().__init__(component)
        self.split = _Split(component)

    def from_noise(self, *inputs: Tensor) -> Tensor:
        (normals, beta, Sigma), split = inputs[:3], self.split
        explained = pt.linalg.solve(split.root(Sigma).T, split.effects(Sigma))
        to_psi = split.leading - pt.dot(split.still, pt.dot(explained, split.leading))
        prior, noise = (
            self.component.prior(self._factor(inputs)),
            pt.dot(normals, cholesky(Sigma).T),
        )
        return prior.coefficients(beta, noise, pt.dot(to_psi, split.basis.T))

    def density(self, value: Tensor, *parents: Tensor) -> Tensor:
        (beta, Sigma), split, factor = parents[:2], self.split, self._factor(parents)
        log_precision = self.component.prior(factor).gram.log_det(beta) - self.rank * LOG_TWO_PI
        at_zero = split.still.shape[1] / 2 * log_precision - self.rank * half_log_det(
            split.root(Sigma)
        )
        at_zero += split.log_pull_density(Sigma, split.pull(beta, factor))
        return super().density(value, *parents) - at_zero

    def transform(self) -> Any:
        return RestrictedBTransform(self.component)


class RestrictedBTransform(BTransform):
    """The noise of the rows for X, and then that of ψ given the still combinations, as a vector."""

    def __init__(self, component: Component) -> None:
        super().__init__(component)
        split, self.m = _Split(component), component.statistics.m
        # In units of the typical Σ, the loadings that are allowed are at right angles to the rest.
        self.directions, triangle = np.linalg.qr(self.inverse_root @ split.basis)
        to_psi = self.inverse_root.T @ self.directions @ np.linalg.inv(triangle).T
        self.projection, self.log_det_psi = to_psi @ split.basis.T, -log_diagonals(triangle)
        self.psi_shape = component.target.rank, split.basis.shape[1]
        self.held_shape = (self.m * self.n + self.psi_shape[0] * self.psi_shape[1],)
        self._read = Formula("B", self._coefficients, self.shape)

    def coordinates(self, B: np.ndarray, beta: np.ndarray, setting: int = 0) -> np.ndarray:
        return np.concatenate(self._parts(super().coordinates(B, beta, setting)))

    def _parts(self, noise: Tensor) -> list[Tensor]:
        return [noise[: self.m].ravel(), noise[self.m :].dot(self.directions).ravel()]

    def _noise(self, B: Tensor, beta: Tensor, factor: Tensor = None) -> Tensor:
        return pt.concatenate(self._parts(super()._noise(B, beta, factor)))

    def _coefficients(
        self, noise: Tensor, beta: Tensor, _: Tensor = None, factor: Tensor = None
    ) -> Tensor:
        size = self.m * self.n
        of_alpha = pt.dot(noise[size:].reshape(self.psi_shape), self.directions.T)
        rows = pt.dot(
            pt.concatenate([noise[:size].reshape((self.m, self.n)), of_alpha]), self.root.T
        )
        return self.component.posterior(factor).coefficients(beta, rows, self.projection)

    def _log_jacobian(self, beta: Tensor, factor: Tensor = None) -> Tensor:
        (rank, adjusting), gram = self.psi_shape, self.component.posterior(factor).gram
        fewer = (self.n - adjusting) / 2 * gram.log_det(beta)
        scales = rank * (self.log_det_psi - self.log_det_root)
        return super()._log_jacobian(beta, factor) + fewer + scales
