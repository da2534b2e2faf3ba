import numpy as np
import pytest
from numba import njit

import pymc_cvar as cvar
from pymc_cvar.design.building import read_design
from pymc_cvar.kernels.beta.subspace import draw_weighted, make_subspace, weigh
from pymc_cvar.kernels.runtime.stream import make_stream
from tests.cases import make_target
from tests.oracles import PRIORS, assert_mean, conjugate_update, log_prior_beta, series


@njit
def weigh_frame(subspace, frame):
    return weigh(subspace, frame)


def draws(space, size):
    subspace = make_subspace(space)
    frames, log_weights = np.empty((size, space.rank, space.q)), np.empty(size)
    draw_weighted(subspace, False, make_stream(np.random.default_rng(0)), frames, log_weights)
    return subspace, frames, log_weights


@pytest.mark.parametrize("rank", [1, 3, 5])
def test_a_space_has_the_same_weight_in_any_basis_as_when_drawn(rank):
    space = make_target(read_design(series(6, 2), 2), cvar.ReferencePrior(), rank)
    subspace, frames, log_weights = draws(space, 50)
    mixed = np.random.default_rng(1).normal(size=(50, rank, rank)) @ frames
    np.testing.assert_allclose([weigh_frame(subspace, f)[1] for f in mixed], log_weights, atol=1e-6)


@pytest.mark.parametrize("rank", [2, 3])
def test_weights_average_to_the_likelihood_under_uniform_spaces(rank):
    space = make_target(read_design(series(5, 0, 25), 1), cvar.ReferencePrior(), rank)
    uniform = np.linalg.qr(np.random.default_rng(2).normal(size=(200_000, 5, rank)))[0]
    scaled = space.sqrt_one_minus_lambda[:, None] * uniform
    likelihood = np.linalg.det(scaled.mT @ scaled) ** (-space.statistics.nu / 2)
    weights = np.exp(draws(space, 20_000)[2])
    assert_mean(weights[None], likelihood.mean(), slack=4 * likelihood.std() / np.sqrt(200_000))


@pytest.mark.parametrize("prior", PRIORS.values(), ids=PRIORS)
def test_the_compiled_target_is_prior_times_likelihood_over_the_uniform_law(prior):
    design = read_design(series(4, 2), 2, deterministic="restricted_trend")
    space = make_target(design, prior, 2)
    free = np.random.default_rng(3).normal(size=(3, 2))
    beta = np.vstack([np.eye(2), free])
    frame = np.ascontiguousarray((space.statistics.to_frame @ beta).T)
    chart = space.statistics.to_frame.T @ space.statistics.to_frame
    # Grassmann's volume for two of five dimensions is 4π³/3 in the chart [I; b].
    uniform = np.linalg.slogdet(chart)[1] - 2.5 * np.linalg.slogdet(beta.T @ chart @ beta)[1]
    uniform -= np.log(4 * np.pi**3 / 3)
    expected = log_prior_beta(prior, design, free) + conjugate_update(prior, design, beta)[0]
    found = weigh_frame(make_subspace(space), frame)[0] + space.log_constant + uniform
    assert found == pytest.approx(expected, abs=1e-7)
