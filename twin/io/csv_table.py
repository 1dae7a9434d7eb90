"""The table of a CSV file with times, among the titles, remarks and totals that surround it."""

import csv
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

from twin.errors import InputError, suggest
from twin.io.csv_values import is_number
from twin.io.header_words import ANY_TIME, UNIT_S, squeezed, words
from twin.io.times.timestamps import bare_number, is_time

MAX_ROWS = 1_000_000
_HEADER_WITHIN_LINES = 100
_SAMPLE = 200
# A spreadsheet's errors, such as #N/A, are no remarks.
_REMARK = re.compile(r"```|//|#(?![A-Z/0!?#]+$)|#$")
_SUMMARY = re.compile(
    r"((daily|day|grand|sub) ?)?(min(imum)?|max(imum)?|average|avg|mean|median|sum(me)?|totals?"
    r"|count|rows|base(load)?|(off[- ]?)?peak)(?![a-z])|.*:$",
    re.I,
)


class Remark(NamedTuple):
    """A line that is no row of the table: a title, a comment, a total or a footer."""

    line: int
    text: str


@dataclass(frozen=True, eq=False)
class CsvColumn:
    """One column's header and cells, as text."""

    file: str
    name: str
    header: str
    """The name, with what stands below it where the file has a row of units."""
    cells: Sequence[str]
    lines: Sequence[int]

    def place(self, row: int) -> str:
        """A row's file and line, as messages give them."""
        return f"{self.file}, line {self.lines[row]}"

    @cached_property
    def words(self) -> list[str]:
        return words(self.header)

    @cached_property
    def distinct(self) -> list[str]:
        """Each cell that is not empty, once."""
        return [cell for cell in dict.fromkeys(self.cells) if cell]

    @property
    def sample(self) -> list[str]:
        """Enough of the distinct cells to tell what the column holds."""
        return self.distinct[:_SAMPLE]


@dataclass(frozen=True)
class CsvTable:
    """A file's columns and remarks, not yet parsed into times and numbers."""

    file: str
    header_line: int
    columns: Sequence[CsvColumn]
    remarks: Sequence[Remark]

    @property
    def place(self) -> str:
        """The header's file and line, as messages give them."""
        return f"{self.file}, line {self.header_line}"

    def named(self, name: str, key: str) -> CsvColumn:
        """The column that a scenario key names, in any letter case and spacing."""
        for form in (str, squeezed):
            found = [c for c in self.columns if form(name) in (form(c.name), form(c.header))]
            if len(found) == 1:
                return found[0]
            if found:
                raise InputError(f"{self.place}: two columns are named '{name}'. Rename one.")
        choices = suggest(name, (column.header for column in self.columns))
        raise InputError(f"{self.place}: no column '{name}', which {key} names. {choices}")

    def with_rows(self, rows: Sequence[int]) -> "CsvTable":
        """A table of only these rows."""
        lines = [self.columns[0].lines[row] for row in rows]
        columns = [replace(c, cells=[c.cells[r] for r in rows], lines=lines) for c in self.columns]
        return replace(self, columns=columns)


@dataclass(frozen=True)
class _Header:
    """The header row: its line, separator and cells, and the columns that hold times."""

    line: int
    separator: str
    cells: list[str]
    times: list[int]


def read_table(text: str, name: str) -> CsvTable:
    """Find the header in a CSV text, and collect the columns below it."""
    lines = text.split("\n")
    if len(lines) > MAX_ROWS:
        raise InputError(f"{name}: more than the limit of {MAX_ROWS:,} rows. Use longer steps.")
    header = _find_header(lines)
    if header is None:
        # A spreadsheet that took each line for one cell saves it in quotes.
        lines = [re.sub(r'^"(.*)"\s*$', lambda m: m[1].replace('""', '"'), each) for each in lines]
        header = _find_header(lines)
    if header is None:
        raise InputError(
            f"{name}: no header row found. It needs a column 'time' (clock times or timestamps) "
            "or 'time_h' (hours since the start), and a named column of values."
        )
    titles = [Remark(n, line) for n, line in enumerate(lines[: header.line - 1], start=1)]
    return _collect(header, list(_below(lines, header, name)), titles, name)


def _find_header(lines: list[str]) -> _Header | None:
    """The header above rows with times; else one that names a time, whatever stands below it."""
    top = {s: [_cells(line, s) for line in lines[:_HEADER_WITHIN_LINES]] for s in ";\t,|"}
    named = [_named_header(rows, separator) for separator, rows in top.items()]
    confirmed = (header for header, has_times in named if has_times)
    unnamed = (_header_above_times(rows, separator) for separator, rows in top.items())
    return next(filter(None, (*confirmed, *unnamed, *(header for header, _ in named))), None)


def _named_header(rows: list[list[str]], separator: str) -> tuple[_Header | None, bool]:
    """The last row to name a time above the data, as a title may hold the same words."""
    header = None
    for line, cells in enumerate(rows, start=1):
        if header and len(cells) > 1 and (times := _times_below(header, cells)):
            return replace(header, times=times), True
        times = [n for n, cell in enumerate(cells) if ANY_TIME.intersection(words(cell))]
        is_header = times and len(cells) > 1 and not any(map(is_time, cells))
        if is_header and not (header and _belongs_to(header, line, cells, times)):
            header = _Header(line, separator, cells, times)
    return header, False


def _times_below(header: _Header, cells: list[str]) -> list[int]:
    """The columns of a data row that hold its time. None, if it is no data row."""
    below = [n for n in header.times if n < len(cells)]
    return [n for n in below if is_time(cells[n])] or [n for n in below if _is_count(cells[n])][:1]


def _is_count(cell: str) -> bool:
    return is_number(bare_number(cell))


def _belongs_to(header: _Header, line: int, cells: list[str], times: list[int]) -> bool:
    """Whether a row below a header is a remark or its units, and so no header itself."""
    if _REMARK.match(cells[0]):
        return not _REMARK.match(header.cells[0])
    said = {word for n in times for word in words(cells[n])} & ANY_TIME
    is_under_times = not set(times).isdisjoint(header.times)
    is_bracketed = all(cell[:1] in "([" for cell in cells)
    is_unit = said <= set(UNIT_S) - {"hour"} or "local" in words(cells[times[0]])[:1]
    repeats_values = set(words(" ".join(cells))) & set(words(" ".join(header.cells))) - ANY_TIME
    is_beneath = line == header.line + 1 and len(cells) == len(header.cells)
    is_units = is_bracketed or (is_unit and is_under_times) or said <= {"h", "s", "min", "day"}
    return is_beneath and is_units and not repeats_values


def _header_above_times(rows: list[list[str]], separator: str) -> _Header | None:
    """The row above the first with a time and a number, for a header in unknown words."""
    above: tuple[int, list[str]] | None = None
    for line, cells in enumerate(rows, start=1):
        times = [n for n, cell in enumerate(cells) if is_time(cell)]
        if times and any(map(is_number, cells)):
            is_header = above and len(above[1]) == len(cells) and not any(map(is_time, above[1]))
            return _Header(above[0], separator, above[1], times) if above and is_header else None
        above = (line, cells) if cells else above
    return None


def _cells(line: str, separator: str) -> list[str]:
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        return []
    while cells and not cells[-1].strip():
        cells.pop()
    return [cell.strip() for cell in cells]


def _below(lines: list[str], header: _Header, name: str) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(
        (line.rstrip() for line in lines[header.line :]),
        delimiter=header.separator,
        skipinitialspace=True,
        strict=True,
    )
    line = header.line + 1
    try:
        for cells in reader:
            cells = [cell.strip() for cell in cells]
            if any(cells):
                yield line, cells + [""] * (len(header.cells) - len(cells))
            line = header.line + reader.line_num + 1
    except csv.Error:
        raise InputError(
            f"{name}, line {line}: a quotation mark is out of place. Remove it."
        ) from None


def _collect(
    header: _Header, below: list[tuple[int, list[str]]], remarks: list[Remark], name: str
) -> CsvTable:
    width, headers = len(header.cells), header.cells
    last_line = next((line for line, cells in reversed(below) if _is_data(header, cells)), 0)
    rows: dict[int, list[str]] = {}
    for line, cells in below:
        if cells[:width] == header.cells:
            continue
        if not rows and _is_units(header, cells):
            headers = [f"{h} ({c})" if c else h for h, c in zip(headers, cells, strict=False)]
        elif _is_remark(header, cells, is_outside=not rows or line > last_line):
            remarks.append(Remark(line, " ".join(cells)))
        elif any(cells[width:]):
            raise InputError(
                f"{name}, line {line}: more cells than the header has. "
                "With decimal commas, separate the cells by semicolons."
            )
        else:
            rows[line] = cells[:width]
    if not rows:
        raise InputError(f"{name}: no rows below the header. Add a row for each time.")
    lines, by_column = list(rows), zip(*rows.values(), strict=True)
    columns = zip(header.cells, headers, by_column, strict=True)
    return CsvTable(name, header.line, [CsvColumn(name, *c, lines) for c in columns], remarks)


def _is_data(header: _Header, cells: list[str]) -> bool:
    has_time = any(is_time(cells[n]) or _is_count(cells[n]) for n in header.times)
    return has_time and any(map(is_number, cells))


def _is_units(header: _Header, cells: list[str]) -> bool:
    """Whether a row above the data gives each column's unit, or the rest of its name."""
    is_sentence = bool(cells[0]) and not any(cells[1:]) and len(cells[0].split()) > 2
    has_values = any(is_time(cell) or is_number(cell) for cell in cells)
    is_too_wide = any(cells[len(header.cells) :])
    return not (has_values or is_sentence or is_too_wide or _REMARK.match(cells[0]))


def _is_remark(header: _Header, cells: list[str], is_outside: bool) -> bool:
    """Whether a row is a comment, a total or a footer. A damaged row is none of them."""
    times = [cells[n] for n in header.times]
    if _REMARK.match(cells[0]):
        return True
    if all(time[:1].isdigit() for time in times) and any(cells[1:]):
        return False
    if any(map(_SUMMARY.match, times)):
        return True
    if any(is_time(time) or _is_count(time) for time in times):
        return False
    filled = [cell for cell in cells if cell]
    is_prose = (is_outside or len(filled) == 1) and not any(map(is_number, filled))
    return bool(_SUMMARY.match(filled[0])) or (is_prose and not is_time(filled[0].split()[0]))
