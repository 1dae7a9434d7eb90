"""Simulating a schedule in memory, from any state and time of day."""

from array import array
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from twin.arrays import Floats
from twin.epanet.codes import Link, Node, Time
from twin.epanet.engine import Engine, State
from twin.epanet.outputs import OutputReader
from twin.schedule import Schedule
from twin.simulation.calibration import Calibration
from twin.simulation.stepping import RawRun as RawRun
from twin.simulation.stepping import ScheduleRow, Stepper, rows_of
from twin.simulation.trajectory import Trajectory as Trajectory
from twin.system import System


class Simulator:
    """Runs schedules, or the own controls, on the model. One engine serves every run."""

    def __init__(self, system: System) -> None:
        self.system = system
        self.engine = Engine(system)
        self.outputs = OutputReader(self.engine)
        self.initial_state = State(0, system.network.initial_levels_m)
        self.calibration = Calibration()
        self._power_factors = np.ones(len(system.network.pumps))
        self._stepper = Stepper(self.engine)
        self._set_hydraulic_time = self.engine.project.bind("settimeparam", Time.HTIME)

    def calibrate(self, calibration: Calibration) -> None:
        """Use this calibration from now on, in place of the last."""
        engine, before = self.engine, self.calibration
        if calibration.demand_by_node is not before.demand_by_node:
            engine.scale_demands(dict.fromkeys(before.demand_by_node, 1.0))
            engine.scale_demands(calibration.demand_by_node)
        engine.scale_all_demands(1.0)
        if calibration.friction != before.friction:
            engine.scale_friction(calibration.friction)
        engine.gains = [calibration.gains.get(a, 1.0) for a in range(len(engine.gains))]
        pumps = range(len(self._power_factors))
        self._power_factors = np.array([calibration.power.get(pump, 1.0) for pump in pumps])
        self._stepper.demand_over_time = calibration.demand_over_time
        self.calibration = calibration

    def run(
        self,
        schedule: Schedule,
        state: State | None = None,
        *,
        step_s: int | None = None,
        chlorine: bool = True,
        known_levels_m: Mapping[int, Floats] | None = None,
        flows: bool = False,
    ) -> Trajectory:
        """Simulate a schedule from a state, by default the file's initial one.

        Every row of the schedule begins a hydraulic step, as it does in a replay of its CSV.

        `known_levels_m` puts the tanks at measured levels, at times that are rows.
        `flows` keeps the flow in every link.
        """
        self.take_over()
        self.engine.start(state or self.initial_state, chlorine)
        return self._recorded(
            rows_of(schedule), self.outputs.read, step_s, chlorine, flows, known_levels_m
        )

    def run_own_controls(
        self, end_s: int, state: State | None = None, *, chlorine: bool = False
    ) -> Trajectory:
        """Simulate the model on its own controls up to `end_s`."""
        return self.record_own_controls(end_s, state, chlorine=chlorine)[0]

    def record_own_controls(
        self,
        end_s: int,
        state: State | None = None,
        *,
        chlorine: bool = False,
        step_s: int | None = None,
        flows: bool = False,
    ) -> tuple[Trajectory, Schedule]:
        """The model on the file's own controls, and what its drives did."""
        for actuator in range(len(self.system.actuators)):
            self.engine.hand_back(actuator)
        self.engine.start(state or self.initial_state, chlorine)
        drives, position = self.system.drives, self.engine.own_controls.position
        positions: list[list[float]] = []

        def read() -> list[float]:
            positions.append([position(drive.index) for drive in drives])
            return self.outputs.read()

        trajectory = self._recorded([(end_s, [])], read, step_s, chlorine, flows)
        values = np.array(positions[:-1]).reshape(len(positions) - 1, len(drives))
        values /= self.engine.gains[: len(drives)]
        return trajectory, Schedule(drives, trajectory.times_s[:-1], values, end_s)

    def take_over(self) -> None:
        """Suspend the own controls on every actuator."""
        if len(self.engine.taken) < len(self.system.actuators):
            for actuator in range(len(self.system.actuators)):
                self.engine.take_over(actuator)

    def solve(self) -> int:
        """Solve now. Returns the warning that a schedule answers for, or 0."""
        return self._stepper.schedule_warning(self.engine.solve())

    def convert(self, rows: list[list[float]]) -> tuple[Floats, Floats, Floats]:
        """Raw output rows as limited values, calibrated power and supply."""
        samples = self.outputs.convert(rows)
        return samples.values, samples.power_kw * self._power_factors, samples.supply_m3_s

    def jump(self, time_s: int, levels_m: Floats) -> None:
        """Move a started engine to another time and other levels.

        Its flows stay as a first guess, which makes the next solve quicker than a fresh start.
        """
        self.engine.set_levels(levels_m)
        self.engine.time_s = time_s
        self._set_hydraulic_time(time_s)
        if (series := self.calibration.demand_over_time) is not None:
            self.engine.scale_all_demands(float(series.at(np.array([time_s]))[0]))

    def step_through(self, rows: list[ScheduleRow], step_s: int | None) -> RawRun:
        """Run these rows from where the engine stands, and leave the outputs raw."""
        return self._stepper.run(rows, self.outputs.read, step_s)

    def _recorded(
        self,
        rows: list[ScheduleRow],
        read: Callable[[], list[float]],
        step_s: int | None,
        chlorine: bool,
        flows: bool,
        known_levels_m: Mapping[int, Floats] | None = None,
    ) -> Trajectory:
        """Run the rows, and keep the flows and the protected nodes' chlorine if they are wanted."""
        engine, system = self.engine, self.system
        if flows:
            read = of_links = _Beside(read, engine.project.bind("getlinkvalues", Link.FLOW))
        if protects := chlorine and system.protects_other_nodes:
            read = of_nodes = _Beside(read, engine.project.bind("getnodevalues", Node.QUALITY))
        raw = self._stepper.run(rows, read, step_s, known_levels_m)
        run = self._finish(raw, rows[-1][0], chlorine)
        if flows:
            run = replace(run, flows_m3_s=of_links.table() * system.network.units.flow.si)
        if protects and engine.chlorine:
            columns = [system.network.nodes[name] - 1 for name in system.protected_nodes]
            mg_l = of_nodes.table()[:, columns] * engine.chlorine.unit_mg_l
            run = replace(run, protected_mg_l=mg_l)
        return run

    def _finish(self, run: RawRun, end_s: int, chlorine: bool) -> Trajectory:
        dosed_kg = self.engine.chlorine.dosed_kg() if chlorine and self.engine.chlorine else 0.0
        complete = run.times_s[-1] >= end_s
        analysers = slice(len(self.system.limits) - len(self.system.chlorine_columns), None)
        times_s, tables = np.array(run.times_s), self.convert(run.samples)
        analysed = times_s, tables[0][:, analysers]
        return Trajectory(times_s, *tables, run.warnings, dosed_kg, complete, analysed)


class _Beside:
    """A reader of outputs that also keeps one value of every node or link."""

    def __init__(self, read: Callable[[], list[float]], read_all: Callable[[], Any]) -> None:
        self._read, self._read_all = read, read_all
        self._values, self._rows = array("d"), 0

    def __call__(self) -> list[float]:
        self._values.fromlist(self._read_all()[1])
        self._rows += 1
        return self._read()

    def table(self) -> Floats:
        return np.frombuffer(self._values).reshape(self._rows, -1)
