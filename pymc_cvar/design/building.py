"""From a user's table and specification to a checked design."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Unpack

from pymc_cvar.design.breaks import Breaks, check_breaks, place_breaks, read_break_dates
from pymc_cvar.design.dependence import check_independent, without_redundant_dummies
from pymc_cvar.design.error_model import check_errors
from pymc_cvar.design.outliers.influence import influence_warnings
from pymc_cvar.design.regression import Design
from pymc_cvar.design.specification import (
    AUTOMATIC_CASES,
    DETERMINISTIC,
    Specification,
    check_deterministic,
    check_lags,
    check_seasons,
    with_defaults,
)
from pymc_cvar.guards.checks import check_count, warn
from pymc_cvar.guards.limits import check_design_size
from pymc_cvar.tables.gaps import check_enough_values
from pymc_cvar.tables.reading import WideTable, read_wide
from pymc_cvar.tables.table import Table
from pymc_cvar.tables.time.calendars import season_calendar, seasonal_cycle, warn_if_seasons_drift


@dataclass(frozen=True, eq=False)
class Plan:
    """A checked specification without its tables: it makes a design of any rows and series."""

    lags: int
    deterministic: str = "constant"
    seasons: int | None = None
    errors: str = "gaussian"
    break_dates: tuple[Any, ...] = ()
    undecided: tuple[str, ...] = ()
    has_gaps: bool = False

    def design(self, table: Table, first_row: int | None = None) -> Design:
        """The design of a whole sample, in which every term must be able to show."""
        first_row = self.lags if first_row is None else first_row
        design = self._unchecked(table, check_count("first_row", first_row, self.lags))
        check_breaks(self.break_dates, table.index, self.lags, first_row)
        check_independent(design)
        if self.seasons and design.calendar is None:
            warn_if_seasons_drift(table.index, self.seasons)
        return design

    def window_design(self, table: Table) -> Design:
        """The design of a window or basket, without the breaks and dummies that it cannot show."""
        design = self.window_terms(table)
        check_independent(design)
        return design

    def window_terms(self, table: Table) -> Design:
        """`window_design`, for a caller that checks the columns itself."""
        return without_redundant_dummies(self._unchecked(table, self.lags))

    def check_size(self, wide: WideTable, rows: int, n: int) -> None:
        """Refuse at once a size at which every window or basket would fail."""
        given = len(wide.exog.names + wide.exog_coint.names)
        check_design_size(rows, n, self.lags, self.lags, self._built_in_terms + given)

    @property
    def _built_in_terms(self) -> int:
        return len(sum(DETERMINISTIC[self.deterministic], ())) + (self.seasons or 1) - 1

    def _unchecked(self, table: Table, first_row: int) -> Design:
        if table.observations is not None:
            check_enough_values(table.names, table.observations.values)
        # Counted first, because even the names of an oversized design are too many to build.
        terms = self._built_in_terms + len(table.exog_names + table.exog_coint_names)
        sizes = len(table.levels), len(table.names), self.lags, first_row
        check_design_size(*sizes, terms)
        if breaks := place_breaks(self.break_dates, table.index, self.lags, first_row):
            check_design_size(*sizes, terms + len(breaks.steps + breaks.impulses))
        return self._assemble(table, first_row, breaks)

    def _assemble(self, table: Table, first_row: int, breaks: Breaks) -> Design:
        calendar = season_calendar(table.index, self.seasons) if self.seasons else None
        terms = self.lags, self.deterministic, self.seasons
        return Design(table, *terms, first_row, self.errors, breaks, calendar, None, self.undecided)


def read_plan(data: Any, lags: int, spec: Mapping[str, Any]) -> tuple[WideTable, Plan]:
    """Check a user's table and specification, before any rows or series are chosen."""
    full, lags = with_defaults(spec), check_lags(lags)
    wide = read_wide(
        data, full["exog"], full["exog_coint"], full["missing"], lags, None, full["aggregated"]
    )
    return wide, make_plan(wide, lags, full)


def make_plan(wide: WideTable, lags: int, full: Specification) -> Plan:
    case, seasons = full["deterministic"], full["seasons"]
    given = {"deterministic": case, "seasons": seasons}
    undecided = tuple(k for k, value in given.items() if isinstance(value, str) and value == "auto")
    return Plan(
        lags,
        AUTOMATIC_CASES[-1] if "deterministic" in undecided else check_deterministic(case),
        seasonal_cycle(wide.index) if "seasons" in undecided else check_seasons(seasons),
        check_errors(full["errors"]),
        read_break_dates(full["breaks"], wide.index),
        undecided,
        wide.has_gaps,
    )


def read_design(data: Any, lags: int, **spec: Unpack[Specification]) -> Design:
    """Check a user's table and specification, and warn of rows that decide the result."""
    wide, plan = read_plan(data, lags, spec)
    return checked_design(plan, wide.sample())


def checked_design(plan: Plan, table: Table) -> Design:
    design = plan.design(table)
    warn_of_influence(design)
    return design


def warn_of_influence(design: Design) -> None:
    for message in influence_warnings(design).values():
        warn(message)
