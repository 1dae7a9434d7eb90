"""Simulating a schedule in memory, from any state and time of day."""

from collections.abc import Mapping
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from twin.arrays import Floats
from twin.calibration import Calibration
from twin.codes import Link, LinkState, SolverWarning, Time
from twin.engine import Engine, State
from twin.gauges import Gauges
from twin.schedule import Schedule
from twin.series import StepSeries
from twin.system import System
from twin.toolkit import ToolkitError
from twin.trajectory import Trajectory as Trajectory
from twin.watch import ChlorineWatch

# Full tanks can chatter for thousands of steps; a schedule that does is given up.
_SPARE_STEPS = 200
_STEPS_PER_REGULAR_STEP = 4


class LeadIn(NamedTuple):
    """The hours before a run. EPANET starts from chlorine at nodes alone, so replaying them is
    the only way to give it what is on its way along the pipes. Their doses count as used."""

    state: State
    schedule: Schedule
    levels_m: Mapping[int, Floats]


class RawRun(NamedTuple):
    """A trajectory before its gauge rows are converted."""

    times_s: list[int]
    samples: list[list[float]]
    warnings: list[tuple[int, SolverWarning]]


class Simulator:
    def __init__(self, system: System) -> None:
        self.system = system
        self.engine = Engine(system)
        self.gauges = Gauges(self.engine)
        self.initial_state = State(0, system.network.initial_levels_m)
        self.calibration = Calibration()
        self._power_factors = np.ones(len(system.network.pumps))
        scheduled = [(d.index, Link.PUMP_STATE) for d in system.drives if d.kind == "pump"]
        self._read_pump_states = self.engine.project.probe(scheduled)
        self._set_hydraulic_time = self.engine.project.bind("settimeparam", Time.HTIME)

    def calibrate(self, calibration: Calibration) -> None:
        engine, before = self.engine, self.calibration
        if calibration.demand_by_node is not before.demand_by_node:
            engine.scale_demands(dict.fromkeys(before.demand_by_node, 1.0))
            engine.scale_demands(calibration.demand_by_node)
        engine.scale_all_demands(1.0)
        engine.gains = [calibration.gains.get(a, 1.0) for a in range(len(engine.gains))]
        if engine.chlorine and calibration.decay != before.decay:
            engine.chlorine.scale_decay(calibration.decay, calibration.decay, calibration.decay)
        pumps = range(len(self._power_factors))
        self._power_factors = np.array([calibration.power.get(pump, 1.0) for pump in pumps])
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
        lead_in: LeadIn | None = None,
    ) -> Trajectory:
        """Every row of the schedule begins a hydraulic step, as it does in a replay of its CSV.

        `known_levels_m` puts the tanks at measured levels, at times that are rows.
        `chlorine_step_s` also looks at the analysers inside the hydraulic steps.
        """
        self.take_over()
        state = state or self.initial_state
        if not (chlorine and lead_in and self._lead_in(lead_in, state, step_s)):
            self.engine.start(state, chlorine)
        if not (chlorine and chlorine_step_s and self.system.chlorine_columns):
            run = self.step_through(_rows(schedule), step_s, known_levels_m)
            return self._finish(run, schedule.end_s, chlorine)
        with ChlorineWatch(self.engine, chlorine_step_s) as watch:
            run = self.step_through(_rows(schedule), step_s, known_levels_m)
        return watch.added_to(self._finish(run, schedule.end_s, chlorine))

    def _lead_in(self, lead_in: LeadIn, state: State, step_s: int | None) -> bool:
        """Returns whether it got to the state's time."""
        engine = self.engine
        engine.start(lead_in.state)
        self.step_through(_rows(lead_in.schedule), step_s, lead_in.levels_m)
        engine.set_levels(state.levels_m)
        for link, position in state.positions.items():
            engine.own_controls.move(link, position)
        return engine.time_s == state.time_s

    def run_own_controls(
        self, end_s: int, state: State | None = None, *, chlorine: bool = False
    ) -> Trajectory:
        return self.record_own_controls(end_s, state, chlorine=chlorine)[0]

    def record_own_controls(
        self, end_s: int, state: State | None = None, *, chlorine: bool = False
    ) -> tuple[Trajectory, Schedule]:
        """The model on the file's own controls, and what its drives did."""
        for actuator in range(len(self.system.actuators)):
            self.engine.hand_back(actuator)
        self.engine.start(state or self.initial_state, chlorine)
        positions: list[list[float]] = []
        run = self.step_through([(end_s, [])], None, positions=positions)
        trajectory = self._finish(run, end_s, chlorine)
        drives = self.system.drives
        values = np.array(positions).reshape(len(positions), len(drives))
        return trajectory, Schedule(drives, trajectory.times_s[: len(positions)], values, end_s)

    def take_over(self) -> None:
        """Suspend the file's controls on every actuator."""
        if len(self.engine.taken) < len(self.system.actuators):
            for actuator in range(len(self.system.actuators)):
                self.engine.take_over(actuator)

    def solve(self) -> int:
        """Solve now. Returns the warning that a schedule answers for, or 0."""
        code = self.engine.solve()
        if code == SolverWarning.PUMP_CANNOT_DELIVER:
            states = self._read_pump_states()
            return code if LinkState.XHEAD in states or LinkState.XFLOW in states else 0
        return code

    def convert(self, rows: list[list[float]]) -> tuple[Floats, Floats, Floats]:
        """Raw gauge rows as values, calibrated power and supply."""
        samples = self.gauges.convert(rows)
        return samples.values, samples.power_kw * self._power_factors, samples.supply_m3_s

    def jump(self, time_s: int, levels_m: Floats) -> None:
        """Move a started engine to another time and other levels. Its flows stay as a first
        guess, which makes the next solve quicker than after a fresh start."""
        self.engine.set_levels(levels_m)
        self.engine.time_s = time_s
        self._set_hydraulic_time(time_s)
        if (series := self.calibration.demand_over_time) is not None:
            self.engine.scale_all_demands(float(series.at(np.array([time_s]))[0]))

    def step_through(
        self,
        rows: list[tuple[int, list[float]]],
        step_s: int | None,
        known_levels_m: Mapping[int, Floats] | None = None,
        positions: list[list[float]] | None = None,
    ) -> RawRun:
        """Run on from where the engine stands. A row is its end, and its actuators' values."""
        engine, read, solve = self.engine, self.gauges.read, self.solve
        command, advance = engine.command, engine.advance
        step_s = step_s or self.system.network.clock.hydraulic_step_s
        time_s, end_s = engine.time_s, rows[-1][0]
        regular_steps = (end_s - time_s) // step_s + len(rows)
        # The file's own controls are the baseline, whatever they do.
        steps_left = _SPARE_STEPS + _STEPS_PER_REGULAR_STEP * regular_steps if rows[0][1] else end_s
        demand, demand_until_s = self._demand_steps(time_s, end_s), time_s
        run = times_s, samples, warnings = RawRun([], [], [])
        held: list[float | None] = [None] * len(self.system.actuators)
        try:
            for row_end_s, values in rows:
                for actuator, value in enumerate(values):
                    if value != held[actuator]:
                        command(actuator, value)
                        held[actuator] = value
                if known_levels_m and time_s in known_levels_m:
                    engine.set_levels(known_levels_m[time_s])
                while time_s < row_end_s and steps_left:
                    steps_left -= 1
                    while demand and time_s >= demand_until_s:
                        demand_until_s, factor = demand.pop()
                        engine.scale_all_demands(factor)
                    if code := solve():
                        warnings.append((time_s, SolverWarning(code)))
                    times_s.append(time_s)
                    samples.append(read())
                    if positions is not None:
                        position = engine.own_controls.position
                        positions.append([position(d.index) for d in self.system.drives])
                    until_s = time_s + step_s
                    time_s = advance(until_s if until_s < row_end_s else row_end_s)
        except ToolkitError:
            warnings.append((time_s, SolverWarning.UNBALANCED))
        times_s.append(time_s)
        samples.append(read())
        return run

    def _finish(self, run: RawRun, end_s: int, chlorine: bool) -> Trajectory:
        dosed_kg = self.engine.chlorine.dosed_kg() if chlorine and self.engine.chlorine else 0.0
        complete = run.times_s[-1] >= end_s
        times_s, tables = np.array(run.times_s), self.convert(run.samples)
        analysed = (
            times_s,
            tables[0][:, len(self.system.limits) - len(self.system.chlorine_columns) :],
        )
        return Trajectory(times_s, *tables, run.warnings, dosed_kg, complete, analysed)

    def _demand_steps(self, start_s: int, end_s: int) -> list[tuple[int, float]]:
        """`(until, factor)` of the demand over time, the last first."""
        series = self.calibration.demand_over_time
        if series is None:
            return []
        return list(_steps_backwards(series, start_s, end_s))


@lru_cache(maxsize=8)
def _steps_backwards(series: StepSeries, start_s: int, end_s: int) -> list[tuple[int, float]]:
    edges_s = [start_s, *series.changes_s(start_s, end_s), end_s]
    factors = series.at(np.array(edges_s[:-1])).tolist()
    return list(zip(edges_s[1:], factors, strict=True))[::-1]


def _rows(schedule: Schedule) -> list[tuple[int, list[float]]]:
    ends_s = [*schedule.times_s[1:].tolist(), schedule.end_s]
    return list(zip(ends_s, schedule.values.tolist(), strict=True))
