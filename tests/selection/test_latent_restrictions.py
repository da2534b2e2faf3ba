"""Restrictions under robust errors, with gaps, and under a prior that has many settings."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.linalg import block_diag, null_space
from scipy.special import logsumexp, softmax

import pymc_cvar as cvar
from pymc_cvar import Restriction
from pymc_cvar.conjugate.candidates import Family
from pymc_cvar.design.building import read_design
from pymc_cvar.results.draws import read_draws
from tests.cases import quick_fit
from tests.oracles import assert_mean
from tests.robust_oracles import draw_errors
from tests.selection.dense_restrictions import regression

ALL, SPREAD = np.eye(3), np.array([[1.0], [-1], [0]])
# Each with the span of each relation, and that of the adjustment.
KINDS = {
    "free": (None, [ALL, ALL], ALL),
    "known": (Restriction(known=SPREAD), [SPREAD, ALL], ALL),
    "each": (Restriction(each=[["a", "b"], ["c", "b"]]), [ALL[:, :2], ALL[:, 1:]], ALL),
    "weak": (Restriction(weakly_exogenous="b"), [ALL, ALL], ALL[:, [0, 2]]),
    "all": (
        Restriction(each=[["a", "b"], None], alpha_span=["a", {"b": 1, "c": 2}]),
        [ALL[:, :2], ALL],
        np.array([[1.0, 0], [0, 1], [0, 2]]),
    ),
}
GAP = 8, 1
# So few rows, and so tight a prior, that draws from the prior can integrate the likelihood.
SMALL = {
    "student": {"errors": "student", "prior": cvar.ShrinkagePrior(half_life=1)},
    "volatility": {"errors": "stochastic_volatility", "prior": cvar.ShrinkagePrior(half_life=1)},
    "gap": {"missing": "impute", "prior": cvar.ShrinkagePrior(half_life=1)},
    "settings": {"prior": cvar.HierarchicalPrior(half_life=1)},
    "everything": {"errors": "student", "missing": "impute", "prior": cvar.HierarchicalPrior()},
}


def two_spreads(rows, seed=0):
    """a and c return to b, which adjusts to nothing."""
    alpha, beta = [[-0.4, 0], [0, 0], [0, -0.3]], [[1, 0], [-1, -1], [0, 1]]
    return cvar.simulate(alpha, beta, None, rows, names=list("abc"), random_seed=seed)


def small_table(spec):
    data = two_spreads(12)
    if "missing" in spec:
        data.iloc[GAP] = np.nan
    return data


def cross_products(design, hidden, size, rng):
    """Of [X, Z, Y] at draws of the latent variables, with the log of what else they bring."""
    levels, logs = np.tile(design.table.levels, (size, 1, 1)), np.zeros(size)
    if design.has_gaps:
        proposal = stats.t(5, design.table.levels[GAP], 1.0)
        levels[:, *GAP] = proposal.rvs(size, random_state=rng)
        logs -= proposal.logpdf(levels[:, *GAP])
    table = np.dstack([np.ones((size, design.t)), levels[:, :-1], np.diff(levels, axis=1)])
    table, scale = np.insert(table, [4] * hidden, 0, axis=-1), np.ones((size, design.t))
    if design.errors != "gaussian":
        scale = draw_errors(design.errors, size, design.t, rng)["scale"]
    table /= scale[..., None]
    return table.mT @ table, logs - 3 * np.log(scale).sum(axis=1), levels[:, *GAP], scale


def integrate(spec, kind):
    """The log evidence and some posterior means, with their errors, from draws of the prior."""
    (_, spans, A), rng = KINDS[kind], np.random.default_rng(1)
    design = read_design(small_table(spec), 1, **{k: v for k, v in spec.items() if k != "prior"})
    rows = Family(design, spec["prior"]).rows(2)
    hidden, size = rows.q - 3, 200_000 if len(rows) > 24 else 50_000
    if hidden:  # a drift of nearly zero would swamp the cross-products
        rows = replace(rows, constant_scales=np.minimum(rows.constant_scales, 1e3))
    settings = rng.choice(len(rows), size, p=np.exp(rows.log_weights))
    factors = np.array([rows.at(i).factor for i in range(len(rows))])
    vectors = []
    for span in (block_diag(span, np.eye(hidden)) for span in spans):
        roots = np.linalg.qr(factors[:, 1:-3, 1:-3] @ span, mode="r")[settings]
        vectors.append(span @ np.linalg.solve(roots, rng.normal(size=(size, span.shape[1], 1))))
    beta = np.linalg.qr(np.dstack(vectors))[0]

    data, logs, cell, scale = cross_products(design, hidden, size, rng)
    grams = (factors.mT @ factors)[settings], data
    X, Z, Y = np.split(np.eye(len(factors[0])), [1, -3], axis=1)
    A, still = np.linalg.qr(A)[0], null_space(A.T)
    given = np.dstack([np.tile(np.hstack([X, Y @ still]), (size, 1, 1)), Z @ beta])
    log, B, S = regression(*grams, given, Y @ A, rows.h, design.t)
    variances = [np.linalg.eigvalsh(S).sum(axis=1)]
    if still.size:
        more, _, S = regression(*grams, X, Y @ still, rows.h - 2, design.t)
        log, variances = log + more, [*variances, S[:, 0, 0]]
    Pi = (beta @ B[:, -2:] @ A.T)[:, :3].mT.reshape(size, -1)
    values = np.column_stack([Pi, *variances, cell, np.log(scale).mean(axis=1)])
    weights = softmax(log + logs)
    means = weights @ values
    evidence = logsumexp(log + logs) - np.log(size), np.sqrt(weights @ weights)
    return evidence, means, np.sqrt(weights**2 @ (values - means) ** 2)


def fitted_values(idata, spec, kind):
    """The same quantities as `integrate` averages."""
    draws, A = read_draws(idata), np.linalg.qr(KINDS[kind][2])[0]
    variances = [np.trace(np.linalg.inv(A.T @ np.linalg.inv(draws.Sigma) @ A), 0, 2, 3)]
    variances += [still @ draws.Sigma @ still for still in null_space(A.T).T]
    cell = np.full(variances[0].shape, small_table(spec).iloc[GAP])
    if "missing" in spec:
        cell = cvar.impute(idata).to_numpy()[:, :, *GAP]
    level = np.log(draws.errors.get("scale", np.ones((*cell.shape, 1)))).mean(axis=-1)
    return np.dstack([draws.Pi.reshape(*cell.shape, -1), *variances, cell, level])


def compare(data, kinds, lags=1, **spec):
    named = {kind: KINDS[kind][0] for kind in kinds}
    options = {"random_seed": 1, "progressbar": False}
    return cvar.compare_restrictions(data, 2, lags, restrictions=named, **options, **spec)


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


@pytest.mark.parametrize(
    ("case", "kinds"),
    [
        ("student", ["known", "weak"]),
        slow("volatility", ["each", "all"]),
        slow("gap", ["each", "weak"]),
        slow("everything", ["known", "weak"]),
    ],
)
def test_the_bayes_factors_are_those_of_direct_integration(case, kinds):
    spec = SMALL[case]
    table = compare(small_table(spec), kinds, **spec)
    logs, errors = np.array([integrate(spec, kind)[0] for kind in table.index]).T
    allowed = 4 * np.sqrt(table["mcse"] ** 2 + errors**2 + errors[0] ** 2)
    assert table["log_evidence"].isna().all()
    assert (abs(table["log_bayes_factor"] - (logs - logs[0])) < allowed).all()
    assert allowed.max() < 0.6


@pytest.mark.parametrize(
    ("case", "kind"),
    [
        ("student", "all"),
        slow("volatility", "weak"),
        slow("gap", "each"),
        slow("settings", "known"),
        slow("everything", "weak"),
    ],
)
def test_the_posterior_is_that_of_direct_integration(case, kind):
    spec, restriction = SMALL[case], KINDS[kind][0]
    idata = quick_fit(small_table(spec), 2, 1, 1500, restriction=restriction, **spec)
    assert idata.posterior.attrs["sampler"] == "particles"
    _, means, errors = integrate(spec, kind)
    values = fitted_values(idata, spec, kind)
    for draws, mean, error in zip(np.moveaxis(values, 2, 0), means, errors, strict=True):
        assert_mean(draws, mean, 4 * error + 1e-9)


def log_likelihood_ratio(data, df):
    """Of b's weak exogeneity under Student errors, at the true β, by EM."""
    x, logs = data.to_numpy(), []
    W, Y = np.column_stack([np.ones(len(x)), x[:, ::2] - x[:, [1]]])[:-1], np.diff(x, axis=0)
    for restricted in (True, False):
        w, S = 1 / (10 + (Y**2).sum(axis=1)), np.eye(3)
        for _ in range(50):
            V = np.linalg.inv(W.T * w @ W)
            B = V @ (W.T * w @ Y)
            B -= restricted * np.outer(
                V[:, 1:] @ np.linalg.solve(V[1:, 1:], B[1:, 1]), S[1] / S[1, 1]
            )
            E = Y - W @ B
            S = E.T * w @ E / w.sum()
            w = 1 / (df + (E @ np.linalg.inv(S) * E).sum(axis=1))
        logs.append(stats.multivariate_t(shape=S, df=df).logpdf(E).sum())
    return logs[0] - logs[1]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("errors", "seed"), [*(("student", 31000 + i) for i in range(5)), ("stochastic_volatility", 0)]
)
def test_a_bad_tick_moves_true_hypotheses_no_more_than_fat_tails_must(errors, seed):
    """Its two rows pull df down to about 4.7, and the clean rows are then judged by that law.

    So weak exogeneity moves with its likelihood ratio, by more than 1 in some of these systems.
    """
    clean, kinds, df = two_spreads(250, seed), ["known", "each", "weak"], 4.7
    data, expected = clean.copy(), compare(clean, kinds)["log_bayes_factor"]
    data.iloc[120, 1] += 50
    moved = compare(data, kinds, errors=errors)["log_bayes_factor"] - expected
    assert moved[["known", "each"]].abs().max() < 1
    predicted = log_likelihood_ratio(data, df) - log_likelihood_ratio(clean, 1e6)
    information = (df + 3) / (df + 5)  # a t's share of it, about each of two loadings
    assert moved["weak"] == pytest.approx(predicted + np.log(information), abs=0.4)
    assert (compare(data, kinds)["log_bayes_factor"] - expected).abs().max() > 5

    data.iloc[120, 1] = np.nan
    cured = compare(data, ["weak"], missing="impute")["log_bayes_factor"]
    assert cured["weak"] == pytest.approx(expected["weak"], abs=1)


@pytest.mark.slow
def test_a_false_hypothesis_is_rejected_as_under_gaussian_errors():
    data, options = two_spreads(250), {"random_seed": 1, "progressbar": False}
    false = {"known": Restriction(known="b"), "weak": Restriction(weakly_exogenous="a")}
    gaussian, student = (
        cvar.compare_restrictions(data, 2, 1, restrictions=false, errors=errors, **options)
        for errors in ("gaussian", "student")
    )
    assert gaussian["log_bayes_factor"][1:].max() < -10
    pd.testing.assert_series_equal(*(x["log_bayes_factor"] for x in (student, gaussian)), rtol=0.1)


def test_a_fit_keeps_the_zeros_exact_and_repeats_with_its_seed():
    restriction = Restriction(each=[["a", "b"], ["c", "b"]], weakly_exogenous="b")
    options = {"draws": 20, "tune": 10, "restriction": restriction, "errors": "student"}
    first, again = (read_draws(quick_fit(two_spreads(100), 2, **options)) for _ in range(2))
    assert not first.alpha[:, :, 1].any()
    assert (first.beta[:, :, [0, 2]] == np.eye(2)).all()
    np.testing.assert_array_equal(first.B, again.B)


@pytest.mark.parametrize("options", [{"sampler": "subspace"}, {"sampler_options": {"moves": 3}}])
def test_the_sampler_takes_no_options(options):
    with pytest.raises(ValueError, match="a sampler of its own"):
        quick_fit(two_spreads(100), 2, restriction=KINDS["weak"][0], errors="student", **options)
