"""The plant: simpy processes around the water, with tags as its only face."""

from collections.abc import Generator, Sequence
from dataclasses import dataclass
from itertools import count

import simpy

from plant.disturbances import Disturbances
from plant.equipment import Equipment
from plant.plc.local_readings import LocalReadings
from plant.plc.program import Orders, Plc
from plant.randomness import DemandNoise
from plant.record import Record
from plant.recorder import Recorder
from plant.sensors import Sensors
from plant.settings import Event, PlantSettings, SensorFault, describe
from plant.telemetry import TagWrite, Telemetry
from plant.water import Water
from twin.clock import DAY_S
from twin.system import System
from twin.tags.names import FINISHED, PARTIAL, REMOTE, TIME
from twin.tags.tag import Readings, Value
from twin.tags.tag_list import build_tags

Process = Generator[simpy.Event, None, None]


@dataclass(frozen=True)
class PlantSpec:
    """All that makes one plant: equal specs meet equal demands, noise and events."""

    system: System
    settings: PlantSettings
    events: Sequence[Event]
    seed: int
    duration_s: int
    warm_up_s: int = 0


class Plant:
    """The simulation that stands in for the real network, read and commanded through tags.

    Between steps, `read` shows the state now; what is written acts from now in the next step.
    """

    def __init__(self, spec: PlantSpec) -> None:
        self.spec = spec
        self.tags = build_tags(spec.system)
        self._clock = simpy.Environment()
        self._water = water = Water(spec.system, spec.settings, spec.seed)
        self._equipment = equipment = Equipment(water)
        self._sensors = Sensors(self.tags, water, equipment, spec.settings.noise, spec.seed)
        self._recorder = Recorder(water, equipment, self._sensors)
        self._plc = Plc(spec.system, spec.settings, equipment, self._recorder.note)
        self._disturbances = Disturbances(water, equipment)
        self._link = Telemetry(self._disturbances, spec.seed, self._plc.write)
        self._local = LocalReadings(self.tags, water)
        self._event_keys = count()
        self._steps_since_scan = 0
        self._measured: Readings = {}
        self._orders = Orders({}, frozenset())
        if spec.settings.noise.demand or spec.settings.mismatch.demand_growth:
            self._clock.process(self._vary_demand())
        if spec.warm_up_s:
            self._clock.process(self._warm_up())
        for event in spec.events:
            self.inject(event)
        self._run_to_scan(0)
        self._recorder.start()

    @property
    def time_s(self) -> int:
        return int(self._clock.now)

    @property
    def finished(self) -> bool:
        return self.time_s >= self.spec.duration_s

    def inject(self, event: Event) -> None:
        """Schedule an event; one whose time has passed begins now."""
        timely = event.model_copy(update={"at_s": max(event.at_s, self.time_s)})
        self._clock.process(self._run_event(timely))

    def note(self, kind: str, message: str) -> None:
        """Add an entry to the record's log, at the present time."""
        self._recorder.note(kind, message)

    @property
    def is_contested(self) -> bool:
        """Whether two clients are beating the heartbeat."""
        return self._plc.watchdog.is_contested(self.time_s)

    def read(self) -> Readings:
        """Every tag's reading. While communication is lost, only the clock's are Good."""
        shown = self._link.shown(self._readings())
        return {TIME: float(self.time_s), FINISHED: self.finished, **shown}

    def write(self, name: str, value: Value, client: object = None) -> bool:
        """Write a command tag. False while communication is lost, which drops the command.

        Raises ValueError for an illegal command, and then changes nothing.
        """
        tag = self.tags.get(name)
        if tag is None or not tag.writable:
            raise ValueError(f"{name} is not a command tag of this plant")
        self._link.send_command(self.time_s, TagWrite(name, tag.accept(value), client))
        return not self._link.is_cut

    def step(self) -> int:
        """Run on to the next scan. Returns the new time."""
        time_s = self.time_s
        if time_s < self.spec.duration_s:
            # Events injected for this instant come before the scan.
            self._run_clock(time_s)
            orders = self._plc.scan(time_s, self._local.levels_m())
            if self.spec.settings.actuator_delay_s:
                self._clock.process(self._obey_late(orders))
            else:
                self._equipment.order(*orders)
            self._water.solve()
            self._recorder.add_scan()
            self._steps_since_scan = 0
            time_s = min(time_s + self.spec.settings.step_s, self.spec.duration_s)
            self._run_to_scan(time_s)
        return time_s

    def record(self) -> Record:
        """What has truly happened so far."""
        return self._recorder.record(self._plc.remote)

    def _run_clock(self, until_s: int) -> None:
        """Process all that is due up to this time. Unlike simpy's `run`, it includes the end."""
        while self._clock.peek() <= until_s:
            self._clock.step()

    def _run_to_scan(self, time_s: int) -> None:
        self._clock.timeout(time_s - self.time_s)
        self._run_clock(time_s)
        self._flow_until_now()
        faults = self._disturbances.active(SensorFault)
        local = [fault for fault in faults if fault.local]
        self._local.believe(self._sensors.errors(time_s, local) if local else {})
        self._water.solve()
        self._link.deliver_commands(time_s)
        self._plc.follow()
        self._measured = self._sensors.sample(time_s, faults)
        self._link.send_readings(time_s, self._readings())

    def _readings(self) -> Readings:
        plc, is_partial = self._plc, not self.spec.settings.registers
        return {REMOTE: plc.remote, **self._measured, **plc.shown, PARTIAL: is_partial}

    def _obey_late(self, orders: Orders) -> Process:
        yield self._clock.timeout(self.spec.settings.actuator_delay_s)
        if orders != self._orders:
            self._flow_until_now()
            self._equipment.order(*orders)
            self._orders = orders

    def _warm_up(self) -> Process:
        yield self._clock.timeout(self.spec.warm_up_s)
        self._flow_until_now()
        self._recorder.end_warm_up()

    def _vary_demand(self) -> Process:
        settings, consumers = self.spec.settings, list(self.spec.system.network.consumers)
        noise = DemandNoise(self.spec.seed, consumers, settings.noise, settings.step_s)
        while True:
            self._flow_until_now()
            growth = max(0.0, 1 + settings.mismatch.demand_growth * self.time_s / DAY_S)
            self._disturbances.set_demand_drift(growth * noise.next_factors())
            yield self._clock.timeout(settings.step_s)

    def _run_event(self, event: Event) -> Process:
        key = next(self._event_keys)
        yield self._clock.timeout(event.at_s - self.time_s)
        self._flow_until_now()
        self._disturbances.begin(key, event)
        self._link.follow_events()
        self._recorder.note("event", f"Began: {describe(event)}.")
        if event.for_s is not None:
            yield self._clock.timeout(event.for_s)
            self._flow_until_now()
            self._disturbances.end(key)
            self._link.follow_events()
            self._recorder.note("event", f"Ended: {describe(event)}.")

    def _flow_until_now(self) -> None:
        """Bring the water up to the clock. Every process does so before it changes anything."""
        now_s = self.time_s
        while self._water.engine.time_s < now_s:
            self._water.solve(self._steps_since_scan)
            self._recorder.add_step(self._plc.remote)
            self._water.advance(now_s)
            self._steps_since_scan += 1
