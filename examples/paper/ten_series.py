"""Figure 2: Algorithm 2 on ten simulated series of rank 5, and the time that it takes."""

import time

import arviz as az
import numpy as np
import pandas as pd

from examples.designs import ten_series
from examples.paper.command_line import make_parser, save_figure, save_table
from examples.paper.paths import DRAWN_SAMPLERS, plot_paths
from examples.paper.published import PRIORS, run_chain

RANK = 5
SHOWN = {"beta[10,1]": (9, 0), "beta[10,4]": (9, 3)}


def timed_chain(data, sampler, prior, iterations):
    """The path of β and what it cost, after a short call that loads the kernels."""
    run_chain(data, RANK, sampler, prior, kept=1)
    wall, cpu = time.perf_counter(), time.process_time()
    idata = run_chain(data, RANK, sampler, prior, kept=iterations)
    times = {"wall_s": time.perf_counter() - wall, "cpu_s": time.process_time() - cpu}
    return idata.posterior["beta"].values[0], times


def second_half(beta):
    """Where the chain has got to, and the effective draws of its slowest element."""
    beta = beta[len(beta) // 2 :]
    ess = [float(az.ess(path[None])) for path in beta[:, RANK:].reshape(len(beta), -1).T]
    return {name: np.median(beta[:, i, j]) for name, (i, j) in SHOWN.items()} | {"ess": min(ess)}


def main(argv=None):
    options = make_parser(__doc__).parse_args(argv)
    data, iterations = ten_series(random_seed=0), 400 if options.quick else 20_000
    table, rows = {}, {}
    for name, prior in PRIORS.items():
        paths = {}
        for sampler in DRAWN_SAMPLERS:
            paths[sampler], times = timed_chain(data, sampler, prior, iterations)
            table[name, sampler] = times | second_half(paths[sampler])
        for label, (i, j) in SHOWN.items():
            rows[f"{label}\n{name} prior"] = ({k: beta[:, i, j] for k, beta in paths.items()}, -1)
    save_table(pd.DataFrame(table).T.rename_axis(["prior", "sampler"]), options.output, "figure_2")
    save_figure(plot_paths(rows, "10 series of rank 5"), options.output, "figure_2")


if __name__ == "__main__":
    main()
