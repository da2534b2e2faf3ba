import numpy as np
import pytest
from scipy import stats

import pymc_cvar as cvar
from pymc_cvar.conjugate.statistics import SufficientStatistics, log_grassmann_volume
from pymc_cvar.conjugate.unrestricted import free_target, log_prior
from pymc_cvar.design.building import read_design
from pymc_cvar.design.outliers.pilot import with_precisions
from pymc_cvar.design.specification import DETERMINISTIC
from tests import oracles
from tests.cases import make_target

PRIORS = oracles.PRIORS | {"shrinkage": cvar.ShrinkagePrior(half_life=3, tightness=0.3)}


@pytest.mark.parametrize("prior", PRIORS.values(), ids=PRIORS)
@pytest.mark.parametrize("deterministic", DETERMINISTIC)
@pytest.mark.parametrize("lags", [1, 3])
def test_collapsed_density_is_the_dense_matrix_t(prior, deterministic, lags):
    rng = np.random.default_rng(0)
    extras = {"seasons": 4, "exog": rng.normal(size=50), "exog_coint": rng.normal(size=50)}
    spec = extras if lags > 1 else {}
    design = read_design(oracles.series(3, 1, 50), lags, deterministic=deterministic, **spec)
    for rank in range(4):
        statistics = make_target(design, prior, rank).statistics
        free = rng.normal(size=(design.q - rank, rank))
        beta = oracles.stack(free)
        dense = oracles.matrix_t_log_likelihood(prior, design, beta)
        assert statistics.log_likelihood(beta) == pytest.approx(dense, abs=1e-7)
        assert oracles.conjugate_update(prior, design, beta)[0] == pytest.approx(dense, abs=1e-7)
        expected = oracles.log_prior_beta(prior, design, free)
        assert log_prior(statistics, free) == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize("name", ["reference", "shrinkage"])
@pytest.mark.parametrize("deterministic", DETERMINISTIC)
@pytest.mark.parametrize("reweighted", [False, True])
def test_a_space_holds_prior_times_likelihood(name, deterministic, reweighted):
    """The prior's rows stay as they are when the data's rows are weighted."""
    rng, prior = np.random.default_rng(0), PRIORS[name]
    design = read_design(oracles.series(3, 1, 50), 2, deterministic=deterministic)
    data = with_precisions(design, rng.gamma(2, size=design.t)) if reweighted else design
    statistics, q = SufficientStatistics(data, prior.dummy_rows(design, 1)), design.q
    for rank in (1, 2, 3):
        space, free = free_target(statistics, rank), rng.normal(size=(q - rank, rank))
        beta = oracles.stack(free)
        P, A, S, h = oracles.conditional_prior(prior, design, beta)
        dense = oracles.matrix_t(P, A, S, h, oracles.regressors(data, beta), data.Y)
        assert statistics.log_likelihood(beta) == pytest.approx(dense, abs=1e-7)

        frame, triangle = np.linalg.qr(statistics.to_frame @ beta)
        terms = [
            (-statistics.nu / 2, np.diag(space.sqrt_one_minus_lambda)),
            *space.extra_determinants,
        ]
        density = sum(w * np.linalg.slogdet(frame.T @ F.T @ F @ frame)[1] for w, F in terms)
        uniform = (  # the density of β̃ when frames are uniform
            rank * np.linalg.slogdet(statistics.to_frame)[1]
            - q * np.linalg.slogdet(triangle)[1]
            - log_grassmann_volume(q, rank)
        )
        expected = dense + oracles.log_prior_beta(prior, design, free)
        assert space.log_constant + density + uniform == pytest.approx(expected, abs=1e-7)
        if q == 3 or (name == "reference" and not reweighted):
            assert space.extra_determinants == ()


def test_a_prior_on_all_rows_of_beta_is_conditioned_on_its_top_block():
    rng = np.random.default_rng(1)
    H, Q = stats.wishart(6, np.eye(4)).rvs(random_state=rng), np.array([[2, 0.5], [0.5, 1]])
    mean = rng.normal(size=(4, 2))
    prior = cvar.ConjugatePrior(beta_mean=mean, H=H, Q=lambda rank: Q)
    free, rows = rng.normal(size=(2, 2)), np.linalg.inv(H)
    joint = stats.matrix_normal(mean, rows, Q).logpdf(oracles.stack(free))
    top = stats.matrix_normal(mean[:2], rows[:2, :2], Q).logpdf(np.eye(2))
    statistics = make_target(read_design(oracles.series(4, 2), 2), prior, 2).statistics
    assert log_prior(statistics, free) == pytest.approx(joint - top)


def test_settings_left_out_are_the_papers(yields):
    design, beta = read_design(yields, 2), oracles.stack(np.array([[-1.0], [0.1]]))
    own = make_target(design, cvar.ConjugatePrior(h=4), 1).statistics.log_likelihood(beta)
    assert own == pytest.approx(oracles.matrix_t_log_likelihood(cvar.PaperPrior(), design, beta))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"A": np.eye(2)}, r"A has shape \(2, 2\), but rank 1 needs \(5, 5\)"),
        ({"P": np.zeros(3)}, r"P has shape \(3,\)"),
        ({"S": np.diag([1, -1, 1])}, "S is not positive definite"),
        ({"H": 0}, "H is not positive definite"),
        ({"S": np.tri(3)}, "S must be symmetric"),
        ({"h": 2}, "h must be one number above n - 1 = 2"),
        ({"Q": np.nan}, "Q must be finite"),
        ({"beta_mean": "zero"}, "beta_mean must be a number"),
    ],
)
def test_bad_settings_are_named(yields, settings, message):
    with pytest.raises(ValueError, match=message):
        cvar.fit(yields, 1, prior=cvar.ConjugatePrior(**settings))


def test_other_bad_priors(yields):
    with pytest.raises(ValueError, match="g must be"):
        cvar.ReferencePrior(g=-1)
    with pytest.raises(ValueError, match=r"prior must be .*ReferencePrior\(\)"):
        cvar.compare_ranks(yields, prior=cvar.PaperPrior)
