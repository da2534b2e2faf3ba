"""The results for baskets of one size, each on the rows that its own series cover."""

import zlib
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from pymc_cvar.batch.engine.dispatch import fit_all
from pymc_cvar.batch.engine.model import BatchModel
from pymc_cvar.batch.engine.results import BatchResults, Outputs, groups_of
from pymc_cvar.batch.engine.runner import Runner
from pymc_cvar.batch.vectorized.fast_path import batch_size, fit_together
from pymc_cvar.design.regression import Design
from pymc_cvar.guards.capture import capture_warnings
from pymc_cvar.tables.gaps import trimming_warning
from pymc_cvar.tables.plausibility import filling_warnings, warn_if_dates_jump, warn_if_implausible
from pymc_cvar.tables.reading import WideTable
from pymc_cvar.tables.table import Table


@dataclass(eq=False)
class BasketFits:
    """``members`` holds the columns of each basket's series."""

    model: BatchModel
    outputs: Outputs
    wide: WideTable
    members: np.ndarray

    def run(self, runner: Runner) -> BatchResults:
        n = self.members.shape[1]
        size = batch_size(self.model, n, len(self.wide.index))
        # Baskets go in tiles, so that a batch needs few series and they stay in the cache.
        tile = max(2, round(size ** (1 / n)))
        order = np.lexsort((self.members // tile).T[::-1]).astype(np.int32)
        return fit_all(self, n, runner, order, size)

    def part(self, places: Any) -> Self:
        wide, members = self.wide, self.members[places]
        used = np.bincount(members.ravel()) > 0
        if len(columns := np.flatnonzero(used).tolist()) == len(wide.names):
            return replace(self, members=members.astype(int))
        return replace(self, wide=wide.take(columns), members=(used.cumsum() - 1)[members])

    def task(self, place: int) -> tuple[Design, np.random.Generator]:
        table = self.wide.basket(self.members[place].tolist())
        design = self.model.plan.window_design(table)
        if self.outputs.warnings:
            warn_if_implausible(table)
        return design, self.model.rng(zlib.crc32(name.encode()) for name in table.names)

    def fit_together(self) -> BatchResults:
        wide, members = self.wide, self.members
        found = BatchResults.blank(len(members), members.shape[1], self.outputs)
        starts, stops = wide.ends
        spans = np.column_stack([starts[members].max(axis=1), stops[members].min(axis=1)])
        faulty = np.array([name in wide.faults for name in wide.names])
        long_enough = spans[:, 1] - spans[:, 0] > self.model.plan.lags + 1
        usable = long_enough & ~faulty[members].any(axis=1)
        gaps = _gap_patterns(wide, starts, stops)[members]
        unbroken = ~gaps.any(axis=1)
        if wide.missing == "impute":  # a basket with anything to impute is left to be sampled
            usable &= unbroken & (np.ptp(stops[members], axis=1) == 0)

        # Baskets without gaps are spans of the whole table, whatever is missing outside them.
        if len(places := np.flatnonzero(usable & unbroken)):
            found.put(places, self._fit_spans(wide.whole, members[places], spans[places]))
        broken = np.flatnonzero(usable & ~unbroken)
        for alike in groups_of(np.hstack([np.sort(gaps[broken]), spans[broken]])):
            places = broken[alike]
            some = self.part(places)
            part, columns = some.wide, some.members
            with capture_warnings() as messages:
                try:
                    table = part.basket(range(len(part.names)))
                except ValueError:
                    continue
            rows = np.tile([0, len(table.levels)], (len(places), 1))
            found.put(places, self._fit_spans(table, columns, rows))
            firsts, lasts = part.ends
            trimming = trimming_warning(part.names, firsts.tolist(), lasts.tolist(), part.index)
            found.add_warning(places, " ".join(text for text in messages if text != trimming))
        if self.outputs.warnings:
            _warn_of_trimming(wide, members, starts, stops, found)
        return found

    def _fit_spans(self, table: Table, members: np.ndarray, spans: np.ndarray) -> BatchResults:
        found = fit_together(self.model, self.outputs, table, members, spans)
        if not self.outputs.warnings:
            return found
        if filled := list(filling_warnings(table)):
            found.checked[np.isin(members, filled).any(axis=1)] = False
        for alike in groups_of(spans):
            rows = slice(*spans[alike[0]])
            dates = table
            if rows != slice(0, len(table.index)):
                dates = replace(table, index=table.index[rows], position=table.position[rows])
            with capture_warnings() as messages:
                warn_if_dates_jump(dates)
            found.add_warning(alike, " ".join(messages))
        return found


def _gap_patterns(wide: WideTable, starts: np.ndarray, stops: np.ndarray) -> np.ndarray:
    """For each series 0 if neither it nor a term has a gap, or a number shared by like gaps."""
    if all(wide.complete):
        return np.zeros(len(wide.names), dtype=int)
    rows = np.arange(len(wide.index))[:, None]
    gaps = ~np.isfinite(wide.series.values) & (starts <= rows) & (rows < stops)
    terms_are_whole = np.isfinite(np.hstack([wide.exog.values, wide.exog_coint.values])).all()
    numbers = {bytes(len(rows)): 0} if terms_are_whole else {b"": 0}
    return np.array([numbers.setdefault(column.tobytes(), len(numbers)) for column in gaps.T])


def _warn_of_trimming(
    wide: WideTable, members: np.ndarray, starts: np.ndarray, stops: np.ndarray, found: BatchResults
) -> None:
    if not (np.ptp(starts) or np.ptp(stops)):
        return
    first, stop, rows = starts[members], stops[members], np.arange(len(members))
    late, early = np.ptp(first, axis=1), np.ptp(stop, axis=1)
    trimmed = np.flatnonzero(found.checked & (late + early > 0))
    # All that the message tells: the series that starts last, the one that ends first, the loss.
    latest = np.where(late > 0, members[rows, first.argmax(axis=1)], -1)
    earliest = np.where(early > 0, members[rows, stop.argmin(axis=1)], -1)
    for alike in groups_of(np.column_stack([latest, earliest, late + early])[trimmed]):
        basket = members[trimmed[alike[0]]]
        names = [wide.names[j] for j in basket]
        message = trimming_warning(
            names, starts[basket].tolist(), stops[basket].tolist(), wide.index
        )
        found.add_warning(trimmed[alike], message)
