"""Rolling and expanding windows of one table, as tasks."""

from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from pymc_cvar.batch.engine.model import BatchModel
from pymc_cvar.batch.engine.results import BatchResults, Outputs
from pymc_cvar.batch.vectorized.fast_path import fit_together
from pymc_cvar.design.regression import Design
from pymc_cvar.guards.checks import check_count
from pymc_cvar.tables.gaps import first_rows
from pymc_cvar.tables.plausibility import warn_if_implausible
from pymc_cvar.tables.reading import WideTable
from pymc_cvar.tables.table import Table


@dataclass(eq=False)
class Windows:
    """Rows ``starts[i]`` to ``stops[i] - 1`` of a table, each with ``ahead`` more after it.

    In a part of the windows, ``table`` begins at row ``first``.
    """

    table: Table
    model: BatchModel
    starts: np.ndarray
    stops: np.ndarray
    ahead: int
    first: int = 0
    outputs: Outputs = field(default_factory=Outputs)

    def part(self, places: Any) -> Self:
        starts, stops = self.starts[places], self.stops[places]
        rows = self.table.select(slice(starts[0], stops[-1] + self.ahead))
        return replace(self, table=rows, starts=starts, stops=stops, first=starts[0])

    def rows(self, place: int, ahead: int = 0) -> Table:
        """As in any table with gaps, they start where every series has begun."""
        start, stop = self.starts[place] - self.first, self.stops[place] - self.first
        if (seen := self.table.select(slice(start, stop)).observations) is not None:
            start += first_rows(seen.values, seen.spans).max()
        return self.table.select(slice(start, stop + ahead))

    def task(self, place: int) -> tuple[Design, np.random.Generator]:
        rng = self.model.rng([int(self.starts[place]), int(self.stops[place])])
        return self.model.plan.window_design(self.rows(place)), rng

    def fit_together(self) -> BatchResults:
        """Windows with gaps or robust errors are left to be sampled."""
        spans, n = np.column_stack([self.starts, self.stops]) - self.first, len(self.table.names)
        gaps = np.append(0, self.table.is_gap.any(axis=1).cumsum())
        found = BatchResults.blank(len(spans), n, self.outputs)
        whole = np.flatnonzero(np.ptp(gaps[spans], axis=1) == 0)
        if len(whole) and not self.model.robust:
            table = replace(self.table, observations=None)
            members = np.tile(np.arange(n), (len(whole), 1))
            found.put(whole, fit_together(self.model, self.outputs, table, members, spans[whole]))
        return found


def read_windows(
    wide: WideTable, model: BatchModel, window: int, step: int, expanding: bool, ahead: int = 0
) -> Windows:
    """Counted from the first row, so that further rows leave the earlier windows as they were."""
    window, step = check_count("window", window), check_count("step", step)
    if not isinstance(expanding, bool | np.bool_):
        raise ValueError(f"expanding must be True or False; got {expanding!r}.")
    table = wide.basket(range(len(wide.names)))
    rows = len(table.levels)
    if window + ahead > rows:
        wanted = f"window={window}" + (f" with horizon={ahead}" if ahead else "")
        raise ValueError(
            f"{wanted} needs {window + ahead} rows, and data has {rows} usable ones. Shorten it."
        )
    try:
        model.plan.check_size(wide, window, len(table.names))
    except ValueError as error:
        raise ValueError(f"No window of {window} rows can be fitted. {error}") from None
    warn_if_implausible(table)
    stops = np.arange(window, rows - ahead + 1, step)
    starts = np.zeros_like(stops) if expanding else stops - window
    return Windows(table, model, starts, stops, ahead)
