"""Timestamps, periods, text and date-like integers as an index, without guessing."""

import datetime
import itertools
import re
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from pymc_cvar.tables.containers import is_blank, is_number_type

# The numbers that may be taken for years without a name that says so.
YEARS = (1600, 2200)
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTH = (
    r"(?:jan(?:uary)?|feb(?:ruary)?|mar(?:ch)?|apr(?:il)?|may|june?|july?|aug(?:ust)?"
    r"|sep(?:t|tember)?|oct(?:ober)?|nov(?:ember)?|dec(?:ember)?)"
)
_YEAR = r"(?P<year>[12]\d{3})"
_PERIODS = [
    (re.compile(pattern), freq)
    for pattern, freq in [
        (_YEAR + r"[-:/ ]?q(?P<part>[1-4])", "Q"),
        (r"q(?P<part>[1-4])[-:/ ]?" + _YEAR, "Q"),
        (_YEAR + r":(?P<part>[1-4])", "Q"),
        (_YEAR + r":(?P<part>0[1-9]|1[0-2])", "M"),
        (_YEAR + r"(?:[-/]|[- ]?m)(?P<part>0?[1-9]|1[0-2])", "M"),
        (r"(?P<part>0?[1-9]|1[0-2])[-/]" + _YEAR, "M"),
        (rf"(?P<part>{_MONTH})[-/., ]*{_YEAR}", "M"),
        (rf"{_YEAR}[-/ ]?(?P<part>{_MONTH})", "M"),
    ]
]
_YEAR_FIRST = re.compile(r"\d{4}[-/.]\d\d?[-/.]\d\d?([t ].*)?|\d{8}t\d.*")
_YEAR_LAST = re.compile(r"(\d\d?)[-/.](\d\d?)[-/.](\d{4})(?:,? (.*))?")
_SPELT_OUT = re.compile(
    rf"([a-z]+,? )?(\d\d?[-/. ]*{_MONTH}|{_MONTH}[-/. ]+\d\d?(st|nd|rd|th)?\b)[-/., ]*\d{{4}}( .*)?"
    rf"|\d{{4}}[-/ ]{_MONTH}[-/ ]\d\d?"
)
_SHORT_YEAR = re.compile(
    rf"\d\d?[-/.]\d\d?[-/.]\d\d( .*)?|(\d\d?[-/ ]?)?{_MONTH}[-/ ]?\d\d|{_MONTH} \d\d?,? \d\d"
    rf"|\d\d[-/ ]{_MONTH}"
)
_SHAPES = [_YEAR_FIRST, _YEAR_LAST, _SPELT_OUT, _SHORT_YEAR, *(shape for shape, _ in _PERIODS)]
_CONVERT = "Convert the dates with pd.to_datetime(..., format=...)"
_OFFSET = r"^(.*\d:\d\d(?:\.\d+)?) ?(Z|[-+]\d\d(?::?\d\d)?)$"
_TIME_OF_DAY = re.compile(r"(?i)(\d\d?):(\d\d)(?::(\d\d(?:\.\d+)?))? ?([ap]m)?")
_PART_OF_YEAR = {
    "month": re.compile(rf"({_MONTH})\.?|m(0?[1-9]|1[0-2])"),
    "quarter": re.compile(r"(?:q|qtr|quarter) ?([1-4])"),
}
# One zone for each common rule of summer time.
_ZONES = (
    *("Europe/Berlin", "Europe/London", "Europe/Athens", "America/New_York", "America/Chicago"),
    *("America/Denver", "America/Los_Angeles", "America/Halifax", "Australia/Sydney"),
    *("Australia/Adelaide", "Pacific/Auckland", "America/Santiago", "America/Sao_Paulo"),
    "Asia/Jerusalem",
)


def is_dated(index: pd.Index) -> bool:
    return isinstance(index, pd.DatetimeIndex | pd.PeriodIndex)


def are_years(numbers: np.ndarray) -> bool:
    return bool(YEARS[0] <= numbers.min() and numbers.max() <= YEARS[1])


def holds_dates(labels: pd.Series | pd.Index) -> bool:
    """Whether the type of ``labels``, or else the first of them, is that of a date."""
    if labels.dtype.kind == "M" or isinstance(labels.dtype, pd.PeriodDtype):
        return True
    if is_number_type(labels.dtype):
        return False
    first = next((cell for cell in labels if not is_blank(cell)), None)
    if isinstance(first, str):
        return looks_like_date(first)
    return isinstance(first, datetime.date | np.datetime64 | pd.Period)


def looks_like_date(text: str) -> bool:
    return any(shape.fullmatch(text.strip().lower()) for shape in _SHAPES)


def wall_clock(index: pd.Index) -> np.ndarray:
    """Dates as a local clock shows them, and periods as their starts, in any century."""
    if isinstance(index, pd.PeriodIndex):
        return index.asfreq("us", how="start").asi8.view("datetime64[us]")
    return (index if index.tz is None else index.tz_localize(None)).values


def times_of_day(column: pd.Series) -> pd.TimedeltaIndex | None:
    """The time since midnight, if that is what every cell holds."""
    if column.dtype.kind == "m":
        times = pd.TimedeltaIndex(column)
        return times if (times.days.dropna() == 0).all() else None
    matches = _match_cells(_TIME_OF_DAY, column)
    if matches is None:
        return None

    def seconds(hour: str, minute: str, second: str | None, half: str | None) -> float:
        hours = int(hour) % 12 + 12 * (half == "pm") if half else int(hour)
        return 3600 * hours + 60 * int(minute) + float(second or 0)

    counts = [seconds(*match.groups()) if match else np.nan for match in matches]
    return pd.to_timedelta(counts, unit="s").round("us").as_unit("us")


def parts_of_year(column: pd.Series) -> tuple[str, np.ndarray] | None:
    """ "month" or "quarter", with their numbers, if that is what every cell names."""
    for unit, shape in _PART_OF_YEAR.items():
        if matches := _match_cells(shape, column):
            parts = [_part_number(m[m.lastindex]) if m else np.nan for m in matches]
            return unit, np.array(parts, dtype=float)
    return None


def _match_cells(shape: re.Pattern, column: pd.Series) -> list[Any] | None:
    """A match for each cell and None for a blank; or None, unless all the others match."""
    matches = []
    for cell in column:
        matches.append(None if is_blank(cell) else shape.fullmatch(str(cell).strip().lower()))
        if matches[-1] is None and not is_blank(cell):
            return None
    return matches if any(matches) else None


def _part_number(part: str) -> int:
    return int(part) if part.isdigit() else _MONTHS.index(part[:3]) + 1


def read_labels(labels: pd.Series | pd.Index, title: str) -> pd.Index:
    """Dates, periods or numbers, with NaT or NaN for a blank. ``title`` names them in errors."""
    index = pd.Index(labels, dtype=labels.dtype, tupleize_cols=False)
    if is_dated(index):
        return index
    if isinstance(index, pd.TimedeltaIndex):
        return index.total_seconds()
    if index.dtype.kind in "fiu":
        return _from_numbers(index)
    cells = index.tolist()
    present = np.array([not is_blank(cell) for cell in cells], dtype=bool)
    if not present.any():
        raise ValueError(f"{title} is empty; it must hold a date for each row.")
    found = _from_cells([cell for cell, keep in zip(cells, present, strict=True) if keep], title)
    if not present.all():
        found = found if is_dated(found) else found.astype(float)
        found = found.take(np.where(present, present.cumsum() - 1, -1), fill_value=np.nan)
    return found.rename(index.name)


def as_labels(values: Any, like: pd.Index, argument: str) -> pd.Index:
    """Labels that a user wrote, read in the periods or the time zone of ``like``."""
    if not pd.api.types.is_list_like(values):
        raise ValueError(f"{argument} must be a list of dates or numbers; got {values!r}.")
    labels = read_labels(pd.Index(values), argument)
    if not (is_dated(labels) and is_dated(like)) or labels.dtype == like.dtype:
        return labels
    times = labels.to_timestamp() if isinstance(labels, pd.PeriodIndex) else labels
    if isinstance(like, pd.PeriodIndex):
        return times.tz_localize(None).to_period(like.freq)
    return times.tz_convert(like.tz) if times.tz and like.tz else times.tz_localize(like.tz)


def from_parts(year: np.ndarray, part: np.ndarray, freq: str) -> pd.PeriodIndex:
    """Months or quarters from their year and their number in it; NaT where either is NaN."""
    ordinals = (year - 1970) * (12 if freq == "M" else 4) + part - 1
    blank = np.isnan(ordinals)
    periods = pd.PeriodIndex.from_ordinals(np.where(blank, 0, ordinals).astype(int), freq=freq)
    return periods.where(~blank)


def spelt_dates(numbers: np.ndarray) -> pd.Index | None:
    """The dates that numbers like 20200131, 202001 or 2020.1 spell, or None unless all do."""
    present = numbers[~np.isnan(numbers)]
    if len(present) > 4 and are_years(present):
        return _from_year_and_part(numbers)
    if not len(present) or not 1700_01 <= present[0] <= 2200_12_31 or (present % 1).any():
        return None
    low, high = present.min(), present.max()
    if high <= 2200_12 and low >= 1700_01 and ((present - 1) % 100 < 12).all():
        return from_parts(numbers // 100, numbers % 100, "M")
    if high <= 2200_12_31 and low >= 1700_01_01:
        text = np.nan_to_num(numbers).astype(np.int64).astype(str)
        dates = pd.to_datetime(text, format="%Y%m%d", errors="coerce")
        if dates.notna().sum() == len(present):
            return dates
    return None


def _from_year_and_part(numbers: np.ndarray) -> pd.Index | None:
    """1959.1 to 1959.4 as quarters; 1959.01 or 1959.1 to 1959.12 as months."""
    present = ~np.isnan(numbers)
    year, hundredths = np.floor(numbers), np.round(100 * (numbers % 1), 1)
    given = hundredths[present]
    if np.isin(given, [10, 20, 30, 40]).all():
        freq, part = "Q", given / 10
    elif np.isin(given, range(1, 13)).all():
        freq, part = "M", given
    elif np.isin(given, [*range(10, 100, 10), 11, 12]).all() and np.isin([11, 12], given).all():
        # As a float October is January, so its neighbours decide.
        freq, part = "M", np.where(given % 10, given, given / 10)
        around = np.pad(part, 1)
        in_autumn = np.isin(around[:-2], [9, 11]) | np.isin(around[2:], [9, 11])
        part[(part == 1) & in_autumn & (around[:-2] != 2) & (around[2:] != 2)] = 10
    else:
        return None
    hundredths[present] = part
    periods = from_parts(year, hundredths, freq)
    steps = np.diff(np.sort(periods.asi8[present]))
    return periods if steps.all() and np.mean(steps == 1) >= 0.7 else None


def _from_numbers(index: pd.Index) -> pd.Index:
    if isinstance(index, pd.RangeIndex) and index.name is None:
        return index
    numbers = index.to_numpy(dtype=float, na_value=np.nan)
    dates = spelt_dates(numbers)
    if dates is not None:
        return dates.rename(index.name)
    if (np.abs(numbers) < 2.0**63).all() and not (numbers % 1).any():
        return index.astype(np.int64)
    return pd.Index(numbers, name=index.name)


def _from_cells(cells: list[Any], title: str) -> pd.Index:
    if all(isinstance(cell, pd.Period) and cell.freq == cells[0].freq for cell in cells):
        return pd.PeriodIndex(cells)
    text = pd.Series([str(cell).strip() for cell in cells], dtype=object)
    if all(isinstance(cell, datetime.date | np.datetime64) for cell in cells):
        zones = {str(getattr(cell, "tzinfo", None)) for cell in cells}
        if len(zones) == 1:
            return pd.DatetimeIndex(pd.to_datetime(cells))
    lower = text.str.lower()
    first = lower[0]
    for shape, freq in _PERIODS:
        if shape.fullmatch(first):
            matches = _match_all(shape, lower, text, title)
            number = [_part_number(match["part"]) for match in matches]
            return from_parts(np.array([int(m["year"]) for m in matches]), np.array(number), freq)
    if _YEAR_FIRST.fullmatch(first):
        _match_all(_YEAR_FIRST, lower, text, title)
        return _timestamps(text, text, title)
    if _YEAR_LAST.fullmatch(first):
        iso = _year_first(_match_all(_YEAR_LAST, lower, text, title), text, title)
        return _timestamps(iso, text, title)
    if _SPELT_OUT.fullmatch(first):
        _match_all(_SPELT_OUT, lower, text, title)
        return _timestamps(text, text, title, "mixed")
    if _SHORT_YEAR.fullmatch(first):
        raise ValueError(
            f"{title} holds dates such as {text[0]!r}, which leave the century open. "
            f"{_conversion(text)} That puts years from 69 on in the 1900s and the others in the "
            "2000s, so take 100 years off any date that lands in the future."
        )
    numbers = pd.to_numeric(text, errors="coerce")
    _refuse_unread(numbers.isna().to_numpy(), text, title)
    return _from_numbers(pd.Index(numbers))


def _match_all(shape: re.Pattern, lower: pd.Series, text: pd.Series, title: str) -> list[Any]:
    matches = [shape.fullmatch(cell) for cell in lower.tolist()]
    _refuse_unread(np.array([match is None for match in matches]), text, title)
    return matches


def _refuse_unread(unread: np.ndarray, text: pd.Series, title: str) -> None:
    if unread.any():
        like = "" if unread[0] else f" like {text[0]!r}"
        raise ValueError(
            f"{title} holds {text[unread.argmax()]!r:.60}, which is not a date{like}. {_CONVERT}, "
            "remove rows that are not data, or drop the labels if the rows are oldest first."
        )


def _conversion(text: pd.Series) -> str:
    """The advice to convert ``text``, with each format that parses all of it."""
    date, clock = re.fullmatch(r"(.*?)( \d\d?:.*)?", text[0]).groups(default="")  # type: ignore[union-attr]
    for code in ("%H", "%M", "%S"):
        clock = re.sub(r"\d+", code, clock, count=1)
    if re.search(r"(?i)[ap]m", clock):
        clock = re.sub(r"(?i)[ap]m", "%p", clock).replace("%H", "%I")
    blank = re.sub(r"\d\d?", "{}", re.sub(r"\d{4}", "%Y", date))
    has_name = re.search(r"[A-Za-z]", date) is not None
    orders = ["mdy", "dmy", "ymd"] if not has_name else ["dy"] if blank.count("{}") > 1 else ["y"]
    formats = []
    for order, name in itertools.product(orders, ["%b", "%B"] if has_name else [""]):
        style = re.sub(r"(?<!%)[A-Za-z]{3,}", name, blank).format(*(f"%{c}" for c in order)) + clock
        with suppress(ValueError, re.error):
            pd.to_datetime(text, format=style)
            formats.append(f"format={style!r}")
    if "%Y" in blank:
        formats = formats[:2]
    return f"{_CONVERT}, with {' or '.join(formats)}." if formats else f"{_CONVERT}."


def _year_first(matches: list[Any], text: pd.Series, title: str) -> pd.Series:
    """Rewrite dates such as 31/01/2020, where the column itself proves which part is the day."""
    left, right, year = (np.array([int(match[i]) for match in matches]) for i in (1, 2, 3))
    day_first, month_first = left > 12, right > 12
    if day_first.any() and month_first.any():
        raise ValueError(
            f"{title} mixes day-first and month-first dates: {text[day_first.argmax()]!r} and "
            f"{text[month_first.argmax()]!r}. Correct them at the source."
        )
    is_day_first = bool(day_first.any())
    if not (is_day_first or month_first.any() or (left == right).all()):
        is_day_first = _is_evenly_spaced(year, right, left)
        # Within one year, a few days of a month are as likely as a few months.
        if is_day_first == _is_evenly_spaced(year, left, right) or len(set(year)) == 1:
            raise ValueError(
                f"{title} is ambiguous: in {text[(left != right).argmax()]!r} the day and the "
                f"month could be either way round. {_conversion(text)}"
            )
    month, day = (2, 1) if is_day_first else (1, 2)
    iso = [f"{m[3]}-{m[month]:0>2}-{m[day]:0>2} {m[4] or ''}".strip().upper() for m in matches]
    return pd.Series(iso, dtype=object)


def _is_evenly_spaced(year: np.ndarray, month: np.ndarray, day: np.ndarray) -> bool:
    """Whether short steps make up most of the span, as twelve days of each January do not."""
    steps = np.diff(np.unique(30.4 * (12 * year + month) + day))
    return not len(steps) or bool(np.quantile(steps, 0.25) >= 0.5 * steps.mean())


def _timestamps(cells: pd.Series, text: pd.Series, title: str, style: str = "ISO8601") -> pd.Index:
    has_clock = ":" in cells[0] or cells.str.len().nunique() > 1
    clocks, offsets = cells.str.extract(_OFFSET).T.to_numpy() if has_clock else ([], [])
    has_offset = pd.notna(offsets)
    _refuse_unread(has_offset != has_offset[:1], text, title)
    if not has_offset.any() or len(set(offsets)) == 1:
        return _parse(cells, text, title, style)
    # The offsets change with summer time. The local clock keeps each row on its own date.
    moments = _parse(cells, text, title, style, utc=True)
    local = _parse(pd.Series(clocks, dtype=object), text, title, style)
    in_order = local[moments.argsort()]
    if in_order.is_monotonic_increasing and local.nunique() == moments.nunique():
        return local
    # An hour repeats, and only a zone can tell the two apart.
    zoned = (moments.tz_convert(zone) for zone in _ZONES)
    return next((times for times in zoned if (times.tz_localize(None) == local).all()), moments)


def _parse(
    cells: pd.Series, text: pd.Series, title: str, style: str, utc: bool = False
) -> pd.DatetimeIndex:
    try:
        dates = pd.to_datetime(cells, format=style, errors="coerce", utc=utc)
        if dates.isna().any() and cells.str.contains(r"(?i)\d ?[ap]m$").all():
            dates = pd.to_datetime(cells, format="mixed", errors="coerce")
    except ValueError as error:
        raise ValueError(f"{title} could not be read as dates ({error}). {_CONVERT}.") from None
    _refuse_unread(dates.isna().to_numpy(), text, title)
    return pd.DatetimeIndex(dates).rename(None)
