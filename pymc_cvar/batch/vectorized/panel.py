"""Series and terms laid side by side, from which any basket or window reads its regression."""

from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from pymc_cvar.design.regression import Design
from pymc_cvar.kernels.batched.cross_products import Factors, factor_regressions, triangles

# Generous, so that every doubtful task is left to the full check of dependence.
_DOUBLE_NOISE, _SINGLE_NOISE = 256 * np.finfo(np.float64).eps, 8 * np.finfo(np.float32).eps
_SMALLEST, _LARGEST = 1e-80, 1e80


class Panel:
    """The terms of ``design`` with other ``levels``, which may have NaN in rows that no task uses.

    A task is a row of ``members``, the columns of its series, and one of ``spans``: its first row
    and the one after its last.
    """

    def __init__(self, design: Design, levels: np.ndarray, shortest: int) -> None:
        rows, self.series = levels.shape
        self.design, self.shortest, lags = design, shortest, design.lags
        terms = np.concatenate([design.X[:, : design.n_outside].T, design.Z[:, design.n :].T])
        self.values = np.empty((2 * self.series + len(terms), rows))
        self.changes, self.levels = self.values[: 2 * self.series].reshape(2, self.series, rows)
        self.values[:, :lags] = 0.0
        self.levels[:] = levels.T
        with np.errstate(all="ignore"):
            np.subtract(self.levels[:, 1:], self.levels[:, :-1], out=self.changes[:, 1:])
            self.values[2 * self.series :, lags:] = terms
            rounding = _rounding(self.values[self.series :], shortest)
        # A change inherits the rounding of its level.
        self.rounding = np.concatenate([rounding[: self.series], rounding])

    def factor(self, members: np.ndarray, spans: np.ndarray) -> Factors:
        """The factor of each task's [X, Z, Y]."""
        rows = spans + np.array([self.design.lags, 0])
        return factor_regressions(self.values, self.rounding, *self.columns(members), rows)

    def columns(self, members: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Which of ``values`` make each task's [X, Z, Y], and how many rows back each is read."""
        place, offset, back = self._layout
        return members.take(place, axis=1) * (place >= 0) + offset, back

    @cached_property
    def _layout(self) -> np.ndarray:
        """For each column: which series of a task, or −1 for a term; what to add to it; its lag."""
        design, n, lags = self.design, self.design.n, self.design.lags
        terms = range(2 * self.series, len(self.values))
        layout = [(-1, term, 0) for term in terms[: design.n_outside]]
        layout += [(j, 0, lag) for lag in range(1, lags) for j in range(n)]
        layout += [(j, self.series, 1) for j in range(n)]
        layout += [(-1, term, 0) for term in terms[design.n_outside :]]
        layout += [(j, 0, 0) for j in range(n)]
        return np.array(list(zip(*layout, strict=True)), np.intp)


@dataclass(frozen=True, eq=False)
class StackedDesign(Design):
    """The terms of a design for many tasks of a panel: `t` and `factor` have a leading axis."""

    levels: np.ndarray = field(kw_only=True)
    members: np.ndarray = field(kw_only=True)
    spans: np.ndarray = field(kw_only=True)

    triangle = staticmethod(triangles)  # type: ignore[assignment]

    @classmethod
    def of(cls, panel: Panel, members: np.ndarray, spans: np.ndarray, factors: np.ndarray) -> Self:
        parts = {part.name: getattr(panel.design, part.name) for part in fields(Design)}
        stacked = cls(**parts, levels=panel.levels.T, members=members, spans=spans)
        vars(stacked).update(panel=panel, factor=stacked._from_own_start(factors))
        return stacked

    @cached_property
    def t(self) -> Any:
        return self.spans[:, 1] - self.spans[:, 0] - self.lags

    @property
    def precisions(self) -> np.ndarray:
        return np.ones((len(self.spans), 1))

    @cached_property
    def panel(self) -> Panel:
        return Panel(self, self.levels, int(np.diff(self.spans).min()))

    @cached_property
    def factor(self) -> np.ndarray:
        return self._from_own_start(self.panel.factor(self.members, self.spans).factors)

    @cached_property
    def columns(self) -> np.ndarray:
        """[X, Z, Y] by task, column and row, where the tasks are of one length."""
        (sources, back), (first, stop) = self.panel.columns(self.members), self.spans.T
        windows = sliding_window_view(self.panel.values, stop[0] - first[0] - self.lags, axis=1)
        columns = windows[sources, first[:, None] + self.lags - back]
        if (trend := self._trend) is not None:
            columns[:, trend] -= first[:, None]
        return np.asarray(columns)

    def take(self, tasks: Any) -> Self:
        part = replace(self, members=self.members[tasks], spans=self.spans[tasks])
        vars(part).update(panel=self.panel, factor=self.factor[tasks])
        return part

    def row_of_z(self, row: Any) -> np.ndarray:
        z = self.Z[rows := self.spans[:, 0] + row]
        z[:, : self.n] = self.levels[rows[:, None] + self.lags - 1, self.members]
        if "trend" in self.polynomial_terms[1]:
            z[:, self.n] -= self.spans[:, 0]
        return z

    @property
    def _trend(self) -> int | None:
        outside, inside = self.polynomial_terms
        return 1 if "trend" in outside else self.m + self.n if "trend" in inside else None

    def _from_own_start(self, factors: np.ndarray) -> np.ndarray:
        """A task counts its trend from its own first row, and the panel from that of them all."""
        if (trend := self._trend) is not None and self.spans[:, 0].any():
            factors = factors.copy()
            factors[:, 0, trend] -= self.spans[:, 0] * factors[:, 0, 0]
        return factors


def _rounding(columns: np.ndarray, shortest: int) -> np.ndarray:
    """The error in each column's values; infinite if they are of no workable size."""
    largest = np.fmax.reduce(np.abs(columns), axis=1, initial=0.0)
    # Most columns show in their first rows that they cannot have that many values in float32.
    head = columns[:, : columns.shape[1] - shortest + 1]
    single = (head.astype(np.float32) == head).any(axis=1)
    some = columns[single]
    # Small whole numbers are exact in float32.
    whole = ~(np.abs(np.rint(some) - some) > 0).any(axis=1) & (largest[single] <= 2**24)
    single[single] = ((some.astype(np.float32) == some).sum(axis=1) >= shortest) & ~whole
    noise = largest * np.where(single, _SINGLE_NOISE, _DOUBLE_NOISE)
    return np.where((largest > _SMALLEST) & (largest < _LARGEST), noise, np.inf)
