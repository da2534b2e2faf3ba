"""`analyze` beside one robust `compare_ranks` under the shrinkage prior, with its default's lags.

Run: python -m examples.benchmarks.analysis
"""

import argparse
import time
import warnings

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import pymc_cvar as cvar
from examples.benchmarks.forecasts import us_macro
from examples.benchmarks.robust import SV, daily


def tables():
    yields, rates = cvar.load_data("treasury"), np.log(cvar.load_data("fx").tail(750))
    return {
        "2 yields": yields[["1Y", "10Y"]],
        "4 yields": yields[["3M", "1Y", "3Y", "10Y"]],
        "8 yields": yields,
        "3 macro series": us_macro().iloc[:, :3],
        "3 simulated series": daily(750),
        "3 currencies": rates.iloc[:, :3],
        "10 currencies": rates,
    }


def timed(function, *arguments, **options):
    began = time.process_time()
    return function(*arguments, **options), time.process_time() - began


def measure(data, seeds):
    """Means over the seeds, because each comparison runs until it is precise enough."""
    times, prior = [], cvar.ShrinkagePrior()
    for seed in seeds:
        options = {"random_seed": seed, "progressbar": False}
        analysis, default = timed(cvar.analyze, data, **options)
        auto = timed(cvar.analyze, data, auto=True, **options)[1]
        peer = timed(cvar.compare_ranks, data, analysis.lags, prior=prior, errors=SV, **options)[1]
        times.append([default, auto, peer])
    default, auto, peer = np.mean(times, axis=0)
    seconds = {"rows": len(data), "analyze": default, "auto": auto, "compare_ranks": peer}
    return seconds | {"ratio": default / peer, "ratio of auto": auto / peer}


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="the first table, with one seed")
    quick = parser.parse_args(arguments).quick
    chosen, seeds = list(tables().items())[: 1 if quick else None], range(1, 2 if quick else 4)
    with threadpool_limits(1), warnings.catch_warnings(action="ignore", category=UserWarning):
        measure(chosen[0][1], [0])  # compiles
        table = pd.DataFrame({name: measure(data, seeds) for name, data in chosen}).T
    print(f"Processor seconds of a warm call\n{table.round(2).to_string()}")
    return table


if __name__ == "__main__":
    main()
