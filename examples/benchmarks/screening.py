"""Screen all 4,950 pairs of 100 series of 1,000 rows, beside a loop over `coint_johansen`.

    python -m examples.benchmarks.screening [--quick]

Both run warm, in this process, on one core. The target is at most 3 times the loop's time, in
under 1 GB. The peak memory is that of the whole process, imports included (Linux and macOS).
"""

import argparse
import itertools
import time
import warnings

import numpy as np
import pandas as pd
from statsmodels.tsa.vector_ar.vecm import coint_johansen
from threadpoolctl import threadpool_limits

import pymc_cvar as cvar
from examples.benchmarks.memory import peak_megabytes


def make_prices(series, rows, related):
    """Random walks, of which the first ``related`` pairs of neighbours are cointegrated."""
    rng = np.random.default_rng(0)
    levels = rng.standard_normal((rows, series)).cumsum(axis=0)
    for pair in range(related):
        levels[:, 2 * pair : 2 * pair + 2] = cvar.simulate(
            [-0.05, 0.05], [1, -1], n_obs=rows, random_seed=rng
        )
    return pd.DataFrame(levels, columns=[f"s{j}" for j in range(series)])


def finds_by_screen(prices):
    """The pairs whose most probable rank is 1, under equal prior weights."""
    baskets = cvar.screen(prices, 2, lags=2, random_seed=0, progressbar=False)
    return set(baskets["basket"][baskets["best_rank"] == 1])


def finds_by_johansen(prices):
    """The pairs that the trace test at 5% gives rank 1."""
    levels, finds = prices.to_numpy(), set()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", np.exceptions.ComplexWarning)
        for pair in map(list, itertools.combinations(range(levels.shape[1]), 2)):
            test = coint_johansen(levels[:, pair], det_order=0, k_ar_diff=1)
            rejected = test.lr1 > test.cvt[:, 1]
            if rejected[0] and not rejected[1]:
                finds.add(tuple(pair))
    return {(prices.columns[i], prices.columns[j]) for i, j in finds}


def measure(find, prices, planted):
    find(prices.iloc[:, :3])
    wall, cpu = time.perf_counter(), time.process_time()
    finds = find(prices)
    return {
        "seconds": time.perf_counter() - wall,
        "CPU seconds": time.process_time() - cpu,
        "true finds": len(finds & planted),
        "false finds": len(finds - planted),
    }


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--quick", action="store_true", help="20 series in place of 100")
    series, rows = 20 if parser.parse_args(arguments).quick else 100, 1000
    related = series // 10
    prices = make_prices(series, rows, related)
    planted = {(f"s{2 * pair}", f"s{2 * pair + 1}") for pair in range(related)}

    contenders = {"screen": finds_by_screen, "coint_johansen": finds_by_johansen}
    with threadpool_limits(1):
        results = {name: measure(find, prices, planted) for name, find in contenders.items()}
    table = pd.DataFrame.from_dict(results, orient="index")
    ratio = table.loc["screen"] / table.loc["coint_johansen"]
    print(f"{series * (series - 1) // 2:,} pairs of {rows:,} rows, {related} of them cointegrated")
    print(table.round(2).to_string())
    print(f"screen / coint_johansen: {ratio['seconds']:.2f} ({ratio['CPU seconds']:.2f} by CPU)")
    print(f"peak memory: {peak_megabytes():,.0f} MB")


if __name__ == "__main__":
    main()
