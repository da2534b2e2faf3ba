"""`fit` beside Alexandria's Bayesian VECM.  Run: python -m examples.benchmarks.gibbs_peer

It needs `pip install alexandria-python`, which no extra installs, as its licence is not free.
The priors differ, so the table also says how far apart the two posteriors of Π are.
"""

import argparse
import importlib
import importlib.util
import sys
import time

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import pymc_cvar as cvar
from examples.benchmarks.problems import PROBLEMS
from pymc_cvar.results.container import diagnostics

CHAINS, QUIET = 2, {"progressbar": False, "compute_convergence_checks": False}


def find_peer():
    """Its class, loaded without the package's top level, which would need Qt for a window."""
    if (spec := importlib.util.find_spec("alexandria")) is None:
        sys.exit("This benchmark needs Alexandria: pip install alexandria-python")
    sys.modules.setdefault("alexandria", importlib.util.module_from_spec(spec))
    module = importlib.import_module("alexandria.vec_varma.vector_error_correction")
    return module.VectorErrorCorrection


def by_alexandria(data, rank, lags, draws, seed):
    """At a reduced rank, with its default prior and burn-in, and no structural shocks."""
    np.random.seed(seed)
    options = {"lags": lags - 1, "max_cointegration_rank": rank, "error_correction_type": 2}
    options |= {"structural_identification": 1, "iterations": draws}
    models = [find_peer()(data.to_numpy(), **options) for _ in range(CHAINS)]
    for model in models:
        model.estimate()
    return np.array([np.moveaxis(model.mcmc_Xi, -1, 0) for model in models])


def by_fit(data, rank, lags, draws, seed):
    options = {"draws": draws, "chains": CHAINS, "cores": 1, "random_seed": seed, **QUIET}
    return cvar.fit(data, rank, lags, **options).posterior["Pi"].to_numpy()


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=3000, help="Alexandria's default")
    parser.add_argument("--seeds", type=int, default=3)
    options, problem = parser.parse_args(arguments), PROBLEMS["Treasury"]()
    find_peer()
    ours, rows = by_fit(*problem, 3000, 0), []
    mean, sd = ours.mean(axis=(0, 1)), ours.std(axis=(0, 1))
    for seed in range(1, options.seeds + 1):
        for name, run in (("fit", by_fit), ("Alexandria", by_alexandria)):
            with threadpool_limits(1):
                began = time.process_time()
                Pi = run(*problem, options.draws, seed)
                seconds = time.process_time() - began
            r_hat, ess = diagnostics(Pi)
            row = {"sampler": name, "seconds": seconds, "least_ess": ess.min()}
            row |= {"ess_per_s": ess.min() / seconds, "r_hat": r_hat.max()}
            rows.append(row | {"most_sd_apart": (np.abs(Pi.mean(axis=(0, 1)) - mean) / sd).max()})
    table = pd.DataFrame(rows).groupby("sampler", sort=False).median()
    table["fit_is_faster_by"] = table.loc["fit", "ess_per_s"] / table["ess_per_s"]
    print(table.round(3).to_string())
    return table


if __name__ == "__main__":
    main()
