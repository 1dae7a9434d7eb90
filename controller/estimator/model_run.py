"""The model's hydraulics, run beside the plant and read through the same tags."""

import contextlib
from collections.abc import Mapping

from controller.estimator.feedback import ActuatorFeedback
from twin.arrays import Floats
from twin.epanet.codes import Link, Node
from twin.epanet.engine import State
from twin.epanet.level_controls import read_hystereses
from twin.epanet.own_controls import CLOSED, OPEN
from twin.epanet.toolkit import ToolkitError
from twin.simulation.calibration import Calibration
from twin.simulation.simulator import Simulator
from twin.system import System
from twin.tags.names import level_tag
from twin.tags.tag_list import build_tags

_FAR_OF_FLOWS, _EXPLAINED = 0.1, 0.3
_SIGNALS: dict[str, Node | Link] = {
    "Pressure": Node.PRESSURE,
    "Flow": Link.FLOW,
    "Power": Link.ENERGY,
}


class ModelRun:
    """The model's hydraulics, moved as the plant's actuators were, to compare readings with."""

    def __init__(self, system: System) -> None:
        self._system, self._simulator = system, Simulator(system)
        self._engine, network = self._simulator.engine, system.network
        tags = [tag for tag in build_tags(system).values() if tag.signal in _SIGNALS]
        self._names = [tag.name for tag in tags]
        places = [
            ((network.nodes if t.group == "Node" else network.links)[t.element], _SIGNALS[t.signal])
            for t in tags
        ]
        self._names += [level_tag(tank.id) for tank in network.tanks]
        places += [(tank.index, Node.DEMAND) for tank in network.tanks]
        self._read = self._engine.project.probe(places)
        others = {pump.index for pump in network.pumps} | {drive.index for drive in system.drives}
        self._valves = {k: t for k, t in read_hystereses(network).items() if k not in others}
        self._simulator.take_over()
        self._engine.start(State(0, network.initial_levels_m), with_chlorine=False)

    def calibrate(self, calibration: Calibration, demand: float) -> None:
        """`demand` is a factor on all demand, on top of the calibration."""
        self._simulator.calibrate(calibration)
        self._engine.scale_all_demands(demand)

    def advance(
        self, start_s: int, end_s: int, levels_m: Floats, feedback: ActuatorFeedback
    ) -> Floats:
        """Simulate from `levels_m` at `start_s`, and return the levels at `end_s`."""
        engine, step_s = self._engine, self._system.network.clock.hydraulic_step_s
        self._simulator.jump(start_s, levels_m)
        self._command(feedback)
        with contextlib.suppress(ToolkitError):
            while engine.time_s < end_s:
                engine.solve()
                engine.advance(min(engine.time_s + step_s, end_s))
        return engine.levels_m()

    def read(self, time_s: int, levels_m: Floats, feedback: ActuatorFeedback) -> dict[str, float]:
        """Solve, and give pressures, flows and powers by tag, in the file's units.

        Under a level's tag stands the flow into its tank.
        """
        self._simulator.jump(time_s, levels_m)
        self._command(feedback)
        with contextlib.suppress(ToolkitError):
            self._engine.solve()
        return self.last()

    def follow_meters(
        self, trusted: Mapping[str, float], twin: dict[str, float], levels_m: Floats
    ) -> dict[str, float]:
        """Turn a valve on its own level controls if the meters show it the other way.

        No tag tells its position, and between its triggers the level does not either. Returns the
        values of the last `read`, or of the model with the valve turned.
        """
        meters, controls = [t for t in trusted if t.endswith(".Flow")], self._engine.own_controls

        def miss(model: Mapping[str, float]) -> float:
            return sum(abs(trusted[tag] - model[tag]) for tag in meters)

        for link, trigger in self._valves.items():
            is_far = miss(twin) > _FAR_OF_FLOWS * sum(abs(twin[tag]) for tag in meters)
            if is_far and trigger.low_m < levels_m[trigger.tank] < trigger.high_m:
                before = controls.position(link)
                controls.move(link, CLOSED if before > 0 else OPEN)
                with contextlib.suppress(ToolkitError):
                    self._engine.solve()
                if miss(turned := self.last()) < _EXPLAINED * miss(twin):
                    return turned
                controls.move(link, before)
        return twin

    def last(self) -> dict[str, float]:
        """The pressures, flows and powers of the last solve, by tag."""
        return dict(zip(self._names, self._read(), strict=True))

    def positions(self) -> dict[int, float]:
        """The position of each link that is on its own controls."""
        return self._engine.positions()

    def _command(self, feedback: ActuatorFeedback) -> None:
        for number in range(len(self._system.drives)):
            self._engine.command(number, feedback.values[number])
        for link, own_speed in feedback.pump_speeds.items():
            self._engine.own_controls.move(link, own_speed)
