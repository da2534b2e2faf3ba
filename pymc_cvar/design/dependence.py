"""Refuse a design whose columns are dependent to within rounding, in the user's own names."""

from dataclasses import replace
from itertools import compress
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from pymc_cvar.design.regression import Design
from pymc_cvar.guards.limits import SampleError
from pymc_cvar.guards.phrases import listing, row_label
from pymc_cvar.tables.table import Table

# Squares and their sums must stay well inside the range of a float.
SMALLEST, LARGEST = 1e-100, 1e100
# The relative error that rounding can explain. Doubles get more room, for the arithmetic that
# made them and for files written to 15 digits.
_DOUBLE_NOISE = 64 * float(np.finfo(np.float64).eps)
_SINGLE_NOISE = 2 * float(np.finfo(np.float32).eps)


class _Source(NamedTuple):
    """What a column of [X, Z, Y] was made from; built-in terms have no ``values``."""

    title: str
    values: np.ndarray | None = None
    is_series: bool = False


def check_independent(design: Design) -> None:
    """Refuse [X, Z, Y] unless it has full column rank and values of a workable size."""
    if design.has_gaps:
        _check_complete_rows(design.table)
    with np.errstate(all="ignore"):
        factor = design.factor
        size = _rounding_scale(design)
        in_range = size.min() > SMALLEST * design.t and size.max() < LARGEST
        # Most tables pass even at single precision, and need no closer look.
        if in_range and _first_dependent(factor / (size * _SINGLE_NOISE)) is None:
            return
        sources = _sources(design)
        noise = {}
        for source in sources:
            if source.title not in noise:
                _check_column(source, design)
                noise[source.title] = _SINGLE_NOISE if _is_single(source) else _DOUBLE_NOISE
        scaled = factor / (size * np.array([noise[source.title] for source in sources]))
        column = _first_dependent(scaled)
        if column is not None:
            # The series are named first, in the user's order.
            place = {source.title: i for i, source in enumerate(sources)}
            involved = [sources[i] for i in _involved(scaled, column)]
            involved.sort(key=lambda source: (not source.is_series, place[source.title]))
            raise SampleError(_describe(involved, design))


def _check_complete_rows(table: Table) -> None:
    """Interpolated gaps would hide an identity, so it is sought in the rows that have none."""
    columns = np.flatnonzero(table.is_gap.mean(axis=0) < 0.5)
    rows = np.flatnonzero(~table.is_gap[:, columns].any(axis=1))
    if len(rows) > 4 * len(columns) + 8:
        moving = columns[np.ptp(table.levels[rows[1:-1]][:, columns], axis=0) > 0].tolist()
        if len(moving) > 1:
            complete = replace(table.with_exogenous((), ()), observations=None).select(rows, moving)
            check_independent(Design(complete, 1, "constant", None, 1))


def without_redundant_dummies(design: Design) -> Design:
    """Leave out the user's dummies that are zero in these rows, or repeat the terms before them."""
    table, first = design.table, design.first_row
    if not (table.exog_names or table.exog_coint_names):
        return design
    given = np.column_stack([table.exog[first:], table.exog_coint[first - 1 : -1]])
    is_dummy = ((given == given.min(axis=0)) | (given == given.max(axis=0))).all(axis=0)
    if not is_dummy.any():
        return design
    rows, nothing = np.arange(first, len(table.levels)), given[:, :0]
    outside = design.outside_terms(rows, design.positions[first:], nothing)
    terms = np.column_stack([outside, design.inside_terms(rows - 1, nothing)])
    needed = np.ones(len(is_dummy), dtype=bool)
    for j in np.flatnonzero(is_dummy):
        dummy = given[:, j]
        residual = dummy - terms @ np.linalg.lstsq(terms, dummy)[0]
        needed[j] = np.abs(residual).max() > 1e-9 * np.abs(dummy).max()
        if needed[j]:
            terms = np.column_stack([terms, dummy / np.abs(dummy).max()])
    exog = tuple(compress(table.exog_names, needed))
    exog_coint = tuple(compress(table.exog_coint_names, needed[len(table.exog_names) :]))
    return replace(design, table=table.with_exogenous(exog, exog_coint))


def _rounding_scale(design: Design) -> np.ndarray:
    """The norm of each column, except that a difference inherits the rounding of its level."""
    size = np.hypot.reduce(design.factor, axis=0)
    n, m = design.n, design.m
    lagged = size[design.n_outside : m].reshape(-1, n)
    levels = np.maximum(size[m : m + n], size[-n:])
    np.maximum(lagged, levels, out=lagged)
    size[m : m + n] = size[-n:] = levels
    return size


def _first_dependent(scaled: np.ndarray) -> int | None:
    """The first column that those before it explain, given a factor in units of rounding error.

    Column j of the inverse holds the weights that leave a residual of 1. If their norm is 1 or
    more, rounding alone could have left that residual.
    """
    clear = np.abs(scaled.diagonal()) > 1
    stop = len(clear) if clear.all() else int(clear.argmin())
    if stop:
        inverse = lapack.dtrtri(scaled[:stop, :stop])[0]
        clear[:stop] = (inverse * inverse).sum(axis=0) < 1
    return None if clear.all() else int(clear.argmin())


def _involved(scaled: np.ndarray, column: int) -> list[int]:
    """``column``, and those before it without which its residual would exceed rounding."""
    if column == 0:
        return [0]
    inverse = lapack.dtrtri(scaled[:column, :column])[0]
    weights = inverse @ scaled[:column, column]
    loss = np.abs(weights) / np.linalg.norm(inverse, axis=1)
    needed = loss >= min(np.sqrt(1 + weights @ weights), loss.max())
    return [*np.flatnonzero(needed & (loss > 1)).tolist(), column]


def _sources(design: Design) -> list[_Source]:
    table, first = design.table, design.first_row

    def columns(values: np.ndarray, names: tuple[str, ...], label: str) -> list[_Source]:
        where = "" if label == "data" else f" of {label}"
        return [
            _Source(f"{name!r}{where}", values[:, j], not where) for j, name in enumerate(names)
        ]

    series = columns(table.levels[first - design.lags :], table.names, "data")
    outside, inside = (
        [_Source("the constant" if term == "const" else "the trend") for term in terms]
        for terms in design.polynomial_terms
    )
    return [
        *outside,
        *[_Source("the seasons")] * ((design.seasons or 1) - 1),
        *[_Source("the breaks")] * len(design.breaks.impulses),
        *columns(table.exog[first:], table.exog_names, "exog"),
        *series * design.lags,
        *inside,
        *[_Source("the breaks")] * len(design.breaks.steps),
        *columns(table.exog_coint[first - 1 : -1], table.exog_coint_names, "exog_coint"),
        *series,
    ]


def _check_column(source: _Source, design: Design) -> None:
    if source.values is None:
        return
    low, high = source.values.min(), source.values.max()
    if low == high and (source.is_series or high == 0):
        index = design.table.index
        raise SampleError(
            f"Column {source.title} is constant ({high:g}) in the rows that the model uses, "
            f"{row_label(index, design.first_row)} to {row_label(index, -1)}. Drop it."
        )
    largest = max(-low, high)
    if not SMALLEST <= largest <= LARGEST:
        raise ValueError(
            f"Column {source.title} reaches a size of {largest:.3g}, outside the range "
            f"{SMALLEST:g} to {LARGEST:g} that can be computed with. Rescale it, or take logs."
        )


def _is_single(source: _Source) -> bool:
    """Whether the values have been through float32. Small whole numbers are exact in it."""
    values = source.values
    if values is None or (values.astype(np.float32) != values).any():
        return False
    return bool((values % 1).any() or np.abs(values).max() > 2**24)


def _describe(involved: list[_Source], design: Design) -> str:
    given = list(dict.fromkeys(s.title for s in involved if s.values is not None))
    terms = list(dict.fromkeys(s.title for s in involved if s.values is None))
    if not given:
        return f"In these rows {listing(terms)} cannot be told apart. Use fewer of them."
    if len(given) > 1:
        return (
            f"Columns {listing(given + terms)} are linearly dependent: to within rounding, one is "
            "a copy, a shifted or lagged copy, a spread or another exact combination of the "
            "others. Drop one of them."
        )
    if "the breaks" in terms:
        return (
            f"Column {given[0]} is linearly dependent on {listing(terms)}: to within rounding it "
            "changes only where they do. Drop the column; breaks= builds its own dummies."
        )
    if not any(source.is_series for source in involved):
        return (
            f"Column {given[0]} repeats {listing(terms) or 'a built-in term'}, which the model "
            f"already has (deterministic={design.deterministic!r}, seasons={design.seasons}): they "
            "are linearly dependent. Drop the column, or change that option."
        )
    return (
        f"Column {given[0]} is linearly dependent on {listing(['its own past', *terms])}: to "
        "within rounding it is constant, an exact trend (a row number?) or a fixed pattern, or "
        "one value dwarfs the rest. Drop or correct it; if it was stored as float32, read it "
        "again as float64."
    )
