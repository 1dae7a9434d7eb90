"""The chlorine side of an open project: decay, initial values and boosters, all in mg/L."""

from dataclasses import dataclass

import numpy as np

from twin.arrays import Floats
from twin.codes import Link, LinkType, Node, NodeType, Option, QualityType, SourceType
from twin.system import System
from twin.toolkit import Project, ToolkitError

# EPANET merges parcels closer than this; its default of 0.01 would blur a dose's effect.
_TOLERANCE_MG_L = 1e-4
# A reservoir keeps its last concentration when its source is exactly 0.
_NEARLY_NOTHING = 1e-12
_TYPES = {"setpoint": SourceType.SETPOINT, "flow-paced": SourceType.FLOWPACED}


@dataclass(frozen=True)
class _Source:
    type: SourceType
    strength: float
    pattern: int


class Chlorine:
    def __init__(self, project: Project, system: System) -> None:
        self._project, self._system = project, system
        network, settings = system.network, system.settings.chlorine
        # In an age or trace file, initial values and sources are not chlorine.
        is_chemical = network.quality_type in (QualityType.CHEM, QualityType.NONE)
        in_micrograms = project.call("getqualinfo")[2].lower().startswith(("u", "µ", "μ"))
        self.unit_mg_l = 0.001 if in_micrograms and is_chemical else 1.0
        self.initial_mg_l = np.array(project.nodes(Node.INITQUAL)) * self.unit_mg_l * is_chemical
        if settings.initial is not None:
            self.initial_mg_l[:] = settings.initial
        project.call("setqualtype", QualityType.CHEM, "Chlorine", "mg/L", "")
        project.call("setoption", Option.TOLERANCE, _TOLERANCE_MG_L / self.unit_mg_l)
        self._own_sources = {
            node: source if is_chemical else _Source(source.type, 0.0, 0)
            for node in network.nodes.values()
            if (source := self._read_source(node))
        }
        for node, source in self._own_sources.items():
            self._write_source(node, source)
        self.pipes = [link for link, kind in network.link_types.items() if kind <= LinkType.PIPE]
        self._bulk = self._rates(
            [project.link(p, Link.KBULK) for p in self.pipes], settings.bulk_decay
        )
        self._wall = self._rates(
            [project.link(p, Link.KWALL) for p in self.pipes], settings.wall_decay
        )
        tank_rates = [project.node(tank.index, Node.TANK_KBULK) for tank in network.tanks]
        self._tank = self._rates(tank_rates, settings.bulk_decay)
        self.scale_decay(1.0, 1.0, 1.0)
        self._set_strength = [
            project.bind("setnodevalue", booster.index, Node.SOURCEQUAL)
            for booster in system.boosters
        ]
        self.raw_mg_l = {node: self._raw_mg_l(node) for node in network.reservoirs.values()}
        """What each reservoir holds before any booster."""

    @property
    def decays(self) -> bool:
        return bool(self._bulk.any() or self._wall.any() or self._tank.any())

    def scale_decay(self, bulk: Floats | float, wall: Floats | float, tank: Floats | float) -> None:
        """Set the rates to these multiples of the model's, for each pipe and each tank."""
        for pipe, kb, kw in zip(self.pipes, self._bulk * bulk, self._wall * wall, strict=True):
            self._project.set_link(pipe, Link.KBULK, kb)
            self._project.set_link(pipe, Link.KWALL, kw)
        for each, kb in zip(self._system.network.tanks, self._tank * tank, strict=True):
            self._project.set_node(each.index, Node.TANK_KBULK, kb)

    def set_initial(self, concentrations_mg_l: Floats) -> None:
        set_value = self._project.bind("setnodevalue")
        what = int(Node.INITQUAL)
        for node, value in enumerate((concentrations_mg_l / self.unit_mg_l).tolist(), start=1):
            set_value(node, what, max(value, 0.0))

    def concentrations_mg_l(self) -> Floats:
        return np.multiply(self._project.nodes(Node.QUALITY), self.unit_mg_l)

    def take_over(self, booster: int) -> None:
        """Replace the file's source at a booster's node with the booster, at no dose."""
        actuator = self._system.boosters[booster]
        kind = SourceType.CONCEN if actuator.index in self.raw_mg_l else self._type(booster)
        self._write_source(actuator.index, _Source(kind, 0.0, 0))

    def dose(self, booster: int, dose_mg_l: float) -> None:
        node = self._system.boosters[booster].index
        if node in self.raw_mg_l:
            # EPANET's boosters misbehave at a reservoir, so set what leaves it directly.
            paced = self._type(booster) == SourceType.FLOWPACED
            dose_mg_l = max(dose_mg_l + paced * self.raw_mg_l[node], _NEARLY_NOTHING)
        self._set_strength[booster](dose_mg_l / self.unit_mg_l)

    def run_own_source(self, booster: int, gain: float) -> None:
        """Give a booster's node back to the file's source, which delivers `gain` of its value."""
        node = self._system.boosters[booster].index
        own = self._own_sources.get(node)
        if node in self.raw_mg_l and (own is None or not own.strength * gain):
            self._supply(node, self.raw_mg_l[node] * (own is None or gain > 0))
        elif own is None:
            self._write_source(node, _Source(self._type(booster), 0.0, 0))
        else:
            self._write_source(node, _Source(own.type, own.strength * gain, own.pattern))

    def own_dose_mg_l(self, booster: int, time_s: int) -> float:
        """The dose that the file's own source at a booster's node is set to."""
        node = self._system.boosters[booster].index
        own = self._own_sources.get(node)
        if node in self.raw_mg_l and self._type(booster) == SourceType.FLOWPACED:
            return 0.0
        if own is None or own.type == SourceType.MASS:
            return self.raw_mg_l.get(node, 0.0)
        clock, factors = self._system.network.clock, self._project.pattern(own.pattern)
        period = (time_s + clock.pattern_start_s) // clock.pattern_step_s
        return own.strength * factors[period % len(factors)] * self.unit_mg_l

    def set_source_water(self, node: int, concentration_mg_l: float | None) -> None:
        """Change what a source supplies; None goes back to the file's."""
        own = self._own_sources.get(node)
        usual_mg_l = self._raw_mg_l(node) if node in self.raw_mg_l else 0.0
        supplied_mg_l = usual_mg_l if concentration_mg_l is None else concentration_mg_l
        if node in self.raw_mg_l:
            self.raw_mg_l[node] = supplied_mg_l
        if concentration_mg_l is None and own is not None and own.strength:
            self._write_source(node, own)
        else:
            self._supply(node, supplied_mg_l)

    def _supply(self, node: int, concentration_mg_l: float) -> None:
        strength = max(concentration_mg_l / self.unit_mg_l, _NEARLY_NOTHING)
        self._write_source(node, _Source(SourceType.CONCEN, strength, 0))

    def dosed_kg(self) -> float:
        """The chlorine added at the boosters' nodes since the start."""
        # EPANET's SOURCEMASS is the mass so far × 60, not a rate.
        masses = (self._project.node(b.index, Node.SOURCEMASS) for b in self._system.boosters)
        return sum(masses) / 60 * self.unit_mg_l / 1e6

    def _type(self, booster: int) -> SourceType:
        return _TYPES[self._system.settings.boosters[self._system.boosters[booster].id].type]

    def _raw_mg_l(self, node: int) -> float:
        own = self._own_sources.get(node)
        is_reservoir = self._system.network.node_types[node] == NodeType.RESERVOIR
        if is_reservoir and own is not None and own.type == SourceType.CONCEN and own.strength:
            return own.strength * self.unit_mg_l
        return float(self.initial_mg_l[node - 1])

    @staticmethod
    def _rates(in_file: list[float], decay: float | None) -> Floats:
        return np.array(in_file) if decay is None else np.full(len(in_file), -decay)

    def _read_source(self, node: int) -> _Source | None:
        try:
            kind = SourceType(round(self._project.node(node, Node.SOURCETYPE)))
        except ToolkitError:
            return None
        pattern = round(self._project.node(node, Node.SOURCEPAT))
        return _Source(kind, self._project.node(node, Node.SOURCEQUAL), pattern)

    def _write_source(self, node: int, source: _Source) -> None:
        self._project.set_node(node, Node.SOURCETYPE, source.type)
        self._project.set_node(node, Node.SOURCEPAT, source.pattern)
        self._project.set_node(node, Node.SOURCEQUAL, source.strength)
