"""What truly happened in the plant. Every figure of a run comes from here."""

from array import array
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from twin.arrays import Bools, Floats, Ints
from twin.costs import OperatingCost, operating_cost
from twin.log import LogEntry
from twin.schedule import Schedule
from twin.system import System


@dataclass(frozen=True)
class NodeChlorine:
    """The true chlorine at a group of nodes: each one's totals after the warm-up, and its range."""

    nodes: tuple[str, ...]
    outside_s: Ints
    """For each node, the time outside the band."""
    lowest_mg_l: Floats
    lowest_at_s: Ints
    highest_mg_l: Floats
    highest_at_s: Ints
    times_s: Ints
    envelope_mg_l: Floats
    """[time, lowest or highest] over the nodes, for the whole run."""


@dataclass(frozen=True)
class Record:
    """The true history of a run, free of sensor noise and sensor faults.

    Row `k` of an array holds from `times_s[k]`, one row for each hydraulic step, in SI. The last
    row is the state at the end.
    """

    times_s: Ints
    values: Floats
    """A column for each of the system's limits."""
    power_kw: Floats
    supply_m3_s: Floats
    demand_m3_s: Floats
    """What all consumers ask for."""
    unserved_m3_s: Floats
    running: Bools
    """A column for each of the network's pumps."""
    running_at_start: Bools
    forced: Bools
    """For each pump, whether a fault or an interlock holds it."""
    remote: Bools
    commanded: Bools
    """Whether any actuator is under command, and so off its own controls."""
    ever_commanded: frozenset[int]
    """The numbers of the actuators that ever were."""
    weakest_consumer: str
    """Where the pressure fell lowest after the warm-up; empty if there is no consumer."""
    consumers: NodeChlorine | None
    protected: NodeChlorine | None
    """None where the band is a limit at the analysers, which are in `values`."""
    dosed_kg: float
    warm_up_s: int
    """0 for a run that ended within its warm-up, all of which is then scored."""
    warm_up_dosed_kg: float
    schedule: Schedule
    scan_times_s: Ints
    tags: dict[str, Floats]
    """The true value of each measured tag at each scan, in the tag's units."""
    log: tuple[LogEntry, ...]

    @cached_property
    def after_warm_up(self) -> "Record":
        """The hydraulic steps that are scored. The schedule, scans and log stay whole."""
        if not (first := int(self.times_s.searchsorted(self.warm_up_s))):
            return self
        return replace(
            self,
            times_s=self.times_s[first:],
            values=self.values[first:],
            power_kw=self.power_kw[first:],
            supply_m3_s=self.supply_m3_s[first:],
            demand_m3_s=self.demand_m3_s[first:],
            unserved_m3_s=self.unserved_m3_s[first:],
            running=self.running[first:],
            running_at_start=self.running[first - 1],
            forced=self.forced[first:],
            remote=self.remote[first:],
            commanded=self.commanded[first:],
            dosed_kg=self.dosed_kg - self.warm_up_dosed_kg,
            warm_up_dosed_kg=0.0,
        )

    def cost(self, system: System) -> OperatingCost:
        """What it all cost at the system's prices."""
        return operating_cost(
            system, self.times_s, self.power_kw[:-1], self.supply_m3_s[:-1], self.dosed_kg
        )


class RowBuffer:
    """Rows of numbers, kept compactly as they come."""

    def __init__(self, width: int) -> None:
        self._width = width
        self._cells = array("d")

    def append(self, row: list[float]) -> None:
        self._cells.fromlist(row)

    def ending_with(self, row: Sequence[float]) -> Floats:
        """A table of all rows so far and this one, which is not kept."""
        return np.concatenate((self._cells, row)).reshape(-1, self._width)
