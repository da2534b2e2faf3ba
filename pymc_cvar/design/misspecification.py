"""Signs in a single series that the model misses its growth, a bubble or its seasons.

Each check takes a fixed number of passes over the rows, for many series at once. The statistics are
self-normalised, so that fat tails and changing volatility do not pass for any of these.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import chdtrc, ndtri

from pymc_cvar.design.building import Plan
from pymc_cvar.guards.phrases import row_label
from pymc_cvar.tables.reading import WideTable
from pymc_cvar.tables.time.calendars import DAY, WEEK, row_calendar
from pymc_cvar.tables.time.dates import is_dated

# The chance that each check faults any series of a clean table, shared out among its series.
_FALSE_RUN_UPS, _FALSE_SEASONS = 0.005, 0.001
# The runs overlap. In simulation their best score has the tail of about this many independent ones.
_INDEPENDENT_RUNS = 200
_FEWEST_ROWS, _VALUES_AT_ONCE = 32, 2**15
# A run-up is sought among whole blocks of rows. It takes at least the second number of rows.
_BLOCKS, _SHORTEST_RUN = 48, 16
_RUNS_IN_BLOCKS = np.array([1, 2, 3, 4, 6, 8, 12, 16, 24, 32])
# The Dickey-Fuller statistic of a random walk passes this about once in a hundred.
_EXPLOSIVE = 0.6
# Seasons that explain less of the variance of the changes leave the rank as it is.
_LEAST_SEASONAL_SHARE = 0.1
_UNDATED_CYCLES, _FEWEST_CYCLES = [4, 5, 7, 12], 4


class SeriesFault(NamedTuple):
    """``kind`` is "growth", "bubble", "acceleration" or "seasons" of a ``cycle`` of rows.

    An acceleration is a bubble with no calm rows before it, as an I(2) series can show.
    """

    kind: str
    text: str
    cycle: int | None = None


def series_warnings(wide: WideTable, plan: Plan, columns: np.ndarray) -> dict[int, str]:
    """By column, for those of ``columns`` that deserve one."""
    messages: dict[int, str] = {}
    for j, fault in series_faults(wide, plan, columns):
        messages[j] = f"{messages.get(j, '')} {wide.names[j]!r} {fault.text}".lstrip()
    return messages


def series_faults(
    wide: WideTable, plan: Plan, columns: np.ndarray, false_run_ups: float = _FALSE_RUN_UPS
) -> Iterator[tuple[int, SeriesFault]]:
    """Each with its column. The series may have gaps."""
    levels, index = wide.series.values, wide.index
    if len(levels) < _FEWEST_ROWS:
        return
    least_score = -ndtri(false_run_ups / (2 * _INDEPENDENT_RUNS * len(columns)))
    cycles = {} if plan.seasons else _cycles(index)
    terms = np.nan_to_num(wide.exog.values[1:], posinf=0.0, neginf=0.0)
    if plan.deterministic == "trend":
        terms = np.column_stack([terms, np.arange(len(terms))])
    size = max(1, _VALUES_AT_ONCE // len(levels))
    for first in range(0, len(columns), size):
        chosen = columns[first : first + size].tolist()
        part = np.ascontiguousarray(levels.T[chosen])
        with np.errstate(all="ignore"):  # a series that cannot be judged gets NaN, and no message
            changes, known = _changes(part, terms)
            runs = np.flatnonzero(_run_ups(part, changes, known)[0] > least_score).tolist()
            found = [(j, _of_run_up(part[j : j + 1], terms, index, least_score)) for j in runs]
            found += _of_seasons(changes, known, cycles, _FALSE_SEASONS / len(columns))
        yield from ((chosen[j], fault) for j, fault in found)


def _changes(levels: np.ndarray, terms: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The changes less their regression on a constant and the terms; and ones. Gaps are zeros."""
    changes = np.diff(levels)
    gaps = ~np.isfinite(changes)
    changes[gaps], known = 0.0, 1.0 - gaps
    changes -= changes.sum(axis=1, keepdims=True) / known.sum(axis=1, keepdims=True).clip(1)
    if terms.size:
        basis = np.linalg.qr(np.column_stack([np.ones(len(terms)), terms]))[0]
        inverse = np.linalg.pinv(known[:, None] * basis.T @ basis, 1e-10, hermitian=True)
        changes -= (((changes * known) @ basis)[:, None] @ inverse)[:, 0] @ basis.T
    changes[gaps] = 0.0
    return changes, known


def _run_ups(levels: np.ndarray, changes: np.ndarray, known: np.ndarray) -> np.ndarray:
    """The z-score of each series' strongest explosive run, and its first and last rows.

    The score compares the run's drift with that of the rows before. A run is explosive if the
    Dickey-Fuller regression on all rows up to its end says so, as in Phillips, Wu and Yu (2011).
    """
    size, found = -(-changes.shape[1] // _BLOCKS), np.zeros((3, len(levels)))
    skipped = changes.shape[1] % size

    def totals(left: np.ndarray, right: np.ndarray) -> np.ndarray:
        """The sums of their products, up to the end of each block."""
        blocks = (each[:, skipped:].reshape(len(each), -1, size) for each in (left, right))
        return np.einsum("ijk,ijk->ij", *blocks).cumsum(axis=1)

    # Differences of the changes measure their noise without the run's own drift.
    second = np.diff(changes, prepend=changes[:, 1:2])
    count, path, noise = totals(known, known), totals(changes, known), totals(second, second) / 2
    # Too low an autocorrelation raises alarms, so the higher of two estimates is taken: one from
    # the rows so far, with a margin, and one from all rows that a smooth drift does not disturb.
    rho, error = 1 - noise / (totals(changes, changes) - path**2 / count), count**-0.5
    ratio = np.abs(changes[:, 2:] - changes[:, :-2]).sum(axis=1) / np.abs(second).sum(axis=1)
    overall = ratio[:, None] ** 2 - 1 - error[:, -1:] / 2
    rho = np.maximum((rho - error / 2) * (1 + 6 * error), overall).clip(0, 0.9)
    inflation = (1 + rho) / (1 - rho) ** 2  # to the long-run variance of an AR(1)
    lagged = levels[:, :-1] - np.take_along_axis(levels, known.argmax(axis=1)[:, None], axis=1)
    lagged[known == 0] = 0.0
    mean = totals(lagged, known) / count
    spread = (totals(lagged, lagged) / count - mean**2) * noise * inflation
    explosive = totals(lagged, changes) - mean * path > _EXPLOSIVE * np.sqrt(spread)

    # From here a row is the end of a run, and a column its start.
    series, end = np.nonzero(explosive)
    start = (end[:, None] - _RUNS_IN_BLOCKS).clip(0)
    first, last = (series[:, None], start), (series[:, None], end[:, None])
    before, length = count[first], count[last] - count[first]
    usual, excess = noise[first] * length / before, path[last] - path[first] * count[last] / before
    variance = np.maximum(noise[last] - noise[first], usual) + usual * length / before
    tried = (np.minimum(before / 2, length) >= _SHORTEST_RUN) & (variance > 0)
    scores = np.where(tried, np.abs(excess) / np.sqrt(variance * inflation[first]), 0.0)
    runs = [scores.max(axis=1), start[np.arange(len(end)), scores.argmax(axis=1)], end]
    order = np.argsort(-runs[0])
    best = order[np.unique(series[order], return_index=True)[1]]
    found[:, series[best]] = np.array(runs)[:, best]
    found[1:] = skipped + size * (found[1:] + 1)
    return found


def _of_run_up(levels: np.ndarray, terms: np.ndarray, index: pd.Index, least: float) -> SeriesFault:
    """For a stack of one series that has such a run."""

    def strongest(part: np.ndarray) -> tuple[float, int, int]:
        score, start, end = _run_ups(part, *_changes(part, terms[: part.size - 1]))[:, 0]
        # The run is the steep end of an exponential. This far back, that is lost in the noise.
        return score, int(end - (end - start) * (1 + np.log(max(score, 1)))), int(end)

    (score, onset, end), low, high = strongest(levels), np.nanmin(levels), np.nanmax(levels)
    if (
        0 < 2 * low < high
        and _suit_logs(levels)
        and strongest(np.log(levels))[0] < max(least, score / 2)
    ):
        return SeriesFault(
            "growth",
            f"grows exponentially, between {low:.4g} and {high:.4g}, which can pass for a "
            "relation. Take logarithms, of its partners too.",
        )
    while enough := np.isfinite(levels[0, : max(onset, 0)]).sum() >= _FEWEST_ROWS:
        score, earlier, _ = strongest(levels[:, : onset + 1])
        if score < least:
            break
        onset = earlier
    cure = f"only the rows up to {row_label(index, onset)}" if enough else "its growth rate"
    return SeriesFault(
        "bubble" if enough else "acceleration",
        f"moves explosively, as in a bubble, until {row_label(index, end)}, which can pass for a "
        f"relation. Leave out the series, or use {cure}.",
    )


def _suit_logs(levels: np.ndarray) -> bool:
    """Box and Cox's criterion: whether the changes are in proportion to the level."""
    plain, logged = (np.nanmean(np.abs(np.diff(each))) for each in (levels, np.log(levels)))
    return bool(plain > logged * np.exp(np.nanmean(np.log(levels))))


def _cycles(index: pd.Index) -> dict[int, np.ndarray]:
    """For each value of ``seasons`` that suits the rows, the season of each change."""
    lengths, position = _UNDATED_CYCLES, np.arange(len(index))
    if calendar := row_calendar(index) if is_dated(index) else None:
        step, slots, position = calendar.period, len(calendar.slots), calendar.count(index)
        cycle = DAY if step < DAY else WEEK if step < WEEK else 52 * WEEK
        lengths = [slots if slots > 1 else int((12 if calendar.unit == "month" else cycle) // step)]
    return {n: position[1:] % n for n in lengths if 1 < n <= len(index) / _FEWEST_CYCLES}


def _of_seasons(
    changes: np.ndarray, known: np.ndarray, cycles: dict[int, np.ndarray], chance: float
) -> Iterator[tuple[int, SeriesFault]]:
    """A Wald test that every season has the same mean change. The most significant cycle wins."""
    best: dict[int, tuple[float, int, float]] = {}
    squares = np.vecdot(changes, changes)
    for length, season in cycles.items():
        cells = (length * np.arange(len(changes))[:, None] + season).ravel()
        sums, counts = (
            np.bincount(cells, each.ravel(), length * len(changes)).reshape(-1, length)
            for each in (changes, known)
        )
        means = sums / counts.clip(1)
        shares = np.vecdot(sums, means) / squares
        for j in np.flatnonzero(shares > _LEAST_SEASONAL_SHARE).tolist():
            # Autocorrelation would pass for a season, so it is filtered out first.
            rest = known[j] * (changes[j] - means[j, season])
            rho = np.nan_to_num((rest[1:] @ rest[:-1]) / (rest @ rest))
            white = known[j] * (changes[j] - rho * np.roll(changes[j], 1))
            wald = np.nansum(np.bincount(season, white) ** 2 / np.bincount(season, white**2))
            if (p_value := chdtrc(length, wald)) < best.get(j, (chance / len(cycles),))[0]:
                best[j] = p_value, length, shares[j]
    for j, (_, length, share) in best.items():
        text = f"has a seasonal pattern of {length} rows ({share:.0%} of its changes' variance)"
        text += f", which can pass for a relation. Pass seasons={length}."
        yield j, SeriesFault("seasons", text, length)
