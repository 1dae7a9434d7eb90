"""Dated rows as moments in order, through the changes of the clocks."""

from bisect import bisect_right
from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass
from datetime import tzinfo
from itertools import accumulate, pairwise

from twin.clock import DAY_S, HOUR_S
from twin.io.times.row_times import RowTimes, oldest_first
from twin.io.times.zones import ClockChanges, offset_at_s, offset_of_wall_s


@dataclass(frozen=True)
class Moments:
    """Rows on a scale that no change of the clocks breaks. It is UTC if their zone is known."""

    rows: list[int]
    times_s: list[int]
    offsets_s: list[int]
    """Each row's wall time less its time on that scale."""


@dataclass(frozen=True)
class LocalClock:
    """A wall clock on the scale of some moments: a zone's, or else the one that they show."""

    moments: Moments
    rules: tzinfo | None = None

    def offset_s(self, time_s: int) -> int:
        """The wall time less the time."""
        if self.rules:
            return offset_at_s(self.rules, time_s)
        return self.moments.offsets_s[max(bisect_right(self.moments.times_s, time_s) - 1, 0)]

    def time_s(self, wall_s: int) -> int:
        """The first moment at which it shows a wall time."""
        if self.rules:
            return wall_s - offset_of_wall_s(self.rules, wall_s)
        rows = zip(self.moments.times_s, self.moments.offsets_s, strict=True)
        found_s = self.moments.offsets_s[0]
        for time_s, offset_s in rows:
            if time_s + offset_s > wall_s:
                break
            found_s = offset_s
        return wall_s - found_s


def find_moments(times: RowTimes, empty_rows: Collection[int], rules: tzinfo | None) -> Moments:
    """The rows' moments, by their own offsets, else by `rules`, else by the hours that they show.

    An empty row for the hour that the clocks skip is left out.
    """
    walls_s, changes = times.times_s, ClockChanges(times.zone)
    if (offsets_s := times.offsets_s) is not None:
        rows = sorted(range(len(walls_s)), key=lambda row: walls_s[row] - offsets_s[row])
        found_s = [offsets_s[row] for row in rows]
    else:
        skipped = {row for row in empty_rows if changes.skip(walls_s[row] - times.are_ends)}
        rows = oldest_first(walls_s)
        rows = [row for row in rows if row not in skipped] or rows
        rows, repeats = _with_repeats_last(rows, times, changes)
        found_s = (
            [offset_of_wall_s(rules, walls_s[r] - times.are_ends, r in repeats) for r in rows]
            if rules
            else _shown_offsets_s([walls_s[row] for row in rows], changes)
        )
    return Moments(rows, [walls_s[r] - s for r, s in zip(rows, found_s, strict=True)], found_s)


def rows_at_one_time(times: RowTimes) -> list[int]:
    """The rows of the first time that comes more often than the clocks show it; or none."""
    offsets_s, changes = times.offsets_s, ClockChanges(times.zone)
    times_s = [t - offsets_s[r] if offsets_s else t for r, t in enumerate(times.times_s)]
    may_repeat = times.origin == "calendar" and offsets_s is None
    for time_s, count in Counter(times_s).items():
        if count > 2 or (count == 2 and not (may_repeat and changes.repeat(time_s))):
            return [row for row, other_s in enumerate(times_s) if other_s == time_s]
    return []


def _with_repeats_last(
    rows: list[int], times: RowTimes, changes: ClockChanges
) -> tuple[list[int], set[int]]:
    """The rows with a repeated hour's second pass after its first, and those of second passes."""
    walls_s, flag = times.times_s, times.columns.repeat
    counts = Counter(walls_s[row] for row in rows)
    twice = {wall_s for wall_s, count in counts.items() if count == 2 and changes.repeat(wall_s)}
    places = [place for place, row in enumerate(rows) if walls_s[row] in twice]
    doubled = [rows[place] for place in places]
    if flag:
        doubled.sort(key=lambda row: flag.cells[row].lower() in ("y", "yes", "true", "1"))
    repeats = set({walls_s[row]: row for row in doubled}.values())
    doubled.sort(key=lambda row: (walls_s[row] // DAY_S, row in repeats, walls_s[row]))
    moved = dict(zip(places, doubled, strict=True))
    return [moved.get(place, row) for place, row in enumerate(rows)], repeats


def _shown_offsets_s(walls_s: list[int], changes: ClockChanges) -> list[int]:
    """How far the clock has been put forward since the first row, as evenly spaced rows show."""
    steps_s = [later - earlier for earlier, later in pairwise(walls_s)]
    shifts_s = [0]
    for n, step_s in enumerate(steps_s):
        beside_s = {*steps_s[max(n - 1, 0) : n], *steps_s[n + 1 : n + 2]}
        shift_s = step_s - min(beside_s) if len(beside_s) == 1 else 0
        is_change = abs(shift_s) == HOUR_S and 0 < step_s - shift_s <= HOUR_S
        is_change = is_change and changes.shift(walls_s[n], walls_s[n + 1], shift_s)
        shifts_s.append(shift_s * is_change)
    return list(accumulate(shifts_s))
