"""Data and fits that the tests of the read-outs share."""

from functools import cache

import numpy as np
import pandas as pd

from pymc_cvar import fit, load_data, simulate
from pymc_cvar.conjugate.candidates import Candidate
from pymc_cvar.design.building import read_design
from pymc_cvar.results.container import get_groups, with_groups
from pymc_cvar.results.draws import read_draws
from pymc_cvar.results.layout import parameter_dataset

SAMPLE = ["chain", "draw"]
SIGMA = np.array([[1.0, 0.5, 0.2], [0.5, 2.0, -0.3], [0.2, -0.3, 0.7]])
PSI = np.array([[0.3, 0.1, 0.0], [-0.1, 0.2, 0.1], [0.0, 0.1, -0.2]])


def quick_fit(data, rank, lags=2, draws=200, chains=2, **spec):
    quiet = {"progressbar": False, "compute_convergence_checks": False, "cores": 1}
    return fit(data, rank, lags, draws=draws, chains=chains, random_seed=1, **quiet, **spec)


def make_target(design, prior, rank, restriction=None):
    """The collapsed posterior of the pilot, under a prior that has one setting."""
    candidate = Candidate.of(design, prior, rank, restriction)
    assert len(candidate.rows) == 1
    return candidate.target


def three_series(rows=300, beta=(1.0, -1.0, 0.5), alpha=(-0.3, 0.1, 0.0)):
    index = pd.date_range("1990-01-01", periods=rows, freq="D")
    return simulate(alpha, beta, SIGMA, Psi=PSI, names=list("abc"), index=index, random_seed=2)


def treasury():
    return load_data("treasury")[["3M", "1Y", "3Y", "10Y"]]


@cache
def treasury_fit():
    return quick_fit(treasury(), 2, draws=500)


def design_on(index, **spec):
    return read_design(three_series(len(index)).set_axis(index), 2, **spec)


def variable(idata, name, group="posterior"):
    return get_groups(idata)[group][name]


def with_parameters(idata, beta, B, Sigma, draws=1):
    """The same model, with a posterior that repeats one set of parameters."""
    record = read_draws(idata).record
    arrays = (np.tile(np.asarray(x, float), (1, draws, 1, 1)) for x in (beta, B, Sigma))
    return with_groups(idata, posterior=parameter_dataset(record.design, record.pivots, *arrays))


def one_root(root, draws=1):
    """A pair whose spread is an AR(1) with this root."""
    idata = quick_fit(three_series()[["a", "b"]], 1, 1, deterministic="none")
    return with_parameters(idata, [[1], [-1]], [[root - 1, 0]], np.eye(2), draws)


def levels_companion(Pi, Psi):
    """The textbook companion matrix of the VAR in levels."""
    n = len(Pi)
    blocks = np.diff([-np.eye(n) - Pi[:, :n], *Psi, np.zeros((n, n))], axis=0)
    return np.vstack([np.hstack(blocks), np.eye(n * len(Psi), n * len(blocks))])


def moving_average(Pi, Psi, steps):
    companion, n = levels_companion(Pi, Psi), len(Pi)
    return np.array([np.linalg.matrix_power(companion, h)[:n, :n] for h in range(steps)])


def robust_series(errors, rows=400, seed=2, **law):
    index = pd.date_range("1990-01-01", periods=rows, freq="D")
    system = [-0.3, 0.1, 0.0], [1.0, -1.0, 0.5], SIGMA
    return simulate(
        *system, Psi=PSI, errors=errors, **law, names=list("abc"), index=index, random_seed=seed
    )


@cache
def robust_fit(errors):
    return quick_fit(robust_series(errors), 1, errors=errors)


def repeated(idata, draws, **values):
    """A posterior that repeats its first draw, with some variables set to constants."""
    posterior = get_groups(idata)["posterior"].isel(chain=[0], draw=np.zeros(draws, int))
    changed = {name: posterior[name] * 0 + value for name, value in values.items()}
    return with_groups(idata, posterior=posterior.assign(changed).assign_coords(draw=range(draws)))
