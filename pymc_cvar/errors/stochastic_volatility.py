"""Student errors with a common stochastic volatility: e_t = √(v_t u_t) N(0, Σ).

``log_volatility`` is log v = x − mean(x), where x is a stationary AR(1) with persistence φ and
standard deviation τ, and the mean is over the sample. ``scale`` is √(v u).
Centring makes Σ the covariance at the sample's typical volatility. Without it only the priors
would tell the level of v from the size of Σ, and those of B and Σ would drive the two apart.
After the sample, log v returns towards −mean(x), its ``volatility_mean``.
See Carriero, Clark and Marcellino (2016) and Chan (2020).
"""

import math
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform
from scipy.special import fdtrc, ndtr, ndtri, softmax

from pymc_cvar.design.error_model import Errors
from pymc_cvar.errors.laws import LOG_TWO_PI, BoundedLaw, Law, Tensor
from pymc_cvar.errors.student import Degrees, Scale, Student, draw_scale, student_density
from pymc_cvar.kernels.blocks.row_scales import RowScales
from pymc_cvar.kernels.blocks.volatility import PERSISTENCE_BOUNDS, VOLATILITY_SD_BOUNDS

# The grid's reach and its longest step, in standard deviations of the log volatility.
_REACH, _LONGEST_STEP = 9.0, 0.2
# Probabilities below this would make subnormal products, which are slow.
_NEGLIGIBLE = 1e-100
# Draws with nearly the same persistence share one matrix of moves.
_GROUPS = 32
# The filter starts where it will have forgotten that start by this many e-folds.
_FORGOTTEN = 6.0


class StochasticVolatility(Student):
    name, description = "stochastic_volatility", "fat-tailed errors whose volatility changes"
    variables: ClassVar[Mapping[str, tuple[str, ...]]] = {
        **Student.variables,
        "log_volatility": ("time",),
        "volatility_persistence": (),
        "volatility_sd": (),
        "volatility_mean": (),
    }
    # The typical values are about what daily yields and exchange rates show.
    parameters: ClassVar[Mapping[str, tuple[float, float, float]]] = {
        **Student.parameters,
        "volatility_persistence": (0.97, -1, 1),
        "volatility_sd": (0.8, 0, 20),
    }
    remembered_rows = 500

    def blocks(self, regression: Any, rng: np.random.Generator, for_evidence: bool) -> tuple:
        return (RowScales(regression, rng, for_evidence, has_path=True),)

    def laws(self, rows: int) -> tuple[Law, ...]:
        process = Persistence.role, VolatilitySd.role
        return (
            *(Degrees(), Persistence(), VolatilitySd(), LogVolatility((rows,), process)),
            VolatilityMean((), ("log_volatility", *process)),
            Scale((rows,), ("df", "log_volatility")),
        )

    def future_scale(self, errors: Errors, steps: int, rng: np.random.Generator) -> np.ndarray:
        mean = errors["volatility_mean"]
        x = _autoregression(errors, errors["log_volatility"][..., -1] - mean, steps, rng)
        return draw_scale(errors["df"], mean[..., None] + x, steps, rng)

    def replicate_scale(self, errors: Errors, rows: int, rng: np.random.Generator) -> np.ndarray:
        return draw_scale(errors["df"], errors["log_volatility"], rows, rng)

    def draw_paths(self, errors: Errors, rows: int, rng: np.random.Generator) -> Errors:
        sd = errors["volatility_sd"]
        x = _autoregression(errors, sd * rng.standard_normal(sd.shape), rows, rng)
        mean = np.asarray(-x.mean(axis=-1))
        log_v = x + mean[..., None]
        scale = draw_scale(errors["df"], log_v, rows, rng)
        return {"scale": scale, "log_volatility": log_v, "volatility_mean": mean}

    def log_density(self, errors: Errors, squares: np.ndarray, n: int) -> np.ndarray:
        return student_density(errors["df"], errors["log_volatility"], squares, n)

    def follow(
        self, errors: Errors, squares: np.ndarray, n: int, rng: np.random.Generator
    ) -> Errors:
        """The parameters, with a draw of the volatility at the last row of ``squares``."""
        scalars = {name: errors[name] for name, dims in self.variables.items() if not dims}
        flat = {name: values.ravel() for name, values in scalars.items()}
        persistence = flat["volatility_persistence"]
        batch, squares = squares.shape[:-1], squares.reshape(len(persistence), squares.shape[-1])
        last, uniform = np.empty(len(persistence)), rng.random((len(persistence), 1))
        for group in np.array_split(persistence.argsort(), min(_GROUPS, len(persistence))):
            own = {name: values[group] for name, values in flat.items()}
            state = VolatilityFilter(own, n)
            for row in squares[group, -_memory(own, n) :].T:
                state.advance()
                state.observe(row)
            chosen = (state.belief[:, :-1].cumsum(axis=1) < uniform[group]).sum(axis=1)
            last[group] = state.log_v[np.arange(len(group)), chosen]
        return scalars | {"log_volatility": last.reshape(*batch, 1)}

    def cures(self, has_arch: bool) -> dict[str, str]:
        spells = (
            "The one volatility that the series share does not capture their spells. Try "
            "logarithms, fewer series or a shorter sample, and trust the bands of forecasts less."
        )
        return super().cures(has_arch=False) | {"arch": spells}

    def _quantiles(self, uniform: np.ndarray) -> dict[str, np.ndarray]:
        return super()._quantiles(uniform) | {
            "volatility_persistence": Persistence().from_noise(uniform[1]),
            "volatility_sd": ndtri(0.5 + uniform[2] * VolatilitySd.mass),
        }

    def _log_likelihood(
        self, errors: Errors, level: np.ndarray, squares: np.ndarray, n: int
    ) -> np.ndarray:
        state = VolatilityFilter({**errors, "volatility_mean": level}, n)
        for square in squares[:, None]:
            state.advance()
            state.observe(square)
        return state.log_likelihood

    def _predict(
        self, errors: Errors, squares: np.ndarray, n: int, counts: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        state, (tails, inverse_scale) = VolatilityFilter(errors, n), np.empty((2, len(squares)))
        inverse_roots = np.exp(-state.log_v[0] / 2)
        for row, square in enumerate(np.where(counts, squares, np.nan)[:, None]):
            state.advance()
            larger = fdtrc(n, errors["df"], squares[row] * inverse_roots**2 / n)
            tails[row], inverse_scale[row] = (
                state.belief[0] @ larger,
                state.belief[0] @ inverse_roots,
            )
            state.observe(square)
        return tails, inverse_scale


class VolatilityFilter:
    """``belief`` over the values ``log_v``, both (draws, points), starting from the stationary law.

    It is a forward filter on a grid, which needs no luck to follow a sudden change, where a few
    particles would lag. ``errors`` holds flat parameters, and their mean persistence is used.
    """

    def __init__(self, errors: Errors, n: int) -> None:
        phi = float(errors["volatility_persistence"].mean())
        innovation = math.sqrt(1 - phi**2)
        grid = np.linspace(-_REACH, _REACH, math.ceil(2 * _REACH / min(innovation, _LONGEST_STEP)))
        self.log_v = errors["volatility_mean"][:, None] + errors["volatility_sd"][:, None] * grid
        self.belief = np.broadcast_to(softmax(-(grid**2) / 2), self.log_v.shape)
        self._moves = softmax(-(((grid - phi * grid[:, None]) / innovation) ** 2) / 2, axis=1)
        self._moves[self._moves < _NEGLIGIBLE] = 0.0
        self._df, self._n, self.log_likelihood = errors["df"], n, np.zeros(len(self.log_v))

    def advance(self) -> None:
        self.belief = self.belief @ self._moves

    def observe(self, squares: np.ndarray) -> None:
        """Learn from a row's e'Σ⁻¹e in each draw. NaN stands for an unused row."""
        if not np.isnan(squares).any():
            fit = student_density(self._df, self.log_v, squares[:, None], self._n)
            best = fit.max(axis=1, keepdims=True)
            joint = self.belief * np.exp(fit - best) + _NEGLIGIBLE
            self.belief = joint / (total := joint.sum(axis=1, keepdims=True))
            self.log_likelihood += (best + np.log(total))[:, 0]


def _memory(errors: Errors, n: int) -> int:
    """How many rows matter, at the rate at which a Kalman filter as well informed would forget."""
    phi, df = errors["volatility_persistence"], errors["df"]
    information = n / 2 * df / (df + n + 2)
    rate = np.sqrt((1 - phi) ** 2 + errors["volatility_sd"] ** 2 * (1 - phi**2) * information)
    return math.ceil(_FORGOTTEN / rate.min())


def _autoregression(
    errors: Errors, start: np.ndarray, steps: int, rng: np.random.Generator
) -> np.ndarray:
    """The ``steps`` values of x that follow ``start``."""
    phi, sd = errors["volatility_persistence"], errors["volatility_sd"]
    path = sd * np.sqrt(1 - phi**2) * rng.standard_normal((steps, *np.shape(start)))
    for step in range(steps):
        path[step] += phi * (path[step - 1] if step else start)
    return np.moveaxis(path, 0, -1)


class Persistence(BoundedLaw):
    role, print_name = "volatility_persistence", "OneLessLogUniform"
    bounds, initial = PERSISTENCE_BOUNDS, 0.95
    _ratio = (1 - PERSISTENCE_BOUNDS[0]) / (1 - PERSISTENCE_BOUNDS[1])

    def from_noise(self, *inputs: Tensor) -> Tensor:
        return 1 - (1 - self.bounds[1]) * np.float64(self._ratio) ** inputs[0]

    def density(self, value: Tensor, *parents: Tensor) -> Tensor:
        return self.within(value, -pt.log(math.log(self._ratio) * (1 - value)))


class VolatilitySd(BoundedLaw):
    role, print_name = "volatility_sd", "TruncatedNormal"
    bounds, initial = VOLATILITY_SD_BOUNDS, 0.5
    mass = float(ndtr(VOLATILITY_SD_BOUNDS[1])) - 0.5

    def from_noise(self, *inputs: Tensor) -> Tensor:
        return math.sqrt(2) * pt.erfinv(2 * self.mass * inputs[0])

    def density(self, value: Tensor, *parents: Tensor) -> Tensor:
        return self.within(value, -(value**2 + LOG_TWO_PI) / 2 - math.log(self.mass))


class LogVolatility(Law):
    """x less its mean, on the plane where it sums to zero."""

    role, print_name, initial = "log_volatility", "CentredAR", 0.0

    def from_noise(self, *inputs: Tensor) -> Tensor:
        (normals, phi, sd), [rows], reach = inputs, self.shape, 1
        x = sd * pt.concatenate([normals[:1], pt.sqrt(1 - phi**2) * normals[1:]])
        while reach < rows:  # each pass doubles the past that a row has taken in
            x = x[reach:].inc(phi**reach * x[:-reach])
            reach *= 2
        return x - x.mean()

    def density(self, value: Tensor, *parents: Tensor) -> Tensor:
        (phi, sd), [rows] = parents, self.shape
        level, precision = _level(value, phi, sd)
        squares = (_innovations(value - level, phi, sd) ** 2).sum()
        volume = rows * pt.log(sd) + (rows - 1) / 2 * (pt.log1p(-(phi**2)) + LOG_TWO_PI)
        density = (math.log(rows) - pt.log(precision) - squares) / 2 - volume
        return pt.switch(pt.abs(value.mean()) < 1e-8, density, -np.inf)

    def transform(self) -> Any:
        return Centred(*self.shape)


class VolatilityMean(Law):
    """Minus the mean of x, which is normal given the rest of the path."""

    role, print_name, initial = "volatility_mean", "Normal", 0.0

    def from_noise(self, *inputs: Tensor) -> Tensor:
        level, precision = _level(*inputs[1:])
        return level + inputs[0] / pt.sqrt(precision)

    def density(self, value: Tensor, *parents: Tensor) -> Tensor:
        level, precision = _level(*parents)
        return (pt.log(precision) - LOG_TWO_PI - precision * (value - level) ** 2) / 2


class Centred(Transform):
    """An orthonormal basis of the paths that sum to zero, by a reflection."""

    name, ndim_supp = "centred", 1

    def __init__(self, rows: int) -> None:
        self.root = math.sqrt(rows)

    def forward(self, value: Tensor, *inputs: Any) -> Tensor:
        return value[:-1] + value[-1] / (self.root - 1)

    def backward(self, value: Tensor, *inputs: Any, join: Any = pt.concatenate) -> Tensor:
        last = value.sum(keepdims=True) / self.root
        return join([value - last / (self.root - 1), last])

    def log_jac_det(self, value: Tensor, *inputs: Any) -> Tensor:
        return pt.constant(0.0, dtype="float64")

    coordinates = forward

    def natural(self, value: np.ndarray) -> np.ndarray:
        return self.backward(value, join=np.concatenate)


def _innovations(x: Tensor, phi: Tensor, sd: Tensor) -> Tensor:
    """The standard normals behind a stationary AR(1) path."""
    return pt.concatenate([x[:1], (x[1:] - phi * x[:-1]) / pt.sqrt(1 - phi**2)]) / sd


def _level(log_v: Tensor, phi: Tensor, sd: Tensor) -> tuple[Tensor, Tensor]:
    """The mean and precision of the level that log v returns to, given its path."""
    flat = _innovations(pt.ones_like(log_v), phi, sd)
    precision = (flat**2).sum()
    return (flat * _innovations(log_v, phi, sd)).sum() / precision, precision
