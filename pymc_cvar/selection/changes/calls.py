"""The call that goes on from a change, written for the table as the user passed it."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from pymc_cvar.design.breaks import read_break_dates
from pymc_cvar.design.regression import Design
from pymc_cvar.guards.phrases import row_label, source_text
from pymc_cvar.tables.time.dates import is_dated


@dataclass(frozen=True, eq=False)
class Call:
    """The arguments of a comparison. Tables stand in its text by name.

    ``index`` labels the rows that are left once the first ``skipped`` are cut.
    """

    lags: int
    index: pd.Index
    cuts: dict[str, str]
    breaks: list[Any]
    options: dict[str, Any]
    skipped: int = 0

    @classmethod
    def of(cls, data: Any, design: Design, options: Mapping[str, Any]) -> Self:
        index = design.table.index
        given = {"data": data} | {name: v for name, v in options.items() if v is not None}
        breaks = list(read_break_dates(given.pop("breaks", None), index))
        tables = [name for name in given if name in ("data", "exog", "exog_coint")]
        cuts = {name: _cut(name, given.pop(name), index) for name in tables}
        if "rank_prior" in given:
            weights = pd.Series(given["rank_prior"])
            given["rank_prior"] = dict(zip(weights.index.tolist(), weights.tolist(), strict=True))
        return cls(design.lags, index, cuts, breaks, given)

    def with_break(self, row: int) -> Self:
        return replace(self, breaks=sorted([*self.breaks, self.index[row]]))

    def from_row(self, row: int) -> Self:
        index = self.index[row:]
        later = [each for each in self.breaks if index.searchsorted(each) > self.lags]
        if not is_dated(index) and "{row}" in self.cuts["data"]:  # rows are numbered anew
            index, later = pd.RangeIndex(len(index)), [index.searchsorted(each) for each in later]
        return replace(self, index=index, breaks=later, skipped=self.skipped + row)

    def tables(self) -> dict[str, str]:
        """The text for the rows of each table, if any are cut."""
        where = {"row": self.skipped, "date": source_text(self._plain(self.index[0]))}
        return {name: cut.format(**where) for name, cut in self.cuts.items() if self.skipped}

    def break_option(self) -> dict[str, list[Any]]:
        return {"breaks": [*map(self._plain, self.breaks)]} if self.breaks else {}

    def __str__(self) -> str:
        tables = {name: name for name in self.cuts} | self.tables()
        given = {k: source_text(v) for k, v in (self.options | self.break_option()).items()}
        data = tables.pop("data")
        arguments = "".join(f", {name}={text}" for name, text in (tables | given).items())
        return f"cvar.compare_ranks({data}, lags={self.lags}{arguments})"

    def _plain(self, label: Any) -> Any:
        return row_label(pd.Index([label]), 0) if is_dated(self.index) else label


def _cut(name: str, table: Any, index: pd.Index) -> str:
    """The text for a table's rows from the one at a ``row`` of ``index``, which has a ``date``."""
    if not isinstance(table, pd.DataFrame | pd.Series):
        aligned = isinstance(table, np.ndarray | list) and len(table) == len(index)
        return name + "[{row}:]" if aligned else f"later_{name}"
    if type(table.index) is type(index) and index.isin(table.index).all():
        ordered = "" if table.index.is_monotonic_increasing else ".sort_index()"
        return name + ordered + ".loc[{date}:]"
    frame = pd.DataFrame(table)
    for labels in (frame.index, *(column.array for _, column in frame.items())):
        ends = [row_label(index, row) for row in (0, -1)]
        if len(labels) == len(index) and all(map(str.startswith, map(str, labels[[0, -1]]), ends)):
            return name + ".iloc[{row}:]"
    return f"later_{name}"
