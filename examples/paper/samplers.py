"""Table 1 and Figure 1: Algorithms 1 and 2 on four simulated series of rank 2."""

from itertools import product

import numpy as np
import pandas as pd

import pymc_cvar as cvar
from examples.designs import SUGITA_ALPHA, SUGITA_MU, spreads_to_last, sugita
from examples.paper.command_line import make_parser, save_figure, save_table
from examples.paper.paths import DRAWN_SAMPLERS, plot_paths
from examples.paper.published import FAR, PRIORS, SAMPLERS, run_chain

RANK = 2
# The paper's prior except on β, where it is wide: this shows what shrinks the estimates.
COMPARED_PRIORS = PRIORS | {"wide beta": cvar.ConjugatePrior(H=0.01)}
# Chains also start from 0, the paper's prior mean, to show how much the start matters.
COLUMNS = [*product(PRIORS, SAMPLERS, (FAR, 0.0)), ("wide beta", "auto", FAR)]


def quantities(beta, alpha, mu, Sigma):
    """The rows of Table 1, from draws or from true values. Indices count from 1."""
    return {
        **{f"beta[{i + 1},{j + 1}]": beta[..., i, j] for j in (0, 1) for i in (2, 3)},
        "trace(Sigma)": np.trace(Sigma, axis1=-2, axis2=-1),
        **{f"mu[{i + 1}]": mu[..., i] for i in range(4)},
        **{f"alpha[{i + 1},1]": alpha[..., i, 0] for i in (0, 1)},
    }


TRUTH = quantities(spreads_to_last(4, RANK), SUGITA_ALPHA, np.full(4, SUGITA_MU), np.eye(4))


def draws_of(idata):
    return quantities(*(idata.posterior[name].values for name in ("beta", "alpha", "mu", "Sigma")))


def estimates(idata):
    values = {("acceptance", "mean"): float(idata.sample_stats["accept_rate"].mean())}
    for name, draws in draws_of(idata).items():
        values |= {(name, "mean"): draws.mean(), (name, "sd"): draws.std()}
    return pd.Series(values)


def table_1(data_sets, iterations):
    """Each estimate's average over data sets, and the standard error of that average."""
    runs = {}
    for seed in range(data_sets):
        data = sugita(RANK, random_seed=seed)
        for prior, sampler, start in COLUMNS:
            # "auto" makes many moves a draw, so a tenth of the draws is plenty.
            half = iterations // (20 if sampler == "auto" else 2)
            chain = {"burn_in": half, "kept": half, "start": start, "random_seed": seed}
            idata = run_chain(data, RANK, sampler, COMPARED_PRIORS[prior], **chain)
            runs[prior, sampler, start, seed] = estimates(idata)
    runs = pd.concat(runs, names=["prior", "sampler", "start", "seed", "quantity", "statistic"])
    groups = runs.groupby(["statistic", "prior", "start", "sampler", "quantity"])
    return groups.agg(average="mean", se="sem")


def figure_1(iterations):
    data, shown = (
        sugita(RANK, random_seed=0),
        ("beta[3,1]", "beta[4,1]", "alpha[1,1]", "trace(Sigma)"),
    )
    draws = {
        sampler: draws_of(run_chain(data, RANK, sampler, PRIORS["paper"], kept=iterations))
        for sampler in DRAWN_SAMPLERS
    }
    rows = {name: ({k: v[name][0] for k, v in draws.items()}, TRUTH[name]) for name in shown}
    return plot_paths(rows, "4 series of rank 2, under the paper's prior")


def main(argv=None):
    options = make_parser(__doc__).parse_args(argv)
    data_sets, iterations = (2, 4_000) if options.quick else (20, 20_000)
    table = table_1(data_sets, iterations)
    for column, name in (("average", "table_1"), ("se", "table_1_standard_errors")):
        wide = table[column].unstack("quantity")[["acceptance", *TRUTH]]
        save_table(wide, options.output, name)
    save_figure(figure_1(iterations), options.output, "figure_1")


if __name__ == "__main__":
    main()
