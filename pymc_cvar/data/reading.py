"""From whatever the user passed to a Table."""

from typing import Any

import numpy as np
import pandas as pd

from pymc_cvar.data.table import Table


def read_table(data: Any, exog: Any = None, exog_coint: Any = None, missing: str = "raise") -> Table:
    frame = pd.DataFrame(data)
    parts = [pd.DataFrame(index=frame.index) if x is None else pd.DataFrame(x) for x in (exog, exog_coint)]
    return Table(
        frame.to_numpy(float), tuple(map(str, frame.columns)), frame.index, np.arange(len(frame)),
        parts[0].to_numpy(float), tuple(f"x{c}" for c in parts[0].columns),
        parts[1].to_numpy(float), tuple(f"w{c}" for c in parts[1].columns),
    )
