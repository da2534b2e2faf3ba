"""Which tasks of a panel deserve a warning, or might.

Each test here clears only what the full check would clear, and leaves the rest to that check.
"""

from functools import partial

import numpy as np

from pymc_cvar.batch.vectorized.panel import Panel
from pymc_cvar.design.outliers import stretches
from pymc_cvar.design.outliers.deletion import Stack, deletion_trials, unforeseen
from pymc_cvar.design.outliers.influence import outlier_warnings
from pymc_cvar.design.outliers.laplace import LaplaceApproximation
from pymc_cvar.design.outliers.stretches import Stretches
from pymc_cvar.kernels.batched.downdating import odds_without
from pymc_cvar.kernels.batched.outlier_prefilter import Rules, find_stretches
from pymc_cvar.tables.plausibility import ROUNDING_SHARE, near_sums

# Changes with a smaller share of the levels' variance than this leave a series persistent.
_PERSISTENT_SHARE = 0.4
_RULES = Rules(**{name: getattr(stretches, name.upper()) for name in Rules.__annotations__})


def screen_for_warnings(
    panel: Panel, stack: Stack, squares: np.ndarray, names: tuple[str, ...]
) -> tuple[np.ndarray, dict[int, str]]:
    """Which tasks need the full check; and by task, the warnings of outliers that decide one.

    The full check is for returns passed as levels, a rounded sum, a freeze, or an unsure trial.
    """
    (_, _, members, spans, factors), n, m = stack, stack.design.n, stack.design.m
    doubtful = (squares[:, -n:] > _PERSISTENT_SHARE * squares[:, m : m + n]).all(axis=1)
    if n > 2:
        roots = factors[:, -n:, -n:]
        unexplained = roots.diagonal(0, 1, 2) ** 2 / np.einsum("ijk,ijk->ik", roots, roots)
        if len(close := np.flatnonzero((unexplained < ROUNDING_SHARE).any(axis=1))):
            doubtful[close] |= near_sums(roots[close]).any(axis=(1, 2))
    # Most tasks on market prices hold an outlier, and few are decided by it.
    outliers = unforeseen(stack, find_outliers(panel, stack))
    trials = list(deletion_trials(stack, outliers, partial(_downdate, panel)))
    for each in trials:
        doubtful[outliers.table[each.stretches[each.unsure]]] = True
    doubtful |= _may_be_frozen(panel, members, spans + np.array([1, 0]))
    return doubtful, outlier_warnings(stack, outliers, trials, names)


def find_outliers(panel: Panel, stack: Stack) -> Stretches:
    """Their rows are those of the panel."""
    (design, _, members, spans, factors), changes = stack, panel.changes
    spans, lead = spans + np.array([1, 0]), design.lags - 1
    rows = spans[:, 1] - spans[:, 0]
    counts, inverse = rows - lead, np.linalg.inv(factors[:, -design.n :, -design.n :])
    if design.breaks:
        changes = changes * np.append(np.ones(design.lags), ~design.exact_rows)
        counts -= design.exact_rows.sum()
    tasks = members, spans, inverse @ inverse.mT, lead, counts, stretches.outlier_threshold(rows)
    return Stretches(*find_stretches(changes, *tasks, _RULES))


def _downdate(
    panel: Panel, stack: Stack, rows: np.ndarray
) -> tuple[LaplaceApproximation, np.ndarray]:
    """The rows are taken out of the factors, which spares a pass over all the others."""
    design, levels, members, spans, factors = stack
    t = spans[:, 1] - spans[:, 0] - design.lags - (rows >= 0).sum(axis=1)
    unsure = t <= factors.shape[1]
    if not len(factors):
        panel = Panel(design, levels.T, panel.shortest)
        factors, _, sound = panel.factor(members, spans)
        factors[~sound], unsure[~sound] = np.eye(factors.shape[1]), True
    columns = panel.columns(members)
    odds, imprecise = odds_without(panel.values, *columns, rows, factors, design.q, design.n)
    return LaplaceApproximation.at(odds, design.n, np.maximum(t, 1)), unsure | imprecise


def _may_be_frozen(panel: Panel, members: np.ndarray, spans: np.ndarray) -> np.ndarray:
    run, rows = stretches.SHORTEST_FREEZE, panel.changes.shape[1]
    ties = np.flatnonzero(panel.changes == 0)  # with the series laid end to end
    starts = ties[: 1 - run][ties[run - 1 :] - ties[: 1 - run] == run - 1]
    if not len(starts):
        return np.zeros(len(members), dtype=bool)
    first, last = members * rows + spans[:, :1], members * rows + spans[:, 1:] - run
    return (starts.searchsorted(last, "right") > starts.searchsorted(first)).any(axis=1)
