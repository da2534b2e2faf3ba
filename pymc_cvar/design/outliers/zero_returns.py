"""Rows in which no series changes, such as holidays that were filled forward.

Under robust errors these would be fitted exactly, with unbounded precisions. So they are left out.
"""

import numpy as np

from pymc_cvar.design.regression import Design
from pymc_cvar.guards.checks import warn
from pymc_cvar.guards.phrases import counted, row_label

ROUNDING = 4 * float(np.finfo(float).eps)


def is_rounding(changes: np.ndarray, levels: np.ndarray) -> np.ndarray:
    return np.asarray(np.abs(changes) <= ROUNDING * np.abs(levels))


def unchanged(design: Design) -> np.ndarray:
    """Which elements of Y are zero, up to the rounding of their levels."""
    same = is_rounding(design.Y, design.table.levels[design.first_row :])
    return np.asarray(same & design.observed_changes)


def zero_return_rows(design: Design) -> np.ndarray:
    """Which rows of Y the likelihood leaves out: none under Gaussian errors."""
    if not design.error_model.robust:
        return np.zeros(design.t, bool)
    return are_zero_returns(design.X[:, : design.n_outside].T, unchanged(design).T)


def are_zero_returns(outside: np.ndarray, unchanged: np.ndarray) -> np.ndarray:
    """From the terms of X before the lags, and `unchanged`, each with its rows on the last axis."""
    # A row with a dummy of its own is all that tells of that dummy's coefficient.
    nonzero = outside != 0
    has_dummy = (nonzero & (nonzero.sum(axis=-1, keepdims=True) == 1)).any(axis=-2)
    return np.asarray(unchanged.all(axis=-2) & ~has_dummy)


def warn_of_zero_returns(design: Design) -> None:
    if len(rows := np.flatnonzero(zero_return_rows(design))):
        first = row_label(design.table.index, design.first_row + int(rows[0]))
        warn(
            f"No series changes in {counted(len(rows), 'row')} of {design.t:,} (the first is "
            f"{first}), and errors={design.errors!r} gives such rows no weight. If they are "
            "holidays that were filled forward, drop them from the data."
        )
