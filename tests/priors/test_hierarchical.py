"""The numbers of `HierarchicalPrior`, against the prior as it is defined."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import logsumexp, softmax

import pymc_cvar as cvar
from pymc_cvar.conjugate.candidates import Candidate
from pymc_cvar.design.building import read_design
from pymc_cvar.design.outliers.pilot import pilot_design
from pymc_cvar.design.specification import DETERMINISTIC
from pymc_cvar.inference.evidence import bridge_sampling as bridging
from pymc_cvar.inference.mcmc.gibbs import GibbsChain, GibbsModel
from pymc_cvar.results.draws import read_draws
from tests import oracles
from tests.oracles import QUIET, assert_mean, series
from tests.priors.anchored import PriorSample, anchored, half_life, scale, settings
from tests.robust_oracles import DensePrior, draw_errors, plain_design

SEEDED = {"progressbar": False, "random_seed": 0}
OPEN = cvar.HierarchicalPrior()
SV = "stochastic_volatility"
slow = pytest.mark.slow


def ranks_of(data, lags=2, prior=OPEN, **spec):
    return cvar.compare_ranks(data, lags, prior=prior, **SEEDED, **spec)


def with_terms(rows, terms):
    rng = np.random.default_rng(1)
    exog, walk = 3 + rng.normal(size=rows), 5 + rng.normal(size=rows).cumsum()
    spec = {"seasons": 3, "exog": exog, "exog_coint": walk, "breaks": [rows // 2]}
    return spec if terms else {}


def place_of(setting, rows):
    """Which of the package's settings this one is."""
    (s, d, a), found = setting, np.ones(len(rows), bool)
    for name, value in {"half_life": half_life(s), "drift": d, "distance": a}.items():
        found &= np.isclose(rows.values.get(name, value), value)
    [place] = np.flatnonzero(found)
    return place


def unanchor(design):
    """The matrix that takes an anchored β to the package's, whose constant is last if hidden."""
    n, q, case = design.n, design.q, design.deterministic
    if case not in ("none", "restricted_constant"):
        return np.eye(q + 1)[[*range(n), *range(n + 1, q + 1), n]]
    matrix = np.eye(q)
    if case == "restricted_constant":
        matrix[n] = np.where(matrix[n], 1, -design.Z[0])
    return matrix


@pytest.mark.parametrize(
    ("deterministic", "expected", "slack"),
    [
        ("constant", [542.542, 557.11, 556.56, 556.60], 0.02),
        ("restricted_trend", [538.746, 553.46, 554.89, 555.26], 0.15),
    ],
)
def test_treasury_values_of_other_programs(yields, deterministic, expected, slack):
    ranks = ranks_of(yields, deterministic=deterministic)
    table, odds = ranks.table, [1, 0.8, 0.64, 0.256]
    assert table["log_evidence"][0] == pytest.approx(expected[0], abs=0.001)
    assert (abs(table["log_evidence"] - expected) < slack + 4 * table["mcse"]).all()
    assert table["mcse"].max() < 0.05 and "tightness of 0.2" in repr(ranks)
    assert_allclose(table["probability"], softmax(table["log_evidence"] + np.log(odds)))


@pytest.mark.parametrize("terms", [False, True])
@pytest.mark.parametrize("deterministic", DETERMINISTIC)
def test_every_setting_has_the_dense_density(deterministic, terms):
    spec = with_terms(50, terms) | {"deterministic": deterministic}
    design, rng = read_design(series(3, 1, 50) + 20, 3, **spec), np.random.default_rng(0)
    prior, S, to_package = OPEN.calibrated(design), scale(design), unanchor(design)
    rows, chances = prior.dummy_rows(design, 2), settings(design.t, deterministic)
    fixed = prior.tightness, prior.settings().get("season_size", 1)
    assert len(rows) == len(chances)
    Z = np.pad(design.Z, [(0, 0), (0, rows.q - design.q)])
    for setting, chance in chances.items():
        model, place = anchored(design, setting, S, *fixed), place_of(setting, rows)
        assert np.exp(rows.log_weights[place]) == pytest.approx(chance)
        own, dense = DensePrior(rows.at(place).factor, rows.h, rows.m, rows.q), model.prior
        beta = dense.draw_beta(2, rng)
        W = np.column_stack([model.X, model.Z @ beta])
        expected = oracles.matrix_t(*dense.given(beta), dense.h, W, design.Y)
        # Least squares by QR, because the row of a drift of zero is large.
        R = np.linalg.qr(np.column_stack(own.split(to_package @ beta)), mode="r")
        k, W = rows.m + 2, np.column_stack([design.X, Z @ to_package @ beta])
        W = np.linalg.solve(R[:k, :k].T, W.T).T
        law = R[:k, k:], np.eye(k), R[k:, k:].T @ R[k:, k:], own.h
        assert oracles.matrix_t(*law, W, design.Y) == pytest.approx(expected, abs=1e-5)
        # Both find spaces equally likely in one metric.
        roots = [each.rows[each.m : -3, each.m : -3] for each in (own, dense)]
        rotation = roots[0] @ to_package @ np.linalg.inv(roots[1])
        assert_allclose(rotation.T @ rotation, np.eye(rows.q), atol=1e-7)


def null_evidence(design, S, *fixed):
    logs = []
    for d, chance in (
        pd.Series(settings(design.t, design.deterministic)).groupby(level=1).sum().items()
    ):
        model = anchored(design, (1, d, 1), S, *fixed)
        law = model.prior.given(np.empty((model.prior.q, 0)))
        logs.append(np.log(chance) + oracles.matrix_t(*law, model.prior.h, model.X, model.Y))
    return logsumexp(logs)


def test_the_tightness_and_the_size_of_seasons_give_rank_zero_the_most_evidence():
    chosen, none = set(), np.zeros((2, 0))
    for inertia, swing in [(0, 0), (0.3, 0.5), (0.7, 4)]:
        data = cvar.simulate(none, none, n_obs=80, Psi=inertia * np.eye(2), mu=0.3, random_seed=0)
        data += swing * np.resize([1, 0, -1, 0], (2, 80)).T
        design = read_design(data, 3, seasons=4)
        grid = [(t, w) for t in (0.02, 0.05, 0.1, 0.2, 0.35, 0.6, 1) for w in (0.3, 1, 3)]
        best = max(grid, key=lambda fixed: null_evidence(design, scale(design), *fixed))
        assert tuple(OPEN.calibrated(design).settings().values()) == best
        chosen.add(best)
    assert np.ptp(list(chosen), axis=0).all()


def conditional_means(setting, model, beta):
    """Given β: Π, Σ and the fit of the first and last rows; then the setting."""
    (P, A, S), (t, n) = model.prior.given(beta), model.Y.shape
    W = oracles.regressors(model, beta)
    A_star = A + W.mT @ W
    B = np.linalg.solve(A_star, A @ P + W.mT @ model.Y)
    S_star = S + model.Y.T @ model.Y + P.mT @ A @ P - B.mT @ A_star @ B
    parts = (beta[:, :n] @ B[:, model.prior.m :]).mT, S_star / (t + 1), W[:, [0, -1]] @ B
    held = np.tile([half_life(setting[0]), np.log1p(setting[1]), setting[2]], (len(beta), 1))
    return np.column_stack([*(part.reshape(len(beta), -1) for part in parts), held])


@pytest.mark.parametrize(
    ("deterministic", "rank", "terms"),
    [
        ("constant", 1, False),
        ("restricted_constant", 2, False),
        *(pytest.param(case, 1, True, marks=slow) for case in DETERMINISTIC),
        pytest.param("restricted_trend", 1, False, marks=slow),
        pytest.param("restricted_trend", 2, False, marks=slow),
        pytest.param("constant", 2, False, marks=slow),
        pytest.param("constant", 0, True, marks=slow),
    ],
)
@pytest.mark.filterwarnings("ignore:.*regressors")
def test_a_fit_and_its_evidence_match_an_integral_over_the_prior(deterministic, rank, terms):
    data = series(2, 1, 36, seed=1) + np.outer(np.arange(36), [0.3, 0.2])
    spec = with_terms(36, terms) | {"deterministic": deterministic}
    idata = cvar.fit(data, rank, prior=OPEN, draws=3000, random_seed=0, **QUIET, **spec)
    draws = read_draws(idata)
    design, fixed = draws.design, draws.record.prior.settings()
    exact = PriorSample(design, rank, 80_000, np.random.default_rng(0), **fixed)
    evidence, mcse = cvar.log_evidence(idata, random_seed=0)
    assert abs(evidence - exact.log_evidence) < 4 * np.hypot(mcse, exact.mcse) + 1e-5 < 0.3

    mean, error = exact.mean(conditional_means)
    fitted = oracles.regressors(design, draws.beta)[:, :, [0, -1]] @ draws.B
    found = [*np.moveaxis(np.concatenate([draws.Pi[..., :2], draws.Sigma, fitted], 2), 2, 0)]
    found = [column for pair in found for column in np.moveaxis(pair, 2, 0)]
    found += [draws.settings.get(name) for name in OPEN.averaged]
    assert sum(each is not None for each in found[-3:]) == (
        {"none": 1, "restricted_constant": 2}.get(deterministic, 3) if rank else 1
    )
    for place, values in enumerate(found):
        if values is not None and values.any():
            values = np.log1p(values) if place == 13 else values
            assert_mean(values, mean[place], slack=4 * error[place])


@slow
@pytest.mark.parametrize(
    ("errors", "deterministic"),
    [
        ("student", "auto"),
        (SV, "auto"),
        (SV, "restricted_constant"),
    ],
)
def test_the_bridge_matches_an_integral_over_the_prior(errors, deterministic, monkeypatch):
    data = series(2, 1, 15, seed=3) + np.outer(np.arange(15), [0.6, 0.1])
    data.iloc[9:] += 1.5
    design = read_design(data, 1, errors=errors, deterministic=deterministic)
    rng, prior = np.random.default_rng(0), OPEN.calibrated(pilot_design(design))
    S = np.array(prior._root).T @ prior._root
    samples = [
        [PriorSample(each, rank, 150_000, rng, S) for each in design.alternatives()]
        for rank in range(3)
    ]
    logs = np.array([[each.log_evidence for each in row] for row in samples])
    error = np.array([max(each.mcse for each in row) for row in samples])
    monkeypatch.setattr(bridging, "_START", (2, 2400))
    ranks = ranks_of(data, 1, errors=errors, deterministic=deterministic)
    expected, table = logsumexp(logs, axis=1) - logsumexp(logs[0]), ranks.table
    error = np.hypot(np.hypot(error, error[0]), table["mcse"])
    assert (abs(table["log_bayes_factor"] - expected) < 4 * error).all() and error.max() < 0.1
    models = softmax(logsumexp(logs[1:] + np.log([[0.8], [0.32]]), axis=0))
    assert_allclose(ranks.models["probability"], models, atol=error.max() * np.sqrt(2))


def test_auto_mixes_the_cases_evenly():
    index = pd.period_range("2000Q1", periods=40, freq="Q")
    data = series(2, 1, 40, seed=2).set_axis(index)
    data += np.outer(np.arange(40), [0.2, 0]) + np.resize([0.1, 0, -0.1, 0], (2, 40)).T
    spec = {"deterministic": "auto", "seasons": "auto"}
    design, ranks, rng = (
        read_design(data, 2, **spec),
        ranks_of(data, **spec),
        np.random.default_rng(0),
    )
    fixed, cases = OPEN.calibrated(design).settings(), design.alternatives()
    samples = [
        [PriorSample(each, rank, 12_000, rng, scale(design), **fixed) for each in cases]
        for rank in range(3)
    ]
    logs = np.array([[each.log_evidence for each in row] for row in samples])
    error = 4 * np.hypot([max(each.mcse for each in row) for row in samples], ranks.table["mcse"])
    assert (abs(ranks.table["log_evidence"] - logsumexp(logs, 1, 0.25)) < error + 1e-5).all()
    expected = softmax(logsumexp(logs[1:] + np.log([[0.8], [0.32]]), axis=0))
    assert expected.min() > 0.02 and error.max() < 0.3
    assert_allclose(ranks.models["probability"], expected, rtol=error.max())
    assert ranks.models.iloc[:, :2].to_numpy().tolist() == [
        [case, seasons] for case in ("constant", "restricted_trend") for seasons in (None, 4)
    ]


# The scale and the first row are held fixed, so that the prior does not depend on the data.
SCALE, START = np.array([[1.0, 0.4], [0.4, 2.0]]), np.array([3.0, -2.0])
FIXED = OPEN._with(_root=tuple(map(tuple, np.linalg.cholesky(SCALE).T)))


def joint_draw(rng, deterministic, errors, t, chances=None):
    """Two series at rank 1. To refuse explosive data leaves each posterior as it is."""
    chances = chances or settings(t, deterministic)
    template = plain_design(START + np.zeros((t + 1, 2)), deterministic, errors)
    setting = list(chances)[rng.choice(len(chances), p=list(chances.values()))]
    model = anchored(template, setting, SCALE)
    beta = model.prior.draw_beta(1, rng)
    beta /= beta[0]
    P, A, S = model.prior.given(beta)
    Sigma = stats.invwishart.rvs(4, S, random_state=rng)
    root = np.linalg.cholesky(Sigma)
    B = P + np.linalg.solve(np.linalg.cholesky(A).T, rng.normal(size=P.shape)) @ root.T
    law = {} if errors == "gaussian" else draw_errors(errors, 1, t, rng)
    law = {name: values[0] for name, values in law.items()}
    shocks, levels = (law.get("scale", 1) * (root @ rng.normal(size=(2, t)))).T, [START]
    for x, z, shock in zip(model.X, model.Z, shocks, strict=True):
        gap = np.r_[levels[-1] - START, z[2:]] @ beta
        levels.append(levels[-1] + np.r_[x, gap] @ B + shock)
    if np.abs(levels).max() > 1e4:
        return joint_draw(rng, deterministic, errors, t, chances)
    design = replace(template, table=replace(template.table, levels=np.array(levels)))
    first = np.r_[model.X[0], model.Z[0] @ beta] @ B
    truth = statistics(half_life(setting[0]), *setting[1:], beta, B[-1], Sigma, first)
    return design, truth, (unanchor(design) @ beta, setting, law)


def statistics(half_life, drift, distance, beta, alpha, Sigma, first):
    speed = (alpha * beta[..., :2, 0]).sum(axis=-1)
    values = half_life, np.log1p(drift), distance, np.arctan(beta[..., 1, 0]), np.tanh(speed)
    values += np.log(np.linalg.det(Sigma)), np.arcsinh(first[..., 0]), np.log1p(first[..., 1] ** 2)
    return np.stack(np.broadcast_arrays(*values), axis=-1)


def statistics_of(design, draws):
    beta, B = draws.beta[..., : design.q, :], draws.B
    first = (oracles.regressors(design, beta)[..., :1, :] @ B)[..., 0, :]
    held = [draws.settings.get(name, 0.0) for name in OPEN.averaged]
    return statistics(*held, beta, B[..., -1, :], draws.Sigma, first)


def least_p_value(deterministic, size, chances=None, kept=19):
    """Bonferroni's p-value for ranks that are uniform, with ties broken at random."""
    rng, ranks = np.random.default_rng(1), []
    options = {"deterministic": deterministic, "chains": 1, "draws": 10 * kept, **QUIET}
    for _ in range(size):
        design, truth, _ = joint_draw(rng, deterministic, "gaussian", 30, chances)
        idata = cvar.fit(design.table.levels, 1, 1, prior=FIXED, random_seed=rng, **options)
        values = statistics_of(design, read_draws(idata))[0, 9::10]
        tied = np.isclose(values, truth)
        ranks.append(((values < truth) & ~tied).sum(0) + rng.integers(tied.sum(0) + 1))
    counts = [np.bincount(column // 4, minlength=5) for column in np.transpose(ranks)]
    return len(counts) * stats.chisquare(counts, axis=1).pvalue.min()


@slow
@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("deterministic", ["constant", "restricted_trend"])
def test_the_posterior_is_calibrated(deterministic):
    assert least_p_value(deterministic, 300) > 0.001


@slow
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_calibration_finds_settings_of_the_wrong_odds():
    grid = settings(30, "constant")
    assert least_p_value("constant", 150, dict.fromkeys(grid, 1 / len(grid))) < 0.001


@pytest.mark.parametrize(
    ("errors", "deterministic", "size"),
    [
        ("student", "constant", 150),
        pytest.param("gaussian", "constant", 400, marks=slow),
        pytest.param(SV, "restricted_trend", 500, marks=slow),
    ],
)
def test_sweeps_over_the_settings_keep_the_joint_law(errors, deterministic, size, monkeypatch):
    """Geweke's test, of the mean change in each statistic."""
    monkeypatch.setattr("pymc_cvar.kernels.blocks.row_scales._ROWS_PER_UNKNOWN", 0)
    rng, changes = np.random.default_rng(0), []
    for _ in range(size):
        design, truth, (beta, setting, law) = joint_draw(rng, deterministic, errors, 20)
        candidate = Candidate.of(design, FIXED, 1)
        chain = GibbsChain(GibbsModel(candidate), rng)
        chain.set_state(beta, law | {"setting": place_of(setting, candidate.rows)})
        changes.append(statistics_of(design, chain.run(12, tuning=False))[-1] - truth)
    assert (np.abs(changes) > 1e-6).mean(axis=0).min() > 0.1
    assert np.abs(np.mean(changes, 0) / np.std(changes, 0) * np.sqrt(size)).max() < 4


@pytest.mark.parametrize("terms", [False, True])
@pytest.mark.parametrize("deterministic", [*DETERMINISTIC, "auto"])
def test_units_order_and_levels_change_nothing(deterministic, terms):
    data, units = series(3, 1, 120), np.array([1e-3, 1.0, 1e4])
    spec = with_terms(120, terms) | {"deterministic": deterministic}
    levels = np.array([1e3, 1e9, -1e9]) * (deterministic != "none")
    moved = {"exog_coint": 50 * spec["exog_coint"] + levels[0]} if terms else {}
    other = ranks_of((data * units + levels).iloc[:, ::-1], **spec | moved)
    first, second = ranks_of(data, **spec).table, other.table
    # Under a trend the importance weights have a heavy tail, which their error can miss.
    slack = [1e-3] + [0.15 if deterministic in ("restricted_trend", "auto") else 0] * 3
    gaps = first["log_evidence"] - second["log_evidence"] - 118 * np.log(units).sum()
    assert (abs(gaps) < 4.5 * np.hypot(first["mcse"], second["mcse"]) + slack + 1e-5).all()


@pytest.mark.parametrize("errors", ["gaussian", "student"])
@pytest.mark.parametrize("deterministic", ["constant", "restricted_constant", "restricted_trend"])
def test_a_fit_of_prices_near_a_billion_is_that_of_their_changes(deterministic, errors):
    options = {
        "prior": OPEN,
        "deterministic": deterministic,
        "errors": errors,
        "chains": 2,
        **QUIET,
    }
    values = []
    for seed, level in enumerate([0, 1e9]):
        idata = cvar.fit(series(2, 1, 120) + level, 1, random_seed=seed, **options)
        draws, paths = read_draws(idata), cvar.forecast(idata, 5, random_seed=seed) - level
        parts = draws.Pi[..., 0], paths[:, :, -1], draws.settings["half_life"][..., None]
        values.append(np.concatenate(parts, axis=-1))
    assert_mean(values[0] - values[1], 0)


def pair(speed, rows, seed, start=0.0, mu=0.0):
    """The first series follows the second, from ``start`` stationary deviations away."""
    shocks = np.random.default_rng(seed).normal(size=(rows, 2))
    gaps = [start / np.sqrt(speed * (2 - speed))]
    for shock in shocks[1:, 0]:
        gaps.append((1 - speed) * gaps[-1] + shock)
    walk = (shocks[:, 1] + mu).cumsum()
    return np.column_stack([walk + gaps, walk])


def probabilities(tables, lags=1, **spec):
    return np.array([ranks_of(data, lags, **spec).table["probability"] for data in tables])


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_first_row_far_from_equilibrium_makes_no_second_relation():
    tables = [pair(0.1, 300, seed, start=30) for seed in range(10)]
    assert (probabilities(tables).argmax(axis=1) == 1).sum() >= 8
    posterior = cvar.fit(tables[0], 1, 1, prior=OPEN, random_seed=0, **QUIET).posterior
    assert posterior["prior_distance"].median() == 25
    assert posterior["beta_free"].median() == pytest.approx(-1, abs=0.2)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("lags", [1, 2])
@pytest.mark.parametrize("errors", ["student", pytest.param(SV, marks=slow)])
def test_a_bad_tick_in_the_first_row_does_not_spoil_the_anchor(errors, lags):
    clean = pair(0.15, 300, 0)
    spoilt = clean.copy()
    spoilt[lags - 1, 0] += 500
    found = probabilities([clean, spoilt], lags, errors=errors)
    assert found[0, 1] > 0.6 and np.abs(found[0] - found[1]).max() < 0.1


def test_a_drift_of_thirty_shocks_a_row_is_neither_a_relation_nor_a_shock():
    tables = [pair(0.5, 200, seed, mu=30) for seed in range(5)]
    assert (probabilities(tables).argmax(axis=1) == 1).all()
    walks = np.random.default_rng(0).normal(30, 1, (10, 200, 2)).cumsum(axis=1)
    assert (probabilities(walks).argmax(axis=1) == 0).sum() >= 8
    posterior = cvar.fit(tables[0], 1, 1, prior=OPEN, random_seed=0, **QUIET).posterior
    assert posterior["prior_drift"].min() >= 16
    assert_allclose(posterior["Sigma"].mean(["chain", "draw"]), [[2, 1], [1, 1]], rtol=0.3)


def test_a_slow_relation_in_five_thousand_rows():
    data = pair(0.02, 5000, 0)
    ranks = ranks_of(data, deterministic="auto")
    assert ranks.best == 1 and ranks.table["probability"][0] < 1e-3
    assert ranks.table["mcse"].max() < 0.1 and ranks.models["probability"][0] > 0.9
    speeds = -np.einsum("cdii->cd", ranks.fit().posterior["Pi"])
    assert abs(speeds.mean() - 0.02) < 3 * speeds.std() < 0.01
