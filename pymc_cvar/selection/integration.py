"""`integration_orders`: how often each series must be differenced to be stationary.

A single series has rank 1 if it is stationary, and rank 0 if it has a unit root. So its ranks are
compared twice: for its changes, where rank 0 is I(2), and for its levels.
"""

from dataclasses import replace
from typing import Any, Unpack

import numpy as np
import pandas as pd
from scipy.ndimage import median_filter
from scipy.signal import lfilter

from pymc_cvar.conjugate.candidates import Family, families_of
from pymc_cvar.design.building import Plan, checked_design, read_plan
from pymc_cvar.design.regression import Design
from pymc_cvar.design.specification import Specification, takes_specification
from pymc_cvar.guards.capture import capture_warnings
from pymc_cvar.guards.checks import warn
from pymc_cvar.guards.limits import SampleError
from pymc_cvar.inference.evidence.effort import Effort
from pymc_cvar.inference.evidence.model_probabilities import compare_models
from pymc_cvar.inference.progress import progress_bar
from pymc_cvar.inference.seeds import RandomSeed, make_rng
from pymc_cvar.kernels.runtime.notice import follows_progressbar
from pymc_cvar.priors import HierarchicalPrior, Prior, check_prior
from pymc_cvar.priors.hierarchical import NO_DRIFT_PROBABILITY
from pymc_cvar.priors.problem import check_undecided
from pymc_cvar.tables.observations import Observations
from pymc_cvar.tables.plausibility import warn_if_dates_jump
from pymc_cvar.tables.reading import WideTable
from pymc_cvar.tables.table import Table

USUAL_LAGS = 4
# The deterministic case of the changes, where it is not a mean alone.
_OF_CHANGES = {"none": "none", "trend": "restricted_trend"}
# Smoothing makes white noise an autoregression with this root, so it must stay well below one.
_SMOOTHING = np.linspace(0, 0.7, 8)
_WILD = 8.0  # a row this many median changes from its neighbours is a bad tick, and not noise


@takes_specification
@follows_progressbar
def integration_orders(
    data: Any,
    lags: int | None = None,
    *,
    prior: Prior | None = None,
    random_seed: RandomSeed = None,
    progressbar: bool = True,
    **spec: Unpack[Specification],
) -> pd.DataFrame:
    """The probability that each series is stationary, has one unit root, or has two.

    It does the work of unit-root and stationarity tests, such as ADF and KPSS. The model of this
    package suits series that are I(0) or I(1). Replace one that is I(2) by its growth rate, or by
    its ratio to a series that shares its trend.

    Parameters
    ----------
    data : table
        The series in levels, one to a column. Each is judged alone, on the rows that it fills.
    lags : int, optional
        The order of the autoregressions, 4 by default.
    prior : optional
        Part of the specification below, but here `HierarchicalPrior` by default.
    random_seed, progressbar
        As for `compare_ranks`.
    **spec
        The specification, which every function that takes data shares. With
        ``deterministic="auto"``, I(0) includes a series that is stationary around a trend.
        ``exog`` and ``exog_coint`` are refused.

    Returns
    -------
    DataFrame
        A row for each series, and the columns ``"I(0)"``, ``"I(1)"`` and ``"I(2)"``.

    References
    ----------
    Engle and Granger (1987), for the orders; Kass and Raftery (1995).

    Examples
    --------
    >>> integration_orders(macro, deterministic="auto").idxmax(axis=1)
    """
    if given := [name for name in ("exog", "exog_coint") if spec.get(name) is not None]:
        raise ValueError(
            f"An order of integration belongs to a series alone, so {given[0]}= has no meaning "
            "here. Leave it out, or add its columns to data to find their orders too."
        )
    wide, plan = read_plan(data, USUAL_LAGS if lags is None else lags, spec)
    prior = check_prior(HierarchicalPrior() if prior is None else prior)
    check_undecided(prior, plan)
    return order_table(wide, plan, prior, make_rng(random_seed), progressbar)


def order_table(
    wide: WideTable, plan: Plan, prior: Prior, rng: np.random.Generator, progressbar: bool = False
) -> pd.DataFrame:
    """`integration_orders`, for a table that is already read."""
    effort, rows, notes = Effort(rng), [], dict[str, None]()
    with progress_bar("Series", len(wide.names), progressbar) as show:
        for column, name in enumerate(wide.names):
            with capture_warnings() as messages:
                try:
                    rows.append(_orders(plan, wide.basket([column]), prior, effort))
                except SampleError as error:
                    raise SampleError(f"In the series {name!r}: {error}") from None
            notes |= dict.fromkeys(messages)
            show(len(rows), name)
    for message in notes:
        warn(message)
    return pd.DataFrame(rows, pd.Index(wide.names, name="series"), ["I(0)", "I(1)", "I(2)"])


def _orders(plan: Plan, table: Table, prior: Prior, effort: Effort) -> list[float]:
    plan, table = _at_own_frequency(plan, table)
    warn_if_dates_jump(table)
    levels = checked_design(plan, table)
    plan = replace(
        plan,
        deterministic=_OF_CHANGES.get(plan.deterministic, "restricted_constant"),
        break_dates=(),
        undecided=tuple(option for option in plan.undecided if option == "seasons"),
    )
    designs = levels, plan.design(_changes(levels))
    first, second = (_unit_root(_smoothed(design), prior, effort) for design in designs)
    return [(1 - second) * (1 - first), (1 - second) * first, second]


def _unit_root(design: Design, prior: Prior, effort: Effort) -> float:
    """Its probability, against a series that is stationary.

    Given a drift and a distant start, any growth that slows would pass for a return to a mean. So
    the stationary model has neither, and is as likely a priori as a walk without drift.
    """
    alternatives, odds = [], [1.0, 1.0]
    for family in families_of(design, prior):
        alternatives.append(family.candidates())
        if prior.averaged and "const" in design.polynomial_terms[0]:
            held = {} if "trend" in family.design.deterministic else {"drift": 0.0}
            stationary = Family(family.design, family.prior.held_at(held | {"distance": 1.0}))
            alternatives[-1] += stationary.candidates()
            odds = [1.0, 0.0, 0.0, NO_DRIFT_PROBABILITY]
    table = compare_models(alternatives, np.array(odds), pd.RangeIndex(len(odds)), effort).table
    return float(table["probability"].iloc[0])


def _at_own_frequency(plan: Plan, table: Table) -> tuple[Plan, Table]:
    """Alone, a series says nothing of the rows between its periods."""
    if table.observations is None:
        return plan, table
    values = table.observations.values
    rows = np.flatnonzero(~np.isnan(values))
    if len(rows) < 2 or (step := int(np.median(np.diff(rows)))) == 1:
        return plan, table
    seasons = plan.seasons // step if plan.seasons and plan.seasons % step == 0 else 1
    table = replace(table, levels=values, observations=None).select(rows)
    table = replace(table, position=np.rint(table.position / step).astype(int))
    return replace(plan, seasons=seasons if seasons > 1 else None), table


def _changes(design: Design) -> Table:
    """The jump at a known break is no change, so those around it stand in."""
    table = design.table
    changes, rows = np.diff(table.levels[:, 0]), np.arange(1, len(table.levels))
    kept = ~np.isin(rows, [step.row for step in design.breaks.steps])
    changes = np.interp(rows, rows[kept], changes[kept])[:, None]
    if table.observations is not None:
        changes[np.isnan(np.diff(table.observations.values, axis=0))] = np.nan
    rows = np.flatnonzero(~np.isnan(changes))
    return _with_values(table, np.vstack([[np.nan], changes]), slice(rows[0] + 1, rows[-1] + 2))


def _smoothed(design: Design) -> Design:
    """The series with its noise smoothed away, which leaves its order as it is.

    A walk under noise has a moving-average root that a few lags cannot express, so it passes for
    stationary. Exponential smoothing divides that root out. It is the one that fits a walk best.
    The seasons go too, since in a smooth series they can be far larger than the prior expects.
    """
    table = design.table
    terms = replace(design, lags=1, first_row=1, deterministic="constant")
    slopes, cycle = np.linalg.lstsq(terms.X, terms.Y)[0][:, 0], design.seasons or 1
    # By the season of each row, since a sum of the changes would take a step at a missing row.
    by_season = np.append(slopes[1:cycle], 0)
    seasons = (by_season - by_season.mean()).cumsum()[design.positions % cycle]
    slopes[1:cycle] = 0
    changes = terms.Y[:, 0] - terms.X @ slopes - np.diff(seasons)
    rest = np.append(0, changes.cumsum())
    middle = median_filter(rest, 3, mode="nearest")
    rest = np.where(np.abs(rest - middle) > _WILD * np.median(np.abs(changes)), middle, rest)
    root = min(_SMOOTHING, key=lambda x: np.abs(lfilter([1], [1, -x], np.diff(rest))).sum())
    smooth = lfilter([1 - root], [1, -root], rest, zi=[root * rest[:4].mean()])[0]
    values = table.levels if table.observations is None else table.observations.values
    return replace(design, table=_with_values(table, values + (smooth - rest - seasons)[:, None]))


def _with_values(table: Table, values: np.ndarray, rows: slice = slice(None)) -> Table:
    """Some rows of the table with other values, which are NaN in the gaps."""
    observations = Observations(values, np.ones(values.shape, int), (None,))
    return replace(table, levels=values, observations=observations).select(rows)
