"""Which columns of a table say when a row holds, and what each of them says."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, fields, replace
from datetime import date
from typing import Literal

from twin.errors import InputError
from twin.io.csv_table import CsvColumn, CsvTable
from twin.io.csv_values import is_number
from twin.io.header_words import ANY_TIME, DATE, END, PERIOD, START, TIME, UNIT_S
from twin.io.times.timestamps import Stamp, bare_number, clock_time_s, split_ranges, split_stamp
from twin.io.times.zones import NamedZone, zone_named_in

_IN_UTC = ("Z", "UTC", "+00:00")
Holding = Literal["timestamps", "dates", "clocks", "numbers"]
_MAY_END: dict[Holding, tuple[Holding, ...]] = {
    "timestamps": ("timestamps", "dates", "clocks"),
    "dates": ("timestamps", "dates"),
    "clocks": ("clocks",),
    "numbers": ("numbers",),
}
_OF_THE_RECORD = re.compile(
    r"creat|publish|publicat|updat|modif|issu|generat|export|download|retriev"
)
_OF_THE_CONTRACT = {"valid", "effective", "contract", "since", "expires", "expiry", "gültig"}
_DURATION = {"duration", "length", "resolution", "dauer", "durée", "duración"}


@dataclass(frozen=True)
class TimeFormat:
    """What is known of a table's times from outside it. None leaves it to the table."""

    keys: str
    """The scenario table whose keys settle a doubt, as messages name it."""
    column: str | None = None
    zone: NamedZone | None = None
    are_ends: bool | None = None
    day_first: bool | None = None
    near: date | None = None
    """A day that the table should hold."""


@dataclass(frozen=True)
class TimeColumns:
    """The columns that give a row's time, by their roles."""

    time: CsvColumn
    holding: Holding
    date: CsvColumn | None = None
    part: CsvColumn | None = None
    """The minute, or the numbered interval, within an hour."""
    end: CsvColumn | None = None
    end_date: CsvColumn | None = None
    duration: CsvColumn | None = None
    """How long each row holds, where no column gives its end."""
    utc: CsvColumn | None = None
    """The same moments as `time`, in UTC."""
    repeat: CsvColumn | None = None
    """A flag on the second of two hours that have one name."""

    @property
    def used(self) -> list[CsvColumn]:
        roles = (getattr(self, field.name) for field in fields(self))
        return [column for column in roles if isinstance(column, CsvColumn)]


def find_time_columns(
    table: CsvTable, given: TimeFormat, values: Collection[CsvColumn]
) -> TimeColumns:
    """The roles of the columns that hold times, which none of `values` does."""
    held = {c: kind for c in table.columns if c not in values and (kind := holding(c))}
    if made := _date_from_parts(table):
        held[made] = "dates"
    held = {c: kind for c, kind in held.items() if _DURATION.isdisjoint(c.words)}
    time = _time_column(table, held, given)
    kind = held.get(time) or ("numbers" if _holds_numbers(time) else "clocks")
    others = {c: k for c, k in held.items() if c is not time and not _is_of_the_record(c)}
    others = _without_validity(others, time)
    dates = [c for c, k in others.items() if k == "dates" and kind in ("clocks", "numbers")]
    day = _date_column(table, time, dates)
    ends = [c for c, k in others.items() if k in _MAY_END[kind] and names_ends(c)]
    numbers = [c for c, k in others.items() if k == kind == "numbers" and not names_ends(c)]
    in_utc = [c for c, k in others.items() if k == "timestamps" and _is_utc(c)]
    is_local = kind != "numbers" and not _is_utc(time)
    end = next((c for c in ends if _is_utc(c) == _is_utc(time) and not names_ends(time)), None)
    durations = (c for c in table.columns if c not in (time, *values) and _holds_durations(c, time))
    return TimeColumns(
        time,
        kind,
        date=day,
        part=_part_of_hour(time, numbers),
        end=end,
        duration=None if end else next(durations, None),
        end_date=next((c for c in dates if names_ends(c) and day), None),
        utc=next((c for c in in_utc if is_local and names_ends(c) == names_ends(time)), None),
        repeat=next((c for c in table.columns if _flags_repeats(c)), None),
    )


def holding(column: CsvColumn) -> Holding | None:
    """What kind of time most of a column's cells hold; None if it is no column of times."""
    cells, is_named = column.sample, bool(ANY_TIME.intersection(column.words))
    stamps = [stamp for start, _ in split_ranges(cells, True) if (stamp := split_stamp(start))]
    if 2 * len(stamps) >= len(cells) > 0 and (is_named or not is_number(cells[0])):
        if not any(stamp.date for stamp in stamps):
            return "clocks"
        return "timestamps" if any(map(_has_time_of_day, stamps)) else "dates"
    return "numbers" if _names_a_count(column) and _holds_numbers(column) else None


def names_ends(column: CsvColumn) -> bool:
    """Whether a header says that its times end their intervals."""
    return bool(END.intersection(column.words)) and not names_starts(column)


def names_starts(column: CsvColumn) -> bool:
    return bool(START.intersection(column.words))


def count_unit_s(column: CsvColumn) -> int | None:
    """What a column of numbers counts in, if its header says so."""
    if "half" in column.words or "quarter" in column.words:
        return None
    return next((UNIT_S[word] for word in column.words if word in UNIT_S), None)


def counts_from_the_start(column: CsvColumn) -> bool:
    """Whether a column holds the time since the run began, as `time_h` does."""
    is_elapsed = {"time", "elapsed"}.intersection(column.words) and count_unit_s(column)
    return bool(is_elapsed) and _holds_numbers(column)


def _time_column(table: CsvTable, held: dict[CsvColumn, Holding], given: TimeFormat) -> CsvColumn:
    if given.column is not None:
        return table.named(given.column, f"{given.keys}.time_column")
    held = _worth_a_look(held)
    if held and counts_from_the_start(first := next(iter(held))):
        return first
    for kind in ("timestamps", "clocks", "numbers", "dates"):
        found = [column for column in held if held[column] == kind]
        if found and not (all(map(names_ends, found)) and _has_starts(held, kind)):
            return _one_of(_likeliest(found, kind), table, given) or found[0]
    for column in table.columns:
        if (TIME | START | DATE).intersection(column.words):
            return column
    raise InputError(
        f"{table.place}: no column of times. Name one 'time' (clock times or timestamps) or "
        f"'time_h' (hours since the start), or set {given.keys}.time_column."
    )


def _without_validity(held: dict[CsvColumn, Holding], time: CsvColumn) -> dict[CsvColumn, Holding]:
    """The columns, less dates that say on every row when the whole tariff begins or ends."""
    same = [c for c, kind in held.items() if kind == "dates" and len(c.distinct) == 1]
    if len(time.cells) == 1:
        return held
    dropped = [column for column in same if _OF_THE_CONTRACT.intersection(column.words)]
    starts, ends = list(filter(names_starts, same)), list(filter(names_ends, same))
    if starts and ends and starts[0].distinct != ends[0].distinct:
        dropped += [starts[0], ends[0]]
    return {column: kind for column, kind in held.items() if column not in dropped}


def _holds_durations(column: CsvColumn, time: CsvColumn) -> bool:
    if _DURATION.intersection(column.words):
        is_of_rows = set(column.words) <= {*_DURATION, *ANY_TIME, "in", "of", "mins", "hh", "mm"}
        return is_of_rows and any(re.match(r"\d|PT?\d", cell) for cell in column.sample)
    # Beside a start, `hours` is how many.
    is_count = column.name.lower() in ("hours", "minutes") and _holds_numbers(column)
    return is_count and names_starts(time) and "0" not in column.distinct


def _date_column(table: CsvTable, time: CsvColumn, dates: list[CsvColumn]) -> CsvColumn | None:
    """The column that gives the days of clock times or of numbered hours."""
    starts = [c for c in dates if not names_ends(c)]
    if counts_from_the_start(time):
        starts = [c for c in starts if DATE.intersection(c.words)]
    return _one_of(_likeliest(starts, "dates"), table, None)


def _worth_a_look(held: dict[CsvColumn, Holding]) -> dict[CsvColumn, Holding]:
    """The columns, less those in UTC beside local ones, and numbers where each row is a day."""
    held = {column: kind for column, kind in held.items() if not _is_of_the_record(column)}
    enough = {"timestamps", "clocks", *["numbers"] * ("dates" in held.values())}
    if any(kind in enough and _is_local(column) for column, kind in held.items()):
        held = {column: kind for column, kind in held.items() if not _is_utc(column)}
    if any(kind == "dates" and len(c.distinct) == len(c.cells) > 1 for c, kind in held.items()):
        held = {c: k for c, k in held.items() if k != "numbers" or counts_from_the_start(c)}
    return held


def _has_starts(held: dict[CsvColumn, Holding], kind: Holding) -> bool:
    """Whether timestamps that end rows have their starts in a column that shows only midnights."""
    return kind == "timestamps" and any(names_starts(c) and held[c] == "dates" for c in held)


def _likeliest(columns: list[CsvColumn], kind: Holding) -> list[CsvColumn]:
    """Those left when each test in turn drops the columns that fail it, unless all do."""
    for test in (
        lambda c: not names_ends(c),
        lambda c: not _is_utc(c),
        lambda c: ANY_TIME.intersection(c.words),
        lambda c: len(c.distinct) > 1,
        lambda c: kind != "timestamps" or "local" in c.words,
        lambda c: kind != "numbers" or count_unit_s(c) == UNIT_S["h"],
        lambda c: kind != "numbers" or count_unit_s(c),
        lambda c: kind != "numbers" or PERIOD.intersection(c.words),
    ):
        columns = list(filter(test, columns)) or columns
    return columns


def _one_of(
    columns: Sequence[CsvColumn], table: CsvTable, given: TimeFormat | None
) -> CsvColumn | None:
    """The one column, of several that are the same. `given` is None where no key can choose."""
    if rivals := [column for column in columns if column.cells != columns[0].cells]:
        first, second = columns[0].header, rivals[0].header
        cure = f'Set {given.keys}.time_column = "{first}", or the other' if given else "Remove one"
        raise InputError(
            f"{table.place}: both '{first}' and '{second}' could give the time. {cure}."
        )
    return columns[0] if columns else None


def _part_of_hour(hour: CsvColumn, others: list[CsvColumn]) -> CsvColumn | None:
    if count_unit_s(hour) != UNIT_S["h"] or counts_from_the_start(hour):
        return None
    repeats_hours = any(a == b for a, b in zip(hour.cells[:3], hour.cells[1:], strict=False))
    parts = (c for c in others if {*PERIOD, "minute", "min"}.intersection(c.words))
    return next(parts, None) if repeats_hours else None


def _date_from_parts(table: CsvTable) -> CsvColumn | None:
    named = {column.name.lower(): column for column in table.columns}
    if not {"year", "month", "day"} <= set(named):
        return None
    parts = zip(*(named[part].cells for part in ("year", "month", "day")), strict=True)
    return replace(named["day"], header="year, month, day", cells=["-".join(p) for p in parts])


def _has_time_of_day(stamp: Stamp) -> bool:
    return clock_time_s(stamp.clock) != 0 or bool(stamp.offset)


def _holds_numbers(column: CsvColumn) -> bool:
    return 2 * sum(is_number(bare_number(cell)) for cell in column.sample) >= len(column.sample) > 0


def _names_a_count(column: CsvColumn) -> bool:
    said = column.words
    if "per" in said or "/" in column.header or not said:
        return False
    return said[0] in UNIT_S or bool((ANY_TIME - DATE - {"h", "s", "min"}).intersection(said))


def _is_of_the_record(column: CsvColumn) -> bool:
    """Whether it says when a row was written, and not when it holds."""
    return bool(_OF_THE_RECORD.search(column.header.lower()))


def _is_utc(column: CsvColumn) -> bool:
    if zone := zone_named_in(column.header):
        return zone.is_utc
    return bool(column.sample) and all(c.upper().endswith(_IN_UTC) for c in column.sample)


def _is_local(column: CsvColumn) -> bool:
    is_named = zone_named_in(column.header) or {"local", "settlement"}.intersection(column.words)
    return bool(is_named) and not _is_utc(column)


def _flags_repeats(column: CsvColumn) -> bool:
    return "repeated" in column.words or {"dst", "flag"} <= set(column.words)
