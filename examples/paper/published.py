"""The paper's choices, in the terms of this package."""

import warnings

import pymc_cvar as cvar

PRIORS = {"paper": cvar.PaperPrior(), "default": cvar.ReferencePrior()}
SAMPLERS = {
    "Algorithm 1": ("mixture", {"published": True}),
    "Algorithm 2": ("adaptive", {"published": True}),
    # One change from the paper: β is accepted with B and Σ integrated out.
    "Algorithm 2, collapsed": ("adaptive", {"published": True, "target": "collapsed"}),
    "auto": ("auto", {}),
}
# The paper says only that chains start far away. The true values are 0 and -1.
FAR = 10.0
# The paper's way to weigh ranks, then the same model by the default method, then all defaults.
RANK_METHODS = {
    "paper prior, Savage-Dickey": {"prior": PRIORS["paper"], "method": "savage-dickey"},
    "paper prior": {"prior": PRIORS["paper"]},
    "default": {},
}


def run_chain(data, rank, sampler, prior, *, kept, burn_in=0, start=FAR, random_seed=0):
    """One chain from one value in every free element of β. Algorithm 1 tunes in the burn-in."""
    name, options = SAMPLERS[sampler]
    return cvar.fit(
        data,
        rank,
        lags=1,
        sampler=name,
        sampler_options=options,
        prior=prior,
        start=start,
        chains=1,
        tune=burn_in,
        draws=kept,
        compute_convergence_checks=False,
        random_seed=random_seed,
        progressbar=False,
    )


def weigh_ranks(data, lags, method, random_seed):
    """The table of `compare_ranks`, and whether it warned that it cannot be trusted."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        ranks = cvar.compare_ranks(
            data, lags, random_seed=random_seed, progressbar=False, **RANK_METHODS[method]
        )
    return ranks.table, any("cannot be trusted" in str(warning.message) for warning in caught)
