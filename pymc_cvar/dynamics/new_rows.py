"""A fitted model on a user's other table, with the exogenous series that go with it."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pymc_cvar.design.regression import Design
from pymc_cvar.design.transfer import design_for
from pymc_cvar.tables.reading import WideTable, read_wide
from pymc_cvar.tables.time.dates import as_labels, is_dated


def on_rows(
    fitted: Design, data: Any, exog: Any, exog_coint: Any, *, levels_only: bool = False
) -> Design:
    """``fitted`` on ``data``, or as it is if there is none."""
    if data is None:
        if exog is not None or exog_coint is not None:
            raise ValueError(
                "exog and exog_coint go with data=: the result carries those of the fitted rows."
            )
        return fitted
    table = fitted.table
    if table.exog_names or table.exog_coint_names:
        wide = read_wide(data, time_name=table.index.name)
        if exog is None:
            exog = _columns_of(wide, table.exog_names, fitted)
        if exog_coint is None:
            exog_coint = _columns_of(wide, table.exog_coint_names, fitted)
    design = design_for(fitted, data, exog, exog_coint, levels_only=levels_only)
    # Gaps are drawn from the whole model, which needs more only if it has exog or lacks its lags.
    is_partial = levels_only and (table.exog_names or len(design.table.levels) < design.lags)
    return design_for(fitted, data, exog, exog_coint) if is_partial and design.has_gaps else design


def forecast_origin(
    fitted: Design, data: Any, exog: Any, exog_coint: Any
) -> tuple[Design, Any, Any]:
    """``fitted`` on the rows that a forecast starts from, and what is given for its steps."""
    table = fitted.table
    if not (table.exog_names or table.exog_coint_names) and exog is exog_coint is None:
        return design_for(fitted, data), None, None
    wide = read_wide(data, time_name=table.index.name)
    past, exog = _split(exog, wide, table.exog_names, fitted)
    past_coint, exog_coint = _split(exog_coint, wide, table.exog_coint_names, fitted)
    if fitted.error_model.remembered_rows:
        return design_for(fitted, data, past, past_coint), exog, exog_coint
    # Where the scale does not depend on past errors, only gaps need the past of exog.
    without = replace(fitted, table=table.with_exogenous((), table.exog_coint_names))
    design = design_for(without, data, None, past_coint)
    if design.has_gaps:
        return design_for(fitted, data, past, past_coint), exog, exog_coint
    unread = np.full((len(design.table.levels), len(table.exog_names)), np.nan)
    rows = replace(design.table, exog=unread, exog_names=table.exog_names)
    return replace(design, table=rows), exog, exog_coint


def fitted_coordinate(
    fitted: Design, design: Design, first_row: int = 0
) -> dict[str, tuple[str, np.ndarray]]:
    """A coordinate that marks the rows of ``design`` that the fit saw, by label and by value."""
    known, index = fitted.table.index, design.table.index[first_row:]
    if is_dated(index) and is_dated(known):
        index = as_labels(index, known, "data")
    rows = known.get_indexer(index)
    same = np.isclose(design.table.values[first_row:], fitted.table.values[rows], 1e-12, 0, True)
    return {"fitted": ("time", (rows >= 0) & same.all(axis=1))}


def _columns_of(wide: WideTable, names: tuple[str, ...], fitted: Design) -> pd.DataFrame | None:
    """Exogenous series that stand in the table itself, beside the model's own."""
    if not names or not set(names) <= set(wide.names) - set(fitted.table.names):
        return None
    values = wide.series.values[:, [wide.names.index(name) for name in names]]
    return pd.DataFrame(values, wide.index, names)


def _split(given: Any, wide: WideTable, names: tuple[str, ...], fitted: Design) -> tuple[Any, Any]:
    """Exogenous values on the rows of the table, and after them. Labelled ones serve for both."""
    if (past := _columns_of(wide, names, fitted)) is not None:
        return past, given
    rows = len(wide.index)
    if isinstance(given, np.ndarray | list | tuple) and len(given) >= rows:
        return given[:rows], given[rows:] if len(given) > rows else None
    return given, given
