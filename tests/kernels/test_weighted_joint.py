"""If θ comes from the prior and Y from θ, sweeps keep the law of (θ, Y), and θ ranks uniformly."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import pymc_cvar as cvar
from pymc_cvar.conjugate.candidates import Candidate
from pymc_cvar.inference.mcmc.gibbs import GibbsChain, GibbsModel
from pymc_cvar.kernels.blocks.volatility import SHAPE
from pymc_cvar.priors import DummyRows
from tests.oracles import fixed_prior, regressors, stack
from tests.robust_oracles import LAWS, DensePrior, draw_errors, plain_design

H = 5.0
GAUSSIAN = cvar.ConjugatePrior(P=0, A=16.0, S=1, h=H, beta_mean=-0.5, Q=0.3, H=1)
# Rows under [a, b, const | Δa, Δb] that pull the relations together, so Σ's scale depends on β.
ROWS = np.array(
    [
        [6.0, -1.0, 0.5, -2.0, 0.3],
        [0.0, 5.0, 1.0, 0.4, -1.5],
        [0.0, 0.0, 2.0, 0.2, 0.1],
        [0.0, 0.0, 0.0, 1.5, 0.5],
        [0.0, 0.0, 0.0, 0.0, 1.0],
    ]
)


@pytest.fixture(autouse=True)
def jumps_however_few_the_rows(monkeypatch):
    monkeypatch.setattr("pymc_cvar.kernels.blocks.row_scales._ROWS_PER_UNKNOWN", 0)


def joint_draw(rng, errors, t, uniform):
    """Two series at rank 1, with a restricted constant under a uniform prior or else a free one."""
    if uniform:
        prior = DensePrior(ROWS, H, 0, 3)
        beta = prior.draw_beta(1, rng)
        beta /= beta[0]
        P, A, S = prior.given(beta)
    else:
        beta = stack(-0.5 + np.sqrt(0.3) * rng.normal(size=(1, 1)))
        P, A, S = np.zeros((2, 2)), 16 * np.eye(2), np.eye(2)
    Sigma = stats.invwishart.rvs(H, S, random_state=rng)
    root = np.linalg.cholesky(Sigma)
    B = P + np.linalg.solve(np.linalg.cholesky(A).T, rng.normal(size=P.shape)) @ root.T
    law = {name: values[0] for name, values in draw_errors(errors, 1, t, rng).items()}
    levels = [np.array([1.0, 2.0])]
    for shock in law["scale"][:, None] * rng.normal(size=(t, 2)) @ root.T:
        last = levels[-1]
        row = np.r_[last, 1.0] @ beta if uniform else np.r_[1.0, last @ beta]
        levels.append(last + row @ B + shock)
    design = plain_design(
        np.array(levels), "restricted_constant" if uniform else "constant", errors
    )
    return design, (beta, B, Sigma, law)


def make_chain(design, uniform, rng, fault=None):
    prior = fixed_prior(DummyRows.of(ROWS, 2, 0, H)) if uniform else GAUSSIAN
    model = GibbsModel(Candidate.of(design, prior, 1))
    if fault == "no extra determinants":
        terms = model.whitened.terms
        model.whitened = replace(model.whitened, terms=terms._replace(powers=0 * terms.powers))
    chain = GibbsChain(model, rng)
    [block] = chain.blocks
    if fault == "size of Sigma":  # rescale Σ with half of its prior's power of |Σ|
        block.state.volatility.state[SHAPE] /= 2
    if fault == "one series":  # give u the law that it would have beside a single series
        block.state = replace(block.state, volatility=replace(block.state.volatility, n=1))
        chain.set_blocks([block])
    if fault == "jumps":  # judge them as if Σ's size had no prior
        plan, blind = block.jumps, replace(block.state.volatility, state=np.zeros(6))
        block.jumps = lambda *given: (jumps := plan(*given)) and replace(jumps, volatility=blind)
    return chain


def statistics(design, beta, B, Sigma, law):
    residuals = (design.Y - regressors(design, beta) @ B) / law["scale"][:, None]
    squares = (residuals @ np.linalg.inv(Sigma) * residuals).sum(1)
    log_u = 2 * np.log(law["scale"]) - law.get("log_volatility", 0)
    values = [
        *np.log([squares.sum(), squares[0], np.linalg.det(Sigma), law["df"], log_u.var()]),
        np.tanh(Sigma[0, 1]),
        *np.arctan(beta[1:, 0]),
        np.log(np.abs(beta[1, 0])),
        *np.tanh(3 * (beta @ B[-1:]).ravel()[:2]),
        np.log(B[0] @ np.linalg.solve(Sigma, B[0])),
        log_u.mean(),
        np.tanh(law["df"] * log_u.var() / 2 - 1),
    ]
    if "log_volatility" in law:
        phi, sd, log_v = law["volatility_persistence"], law["volatility_sd"], law["log_volatility"]
        x = (log_v - law["volatility_mean"]) / sd
        innovations = (x[1:] - phi * x[:-1]) / np.sqrt(1 - phi**2)
        values += [np.log(1 - phi), sd, np.log(sd), log_v[-1], np.log(log_v.var())]
        values += [x[0] ** 2, x[-1] ** 2, x.mean() ** 2, (innovations**2).mean()]
    return values


def statistics_of(design, draws, index):
    law = {name: values[index] for name, values in draws.errors.items()}
    return statistics(design, draws.beta[index], draws.B[index], draws.Sigma[index], law)


def largest_z(errors, uniform, size, fault=None, t=16):
    """Geweke's test: the largest z-score of the mean change in a statistic."""
    rng, changes = np.random.default_rng(0), []
    for _ in range(size):
        design, theta = joint_draw(rng, errors, t, uniform)
        chain = make_chain(design, uniform, rng, fault)
        chain.set_state(theta[0], theta[3])
        after = statistics_of(design, chain.run(12, tuning=False), -1)
        changes.append(np.subtract(after, statistics(design, *theta)))
    return np.abs(np.mean(changes, 0) / np.std(changes, 0) * np.sqrt(size)).max()


def least_p_value(errors, size, fault=None, kept=19):
    """Calibration from the chain's own start: Bonferroni's p-value for ranks that are uniform."""
    rng, ranks = np.random.default_rng(1), []
    for _ in range(size):
        design, theta = joint_draw(rng, errors, 60, True)
        chain = make_chain(design, True, rng, fault)
        chain.run(100, tuning=True)
        draws = chain.run(10 * kept, tuning=False)
        values = [statistics_of(design, draws, index) for index in range(9, 10 * kept, 10)]
        ranks.append((np.array(values) < statistics(design, *theta)).sum(0))
    counts = [np.bincount(column // 4, minlength=5) for column in np.transpose(ranks)]
    return len(counts) * stats.chisquare(counts, axis=1).pvalue.min()


@pytest.mark.parametrize("errors", LAWS)
def test_sweeps_keep_the_joint_law(errors):
    assert largest_z(errors, True, 200) < 4


@pytest.mark.slow
@pytest.mark.parametrize("uniform", [True, False], ids=["uniform", "gaussian"])
@pytest.mark.parametrize("errors", LAWS)
def test_sweeps_keep_the_joint_law_closely(errors, uniform):
    assert largest_z(errors, uniform, 1000) < 4


@pytest.mark.slow
@pytest.mark.parametrize("fault", ["no extra determinants", "size of Sigma", "one series"])
def test_gewekes_test_finds_a_planted_fault(fault):
    assert largest_z("stochastic_volatility", True, 600, fault) > 4


@pytest.mark.parametrize("uniform", [True, False], ids=["uniform", "gaussian"])
def test_jumps_keep_the_posterior_of_plain_sweeps_and_forget_sooner(uniform, monkeypatch):
    """Long chains on one table see a smaller fault than Geweke's test does."""
    design, means, memories = (
        joint_draw(np.random.default_rng(2), "student", 30, uniform)[0],
        [],
        [],
    )
    for seed, (share, fault) in enumerate([(0, None), (1, None), (1, "jumps")]):
        monkeypatch.setattr("pymc_cvar.kernels.blocks.row_scales._LARGEST_SHARE", share)
        chain = make_chain(design, uniform, np.random.default_rng(seed), fault)
        chain.run(200, tuning=True)
        draws = chain.run(30_000, tuning=False)
        parts = draws.Pi, draws.Sigma, draws.B[:, : design.m], draws.errors["df"]
        x = np.hstack([part.reshape(30_000, -1) for part in parts])
        if not seed:
            quantiles = np.quantile(x, [0.1, 0.5, 0.9], axis=0)
        below = x[:, None] < quantiles
        outside = (below[:, 0] | ~below[:, 2]).mean(axis=1)
        means.append(np.c_[below.reshape(30_000, -1), outside].reshape(100, 300, -1).mean(axis=1))
        memories.append(np.corrcoef(below[1:, 1, 0], below[:-1, 1, 0])[0, 1])
    sound, faulty = (np.abs(stats.ttest_ind(means[0], other)[0]).max() for other in means[1:])
    assert sound < 4.5 < faulty
    assert memories[1] < max(memories[0] / 2, 4 / np.sqrt(30_000))


@pytest.mark.slow
@pytest.mark.parametrize("errors", LAWS)
def test_the_posterior_is_calibrated(errors):
    assert least_p_value(errors, 200) > 0.001


@pytest.mark.slow
def test_calibration_finds_a_planted_fault():
    assert least_p_value("stochastic_volatility", 100, "one series") < 0.001
