"""Noticing a plant whose clock has stopped, and with it the cycles that would notice more."""

import time

# A plant may be slower than real time, or count in long steps.
_USUAL_TICKS = 3


class ClockWatch:
    """Times the changes of a plant's clock by this machine's."""

    def __init__(self, timeout_s: int) -> None:
        self._timeout_s = timeout_s
        self._time_s, self._ticked_at, self._tick_s = -1, time.monotonic(), 0.0
        self.stands = False

    def see(self, time_s: int) -> bool:
        """Take in the plant's time. True if `stands` has changed."""
        now, stood = time.monotonic(), self.stands
        if time_s != self._time_s:
            self._time_s, self._ticked_at, self._tick_s = time_s, now, now - self._ticked_at
        self.stands = now - self._ticked_at > max(self._timeout_s, _USUAL_TICKS * self._tick_s)
        return self.stands != stood
