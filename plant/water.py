"""The water of the plant: one pressure-driven EPANET run, and whatever disturbs it."""

import math
from collections.abc import Mapping

import numpy as np

from plant.demands import Demands
from plant.mismatch import draw_factors, rebuild_hardware
from plant.settings import PlantSettings
from twin.arrays import Floats, Ints
from twin.codes import Node, Option, SolverWarning
from twin.engine import Engine, State
from twin.errors import RunError
from twin.system import System
from twin.toolkit import ToolkitError

# EPANET overlooks a tank that is under a second from a bound, and then makes or loses water for
# a whole step. Two tanks near their bounds can also hand each other ever shorter steps.
_SETTLE_WITHIN_S = 1.0
_SETTLE_CHATTER_WITHIN_S = 30.0
_CHATTER_STEPS = 20
_MIN_LEAK_PRESSURE_M = 1.0
_SOLVER_DUST = 1e-5
# At exactly 0, EPANET would keep an emitter's last flow.
_SEALED_EMITTER = 1e-9


class Water:
    def __init__(self, system: System, settings: PlantSettings, seed: int) -> None:
        self.engine = engine = Engine(system)
        self.factors = draw_factors(system, settings.mismatch, seed)
        self.unbalanced_at_s: list[int] = []
        self._network = network = system.network
        self._solved = False
        self._demands = Demands(engine)
        self._demand_shift_s = settings.mismatch.demand_shift_s
        self._own_emitters = engine.project.nodes(Node.EMITTER)
        self._read_inflows = engine.project.probe([(t.index, Node.DEMAND) for t in network.tanks])
        self._areas_m2 = np.array([[t.area_m2(t.min_m), t.area_m2(t.max_m)] for t in network.tanks])
        rebuild_hardware(engine, self.factors)
        if not any(self._own_emitters):
            engine.project.call("setoption", Option.EMITBACKFLOW, 0)
        if settings.required_pressure is not None:
            engine.make_pressure_driven(settings.required_pressure * network.units.pressure.si)
        self.scale_demands(np.ones(len(network.consumers)))
        self.shift_demands(np.zeros(len(network.consumers), dtype=np.int64))
        self.scale_decay(1.0)
        engine.start(State(0, network.initial_levels_m))

    def disturb(self) -> None:
        """Say that something changed, so that the next `solve` is not skipped."""
        self._solved = False

    def solve(self, steps_since_scan: int = 0) -> None:
        if self._solved:
            return
        within_s = (
            _SETTLE_CHATTER_WITHIN_S if steps_since_scan > _CHATTER_STEPS else _SETTLE_WITHIN_S
        )
        try:
            warning = self.engine.solve()
            if self._settle_tanks(within_s):
                warning = self.engine.solve()
        except ToolkitError as error:
            when = self._network.clock.describe(self.engine.time_s)
            raise RunError(
                f"{self._network.name}: the plant has no solution at {when}: {error}."
            ) from None
        if warning == SolverWarning.UNBALANCED:
            self.unbalanced_at_s.append(self.engine.time_s)
        self._solved = True

    def advance(self, until_s: int) -> None:
        change_s = self._demands.next_change_s
        if self.engine.advance(int(min(until_s, change_s))) >= change_s:
            self._demands.follow_clock()
        self._solved = False

    def demand_m3_s(self) -> tuple[float, float]:
        """What consumers ask for, and the part of it that they do not get."""
        project, flow = self.engine.project, self._network.units.flow
        asked = sum(demand for demand in project.nodes(Node.FULLDEMAND) if demand > 0)
        short = sum(project.nodes(Node.DEMANDDEFICIT))
        return asked * flow.si, short * flow.si if short > _SOLVER_DUST * asked else 0.0

    def scale_demands(self, factors: Floats) -> None:
        """One factor for each consumer, on top of its mismatch."""
        self._demands.scale(factors * self.factors.demand)
        self.disturb()

    def shift_demands(self, shifts_s: Ints) -> None:
        """One delay for each consumer, on top of its mismatch."""
        self._demands.shift(shifts_s + self._demand_shift_s)
        self.disturb()

    def set_extra_demands(self, flows: Mapping[int, float]) -> None:
        self._demands.set_extra(flows)
        self.disturb()

    def leak_coefficient(self, node: int, flow: float) -> float:
        """The emitter that passes this flow at the node's present pressure."""
        self.solve()
        project, units = self.engine.project, self._network.units
        pressure_m = max(
            project.node(node, Node.PRESSURE) * units.pressure.si, _MIN_LEAK_PRESSURE_M
        )
        # An emitter is sized in m or psi, whatever the file shows pressures in.
        pressure = pressure_m if units.length.label == "m" else pressure_m / units.psi_m
        return flow / math.pow(pressure, project.call("getoption", Option.EMITEXPON))

    def set_leak(self, node: int, coefficient: float) -> None:
        total = max(self._own_emitters[node - 1] + coefficient, _SEALED_EMITTER)
        self.engine.project.set_node(node, Node.EMITTER, total)
        self.disturb()

    def scale_decay(self, factor: float) -> None:
        if chlorine := self.engine.chlorine:
            own = self.factors
            chlorine.scale_decay(
                *(factor * f for f in (own.bulk_decay, own.wall_decay, own.tank_decay))
            )

    def _settle_tanks(self, within_s: float) -> bool:
        """Put a tank that is about to reach a bound at that bound. True if any was."""
        settled = False
        flow_si = self._network.units.flow.si
        tanks = zip(
            self._network.tanks, self.engine.levels_m().tolist(), self._read_inflows(), strict=True
        )
        for number, (tank, level_m, inflow) in enumerate(tanks):
            filling = inflow > 0
            bound_m = tank.max_m if filling else tank.min_m
            room_m3 = abs(bound_m - level_m) * self._areas_m2[number, int(filling)]
            if room_m3 < abs(inflow) * flow_si * within_s:
                self.engine.set_level(tank, bound_m)
                settled = True
        return settled
