"""`fit`: from a table to a result in one call."""

import inspect
import time
from collections.abc import Mapping
from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike

from pymc_cvar.conjugate.candidates import Candidate
from pymc_cvar.conjugate.restrictions.hypothesis import warn_of_omitted_terms
from pymc_cvar.conjugate.restrictions.restriction import Restriction
from pymc_cvar.design.specification import Specification, takes_specification
from pymc_cvar.guards.checks import check_choice, check_count, check_rank
from pymc_cvar.inference.seeds import RandomSeed, make_rng
from pymc_cvar.inference.threads import count_workers
from pymc_cvar.kernels.runtime.notice import follows_progressbar
from pymc_cvar.priors import Prior
from pymc_cvar.priors.problem import (
    read_problem,
)
from pymc_cvar.results.container import Result, make_result
from pymc_cvar.results.layout import (
    observed_dataset,
    parameter_dataset,
    settings_dataset,
)
from pymc_cvar.results.record import Record, record_dataset
from pymc_cvar.sampling.convergence import check_convergence
from pymc_cvar.sampling.restricted import finish_restricted
from pymc_cvar.sampling.routes import Request, prepare_fit, run_sampler

SAMPLERS = ("auto", "adaptive", "mixture", "subspace", "nuts")


@takes_specification
def fit(
    data: Any,
    rank: int,
    lags: int = 2,
    *,
    sampler: str = "auto",
    draws: int = 1000,
    tune: int | None = None,
    chains: int = 4,
    cores: int | None = None,
    compute_convergence_checks: bool = True,
    restriction: Restriction | None = None,
    start: ArrayLike | None = None,
    sampler_options: Mapping[str, Any] | None = None,
    prior: Prior | None = None,
    random_seed: RandomSeed = None,
    progressbar: bool = True,
    **spec: Unpack[Specification],
) -> Result:
    """Fit a cointegrated VAR, with whole chains run in compiled code.

    Parameters
    ----------
    data : table
        The series in levels, one to a column: pandas, Polars, xarray or NumPy.
    rank : int
        The number of long-run relations, from 0 to the number of series.
    lags : int
        The VAR order in levels: one more than the number of lagged differences.
    sampler : {"auto", "subspace", "adaptive", "mixture", "nuts"}
        ``"auto"`` is ``"adaptive"`` (the paper's Algorithm 2) under `PaperPrior` and
        `ConjugatePrior`, and otherwise ``"subspace"``, which alone averages over the settings of
        `HierarchicalPrior`. ``"mixture"`` is Algorithm 1. ``"nuts"`` samples the collapsed model.
        Robust ``errors`` take only ``"subspace"``.
    draws, tune, chains : int
        Stored draws per chain, discarded draws before them (by default 100 for ``"subspace"``,
        200 under robust ``errors`` and 1,000 otherwise), and the number of chains.
    cores : int, optional
        Chains to run at once; all cores by default. The draws do not depend on it.
    compute_convergence_checks : bool
        Whether to check R-hat and ESS on the slowest elements, and warn.
    restriction : Restriction, optional
        A hypothesis on the relations or on the adjustment to impose. ``beta`` is then reported as
        it was written. With ``each`` the draws come from tempering, which needs no ``tune``.
    start : array, optional
        A starting ``beta_free`` for all chains, or one for each. By default they are dispersed.
    sampler_options : dict, optional
        Arguments of the sampler's step class, such as ``{"moves": 50}`` or
        ``{"published": True}``; for ``"nuts"``, ``target_accept``.
    prior : optional
        Part of the specification below.
    random_seed : int or numpy.random.Generator, optional
    progressbar : bool
    **spec
        The specification, which every function that takes data shares.

    Returns
    -------
    InferenceData or DataTree
        The installed ArviZ's container, as ``pm.sample()`` on a `CVAR` gives it.

    References
    ----------
    Johansen (1995); Peters, Kannan, Lasscock and Mellen (2010).
    """
    problem = read_problem(data, lags, prior, spec)
    rank = check_rank(rank, problem.design.n)
    if restriction is not None:
        warn_of_omitted_terms(restriction, problem.design)
    return fit_record(
        Record(problem.design, problem.prior, rank, (), restriction, True),
        sampler=sampler,
        draws=draws,
        tune=tune,
        chains=chains,
        cores=cores,
        compute_convergence_checks=compute_convergence_checks,
        start=start,
        sampler_options=sampler_options,
        random_seed=random_seed,
        progressbar=progressbar,
    )


@follows_progressbar
def fit_record(
    record: Record,
    *,
    sampler: str = "auto",
    draws: int = 1000,
    tune: int | None = None,
    chains: int = 4,
    cores: int | None = None,
    compute_convergence_checks: bool = True,
    start: ArrayLike | None = None,
    sampler_options: Mapping[str, Any] | None = None,
    random_seed: RandomSeed = None,
    progressbar: bool = True,
) -> Result:
    """`fit`, for a model that is already checked."""
    began = time.perf_counter()
    check_choice("sampler", sampler, SAMPLERS)
    draws, chains = check_count("draws", draws), check_count("chains", chains)
    tune = None if tune is None else check_count("tune", tune, 0)
    record, candidate = prepare_fit(record, sampler)
    design, prior, options = record.design, record.prior, dict(sampler_options or {})
    starts, rng = _read_start(start, candidate, chains), make_rng(random_seed)
    request = Request(sampler, draws, tune, chains, cores, starts, options, rng, progressbar)
    run = run_sampler(record, candidate, request)

    sample = (
        run.sample if record.restriction is None else finish_restricted(candidate, run.sample, rng)
    )
    parameters = sample.beta, sample.B, sample.Sigma, sample.Pi, sample.imputed
    workers = count_workers(cores, chains)
    posterior = parameter_dataset(design, record.pivots, *parameters, sample.errors, workers)
    if sample.settings:
        settings = settings_dataset(candidate.rows.values, sample.stats["setting"])
        posterior = posterior.assign(settings)
    posterior.attrs |= {
        "inference_library": "pymc_cvar",
        "sampler": run.sampler,
        "tuning_steps": run.tune,
        "sampling_time": time.perf_counter() - began,
        **{f"prior_{name}": value for name, value in prior.settings().items()},
    }
    if compute_convergence_checks and (candidate.d or design.has_latent_variables):
        check_convergence(posterior, run.stats, run.cure)
    return make_result(
        {
            "posterior": posterior,
            "sample_stats": run.stats,
            "observed_data": observed_dataset(record.design),
            "constant_data": record_dataset(record),
        }
    )


FIT_OPTIONS = tuple(inspect.signature(fit_record).parameters)[1:]


def _read_start(start: ArrayLike | None, candidate: Candidate, chains: int) -> np.ndarray | None:
    if start is None:
        return None
    if candidate.restriction is not None:
        raise ValueError("start= cannot be combined with a restriction: leave it out.")
    q, rank = candidate.family.design.q, candidate.rank
    values, shape = np.asarray(start, float), (q - rank, rank)
    if values.shape not in ((), shape, (chains, *shape)) or not np.isfinite(values).all():
        raise ValueError(
            f"start must be a finite beta_free of shape {shape}, or one for each of the {chains} "
            f"chains; got shape {values.shape}."
        )
    return np.pad(
        np.broadcast_to(values, (chains, *shape)), [(0, 0), (0, candidate.rows.q - q), (0, 0)]
    )
