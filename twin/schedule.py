"""What every actuator does over time."""

import csv
import io
from dataclasses import dataclass

import numpy as np

from twin.actuators import Actuator
from twin.arrays import Floats, Ints
from twin.clock import DAY_S


@dataclass(frozen=True)
class Schedule:
    """Each actuator's value over time.

    Row `k` of `values` holds from `times_s[k]` to the next row, the last one to `end_s`.
    """

    actuators: tuple[Actuator, ...]
    times_s: Ints
    values: Floats
    end_s: int

    def at(self, times_s: Ints | int) -> Floats:
        """[time, actuator]: the values in force at these times; one row for a single time."""
        return self.values[np.maximum(np.searchsorted(self.times_s, times_s, side="right") - 1, 0)]

    def in_slots(self, edges_s: Ints) -> Floats:
        """[actuator, slot]: the values in the middle of each slot.

        Beyond its end, a schedule does what it did a day before.
        """
        middles_s = (edges_s[:-1] + edges_s[1:]) // 2
        return self.at(np.where(middles_s < self.end_s, middles_s, middles_s - DAY_S)).T

    def between(self, start_s: int, end_s: int) -> "Schedule":
        """The part from `start_s` to `end_s`."""
        inside = (self.times_s > start_s) & (self.times_s < end_s)
        times_s = np.concatenate(([start_s], self.times_s[inside]))
        return Schedule(self.actuators, times_s, self.at(times_s), end_s)

    def to_csv(self) -> str:
        text = io.StringIO()
        writer = csv.writer(text, lineterminator="\n")
        writer.writerow(["time_s", *(actuator.column for actuator in self.actuators)])
        for time_s, row in zip(self.times_s.tolist(), self.values.tolist(), strict=True):
            writer.writerow([time_s, *map(_cell, self.actuators, row)])
        return text.getvalue()


def _cell(actuator: Actuator, value: float) -> str:
    if actuator.kind == "valve" and actuator.switched:
        return "open" if value else "closed"
    if np.isinf(value):
        return "open" if value > 0 else "closed"
    return f"{value:.10g}"
