"""The checked form that every user's table is brought into."""

from dataclasses import dataclass

import numpy as np
import pandas as pd


@dataclass(frozen=True, eq=False)
class Table:
    """Finite float64 series, oldest row first, with exogenous series on the same rows.

    ``index`` is a ``DatetimeIndex``, a ``PeriodIndex`` or numeric. ``position`` counts the rows
    from 0 as they stood before any were dropped, so that seasons keep their phase across a hole.
    """

    levels: np.ndarray
    names: tuple[str, ...]
    index: pd.Index
    position: np.ndarray
    exog: np.ndarray
    exog_names: tuple[str, ...]
    exog_coint: np.ndarray
    exog_coint_names: tuple[str, ...]
