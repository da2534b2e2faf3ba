import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize
from scipy.special import log_softmax, logsumexp, softmax

import pymc_cvar as cvar
from examples.benchmarks import false_discoveries
from examples.benchmarks.false_discoveries import MARKETS, STATED, Market, make_table
from pymc_cvar.batch.empirical_bayes import learn
from pymc_cvar.batch.engine.results import BatchResults, Outputs

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
SETTINGS = {"random_seed": 1, "progressbar": False}


@pytest.fixture(scope="module")
def market():
    """Six quick pairs among 30 series, of which y30 is stationary."""
    design = Market(0.4, 1 / 30, alpha=(-0.15, 0))
    return make_table(design, 30, np.random.default_rng(0))


def test_the_rank_prior_is_the_peak_of_its_objective():
    rng = np.random.default_rng(0)
    found = BatchResults.blank(400, 2, Outputs())
    found.log_factors[:] = rng.normal([0, -2, -6], [0, 2, 2], (400, 3))
    found.log_factors[7] = np.nan
    logs = np.delete(found.log_factors, 7, axis=0)

    def loss(free):
        prior = log_softmax([0, *free])
        return -logsumexp(logs + prior, axis=1).sum() - prior.sum() / 2

    best = softmax([0, *minimize(loss, [0, 0]).x])
    prior, posterior = learn(found, np.tile([0, 1], (400, 1)))
    np.testing.assert_allclose(prior, best, rtol=5e-3)
    np.testing.assert_allclose(posterior, softmax(found.log_factors + np.log(prior), axis=1))


def test_the_chance_that_a_series_is_stationary_is_recovered():
    """Evidence from a known mixture, in which series 0 is stationary in 70% of its baskets."""
    rng, count = np.random.default_rng(0), 20_000
    members = np.column_stack([np.zeros(count, int), 1 + np.arange(count) % 10])
    truth = rng.choice([0, 1, 3], count, p=[0.9 * 0.3, 0.1, 0.9 * 0.7])
    signal = 3 * (rng.standard_normal((count, 5)) + 3 * np.eye(5)[truth])
    found = BatchResults.blank(count, 2, Outputs(alone=True))
    found.log_factors[:], found.alone[:] = np.hsplit(signal - signal[:, :1], [3])
    prior, posterior = learn(found, members)
    error = 4 * np.sqrt(0.25 / count) * 1.2  # the signals add a little to the binomial error
    np.testing.assert_allclose(prior, [0.9, 0.1, 0], atol=error)
    np.testing.assert_allclose(posterior.mean(axis=0), [0.27, 0.1, 0, 0.63, 0], atol=error)


@pytest.mark.parametrize("rank_prior", [None, [0.9, 0.09, 0.01], "learn"])
def test_the_false_discovery_rate_is_a_running_mean(market, rank_prior):
    data = pd.DataFrame(market[0][:, :8]).assign(flat=1.0)
    table = cvar.screen(data, 2, rank_prior=rank_prior, **SETTINGS)
    expected = (1 - table["p_cointegrated"]).expanding().mean().mask(table["error"].notna())
    np.testing.assert_allclose(table["false_discovery_rate"], expected, atol=1e-12)
    assert table["error"].notna().tolist() == [False] * 28 + [True] * 8


def test_a_stationary_series_is_named_and_learning_discounts_it(market):
    levels, planted = market
    with pytest.warns(UserWarning, match="'y30' looks? stationary alone"):
        credulous = cvar.screen(levels, 2, **SETTINGS)
    holds = credulous["basket"].map(lambda basket: "y30" in basket)
    assert credulous["stationary_alone"].map(lambda names: "y30" in names).equals(holds)
    assert credulous["p_cointegrated"][holds].median() > 0.8

    learnt = cvar.screen(levels, 2, rank_prior="learn", **SETTINGS)
    assert set(learnt["basket"][: len(planted)]) == planted
    holding = learnt[learnt["basket"].map(lambda basket: "y30" in basket)]
    # Its baskets still have rank 1; they are not cointegrated.
    assert holding["p_rank_1"].median() > 0.9 and holding["p_cointegrated"].median() < 0.05
    np.testing.assert_allclose(learnt.filter(like="p_rank").sum(axis=1), 1)
    assert learnt.attrs["rank_prior"][2][1] == pytest.approx(len(planted) / len(learnt), rel=0.5)


def test_the_named_series_are_those_that_compare_ranks_finds_stationary():
    rates = np.log(cvar.load_data("fx"))
    table = cvar.screen(rates.assign(bubble=1.001 ** np.arange(len(rates)) + rates["USD"]), 2)
    alone = {name: cvar.compare_ranks(rates[[name]], **SETTINGS).table for name in rates}
    expected = {name for name, ranks in alone.items() if ranks["probability"][1] > 0.95}
    assert set(table["stationary_alone"].dropna().sum()) == expected and "DKK" in expected


def test_two_stationary_series_do_not_make_a_triple_cointegrated():
    levels, _ = make_table(Market(0, 2 / 12), 12, np.random.default_rng(0))
    baskets = [("y1", "y2"), *cvar.screen(levels, 3, **SETTINGS)["basket"]]
    table = cvar.screen(levels, baskets=baskets, rank_prior="learn", **SETTINGS)
    both = table[table["basket"].map({"y11", "y12"}.issubset)]
    assert both["p_rank_2"].median() > 0.8 and both["p_cointegrated"].median() < 0.1
    assert [len(prior) for prior in table.attrs["rank_prior"].values()] == [3, 4]


@pytest.mark.parametrize("deterministic", ["restricted_constant", "restricted_trend"])
@pytest.mark.parametrize("prior", [None, cvar.ShrinkagePrior()])
def test_a_series_alone_may_use_the_restricted_terms(market, deterministic, prior):
    drift = (deterministic == "restricted_trend") * 0.3 * np.arange(1000)[:, None]
    levels = 100 + drift + market[0][:, [0, 1, 20, 21, 22, 29]]
    spec = {"deterministic": deterministic, "prior": prior, "rank_prior": "learn"}
    table = cvar.screen(levels, 2, **spec, **SETTINGS)
    holding = table[table["stationary_alone"].map(lambda names: "y6" in names)]
    assert table.loc[0, "basket"] == ("y1", "y2") and len(holding) == 5
    assert holding["p_rank_1"].median() > 0.5 > holding["p_cointegrated"].median()


def test_the_study_runs_and_its_trace_test_is_ours(market, capsys):
    table = false_discoveries.main(["--quick"])
    assert len(table) == 28 and "stated false discovery rate" in capsys.readouterr().out
    pairs = np.array([[14, 20], [3, 29]])
    for pair, found in zip(pairs, false_discoveries.trace_p_values(market[0], pairs), strict=True):
        test = cvar.trace_test(market[0][:, pair], 2, deterministic="restricted_constant")
        assert found == pytest.approx(test["p_value"][0])


@pytest.mark.slow
def test_the_achieved_rate_is_near_the_stated_one():
    table = false_discoveries.study(list(MARKETS)[2:4], ["learnt"], tables=40)
    assert (table["achieved"] < 1.5 * STATED + 2 * table["standard_error"]).all()
    assert (table["share_found"] > 0.5).all()


@pytest.mark.slow
def test_pairs_that_both_adjust_do_not_swell_the_rate():
    [row] = false_discoveries.study([list(MARKETS)[4]], ["learnt"], tables=40).itertuples()
    assert row.achieved < 2 * STATED + 2 * row.standard_error and row.share_found > 0.8
