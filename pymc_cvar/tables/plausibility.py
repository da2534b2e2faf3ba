"""Signs that a well-formed table is not what the model takes it for."""

import numpy as np
import pandas as pd
from scipy.special import bdtrc

from pymc_cvar.guards.checks import warn
from pymc_cvar.guards.phrases import listing, one_of, quoted, row_label
from pymc_cvar.tables.gaps import LONG_HOLE
from pymc_cvar.tables.table import Table
from pymc_cvar.tables.time.calendars import days_between_rows, time_unit

# Markets close for nights, weekends and holidays, but not for longer than this.
_LONGEST_CLOSURE_DAYS = 31
# The differences of this order vanish between the rows on which a filled series was observed.
_FILLINGS = {
    1: "repeats each value",
    2: "is interpolated along straight lines",
    4: "is interpolated along a spline",
}
# Spikes that come by chance follow each other at a given distance at most this often.
_CHANCE_OF_A_GAP = 0.3
# The other series leave less than this share of the variance of a sum's changes.
ROUNDING_SHARE = 0.1


def warn_if_implausible(table: Table) -> None:
    warn_if_returns(table)
    warn_if_dates_jump(table)
    for message in [*filling_warnings(table).values(), identity_warning(table)]:
        if message:
            warn(message)


def is_persistent(levels: np.ndarray) -> np.ndarray:
    """Whether each series depends on the row before, or is too short to tell."""
    rows = len(levels)
    if rows < 20:
        return np.ones(levels.shape[1], dtype=bool)
    # A short random walk can show little autocorrelation by chance.
    least_autocorrelation = 0.5 if rows >= 60 else 0.2
    with np.errstate(all="ignore"):  # values that overflow are refused with the design
        return ~(_autocorrelation(levels) < least_autocorrelation)


def _autocorrelation(values: np.ndarray) -> np.ndarray:
    centred = values - values.sum(axis=0) / len(values)
    lagged = np.einsum("ij,ij->j", centred[1:], centred[:-1])
    return np.asarray(lagged / np.einsum("ij,ij->j", centred, centred))


def warn_if_returns(table: Table) -> None:
    """Warn if no series is persistent. One stationary series among levels is legitimate."""
    if is_persistent(table.levels[:, :1])[0] or is_persistent(table.levels).any():
        return
    warn(
        f"The data look like returns or differences, not levels: {quoted(table.names)} barely "
        "depend on the row before. Pass prices, log prices or rates; the model takes the "
        "differences itself."
    )


def warn_if_dates_jump(table: Table) -> None:
    """Warn of a long hole left by rows that were removed before the table came here."""
    index = table.index
    if isinstance(index, pd.RangeIndex) or (isinstance(index, pd.DatetimeIndex) and index.freq):
        return
    days = days_between_rows(index)
    if len(index) < 4 or days is None or days.max() <= _LONGEST_CLOSURE_DAYS:
        return
    # Half a row more, because months and years differ in length.
    least = max((LONG_HOLE + 1.5) * np.median(days), _LONGEST_CLOSURE_DAYS)
    days[np.diff(table.position) - 1 > LONG_HOLE] = 0  # reported when the rows were dropped
    row = int(days.argmax())
    if days[row] > least:
        before, after = (row_label(index, i).removeprefix("row ") for i in (row, row + 1))
        warn(
            f"The dates have a long hole between {before} and {after}, which the model takes for "
            'one step. Add its rows empty and pass missing="impute", or use one side of it.'
        )


def filling_warnings(table: Table) -> dict[int, str]:
    """A message, by position, for each series that was filled in from a lower frequency.

    The series may start late or end early, so that a screen can look at each of them once.
    """
    messages, levels = {}, np.array(table.levels, order="F")  # in which sums down it are quick
    levels[table.is_gap] = np.nan
    with np.errstate(all="ignore"):
        changes = np.diff(levels, axis=0)
        is_known = np.isfinite(changes)
        is_stepped = (changes == 0).sum(axis=0) > 0.45 * is_known.sum(axis=0)
        is_smooth = _autocorrelation(np.where(is_known, changes, 0)) > 0.3
        for j in np.flatnonzero(is_stepped | is_smooth).tolist():
            for order in [1] if is_stepped[j] else [2, 4]:
                if knots := _regular_knots(levels[:, j], order):
                    messages[j] = _of_filling(table, j, order, *knots)
                    break
    return messages


def _regular_knots(series: np.ndarray, order: int) -> tuple[int, np.ndarray] | None:
    """The usual gap between lone spikes of the differences, and the rows that start such a gap."""
    size = np.fmax(np.abs(np.diff(series, order)), 0)
    # A spline's spike has a quarter of its height on either side. Rounding leaves low ones.
    beside = np.maximum(np.append(0, size[:-1]), np.append(size[1:], 0))
    least = 0.1 * (size @ size) / size.sum() if order > 1 else 0
    knots = np.flatnonzero(size > np.maximum(2.5 * beside, least)) + (order + 1) // 2
    if len(gaps := np.diff(knots)) < 2:
        return None
    usual = int(np.sort(gaps)[len(gaps) // 2])
    # Months differ in their days, and weeks in their holidays.
    is_usual = np.abs(gaps - usual) <= 0.2 * usual
    chance = bdtrc(is_usual.sum() - 1, len(gaps), _CHANCE_OF_A_GAP)
    is_regular = chance < 1e-3 and gaps[is_usual].sum() > 0.4 * np.isfinite(series).sum()
    return (usual, knots[:-1][gaps == usual]) if is_regular else None


def _of_filling(table: Table, column: int, order: int, gap: int, knots: np.ndarray) -> str:
    rows = knots[0] + np.array([0, gap])
    unit = time_unit(table.index[knots[0] :: gap])
    period = "" if unit == "rows" else f", or once {one_of(unit)}"
    return (
        f"{table.names[column]!r} {_FILLINGS[order]}: it was observed only once in {gap} "
        f"rows{period}. The rows in between hold no news, so the dynamics are wrong and intervals "
        "are too narrow, most of all under robust errors. Leave those rows of it empty and pass "
        f"aggregated={{{table.names[column]!r}: 'mean'}}, 'sum' or 'last'. Or keep only the rows "
        f"on which it was seen, such as {listing([row_label(table.index, row) for row in rows])}."
    )


def near_sums(roots: np.ndarray) -> np.ndarray:
    """The signs with which the series before each one nearly cancel its changes, or else zeros.

    ``roots`` holds triangular factors of the changes. Column j of a result belongs to series j.
    """
    residual = np.diagonal(roots, axis1=-2, axis2=-1)[..., None, :]
    coefficients = np.linalg.inv(roots) * residual
    signs = np.clip(np.round(coefficients), -1, 1)
    is_close = residual**2 < ROUNDING_SHARE * (roots**2).sum(axis=-2, keepdims=True)
    is_whole = np.abs(coefficients - signs).max(axis=-2, keepdims=True) < 0.25
    return np.where(is_close & is_whole & (np.abs(signs).sum(axis=-2, keepdims=True) > 2), signs, 0)


def identity_warning(table: Table) -> str | None:
    levels = table.levels if table.observations is None else table.levels[~table.is_gap.any(axis=1)]
    if not 3 <= levels.shape[1] <= len(levels) - 10:
        return None
    with np.errstate(all="ignore"):
        changes = np.diff(levels, axis=0) - (levels[-1] - levels[0]) / (len(levels) - 1)
        try:
            sums = near_sums(np.linalg.cholesky(changes.T @ changes).T)
        except np.linalg.LinAlgError:  # an exact sum is refused with the design
            return None
    for signs in sums.T[sums.any(axis=0)]:
        terms = np.flatnonzero(signs)
        ticks = np.array([_last_decimal(levels[:, j]) for j in terms])
        if 0.1 * ticks.max() < np.abs(levels @ signs).max() <= 0.501 * ticks.sum():
            total = min(terms, key=lambda j: np.sum(signs == signs[j]))
            parts = sorted(set(terms) - {total}, key=lambda j: (signs[j] == signs[total], j))
            formula = "".join(
                f" {'-' if signs[j] == signs[total] else '+'} {table.names[j]!r}" for j in parts
            )
            return (
                f"{table.names[total]!r} is {formula.removeprefix(' + ')} but for rounding. That "
                "is an identity, which the model takes for a long-run relation that closes at "
                "once. Drop one of these columns."
            )
    return None


def _last_decimal(series: np.ndarray) -> float:
    """The power of ten to which the values were rounded, or 0."""
    is_single = (series.astype(np.float32) == series).all() and (series % 1).any()
    noise = np.abs(series).max() * (1e-7 if is_single else 1e-14)
    for tick in 10.0 ** np.arange(9, -10, -1):
        if tick > 4 * noise and np.abs(series - tick * np.round(series / tick)).max() <= noise:
            return float(tick)
    return 0.0
