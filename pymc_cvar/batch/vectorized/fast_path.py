"""The fast path: many baskets or windows of one table, fitted together.

It raises nothing. A task that it cannot fit, or whose warnings it cannot tell, is left for
`single.fit_one`, which knows what to say.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from pymc_cvar.batch.engine.model import BatchModel
from pymc_cvar.batch.engine.results import BatchResults, Outputs, groups_of
from pymc_cvar.batch.vectorized.panel import Panel, StackedDesign
from pymc_cvar.batch.vectorized.prefilter import screen_for_warnings
from pymc_cvar.batch.vectorized.quadrature import can_stack, fit_stack
from pymc_cvar.batch.vectorized.robust import fit_robustly
from pymc_cvar.design.outliers.deletion import Stack
from pymc_cvar.kernels.batched.cross_products import Factors
from pymc_cvar.tables.table import Table

# A batch takes about a fifth of a second, which pays for its journey to another process.
_WORK_IN_A_BATCH, _WORK_BESIDE_THE_ROWS = 2**30, 1000
# A stack of factors this large stays in the processor's cache.
_VALUES_IN_A_STACK, _VALUES_IN_COLUMNS = 2**16, 2**19


def batch_size(model: BatchModel, n: int, rows: int) -> int:
    """How many tasks of ``n`` series to send at once."""
    width = n * (model.plan.lags + 1) + (model.plan.seasons or 1)
    return max(16, _WORK_IN_A_BATCH // ((rows + _WORK_BESIDE_THE_ROWS) * width**2 * _cost(model)))


def _cost(model: BatchModel) -> int:
    """Roughly, that of a task beside one under the default prior, in time and in memory."""
    return 64 if model.robust else 8 if model.prior.averaged else 1


def fit_together(
    model: BatchModel, outputs: Outputs, table: Table, members: np.ndarray, spans: np.ndarray
) -> BatchResults:
    """Task i has the series ``members[i]`` on the rows of ``spans[i]``, where they are finite."""
    n = members.shape[1]
    found = BatchResults.blank(len(members), n, outputs)
    for tasks in groups_of(_layouts(model, table, spans)):
        first, stop = int(spans[tasks, 0].min()), int(spans[tasks, 1].max())
        rows = table if stop - first == len(table.levels) else table.select(slice(first, stop))
        try:
            design = model.plan.window_terms(_with_placeholders(rows, n))
        except ValueError:
            continue
        if not can_stack(model.prior, design):
            continue
        panel = Panel(design, rows.levels, int(np.diff(spans[tasks]).min()))
        size = max(16, _VALUES_IN_A_STACK // (design.m + design.q + n) ** 2)
        for part in _in_parts(tasks, size):
            factored = panel.factor(members[part], spans[part] - first)
            if not (sound := factored.independent).all():
                part, factored = part[sound], Factors(*(array[sound] for array in factored))
            if len(part):
                stack = Stack(
                    design, panel.levels, members[part], spans[part] - first, factored.factors
                )
                fitted = _fit_stack(model, outputs, panel, stack, size)
                if outputs.warnings:
                    _add_warnings(fitted, model, panel, stack, factored.squares, table.names)
                found.put(part, fitted)
    return found


def _in_parts(tasks: np.ndarray, size: int) -> list[np.ndarray]:
    return [tasks] if len(tasks) <= size else np.array_split(tasks, -(-len(tasks) // size))


def _fit_stack(
    model: BatchModel, outputs: Outputs, panel: Panel, stack: Stack, size: int
) -> BatchResults:
    design = StackedDesign.of(panel, stack.members, stack.spans, stack.factors)
    found, t = BatchResults.blank(len(design.t), design.n, outputs), design.t
    if model.robust:
        for alike in groups_of(t[:, None]):
            most = max(1, _VALUES_IN_COLUMNS // (t[alike[0]] * stack.factors.shape[1]))
            for tasks in _in_parts(alike, most):
                # Precisions that run away can break the algebra, and the sampler knows what to say.
                with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
                    found.put(tasks, fit_robustly(model, design.take(tasks), outputs))
    else:
        for tasks in _in_parts(np.arange(len(t)), max(16, size // _cost(model))):
            part = design.take(tasks)
            found.put(tasks, fit_stack(model.prior, part, part.factor, outputs))
    if not (model.robust and outputs.warnings):
        found.checked[:] = found.fitted
    return found


def _add_warnings(
    found: BatchResults,
    model: BatchModel,
    panel: Panel,
    stack: Stack,
    squares: np.ndarray,
    names: tuple[str, ...],
) -> None:
    doubtful, of_outliers = screen_for_warnings(panel, stack, squares, names)
    found.checked[doubtful] = False
    lengths = np.diff(stack.spans)
    for alike in groups_of(lengths):
        first_row = len(panel.design.table.levels) - int(lengths[alike[0], 0]) + model.plan.lags
        as_long = replace(panel.design, first_row=first_row)
        found.add_warning(alike, " ".join(model.prior.warnings(as_long)))
    for task, message in of_outliers.items():
        found.add_warning(np.array([task]), message)


def _layouts(model: BatchModel, table: Table, spans: np.ndarray) -> np.ndarray:
    """Keys that are equal for spans which can show the same breaks and dummies.

    Such spans take their terms from the rows that they cover together. Where a key misses a
    difference, the span has a term too many, its columns are dependent, and it is left unfitted.
    """
    lags, (starts, stops) = model.plan.lags, spans.T
    keys = [np.zeros((len(spans), 0), dtype=int)]
    for date in model.plan.break_dates:
        row = table.index.searchsorted(date)
        keys.append(np.clip(np.column_stack([row - starts, stops - row]), 0, lags + 1))
    for values, back in ((table.exog, 0), (table.exog_coint, 1)):
        if not values.size:
            continue
        run = np.cumsum(np.diff(values, axis=0, prepend=np.nan) != 0, axis=0)
        last = stops - 1 - back
        first = np.clip(starts + lags - back, None, last)
        keys.append(np.where(run[first] == run[last], run[last], 0))
    return np.hstack(keys)


def _with_placeholders(table: Table, n: int) -> Table:
    """The table with ``n`` series of zeros: its design holds the terms alone."""
    levels = np.zeros((len(table.levels), n))
    return replace(table, levels=levels, names=tuple(map(str, range(n))))
