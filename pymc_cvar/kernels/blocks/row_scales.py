"""The block of fat tails and a changing volatility: a scale for each row, and the law of those."""

import math
from collections.abc import Callable, Mapping
from dataclasses import fields, replace
from typing import ClassVar

import numpy as np

from pymc_cvar.kernels.blocks.block import Block
from pymc_cvar.kernels.blocks.jumps import Jumps
from pymc_cvar.kernels.blocks.regression import WeightedRegression, log_size, square_residuals
from pymc_cvar.kernels.blocks.volatility import (
    OFFSET,
    PATH_LIMIT,
    Volatility,
    degrees_at,
    draw_precisions,
    load_errors,
    make_volatility,
    mean_of,
    move_errors,
    read_point,
)
from pymc_cvar.kernels.runtime.bundle import Bundle

# Jumps do not pay where a sweep forgets enough, nor where the rows are too few to accept them.
_LARGEST_SHARE, _ROWS_PER_UNKNOWN = 0.87, 5
_GUARD = 0.03  # since real outliers tend to have outlying regressors too


class _State(Bundle):
    regression: WeightedRegression
    volatility: Volatility
    period: int
    sweeps: np.ndarray
    mean_precisions: np.ndarray  # over the later sweeps of tuning
    scale: np.ndarray
    log_volatility: np.ndarray
    df: np.ndarray
    volatility_persistence: np.ndarray
    volatility_sd: np.ndarray
    volatility_mean: np.ndarray
    errors_accept_rate: np.ndarray
    at_bound: np.ndarray


class RowScales(Block):
    """Student's t, with a volatility that follows an AR(1) if it ``has_path``.

    The law's parameters are the dearest to move, and matter little to a Bayes factor. So a chain
    that is run ``for_evidence`` moves them only at every fourth sweep, and leaves ``scale`` alone.
    """

    state: _State
    alarms: ClassVar[Mapping[str, str]] = {
        "at_bound": (
            "The volatility falls to its floor: the model fits a stretch of rows all but exactly, "
            "and those rows decide the result. Look for values that were interpolated or frozen, "
            "and drop them, or use errors='student'."
        )
    }

    def __init__(
        self,
        regression: WeightedRegression,
        rng: np.random.Generator,
        for_evidence: bool,
        has_path: bool,
    ) -> None:
        (rows, n), t = regression.B.shape, len(regression.counts)
        squares, shape = (regression.columns[-n:] ** 2).sum(axis=0), n * (regression.h + rows) / 2
        volatility = make_volatility(n, has_path, regression.counts, squares, shape, rng)
        # The expected values under four degrees of freedom, so that an outlier starts without any.
        level = volatility.state[OFFSET]
        regression.precisions[:] = (4 + n) / (4 / volatility.decay + squares * np.exp(-level))

        names = [part.name for part in fields(_State)[5:]]
        outputs = [np.zeros(t), np.zeros(t * has_path), *np.zeros((len(names) - 2, 1))]
        period, means = 1 + 3 * for_evidence, regression.precisions.copy()
        self.state = _State(regression, volatility, period, np.zeros(1, int), means, *outputs)
        self.outputs = dict(
            zip(names, [*outputs[:2], *(x[0, ...] for x in outputs[2:])], strict=True)
        )
        names = ["state", "point", "x", "decay", "reference", "reference_decay"]
        self.carried = {name: getattr(volatility, name) for name in names}
        self.carried |= {"sweeps": self.state.sweeps, "mean_precisions": means}
        self.carried |= {
            part.name: getattr(volatility.proposal, part.name)
            for part in fields(volatility.proposal)
        }

    def load(self, values: Mapping[str, np.ndarray]) -> None:
        self.state.regression.precisions[:] = values["scale"] ** -2.0
        load_errors(self.state.volatility, values)

    def jumps(self, spare: Callable[[], WeightedRegression], vectors: np.ndarray) -> Jumps | None:
        state, volatility = self.state, self.state.volatility
        regression, n = state.regression, volatility.n
        # A t has this share of the information that it would have if its precisions were known.
        df = degrees_at(volatility.proposal.mean[0])
        share = (df + n) / (df + n + 2) - _GUARD
        unknowns = regression.B.size + n * (n - 1) // 2
        if volatility.has_path or state.period > 1:
            return None
        if share > _LARGEST_SHARE or unknowns * _ROWS_PER_UNKNOWN > volatility.rows:
            return None
        nu, precisions = regression.h + share * volatility.rows, share * state.mean_precisions
        proposal = replace(spare(), nu=nu, precisions=precisions, setting=regression.setting)
        return Jumps(regression, vectors, proposal, vectors.copy(), volatility, np.zeros(1))

    @staticmethod
    def step(state: _State, rng: np.random.Generator, tuning: bool) -> None:
        regression, volatility = state.regression, state.volatility
        root, x = regression.sigma_root, volatility.x
        prior_square, level = square_residuals(regression, volatility.squares), log_size(regression)
        rests = not tuning and state.sweeps[0] % state.period > 0
        moves = 0 if rests else 3 if volatility.has_path else 6
        state.sweeps[0] += 1
        new_level, state.errors_accept_rate[0] = move_errors(
            volatility, prior_square, level, moves, tuning, rng
        )
        growth = math.exp((new_level - level) / 2)
        for i in range(len(root)):
            for j in range(len(root)):
                root[i, j] *= growth
        draw_precisions(volatility, rng, regression.precisions)
        if tuning:
            means, rate = state.mean_precisions, 3 / (state.sweeps[0] + 3)
            for i in range(len(means)):
                means[i] += rate * (regression.precisions[i] - means[i])

        mean, lows = mean_of(x), 0
        if state.period == 1:
            scale, precisions = state.scale, regression.precisions
            for i in range(len(scale)):
                scale[i] = math.sqrt(1 / precisions[i])
        for i in range(len(state.log_volatility)):
            state.log_volatility[i] = x[i] - mean
            lows += x[i] < 0.5 - PATH_LIMIT
        df, persistence, sd, _ = read_point(volatility.point)
        state.df[0], state.volatility_persistence[0], state.volatility_sd[0] = df, persistence, sd
        state.volatility_mean[0], state.at_bound[0] = -mean, lows > 0
