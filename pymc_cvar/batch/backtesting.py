"""`backtest`: forecasts from past windows, scored against what followed."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache, partial
from typing import Any, Unpack

import numpy as np
import pandas as pd

from pymc_cvar.batch.columns import note_columns
from pymc_cvar.batch.engine.model import read_model
from pymc_cvar.batch.engine.outcomes import Outcome, notes_of, report
from pymc_cvar.batch.engine.runner import Job, Runner
from pymc_cvar.batch.engine.sampled import one_chain
from pymc_cvar.batch.engine.single import model_posterior, warn_of_design
from pymc_cvar.batch.scores import SUMMARIES, summarize_draws, summarize_normal
from pymc_cvar.batch.windows import Windows, read_windows
from pymc_cvar.design.building import read_plan
from pymc_cvar.design.outliers.pilot import pilot_design
from pymc_cvar.design.regression import Design
from pymc_cvar.design.specification import Specification, takes_specification
from pymc_cvar.design.transfer import design_on, warn_if_break_is_recent
from pymc_cvar.dynamics.forecast import Future, simulate_paths
from pymc_cvar.dynamics.stability import warn_of_growth
from pymc_cvar.guards.checks import check_count, check_probability, check_result_size
from pymc_cvar.inference.evidence.empirical_bayes import best_alternative, choose_candidate
from pymc_cvar.inference.mcmc.chains import Sample
from pymc_cvar.inference.seeds import RandomSeed
from pymc_cvar.priors import Prior
from pymc_cvar.results.record import Record
from pymc_cvar.selection.averaging import mix_models
from pymc_cvar.tables.table import Table

METHODS = ("averaging", "selection", "random walk")
# The columns of the result, and the arrays that it is built from.
_VALUES_PER_ROW = 24


@takes_specification
def backtest(
    data: Any,
    horizon: int,
    lags: int = 2,
    *,
    window: int,
    step: int = 1,
    expanding: bool = False,
    prob: float = 0.9,
    draws: int = 1000,
    rank_prior: Any = None,
    prior: Prior | None = None,
    executor: Any = None,
    random_seed: RandomSeed = None,
    progressbar: bool = True,
    **spec: Unpack[Specification],
) -> pd.DataFrame:
    """Score forecasts out of sample: averaged over ranks, at the best rank, and a random walk's.

    Each window is fitted afresh, prior and rank included, and forecasts the ``horizon`` rows after
    it. No later row of ``data`` affects a forecast. ``exog`` and ``exog_coint`` are taken as known
    in advance: the forecast uses the values that they went on to have.

    Parameters
    ----------
    data : table
        The series in levels, one to a column.
    horizon : int
        Steps to forecast. Only windows with that many rows after them are used.
    lags : int
        The VAR order in levels.
    window, step, expanding
        As for `rolling_ranks`. The last row of a window is the origin of its forecasts.
    prob : float
        Probability of the equal-tailed interval whose coverage is scored.
    draws : int
        Paths for each forecast.
    rank_prior, prior
        As for `compare_ranks`.
    executor : concurrent.futures.Executor or dask.distributed.Client, optional
        Where to run the fits; by default in this process. The result does not depend on it.
    random_seed : int or numpy.random.Generator, optional
    progressbar : bool
    **spec
        The specification, which every function that takes data shares.

    Returns
    -------
    pandas.DataFrame
        One row for each ``origin``, ``method`` ("averaging", "selection" or "random walk"),
        ``step`` (from 1) and ``series``. It holds the ``actual`` level, the mean ``forecast``, the
        interval from ``lower`` to ``upper``, the scores ``squared_error``, ``crps`` and
        ``covered``, and the window's ``error`` and ``warning``. A window that fails has no scores
        for any method, so that all are compared on the same origins. Nor has a gap. A value that is
        ``aggregated`` is forecast as such, and scored at the last row of its period.

    References
    ----------
    Gneiting and Raftery (2007), for the CRPS.

    Examples
    --------
    >>> scores = backtest(yields, 12, window=120, step=6)
    >>> scores.groupby("method")[["squared_error", "crps", "covered"]].mean()
    """
    horizon, draws = check_count("horizon", horizon), check_count("draws", draws, 2)
    prob = check_probability(prob)
    wide, plan = read_plan(data, lags, spec)
    n = len(wide.names)
    model = read_model(plan, [n], rank_prior, prior, random_seed)
    windows = read_windows(wide, model, window, step, expanding, horizon)
    rows = len(windows.stops) * len(METHODS) * horizon * n
    check_result_size("The backtest", rows * _VALUES_PER_ROW, "Raise step, or shorten the horizon.")
    check_result_size("One forecast", draws * horizon * n, "Shorten it, or use fewer draws.")
    outcomes = [Outcome()] * len(windows.stops)

    def job_for(places: Sequence[int]) -> Job:
        return partial(_forecast, windows.part(places), places[0], draws, prob)

    runner, sizes = Runner("Windows", executor, progressbar), (1, model.batch_sizes[1])
    runner.run_tasks(range(len(outcomes)), job_for, outcomes.__setitem__, sizes)
    report(*notes_of(outcomes), "window")
    return _score_table(windows, outcomes)


def _forecast(windows: Windows, first: int, draws: int, prob: float, place: int) -> np.ndarray:
    """By method, step, series and summary. ``windows`` are those from place ``first`` on."""
    model, horizon, (design, rng) = windows.model, windows.ahead, windows.task(place - first)
    rows = windows.rows(place - first, horizon)
    actual = rows.values[-horizon:]
    warn_of_design(model, design)
    warn_if_break_is_recent(design)
    joint, future = model_posterior(model, design, rng), _given_terms(design, rows, horizon)
    prior, designs = model.prior.calibrated(pilot_design(design)), design.alternatives()

    @cache
    def draws_of(rank: int, alternative: int) -> Sample:
        return one_chain(choose_candidate(designs[alternative], prior, rank)[1], draws, rng, False)

    averaged, rank = rng.choice(joint.size, (1, draws), p=joint.ravel()), int(joint.sum(1).argmax())
    best = rank * len(designs) + best_alternative(design, rank, joint[rank])
    # The two methods share their shocks, so that they differ by the ranks and not by luck.
    shock_seed = rng.integers(2**62)

    summaries = []
    for choices in (averaged, np.full((1, draws), best)):
        mixed = mix_models(Record(design, prior, None), choices, draws_of)
        beta, B, imputed = mixed.beta, mixed.B, mixed.imputed
        shocks = np.random.default_rng(shock_seed)
        paths = simulate_paths(design, beta, B, mixed.Sigma, future, shocks, mixed.errors, imputed)
        if choices is averaged:  # its draws include many of the best rank's
            warn_of_growth(design, beta, B, horizon)
        if rows.observations is not None:
            past = np.broadcast_to(
                design.table.completed(imputed), (1, draws, *design.table.levels.shape)
            )
            paths = rows.observations.of(np.concatenate([past, paths], axis=2), horizon)
        summaries.append(summarize_draws(paths[0], actual, prob))
    return np.stack(
        [*summaries, summarize_normal(*_random_walk(design.table, horizon), actual, prob)]
    )


def _random_walk(past: Table, horizon: int) -> tuple[np.ndarray, np.ndarray]:
    """The mean and sd at each step, from each series' own observed values."""
    means, variances = [], []
    for values in past.values.T:
        rows = np.flatnonzero(~np.isnan(values))
        steps = len(values) - rows[-1] + np.arange(horizon)
        means.append(values[rows[-1]])
        variances.append(steps * np.mean(np.diff(values[rows]) ** 2 / np.diff(rows)))
    return np.array(means), np.sqrt(variances).T


def _given_terms(design: Design, rows: Table, horizon: int) -> Future:
    """The deterministic and exogenous terms of the rows ahead, in phase across dropped rows."""
    longer = replace(design_on(design, rows), first_row=len(rows.levels) - horizon)
    outside, inside = longer.X[:, : design.n_outside], longer.Z[:, design.n :]
    return Future(rows.index[-horizon:], outside, inside, None)


def _score_table(windows: Windows, outcomes: list[Outcome]) -> pd.DataFrame:
    table, shape = windows.table, (len(METHODS), windows.ahead, len(windows.table.names))
    blank = np.full((*shape, len(SUMMARIES)), np.nan)
    summaries = np.array([blank if o.value is None else o.value for o in outcomes])
    forecast, lower, upper, crps = summaries.reshape(-1, len(SUMMARIES)).T
    window, method, ahead, series = np.indices((len(outcomes), *shape)).reshape(4, -1)
    stop = windows.stops[window]
    actual = table.values[stop + ahead, series]
    covered = (lower <= actual) & (actual <= upper)
    return pd.DataFrame(
        {
            "origin": table.index[stop - 1],
            "method": pd.Index(METHODS)[method],
            "step": ahead + 1,
            "series": pd.Index(table.names)[series],
            "actual": actual,
            "forecast": forecast,
            "lower": lower,
            "upper": upper,
            "squared_error": (forecast - actual) ** 2,
            "crps": crps,
            "covered": pd.arrays.BooleanArray(covered, np.isnan(forecast + actual)),
            **note_columns(*(notes[window] for notes in notes_of(outcomes))),
        }
    )
