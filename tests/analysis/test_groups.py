import arviz as az
import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy.stats import multivariate_normal

from pymc_cvar import Restriction
from pymc_cvar.analysis.groups import add_groups
from pymc_cvar.analysis.renormalization import renormalize
from pymc_cvar.dynamics.forecast import forecast
from pymc_cvar.results.container import get_groups
from pymc_cvar.results.draws import read_draws
from tests.cases import quick_fit, three_series, variable

matplotlib.use("Agg")


@pytest.fixture(scope="module")
def idata():
    return add_groups(quick_fit(three_series(150), 1), random_seed=1)


def expected_changes(draws):
    design = draws.design
    return design.X @ draws.B[..., : design.m, :] + design.Z @ draws.Pi.mT


def test_the_log_likelihood_is_the_density_of_each_row(idata):
    draws, found = read_draws(idata), variable(idata, "Y", "log_likelihood")
    errors = draws.design.Y - expected_changes(draws)[1, 9]
    assert found.dims == ("chain", "draw", "time")
    np.testing.assert_allclose(
        found[1, 9], multivariate_normal(cov=draws.Sigma[1, 9]).logpdf(errors)
    )


def test_replicates_have_the_one_step_distribution(idata):
    draws = read_draws(idata)
    errors = variable(idata, "Y", "posterior_predictive").to_numpy() - expected_changes(draws)
    shocks = np.linalg.solve(np.linalg.cholesky(draws.Sigma), errors.mT).mT.reshape(-1, 3)
    error = 4 / np.sqrt(len(shocks))
    np.testing.assert_allclose(shocks.mean(axis=0), 0, atol=error)
    np.testing.assert_allclose(np.cov(shocks.T), np.eye(3), atol=np.sqrt(2) * error)


def test_only_the_groups_asked_for_are_added_to_a_new_result():
    plain = quick_fit(three_series(), 1)
    before = set(get_groups(plain))
    extended = add_groups(plain, prior=False, log_likelihood=False, draws=10)
    assert set(get_groups(extended)) - before == {"posterior_predictive"}
    assert set(get_groups(plain)) == before
    assert variable(add_groups(extended, draws=20), "Y", "posterior_predictive").sizes["draw"] == 10


def test_the_prior_is_normalised_like_the_posterior(idata):
    first = add_groups(renormalize(idata, "c"), random_seed=1)
    for name in ("beta", "alpha", "Pi"):
        expected = variable(renormalize(idata, "c"), name, "prior")
        np.testing.assert_allclose(variable(first, name, "prior"), expected)
    assert (variable(first, "beta", "prior").sel(term="c") == 1).all()


def test_a_restricted_fit_has_a_prior_in_the_form_of_its_posterior():
    restricted = quick_fit(three_series(), 1, restriction=Restriction(known={"a": 2, "b": -2}))
    for idata, weight in ((restricted, 2), (renormalize(restricted, "b"), -1)):
        beta = variable(add_groups(idata, draws=5), "beta", "prior")
        np.testing.assert_allclose(beta[0, ..., 0], [[weight, -weight, 0]] * 5)


def test_an_extended_and_renormalised_result_saves(idata, tmp_path):
    other = renormalize(idata, "b")
    other.to_netcdf(tmp_path / "fit.nc")
    reopened = az.from_netcdf(tmp_path / "fit.nc")
    assert read_draws(reopened).record.pivots == (1,)
    assert forecast(reopened, 2, random_seed=1).equals(forecast(other, 2, random_seed=1))


def test_leave_one_out_counts_the_parameters_and_prefers_the_true_rank(idata):
    loo = az.loo(idata)
    # 15 coefficients, 2 free weights and 6 covariances
    assert 23 / 2 < (loo.p if hasattr(loo, "p") else loo.p_loo) < 23 * 1.5
    table = az.compare({"none": add_groups(quick_fit(three_series(150), 0)), "one": idata})
    assert list(table.index) == ["one", "none"]


def test_arviz_summarises_every_element_under_its_label(idata):
    labels = az.summary(idata).index
    assert len(labels) == sum(v[0, 0].size for v in get_groups(idata)["posterior"].values())
    assert {f"alpha[{s}, ec1]" for s in "abc"} < set(labels)


@pytest.mark.parametrize("plot", ["plot_trace", "plot_pair", "plot_rank", "predictive check"])
def test_arviz_plots_as_the_manual_calls_them(idata, plot):
    plt.close("all")
    if plot == "predictive check":
        check = az.plot_ppc_dist if hasattr(az, "plot_ppc_dist") else az.plot_ppc
        check(idata)
    else:
        getattr(az, plot)(idata, var_names=["beta_free", "alpha"])
    assert any(ax.has_data() for ax in plt.gcf().axes)
    plt.close("all")
