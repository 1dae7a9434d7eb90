"""A tariff or forecast file, parsed: a time and a number for each row of one series."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from datetime import date

from scenarios.loading.series.layouts import ExportLayout, current_rows
from scenarios.loading.series.unit_evidence import Passage, passages
from scenarios.loading.series.value_column import (
    SeriesSubject,
    candidates,
    check_decimal_commas,
    check_every_day,
    check_one_series,
    named_columns,
    no_single_column,
    selected_rows,
)
from twin.errors import InputError
from twin.io.csv_table import CsvColumn, CsvTable
from twin.io.csv_values import is_missing, parse_numbers, split_unit
from twin.io.times.row_times import RowTimes, read_row_times
from twin.io.times.time_columns import TimeFormat, find_time_columns
from twin.io.times.zones import parse_zone
from twin.settings import SeriesFormat

Choose = Callable[[list[CsvColumn]], list[CsvColumn]]


@dataclass(frozen=True)
class SeriesFile:
    """The chosen rows and column of a file, in the file's own unit and times."""

    table: CsvTable
    subject: SeriesSubject
    layout: ExportLayout | None
    times: RowTimes
    column: CsvColumn
    passed_over: Sequence[CsvColumn]
    """The columns that could have been meant instead."""

    @property
    def passages(self) -> list[Passage]:
        """The texts that may give the column's unit."""
        names = (*self.subject.names, *self.subject.vague_names)
        return list(passages(self.table, self.column, self.times.columns.used, names))

    def unit_fault(self, reason: str, examples: str) -> InputError:
        return InputError(
            f"{self.table.place}: the unit of '{self.column.header}' is not clear: {reason}. "
            f"Set {self.subject.keys}.unit to the right one, such as {examples}."
        )

    def numbers(self, size_of: Callable[[str], object]) -> list[float]:
        """Each row's number, or NaN. `size_of` gives the size of a unit in a cell, or None."""
        cells = self.column.cells
        split = {cell: split_unit(cell) for cell in dict.fromkeys(cells) if not is_missing(cell)}
        sizes = {unit: size_of(unit) for _, unit in split.values()}
        bare = {cell: number for cell, (number, unit) in split.items() if sizes[unit] is not None}
        numbers = parse_numbers([bare.get(cell, cell) for cell in cells], self.column.place)
        first = next(iter(split), "")
        for cell, (_, unit) in split.items():
            if sizes[unit] != sizes[split[first][1]]:
                raise InputError(
                    f"{self.column.place(cells.index(cell))}: '{cell}' is not in the unit of "
                    f"'{first}' above it. Write all in one unit."
                )
        return numbers


def read_series_file(
    table: CsvTable,
    subject: SeriesSubject,
    given: SeriesFormat,
    start: date | None,
    layout: ExportLayout | None = None,
    choose: Choose = list,
) -> SeriesFile:
    """Find a table's series. `choose` narrows the columns that could hold it."""
    table = current_rows(selected_rows(table, given.where or {}, subject.keys))
    if layout:
        table = replace(table, columns=[c for c in table.columns if not layout.ignores(c)])
    key, time_format = f"{subject.keys}.column", _time_format(given, subject, layout, start)
    stated = [] if given.column is None else [table.named(given.column, key)]
    columns = find_time_columns(table, time_format, stated + named_columns(table, subject))
    found = stated or candidates(table, columns.used, subject)
    chosen = choose(found) if len(found) > 1 else found
    if len(chosen) != 1:
        raise no_single_column(table, chosen, columns.used, subject)
    if not stated:
        check_decimal_commas(table, chosen[0])
    times = read_row_times(table, columns, time_format)
    check_one_series(table, times, chosen[0], subject.keys)
    check_every_day(table, times)
    others = [column for column in found if column is not chosen[0]]
    return SeriesFile(table, subject, layout, times, chosen[0], others)


def _time_format(
    given: SeriesFormat, subject: SeriesSubject, layout: ExportLayout | None, start: date | None
) -> TimeFormat:
    usual_order = layout.day_first if layout else None
    return TimeFormat(
        subject.keys,
        given.time_column,
        parse_zone(given.time_zone) if given.time_zone else None,
        given.times == "end" if given.times else None,
        given.date_order == "day-first" if given.date_order else usual_order,
        start,
    )
