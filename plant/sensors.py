"""The plant's sensors: true values, and the noisy or faulty readings that clients get."""

from array import array
from collections.abc import Callable, Mapping, Sequence

from plant.equipment import Equipment, finite_setting
from plant.randomness import WhiteNoise
from plant.settings import Noise, SensorFault
from plant.water import Water
from twin.clock import DAY_S
from twin.epanet.codes import Link, Node
from twin.epanet.own_controls import CLOSED
from twin.tags.names import feedback_tag
from twin.tags.tag import Tag, Value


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
            self._apply_faults(values, time_s, faults)
        self._last = values
        in_range = [
            low if value < low else high if value > high else value
            for value, low, high in zip(values, self._lows, self._highs, strict=True)
        ]
        shown = array("f", in_range).tolist()
        for column in self._switches:
            shown[column] = shown[column] > 0.5
        readings: dict[str, Value | None] = dict(zip(self._names, shown, strict=True))
        for fault in faults:
            if fault.mode == "dropout":
                readings[fault.tag] = None
        return readings

    def _apply_faults(
        self, values: list[float], time_s: int, faults: Sequence[SensorFault]
    ) -> None:
        # Offsets add up; a stuck sensor then shows none of them.
        for fault in sorted(faults, key=lambda fault: fault.mode == "stuck"):
            column = self._column[fault.tag]
            if fault.mode == "stuck":
                held = (self._last or values)[column]
                values[column] = held if fault.value is None else fault.value
            elif fault.mode != "dropout":
                share = (time_s - fault.at_s) / DAY_S if fault.mode == "drift" else 1.0
                values[column] += share * (fault.value or 0.0)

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
            "Fault": lambda: 1.0 if link in self._equipment.shut_links else 0.0,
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
