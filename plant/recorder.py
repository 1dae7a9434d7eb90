"""Keeps the plant's true record while it runs."""

import numpy as np

from plant.equipment import Equipment
from plant.record import Record, Table
from plant.sensors import Sensors
from plant.water import Water
from twin.gauges import Gauges
from twin.log import LogEntry
from twin.schedule import Schedule


class Recorder:
    def __init__(self, water: Water, equipment: Equipment, sensors: Sensors) -> None:
        self._water, self._equipment, self._sensors = water, equipment, sensors
        self._engine = water.engine
        self._gauges = Gauges(water.engine)
        self._samples = Table(len(self._gauges.read()))
        self._states = Table(len(self._state_row(remote=False)))
        self._scans = Table(1 + len(sensors.tags))
        self._schedule_times_s: list[int] = []
        self._schedule_rows: list[list[float]] = []
        self._running_at_start: list[float] = []
        self._log: list[LogEntry] = []

    def note(self, kind: str, message: str) -> None:
        self._log.append(LogEntry(self._engine.time_s, "plant", kind, message))

    def start(self) -> None:
        self._running_at_start = self._running()

    def add_scan(self) -> None:
        self._scans.append(self._scan_row())

    def add_step(self, remote: bool) -> None:
        """The solved state, which holds until the next hydraulic step."""
        self._samples.append(self._gauges.read())
        self._states.append(self._state_row(remote))
        values = self._equipment.values()
        if not self._schedule_rows or values != self._schedule_rows[-1]:
            self._schedule_times_s.append(self._engine.time_s)
            self._schedule_rows.append(values)

    def record(self, remote: bool) -> Record:
        """Everything so far, closed by the present state."""
        engine = self._engine
        samples = self._gauges.convert(self._samples.ending_with(self._gauges.read()))
        states = self._states.ending_with(self._state_row(remote))
        scans = self._scans.ending_with(self._scan_row())
        rows = self._schedule_rows or [self._equipment.values()]
        return Record(
            times_s=states[:, 0].astype(np.int64),
            values=samples.values,
            power_kw=samples.power_kw / self._water.factors.pump_efficiency,
            supply_m3_s=samples.supply_m3_s,
            remote=states[:, 1] > 0,
            demand_m3_s=states[:, 2],
            unserved_m3_s=states[:, 3],
            running=states[:, 4:] > 0,
            running_at_start=np.array(self._running_at_start) > 0,
            dosed_kg=engine.chlorine.dosed_kg() if engine.chlorine else 0.0,
            schedule=Schedule(
                engine.system.actuators,
                np.array(self._schedule_times_s or [0]),
                np.array(rows).reshape(len(rows), len(engine.system.actuators)),
                engine.time_s,
            ),
            scan_times_s=scans[:, 0].astype(np.int64),
            tags={tag.name: scans[:, column] for column, tag in enumerate(self._sensors.tags, 1)},
            log=(*self._log, *self._solver_notes()),
        )

    def _running(self) -> list[float]:
        position = self._engine.own_controls.position
        return [position(pump.index) for pump in self._engine.network.pumps]

    def _state_row(self, remote: bool) -> list[float]:
        return [self._engine.time_s, remote, *self._water.demand_m3_s(), *self._running()]

    def _scan_row(self) -> list[float]:
        return [self._engine.time_s, *self._sensors.true_values()]

    def _solver_notes(self) -> list[LogEntry]:
        notes = []
        if damped := self._engine.damped_solves:
            notes.append(f"EPANET needed damping to balance {damped} hydraulic steps.")
        if unbalanced_s := self._water.unbalanced_at_s:
            first = self._engine.network.clock.describe(unbalanced_s[0])
            notes.append(
                f"{len(unbalanced_s)} hydraulic steps stayed unbalanced, the first at {first}: "
                "flows and costs at those steps are unreliable."
            )
        return [LogEntry(self._engine.time_s, "plant", "solver", note) for note in notes]
