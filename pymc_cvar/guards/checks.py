"""Checks on the arguments that public functions share."""

import difflib
import numbers
import sys
import warnings
from collections.abc import Collection
from pathlib import Path
from typing import Any

from pymc_cvar.guards.capture import captured

MAX_RESULT_BYTES = 8 * 2**30
_PACKAGE = str(Path(__file__).parents[1])
# PyMC's metaclass stands between the user's line and CVAR.__init__.
_METACLASS = str(Path("pymc", "model", "core.py"))


def check_count(name: str, value: Any, minimum: int = 1) -> int:
    """``value`` as an int, or an error that names the argument."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < minimum:
        raise ValueError(f"{name} must be a whole number of at least {minimum}; got {value!r}.")
    return int(value)


def check_rank(rank: Any, n: int) -> int:
    if isinstance(rank, bool) or not isinstance(rank, numbers.Integral) or not 0 <= int(rank) <= n:
        raise ValueError(
            f"rank must be a whole number from 0 to {n}, the number of series; got {rank!r}. "
            "compare_ranks gives the probability of each."
        )
    return int(rank)


def check_probability(value: Any, name: str = "prob", example: float = 0.9) -> float:
    if not isinstance(value, numbers.Real) or not 0 < float(value) < 1:
        raise ValueError(
            f"{name} must be a number between 0 and 1, such as {example}; got {value!r}."
        )
    return float(value)


def check_choice(name: str, value: Any, choices: Collection[str]) -> str:
    if isinstance(value, str) and value in choices:
        return value
    close = difflib.get_close_matches(str(value), list(choices), n=1)
    hint = f" Did you mean {close[0]!r}?" if close else ""
    raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}; got {value!r}.{hint}")


def check_result_size(what: str, n_values: int, cure: str) -> None:
    """Refuse, before allocating it, a result of ``n_values`` floats that is past the limit."""
    if 8 * n_values > MAX_RESULT_BYTES:
        raise ValueError(
            f"{what} would take {8 * n_values / 2**30:,.1f} GiB; the limit is "
            f"{MAX_RESULT_BYTES // 2**30} GiB. {cure}"
        )


def warn(message: str) -> None:
    """Issue a UserWarning that points at the first line outside this package."""
    if (messages := captured.get()) is not None:
        messages.append(message)
        return
    frame, level = sys._getframe(), 1
    while frame.f_back is not None and (
        frame.f_code.co_filename.startswith(_PACKAGE)
        or frame.f_code.co_filename.endswith(_METACLASS)
    ):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, UserWarning, stacklevel=level)
