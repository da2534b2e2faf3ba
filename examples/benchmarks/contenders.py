"""The samplers of the speed benchmark.

Each takes a problem and does what may be done beforehand. It returns ``run(draws, tune, seed)``,
the call that is timed, and ``finish(result)``, which adds Π if the call did not.
"""

from functools import partial

import nutpie
import pymc as pm

import pymc_cvar as cvar
from examples.benchmarks.problems import handwritten_vecm
from pymc_cvar.model.nuts import low_rank_options

CHAINS = {"chains": 2, "cores": 2}
QUIET = {"progressbar": False, "compute_convergence_checks": False}


def lengths(draws, tune):
    """With ``tune=None``, each sampler tunes for as long as it does by default."""
    return {"draws": draws, **CHAINS} | ({} if tune is None else {"tune": tune})


def by_fit(problem, **options):
    def run(draws, tune, seed):
        return cvar.fit(*problem, random_seed=seed, **lengths(draws, tune), **QUIET, **options)

    return run, None


def by_pm_sample(problem, step):
    model = cvar.CVAR(*problem)

    def run(draws, tune, seed):
        with model:
            return pm.sample(step=step(), random_seed=seed, **lengths(draws, tune), **QUIET)

    return run, None


def by_pymc_nuts(problem):
    model, start = handwritten_vecm(*problem)
    options = {"nuts_sampler": "pymc", "init": "adapt_diag", "initvals": start, **QUIET}

    def run(draws, tune, seed):
        return pm.sample(model=model, random_seed=seed, **lengths(draws, tune), **options)

    return run, None


def nutpie_run(compiled, **settings):
    options = {"progress_bar": False, "save_warmup": False, **low_rank_options(), **settings}

    def run(draws, tune, seed):
        return nutpie.sample(compiled, seed=seed, **options | lengths(draws, tune))

    return run


def by_nutpie(problem):
    model, start = handwritten_vecm(*problem)
    return nutpie_run(
        nutpie.compile_pymc_model(model, initial_points=start, jitter_rvs=set())
    ), None


def by_nutpie_collapsed(problem, **settings):
    model = cvar.CVAR(*problem, collapsed=True)
    compiled = nutpie.compile_pymc_model(model, var_names=["beta_free"], jitter_rvs=set())
    return nutpie_run(compiled, **settings), partial(cvar.recover, model=model)


BEST_PEER = "nutpie, collapsed"
CONTENDERS = {
    "fit (subspace)": by_fit,
    "fit adaptive": partial(by_fit, sampler="adaptive"),
    "fit adaptive, jumps=0": partial(by_fit, sampler="adaptive", sampler_options={"jumps": 0}),
    "fit mixture": partial(by_fit, sampler="mixture"),
    BEST_PEER: by_nutpie_collapsed,
    # The quickest of the other settings tried; each wins on some problem.
    "nutpie, collapsed, tune=200": partial(by_nutpie_collapsed, tune=200),
    "nutpie, collapsed, tune=400, accept=0.7": partial(
        by_nutpie_collapsed, tune=400, target_accept=0.7
    ),
    "pm.sample subspace": partial(by_pm_sample, step=cvar.SubspaceMetropolisCVAR),
    "pm.sample adaptive": partial(by_pm_sample, step=cvar.AdaptiveMetropolisCVAR),
    "pm.sample mixture": partial(by_pm_sample, step=cvar.MixtureMetropolisCVAR),
    "nutpie, by hand": by_nutpie,
    "PyMC NUTS, by hand": by_pymc_nuts,
}
