"""The energy cost so far, from the pumps' power readings and the tariff."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from twin.arrays import Floats
from twin.clock import HOUR_S, MINUTE_S
from twin.system import System
from twin.tags.names import pump_tag
from twin.tags.tag import Readings

# Pumps can start and stop unseen between readings that are further apart.
_LONGEST_HOLD_S = 30 * MINUTE_S


@dataclass(frozen=True)
class CostSoFar:
    """The energy cost that the readings show, and all that it leaves out."""

    energy_cost: float | None
    """None while no power reading has been counted."""
    energy_kwh: float | None
    since_s: int | None
    """The run time of the first reading."""
    gaps_s: int
    """The time since then for which there are no readings at all."""
    unread_s: dict[str, int]
    """By pump: the time outside the gaps for which its reading had no value."""
    held_share: float
    """The share of the counted time whose scans were missed, so that the reading before stood."""
    restarted: bool
    """Whether the count began again, because the plant did."""


class CostMeter:
    """Adds up power × price for each pump. What it has no reading for, it leaves out and counts.

    A command acts from the scan before the reading that shows it. So a reading stands for the scan
    that it ends, and then until the scan that the next reading ends.
    """

    def __init__(self, system: System, scan_s: int) -> None:
        """`scan_s` is the time between two sets of readings, when none is missed."""
        self._tariff, self._scan_s = system.tariff, scan_s
        self._pumps = [pump.id for pump in system.network.pumps]
        self.tags = [pump_tag(pump, "Power") for pump in self._pumps]
        self._restarted = False
        self._reset()

    def _reset(self) -> None:
        self._since_s: int | None = None
        self._time_s: int | None = None
        self._power_kw = np.full(len(self._pumps), np.nan)
        self._unread_s = np.zeros(len(self._pumps), dtype=np.int64)
        self._cost = self._energy_kwh = 0.0
        self._gaps_s = self._held_s = self._counted_s = 0
        self._is_interrupted = self._has_counted = False

    def add(self, time_s: int, readings: Readings) -> None:
        """Count the time since the last readings. An earlier time means a restart of the plant."""
        if self._time_s is not None and time_s < self._time_s:
            self._restarted = True
            self._reset()
        power_kw = np.array([readings.get(name) for name in self.tags], dtype=float)
        if self._time_s is None:
            self._since_s = time_s if self._since_s is None else self._since_s
        elif time_s > self._time_s:
            self._count(self._time_s, time_s, np.vstack((self._power_kw, power_kw)))
        self._time_s, self._power_kw, self._is_interrupted = time_s, power_kw, False

    def interrupt(self) -> None:
        """Note a lost link: no reading is held across the scans that it hides."""
        self._is_interrupted = True

    def shift_clock(self) -> None:
        """Note that the clock was set, as for summer time: the next readings end no interval."""
        self._time_s = None

    def catch_up(self, history: Sequence[tuple[float, Readings]]) -> None:
        """Count the server's history, in place of all that was counted if it reaches as far back.

        That is right even if the plant started again unseen, and has passed its earlier time.
        """
        if history and self._since_s is not None and self._time_s is not None:
            self._restarted |= history[-1][0] < self._time_s
            if history[0][0] <= self._since_s or history[-1][0] < self._time_s:
                self._reset()
        for time_s, readings in history:
            if self._time_s is None or time_s > self._time_s:
                self.add(round(time_s), readings)

    def so_far(self) -> CostSoFar:
        unread_s = zip(self._pumps, self._unread_s.tolist(), strict=True)
        return CostSoFar(
            energy_cost=self._cost if self._has_counted else None,
            energy_kwh=self._energy_kwh if self._has_counted else None,
            since_s=self._since_s,
            gaps_s=self._gaps_s,
            unread_s={pump: seconds for pump, seconds in unread_s if seconds},
            held_share=self._held_s / (self._counted_s or 1),
            restarted=self._restarted,
        )

    def _count(self, start_s: int, end_s: int, power_kw: Floats) -> None:
        """`power_kw` is [reading, pump] at the two times, with NaN for no value."""
        length_s = end_s - start_s
        held_s = max(0, length_s - self._scan_s)
        if held_s and (self._is_interrupted or length_s > _LONGEST_HOLD_S):
            self._gaps_s += length_s
            return
        self._held_s += held_s
        self._counted_s += length_s
        edges_s = np.array([start_s, start_s + held_s, end_s])
        lengths_s, is_unread = np.diff(edges_s), np.isnan(power_kw)
        known_kw = np.nan_to_num(power_kw)
        self._cost += float((known_kw * self._tariff.cost_per_kw(edges_s)).sum())
        self._energy_kwh += float(lengths_s @ known_kw.sum(axis=1)) / HOUR_S
        self._unread_s += lengths_s @ is_unread
        self._has_counted |= bool((lengths_s @ ~is_unread).any())
