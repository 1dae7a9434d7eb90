"""Chlorine at many nodes over a run, in memory that does not grow with nodes × steps."""

import math
from array import array
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from plant.record import NodeChlorine
from twin.arrays import Floats, Ints
from twin.epanet.codes import Node
from twin.epanet.engine import Engine
from twin.limits import TOLERANCE

# NumPy is slow on a single row, so steps are tallied in blocks.
_BLOCK_STEPS = 128


class _Totals(NamedTuple):
    """Each node's time outside the band so far, and its extremes with their times."""

    outside_s: Ints
    lowest_mg_l: Floats
    lowest_at_s: Ints
    highest_mg_l: Floats
    highest_at_s: Ints


class ChlorineTally:
    """Adds up each node's time outside the band, and keeps its extremes, step by step."""

    def __init__(self, engine: Engine, nodes: Sequence[str]) -> None:
        assert engine.chlorine
        self._engine, self._nodes, self._unit_mg_l = engine, tuple(nodes), engine.chlorine.unit_mg_l
        self._read = engine.project.bind("getnodevalues", Node.QUALITY)
        # A row is the time and then every node, so a node's index is its column.
        self._columns = [engine.network.nodes[name] for name in nodes]
        self._width = 1 + len(engine.network.nodes)
        low, high = engine.system.settings.chlorine.band or (0.0, math.inf)
        self._band_mg_l = low - TOLERANCE["chlorine"], high + TOLERANCE["chlorine"]
        self._envelope = array("d")
        # Replaced as one, so that Ctrl-C cannot have a block counted twice.
        self._state = self._no_totals(), array("d")

    def add_step(self) -> None:
        """Keep the chlorine now, which holds until the next hydraulic step."""
        totals, block = self._state
        block.fromlist(self._row())
        if len(block) > _BLOCK_STEPS * self._width:
            totals, envelope = self._tallied(totals, block)
            self._envelope.frombytes(envelope.tobytes())
            self._state = totals, block[-self._width :]

    def restart(self) -> None:
        """Count from now on. The envelope keeps its past."""
        totals, block = self._state
        self._envelope.frombytes(self._tallied(totals, self._until_now(block))[1].tobytes())
        self._state = self._no_totals(), array("d")

    def so_far(self) -> NodeChlorine:
        """Everything so far, closed by the present state."""
        totals, block = self._state
        totals, last = self._tallied(totals, self._until_now(block))
        envelope = np.vstack((np.reshape(self._envelope, (-1, 3)), last))
        times_s, rows = np.unique(envelope[:, 0].astype(np.int64), return_index=True)
        return NodeChlorine(self._nodes, *totals, times_s, envelope[rows, 1:])

    def _row(self) -> list[float]:
        return [self._engine.time_s, *self._read()[1]]

    def _until_now(self, block: "array[float]") -> "array[float]":
        return block + array("d", self._row())

    def _no_totals(self) -> _Totals:
        zeros, far = np.zeros(len(self._nodes), dtype=np.int64), np.full(len(self._nodes), np.inf)
        return _Totals(zeros, far, zeros, -far, zeros)

    def _tallied(self, totals: _Totals, block: "array[float]") -> tuple[_Totals, Floats]:
        """The totals with a block added, and the block's rows of time, lowest and highest."""
        table = np.array(block).reshape(-1, self._width)
        times_s, mg_l = table[:, 0].astype(np.int64), table[:, self._columns] * self._unit_mg_l
        outside = (mg_l < self._band_mg_l[0]) | (mg_l > self._band_mg_l[1])
        lowest, highest = mg_l.min(axis=0), mg_l.max(axis=0)
        added = _Totals(
            totals.outside_s + np.diff(times_s) @ outside[:-1],
            np.minimum(lowest, totals.lowest_mg_l),
            np.where(lowest < totals.lowest_mg_l, times_s[mg_l.argmin(axis=0)], totals.lowest_at_s),
            np.maximum(highest, totals.highest_mg_l),
            np.where(
                highest > totals.highest_mg_l, times_s[mg_l.argmax(axis=0)], totals.highest_at_s
            ),
        )
        return added, np.column_stack((times_s, mg_l.min(axis=1), mg_l.max(axis=1)))
