"""The Monte Carlo error of log evidence over seeds, beside the error that is reported.

It also times the priors beside each other, on few series and on many, and with robust errors.

Run: python -m examples.benchmarks.evidence
"""

import argparse
import time
from itertools import product

import numpy as np
import pandas as pd

import pymc_cvar as cvar
from examples.benchmarks.problems import PROBLEMS, crowded_series, fifty_series, thirty_series
from examples.designs import random_walks, spreads_to_last


def accuracy(data, seeds, **options):
    """The worst errors over all ranks, and over those with a probability above 0.001."""
    began = time.process_time()
    tables = [
        cvar.compare_ranks(data, random_seed=seed, progressbar=False, **options).table
        for seed in range(seeds)
    ]
    seconds, by_rank = (time.process_time() - began) / seeds, pd.concat(tables).groupby("rank")
    spread = by_rank["log_evidence"].std()
    reported = by_rank["mcse"].apply(lambda errors: np.sqrt(np.mean(errors**2)))
    ratio, likely = (spread / reported)[spread > 1e-6], by_rank["probability"].mean() > 0.001
    return {
        "seconds": seconds,
        "sd": spread.max(),
        "sd, likely ranks": spread[likely].max(),
        "least sd / mcse": ratio.min(),
        "most sd / mcse": ratio.max(),
    }


def processor_seconds(data, repeats, **options):
    began = time.process_time()
    for seed in range(repeats):
        cvar.compare_ranks(data, random_seed=seed, progressbar=False, **options)
    return (time.process_time() - began) / repeats


def time_priors(quick):
    yields = cvar.load_data("treasury")
    relations = -0.3 * np.eye(60, 5), spreads_to_last(60, 5)
    cases = {
        "3 yields": (yields[["3M", "1Y", "5Y"]], 20),
        "8 yields": (yields, 10),
        "10 currencies": (PROBLEMS["currencies"]()[0], 10),
        "30 series at rank 10": (thirty_series(2500), 2),
        "60 series at rank 5": (cvar.simulate(*relations, n_obs=2500, random_seed=0), 1),
        "60 random walks": (random_walks(60, 1000, 0), 1),
        "100 random walks": (random_walks(100, 1000, 0), 1),
    }
    priors = {"reference": cvar.ReferencePrior(), "shrinkage": cvar.ShrinkagePrior()}
    rows = {
        name: {kind: processor_seconds(data, repeats, prior=p) for kind, p in priors.items()}
        for name, (data, repeats) in list(cases.items())[: 1 if quick else None]
    }
    table = pd.DataFrame(rows).T
    return table.assign(ratio=table["shrinkage"] / table["reference"])


def time_hierarchical(quick):
    yields, errors = cvar.load_data("treasury"), ["gaussian", "student", "stochastic_volatility"]
    cases = {
        "3 yields": yields[["3M", "1Y", "5Y"]],
        "8 yields": yields,
        "10 currencies": PROBLEMS["currencies"]()[0],
    }
    priors, rows = (
        {"shrinkage": cvar.ShrinkagePrior(), "hierarchical": cvar.HierarchicalPrior()},
        {},
    )
    for name, law in list(product(cases, errors))[: 1 if quick else None]:
        processor_seconds(cases["3 yields"][:60], 1, prior=priors["hierarchical"], errors=law)
        repeats = 10 if law == "gaussian" else 3 if name == "3 yields" else 1
        rows[name, law] = {
            kind: processor_seconds(cases[name], repeats, prior=prior, errors=law)
            for kind, prior in priors.items()
        }
    table = pd.DataFrame(rows).T
    return table.assign(ratio=table["hierarchical"] / table["shrinkage"])


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="the first problem, with 3 seeds")
    quick = parser.parse_args(arguments).quick
    yields, paper = cvar.load_data("treasury"), {"prior": cvar.PaperPrior()}
    hierarchical = {"prior": cvar.HierarchicalPrior()}
    slower = fifty_series(np.geomspace(0.3, 0.0375, 35))
    cases = {
        "10 currencies, hierarchical, 20 seeds": (PROBLEMS["currencies"]()[0], 20, hierarchical),
        "50 series, 2 seeds": (fifty_series(), 2, {"lags": 1}),
        "50 series, hierarchical, 10 seeds": (slower, 10, hierarchical | {"lags": 1}),
        "50 crowded series, shrinkage, 6 seeds": (
            crowded_series(),
            6,
            {"prior": cvar.ShrinkagePrior()},
        ),
        "3 yields, paper's prior, 20 seeds": (yields[["3M", "1Y", "5Y"]], 20, paper),
        "8 yields, paper's prior, 5 seeds": (yields, 5, paper),
    }
    cvar.compare_ranks(yields, progressbar=False)
    rows = {
        name: accuracy(data, 3 if quick else seeds, **options)
        for name, (data, seeds, options) in list(cases.items())[: 1 if quick else None]
    }
    print(pd.DataFrame(rows).T.round(3).to_string())
    print(f"\nProcessor seconds of compare_ranks\n{time_priors(quick).round(3).to_string()}")
    print(time_hierarchical(quick).round(3).to_string())
    return rows


if __name__ == "__main__":
    main()
