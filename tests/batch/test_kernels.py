"""The kernels of the fast path, each against a slow and plain calculation."""

import numpy as np
import pytest
from scipy import integrate
from scipy.special import logsumexp, multigammaln

import pymc_cvar as cvar
from pymc_cvar.batch.relation import half_lives_at
from pymc_cvar.batch.vectorized.panel import Panel
from pymc_cvar.batch.vectorized.prefilter import _may_be_frozen, find_outliers
from pymc_cvar.design.building import read_design
from pymc_cvar.design.outliers.deletion import Stack, surprises_of
from pymc_cvar.design.outliers.stretches import SHORTEST_FREEZE, outlying_stretches
from pymc_cvar.kernels.integrals.grassmann import log_mean_likelihoods
from pymc_cvar.results.draws import read_draws


def log_means(d, nu):
    return log_mean_likelihoods(np.array([d], dtype=float), np.array([nu]), len(d))[0]


def over_an_angle(function, width):
    """∫ from 0 to π/2 of a function whose peak at 0 may be that narrow."""
    points = [p for p in width * np.array([1, 3, 10, 30]) if p < 1.5]
    return integrate.quad(function, 0, np.pi / 2, points=points or None, epsabs=0, epsrel=1e-7)[0]


@pytest.mark.parametrize("nu", [16, 300, 1e6])
@pytest.mark.parametrize("d", [(0.99, 1), (0.999999, 1), (0.5, 0.9), (1e-9, 0.7), (1, 1)])
def test_two_dimensions_against_adaptive_quadrature(d, nu):
    gap = d[1] / d[0] - 1
    mean = over_an_angle(lambda a: (1 + gap * np.sin(a) ** 2) ** (-nu / 2), (1 + nu * gap) ** -0.5)
    expected = [0, np.log(2 / np.pi * mean) - nu / 2 * np.log(d[0]), -nu / 2 * np.log(d).sum()]
    np.testing.assert_allclose(log_means(d, nu), expected, atol=1e-3, rtol=0)


@pytest.mark.parametrize("nu", [20, 2000])
@pytest.mark.parametrize("d", [(0.99, 0.995, 1), (0.1, 0.999, 1), (0.1, 0.1001, 1), (0.3, 1, 1)])
def test_three_dimensions_against_adaptive_quadrature(d, nu):
    def rank_one(low, middle, high):
        def ring(turn):
            gap = (middle * np.cos(turn) ** 2 + high * np.sin(turn) ** 2) / low - 1
            width = (1 + nu * gap) ** -0.5
            return over_an_angle(lambda a: np.sin(a) * (1 + gap * np.sin(a) ** 2) ** -power, width)

        return np.log(2 / np.pi * over_an_angle(ring, 0.02)) - power * np.log(low)

    power = nu / 2
    # A plane is fixed by its normal.
    expected = [rank_one(*d), rank_one(*(1 / np.array(d[::-1]))) - power * np.log(d).sum()]
    np.testing.assert_allclose(log_means(d, nu)[1:3], expected, atol=1e-3, rtol=0)


@pytest.mark.parametrize("signals", [(6, 3, 1, 0), (7, 3, 0, 0, 0), (7, 6, 5, 4, 3, 2, 1, 0)])
def test_every_rank_against_uniform_frames(signals):
    nu, draws, q = 200, 30_000, len(signals)
    d = np.exp(-np.array(signals) / nu)
    frames = np.linalg.qr(np.random.default_rng(0).standard_normal((draws, q, q)))[0]
    roots = np.diagonal(np.linalg.cholesky(frames.mT * d @ frames), axis1=1, axis2=2)
    logs = -nu * np.log(roots).cumsum(axis=1)
    expected = logsumexp(logs, axis=0) - np.log(draws)
    error = np.exp(logs - expected).std(axis=0) / np.sqrt(draws)
    assert (abs(log_means(d, nu)[1:] - expected) < 4 * error + 1e-3).all()


def test_sharp_peaks_reach_laplaces_limit():
    d, nu = np.array([0.01, 0.05, 0.2, 0.4, 0.7, 1.0]), 1e7
    for rank, found in enumerate(log_means(d, nu)[1:-1], 1):
        curvature = nu * (d[rank:] / d[:rank, None] - 1)
        volume = multigammaln(rank / 2, rank) - multigammaln(len(d) / 2, rank)
        peak = np.log(2 / curvature).sum() / 2 - volume - nu / 2 * np.log(d[:rank]).sum()
        assert found == pytest.approx(peak, abs=1e-4)


def test_what_would_be_imprecise_is_not_a_number():
    assert np.isnan(log_means(np.ones(12), 500)[6])
    assert np.isnan(log_means([0.5, 1], 8)[1])


@pytest.mark.parametrize("deterministic", ["none", "restricted_constant", "trend"])
@pytest.mark.parametrize("noise", [1, 1e-6])
def test_factors_are_the_designs_even_where_cross_products_would_fail(deterministic, noise):
    walks = np.random.default_rng(0).standard_normal((200, 4)).cumsum(axis=0)
    walks[:, 1] = walks[:, 0] + noise * walks[:, 1]
    spec = {"lags": 3, "deterministic": deterministic, "seasons": 4}
    members = np.array([[0, 2], [0, 1], [0, 3], [1, 3]])
    panel = Panel(read_design(walks[:, 2:], **spec), walks, 200)
    factored = panel.factor(members, np.tile([0, 200], (4, 1)))
    assert factored.independent.all()
    for basket, factor in zip(members, factored.factors, strict=True):
        expected = read_design(walks[:, basket], **spec).factor
        np.testing.assert_allclose(factor.diagonal(), abs(expected.diagonal()), rtol=1e-6)
        np.testing.assert_allclose(factor.T @ factor, expected.T @ expected, atol=1e-7)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("rows", "decimals", "df"),
    [(14, 9, 1.2), (200, 0, 1.2), (500, 9, 1.2), (250, 9, 3), (250, 0, 3), (1000, 9, 2.5)],
)
def test_the_outliers_of_a_panel_are_those_of_each_table(rows, decimals, df):
    """With the thinner tails, many a series lies near the bound that would clear it."""
    levels = np.random.default_rng(0).standard_t(df, (rows, 12)).cumsum(axis=0).round(decimals)
    members, design = np.column_stack(np.triu_indices(12, 1)), read_design(levels[:, :2], 2)
    panel, spans = Panel(design, levels, rows), np.tile([0, rows], (len(members), 1))
    factors = panel.factor(members, spans).factors
    found = find_outliers(panel, Stack(design, panel.levels, members, spans, factors))
    changes, counts = np.diff(levels.T)[members], spans[:, 1] - 1
    expected = outlying_stretches(changes, surprises_of(design, changes, counts, factors), counts)
    assert len(expected.table) > (30 if df < 2 else 10)
    np.testing.assert_allclose(found, expected, rtol=1e-9)


def test_a_freeze_is_suspected_in_just_the_spans_that_hold_one():
    levels = np.random.default_rng(0).standard_normal((60, 2)).cumsum(axis=0)
    panel_design = read_design(levels, 1)
    levels[20:30, 0], levels[-5:, 0], levels[:6, 1] = levels[20, 0], levels[-5, 0], levels[0, 1]
    spans = np.column_stack(np.triu_indices(61, 1))
    spans = spans[spans[:, 0] > 0]
    found = _may_be_frozen(Panel(panel_design, levels, 2), np.tile([0, 1], (len(spans), 1)), spans)
    ties = np.minimum(spans[:, 1], 30) - np.maximum(spans[:, 0], 21)
    assert found.any() and np.array_equal(found, ties >= SHORTEST_FREEZE)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("lags", [1, 3])
def test_half_lives_are_those_of_a_fit(lags):
    walks = np.random.default_rng(3).standard_normal((600, 3)).cumsum(axis=0)
    idata = cvar.fit(walks, 1, lags, draws=200, random_seed=0, progressbar=False)
    expected, draws = cvar.half_life(idata).to_numpy().ravel(), read_draws(idata)
    beta, B, Sigma = (a.reshape(-1, *a.shape[2:]) for a in (draws.beta, draws.B, draws.Sigma))
    assert np.isinf(expected).any() and (expected[np.isfinite(expected)] > 400).any()
    found = half_lives_at(draws.design, beta, B, np.linalg.cholesky(Sigma).mT)
    np.testing.assert_allclose(found, expected, rtol=1e-6)
