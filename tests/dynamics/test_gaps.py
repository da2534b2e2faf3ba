"""Every read-out of a fit with gaps is that of each draw's own completed table."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import pymc_cvar as cvar
from pymc_cvar.dynamics.new_rows import on_rows
from pymc_cvar.results.container import get_groups, with_groups
from pymc_cvar.results.draws import read_draws
from tests.cases import quick_fit, repeated, three_series, variable
from tests.gap_oracles import assert_standard_normal, gappy, smoothed

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")  # of so short a table
SPEC, SEED = {"deterministic": "trend"}, {"random_seed": 3}
READ_OUTS = {
    "forecast": lambda idata: cvar.forecast(idata, 3, **SEED),
    "conditions": lambda idata: cvar.forecast(idata, 3, conditions={"b": [np.nan, 1, 2]}, **SEED),
    "residuals": cvar.residuals,
    "spreads": lambda idata: cvar.spreads(idata).to_dataarray(),
    "history": lambda idata: cvar.historical_decomposition(idata).to_dataarray(),
    "trends": lambda idata: in_any_basis(cvar.common_trends(idata)),
}


def in_any_basis(found):
    """Which series name the trends follows the table's scales, and gaps move those."""
    projected = found["trends"].to_numpy() @ np.linalg.pinv(found["weights"].to_numpy())
    return np.array([projected, found["permanent"]])


@cache
def fitted(errors="gaussian", **spec):
    return quick_fit(gappy()[1], 1, 3, aggregated={"c": "mean"}, errors=errors, **spec)


def one_draw(idata, draw):
    posterior = get_groups(idata)["posterior"].isel(chain=[0], draw=[draw])
    return with_groups(idata, posterior=posterior)


def as_if_observed(idata, **spec):
    """A fit without gaps that has this one draw's table and parameters."""
    table = cvar.impute(idata)[0, 0].to_pandas()
    posterior = get_groups(idata)["posterior"].drop_vars(["imputed", "gap"])
    return with_groups(quick_fit(table, 1, 3, draws=2, **spec), posterior=posterior)


@pytest.mark.parametrize("name", READ_OUTS)
def test_a_read_out_is_that_of_the_draws_own_table(name):
    idata, read = fitted(**SPEC), READ_OUTS[name]
    expected = read(as_if_observed(one_draw(idata, 7), **SPEC))
    np.testing.assert_allclose(read(one_draw(idata, 7)), expected, atol=1e-8)
    if name not in ("forecast", "conditions", "trends"):  # whose shocks and names follow all draws
        np.testing.assert_allclose(read(idata).isel(chain=[0], draw=[7]), expected, atol=1e-8)


def test_the_draws_agree_with_every_observation():
    table, drawn = gappy()[1], cvar.impute(fitted())
    seen = table[["a", "b"]].to_numpy()
    assert (drawn.values[..., :2] == seen)[..., ~np.isnan(seen)].all()
    means = drawn.values[..., 2].reshape(2, 200, -1, 3).mean(axis=-1)
    np.testing.assert_allclose(means, np.broadcast_to(table["c"].dropna(), means.shape))
    assert variable(fitted(), "imputed").shape == (2, 200, 8 + len(table))


@pytest.mark.parametrize("errors", ["gaussian", "student"])
def test_only_observed_changes_have_a_likelihood_and_replicates(errors):
    idata, changes = fitted(errors), gappy()[1].assign(c=np.nan).diff()[3:]
    added, draws = cvar.add_groups(idata, prior=False, **SEED), read_draws(idata)
    residuals, expected = cvar.residuals(idata).values[1, 5], []
    for row, seen in zip(residuals, changes.notna().to_numpy(), strict=True):
        if seen.any():
            df = draws.errors["df"][1, 5] if draws.errors else np.inf
            expected.append(
                stats.multivariate_t(None, draws.Sigma[1, 5][seen][:, seen], df).logpdf(row[seen])
            )
    np.testing.assert_allclose(variable(added, "Y", "log_likelihood")[1, 5], expected)
    np.testing.assert_allclose(variable(added, "Y", "observed_data"), changes)
    assert (variable(added, "Y", "posterior_predictive").isnull() == changes.isna().values).all()


def test_the_residual_tests_count_observed_changes_only():
    found = cvar.diagnose(fitted(), by_equation=True, lags=1)
    assert list(found.loc["arch"].index) == ["a", "b"]
    rows = gappy()[1]["a"].diff()[3:].count()
    spare = rows - read_draws(fitted()).design.m - 2
    assert found.loc[("autocorrelation", "a"), "distribution"] == f"F(1, {spare})"


@pytest.mark.slow
def test_the_residual_tests_keep_their_size():
    rng, rejected = np.random.default_rng(0), []
    for seed in range(200):
        table = cvar.simulate([-0.3, 0.1], [1, -1], np.eye(2), 200, random_seed=seed)
        table[1:] = table[1:].mask(rng.random((199, 2)) < 0.2)
        rejected.append(~cvar.diagnose(quick_fit(table, 1, 2, 50, 1, missing="impute"))["passed"])
    assert np.mean(rejected, axis=0).max() < 0.05 + 3.5 * np.sqrt(0.05 * 0.95 / 200)


def test_the_gaps_of_a_longer_table_have_the_law_of_a_kalman_smoother():
    idata, longer = fitted(deterministic="constant"), gappy(72)[1][:-1]
    moved, z = read_draws(idata), []
    seen = on_rows(moved.design, longer, None, None).table.observations
    for d, levels in enumerate(cvar.impute(idata, data=longer).to_numpy()[0]):
        Sigma, flat = moved.Sigma[0, d], (levels[0], np.full(3, 1e3))
        mean, sd = smoothed(
            seen, moved.Pi[0, d], moved.Psi[0, d], moved.B[0, d, 0], Sigma, flat, Sigma
        )
        z.append((levels - mean)[seen.is_gap] / sd[seen.is_gap])
    assert_standard_normal(np.array(z))


def test_a_ragged_end_under_student_errors_has_the_conditional_t_law():
    table = three_series(80)
    idata = repeated(quick_fit(table[:-1], 1, 1, errors="student", missing="impute"), 2000, df=4)
    draws = read_draws(idata)
    expected = (table - cvar.residuals(idata, data=table)[0, 0].to_pandas()).to_numpy()[-1]
    Sigma, longer = draws.Sigma[0, 0], table.copy()
    longer.iloc[-1] = expected + np.sqrt(Sigma[0, 0]) * np.array([6, np.nan, np.nan])
    error = cvar.residuals(idata, data=longer)[0, :, -1, 1]
    scale = np.sqrt((4 + 36) / 5 * (Sigma[1, 1] - Sigma[0, 1] ** 2 / Sigma[0, 0]))
    law = stats.t(5, 6 * Sigma[0, 1] / np.sqrt(Sigma[0, 0]), scale)
    assert stats.kstest(error, law.cdf).pvalue > 0.001


@pytest.mark.parametrize("errors", ["gaussian", "stochastic_volatility"])
def test_a_release_moves_the_forecast_and_the_spread_without_a_refit(errors):
    table, x = (
        three_series(120),
        pd.DataFrame({"x": np.sin(np.arange(121.0))}, three_series(121).index),
    )
    idata = quick_fit(table[:-1], 1, errors=errors, exog=x, missing="impute")
    paths, spreads = [], []
    for news in (0, 3):
        longer = table.copy()
        longer.iloc[-1] += [np.nan, np.nan, news]
        paths.append(cvar.forecast(idata, 1, data=longer, exog=x, **SEED))
        spreads.append(cvar.spreads(idata, data=longer, exog=x))
    assert paths[0]["time"] == x.index[-1:]
    assert 1.5 < (paths[1] - paths[0]).sel(series="c").mean() < 4
    assert list(spreads[0]["fitted"][-2:]) == [True, False]
    np.testing.assert_allclose(spreads[1]["zscore"][:, :, :-1], cvar.spreads(idata)["zscore"])
    assert spreads[1]["spread"][:, :, -1].mean() > spreads[0]["spread"][:, :, -1].mean()


def test_a_table_without_gaps_gives_the_same_draws():
    same = (quick_fit(three_series(60), 1, **spec) for spec in ({}, {"missing": "impute"}))
    assert variable(next(same), "B").equals(variable(next(same), "B"))


def test_a_backtest_scores_what_was_observed_and_reads_nothing_ahead():
    table, spec = gappy(66, "sum")[1], {"aggregated": {"c": "sum"}, "progressbar": False, **SEED}
    scores = cvar.backtest(table, 3, window=61, step=2, draws=200, **spec)
    assert (scores["error"].fillna("") == "").all()
    first = scores[scores["origin"] == table.index[60]].set_index(["method", "step", "series"])
    np.testing.assert_array_equal(first.loc["averaging", "actual"], table[61:64].to_numpy().ravel())
    assert (scores["covered"].isna() == scores["actual"].isna()).all()
    quarter = first.loc[("averaging", 2, "c")]
    assert abs(quarter["forecast"] - quarter["actual"]) < quarter["upper"] - quarter["lower"]
    assert first.loc[("random walk", 2, "c"), "forecast"] == table["c"].iloc[59]

    table[61:] += 5
    moved = cvar.backtest(table, 3, window=61, step=2, draws=200, **spec)
    np.testing.assert_array_equal(moved["forecast"][: len(first)], first["forecast"])
