"""The operating limits, in SI."""

import math
from dataclasses import dataclass
from typing import Literal

from twin.network.model import Network
from twin.settings import SystemSettings
from twin.units import MG_L, Unit

LimitKind = Literal["level", "pressure", "min_pressure", "flow", "chlorine"]

# Solver dust below these is no violation: m, m, m, m³/s and mg/L.
TOLERANCE: dict[LimitKind, float] = {
    "level": 0.0005,
    "pressure": 0.003,
    "min_pressure": 0.003,
    "flow": 1e-6,
    "chlorine": 0.0005,
}
CUT_OFF_M = -1000.0
"""A pressure below this is EPANET's way of saying that nothing supplies the node."""
# EPANET versions disagree about an empty tank, so no limit reaches the floor.
_ABOVE_EMPTY_M = 0.002


@dataclass(frozen=True)
class Limit:
    """A range that a level, pressure, flow or chlorine value should stay in, in SI.

    `min_pressure` bounds the lowest pressure among the junctions that draw water.
    """

    kind: LimitKind
    id: str
    low: float
    high: float
    unit: Unit
    """The unit that users see it in."""

    @property
    def label(self) -> str:
        """Its name in messages, such as `level in T1`."""
        if self.kind == "min_pressure":
            return "lowest service pressure"
        return f"{self.kind} {'in' if self.kind in ('level', 'flow') else 'at'} {self.id}"


def build_limits(network: Network, settings: SystemSettings) -> tuple[Limit, ...]:
    """All of a system's limits, in the order of a trajectory's columns.

    A level limit for every tank, in the network's order, comes first; chlorine comes last.
    """
    units, given = network.units, settings.limits

    def convert(kind: LimitKind, name: str, bounds: tuple[float, float], unit: Unit) -> Limit:
        return Limit(kind, name, bounds[0] * unit.si, bounds[1] * unit.si, unit)

    limits = []
    for tank in network.tanks:
        low, high = (b * units.length.si for b in given.level.get(tank.id, (-math.inf, math.inf)))
        high = min(high, tank.max_m)
        low = min(max(low, tank.min_m + _ABOVE_EMPTY_M), high)
        limits.append(Limit("level", tank.id, low, high, units.length))
    limits += [convert("pressure", n, b, units.pressure) for n, b in given.pressure.items()]
    limits += [convert("flow", n, b, units.flow) for n, b in given.flow.items()]
    if network.consumers:
        floor = -math.inf if given.min_pressure is None else given.min_pressure
        limits.append(convert("min_pressure", "", (floor, math.inf), units.pressure))
    band = settings.chlorine.band or (0.0, math.inf)
    limits += [
        convert("chlorine", n, band, MG_L) for n in dict.fromkeys(settings.chlorine.monitored)
    ]
    return tuple(limits)
