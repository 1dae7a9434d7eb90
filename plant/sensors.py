"""The plant's sensors: true values, and the noisy or faulty readings that clients get."""

from array import array
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

from plant.equipment import Equipment, finite_setting
from plant.randomness import WhiteNoise
from plant.settings import Noise, SensorFault
from plant.water import Water
from twin.clock import DAY_S
from twin.epanet.codes import Link, Node
from twin.epanet.own_controls import CLOSED
from twin.tags.names import feedback_tag
from twin.tags.tag import Tag, Value


class SensorError(NamedTuple):
    """What faults make of a tag's true value: they add an offset, or show a fixed value."""

    offset: float = 0.0
    fixed: float | None = None

    def reading(self, true: float) -> float:
        return true + self.offset if self.fixed is None else self.fixed


class Sensors:
    """The source of every measured tag: sensors, and the actuators' feedback."""

    def __init__(
        self, tags: Mapping[str, Tag], water: Water, equipment: Equipment, noise: Noise, seed: int
    ) -> None:
        self._water, self._equipment = water, equipment
        self.tags = [tag for tag in tags.values() if not tag.writable and tag.group != "Plant"]
        self._names = [tag.name for tag in self.tags]
        self._column = {name: column for column, name in enumerate(self._names)}
        self._switches = [c for c, tag in enumerate(self.tags) if tag.data_type == "Boolean"]
        self._readers = [self._reader(tag) for tag in self.tags]
        boosters = water.engine.system.boosters
        self._dose_columns = [self._column[feedback_tag(booster)] for booster in boosters]
        self._lows = [tag.low for tag in self.tags]
        self._highs = [tag.high for tag in self.tags]
        by_signal = {
            "Level": noise.level,
            "Pressure": noise.pressure,
            "Flow": noise.flow,
            "Chlorine": noise.chlorine,
            "Power": noise.power,
        }
        self._noisy = {
            c: size for c, t in enumerate(self.tags) if (size := by_signal.get(t.signal))
        }
        self._relative = {c for c in self._noisy if self.tags[c].signal == "Power"}
        self._white = WhiteNoise(seed, [f"noise of {self._names[c]}" for c in self._noisy])
        self._last: list[float] = []
        self._last_day: deque[tuple[int, array[float]]] = deque()
        self._dropped_at: dict[str, float] = {}
        self._in_water: list[float] = []
        self._positions: Mapping[int, float] = {}
        self._read_at_revision = -1

    def true_values(self) -> list[float]:
        """The value of each of `tags` now, in its own unit, with no noise or sensor fault."""
        if self._read_at_revision != self._water.revision:
            self._read_at_revision = self._water.revision
            self._positions = self._equipment.positions()
            self._in_water = [read() for read in self._readers]
        values = self._in_water.copy()
        # A new dose needs no new solution.
        for booster, column in enumerate(self._dose_columns):
            values[column] = self._equipment.dose_mg_l(booster)
        return values

    def sample(self, time_s: int, faults: Sequence[SensorFault]) -> dict[str, Value | None]:
        """One reading of every measured tag, with noise and faults.

        Values are in single precision, as on a PLC.
        """
        values = self.true_values()
        if self._noisy:
            normals = self._white.draw().tolist()
            for (column, deviation), normal in zip(self._noisy.items(), normals, strict=True):
                scale = values[column] if column in self._relative else 1.0
                values[column] += deviation * normal * scale
        if faults:
            shown_faults = [fault for fault in faults if fault.mode != "dropout"]
            for name, error in self.errors(time_s, shown_faults).items():
                values[self._column[name]] = error.reading(values[self._column[name]])
        before, self._last = self._last or values, values
        in_range = [
            low if value < low else high if value > high else value
            for value, low, high in zip(values, self._lows, self._highs, strict=True)
        ]
        self._last_day.append((time_s, singles := array("f", in_range)))
        self._forget_before(time_s - DAY_S)
        shown = singles.tolist()
        for column in self._switches:
            shown[column] = shown[column] > 0.5
        readings: dict[str, Value | None] = dict(zip(self._names, shown, strict=True))
        if not (faults or self._dropped_at):
            return readings
        self._dropped_at = {
            fault.tag: self._dropped_at.get(fault.tag, before[self._column[fault.tag]])
            for fault in faults
            if fault.mode == "dropout"
        }
        return readings | dict.fromkeys(self._dropped_at)

    def errors(self, time_s: int, faults: Sequence[SensorFault]) -> dict[str, SensorError]:
        """By tag, what these faults do to its reading now. In a dropout, a PLC keeps the last."""
        self._forget_before(time_s - DAY_S)
        errors: dict[str, SensorError] = {}
        for fault in faults:
            offset, fixed = errors.get(fault.tag, SensorError())
            if fault.mode in ("bias", "drift"):
                share = (time_s - fault.at_s) / DAY_S if fault.mode == "drift" else 1.0
                offset += share * (fault.value or 0.0)
            else:
                fixed = self._fixed_reading(fault)
            errors[fault.tag] = SensorError(offset, fixed)
        return errors

    def _forget_before(self, time_s: int) -> None:
        while len(self._last_day) > 1 and self._last_day[1][0] <= time_s:
            self._last_day.popleft()

    def _fixed_reading(self, fault: SensorFault) -> float | None:
        """None at the first scan, if it takes an earlier reading."""
        if fault.mode == "stuck" and fault.value is not None:
            return fault.value
        if not self._last:
            return None
        column = self._column[fault.tag]
        if fault.mode == "replay":
            return self._last_day[0][1][column]
        return self._dropped_at.get(fault.tag, self._last[column])

    def _reader(self, tag: Tag) -> Callable[[], float]:
        if tag.group == "Booster":
            return lambda: 0.0
        if tag.group in ("Tank", "Node"):
            return self._node_reader(tag)
        network, project = self._water.engine.network, self._water.engine.project
        link = network.links[tag.element]
        if tag.signal == "Power":
            pump = [each.index for each in network.pumps].index(link)
            efficiency = float(self._water.factors.pump_efficiency[pump])
            read_power = project.bind("getlinkvalue", link, Link.ENERGY)
            return lambda: read_power()[1] / efficiency
        read_flow = project.bind("getlinkvalue", link, Link.FLOW)
        readers: dict[str, Callable[[], float]] = {
            "Flow": lambda: read_flow()[1],
            "Running": lambda: 1.0 if self._positions[link] > 0 else 0.0,
            "Fault": lambda: 1.0 if link in self._equipment.troubles.shut else 0.0,
            "Auto": lambda: 0.0 if link in self._equipment.troubles.in_hand else 1.0,
            "Speed": lambda: self._positions[link],
            "Open": lambda: 0.0 if self._positions[link] == CLOSED else 1.0,
            "Setting": lambda: finite_setting(self._positions[link]),
        }
        return readers[tag.signal]

    def _node_reader(self, tag: Tag) -> Callable[[], float]:
        engine = self._water.engine
        node = engine.network.nodes[tag.element]
        what = {"Level": Node.HEAD, "Pressure": Node.PRESSURE, "Chlorine": Node.QUALITY}[tag.signal]
        scale = engine.chlorine.unit_mg_l if engine.chlorine and what == Node.QUALITY else 1.0
        floor = engine.project.node(node, Node.ELEVATION) if what == Node.HEAD else 0.0
        read_node = engine.project.bind("getnodevalue", node, what)
        return lambda: read_node()[1] * scale - floor
