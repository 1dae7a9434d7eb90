"""Keeps the plant's true record while it runs."""

import math

import numpy as np

from plant.chlorine_tally import ChlorineTally
from plant.equipment import Equipment
from plant.record import Record, RowBuffer
from plant.sensors import Sensors
from plant.water import Water
from twin.epanet.codes import Node
from twin.epanet.outputs import OutputReader
from twin.log import LogEntry
from twin.schedule import Schedule


class Recorder:
    """Collects the plant's hydraulic steps, scans and log into a `Record`."""

    def __init__(self, water: Water, equipment: Equipment, sensors: Sensors) -> None:
        self._water, self._equipment, self._sensors = water, equipment, sensors
        self._engine = water.engine
        self._pumps = [pump.index for pump in water.engine.network.pumps]
        self._outputs = OutputReader(water.engine)
        # One table, so that Ctrl-C cannot leave half a step.
        self._steps = RowBuffer(len(self._step_row(False, self._outputs.read())))
        self._scans = RowBuffer(1 + len(sensors.tags))
        self._schedule = RowBuffer(1 + len(water.engine.system.actuators))
        self._last_values: list[float] | None = None
        self._running_at_start: list[float] = []
        self._log: list[LogEntry] = []
        self._ever_commanded: set[int] = set()
        self._warm_up = (0, 0.0)
        """When it ended, and the chlorine dosed until then."""
        system = water.engine.system
        self._pressure_column = next(iter(system.columns("min_pressure")), None)
        self._weakest = (math.inf, "")
        self._consumer_ids = tuple(system.network.consumers) if system.has_chlorine else ()
        self._protected_ids = system.protected_nodes if system.protects_other_nodes else ()
        groups = filter(None, {self._consumer_ids, self._protected_ids})
        self._tallies = {nodes: ChlorineTally(water.engine, nodes) for nodes in groups}

    def note(self, kind: str, message: str) -> None:
        """Add an entry to the log, at the engine's present time."""
        self._log.append(LogEntry(self._engine.time_s, "plant", kind, message))

    def start(self) -> None:
        """Remember which pumps run at the start."""
        self._running_at_start = self._running()

    def end_warm_up(self) -> None:
        """Start afresh on all that is added up as the run goes."""
        self._warm_up = self._engine.time_s, self._dosed_kg()
        self._weakest = (math.inf, "")
        for tally in self._tallies.values():
            tally.restart()

    def add_scan(self) -> None:
        """Keep the true value of every measured tag at this scan."""
        self._scans.append(self._scan_row())
        self._ever_commanded.update(self._equipment.orders)

    def add_step(self, remote: bool) -> None:
        """Keep the solved state, which holds until the next hydraulic step."""
        values = self._equipment.values()
        if values != self._last_values:
            self._schedule.append([self._engine.time_s, *values])
            self._last_values = values
        outputs = self._outputs.read()
        self._weakest = self._weakest_with(outputs)
        for tally in self._tallies.values():
            tally.add_step()
        self._steps.append(self._step_row(remote, outputs))

    def record(self, remote: bool) -> Record:
        """Everything so far, closed by the present state."""
        engine, now, pumps = self._engine, self._outputs.read(), len(self._pumps)
        steps = self._steps.ending_with(self._step_row(remote, now))
        states, running, forced, outputs = np.hsplit(steps, [5, 5 + pumps, 5 + 2 * pumps])
        chlorine = {nodes: tally.so_far() for nodes, tally in self._tallies.items()}
        samples = self._outputs.convert(outputs)
        scans = self._scans.ending_with(self._scan_row())
        changes = self._schedule.ending_with([engine.time_s, *self._equipment.values()])
        changes = changes[: max(1, len(changes) - 1)]
        return Record(
            times_s=states[:, 0].astype(np.int64),
            values=samples.values,
            power_kw=samples.power_kw / self._water.factors.pump_efficiency,
            supply_m3_s=samples.supply_m3_s,
            remote=states[:, 1] > 0,
            commanded=states[:, 2] > 0,
            ever_commanded=frozenset(self._ever_commanded),
            demand_m3_s=states[:, 3],
            unserved_m3_s=states[:, 4],
            running=running > 0,
            running_at_start=np.array(self._running_at_start) > 0,
            forced=forced > 0,
            weakest_consumer=self._weakest_with(now)[1],
            consumers=chlorine.get(self._consumer_ids),
            protected=chlorine.get(self._protected_ids),
            dosed_kg=self._dosed_kg(),
            warm_up_s=self._warm_up[0],
            warm_up_dosed_kg=self._warm_up[1],
            schedule=Schedule(
                engine.system.actuators,
                changes[:, 0].astype(np.int64),
                changes[:, 1:],
                engine.time_s,
            ),
            scan_times_s=scans[:, 0].astype(np.int64),
            tags={tag.name: scans[:, column] for column, tag in enumerate(self._sensors.tags, 1)},
            log=(*self._log, *self._solver_notes()),
        )

    def _running(self) -> list[float]:
        return list(map(self._equipment.positions().__getitem__, self._pumps))

    def _dosed_kg(self) -> float:
        return self._engine.chlorine.dosed_kg() if self._engine.chlorine else 0.0

    def _weakest_with(self, outputs: list[float]) -> tuple[float, str]:
        """The lowest pressure so far and its consumer, with the present state's raw outputs."""
        if self._pressure_column is None or outputs[self._pressure_column] >= self._weakest[0]:
            return self._weakest
        pressures = self._engine.project.nodes(Node.PRESSURE)
        return min((pressures[n - 1], name) for name, n in self._engine.network.consumers.items())

    def _step_row(self, remote: bool, outputs: list[float]) -> list[float]:
        equipment = self._equipment
        state = [self._engine.time_s, remote, bool(equipment.orders), *self._water.demand_m3_s()]
        return [*state, *self._running(), *equipment.forced_pumps, *outputs]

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
