"""A file's rows as a series over run time."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from datetime import date
from itertools import pairwise
from typing import Any

from scenarios.loading.series.dated_rows import (
    SET_ZONE,
    DatedRows,
    is_in_utc,
    rules_of,
    zone_in_words,
)
from scenarios.loading.series.intervals import RowIntervals, daily_intervals, series_intervals
from scenarios.loading.series.series_file import SeriesFile
from twin.clock import DAY_S, HOUR_S, format_clock, format_duration
from twin.errors import InputError
from twin.io.csv_values import number_fault
from twin.io.times.moments import Moments
from twin.io.times.row_times import oldest_first
from twin.io.times.time_columns import counts_from_the_start, names_ends
from twin.io.times.timestamps import midnight_s
from twin.io.times.zones import NamedZone, offset_of_wall_s
from twin.series import StepSeries

_BEYOND_THE_END_S = 8 * DAY_S


@dataclass(frozen=True)
class RunCalendar:
    """When a run takes place."""

    start_clock_s: int
    duration_s: int
    start: date | None = None
    zone: NamedZone | None = None
    """That of the network's clock."""


@dataclass(frozen=True)
class RowValues:
    """A file's numbers in the unit of the run, with NaN for those that are missing."""

    file: SeriesFile
    numbers: Sequence[float]
    unit: str
    """The file's, in words."""
    unit_from: str
    are_totals: bool = False
    """Whether each is a total over its interval, to be divided by the seconds in it."""
    are_factors: bool = False
    currency: str = ""
    notices: tuple[str, ...] = ()


@dataclass(frozen=True)
class PlacedSeries:
    """A file's series over run time, and how the file was read."""

    series: StepSeries
    reading: dict[str, Any]
    """For `check`, ready for JSON."""
    notices: list[str] = field(default_factory=list)


def place_undated(values: RowValues, run: RunCalendar) -> PlacedSeries:
    """A day of clock times that repeats, or a series that counts from the start of the run."""
    file, times = values.file, values.file.times
    _check_origin(file, run)
    if times.origin == "start":
        rows = oldest_first(times.times_s)
        moments = Moments(rows, [times.times_s[row] for row in rows], [0] * len(rows))
        series = _covering(values, series_intervals(times, moments), 0, run.duration_s, "")
        return _placed(values, series, "from the start of the run", None, [])
    intervals = daily_intervals(times)
    _raise_first(map(intervals.order_fault, range(1, len(intervals.rows))))
    _raise_first(map(intervals.fault_after, range(len(intervals.rows))))
    _raise_first(_missing(values, row) for row in intervals.rows)
    first_s = intervals.starts_s[0] + _daily_shift_s(file, run)
    offset_s = (run.start_clock_s - first_s) % DAY_S
    series = _steps(values, intervals, range(len(intervals.rows)), offset_s)
    notices = [_assumed_utc(file)] if is_in_utc(file) and run.zone is None else []
    return _placed(values, series, "a day that repeats", zone_in_words(file, times.zone), notices)


def place_dated(values: RowValues, dated: DatedRows, day: date, run: RunCalendar) -> PlacedSeries:
    """A dated series, for a run that starts on a day."""
    file, intervals = values.file, dated.intervals
    first_s, last_s = min(intervals.starts_s), max(intervals.ends_s)
    start_s, notices = dated.start_s(day, run.start_clock_s), list(dated.notices)
    if dated.is_clock_assumed:
        # A file that begins at some other hour most likely begins at a local midnight.
        if first_s % DAY_S > run.start_clock_s:
            raise InputError(
                f"{file.table.place}: its times are in UTC, from {dated.describe(first_s)}, and "
                f"the network's clock may be local. {SET_ZONE}"
            )
        notices.append(_assumed_utc(file))
    span = f"from {dated.describe(first_s)} to {dated.describe(last_s)}"
    hint = (
        f" It runs {span}, and the run starts at {dated.describe(start_s)}; "
        "the key start sets that day."
    )
    series = _covering(values, intervals, start_s, run.duration_s, hint)
    notices += _clock_change_notices(file, dated, start_s, run.duration_s)
    return _placed(values, series, span, dated.zone, notices, day)


def _placed(
    values: RowValues,
    series: StepSeries,
    span: str,
    zone: str | None,
    notices: list[str],
    day: date | None = None,
) -> PlacedSeries:
    file, times = values.file, values.file.times
    reading = {
        "layout": file.layout.name if file.layout else None,
        "column": file.column.header,
        "unit": values.unit,
        "unit_from": values.unit_from,
        "currency": values.currency or None,
        "time_columns": [column.header for column in times.columns.used],
        "times": "end" if times.are_ends else "number" if times.is_numbered else "start",
        "time_zone": zone,
        "rows": len(values.numbers),
        "span": span,
        "start": day.isoformat() if day else None,
    }
    return PlacedSeries(series, reading, [*values.notices, *notices])


def _check_origin(file: SeriesFile, run: RunCalendar) -> None:
    """Refuse bare hours or periods with no date, unless the run starts at midnight."""
    times, column = file.times, file.times.columns.time
    is_bare = times.is_numbered and len(column.words) == 1 and not names_ends(column)
    is_open = is_bare or (times.origin == "start" and not counts_from_the_start(column))
    if run.start_clock_s and is_open:
        raise InputError(
            f"{file.table.file}: '{column.header}' could count from midnight, or from the run's "
            f"start at {format_clock(run.start_clock_s)}. Write clock times such as 07:00, "
            "or name the column time_h, time_min or time_s to count from the start."
        )


def _daily_shift_s(file: SeriesFile, run: RunCalendar) -> int:
    """How far the network's clock is ahead of that of a file with no dates."""
    times = file.times
    if not (run.zone and run.zone.rules and (times.zone or times.offsets_s)):
        return 0
    # Any year shows whether summer time makes a difference.
    days = [run.start] if run.start else [date(2026, 1, 15), date(2026, 7, 15)]
    shifts_s = set()
    for wall_s in (midnight_s(day) + 12 * HOUR_S for day in days):
        own_s = times.offsets_s[0] if times.offsets_s else 0
        if times.zone and not times.offsets_s:
            own_s = offset_of_wall_s(rules_of(file, times.zone), wall_s)
        shifts_s.add(offset_of_wall_s(run.zone.rules, wall_s) - own_s)
    if len(shifts_s) > 1:
        raise InputError(
            f"{file.table.place}: its times have no date, and differ from {run.zone.name} by the "
            "season. Set start to the run's date."
        )
    return shifts_s.pop()


def _covering(
    values: RowValues, intervals: RowIntervals, start_s: int, duration_s: int, hint: str
) -> StepSeries:
    """The unbroken stretch of rows that holds the run. A fault outside the run only ends it."""
    starts_s, ends_s = intervals.starts_s, intervals.ends_s
    if min(starts_s) > start_s:
        raise InputError(
            f"{intervals.times.place(intervals.rows[0])}: the series begins "
            f"{format_duration(min(starts_s) - start_s)} after the run does.{hint} "
            "Add a row for the start."
        )
    first, last = _stretch(values, intervals, start_s, start_s + duration_s)
    if ends_s[last] < start_s + max(duration_s, 1):
        raise InputError(
            f"{values.file.table.file}: the series covers "
            f"{format_duration(max(ends_s[last] - start_s, 0))}, but the run takes "
            f"{format_duration(duration_s)}.{hint} Add rows, shorten the run, or give clock times "
            "for a day that repeats."
        )
    first = _a_day_earlier(values, intervals, first, start_s)
    series = _steps(values, intervals, range(first, last + 1), start_s - starts_s[first])
    return series.extended(_BEYOND_THE_END_S)


def _stretch(
    values: RowValues, intervals: RowIntervals, start_s: int, end_s: int
) -> tuple[int, int]:
    """The row that holds at the start, and the last that follows it with no fault."""
    starts_s, ends_s = intervals.starts_s, intervals.ends_s
    within = [n for n, s in enumerate(starts_s) if start_s <= s < end_s or s <= start_s < ends_s[n]]
    if within and within != list(range(within[0], within[-1] + 1)):
        _raise_first(map(intervals.order_fault, range(1, len(starts_s))))
    begun = [n for n, s in enumerate(starts_s) if s <= start_s]
    first = min(within[:1] + begun[-1:])
    if within and (fault := _missing(values, intervals.rows[first])):
        raise fault
    for last in range(first, len(starts_s) - 1):
        if fault := intervals.fault_after(last) or _missing(values, intervals.rows[last + 1]):
            if ends_s[last] < end_s or any(n > last for n in within):
                raise fault
            return first, last
    return first, len(starts_s) - 1


def _a_day_earlier(values: RowValues, intervals: RowIntervals, first: int, start_s: int) -> int:
    """The sound row up to a day before the run, so that a short series has a last day to repeat."""
    while first and intervals.starts_s[first] > start_s - DAY_S:
        if intervals.fault_after(first - 1) or _missing(values, intervals.rows[first - 1]):
            break
        first -= 1
    return first


def _steps(values: RowValues, intervals: RowIntervals, held: range, offset_s: int) -> StepSeries:
    edges_s = [*(intervals.starts_s[n] for n in held), intervals.ends_s[held[-1]]]
    numbers = [values.numbers[intervals.rows[n]] for n in held]
    if values.are_totals:
        numbers = [
            x / (end - start) for x, (start, end) in zip(numbers, pairwise(edges_s), strict=True)
        ]
    *starts_s, period_s = (edge_s - edges_s[0] for edge_s in edges_s)
    return StepSeries(tuple(starts_s), tuple(numbers), period_s, offset_s)


def _missing(values: RowValues, row: int) -> InputError | None:
    if not math.isnan(values.numbers[row]):
        return None
    column = values.file.column
    return InputError(f"{column.place(row)}: {number_fault(column.cells[row])}")


def _raise_first(faults: Iterator[InputError | None]) -> None:
    if fault := next(filter(None, faults), None):
        raise fault


def _assumed_utc(file: SeriesFile) -> str:
    return f"{file.table.file} is in UTC, which was taken for the network's clock. {SET_ZONE}"


def _clock_change_notices(
    file: SeriesFile, dated: DatedRows, start_s: int, duration_s: int
) -> list[str]:
    offset_s = dated.clock.offset_s(start_s)
    for time_s in range(start_s, start_s + duration_s, HOUR_S):
        if shift_s := dated.clock.offset_s(time_s) - offset_s:
            way, lag = ("forward", "behind") if shift_s > 0 else ("back", "ahead of")
            return [
                f"In {file.table.file} the clocks go {way} on "
                f"{dated.describe(time_s).split()[0]}. The network's clock does not, so from then "
                f"on it is {format_duration(abs(shift_s))} {lag} local time."
            ]
    return []
