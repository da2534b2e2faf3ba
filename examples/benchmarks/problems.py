"""The four problems of the speed benchmark, and the models that the peers sample."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from statsmodels.tsa.vector_ar.vecm import VECM

import pymc_cvar as cvar
from examples.designs import spreads_to_last, sugita, ten_series

# Data, rank and lags.
PROBLEMS = {
    "paper n=4": lambda: (sugita(2, random_seed=0), 2, 1),
    "paper n=10": lambda: (ten_series(random_seed=0), 5, 1),
    "Treasury": lambda: (cvar.load_data("treasury"), 4, 2),
    "currencies": lambda: (np.log(cvar.load_data("fx").loc["2022":"2024"]), 3, 2),
}


def thirty_series(rows):
    """Rank 10: each of the first ten series closes a fifth of its gap to the last."""
    return cvar.simulate(-0.2 * np.eye(30, 10), spreads_to_last(30, 10), n_obs=rows, random_seed=0)


def fifty_series(speeds=(0.25,) * 45):
    """So many relations that 2,000 rows show only some, and a middle rank is contested."""
    alpha = -np.eye(50, len(speeds)) * speeds
    return cvar.simulate(alpha, spreads_to_last(50, len(speeds)), n_obs=2000, random_seed=0)


def crowded_series():
    """Fifty series whose 25 relations are equally slow, so that many eigenvalues nearly tie."""
    beta = np.linalg.qr(np.random.default_rng(0).standard_normal((50, 25)))[0]
    return cvar.simulate(-0.15 * beta, beta, n_obs=1000, random_seed=0)


def handwritten_vecm(data, rank, lags):
    """A VECM as a careful user would write it, and a start at the maximum-likelihood estimate.

    The series are centred and scaled, which NUTS needs and which does not change an ESS.
    """
    levels = ((data - data.mean()) / data.diff().std()).to_numpy()
    changes, n = np.diff(levels, axis=0), levels.shape[1]
    lagged = [changes[lags - 1 - lag : -lag] for lag in range(1, lags)]
    X = np.column_stack([np.ones(len(levels) - lags), *lagged])
    with pm.Model() as model:
        beta_free = pm.Normal("beta_free", 0, 5, shape=(n - rank, rank))
        alpha = pm.Normal("alpha", 0, 1, shape=(n, rank))
        Gamma = pm.Normal("Gamma", 0, 1, shape=(X.shape[1], n))
        packed = pm.LKJCholeskyCov(
            "root", n=n, eta=1, sd_dist=pm.HalfNormal.dist(2), compute_corr=False
        )
        Pi = pm.Deterministic("Pi", alpha @ pt.concatenate([np.eye(rank), beta_free]).T)
        mean = X @ Gamma + levels[lags - 1 : -1] @ Pi.T
        root = pm.expand_packed_triangular(n, packed)
        pm.MvNormal("changes", mean, chol=root, observed=changes[lags - 1 :])

    estimate = VECM(levels, k_ar_diff=lags - 1, coint_rank=rank, deterministic="co").fit()
    start = {
        "beta_free": estimate.beta[rank:],
        "alpha": estimate.alpha,
        "Gamma": np.vstack([estimate.det_coef.T, estimate.gamma.T]),
        "root": np.linalg.cholesky(estimate.sigma_u)[np.tril_indices(n)],
    }
    return model, start
