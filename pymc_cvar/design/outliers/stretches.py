"""Stretches of a series that could carry a result on their own: outliers and frozen values."""

from typing import Any, NamedTuple

import numpy as np

# In standard deviations of an ordinary change. Gaussian data reach this once in 5·10⁸ rows.
OUTLYING = 6.0
# Lesser changes join an outlier if they are this large and this near.
UNUSUAL, NEAR = 2.5, 4
NEIGHBOURS, MAD_TO_SD = 20, 1.4826
MOST_STRETCHES, MOST_CANDIDATES = 5, 50
# In a long table, this many rows give a series' scale to a few percent.
_SAMPLED_ROWS = 5_000
SHORTEST_FREEZE, _CHANCE_OF_A_FREEZE = 8, 1e-4


class Stretches(NamedTuple):
    """In each, one series of a table changes oddly from row ``first`` to row ``last``.

    ``size`` is the largest change, in standard deviations of the changes around it.
    """

    table: np.ndarray
    series: np.ndarray
    first: np.ndarray
    last: np.ndarray
    size: np.ndarray

    def take(self, which: Any) -> "Stretches":
        return Stretches(*(field[which] for field in self))


NO_STRETCHES = Stretches(*np.zeros((5, 0), int))


def sizes_of(changes: np.ndarray) -> np.ndarray:
    """Each change in robust standard deviations of those along the last axis that are not zero."""
    zero = changes == 0
    middle = (changes.shape[-1] - zero.sum(axis=-1, keepdims=True)) // 2
    work = np.where(zero, np.inf, changes)
    # On a coarse grid most moves are one tick, and their deviation from the median is nil.
    tick = np.abs(work).min(axis=-1, keepdims=True)
    with np.errstate(invalid="ignore"):
        work -= np.take_along_axis(np.sort(work), middle, axis=-1)
        np.abs(work, out=work)
        work /= np.maximum(MAD_TO_SD * np.take_along_axis(np.sort(work), middle, axis=-1), tick)
    work[zero] = 0.0
    return work


def outlying_stretches(changes: np.ndarray, surprises: np.ndarray, rows: np.ndarray) -> Stretches:
    """The few patches of outliers that stand out most, by table and then with the largest first.

    The axes are table, series and row, with zeros after each table's own number of ``rows``.
    ``surprises`` are the changes given those of the other series, which show a slip that is small
    for its own series and large for a spread.
    """
    if rows.min() > 4 * _SAMPLED_ROWS and all(_is_calm(each) for each in (changes, surprises)):
        return NO_STRETCHES
    sizes = sizes_of(np.hstack([changes, surprises]))
    largest = sizes.max(axis=1)
    table, row = np.nonzero(largest > outlier_threshold(rows)[:, None])
    if not len(table):
        return NO_STRETCHES
    order = np.lexsort((-largest[table, row], table))
    order = order[np.arange(len(table)) - table.searchsorted(table) < MOST_CANDIDATES]
    table, row = table[order], row[order]

    at_row, near = sizes[table, :, row], row[:, None] + np.arange(-NEIGHBOURS, NEIGHBOURS + 1)
    around = _values_at(sizes, table, at_row.argmax(axis=1), near)
    inside = (near >= 0) & (near < rows[table, None])
    ordered = np.sort(np.where(inside, around, np.inf), axis=1)
    local = np.maximum(1.0, MAD_TO_SD * ordered[np.arange(len(row)), inside.sum(axis=1) // 2])
    around /= local[:, None]

    first, last = row - _reach(around[:, NEIGHBOURS::-1]), row + _reach(around[:, NEIGHBOURS:])
    own = at_row[:, : changes.shape[1]]
    series = own.argmax(axis=1)
    after = first[:, None] + np.arange(2 * NEIGHBOURS + NEIGHBOURS // 2)
    last += _recovery(_values_at(changes, table, series, after).cumsum(axis=1), last - first)
    kept = _apart(table, row, first, last, around[:, NEIGHBOURS] > OUTLYING)
    return Stretches(table, series, first + 1, last + 1, own.max(axis=1) / local).take(kept)


def frozen_stretches(changes: np.ndarray) -> Stretches:
    """Runs of repeated values in one table that the series' ties elsewhere do not explain."""
    padded, stretches = np.zeros((len(changes) + 2, changes.shape[1]), bool, order="F"), []
    padded[1:-1] = changes == 0
    for series in np.flatnonzero(padded.sum(axis=0) >= SHORTEST_FREEZE):
        edges = np.flatnonzero(padded[1:, series] != padded[:-1, series])
        starts, ends = edges[::2], edges[1::2]
        lengths = ends - starts
        if not (long := lengths >= SHORTEST_FREEZE).any():
            continue
        moves = len(changes) - lengths.sum()
        # Each run counts up to the typical length, so that a freeze does not excuse itself.
        typical = max(SHORTEST_FREEZE, 3 * np.median(lengths)) if len(lengths) > 2 else 0
        ties = np.minimum(lengths, typical).sum() + 0.5
        chance = moves * (ties / (ties + moves)) ** lengths
        for run in np.flatnonzero(long & (chance < _CHANCE_OF_A_FREEZE)):
            stretches.append((0, series, starts[run] + 1, ends[run], 0))
    return Stretches(*np.array(stretches).T) if stretches else NO_STRETCHES


def outlier_threshold(rows: np.ndarray) -> np.ndarray:
    """A change cannot move a test statistic unless its square is a fair part of the sum."""
    return np.sqrt(0.15 * rows).clip(OUTLYING, 20)


def _is_calm(changes: np.ndarray) -> bool:
    """Whether the extremes are ordinary beside a sample of rows, which spares sorting all."""
    rows = changes.shape[-1]
    # At random, since a stride could keep to one hour of the day.
    sample = changes[..., np.random.default_rng(0).integers(rows, size=_SAMPLED_ROWS)]
    if np.count_nonzero(sample, axis=-1).min() < _SAMPLED_ROWS / 5:
        return False
    sizes = sizes_of(np.dstack([sample, changes.min(axis=-1), changes.max(axis=-1)]))
    return bool(sizes.max() < outlier_threshold(np.array(rows)) / 2)


def _values_at(
    stack: np.ndarray, table: np.ndarray, series: np.ndarray, rows: np.ndarray
) -> np.ndarray:
    """Zero outside the stack's rows."""
    inside = rows.clip(0, stack.shape[-1] - 1)
    return np.where(inside == rows, stack[table[:, None], series[:, None], inside], 0.0)


def _reach(sizes: np.ndarray) -> np.ndarray:
    """How far each patch goes to one side. ``sizes`` lead away from its largest change."""
    distance, unusual = np.arange(sizes.shape[1]), sizes > UNUSUAL
    farthest_peer = (distance * (unusual & (sizes > sizes[:, :1] / 2))).max(axis=1, keepdims=True)
    latest = np.maximum.accumulate(distance * (unusual | (distance <= farthest_peer)), axis=1)
    ended = (distance - latest >= NEAR) | (distance == distance[-1])
    return latest[np.arange(len(sizes)), ended.argmax(axis=1)]


def _recovery(paths: np.ndarray, last: np.ndarray) -> np.ndarray:
    """A dip climbs back in ordinary steps after its ``last`` row, and those belong to it."""
    since = np.arange(paths.shape[1]) - last[:, None]
    deepest = np.abs(paths * (since <= 0)).argmax(axis=1, keepdims=True)
    depth = np.take_along_axis(paths, deepest, axis=1)
    back = (since >= 0) & (since < NEIGHBOURS // 2) & (paths * depth < depth**2 / 10)
    return np.where(back.any(axis=1), back.argmax(axis=1) - last, 0)


def _apart(
    table: np.ndarray, row: np.ndarray, first: np.ndarray, last: np.ndarray, outlying: np.ndarray
) -> np.ndarray:
    """Which outlying candidates to keep: the first few of each table that no earlier one covers."""
    kept, left = np.zeros(len(row), bool), np.flatnonzero(outlying)
    for _ in range(MOST_STRETCHES):
        leader = left[table[left].searchsorted(table[left])]
        kept[leader] = True
        left = left[(row[left] < first[leader]) | (row[left] > last[leader])]
    return kept
