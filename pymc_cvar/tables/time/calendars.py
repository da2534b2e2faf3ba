"""The regular pattern that a table's dates follow, which counts its rows and the absent ones."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from pymc_cvar.guards.checks import warn
from pymc_cvar.tables.time.clocks import units_a_day
from pymc_cvar.tables.time.dates import is_dated, wall_clock

MINUTE = 60 * 10**6
HOUR = 60 * MINUTE
DAY = 24 * HOUR
WEEK = 7 * DAY
# A time counts as a usual one if it occurs this often, as a share of the most frequent.
_USUAL = 0.3
# A pattern is believed if the rows fill this share of it.
LEAST_FILL = 0.9
_THURSDAY = 3  # 1970-01-01
_UNIT_DAYS = {
    "seconds": (0.99 / 86_400, 1.01 / 86_400),
    "minutes": (0.99 / 1440, 1.01 / 1440),
    "hours": (0.99 / 24, 1.01 / 24),
    "days": (0.95, 1.05),
    "weeks": (6.95, 7.05),
    "months": (28, 32),
    "quarters": (88.95, 92.05),
    "years": (363.95, 366.05),
}


@dataclass(frozen=True)
class Calendar:
    """Rows fall at the offsets ``slots`` of each ``period``, and are counted from ``origin``.

    ``unit`` is "month", "microsecond" (of the local clock), or "number" for numeric times. A label
    that lies between slots counts as the slot before it.
    """

    unit: str
    period: float
    slots: tuple[float, ...]
    origin: int = 0

    @property
    def is_unbroken(self) -> bool:
        """Whether the slots are evenly spaced, with no nights or weekends off."""
        return not np.ptp(np.diff([*self.slots, self.slots[0] + self.period]))

    def count(self, index: pd.Index) -> np.ndarray:
        periods, offsets = np.divmod(_ticks(index, self.unit), self.period)
        within = np.searchsorted(self.slots, offsets, side="right") - 1
        return periods.astype(np.int64) * len(self.slots) + within - self.origin

    def times(self, counts: np.ndarray) -> pd.DatetimeIndex:
        """The local times of these counts, for a calendar in microseconds."""
        periods, within = np.divmod(counts + self.origin, len(self.slots))
        ticks = periods * self.period + np.array(self.slots)[within]
        return pd.DatetimeIndex(ticks.astype("datetime64[us]"))


def time_unit(index: pd.Index) -> str:
    """What a row is, from "seconds" to "years", and otherwise "rows"."""
    steps = days_between_rows(index)
    days = 0 if steps is None else np.median(steps)
    return next((unit for unit, (low, high) in _UNIT_DAYS.items() if low <= days <= high), "rows")


def seasonal_cycle(index: pd.Index) -> int | None:
    """The rows in a year of months or quarters, or in a week of days, if seasons can follow it."""
    unit = time_unit(index)
    cycle = {"months": 12, "quarters": 4}.get(unit)
    if unit == "days":
        cycle = len(_usual(np.round(np.cumsum(days_between_rows(index))) % 7))
    return cycle if cycle and season_calendar(index, cycle) else None


def days_between_rows(index: pd.Index) -> Any:
    """The steps of dates, or of numbers on the scale of a clock, in days; None for other labels."""
    if len(index) < 2:
        return None
    if is_dated(index):
        return np.diff(wall_clock(index)) / np.timedelta64(1, "D")
    numbers = index.to_numpy(dtype=float)
    per_day = 1 / 365.25 if str(index.name).lower() == "year" else units_a_day(numbers)
    # The row numbers of a long table reach the size of serial days.
    is_count = per_day == 1 and (index.name is None or numbers[0] <= 1)
    return None if per_day is None or is_count else np.diff(numbers) / per_day


def season_calendar(index: pd.Index, seasons: int) -> Calendar | None:
    """The calendar in which ``seasons`` rows make a cycle, counting from the first row."""
    for calendar, counts in calendars_of(index):
        if _has_cycle(calendar, index, seasons) and len(np.unique(counts % seasons)) == seasons:
            return replace(calendar, origin=int(counts[0]))
    return None


def warn_if_seasons_drift(index: pd.Index, seasons: int) -> None:
    """For seasons that no calendar gives, but that were probably meant to follow one."""
    if not is_dated(index):
        return
    days = _ticks(index, "microsecond") // DAY
    is_intraday = np.median(np.diff(days)) == 0
    cycle, groups = ("day", days) if is_intraday else ("week", (days + _THURSDAY) // 7)
    sizes = np.unique(groups, return_counts=True)[1][1:-1]
    if not len(sizes) or (usual := int(np.median(sizes))) < 2:
        return
    if seasons == usual and (sizes != usual).any():
        cause = f"the times of day change, and not every {cycle} has {usual} rows"
        cure = "Put the dates in the market's own time zone with .tz_convert()."
    elif seasons != usual and seasons == (24 if is_intraday else 7):
        cause = f"a {cycle} has {usual} rows"
        cure = f"Use seasons={usual} for a cycle of a {cycle}."
    else:
        return
    warn(f"seasons={seasons} counts rows and drifts from the calendar, because {cause}. {cure}")


def row_calendar(index: pd.Index) -> Calendar | None:
    """The calendar that the rows fill best: the one by which to count rows that are not there."""
    fills = {calendar: _fill(counts) for calendar, counts in calendars_of(index)}
    return (
        max(fills, key=fills.__getitem__) if max(fills.values(), default=0) >= LEAST_FILL else None
    )


def weekly_pattern(index: pd.Index) -> Calendar:
    """The times of the week at which there usually is a row."""
    ticks = _ticks(index, "microsecond")
    if np.ptp(ticks) >= 3 * WEEK - 3 * DAY:
        return Calendar("microsecond", WEEK, _usual(ticks % WEEK))
    # Too few weeks to see each time twice, so take the same hours on every day.
    seen = (ticks // DAY + _THURSDAY) % 7
    weekdays = np.arange(7 if (seen >= 5).any() else 5)
    days = np.sort((weekdays - _THURSDAY) % 7) * DAY
    slots = days[:, None] + np.array(_usual(ticks % DAY))
    return Calendar("microsecond", WEEK, tuple(slots.ravel().tolist()))


def season_names(index: pd.Index, season: np.ndarray, seasons: int) -> tuple[str, ...] | None:
    """What the calendar calls each season, if the rows of each share a name of their own."""
    if not is_dated(index):
        return None
    times = pd.DatetimeIndex(wall_clock(index))
    minutes = np.asarray(60 * times.hour + times.minute)
    ways = [
        (times.month, lambda time: time.month_name()),
        (times.day_of_week, lambda time: time.day_name()),
        (minutes, lambda time: f"{time:%H:%M}"),
        (1440 * times.day_of_week + minutes, lambda time: f"{time.day_name()} {time:%H:%M}"),
    ]
    if seasons == 4:
        quarters = np.asarray(index.quarter)
        ways.insert(0, (quarters, lambda time: f"Q{quarters[times.get_loc(time)]}"))
    for keys, name in ways:
        pairs = pd.DataFrame({"season": season, "key": keys})
        sizes = pairs.groupby(["season", "key"])["key"].transform("size")
        typical = sizes.groupby(season).idxmax().to_numpy()
        is_own = len(typical) == pairs["key"][typical].nunique() == seasons
        if is_own and sizes[typical].sum() >= 0.99 * len(index):
            return tuple(name(times[row]) for row in typical)
    return None


def calendars_of(index: pd.Index) -> Iterator[tuple[Calendar, np.ndarray]]:
    """The calendars that give nearly every row a count of its own, with those counts."""
    if len(index) < 3:
        return
    for calendar in _candidates(index):
        # Summer time repeats an hour, and a daily market may open on the odd Saturday.
        is_daily = calendar.period == WEEK and len(calendar.slots) < 7
        allowed = (0.03 if is_daily else 0.001) * len(index) + (len(index) > 24)
        if np.count_nonzero(np.diff(counts := calendar.count(index)) <= 0) <= allowed:
            yield calendar, counts


def _candidates(index: pd.Index) -> Iterator[Calendar]:
    if not is_dated(index):
        yield from _even(index.to_numpy(dtype=float), "number")
        return
    ticks = _ticks(index, "microsecond")
    days = np.diff(ticks // DAY)
    usual = np.median(days)
    # Months differ in length, which tells them from steps of 4 or 13 weeks.
    if usual >= 28 and (days % max(days.min(), 1)).any():
        months = _ticks(index, "month")
        step = max(int(np.gcd.reduce(np.diff(months))), 1)
        yield Calendar("month", step, (int(months[0] % step),))
    elif usual >= 1:
        dates = ticks // DAY * DAY
        if usual < 7 and len(slots := _usual(dates % WEEK)) > 1:
            yield Calendar("microsecond", WEEK, slots)
        yield from _even(dates + DAY // 2, "microsecond")
    else:
        yield Calendar("microsecond", DAY, _usual(ticks % DAY))
        yield weekly_pattern(index)
        yield from _even(ticks, "microsecond")


def _even(ticks: np.ndarray, unit: str) -> Iterator[Calendar]:
    """Equal steps, from which a row may stray as a weekly price does before a holiday."""
    steps = np.diff(ticks)
    step = np.sort(steps)[len(steps) // 2].item()
    if step <= 0:
        return
    if unit == "number":  # the numbers may have been rounded
        step = float(np.ptp(ticks) / np.round(steps / steps[steps < 1.5 * step].mean()).sum())
    elif step > 0.9 * MINUTE:  # polling is a little late or early
        step = round(2 * step / MINUTE) * MINUTE // 2
    strays = (ticks - ticks[0] + step / 2) % step - step / 2
    if np.ptp(strays) < 0.45 * step:
        start = (ticks[0] + np.median(strays) - step / 2) % step
        yield Calendar(unit, step, (float(start) if unit == "number" else int(start),))


def _has_cycle(calendar: Calendar, index: pd.Index, seasons: int) -> bool:
    """Whether so many slots always take the same time, as 21 trading days or 5 hours do not."""
    if len(calendar.slots) > 1:
        if calendar.period == DAY:
            return seasons == len(calendar.slots)
        return seasons % len(calendar.slots) == 0 or calendar.is_unbroken
    cycle = seasons * calendar.period
    if calendar.unit == "number":
        per_day = units_a_day(index.to_numpy(dtype=float))
        return bool(per_day and np.isclose(cycle / per_day, [1, 7, 365.25], rtol=5e-3).any())
    if calendar.unit == "month" or calendar.period >= WEEK or cycle in (MINUTE, HOUR, DAY, WEEK):
        return True
    # Otherwise closed hours and days must not be counted as absent rows.
    return _fill(calendar.count(index)) >= LEAST_FILL


def _fill(counts: np.ndarray) -> float:
    return len(counts) / (int(np.ptp(counts)) + 1)


def _usual(offsets: np.ndarray) -> tuple[int, ...]:
    values, counts = np.unique(offsets, return_counts=True)
    return tuple(values[counts >= _USUAL * counts.max()].tolist())


def _ticks(index: pd.Index, unit: str) -> np.ndarray:
    if unit == "number":
        return index.to_numpy(dtype=float)
    return wall_clock(index).astype(f"datetime64[{'M' if unit == 'month' else 'us'}]").view("i8")
