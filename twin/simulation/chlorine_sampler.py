"""Chlorine at the analysers, inside hydraulic steps: stale water can pass in a few minutes."""

from dataclasses import replace
from typing import Self

import numpy as np

from twin.arrays import Floats, Ints
from twin.epanet.codes import Node, Time
from twin.epanet.engine import Engine
from twin.epanet.outputs import analyser_nodes
from twin.epanet.toolkit import ToolkitError
from twin.simulation.trajectory import Trajectory
from twin.system import System


class ChlorineSampler:
    """Samples the analysers at each step's end, and every `every_s` up to `until_s`.

    It does so inside a `with` block.
    """

    def __init__(self, engine: Engine, every_s: int, until_s: int) -> None:
        self._engine, project = engine, engine.project
        self._every_s, self._until_s = every_s, until_s
        self._reads = [
            project.bind("getnodevalue", node, Node.QUALITY)
            for node in analyser_nodes(engine.system)
        ]
        self._set_clock = project.bind("settimeparam", Time.HTIME)
        self._next_q = project.bind("nextQ")
        self._times_s = [engine.time_s]
        self._values = [read()[1] for read in self._reads]

    def __enter__(self) -> Self:
        self._engine.chlorine_stepper = self._move
        return self

    def __exit__(self, *_: object) -> None:
        self._engine.chlorine_stepper = None

    def added_to(self, trajectory: Trajectory) -> Trajectory:
        """The trajectory with these samples, and with each step's worst chlorine in its values."""
        chlorine, times_s = self._engine.chlorine, np.array(self._times_s)
        assert chlorine
        table = np.array(self._values).reshape(len(times_s), -1) * chlorine.unit_mg_l
        keep_worst_chlorine_per_step(trajectory, times_s, table, self._engine.system)
        return replace(trajectory, analysed=(times_s, table))

    def _move(self, time_s: int, end_s: int) -> None:
        """Move the chlorine through one hydraulic step, sampling it on the way.

        EPANET moves chlorine up to its hydraulic clock, so that clock is wound on in parts.
        """
        set_clock, next_q, every_s = self._set_clock, self._next_q, self._every_s
        reads, times_s, values = self._reads, self._times_s, self._values
        inside_s = range(time_s - time_s % every_s + every_s, min(end_s, self._until_s), every_s)
        for stop_s in (*inside_s, end_s):
            set_clock(stop_s)
            if code := next_q()[0]:
                raise ToolkitError(code)
            times_s.append(stop_s)
            for read in reads:
                values.append(read()[1])


def keep_worst_chlorine_per_step(
    trajectory: Trajectory, times_s: Ints, chlorine_mg_l: Floats, system: System
) -> None:
    """Overwrite each step's chlorine with its sample nearest a band limit.

    The value that ends the step counts as a sample too, and one outside the band is worst of all.
    """
    firsts = times_s.searchsorted(trajectory.times_s[:-1], "right")
    if not (firsts := firsts[firsts < len(times_s)]).size:
        return
    values = trajectory.values[1 : len(firsts) + 1, -chlorine_mg_l.shape[1] :]
    lowest = np.minimum(np.minimum.reduceat(chlorine_mg_l, firsts), values)
    highest = np.maximum(np.maximum.reduceat(chlorine_mg_l, firsts), values)
    values[:] = np.where(lowest - system.lows[-1] < system.highs[-1] - highest, lowest, highest)
