"""The block of gaps: against a Kalman smoother, and within the whole sweep."""

import numpy as np
import pytest
from scipy import stats

import pymc_cvar as cvar
from pymc_cvar.conjugate.candidates import Candidate
from pymc_cvar.conjugate.whitening import first_row_prior
from pymc_cvar.design.outliers.pilot import pilot_design
from pymc_cvar.inference.mcmc.gibbs import GibbsChain, GibbsModel
from pymc_cvar.priors import DummyRows
from pymc_cvar.results.draws import read_draws
from tests.cases import quick_fit
from tests.gap_oracles import assert_standard_normal, gappy, hide, smoothed
from tests.kernels.test_weighted_joint import ROWS, H, joint_draw
from tests.oracles import fixed_prior

CELLS, PERIODS = [(1, 0), (5, 0), (5, 1), (6, 0), (16, 1)], [(10, 1, 3), (13, 1, 3)]
LAWS = ["gaussian", "student", "stochastic_volatility"]


@pytest.mark.parametrize(
    ("word", "lags", "rank", "prior"),
    [
        ("mean", 3, 1, None),
        ("sum", 2, 0, cvar.ShrinkagePrior()),
        (None, 1, 2, cvar.HierarchicalPrior()),
    ],
)
def test_each_draw_of_the_gaps_has_the_law_of_a_kalman_smoother(word, lags, rank, prior):
    spec = {"missing": "impute", "aggregated": word and {"c": word}, "deterministic": "constant"}
    draws = read_draws(quick_fit(gappy(word=word)[1], rank, lags, 300, 1, prior=prior, **spec))
    seen, pilot = draws.design.table.observations, pilot_design(draws.design).smoothed
    first, z = (first_row_prior(pilot), pilot.root.T @ pilot.root), []
    for d, levels in enumerate(draws.levels()[0]):
        parameters = draws.Pi[0, d], draws.Psi[0, d], draws.B[0, d, 0], draws.Sigma[0, d]
        mean, sd = smoothed(seen, *parameters, *first)
        z.append((levels - mean)[seen.is_gap] / sd[seen.is_gap])
    assert_standard_normal(np.array(z))


def start(rng, errors, t, fault):
    """A table and parameters from the prior, and a chain that sees only part of that table."""
    design, (beta, B, Sigma, law) = joint_draw(rng, errors, t, True)
    truth = design.table.levels
    design, prior = hide(design, CELLS, PERIODS), fixed_prior(DummyRows.of(ROWS, 2, 0, H))
    chain = GibbsChain(GibbsModel(Candidate.of(design, prior, 1)), rng)
    if fault:  # a gap is judged by its own row, and not by the next
        chain.blocks[0].state.touched[:] = np.maximum(chain.blocks[0].state.touched - 1, 1)
    return design, chain, (beta, B, Sigma, law, truth[design.table.observations.is_gap])


def statistics(design, beta, B, Sigma, law, imputed):
    levels = design.table.completed(imputed)
    changes, Z = np.diff(levels, axis=0), np.column_stack([levels[:-1], np.ones(design.t)])
    shocks = (changes - Z @ beta @ B) @ np.linalg.inv(np.linalg.cholesky(Sigma)).T
    shocks /= np.reshape(law.get("scale", 1.0), (-1, 1))
    return [
        *np.log(np.square(shocks).sum(axis=1)[[0, 1, 4, 5, 6, 8, 9, 10, 15]]),
        *np.tanh([shocks[4] @ shocks[5], shocks[8] @ shocks[9], *shocks[15], Sigma[0, 1]]),
        *np.log([*Sigma.diagonal(), np.square(shocks).sum(), law.get("df", 1 + Sigma.trace())]),
        *np.arctan(beta[1:, 0]),
        *np.tanh(3 * (beta @ B).ravel()[:2]),
    ]


def statistics_of(design, draws, i):
    law = {name: values[i] for name, values in draws.errors.items()}
    return statistics(design, draws.beta[i], draws.B[i], draws.Sigma[i], law, draws.imputed[i])


def largest_z(errors, size, fault=False):
    """Geweke's test: sweeps from the truth change the mean of no statistic."""
    rng, changes = np.random.default_rng(0), []
    for _ in range(size):
        design, chain, theta = start(rng, errors, 16, fault)
        seen, pilot = design.table.observations, chain.model.smoothed
        unknowns = np.linalg.lstsq(seen.basis.toarray(), theta[4] - pilot.levels[seen.is_gap])[0]
        chain.set_state(theta[0], theta[3] | {"unknowns": unknowns})
        after = statistics_of(design, chain.run(12, tuning=False), -1)
        changes.append(np.subtract(after, statistics(design, *theta)))
    return np.abs(np.mean(changes, 0) / np.std(changes, 0) * np.sqrt(size)).max()


def test_sweeps_keep_the_joint_law():
    assert largest_z("student", 150) < 4


@pytest.mark.slow
@pytest.mark.parametrize("errors", LAWS)
def test_sweeps_keep_the_joint_law_closely(errors):
    assert largest_z(errors, 1000) < 4


@pytest.mark.slow
def test_gewekes_test_finds_a_planted_fault():
    assert largest_z("gaussian", 300, fault=True) > 4


@pytest.mark.slow
@pytest.mark.parametrize("errors", LAWS)
def test_the_posterior_is_calibrated(errors):
    rng, ranks = np.random.default_rng(1), []
    while len(ranks) < 200:
        design, chain, theta = start(rng, errors, 40, False)
        # An explosive draw can lose its shocks in rounding. A choice by the data keeps calibration.
        if np.abs(design.table.levels).max() > 1e12:
            continue
        chain.run(100, tuning=True)
        draws = chain.run(190, tuning=False)
        values = [statistics_of(design, draws, index) for index in range(9, 190, 10)]
        ranks.append((np.array(values) < statistics(design, *theta)).sum(0))
    counts = [np.bincount(column // 4, minlength=5) for column in np.transpose(ranks)]
    assert len(counts) * stats.chisquare(counts, axis=1).pvalue.min() > 0.001
