from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import pymc_cvar as cvar
from examples.benchmarks.problems import crowded_series, fifty_series
from pymc_cvar.conjugate.candidates import Candidate
from pymc_cvar.design.building import read_design
from pymc_cvar.inference.evidence.estimation import (
    QUICK,
    SCOUTING,
    _by_control,
    by_tempering,
    estimate,
)
from pymc_cvar.inference.evidence.importance import ImportanceSample
from pymc_cvar.inference.evidence.quadrature import by_lattice, by_quadrature
from pymc_cvar.priors.problem import read_problem
from tests import oracles
from tests.oracles import PRIORS, QUIET, series

SEEDED = {"progressbar": False, "random_seed": 0}


@pytest.fixture(scope="module")
def currencies():
    return np.log(cvar.load_data("fx").loc["2022":"2024"])


def candidate_of(data, lags, prior, rank):
    problem = read_problem(data, lags, prior, {}, None)
    return Candidate.of(problem.design, problem.prior, rank)


@pytest.mark.parametrize(
    ("prior", "expected"),
    [
        ("reference", [522.467, 542.918, 542.425, 541.049]),
        ("paper", [519.786, 521.479, 538.109, 534.897]),
    ],
)
def test_treasury_reference_values(yields, prior, expected):
    table = cvar.compare_ranks(yields, prior=PRIORS[prior], **SEEDED).table
    assert (abs(table["log_evidence"] - expected) < 0.001 + 4.5 * table["mcse"]).all()
    assert table["mcse"].max() < 0.02


@pytest.mark.parametrize("prior", PRIORS)
@pytest.mark.parametrize(("n", "rank"), [(2, 1), (3, 1), (3, 2)])
def test_one_fits_evidence_agrees_with_quadrature(n, rank, prior):
    data, exact = oracles.standard_case(n, rank, prior)
    idata = cvar.fit(data, rank, prior=PRIORS[prior], draws=1, tune=0, chains=1, **QUIET)
    evidence, mcse = cvar.log_evidence(idata, random_seed=0)
    assert abs(evidence - exact.log_evidence) < 4.5 * mcse < 0.1
    assert cvar.log_evidence(cvar.renormalize(idata), random_seed=0) == (evidence, mcse)


@pytest.mark.parametrize("deterministic", ["constant", "restricted_constant"])
def test_two_series_need_no_sampling(deterministic):
    data = series(2, 1)
    design, spec = read_design(data, 2, deterministic=deterministic), {"progressbar": False}
    one, other = (cvar.compare_ranks(data, deterministic=deterministic, **spec) for _ in "ab")
    assert one.table.equals(other.table) and 0 < one.table["mcse"][1] < 1e-6
    if deterministic == "constant":
        exact = oracles.Quadrature(PRIORS["reference"], design, [0], lambda x: x[..., None])
        assert abs(one.table["log_evidence"][1] - exact.log_evidence) < one.table["mcse"][1]


@pytest.mark.parametrize("prior", [cvar.ReferencePrior(), cvar.ShrinkagePrior()], ids=repr)
@pytest.mark.parametrize("rank", [1, 5, 9])
def test_quadrature_agrees_with_importance_sampling(currencies, prior, rank):
    mixture = Candidate.of(read_design(currencies, 2), prior, rank).mixture
    exact, sample = (
        by_quadrature(mixture),
        ImportanceSample(mixture, np.random.default_rng(0), 8000),
    )
    assert abs(exact.log_evidence - sample.log_evidence) < 4.5 * sample.mcse < 0.1
    np.testing.assert_allclose(exact.shares, sample.shares, atol=4.5 * sample.mcse)


def test_too_few_rows_for_quadrature_are_sampled():
    design = read_design(series(2, 1, 9), 1)
    model = Candidate.of(design, PRIORS["reference"], 1)
    exact = oracles.Quadrature(PRIORS["reference"], design, [0], lambda x: x[..., None])
    found = estimate(model, np.random.default_rng(0), QUICK)
    assert by_quadrature(model.mixture) is None
    assert abs(found.log_evidence - exact.log_evidence) < 4.5 * found.mcse < 0.05


def test_the_error_on_ten_currencies_is_small_and_honest(currencies):
    spec = {"prior": cvar.HierarchicalPrior(), "progressbar": False}
    runs = [cvar.compare_ranks(currencies, random_seed=s, **spec) for s in range(20)]
    spread = np.std([run.table["log_evidence"] for run in runs], axis=0, ddof=1)[1:-1]
    reported = np.sqrt(np.mean([run.table["mcse"] ** 2 for run in runs], axis=0))[1:-1]
    assert spread.max() < 0.05
    low, high = np.sqrt(stats.chi2.ppf([1e-4, 1 - 1e-4], 19) / 19)
    # Rank 1 has few enough angles for the lattice, whose error the next test holds to account.
    assert spread[0] < 1e-9 and ((low < spread / reported) & (spread / reported < high))[1:].all()


@pytest.mark.parametrize(
    ("prior", "deterministic"),
    [
        (cvar.HierarchicalPrior(), "constant"),
        (cvar.HierarchicalPrior(), "restricted_trend"),
        (cvar.ShrinkagePrior(), "restricted_constant"),
    ],
    ids=repr,
)
@pytest.mark.parametrize(("n", "rank"), [(2, 1), (2, 2), (4, 1), (4, 3), (10, 1)])
def test_the_lattice_agrees_with_importance_sampling(currencies, prior, deterministic, n, rank):
    design = read_design(currencies.iloc[:, :n], 2, deterministic=deterministic)
    model, rng = Candidate.of(design, prior, rank), np.random.default_rng(0)
    (found, error), sample = by_lattice(model.mixture), ImportanceSample(model.mixture, rng, 64_000)
    assert abs(found - sample.log_evidence) < 4.5 * np.hypot(error, sample.mcse) < 0.1
    assert estimate(model, rng, QUICK) == (found, error)


def test_the_lattice_leaves_other_determinants_and_many_angles_to_sampling(currencies):
    design, prior = read_design(currencies, 2), cvar.HierarchicalPrior()
    assert by_lattice(Candidate.of(design, prior, 2).mixture) is None
    mixture = Candidate.of(design, prior, 1).mixture
    assert by_lattice(replace(mixture, powers=mixture.powers + 1)) is None


def test_tempering_agrees_with_quadrature(currencies):
    model = Candidate.of(read_design(currencies, 2), cvar.ReferencePrior(), 4)
    rng = np.random.default_rng(0)
    one = estimate(model, rng, QUICK)
    other = by_tempering([model.target] * 12, np.zeros(1), rng, 1, 400)
    assert abs(one.log_evidence - other.log_evidence) < 4.5 * np.hypot(one.mcse, other.mcse) < 0.15


@pytest.mark.parametrize("rank", [4, 9])
@pytest.mark.parametrize("prior", [cvar.ReferencePrior(), cvar.ShrinkagePrior()], ids=repr)
def test_quadrature_in_many_dimensions_agrees_with_importance_sampling(prior, rank):
    mixture = candidate_of(series(16, 8, 300), 1, prior, rank).mixture
    sample = ImportanceSample(mixture, np.random.default_rng(0), 16_000)
    assert abs(by_quadrature(mixture).log_evidence - sample.log_evidence) < 4.5 * sample.mcse < 0.1


def test_a_control_is_unbiased_and_its_error_honest():
    mixture = candidate_of(series(16, 8, 300), 1, cvar.HierarchicalPrior(), 6).mixture
    rng = np.random.default_rng(0)
    sample = ImportanceSample(mixture, rng, 128_000)
    logs, errors = np.array([_by_control(sample, rng, 2000) for _ in range(12)]).T
    error = np.sqrt(np.mean(errors**2))
    assert logs.std(ddof=1) < error * np.sqrt(stats.chi2.ppf(1 - 1e-4, 11) / 11)
    assert abs(logs.mean() - sample.log_evidence) < 4.5 * np.hypot(sample.mcse, error / 3) < 0.04


def test_a_contested_middle_rank_among_fifty_series():
    """The values are from the same integral in arithmetic of 4,000 bits."""
    table = cvar.compare_ranks(fifty_series(), 1, **SEEDED).table[24:31]
    expected = [-5.4118509, -2.1589573, -0.3492437, 0, -1.1496837, -3.8588513, -8.1471496]
    np.testing.assert_allclose(table["log_evidence"] + 153469.5304263, expected, atol=1e-6)
    assert table["mcse"].max() < 1e-6


@pytest.mark.slow
def test_crowded_ranks_in_contention_are_integrated_and_not_tempered():
    table = cvar.compare_ranks(crowded_series(), prior=cvar.ShrinkagePrior(), **SEEDED).table
    errors = table["mcse"][table["probability"] > 0.005]
    assert len(errors) > 8 and errors.median() < 1e-6 and errors.max() <= 0.05


def test_thirty_series():
    table = cvar.compare_ranks(series(30, 10, 2500), **SEEDED).table
    assert table["probability"].idxmax() == 10
    assert table["mcse"][table["probability"] > 1e-4].max() < 0.2


@pytest.mark.slow
@pytest.mark.parametrize("prior", [cvar.HierarchicalPrior(), cvar.ShrinkagePrior()], ids=repr)
@pytest.mark.parametrize("rank", [3, 20])
def test_a_rough_estimate_has_an_honest_error(prior, rank):
    model = candidate_of(series(40, 0, 500), 2, prior, rank)
    rng = np.random.default_rng(0)
    exact = estimate(model, rng, QUICK)
    logs, errors = np.array([estimate(model, rng, SCOUTING) for _ in range(40)]).T
    scores = (logs - exact.log_evidence) / np.hypot(errors, exact.mcse)
    assert 0.4 < np.sqrt(np.mean(scores**2)) < np.sqrt(stats.chi2.ppf(1 - 1e-4, 40) / 40)


def test_among_many_series_the_precision_goes_to_the_probable_ranks():
    data, spec = series(24, 12, 1500), {"prior": cvar.ShrinkagePrior(), **SEEDED}
    table = cvar.compare_ranks(data, 1, **spec).table
    assert table["probability"].idxmax() == 12
    assert table["mcse"][table["probability"] > 1e-4].max() < 0.0101 < table["mcse"].max()
    # Ranks that were far behind become the probable ones if the others are ruled out.
    far = cvar.compare_ranks(data, 1, rank_prior={17: 1}, **spec).table
    assert far["mcse"][17] < table["mcse"][17] / 2
    assert abs(far["log_evidence"][17] - table["log_evidence"][17]) < 4.5 * table["mcse"][17]


@pytest.mark.slow
def test_the_error_of_an_average_over_speeds_is_honest(currencies):
    design = read_design(currencies, 2, deterministic="restricted_constant")
    model, rng = Candidate.of(design, cvar.ShrinkagePrior(), 3), np.random.default_rng(0)
    logs, errors = np.array([estimate(model, rng, QUICK) for _ in range(60)]).T
    low, high = np.sqrt(stats.chi2.ppf([1e-4, 1 - 1e-4], 59) / 59)
    assert low < logs.std(ddof=1) / np.sqrt(np.mean(errors**2)) < high
    assert errors.mean() < 0.03


@pytest.mark.parametrize("deterministic", ["constant", "restricted_constant", "restricted_trend"])
def test_units_order_and_origin_leave_the_table_alone(yields, deterministic):
    changed = (yields * [1e12, 1e-4, 1] + [0, 5, 1e6]).iloc[:, [2, 0, 1]]
    one, other = (
        cvar.compare_ranks(data, deterministic=deterministic, **SEEDED).table.iloc[:, 1:]
        for data in (yields, changed)
    )
    np.testing.assert_allclose(one, other, atol=1e-5)


@pytest.mark.filterwarnings("ignore:.*returns")
@pytest.mark.slow
def test_probabilities_are_calibrated():
    prior = cvar.ConjugatePrior(P=0, A=30, S=4, h=8, beta_mean=0, Q=1, H=1)
    rng, stated, true = np.random.default_rng(0), [], []
    for _ in range(300):
        rank, Sigma = rng.integers(3), stats.invwishart.rvs(8, 4 * np.eye(2), random_state=rng)
        alpha = np.linalg.cholesky(Sigma) @ rng.normal(size=(2, rank)) / np.sqrt(30)
        beta = oracles.stack(rng.normal(size=(2 - rank, rank)))
        data = cvar.simulate(alpha, beta, Sigma, 15, initial=np.ones(2), random_seed=rng)
        ranks = cvar.compare_ranks(data, 1, prior=prior, deterministic="none", **SEEDED)
        stated.append(ranks.table["probability"])
        true.append(np.arange(3) == rank)
    stated, true = np.ravel(stated), np.ravel(true)
    for low, high in ((0, 0.1), (0.1, 0.3), (0.3, 0.6), (0.6, 1.01)):
        chosen = (low <= stated) & (stated < high)
        error = np.sqrt((stated * (1 - stated))[chosen].sum())
        assert chosen.sum() > 50
        assert abs(true[chosen].sum() - stated[chosen].sum()) < 3.5 * error


def test_savage_dickey_warns_when_the_evidence_is_strong(yields):
    with pytest.warns(UserWarning, match="Pareto k is .* at rank 1.*method='auto'"):
        cvar.compare_ranks(yields, method="savage-dickey", **SEEDED)


@pytest.mark.filterwarnings("error:The Savage")
@pytest.mark.parametrize(
    "prior",
    [cvar.ReferencePrior(), cvar.ConjugatePrior(P=0, A=3e3, S=1, h=4, beta_mean=0, Q=1, H=4)],
)
def test_savage_dickey_is_right_when_it_is_weak(prior):
    data = series(2, 0, 40)
    table = cvar.compare_ranks(data, prior=prior, method="savage-dickey", **SEEDED).table
    exact = oracles.Quadrature(prior, read_design(data, 2), [0], lambda x: x[..., None])
    assert abs(table["log_evidence"][1] - exact.log_evidence) < 4.5 * table["mcse"][1] < 0.1


@pytest.mark.filterwarnings("error:The Savage")
def test_savage_dickey_averages_over_the_speeds():
    """Both series are stationary, so at rank 1 the data say little about β."""
    data, spec = series(2, 2, 150), {"prior": cvar.ShrinkagePrior(), **SEEDED}
    one, other = (
        cvar.compare_ranks(data, method=m, **spec).table for m in ("auto", "savage-dickey")
    )
    gaps = abs(one["log_evidence"] - other["log_evidence"])
    assert (gaps <= 1e-9 + 4.5 * np.hypot(one["mcse"], other["mcse"])).all()


@pytest.mark.parametrize("prior", ["reference", "paper"])
def test_lags_are_compared_on_common_rows_with_a_common_sigma(yields, prior, monkeypatch):
    table = cvar.compare_lags(yields, 3, prior=PRIORS[prior], **SEEDED)
    assert table["probability"].sum() == pytest.approx(1)
    longest, full = read_design(yields, 3), np.eye(3)
    sigma_prior = oracles.conditional_prior(PRIORS[prior], longest, full)[2:]
    for lags in (1, 2, 3):
        design = type(longest)(longest.table, lags, "constant", None, 3)
        own = oracles.conditional_prior(PRIORS[prior], design, full)
        with monkeypatch.context() as patch:
            patch.setattr(oracles, "conditional_prior", lambda *_, own=own: own[:2] + sigma_prior)
            dense = oracles.matrix_t_log_likelihood(None, design, full)
        assert table["log_evidence"][lags, 3] == pytest.approx(dense, abs=1e-6)


def test_the_true_lags_and_rank_win():
    Psi = [0.3 * np.eye(2), -0.3 * np.eye(2)]
    data = cvar.simulate([[-0.2], [0.1]], [[1], [-1]], None, 1000, Psi=Psi, random_seed=0)
    assert cvar.compare_lags(data, 5, **SEEDED)["probability"].idxmax() == (3, 1)
