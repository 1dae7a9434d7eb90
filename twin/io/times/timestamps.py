"""Dates, clock times and ranges of them, as exports and spreadsheets write them.

A wall time is what a clock and a calendar show, in seconds from the calendar's day 0.
"""

import re
from collections.abc import Iterable, Sequence
from datetime import date, datetime, timedelta
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

from twin.clock import DAY_S, HOUR_S, MINUTE_S, parse_clock_s

_YEARS = range(1900, 3000)
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_DATE = (
    r"(?:\d{4}|\d\d?)(?P<mark>[-/. ])(?:\d\d?|[a-z]{3,9})(?P=mark)(?:\d{4}|\d\d?)"
    r"|[a-z]{3,9}\.? \d\d?,? \d{4}|(?:19|20)\d\d[01]\d[0-3]\d"
)
_CLOCK = r"\d\d?(?::\d\d(?::\d\d)?(?:\.\d+)?|h\d\d|(?= ?[ap]\.?m))(?: ?[ap]\.?m\.?)?"
_STAMP = re.compile(
    rf"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*[.,]? )?(?:(?P<date>{_DATE})(?:[ t,_]+|$))?"
    rf"(?P<clock>{_CLOCK}|(?(date)\d\d?\.\d\d(?:\.\d\d)?|(?!)))? ?"
    r"(?P<offset>z|\(?utc\)?|(?:utc|gmt)?[-+]\d\d?(?::?\d\d)?)? ?\(?(?P<zone>[a-z]{1,3}t)?\)?",
    re.I,
)
_HOURS = re.compile(r"(\d\d?)(?:\.(\d\d))? ?[-–] ?(\d\d?)(?:\.(\d\d))? ?h?")
_NUMBERED = re.compile(r"(?:he|h|sp|p|q) ?(\d+)", re.I)
_RANGE = re.compile(
    r" - | ?[–—] ?| to |/(?=\d{4}-)|(?<=m)-(?=[\d:]+ ?[ap]m$)|(?<=:\d\d)-(?=\d+[-./]\d+[-./]\d)",
    re.I,
)
_BARE_DASH = re.compile(r"(.*\d:\d\d) ?- ?(\d\d?:\d\d(?::\d\d)?(?: ?[ap]m)?)", re.I)


class Stamp(NamedTuple):
    """The parts of a timestamp as text, each of which may be empty."""

    date: str
    clock: str
    offset: str
    zone: str


def split_stamp(text: str) -> Stamp | None:
    """The parts of a date, a clock time or both; None for any other text."""
    found = _STAMP.fullmatch(text)
    if not found or not (found["date"] or found["clock"]):
        return None
    return Stamp(*(part or "" for part in found.group("date", "clock", "offset", "zone")))


def is_time(text: str) -> bool:
    """Whether a cell holds a date, a clock time, both, or a range of them."""
    return bool(split_stamp(split_ranges([text], True)[0][0]))


def bare_number(cell: str) -> str:
    """The number in a label such as `HE01`; any other cell as it is."""
    return found[1] if (found := _NUMBERED.fullmatch(cell)) else cell


def split_ranges(cells: Sequence[str], is_undated: bool) -> list[tuple[str, str]]:
    """Each cell's start and end. The end is empty where a cell is no range.

    In `01:00-05:00` after a date, the column shows whether -05:00 is an end or a UTC offset.
    """
    pairs = [_split_range(" ".join(cell.split())) for cell in cells]
    dashed = {n: found for n, (s, e) in enumerate(pairs) if not e and (found := _dashed(s))}
    if is_undated or not _are_offsets(list(dashed.values())):
        return [dashed.get(n, pair) for n, pair in enumerate(pairs)]
    return pairs


def _split_range(text: str) -> tuple[str, str]:
    if hours := _HOURS.fullmatch(text):
        return f"{hours[1]}:{hours[2] or '00'}", f"{hours[3]}:{hours[4] or '00'}"
    start, *end = _RANGE.split(text, maxsplit=1)
    return start, "".join(end)


def _dashed(text: str) -> tuple[str, str] | None:
    found = _BARE_DASH.fullmatch(text)
    return (found[1], found[2]) if found else None


def _are_offsets(pairs: list[tuple[str, str]]) -> bool:
    """A zone's offsets lie within an hour of each other, and lead to no next row."""
    ends = {end for _, end in pairs}
    offsets_s = [parse_offset_s(f"+{end}") for end in ends]
    if None in offsets_s:
        return False
    meet = len(pairs) > 1 and all(b[0].endswith(a[1]) for a, b in pairwise(pairs))
    known_s = [offset_s for offset_s in offsets_s if offset_s is not None] or [0]
    return len(ends) <= 2 and max(known_s) - min(known_s) in (0, HOUR_S) and not meet


@lru_cache(maxsize=256)
def parse_offset_s(text: str) -> int | None:
    """The seconds ahead of UTC in `Z`, `+01:00`, `-0500` or `UTC+1`; None for other text."""
    if text.lower().strip("()") in ("z", "utc"):
        return 0
    found = re.fullmatch(r"(?:utc|gmt)? ?([-+])(\d\d?)(?::?(00|30|45))?", text, re.I)
    if not found or int(found[2]) > 14:
        return None
    return int(f"{found[1]}1") * (int(found[2]) * HOUR_S + int(found[3] or 0) * MINUTE_S)


@lru_cache(maxsize=4096)
def clock_time_s(text: str) -> int | None:
    """The seconds after midnight in a stamp's clock time; None if no clock shows it."""
    plain = re.sub(r"(?<=:\d\d)\.\d+|(?<=[apm])\.", "", text.lower())
    plain = re.sub(r"^(\d\d?)(?= ?[ap]m)", r"\1:00", re.sub(r"[.h]", ":", plain))
    try:
        return parse_clock_s(plain or "00:00")
    except ValueError:
        return None


def read_dates(texts: Iterable[str], day_first: bool) -> dict[str, date | None]:
    """The date in each text, or None. `day_first` is for those such as 01/02/2026."""
    return {text: _read_date(text, day_first) for text in dict.fromkeys(texts)}


def _read_date(text: str, day_first: bool) -> date | None:
    parts = re.findall(r"\d+|[a-z]+", text.lower())
    first, middle, last = parts if len(parts) == 3 else (text[:4], text[4:6], text[6:])
    if len(first) == 4 and first.isdigit():
        year, month, day = first, middle, last
    elif first.isdigit() and (day_first or "." in text or middle.isalpha()):
        day, month, year = first, middle, last
    else:
        month, day, year = first, middle, last
    try:
        number = _MONTHS.index(month[:3]) + 1 if month.isalpha() else int(month)
        found = date(int(year) + 2000 * (len(year) < 4), number, int(day))
    except ValueError:
        return None
    return found if found.year in _YEARS else None


def midnight_s(day: date) -> int:
    """The wall time at which a day begins."""
    return day.toordinal() * DAY_S


def as_datetime(wall_s: int) -> datetime:
    """A wall time as a datetime with no zone."""
    return datetime.min + timedelta(seconds=wall_s - DAY_S)
