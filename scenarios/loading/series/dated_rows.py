"""A dated file's rows against the network's clock: its zone, and the run's first day."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, timedelta, tzinfo

from scenarios.loading.series.intervals import RowIntervals, series_intervals
from scenarios.loading.series.layouts import zone_of_area
from scenarios.loading.series.series_file import SeriesFile
from twin.clock import DAY_S, format_clock
from twin.errors import InputError
from twin.io.times.moments import LocalClock, find_moments
from twin.io.times.timestamps import as_datetime, midnight_s
from twin.io.times.zones import NamedZone, offset_at_s, offset_of_wall_s, parse_zone

SET_ZONE = 'Set time_zone to that of the network\'s clock, such as "Europe/Paris" or "UTC".'


@dataclass(frozen=True)
class DatedRows:
    """A dated file's intervals, and the network's clock on their scale."""

    intervals: RowIntervals
    clock: LocalClock
    zone: str
    """In words, for `check`."""
    is_clock_assumed: bool
    """Whether the file is in UTC, and nothing says what the network's clock is in."""
    may_begin_late: bool
    """Whether a first day that is not whole is to be expected, and no sign of a fault."""
    notices: tuple[str, ...]

    def first_day(self, start_clock_s: int) -> date:
        """The day on which a run starts by default."""
        wall_s = self.wall_s(self.intervals.starts_s[0])
        is_late = self.may_begin_late and wall_s % DAY_S > start_clock_s
        return as_datetime(wall_s).date() + timedelta(days=is_late)

    def start_s(self, day: date, start_clock_s: int) -> int:
        """The moment at which a run starts on a day."""
        return self.clock.time_s(midnight_s(day) + start_clock_s)

    def wall_s(self, time_s: int) -> int:
        return time_s + self.clock.offset_s(time_s)

    def describe(self, time_s: int) -> str:
        """A moment on the network's clock, such as `2026-01-31 07:30`."""
        wall_s = self.wall_s(time_s)
        return f"{as_datetime(wall_s).date()} {format_clock(wall_s % DAY_S)}"


def dated_rows(
    file: SeriesFile, numbers: Sequence[float], network_zone: NamedZone | None
) -> DatedRows:
    """Put a dated file's rows in order, and convert them if the network is in another zone."""
    times, layout = file.times, file.layout
    market = parse_zone(layout.zone) if layout and layout.zone else None
    area = zone_of_area(file.table, file.column) if layout and layout.has_bidding_zones else None
    written, is_utc = times.zone or market, is_in_utc(file)
    # An export that gives moments alone, and no clock beside them, is on that of its market.
    has_no_clock = is_utc or (times.offsets_s is not None and not times.columns.utc)
    local = network_zone or ((area or market) if has_no_clock else None)
    rules = _rules_to_convert(file, written, local)
    is_converted = local is not None and (rules is not None or times.offsets_s is not None)
    empty_rows = [row for row, number in enumerate(numbers) if math.isnan(number)]
    moments = find_moments(times, empty_rows, rules)
    clock = LocalClock(moments, local.rules if local and is_converted else None)
    is_shifted = clock.offset_s(moments.times_s[0]) != moments.offsets_s[0]
    is_cut_in_utc = times.offsets_s is not None and not moments.times_s[0] % DAY_S
    if times.is_date_order_open and is_converted:
        raise InputError(
            f"{times.place(0)}: '{times.text(0)}' could be day or month first. "
            f'Set {file.subject.keys}.date_order = "day-first" or "month-first".'
        )
    in_words = zone_in_words(file, written)
    return DatedRows(
        series_intervals(times, moments),
        clock,
        f"{in_words}, converted to {local.name}" if local and is_converted else in_words,
        is_clock_assumed=is_utc and local is None,
        may_begin_late=is_shifted or is_cut_in_utc or times.are_ends or layout is not None,
        notices=() if local else tuple(_area_notices(file, written, area)),
    )


def is_in_utc(file: SeriesFile) -> bool:
    """Whether the file gives its times in UTC, and on no local clock."""
    times = file.times
    if times.offsets_s is not None:
        return not any(times.offsets_s) and not times.columns.utc
    return bool(times.zone and times.zone.is_utc)


def zone_in_words(file: SeriesFile, written: NamedZone | None) -> str:
    if (offsets_s := file.times.offsets_s) is None or is_in_utc(file):
        return written.name if written else "the network's clock"
    offsets = (
        f"UTC{'-' if s < 0 else '+'}{format_clock(abs(s))}" for s in dict.fromkeys(offsets_s)
    )
    return " and ".join(offsets)


def rules_of(file: SeriesFile, written: NamedZone) -> tzinfo:
    """The rules of the zone that a file is written in, which its name may leave open."""
    if written.rules is None:
        raise InputError(
            f"{file.table.place}: '{written.name}' may or may not have summer time. Set "
            f'{file.subject.keys}.time_zone to the file\'s, such as "America/Chicago" or "-06:00".'
        )
    return written.rules


def _rules_to_convert(
    file: SeriesFile, written: NamedZone | None, local: NamedZone | None
) -> tzinfo | None:
    """The rules of the file's zone, if its rows have no offsets and the network is in another."""
    if file.times.offsets_s is not None or not (written and local and local.rules):
        return None
    rules, first_s = rules_of(file, written), file.times.times_s[0]
    year_s = range(first_s, first_s + 366 * DAY_S, 7 * DAY_S)
    is_same = all(offset_at_s(rules, s) == offset_at_s(local.rules, s) for s in year_s)
    return None if is_same else rules


def _area_notices(file: SeriesFile, written: NamedZone | None, area: NamedZone | None) -> list[str]:
    if not (written and written.rules and area and area.rules):
        return []
    wall_s = file.times.times_s[0]
    if offset_of_wall_s(written.rules, wall_s) == offset_of_wall_s(area.rules, wall_s):
        return []
    return [
        f"{file.table.file} is in {written.name}, which was taken for the network's clock, but its "
        f'area is not. For local time there, set time_zone = "{area.name}".'
    ]
