"""A CVAR with fat tails or a changing volatility."""

import arviz as az
import numpy as np
import pymc as pm
import pytest
from pymc.model.transform.conditioning import remove_value_transforms
from scipy import stats
from scipy.linalg import toeplitz

import pymc_cvar as cvar
from pymc_cvar.design.building import read_design
from pymc_cvar.design.outliers.pilot import pilot_design
from pymc_cvar.model.steps.sweep import GibbsSweep
from tests import oracles
from tests.model.test_shrinkage import PRIOR, log_parameters
from tests.model.test_steps import SHORT, TINY, assigned
from tests.oracles import QUIET, series

LAWS = ["student", "stochastic_volatility"]
SV = {"errors": "stochastic_volatility"}
DATA = cvar.simulate([[-0.3], [0.0]], [[1.0], [-1.0]], n_obs=60, random_seed=0) + 1
DATA.iloc[30, 1] += 6


def log_path(x, phi, sd):
    return stats.multivariate_normal(cov=sd**2 * toeplitz(phi ** np.arange(len(x)))).logpdf(x)


def assert_same_posterior(idata, other, names):
    for name in names:
        draws = [np.arctan(r.posterior[name].values) for r in (idata, other)]
        for pair in zip(
            *(np.moveaxis(d.reshape(*d.shape[:2], -1), 2, 0) for d in draws), strict=True
        ):
            sizes = [float(az.ess(element, method="mean")) for element in pair]
            error = np.sqrt(sum(e.var() / size for e, size in zip(pair, sizes, strict=True)))
            assert min(sizes) > 50
            assert abs(pair[0].mean() - pair[1].mean()) <= 4.5 * error, name


@pytest.mark.filterwarnings("ignore:No series changes")
@pytest.mark.parametrize("prior", [cvar.ReferencePrior(), PRIOR], ids=["reference", "shrinkage"])
@pytest.mark.parametrize("errors", LAWS)
def test_logp_is_the_exact_joint_density(errors, prior):
    data, rng = series(3, 1, 40), np.random.default_rng(0)
    data.iloc[12] = data.iloc[11]  # a still row, which has no likelihood
    design = read_design(data, 2, errors=errors)
    t, beta, df, phi, sd = design.t, np.array([[1], [0.4], [-1.2]]), 7.0, 0.9, 0.7
    B, scale = rng.normal(size=(design.m + 1, 3)) / 10, rng.gamma(5, 0.2, t)
    Sigma = stats.wishart(9, np.eye(3) / 9).rvs(random_state=rng)
    point = {"beta_free": beta[1:], "Sigma": Sigma, "B": B, "df": df, "scale": scale}
    expected = log_parameters(prior.dummy_rows(pilot_design(design), 1), design, beta, B, Sigma)
    expected += stats.loguniform(3, 60).logpdf(df)
    v = np.ones(t)
    if errors == "stochastic_volatility":
        x = rng.normal(size=t) / 3 + 0.5
        v = np.exp(x - x.mean())
        point |= {"log_volatility": np.log(v), "volatility_mean": -x.mean()}
        point |= {"volatility_persistence": phi, "volatility_sd": sd}
        # The mean moves x along a direction of length √t, at right angles to the rest.
        expected += log_path(x, phi, sd) + np.log(t) / 2 + stats.truncnorm(0, 2).logpdf(sd)
        expected += stats.loguniform(0.005, 0.2).logpdf(1 - phi)
    tails = stats.invgamma(df / 2, scale=df / 2).logpdf(scale**2 / v) + np.log(2 * scale / v)
    residuals = design.Y - oracles.regressors(design, beta) @ B
    rows = stats.multivariate_normal(cov=Sigma).logpdf(residuals / scale[:, None])
    expected += tails.sum() + np.delete(rows - 3 * np.log(scale), 10).sum()

    model = remove_value_transforms(cvar.CVAR(data, 1, prior=prior, errors=errors))
    assert model.compile_logp()(point) == pytest.approx(expected, rel=1e-9)


def test_the_coordinates_of_a_point_invert_and_keep_volume():
    model, rng = cvar.CVAR(DATA, 1, **SV), np.random.default_rng(0)
    point = {key: rng.normal(size=value.shape) for key, value in model.initial_point().items()}
    natural = model.compile_fn(model.replace_rvs_by_values(model.free_RVs), inputs=model.value_vars)
    values = dict(zip(model.free_RVs, natural(point), strict=True))
    beta = oracles.stack(point["beta_free"])
    for variable, value in values.items():
        if transform := model.rvs_to_transforms[variable]:
            held = point[model.rvs_to_values[variable].name]
            found = transform.coordinates(value, *[beta] * (variable.name == "B"))
            np.testing.assert_allclose(found, held, atol=1e-9)
            if variable.name not in ("Sigma", "B"):
                np.testing.assert_allclose(transform.natural(held), value)
    centred = model.rvs_to_transforms[model["log_volatility"]]
    basis = np.array([centred.natural(unit) for unit in np.eye(57)])
    np.testing.assert_allclose(basis @ basis.T, np.eye(57), atol=1e-12)
    np.testing.assert_allclose(basis.sum(axis=1), 0, atol=1e-12)


def test_prior_draws_follow_the_prior():
    with cvar.CVAR(DATA[:20], 1, **SV):
        prior = pm.sample_prior_predictive(400, random_seed=0)
    group = {name: values.values[0] for name, values in prior.prior.items()}
    df, phi, sd = (group[name] for name in ("df", "volatility_persistence", "volatility_sd"))
    x = group["log_volatility"] - group["volatility_mean"][:, None]
    roots = np.linalg.cholesky(
        [s**2 * toeplitz(p ** np.arange(18)) for p, s in zip(phi, sd, strict=True)]
    )
    normals = np.linalg.solve(roots, x[..., None])[..., 0]
    u, half = group["scale"] ** 2 / np.exp(group["log_volatility"]), df[:, None] / 2
    mean = oracles.regressors(read_design(DATA[:20], 2), group["beta"]) @ group["B"]
    errors = (prior.prior_predictive["Y"].values[0] - mean) / group["scale"][..., None]
    uniforms = [
        stats.loguniform(3, 60).cdf(df),
        stats.loguniform(0.005, 0.2).cdf(1 - phi),
        stats.truncnorm(0, 2).cdf(sd),
        stats.norm.cdf(normals),
        stats.norm.cdf(normals[:, 0]),
        stats.invgamma(half, scale=half).cdf(u),
        stats.norm.cdf(np.linalg.solve(np.linalg.cholesky(group["Sigma"]), errors.mT)),
    ]
    assert min(stats.kstest(values.ravel(), "uniform").pvalue for values in uniforms) > 1e-3


@pytest.mark.slow
@pytest.mark.parametrize("errors", LAWS)
def test_a_bare_sample_agrees_with_fit(errors):
    spec = {"errors": errors, "prior": PRIOR}
    with cvar.CVAR(DATA, 1, **spec) as model:
        # Asked first, as PyMC 5's predictive sampling leaves Y in the model twice.
        assert set(assigned(model).values()) == {GibbsSweep}
        idata = pm.sample(**SHORT | {"draws": 1500})
        short = idata.isel(draw=slice(100))
        new = pm.sample_posterior_predictive(short, random_seed=0, progressbar=False)
    fitted = cvar.fit(DATA, 1, draws=3000, random_seed=1, **spec, **QUIET)
    assert set(idata.posterior.data_vars) == set(fitted.posterior.data_vars)
    for name, values in fitted.posterior.data_vars.items():
        assert values.dims == idata.posterior[name].dims
    assert_same_posterior(idata, fitted, list(fitted.posterior.data_vars))
    assert np.isfinite(cvar.forecast(idata, 2, random_seed=0)).all()

    beta, B, Sigma, scale = (short.posterior[n].values for n in ("beta", "B", "Sigma", "scale"))
    errors = (
        new.posterior_predictive["Y"].values - oracles.regressors(read_design(DATA, 2), beta) @ B
    )
    standard = np.linalg.solve(np.linalg.cholesky(Sigma), (errors / scale[..., None]).mT)
    assert stats.kstest(standard.ravel(), "norm").pvalue > 1e-3


@pytest.mark.slow
def test_a_term_on_beta_is_part_of_the_posterior():
    """Against the draws of fit, weighted by the term."""
    with cvar.CVAR(DATA, 1, errors="student") as model:
        pm.Potential("view", -0.5 * ((model["beta"][1, 0] + 0.8) / 0.1) ** 2)
        idata = pm.sample(**SHORT | {"draws": 400, "tune": 150})
    assert assigned(model)["beta_free"] is pm.NUTS
    assert assigned(model)["df"] is GibbsSweep
    plain = cvar.fit(DATA, 1, errors="student", draws=10_000, random_seed=0, **QUIET).posterior
    weights = np.exp(-0.5 * ((plain["beta_free"].values[..., 0, 0] + 0.8) / 0.1) ** 2)
    for name in ("beta_free", "alpha", "Sigma", "df"):
        mean = np.tensordot(weights, plain[name].values, 2) / weights.sum()
        oracles.assert_mean(idata.posterior[name].values, mean)


@pytest.mark.parametrize(("rank", "lags", "deterministic"), [(0, 1, "none"), (2, 2, "constant")])
def test_models_without_a_free_beta_are_sampled(rank, lags, deterministic):
    spec = {"errors": "student", "deterministic": deterministic}
    with cvar.CVAR(DATA, rank, lags, **spec):
        idata = pm.sample(**SHORT | {"tune": 100, "draws": 400})
    fitted = cvar.fit(DATA, rank, lags, random_seed=1, **spec, **QUIET)
    assert_same_posterior(idata, fitted, ["Sigma", "df"])


def test_what_cannot_be_done_is_refused_by_name():
    with pytest.raises(ValueError, match="collapsed=True needs Gaussian errors"):
        cvar.CVAR(DATA, 1, collapsed=True, errors="student")
    with cvar.CVAR(DATA, 1, errors="student") as model:
        for step in (cvar.SubspaceMetropolisCVAR, cvar.GibbsSigma, cvar.GibbsB):
            with pytest.raises(ValueError, match="cannot sample a CVAR with errors='student'"):
                step()
        pm.Potential("view", -(model["beta"].sum() ** 2))
    with pytest.raises(ValueError, match="cannot honour 'view'"):
        pm.sample(model=model, **TINY)
    with model:
        pm.Potential("tails", -model["df"])
    assert set(assigned(model).values()) == {pm.NUTS}


@pytest.mark.filterwarnings("ignore:(?!The volatility falls)")
def test_a_stretch_that_is_fitted_exactly_gets_its_warning():
    data = series(2, 0, 200)
    data.iloc[60:140] = np.nan
    with cvar.CVAR(data.interpolate(), 0, **SV), pytest.warns(UserWarning, match="to its floor"):
        pm.sample(**SHORT | {"tune": 300, "draws": 30, "chains": 1})
