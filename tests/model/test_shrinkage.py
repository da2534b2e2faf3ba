"""A CVAR under the shrinkage prior, against that prior written out densely."""

import numpy as np
import pymc as pm
import pytest
from pymc.model.transform.conditioning import remove_value_transforms
from scipy import stats
from scipy.special import multigammaln

import pymc_cvar as cvar
from pymc_cvar.design.building import read_design
from pymc_cvar.design.specification import DETERMINISTIC
from pymc_cvar.results.draws import read_model
from tests import oracles
from tests.model.test_steps import SHORT
from tests.oracles import QUIET, assert_mean, series

PRIOR = cvar.ShrinkagePrior(half_life=3, tightness=0.3)
PAIR = series(2, 1)


def given_beta(rows, design, beta):
    """P, A, S and h: the regression of the dummy rows' Y on their [X, Zβ]."""
    X, Z, Y = np.split(rows.factor, [design.m, design.m + design.q], axis=1)
    W = np.column_stack([X, Z @ beta])
    P = np.linalg.lstsq(W, Y)[0]
    return P, W.T @ W, (Y - W @ P).T @ (Y - W @ P), rows.h


def log_prior_beta(rows, design, beta):
    (q, rank), Z = beta.shape, rows.factor[design.m :, design.m : design.m + design.q]
    if rank in (0, q):
        return 0.0
    volume = (q - rank) * rank / 2 * np.log(np.pi) + multigammaln(rank / 2, rank)
    constant = rank / 2 * np.linalg.slogdet(Z.T @ Z)[1] + multigammaln(q / 2, rank) - volume
    return constant - q / 2 * np.linalg.slogdet(beta.T @ Z.T @ Z @ beta)[1]


def log_parameters(rows, design, beta, B, Sigma):
    P, A, S, h = given_beta(rows, design, beta)
    return (
        log_prior_beta(rows, design, beta)
        + stats.invwishart(h, S).logpdf(Sigma)
        + (stats.matrix_normal(P, np.linalg.inv(A), Sigma).logpdf(B) if len(B) else 0)
    )


def update(rows, design, beta):
    """log p(β̃, Y), and the conditional means of Π and Σ."""
    P, A, S, h = given_beta(rows, design, beta)
    W, (t, n) = oracles.regressors(design, beta), design.Y.shape
    across, errors = np.eye(t) + W @ np.linalg.solve(A, W.T), design.Y - W @ P
    S_star = S + errors.T @ np.linalg.solve(across, errors)
    B = np.linalg.solve(A + W.T @ W, A @ P + W.T @ design.Y)
    density = (
        multigammaln((h + t) / 2, n)
        - multigammaln(h / 2, n)
        - n / 2 * (t * np.log(np.pi) + np.linalg.slogdet(across)[1])
        + (h * np.linalg.slogdet(S)[1] - (h + t) * np.linalg.slogdet(S_star)[1]) / 2
    )
    Pi = (beta @ B[design.m :]).T
    return density + log_prior_beta(rows, design, beta), Pi, S_star / (h + t - n - 1)


def assert_posterior(idata):
    """Against quadrature over the angle of β."""
    design = read_design(PAIR, 2)
    rows = PRIOR.dummy_rows(design, 1)
    slopes = np.tan((np.arange(1500) + 0.5) / 1500 * np.pi - np.pi / 2)
    found = [update(rows, design, np.array([[1], [slope]])) for slope in slopes]
    log_mass, Pi, Sigma = map(np.array, zip(*found, strict=True))
    mass = np.exp(log_mass - log_mass.max()) * (1 + slopes**2)
    mass /= mass.sum()
    assert_mean(idata.posterior["Pi"].values, np.tensordot(mass, Pi, 1))
    assert_mean(idata.posterior["Sigma"].values, np.tensordot(mass, Sigma, 1))
    assert_mean(np.arctan(idata.posterior["beta_free"].values), mass @ np.arctan(slopes))


@pytest.mark.parametrize(
    ("deterministic", "rank"),
    [*zip(DETERMINISTIC, [1, 2, 1, 3, 2], strict=True), ("constant", 0), ("constant", 3)],
)
def test_logp_is_the_exact_joint_density(deterministic, rank):
    data, rng = series(3, 1, 40), np.random.default_rng(0)
    design = read_design(data, 2, deterministic=deterministic)
    free, B = rng.normal(size=(design.q - rank, rank)), rng.normal(size=(design.m + rank, 3)) / 10
    Sigma = stats.wishart(9, np.eye(3) / 9).rvs(random_state=rng)
    point = {k: v for k, v in {"beta_free": free, "Sigma": Sigma, "B": B}.items() if v.size}
    beta, rows = oracles.stack(free), PRIOR.dummy_rows(design, rank)
    spec = {"prior": PRIOR, "deterministic": deterministic}

    errors = design.Y - oracles.regressors(design, beta) @ B
    expected = log_parameters(rows, design, beta, B, Sigma)
    expected += stats.multivariate_normal(cov=Sigma).logpdf(errors).sum()
    model = remove_value_transforms(cvar.CVAR(data, rank, **spec))
    assert model.compile_logp()(point) == pytest.approx(expected, rel=1e-9)
    collapsed = cvar.CVAR(data, rank, collapsed=True, **spec).compile_logp()
    found = collapsed({"beta_free": free} if free.size else {})
    assert found == pytest.approx(update(rows, design, beta)[0], rel=1e-9)


@pytest.mark.filterwarnings("ignore:The effect of Potentials")
@pytest.mark.parametrize("route", ["pymc", "add_groups"])
def test_prior_draws_follow_the_prior(route):
    data, spec = series(3, 1, 40), {"prior": PRIOR, "deterministic": "restricted_constant"}
    if route == "pymc":
        with cvar.CVAR(data, 1, **spec):
            group = pm.sample_prior_predictive(500, random_seed=0).prior
    else:
        idata = cvar.fit(data, 1, draws=500, chains=1, **spec, **QUIET)
        group = cvar.add_groups(idata, random_seed=0).prior
    design = read_design(data, 2, deterministic="restricted_constant")
    rows, normals, squares = PRIOR.dummy_rows(design, 1), [], []
    draws = [group[name].values[0] for name in ("beta", "B", "Sigma")]
    for beta, B, Sigma in zip(*draws, strict=True):
        P, A, S, h = given_beta(rows, design, beta)
        root = np.linalg.cholesky(np.linalg.inv(Sigma))
        normals.append(np.linalg.cholesky(A).T @ (B - P) @ root)
        # Along the relation, where the scale of Σ is smallest.
        pull = S @ beta[:3, 0]
        squares.append(
            [(pull @ root) @ (pull @ root) / (pull @ beta[:3, 0]), np.trace(root.T @ S @ root)]
        )
    assert stats.kstest(np.ravel(normals), "norm").pvalue > 1e-3
    assert stats.kstest(np.array(squares)[:, 0], stats.chi2(h).cdf).pvalue > 1e-3
    assert stats.kstest(np.array(squares)[:, 1], stats.chi2(3 * h).cdf).pvalue > 1e-3
    directions = draws[0][..., 0] @ rows.factor[design.m :, design.m : design.m + 4].T
    shares = directions[:, :4] ** 2 / (directions**2).sum(axis=1, keepdims=True)
    assert min(stats.kstest(s, stats.beta(0.5, 1.5).cdf).pvalue for s in shares.T) > 1e-3


def test_the_model_settles_the_prior_as_fit_does(yields):
    with cvar.CVAR(yields, 1, prior=cvar.ShrinkagePrior()):
        idata = pm.sample(**SHORT | {"tune": 1, "draws": 1})
    fitted = cvar.fit(yields, 1, prior=cvar.ShrinkagePrior(), draws=1, **QUIET)
    assert read_model(idata)[0].prior.settings() == read_model(fitted)[0].prior.settings()
    assert read_model(idata)[0].prior.settings()["speed"] == pytest.approx(50 / 487)


def test_a_bare_sample_agrees_with_quadrature():
    with cvar.CVAR(PAIR, 1, prior=PRIOR):
        assert_posterior(pm.sample(**SHORT))


@pytest.mark.slow
def test_nuts_on_the_collapsed_model_agrees_with_quadrature():
    lengths = SHORT | {"draws": 5000}  # so that one visit to the tails of β̃ does not dominate
    with cvar.CVAR(PAIR, 1, prior=PRIOR, collapsed=True):
        assert_posterior(cvar.recover(pm.sample(nuts_sampler="pymc", **lengths), random_seed=0))
