"""The cost of a model block, a step, comparing ranks and long samples, each beside a yardstick.

Run: python -m examples.benchmarks.overheads
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
import tracemalloc
from contextlib import nullcontext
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
FIRST_CALLS = {
    "fit": "cvar.fit(data, 1, **options)",
    "cvar.sample()": "cvar.sample(model=cvar.CVAR(data, 1), **options)",
    "pm.sample()": "pm.sample(model=cvar.CVAR(data, 1), **options)",
    "analyze": "cvar.analyze(data, **seeded)",
    "analyze, auto": "cvar.analyze(data, auto=True, **seeded)",
    "analyze, auto, ragged end": "cvar.analyze(ragged, auto=True, **seeded)",
}
FIRST_CALL = """
import os, time, numpy as np, pymc as pm, pymc_cvar as cvar
data = cvar.load_data("treasury")[["3M", "1Y", "5Y"]]
ragged = data.assign(**{{"3M": data["3M"].iloc[:-2]}})
options = dict(chains=4, cores=1, progressbar=False)
seeded = dict(random_seed=0, progressbar=False)
read = lambda: np.array([time.perf_counter(), time.process_time(), sum(os.times()[2:4])])
began = read()
{call}
print("%.1f s (%.1f s of its own CPU, and %.1f s of other processes')" % tuple(read() - began))
"""


class DoNothing(BlockedStep):
    def __init__(self, vars, **_):
        self.vars = vars

    def step(self, point):
        return point, [{}]


def seconds(function, repeats, clock=time.perf_counter):
    """The median of warm calls."""
    function()
    times = []
    for _ in range(repeats):
        began = clock()
        function()
        times.append(clock() - began)
    return float(np.median(times))


def block_cost(draws, repeats, cores):
    """Whole warm calls on three yields, from building the model to the checked result."""
    data = cvar.load_data("treasury")[["3M", "1Y", "5Y"]]
    options = {"draws": draws, "chains": 4, "cores": cores, "progressbar": False}
    # On one core the process's own time is the same, and does not count other programs'.
    clock = time.process_time if cores == 1 else time.perf_counter

    def idle():
        with pm.Model() as model, np.errstate(invalid="ignore"):
            pm.Normal("x")
            pm.sample(step=DoNothing(model.value_vars), quiet=True, **options)

    def in_block(sample, nested=False):
        with pm.Model() if nested else nullcontext():
            model = cvar.CVAR(data, 1)
            with model.root:
                sample(quiet=True, **options)

    peers = {"an idle step": idle, "fit": partial(cvar.fit, data, 1, **options)}
    for label, call, peer in (
        ("pm.sample()", partial(in_block, pm.sample), "an idle step"),
        ("pm.sample(), nested", partial(in_block, pm.sample, nested=True), "an idle step"),
        ("cvar.sample()", partial(in_block, cvar.sample), "fit"),
    ):
        # They take turns, so that a slow spell of the machine falls on both.
        turns = [[seconds(f, 1, clock) for f in (call, peers[peer])] for _ in range(2 * repeats)]
        (ours, theirs), ratio = np.median(turns, axis=0), np.median(np.divide(*np.transpose(turns)))
        print(f"{label}, {cores} core(s): {ours:.3f} s, {ratio:.1f} times {peer} ({theirs:.3f} s)")


def first_call(call, checkout=None):
    """The first result in a new process with empty caches, after imports."""
    with tempfile.TemporaryDirectory() as folder:
        caches = {"NUMBA_CACHE_DIR": folder, "PYTENSOR_FLAGS": f"base_compiledir={folder}"}
        command = [sys.executable, "-c", FIRST_CALL.format(call=call)]
        done = subprocess.run(
            command, cwd=checkout, env=os.environ | caches, capture_output=True, check=True
        )
    return done.stdout.decode().splitlines()[-1]


def first_calls(beside):
    for label, call in FIRST_CALLS.items():
        print(f"first {label}: {first_call(call)}")
        if beside and "auto" not in call:  # an earlier release may not have it
            print(f"    in {beside}: {first_call(call, beside)}")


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
    parser.add_argument("--only", choices=["block", "first"], help="one part alone")
    parser.add_argument("--beside", help="a checkout whose first calls are timed too")
    parsed = parser.parse_args(arguments)
    quick = parsed.quick
    if parsed.only == "first" or not (parsed.only or quick):
        first_calls(parsed.beside)
    with threadpool_limits(1):
        if parsed.only != "first":
            for cores in (1,) if quick else (1, 2):
                block_cost(100 if quick else 1000, 1 if quick else 5, cores)
        if parsed.only:
            return
        rank_cost(1 if quick else 25)
        growth([500, 5000] if quick else [50_000, 500_000])
        for problem in ["paper n=4"] if quick else ["paper n=4", "paper n=10"]:
            step_cost(problem, 5 if quick else 10_000)
        convergence_at_scale(["subspace"] if quick else ["subspace", "adaptive"])


if __name__ == "__main__":
    main()
