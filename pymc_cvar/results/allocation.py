"""Room for draws, which are written once and in order."""

import ctypes
import mmap
from typing import Any

import numpy as np

_HUGE = 2**22  # bytes, from which NumPy asks Linux for huge pages


def empty_draws(shape: tuple[int, ...], dtype: Any = float) -> np.ndarray:
    """``np.empty`` in ordinary pages.

    At best huge pages save a third of the time that the draws take. Where the system must first
    gather them, or get them back from a virtual machine's host, they take longer than the draws.
    """
    array = np.empty(shape, dtype)
    if array.nbytes >= _HUGE and (advice := getattr(mmap, "MADV_NOHUGEPAGE", None)):
        skip = -array.ctypes.data % mmap.PAGESIZE
        start, size = ctypes.c_void_p(array.ctypes.data + skip), array.nbytes - skip
        ctypes.CDLL(None).madvise(start, ctypes.c_size_t(size), advice)
    return array
