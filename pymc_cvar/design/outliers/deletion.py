"""Deletion diagnostics for a stack of regressions, of which one table is a stack of one.

Outliers are judged by what happens to the Laplace approximation of the result without them.
"""

from collections.abc import Callable, Iterator
from functools import cache
from itertools import compress
from statistics import median
from typing import NamedTuple, TypeAlias

import numpy as np

from pymc_cvar.design.outliers.laplace import LaplaceApproximation
from pymc_cvar.design.outliers.stretches import Stretches
from pymc_cvar.design.regression import Design

_SMALLEST_SHIFT, _SETTLING_ROWS = 10.0, 20


class Stack(NamedTuple):
    """Table i has the series ``levels[members[i]]`` on ``spans[i]``, and the terms of ``design``.

    ``factors`` are those of each table's [X, Z, Y]. They are empty once a series has been mended.
    """

    design: Design
    levels: np.ndarray
    members: np.ndarray
    spans: np.ndarray
    factors: np.ndarray

    def take(self, tables: np.ndarray) -> "Stack":
        return Stack(self.design, self.levels, *(field[tables] for field in self[2:]))


class Trials(NamedTuple):
    """For each of some ``stretches``: how the result changes, and whether that cannot be told.

    ``kind`` is "shift" where its jump is undone, "largest" where its rows are deleted, and "all"
    where those of its table's other stretches go too.
    """

    kind: str
    stretches: np.ndarray
    change: np.ndarray
    unsure: np.ndarray


# Each table's result without some rows, and whether too little remains to trust it.
Refit: TypeAlias = Callable[[Stack, np.ndarray], tuple[LaplaceApproximation, np.ndarray]]


def surprises_of(
    design: Design, changes: np.ndarray, rows: np.ndarray, factors: np.ndarray
) -> np.ndarray:
    """Each change, less what the other series' changes at that row explain.

    The arrays are as for `outlying_stretches`, with zeros also at the breaks that the user named.
    """
    lead, roots = design.first_row - 1, np.linalg.inv(factors[:, -design.n :, -design.n :])
    t = rows[:, None, None] - lead - (design.exact_rows.sum() if design.breaks else 0)
    surprises = roots @ roots.mT @ (changes - changes[..., lead:].sum(axis=2, keepdims=True) / t)
    surprises[changes == 0], surprises[..., :lead] = 0.0, 0.0
    return surprises


def unforeseen(stack: Stack, outliers: Stretches) -> Stretches:
    """Those whose large change the seasons and the exogenous series do not account for."""
    design, k = stack.design, stack.design.n_outside
    if not (len(outliers.table) and (design.seasons or design.table.exog_names)):
        return outliers
    table, levels, row = outliers.table, stack.levels, largest_steps(stack, outliers)
    series, (first, stop) = stack.members[table, outliers.series], stack.spans[table].T
    first = first + design.first_row
    projected = stack.factors[table, :k, outliers.series - design.n, None]
    coefficients = np.linalg.solve(stack.factors[table, :k, :k], projected)[..., 0]
    fitted = np.vecdot(design.X[np.maximum(row - design.first_row, 0), :k], coefficients)
    change = levels[series, row] - levels[series, row - 1]
    usual = (levels[series, stop - 1] - levels[series, first - 1]) / (stop - first)
    # One dummy on a slip leaves its return, so that is not foreseen.
    lasting = (outliers.first == outliers.last) | (design.seasons is not None)
    return outliers.take(
        ~(lasting & (row >= first) & (abs(change - fitted) < abs(change - usual) / 4))
    )


def largest_steps(stack: Stack, outliers: Stretches) -> np.ndarray:
    """The row of each one's largest change. Of a slip and its return, it is the first."""
    table, series, first, last, _ = outliers
    rows = np.minimum(first[:, None] + np.arange(-1, (last - first).max() + 1), last[:, None])
    steps = np.abs(np.diff(stack.levels[stack.members[table, series, None], rows]))
    return first + (steps > steps.max(axis=1, keepdims=True) / 2).argmax(axis=1)


def rows_touched(stack: Stack, stretches: Stretches) -> np.ndarray:
    """For each table, the rows of its regression that hold a change of a stretch, and then −1."""
    design, spans, pitch = stack.design, stack.spans[stretches.table], stack.levels.shape[1]
    first = np.maximum(stretches.first, spans[:, 0] + design.first_row)
    counts = np.maximum(np.minimum(stretches.last + design.lags, spans[:, 1]) - first, 0)
    origins = stretches.table * pitch + first - (counts.cumsum() - counts)
    cells = np.sort(origins.repeat(counts) + np.arange(counts.sum()))
    table, row = np.divmod(cells[cells.searchsorted(cells) == np.arange(len(cells))], pitch)
    place = np.arange(len(table)) - table.searchsorted(table)
    touched = np.full((len(stack.spans), place.max(initial=-1) + 1), -1)
    touched[table, place] = row
    return touched


def deletion_trials(stack: Stack, outliers: Stretches, refit: Refit) -> Iterator[Trials]:
    """The ways in which outliers could decide a result, in the order in which to tell of them."""
    if not len(outliers.table):
        return
    leads = np.append(True, outliers.table[1:] != outliers.table[:-1])
    largest, table = np.flatnonzero(leads), leads.cumsum() - 1
    stack, outliers = stack.take(outliers.table[largest]), outliers._replace(table=table)
    rows = rows_touched(stack, outliers)
    without, unsure = refit(stack, rows)
    if len(shifts := np.flatnonzero(outliers.size > _SMALLEST_SHIFT)):
        shifts, mended = _mended(stack, outliers, shifts)
    if len(shifts):
        joined, doubtful = refit(mended, rows[table[shifts]])
        # Taking out a true shock can only blur a relation, and taking out a break restores it.
        change = np.maximum(joined.change_from(without.take(table[shifts])), 0)
        yield Trials("shift", shifts, change, doubtful | unsure[table[shifts]])
    if stack.design.error_model.robust:
        return
    # The whole tables, and those with several stretches without the largest, are refitted at once.
    count, several = len(rows), np.flatnonzero(np.bincount(table) > 1)
    rows = rows_touched(stack, outliers.take(largest[several]))[several]
    rows = np.vstack([np.full((count, rows.shape[1]), -1), rows])
    refitted, doubtful = refit(stack.take(tables := np.append(np.arange(count), several)), rows)
    less = (np.concatenate([a, b[count:]]) for a, b in zip(without, refitted, strict=True))
    change = LaplaceApproximation(*less).change_from(refitted.take(tables))
    yield Trials("largest", largest[several], change[count:], doubtful[count:] | unsure[several])
    yield Trials("all", largest, change[:count], unsure)


def _mended(stack: Stack, outliers: Stretches, large: np.ndarray) -> tuple[np.ndarray, Stack]:
    """A table for each way to undo a ``large`` outlier as a level shift, and which that is."""
    levels = list(stack.levels)
    table, place, first, last, _ = outliers.take(large)
    cases = np.column_stack([stack.members[table, place], first, last, stack.spans[table]])

    # The tables of a stack share their series, and so their jumps.
    @cache
    def versions(series: int, first: int, last: int, stop: int, positive: bool) -> range:
        before = len(levels)
        levels.extend(_without_jump(levels[series], first, last, stop, positive))
        return range(before, len(levels))

    @cache
    def on_span(series: int, first: int, last: int, start: int, stop: int) -> range:
        positive = bool(levels[series][start:stop].min() > 0)
        return versions(series, first, last, min(last + _SETTLING_ROWS, stop), positive)

    trials = [(i, j) for i, case in enumerate(cases.tolist()) for j in on_span(*case)]
    chosen, columns = np.array(trials, int).reshape(-1, 2).T
    members, spans = stack.members[table[chosen]], stack.spans[table[chosen]]
    members[np.arange(len(chosen)), place[chosen]] = columns
    used = np.bincount(members.ravel()) > 0
    mended, members = np.array(list(compress(levels, used))), (used.cumsum() - 1)[members]
    return large[chosen], Stack(stack.design, mended, members, spans, stack.factors[:0])


def _without_jump(
    series: np.ndarray, first: int, last: int, stop: int, positive: bool
) -> list[np.ndarray]:
    """If the new level lasts to ``stop``: the jump undone as a difference, and as a ratio."""
    before, after, earlier = series[first - 1], series[last], np.arange(len(series)) < last
    reach = np.abs(series[first : last + 1] - before).max()
    if stop - last < 3 or abs(median(series[last:stop].tolist()) - before) < reach / 2:
        return []
    versions = [series + earlier * (after - before)]
    if positive and not 0.8 < after / before < 1.25:
        versions.append(series * np.where(earlier, after / before, 1.0))
    return versions
