"""The consumers that come nearest to the service pressure, each in its own zone."""

from dataclasses import replace

import numpy as np

from twin.clock import DAY_S, HOUR_S
from twin.epanet.codes import Node
from twin.epanet.engine import Engine, State
from twin.epanet.toolkit import ToolkitError
from twin.limits import CUT_OFF_M, Limit
from twin.network.demand import Demand
from twin.network.graph import pressure_zones
from twin.system import System

_WEAK_WITHIN_M = 3.0
_MOST_WEAK = 8


def weak_consumer_limits(system: System) -> tuple[Limit, ...]:
    """The service pressure as a limit at each zone's weakest consumers.

    The lowest of all pressures has no slope in a tank that only the second lowest depends on.
    These are found at peak demand and low levels, with all drives on and with all off.
    """
    network, engine = system.network, Engine(system)
    if not network.consumers:
        return ()
    service, zone_of = system.limits[system.columns("min_pressure")[0]], pressure_zones(network, ())
    peak_s = int(Demand(network).total_m3_s(np.arange(0, DAY_S + 1, HOUR_S)).argmax()) * HOUR_S
    weakest: dict[tuple[bool, int], tuple[float, str]] = {}
    for running in (True, False):
        for number in range(len(system.drives)):
            engine.take_over(number)
        engine.start(State(peak_s, system.lows[: len(network.tanks)]))
        for number, drive in enumerate(system.drives):
            engine.command(number, drive.high if running or not drive.switched else 0.0)
        try:
            engine.solve()
        except ToolkitError:
            continue
        pressures_m = np.multiply(engine.project.nodes(Node.PRESSURE), service.unit.si)
        for name, node in network.consumers.items():
            found, key = (float(pressures_m[node - 1]), name), (running, zone_of[node])
            if CUT_OFF_M < found[0] < service.low + _WEAK_WITHIN_M:
                weakest[key] = min(weakest.get(key, found), found)
    names = list(dict.fromkeys(name for _, name in sorted(weakest.values())))[:_MOST_WEAK]
    return tuple(replace(service, kind="pressure", id=name) for name in names)
