"""Rank probabilities under fat tails and a changing volatility."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from scipy.special import logsumexp, softmax

import pymc_cvar as cvar
from pymc_cvar.conjugate.candidates import Family
from pymc_cvar.design.building import read_design
from pymc_cvar.design.outliers.pilot import pilot_design, with_precisions
from pymc_cvar.inference.evidence import bridge_sampling as bridging
from pymc_cvar.inference.evidence.effort import Effort
from pymc_cvar.inference.evidence.estimation import THOROUGH, estimate
from pymc_cvar.inference.mcmc.gibbs import GibbsChain, GibbsModel
from pymc_cvar.priors.problem import Problem
from pymc_cvar.selection.ranks import rank_posterior
from tests.oracles import assert_mean, fixed_prior, series
from tests.robust_oracles import LAWS, DensePrior, draw_errors, evidence_by_prior_draws

SEEDED = {"progressbar": False, "random_seed": 0}
SV = "stochastic_volatility"


def log_factors_by_prior_draws(data, prior, size, **spec):
    design, rng = read_design(data, 1, **spec), np.random.default_rng(0)
    pilot, used = pilot_design(design), design.Y.any(axis=1)
    mixture = prior.dummy_rows(pilot, 1)
    rows = map(mixture.at, range(len(mixture)))
    priors = [DensePrior(each.factor, each.h, design.m, design.q) for each in rows]
    found = [
        evidence_by_prior_draws(design, priors, rank, used, size // len(priors), rng)
        for rank in range(design.n + 1)
    ]
    logs, errors = np.transpose(found)
    return logs[1:] - logs[0], np.hypot(errors[1:], errors[0])


class TwoSpeeds(cvar.ShrinkagePrior):
    """A mixture even in a sample that is short enough for prior draws to integrate."""

    def dummy_rows(self, design, rank):
        one, other = (cvar.ShrinkagePrior(rows).dummy_rows(design, 1) for rows in (4, 0.7))
        both = np.concatenate([one.zy_rows, other.zy_rows])
        return replace(one, zy_rows=both, log_weights=np.log([0.5, 0.5]), values={})


@pytest.mark.filterwarnings("ignore:No series changes")
@pytest.mark.parametrize(
    ("errors", "prior", "deterministic", "n", "rows"),
    [
        (SV, TwoSpeeds(), "constant", 2, 15),
        pytest.param("student", cvar.ReferencePrior(3), "constant", 3, 12, marks=pytest.mark.slow),
        pytest.param(
            SV, cvar.ReferencePrior(3), "restricted_constant", 2, 15, marks=pytest.mark.slow
        ),
        pytest.param("student", TwoSpeeds(), "restricted_constant", 2, 12, marks=pytest.mark.slow),
    ],
)
def test_bayes_factors_match_an_integral_over_the_prior(
    errors, prior, deterministic, n, rows, monkeypatch
):
    data = series(n, 1, rows, seed=3).to_numpy().copy()
    data[9:] += 1.5
    data[5] = data[4]
    spec = {"errors": errors, "deterministic": deterministic}
    expected, error = log_factors_by_prior_draws(data, prior, 100_000 * (n - 1), **spec)
    monkeypatch.setattr(bridging, "_START", (2, 3000))
    weights, rng = np.full(n + 1, 1 / (n + 1)), np.random.default_rng(0)
    problem = Problem(read_design(data, 1, **spec), prior, weights)
    table = rank_posterior(problem, Effort(rng)).table.iloc[1:]
    error = np.hypot(error, table["mcse"])
    assert (error < 0.06).all()
    assert (np.abs(table["log_bayes_factor"] - expected) < 4 * error).all()


@pytest.mark.parametrize("deterministic", ["constant", "restricted_constant", "restricted_trend"])
@pytest.mark.parametrize("prior", [cvar.ReferencePrior(), cvar.ShrinkagePrior()])
def test_given_the_precisions_a_sweep_finds_the_gaussian_evidences(prior, deterministic):
    design = read_design(series(3, 1, 200), 3, errors="student", deterministic=deterministic)
    rng = np.random.default_rng(0)
    family, precisions = Family(design, prior), np.exp(rng.normal(size=design.t))
    weighted = Family(with_precisions(design, precisions), fixed_prior(family.rows(3)))
    expected, error = np.transpose(
        [estimate(each, rng, THOROUGH) for each in weighted.candidates()]
    )

    chain = GibbsChain(GibbsModel(*family.candidates()), rng, rank=2)
    chain.relations = replace(chain.relations, tries=20_000)
    chain.regression.precisions[:] = precisions
    chain.fill({"log_evidences": (found := np.empty((1, 3)))}, 1, tuning=False)
    assert (np.abs(found - expected[1:]) < 4 * np.hypot(error[1:], 0.01)).all()


def test_bennetts_bridge_finds_a_ratio_of_normalising_constants():
    rng = np.random.default_rng(0)

    def log_ratio(x):  # N(1, 1) times e³, over N(0, 1)
        return x - 0.5 + 3

    found = bridging.bennett(log_ratio(rng.normal(0, 1, 20_000)), log_ratio(rng.normal(1, 1, 5000)))
    assert found == pytest.approx(3, abs=0.05)


@pytest.mark.slow
@pytest.mark.parametrize("prior", [cvar.ReferencePrior(), cvar.ShrinkagePrior()])
def test_the_errors_are_honest_even_for_a_rank_with_no_probability(yields, prior):
    data = yields.iloc[:250]
    tables = [
        cvar.compare_ranks(data, errors=SV, prior=prior, progressbar=False, random_seed=seed).table
        for seed in range(12)
    ]
    both = np.array([table[["log_bayes_factor", "mcse", "probability"]] for table in tables])
    factors, mcse, probability = np.moveaxis(both, -1, 0)
    assert probability[:, 0].max() < 1e-4
    # With 11 degrees of freedom, an sd passes 1.7 times its true value once in a thousand.
    ratio = factors.std(axis=0, ddof=1)[1:] / np.sqrt((mcse**2).mean(axis=0))[1:]
    stated = np.mean([table.attrs["probability_mcse"] for table in tables])
    assert ((ratio > 0.25) & (ratio < 1.7)).all()
    assert probability.std(axis=0, ddof=1).max() < 1.7 * stated
    assert np.abs(probability - probability.mean(axis=0)).max() < 0.03


@pytest.fixture(scope="module", params=LAWS)
def ranks(request):
    return cvar.compare_ranks(series(2, 1, 45), errors=request.param, **SEEDED)


def test_the_table_has_no_evidence_and_says_how_good_it_is(ranks):
    table = ranks.table
    assert list(table) == ["log_evidence", "mcse", "log_bayes_factor", "probability"]
    assert table["log_evidence"].isna().all() and table.iloc[0, 1:3].tolist() == [0, 0]
    odds = np.exp(table["log_bayes_factor"])
    np.testing.assert_allclose(table["probability"], odds / odds.sum())
    assert 0 < table.attrs["probability_mcse"] <= 0.01
    for shown in (repr(ranks), ranks._repr_html_()):
        assert "Monte Carlo error of up to 0.0" in shown and "nan" not in shown.lower()


def test_a_saved_comparison_is_the_same(ranks, tmp_path):
    ranks.to_netcdf(tmp_path / "ranks.nc")
    opened = cvar.RankComparison.from_netcdf(tmp_path / "ranks.nc")
    assert opened.table.equals(ranks.table) and repr(opened) == repr(ranks)
    assert opened.forecast(2, chains=1, draws=500).equals(ranks.forecast(2, chains=1, draws=500))


def test_averaged_forecasts_carry_each_ranks_scale(ranks):
    weights, lengths = ranks.table["probability"], {"chains": 2, "draws": 1500}
    assert weights.max() < 0.9
    last = series(2, 1, 45).iloc[-1].to_numpy()

    def distance(paths):
        return np.abs(paths.to_numpy()[:, :, 0] - last)

    fits = [ranks.fit(rank, **lengths) for rank in range(3)]
    by_rank = [distance(cvar.forecast(fit, 1, random_seed=0)).mean((0, 1)) for fit in fits]
    averaged = distance(ranks.forecast(1, **lengths))
    assert_mean(averaged, weights @ np.array(by_rank), slack=3 * averaged.std() / np.sqrt(3000))


def test_the_prior_over_ranks_and_the_seed_are_honoured():
    data = series(2, 1, 45)
    first, again = (
        cvar.compare_ranks(data, errors="student", rank_prior={0: 1, 2: 3}, **SEEDED).table
        for _ in range(2)
    )
    odds = np.exp(first["log_bayes_factor"]) * [1, 0, 3]
    np.testing.assert_allclose(first["probability"], odds / odds.sum())
    assert first.equals(again)


def test_the_papers_estimator_is_refused_by_name():
    with pytest.raises(ValueError, match=r"savage-dickey.*errors='student'"):
        cvar.compare_ranks(series(2, 1), errors="student", method="savage-dickey")


@pytest.mark.slow
@pytest.mark.parametrize("errors", LAWS)
def test_a_conjugate_prior_may_differ_by_rank(errors):
    data, size, rng = series(2, 1, 14, seed=3), 100_000, np.random.default_rng(0)
    design, logs = read_design(data, 1), []
    for rank in range(3):
        P, A, S = (
            np.full((1 + rank, 2), -0.1),
            (4 + rank) * np.eye(1 + rank),
            (3 + rank) * np.eye(2),
        )
        beta = np.tile(np.eye(2, rank), (size, 1, 1))
        beta[:, rank:] = rng.normal(-0.5, 0.5, (size, 2 - rank, rank))
        dense = DensePrior(np.empty(0), 5 + rank, 1, 2)
        dense.given = lambda _, prior=(P, A, S): prior
        weights = draw_errors(errors, size, design.t, rng)["scale"] ** -2
        logs.append(dense.log_likelihood(design.X, design.Z, design.Y, beta, weights))
    expected = logsumexp(logs, axis=1)
    spread = np.linalg.norm(softmax(logs, axis=1), axis=1)
    by_rank = {name: partial(np.add, value) for name, value in {"A": 4, "S": 3, "h": 5}.items()}
    prior = cvar.ConjugatePrior(P=-0.1, beta_mean=-0.5, H=4, **by_rank)
    table = cvar.compare_ranks(data, 1, prior=prior, errors=errors, **SEEDED).table
    error = np.sqrt(table["mcse"] ** 2 + spread**2 + spread[0] ** 2)
    assert (error < 0.1).all()
    assert (abs(table["log_bayes_factor"] - (expected - expected[0])) < 4 * error).all()


@pytest.mark.slow
def test_lags_with_a_gap_are_compared_under_a_conjugate_prior():
    """Against the complete table's evidence, integrated over the missing cell."""
    data, prior = series(2, 1, 30, seed=3), cvar.ConjugatePrior(P=0, A=2, S=3, h=5, H=1)
    cell, logs = data.iloc[15, 0], []
    for value in [*(cell + np.arange(-4, 4.1, 0.5)), np.nan]:
        data.iloc[15, 0] = value
        table = cvar.compare_lags(data, 2, prior=prior, missing="impute", **SEEDED)
        logs.append(table["log_evidence"])
    expected = logsumexp(logs[:-1], axis=0)
    assert table["mcse"].max() < 0.1
    assert (
        abs(table["log_bayes_factor"] - expected + expected[0]) < 4 * table["mcse"] + 0.02
    ).all()
