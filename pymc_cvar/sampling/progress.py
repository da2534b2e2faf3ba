"""The progress bar of anything long."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.progress import (
    BarColumn,
    MofNCompleteColumn,
    Progress,
    TextColumn,
    TimeElapsedColumn,
    TimeRemainingColumn,
)

# Most calls are over before a bar could be read, and drawing it would double their time.
_QUIET_SECONDS = 0.1


@contextmanager
def progress_bar(label: str, total: int, enabled: bool) -> Iterator[Callable[[int, str], None]]:
    """Yields ``show(done, note)``, to be called from the thread that opened the bar."""
    started = time.perf_counter()
    bars: list[Progress] = []

    def show(done: int, note: str = "") -> None:
        if not enabled or time.perf_counter() - started < _QUIET_SECONDS:
            return
        if not bars:
            times = (TimeElapsedColumn(), TimeRemainingColumn())
            note_column = TextColumn("{task.fields[note]}")
            bars.append(Progress(label, BarColumn(), MofNCompleteColumn(), *times, note_column))
            bars[0].add_task(label, total=total, note=note)
            bars[0].start()
        bars[0].update(bars[0].task_ids[0], completed=done, note=note)

    try:
        yield show
    finally:
        for bar in bars:
            bar.stop()
