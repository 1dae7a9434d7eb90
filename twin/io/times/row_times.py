"""Each row's time as a table writes it, with its zone and which end of an interval it names."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Literal

from twin.clock import DAY_S, HOUR_S
from twin.errors import InputError
from twin.io.csv_table import CsvColumn, CsvTable
from twin.io.header_words import PERIOD, words
from twin.io.times.numbered_times import read_counts, read_durations_s, read_numbered
from twin.io.times.stamp_columns import StampColumn, read_stamps
from twin.io.times.time_columns import (
    TimeColumns,
    TimeFormat,
    count_unit_s,
    counts_from_the_start,
    names_ends,
    names_starts,
)
from twin.io.times.zones import ClockChanges, NamedZone, parse_zone, zone_named_in

# A period that ends on a date or at a time is a contract's or a band's, and no row's.
_NO_DATE = (
    r"(?!\W*((at|on|in)\W+)?(\d|midnight|noon|(jan|feb|ma[ry]|apr|ju[nl]|aug|sep|oct|nov|dec)\w*"
    r"\W+\d))"
)
_SAYS_ENDS = re.compile(
    rf"\b(hour|interval)[- ]end(ing|ed)\b|\b(hour|interval|period|time)s?[- ]end(ing|ed|s?)\b"
    rf"{_NO_DATE}|\bend of (the|each|its|their) (hour|interval|period|half)"
    r"|\b(for|over|of) the preceding (hour|interval|half)",
    re.I,
)
_SAYS_STARTS = re.compile(r"\b(hour|interval)[- ](beginning|starting)\b", re.I)
_A_MOMENT = re.compile(r"\d:\d\d")


@dataclass(frozen=True)
class RowTimes:
    """The times of a table's rows, in the table's order."""

    columns: TimeColumns
    origin: Literal["calendar", "midnight", "start"]
    """What they count from: the calendar's day 0, each day's midnight, or the run's start."""
    times_s: Sequence[int]
    ends_s: Sequence[int | None] | None = None
    """On the same clock as the row's time."""
    offsets_s: Sequence[int] | None = None
    """Each row's lead on UTC, where the table gives it."""
    zone: NamedZone | None = None
    are_ends: bool = False
    """Whether `times_s` end their intervals."""
    is_date_order_open: bool = False
    """Whether the dates make as much sense with day and month swapped."""

    @property
    def is_numbered(self) -> bool:
        """Whether the rows number the hours or periods of a day, where 1 begins at midnight."""
        has_no_end = not (self.columns.end or self.columns.duration)
        return self.columns.holding == "numbers" and has_no_end and bool(self.ends_s)

    def text(self, row: int) -> str:
        """A row's time as the file has it."""
        columns = (self.columns.date, self.columns.time, self.columns.part)
        return " ".join(column.cells[row] for column in columns if column)

    def place(self, row: int) -> str:
        return self.columns.time.place(row)


def read_row_times(table: CsvTable, columns: TimeColumns, given: TimeFormat) -> RowTimes:
    """Parse the time columns. InputError names the key that settles what they leave open."""
    times = _written(table, columns, given)
    if not columns.duration or times.ends_s is not None:
        return replace(times, columns=replace(columns, duration=None))
    cells = columns.duration.cells
    filled = replace(columns.duration, cells=[cell or "0" for cell in cells])
    held_s = read_durations_s(filled, times.times_s)
    starts_s = [t - s * times.are_ends for t, s in zip(times.times_s, held_s, strict=True)]
    ends_s = [t + s if cell else None for t, s, cell in zip(starts_s, held_s, cells, strict=True)]
    return replace(times, times_s=starts_s, ends_s=ends_s, are_ends=False)


def _written(table: CsvTable, columns: TimeColumns, given: TimeFormat) -> RowTimes:
    are_ends = _stated_ends(table, columns, given)
    if columns.holding == "numbers" and _is_numbered(columns):
        return _numbered(table, columns, given, are_ends)
    times = _stamped(table, columns, given)
    if times.ends_s is not None:
        return times
    if are_ends and columns.date:
        times = replace(times, times_s=_with_closing_midnights(times.times_s))
    return replace(times, are_ends=_look_like_ends(times, given) if are_ends is None else are_ends)


def oldest_first(times_s: Sequence[int]) -> list[int]:
    """The rows in the file's order, but turned round if it has the newest row or day first."""
    rows = list(range(len(times_s)))
    if 2 * sum(later < earlier for earlier, later in pairwise(times_s)) > len(rows):
        return rows[::-1]
    days = [time_s // DAY_S for time_s in times_s]
    is_by_day = all(later <= earlier for earlier, later in pairwise(days))
    return sorted(rows, key=days.__getitem__) if is_by_day else rows


def _stated_ends(table: CsvTable, columns: TimeColumns, given: TimeFormat) -> bool | None:
    """Whether a key, the header or a remark says that times are ends; None if nothing says."""
    if given.are_ends is not None:
        return given.are_ends
    if names_ends(columns.time) or columns.time.cells[0].upper().startswith("HE"):
        return True
    if names_starts(columns.time):
        return False
    texts = [remark.text for remark in table.remarks]
    texts += [column.cells[0] for column in table.columns if len(set(column.cells)) == 1]
    if not any(map(_SAYS_ENDS.search, texts)):
        return None
    if any(map(_SAYS_STARTS.search, texts)):
        raise InputError(
            f"{table.place}: the remarks speak of times that begin their intervals, and of times "
            f'that end them. Set {given.keys}.times = "start" or "end".'
        )
    return True


def _with_closing_midnights(walls_s: Sequence[int]) -> list[int]:
    """The times, where 00:00 after a date's last hour is that date's 24:00."""
    return [
        wall_s + DAY_S * (not wall_s % DAY_S and DAY_S - HOUR_S <= before_s - wall_s < DAY_S)
        for before_s, wall_s in pairwise([0, *walls_s])
    ]


def _is_numbered(columns: TimeColumns) -> bool:
    """Whether the numbers have a meaning as times: a bare `time` of 7 has none."""
    is_named = count_unit_s(columns.time) or {*PERIOD, "half"}.intersection(columns.time.words)
    return bool(is_named or columns.date or columns.end)


def _numbered(
    table: CsvTable, columns: TimeColumns, given: TimeFormat, are_ends: bool | None
) -> RowTimes:
    time, zone = columns.time, _zone(table, columns, given, ())
    if columns.date:
        (days,), is_open = read_stamps([(_filled_down(columns.date), None)], given)
        spans = read_numbered(columns, days.times_s, are_ends, given, ClockChanges(zone))
        return RowTimes(columns, "calendar", *spans, zone=zone, is_date_order_open=is_open)
    unit_s = count_unit_s(time)
    if unit_s and (counts_from_the_start(time) or not _is_a_day(columns, unit_s, are_ends)):
        times_s = read_counts(time, unit_s)
        ends_s = read_counts(columns.end, unit_s) if columns.end else None
        return RowTimes(columns, "start", times_s, ends_s, are_ends=bool(are_ends and not ends_s))
    spans = read_numbered(columns, [0] * len(time.cells), are_ends, given, None)
    return RowTimes(columns, "midnight", *spans, zone=zone)


def _is_a_day(columns: TimeColumns, unit_s: int, are_ends: bool | None) -> bool:
    """Whether hours with no date are those of a day, and no count from the start of the run."""
    hours_s = read_counts(columns.time, unit_s)
    if unit_s != HOUR_S or max(hours_s) > DAY_S:
        return False
    if columns.end:
        ends_s = read_counts(columns.end, unit_s)
        return max(ends_s) <= DAY_S and (sum(ends_s) - sum(hours_s)) % DAY_S == 0
    return bool(columns.part or zone_named_in(columns.time.header)) or (
        min(hours_s) > 0 and max(hours_s) == DAY_S and are_ends is not False
    )


def _stamped(table: CsvTable, columns: TimeColumns, given: TimeFormat) -> RowTimes:
    days = columns.date and _filled_down(columns.date)
    wanted = [(columns.time, days)]
    wanted += [(columns.utc, None)] if columns.utc else []
    wanted += [(columns.end, columns.end_date)] if columns.end else []
    (time, *others), is_open = read_stamps(wanted, given)
    offsets_s = time.offsets_s
    if columns.utc:
        time = time if time.is_dated else _dated_by(time, others[0])
        offsets_s = [a - b for a, b in zip(time.times_s, others[0].times_s, strict=True)]
        _check_offsets(columns.time, columns.utc, offsets_s)
    ends = others[-1] if columns.end else time.ends
    zone = _zone(table, columns, given, time.zone_names)
    return RowTimes(
        columns,
        "calendar" if time.is_dated else "midnight",
        time.times_s,
        _ends_s(time, ends, ClockChanges(zone)) if ends else None,
        offsets_s,
        zone,
        is_date_order_open=is_open,
    )


def _filled_down(days: CsvColumn) -> CsvColumn:
    """The dates, where a spreadsheet shows each only on its first row."""
    cells = list(days.cells)
    for row in range(1, len(cells)):
        cells[row] = cells[row] or cells[row - 1]
    return replace(days, cells=cells)


def _dated_by(local: StampColumn, utc: StampColumn) -> StampColumn:
    """Local clock times with the dates that put them nearest to the same moments in UTC."""
    pairs = zip(local.times_s, utc.times_s, strict=True)
    walls_s = [clock_s + round((utc_s - clock_s) / DAY_S) * DAY_S for clock_s, utc_s in pairs]
    return replace(local, times_s=walls_s, is_dated=True)


def _check_offsets(local: CsvColumn, utc: CsvColumn, offsets_s: list[int]) -> None:
    for row, offset_s in enumerate(offsets_s):
        if abs(offset_s) > 14 * HOUR_S or abs(offset_s - offsets_s[0]) not in (0, HOUR_S):
            raise InputError(
                f"{local.place(row)}: '{local.header}' and '{utc.header}' are not the same moment "
                "here. Correct the row, or remove one of the columns."
            )


def _ends_s(time: StampColumn, ends: StampColumn, changes: ClockChanges) -> list[int | None]:
    """Each row's end, on the clock of its start."""
    ends_s: list[int | None] = []
    for row, (start_s, end_s) in enumerate(zip(time.times_s, ends.times_s, strict=True)):
        if time.is_dated and not ends.is_dated:
            end_s += start_s // DAY_S * DAY_S
            is_put_back = 0 <= start_s - end_s < HOUR_S and changes.repeat(start_s)
            end_s += DAY_S * (end_s <= start_s and not is_put_back)
        if time.offsets_s and ends.offsets_s:
            end_s += time.offsets_s[row] - ends.offsets_s[row]
        ends_s.append(None if row in ends.empty_rows else end_s)
    return ends_s


def _zone(
    table: CsvTable, columns: TimeColumns, given: TimeFormat, in_cells: Sequence[str]
) -> NamedZone | None:
    """The zone of the times as they are written: the key's, or else the one that the file names."""
    own = [
        " ".join(in_cells),
        *(column.header for column in (columns.time, columns.date) if column),
    ]
    beside = [" ".join(c.sample) for c in table.columns if _names_zones(c)]
    is_local = columns.utc or "local" in words(" ".join(own))
    remarks = [] if is_local else [r.text for r in table.remarks if _is_about_times(r.text)]
    named = next(filter(None, map(_zone_in, (*own, *beside, *remarks))), None)
    if given.zone and named and named.is_utc and not given.zone.is_utc and not columns.utc:
        raise InputError(
            f"{table.place}: its times are in UTC, but {given.keys}.time_zone says "
            f"{given.zone.name}. For the zone of the network's clock, set time_zone instead."
        )
    return given.zone or named


def _zone_in(text: str) -> NamedZone | None:
    try:
        return parse_zone(text) if re.fullmatch(r"[-+][\d:]+|Z", text) else zone_named_in(text)
    except ValueError:
        return None


def _names_zones(column: CsvColumn) -> bool:
    return "".join(column.words) in ("timezone", "tz", "utcoffset")


def _is_about_times(remark: str) -> bool:
    """Whether a zone in a remark is that of the rows, and not that of the moment of export."""
    if _A_MOMENT.search(re.sub(r"(UTC|GMT) ?[-+][\d:]+", "", remark)):
        return False
    zone = zone_named_in(" ".join(re.findall(r"\S*[A-Z]{3}\S*|\S+/\S+|\S*utc\S*", remark)))
    return bool(zone) and not (zone and zone.is_utc and "local" in words(remark))


def _look_like_ends(times: RowTimes, given: TimeFormat) -> bool:
    """Whether times end their intervals, where nothing says so: only in days that end at 24:00.

    Rows that run from one step after midnight up to a midnight could be either.
    """
    times_s = [times.times_s[row] for row in oldest_first(times.times_s)]
    steps_s = [(later - earlier) % DAY_S for earlier, later in pairwise(times_s)]
    first_s = times_s[0] % DAY_S
    if not steps_s or not first_s or times_s[-1] % DAY_S:
        return False
    is_one_step_in = first_s == steps_s[0] == steps_s[-1]
    has_24 = any(re.search(r"(?<![\d:])24:00", cell) for cell in times.columns.time.distinct)
    if has_24 and is_one_step_in:
        return True
    if has_24 or (is_one_step_in and first_s <= HOUR_S):
        raise InputError(
            f"{times.place(0)}: the rows begin after midnight and stop at one, so each time could "
            f'begin its interval or end it. Set {given.keys}.times = "start" or "end".'
        )
    return False
