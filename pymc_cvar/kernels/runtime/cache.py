"""Compiled kernels on disk: never stale, and never a reason for a call to fail."""

import hashlib
import re
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from importlib.resources import files
from importlib.resources.abc import Traversable
from pathlib import Path
from typing import Any

from pymc_cvar.kernels.runtime.worker import worker

# Until then another version, which shares the folder, may still be in use.
_KEPT_SECONDS = 24 * 3600
_renaming = threading.Lock()


@cache
def source_digest() -> str:
    return hashlib.sha256(b"\0".join(_sources(files("pymc_cvar.kernels")))).hexdigest()[:16]


def _sources(folder: Traversable) -> Iterator[bytes]:
    for path in sorted(folder.iterdir(), key=lambda path: path.name):
        if path.is_dir():
            yield from _sources(path)
        elif path.name.endswith(".py"):
            yield from (path.name.encode(), path.read_bytes())


@contextmanager
def named_by_digest(function: Callable[..., Any]) -> Iterator[None]:
    """Numba names its files after a function, and sees no change in those that it calls."""
    with _renaming:
        name = function.__qualname__
        function.__qualname__ += f"_{source_digest()}"
        try:
            yield
        finally:
            function.__qualname__ = name


def forgive(kernel: Any, function: Callable[..., Any]) -> None:
    """Make a damaged file or a full disk no more than a miss, if Numba's cache can be reached."""
    if hasattr(getattr(kernel, "_cache", None), "save_overload"):
        kernel._cache = _ForgivingCache(kernel._cache, function)


def is_cold(kernel: Any) -> bool:
    """Whether a kernel can be saved, and has not been for any arguments."""
    saved = getattr(kernel, "_cache", None)
    return isinstance(saved, _ForgivingCache) and not saved.own_files()


class _ForgivingCache:
    def __init__(self, wrapped: Any, function: Callable[..., Any]) -> None:
        self._wrapped, name = wrapped, function.__qualname__.removesuffix(f"_{source_digest()}")
        self.name = f"{function.__module__}:{name}"
        self._stem = re.sub("[<>]", "", f"{Path(function.__code__.co_filename).stem}.{name}")

    def __getattr__(self, name: str) -> Any:
        return getattr(self._wrapped, name)

    def load_overload(self, signature: Any, *arguments: Any) -> Any:
        worker.settle(self.name)
        with self._forgiving():
            loaded = self._wrapped.load_overload(signature, *arguments)
            # Two processes that save at once can give one file to different arguments.
            wanted = tuple(getattr(signature, "args", signature))
            return loaded if loaded and loaded.signature.args == wanted else None

    def save_overload(self, *arguments: Any) -> None:
        for path in self._files(f"*_{'[0-9a-f]' * 16}-*.nb[ic]"):
            with suppress(OSError):
                expired = time.time() - path.stat().st_mtime > _KEPT_SECONDS
                if expired and source_digest() not in path.name:
                    path.unlink()
        with self._forgiving():
            self._wrapped.save_overload(*arguments)

    @contextmanager
    def _forgiving(self) -> Iterator[None]:
        try:
            yield
        except Exception:
            # The index is written first, so it may now point to the code of other arguments.
            for path in self.own_files():
                with suppress(OSError):
                    path.unlink()

    def own_files(self) -> list[Path]:
        major, minor = sys.version_info[:2]
        return self._files(f"{self._stem}_{source_digest()}-*.py{major}{minor}*.nb[ic]")

    def _files(self, pattern: str) -> list[Path]:
        try:
            return list(Path(self._wrapped.cache_path).glob(pattern))
        except (AttributeError, OSError):
            return []
