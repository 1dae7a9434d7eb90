"""Times written as numbers: a count from the start, the hours of a day, or its market periods."""

import math
import re
from collections import defaultdict
from collections.abc import Sequence
from itertools import pairwise

from twin.clock import DAY_S, HOUR_S, MINUTE_S, parse_duration_s
from twin.errors import InputError
from twin.io.csv_table import CsvColumn
from twin.io.csv_values import is_number, number_fault, parse_numbers
from twin.io.header_words import PERIOD
from twin.io.times.time_columns import TimeColumns, TimeFormat, count_unit_s
from twin.io.times.timestamps import bare_number
from twin.io.times.zones import ClockChanges

Spans = tuple[list[int], list[int]]
"""Each row's start, and each row's end."""
_PERIODS_S = (HOUR_S, 30 * MINUTE_S, 15 * MINUTE_S, 10 * MINUTE_S, 5 * MINUTE_S)


def read_counts(column: CsvColumn, unit: int = 1) -> list[int]:
    """A column's numbers times a unit, such as the seconds in an hour, as whole numbers."""
    numbers = parse_numbers([bare_number(cell) for cell in column.cells], column.place)
    for row, number in enumerate(numbers):
        if math.isnan(number):
            raise InputError(f"{column.place(row)}: {number_fault(column.cells[row])}")
    return [round(number * unit) for number in numbers]


def read_durations_s(column: CsvColumn, times_s: Sequence[int]) -> list[int]:
    """How long each row holds, from `7`, `07:00`, `30 min` or `PT1H`.

    Bare numbers are in the header's unit, or else in the one in which most rows meet.
    """
    if not all(map(is_number, column.distinct)):
        return [_duration_s(column, row) for row in range(len(column.cells))]
    if unit_s := count_unit_s(column):
        return read_counts(column, unit_s)
    steps_s = [(later - earlier) % DAY_S for earlier, later in pairwise([*times_s, times_s[0]])]
    return max(
        (read_counts(column, unit_s) for unit_s in (HOUR_S, MINUTE_S, 1)),
        key=lambda held_s: sum(
            s % DAY_S in (step_s, -step_s % DAY_S)
            for s, step_s in zip(held_s, steps_s, strict=True)
        ),
    )


def _duration_s(column: CsvColumn, row: int) -> int:
    text = re.sub(r"^pt?|(?<=d)t", "", column.cells[row].lower())
    text = re.sub(r"^(\d+):(\d\d)(?::00)?$", r"\1h\2m", text)
    text = re.sub(r"([dhms])[a-z]*", r"\1", text).replace("m", "min")
    try:
        return 0 if text == "0" else parse_duration_s(text)
    except ValueError:
        raise InputError(
            f"{column.place(row)}: '{column.cells[row][:40]}' in '{column.header}' is no duration. "
            "Write one such as 30min or 7h."
        ) from None


def read_numbered(
    columns: TimeColumns,
    midnights_s: Sequence[int],
    are_ends: bool | None,
    given: TimeFormat,
    changes: ClockChanges | None,
) -> tuple[list[int], list[int] | None]:
    """The starts of hours or periods that are numbered within each day, and any ends."""
    time, unit_s = columns.time, count_unit_s(columns.time)
    is_period = unit_s is None and bool({*PERIOD, "half"}.intersection(time.words))
    counts_s = read_counts(time, unit_s or HOUR_S)
    _check_range(time, counts_s, 300 * HOUR_S if is_period else DAY_S + HOUR_S)
    if columns.end and not is_period:
        ends_s = read_counts(columns.end, unit_s or HOUR_S)
        ends_s = [e + DAY_S * (e <= s) for s, e in zip(counts_s, ends_s, strict=True)]
        return _added(midnights_s, counts_s), _added(midnights_s, ends_s)
    first = 1 if is_period and min(counts_s) else _first_hour(columns, counts_s, are_ends, given)
    if not is_period and not first and not columns.part:
        return _added(midnights_s, counts_s), None
    _check_whole(time, counts_s)
    numbers = [count_s // HOUR_S - first for count_s in counts_s]
    spans = _periods(time, midnights_s, numbers, is_period, changes)
    return _parts(spans[0], columns.part) if columns.part else spans


def _added(first: Sequence[int], second: Sequence[int]) -> list[int]:
    return [a + b for a, b in zip(first, second, strict=True)]


def _check_range(column: CsvColumn, counts_s: list[int], most_s: int) -> None:
    for row, count_s in enumerate(counts_s):
        if not 0 <= count_s <= most_s:
            raise InputError(
                f"{column.place(row)}: '{column.cells[row]}' is no hour or period of a day. "
                "Write a clock time such as 07:30."
            )


def _check_whole(column: CsvColumn, counts_s: list[int]) -> None:
    _check_range(column, [-(count_s % HOUR_S) for count_s in counts_s], 0)


def _first_hour(
    columns: TimeColumns, counts_s: list[int], are_ends: bool | None, given: TimeFormat
) -> int:
    """The number of the hour that begins at midnight: 0 or 1."""
    if are_ends is not None:
        return int(are_ends)
    if not min(counts_s) or max(counts_s) >= DAY_S:
        return int(min(counts_s) > 0)
    raise InputError(
        f"{columns.time.place(0)}: '{columns.time.header}' holds neither 0 nor 24, so an hour "
        f'could begin at its number or end at it. Set {given.keys}.times = "start" or "end".'
    )


def _periods(
    column: CsvColumn,
    midnights_s: Sequence[int],
    numbers: list[int],
    is_period: bool,
    changes: ClockChanges | None,
) -> Spans:
    """The wall times of periods counted from 0. A day on which clocks change has fewer or more."""
    counts: dict[int, int] = defaultdict(int)
    for midnight_s, number in zip(midnights_s, numbers, strict=True):
        counts[midnight_s] = max(counts[midnight_s], number + 1)
    lengths_s = _lengths_s(column, counts) if is_period else dict.fromkeys(counts, HOUR_S)
    starts_s = [
        changes.wall_s(day_s, n * lengths_s[day_s], counts[day_s] * lengths_s[day_s])
        if changes
        else n * lengths_s[day_s]
        for day_s, n in zip(midnights_s, numbers, strict=True)
    ]
    return starts_s, _added(starts_s, [lengths_s[day_s] for day_s in midnights_s])


def _lengths_s(column: CsvColumn, counts: dict[int, int]) -> dict[int, int]:
    """How long each day's periods are, as their number shows. A market may go to shorter ones."""
    lengths_s, length_s = {}, None
    is_short = {"settlement", "half", "quarter", "sp"}.intersection(column.words)
    for day_s, count in sorted(counts.items()):
        fitting = [s for s in _PERIODS_S[bool(is_short) :] if abs(count * s - DAY_S) in (0, HOUR_S)]
        # A day with fewer periods than the one before is cut short.
        length_s = min([*fitting, length_s] if length_s else fitting, default=None)
        if length_s is None:
            raise InputError(
                f"{column.place(0)}: '{column.header}' counts to {count}, which does not show how "
                "long a period is. Give a whole day, or clock times such as 07:30."
            )
        lengths_s[day_s] = length_s
    return lengths_s


def _parts(hours_s: list[int], part: CsvColumn) -> tuple[list[int], list[int] | None]:
    """The starts of minutes within hours, or the spans of intervals numbered within them."""
    numbers = read_counts(part)
    if not PERIOD.intersection(part.words):
        _check_range(part, numbers, 59)
        return _added(hours_s, [number * MINUTE_S for number in numbers]), None
    first = min(min(numbers), 1)
    count = max(numbers) - first + 1
    if first < 0 or count not in (2, 4, 6, 12):
        raise InputError(
            f"{part.place(0)}: '{part.header}' counts to {max(numbers)}, which does not divide an "
            "hour. Give whole hours, or clock times such as 07:30."
        )
    starts_s = _added(hours_s, [(number - first) * HOUR_S // count for number in numbers])
    return starts_s, [start_s + HOUR_S // count for start_s in starts_s]
