import io
import itertools
import pickle

import numpy as np
import pymc as pm
import pytensor
import pytest
from pymc.sampling.mcmc import assign_step_methods
from pymc.step_methods.state import equal_dataclass_values
from rich.console import Console

import pymc_cvar as cvar
from pymc_cvar.design.building import read_design
from pymc_cvar.model.steps.sweep import GibbsSweep
from pymc_cvar.results.draws import read_draws
from tests import oracles
from tests.oracles import PRIORS, QUIET, assert_mean, free_elements, series, standard_case

SHORT = {"tune": 200, "draws": 700, "chains": 2, "cores": 1, "random_seed": 0, **QUIET}
TINY = SHORT | {"tune": 5, "draws": 5}


def assigned(model):
    with model:
        chosen = assign_step_methods(model)[1]
    return {model.values_to_rvs[v].name: step for step, values in chosen.items() for v in values}


def assert_fresh(idata, data, name=None):
    """Given its own β and Σ, each stored B is a draw from the conditional law."""
    draws, design = read_draws(idata, name), read_design(data, 2)
    P, A, *_ = oracles.conditional_prior(PRIORS["reference"], design, draws.beta)
    W = oracles.regressors(design, draws.beta)
    A_star = A + W.mT @ W
    error = draws.B - np.linalg.solve(A_star, A @ P + W.mT @ design.Y)
    distance = np.linalg.trace(np.linalg.solve(draws.Sigma, error.mT @ A_star @ error))
    assert_mean(distance, draws.B[0, 0].size)


def test_a_bare_sample_gives_the_posterior_and_the_same_result_as_fit(monkeypatch):
    # PyMC 5 draws on the stderr that it found when imported, which no capture fixture sees.
    monkeypatch.setattr(Console, "file", screen := io.StringIO())
    data, exact = standard_case(3, 1, "reference")
    with cvar.CVAR(data, 1) as model:
        idata = pm.sample(**SHORT | {"progressbar": True})
    steps = [cvar.AdaptiveMetropolisCVAR, cvar.GibbsSigma, cvar.GibbsB]
    assert assigned(model) == dict(zip(["beta_free", "Sigma", "B"], steps, strict=True))
    exact.check(free_elements(idata), idata.posterior)
    assert 0.2 < float(idata.sample_stats["accept_rate"].mean()) < 0.5
    assert "Accept" in screen.getvalue()

    fitted = cvar.fit(data, 1, draws=700, chains=2, **QUIET)
    assert type(fitted) is type(idata)
    assert set(fitted.posterior.data_vars) == set(idata.posterior.data_vars)
    for name, values in fitted.posterior.data_vars.items():
        assert values.dims == idata.posterior[name].dims
        assert values.coords.equals(idata.posterior[name].coords)
    assert fitted.observed_data["Y"].equals(idata.observed_data["Y"])
    assert cvar.log_evidence(idata, random_seed=0) == cvar.log_evidence(fitted, random_seed=0)


@pytest.mark.parametrize(
    ("step", "options", "prior"),
    [
        (cvar.AdaptiveMetropolisCVAR, {}, "paper"),
        (cvar.MixtureMetropolisCVAR, {}, "conjugate"),
        (cvar.SubspaceMetropolisCVAR, {}, "reference"),
        (cvar.AdaptiveMetropolisCVAR, {"published": True, "moves": 10}, "reference"),
        (cvar.MixtureMetropolisCVAR, {"published": True, "moves": 10}, "paper"),
    ],
)
def test_each_step_agrees_with_quadrature(step, options, prior):
    data, exact = standard_case(2, 1, prior)
    with cvar.CVAR(data, 1, prior=PRIORS[prior]):
        idata = pm.sample(step=step(**options), **SHORT)
    exact.check(free_elements(idata), idata.posterior)


@pytest.mark.parametrize("order", list(itertools.permutations(range(3)))[1:])
def test_no_order_of_steps_leaves_B_stale(order):
    data = series(2, 1) + 30
    with cvar.CVAR(data, 1):
        steps = [cvar.AdaptiveMetropolisCVAR(), cvar.GibbsSigma(), cvar.GibbsB()]
        idata = pm.sample(step=[steps[i] for i in order], **SHORT | {"tune": 20, "draws": 150})
    assert_fresh(idata, data)


def test_draws_made_ahead_are_dropped_when_something_else_moves_beta():
    with cvar.CVAR(series(3, 1), 1) as model:
        step = cvar.AdaptiveMetropolisCVAR(moves=1, jumps=0, rng=0)
    point = step.step(model.initial_point())[0]
    far = point["beta_free"] + 50
    near = [step.step(point | {"beta_free": b})[0]["beta_free"] for b in (far, point["beta_free"])]
    assert (
        np.abs(near[0] - point["beta_free"]).max() > 2 > np.abs(near[1] - point["beta_free"]).max()
    )


def test_sigma_and_B_are_drawn_once_in_a_pass_but_again_when_asked_again():
    with cvar.CVAR(series(3, 1), 1) as model:
        steps = [cvar.AdaptiveMetropolisCVAR(), cvar.GibbsSigma(), cvar.GibbsB()]
    point, changed = model.initial_point(), []
    for step in (*steps, steps[2], steps[1], steps[1]):
        before, point = point, step.step(point)[0]
        changed.append(sum(not np.array_equal(before[key], point[key]) for key in point))
    assert changed == [3, 0, 0, 1, 2, 2]


@pytest.mark.parametrize("prior", [cvar.ReferencePrior(), cvar.HierarchicalPrior()])
def test_the_trace_holds_what_the_graph_gives(prior):
    with cvar.CVAR(series(3, 1), 1, lags=3, prior=prior) as model:
        drawn, options = [], SHORT | {"draws": 3, "tune": 0, "chains": 1}
        idata = pm.sample(callback=lambda trace, draw: drawn.append(draw.point), **options)
    variables = [v for v in model.unobserved_value_vars if v.name in idata.posterior]
    read = model.compile_fn(variables, inputs=model.value_vars, mode="FAST_COMPILE")
    for variable, expected in zip(variables, read(drawn[-1]), strict=True):
        np.testing.assert_allclose(idata.posterior[variable.name][0, -1], expected, rtol=1e-10)


def test_a_copy_with_two_cvars_the_first_of_rank_zero():
    first, (second, exact) = (
        series(3, 0).set_axis(list("xyz"), axis=1),
        standard_case(2, 1, "reference"),
    )
    with pm.Model() as model:
        cvar.CVAR(first, 0, name="a")
        cvar.CVAR(second, 1, name="b")
    idata = pm.sample(model=model.copy(), **SHORT)
    exact.check(
        free_elements(idata, "b::beta_free"), {k: idata.posterior[f"b::{k}"] for k in exact.means}
    )
    assert_fresh(idata, first, "a")
    assert_fresh(idata, second, "b")
    evidence = cvar.log_evidence(idata, name="b", random_seed=0)
    assert abs(evidence.log_evidence - exact.log_evidence) < 4.5 * evidence.mcse
    with pytest.raises(ValueError, match="pick one with name="):
        cvar.log_evidence(idata)


@pytest.mark.parametrize(("rank", "lags", "deterministic"), [(0, 1, "none"), (3, 1, "constant")])
def test_models_without_a_free_beta_are_drawn_exactly(rank, lags, deterministic):
    data = series(3, 1)
    with cvar.CVAR(data, rank, lags, deterministic=deterministic):
        idata = pm.sample(**SHORT | {"tune": 0})
    design = read_design(data, lags, deterministic=deterministic)
    Sigma = oracles.conjugate_update(PRIORS["reference"], design, np.eye(3, rank))[2]
    assert_mean(idata.posterior["Sigma"].values, Sigma)


@pytest.mark.slow
def test_a_seed_fixes_the_draws_in_spawned_workers_and_on_reuse(yields):
    with cvar.CVAR(yields, 1):
        step = cvar.AdaptiveMetropolisCVAR()
        runs = [
            pm.sample(step=step, **TINY | options).posterior["B"].values
            for options in ({}, {}, {"cores": 2, "mp_ctx": "spawn"})
        ]
    np.testing.assert_array_equal(runs[0], runs[1])
    np.testing.assert_allclose(runs[0], runs[2], rtol=1e-9)
    assert (runs[0][0] != runs[0][1]).all()


def test_chains_start_apart_unless_given_a_start(yields):
    options = TINY | {"tune": 0, "draws": 1, "chains": 4}
    with cvar.CVAR(yields, 1):
        step = cvar.AdaptiveMetropolisCVAR(published=True)
        apart = free_elements(pm.sample(step=step, **options))
        given = pm.sample(step=step, initvals={"beta_free": np.full((2, 1), 7.0)}, **options)
    assert len(np.unique(apart[..., 0].round(6))) == 4
    assert np.abs(free_elements(given) - 7).max() < 0.5


def test_prices_near_a_billion_that_move_by_cents():
    data = series(2, 1, 200)
    with cvar.CVAR(data / 100 + 1e9, 1, deterministic="restricted_constant"):
        idata = pm.sample(**SHORT)
    plain = cvar.fit(data, 1, deterministic="restricted_constant", draws=20_000, **QUIET)
    alpha = plain.posterior["alpha"].values
    assert_mean(
        idata.posterior["alpha"].values, alpha.mean((0, 1)), 4.5 * alpha.std((0, 1)).max() / 250
    )


def test_other_models_and_collapsed_ones_keep_their_samplers(yields):
    with pm.Model() as model:
        pm.Normal("Sigma")
        pm.Poisson("B", 3)
    assert assigned(model) == {"Sigma": pm.NUTS, "B": pm.Metropolis}
    assert assigned(cvar.CVAR(yields, 1, collapsed=True)) == {"beta_free": pm.NUTS}


def test_misuse_is_named(yields):
    with cvar.CVAR(yields, 1) as model:
        with pytest.raises(ValueError, match="samples only the B of a CVAR"):
            cvar.GibbsB([model["Sigma"]])
        with pytest.raises(ValueError, match="no option 'move'"):
            cvar.AdaptiveMetropolisCVAR(move=3)
    with cvar.CVAR(yields, 0), pytest.raises(ValueError, match="not empty"):
        cvar.SubspaceMetropolisCVAR()


@pytest.mark.parametrize(
    ("build", "errors"),
    [
        (cvar.AdaptiveMetropolisCVAR, "gaussian"),
        (cvar.MixtureMetropolisCVAR, "gaussian"),
        (cvar.SubspaceMetropolisCVAR, "gaussian"),
        (cvar.GibbsSigma, "gaussian"),
        (cvar.GibbsB, "gaussian"),
        (GibbsSweep, "stochastic_volatility"),
    ],
)
def test_a_step_resumes_from_its_sampling_state(build, errors):
    def run(step, point, draws):
        points = [point := step.step(point)[0] for _ in range(draws)]
        return np.array([np.concatenate(list(p.values()), axis=None) for p in points]), point

    with cvar.CVAR(series(3, 1), 1, errors=errors) as model:
        step, resumed = build(rng=0), build(rng=1)
    point = run(step, model.initial_point(), 40)[1]
    state = pickle.loads(pickle.dumps(step.sampling_state))
    expected = run(step, point, 40)[0]
    resumed.sampling_state = state
    assert equal_dataclass_values(resumed.sampling_state, state)
    np.testing.assert_array_equal(run(resumed, point, 40)[0], expected)
    step.stop_tuning()
    resumed.sampling_state = step.sampling_state
    assert not resumed.tune


@pytest.mark.parametrize("option", [{"target_accept": 0.9}, {"nuts_sampler": "nutpie"}], ids=str)
def test_an_argument_for_nuts_points_to_the_collapsed_model(option):
    with pytest.raises(ValueError, match=rf"{next(iter(option))}=.*collapsed=True"):
        pm.sample(model=cvar.CVAR(series(2, 1), 1), **option, **TINY)


@pytest.mark.slow
def test_nutpie_samples_a_cvar_that_is_not_conjugate():
    """With |Σ|^(−5) on it, Σ is inverse-Wishart with ten more degrees of freedom."""
    pytest.importorskip("nutpie")
    data = series(2, 1)
    with cvar.CVAR(data, 0, 1, deterministic="none") as model:
        Sigma = model["Sigma"]
        pm.Potential("tilt", -5 * pm.math.log(Sigma[0, 0] * Sigma[1, 1] - Sigma[0, 1] ** 2))
        idata = pm.sample(nuts_sampler="nutpie", **SHORT)
    design = read_design(data, 1, deterministic="none")
    mean = oracles.conjugate_update(PRIORS["reference"], design, np.eye(2, 0))[2]
    assert_mean(idata.posterior["Sigma"].values, mean * (design.t + 1) / (design.t + 11))


def test_an_option_of_nuts_is_for_the_users_variables_if_there_are_any(yields):
    with pm.Model():
        pm.Normal("other")
        cvar.CVAR(yields, 1)
        idata = pm.sample(target_accept=0.9, **TINY)
    assert {"accept_rate", "diverging"} <= set(idata.sample_stats.data_vars)


@pytest.mark.slow
def test_the_default_backend_fills_the_trace_of_a_nested_model():
    data, exact = standard_case(3, 2, "reference")
    with pytensor.config.change_flags(mode="Mode"), pm.Model():
        cvar.CVAR(data, 2)
        idata = pm.sample(**SHORT)
    exact.check(free_elements(idata), idata.posterior)
    assert_fresh(idata, data)
