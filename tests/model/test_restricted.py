"""A CVAR with a restriction, against its density written out and against `fit`."""

import cloudpickle
import numpy as np
import pymc as pm
import pytest
from pymc.model.transform.conditioning import remove_value_transforms
from scipy import stats
from scipy.linalg import block_diag, null_space

import pymc_cvar as cvar
from pymc_cvar import Restriction
from pymc_cvar.conjugate.restrictions.hypothesis import Hypothesis
from pymc_cvar.design.building import read_design
from pymc_cvar.model.steps.sweep import GibbsSweep
from pymc_cvar.model.user_terms import find_components
from pymc_cvar.sampling.step import RestrictedFit
from tests.model.test_error_variables import assert_same_posterior
from tests.model.test_steps import SHORT, TINY, assigned
from tests.oracles import QUIET
from tests.selection.test_latent_restrictions import ALL, KINDS, SPREAD, slow, two_spreads

DATA = two_spreads(60)
HOLES = DATA.mask((np.arange(60) == 30)[:, None] & [False, True, False])
SHRINKAGE = cvar.ShrinkagePrior(half_life=3, tightness=0.3)
HIERARCHICAL = cvar.HierarchicalPrior(half_life=3)
ZERO_SUM = np.array([[1.0, 0], [-1, -1], [0, 1]])
# Each with a span for each relation, in which its direction is uniform, and that of α.
CASES = KINDS | {
    "span": (Restriction(span=ZERO_SUM), [ZERO_SUM], ALL),
    "both known": (Restriction(known=ZERO_SUM, weakly_exogenous="b"), [ZERO_SUM] * 2, ALL[:, ::2]),
}


def build(kind, data=DATA, lags=1, **spec):
    restriction, spans, _ = CASES[kind]
    return cvar.CVAR(data, len(spans), lags, restriction=restriction, **spec)


def assert_obeyed(group, kind):
    restriction, spans, A = CASES[kind]
    beta, alpha = group["beta"].to_numpy(), group["alpha"].to_numpy()
    for i, span in enumerate(spans):
        vectors = beta[..., i] / np.linalg.norm(beta[..., i], axis=-1, keepdims=True)
        np.testing.assert_allclose(vectors @ null_space(span.T), 0, atol=1e-12)
    np.testing.assert_allclose(null_space(A.T).T @ alpha / abs(alpha).max(), 0, atol=1e-12)
    assert not (restriction.weakly_exogenous and alpha[:, :, 1].any())
    np.testing.assert_allclose(group["Pi"], alpha @ beta.mT, rtol=1e-6, atol=1e-9)


def log_regression(X, Y, h, B, Sigma):
    """The conjugate prior that these dummy rows stand for."""
    P = np.linalg.lstsq(X, Y)[0]
    log = stats.invwishart(h, (Y - X @ P).T @ (Y - X @ P)).logpdf(Sigma)
    return log + stats.matrix_normal(P, np.linalg.inv(X.T @ X), Sigma).logpdf(B)


def log_cauchy(precision, weights):
    """That of a normal vector's other elements over its first."""
    scale = np.linalg.inv(precision[1:, 1:])
    mean = -scale @ precision[1:, 0]
    spread = precision[0, 0] + precision[0, 1:] @ mean
    return stats.multivariate_t(mean, spread * scale, df=1).logpdf(weights)


@pytest.mark.parametrize("prior", [None, SHRINKAGE, HIERARCHICAL])
def test_logp_is_that_of_the_partial_system(prior):
    """b does not adjust. One relation holds a and b, and the other is free."""
    restriction = Restriction(each=[["a", "b"], None], weakly_exogenous="b")
    model = cvar.CVAR(DATA, 2, restriction=restriction, prior=prior)
    [component], design = find_components(model), read_design(DATA, 2)
    rows, m, setting = component.candidate.rows, design.m, 4 * component.averages
    hidden = rows.q - 3
    beta = np.array([[1, 0], [-0.8, 1], [0, -1.1], [0.3, -0.5]])[: rows.q]
    B = np.random.default_rng(0).normal(size=(m + 2, 3)) / 10
    B[m:, 1] = 0
    Sigma = np.array([[1, 0.3, 0.1], [0.3, 2, -0.4], [0.1, -0.4, 0.8]])

    X, Z, Y = np.split(rows.at(setting).factor, [m, -3], axis=1)
    C = Z[m:].T @ Z[m:]
    own, others = [0, 1, 3][: 2 + hidden], np.arange(1, rows.q)
    beside = C - np.outer(C @ beta[:, 0], C @ beta[:, 0]) / (beta[:, 0] @ C @ beta[:, 0])
    expected = rows.log_weights[setting] + log_cauchy(C[np.ix_(own, own)], beta[own[1:], 0])
    expected += log_cauchy(beside[np.ix_(others, others)], beta[2:, 1])
    effect = Sigma[[1], ::2] / Sigma[1, 1]
    expected += log_regression(X, Y[:, [1]], rows.h - 2, B[:m, [1]], Sigma[1, 1])
    expected += log_regression(
        np.hstack([X, Y[:, [1]], Z @ beta]),
        Y[:, ::2],
        rows.h,
        np.vstack([B[:m, ::2] - B[:m, [1]] * effect, effect, B[m:, ::2]]),
        Sigma[::2, ::2] - effect.T @ effect * Sigma[1, 1],
    )
    expected -= 2 * np.log(Sigma[1, 1])  # from the effects to the covariances
    residuals = design.Y - np.hstack([design.X, design.Z @ beta[:3]]) @ B
    expected += stats.multivariate_normal(cov=Sigma).logpdf(residuals).sum()

    point = {"beta": beta[:3], "Sigma": Sigma, "B": B}
    point |= {"initial_gap": beta[3], "prior_setting": setting} if hidden else {}
    logp = remove_value_transforms(model).compile_logp()
    assert logp(point) == pytest.approx(expected, rel=1e-9)


def test_the_coordinates_of_b_keep_the_restriction_and_its_volume():
    model = build("all", lags=2, prior=SHRINKAGE)
    transform, beta = model.rvs_to_transforms[model["B"]], np.array([[1, 0], [-0.8, 1], [0, -1.1]])
    held = np.random.default_rng(0).normal(size=transform.held_shape)
    symbol = model.rvs_to_values[model["B"]]
    read = transform.backward(symbol, beta)
    B = read.eval({symbol: held})
    np.testing.assert_allclose(B[-2:, 2], 2 * B[-2:, 1])
    np.testing.assert_allclose(transform.coordinates(B, beta), held)
    np.testing.assert_allclose(transform.forward(B, beta).eval(), held)
    slopes = [(read.eval({symbol: held + step}) - B).ravel() for step in np.eye(len(held))]
    volume = np.linalg.slogdet(np.delete(slopes, [-5, -2], axis=1))[1]
    assert transform.log_jac_det(held, beta).eval() == pytest.approx(volume)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["all", "both known", "span"])
def test_prior_draws_are_those_of_the_partial_system(kind):
    """Against normal vectors in the spans, and the pivots of the two regressions."""
    (restriction, spans, A), size, rng = CASES[kind], 1500, np.random.default_rng(0)
    with build(kind, prior=cvar.HierarchicalPrior(half_life=3, drift=1)) as model:
        prior = pm.sample_prior_predictive(size, random_seed=0).prior
    assert_obeyed(prior, kind)
    [component], rank = find_components(model), len(spans)
    rows, drawn = component.candidate.rows, {k: v.to_numpy()[0] for k, v in prior.items()}
    factors = np.array([rows.at(i).factor for i in range(len(rows))])[drawn["prior_setting"]]
    X, Z, Y = np.split(factors, [1, -3], axis=2)
    vectors = []
    for span in (block_diag(span, 1) for span in spans):
        roots = np.linalg.qr(Z[:, 1:] @ span, mode="r")
        vectors.append(span @ np.linalg.solve(roots, rng.normal(size=(size, span.shape[1], 1))))
    expected = Hypothesis.of(restriction, component.design, rank).as_written(np.dstack(vectors))
    beta = np.hstack([drawn["beta"], drawn["initial_gap"][:, None]])
    features = [
        np.column_stack([b.reshape(size, -1), b[:, -1].prod(1), b[:, -1, -1] * b[:, 1, 0]]).round(8)
        for b in (beta, expected)
    ]
    assert stats.ks_2samp(*features).pvalue.min() > 1e-4

    still, W = null_space(A.T), np.dstack([X, Z @ beta])
    to_conditional = np.linalg.inv(drawn["Sigma"]) @ A
    errors = (Y - W @ drawn["B"]) @ to_conditional
    squares = np.trace(np.linalg.solve(A.T @ to_conditional, errors.mT @ errors), 0, 1, 2)
    tests = [(squares, A.shape[1] * (rows.h + 1 + rank + still.shape[1]))]
    for s in still.T:
        squares = (((Y - W @ drawn["B"]) @ s) ** 2).sum(axis=1) / (s @ drawn["Sigma"] @ s)
        tests.append((squares, rows.h - 2 + 1))
    assert all(stats.kstest(x, stats.chi2(degrees).cdf).pvalue > 1e-4 for x, degrees in tests)


@pytest.mark.parametrize(
    ("kind", "data", "spec"),
    [
        ("weak", DATA, {}),
        slow("all", DATA, {}),
        slow("span", DATA, {"errors": "stochastic_volatility"}),
        slow("both known", DATA, {"prior": SHRINKAGE}),
        slow("known", HOLES, {"errors": "student", "missing": "impute", "prior": HIERARCHICAL}),
    ],
)
@pytest.mark.filterwarnings("ignore:.*(explosive|alpha is near zero)")
def test_both_samplers_give_the_posterior_and_the_layout_of_fit(kind, data, spec):
    with build(kind, data, **spec) as model:
        assert set(assigned(model).values()) == {RestrictedFit}
        idata, quick = (
            pm.sample(**SHORT | {"draws": 400}),
            cvar.sample(400, chains=2, random_seed=1, **QUIET),
        )
        few = quick.isel(draw=slice(50))
        replicates = pm.sample_posterior_predictive(few, random_seed=0, progressbar=False)
    assert_obeyed(idata.posterior, kind)
    assert set(idata.posterior) == set(quick.posterior)
    assert set(idata.sample_stats) == set(quick.sample_stats)
    names = {"Pi", "Sigma", "mu", "df", "imputed", "initial_gap"} & set(quick.posterior)
    assert_same_posterior(idata, quick, names)
    ours = cvar.add_groups(few, random_seed=1)
    assert_obeyed(ours.prior, kind)
    theirs, ours = (
        r.posterior_predictive["Y"].stack(s=["chain", "draw"]) for r in (replicates, ours)
    )
    error = np.sqrt((theirs.var("s") + ours.var("s")) / 100)
    assert float((abs(theirs.mean("s") - ours.mean("s")) / error).max()) < 4.5
    assert len(cvar.summary(idata).equations) == len(CASES[kind][1])
    assert np.isfinite(cvar.forecast(idata, 2, random_seed=0)).all()


def test_a_term_of_the_users_sends_it_to_nuts():
    with build("all", prior=HIERARCHICAL) as model:
        pm.Potential("slow", -(model["alpha"] ** 2).sum())
    steps = assigned(model)
    assert steps["beta"] is steps["B"] is steps["Sigma"] is pm.NUTS
    assert steps["prior_setting"] is steps["initial_gap"] is RestrictedFit
    with pytest.raises(ValueError, match="'slow' depends on"):
        RestrictedFit(model=model)


def test_a_chain_goes_on_where_it_was_pickled():
    model = build("weak")
    step, point = RestrictedFit(model=model, rng=0), model.initial_point()
    step.stop_tuning()
    point = step.step(point)[0]
    there, here = (s.step(point)[0] for s in (cloudpickle.loads(cloudpickle.dumps(step)), step))
    np.testing.assert_equal(there, here)
    assert (here["B_noise__"] != point["B_noise__"]).all()


def test_it_stands_beside_a_free_cvar():
    with pm.Model() as model:
        build("known", name="x", errors="student")
        cvar.CVAR(DATA, 2, 1, name="y", errors="student")
    steps = assigned(model)
    assert (steps["x::beta"], steps["y::beta_free"]) == (RestrictedFit, GibbsSweep)


def test_what_cannot_work_is_refused_by_name():
    for name, value in {"collapsed": True, "beta_free": np.zeros((1, 2))}.items():
        with pytest.raises(ValueError, match=f"restriction= cannot be combined with {name}="):
            build("known", **{name: value})
    with pytest.raises(ValueError, match="Restrictions need"):
        build("known", prior=cvar.PaperPrior())
    with build("known") as model:
        with pytest.raises(ValueError, match="GibbsB cannot sample a CVAR with a restriction"):
            cvar.GibbsB()
        with pytest.raises(ValueError, match="'Sigma' has a step of its own"):
            RestrictedFit([model["beta"], model["B"]])
        with pytest.warns(UserWarning, match="choose their own start"):
            idata = pm.sample(initvals={"beta": np.hstack([SPREAD, [[0], [1], [-9]]])}, **TINY)
        with pytest.raises(ValueError, match="not in the form of the model's restriction"):
            pm.compute_log_likelihood(cvar.renormalize(idata), progressbar=False)
    with pm.do(model, {"beta_free": np.zeros((1, 2))}), pytest.raises(ValueError, match="replaced"):
        pm.sample(**TINY)
