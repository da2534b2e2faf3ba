"""Every task of a call: first together on the fast path, then singly for those that it leaves."""

from collections.abc import Sequence
from functools import partial
from typing import Any, Protocol, Self

import numpy as np

from pymc_cvar.batch.engine.model import BatchModel
from pymc_cvar.batch.engine.outcomes import Outcome
from pymc_cvar.batch.engine.results import BatchResults, Outputs
from pymc_cvar.batch.engine.runner import Job, Runner
from pymc_cvar.batch.engine.single import fit_one, warn_of_design
from pymc_cvar.design.regression import Design


class Tasks(Protocol):
    """Baskets or windows. A ``part`` holds only the data that it needs, since it may travel."""

    model: BatchModel
    outputs: Outputs

    def part(self, places: Any) -> Self: ...
    def fit_together(self) -> BatchResults: ...
    def task(self, place: int) -> tuple[Design, np.random.Generator]: ...


def fit_all(tasks: Tasks, n: int, runner: Runner, order: np.ndarray, size: int) -> BatchResults:
    """The results of tasks of ``n`` series, which run in this ``order`` and batches of ``size``."""
    found = BatchResults.blank(len(order), n, tasks.outputs)

    def keep_many(places: np.ndarray, outcome: Outcome) -> None:
        if outcome.value is None:
            found.error[places], found.checked[places] = outcome.error, True
        else:
            found.put(places, outcome.value)

    def keep_one(place: int, outcome: Outcome) -> None:
        if outcome.error or outcome.value:
            found.put([place], outcome.value or BatchResults.blank(1, n, tasks.outputs))
        found.error[place], found.warning[place] = outcome.error, outcome.warning

    def job_for(places: Sequence[int]) -> Job:
        return partial(_finish, tasks.part(places), places, fitted[places])

    if tasks.model.has_fast_path:
        parts = np.split(order, range(size, len(order), size))
        runner.run_batches(((p, tasks.part(p).fit_together) for p in parts), len(order), keep_many)
    left, fitted = order[~found.checked[order]].tolist(), found.fitted
    runner.run_tasks(left, job_for, keep_one, tasks.model.batch_sizes)
    return found


def _finish(part: Tasks, places: Sequence[int], fitted: np.ndarray, place: int) -> Any:
    """Issue a task's warnings, and fit it unless the fast path did."""
    design, rng = part.task(within := places.index(place))
    if part.outputs.warnings:
        warn_of_design(part.model, design)
    return None if fitted[within] else fit_one(part.model, part.outputs, design, rng)
