"""What the real consumers ask for: the file's demands, scaled, shifted in time and added to."""

import math
from collections.abc import Mapping

import numpy as np

from twin.arrays import Floats, Ints
from twin.epanet.codes import Option
from twin.epanet.engine import Engine

_CONSTANT = "hydroloop-constant"


class Demands:
    """Writes each consumer's scaled, shifted and extra demand into the engine.

    EPANET has one pattern clock, so a shifted consumer leaves it and is stepped from here.
    """

    def __init__(self, engine: Engine) -> None:
        self._engine = engine
        self._project = project = engine.project
        rows = engine.network.draws
        place = {node: n for n, node in enumerate(engine.network.consumers.values())}
        self._consumer_of_row = np.array([place[row.node] for row in rows], dtype=int)
        self._places = [(row.node, row.number) for row in rows]
        self._bases = np.array([row.base for row in rows])
        self._setters = [project.bind("setbasedemand", *place) for place in self._places]
        self._patterns = [row.pattern for row in rows]
        self._pattern_factors = {number: project.pattern(number) for number in {*self._patterns}}
        project.call("addpattern", _CONSTANT)
        self._constant = project.call("getpatternindex", _CONSTANT)
        self._multiplier = project.call("getoption", Option.DEMANDMULT) or 1.0
        self._factors = np.ones(len(rows))
        self._shifted_shape = np.ones(len(rows))
        self._shifts_s: dict[int, int] = {}
        self._extra_category: dict[int, int] = {}
        self.next_change_s = math.inf
        """When `follow_clock` is next due."""

    def scale(self, factors: Floats) -> None:
        """Set each consumer's demand to this multiple of the file's."""
        self._factors = factors[self._consumer_of_row]
        self._write()

    def shift(self, shifts_s: Ints) -> None:
        """Delay each consumer's patterns by this much."""
        by_row = shifts_s[self._consumer_of_row].tolist()
        wanted = {row: shift_s for row, shift_s in enumerate(by_row) if shift_s}
        for row in wanted.keys() ^ self._shifts_s.keys():
            pattern = self._constant if row in wanted else self._patterns[row]
            self._project.call("setdemandpattern", *self._places[row], pattern)
        self._shifts_s = wanted
        self.follow_clock()

    def follow_clock(self) -> None:
        """Give the shifted consumers their patterns' factors for the engine's present time."""
        clock, time_s = self._engine.network.clock, self._engine.time_s
        self._shifted_shape[:] = 1.0
        self.next_change_s = math.inf
        for row, shift_s in self._shifts_s.items():
            period, into_s = divmod(time_s - shift_s + clock.pattern_start_s, clock.pattern_step_s)
            factors = self._pattern_factors[self._patterns[row]]
            self._shifted_shape[row] = factors[period % len(factors)]
            self.next_change_s = min(self.next_change_s, time_s + clock.pattern_step_s - into_s)
        self._write()

    def set_extra(self, flows: Mapping[int, float]) -> None:
        """Set constant draws at these junctions, in the file's flow units; all others end."""
        call = self._project.call
        for node in flows.keys() - self._extra_category.keys():
            call("adddemand", node, 0.0, _CONSTANT, "extra")
            self._extra_category[node] = call("getnumdemands", node)
        for node, category in self._extra_category.items():
            call("setbasedemand", node, category, flows.get(node, 0.0) / self._multiplier)

    def _write(self) -> None:
        bases = (self._bases * self._factors * self._shifted_shape).tolist()
        for set_base, base in zip(self._setters, bases, strict=True):
            set_base(base)
