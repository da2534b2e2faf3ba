"""The evidence of each kind of change and the posterior of its date, against their definitions."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import logsumexp

import pymc_cvar as cvar
from examples.designs import changing_system
from pymc_cvar.conjugate.candidates import Family
from pymc_cvar.design.building import read_design
from pymc_cvar.design.outliers.pilot import with_precisions
from pymc_cvar.inference.evidence.importance import ImportanceSample
from pymc_cvar.selection.changes.models import KINDS, ChangeModels, RunningFactors
from pymc_cvar.selection.changes.posterior import ROWS, date_range, weigh_changes
from tests.robust_oracles import DensePrior, plain_design

KAPPA, DRIFT, TIGHTNESS = 0.5, 0.25, 0.2


def columns_of(kind, levels, date):
    """Z, from the levels one row back."""
    A = (np.arange(len(levels)) >= date)[:, None] * 1.0
    old, new = levels - levels[0], levels - levels[min(date, len(levels) - 1)]
    blocks = {
        "shift": [old, A**0, A],
        "weights": [old, A**0, A * new],
        "end": [(1 - A) * old, 1 - A],
        "start": [A * new, A],
    }
    return np.hstack(blocks[kind])


def prior_of(kind, root, s, lags=1, centred=None):
    """X is a constant, the terms with the ``centred`` rows, and the lags."""
    n, k, gap = len(root), KAPPA**-2, np.sqrt(s * (2 - s))
    q, terms = (
        n + 1 + {"shift": 1, "weights": n}.get(kind, 0),
        0 if centred is None else len(centred),
    )
    m = 1 + terms + n * (lags - 1)
    rows = np.zeros((m + q + n,) * 2)
    rows[0, 0], rows[1 : 1 + terms] = 1 / DRIFT, 0 if centred is None else centred
    for place, (lag, j) in enumerate(np.ndindex(lags - 1, n), 1 + terms):
        rows[place, place] = (lag + 1) * np.linalg.norm(root[:, j]) / TIGHTNESS
    inside = rows[m:-n, m:-n]
    inside[:n, :n], inside[n, n] = root, gap
    inside[n + 1 :, n + 1 :] = {"shift": gap / 5, "weights": 2 * root}.get(kind, 0)
    inside /= KAPPA * s
    rows[m : m + n, -n:], rows[-n:, -n:] = -root / KAPPA, np.sqrt(k / np.expm1(k / (n + 2))) * root
    return DensePrior(rows, n + 2, m, q)


def half_life(speed):
    return -1 / np.log2(1 - speed)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("plain", [True, False], ids=["plain", "exog and precisions"])
def test_the_evidence_at_a_date_is_the_mean_likelihood_under_the_prior(kind, plain):
    rng, date, s = np.random.default_rng(1), 17, 0.3
    data = cvar.simulate([-0.2, 0.1], [1, -1], n_obs=42, random_seed=rng) + np.array([50, 20])
    exog = None if plain else rng.normal(size=42).cumsum()
    design, w = read_design(data, 2, exog=exog), np.ones(40) if plain else rng.gamma(4, 1 / 4, 40)
    family = Family(
        with_precisions(design, w), cvar.HierarchicalPrior(half_life(s), TIGHTNESS, DRIFT)
    )
    mixtures = ChangeModels(family).mixtures(kind, np.array([date]))

    X, Z, Y = design.X, columns_of(kind, design.Z, date), design.Y
    weighted = np.sqrt(w)[:, None] * np.hstack([X, Z, Y])
    centred = np.linalg.qr(weighted[:, : design.n_outside])[0][:, 1:].T @ weighted
    prior = prior_of(kind, np.array(family.prior._root), s, 2, centred / np.sqrt(10 * np.sqrt(40)))
    for rank, size in enumerate([1, 20_000, 20_000]):
        beta = np.linalg.qr(prior.draw_beta(rank, rng, (size,)))[0]
        logs = prior.log_likelihood(X, Z, Y, beta, np.tile(w, (size, 1))) - np.log(w).sum()
        expected = logsumexp(logs) - np.log(size)
        if rank == 0:
            assert mixtures[0].laplace() == pytest.approx([expected], abs=1e-7)
            continue
        sample = ImportanceSample(mixtures[rank], rng, 10_000)
        error = np.hypot(sample.mcse, np.exp(logs - expected).std() / np.sqrt(size))
        assert abs(sample.log_evidence - expected) < 4 * error < 0.3


@pytest.mark.parametrize("kind", KINDS)
def test_rank_zero_has_the_same_evidence_whatever_the_change(kind, yields):
    design = read_design(yields, 3, seasons=12, deterministic="restricted_trend", breaks=["2001"])
    family = Family(design, cvar.HierarchicalPrior())
    logs = ChangeModels(family).mixtures(kind, np.array([30, 250, 460]))[0].laplace().reshape(3, -1)
    expected = logsumexp(family.mixtures[0].laplace())
    assert logsumexp(logs, axis=1) == pytest.approx([expected] * 3, abs=1e-6)


@pytest.mark.parametrize("length", [3, 49, 50, 200])
def test_running_factors_are_those_of_the_first_rows(length):
    rows = np.random.default_rng(0).normal(size=(length, 5))
    rows[: length // 2, 1], rows[:, 3] = 0, rows[:, 2]
    factors = RunningFactors(rows).of_first(np.arange(length + 1))
    expected = np.cumsum([np.zeros((5, 5)), *(np.outer(row, row) for row in rows)], axis=0)
    np.testing.assert_allclose(factors.mT @ factors, expected, atol=1e-11)


@pytest.mark.parametrize("kind", ["none", "shift", "start"])
def test_the_refined_grid_gives_what_every_date_would(kind):
    rng = np.random.default_rng(2)
    design = read_design(changing_system(rng, kind, speed=0.2, rows=200)[0], 2)
    family, (first, last) = Family(design, cvar.HierarchicalPrior()), date_range(design)
    ranks, dates = np.arange(1, design.n + 1), np.arange(first, last + 1)
    every = [family.mixtures, *(ChangeModels(family).mixtures(each, dates) for each in KINDS)]
    samples = [[ImportanceSample(each[r], rng, 10_000) for r in ranks] for each in every]
    logs = np.array([[sample.log_evidence for sample in each] for each in samples])
    logs += np.log([1 / 2, *[1 / 8 / len(dates)] * 4])[:, None]
    expected = np.exp(logs - logsumexp(np.append(logs, family.mixtures[0].laplace())))

    posterior = weigh_changes(design, [], family.prior, np.ones(design.n + 1), rng)
    # The grid may misplace as much as one of its steps holds.
    np.testing.assert_allclose(posterior.joint[:, 1:].sum(axis=2), expected, atol=0.04)
    if kind != "none":
        by_date = samples[ROWS.index(kind)][0].shares.reshape(len(dates), -1).sum(axis=1)
        found = posterior.joint[ROWS.index(kind), 1, dates]
        assert np.abs(np.cumsum(found / found.sum() - by_date)).max() < 0.08


def date_quantile(kind, rng, s=0.25, rows=100):
    """Of a system from the prior: the quantile of its date, and its posterior over its prior."""
    prior, levels = prior_of(kind, np.eye(2), s), np.zeros((rows + 1, 2))
    first, last = date_range(plain_design(levels, "constant", "gaussian"))
    date, beta = int(rng.integers(first, last + 1)), prior.draw_beta(1, rng)
    P, A, S = prior.given(beta)
    root = np.linalg.cholesky(stats.invwishart.rvs(prior.h, S, random_state=rng))
    B = P + np.linalg.cholesky(np.linalg.inv(A)) @ rng.normal(size=P.shape) @ root.T
    for row in range(rows):
        gap = columns_of(kind, levels[: row + 1], date)[-1] @ beta
        levels[row + 1] = levels[row] + B[0] + gap * B[1] + root @ rng.normal(size=2)
    if np.abs(levels).max() > 1e6:  # to choose by the data alone leaves the posterior as it is
        return date_quantile(kind, rng)
    ours = cvar.HierarchicalPrior(half_life(s), drift=DRIFT)._with(_root=((1.0, 0), (0, 1.0)))
    design = plain_design(levels, "constant", "gaussian")
    joint = weigh_changes(design, [], ours, np.array([0, 1.0, 0]), rng).joint[ROWS.index(kind), 1]
    chances = joint / joint.sum()
    return chances[:date].sum() + rng.random() * chances[date], chances[date] * (last - first + 1)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("systems", [25, pytest.param(600, marks=pytest.mark.slow)])
def test_the_posterior_of_the_date_is_calibrated(kind, systems):
    rng = np.random.default_rng(systems)
    quantiles, gains = np.array([date_quantile(kind, rng) for _ in range(systems)]).T
    assert stats.kstest(quantiles, "uniform").pvalue > 0.001
    assert stats.binomtest(int((abs(quantiles - 0.5) < 0.45).sum()), systems, 0.9).pvalue > 0.001
    assert np.log(gains).mean() > 0  # the prior is calibrated too, but scores zero
