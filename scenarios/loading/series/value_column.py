"""The column that holds a file's prices or demands, and the rows of the series that is meant."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise

from scenarios.loading.keys import join_key
from scenarios.loading.series.price_units import names_energy
from twin.clock import DAY_S
from twin.errors import InputError, suggest
from twin.io.csv_table import CsvColumn, CsvTable
from twin.io.csv_values import is_missing, is_number, split_unit
from twin.io.header_words import squeezed, words
from twin.io.times.moments import rows_at_one_time
from twin.io.times.row_times import RowTimes
from twin.io.times.time_columns import holding

_CHOICES_SHOWN = 12
_LABELS = {"band", "code", "id", "no", "number", "rank", "level", "type", "area", "zone", "period"}
_OTHER_RATES = {"exchange", "fx", "vat", "tax", "flow"}
# These have the unit of a price or a demand, and are something else.
_PARTS = {"fee", "fees", "levy", "surcharge", "flow", "inflow", "outflow", "leakage"}
# A column that is a price or a demand, but by its own account not the one to plan with.
_ASIDES = {
    *("export", "sell", "feed", "low", "lower", "high", "upper", "min", "max", "error", "std"),
    *("gas", "carbon", "diesel", "old", "previous"),
}
_NOT_PAID = {"export", "sell", "feed", "gas", "fee", "fees", "levy", "surcharge"}
_QUALIFIERS = {"inc", "incl", "including", "with", "ex", "exc", "excl", "excluding", "without"}
_WEEKDAY = re.compile(r"(mon|tues?|wed(nes)?|thu(rs?)?|fri|sat(ur)?|sun)(days?)?")
_CALENDAR = re.compile(
    rf"{_WEEKDAY.pattern}|(week|work|working|holi)(day|end)s?"
    r"|summer|winter|spring|autumn|jan(uary)?|feb(ruary)?|mar(ch)?|apr(il)?|may|june?|july?"
    r"|aug(ust)?|sep(t|tember)?|oct(ober)?|(nov|dec)(ember)?"
)
_CALENDAR_HEADER = re.compile(
    r"(is)?(week(day|end)|holiday|season|month)s?|days|day(type|ofweek|oftheweek)|dow"
    r"|wochentage?|saison|jours"
)


@dataclass(frozen=True)
class SeriesSubject:
    """What a series file holds, and how a column of it is known."""

    keys: str
    """The scenario table whose keys say how to read the file."""
    names: tuple[str, ...]
    """Words that mean it. The first is the usual one."""
    vague_names: tuple[str, ...]
    """Words that may mean something else."""
    has_its_unit: Callable[[str], bool]

    def is_named_by(self, column: CsvColumn) -> bool:
        is_named = {*self.names, *self.vague_names}.intersection(column.words)
        return bool(is_named) or self.has_its_unit(column.header)

    def is_surely(self, column: CsvColumn) -> bool:
        return bool(set(self.names).intersection(column.words)) or self.has_its_unit(column.header)


def named_columns(table: CsvTable, subject: SeriesSubject) -> list[CsvColumn]:
    """The columns whose header names the subject, and that hold no clock times or dates."""
    named = [column for column in table.columns if subject.is_named_by(column)]
    return [c for c in named if holding(c) is None or (holding(c) == "numbers" and _is_value(c))]


def _is_value(column: CsvColumn) -> bool:
    """Whether `Start price` is meant, and not `Forecast hour`."""
    return column.words[-1] not in ("hour", "hours", "period", "interval", "time", "h", "s", "min")


def candidates(
    table: CsvTable, times: Sequence[CsvColumn], subject: SeriesSubject
) -> list[CsvColumn]:
    """The columns that could hold the subject, after those that evidence rules out."""
    others = [column for column in table.columns if column not in times]
    numeric = [column for column in others if _holds_numbers(column)]
    named = [column for column in named_columns(table, subject) if column in others]
    found = [c for c in named if c in numeric and not _is_other_rate(c, subject)]
    unnamed = [c for c in numeric if c not in found and _LABELS.isdisjoint(c.words)]
    if len(found) == 1 and _is_something_else(found[0], unnamed, subject):
        return []
    if measured := [column for column in found if not _numbers_bands(column, subject)]:
        # A bare `Tariff` of 10 and 20 may be codes, if another column has decimals.
        is_bare = all(_is_whole(c) and c.name.lower() == "tariff" for c in measured)
        rivals = [column for column in unnamed if is_bare and not _is_whole(column)]
        return _without_asides(measured, subject) + rivals
    if found:
        return found + unnamed
    texts = [*(r.text for r in table.remarks), *(c.cells[0] for c in others if c not in numeric)]
    is_announced = any(map(subject.has_its_unit, texts)) or any(
        subject.has_its_unit(c.header) and not c.distinct for c in others
    )
    is_announced |= any(subject.has_its_unit(c.cells[0]) for c in numeric)
    return numeric if is_announced and numeric else [c for c in named if c not in numeric][:1]


def no_single_column(
    table: CsvTable, found: Sequence[CsvColumn], times: Sequence[CsvColumn], subject: SeriesSubject
) -> InputError:
    """The refusal of a table in which several columns could hold the subject, or none."""
    noun, key = subject.names[0], f"{subject.keys}.column"
    if not found:
        headers = [c.header for c in table.columns if c not in times and _holds_numbers(c)]
        cure = f", or set {key} to {_choices(headers, 'or')}" if headers else ""
        return InputError(f"{table.place}: no column '{noun}'. Name one so{cure}.")
    choices = "both " * (len(found) == 2) + _choices([column.header for column in found], "and")
    return InputError(
        f"{table.place}: {choices} could be the {noun}. "
        f'Choose one, as with {key} = "{max(found, key=subject.is_surely).header}".'
    )


def selected_rows(table: CsvTable, where: Mapping[str, str], keys: str) -> CsvTable:
    """The rows in which each named column has the given value."""
    for name, wanted in where.items():
        column = table.named(name, f"{keys}.where")
        rows = [row for row, cell in enumerate(column.cells) if squeezed(cell) == squeezed(wanted)]
        if not rows:
            raise InputError(
                f"{table.file}: no row has '{wanted}' in '{column.header}', as {keys}.where asks. "
                f"{suggest(wanted, column.distinct)}"
            )
        table = table.with_rows(rows)
    return table


def check_one_series(table: CsvTable, times: RowTimes, value: CsvColumn, keys: str) -> None:
    """Refuse a table that has rows for several areas or nodes at one time."""
    rows = rows_at_one_time(times)
    labels = {
        column: list(dict.fromkeys(column.cells[row] for row in rows))
        for column in table.columns
        if column is not value and column not in times.columns.used
        if not _holds_numbers(column) or _is_whole(column)
    }
    if telling := [column for column, found in labels.items() if len(found) > 1]:
        column = max(telling, key=lambda c: (len(labels[c]), not _holds_numbers(c)))
        raise InputError(
            f"{times.place(rows[1])}: the time {times.text(rows[1])} comes twice, as "
            f"'{column.header}' holds {_choices(labels[column], 'and')}. Choose one, as with "
            f'{keys}.where.{join_key([column.header])} = "{labels[column][0]}".'
        )


def check_every_day(table: CsvTable, times: RowTimes) -> None:
    """Refuse a day that repeats if some of its rows are only for certain weekdays or seasons."""
    if times.origin != "midnight":
        return
    for column in table.columns:
        if column in times.columns.used or not _names_days(column):
            continue
        rows = pairwise(zip(column.cells, times.times_s, strict=True))
        for row, ((before, before_s), (cell, time_s)) in enumerate(rows, start=1):
            # A day that begins in the morning has another name after midnight.
            is_next_day = time_s % DAY_S < before_s and _WEEKDAY.fullmatch(before.lower())
            if cell and cell != before and before and not is_next_day:
                raise InputError(
                    f"{column.place(row)}: '{column.header}' holds "
                    f"{_choices(column.distinct, 'and')}, but rows with no date hold on every day. "
                    "Give each row its date, or keep one day's rows and remove the column."
                )


def _names_days(column: CsvColumn) -> bool:
    is_named = bool(_CALENDAR_HEADER.fullmatch("".join(column.words)))
    return is_named or any(
        all(_CALENDAR.fullmatch(word) or word in ("to", "and", "only") for word in said)
        for said in filter(None, map(words, column.sample))
    )


def check_decimal_commas(table: CsvTable, value: CsvColumn) -> None:
    """Refuse whole numbers whose decimals have slipped into the next column, as 0,05 does."""
    for following in table.columns[table.columns.index(value) + 1 :][:1]:
        is_label = holding(following) or not _LABELS.isdisjoint(following.words)
        if is_label or not (following.distinct and _is_whole(value) and _is_whole(following)):
            return
        if value.distinct == ["0"] or any(re.match(r"0\d", cell) for cell in following.distinct):
            raise InputError(
                f"{value.place(0)}: '{following.header}' seems to hold the decimals of "
                f"'{value.header}'. With decimal commas, separate the cells by semicolons."
            )


def _choices(texts: Sequence[str], conjunction: str) -> str:
    shown = [f"'{text}'" for text in texts[:_CHOICES_SHOWN]]
    *first, last = shown + [f"{len(texts) - len(shown):,} more"] * (len(texts) > len(shown))
    return f"{', '.join(first)} {conjunction} {last}" if first else last


def _holds_numbers(column: CsvColumn) -> bool:
    cells = [cell for cell in column.sample if not is_missing(cell)]
    return 2 * sum(map(_is_amount, cells)) >= len(cells) > 0


def _is_amount(cell: str) -> bool:
    """Whether it is a number, with a unit or none. `DK1` and `Band 2` are names."""
    number, unit = split_unit(cell)
    is_name = cell[0].isalpha() and _is_integer(number)
    return is_number(number) and not (unit and is_name)


def _is_integer(cell: str) -> bool:
    return bool(re.fullmatch(r"\d+", cell))


def _is_whole(column: CsvColumn) -> bool:
    return all(map(_is_integer, column.distinct))


def _is_other_rate(column: CsvColumn, subject: SeriesSubject) -> bool:
    return (
        "rate" in column.words
        and bool(_OTHER_RATES.difference(subject.vague_names).intersection(column.words[:2]))
        and not subject.is_surely(column)
    )


def _is_something_else(
    column: CsvColumn, beside: Sequence[CsvColumn], subject: SeriesSubject
) -> bool:
    """Whether the only column to name the subject is a band's number, a bill or a side price."""
    said = set(column.words)
    if not beside:
        is_few = _is_whole(column) and all(len(cell) == 1 for cell in column.distinct)
        return is_few and bool(_LABELS.intersection(column.words[-1:]))
    is_sum = "cost" in said and not ({"unit", "per"} & said or names_energy(column.header))
    if is_sum and not subject.is_surely(column):
        return any(names_energy(other.header) for other in beside)
    return bool(_NOT_PAID & said) and _QUALIFIERS.isdisjoint(said)


def _numbers_bands(column: CsvColumn, subject: SeriesSubject) -> bool:
    """Whether it may only number bands or codes, as a `Tariff` of 1, 2 and 3 does."""
    if not _is_whole(column) or subject.has_its_unit(column.header):
        return False
    is_few = all(len(cell) == 1 for cell in column.distinct) and not subject.is_surely(column)
    return is_few or (bool(column.words) and column.words[-1] in _LABELS)


def _without_asides(columns: list[CsvColumn], subject: SeriesSubject) -> list[CsvColumn]:
    """The columns, less those that are plainly something else, if one is plainly the subject."""
    whole = [c for c in columns if _PARTS.isdisjoint(c.words) or set(subject.names) & set(c.words)]
    columns = whole if any(map(subject.is_surely, whole)) else columns
    plain = [c for c in columns if c.name.lower() in subject.names]
    if plain:
        rivals = [c for c in columns if subject.is_surely(c) and _ASIDES.isdisjoint(c.words)]
        columns = [c for c in columns if c in rivals or c.name.lower() in subject.vague_names]
    elif any(map(subject.is_surely, columns)):
        columns = [c for c in columns if subject.is_surely(c) or {"tariff", "rate"} & set(c.words)]
    return [columns[0], *(c for c in columns[1:] if not _is_copy(c, columns[0]))]


def _is_copy(column: CsvColumn, of: CsvColumn) -> bool:
    return (column.header, column.cells) == (of.header, of.cells)
