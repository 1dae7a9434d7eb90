"""The chlorine side of an open project: its dosing, with decay and initial values, in mg/L."""

import numpy as np

from twin.arrays import Floats
from twin.epanet.codes import Link, LinkType, Node, Option, QualityType
from twin.epanet.sources import ChlorineSources
from twin.epanet.toolkit import Project
from twin.network.inp_text import section_rows
from twin.system import System

# EPANET merges parcels closer than this; its default of 0.01 would blur a dose's effect.
_TOLERANCE_MG_L = 1e-4


class ChlorineModel(ChlorineSources):
    """Chlorine in an open project: its sources, decay rates and initial values."""

    def __init__(self, project: Project, system: System) -> None:
        network, settings = system.network, system.settings.chlorine
        # In an age or trace file, initial values are not chlorine.
        is_chemical = network.quality_type in (QualityType.CHEM, QualityType.NONE)
        unit_mg_l = 0.001 if is_chemical and _in_micrograms(network.text) else 1.0
        self.initial_mg_l = np.array(project.nodes(Node.INITQUAL)) * unit_mg_l * is_chemical
        if settings.initial is not None:
            self.initial_mg_l[:] = settings.initial
        limit = project.call("getoption", Option.CONCENLIMIT)
        project.call("setqualtype", QualityType.CHEM, "Chlorine", "mg/L", "")
        # That changes EPANET's inner unit, and leaves the limiting potential in the old one.
        project.call("setoption", Option.CONCENLIMIT, limit)
        project.call("setoption", Option.TOLERANCE, _TOLERANCE_MG_L / unit_mg_l)
        super().__init__(project, system, unit_mg_l, self.initial_mg_l)
        for node, value in enumerate((self.initial_mg_l / unit_mg_l).tolist(), start=1):
            project.set_node(node, Node.INITQUAL, max(value, 0.0))
        self.pipes = [link for link, kind in network.link_types.items() if kind <= LinkType.PIPE]
        self._bulk = _rates([project.link(p, Link.KBULK) for p in self.pipes], settings.bulk_decay)
        self._wall = _rates([project.link(p, Link.KWALL) for p in self.pipes], settings.wall_decay)
        tank_rates = [project.node(tank.index, Node.TANK_KBULK) for tank in network.tanks]
        self._tank = _rates(tank_rates, settings.bulk_decay)
        # The scenario's rates are of first order, whatever order the file's have.
        if settings.bulk_decay is not None:
            project.call("setoption", Option.BULKORDER, 1)
            project.call("setoption", Option.TANKORDER, 1)
            project.call("setoption", Option.CONCENLIMIT, 0)
        if settings.wall_decay is not None:
            project.call("setoption", Option.WALLORDER, 1)
        self.scale_decay(1.0, 1.0, 1.0)

    def scale_decay(self, bulk: Floats | float, wall: Floats | float, tank: Floats | float) -> None:
        """Set the rates to these multiples of the model's, for each pipe and each tank."""
        for pipe, kb, kw in zip(self.pipes, self._bulk * bulk, self._wall * wall, strict=True):
            self._project.set_link(pipe, Link.KBULK, kb)
            self._project.set_link(pipe, Link.KWALL, kw)
        for each, kb in zip(self._system.network.tanks, self._tank * tank, strict=True):
            self._project.set_node(each.index, Node.TANK_KBULK, kb)


def _rates(in_file: list[float], decay: float | None) -> Floats:
    return np.array(in_file) if decay is None else np.full(len(in_file), -decay)


def _in_micrograms(text: str) -> bool:
    # Not from `getqualinfo`, which crashes on a name that EPANET has cut inside a character.
    rows = [row for row in section_rows(text, "OPTIONS") if row[0].upper().startswith("QUAL")]
    units = rows[-1][2:] if rows else []
    return bool(units) and units[-1].lower().startswith(("ug", "µg", "μg"))
