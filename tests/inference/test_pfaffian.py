import numpy as np
import pytest
from scipy.special import multigammaln

from pymc_cvar.inference.evidence.pfaffian import log_mean_likelihood
from pymc_cvar.kernels.integrals.grassmann import integrate


@pytest.mark.parametrize("nu", [30, 1000])
@pytest.mark.parametrize("signals", [(9, 2), (6, 5, 4, 3, 2, 1, 0), (40, 9, 5, 2, 1, 0.5, 0, 0)])
def test_it_is_the_sum_of_the_listed_terms(signals, nu):
    d = np.exp(-3 * np.array(signals) / nu)
    expected, bounds = np.array(integrate(d[None], np.array([nu]), len(d) - 1))[:, 0, 1:]
    logs, errors = np.array([log_mean_likelihood(d, nu, rank) for rank in range(1, len(d))]).T
    assert (abs(logs - expected) < errors + bounds).all() and errors.max() < 1e-3


@pytest.mark.parametrize("rank", [1, 17, 30])
def test_a_space_and_its_complement_agree_within_the_error(rank):
    """|U'DU| = |D| |W'D⁻¹W| for orthogonal [U, W], and the two integrals share no term."""
    d, nu = np.exp(-0.005 * np.arange(40.0)[::-1]), 1000
    one, other = log_mean_likelihood(d, nu, rank), log_mean_likelihood(1 / d[::-1], nu, 40 - rank)
    assert abs(one[0] - other[0] + nu / 2 * np.log(d).sum()) < 2 * (one[1] + other[1]) < 0.01


def test_sharp_peaks_reach_laplaces_limit():
    d, nu, rank = np.geomspace(0.01, 1, 30), 1e8, 14
    curvature = nu * (d[rank:] / d[:rank, None] - 1)
    volume = multigammaln(rank / 2, rank) - multigammaln(len(d) / 2, rank)
    peak = np.log(2 / curvature).sum() / 2 - volume - nu / 2 * np.log(d[:rank]).sum()
    assert log_mean_likelihood(d, nu, rank)[0] == pytest.approx(peak, abs=1e-3)


def test_a_crowd_is_not_passed_as_precise():
    assert not log_mean_likelihood(np.exp(-1e-5 * np.arange(30.0)[::-1]), 500, 15)[1] < 0.05
    assert not log_mean_likelihood(np.exp(-1e-7 * np.arange(24.0)[::-1]), 500, 12, True)[1] < 0.05


@pytest.mark.parametrize("rank", [12, 15])
def test_long_arithmetic_resolves_a_crowd(rank):
    d, nu, draws = np.exp(-0.001 * np.arange(30.0)[::-1]), 500, 4000
    assert not log_mean_likelihood(d, nu, rank)[1] < 0.05
    found, error = log_mean_likelihood(d, nu, rank, thorough=True)
    frames = np.linalg.qr(np.random.default_rng(0).standard_normal((draws, 30, rank)))[0]
    ratios = np.exp(-nu / 2 * np.linalg.slogdet(frames.mT * d @ frames)[1] - found)
    assert abs(ratios.mean() - 1) < 4.5 * ratios.std() / np.sqrt(draws) < 0.3
    other = log_mean_likelihood(1 / d[::-1], nu, 30 - rank, thorough=True)[0]
    assert abs(found - other + nu / 2 * np.log(d).sum()) < error < 1e-6
