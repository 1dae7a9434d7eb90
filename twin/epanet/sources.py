"""Where chlorine enters an open project: the sources' own water, and boosters. All in mg/L."""

from twin.arrays import Floats
from twin.epanet.booster import Booster
from twin.epanet.codes import NodeType, QualityType, SourceType
from twin.epanet.node_source import NEARLY_NOTHING_MG_L, NodeSource, Source, SourceEffect
from twin.epanet.toolkit import Project
from twin.network.demand import inflow_junctions
from twin.system import System


class ChlorineSources:
    """The chlorine sources of an open project: the file's, and the boosters."""

    def __init__(
        self, project: Project, system: System, unit_mg_l: float, initial_mg_l: Floats
    ) -> None:
        self._project, self._system, self.unit_mg_l = project, system, unit_mg_l
        network = system.network
        self._initial_mg_l = dict(enumerate(initial_mg_l.tolist(), start=1))
        self._slots = {n: NodeSource(project, network, n, unit_mg_l) for n in network.node_types}
        self.in_file = self._read_sources()
        """By node, each source of the file that can add chlorine."""
        self.boosters = [
            Booster(system, b, self._slots[n], self.in_file.get(n), self._initial_mg_l[n])
            for b in system.boosters
            for n in [b.index]
        ]
        self._booster_at = {a.index: b for a, b in zip(system.boosters, self.boosters, strict=True)}
        self._recoveries = {
            node: _Recovery(self._slots[node], source)
            for node, source in self.in_file.items()
            if node in network.reservoirs.values() and node not in self._booster_at
            if source.type == SourceType.SETPOINT or 0 in project.pattern(source.pattern)
        }
        self.varying: list[Booster | _Recovery] = [b for b in self.boosters if b.varies]
        """Those that must `follow` each hydraulic step."""
        self.varying += self._recoveries.values()

    def undosed_sources(self) -> dict[int, SourceEffect]:
        """By node, the chlorine that no booster's command replaces."""
        effects = {
            node: self._slots[node].effect(self._usual(node), self._initial_mg_l[node])
            for node in (*self.in_file, *self._system.network.reservoirs.values())
        }
        for node, booster in self._booster_at.items():
            effects[node] = SourceEffect(SourceType.CONCEN, booster.raw_mg_l)
        return {node: effect for node, effect in effects.items() if any(effect.strengths)}

    def set_source_water(self, node: int, concentration_mg_l: float | None) -> None:
        """Change what a source supplies before any booster; None goes back to the file's."""
        if booster := self._booster_at.get(node):
            booster.set_raw_water(concentration_mg_l)
            return
        slot, source = self._slots[node], self._usual(node)
        if recovery := self._recoveries.get(node):
            recovery.set_disturbed(concentration_mg_l is not None)
        if concentration_mg_l is not None:
            source = Source(SourceType.CONCEN, concentration_mg_l)
        slot.write(source._replace(strength=source.strength or NEARLY_NOTHING_MG_L))

    def dosed_kg(self) -> float:
        """The chlorine that the boosters have added since the start."""
        return sum(booster.dosed_mg() for booster in self.boosters) / 1e6

    def restart(self) -> None:
        """Zero the count of mass dosed, for a run about to start."""
        for booster in self.boosters:
            booster.restart()

    def _usual(self, node: int) -> Source:
        """The file's source, or else one that stands for a reservoir's initial value."""
        held_mg_l = self._initial_mg_l[node] * (self._slots[node].kind == NodeType.RESERVOIR)
        return self.in_file.get(node, Source(SourceType.CONCEN, held_mg_l))

    def _read_sources(self) -> dict[int, Source]:
        network = self._system.network
        sources = {node: source for node, slot in self._slots.items() if (source := slot.read())}
        if network.quality_type not in (QualityType.CHEM, QualityType.NONE):
            # In an age or trace file, sources are not chlorine.
            for node in sources:
                self._slots[node].write(Source(SourceType.CONCEN, 0.0))
            return {}
        # A junction's concentration is that of its inflow, so with none it does nothing.
        idle = {*network.junctions.values()}.difference(inflow_junctions(network, self._project))
        return {n: s for n, s in sources.items() if s.type != SourceType.CONCEN or n not in idle}


class _Recovery:
    """Brings a reservoir back to the file's source, after its water was another for a while.

    Under a setpoint, or a pattern at 0, it would keep that water for good. So it first delivers
    what it did before, for one step.
    """

    def __init__(self, slot: NodeSource, usual: Source) -> None:
        self._slot, self._usual, self._is_disturbed = slot, usual, False
        self._due: list[Source] = []
        """The sources still to be written, each for one step in which water leaves."""

    def set_disturbed(self, is_disturbed: bool) -> None:
        """Say that its water is another from now on, or the file's again."""
        if is_disturbed and len(self._due) < 2:
            before_mg_l = self._slot.chlorine_mg_l() or NEARLY_NOTHING_MG_L
            self._due = [Source(SourceType.CONCEN, before_mg_l), self._usual]
        self._is_disturbed = is_disturbed

    def follow(self, time_s: int) -> None:
        """Set the source for the hydraulic step that begins now, and has been solved."""
        if self._due and not self._is_disturbed and self._slot.flows_l_s()[0]:
            self._slot.write(self._due.pop(0))
