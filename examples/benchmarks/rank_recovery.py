"""How often the true rank is chosen: `compare_ranks` beside Johansen's 5% trace test and BIC.

Every method fits the right lag order, 1, and an unrestricted constant.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

import pymc_cvar as cvar
from examples.designs import daily_spreads, random_walks, sugita, ten_series
from examples.paper.command_line import make_parser, save_table

SEED = 2010
# Other values of g, as multiples of the square root of the usable rows. The default is 10.
G_MULTIPLES = (1, 3, 30, 100)


class Design(NamedTuple):
    simulate: Callable
    rank: int
    drift: bool


DESIGNS = {
    **{f"paper, n=4, r={r}": Design(partial(sugita, r, 100), r, True) for r in range(5)},
    "paper, n=10, r=5": Design(ten_series, 5, True),
    **{
        f"walks, n={n}, {rows} rows": Design(partial(random_walks, n, rows), 0, False)
        for n, rows in [(2, 100), (5, 250), (10, 500)]
    },
    **{
        f"daily, n={n}, r={r}, speed {speed}": Design(partial(daily_spreads, n, r, speed), r, False)
        for n, r, speed in [
            (2, 1, 0.02),
            (2, 1, 0.05),
            (3, 1, 0.05),
            (3, 2, 0.05),
            (5, 2, 0.05),
            (10, 3, 0.05),
        ]
    },
}


def trace_statistics(levels):
    """Twice the log likelihood ratio of full rank to each rank from 0 to n.

    statsmodels' `coint_johansen` is wrong for a model without lagged differences.
    """
    changes, lagged = np.diff(levels, axis=0), levels[:-1]
    left, right = (np.linalg.qr(block - block.mean(axis=0))[0] for block in (changes, lagged))
    terms = -len(changes) * np.log1p(-(np.linalg.svd(left.T @ right, compute_uv=False) ** 2))
    return np.append(np.cumsum(terms[::-1])[::-1], 0)


def critical_values(drift, paths, most=10):
    """The 95% points of the trace statistic's limit, for 1 to ``most`` common trends.

    They are simulated because the usual tables are only for series that drift.
    """

    def limits(shocks):
        walks = np.cumsum(shocks, axis=0) - shocks
        if drift:  # a drifting trend looks like a straight line in the limit
            walks[:, 0] = np.arange(len(walks))
        walks -= walks.mean(axis=0)
        squares = np.linalg.solve(np.linalg.cholesky(walks.T @ walks), walks.T @ shocks) ** 2
        return squares.cumsum(axis=0).cumsum(axis=1).diagonal()

    rng, draws = np.random.default_rng(SEED), []
    for _ in range(paths):
        shocks = rng.standard_normal((500, most))
        draws.append([limits(shocks), limits((shocks[::2] + shocks[1::2]) / np.sqrt(2))])
    fine, coarse = np.moveaxis(draws, 1, 0)
    # The bias is proportional to the step, so the same paths at twice the step measure it.
    return np.quantile(fine, 0.95, axis=0) * (2 - coarse.mean(axis=0) / fine.mean(axis=0))


def trace_test(statistics, critical):
    """The lowest rank that is not rejected."""
    n = len(statistics) - 1
    return int(np.argmax(statistics <= np.append(critical[:n][::-1], 0)))


def bic(statistics, t):
    n, ranks = len(statistics) - 1, np.arange(len(statistics))
    return int(np.argmin(statistics + ranks * (2 * n - ranks) * np.log(t)))


def choose_ranks(data, drift, critical, rng):
    """The rank that each method chooses on one data set."""

    def best(g):
        prior = cvar.ReferencePrior(g)
        return cvar.compare_ranks(data, 1, prior=prior, random_seed=rng, progressbar=False).best

    t, statistics = len(data) - 1, trace_statistics(data.to_numpy())
    return {
        "default": best(None),
        "trace": trace_test(statistics, critical[drift]),
        "trace, usual table": trace_test(statistics, critical[True]),
        "BIC": bic(statistics, t),
    } | {f"g={multiple}sqrt(t)": best(multiple * np.sqrt(t)) for multiple in G_MULTIPLES}


def rank_errors(data_sets, paths):
    """Chosen minus true rank: a row for each design and data set, a column for each method."""
    critical, errors = {drift: critical_values(drift, paths) for drift in (False, True)}, {}
    for number, (name, design) in enumerate(DESIGNS.items()):
        for index in range(data_sets):
            rng = np.random.default_rng([SEED, number, index])
            chosen = choose_ranks(design.simulate(random_seed=rng), design.drift, critical, rng)
            errors[name, index] = pd.Series(chosen) - design.rank
    return pd.DataFrame(errors).T.rename_axis(["design", "data set"])


def by_design(values):
    return values.groupby("design", sort=False)


def leads(hits):
    """The default's lead over each method in points, paired on the same data sets."""
    gaps = by_design(hits.rsub(hits["default"], axis=0).drop(columns="default"))
    return pd.DataFrame(
        {
            "lead": gaps.mean().mean(),
            "se": np.sqrt((gaps.sem() ** 2).sum()) / gaps.ngroups,
            "se across designs": gaps.mean().sem(),
        }
    )


def main(argv=None):
    options = make_parser(__doc__).parse_args(argv)
    errors = rank_errors(2, 1_000) if options.quick else rank_errors(200, 20_000)
    for name, outcome in (("right", errors == 0), ("too_low", errors < 0)):
        shares = by_design(100.0 * outcome).mean()
        shares.loc["mean"] = shares.mean()
        save_table(shares, options.output, f"ranks_{name}", digits=1)
    save_table(leads(100.0 * (errors == 0)), options.output, "ranks_lead", digits=2)


if __name__ == "__main__":
    main()
