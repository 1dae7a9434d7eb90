"""Where chlorine enters an open project: the sources' own water, and boosters. All in mg/L."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

from twin.actuators import Actuator
from twin.arrays import Floats
from twin.epanet.codes import Node, NodeType, QualityType, SourceType
from twin.epanet.toolkit import Project, ToolkitError
from twin.system import System

# A reservoir keeps its last concentration when its source is exactly 0.
_NEARLY_NOTHING = 1e-12
_TYPES = {"setpoint": SourceType.SETPOINT, "flow-paced": SourceType.FLOWPACED}


@dataclass(frozen=True)
class _Source:
    """A node's water-quality source, as EPANET holds it."""

    type: SourceType
    strength: float
    """In mg/L; for a mass source, in mg/min."""
    pattern: int = 0


class _Booster:
    """One booster's dose, raw water and count of mass.

    EPANET has one source a node, so at a reservoir or well it carries the raw water too.
    """

    def __init__(self, project: Project, system: System, actuator: Actuator) -> None:
        self.node = actuator.index
        self.type = _TYPES[system.settings.boosters[actuator.id].type]
        self.at_reservoir = system.network.node_types[self.node] == NodeType.RESERVOIR
        self.set_strength = project.bind("setnodevalue", self.node, Node.SOURCEQUAL)
        self.read_mass = project.bind("getnodevalue", self.node, Node.SOURCEMASS)
        self.own = _Source(self.type, actuator.low)
        """What it doses on the file's own controls."""
        self.own_factors: tuple[float, ...] = (1.0,)
        self.usual_raw_mg_l = self.raw_mg_l = 0.0
        self.dose_mg_l: float | None = None
        """None on the file's own controls."""
        self.gain = 1.0
        self.raw_share = self.counted_mass = self.raw_mass = 0.0


class ChlorineSources:
    """The chlorine sources of an open project. It doses the boosters and counts their mass."""

    def __init__(
        self, project: Project, system: System, unit_mg_l: float, initial_mg_l: Floats
    ) -> None:
        self._project, self._system, self.unit_mg_l = project, system, unit_mg_l
        network = system.network
        self._in_file = {}
        for node in network.nodes.values():
            if source := self._read_source(node):
                self._in_file[node] = source
        if network.quality_type not in (QualityType.CHEM, QualityType.NONE):
            # In an age or trace file, sources are not chlorine.
            for node in self._in_file:
                self._write(node, _Source(SourceType.CONCEN, 0.0))
            self._in_file = {}
        for node in network.reservoirs.values():
            self._in_file.setdefault(node, _Source(SourceType.CONCEN, initial_mg_l[node - 1]))
        self._boosters = [self._install(actuator) for actuator in system.boosters]
        # Now, as EPANET never clears the mass counter of a source that is made during a run.
        for booster in self._boosters:
            self._rewrite(booster)

    def take_over(self, booster: int) -> None:
        """Replace the file's source at a booster's node with the booster, at no dose."""
        self._boosters[booster].dose_mg_l = 0.0
        self._rewrite(self._boosters[booster])

    def dose(self, booster: int, dose_mg_l: float) -> None:
        """Set the dose of a booster that has been taken over."""
        unit = self._boosters[booster]
        unit.dose_mg_l = dose_mg_l
        if unit.at_reservoir or unit.raw_mg_l:
            dose_mg_l = self._with_raw_water(unit, dose_mg_l)
        unit.set_strength(dose_mg_l / self.unit_mg_l)

    def dosers(self) -> list[Callable[[float], object]]:
        """For hot loops: each booster's `dose`, as EPANET's bare call where that is enough.

        These are not for a run in which `set_source_water` is called.
        """
        return [
            partial(self.dose, booster)
            if unit.at_reservoir or unit.raw_mg_l or self.unit_mg_l != 1
            else unit.set_strength
            for booster, unit in enumerate(self._boosters)
        ]

    def run_own_source(self, booster: int, gain: float) -> None:
        """Give a booster back to the file's source, which delivers `gain` of its value."""
        unit = self._boosters[booster]
        unit.dose_mg_l, unit.gain = None, gain
        self._rewrite(unit)

    def own_dose_mg_l(self, booster: int, time_s: int) -> float:
        """What the file's source at a booster's node is set to; with none, the least dose."""
        unit, clock = self._boosters[booster], self._system.network.clock
        if unit.own.type == SourceType.MASS:
            return 0.0
        period = (time_s + clock.pattern_start_s) // clock.pattern_step_s
        return unit.own.strength * unit.own_factors[period % len(unit.own_factors)]

    def undosed_sources(self) -> dict[int, tuple[SourceType, tuple[float, ...]]]:
        """By node, each source that no booster replaces: its type, and its strength by period."""
        sources = dict(self._in_file)
        for unit in self._boosters:
            sources[unit.node] = _Source(SourceType.FLOWPACED, unit.usual_raw_mg_l)
        return {node: self._by_period(node, s) for node, s in sources.items() if s.strength}

    def set_source_water(self, node: int, concentration_mg_l: float | None) -> None:
        """Change what a source supplies before any booster; None goes back to the file's."""
        for unit in self._boosters:
            if unit.node == node:
                given = concentration_mg_l
                unit.raw_mg_l = unit.usual_raw_mg_l if given is None else given
                self._rewrite(unit)
                return
        source = _Source(SourceType.CONCEN, concentration_mg_l or 0.0)
        if concentration_mg_l is None:
            source = self._in_file.get(node, source)
        self._write(node, replace(source, strength=max(source.strength, _NEARLY_NOTHING)))

    def dosed_kg(self) -> float:
        """The chlorine that the boosters have added since the start."""
        for unit in self._boosters:
            self._count_mass(unit)
        return sum(unit.counted_mass - unit.raw_mass for unit in self._boosters) / 1e6

    def restart_count(self) -> None:
        """Zero the count of mass dosed, for a run about to start."""
        for unit in self._boosters:
            unit.counted_mass = unit.raw_mass = 0.0

    def _by_period(self, node: int, source: _Source) -> tuple[SourceType, tuple[float, ...]]:
        """A source's type and strengths, as EPANET lets them act at this kind of node."""
        strengths = [source.strength * factor for factor in self._project.pattern(source.pattern)]
        kind = self._system.network.node_types[node]
        if kind == NodeType.TANK and source.type == SourceType.CONCEN:
            return SourceType.FLOWPACED, tuple(strengths)
        if kind != NodeType.RESERVOIR or source.type == SourceType.MASS:
            return source.type, tuple(strengths)
        if source.type == SourceType.SETPOINT:
            # The reservoir takes the shortfall as its new value, and so swings around half.
            initial = self._project.node(node, Node.INITQUAL) * self.unit_mg_l
            strengths = [strength / 2 if strength > initial else initial for strength in strengths]
        return SourceType.CONCEN, tuple(strengths)

    def _install(self, actuator: Actuator) -> _Booster:
        unit = _Booster(self._project, self._system, actuator)
        source = self._in_file.get(unit.node)
        if source is None or not source.strength:
            return unit
        if source.type != SourceType.CONCEN:
            unit.own = source
        elif unit.node in self._system.network.sources.values():
            # A setpoint booster at a source is its treatment works; a flow-paced one comes after.
            if unit.type == SourceType.SETPOINT:
                unit.own = source
            else:
                unit.usual_raw_mg_l = unit.raw_mg_l = source.strength
        unit.own_factors = self._project.pattern(unit.own.pattern)
        return unit

    def _rewrite(self, unit: _Booster) -> None:
        if unit.dose_mg_l is not None:
            source = _Source(unit.type, unit.dose_mg_l)
        elif unit.raw_mg_l:
            is_mass = unit.own.type == SourceType.MASS
            source = _Source(unit.type, 0.0 if is_mass else unit.own.strength * unit.gain)
        else:
            source = replace(unit.own, strength=unit.own.strength * unit.gain)
        untouched = not source.strength and unit.raw_mg_l == unit.usual_raw_mg_l > 0
        source = replace(source, strength=self._with_raw_water(unit, source.strength))
        if untouched and unit.dose_mg_l is None:
            source = self._in_file[unit.node]
        elif unit.at_reservoir and source.type != SourceType.MASS:
            # EPANET's boosters misbehave at a reservoir, so set what leaves it directly.
            source = replace(source, type=SourceType.CONCEN)
        self._write(unit.node, source)

    def _with_raw_water(self, unit: _Booster, dose_mg_l: float) -> float:
        least_mg_l = _NEARLY_NOTHING * unit.at_reservoir
        if not unit.raw_mg_l and not unit.raw_share:
            return dose_mg_l if dose_mg_l > least_mg_l else least_mg_l
        paced = unit.type == SourceType.FLOWPACED
        total_mg_l = dose_mg_l + unit.raw_mg_l if paced else max(dose_mg_l, unit.raw_mg_l)
        total_mg_l = max(total_mg_l, least_mg_l)
        share = unit.raw_mg_l / total_mg_l if unit.raw_mg_l else 0.0
        if share != unit.raw_share:
            self._count_mass(unit)
            unit.raw_share = share
        return total_mg_l

    def _count_mass(self, unit: _Booster) -> None:
        # EPANET's SOURCEMASS is the mass so far × 60, not a rate.
        mass_mg = unit.read_mass()[1] / 60
        mass_mg *= self.unit_mg_l
        unit.raw_mass += (mass_mg - unit.counted_mass) * unit.raw_share
        unit.counted_mass = mass_mg

    def _read_source(self, node: int) -> _Source | None:
        try:
            kind = SourceType(round(self._project.node(node, Node.SOURCETYPE)))
        except ToolkitError:
            return None
        strength = self._project.node(node, Node.SOURCEQUAL) * self.unit_mg_l
        pattern = round(self._project.node(node, Node.SOURCEPAT))
        return _Source(kind, strength, pattern) if strength else None

    def _write(self, node: int, source: _Source) -> None:
        self._project.set_node(node, Node.SOURCETYPE, source.type)
        self._project.set_node(node, Node.SOURCEPAT, source.pattern)
        self._project.set_node(node, Node.SOURCEQUAL, source.strength / self.unit_mg_l)
