"""Where water goes from a node, and how long it takes."""

import contextlib
import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from twin.arrays import Floats
from twin.clock import DAY_S
from twin.epanet.codes import Link, LinkType, NodeType
from twin.epanet.engine import Engine, State
from twin.epanet.toolkit import ToolkitError
from twin.network.graph import distances, flow_graph
from twin.system import System

# Below this, a flow is the solver's dust, unless it is a share of what a small consumer draws.
_LEAST_FLOW_M3_S, _LEAST_SHARE = 1e-5, 0.1


class TravelTimes:
    """The paths and travel times of water, from a day's mean flows on the own controls."""

    def __init__(self, system: System) -> None:
        self._system, self._network = system, system.network
        self._engine = Engine(system)
        self._mean_m3_s = np.zeros((2, len(self._network.links)))
        """Forwards and backwards, over a day on the file's own controls."""
        self._start()
        with contextlib.suppress(ToolkitError):
            while (time_s := self._engine.time_s) < DAY_S:
                flows = self._solve()
                until_s = min(DAY_S, time_s + self._network.clock.hydraulic_step_s)
                self._mean_m3_s += flows * (self._engine.advance(until_s) - time_s) / DAY_S

    def outflow_m3_s(self, node: int) -> float:
        """What usually leaves a node through its links."""
        return self._leaving_m3_s(node, self._usual_m3_s)

    def travel_times_s(self, node: int) -> dict[int, float]:
        """The time to each node reached, by the quickest path at the usual flows.

        Tanks add nothing.
        """
        return _quickest(self._usual_graph, node)

    def reachable(self, node: int) -> set[int]:
        """The nodes that water from this one can get to.

        Flows count on the own controls, or with any one pump or valve set against all the others.
        """
        return set(_quickest(self._possible_graph, node))

    @cached_property
    def _usual_graph(self) -> csr_array:
        return self._travel_graph(self._usual_m3_s)

    @cached_property
    def _possible_graph(self) -> csr_array:
        return self._travel_graph(self._most_m3_s)

    @cached_property
    def _usual_m3_s(self) -> Floats:
        """The flows on the own controls, unless the file leaves all pumping to a scheduler."""
        supplies = (self._leaving_m3_s(n, self._mean_m3_s) for n in self._network.sources.values())
        return self._mean_m3_s if sum(supplies) > _LEAST_FLOW_M3_S else self._most_m3_s

    @cached_property
    def _most_m3_s(self) -> Floats:
        drives, most_m3_s = self._system.drives, self._mean_m3_s
        for number in range(len(drives)):
            self._engine.take_over(number)
        for odd_one in range(-1, len(drives)):
            for others_on in (True, False):
                self._start()
                for number, drive in enumerate(drives):
                    off = 0.0 if drive.switched else drive.low
                    is_on = others_on != (number == odd_one)
                    self._engine.command(number, drive.high if is_on else off)
                with contextlib.suppress(ToolkitError):
                    most_m3_s = np.maximum(most_m3_s, self._solve())
        return most_m3_s

    def _leaving_m3_s(self, node: int, flows_m3_s: Floats) -> float:
        return float(sum(flows_m3_s[arc] for start, _, arc in self._arcs() if start == node))

    def _start(self) -> None:
        self._engine.start(State(0, self._network.initial_levels_m), with_chlorine=False)

    def _solve(self) -> Floats:
        self._engine.solve()
        flows = np.array(self._engine.project.call("getlinkvalues", Link.FLOW))
        both: Floats = np.maximum([flows, -flows], 0) * self._network.units.flow.si
        return both

    def _arcs(self) -> Iterator[tuple[int, int, tuple[int, int]]]:
        for link, (start, end) in self._network.link_ends.items():
            yield start, end, (0, link - 1)
            yield end, start, (1, link - 1)

    def _travel_graph(self, flows_m3_s: Floats) -> csr_array:
        network = self._network
        least_m3_s = {
            node: min(_LEAST_SHARE * network.base_demand_m3_s[node], _LEAST_FLOW_M3_S)
            for node in network.consumers.values()
        }
        arcs = (
            (start, end, self._volume_m3(arc[1] + 1) / float(flows_m3_s[arc]))
            for start, end, arc in self._arcs()
            # A reservoir's water is its own, whatever flows into it.
            if flows_m3_s[arc] > least_m3_s.get(end, _LEAST_FLOW_M3_S)
            and network.node_types[end] != NodeType.RESERVOIR
        )
        return flow_graph(network, arcs)

    def _volume_m3(self, link: int) -> float:
        if self._network.link_types[link] > LinkType.PIPE:
            return 0.0
        project, length = self._engine.project, self._network.units.length
        diameter_m = project.link(link, Link.DIAMETER) * (0.001 if length.label == "m" else 0.0254)
        return math.pi / 4 * diameter_m**2 * project.link(link, Link.LENGTH) * length.si


def _quickest(graph: csr_array, node: int) -> dict[int, float]:
    times_s = distances(graph, [node - 1]).tolist()
    return {reached: time_s for reached, time_s in enumerate(times_s, 1) if time_s < math.inf}
