"""Geweke's test: if θ comes from the prior and Y from θ, a sweep keeps the law of (θ, Y)."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import pymc_cvar as cvar
from pymc_cvar.design.regression import Design
from pymc_cvar.inference.mcmc.collapsed import complete_sample
from pymc_cvar.inference.mcmc.metropolis import MetropolisChain
from pymc_cvar.inference.mcmc.settings import make_settings
from pymc_cvar.tables.table import Table
from tests.cases import make_target
from tests.oracles import regressors, stack

pytestmark = pytest.mark.slow

H, A = 4, 4.0
PRIOR = cvar.ConjugatePrior(P=0, A=A, S=1, h=H, beta_mean=0, Q=1, H=1)


def joint_draw(rng, n, rank, t, constant):
    beta = stack(rng.normal(size=(n - rank, rank)))
    Sigma = stats.invwishart.rvs(H, np.eye(n), random_state=rng)
    root = np.linalg.cholesky(Sigma)
    B = rng.normal(size=(constant + rank, n)) @ root.T / np.sqrt(A)
    levels = [np.arange(1.0, n + 1)]
    for shock in rng.normal(size=(t, n)) @ root.T:
        levels.append(levels[-1] + np.r_[[1.0] * constant, levels[-1] @ beta] @ B + shock)
    rows, nothing = np.arange(t + 1), np.empty((t + 1, 0))
    table = Table(
        np.array(levels), tuple("abc"[:n]), pd.Index(rows), rows, nothing, (), nothing, ()
    )
    return Design(table, 1, "constant" if constant else "none", None, 1), (beta, B, Sigma)


def statistics(design, space, beta, B, Sigma):
    errors, precision = design.Y - regressors(design, beta) @ B, np.linalg.inv(Sigma)
    return [
        np.log(np.trace(precision @ errors.T @ errors)),
        np.trace(precision @ B.T @ B),
        np.linalg.slogdet(Sigma)[1],
        np.tanh(Sigma[0, 1]),
        beta[-1, 0] ** 2,
        np.tanh(B[-1, 0] * beta[-1, -1]),
        space.statistics.log_likelihood(beta),
    ]


def sweep(space, beta, rng, sampler, options, fault=None):
    start = (space.statistics.to_frame @ beta).T
    chain = MetropolisChain(space, make_settings(sampler, space, options), rng, start)
    moved = space.statistics.V @ chain.run(5, tuning=False)[0][-1].T
    moved = moved @ np.linalg.inv(moved[: space.rank])
    rest = complete_sample(space, (beta if fault == "order" else moved)[None, None], rng)
    return moved, rest.B[0, 0], rest.Sigma[0, 0]


def largest_z(size, shape, sweeps):
    """For each kind of sweep, the largest z-score of the mean change in a statistic."""
    rng, changes = np.random.default_rng(0), []
    for _ in range(size):
        design, theta = joint_draw(rng, *shape)
        space = make_target(design, PRIOR, shape[1])
        after = [statistics(design, space, *sweep(space, theta[0], rng, *s)) for s in sweeps]
        changes.append(np.array(after) - statistics(design, space, *theta))
    return np.abs(np.mean(changes, 0) / np.std(changes, 0) * np.sqrt(size)).max(-1)


def test_the_sweep_passes_and_fails_with_a_wrong_order():
    sweeps = [("subspace", {}, fault) for fault in (None, "order")]
    right, wrong_order = largest_z(4000, (2, 1, 4, False), sweeps)
    assert right < 4
    assert wrong_order > 4


def test_the_moves_pass_and_fail_with_the_papers_exponent():
    """So small a fault shows only in the term that the exponent acts on, over many frames."""
    rng, changes = np.random.default_rng(0), []
    for _ in range(8000):
        design, (beta, _, _) = joint_draw(rng, 2, 1, 4, False)
        space = make_target(design, PRIOR, 1)
        start = (space.statistics.to_frame @ beta).T
        chain = MetropolisChain(space, make_settings("subspace", space, {}), rng, start)
        right = chain.run(20, tuning=False)[0]
        target = replace(chain.subspace.target, nu=chain.subspace.target.nu + 1)
        chain.subspace = replace(chain.subspace, target=target)
        squares = np.concatenate([[start], right, chain.run(20, tuning=False)[0]])[:, 0] ** 2
        fit = np.log(squares @ space.sqrt_one_minus_lambda**2 / squares.sum(axis=1))
        changes.append(fit[1:].reshape(2, -1).mean(axis=1) - fit[0])
    right, wrong = np.abs(np.mean(changes, 0) / np.std(changes, 0)) * np.sqrt(len(changes))
    assert right < 4
    assert wrong > 4


@pytest.mark.parametrize(
    ("sampler", "options"),
    [
        ("adaptive", {}),
        ("mixture", {}),
        ("adaptive", {"published": True, "adapt": "tuning"}),
        ("mixture", {"published": True}),
    ],
)
def test_the_papers_algorithms_pass(sampler, options):
    assert largest_z(400, (3, 2, 8, True), [(sampler, options)]) < 4
