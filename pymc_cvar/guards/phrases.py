"""How messages name rows and columns."""

from collections.abc import Sequence
from dataclasses import fields, is_dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

_MOST_NAMES = 8


def row_label(index: pd.Index, row: int) -> str:
    """A row as its user knows it: "2020-03-02", "2020Q1" or "row 17"."""
    label = index[row]
    if isinstance(label, pd.Timestamp):
        return str(label) if label.hour or label.minute or label.second else str(label.date())
    return str(label) if isinstance(label, pd.Period) else f"row {label}"


def listing(items: Sequence[str]) -> str:
    """The items joined by commas and "and", cut short where there are many."""
    if len(items) > _MOST_NAMES:
        items = [*items[:_MOST_NAMES], f"{len(items) - _MOST_NAMES} more"]
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def quoted(names: Sequence[str]) -> str:
    return listing([repr(name) for name in names])


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}" if count == 1 else f"{count} {noun}s"


def one_of(unit: str) -> str:
    """Such as "a month", from "months"."""
    return f"{'an' if unit == 'hours' else 'a'} {unit.removesuffix('s')}"


def probability_text(value: float, digits: int = 3) -> str:
    """A probability or a p-value, which rounding must not turn into a certainty."""
    least = 10.0**-digits
    if value < least:
        return f"<{least:.{digits}f}"
    return f">{1 - least:.{digits}f}" if value > 1 - least else f"{value:.{digits}f}"


def percent_text(probability: float) -> str:
    if probability > 0.99:
        return "over 99%"
    return "under 1%" if probability < 0.01 else f"{probability:.0%}"


def source_text(value: Any) -> str:
    """Python text that evaluates to the value. Raises TypeError where there is none."""
    if isinstance(value, np.generic) and isinstance(value, Real | str):
        value = value.item()
    if value is None or type(value) in (str, int, float):
        return repr(value)
    if isinstance(value, pd.Timestamp | pd.Period):
        return repr(str(value))
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(source_text, value))}]"
    if isinstance(value, dict):
        return f"{{{', '.join(f'{source_text(k)}: {source_text(v)}' for k, v in value.items())}}}"
    if is_dataclass(value):
        settings = {field.name: getattr(value, field.name) for field in fields(value) if field.init}
        given = [f"{key}={source_text(each)}" for key, each in settings.items() if each is not None]
        return f"cvar.{type(value).__name__}({', '.join(given)})"
    raise TypeError(value)
