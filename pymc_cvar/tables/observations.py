"""What was observed of a table that has gaps, and the unknowns that this leaves."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from pymc_cvar.guards.refusals import NEEDS_CONJUGACY, Refusing


@dataclass(frozen=True, eq=False)
class Observations(Refusing):
    """``values`` is NaN where nothing was observed. Each other value covers ``spans`` rows.

    Those end with its own row. It is their sum in a series that is ``aggregated`` as "sum", and
    otherwise their mean. The cells that no value gives on its own are the *gaps*, row by row.
    """

    values: np.ndarray
    spans: np.ndarray
    aggregated: tuple[str | None, ...]

    refuses = NEEDS_CONJUGACY | {"trace_test"}
    label = "missing='impute'"
    instead = "missing='drop'"

    @cached_property
    def is_gap(self) -> np.ndarray:
        return np.isnan(self.values) | (self.spans > 1)

    @cached_property
    def means(self) -> np.ndarray:
        return self.values / np.where([word == "sum" for word in self.aggregated], self.spans, 1)

    @cached_property
    def unknowns(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The row and the series of each free direction, and whether it is *paired*.

        A direction raises one cell. Inside a period it is paired, and lowers the next cell by as
        much, which keeps the period's mean.
        """
        last, series = np.nonzero(self.spans > 1)
        edges = np.zeros(self.values.shape, int)
        edges[last + 1 - self.spans[last, series], series], edges[last, series] = 1, -1
        rows, series = np.nonzero(np.isnan(self.values))
        return rows, series, edges.cumsum(axis=0)[rows, series] > 0

    def by_shape(self, by_lag: np.ndarray, lags: int) -> np.ndarray:
        """From the effects of a level, (..., lag, series, k), those of each of the `shapes`."""
        kinds, given = self.shapes[0], by_lag.shape[-3]
        reach = lags + 1 + (kinds % 2).any()
        room = np.zeros((*by_lag.shape[:-3], len(kinds), reach, by_lag.shape[-1]))
        room[..., :given, :] = by_lag.swapaxes(-3, -2)[..., kinds // 2, :, :]
        return room - (kinds % 2)[:, None, None] * np.roll(room, 1, axis=-2)

    @cached_property
    def shapes(self) -> tuple[np.ndarray, np.ndarray]:
        """The distinct values of 2 × series + paired, and the place of each unknown among them."""
        return np.unique(2 * self.unknowns[1] + self.unknowns[2], return_inverse=True)

    @cached_property
    def basis(self) -> sparse.csr_array:
        """What each of the `unknowns` adds to each gap."""
        (rows, series, paired), count = self.unknowns, len(self.unknowns[0])
        number = self.is_gap.cumsum().reshape(self.is_gap.shape) - 1
        gaps = np.append(number[rows, series], number[rows[paired] + 1, series[paired]])
        signs = np.append(np.ones(count), -np.ones(paired.sum()))
        places = gaps, np.append(np.arange(count), np.flatnonzero(paired))
        return sparse.csr_array((signs, places), (self.is_gap.sum(), count))

    def of(self, levels: np.ndarray, rows: int) -> np.ndarray:
        """What the last ``rows`` would show, if these were the levels: (..., time, series)."""
        shown, length = levels[..., -rows:, :].copy(), levels.shape[-2]
        for row, j in np.argwhere(self.spans[-rows:] > 1) - [rows, 0]:
            period = levels[..., length + row + 1 - self.spans[row, j] : length + row + 1, j]
            shown[..., row, j] = period.sum(-1) if self.aggregated[j] == "sum" else period.mean(-1)
        return shown

    def interpolated(self) -> np.ndarray:
        """A table that agrees with every observation. It is a start, and no estimate."""
        levels, rows = np.zeros(self.values.shape), np.arange(len(self.values))
        for column, means, spans in zip(levels.T, self.means.T, self.spans.T, strict=True):
            if not len(last := np.flatnonzero(~np.isnan(means))):
                continue
            means, spans = means[last], spans[last]
            column[:] = np.interp(rows, last - (spans - 1) / 2, means)
            starts = spans.cumsum() - spans
            cells = np.repeat(last + 1 - spans - starts, spans) + np.arange(spans.sum())
            column[cells] += np.repeat(
                means - np.add.reduceat(column[cells], starts) / spans, spans
            )
        return np.where(self.is_gap, levels, self.values)

    def select(self, rows: slice | np.ndarray, columns: Sequence[int]) -> "Observations | None":
        """A run of rows, without a value that reaches back beyond it. None if that has no gaps."""
        values, spans = (each[rows].take(columns, axis=1) for each in (self.values, self.spans))
        part = Observations(
            *whole_periods(values, spans), tuple(self.aggregated[j] for j in columns)
        )
        return part if part.is_gap.any() else None


def whole_periods(values: np.ndarray, spans: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Both, with a gap for each value whose period began before the first row."""
    cut = spans > np.arange(1, len(spans) + 1)[:, None]
    return np.where(cut, np.nan, values), np.where(cut, 1, spans)
