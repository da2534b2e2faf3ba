import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter
from scipy.special import expit, logsumexp

import pymc_cvar as cvar
from pymc_cvar.conjugate.statistics import SufficientStatistics
from pymc_cvar.design.building import read_design

MONTHS = pd.date_range("1990-01-01", periods=300, freq="MS")


def three_orders(seed=0):
    shocks = np.random.default_rng(seed).normal(size=(3, 300))
    series = lfilter([1], [1, -0.6], shocks[0]), (shocks[1] + 0.2).cumsum(), shocks[2].cumsum()
    return pd.DataFrame({"a": series[0], "b": series[1], "c": series[2].cumsum()}, MONTHS)


def orders(data, **options):
    return cvar.integration_orders(data, **options, random_seed=1, progressbar=False)


def chosen(data, **options):
    return orders(data, **options).to_numpy().argmax(axis=1).tolist()


def unit_root(data, case):
    """Its probability, from the likelihood's mean over a fine grid of the prior's directions."""
    design = read_design(data, 4, deterministic=case)
    prior, logs = cvar.HierarchicalPrior().calibrated(design), [[], []]
    angles = (np.arange(2000) + 0.5) * np.pi / 2000
    circle = np.stack([np.cos(angles), np.sin(angles)], axis=1)[..., None]
    stationary, odds = prior, 1
    if case == "constant":
        stationary, odds = prior.held_at({"drift": 0.0, "distance": 1.0}), 18 / 4
    for rank, each in enumerate([prior, stationary]):
        rows = each.dummy_rows(design, rank)
        for setting, log_weight in enumerate(rows.log_weights):
            one = rows.at(setting)
            beta = np.linalg.solve(one.zy_rows[0, :2, :2], circle)[..., :rank]
            found = SufficientStatistics(design, one).log_likelihood(beta)
            logs[rank].append(log_weight + logsumexp(found) - np.log(len(angles)))
    return expit(np.log(odds) + logsumexp(logs[0]) - logsumexp(logs[1]))


def test_each_order_is_found_in_any_units():
    table = orders(three_orders())
    assert table.idxmax(axis=1).to_dict() == {"a": "I(0)", "b": "I(1)", "c": "I(2)"}
    np.testing.assert_allclose(table.sum(axis=1), 1)
    np.testing.assert_allclose(orders(1e6 - 1e-3 * three_orders()), table, atol=0.02)


def test_the_odds_are_those_of_direct_integration():
    series = three_orders()[["c"]]  # too smooth for any smoothing, in levels and in changes
    first = unit_root(series, "constant")
    second = unit_root(series.diff()[1:], "restricted_constant")
    expected = [(1 - first) * (1 - second), first * (1 - second), second]
    np.testing.assert_allclose(orders(series).loc["c"], expected, atol=0.02)


def test_growth_that_slows_is_not_taken_for_a_return():
    shocks = np.random.default_rng(4).normal(size=(300, 10))
    growing = (shocks + np.linspace(1.5, 0.7, 300)[:, None]).cumsum(axis=0)
    assert 0 not in chosen(growing)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_noise_hides_no_unit_root():
    """Without the smoothing, about a third of these are found."""
    steps, noise = np.random.default_rng(1).normal(size=(2, 200, 30))
    noisy = steps.cumsum(axis=0) + 3 * noise
    assert chosen(noisy.cumsum(axis=0)).count(2) >= 17
    assert chosen(noisy).count(1) >= 17
    assert chosen(noise).count(0) == 30


def test_seasons_a_trend_and_a_break_are_taken_out():
    data, rows = three_orders(), np.arange(300)
    for added, spec in [
        (30 * np.sin(rows * np.pi / 6), {"seasons": "auto"}),
        (0.3 * rows, {"deterministic": "auto"}),
        (80.0 * (rows >= 150), {"breaks": [MONTHS[150]]}),
    ]:
        np.testing.assert_allclose(orders(data.add(added, axis=0), **spec), orders(data), atol=0.15)


def test_robust_errors_discount_a_bad_tick():
    data = three_orders()
    clean = orders(data)
    data.iloc[150] += 100
    np.testing.assert_allclose(orders(data, errors="student"), clean, atol=0.25)
    with pytest.warns(UserWarning, match="2002-07"):
        assert chosen(data)[1:] != [1, 2]


def test_each_series_has_its_own_rows_and_gaps():
    data = three_orders()
    clean = orders(data)
    ragged = data.assign(a=data["a"][100:], c=data["c"][:200])
    pd.testing.assert_series_equal(orders(ragged).loc["b"], clean.loc["b"], atol=0.02)
    holed = data.mask(np.random.default_rng(2).random(data.shape) < 0.05)
    np.testing.assert_allclose(orders(holed, missing="impute"), clean, atol=0.2)


def test_a_quarterly_series_is_judged_by_quarter():
    data = three_orders()
    quarterly = data[["b"]].rolling(3).mean()[2::3]
    mixed = orders(data.assign(b=quarterly), aggregated={"b": "mean"}, seasons=12)
    np.testing.assert_allclose(mixed.loc[["b"]], orders(quarterly, seasons=4), atol=0.02)


def test_a_table_may_be_wider_than_any_model():
    walks = np.random.default_rng(3).normal(size=(60, 70)).cumsum(axis=0)
    assert orders(walks, lags=1, prior=cvar.ShrinkagePrior()).shape == (70, 3)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda data: data, {"exog": np.ones(300)}, "exog= has no meaning"),
        (lambda data: data, {"lags": 0}, "lags must be at least 1"),
        (lambda data: data.assign(b=1.0), {}, "'b'"),
        (lambda data: data.assign(b=data["b"][:6]), {}, "In the series 'b'"),
    ],
)
def test_bad_input_is_named(change, options, message):
    with pytest.raises(ValueError, match=message):
        orders(change(three_orders()), **options)


def test_a_missing_day_among_strong_seasons_is_no_second_unit_root():
    days = pd.date_range("2018-01-01", periods=420)
    walk = np.random.default_rng(0).normal(size=420).cumsum() + 20 * (days.day_of_week == 0)
    table = pd.Series(walk, days, name="a").drop(days[210])
    assert cvar.integration_orders(table, seasons=7, progressbar=False).loc["a", "I(2)"] < 0.05
