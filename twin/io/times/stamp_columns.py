"""Columns of timestamps, whose dates together settle whether the day or the month comes first."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date

from twin.errors import InputError
from twin.io.csv_table import CsvColumn
from twin.io.times.time_columns import TimeFormat
from twin.io.times.timestamps import (
    Stamp,
    clock_time_s,
    midnight_s,
    parse_offset_s,
    read_dates,
    split_ranges,
    split_stamp,
)

_EMPTY = Stamp("", "", "", "")


@dataclass(frozen=True)
class StampColumn:
    """A parsed column of dates, clock times or both."""

    times_s: list[int]
    """Wall times, or else seconds after midnight."""
    is_dated: bool
    offsets_s: list[int] | None
    zone_names: list[str]
    empty_rows: frozenset[int]
    ends: "StampColumn | None" = None
    """Where its cells are ranges."""


@dataclass(frozen=True)
class _Split:
    """A column's cells, each split into the parts of a timestamp."""

    column: CsvColumn
    stamps: list[Stamp]

    def fault(self, row: int) -> InputError:
        stamp, cell = self.stamps[row], self.column.cells[row][:40]
        if any(each.date for each in self.stamps):
            text = cell if stamp.date in cell else f"{stamp.date} {cell}"
            fault = f"'{text}' is not a timestamp. Write 2026-01-31 07:30."
        else:
            fault = (
                f"'{cell}' is not a time. Write 07:30 or 2026-01-31 07:30, "
                "or name the column time_s or time_h for times since the start."
            )
        return InputError(f"{self.column.place(row)}: {fault}")


def read_stamps(
    wanted: Sequence[tuple[CsvColumn, CsvColumn | None]], given: TimeFormat
) -> tuple[list[StampColumn], bool]:
    """Parse columns of times, each with any column of its dates. The first needs every cell.

    Also says whether the dates would make as much sense with day and month swapped.
    """
    pairs = [_split(column, days) for column, days in wanted]
    if _EMPTY in (first := pairs[0][0]).stamps:
        raise first.fault(first.stamps.index(_EMPTY))
    dates, is_open = _dates([split for pair in pairs for split in pair if split], given)
    return [
        replace(_parse(starts, dates), ends=_parse(ends, dates) if ends else None)
        for starts, ends in pairs
    ], is_open


def _split(column: CsvColumn, days: CsvColumn | None) -> tuple[_Split, _Split | None]:
    """The starts of a column, and the ends if its cells are ranges."""
    first = split_stamp(split_ranges(column.cells[:1], True)[0][0])
    is_undated = days is None and not (first and first.date)
    starts, ends = zip(*split_ranges(column.cells, is_undated), strict=True)
    split = _stamps(column, starts)
    if days:
        dated = zip(
            _stamps(days, [" ".join(c.split()) for c in days.cells]).stamps,
            split.stamps,
            strict=True,
        )
        split = _Split(column, [s if s == _EMPTY else s._replace(date=d.date) for d, s in dated])
    return split, _stamps(column, ends) if any(ends) else None


def _stamps(column: CsvColumn, texts: Sequence[str]) -> _Split:
    known = {text: split_stamp(text) for text in dict.fromkeys(texts)}
    split = _Split(column, [known[text] or _EMPTY for text in texts])
    if faulty := [text for text, stamp in known.items() if text and not stamp]:
        raise split.fault(texts.index(faulty[0]))
    return split


def _dates(splits: list[_Split], given: TimeFormat) -> tuple[Mapping[str, date | None], bool]:
    """The date in each text, and whether the other order of day and month would do as well."""
    texts = dict.fromkeys(stamp.date for split in splits for stamp in split.stamps if stamp.date)
    orders = (True, False) if given.day_first is None else (given.day_first,)
    readings = [read_dates(texts, day_first) for day_first in orders]
    sound = [reading for reading in readings if None not in reading.values()]
    if not sound:
        return max(readings, key=lambda reading: list(reading.values()).index(None)), False
    if sound[0] == sound[-1]:
        return sound[0], False
    first = splits[0]
    if len({stamp.date for stamp in first.stamps}) == len(first.stamps) > 1:
        raise InputError(
            f"{first.column.place(0)}: '{first.stamps[0].date}' could be day or month first. "
            f'Set {given.keys}.date_order = "day-first" or "month-first".'
        )
    # With several rows a day, the dates are days in a row and not a month apart.
    ranks = [(_span_days(r), given.near not in r.values()) for r in sound]
    return sound[ranks.index(min(ranks))], ranks[0] == ranks[1]


def _span_days(reading: Mapping[str, date | None]) -> int:
    days = [day for day in reading.values() if day]
    return (max(days) - min(days)).days


def _parse(split: _Split, dates: Mapping[str, date | None]) -> StampColumn:
    filled = [stamp for stamp in split.stamps if stamp != _EMPTY] or [_EMPTY]
    is_dated, has_offsets = bool(filled[0].date), bool(filled[0].offset)
    times_s, offsets_s = [], []
    for row, stamp in enumerate(split.stamps):
        day, clock_s = dates.get(stamp.date), clock_time_s(stamp.clock)
        offset_s = parse_offset_s(stamp.offset or "Z")
        is_faulty = stamp != _EMPTY and (bool(day) != is_dated or bool(stamp.date) != is_dated)
        if clock_s is None or offset_s is None or is_faulty:
            raise split.fault(row)
        if stamp != _EMPTY and bool(stamp.offset) != has_offsets:
            place = split.column.place(row)
            raise InputError(f"{place}: only some rows have a time zone. Give all or none one.")
        times_s.append(clock_s + (midnight_s(day) if day else 0))
        offsets_s.append(offset_s)
    names = [stamp.zone for stamp in filled if stamp.zone]
    return StampColumn(
        times_s,
        is_dated,
        offsets_s if has_offsets else None,
        ["UTC"] if has_offsets and not any(offsets_s) else list(dict.fromkeys(names)),
        frozenset(row for row, stamp in enumerate(split.stamps) if stamp == _EMPTY),
    )
