"""The collapsed posteriors of one rank under all the settings of a uniform prior, as arrays."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from typing import NamedTuple, Self

import numpy as np
from scipy.special import softmax

from pymc_cvar.conjugate.collapsed import CollapsedPosterior, eigenvalue_gaps
from pymc_cvar.conjugate.statistics import FactoredRegression, canonical_form, log_gamma_constant
from pymc_cvar.design.factorisation import log_diagonals, qr_triangle
from pymc_cvar.design.regression import Design
from pymc_cvar.priors import DummyRows


class PriorTerms(NamedTuple):
    """By setting, what a uniform prior adds to the log density of β.

    That is ``log_costs`` for each relation, and ``powers`` times log|β'F'Fβ| for F in ``roots``.
    """

    log_costs: np.ndarray
    powers: np.ndarray
    roots: np.ndarray

    @classmethod
    def of(cls, rows: DummyRows) -> Self:
        """The terms in C₀ and C₀₂. They are one where those are in proportion, or none."""
        n, q, h, zy = rows.n, rows.q, rows.h, rows.zy_rows
        root, pull = zy[:, :q, :q], np.linalg.solve(zy[:, q:, q:].mT, zy[:, :q, q:].mT)
        growth = np.linalg.cholesky(np.eye(q) + pull.mT @ pull)
        if np.abs(growth / growth[:, :1, :1] - np.eye(q)).max() > 1e-9:
            roots = np.stack([root, np.linalg.solve(growth, root)], axis=1)
            return cls(log_diagonals(root), np.array([(n - h - q) / 2, h / 2]), roots)
        powers = np.array([(n - q) / 2] if q != n else [])
        costs = log_diagonals(root) - h * np.log(growth[:, 0, 0])
        return cls(costs, powers, root[:, None][:, : len(powers)])


@dataclass(frozen=True, eq=False)
class Mixture:
    """The fields of a `CollapsedPosterior` by setting, each in the frames of its own setting.

    ``like`` is one of them, at any rank. The constants include the settings' prior weights, and
    the ``factors`` of the extra determinants are upper triangular.
    """

    like: CollapsedPosterior
    rank: int
    sqrt_one_minus_lambda: np.ndarray
    log_constants: np.ndarray
    powers: np.ndarray
    factors: np.ndarray

    @classmethod
    def of(cls, targets: Sequence[CollapsedPosterior], log_weights: np.ndarray) -> Self:
        q, terms = targets[0].q, max(len(target.extra_determinants) for target in targets)
        powers = np.zeros((len(targets), terms))
        factors = np.tile(np.eye(q), (*powers.shape, 1, 1))
        for i, target in enumerate(targets):
            for j, (power, F) in enumerate(target.extra_determinants):
                powers[i, j], factors[i, j] = power, qr_triangle(np.vstack([F, np.zeros((q, q))]))
        roots = np.array([target.sqrt_one_minus_lambda for target in targets])
        constants = log_weights + [target.log_constant for target in targets]
        return cls(targets[0], targets[0].rank, roots, constants, powers, factors)

    @classmethod
    def of_every_rank(
        cls,
        design: Design | FactoredRegression,
        rows: DummyRows,
        like: CollapsedPosterior,
        triangle: Callable[..., np.ndarray] = qr_triangle,
    ) -> list[Self]:
        """Without restrictions, all the settings are factorised together.

        Each of a stack of factors has all the settings, one factor after another.
        """
        q, update, terms = rows.q, rows.update(design.factor, triangle), PriorTerms.of(rows)
        V, _, signal, _ = canonical_form(update.joint, 0, q)
        null = rows.log_null_evidences(update, np.asarray(design.t), triangle).ravel()
        null += log_gamma_constant(rows.n, design.t, rows.h)
        each = (terms.log_costs - log_diagonals(update.joint[..., :q, :q])).ravel()
        factors = terms.roots @ V[..., None, :, :]
        factors = factors.reshape(len(null), len(terms.powers), q, q)
        factors = triangle(factors) if len(terms.powers) else factors
        roots = 1 / np.sqrt(1 + signal.reshape(-1, q) ** 2)
        powers = np.tile(terms.powers, (len(null), 1))
        return [cls(like, r, roots, null + r * each, powers, factors) for r in range(rows.n + 1)]

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        """The settings of mixtures of one rank and size."""
        names = [field.name for field in fields(cls)[2:]]
        arrays = (np.concatenate([getattr(part, name) for part in parts]) for name in names)
        return cls(parts[0].like, parts[0].rank, *arrays)

    def __len__(self) -> int:
        return len(self.log_constants)

    def at(self, setting: int) -> CollapsedPosterior:
        """One setting's density on frames. The rest of the object is that of ``like``."""
        return replace(
            self.like,
            rank=self.rank,
            sqrt_one_minus_lambda=self.sqrt_one_minus_lambda[setting].copy(),
            log_constant=float(self.log_constants[setting]),
            extra_determinants=tuple(zip(self.powers[setting], self.factors[setting], strict=True)),
        )

    def laplace(self) -> np.ndarray:
        """Each setting's log evidence, one angle at a time. It is exact where β is fixed."""
        r, roots, nu = self.rank, self.sqrt_one_minus_lambda, self.like.statistics.nu
        apart = np.arange(r, roots.shape[1]) - np.arange(r)[:, None] - 0.4
        widths = np.log1p(nu * eigenvalue_gaps(roots, r) / apart).sum(axis=(1, 2)) / 2
        return self._log_constants_at_mode() - nu * np.log(roots[:, :r]).sum(axis=1) - widths

    def plain(self) -> Self:
        """With the extra determinants held at their values in the most likely space."""
        logs, powers = self._log_constants_at_mode(), self.powers[:, :0]
        return replace(self, log_constants=logs, powers=powers, factors=self.factors[:, :0])

    def _log_constants_at_mode(self) -> np.ndarray:
        volumes = log_diagonals(self.factors[..., : self.rank, : self.rank])
        return self.log_constants + (2 * self.powers * volumes).sum(axis=1)

    def proposal(self, power: float) -> np.ndarray:
        """Probabilities for drawing a setting: `laplace`, flattened, and never near zero."""
        return 0.97 * softmax(power * self.laplace()) + 0.03 / len(self)
