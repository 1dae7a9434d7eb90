"""A level that cannot be read, as told by the drives that the own controls switch on it."""

from collections.abc import Collection

from twin.arrays import Floats
from twin.epanet.level_controls import read_hystereses
from twin.system import System


class TriggerLevels:
    """Keeps a reckoned level between its tank's triggers, and puts it on one that has acted."""

    def __init__(self, system: System) -> None:
        hystereses = read_hystereses(system.network)
        self._triggers = {
            number: hystereses[drive.index]
            for number, drive in enumerate(system.drives)
            if drive.index in hystereses
        }
        self._was_on: dict[int, bool] = {}

    def correct(
        self, levels_m: Floats, unread: Collection[int], values: Floats, free: Collection[int]
    ) -> None:
        """Correct the `unread` tanks' levels in place, by the `free` drives' values."""
        before, self._was_on = self._was_on, {n: bool(values[n] > 0) for n in free}
        for number, is_on in self._was_on.items():
            if (trigger := self._triggers.get(number)) and (tank := trigger.tank) in unread:
                came_from_above = is_on == trigger.opens_above
                if before.get(number, is_on) != is_on:
                    levels_m[tank] = trigger.high_m if came_from_above else trigger.low_m
                elif came_from_above:
                    levels_m[tank] = max(levels_m[tank], trigger.low_m)
                else:
                    levels_m[tank] = min(levels_m[tank], trigger.high_m)
