"""The plant's instruments: true values, and the noisy or faulty readings that clients get."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial

import numpy as np

from plant.equipment import Equipment, finite_setting
from plant.randomness import WhiteNoise
from plant.settings import Noise, SensorFault
from plant.water import Water
from twin.clock import DAY_S
from twin.codes import Link, Node
from twin.own_controls import CLOSED
from twin.tags import Tag, Value


class Sensors:
    def __init__(
        self, tags: Mapping[str, Tag], water: Water, equipment: Equipment, noise: Noise, seed: int
    ) -> None:
        self._water, self._equipment = water, equipment
        self.tags = [tag for tag in tags.values() if not tag.writable and tag.group != "Plant"]
        self._names = [tag.name for tag in self.tags]
        self._column = {name: column for column, name in enumerate(self._names)}
        self._switches = [c for c, tag in enumerate(self.tags) if tag.data_type == "Boolean"]
        self._readers = [self._reader(tag) for tag in self.tags]
        self._lows = np.array([tag.low for tag in self.tags])
        self._highs = np.array([tag.high for tag in self.tags])
        by_signal = {
            "Level": noise.level,
            "Pressure": noise.pressure,
            "Flow": noise.flow,
            "Chlorine": noise.chlorine,
        }
        deviations = np.array([by_signal.get(tag.signal, 0.0) for tag in self.tags])
        self._noisy = np.flatnonzero(deviations)
        self._deviations = deviations[self._noisy]
        self._white = WhiteNoise(seed, [f"noise of {self._names[c]}" for c in self._noisy])
        self._last = np.zeros(len(self.tags))

    def true_values(self) -> list[float]:
        return [read() for read in self._readers]

    def sample(self, time_s: int, faults: Sequence[SensorFault]) -> dict[str, Value | None]:
        """One reading of every instrument, in single precision as on a PLC."""
        values = np.array(self.true_values())
        values[self._noisy] += self._deviations * self._white.draw()
        # Offsets add up; a stuck instrument then shows none of them.
        for fault in sorted(faults, key=lambda fault: fault.mode == "stuck"):
            column = self._column[fault.tag]
            if fault.mode == "stuck":
                held = self._last[column] if time_s else values[column]
                values[column] = held if fault.value is None else fault.value
            elif fault.mode != "dropout":
                share = (time_s - fault.at_s) / DAY_S if fault.mode == "drift" else 1.0
                values[column] += share * (fault.value or 0.0)
        self._last = values
        shown = np.clip(values, self._lows, self._highs).astype(np.float32).tolist()
        for column in self._switches:
            shown[column] = shown[column] > 0.5
        readings: dict[str, Value | None] = dict(zip(self._names, shown, strict=True))
        return readings | {fault.tag: None for fault in faults if fault.mode == "dropout"}

    def _reader(self, tag: Tag) -> Callable[[], float]:
        engine, equipment = self._water.engine, self._equipment
        network, project = engine.network, engine.project
        if tag.group == "Booster":
            column = [a.column for a in engine.system.actuators].index(f"dose:{tag.element}")
            return lambda: equipment.values()[column]
        if tag.group in ("Tank", "Node"):
            node = network.nodes[tag.element]
            what = {"Level": Node.HEAD, "Pressure": Node.PRESSURE, "Chlorine": Node.QUALITY}[
                tag.signal
            ]
            scale = engine.chlorine.unit_mg_l if engine.chlorine and what == Node.QUALITY else 1.0
            floor = project.node(node, Node.ELEVATION) if what == Node.HEAD else 0.0
            read_node = project.bind("getnodevalue", node, what)
            return lambda: float(read_node()[1] * scale - floor)
        link = network.links[tag.element]
        position = partial(engine.own_controls.position, link)
        if tag.signal == "Power":
            efficiency = self._water.factors.pump_efficiency[
                [p.index for p in network.pumps].index(link)
            ]
            return lambda: float(project.link(link, Link.ENERGY) / efficiency)
        readers: dict[str, Callable[[], float]] = {
            "Flow": partial(project.link, link, Link.FLOW),
            "Running": lambda: float(position() > 0),
            "Fault": lambda: float(link in equipment.shut_links),
            "Speed": position,
            "Open": lambda: float(position() != CLOSED),
            "Setting": lambda: finite_setting(position()),
        }
        return readers[tag.signal]
