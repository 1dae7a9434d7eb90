"""Chlorine at every place and step under known flows, and how it answers to each dose.

c = A c + b, where A holds each transfer's share of its target times what decay leaves of it, and b
the chlorine at the start and what sources add. Water only moves on, so in the order of its flow
the system is triangular, and one pass through it solves for any number of right-hand sides.
"""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from twin.arrays import Bools, Floats, Ints
from twin.clock import MINUTE_S
from twin.epanet.codes import SourceType
from twin.transport.flows import Flows
from twin.transport.layout import Contents
from twin.transport.mixing import Mixing
from twin.transport.plug_flow import merged

_MOST_PASSES = 8
_SETTLED_MG_L = 1e-3
# Keeps the system regular where water circles in a loop that nothing feeds.
_LEAK = 1e-12
# Right-hand sides are solved in blocks of about so many numbers.
_BLOCK = 2**20
_LITRES_PER_M3 = 1e3


class Routing:
    """The way of all water under some flows, from given contents. `dose` puts chlorine in it."""

    def __init__(self, start: Contents, flows: Flows, decay: float = 1.0) -> None:
        """`decay` is a factor on all the model's rates."""
        self.start, self.layout, self.edges_s = start, start.layout, flows.edges_s
        self._mixing = mixing = Mixing(start, flows)
        self._transfers = transfers = mixing.transfers
        self._exposure = start.layout.kinetics.exposure(flows, *transfers[3:], decay)
        self._size = mixing.size + len(mixing.parcels_after.conduits)
        self._at_boosters = self._unknowns(self.layout.boosters)
        self._is_fed = mixing.is_fed[:, self.layout.boosters]
        drawn_m3 = mixing.inflow_m3 + mixing.drawn_m3
        drawn_m3[:, [*self.layout.tanks, *self.layout.reservoirs]] = 0.0
        self._leaving_m3 = np.maximum(mixing.outflow_m3, drawn_m3)
        self.through_boosters_m3: Floats = self._leaving_m3[:, self.layout.boosters]
        """[step, booster]"""
        self._is_set = np.zeros(self._size, dtype=bool)
        self._losses = self._exposure.losses(None)
        self._solver: _TriangularSystem | None = None
        self._mg_l = self._arriving_mg_l = self._doses_mg_l = self._raw_mg_l = np.zeros(0)

    def dose(self, doses_mg_l: Floats, ceiling: tuple[Ints, float] | None = None) -> None:
        """Find the chlorine that these doses [step, booster] give, as they are delivered.

        A `ceiling` takes away, at some places, whatever is above a concentration. That, a setpoint
        that the water may pass, and decay of another order than the first, take some passes. Each
        is linear around the one before.
        """
        layout, size = self.layout, self._size
        self._doses_mg_l = doses_mg_l = doses_mg_l * self._is_fed
        (added, least), most = self._undosed_sources(), np.full(size, np.inf)
        self._raw_mg_l = added[self._at_boosters]
        added[self._at_boosters] += doses_mg_l * ~layout.is_setpoint
        least[self._at_boosters] = doses_mg_l * layout.is_setpoint
        if ceiling:
            most[self._unknowns(ceiling[0])] = ceiling[1]
        is_set, held = least > 0, np.minimum(least, most)
        self._mg_l = np.full(size, layout.system.chlorine_target_mg_l)
        for _ in range(_MOST_PASSES):
            solver, before_mg_l = self._linearised(is_set), self._mg_l
            self._mg_l = solver(np.where(is_set, held, added))
            self._arriving_mg_l = self._carried(self._weights(), self._mg_l)
            free_mg_l = self._arriving_mg_l + added
            held = np.minimum(np.maximum(free_mg_l, least), most)
            misses_mg_l = np.abs(held - self._mg_l)
            if not layout.kinetics.is_linear:
                misses_mg_l += np.abs(self._mg_l - before_mg_l)
            if misses_mg_l.max() < _SETTLED_MG_L:
                break
            is_set = held != free_mg_l

    def at(self, places: Ints) -> Floats:
        """[edge, place]: the chlorine that the doses give at these places, in mg/L."""
        return self._mg_l[self._unknowns(places, 0)]

    @property
    def undosed_mg_l(self) -> Floats:
        """[step, booster]: the chlorine in the water that comes to each booster."""
        return self._arriving_mg_l[self._at_boosters] + self._raw_mg_l

    @property
    def floors_mg_l(self) -> Floats:
        """[step, booster]: the dose below which a booster adds nothing; infinite with no flow."""
        floors_mg_l = self.undosed_mg_l * self.layout.is_setpoint
        return np.where(self.through_boosters_m3 > 0, floors_mg_l, np.inf)

    @property
    def dosed_kg(self) -> Floats:
        """What the boosters add in each step."""
        added_mg_l = np.maximum(self._doses_mg_l - self.floors_mg_l, 0.0)
        added_kg: Floats = (added_mg_l * self.through_boosters_m3).sum(axis=1) / _LITRES_PER_M3
        return added_kg

    def response(self, slots: Ints, count: int, edges: Ints, places: Ints, least: float) -> Any:
        """Sparse [edge × place, booster × slot]: what 1 mg/L more in a slot adds at each place.

        `slots` gives each step one of `count` slots. Gains under `least` are left out.
        """
        assert self._solver
        columns = np.arange(len(self.layout.boosters)) * count + slots[:, None]
        entries = self._is_fed.ravel() * 1.0, (self._at_boosters.ravel(), columns.ravel())
        doses = sparse.csc_array(entries, (self._size, count * len(self.layout.boosters)))
        rows = self._mixing.unknowns(edges[:, None], places).ravel()
        return self._solver.thinned(doses, rows, least)

    def influence(self, places: Ints, weights: Floats | Bools) -> Floats:
        """[step, node]: what 1 mg/L added there adds to Σ weights [step, place] · chlorine.

        It is one backward pass of the water (Shang, Uber and Polycarpou, 2002).
        """
        assert self._solver
        wanted, nodes = np.zeros(self._size), np.arange(len(self.layout.shown))
        wanted[self._unknowns(places)] = weights
        return self._solver(wanted, "T")[self._unknowns(nodes)] * self._mixing.is_fed[:, nodes]

    def slopes(self, at_start: Floats) -> Floats:
        """[unknown, parameter]: the chlorine's slopes in the logarithms of decay and of each gain.

        `at_start` is [parcel and place, parameter]. Parameters beyond these only pass through.
        """
        assert self._solver
        pushes = np.zeros((self._size, at_start.shape[1]))
        pushes[:, 0] = -self._carried(self._weights() * self._losses, self._mg_l) * ~self._is_set
        is_felt = self._is_set[self._at_boosters] | ~self.layout.is_setpoint
        pushes[self._at_boosters, 1 + np.arange(is_felt.shape[1])] = self._doses_mg_l * is_felt
        pushes[: len(at_start)] = at_start
        return self._solver(pushes)

    def slopes_at(self, slopes: Floats, places: Ints) -> Floats:
        """[step, place, parameter]: the part of `slopes` that is for these places."""
        return slopes[self._unknowns(places)]

    def end(self, slopes: Floats | None = None) -> tuple[Contents, Floats]:
        """The contents after the last step, and their part of any `slopes`."""
        values = self._mg_l[:, None] if slopes is None else np.column_stack((self._mg_l, slopes))
        size = self._mixing.size
        parcels, inside = merged(self._mixing.parcels_after, values[size:])
        after = np.vstack((inside, values[size - self.layout.size : size]))
        return Contents(self.layout, parcels, after[:, 0]), after[:, 1:]

    def _unknowns(self, places: Ints, first_edge: int = 1) -> Ints:
        return self._mixing.unknowns(np.arange(first_edge, len(self.edges_s))[:, None], places)

    def _undosed_sources(self) -> tuple[Floats, Floats]:
        """By unknown: what is there at the start or is added, and the least that is let out."""
        added, least = np.zeros((2, self._size))
        added[: len(self.start.mg_l)] = self.start.mg_l
        clock, edges_s = self.layout.system.network.clock, self.edges_s
        periods = (
            (edges_s[1:] + edges_s[:-1]) // 2 + clock.pattern_start_s
        ) // clock.pattern_step_s
        for node, (kind, strengths) in self.layout.sources.items():
            strength, leaving_m3 = (
                np.take(strengths, periods, mode="wrap"),
                self._leaving_m3[:, node - 1],
            )
            per_m3 = np.divide(1, leaving_m3, out=np.zeros(len(periods)), where=leaving_m3 > 0)
            if kind == SourceType.MASS:
                strength *= np.diff(edges_s) / MINUTE_S / _LITRES_PER_M3 * per_m3
            elif node - 1 not in self.layout.reservoirs:
                is_inflow = kind == SourceType.CONCEN
                strength *= (
                    self._mixing.drawn_m3[:, node - 1] if is_inflow else leaving_m3
                ) * per_m3
            elif kind == SourceType.CONCEN:
                # A reservoir keeps its last value while nothing leaves it, or its source is at 0.
                acts = np.where(strength * leaving_m3 > 0, np.arange(len(periods)), -1)
                kept = np.append(strength, self.start.at(np.array([node - 1])))
                strength = kept[np.maximum.accumulate(acts)]
            given = least if kind == SourceType.SETPOINT else added
            given[self._unknowns(np.array([node - 1]))[:, 0]] = strength
        return added, least

    def _linearised(self, is_set: Bools) -> "_TriangularSystem":
        """The system with the unknowns `is_set` given, and decay as it is at the last solution."""
        transfers, is_linear = self._transfers, self.layout.kinetics.is_linear
        if self._solver and is_linear and np.array_equal(is_set, self._is_set):
            return self._solver
        if not is_linear:
            self._losses = self._exposure.losses(self._mg_l[transfers.origins])
        self._is_set = is_set
        order = self._solver.order if self._solver else None
        weights = self._weights() * ~is_set[transfers.targets]
        self._solver = _TriangularSystem(
            transfers.targets, transfers.origins, weights, self._size, order
        )
        return self._solver

    def _weights(self) -> Floats:
        return self._transfers.amounts * np.exp(-self._losses - _LEAK)

    def _carried(self, weights: Floats, mg_l: Floats) -> Floats:
        transfers = self._transfers
        brought_mg_l = weights * mg_l[transfers.origins]
        return np.asarray(np.bincount(transfers.targets, brought_mg_l, self._size), np.float64)


class _TriangularSystem:
    """Solves c = A c + b, for A given by its entries."""

    def __init__(
        self, rows: Ints, columns: Ints, weights: Floats, size: int, order: Ints | None
    ) -> None:
        if order is None:
            # SciPy numbers the components in the order of the flow. Any other is only slower.
            graph = sparse.csr_array((np.ones(len(rows)), (rows, columns)), (size, size))
            order = np.argsort(connected_components(graph, connection="strong")[1])
        self.order: Ints = order
        self._ranks, diagonal = np.empty(size, dtype=np.int32), np.arange(size, dtype=np.int32)
        self._ranks[order] = diagonal
        places = np.append(self._ranks[rows], diagonal), np.append(self._ranks[columns], diagonal)
        matrix = sparse.csc_array((np.append(-weights, np.ones(size)), places), (size, size))
        options = {"SymmetricMode": True, "Equil": False}
        self._factors = splu(matrix, "NATURAL", 0.0, relax=1, panel_size=1, options=options)

    def __call__(self, sides: Floats, transposed: str = "N") -> Floats:
        solved: Floats = self._factors.solve(sides[self.order], transposed)[self._ranks]
        return solved

    def thinned(self, sides: Any, rows: Ints, least: float) -> Any:
        """These rows of the solution for sparse right-hand sides, less what is under `least`."""
        sides, ranks, blocks = sides[self.order], self._ranks[rows], []
        width = max(_BLOCK // len(self.order), 1)
        for first in range(0, sides.shape[1], width):
            solved = self._factors.solve(sides[:, first : first + width].toarray("F")).T.take(
                ranks, axis=1
            )
            kept = np.flatnonzero(solved >= least)
            starts = kept.searchsorted(np.arange(len(solved) + 1) * len(rows))
            parts = solved.ravel()[kept], kept % len(rows), starts
            blocks.append(sparse.csc_array(parts, solved.shape[::-1]))
        return sparse.hstack(blocks, "csc").tocsr()
