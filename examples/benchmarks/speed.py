"""Effective draws a second, beside NUTS.  Run: python -m examples.benchmarks.speed

Every measurement runs in a process of its own, so that its peak memory is its own.
"""

import argparse
import json
import os
import signal
import subprocess
import sys
import tempfile
import time

import arviz as az
import numpy as np
import pandas as pd

from examples.benchmarks.contenders import BEST_PEER, CHAINS, CONTENDERS
from examples.benchmarks.memory import peak_megabytes
from examples.benchmarks.problems import PROBLEMS

# Calls are repeated, and the median taken, until they have used this long or this many seeds.
REPEAT_SECONDS, REPEATS = 10, 5
KINDS = {"bulk": "ess", "tail": "tail_ess"}


def divergences(idata):
    """Their number, or NaN for a sampler that has no such thing."""
    return float(np.sum(idata.sample_stats.get("diverging", np.nan)))


def measure(contender, problem, draws, clock=time.perf_counter):
    """One row of the table. With no draws, only the time to a first tiny result."""
    inputs, began = PROBLEMS[problem](), time.perf_counter()
    run, finish = CONTENDERS[contender](inputs)
    ready = time.perf_counter() - began
    run(10, 10, 0)
    if not draws:
        return {"compile_s": ready, "cold_start_s": time.perf_counter() - began}

    rows = []
    while len(rows) < REPEATS and sum(row["seconds"] for row in rows) < REPEAT_SECONDS:
        began = clock()
        idata = run(draws, None, len(rows) + 1)
        row = {"seconds": clock() - began}
        if not rows:
            peak = peak_megabytes()
        idata = finish(idata) if finish else idata
        ess = az.ess(idata, var_names=["beta_free", "Pi"])
        tail = az.ess(idata, var_names=["beta_free"], method="tail", prob=(0.05, 0.95))
        row |= {
            "ess_beta": float(ess["beta_free"].min()),
            "tail_ess_beta": float(tail["beta_free"].min()),
            "ess_Pi": float(ess["Pi"].min()),
            "r_hat": float(az.rhat(idata, var_names=["beta_free"])["beta_free"].max()),
            "divergences": divergences(idata),
        }
        speeds = {f"{ess}_per_s": row[f"{ess}_beta"] / row["seconds"] for ess in KINDS.values()}
        rows.append(speeds | row)
        del idata
    return {**pd.DataFrame(rows).median(), "peak_MB": peak, "runs": len(rows)}


def in_new_process(contender, problem, draws, limit, caches=None, cpu=False):
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
    if caches:
        environment |= {"NUMBA_CACHE_DIR": caches, "PYTENSOR_FLAGS": f"base_compiledir={caches}"}
    command = [sys.executable, "-m", __spec__.name, "--one", contender, problem, f"--draws={draws}"]
    command += ["--cpu"] * cpu
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, env=environment, start_new_session=True, **pipes) as process:
        try:
            output, errors = process.communicate(timeout=limit)
        except subprocess.TimeoutExpired:
            return {"stopped_after_s": limit}
        finally:
            if process.poll() is None:
                os.killpg(process.pid, signal.SIGKILL)
    if process.returncode:
        raise RuntimeError(f"{contender} failed on {problem}:\n{errors}")
    return json.loads(output.splitlines()[-1])


def floor(problem, draws):
    """Microseconds to generate the normals of one draw of β̃, Σ and B, on one core."""
    data, rank, lags = PROBLEMS[problem]()
    n, rng = data.shape[1], np.random.default_rng(0)
    count = (n - rank) * rank + n * (n + 1) // 2 + n * (1 + n * (lags - 1) + rank)
    room, times = np.empty((draws, count)), []
    for _ in range(5):
        began = time.perf_counter()
        rng.standard_normal(out=room)
        times.append(time.perf_counter() - began)
    return {"normals": count, "floor_us": 1e6 * min(times) / draws}


def show(title, table):
    print(f"\n{title}\n{table.to_string(float_format='{:,.3f}'.format)}", flush=True)


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=10_000)
    parser.add_argument("--contenders", nargs="+", choices=CONTENDERS, default=list(CONTENDERS))
    parser.add_argument("--problems", nargs="+", choices=PROBLEMS, default=list(PROBLEMS))
    parser.add_argument("--limit", type=float, default=600, help="seconds for one measurement")
    parser.add_argument("--cold", action="store_true", help="time first calls, with empty caches")
    parser.add_argument("--cpu", action="store_true", help="processor time, on one core")
    parser.add_argument("--one", nargs=2, help=argparse.SUPPRESS)
    options = parser.parse_args(arguments)
    if options.one:
        clock, CHAINS["cores"] = (time.process_time, 1) if options.cpu else (time.perf_counter, 2)
        return print(json.dumps(measure(*options.one, options.draws, clock)))

    if options.cold:
        rows = {}
        for contender in options.contenders:
            with tempfile.TemporaryDirectory() as empty:
                rows[contender] = in_new_process(
                    contender, options.problems[0], 0, options.limit, empty
                )
        return show(f"Cold start on {options.problems[0]}", pd.DataFrame(rows).T)

    tables = {}
    for problem in options.problems:
        rows = {
            c: in_new_process(c, problem, options.draws, options.limit, cpu=options.cpu)
            for c in options.contenders
        }
        tables[problem] = pd.DataFrame(rows).T
        show(f"{problem}: {floor(problem, options.draws)}", tables[problem])
    for kind, ess in KINDS.items():
        speeds = pd.DataFrame({problem: table[f"{ess}_per_s"] for problem, table in tables.items()})
        if BEST_PEER in speeds.index:
            ratios = speeds / speeds.loc[speeds.index.str.contains("nutpie")].max()
            ratios["geometric mean"] = np.exp(np.log(ratios).mean(axis=1, skipna=False))
            show(f"Times the best nutpie, in {kind} ESS", ratios)
    return tables


if __name__ == "__main__":
    main()
