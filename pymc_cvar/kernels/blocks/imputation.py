"""The block of gaps: it draws a table's unknown cells, and rewrites the rows that they reach."""

from collections.abc import Mapping

import numpy as np

from pymc_cvar.conjugate.whitening import WhitenedGaps
from pymc_cvar.kernels.blocks.banded import REGRESSION, Banded, draw, make_banded
from pymc_cvar.kernels.blocks.block import Block
from pymc_cvar.kernels.blocks.regression import WeightedRegression, standardize
from pymc_cvar.kernels.runtime.bundle import Bundle
from pymc_cvar.kernels.runtime.jit import entry, inner
from pymc_cvar.kernels.runtime.linalg import copy, multiply


class Unknowns(Bundle):
    """The numbers of a `WhitenedGaps`, and the ``values`` that one regression's columns hold."""

    first_row: int
    rows: np.ndarray
    shapes: np.ndarray
    effects: np.ndarray
    values: np.ndarray


def make_unknowns(gaps: WhitenedGaps | None) -> Unknowns:
    if gaps is None:
        return Unknowns(0, np.empty(0, int), np.empty(0, int), np.empty((0, 0, 0)), np.empty(0))
    first_row = len(gaps.first_residuals)
    return Unknowns(first_row, gaps.rows, gaps.shapes, gaps.effects, np.zeros(len(gaps.rows)))


@inner
def move_to(unknowns: Unknowns, values: np.ndarray, regression: WeightedRegression) -> None:
    """Rewrite the rows of the regression that the unknowns reach."""
    columns, effects = regression.columns, unknowns.effects
    for i in range(len(values)):
        change, unknowns.values[i] = values[i] - unknowns.values[i], values[i]
        for lag in range(effects.shape[1]):
            row, effect = (
                unknowns.rows[i] + lag - unknowns.first_row,
                effects[unknowns.shapes[i], lag],
            )
            if 0 <= row < columns.shape[1] and regression.counts[row]:
                for k in range(len(effect)):
                    columns[k, row] += change * effect[k]


class _State(Bundle):
    regression: WeightedRegression
    unknowns: Unknowns
    banded: Banded
    touched: np.ndarray  # the rows of the regression that some unknown reaches
    first_residuals: np.ndarray
    values: np.ndarray


class Imputation(Block):
    state: _State

    def __init__(
        self, regression: WeightedRegression, gaps: WhitenedGaps, start: np.ndarray
    ) -> None:
        unknowns = make_unknowns(gaps)
        first_row, length = unknowns.first_row, unknowns.first_row + len(regression.counts)
        responses = np.concatenate([gaps.first_responses, gaps.first_responses[:1]])
        banded = make_banded(first_row, length, gaps.rows, gaps.shapes, responses)
        reached = np.unique(gaps.rows[:, None] + np.arange(gaps.effects.shape[1]))
        touched = reached[(first_row <= reached) & (reached < length)]
        self.state = _State(
            regression, unknowns, banded, touched, gaps.first_residuals, start.copy()
        )
        self.outputs = self.carried = {"unknowns": self.state.values}
        self.load({})

    def load(self, values: Mapping[str, np.ndarray]) -> None:
        super().load(values)
        _move_to(self.state.unknowns, self.state.values, self.state.regression)

    @staticmethod
    def step(state: _State, rng: np.random.Generator, tuning: bool) -> None:
        _standardize(state)
        draw(state.banded, state.values, rng)
        move_to(state.unknowns, state.values, state.regression)


@entry
def _move_to(unknowns: Unknowns, values: np.ndarray, regression: WeightedRegression) -> None:
    move_to(unknowns, values, regression)


@inner
def _standardize(state: _State) -> None:
    """The residuals that the unknowns reach, and their responses, in units of their own sd."""
    regression, unknowns, coefficients = (
        state.regression,
        state.unknowns,
        state.regression.standardized,
    )
    (n, size), first_row = coefficients.shape, unknowns.first_row
    residuals, responses = state.banded.residuals, state.banded.responses
    standardize(regression)
    for shape in range(len(unknowns.effects)):
        multiply(unknowns.effects[shape], coefficients, responses[REGRESSION, shape])
    for place in range(len(state.touched)):
        t = state.touched[place]
        row = t - first_row
        state.banded.precisions[t] = regression.precisions[row] * regression.counts[row]
        for j in range(n):
            total = 0.0
            for k in range(size):
                total += coefficients[j, k] * regression.columns[k, row]
            residuals[t, j] = total
    copy(state.first_residuals, residuals[:first_row])
    for i in range(len(state.values)):
        row, shape = unknowns.rows[i], unknowns.shapes[i]
        for t in range(row, min(first_row, row + unknowns.effects.shape[1])):
            for j in range(n):
                residuals[t, j] += state.values[i] * responses[min(t, 1), shape, t - row, j]
