"""`log_evidence` under robust errors and with gaps, against direct integration."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import logsumexp, softmax

import pymc_cvar as cvar
from pymc_cvar.design.building import read_design
from pymc_cvar.design.outliers.pilot import pilot_design
from tests.cases import quick_fit
from tests.model.test_gaps import MIXED
from tests.oracles import series
from tests.robust_oracles import DensePrior, evidence_by_prior_draws
from tests.selection.dense_restrictions import regression
from tests.selection.test_latent_restrictions import KINDS, SMALL, integrate, slow, small_table


def assert_evidence(idata, expected, error):
    found = cvar.log_evidence(idata, random_seed=0)
    error = np.hypot(error, found.mcse)
    assert error < 0.15
    assert abs(found.log_evidence - expected) < 4 * error


@pytest.mark.parametrize(
    ("case", "kind"),
    [
        ("student", "free"),
        slow("volatility", "weak"),
        slow("gap", "each"),
        slow("everything", "free"),
    ],
)
def test_the_evidence_is_that_of_direct_integration(case, kind):
    spec = SMALL[case]
    idata = quick_fit(small_table(spec), 2, 1, 5, 1, restriction=KINDS[kind][0], **spec)
    assert_evidence(idata, *integrate(spec, kind)[0])


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:No series changes")
def test_rows_without_a_change_are_left_out_with_a_warning():
    data, prior = series(2, 1, 15, seed=3).to_numpy().copy(), cvar.ReferencePrior(3)
    data[5] = data[4]
    design = read_design(data, 1, errors="stochastic_volatility")
    rows, used = prior.dummy_rows(pilot_design(design), 0), design.Y.any(axis=1)
    dense, rng = [DensePrior(rows.factor, rows.h, design.m, design.q)], np.random.default_rng(0)
    with pytest.warns(UserWarning, match="leaves out 1 row "):
        assert_evidence(
            quick_fit(data, 0, 1, 5, 1, prior=prior, errors="stochastic_volatility"),
            *evidence_by_prior_draws(design, dense, 0, used, 100_000, rng),
        )


@pytest.mark.slow
def test_quarterly_means_have_their_own_density():
    """The first two months of each quarter are integrated out, the very first row's too."""
    data, size = MIXED[:24].assign(a=series(2, 1, 24).iloc[:, 0].values), 100_000
    spec = {"aggregated": {"b": "mean"}}
    idata = quick_fit(data, 2, 2, 1000, prior=(prior := cvar.ShrinkagePrior(3, 0.3)), **spec)
    free = np.arange(24) % 3 < 2
    drawn = cvar.impute(idata).to_numpy()[..., free, 1].reshape(-1, 16)
    proposal = stats.multivariate_t(drawn.mean(axis=0), np.cov(drawn.T), df=5, seed=0)
    levels = np.tile(data.to_numpy(), (size, 1, 1))
    levels[:, free, 1] = cells = proposal.rvs(size)
    levels[:, ~free, 1] = 3 * levels[:, ~free, 1] - cells.reshape(size, 8, 2).sum(axis=2)

    pilot, changes = pilot_design(read_design(data, 2, **spec)), np.diff(levels, axis=1)
    rows, scale = prior.dummy_rows(pilot, 2), pilot.smoothed.root.T @ pilot.smoothed.root
    table = np.dstack([np.ones((size, 22)), changes[:, :-1], levels[:, 1:-1], changes[:, 1:]])
    grams = rows.factor.T @ rows.factor, table.mT @ table
    logs = regression(*grams, *np.split(np.eye(7), [5], axis=1), rows.h, 22)[0]
    logs += stats.multivariate_normal(cov=scale).logpdf(changes[:, 0])
    logs += stats.norm(data["b"].iloc[2], np.sqrt(200 * scale[1, 1])).logpdf(levels[:, 0, 1])
    logs += 8 * np.log(3) - proposal.logpdf(cells)
    assert_evidence(idata, logsumexp(logs) - np.log(size), np.linalg.norm(softmax(logs)))
