"""Simulating a schedule in memory, from any state and time of day."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from twin.arrays import Floats
from twin.epanet.codes import Time
from twin.epanet.engine import Engine, State
from twin.epanet.outputs import OutputReader
from twin.schedule import Schedule
from twin.simulation.calibration import Calibration
from twin.simulation.chlorine_sampler import ChlorineSampler
from twin.simulation.stepping import RawRun as RawRun
from twin.simulation.stepping import ScheduleRow, Stepper, rows_of
from twin.simulation.trajectory import Trajectory as Trajectory
from twin.system import System


class LeadIn(NamedTuple):
    """The hours before a run, replayed to fill the pipes with chlorine.

    EPANET starts from chlorine at nodes alone, so replaying them is the only way to give it what is
    on its way along the pipes. Their doses count as used.
    """

    state: State
    schedule: Schedule
    levels_m: Mapping[int, Floats]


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
        if engine.chlorine and calibration.decay != before.decay:
            engine.chlorine.scale_decay(calibration.decay, calibration.decay, calibration.decay)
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
        chlorine_step_s: int | None = None,
        sampled_until_s: int | None = None,
        lead_in: LeadIn | None = None,
    ) -> Trajectory:
        """Simulate a schedule from a state, by default the file's initial one.

        Every row of the schedule begins a hydraulic step, as it does in a replay of its CSV.

        `known_levels_m` puts the tanks at measured levels, at times that are rows.
        `chlorine_step_s` also looks at the analysers inside the hydraulic steps, to the end or
        up to `sampled_until_s`.
        """
        self.take_over()
        state = state or self.initial_state
        if not (chlorine and lead_in and self._lead_in(lead_in, state, step_s)):
            self.engine.start(state, chlorine)
        rows, read = rows_of(schedule), self.outputs.read
        if not (chlorine and chlorine_step_s and self.system.chlorine_columns):
            run = self._stepper.run(rows, read, step_s, known_levels_m)
            return self._finish(run, schedule.end_s, chlorine)
        with ChlorineSampler(
            self.engine, chlorine_step_s, sampled_until_s or schedule.end_s
        ) as sampler:
            run = self._stepper.run(rows, read, step_s, known_levels_m)
        return sampler.added_to(self._finish(run, schedule.end_s, chlorine))

    def _lead_in(self, lead_in: LeadIn, state: State, step_s: int | None) -> bool:
        """Replay the lead-in. Returns whether it got to the state's time."""
        engine = self.engine
        engine.start(lead_in.state)
        # Its readings are not wanted.
        self._stepper.run(rows_of(lead_in.schedule), list, step_s, lead_in.levels_m)
        engine.set_levels(state.levels_m)
        for link, position in state.positions.items():
            engine.own_controls.move(link, position)
        return engine.time_s == state.time_s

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

        trajectory = self._finish(self._stepper.run([(end_s, [])], read, step_s), end_s, chlorine)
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

    def _finish(self, run: RawRun, end_s: int, chlorine: bool) -> Trajectory:
        dosed_kg = self.engine.chlorine.dosed_kg() if chlorine and self.engine.chlorine else 0.0
        complete = run.times_s[-1] >= end_s
        analysers = slice(len(self.system.limits) - len(self.system.chlorine_columns), None)
        times_s, tables = np.array(run.times_s), self.convert(run.samples)
        analysed = times_s, tables[0][:, analysers]
        return Trajectory(times_s, *tables, run.warnings, dosed_kg, complete, analysed)
