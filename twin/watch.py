"""Chlorine at the analysers, inside hydraulic steps: stale water can pass in a few minutes."""

from dataclasses import replace
from typing import Self

import numpy as np

from twin.arrays import Floats, Ints
from twin.codes import Node
from twin.engine import Engine
from twin.system import System
from twin.trajectory import Trajectory


class ChlorineWatch:
    def __init__(self, engine: Engine, every_s: int) -> None:
        self._engine, self._every_s, system = engine, every_s, engine.system
        nodes = [
            system.network.nodes[system.limits[column].id] for column in system.chlorine_columns
        ]
        self._reads = [engine.project.bind("getnodevalue", node, Node.QUALITY) for node in nodes]
        self._times_s: list[int] = []
        self._values: list[float] = []

    def __enter__(self) -> Self:
        reads, note_time, note_value = self._reads, self._times_s.append, self._values.append

        def look(time_s: int) -> None:
            note_time(time_s)
            for read in reads:
                note_value(read()[1])

        look(self._engine.time_s)
        self._engine.chlorine_watch = self._every_s, look
        return self

    def __exit__(self, *_: object) -> None:
        self._engine.chlorine_watch = None

    def added_to(self, trajectory: Trajectory) -> Trajectory:
        chlorine, times_s = self._engine.chlorine, np.array(self._times_s)
        assert chlorine
        table = np.array(self._values).reshape(len(times_s), -1) * chlorine.unit_mg_l
        worsen(trajectory, times_s, table, self._engine.system)
        return replace(trajectory, analysed=(times_s, table))


def worsen(trajectory: Trajectory, times_s: Ints, chlorine_mg_l: Floats, system: System) -> None:
    """Where one of these values is nearer to a limit, it replaces that which ends its step."""
    firsts = times_s.searchsorted(trajectory.times_s[:-1], "right")
    if not (firsts := firsts[firsts < len(times_s)]).size:
        return
    values = trajectory.values[1 : len(firsts) + 1, -chlorine_mg_l.shape[1] :]
    lowest = np.minimum(np.minimum.reduceat(chlorine_mg_l, firsts), values)
    highest = np.maximum(np.maximum.reduceat(chlorine_mg_l, firsts), values)
    values[:] = np.where(lowest - system.lows[-1] < system.highs[-1] - highest, lowest, highest)
