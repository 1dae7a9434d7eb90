"""Where a network should have its pressure measured."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from plant.simulation import PlantSpec
from plant.water import Water
from twin.epanet.codes import Link, Node
from twin.epanet.toolkit import Project
from twin.network.graph import pressure_zones, zones


@dataclass(frozen=True)
class GaugeSite:
    """A pressure zone's weakest consumer: the one whose pressure falls lowest in the baseline."""

    junction: str
    lowest_m: float
    is_cut_off: bool
    """True if no open link ever joins it to a source or tank. Its pressure then means nothing."""


def suggest_gauges(spec: PlantSpec) -> list[GaugeSite]:
    """A site for each pressure zone that has a consumer. It simulates the own controls."""
    network = spec.system.network
    if not network.consumers:
        return []
    lowest, ever_open = np.full(len(network.nodes), np.inf), np.zeros(len(network.links), bool)
    for project in _baseline_steps(spec):
        np.minimum(lowest, project.nodes(Node.PRESSURE), out=lowest)
        ever_open |= np.array(project.call("getlinkvalues", Link.STATUS)) > 0
    # This takes in a check valve that never opens, such as a booster station's bypass.
    closed = set((np.flatnonzero(~ever_open) + 1).tolist())
    zone_of, part_of = pressure_zones(network, closed), zones(network, closed)
    supplies = (*network.sources.values(), *(tank.index for tank in network.tanks))
    supplied = {part_of[node] for node in supplies}
    weakest: dict[int, GaugeSite] = {}
    for name, node in network.consumers.items():
        lowest_m, zone = float(lowest[node - 1]) * network.units.pressure.si, zone_of[node]
        if zone not in weakest or lowest_m < weakest[zone].lowest_m:
            weakest[zone] = GaugeSite(name, lowest_m, part_of[node] not in supplied)
    return list(weakest.values())


def _baseline_steps(spec: PlantSpec) -> Iterator[Project]:
    """The plant's water on the own controls, solved at each hydraulic step in turn.

    A plant's record would hold a column for each consumer, and so grow with the run's length.
    """
    water, step_s = Water(spec.system, spec.settings, spec.seed), spec.settings.step_s
    for scan_s in range(0, spec.duration_s, step_s):
        until_s, steps = min(scan_s + step_s, spec.duration_s), 0
        while water.engine.time_s < until_s:
            water.solve(steps)
            yield water.engine.project
            water.advance(until_s)
            steps += 1
    water.solve()
    yield water.engine.project
