"""Values of the exogenous series on the dates of a forecast."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd


def read_future(values: Any, names: Sequence[str], index: pd.Index, label: str) -> np.ndarray:
    """The series ``names`` on the rows ``index``, from the argument called ``label``."""
    if not names:
        if values is not None:
            raise ValueError(f"The model was fitted without {label}; leave {label}= out.")
        return np.empty((len(index), 0))
    if values is None:
        raise ValueError(f"The model was fitted with {label}: pass future values as {label}=.")
    frame = pd.DataFrame(values)
    if isinstance(values, pd.DataFrame):
        frame = frame.rename(columns=str).reindex(columns=list(names))
    if isinstance(frame.index, pd.DatetimeIndex) and isinstance(index, pd.DatetimeIndex):
        frame = frame.reindex(index)
    array = frame.to_numpy(float)
    if array.shape != (len(index), len(names)) or not np.isfinite(array).all():
        raise ValueError(f"{label} needs {len(index)} rows of {', '.join(names)}.")
    return array
