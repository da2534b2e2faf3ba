"""The regression Y = X Γ + Z β α' + E that a table and a specification stand for."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from pymc_cvar.design.breaks import NO_BREAKS, Breaks
from pymc_cvar.design.error_model import ERROR_MODELS, ErrorModel
from pymc_cvar.design.factorisation import qr_triangle, side_by_side, triangular_factor
from pymc_cvar.design.specification import AUTOMATIC_CASES, DETERMINISTIC
from pymc_cvar.guards.refusals import Refusing
from pymc_cvar.tables.table import Table
from pymc_cvar.tables.time.calendars import Calendar, season_names
from pymc_cvar.tables.time.dates import is_dated

# Labels that a reader of B's rows takes for built-in terms or for the relations.
_RESERVED = re.compile(r"const|trend|(ec|season)\d+")


@dataclass(frozen=True, eq=False)
class Design:
    """A table with its specification. Y starts at row ``first_row``, which is at least ``lags``.

    X holds the constant, trend, seasons, the impulses of the breaks, ``exog`` and then the lagged
    differences, lag by lag. Z holds the levels, the restricted constant or trend, the steps of the
    breaks and ``exog_coint``, all one row back.

    Seasons follow ``calendar``, or without one the positions of the rows.

    ``fitted_rows`` is set where a fitted design has been put on another table. It numbers that
    table's rows as the fit would, which is how the trend and the breaks count them.

    ``undecided`` names the options that were ``"auto"``. The design then has all the terms that any
    of its `alternatives` has.
    """

    table: Table
    lags: int
    deterministic: str
    seasons: int | None
    first_row: int
    errors: str = "gaussian"
    breaks: Breaks = NO_BREAKS
    calendar: Calendar | None = None
    fitted_rows: np.ndarray | None = None
    undecided: tuple[str, ...] = ()

    triangle = staticmethod(qr_triangle)  # a stack of tables brings a quicker one

    @property
    def n(self) -> int:
        return len(self.table.names)

    @property
    def t(self) -> int:
        return len(self.table.levels) - self.first_row

    @property
    def m(self) -> int:
        return len(self.x_names)

    @property
    def q(self) -> int:
        return len(self.z_names)

    @property
    def error_model(self) -> ErrorModel:
        return ERROR_MODELS[self.errors]

    @property
    def has_gaps(self) -> bool:
        """If so, the table's levels in the gaps are only a start, and so are X, Z and Y."""
        return self.table.observations is not None

    @property
    def observed_changes(self) -> np.ndarray:
        """Which elements of Y have no gap at either end."""
        if self.table.observations is None:
            return np.ones(self.Y.shape, bool)
        is_gap = self.table.observations.is_gap[self.first_row - 1 :]
        return ~(is_gap[1:] | is_gap[:-1])

    @property
    def latent_parts(self) -> list[Refusing]:
        """Those that bring further unknowns, without which the model is not conjugate."""
        parts = self.error_model if self.error_model.robust else None, self.table.observations
        return [part for part in parts if part is not None]

    @property
    def has_latent_variables(self) -> bool:
        return bool(self.latent_parts)

    def require(self, feature: str, **details: object) -> None:
        for part in self.latent_parts:
            part.require(feature, **details)

    @property
    def precisions(self) -> np.ndarray:
        """What each row counts for in X, Z and Y. A pilot has others, and a `plain` without."""
        return np.ones(self.t)

    @property
    def plain(self) -> "Design":
        return self

    @property
    def n_outside(self) -> int:
        """How many columns of X come before the lagged differences."""
        return self.m - self.n * (self.lags - 1)

    @property
    def polynomial_terms(self) -> tuple[tuple[str, ...], tuple[str, ...]]:
        """Which of "const" and "trend" are in X, and which in Z."""
        return DETERMINISTIC[self.deterministic]

    @cached_property
    def x_names(self) -> tuple[str, ...]:
        """Unique labels, none of which is a relation's ("ec1", "ec2", ...)."""
        given = self.table.exog_names
        lagged = [f"d.{name}.L{lag}" for lag in range(1, self.lags) for name in self.table.names]
        impulses = [impulse.name for impulse in self.breaks.impulses]
        return (
            *self.polynomial_terms[0],
            *(f"season{s}" for s in range(1, self.seasons or 1)),
            *impulses,
            *_distinct(given, [*lagged, *impulses, *filter(_RESERVED.fullmatch, given)], "exog"),
            *lagged,
        )

    @cached_property
    def z_names(self) -> tuple[str, ...]:
        """Unique labels, of which the series keep their own."""
        names = self.table.names
        steps = tuple(step.name for step in self.breaks.steps)
        names += _distinct(self.polynomial_terms[1] + steps, names, "restricted")
        return names + _distinct(self.table.exog_coint_names, names, "exog_coint")

    @property
    def season_names(self) -> tuple[str, ...] | None:
        """What the calendar calls "season1", "season2", ... and the last, if it names them."""
        if not self.seasons:
            return None
        return season_names(self.table.index, self.positions % self.seasons, self.seasons)

    @cached_property
    def positions(self) -> np.ndarray:
        """Each row's place in the seasons, counting the first row of the fit as 0."""
        table = self.table
        return table.position if self.calendar is None else self.calendar.count(table.index)

    @property
    def exact_rows(self) -> np.ndarray:
        """Which rows of Y have an impulse to themselves, and so say nothing about the errors."""
        rows = self._as_fitted(np.arange(self.first_row, len(self.table.levels)))
        return np.isin(rows, [impulse.row for impulse in self.breaks.impulses])

    def alternatives(self) -> list[Self]:
        """The designs that the undecided options stand for, with the fewest terms first."""
        if not self.undecided:
            return [self]
        cases = AUTOMATIC_CASES if "deterministic" in self.undecided else [self.deterministic]
        seasonal = [replace(self, undecided=())]
        if self.seasons and "seasons" in self.undecided:
            seasonal.insert(0, replace(seasonal[0], seasons=None, calendar=None))
        return [replace(each, deterministic=case) for case in cases for each in seasonal]

    def positions_ahead(self, index: pd.Index) -> np.ndarray:
        """The ``positions`` of the rows that follow the table, which are labelled ``index``."""
        past = self.table.index
        # Where the dates could not be continued, the steps are numbered from 1.
        if self.calendar and is_dated(index) == is_dated(past) and index[0] > past[-1]:
            return self.calendar.count(index)
        return self.positions[-1] + 1 + np.arange(len(index))

    def outside_terms(self, rows: np.ndarray, position: np.ndarray, exog: np.ndarray) -> np.ndarray:
        """X without its lagged differences, for differences that end at ``rows`` (from 0)."""
        rows = self._as_fitted(rows)
        columns = _polynomial(self.polynomial_terms[0], rows)
        if self.seasons:
            phase = position[:, None] % self.seasons
            columns.append((phase == np.arange(self.seasons - 1)) - 1 / self.seasons)
        return np.column_stack([*columns, *self.breaks.impulse_columns(rows), exog])

    def inside_terms(self, rows: np.ndarray, exog_coint: np.ndarray) -> np.ndarray:
        """Z without its levels, to stand beside the levels of ``rows`` (from 0)."""
        rows = self._as_fitted(rows)
        columns = _polynomial(self.polynomial_terms[1], rows)
        return np.column_stack([*columns, *self.breaks.step_columns(rows), exog_coint])

    def _as_fitted(self, rows: np.ndarray) -> np.ndarray:
        if self.fitted_rows is None:
            return rows
        known = np.minimum(rows, len(self.fitted_rows) - 1)
        return self.fitted_rows[known] + rows - known

    @cached_property
    def _changes(self) -> np.ndarray:
        return self.table.levels[1:] - self.table.levels[:-1]

    @cached_property
    def Y(self) -> np.ndarray:
        return self._changes[self.first_row - 1 :]

    @cached_property
    def X(self) -> np.ndarray:
        table, first = self.table, self.first_row
        rows = np.arange(first, len(table.levels))
        lagged = [self._changes[first - 1 - lag : -lag] for lag in range(1, self.lags)]
        outside = self.outside_terms(rows, self.positions[first:], table.exog[first:])
        return side_by_side([outside, *lagged])

    @cached_property
    def Z(self) -> np.ndarray:
        table, back = self.table, slice(self.first_row - 1, -1)
        rows = np.arange(len(table.levels))[back]
        inside = self.inside_terms(rows, table.exog_coint[back])
        return side_by_side([table.levels[back], inside])

    def row_of_z(self, row: int) -> np.ndarray:
        """As it is without any precision."""
        return self.plain.Z[row]

    @property
    def level_effects(self) -> np.ndarray:
        """What a unit of each level adds to a row of [X, Z, Y], by lag from 0 and by series."""
        n, m, identity = self.n, self.m, np.eye(self.n)
        effects = np.zeros((self.lags + 1, n, m + self.q + n))
        effects[1, :, m : m + n] = identity
        for lag, first in enumerate([m + self.q, *range(self.n_outside, m, n)]):
            effects[lag : lag + 2, :, first : first + n] = identity, -identity
        return effects

    @cached_property
    def factor(self) -> np.ndarray:
        """The triangular R of [X, Z, Y] = QR: all that the likelihood needs of the data."""
        return triangular_factor([self.X, self.Z, self.Y])


def _polynomial(terms: tuple[str, ...], rows: np.ndarray) -> list[np.ndarray]:
    return [np.ones(len(rows)) if term == "const" else rows + 1.0 for term in terms]


def _distinct(names: tuple[str, ...], taken: Iterable[str], role: str) -> tuple[str, ...]:
    """``names``, with the role added to those that are taken: "const (exog)"."""
    used, labels = set(taken), []
    for name in names:
        while name in used:
            name = f"{name} ({role})"
        used.add(name)
        labels.append(name)
    return tuple(labels)
