"""The level switches that protect tanks from a remote controller."""

from collections.abc import Sequence

from twin.simulation.wiring import find_wiring
from twin.system import System

_RESET_SPAN = 0.05


class Interlocks:
    """Each tank's low and high level switch, and the drives that they override.

    A switch trips halfway from a tank's limit to its bound, and resets well inside the limit.
    """

    def __init__(self, system: System) -> None:
        self._system = system
        self._wiring = find_wiring(system)
        self.low: set[int] = set()
        self.high: set[int] = set()

    def sense(self, levels_m: Sequence[float]) -> None:
        """Trip or reset each tank's switches at these levels."""
        tanks = zip(self._system.network.tanks, self._system.limits, levels_m, strict=False)
        for number, (tank, limit, level_m) in enumerate(tanks):
            reset_m = _RESET_SPAN * (limit.high - limit.low)
            if level_m < (limit.low + tank.min_m) / 2:
                self.low.add(number)
            elif level_m > limit.low + reset_m:
                self.low.discard(number)
            # Where the limit lets a tank fill, its altitude valve is the protection.
            if limit.high < tank.max_m and level_m > (limit.high + tank.max_m) / 2:
                self.high.add(number)
            elif level_m < limit.high - reset_m:
                self.high.discard(number)

    def override(self, drive: int) -> bool | None:
        """What the switches demand of a drive.

        True to force a pump on or a valve open, False to force it off, None to leave it.
        """
        if not (self._system.actuators[drive].switched and (wiring := self._wiring[drive]).feeds):
            return None
        if wiring.feeds <= self.high:
            return False
        if wiring.feeds & self.low and not wiring.drains & self.low:
            return True
        return None
