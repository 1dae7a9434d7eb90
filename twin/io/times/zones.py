"""Time zones as files name them, and the nights on which clocks change."""

import re
from collections.abc import Sequence
from datetime import UTC, timedelta, timezone, tzinfo
from functools import cache
from typing import NamedTuple
from zoneinfo import ZoneInfo, available_timezones

from twin.clock import DAY_S, HOUR_S
from twin.io.header_words import words
from twin.io.times.timestamps import as_datetime, parse_offset_s

_ABBREVIATIONS = {
    **dict.fromkeys(("CET", "CEST", "MEZ", "MESZ"), "Europe/Brussels"),
    **dict.fromkeys(("EET", "EEST"), "Europe/Helsinki"),
    **dict.fromkeys(("WET", "BST"), "Europe/London"),
    **dict.fromkeys(("EPT", "EDT"), "America/New_York"),
    **dict.fromkeys(("CPT", "CDT"), "America/Chicago"),
    **dict.fromkeys(("MPT", "MDT"), "America/Denver"),
    **dict.fromkeys(("PPT", "PDT"), "America/Los_Angeles"),
    "AEDT": "Australia/Sydney",
    "NZDT": "Pacific/Auckland",
}
# Each is written both for a clock that changes and for one that does not, or in several countries.
_UNCLEAR = ("EST", "CST", "MST", "PST", "AEST", "NZST", "IST")
# One zone for each rule by which clocks change, for a file that names none.
_CHANGING = (
    "Europe/Brussels",
    "Europe/London",
    "Europe/Helsinki",
    "America/New_York",
    "Australia/Sydney",
    "Pacific/Auckland",
    "America/Santiago",
    "Asia/Jerusalem",
)


class NamedZone(NamedTuple):
    """A time zone, and the name by which a file or a key gives it."""

    name: str
    rules: tzinfo | None
    """None where the name could mean several."""

    @property
    def is_utc(self) -> bool:
        return self.rules is UTC


def parse_zone(name: str) -> NamedZone:
    """The zone of `Europe/Oslo`, `UTC`, `+01:00` or `CET`, in any letter case; else ValueError."""
    offset_s = 0 if name.upper() == "GMT" else parse_offset_s(name)
    if offset_s is not None:
        return NamedZone(name, timezone(timedelta(seconds=offset_s)) if offset_s else UTC)
    if key := _ABBREVIATIONS.get(name.upper()) or _zone_keys().get(name.lower()):
        return NamedZone(name, ZoneInfo(key))
    raise ValueError(f"'{name}' is not a time zone. Write one such as Europe/Oslo, UTC or +01:00")


@cache
def _zone_keys() -> dict[str, str]:
    return {key.lower(): key for key in available_timezones()}


def zone_named_in(text: str) -> NamedZone | None:
    """The zone that a header or a sentence names, such as `MTU (CET/CEST)` or `HourUTC`."""
    for name in re.findall(r"[A-Z][a-z]+/[A-Z][\w/]+", text):
        if name.lower() in _zone_keys():
            return parse_zone(name)
    offsets = re.findall(r"(?:UTC|GMT) ?[-+]\d\d?(?::?\d\d)?", text.upper())
    said = [*offsets, *(word.upper() for word in words(text))]
    if names := [word for word in said if word in _ABBREVIATIONS]:
        return parse_zone(names[0])
    if names := [word for word in said if word in _UNCLEAR]:
        return NamedZone(names[0], None)
    names = [w for w in said if w == "GMT" or (w[:3] in ("UTC", "GMT") and _is_offset(w))]
    return parse_zone(names[0]) if names else None


def _is_offset(text: str) -> bool:
    return parse_offset_s(text) is not None


def offset_of_wall_s(rules: tzinfo, wall_s: int, is_repeat: bool = False) -> int:
    """A zone's lead on UTC when its clocks show a time. `is_repeat` is for the second time."""
    offset = rules.utcoffset(as_datetime(wall_s).replace(fold=int(is_repeat)))
    return round((offset or timedelta()).total_seconds())


def offset_at_s(rules: tzinfo, utc_s: int) -> int:
    """A zone's lead on UTC at a moment."""
    offset = as_datetime(utc_s).replace(tzinfo=UTC).astimezone(rules).utcoffset()
    return round((offset or timedelta()).total_seconds())


class ClockChanges:
    """Tells whether clocks change at a wall time: in a given zone, or else in any usual one."""

    def __init__(self, zone: NamedZone | None) -> None:
        self._zones: Sequence[tzinfo] = (
            [zone.rules] if zone and zone.rules else [ZoneInfo(key) for key in _CHANGING]
        )

    def shift(self, before_s: int, after_s: int, by_s: int) -> bool:
        """Whether they are put forward by `by_s`, or back, between two wall times."""
        return any(_shift_s(zone, before_s, after_s) == by_s for zone in self._zones)

    def repeat(self, wall_s: int) -> bool:
        """Whether they show this time twice."""
        return self.shift(wall_s, wall_s, -HOUR_S)

    def skip(self, wall_s: int) -> bool:
        """Whether they never show this time."""
        return self.shift(wall_s + 1, wall_s, HOUR_S)

    def wall_s(self, midnight_s: int, elapsed_s: int, day_s: int) -> int:
        """The wall time so long after midnight, on a day of 23, 24 or 25 hours."""
        for zone in self._zones if abs(day_s - DAY_S) == HOUR_S else ():
            if _shift_s(zone, midnight_s, midnight_s + DAY_S) == DAY_S - day_s:
                utc_s = midnight_s - offset_of_wall_s(zone, midnight_s) + elapsed_s
                return utc_s + offset_at_s(zone, utc_s)
        return midnight_s + elapsed_s


def _shift_s(zone: tzinfo, before_s: int, after_s: int) -> int:
    # A second earlier, as a time that ends an interval belongs to the clock that ran in it.
    return offset_of_wall_s(zone, after_s, True) - offset_of_wall_s(zone, before_s - 1)
