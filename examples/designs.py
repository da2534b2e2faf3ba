"""Simulation designs for the examples. Each is a VAR of order 1 in levels: fit it with lags=1.

"The paper" is Peters, Kannan, Lasscock and Mellen (2010), arXiv:1004.3830.
"""

import numpy as np

import pymc_cvar as cvar

SUGITA_MU = 0.1
# The paper prints only some of Sugita's coefficients. These agree with all that it does print.
SUGITA_ALPHA = np.where(np.tri(4, k=-1), 0.2, -0.2)


def spreads_to_last(n, rank):
    """β whose relations are each of the first ``rank`` series minus the last; I at full rank."""
    beta = np.eye(n, rank)
    if rank < n:
        beta[-1] = -1
    return beta


def sugita(rank, n_obs=100, random_seed=None):
    """The paper's four series, with a drift and unit shocks."""
    alpha, beta = SUGITA_ALPHA[:, :rank], spreads_to_last(4, rank)
    return cvar.simulate(alpha, beta, n_obs=n_obs, mu=SUGITA_MU, random_seed=random_seed)


def ten_series(random_seed=None):
    """The paper's 100 rows of ten series at rank 5, with α and μ uniform on (-0.4, 0.4)."""
    rng, beta = np.random.default_rng(random_seed), spreads_to_last(10, 5)
    while True:
        alpha = rng.uniform(-0.4, 0.4, beta.shape)
        # Most draws make the relations explosive.
        if np.abs(np.linalg.eigvals(np.eye(5) + beta.T @ alpha)).max() < 1:
            mu = rng.uniform(-0.4, 0.4, 10)
            return cvar.simulate(alpha, beta, n_obs=100, mu=mu, random_seed=rng)


def random_walks(n, n_obs, random_seed=None):
    """Independent walks without drift: rank 0."""
    none = np.zeros((n, 0))
    return cvar.simulate(none, none, n_obs=n_obs, random_seed=random_seed)


def daily_spreads(n, rank, speed=0.05, random_seed=None):
    """Three years of daily prices without drift, whose shocks have correlation 0.8.

    Each of the first ``rank`` series closes ``speed`` of its gap to the last one a day.
    """
    alpha, Sigma = -speed * np.eye(n, rank), 0.8 + 0.2 * np.eye(n)
    return cvar.simulate(alpha, spreads_to_last(n, rank), Sigma, 750, random_seed=random_seed)
