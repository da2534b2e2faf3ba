"""A second process that compiles kernels into the cache while this one compiles others.

Numba compiles under one lock, so a thread would not do. Nothing depends on the worker: whatever it
has not saved when a kernel is needed is a miss like any other.
"""

import atexit
import multiprocessing
import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from numba import config

_PATIENCE = 60  # seconds of waiting for one kernel, after which the worker counts as stuck
_READY = b"pymc-cvar is ready\n"
# Unlike multiprocessing it never imports the user's script. A bare package spares it PyMC too.
_PROGRAM = f"""
import pickle, sys, types
package = sys.modules["pymc_cvar"] = types.ModuleType("pymc_cvar")
sys.path[:], package.__path__ = pickle.load(sys.stdin.buffer)
import pymc_cvar.kernels.runtime.jit
while True:
    sys.stdout.buffer.write({_READY!r})
    sys.stdout.buffer.flush()
    pickle.load(sys.stdin.buffer)()
"""


def can_start() -> bool:
    """It needs a spare core, which a process of a pool has not, and an interpreter to run."""
    is_python = Path(sys.executable or "").name.lower().startswith("python")
    return (
        config.NUMBA_NUM_THREADS > 1
        and multiprocessing.parent_process() is None
        and is_python
        and not getattr(sys, "frozen", False)
    )


class _Worker:
    """A thread starts the process, hands it one job at a time, and ends it when none is left."""

    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        self._changed = threading.Condition()
        self._waiting: dict[str, Callable[[], None]] = {}
        self._current: str | None = None
        self._process: subprocess.Popen[bytes] | None = None
        self._is_running = False

    def submit(self, name: str, job: Callable[[], None]) -> None:
        with self._changed, suppress(RuntimeError):  # there may be no threads to be had
            self._waiting[name] = job
            if not self._is_running:
                threading.Thread(target=self._run, name="pymc-cvar compiler", daemon=True).start()
                self._is_running = True

    def settle(self, name: str) -> None:
        """Take a job back if it has not begun, and otherwise wait for its end."""
        with self._changed:
            self._waiting.pop(name, None)
            if not self._changed.wait_for(lambda: self._current != name, _PATIENCE):
                self.stop()

    def stop(self) -> None:
        if process := self._process:
            process.kill()
            process.wait()

    def _run(self) -> None:
        try:
            self._serve()
        except Exception:
            with self._changed:
                self._waiting.clear()
                self._take_next()

    def _serve(self) -> None:
        with subprocess.Popen(
            [sys.executable, "-P", "-c", _PROGRAM],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env=os.environ | {"NUMBA_CACHE_DIR": str(config.CACHE_DIR)},
            creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
        ) as process:
            assert process.stdin and process.stdout
            self._process = process
            message: object = sys.path, list(sys.modules["pymc_cvar"].__path__)
            try:
                while message:
                    process.stdin.write(pickle.dumps(message))
                    process.stdin.flush()
                    next(line for line in process.stdout if line.endswith(_READY))
                    message = self._take_next()
            finally:
                process.kill()

    def _take_next(self) -> Callable[[], None] | None:
        with self._changed:
            self._current = name = next(iter(self._waiting), None)
            self._is_running = name is not None
            self._changed.notify_all()
            return None if name is None else self._waiting.pop(name)


worker = _Worker()
atexit.register(worker.stop)
if hasattr(os, "register_at_fork"):  # a fork has neither the thread nor the process
    os.register_at_fork(after_in_child=worker.reset)
