"""The Monte Carlo error of log evidence over seeds, beside the error that is reported.

Run: python -m examples.benchmarks.evidence
"""

import argparse
import time

import numpy as np
import pandas as pd

import pymc_cvar as cvar
from examples.benchmarks.problems import PROBLEMS, thirty_series


def accuracy(data, seeds, **options):
    """The worst errors over all ranks, and over those with a probability above 0.001."""
    began = time.perf_counter()
    tables = [
        cvar.compare_ranks(data, random_seed=seed, progressbar=False, **options).table
        for seed in range(seeds)
    ]
    seconds, by_rank = (time.perf_counter() - began) / seeds, pd.concat(tables).groupby("rank")
    spread = by_rank["log_evidence"].std()
    reported = by_rank["mcse"].apply(lambda errors: np.sqrt(np.mean(errors**2)))
    ratio, likely = (spread / reported)[reported > 0], by_rank["probability"].mean() > 0.001
    return {
        "seconds": seconds,
        "sd": spread.max(),
        "sd, likely ranks": spread[likely].max(),
        "least sd / mcse": ratio.min(),
        "most sd / mcse": ratio.max(),
    }


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="the first problem, with 3 seeds")
    quick = parser.parse_args(arguments).quick
    yields, paper = cvar.load_data("treasury"), {"prior": cvar.PaperPrior()}
    cases = {
        "10 currencies, 20 seeds": (PROBLEMS["currencies"]()[0], 20, {}),
        "30 series, 5 seeds": (thirty_series(2500), 5, {}),
        "3 yields, paper's prior, 20 seeds": (yields[["3M", "1Y", "5Y"]], 20, paper),
        "8 yields, paper's prior, 5 seeds": (yields, 5, paper),
    }
    cvar.compare_ranks(yields, progressbar=False)
    rows = {
        name: accuracy(data, 3 if quick else seeds, **options)
        for name, (data, seeds, options) in list(cases.items())[: 1 if quick else None]
    }
    print(pd.DataFrame(rows).T.round(3).to_string())
    return rows


if __name__ == "__main__":
    main()
