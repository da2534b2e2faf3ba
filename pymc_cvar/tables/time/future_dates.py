"""The labels of the rows that follow a table."""

from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from pymc_cvar.tables.table import Table
from pymc_cvar.tables.time.calendars import LEAST_FILL, Calendar, calendars_of, weekly_pattern
from pymc_cvar.tables.time.clocks import SECONDS_A_DAY, units_a_day
from pymc_cvar.tables.time.dates import as_labels, is_dated, wall_clock

# A frequency is believed if this many recent rows all lie on it and fill most of it.
_RECENT_ROWS = 260
_SPANS_IN_DAYS = (70, 21, 7, 3, 1)
_DAY, _MONTH = np.timedelta64(1, "D"), np.timedelta64(1, "M")
_SHORTEST_NIGHT = np.timedelta64(15, "m")
# Serial days count from these dates in spreadsheets, in R and Unix, and in Stata and SAS.
_ORIGINS = np.array(["1899-12-30", "1970-01-01", "1960-01-01"], dtype="datetime64[s]")


def future_index(table: Table, horizon: int, dates: Any = None) -> pd.Index:
    """The user's ``dates``, or else the table's index continued, or else steps from 1."""
    if dates is not None:
        return _check_dates(dates, table.index, horizon)
    index, position = table.index, table.position[-_RECENT_ROWS:]
    room = int((position[-1] - position[0] + 1) / LEAST_FILL)
    if isinstance(index, pd.DatetimeIndex):
        following = _continue_times(index, room, horizon)
    elif isinstance(index, pd.PeriodIndex):
        following = _continue_periods(index, room, horizon)
    else:
        following = _continue_clock(index, room, horizon)
        if following is None:
            following = _continue_numbers(index.to_numpy()[-_RECENT_ROWS:], room, horizon)
    return pd.RangeIndex(1, horizon + 1) if following is None else following.rename(index.name)


def _check_dates(dates: Any, observed: pd.Index, horizon: int) -> pd.Index:
    index = as_labels(dates, observed, "dates")
    if len(index) != horizon:
        raise ValueError(f"dates has {len(index)} labels; give one for each of {horizon} steps.")
    if index.hasnans or not (index.is_monotonic_increasing and index.is_unique):
        raise ValueError("dates must increase, with none repeated or missing.")
    if is_dated(index) == is_dated(observed) and index[0] <= observed[-1]:
        raise ValueError(
            f"dates must start after the last row of the data, {observed[-1]}; got {index[0]}."
        )
    return index


def _continue_numbers(values: np.ndarray, room: int, horizon: int) -> pd.Index | None:
    steps = np.diff(values)
    if not len(steps) or steps.min() <= 0:
        return None
    counts = np.round(steps / steps.min())
    step = steps.sum() / counts.sum()
    whole = values.dtype.kind in "iu"
    if np.abs(steps - counts * step).max() > (0 if whole else 1e-6 * step):
        return None
    if not _fills(np.cumsum([0, *counts]), room):
        return None
    step = round(step) if whole else step
    return pd.Index(values[-1].item() + step * np.arange(1, horizon + 1))


def _continue_clock(index: pd.Index, room: int, horizon: int) -> pd.Index | None:
    """Serial days and times since 1970 go on as their dates do, and stay numbers."""
    numbers = index.to_numpy(dtype=float)
    per_day = units_a_day(numbers) or 0
    if per_day < 1 or len(set(np.diff(numbers))) < 2:
        return None
    since = np.round(numbers / per_day * (1000 * SECONDS_A_DAY)).astype("timedelta64[ms]")
    origins = _ORIGINS if per_day == 1 else _ORIGINS[1:2]
    readings = [pd.DatetimeIndex(origin + since) for origin in origins]
    # The true origin puts monthly rows at the starts or ends of months.
    dates = max(readings, key=_share_at_ends_of_months)
    if (times := _continue_times(dates, room, horizon)) is None:
        return None
    steps = (times - dates[-1]).total_seconds().to_numpy() * per_day / SECONDS_A_DAY
    return pd.Index(index[-1] + (steps.round().astype(int) if index.dtype.kind == "i" else steps))


def _share_at_ends_of_months(dates: pd.DatetimeIndex) -> float:
    rules = _days_in_months(dates, np.arange(0))[:4]
    return max(0.5, *(np.mean(rule == dates.to_numpy()) for rule in rules))


def _continue_periods(index: pd.PeriodIndex, room: int, horizon: int) -> pd.Index | None:
    # Periods of a day or less may leave out nights and weekends, which their times show.
    starts = pd.DatetimeIndex(wall_clock(index))
    if (starts[1:] - starts[:-1]).min() < pd.Timedelta(days=7) and np.ptp(np.diff(index.asi8)):
        times = _continue_times(starts, room, horizon)
        return None if times is None else times.to_period(index.freq)
    ordinals = _continue_numbers(index.asi8[-_RECENT_ROWS:], room, horizon)
    if len(index) == 1:
        ordinals = index.asi8[0] + index.freq.n * np.arange(1, horizon + 1)
    return None if ordinals is None else pd.PeriodIndex.from_ordinals(ordinals, freq=index.freq)


def _continue_times(index: pd.DatetimeIndex, room: int, horizon: int) -> pd.DatetimeIndex | None:
    ahead, recent = np.arange(1, horizon + 1), index[-_RECENT_ROWS:]
    # pandas refuses dates past its range, and clock times that daylight saving skips or repeats.
    with suppress(ValueError, OverflowError):
        if index.freq is not None:
            return pd.date_range(index[-1], None, horizon + 1, index.freq, unit=index.unit)[1:]
        if week := _opening_times(index):
            times = week.times(week.count(index[-1:]) + ahead)
            return times.tz_localize(index.tz).as_unit(index.unit)
    for calendar, counts in calendars_of(recent):
        if _fills(counts - counts[0], room):
            with suppress(ValueError, OverflowError):
                if (times := _follow(calendar, recent, ahead)) is not None:
                    return times.as_unit(index.unit)
    return None


def _follow(calendar: Calendar, index: pd.DatetimeIndex, ahead: np.ndarray) -> Any:
    """The times of the rows ``ahead``, or None if the calendar leaves them open."""
    local, rows = index.tz_localize(None), len(index)
    days, is_even = local.normalize(), len(calendar.slots) == 1
    if calendar.unit == "month":
        rules = _days_in_months(days, ahead * int(calendar.period))
    elif days.is_unique and (is_even or np.ptp(np.diff(days))):
        counts = calendar.count(index)
        times = calendar.times(np.append(counts, counts[-1] + ahead))
        # An even calendar's slots start half a step before its rows.
        rules = [(times + pd.Timedelta(is_even * calendar.period // 2, "us")).normalize()]
    else:
        return index[-1] + pd.to_timedelta(ahead * calendar.period, "us") if is_even else None
    # A holiday may have moved some rows by a few days.
    kept = [np.mean(rule[:rows] == days.to_numpy()) for rule in rules]
    following = pd.DatetimeIndex(rules[np.argmax(kept)][rows:]) + (local[-1] - days[-1])
    return following.tz_localize(index.tz) if max(kept) >= 0.7 else None


def _days_in_months(days: pd.DatetimeIndex, ahead: np.ndarray) -> list[Any]:
    """For each common rule, its day in the months of these rows and in those ``ahead``."""
    months = days.to_numpy().astype("datetime64[M]")
    months = np.append(months, months[-1] + ahead * _MONTH)
    first, last = months.astype("datetime64[D]"), months + _MONTH - _DAY
    day, weekday = int(np.median(days.day)) - 1, np.arange(7) == days[-1].day_of_week
    return [
        *(first, last, np.busday_offset(first, 0, "forward")),
        *(np.busday_offset(last, 0, "backward"), np.minimum(first + day * _DAY, last)),
        np.busday_offset(first, day // 7, "forward", weekday),  # such as the third Friday
    ]


def _fills(places: np.ndarray, room: int) -> bool:
    """Whether rows at these places of a pattern follow it: most of them side by side."""
    return bool(places[-1] < room and np.mean(np.diff(places) == 1) > 0.5)


def _opening_times(index: pd.DatetimeIndex) -> Calendar | None:
    """The hours and days of the week that recent rows keep to, if there are closed ones."""
    ticks = wall_clock(index)
    if len(index) < 8 or (step := np.median(np.diff(ticks[-_RECENT_ROWS:]))) >= 6 * _DAY:
        return None
    # A market's hours move with summer time if they are given in UTC, so try shorter spans too.
    for days in _SPANS_IN_DAYS if step < _DAY else _SPANS_IN_DAYS[:1]:
        first = ticks.searchsorted(ticks[-1].astype("datetime64[D]") - days * _DAY)
        recent, longest = index[first:], np.diff(ticks[first:]).max(initial=step)
        has_closed = step >= _DAY or longest >= max(3 * step, _SHORTEST_NIGHT)
        if not has_closed or (week := weekly_pattern(recent)).is_unbroken:
            return None
        counts = week.count(recent)
        on_time, steps = week.times(counts) == recent.tz_localize(None), np.diff(counts)
        last_day_is_on_time = on_time[-len(week.slots) // 5 :].all()
        is_full = np.sum(steps == 1) >= LEAST_FILL * len(steps) > 0
        is_kept = on_time.mean() >= 0.97 and last_day_is_on_time
        if is_kept and is_full and not _skips_daily(steps, recent):
            return week
    return None


def _skips_daily(steps: np.ndarray, index: pd.DatetimeIndex) -> bool:
    """Whether most nights skip some of the usual times, which are then not usual any more."""
    overnight = np.diff(wall_clock(index).astype("datetime64[D]")).astype(bool)
    return bool(overnight.any() and np.mean(steps[overnight] > 1) > 0.4)
