"""Whether `analyze` gets hard tables right or names their cause, and leaves clean ones alone.

Run: python -m examples.benchmarks.doubts hard, or clean, or missed
"""

import argparse
import re
import warnings

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import pymc_cvar as cvar
from examples import hard_tables
from examples.designs import daily_spreads, random_system

MODES = {"default": False, "auto": True}
# The rank that is right for the last rows, where the table is fit to have one, and the true cause.
KINDS = {
    "relation_ends": (0, "the relation ended"),
    "relation_starts": (1, "a relation started"),
    "gradual_shift": (1, "the relation shifted"),
    "trending_relation": (1, "around a trend"),
    "holidays": (1, 'missing="impute"'),
    "ragged_end": (1, 'missing="impute"'),
    "interpolated": (None, "is interpolated"),
    "i2_prices": (None, r"looks? I\(2\)"),
    "bubble": (None, "as in a bubble"),
    "unlogged": (None, "take logarithms"),
    "near_identity": (None, "is an identity"),
}


def report(data, auto, seed):
    """The analysis, and the lines of each section by its title."""
    analysis = cvar.analyze(data, auto=auto, random_seed=seed, progressbar=False)
    blocks = (block.partition("\n") for block in str(analysis).split("\n\n"))
    return analysis, {title: text for title, _, text in blocks}


def judge_hard(kind, auto, seed):
    (rank, cause), data = KINDS[kind], getattr(hard_tables, kind)(np.random.default_rng(seed))
    try:
        analysis, sections = report(data, auto, seed)
        right = analysis.ranks.best == rank
        said = f"{sections['The answer']} {sections['Reasons for doubt']}"
    except ValueError as refusal:
        right, said = False, str(refusal)
    named = bool(re.search(cause, " ".join(said.split())))
    return {"right rank": right, "cause named": named, "either": right or named}


def judge_clean(shocks, auto, seed):
    data, _ = random_system(np.random.default_rng(seed), shocks)
    doubts = re.split("^- ", report(data, auto, seed)[1]["Reasons for doubt"], flags=re.M)[1:]
    unsettled = [doubt for doubt in doubts if doubt.startswith("The data do not settle the rank")]
    return {
        "unsettled rank": bool(unsettled),
        "of which by the prior": any("changes with the prior" in doubt for doubt in unsettled),
        "another doubt": len(doubts) > len(unsettled),
    }


def judge_missed(auto, seed):
    """A pair whose half-life is 15 to 150 of its 750 rows."""
    half_life = 15 * 10 ** np.random.default_rng(seed).uniform()
    data = daily_spreads(2, 1, 1 - 0.5 ** (1 / half_life), seed)
    answer = " ".join(report(data, auto, seed)[1]["The answer"].split())
    bound = re.search(r"half-life of ([\d.,]+) \w+ or more could have been missed", answer)
    is_within = bool(bound) and half_life >= float(bound[1].replace(",", ""))
    return {"no relation": bool(bound), "and within the stated bound": is_within}


def tally(judge, cases, seeds):
    """How many of the seeds each verdict holds for."""

    def counts(case, auto):
        return pd.DataFrame(judge(*case, auto, seed) for seed in seeds).sum()

    by_mode = {
        mode: pd.DataFrame({name: counts(case, auto) for name, case in cases.items()}).T
        for mode, auto in MODES.items()
    }
    return pd.concat(by_mode, axis=1)


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=["hard", "clean", "missed"])
    parser.add_argument("--only", nargs="+", help="these kinds of table, or of shocks")
    parser.add_argument("--seeds", type=int, help="20 of each hard kind, and otherwise 100")
    parser.add_argument("--first-seed", type=int, default=26000)
    options = parser.parse_args(arguments)
    judge, cases, count = {
        "hard": (judge_hard, {kind: (kind,) for kind in KINDS}, 20),
        "clean": (judge_clean, {shocks: (shocks,) for shocks in ("gaussian", "real")}, 100),
        "missed": (judge_missed, {"slow pairs": ()}, 100),
    }[options.study]
    seeds = range(options.first_seed, options.first_seed + (options.seeds or count))
    with threadpool_limits(1), warnings.catch_warnings(action="ignore", category=UserWarning):
        table = tally(judge, {name: cases[name] for name in options.only or cases}, seeds)
    print(f"Of {len(seeds)} seeds\n{table.to_string()}")
    return table


if __name__ == "__main__":
    main()
