"""A series over time from a CSV file, as people and spreadsheets save one."""

import csv
import math
import re
from dataclasses import dataclass
from datetime import datetime
from itertools import pairwise

from twin.clock import DAY_S, HOUR_S, MINUTE_S, Clock, format_duration, parse_clock_s
from twin.errors import InputError
from twin.series import StepSeries

_TIME_UNIT_S = {
    **dict.fromkeys(("time_s", "seconds", "s"), 1),
    **dict.fromkeys(("time_min", "minutes", "minute", "min"), MINUTE_S),
    **dict.fromkeys(("time_h", "hours", "hour", "h"), HOUR_S),
}
_TIME_HEADERS = (*_TIME_UNIT_S, "time", "clock", "timestamp", "datetime", "date", "from", "start")
_BEYOND_THE_END_S = 8 * DAY_S
_DATE = re.compile(r"(\d{4})[-/](\d\d?)[-/](\d\d?)|(\d\d?)\.(\d\d?)\.(\d{4})")


@dataclass(frozen=True)
class _Row:
    line: int
    time: str
    value: str


def parse_series(
    text: str, name: str, value_headers: tuple[str, ...], clock: Clock, duration_s: int
) -> tuple[str, StepSeries]:
    """The header that was found, and its column. Each row holds until the next.

    Clock times make a day that repeats. Other times must cover the run; a plan that looks
    beyond their end sees their last day again.
    """
    time_header, value_header, rows = _read_rows(text, name, value_headers)
    values = [_number(row.value, f"{name}, line {row.line}") for row in rows]
    if time_header not in _TIME_UNIT_S and not _DATE.match(rows[0].time):
        return value_header, _daily(rows, values, name, clock)
    times_s = _run_times_s(rows, time_header, name, clock)
    return value_header, _timed(rows, times_s, values, name, duration_s)


def _read_rows(text: str, name: str, wanted: tuple[str, ...]) -> tuple[str, str, list[_Row]]:
    lines = text.split("\n")
    for number, line in enumerate(lines):
        for separator in ",;\t|":
            headers = [_header(cell) for cell in _cells(line, separator)]
            time = next((h for h in _TIME_HEADERS if h in headers), None)
            value = next((h for h in headers if h.split("_")[0] in wanted), None)
            if time is None or value is None:
                continue
            rows = []
            for line_number, below in enumerate(lines[number + 1 :], start=number + 2):
                cells = _cells(below, separator)
                if not any(cells) or cells[0].startswith("#"):
                    continue
                if any(cells[len(headers) :]):
                    raise InputError(
                        f"{name}, line {line_number}: more cells than the header has. "
                        "With decimal commas, separate the cells by semicolons."
                    )
                by_header = dict(zip(headers, cells + [""] * len(headers), strict=False))
                day = by_header.get("date", "") if time != "date" else ""
                rows.append(_Row(line_number, f"{day} {by_header[time]}".strip(), by_header[value]))
            if not rows:
                raise InputError(f"{name}: no rows below the header. Add a row for each time.")
            return time, value.split("_")[0], rows
    raise InputError(
        f"{name}: no header row found. It needs a column 'time' (clock times or timestamps), "
        f"'time_s' or 'hour', and a column '{' or '.join(wanted)}'."
    )


def _cells(line: str, separator: str) -> list[str]:
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        cells = [line]
    return [cell.strip() for cell in cells]


def _header(cell: str) -> str:
    return "_".join(re.findall(r"[a-z]+", cell.lower()))


def _number(text: str, place: str) -> float:
    plain = text.replace("−", "-")
    if re.fullmatch(r"[-+]?[1-9]\d{0,2},\d{3}", plain):
        raise InputError(
            f"{place}: '{text}' could have a decimal comma or a thousands comma. "
            f"Write {plain.replace(',', '.')} or {plain.replace(',', '')}."
        )
    try:
        value = float(plain.replace(",", "."))
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise InputError(
            f"{place}: '{text}' is not a number. Write one such as 0.12, with no unit."
        )
    return value


def _clock_s(text: str, place: str) -> int:
    try:
        return parse_clock_s(text)
    except ValueError:
        raise InputError(
            f"{place}: '{text}' is not a time. Write 07:30 or 2026-01-31 07:30, "
            "or name the column time_s or hour for times since the start."
        ) from None


def _daily(rows: list[_Row], values: list[float], name: str, clock: Clock) -> StepSeries:
    clocks_s = [_clock_s(row.time, f"{name}, line {row.line}") for row in rows]
    # The day may begin at any hour, and pass midnight once.
    times_s = [(clock_s - clocks_s[0]) % DAY_S for clock_s in clocks_s]
    if len(rows) > 1 and clocks_s[-1] == DAY_S and not times_s[-1]:
        rows, times_s, values = rows[:-1], times_s[:-1], values[:-1]
    _check_order(rows, times_s, name)
    offset_s = (clock.start_clock_s - clocks_s[0]) % DAY_S
    return StepSeries(tuple(times_s), tuple(values), DAY_S, offset_s)


def _run_times_s(rows: list[_Row], header: str, name: str, clock: Clock) -> list[int]:
    if header in _TIME_UNIT_S:
        unit_s = _TIME_UNIT_S[header]
        return [round(_number(r.time, f"{name}, line {r.line}") * unit_s) for r in rows]
    stamps = [_timestamp(row.time, f"{name}, line {row.line}") for row in rows]
    if len({stamp.tzinfo is None for stamp in stamps}) > 1:
        raise InputError(f"{name}: only some timestamps have a time zone. Give all or none one.")
    # The run starts on the first row's day, at the network's start clock time.
    midnight = stamps[0].replace(hour=0, minute=0, second=0, microsecond=0)
    return [round((stamp - midnight).total_seconds()) - clock.start_clock_s for stamp in stamps]


def _timestamp(text: str, place: str) -> datetime:
    try:
        if date := _DATE.match(text):
            year, month, day = map(int, date.group(1, 2, 3) if date[1] else date.group(6, 5, 4))
            time = re.sub(r"^(\d):", r"0\1:", text[date.end() :].lstrip(" T") or "00:00")
            return datetime.fromisoformat(f"{year:04d}-{month:02d}-{day:02d}T{time}")
    except ValueError:
        pass
    raise InputError(f"{place}: '{text}' is not a timestamp. Write it as 2026-01-31 07:30.")


def _check_order(rows: list[_Row], times_s: list[int], name: str) -> None:
    for row, (before_s, time_s) in zip(rows[1:], pairwise(times_s), strict=True):
        if time_s <= before_s:
            fault = (
                "comes twice. Remove one"
                if time_s == before_s
                else "is out of order. Sort the rows"
            )
            raise InputError(f"{name}, line {row.line}: the time {row.time} {fault}.")


def _timed(
    rows: list[_Row], times_s: list[int], values: list[float], name: str, duration_s: int
) -> StepSeries:
    _check_order(rows, times_s, name)
    if times_s[0] > 0:
        raise InputError(
            f"{name}, line {rows[0].line}: the series begins {format_duration(times_s[0])} "
            "after the run does. Add a row for the start."
        )
    if len(rows) == 1:
        return StepSeries.regular(values, DAY_S)
    steps_s = [later - earlier for earlier, later in pairwise(times_s)]
    usual_s = max(set(steps_s), key=steps_s.count)
    if steps_s.count(usual_s) >= 0.8 * len(steps_s) and max(steps_s) > usual_s:
        row = rows[steps_s.index(max(steps_s)) + 1]
        raise InputError(
            f"{name}, line {row.line}: a gap of {format_duration(max(steps_s))} before {row.time}, "
            f"where other rows are {format_duration(usual_s)} apart. Fill in the missing rows."
        )
    end_s = times_s[-1] + steps_s[-1]
    if end_s < duration_s:
        raise InputError(
            f"{name}: the series covers {format_duration(max(end_s, 0))}, but the run takes "
            f"{format_duration(duration_s)}. Add rows, shorten the run, or give clock times "
            "for a day that repeats."
        )
    starts_s = [time_s - times_s[0] for time_s in times_s]
    length_s = end_s - times_s[0]
    given = StepSeries(tuple(starts_s), tuple(values), length_s, -times_s[0])
    return given.extended(_BEYOND_THE_END_S)
