"""A result that a few rows decide comes with a warning, and a sound one does not."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pymc_cvar as cvar
from pymc_cvar.design.building import read_design
from pymc_cvar.design.outliers.influence import influence_warnings
from pymc_cvar.design.outliers.laplace import LaplaceApproximation
from pymc_cvar.design.outliers.stretches import outlying_stretches

DATES = pd.bdate_range("2019-01-01", periods=500)
ROBUST = ["student", "stochastic_volatility"]


def prices(seed, related):
    rng = np.random.default_rng(seed)
    logs = 0.01 * rng.normal(size=(500, 2)).cumsum(axis=0)
    if related:
        spread = np.zeros(500)
        for row in range(1, 500):
            spread[row] = 0.85 * spread[row - 1] + 0.01 * rng.normal()
        logs[:, 0] = logs[:, 1] + spread
    return pd.DataFrame(100 * np.exp(logs), DATES, ["A", "B"])


def with_tick(table):
    return table.assign(A=table["A"].mask(DATES == "2019-12-17", 0.0))


def with_split(table):
    return table.assign(A=table["A"] * np.where(DATES < "2019-12-17", 4, 1))


def with_freeze(table):
    return table.assign(A=table["A"].mask(DATES > "2019-03-26").ffill())


def messages(table, lags=2, **spec):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return list(influence_warnings(read_design(table, lags, **spec)).values())


def best_rank(table):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return cvar.compare_ranks(table, progressbar=False, random_seed=0).best


@pytest.mark.parametrize(
    ("spoil", "related", "words"),
    [
        (with_tick, False, ["'A'", "2019-12-17", "errors='student'"]),
        (with_split, True, ["'A'", "breaks=['2019-12-17']"]),
        (with_freeze, False, ["'A'", "2019-03-26", "Mend the data"]),
    ],
)
def test_spoilt_data_that_change_the_rank_are_named(spoil, related, words):
    tables = [prices(seed, related) for seed in range(30)]
    changed = [table for table in tables if best_rank(spoil(table)) != best_rank(table)]
    named = [all(w in " ".join(messages(spoil(table))) for w in words) for table in changed]
    assert len(changed) >= 8 and np.mean(named) >= 0.8


def test_a_tick_that_only_changes_the_speed_is_named():
    [message] = messages(with_tick(prices(0, related=True)))
    assert "closes far slower" in message and "2019-12-17" in message


def test_a_slip_that_shows_only_in_the_spread_is_named():
    rng = np.random.default_rng(0)
    common, spread = rng.normal(size=500).cumsum(), 0.02 * rng.normal(size=500).cumsum()
    table = pd.DataFrame({"A": common + spread, "B": common}, DATES)
    table.loc["2019-12-17", "A"] += 3
    assert table["A"].diff().abs().max() < 6
    assert "2019-12-17" in messages(table)[0]


@pytest.mark.parametrize("errors", ROBUST)
def test_robust_errors_cure_a_tick_but_not_a_split_or_a_freeze(errors):
    assert messages(with_tick(prices(0, False)), errors=errors) == []
    assert "new level" in messages(with_split(prices(0, True)), errors=errors)[0]
    assert "frozen" in messages(with_freeze(prices(0, False)), errors=errors)[0]


def test_the_cure_for_a_split_works():
    logs = np.log(with_split(prices(0, True)))
    assert "breaks=['2019-12-17']" in messages(logs)[0]
    assert messages(logs, breaks=["2019-12-17"]) == []
    assert cvar.compare_ranks(logs, breaks=["2019-12-17"], progressbar=False).best == 1


@pytest.mark.parametrize(
    ("shifts", "spec"),
    [({3: 43}, {"lags": 2}), ({100: 30, 200: -12}, {"lags": 3, "deterministic": "none"})],
)
def test_a_break_that_is_named_gets_no_warning(shifts, spec):
    levels = cvar.simulate([-0.2, 0.1], [1, -1], n_obs=300, random_seed=0).to_numpy().copy()
    for row, size in shifts.items():
        levels[row:, 0] += size
    assert messages(levels, breaks=list(shifts), **spec) == []


def test_a_dummy_on_a_suspect_row_does_not_spoil_the_judgement():
    table = with_tick(prices(0, False))
    dummy = pd.Series(DATES == "2019-12-17", DATES, name="event").astype(float)
    [message] = messages(table, exog=dummy)
    assert "a lower rank" in message


def test_a_strong_season_is_not_a_jump():
    pattern = np.tile([30.0, -5, -5, -5], 40)[:, None]
    for seed in range(5):
        levels = (pattern + np.random.default_rng(seed).normal(size=(160, 2))).cumsum(axis=0)
        assert messages(levels, seasons=4) == []


@pytest.mark.parametrize("route", [cvar.compare_ranks, cvar.trace_test, lambda t: cvar.fit(t, 1)])
def test_every_route_warns_once(route):
    with pytest.warns(UserWarning, match="moves wildly") as caught:
        route(with_tick(prices(0, False)))
    assert sum("moves wildly" in str(warning.message) for warning in caught) == 1


def test_clean_data_get_a_warning_at_most_one_time_in_a_hundred():
    rng, warned = np.random.default_rng(0), 0
    for _ in range(300):
        rows, n = rng.integers(30, 400), rng.integers(2, 6)
        walks = rng.normal(size=(rows, n)).cumsum(axis=0) @ rng.normal(size=(n, n))
        warned += bool(messages(walks))
    assert warned <= 3


def test_fat_tails_alone_and_rounded_prices_get_none():
    assert messages(cvar.load_data("treasury")[["3M", "1Y", "3Y", "10Y"]]) == []
    for seed in range(10):
        assert messages((prices(seed, True) / 4).round()) == []


def test_the_laplace_approximation_is_close_to_the_rank_probabilities(yields):
    exact = cvar.compare_ranks(yields, progressbar=False, random_seed=0).table["probability"]
    design = read_design(yields, 2)
    found = LaplaceApproximation.of(
        design.factor[design.m :, design.m :], design.n, np.array(design.t)
    )
    assert_allclose(found.probabilities, exact, atol=0.05)


@pytest.mark.parametrize("moving", [1.0, 0.3, 0.005])
@pytest.mark.parametrize(("size", "rows"), [(0, []), (15, []), (30, [12_346]), (-30, [12_346])])
def test_a_long_table_has_its_outliers_found(moving, size, rows):
    rng = np.random.default_rng(0)
    changes = rng.normal(size=(40_000, 2)) * (rng.random((40_000, 2)) < moving)
    changes[12_345, 1] = size
    stack = changes.T[None]
    assert outlying_stretches(stack, stack, np.array([40_000])).first.tolist() == rows
