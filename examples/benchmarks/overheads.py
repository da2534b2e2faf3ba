"""The cost of a step, of comparing ranks, and of long samples, each beside a yardstick.

Run: python -m examples.benchmarks.overheads
"""

import argparse
import time
import tracemalloc
from functools import partial

import numpy as np
import pymc as pm
from pymc.step_methods.compound import BlockedStep
from statsmodels.tsa.vector_ar.vecm import VECM, select_coint_rank
from threadpoolctl import threadpool_limits

import pymc_cvar as cvar
from examples.benchmarks.problems import PROBLEMS, thirty_series
from examples.designs import daily_spreads, spreads_to_last

QUIET = {"progressbar": False, "compute_convergence_checks": False}


class DoNothing(BlockedStep):
    def __init__(self, vars, **_):
        self.vars = vars

    def step(self, point):
        return point, [{}]


def seconds(function, repeats):
    """The median of warm calls."""
    function()
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        function()
        times.append(time.perf_counter() - began)
    return float(np.median(times))


def step_cost(problem, draws):
    """PyMC's own sampling time, which leaves out compiling and building the result."""
    with cvar.CVAR(*PROBLEMS[problem]()) as model:
        steps = {
            "nothing": [DoNothing([value]) for value in model.value_vars],
            "adaptive": cvar.AdaptiveMetropolisCVAR(moves=1, jumps=0),
            "published": cvar.AdaptiveMetropolisCVAR(published=True),
            "mixture": cvar.MixtureMetropolisCVAR(moves=1, jumps=0),
            "subspace": cvar.SubspaceMetropolisCVAR(moves=1),
        }
        for cores in (1, 2) if draws > 100 else (1,):
            costs = {}
            for name, step in steps.items():
                run = partial(pm.sample, step=step, tune=0, chains=2, quiet=True, **QUIET)
                run(2, cores=1)
                costs[name] = run(draws, cores=cores).posterior.attrs["sampling_time"]
            base = costs.pop("nothing")
            ratios = ", ".join(f"{name} {cost / base:.2f}" for name, cost in costs.items())
            print(f"{problem}, {cores} core(s): nothing {base / draws / 2 * 1e6:.0f} µs; {ratios}")


def rank_cost(repeats):
    data = daily_spreads(3, 1, random_seed=0)

    def statsmodels():
        select_coint_rank(data, 0, 1)
        VECM(data, k_ar_diff=1, coint_rank=1, deterministic="co").fit()

    ours, peer = seconds(lambda: cvar.compare_ranks(data), repeats), seconds(statsmodels, repeats)
    print(f"compare_ranks, n=3: {ours * 1e3:.1f} ms, {ours / peer:.2f} times statsmodels")
    for problem in ("paper n=10", "currencies"):
        data, _, lags = PROBLEMS[problem]()
        ours = seconds(partial(cvar.compare_ranks, data, lags, progressbar=False), repeats)
        fits = (partial(cvar.fit, data, rank, lags, progressbar=False) for rank in range(11))
        peer = sum(seconds(fit, 1) for fit in fits)
        print(
            f"compare_ranks, {problem}: {ours * 1e3:.0f} ms, {ours / peer:.2f} times a fit per rank"
        )


def growth(lengths):
    beta = spreads_to_last(5, 2)
    for rows in lengths:
        data = cvar.simulate(-0.05 * np.eye(5, 2), beta, n_obs=rows, random_seed=0)

        def job(data=data):
            cvar.compare_ranks(data, progressbar=False)
            cvar.fit(data, 2, **QUIET)

        taken = seconds(job, 3)
        tracemalloc.start()
        job()
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        print(f"{rows:,} rows of 5 series: {taken * 1e3:.0f} ms, {peak / 2**20:.0f} MB")


def convergence_at_scale(samplers):
    data = thirty_series(1000)
    for sampler in samplers:
        began = time.perf_counter()
        idata = cvar.fit(data, 10, sampler=sampler, random_seed=0, progressbar=False)
        taken = time.perf_counter() - began
        worst = cvar.summary(idata).diagnostics.loc["beta"].round(3).to_dict()
        print(f"30 series at rank 10, {sampler}: {taken:.1f} s, {worst}")


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a few seconds, to see that it runs")
    quick = parser.parse_args(arguments).quick
    with threadpool_limits(1):
        rank_cost(1 if quick else 25)
        growth([500, 5000] if quick else [50_000, 500_000])
        for problem in ["paper n=4"] if quick else ["paper n=4", "paper n=10"]:
            step_cost(problem, 5 if quick else 10_000)
        convergence_at_scale(["subspace"] if quick else ["subspace", "adaptive"])


if __name__ == "__main__":
    main()
