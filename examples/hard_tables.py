"""Ordinary tables on which a plain VECM is confident and wrong. Each takes a generator."""

import numpy as np
import pandas as pd
from scipy.signal import lfilter


def _walk(rng, rows, sd, drift=0.0):
    return rng.normal(drift, sd, rows).cumsum()


def _gap(rng, rows, sd, root):
    return lfilter([1], [1, -root], rng.normal(0, sd, rows))


def _table(freq, **series):
    rows = len(next(iter(series.values())))
    return pd.DataFrame(series, pd.date_range("1990-01-01", periods=rows, freq=freq, name="date"))


def _daily_pair(rng, related):
    """The spread closes a fifth of its gap a day in the ``related`` rows, and else is a walk."""
    common, spread = 4 + _walk(rng, 750, 0.012), rng.normal(0, 0.006, 750)
    for row in range(1, 750):
        spread[row] += (0.8 if row in related else 1) * spread[row - 1]
    return _table("B", a=common + spread, b=common)


def relation_ends(rng):
    return _daily_pair(rng, range(630))


def relation_starts(rng):
    return _daily_pair(rng, range(375, 750))


def gradual_shift(rng):
    """The equilibrium moves by 7 of its standard deviations, during 8 of 240 months."""
    b, level = _walk(rng, 240, 0.02), np.interp(np.arange(240), [116, 124], [0, 0.1])
    return _table("MS", a=b + level + _gap(rng, 240, 0.01, 0.7), b=b)


def trending_relation(rng):
    b = _walk(rng, 160, 0.02)
    return _table("QS", a=b + 0.002 * np.arange(160) + _gap(rng, 160, 0.01, 0.7), b=b)


def holidays(rng):
    """Two markets with different weekends, and a half-life of 6.6 days."""
    gulf = _walk(rng, 980, 0.01)
    table = _table("D", west=gulf + _gap(rng, 980, 0.005, 0.9), gulf=gulf)
    table.loc[table.index.day_of_week >= 5, "west"] = np.nan
    table.loc[table.index.day_of_week.isin([4, 5]), "gulf"] = np.nan
    return table.dropna(how="all")


def ragged_end(rng):
    """``late`` lacks the last 3 months, in which ``early`` falls."""
    early = _walk(rng, 240, 0.01) - 0.06 * np.arange(-236, 4).clip(0)
    late = early + _gap(rng, 240, 0.005, 0.4)
    return _table("MS", late=np.where(np.arange(240) < 237, late, np.nan), early=early)


def interpolated(rng):
    years = {name: _walk(rng, 31, 0.03, 0.02) for name in ("gdp", "energy")}
    quarters = {k: np.interp(np.arange(121) / 4, np.arange(31), x) for k, x in years.items()}
    return _table("QS", **quarters).round(4)


def i2_prices(rng):
    """The growth rates are walks, seen through noise twice their size."""
    rates = {k: 0.012 + _walk(rng, 160, 0.001) + rng.normal(0, 0.002, 160) for k in "ab"}
    return _table("QS", **rates).cumsum()


def bubble(rng):
    """In the last 48 months ``price`` gains a term that grows by 5% a month."""
    run_up = 0.04 * (1.05 ** np.arange(-191, 49).clip(0) - 1)
    return _table("MS", price=_walk(rng, 240, 0.01) + run_up, rent=_walk(rng, 240, 0.01))


def unlogged(rng):
    y = 4.6 + _walk(rng, 160, 0.015, 0.02)
    return np.exp(_table("QS", c=y - 0.35 + _gap(rng, 160, 0.01, 0.7), y=y))


def near_identity(rng):
    sizes = {"C": (600, 4, 3), "I": (200, 5, 0.5), "G": (200, 3, 1)}
    parts = {name: first + _walk(rng, 160, sd, drift) for name, (first, sd, drift) in sizes.items()}
    return _table("QS", GDP=sum(parts.values()), **parts).round(1)
