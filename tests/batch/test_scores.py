import numpy as np
import pytest
from scipy import integrate, stats

from pymc_cvar.batch.scores import summarize_draws, summarize_normal


def assert_mean_is(values, expected):
    assert abs(values.mean() - expected) < 4 * values.std() / np.sqrt(len(values))


@pytest.mark.parametrize("actual", [-7.0, 1.0, 2.5])
def test_the_normal_summaries_match_their_definitions(actual):
    law = stats.norm(1, 2)
    crps = integrate.quad(lambda x: law.cdf(x) ** 2, -np.inf, actual)[0]
    crps += integrate.quad(lambda x: law.sf(x) ** 2, actual, np.inf)[0]
    found = summarize_normal(np.array(1.0), np.array(2.0), np.array(actual), 0.8)
    np.testing.assert_allclose(found, [1, *law.interval(0.8), crps], rtol=1e-7)


@pytest.mark.parametrize("count", [2, 10, 200])
def test_crps_of_draws_is_unbiased_for_the_closed_form(count):
    draws = np.random.default_rng(0).exponential(size=(count, 5000))
    crps = summarize_draws(draws, np.full(5000, 0.7), 0.9)[:, 3]
    assert_mean_is(crps, 0.7 + 2 * np.exp(-0.7) - 1.5)


def test_intervals_of_few_draws_cover_as_stated():
    draws = np.random.default_rng(0).exponential(size=(39, 5000))
    _, lower, upper, _ = summarize_draws(draws, np.zeros(5000), 0.9).T
    assert_mean_is(np.exp(-lower) - np.exp(-upper), 0.9)
