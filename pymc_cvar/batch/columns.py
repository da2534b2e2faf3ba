"""The columns that the tables of many fits share."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from pymc_cvar.batch.outcomes import Outcome


def rank_columns(by_task: Sequence[np.ndarray | None], n: int) -> dict[str, Any]:
    """The probabilities of ranks 0 to ``n`` and the best rank, missing for a failed task."""
    table = np.full((len(by_task), n + 1), np.nan)
    for row, values in zip(table, by_task, strict=True):
        if values is not None:
            row[: len(values)], row[len(values) :] = values, 0.0
    best = pd.arrays.IntegerArray(table.argmax(axis=1), np.isnan(table[:, 0]))
    return {f"p_rank_{rank}": table[:, rank] for rank in range(n + 1)} | {"best_rank": best}


def note_columns(outcomes: Sequence[Outcome], rows_each: int = 1) -> dict[str, Any]:
    """The columns "error" and "warning", missing where there is nothing to say."""
    rows = np.arange(len(outcomes)).repeat(rows_each)
    return {
        column: pd.array([getattr(outcome, column) for outcome in outcomes], "string")[rows]
        for column in ("error", "warning")
    }
