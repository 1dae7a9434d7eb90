"""What each pump really draws, and how far readings are from the model's values."""

from collections import Counter
from collections.abc import Mapping

import numpy as np

from twin.arrays import Floats
from twin.system import System
from twin.tags.names import limit_tag, pump_tag

_LARGEST_MISS = 30.0
_POWER_RANGE = 0.3, 3.0
# Each reading counts this much at first, and ever less, down to the last.
_FIRST_WEIGHT, _LAST_WEIGHT = 0.3, 0.03


class PumpFit:
    """Running fits of each pump's power factor, and of pressure offsets."""

    def __init__(self, system: System) -> None:
        self._system = system
        self.power: dict[int, float] = {}
        self.offsets: Floats = np.zeros(len(system.limits))
        self._variances: Floats = np.zeros(len(system.limits))
        self._seen: Counter[str] = Counter()
        self._limit_tags = {
            column: tag
            for column in system.columns("pressure", "flow")
            if (tag := limit_tag(system.limits[column]))
        }

    @property
    def scatter(self) -> Floats:
        """For each limit, the standard deviation of its reading about the model's."""
        return np.sqrt(self._variances)

    def update(self, trusted: Mapping[str, float], twin: Mapping[str, float]) -> None:
        """Move each fit a step towards this cycle's trusted readings."""
        for number, pump in enumerate(self._system.network.pumps):
            if trusted.get(tag := pump_tag(pump.id, "Power"), 0) > 0 and twin[tag] > 0:
                before, ratio = (
                    self.power.get(number, 1.0),
                    np.clip(trusted[tag] / twin[tag], *_POWER_RANGE),
                )
                self.power[number] = float(before + self._weight(tag) * (ratio - before))
        for column, tag in self._limit_tags.items():
            limit = self._system.limits[column]
            # Where the model has a gauge cut off, its pressure is no pressure.
            if tag in trusted and abs(trusted[tag] - twin[tag]) * limit.unit.si < _LARGEST_MISS:
                weight = self._weight(tag)
                miss = (trusted[tag] - twin[tag]) * limit.unit.si - self.offsets[column]
                self._variances[column] += weight * (miss**2 - self._variances[column])
                # A flow turns with the pumps, so its miss of one hour says little of the next.
                self.offsets[column] += weight * miss * (limit.kind == "pressure")

    def _weight(self, tag: str) -> float:
        self._seen[tag] += 1
        return min(max(2 / self._seen[tag], _LAST_WEIGHT), _FIRST_WEIGHT)
