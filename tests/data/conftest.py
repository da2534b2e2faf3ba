import numpy as np
import pandas as pd
import pytest


@pytest.fixture
def clean():
    """Three random walks in cents on 120 trading days, which have no frequency."""
    steps = np.random.default_rng(0).integers(-40, 41, size=(120, 3))
    dates = pd.bdate_range("2020-01-01", periods=123).delete([10, 50, 51]).rename("date")
    return pd.DataFrame((2000 + steps.cumsum(axis=0)) / 100, index=dates, columns=["a", "b", "c"])


@pytest.fixture
def monthly(clean):
    return clean.set_axis(pd.date_range("2000-01-01", periods=len(clean), freq="MS"))


@pytest.fixture
def oil(clean):
    return pd.Series(np.random.default_rng(1).normal(size=len(clean)), clean.index, name="oil")
