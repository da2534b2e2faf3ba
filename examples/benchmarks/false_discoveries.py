"""The share of false finds in a screen of pairs, beside the share that it states.

    python -m examples.benchmarks.false_discoveries [--quick] [--tables N]

Each table has 80 series of 1,000 rows. A method keeps the pairs down to a stated false discovery
rate, and the achieved rate is the share of those that were not planted, averaged over the tables.
A table with no finds counts as zero, so with nothing planted it is the chance of any find.
"""

import argparse
import itertools
import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.signal import lfilter
from scipy.stats import false_discovery_control

import pymc_cvar as cvar
from examples.designs import spreads_to_last
from pymc_cvar.batch.vectorized.panel import Panel
from pymc_cvar.design.building import read_design
from pymc_cvar.selection.trace_law import trace_p_value

ROWS, STATED = 1000, 0.1
FIRST_SEED = 10_000  # the method was chosen on seeds below 100


class Market(NamedTuple):
    """The shares of the series that are in groups and that are stationary, and how a group moves.

    A group shares one trend. Each of its series closes ``alpha[0]`` of its gap to the last, which
    closes ``alpha[1]`` of its gap to their mean.
    """

    paired: float
    stationary: float = 0.0
    alpha: tuple[float, float] = (-0.05, 0.0)
    correlation: float = 0.8
    size: int = 2


MARKETS = {
    "random walks": Market(0),
    "a fifth in pairs": Market(0.2),
    "all in pairs": Market(1),
    "a fifth in pairs, a twentieth stationary": Market(0.2, 0.05),
    "a fifth in pairs that both adjust": Market(0.2, alpha=(-0.05, 0.05), correlation=0),
    "a fifth in fours": Market(0.2, size=4),
    "a fifth in fours that all adjust": Market(0.2, alpha=(-0.05, 0.05), correlation=0, size=4),
}


def make_table(market, series, rng):
    """The levels, and the planted pairs. Groups come first, and stationary series last."""
    shocks = rng.standard_normal((ROWS, series))
    levels, planted = shocks.cumsum(axis=0), set()
    size, (follows, leads) = market.size, market.alpha
    Sigma = np.where(np.eye(size), 1, market.correlation)
    alpha = np.vstack([follows * np.eye(size - 1), np.full(size - 1, leads / (size - 1))])
    beta = spreads_to_last(size, size - 1)
    for j in range(0, round(market.paired * series), size):
        levels[:, j : j + size] = cvar.simulate(alpha, beta, Sigma, ROWS, random_seed=rng)
        planted.update(itertools.combinations([f"y{j + i + 1}" for i in range(size)], 2))
    for j in range(series - round(market.stationary * series), series):
        levels[:, j] = lfilter([1], [1, -0.95], shocks[:, j])
    return levels, planted


def by_screen(**options):
    def finds(levels):
        table = cvar.screen(levels, 2, progressbar=False, **options)
        return set(table["basket"][table["false_discovery_rate"] <= STATED])

    return finds


def trace_p_values(levels, pairs):
    """`trace_test` of rank 0 for all the pairs at once, in the case that is right without drift."""
    design = read_design(levels[:, :2], 2, deterministic="restricted_constant")
    spans = np.tile([0, len(levels)], (len(pairs), 1))
    factors = Panel(design, levels, len(levels)).factor(pairs, spans).factors
    without, given = factors[:, design.m :, -2:], factors[:, -2:, -2:]
    ratios = np.linalg.det(without.mT @ without) / np.linalg.det(given) ** 2
    return trace_p_value(design.t * np.log(ratios), design.deterministic, 2)


def by_trace_test(levels):
    pairs = np.array(list(itertools.combinations(range(levels.shape[1]), 2)))
    kept = false_discovery_control(trace_p_values(levels, pairs)) <= STATED
    return {(f"y{i + 1}", f"y{j + 1}") for i, j in pairs[kept]}


METHODS = {
    "equal rank prior": by_screen(),
    "learnt": by_screen(rank_prior="learn"),
    "learnt, shrinkage": by_screen(rank_prior="learn", prior=cvar.ShrinkagePrior()),
    "Benjamini-Hochberg": by_trace_test,
}


def study(markets, methods, tables, series=80):
    rows = []
    for market, seed in itertools.product(markets, range(FIRST_SEED, FIRST_SEED + tables)):
        levels, planted = make_table(MARKETS[market], series, np.random.default_rng(seed))
        for method in methods:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", UserWarning)
                finds = METHODS[method](levels)
            false = len(finds - planted)
            found = len(finds & planted) / len(planted) if planted else np.nan
            rows.append((market, method, false / max(len(finds), 1), false, found))
    runs = pd.DataFrame(rows, columns=["market", "method", "rate", "false", "found"])
    return runs.groupby(["market", "method"], sort=False).agg(
        achieved=("rate", "mean"),
        standard_error=("rate", "sem"),
        false_finds=("false", "mean"),
        share_found=("found", "mean"),
    )


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--quick", action="store_true", help="2 tables of 20 series")
    parser.add_argument("--tables", type=int, default=100, help="tables of each market")
    options = parser.parse_args(arguments)
    table = study(MARKETS, METHODS, *((2, 20) if options.quick else (options.tables,)))
    print(f"At a stated false discovery rate of {STATED:.0%}:")
    print(table.round(3).to_string(na_rep=""))
    return table


if __name__ == "__main__":
    main()
