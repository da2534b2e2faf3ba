"""Time screens and rolling windows beside a loop over statsmodels' `coint_johansen`.

    python -m examples.benchmarks.screening [--quick]
    python -m examples.benchmarks.screening --wide [--quick]

Both run warm, in this process, on one core, and are timed by the processor's clock. Each call is
timed whole, from the user's table to the finished one. Johansen's loop is timed on an even sample
of the tasks. `--wide` screens all pairs of 3,000 series, and gives the peak memory of the whole
process, imports included (Linux and macOS).
"""

import argparse
import itertools
import time
import warnings
from functools import partial

import numpy as np
import pandas as pd
from statsmodels.tsa.vector_ar.vecm import coint_johansen
from threadpoolctl import threadpool_limits

import pymc_cvar as cvar
from examples.benchmarks.memory import peak_megabytes

ROWS, WINDOW = 1000, 250
SETTINGS = {"lags": 2, "random_seed": 0, "progressbar": False}


def make_prices(series, rows=ROWS, tails=None):
    """Random walks, of which a fifth are cointegrated in pairs. ``tails`` is a Student's df."""
    rng = np.random.default_rng(0)
    shape = rows, series
    levels = (rng.standard_t(tails, shape) if tails else rng.standard_normal(shape)).cumsum(axis=0)
    for pair in range(series // 10):
        levels[:, 2 * pair : 2 * pair + 2] = cvar.simulate(
            [-0.05, 0.05], [1, -1], n_obs=rows, random_seed=rng
        )
    dates = pd.bdate_range("2010-01-01", periods=rows)
    return pd.DataFrame(levels, dates, [f"s{j}" for j in range(series)])


def ragged(prices):
    """A third of the series start late and a sixth end early, each on a day of its own."""
    rng, prices = np.random.default_rng(1), prices.copy()
    for j in range(0, prices.shape[1], 3):
        prices.iloc[: rng.integers(1, 300), j] = np.nan
    for j in range(1, prices.shape[1], 6):
        prices.iloc[-rng.integers(1, 300) :, j] = np.nan
    return prices


def screening(prices, size, **spec):
    """The call, and the tables that Johansen's test gets in its place."""
    levels, baskets = prices.to_numpy(), itertools.combinations(range(prices.shape[1]), size)

    def table(basket):
        return levels[:, basket][~np.isnan(levels[:, basket]).any(axis=1)]

    return partial(cvar.screen, prices, size, **SETTINGS, **spec), [*map(list, baskets)], table


def rolling(prices, **spec):
    levels, starts = prices.to_numpy(), range(len(prices) - WINDOW + 1)
    call = partial(cvar.rolling_ranks, prices, WINDOW, **SETTINGS, **spec)
    return call, starts, lambda start: levels[start : start + WINDOW]


def cases(quick):
    """By name: the case, and how many times quicker than Johansen's loop it should be."""
    pairs, triples = make_prices(20 if quick else 100), make_prices(8 if quick else 30)
    rows = WINDOW - 1 + (50 if quick else 1000)
    three, currencies = make_prices(3, rows), np.log(cvar.load_data("fx").tail(rows))
    shrinkage = {"prior": cvar.ShrinkagePrior()}
    fat = make_prices(3 if quick else 30, tails=4)
    real = np.log(cvar.load_data("fx").tail(ROWS)).iloc[:, : 3 if quick else None]

    def models(prices):
        return {
            "default": {},
            "seasons": {"seasons": 5},
            "a break": {"breaks": [prices.index[ROWS // 2]]},
            "shrinkage, restricted constant": shrinkage | {"deterministic": "restricted_constant"},
            "hierarchical": {"prior": cvar.HierarchicalPrior()},
            "shrinkage, volatility": shrinkage | {"errors": "stochastic_volatility"},
        }

    return {
        "pairs": (screening(pairs, 2), 30),
        "triples": (screening(triples, 3), 10),
        "pairs, shrinkage": (screening(pairs, 2, **shrinkage), 10),
        "triples, shrinkage": (screening(triples, 3, **shrinkage), 3.3),
        "windows": (rolling(three), 5),
        "pairs, learnt prior": (screening(pairs, 2, rank_prior="learn"), None),
        "pairs, restricted constant": (
            screening(pairs, 2, deterministic="restricted_constant"),
            None,
        ),
        "pairs, ragged ends": (screening(ragged(pairs), 2), None),
        "windows, currencies": (rolling(currencies[["USD", "GBP", "JPY"]]), None),
    } | {
        f"{label}, {name}": (screening(prices, 2, **spec), None)
        for label, prices in {"currencies": real, "fat tails": fat}.items()
        for name, spec in models(prices).items()
    }


def seconds(call, repeats):
    times = []
    for _ in range(repeats):
        started = time.process_time()
        call()
        times.append(time.process_time() - started)
    return float(np.median(times))


def measure(call, tasks, table_of, quick):
    is_long = seconds(call, 1) > 2  # which also compiles it
    tables = [table_of(task) for task in tasks[:: max(1, len(tasks) // (10 if quick else 100))]]
    repeats = 1 if quick or is_long else 5
    loop = seconds(lambda: [coint_johansen(table, 0, 1) for table in tables], repeats)
    ours, theirs = seconds(call, repeats) / len(tasks), loop / len(tables)
    return {"tasks": len(tasks), "µs each": ours * 1e6, "coint_johansen": theirs * 1e6}


def screen_widely(series):
    prices, started = make_prices(series), time.process_time()
    table = cvar.screen(prices, 2, rank_prior="learn", **SETTINGS)
    print(f"{len(table):,} pairs of {ROWS:,} rows in {time.process_time() - started:.0f} s")
    print(f"peak memory: {peak_megabytes():,.0f} MB")


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--quick", action="store_true", help="a small version of each case")
    parser.add_argument("--wide", action="store_true", help="all pairs of 3,000 series")
    options = parser.parse_args(arguments)
    with threadpool_limits(1), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        if options.wide:
            return screen_widely(100 if options.quick else 3000)
        chosen = cases(options.quick)
        rows = {name: measure(*case, options.quick) for name, (case, _) in chosen.items()}
    table = pd.DataFrame.from_dict(rows, orient="index")
    table["times as fast"] = table["coint_johansen"] / table["µs each"]
    table["target"] = [target for _, target in chosen.values()]
    print(table.round(1).to_string(na_rep=""))
    return table


if __name__ == "__main__":
    main()
