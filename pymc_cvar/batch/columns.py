"""The columns that the tables of many fits share."""

from typing import Any

import numpy as np
import pandas as pd


def posterior_of(log_factors: np.ndarray, prior: np.ndarray) -> np.ndarray:
    """The probabilities of each row's hypotheses; NaN for a failed task."""
    with np.errstate(divide="ignore"):
        posterior = log_factors + np.log(prior)
    posterior -= posterior.max(axis=1, keepdims=True)
    np.exp(posterior, out=posterior)
    posterior /= posterior.sum(axis=1, keepdims=True)
    return posterior


def rank_columns(ranks: np.ndarray) -> dict[str, Any]:
    """The probability of each rank and the best rank, missing for a failed task."""
    best = pd.arrays.IntegerArray(ranks.argmax(axis=1), np.isnan(ranks[:, 0]))
    return {f"p_rank_{rank}": column for rank, column in enumerate(ranks.T)} | {"best_rank": best}


def note_columns(errors: np.ndarray, warnings: np.ndarray) -> dict[str, Any]:
    """The columns "error" and "warning", missing where there is nothing to say."""
    text = pd.StringDtype()
    return {"error": pd.array(errors, text), "warning": pd.array(warnings, text)}
