"""Many independent tasks, run in batches here or on an executor."""

import math
import pickle
import queue
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import BrokenExecutor, Future
from contextlib import closing, suppress
from typing import Any, TypeAlias

from pymc_cvar.batch.outcomes import Outcome, attempt, failure, report
from pymc_cvar.sampling.progress import progress_bar

Job: TypeAlias = Callable[[Any], Any]
# The position of a batch's first task, its job and its tasks.
_Batch: TypeAlias = tuple[int, Job, Sequence[Any]]
_Finished: TypeAlias = tuple[int, list[Outcome]]

# Enough batches to keep many workers busy, each short enough for Ctrl-C and the progress bar.
_WANTED_BATCHES, _MOST_TASKS_IN_BATCH = 128, 64
MOST_PENDING_BATCHES, MOST_PENDING_BYTES = 256, 2**28


def run_tasks(
    tasks: Sequence[Any],
    job_for: Callable[[Sequence[Any]], Job],
    noun: str,
    executor: Any,
    progressbar: bool,
) -> list[Outcome]:
    """The outcome of every task, in order.

    ``job_for(batch)`` gives a picklable function of one task, holding only that batch's data.
    """
    executor = _read_executor(executor)
    size = min(math.ceil(len(tasks) / _WANTED_BATCHES), _MOST_TASKS_IN_BATCH)
    parts = ((first, tasks[first : first + size]) for first in range(0, len(tasks), size))
    batches = ((first, job_for(part), part) for first, part in parts)
    outcomes, done = [Outcome()] * len(tasks), 0
    with (
        progress_bar(f"{noun.capitalize()}s", len(tasks), progressbar) as show,
        closing(_run_here(batches) if executor is None else _run_on(executor, batches)) as finished,
    ):
        for first, results in finished:
            outcomes[first : first + len(results)] = results
            done += len(results)
            show(done, "")
    report(outcomes, noun)
    return outcomes


def _read_executor(executor: Any) -> Any:
    if hasattr(executor, "get_executor"):  # a Dask client, which need not hash what it is sent
        return executor.get_executor(pure=False)
    if executor is not None and (isinstance(executor, type) or not hasattr(executor, "submit")):
        raise ValueError(
            "executor must be a concurrent.futures.Executor, such as ProcessPoolExecutor(4), or a "
            f"Dask client; got {executor!r}. Leave it out to run in this process."
        )
    return executor


def _run_batch(job: Job, tasks: Sequence[Any]) -> list[Outcome]:
    return [attempt(job, task) for task in tasks]


def _run_here(batches: Iterator[_Batch]) -> Generator[_Finished, None, None]:
    for first, job, tasks in batches:
        yield first, _run_batch(job, tasks)


def _run_on(executor: Any, batches: Iterator[_Batch]) -> Generator[_Finished, None, None]:
    """Batches as they finish. Whatever ends the iteration cancels those that are waiting."""
    pending: dict[Future, tuple[int, int]] = {}
    sent_bytes: dict[Future, int] = {}
    ready: queue.SimpleQueue[Future] = queue.SimpleQueue()

    def collect() -> _Finished:
        future = _wait_for(ready)
        first, count = pending.pop(future)
        del sent_bytes[future]
        try:
            return first, future.result()
        except Exception as error:  # the executor gave up on it, so no task could answer
            return first, [failure(error)] * count

    try:
        for first, job, tasks in batches:
            size = len(pickle.dumps(job))
            try:
                future = executor.submit(_run_batch, job, tasks)
            except BrokenExecutor as error:
                yield first, [failure(error)] * len(tasks)
                continue
            pending[future], sent_bytes[future] = (first, len(tasks)), size
            future.add_done_callback(ready.put)
            while (
                not ready.empty()
                or len(pending) >= MOST_PENDING_BATCHES
                or sum(sent_bytes.values()) >= MOST_PENDING_BYTES
            ):
                yield collect()
        while pending:
            yield collect()
    finally:
        for future in pending:
            future.cancel()


def _wait_for(ready: queue.SimpleQueue[Future]) -> Future:
    while True:
        # On Windows a wait without a timeout does not see Ctrl-C.
        with suppress(queue.Empty):
            return ready.get(timeout=0.2)
