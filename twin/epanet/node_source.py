"""A node's one water-quality source in an open project, and what EPANET makes of it."""

from typing import NamedTuple

from twin.epanet.codes import STAGNANT_M3_S, Link, Node, NodeType, SourceType
from twin.epanet.toolkit import Project, ToolkitError
from twin.network.model import Network

NEARLY_NOTHING_MG_L = 1e-12
"""A reservoir keeps its last concentration when its source is exactly 0."""


class Source(NamedTuple):
    """A source as EPANET holds it."""

    type: SourceType
    strength: float
    """In mg/L; for a mass source, in mg/min."""
    pattern: int = 0


class SourceEffect(NamedTuple):
    """What a source does at its kind of node: the type that it acts as, and each period's value."""

    type: SourceType
    strengths: tuple[float, ...]


class NodeSource:
    """Reads and writes the source at one node, and reads the water that passes there."""

    def __init__(self, project: Project, network: Network, node: int, unit_mg_l: float) -> None:
        self._project, self._network, self.unit_mg_l = project, network, unit_mg_l
        self.node, self.kind = node, network.node_types[node]
        self.set_strength = project.bind("setnodevalue", node, Node.SOURCEQUAL)
        """The bare call, in the file's unit."""
        self._read_mass = project.bind("getnodevalue", node, Node.SOURCEMASS)
        self._written: tuple[SourceType, int] | None = None
        self._links: list[tuple[int, int]] = []

    def read(self) -> Source | None:
        """The source that the node has now; None if there is none, or it is 0."""
        try:
            kind = SourceType(round(self._project.node(self.node, Node.SOURCETYPE)))
        except ToolkitError:
            return None
        strength = self._project.node(self.node, Node.SOURCEQUAL) * self.unit_mg_l
        pattern = round(self._project.node(self.node, Node.SOURCEPAT))
        return Source(kind, strength, pattern) if strength else None

    def write(self, source: Source) -> None:
        """Give the node this source."""
        if self._written != (source.type, source.pattern):
            self._project.set_node(self.node, Node.SOURCETYPE, source.type)
            self._project.set_node(self.node, Node.SOURCEPAT, source.pattern)
            self._written = source.type, source.pattern
        self.set_strength(source.strength / self.unit_mg_l)

    def effect(self, source: Source, initial_mg_l: float) -> SourceEffect:
        """What a source does here. At a reservoir, all but a mass set the water that leaves."""
        strengths = tuple(source.strength * f for f in self._project.pattern(source.pattern))
        if self.kind == NodeType.TANK and source.type == SourceType.CONCEN:
            return SourceEffect(SourceType.FLOWPACED, strengths)
        if self.kind != NodeType.RESERVOIR or source.type == SourceType.MASS:
            return SourceEffect(source.type, strengths)
        if source.type == SourceType.SETPOINT:
            # The reservoir takes the shortfall as its new value, and so swings around half.
            strengths = tuple(s / 2 if s > initial_mg_l else initial_mg_l for s in strengths)
        return SourceEffect(SourceType.CONCEN, strengths)

    def added_mg(self) -> float:
        """What the source has added since the start."""
        # EPANET's SOURCEMASS is the mass so far × 60, not a rate.
        return float(self._read_mass()[1] / 60 * self.unit_mg_l)

    def chlorine_mg_l(self) -> float:
        """At a junction, of the water that leaves. At a tank, of its contents."""
        return self._project.node(self.node, Node.QUALITY) * self.unit_mg_l

    def flows_l_s(self) -> tuple[float, float]:
        """All water that leaves the node, and the part of it that a well there brings in."""
        project, network = self._project, self._network
        self._links = self._links or [
            (link, 1 if ends[0] == self.node else -1)
            for link, ends in network.link_ends.items()
            if self.node in ends
        ]
        drawn = project.node(self.node, Node.DEMAND) * (self.kind == NodeType.JUNCTION)
        leaving = sum(max(sign * project.link(link, Link.FLOW), 0.0) for link, sign in self._links)
        leaving_m3_s = (leaving + max(drawn, 0.0)) * network.units.flow.si
        if leaving_m3_s <= STAGNANT_M3_S:
            return 0.0, 0.0
        return 1000 * leaving_m3_s, 1000 * max(-drawn, 0.0) * network.units.flow.si
