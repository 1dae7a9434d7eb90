"""The Pyomo model: for each period k, the share of time that each combination c runs.

Each member of a group is a layer, on when at least that many run. `on[k]` is a layer's state at
the end of period k. Where a period holds several switch slots, a layer may switch once inside it.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from pyomo import core as pyo
from pyomo.core.expr import LinearExpression

from controller.planning.evaluator import Evaluator
from controller.planning.milp.snapshots import Linearisation
from controller.planning.problem import MARGIN_PENALTY
from controller.planning.stations import Group, Station
from twin.arrays import Bools, Floats
from twin.clock import HOUR_S

Expression = Any
"""A Pyomo variable, a linear expression in such variables, or a comparison of two."""

_DUST, _SPILL_PRICE = 1e-9, 1e-3
# A far margin still counts, so that a tank is filled while its pumps have time to spare.
_LEAST_URGENCY = 0.1
# Pyomo drops a variable that no row holds, unless it has a price.
_KEPT_IN = 1e-12


@dataclass(frozen=True)
class Layer:
    """The variables that say when at least `height` members of a group run."""

    station: int
    group: int
    height: int
    on: list[Expression]
    slots_on: list[Expression]
    """How many of each period's slots it runs."""
    before: list[Expression]
    """Its state as each period begins."""


class Model:
    """The MILP's Pyomo model and variables, with helpers for writing its constraints."""

    def __init__(
        self, evaluator: Evaluator, stations: list[Station], slots: list[int], linear: Linearisation
    ) -> None:
        self.evaluator, self.problem, self.stations, self.linear = (
            evaluator,
            evaluator.problem,
            stations,
            linear,
        )
        self.sizes: list[int] = np.diff(slots).tolist()
        self.first_slots = slots[:-1]
        self.periods = range(len(self.sizes))
        self.planned = self.periods[: len(self.sizes) - self.problem.tail_slots]
        """The periods that are to be run. In the rest, only the shares are decided."""
        self.margins = self.problem.margins_at(linear.edges_s[1:])
        """[period, limit]"""
        urgency = np.maximum(self.problem.urgency(linear.edges_s[1:]), _LEAST_URGENCY)
        self.margin_prices = MARGIN_PENALTY * urgency * np.diff(linear.edges_s) / HOUR_S
        # With a weight of 0 the cheapest plan is still as good a seed as any.
        self.weight = self.problem.cost_weight or 1 / self.problem.reference.cost
        self.pyomo = pyo.ConcreteModel()
        # Pyomo's own lists keep a set of their indices too, which doubles the time to fill them.
        self.pyomo.variables = pyo.Var(pyo.Any, dense=False)
        self.pyomo.rows = pyo.Constraint(pyo.Any)
        self.costs: list[Expression] = []
        self.shares = [
            [[self._share(ok or not row.any()) for ok in row] for row in usable]
            for usable in linear.usable
        ]
        now_m = (self.problem.state.levels_m - linear.levels_m[0]).tolist()
        self.deviations = [[self.variable(d, d) for d in now_m]]
        """[edge][tank]: the level less the reference level."""
        self.deviations += [[self.variable(None, None) for _ in now_m] for _ in self.periods]
        tops = list(
            zip(np.where(self.problem.can_fill, math.inf, 0), self.problem.scales, strict=False)
        )
        self.spills = [
            [self.variable(0, m, _SPILL_PRICE / s) for m, s in tops] for _ in self.periods
        ]
        """[period][tank]: the rise that a full tank turns away."""
        self.defects = [[self.variable(0, 0) for _ in now_m] for _ in self.planned]
        """[period][tank]: how much more a replay rose than the model; fixed by the solver."""
        limits = range(evaluator.hydraulic_limits)
        self.tightenings = [[self.variable(0, 0, _KEPT_IN) for _ in limits] for _ in self.planned]
        """[period][limit]: how much further in to keep, where a replay broke it."""
        self.layers: list[Layer] = []
        self.ends: list[list[list[Expression]]] = []
        """[station][period][combination]: 1 for that which runs as the period ends."""

    def variable(
        self,
        low: float | None = 0,
        high: float | None = None,
        price: float = 0,
        whole: bool = False,
    ) -> Expression:
        """A new variable, each unit of which adds `price` to the objective."""
        variable = self.pyomo.variables[len(self.pyomo.variables)]
        variable.bounds = (low, high)
        if whole:
            variable.domain = pyo.Integers
        if price:
            self.costs.append(price * variable)
        return variable

    def _share(self, is_usable: bool) -> Expression:
        # A replan must have a solution, even while a pump that EPANET warns of ends its run.
        return self.variable(0, float(is_usable or bool(self.problem.past)), float(not is_usable))

    def require(self, comparison: Expression) -> None:
        """Add a constraint."""
        self.pyomo.rows[len(self.pyomo.rows)] = comparison

    def require_within(self, low: float, expression: Expression, high: float) -> None:
        """low ≤ expression ≤ high, where either bound may be infinite."""
        bounds = [bound if math.isfinite(bound) else None for bound in (low, high)]
        # Pyomo refuses a row that is open on both sides.
        if bounds != [None, None]:
            self.require((bounds[0], expression, bounds[1]))

    def mix(self, period: int, by_station: Iterable[Floats]) -> Expression:
        """Σ_c share[k, c] × value[c], over all stations."""
        shares = [share for station in self.shares for share in station[period]]
        return dot(np.concatenate(list(by_station)), shares)

    def at_end(self, period: int, by_station: list[Floats]) -> Expression:
        """Σ_c end[k, c] × value[c], over all stations."""
        return dot(np.concatenate(by_station), [end for ends in self.ends for end in ends[period]])

    def level(self, edge: int, tank: int) -> Expression:
        return self.deviations[edge][tank] + self.linear.levels_m[edge, tank]

    def lateness(self, period: int) -> float:
        """The share of a period at which levels count: half, or all if tanks settle faster."""
        settling = self.linear.slopes.rise_m[period].diagonal().min(initial=0)
        return 1.0 if settling < -1 else 0.5

    def drift(self, period: int, slopes: Floats) -> Expression:
        """Σ_t slope[t] × deviation[t], at the period's `lateness`."""
        late, (before, after) = self.lateness(period), self.deviations[period : period + 2]
        return dot(slopes * (1 - late), before) + dot(slopes * late, after)

    def members(self, layer: Layer) -> list[int]:
        """The drives of a layer's group."""
        return list(self.stations[layer.station].groups[layer.group].drives)

    def groups(self) -> Iterator[tuple[int, int, Group]]:
        """Each group, after its station's number and its own number in that station."""
        for s, station in enumerate(self.stations):
            yield from ((s, g, group) for g, group in enumerate(station.groups))


def dot(coefficients: Floats | Bools, variables: list[Expression]) -> Expression:
    """Σ coefficient × variable"""
    pairs = zip(coefficients.astype(float).tolist(), variables, strict=True)
    return LinearExpression([c * variable for c, variable in pairs if abs(c) > _DUST])
