"""The regression Y = X Γ + Z β α' + E that a table and a specification stand for."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from pymc_cvar.data.reading import read_table
from pymc_cvar.data.table import Table

# Johansen's five cases: the terms in X, and the terms restricted to the relations.
DETERMINISTIC: dict[str, tuple[tuple[str, ...], tuple[str, ...]]] = {
    "none": ((), ()),
    "restricted_constant": ((), ("const",)),
    "constant": (("const",), ()),
    "restricted_trend": (("const",), ("trend",)),
    "trend": (("const", "trend"), ()),
}


@dataclass(frozen=True, eq=False)
class Design:
    """A table with its specification. Y starts at row ``first_row``, which is at least ``lags``.

    X holds the constant, trend, seasons, ``exog`` and then the lagged differences, lag by lag.
    Z holds the levels, the restricted constant or trend and ``exog_coint``, all one row back.
    """

    table: Table
    lags: int
    deterministic: str
    seasons: int | None
    first_row: int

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
    def n_outside(self) -> int:
        """How many columns of X come before the lagged differences."""
        return self.m - self.n * (self.lags - 1)

    @cached_property
    def x_names(self) -> tuple[str, ...]:
        return (
            *DETERMINISTIC[self.deterministic][0],
            *(f"season{s}" for s in range(1, self.seasons or 1)),
            *self.table.exog_names,
            *(f"d.{name}.L{lag}" for lag in range(1, self.lags) for name in self.table.names),
        )

    @cached_property
    def z_names(self) -> tuple[str, ...]:
        restricted = DETERMINISTIC[self.deterministic][1]
        return (*self.table.names, *restricted, *self.table.exog_coint_names)

    def outside_terms(self, rows: np.ndarray, position: np.ndarray, exog: np.ndarray) -> np.ndarray:
        """X without its lagged differences, for differences that end at ``rows`` (from 0)."""
        columns = _polynomial(DETERMINISTIC[self.deterministic][0], rows)
        if self.seasons:
            phase = position[:, None] % self.seasons
            columns.append((phase == np.arange(self.seasons - 1)) - 1 / self.seasons)
        return np.column_stack([*columns, exog])

    def inside_terms(self, rows: np.ndarray, exog_coint: np.ndarray) -> np.ndarray:
        """Z without its levels, to stand beside the levels of ``rows`` (from 0)."""
        columns = _polynomial(DETERMINISTIC[self.deterministic][1], rows)
        return np.column_stack([*columns, exog_coint])

    @cached_property
    def Y(self) -> np.ndarray:
        return np.diff(self.table.levels[self.first_row - 1 :], axis=0)

    @cached_property
    def X(self) -> np.ndarray:
        table, first = self.table, self.first_row
        rows = np.arange(first, len(table.levels))
        changes = np.diff(table.levels, axis=0)
        lagged = [changes[first - 1 - lag : -lag] for lag in range(1, self.lags)]
        outside = self.outside_terms(rows, table.position[first:], table.exog[first:])
        return np.column_stack([outside, *lagged])

    @cached_property
    def Z(self) -> np.ndarray:
        table, back = self.table, slice(self.first_row - 1, -1)
        rows = np.arange(len(table.levels))[back]
        inside = self.inside_terms(rows, table.exog_coint[back])
        return np.column_stack([table.levels[back], inside])

    @cached_property
    def factor(self) -> np.ndarray:
        """The triangular R of [X, Z, Y] = QR: all that the likelihood needs of the data."""
        return np.linalg.qr(np.column_stack([self.X, self.Z, self.Y]), mode="r")


def _polynomial(terms: tuple[str, ...], rows: np.ndarray) -> list[np.ndarray]:
    return [np.ones(len(rows)) if term == "const" else rows + 1.0 for term in terms]


def make_design(
    table: Table,
    lags: int,
    deterministic: str = "constant",
    seasons: int | None = None,
    first_row: int | None = None,
) -> Design:
    """Check a specification against a table."""
    return Design(table, lags, deterministic, seasons, lags if first_row is None else first_row)


def read_design(
    data: Any,
    lags: int,
    *,
    deterministic: str = "constant",
    seasons: int | None = None,
    exog: Any = None,
    exog_coint: Any = None,
    missing: str = "raise",
    **unknown: Any,
) -> Design:
    """Check a user's table and specification: the way in for every public function."""
    return make_design(read_table(data, exog, exog_coint, missing), lags, deterministic, seasons)
