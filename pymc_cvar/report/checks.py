"""What the model assumes of a table, checked: its series one by one, and a relation that lasts."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from pymc_cvar.design.misspecification import series_faults
from pymc_cvar.design.outliers.influence import influence_warnings
from pymc_cvar.guards.capture import capture_warnings
from pymc_cvar.guards.limits import SampleError
from pymc_cvar.guards.phrases import row_label
from pymc_cvar.priors import HierarchicalPrior
from pymc_cvar.report.inquiry import Inquiry, Keywords
from pymc_cvar.selection.changes.answer import ChangeComparison
from pymc_cvar.selection.changes.comparison import change_comparison, check_length
from pymc_cvar.selection.integration import USUAL_LAGS, order_table
from pymc_cvar.tables.plausibility import filling_warnings, identity_warning

# Each of these is explained better by a relation that starts or ends than by one that lasts.
_PASS_FOR_A_CHANGE = ("growth", "identity", "filling", "frozen", "bubble")
# A screen faults many baskets with one series. Here an alarm costs less, and more are allowed.
_FALSE_RUN_UPS = 0.02
_FEWEST_LATER_ROWS = 30


class Fault(NamedTuple):
    """``kind`` is one of `SeriesFault`'s, or "filling", or else of no one ``series``.

    Those are an "identity", a "frozen" stretch, and a few "rows" that decide the result.
    """

    kind: str
    series: str
    message: str


@dataclass(frozen=True, eq=False)
class Checks:
    """``broader`` holds the keywords that allow for slow relations, a trend and seasons found.

    Where a comparison is None, the table does not allow it. ``notes`` then says why there are no
    ``changes``, and otherwise holds their warnings.
    """

    inquiry: Inquiry
    faults: list[Fault]
    broader: Keywords
    order_options: Keywords
    orders: pd.DataFrame | None
    changes: ChangeComparison | None
    notes: list[str]

    @property
    def distorted(self) -> list[str]:
        """The series whose order of integration says nothing."""
        return list({f.series for f in self.faults if f.series and f.kind in _PASS_FOR_A_CHANGE})

    @property
    def change_options(self) -> Keywords:
        """The search has its own way with wild rows and volatility, which needs no chain."""
        return self.broader | {"errors": "gaussian"}

    @property
    def change_row(self) -> int | None:
        """The first row after a change that is more probable than not."""
        return None if self.changes is None else self.changes._verdict.row

    @property
    def change_date(self) -> str:
        return row_label(self.inquiry.design.table.index, self.change_row or 0)

    @property
    def change_probability(self) -> float:
        assert self.changes is not None
        return float(self.changes.table["probability"].iloc[2:].sum())

    @property
    def is_shift(self) -> bool:
        return self.changes is not None and self.changes._verdict.kind == "shift"

    @property
    def can_follow(self) -> bool:
        if (row := self.change_row) is None:
            return False
        design = self.inquiry.design
        later = len(design.table.index) - row
        return self.is_shift or later >= max(
            _FEWEST_LATER_ROWS, 2 * len(design.factor) + design.lags
        )


def run_checks(inquiry: Inquiry) -> Checks:
    faults, cycles = _faults(inquiry)
    broader = inquiry.broadest() | ({"seasons": max(cycles)} if cycles else {})
    order_options = _order_options(inquiry.options | broader)
    try:
        orders = _orders(Inquiry(inquiry.wide, USUAL_LAGS, order_options))
    except SampleError:
        orders = None
    checks = Checks(inquiry, faults, broader, order_options, orders, None, [])
    if inquiry.design.n == 1:
        return checks
    if any(fault.kind in _PASS_FOR_A_CHANGE for fault in faults):
        return replace(checks, notes=["the faults of the table would pass for one"])
    if inquiry.plan.deterministic == "none":
        return replace(checks, notes=["without a constant a relation has no level to shift"])
    try:
        searched = inquiry.changed(**checks.change_options)
        check_length(searched.design)
        problem = searched.problem()
        with capture_warnings() as notes:
            changes = change_comparison(problem, inquiry.effort().rng, False)
    except SampleError:
        return replace(checks, notes=["the rows are too few to split"])
    return replace(checks, changes=changes, notes=list(notes))


def _faults(inquiry: Inquiry) -> tuple[list[Fault], list[int]]:
    """And the cycles of the seasons among them."""
    table, wide = inquiry.design.table, inquiry.wide
    fitted = wide.select(wide.index.slice_indexer(table.index[0], table.index[-1]))
    found = list(series_faults(fitted, inquiry.plan, np.arange(len(wide.names)), _FALSE_RUN_UPS))
    faults = [Fault(f.kind, wide.names[j], f"{wide.names[j]!r} {f.text}") for j, f in found]
    faults += [Fault("filling", wide.names[j], text) for j, text in filling_warnings(table).items()]
    if text := identity_warning(table):
        faults.append(Fault("identity", "", text))
    faults += [Fault(kind, "", text) for kind, text in influence_warnings(inquiry.design).items()]
    return faults, [fault.cycle for _, fault in found if fault.cycle]


def _order_options(options: Keywords) -> Keywords:
    """Alone, a series can skip its own gaps, which takes no chain."""
    kept = ("seasons", "breaks", "missing", "aggregated", "random_seed")
    options = {name: options[name] for name in kept if options.get(name) is not None}
    if options.get("missing") == "impute" and not options.get("aggregated"):
        options["missing"] = "drop"
    return options | {"deterministic": "auto"}


def _orders(inquiry: Inquiry) -> pd.DataFrame:
    wide = inquiry.wide
    empty = wide.exog._replace(values=wide.exog.values[:, :0], names=())
    alone = replace(
        wide, exog=empty, exog_coint=empty, missing=inquiry.options.get("missing", "drop")
    )
    return order_table(
        alone.select(slice(None)), inquiry.plan, HierarchicalPrior(), inquiry.effort().rng
    )
