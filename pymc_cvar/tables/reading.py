"""From whatever the user passed to a Table. The stages, each a file of this folder:

1. containers: any kind of table becomes a DataFrame with a header for each column.
2. timeline: its dates are found and read.
3. cells: its other columns become floats, or get a reason why they cannot be used.
4. ordering: the oldest row comes first.
5. alignment: exogenous series, which take stages 1 to 3 too, are put on the same rows.
6. gaps: the rows that the chosen series fill become the sample.
7. plausibility: a warning is given if the sample is not what the model takes it for.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from pymc_cvar.guards.checks import check_choice
from pymc_cvar.tables.aggregation import place_in_periods, read_aggregated, warn_if_periodic
from pymc_cvar.tables.alignment import align
from pymc_cvar.tables.cells import read_cells, refuse_faults
from pymc_cvar.tables.containers import read_container
from pymc_cvar.tables.gaps import (
    MISSING,
    Columns,
    filled_span,
    imputed_rows,
    sample_rows,
    series_spans,
)
from pymc_cvar.tables.misreading import refuse_misread_file
from pymc_cvar.tables.observations import Observations, whole_periods
from pymc_cvar.tables.plausibility import warn_if_implausible
from pymc_cvar.tables.table import Sheet, Table
from pymc_cvar.tables.time.ordering import AS_GIVEN, oldest_first, refuse_unclear_rows
from pymc_cvar.tables.time.timeline import find_timeline


def read_sheet(data: Any, label: str, time_name: Any = None) -> Sheet:
    """Stages 1 to 3. ``time_name`` is the column in which a related table kept its times."""
    container = read_container(data, label)
    try:
        timeline = find_timeline(container, time_name)
        sheet = read_cells(container, timeline)
        refuse_unclear_rows(sheet, container, timeline)
    except ValueError:
        refuse_misread_file(container)
        raise
    if sheet.faults:
        refuse_misread_file(container)
    return sheet


def read_wide(
    data: Any,
    exog: Any = None,
    exog_coint: Any = None,
    missing: str = "raise",
    lags: int = 0,
    time_name: Any = None,
    aggregated: Any = None,
) -> "WideTable":
    """Stages 1 to 5, which a table takes once however many baskets are chosen from it."""
    check_choice("missing", missing, MISSING)
    sheet = read_sheet(data, "data", time_name)
    order = oldest_first(sheet)
    values = sheet.values[order]
    index = sheet.index if order is AS_GIVEN else sheet.index[order]
    complete = np.isfinite(values).all(axis=0)
    span = slice(None)
    # Where gaps are imputed, empty rows at the ends may complete a period.
    imputes = missing == "impute" or (isinstance(aggregated, Mapping) and len(aggregated) > 0)
    if not (complete.any() or imputes) and len(sheet.faults) < len(sheet.names):
        span = filled_span(values)
        values, index = values[span], index[span]
        complete = np.isfinite(values).all(axis=0)

    def beside(given: Any, label: str, idle_rows: int = 0) -> Columns:
        if given is None:
            return Columns(label, np.empty((len(values), 0)), (), {})
        extra = read_sheet(given, label, index.name)
        refuse_faults(extra.faults, extra.names)
        aligned = np.ascontiguousarray(align(extra, sheet, order)[span])
        return Columns(label, aligned, extra.names, extra.markers, idle_rows)

    words = read_aggregated(aggregated, sheet.names)
    if any(words) and missing == "drop":
        raise ValueError(
            'aggregated= needs missing="impute", which it implies. Leave missing= out.'
        )
    outside, inside = beside(exog, "exog", lags), beside(exog_coint, "exog_coint")
    complete &= np.isfinite(outside.values).all() and np.isfinite(inside.values).all()
    usable = zip(sheet.names, complete.tolist(), strict=True)
    wide = WideTable(
        Columns("data", values, sheet.names, sheet.markers),
        outside,
        inside,
        index,
        missing,
        sheet.faults,
        tuple(is_full and name not in sheet.faults for name, is_full in usable),
        np.broadcast_to(1, values.shape),
        (None,) * len(words),
    )
    return wide.imputing(dict(enumerate(words))) if any(words) else wide


@dataclass(frozen=True, eq=False)
class WideTable:
    """Series in time order that may still have gaps, or be unusable for the reason in ``faults``.

    ``complete`` says for each series whether it, and every exogenous series, fills all rows.
    ``spans`` and ``aggregated`` are as in `Observations`.
    """

    series: Columns
    exog: Columns
    exog_coint: Columns
    index: pd.Index
    missing: str
    faults: dict[str, str]
    complete: tuple[bool, ...]
    spans: np.ndarray
    aggregated: tuple[str | None, ...]

    @property
    def has_gaps(self) -> bool:
        """Whether some choice of its rows and series may have cells to impute."""
        return self.missing == "impute" and not all(self.complete)

    @property
    def names(self) -> tuple[str, ...]:
        return self.series.names

    @cached_property
    def ends(self) -> tuple[np.ndarray, np.ndarray]:
        """The first row of each series, and the row after its last."""
        return series_spans(self.series.values)

    @cached_property
    def whole(self) -> Table:
        """Every row and series, with NaN in the gaps."""
        return replace(self, complete=(True,) * len(self.names)).basket(range(len(self.names)))

    def with_lags(self, lags: int) -> "WideTable":
        """For a model with other lags, which reads ``exog`` from another row on."""
        return replace(self, exog=self.exog._replace(idle_rows=lags))

    def select(self, rows: slice) -> "WideTable":
        """As if only these rows had been passed."""
        blocks = [
            c._replace(values=c.values[rows]) for c in (self.series, self.exog, self.exog_coint)
        ]
        values, spans = whole_periods(blocks[0].values, self.spans[rows])
        series = blocks[0]._replace(values=values)
        is_full = np.isfinite(series.values).all(axis=0)
        is_full &= all(np.isfinite(block.values).all() for block in blocks[1:])
        complete = tuple(
            bool(is_full[j]) and x not in self.faults for j, x in enumerate(self.names)
        )
        return replace(
            self, series=series, exog=blocks[1], exog_coint=blocks[2], index=self.index[rows],
            complete=complete, spans=spans,
        )  # fmt: skip

    def take(self, columns: list[int]) -> "WideTable":
        """With only the series at these positions."""
        names = tuple(self.names[j] for j in columns)
        return replace(
            self,
            series=self.series._replace(values=self.series.values[:, columns], names=names),
            faults={name: self.faults[name] for name in names if name in self.faults},
            complete=tuple(self.complete[j] for j in columns),
            spans=self.spans[:, columns],
            aggregated=tuple(self.aggregated[j] for j in columns),
        )

    def imputing(self, words: dict[int, str | None]) -> "WideTable":
        """With gaps as unknowns, and the series at these positions aggregated so."""
        values, spans = self.series.values.copy(), self.spans.copy()
        for j, word in words.items():
            if word and (name := self.names[j]) not in self.faults:
                values[:, j], spans[:, j] = place_in_periods(values[:, j], self.index, name, word)
        series, said = self.series._replace(values=values), map(words.get, range(len(self.names)))
        return replace(self, series=series, missing="impute", spans=spans, aggregated=tuple(said))

    def basket(self, columns: Sequence[int]) -> Table:
        """Stage 6, for the series at these positions."""
        names = tuple(self.names[j] for j in columns)
        levels = np.ascontiguousarray(self.series.values[:, list(columns)])
        exog, exog_coint = self.exog, self.exog_coint
        is_complete = all(self.complete[j] for j in columns)
        table = Table(
            levels,
            names,
            self.index,
            np.arange(len(levels)),
            exog.values if is_complete else exog.without_gaps(),
            exog.names,
            exog_coint.values,
            exog_coint.names,
            imputes=self.missing == "impute",
        )
        if is_complete:
            return table
        refuse_faults(self.faults, names)
        series = self.series._replace(values=levels, names=names)
        blocks = [series, exog, exog_coint]
        if self.missing != "impute":
            return table.select(sample_rows(blocks, self.index, self.missing))
        spans = self.spans.take(columns, axis=1)
        words = tuple(self.aggregated[j] for j in columns)
        for name, values, word in zip(names, levels.T, words, strict=True):
            if word is None:
                warn_if_periodic(values, name)
        table = replace(table, observations=Observations(levels, spans, words))
        return table.select(imputed_rows(blocks, spans, self.index))

    def sample(self, columns: Sequence[int] | None = None) -> Table:
        """Stages 6 and 7, for the series at these positions or else for all."""
        table = self.basket(range(len(self.names)) if columns is None else columns)
        warn_if_implausible(table)
        return table
