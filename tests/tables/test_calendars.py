import numpy as np
import pandas as pd
import pytest

from pymc_cvar import load_data
from pymc_cvar.tables.time.calendars import seasonal_cycle, time_unit

DAYS = pd.date_range("2020-01-01", periods=200)


@pytest.mark.parametrize(
    ("index", "unit", "cycle"),
    [
        (DAYS, "days", 7),
        (DAYS.tz_localize("Europe/Paris"), "days", 7),
        (DAYS[DAYS.day_of_week < 5].to_period("D"), "days", 5),
        (DAYS[DAYS.day_of_week != 4], "days", 6),
        (load_data("fx").index, "days", 5),
        (DAYS[::7], "weeks", None),
        (DAYS[::14], "rows", None),
        (load_data("treasury").index.delete([5, 6, 90]), "months", 12),
        (pd.date_range("2020-01-01", periods=30, freq="BME"), "months", 12),
        (pd.period_range("2020Q1", periods=30, freq="Q"), "quarters", 4),
        (pd.Index(1990 + np.arange(30) / 4), "quarters", 4),
        (pd.period_range("1500", periods=30, freq="Y"), "years", None),
        (pd.RangeIndex(1950, 2000, name="year"), "years", None),
        (pd.date_range("2020-01-01", periods=30, freq="h"), "hours", None),
        (pd.RangeIndex(30), "rows", None),
        (pd.RangeIndex(20_000, name="t"), "rows", None),
        (DAYS[:1], "rows", None),
    ],
)
def test_the_unit_and_the_cycle_are_those_of_the_calendar(index, unit, cycle):
    assert (time_unit(index), seasonal_cycle(index)) == (unit, cycle)
