"""What is found for many baskets or windows, as one array for each kind of result."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

# "These series alone are stationary" competes with a relation for sets of up to this many.
_MOST_ALONE = 2


@dataclass(frozen=True)
class Outputs:
    """What is wanted beside the Bayes factors of the ranks, and whether their prior may change."""

    relation: bool = False
    alone: bool = False
    warnings: bool = True
    any_rank_prior: bool = False


@dataclass(frozen=True, eq=False)
class BatchResults:
    """A row for each task; results are NaN until it is fitted, and arrays not asked for are empty.

    ``log_factors`` holds the log Bayes factors of ranks 0 to n against rank 0. ``alone`` holds,
    for each of `alone_sets`, that of "these series are stationary, and there is no relation".
    ``checked`` says that the ``warning`` is complete.
    """

    log_factors: np.ndarray
    alone: np.ndarray
    vectors: np.ndarray
    half_life: np.ndarray
    checked: np.ndarray
    error: np.ndarray
    warning: np.ndarray

    @classmethod
    def blank(cls, count: int, n: int, outputs: Outputs) -> Self:
        widths = n + 1, len(alone_sets(n)) * outputs.alone, n * outputs.relation, outputs.relation
        log_factors, alone, vectors, half_life = (np.full((count, +w), np.nan) for w in widths)
        error, warning = np.empty(count, object), np.empty(count, object)  # of None
        return cls(log_factors, alone, vectors, half_life, np.zeros(count, bool), error, warning)

    @property
    def fitted(self) -> np.ndarray:
        return ~np.isnan(self.log_factors[:, 0])

    def put(self, rows: Any, other: "BatchResults") -> None:
        for name, values in vars(self).items():
            if values.size:
                values[rows] = getattr(other, name)

    def add_warning(self, rows: Any, message: str | None) -> None:
        """Put it first. The rows that had the same warning go on sharing one string."""
        if message:
            before = self.warning[rows].tolist()
            joined = {text: f"{message} {text}" if text else message for text in set(before)}
            self.warning[rows] = np.array([joined[text] for text in before], dtype=object)

    def add_series_warnings(self, members: np.ndarray, messages: dict[int, str]) -> None:
        """Each fitted basket gets the messages of its series, which are keyed by their columns."""
        for series in members.T[::-1] if messages else []:
            rows = np.flatnonzero(np.isin(series, list(messages)) & self.fitted)
            for alike in groups_of(series[rows, None]):
                self.add_warning(rows[alike], messages[series[rows[alike[0]]]])


def groups_of(keys: np.ndarray) -> Iterator[np.ndarray]:
    """The positions of each set of equal rows, in their order."""
    if (keys == keys[:1]).all():
        yield from [np.arange(len(keys))] if len(keys) else []
        return
    order = np.lexsort(keys.T)
    yield from np.split(order, 1 + np.flatnonzero(np.diff(keys[order], axis=0).any(axis=1)))


def alone_sets(n: int) -> list[tuple[int, ...]]:
    """The sets of a basket's series that may be stationary without the others."""
    sizes = range(1, min(n - 1, _MOST_ALONE) + 1)
    return [each for size in sizes for each in itertools.combinations(range(n), size)]
