"""Run time for a plant that has no clock of its own."""

import time
from datetime import datetime

from twin.clock import DAY_S
from twin.system import System


class WallClock:
    """The run's time, kept by this machine's clock at a given speed.

    It starts where the network's clock time is the local time of day, as tariffs follow that.
    """

    def __init__(self, system: System, speed: float) -> None:
        self._speed, self._began, self._offset_s = speed, time.monotonic(), _utc_offset_s()
        self._began_utc_s = time.time()
        self._first_s = (
            self._began_utc_s + self._offset_s - system.network.clock.start_clock_s
        ) % DAY_S

    def time_s(self) -> int:
        """Seconds since the network's start. It follows a change to or from summer time."""
        return max(0, self._after(time.monotonic() - self._began))

    def time_s_at(self, moment: datetime) -> int:
        """The run's time at a moment of the calendar, which may lie before the start."""
        return self._after(moment.timestamp() - self._began_utc_s)

    def _after(self, passed_s: float) -> int:
        summer_time_s = _utc_offset_s() - self._offset_s
        return int(self._first_s + passed_s * self._speed + summer_time_s)


def _utc_offset_s() -> int:
    return time.localtime().tm_gmtoff
