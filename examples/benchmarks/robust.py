"""Fat tails and stochastic volatility, beside NUTS.  Run: python -m examples.benchmarks.robust

Both samplers get the same model, prior included. Times are those of the clock, or with --cpu those
of the processor with one core in use, which a busy machine disturbs less.
"""

import argparse
import time
import tracemalloc
import warnings
from functools import partial

import arviz as az
import numpy as np
import nutpie
import pandas as pd
import pymc as pm
import pytensor.tensor as pt

import pymc_cvar as cvar
from examples.designs import spreads_to_last
from pymc_cvar.design.building import read_design
from pymc_cvar.design.outliers.pilot import pilot_design
from pymc_cvar.model.nuts import low_rank_options

SV = "stochastic_volatility"
QUIET = {"progressbar": False, "compute_convergence_checks": False}
JUDGED = ("alpha", "beta_free", "df", "volatility_persistence", "volatility_sd")


def daily(rows, errors=SV):
    """Three series at rank 1, whose relation closes a twentieth of its gap a row."""
    alpha, Sigma = -0.05 * np.eye(3, 1), 0.5 + 0.5 * np.eye(3)
    return cvar.simulate(alpha, spreads_to_last(3, 1), Sigma, rows, errors=errors, random_seed=0)


def standardized(data):
    """NUTS needs centred and scaled series. The reference prior does not mind either."""
    return (data - data.mean()) / data.diff().std()


PROBLEMS = {
    "simulated, 750 rows": lambda: standardized(daily(750)),
    "Treasury, 489 rows": lambda: standardized(cvar.load_data("treasury")[["3M", "1Y", "5Y"]]),
}


def handwritten(data, rank, errors, centred=False):
    """`fit`'s model at its defaults, as a careful user would write it for NUTS, and a start.

    The tails are integrated out. The volatility is built from its innovations unless ``centred``.
    """
    design = read_design(data, 2, errors=errors)
    prior = cvar.ReferencePrior().dummy_rows(pilot_design(design), rank)
    n, m, t, moving = design.n, design.m, design.t, design.Y.any(axis=1)
    rows = np.vstack([np.column_stack([design.X, design.Z, design.Y])[moving], prior.factor])
    with pm.Model() as model:
        beta_free = pm.Flat("beta_free", shape=(n - rank, rank))
        alpha, Gamma = pm.Flat("alpha", shape=(n, rank)), pm.Flat("Gamma", shape=(m, n))
        Pi = pm.Deterministic("Pi", alpha @ pt.concatenate([np.eye(rank), beta_free]).T)
        # inv(Sigma) = root root', with root lower triangular.
        log_diagonal = pm.Flat("log_diagonal", shape=n)
        below = pm.Flat("below", shape=n * (n - 1) // 2)
        root = pt.set_subtensor(pt.diag(pt.exp(log_diagonal))[np.tril_indices(n, -1)], below)
        squares = ((rows @ (pt.concatenate([-Gamma, -Pi.T, np.eye(n)]) @ root)) ** 2).sum(axis=1)
        # The dummy rows are the whole prior: the terms in beta cancel between alpha's and its own.
        powers = prior.h + m + rank - np.arange(n)
        pm.Potential("prior", powers @ log_diagonal - squares[moving.sum() :].sum() / 2)

        df = pm.Deterministic("df", pt.exp(pm.Uniform("log_df", np.log(3), np.log(60))))
        log_v = _log_volatility(t, centred) if errors == SV else pt.zeros(t)
        log_v, squares = log_v[np.flatnonzero(moving)], squares[: moving.sum()]
        constant = pt.gammaln((df + n) / 2) - pt.gammaln(df / 2) - n / 2 * pt.log(df)
        fit = -(df + n) / 2 * pt.log1p(squares * pt.exp(-log_v) / df) - n / 2 * log_v
        pm.Potential("rows", moving.sum() * (constant + log_diagonal.sum()) + fit.sum())

    guess = cvar.fit(data, rank, draws=200, chains=1, random_seed=0, **QUIET).posterior
    guess = {name: guess[name].median(("chain", "draw")).to_numpy() for name in guess.data_vars}
    root = np.linalg.cholesky(np.linalg.inv(guess["Sigma"]))
    start = {
        **{name: guess[name] for name in ("beta_free", "alpha")},
        "Gamma": guess["B"][:m],
        "log_diagonal": np.log(root.diagonal()),
        "below": root[np.tril_indices(n, -1)],
    }
    return model, start


def _log_volatility(t, centred):
    speed = pt.exp(pm.Uniform("log_speed", np.log(0.005), np.log(0.2)))
    phi = pm.Deterministic("volatility_persistence", 1 - speed)
    sd = pm.Uniform("volatility_sd", 0, 2)
    pm.Potential("half_normal", -(sd**2) / 2)
    scales = sd * pt.concatenate([[1.0], pt.sqrt(1 - phi**2) * np.ones(t - 1)])
    start = 0.1 * np.sin(np.arange(t))  # nutpie refuses a start where a gradient is zero
    if centred:
        x = pm.Flat("x", shape=t, initval=start)
        innovations = x - phi * pt.concatenate([[0.0], x[:-1]])
        pm.Potential("path", pm.logp(pm.Normal.dist(0, scales), innovations).sum())
    else:
        powers = pt.exp(pt.log(phi) * np.arange(t))  # a running sum is far quicker than a scan
        x = powers * pt.cumsum(scales * pm.Normal("innovations", shape=t, initval=start) / powers)
    pm.Deterministic("volatility_mean", -x.mean())
    return pm.Deterministic("log_volatility", x - x.mean())


def compile_nuts(data, rank, errors, centred=False):
    model, start = handwritten(data, rank, errors, centred)
    return nutpie.compile_pymc_model(model, initial_points=start, jitter_rvs=set())


def effective_draws(runs, clock):
    """Each sampler's call of median speed, of five seeds or as many as take it ten seconds.

    They take turns, so that a slow spell of the machine falls on all of them.
    """
    calls = {name: [] for name in runs}
    for seed in range(1, 6):
        for name, rows in calls.items():
            if sum(row["seconds"] for row in rows) < 10:
                rows.append(_one_call(runs[name], seed, clock))
    ordered = {name: sorted(rows, key=lambda row: row["ess_per_s"]) for name, rows in calls.items()}
    return pd.DataFrame({name: rows[(len(rows) - 1) // 2] for name, rows in ordered.items()}).T


def _one_call(run, seed, clock):
    began = clock()
    posterior = run(seed).posterior
    seconds = clock() - began
    names = [name for name in JUDGED if name in posterior]
    ess = az.ess(posterior, var_names=names)
    slowest = min(names, key=lambda name: float(ess[name].min()))
    least = float(ess[slowest].min())
    return {"seconds": seconds, "least_ess": least, "of": slowest, "ess_per_s": least / seconds}


def beside_nutpie(data, errors, draws, cores, clock, peers):
    """Each sampler tunes as it does by default, and compiling is not timed."""
    lengths = {"draws": draws, "chains": 2, "cores": cores}

    def fit(seed):
        return cvar.fit(data, 1, errors=errors, random_seed=seed, **lengths, **QUIET)

    fit(0)
    runs = {"fit": fit}
    for centred in {"none": (), "one": (False,), "all": (False, True)[: 1 + (errors == SV)]}[peers]:
        compiled = compile_nuts(data, 1, errors, centred)
        for mass, options in (("diagonal", {}), ("low rank", low_rank_options())):
            if peers == "one" and options and errors == SV:
                continue
            options = options | lengths | {"progress_bar": False, "save_warmup": False}
            name = f"nutpie, {mass}{', centred' * centred}"
            runs[name] = partial(_nuts, compiled, options)
    table = effective_draws(runs, clock)
    return table.assign(fit_is_faster_by=table["ess_per_s"].iloc[0] / table["ess_per_s"])


def _nuts(compiled, options, seed):
    return nutpie.sample(compiled, seed=seed, **options)


def rank_comparisons(data, seeds, clock):
    """The time of `compare_ranks` over that of a Gaussian `fit`, and its spread over seeds."""

    def timed(function, *arguments, **options):
        function(*arguments, random_seed=0, progressbar=False, **options)
        results, seconds = [], []
        for seed in range(1, seeds + 1):
            began = clock()
            results.append(function(*arguments, random_seed=seed, progressbar=False, **options))
            seconds.append(clock() - began)
        return results, np.median(seconds)

    gaussian, rows = timed(cvar.fit, data, 1)[1], {}
    for errors in ("student", SV):
        for prior in (cvar.ReferencePrior(), cvar.ShrinkagePrior()):
            results, seconds = timed(cvar.compare_ranks, data, errors=errors, prior=prior)
            probability = np.array([result.table["probability"] for result in results])
            rows[errors, type(prior).__name__] = {
                "seconds": seconds,
                "gaussian_fits": seconds / gaussian,
                "best": probability.mean(axis=0).max(),
                "stated_error": np.mean([r.table.attrs["probability_mcse"] for r in results]),
                "sd": probability.std(axis=0, ddof=1).max(),
                "furthest": np.abs(probability - probability.mean(axis=0)).max(),
            }
    return pd.DataFrame(rows).T


def scaling(sizes, draws, cores, clock):
    """Time, memory and mixing as the rows grow."""
    rows = {}
    for size in sizes:
        data, options = daily(size), {"draws": draws, "chains": 2, "cores": cores, **QUIET}

        def fit(seed, data=data, options=options):
            return cvar.fit(data, 1, errors=SV, random_seed=seed, **options)

        rows[size] = _one_call(fit, 1, clock)
        tracemalloc.start()
        fit(1)
        rows[size]["peak_MB"] = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
    return pd.DataFrame(rows).T.rename_axis("rows")


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="small sizes, and no nutpie")
    parser.add_argument("--cpu", action="store_true", help="processor time, on one core")
    parser.add_argument("--peers", choices=["none", "one", "all"], default="all")
    parser.add_argument("--only", choices=["nutpie", "ranks", "scaling"])
    parser.add_argument("--errors", nargs="+", choices=[SV, "student"], default=[SV, "student"])
    options = parser.parse_args(arguments)
    clock, cores = (time.process_time, 1) if options.cpu else (time.perf_counter, 2)
    quick, tables = options.quick, {}

    def show(title, table):
        tables[title] = table
        print(f"\n{title}\n{table.infer_objects().round(3).to_string()}", flush=True)

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "No series changes")
        if options.only in (None, "nutpie"):
            draws, peers = (200, "none") if quick else (1000, options.peers)
            for name in list(PROBLEMS)[: 1 if quick else None]:
                for errors in options.errors:
                    table = beside_nutpie(PROBLEMS[name](), errors, draws, cores, clock, peers)
                    show(f"{name}, errors={errors}", table)
        if options.only in (None, "ranks"):
            rows, seeds = (100, 2) if quick else (750, 10)
            rates = np.log(cvar.load_data("fx").iloc[-rows:, :3])
            for name, data in {"simulated": daily(rows), "currencies": rates}.items():
                if name == "simulated" or not quick:
                    show(
                        f"compare_ranks, {name}, {rows} rows", rank_comparisons(data, seeds, clock)
                    )
        if options.only in (None, "scaling"):
            sizes, draws = ((200, 400), 100) if quick else ((750, 3_000, 12_000, 48_000), 500)
            show("fit with stochastic volatility", scaling(sizes, draws, cores, clock))
    return tables


if __name__ == "__main__":
    main()
