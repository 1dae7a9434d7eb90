"""A value that changes in steps over run time."""

from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from twin.arrays import Floats, Ints
from twin.clock import DAY_S


@dataclass(frozen=True)
class StepSeries:
    """A piecewise-constant value over run time.

    `values[i]` holds from `starts_s[i]`. The series repeats, and run time 0 is `offset_s`.
    """

    starts_s: tuple[int, ...]
    values: tuple[float, ...]
    period_s: int
    offset_s: int = 0

    @classmethod
    def regular(cls, values: Sequence[float], step_s: int, offset_s: int = 0) -> "StepSeries":
        """A series whose steps are all `step_s` long."""
        period_s = step_s * len(values)
        return cls(tuple(range(0, period_s, step_s)), tuple(values), period_s, offset_s)

    @cached_property
    def _edges_s(self) -> Ints:
        return np.array([*self.starts_s, self.period_s])

    @cached_property
    def _values(self) -> Floats:
        return np.array(self.values)

    @cached_property
    def _areas(self) -> Floats:
        return np.concatenate(([0.0], np.cumsum(np.diff(self._edges_s) * self._values)))

    def at(self, times_s: Ints) -> Floats:
        within_s = (times_s + self.offset_s) % self.period_s
        return self._values[np.searchsorted(self._edges_s, within_s, side="right") - 1]

    def integral(self, times_s: Ints) -> Floats:
        """Value × seconds up to each time, from an origin that cancels in differences."""
        repeats, within_s = np.divmod(times_s + self.offset_s, self.period_s)
        total: Floats = repeats * self._areas[-1] + np.interp(within_s, self._edges_s, self._areas)
        return total

    def means(self, edges_s: Ints) -> Floats:
        """The mean between each edge and the next."""
        return np.diff(self.integral(edges_s)) / np.diff(edges_s)

    def changes_s(self, start_s: int, end_s: int) -> list[int]:
        """The times strictly between the two at which a step begins."""
        first_s = start_s - (start_s + self.offset_s) % self.period_s
        origins_s = range(first_s, end_s, self.period_s)
        return [o + s for o in origins_s for s in self._starts_between(start_s - o, end_s - o)]

    def _starts_between(self, low_s: int, high_s: int) -> tuple[int, ...]:
        return self.starts_s[
            bisect_right(self.starts_s, low_s) : bisect_left(self.starts_s, high_s)
        ]

    def values_between(self, start_s: int, end_s: int) -> list[float]:
        """The value of each step from the one time to the other."""
        values: list[float] = self.at(np.array([start_s, *self.changes_s(start_s, end_s)])).tolist()
        return values

    def extended(self, extra_s: int) -> "StepSeries":
        """A copy that is longer by at least `extra_s`, in which its last day repeats."""
        day_s = min(DAY_S, self.period_s)
        from_s = self.period_s - day_s
        last_day_s = [from_s, *(start_s for start_s in self.starts_s if start_s > from_s)]
        last_values = self.at(np.array(last_day_s) - self.offset_s).tolist()
        repeats = range(1, extra_s // day_s + 2)
        return StepSeries(
            self.starts_s + tuple(s + repeat * day_s for repeat in repeats for s in last_day_s),
            self.values + tuple(last_values) * len(repeats),
            self.period_s + len(repeats) * day_s,
            self.offset_s,
        )
