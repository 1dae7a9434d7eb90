"""Which consumers the boosters can keep in the band at best, and where another would help most."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from twin.arrays import Floats, Ints
from twin.clock import DAY_S, MINUTE_S
from twin.epanet.engine import Engine
from twin.limits import TOLERANCE
from twin.schedule import Schedule
from twin.simulation.simulator import Simulator
from twin.system import System
from twin.transport.flows import Flows, flows_of
from twin.transport.layout import Layout
from twin.transport.routing import Routing

# Later days repeat the flows of the last.
_SIMULATED_S, _LONGEST_S = 3 * DAY_S, 7 * DAY_S
_STEP_S, _MOST_NODE_STEPS = 15 * MINUTE_S, 150_000


class OutOfReach(NamedTuple):
    """A node that leaves the band whatever the doses: on which side, from when, and how far."""

    side: str
    from_s: int
    best_mg_l: float


def usual_flows(system: System, duration_s: int) -> Flows:
    """The model's flows on its own controls; with all drives on, if those supply nothing."""
    simulator, end_s = Simulator(system), min(duration_s, _SIMULATED_S)
    run = simulator.record_own_controls(end_s, flows=True)[0]
    if system.drives and run.supply_m3_s.max(initial=0.0) < 10 * TOLERANCE["flow"]:
        all_on = np.array([[drive.high for drive in system.drives]])
        schedule = Schedule(system.drives, np.array([0]), all_on, end_s)
        run = simulator.run(schedule, chlorine=False, flows=True)
    end_s = min(duration_s, _LONGEST_S)
    step_s = _STEP_S * (1 + end_s // _STEP_S * len(system.network.nodes) // _MOST_NODE_STEPS)
    return flows_of(system.network, run, np.append(np.arange(0, end_s, step_s), end_s))


class Coverage:
    """Bounds on the chlorine that any doses can give the consumers and protected nodes.

    The most is with every booster at its top dose, but with no water above the band where that is
    a limit. Water that starts on the wrong side of the target starts on it, as a poor start is no
    fault of the boosters.
    """

    def __init__(self, system: System, flows: Flows, decay: float = 1.0) -> None:
        """`decay` is a factor on the model's rates."""
        self._decay = decay
        self._system, self._flows, self._layout = system, flows, Layout(Engine(system))
        self.nodes = list(dict.fromkeys((*system.network.consumers, *system.protected_nodes)))
        self._places = self._layout.places(self.nodes)
        self.low_mg_l, self._high_mg_l = system.settings.chlorine.band or (0.0, np.inf)
        self._routing = self._routed(np.maximum)
        protected = self._layout.places(list(system.protected_nodes))
        self._routing.dose(
            self._doses([b.high for b in system.boosters]), (protected, self._high_mg_l)
        )
        self.most_mg_l: Floats = self._routing.at(self._places)[1:]
        """[step, node]"""
        self.is_short = self.most_mg_l < self.low_mg_l - TOLERANCE["chlorine"]

    def out_of_reach(self, from_s: int) -> dict[str, OutOfReach]:
        """The nodes that no doses keep in the band after `from_s`, the worst first.

        If that is past the last day that is routed, this day stands for the later ones.
        """
        least, times_s = self._routed(np.minimum), self._flows.edges_s[1:]
        least.dose(self._doses([booster.low for booster in self._system.boosters]))
        least_mg_l, found = least.at(self._places)[1:], []
        for side, mg_l, outside_mg_l in (
            ("below", self.most_mg_l, self.low_mg_l - self.most_mg_l),
            ("above", least_mg_l, least_mg_l - self._high_mg_l),
        ):
            outside_mg_l[times_s <= min(from_s, times_s[-1] - DAY_S * (from_s >= times_s[-1]))] = (
                0.0
            )
            is_outside = outside_mg_l > TOLERANCE["chlorine"]
            for node in np.flatnonzero(is_outside.any(axis=0)).tolist():
                first, worst = is_outside[:, node].argmax(), outside_mg_l[:, node].argmax()
                miss = OutOfReach(side, int(times_s[first]), float(mg_l[worst, node]))
                found.append((-outside_mg_l[worst, node], self.nodes[node], miss))
        worst_first: dict[str, OutOfReach] = {}
        for _, name, miss in sorted(found):
            worst_first.setdefault(name, miss)
        return worst_first

    def starting_outside(self) -> list[str]:
        """The protected nodes whose initial chlorine is outside the band."""
        nodes = list(self._system.protected_nodes)
        mg_l = self._layout.initial().at(self._layout.places(nodes))
        outside_mg_l = np.maximum(self.low_mg_l - mg_l, mg_l - self._high_mg_l)
        return [nodes[n] for n in np.flatnonzero(outside_mg_l > TOLERANCE["chlorine"])]

    def promise(self) -> Floats:
        """For each node, how much a booster there could add where the chlorine falls short."""
        nodes = np.arange(len(self._layout.shown))
        room_mg_l = (self._high_mg_l - self._routing.at(nodes)[1:]).clip(0.0)
        promise: Floats = (self._routing.influence(self._places, self.is_short) * room_mg_l).sum(0)
        return promise

    def mean_gains(self) -> Floats:
        """[node, booster]: the mean of what 1 mg/L more from each booster adds."""
        routing, boosters = self._routed(np.maximum), self._system.boosters
        routing.dose(self._doses([booster.high for booster in boosters]))
        edges: Ints = np.arange(1, len(self._flows.edges_s))
        gains = routing.response(0 * edges, 1, edges, self._places, 1e-6).toarray()
        means: Floats = gains.reshape(len(edges), len(self.nodes), len(boosters)).mean(axis=0)
        return means

    def _routed(self, towards: np.ufunc) -> Routing:
        start = self._layout.initial()
        mg_l = towards(start.mg_l, self._system.chlorine_target_mg_l)
        return Routing(replace(start, mg_l=mg_l), self._flows, self._decay)

    def _doses(self, doses_mg_l: list[float]) -> Floats:
        return np.tile(doses_mg_l, (len(self._flows.moved_m3), 1))
