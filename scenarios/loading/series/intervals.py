"""The interval in which each row holds, and where rows fail to follow one another."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby, pairwise

from twin.clock import DAY_S, HOUR_S, MINUTE_S, format_duration
from twin.errors import InputError
from twin.io.times.moments import Moments
from twin.io.times.row_times import RowTimes, oldest_first

# Rows count as evenly spaced when so many of them, and such a share, are one step apart.
_EVEN_DAY = (8, 0.8)
_EVEN_RUN = (3, 0.65)
# So many equal steps in a row are a spacing of their own, as where a market goes to quarter hours.
_NEW_SPACING = 6


@dataclass(frozen=True)
class RowIntervals:
    """Rows in order, each with its start and its end."""

    times: RowTimes
    rows: list[int]
    starts_s: list[int]
    ends_s: list[int]

    def fault_after(self, n: int) -> InputError | None:
        """What is wrong between the nth row and the next, if anything."""
        following = (n + 1) % len(self.rows)
        start_s, end_s = self.starts_s[n], self.ends_s[n]
        next_s = self.starts_s[following] + DAY_S * (not following)
        if start_s < end_s == next_s:
            return None
        if following and (fault := self.order_fault(following)):
            return fault
        times, row = self.times, self.rows[n]
        if times.ends_s is None or times.is_numbered:
            return InputError(
                f"{times.place(row)}: a gap of {format_duration(abs(next_s - start_s))} after "
                f"{times.text(row)}, where other rows are {format_duration(abs(end_s - start_s))} "
                "apart. Fill in the missing rows."
            )
        end = f"at {times.columns.end.cells[row] if times.columns.end else times.text(row)}"
        if duration := times.columns.duration:
            end = f"after its '{duration.header}' of {duration.cells[row]}"
        return InputError(
            f"{times.place(row)}: a gap or an overlap. This row ends {end}, "
            f"and the next begins at {times.text(self.rows[following])}. Make them meet."
        )

    def order_fault(self, n: int) -> InputError | None:
        """The fault of the nth row, if it does not come after the one before."""
        times_s = self.ends_s if self.times.are_ends else self.starts_s
        if times_s[n] > times_s[n - 1]:
            return None
        is_twice = times_s[n] in times_s[:n]
        fault = "comes twice. Remove one" if is_twice else "is out of order. Sort the rows"
        row = self.rows[n]
        return InputError(f"{self.times.place(row)}: the time {self.times.text(row)} {fault}.")


def series_intervals(times: RowTimes, moments: Moments) -> RowIntervals:
    """The intervals of rows that do not repeat. Without an end, a row holds until the next."""
    rows, times_s = moments.rows, moments.times_s
    held_s = _held_s(times_s, *_EVEN_RUN)
    if times.ends_s is None and not held_s:
        raise InputError(
            f"{times.columns.time.file}: one row does not say how long the series lasts. "
            "Add rows, or give the clock time 00:00 for a value that always holds."
        )
    if times.are_ends:
        starts_s = [t - s for t, s in zip(times_s, [held_s[0], *held_s], strict=True)]
        return RowIntervals(times, rows, starts_s, times_s)
    ends_s = [t + s for t, s in zip(times_s, [*held_s, *(held_s[-1:] or [0])], strict=True)]
    if times.ends_s is not None:
        ends_s = _stated_ends_s(moments, [times.ends_s[row] for row in rows], ends_s)
    return RowIntervals(times, rows, times_s, ends_s)


def daily_intervals(times: RowTimes) -> RowIntervals:
    """The intervals of a day that repeats. It may begin at any hour, and pass midnight once."""
    clocks_s, rows = times.times_s, oldest_first(times.times_s)
    if times.ends_s is not None:
        rows.sort(key=lambda row: (clocks_s[row] - clocks_s[0]) % DAY_S)
    first_s = clocks_s[rows[0]]
    if len(rows) > 1 and clocks_s[rows[-1]] - first_s == DAY_S and not times.are_ends:
        rows.pop()
    times_s = [first_s + (clocks_s[row] - first_s) % DAY_S for row in rows]
    held_s = _held_s([*times_s, first_s + DAY_S], *_EVEN_DAY)
    if times.are_ends:
        starts_s = [t - s for t, s in zip(times_s, [held_s[-1], *held_s], strict=False)]
        return RowIntervals(times, rows, starts_s, times_s)
    ends_s = [time_s + s for time_s, s in zip(times_s, held_s, strict=True)]
    for n, next_s in enumerate([*times_s[1:], first_s + DAY_S]):
        if times.ends_s and (end_s := times.ends_s[rows[n]]) is not None:
            ends_s[n] = next_s - _shortfall_s((next_s - end_s) % DAY_S)
    return RowIntervals(times, rows, times_s, ends_s)


def _shortfall_s(short_s: int) -> int:
    # 06:59 is how some write "until 07:00".
    return 0 if 0 <= short_s <= MINUTE_S else short_s


def _stated_ends_s(
    moments: Moments, walls_s: Sequence[int | None], unstated_s: list[int]
) -> list[int]:
    """The ends that rows give as wall times, on the scale of their starts."""
    times_s, offsets_s, ends_s = moments.times_s, moments.offsets_s, []
    last_day_s = DAY_S * _ends_on_last_days(moments, walls_s)
    for n, wall_s in enumerate(walls_s):
        if wall_s is None:
            ends_s.append(unstated_s[n])
            continue
        wall_s += last_day_s
        # Where the clocks change as a row ends, its end may be on either clock.
        on_either_s = [wall_s - offset_s for offset_s in offsets_s[n : n + 2]]
        meeting_s = (
            t for t in times_s[n + 1 : n + 2] for e in on_either_s if not _shortfall_s(t - e)
        )
        to_whole_s = -wall_s % (5 * MINUTE_S)
        ends_s.append(next(meeting_s, on_either_s[0] + to_whole_s - _shortfall_s(to_whole_s)))
    return ends_s


def _ends_on_last_days(moments: Moments, walls_s: Sequence[int | None]) -> bool:
    """Whether each row ends with a day that it still holds on, as in 1 to 31 January."""
    following_s = [t + s for t, s in zip(moments.times_s[1:], moments.offsets_s[1:], strict=True)]
    pairs = zip(walls_s, following_s, strict=False)
    return bool(following_s) and all(not s % DAY_S and end_s == s - DAY_S for end_s, s in pairs)


def _held_s(times_s: Sequence[int], least: int, share: float) -> list[int]:
    """How long each time holds: until the next, or for a usual step if a gap follows it."""
    steps_s = [later - earlier for earlier, later in pairwise(times_s)]
    if not steps_s:
        return []
    ((usual_s, _),) = Counter(steps_s).most_common(1)
    runs = [(step_s, len(list(same))) for step_s, same in groupby(steps_s)]
    spacings = {s for s, count in runs if 0 < s <= HOUR_S and count >= _NEW_SPACING} | {usual_s}
    if usual_s <= 0 or sum(s in spacings for s in steps_s) < max(least, share * len(steps_s)):
        return steps_s
    held_s: list[int] = []
    spacing_s = next((s for s, count in runs if s in spacings and count > 1), usual_s)
    for step_s, count in runs:
        spacing_s = step_s if step_s in spacings and count > 1 else spacing_s
        held_s += [spacing_s if step_s >= 2 * spacing_s else step_s] * count
    return held_s
