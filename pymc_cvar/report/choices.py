"""What an analysis chooses before it compares the ranks: the lags, and under ``auto`` the terms."""

from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pymc_cvar.design.outliers.pilot import pilot_design
from pymc_cvar.guards.limits import SampleError
from pymc_cvar.report.inquiry import Inquiry, Keywords
from pymc_cvar.selection.lags import lag_posterior
from pymc_cvar.tables.time.calendars import seasonal_cycle

# Lags that make no difference are about equally probable, so the fewest of the leaders is taken.
_NEAR_THE_BEST = 1 / 3
_MOST_LAGS = 12


class Choices(NamedTuple):
    """The posterior of each thing that was chosen here, by its values.

    ``change`` holds the keywords in which that comparison differs from the analysis.
    """

    posteriors: dict[str, pd.Series]
    change: Keywords


def choose(inquiry: Inquiry, lags_given: bool, auto: bool) -> tuple[Inquiry, Choices]:
    """The inquiry with its choices made. A trend stays open where the prior can average over it."""
    change = inquiry.broadest() if auto else {}
    if auto and "seasons" not in inquiry.options and seasonal_cycle(inquiry.wide.index):
        change["seasons"] = "auto"
    terms = [name for name in ("seasons", "deterministic") if name in change]
    if "deterministic" in change and "prior" not in change:
        inquiry = inquiry.changed(deterministic=change.pop(terms.pop()))
    if lags_given and not terms:
        return inquiry, Choices({}, {})

    judge = inquiry.changed(**change)
    joint = _joint_posterior(judge if lags_given else _longest(judge))
    if lags_given:
        joint = joint[joint["lags"] == inquiry.lags]
    posteriors, chosen = {}, dict[str, Any]()
    for name in [*terms, *["lags"] * (not lags_given)]:
        # A trend shows only in a relation.
        weights = joint["weight"] * (np.maximum(joint["rank"] > 0, 1e-300) if name[0] == "d" else 1)
        posterior = posteriors[name] = weights.groupby(joint[name]).sum() / weights.sum()
        least = posterior.max() * (_NEAR_THE_BEST if name == "lags" else 1)
        chosen[name] = posterior.index[posterior >= least].tolist()[0]
        joint = joint[joint[name] == chosen[name]]
    return inquiry.changed(**{k: v or None for k, v in chosen.items()}), Choices(posteriors, change)


def _longest(inquiry: Inquiry) -> Inquiry:
    """Six lags for 100 rows and more for longer samples, while they take under a third of them."""
    wide = inquiry.wide.with_lags(2)
    rows, n = wide.basket(range(len(wide.names))).levels.shape
    most = max(1, min(_MOST_LAGS, round(6 * (rows / 100) ** 0.25), rows // (3 * n + 1)))
    for lags in range(most, 1, -1):
        with suppress(SampleError):  # an early break or dummy can rule out the longest models
            pilot_design((longest := inquiry.changed(lags)).design)
            return longest
    return inquiry.changed(1)


def _joint_posterior(inquiry: Inquiry) -> pd.DataFrame:
    """A ``weight`` for each of the lags, ranks, cases and seasons, of which 0 stands for none."""
    table, shares = lag_posterior(inquiry.problem(), inquiry.effort(), True)
    # Where the lags are given, theirs may be too improbable for a float.
    weights = np.maximum(table["probability"], 1e-200)
    parts = [
        (weights * share).reset_index(name="weight").assign(
            deterministic=design.deterministic, seasons=design.seasons or 0
        )
        for design, share in zip(inquiry.design.alternatives(), shares.T, strict=True)
    ]  # fmt: skip
    return pd.concat(parts, ignore_index=True)
