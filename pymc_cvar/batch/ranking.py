"""The table of a screen: every basket in order of its probability of cointegration."""

from typing import Any

import numpy as np
import pandas as pd

from pymc_cvar.batch.baskets import Baskets
from pymc_cvar.batch.changes import no_changes
from pymc_cvar.batch.columns import note_columns, rank_columns
from pymc_cvar.batch.engine.outcomes import report
from pymc_cvar.batch.engine.results import BatchResults, alone_sets
from pymc_cvar.selection.changes.answer import labels_at

# Tuples are built this many at a time, because the lists on the way to them are larger still.
_CHUNK = 2**16


class Ranking:
    """Gathers the baskets of each size. Those below the largest are padded on the right."""

    def __init__(self, count: int, widest: int, changes: bool = False) -> None:
        self.changes = no_changes(count * bool(changes))
        self.members = np.full((count, widest), -1, dtype=np.int32)
        self.vectors, self.half_life = np.zeros((count, widest)), np.empty(count)
        self.ranks = np.zeros((count, widest + 1))
        self.related, self.unrelated = np.empty(count), np.empty(count)
        self.error, self.warning = np.full(count, None), np.full(count, None)

    def add(
        self,
        baskets: Baskets,
        found: BatchResults,
        posterior: np.ndarray,
        explained: np.ndarray | float,
    ) -> None:
        """``posterior`` is of the ranks, followed by the hypotheses of ``found.alone``.

        ``explained`` is the part of a relation's probability that is owed to other series.
        """
        (members, places), n = baskets, baskets.members.shape[1]
        ranks, alone = posterior[:, : n + 1], posterior[:, n + 1 :]
        related = ranks[:, 1:n].sum(axis=1) - explained
        unrelated = ranks[:, 0] + ranks[:, n] + alone.sum(axis=1) + explained
        # Exactly 1, not 1 ± rounding, where it is certain.
        self.related[places], self.unrelated[places] = related / (related + unrelated), unrelated
        for series, probability in zip(alone_sets(n), alone.T, strict=False):
            ranks[:, len(series)] += probability
        self.ranks[places, : n + 1] = ranks
        self.ranks[np.arange(len(self.ranks))[places][~found.fitted]] = np.nan
        self.members[places, :n], self.vectors[places, :n] = members, found.vectors
        self.half_life[places] = found.half_life[:, 0]
        self.error[places], self.warning[places] = found.error, found.warning

    def table(
        self, names: tuple[str, ...], index: pd.Index, stationary: np.ndarray
    ) -> pd.DataFrame:
        """This uses up the ranking: each array is let go once it is a column, to save memory."""
        report(self.error, self.warning, "basket")
        found = self.related
        if len(self.changes):
            found = self.changes["p_holds_now"]
            self.unrelated = 1 - found
        # Probabilities that round to 1 are told apart by what is left for the other hypotheses.
        order = np.lexsort((self.unrelated, -found))
        del found

        def take(name: str) -> np.ndarray:
            return vars(self).pop(name)[order]

        notes = note_columns(take("error"), take("warning"))
        rate = take("unrelated").cumsum() / np.arange(1, len(order) + 1)
        numbers = {"p_cointegrated": take("related"), **rank_columns(take("ranks"))}
        members, half_life, failed = take("members"), take("half_life"), np.isnan(rate)
        labels, held = np.array(names, dtype=object), members >= 0
        weights = _tuples(take("vectors"), held)
        weights[failed] = None
        alone = _tuples(members, held & stationary[members], labels)
        alone[failed] = None
        columns: dict[str, Any] = {"basket": _tuples(members, held, labels), **numbers}
        columns |= {"weights": weights, "half_life": half_life, **notes}
        columns |= {"false_discovery_rate": rate, "stationary_alone": alone}
        if len(changes := self.changes):
            columns["p_holds_now"] = changes["p_holds_now"][order]
            columns["change"] = pd.array(changes["change"][order], "string")
            columns["change_date"] = labels_at(index, changes["row"][order])
        # Left to itself, pandas would search the columns of objects for a better type.
        rows = pd.RangeIndex(len(order))
        for name in ("basket", "weights", "stationary_alone"):
            columns[name] = pd.Series(columns[name], rows, object, copy=False)
        return pd.DataFrame(columns, rows, copy=False)


def _tuples(values: np.ndarray, kept: np.ndarray, labels: np.ndarray | None = None) -> np.ndarray:
    """The ``kept`` values of each row as a tuple, or the ``labels`` at those values."""
    tuples = np.empty(len(values), dtype=object)
    tuples.fill(())
    for first in range(0, len(values), _CHUNK):
        part = slice(first, first + _CHUNK)
        sizes = kept[part].sum(axis=1)
        for size in np.flatnonzero(np.bincount(sizes)[1:]) + 1:
            rows = first + np.flatnonzero(sizes == size)
            chosen = values[rows][kept[rows]].reshape(-1, size)
            items = _shared_floats(chosen) if labels is None else labels[chosen]
            tuples[rows] = np.fromiter(zip(*items.T.tolist(), strict=True), object, len(rows))
    return tuples


def _shared_floats(values: np.ndarray) -> np.ndarray:
    """Every basket has a weight of ±1, and one object can serve them all."""
    objects = values.astype(object)
    objects[values == 1], objects[values == -1] = 1.0, -1.0
    return objects
