"""The newest values that a table lacks: its ragged end, and the current period of a slow series."""

import numpy as np
import pandas as pd

from pymc_cvar.dynamics.forecast import forecast_draws
from pymc_cvar.guards.phrases import row_label
from pymc_cvar.results.draws import Draws
from pymc_cvar.tables.time.calendars import time_unit

QUANTILES = {"median": 0.5, "lower": 0.05, "upper": 0.95}


def nowcast(posterior: Draws, rng: np.random.Generator) -> pd.DataFrame:
    """For each series that lacks the last row: ``when``, its `QUANTILES`, and what it ``last`` was.

    An aggregated series gets the period that holds the last row, completed by a forecast.
    """
    table, rows = posterior.design.table, {}
    seen, has_exog = table.observations, table.exog_names or table.exog_coint_names
    for j in np.flatnonzero(np.isnan(table.values[-1])):
        assert seen is not None
        given = np.flatnonzero(~np.isnan(seen.values[:, j]))
        behind, spans = len(table.index) - 1 - given[-1], seen.spans[given, j]
        span, ahead = int(spans[-1]), int(-behind % spans[-1])
        if np.ptp(spans) or (ahead and has_exog):  # the period's end is not known, or its exog
            span, ahead = 1, 0
        values, end = (
            posterior.levels(slice(ahead - span, None))[..., j],
            row_label(table.index, -1),
        )
        if ahead:
            paths = forecast_draws(posterior, ahead, None, None, None, None, None, rng)
            values = np.concatenate([values, paths.to_numpy()[..., j]], axis=-1)
            end = row_label(paths.indexes["time"], -1)
        word = seen.aggregated[j]
        values = values.sum(axis=-1) if word == "sum" else values.mean(axis=-1)
        when = end if span == 1 else f"the {span} {time_unit(table.index)} to {end}"
        quantiles = dict(zip(QUANTILES, np.quantile(values, [*QUANTILES.values()]), strict=True))
        rows[table.names[j]] = {"when": when, **quantiles, "last": seen.values[given[-1], j]}
    return pd.DataFrame.from_dict(rows, orient="index")
