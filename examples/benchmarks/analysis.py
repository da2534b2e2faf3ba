"""`analyze` beside one `compare_ranks` with the same prior, errors and lags.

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


def measure(data, seeds):
    """Means over the seeds, because each comparison runs until it is precise enough."""
    times = []
    for seed in seeds:
        options = {"random_seed": seed, "progressbar": False}
        began = time.perf_counter()
        lags = cvar.analyze(data, **options).lags
        between = time.perf_counter()
        cvar.compare_ranks(data, lags, prior=cvar.ShrinkagePrior(), errors=SV, **options)
        times.append([between - began, time.perf_counter() - between])
    ours, peer = np.mean(times, axis=0)
    return {"rows": len(data), "analyze": ours, "compare_ranks": peer, "ratio": ours / peer}


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="the first table, with one seed")
    quick = parser.parse_args(arguments).quick
    chosen, seeds = list(tables().items())[: 1 if quick else None], range(1, 2 if quick else 4)
    with threadpool_limits(1), warnings.catch_warnings(action="ignore", category=UserWarning):
        cvar.analyze(chosen[0][1], progressbar=False)
        table = pd.DataFrame({name: measure(data, seeds) for name, data in chosen}).T
    print(f"Seconds of a warm call\n{table.round(2).to_string()}")
    return table


if __name__ == "__main__":
    main()
