"""Student errors: e_t = √u_t N(0, Σ), with u_t ~ InverseGamma(df/2, df/2). ``scale`` is √u.

See Geweke (1993).
"""

import math
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.logprob.transforms import LogTransform
from scipy import stats
from scipy.special import chdtri, fdtrc, gammaln, logsumexp, ndtr

from pymc_cvar.design.error_model import ErrorModel, Errors
from pymc_cvar.errors.laws import BoundedLaw, Law, Tensor
from pymc_cvar.guards.refusals import NEEDS_CONJUGACY
from pymc_cvar.kernels.blocks.row_scales import RowScales
from pymc_cvar.kernels.blocks.volatility import DF_BOUNDS

_TINY = 1e-300
# The importance draws of `integrate`: groups that share their persistence, and the size of each.
_GROUPS, _GROUP_SIZE = 32, 16


class Student(ErrorModel):
    name, description = "student", "fat-tailed (Student) errors"
    variables: ClassVar[Mapping[str, tuple[str, ...]]] = {"df": (), "scale": ("time",)}
    parameters: ClassVar[Mapping[str, tuple[float, float, float]]] = {"df": (6.0, 0, np.inf)}
    refuses = NEEDS_CONJUGACY

    def blocks(self, regression: Any, rng: np.random.Generator, for_evidence: bool) -> tuple:
        return (RowScales(regression, rng, for_evidence, has_path=False),)

    def laws(self, rows: int) -> tuple[Law, ...]:
        return Degrees(), Scale((rows,), ("df",))

    def student_laws(self, uniform: np.ndarray) -> np.ndarray:
        errors = self._quantiles(uniform)
        # Without a volatility, τ is all but zero.
        phi, tau = errors.get("volatility_persistence", 0.0), errors.get("volatility_sd", 0.0)
        return np.array(np.broadcast_arrays(errors["df"], phi, np.maximum(tau, 1e-3)))

    def future_scale(self, errors: Errors, steps: int, rng: np.random.Generator) -> np.ndarray:
        return draw_scale(errors["df"], 0.0, steps, rng)

    def draw_prior(self, batch: tuple[int, ...], rows: int, rng: np.random.Generator) -> Errors:
        errors = self._quantiles(rng.random((3, *batch)))
        errors |= self.draw_paths(errors, rows, rng)
        return {name: errors[name] for name in self.variables}

    def log_density(self, errors: Errors, squares: np.ndarray, n: int) -> np.ndarray:
        return student_density(errors["df"], 0.0, squares, n)

    def integrate(
        self,
        errors: Errors,
        levels: np.ndarray,
        squares: np.ndarray,
        n: int,
        rng: np.random.Generator,
    ) -> np.ndarray:
        """By importance sampling of the level and of the parameters' normal scores."""
        grid = np.linspace(-5, 5, 201)
        tables = self._quantiles(np.tile(ndtr(grid), (3, 1)))
        # Any persistence comes first, so that a group can share it.
        order = [1, 0, 2] if len(tables) > 1 else [0]
        scores = [np.interp(errors[k], np.sort(v), grid[v.argsort()]) for k, v in tables.items()]
        drawn = np.array([*(scores[i] for i in order), levels + errors.get("volatility_mean", 0)])
        root, proposal = np.linalg.cholesky(np.cov(drawn)), stats.t(6)
        noise = proposal.rvs((_GROUPS, len(drawn), _GROUP_SIZE), random_state=rng)
        noise[:, 0] = noise[:, 0, :1]
        points = drawn.mean(axis=1, keepdims=True) + root @ noise
        logs = stats.norm.logpdf(points[:, :-1]).sum(axis=1) - proposal.logpdf(noise).sum(axis=1)
        for group, point in zip(logs, points, strict=True):
            group += self._log_likelihood(
                self._quantiles(ndtr(point[order])), point[-1], squares, n
            )
        return logsumexp(logs, axis=1, b=1 / _GROUP_SIZE) + np.log(root.diagonal()).sum()

    def scale_given(
        self,
        errors: Errors,
        squares: np.ndarray,
        n: int,
        counts: np.ndarray,
        rng: np.random.Generator,
    ) -> np.ndarray:
        """A row's volatility, if it has one, is what the rows before it foretell."""
        centre = {name: np.array([np.median(x)]) for name, x in errors.items()}
        v, df = (
            self._predict(centre, squares.mean(axis=0), n, counts)[1] ** -2,
            errors["df"][:, None],
        )
        return np.sqrt((df * v + squares) / rng.chisquare(df + n, squares.shape))

    def standardize(
        self, errors: Errors, residuals: np.ndarray, Sigma: np.ndarray, counts: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Dunn and Smyth's quantile residual, for a vector.

        A residual keeps its direction, and takes the length that a Gaussian one has at the same
        quantile of the one-step forecast. Dividing by the posterior ``scale`` would not do: each
        row's is fitted to that row, so the ratio has thin tails, and a right model would fail.
        """
        n = len(Sigma)
        squares = np.square(residuals @ np.linalg.inv(np.linalg.cholesky(Sigma)).T).sum(axis=1)
        centre = {name: np.array([np.median(x)]) for name, x in errors.items() if x.ndim == 2}
        tails, inverse_scale = self._predict(centre, squares, n, counts)
        normal = chdtri(n, np.clip(tails, _TINY, 1))
        return residuals * np.sqrt(normal / np.maximum(squares, _TINY))[:, None], inverse_scale

    def cures(self, has_arch: bool) -> dict[str, str]:
        shape = (
            "The fitted law is symmetric, with one scale for all series, and these errors are not. "
            "Try logarithms, or a shorter sample."
        )
        return super().cures(has_arch) | ({} if has_arch else {"normality": shape})

    def _quantiles(self, uniform: np.ndarray) -> dict[str, np.ndarray]:
        """The parameters at these quantiles of their priors."""
        return {"df": Degrees().from_noise(uniform[0])}

    def _log_likelihood(
        self, errors: Errors, level: np.ndarray, squares: np.ndarray, n: int
    ) -> np.ndarray:
        """Of all the rows, given the parameters and the level that the log variance returns to."""
        return np.nansum(student_density(errors["df"], level[:, None], squares, n), axis=1)

    def _predict(
        self, errors: Errors, squares: np.ndarray, n: int, counts: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Given the rows before each: the chance of a larger square than its own, and E 1/√v."""
        return fdtrc(n, errors["df"], squares / n), np.ones(len(squares))


def draw_scale(df: np.ndarray, log_v: Any, rows: int, rng: np.random.Generator) -> np.ndarray:
    """√(v u), where v is a volatility that is given."""
    half = np.asarray(df)[..., None] / 2
    return np.sqrt(np.exp(log_v) * half / rng.standard_gamma(half, (*half.shape[:-1], rows)))


def student_density(df: np.ndarray, log_v: Any, squares: np.ndarray, n: int) -> np.ndarray:
    df = df[..., None]
    constant = gammaln((df + n) / 2) - gammaln(df / 2) - n / 2 * np.log(df * np.pi)
    return constant - n / 2 * log_v - (df + n) / 2 * np.log1p(squares * np.exp(-log_v) / df)


class Degrees(BoundedLaw):
    role, print_name, bounds, initial = "df", "LogUniform", DF_BOUNDS, 10.0
    _ratio = DF_BOUNDS[1] / DF_BOUNDS[0]

    def from_noise(self, *inputs: Tensor) -> Tensor:
        return self.bounds[0] * np.float64(self._ratio) ** inputs[0]

    def density(self, value: Tensor, *parents: Tensor) -> Tensor:
        return self.within(value, -pt.log(math.log(self._ratio) * value))


class Scale(Law):
    """√(v u), whose square is inverse-gamma given v. Its parents are df and any log v."""

    role, print_name, batch_axes, initial = "scale", "RootInverseGamma", 1, 1.0

    def noise(self, *parents: Tensor) -> list[Tensor]:
        return [pm.Gamma.dist(parents[0] / 2, parents[0] / 2, shape=self.shape)]

    def from_noise(self, *inputs: Tensor) -> Tensor:
        precisions, _, *log_v = inputs
        return pt.exp((sum(log_v) - pt.log(precisions)) / 2)

    def density(self, value: Tensor, *parents: Tensor) -> Tensor:
        half, log_u = parents[0] / 2, 2 * pt.log(value) - sum(parents[1:])
        density = half * (pt.log(half) - log_u - pt.exp(-log_u)) - pt.gammaln(half)
        return pt.switch(value > 0, density + pt.log(2 / value), -np.inf)

    def transform(self) -> Any:
        return Positive()


class Positive(LogTransform):
    coordinates, natural = np.log, np.exp
