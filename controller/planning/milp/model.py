"""The Pyomo model: for each period k, the share of time that each combination c runs.

Each member of a group is a layer, on when at least that many run. `on[k]` is a layer's state at
the end of period k. Where a period holds several switch slots, a layer may switch once inside it.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from pyomo import core as pyo
from pyomo.core.expr import LinearExpression

from controller.planning.evaluator import FINAL_LEVEL_SHARE, MARGIN_PENALTY, PENALTY, Evaluator
from controller.planning.milp.snapshots import Linearisation
from controller.planning.stations import Group, Station
from twin.arrays import Floats

Expression = Any
"""A Pyomo variable, a linear expression in such variables, or a comparison of two."""

# More slots than this in a period are as good as continuous, and are rounded afterwards.
_MAX_WHOLE_SLOTS = 6
_DUST = 1e-9
_SPILL_PRICE = 1e-3
_MARGIN_SHARE = 0.3


@dataclass(frozen=True)
class Layer:
    """The variables that say when at least `height` members of a group run."""

    station: int
    group: int
    height: int
    on: list[Expression]
    slots_on: list[Expression]
    """How many of each period's slots it runs."""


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
        self.pyomo = pyo.ConcreteModel()
        self.pyomo.variables, self.pyomo.rows = pyo.VarList(), pyo.ConstraintList()
        self.costs: list[Expression] = []
        self.shares = [
            [[self.variable(0, float(ok or not row.any())) for ok in row] for row in usable]
            for usable in linear.usable
        ]
        now_m = (self.problem.state.levels_m - linear.levels_m[0]).tolist()
        self.deviations = [[self.variable(d, d) for d in now_m]]
        """[edge][tank]: the level less the reference level."""
        self.deviations += [[self.variable(None, None) for _ in now_m] for _ in self.periods]
        self.layers: list[Layer] = []

    def variable(
        self,
        low: float | None = 0,
        high: float | None = None,
        price: float = 0,
        whole: bool = False,
    ) -> Expression:
        """A new variable, each unit of which adds `price` to the objective."""
        variable = self.pyomo.variables.add()
        variable.bounds = (low, high)
        if whole:
            variable.domain = pyo.Integers
        if price:
            self.costs.append(price * variable)
        return variable

    def require(self, comparison: Expression) -> None:
        """Add a constraint."""
        self.pyomo.rows.add(comparison)

    def require_within(self, low: float, expression: Expression, high: float) -> None:
        """low ≤ expression ≤ high, where either bound may be infinite."""
        bounds = [bound if math.isfinite(bound) else None for bound in (low, high)]
        # Pyomo refuses a row that is open on both sides.
        if bounds != [None, None]:
            self.require((bounds[0], expression, bounds[1]))

    def mix(self, period: int, by_station: Iterable[Floats]) -> Expression:
        """Σ_c share[k, c] × value[c], over all stations."""
        shares = [share for station in self.shares for share in station[period]]
        return _dot(np.concatenate(list(by_station)), shares)

    def drift(self, period: int, slopes: Floats) -> Expression:
        """Σ_t slope[t] × deviation[t], at mid-period; at its end if tanks settle faster."""
        stiff = self.evaluator.tanks and self.linear.slopes.rise_m[period].diagonal().min() < -1
        late = 1.0 if stiff else 0.5
        before, after = self.deviations[period : period + 2]
        return _dot(slopes * (1 - late), before) + _dot(slopes * late, after)

    def groups(self) -> Iterator[tuple[int, int, Group]]:
        """Each group, after its station's number and its own number in that station."""
        for s, station in enumerate(self.stations):
            yield from ((s, g, group) for g, group in enumerate(station.groups))


def _dot(coefficients: Floats, variables: list[Expression]) -> Expression:
    pairs = zip(coefficients.tolist(), variables, strict=True)
    return LinearExpression([c * variable for c, variable in pairs if abs(c) > _DUST])


def build_model(
    evaluator: Evaluator, stations: list[Station], slots: list[int], linear: Linearisation
) -> Model:
    """The MILP of a linearisation. `slots` are the switch slots that bound its periods."""
    model = Model(evaluator, stations, slots, linear)
    choose_combinations(model)
    for s, g, group in model.groups():
        evaluator.budget.raise_if_interrupted()
        if group.rules.switched:
            layers = [add_layer(model, s, g, height) for height in range(1, len(group.drives) + 1)]
            limit_switching(model, group, layers)
        if len(group.points) > 2:
            keep_points_adjacent(model, s, g, group)
    for add_to in (
        balance_tanks,
        limit_levels,
        limit_final_levels,
        limit_pressures_and_flows,
        pay_for_running,
        pay_demand_charge,
    ):
        add_to(model)
        evaluator.budget.raise_if_interrupted()
    model.pyomo.objective = pyo.Objective(expr=pyo.quicksum(model.costs))
    return model


def choose_combinations(model: Model) -> None:
    """Σ_c share[k, c] = 1 in each station."""
    for station in model.shares:
        for shares in station:
            model.require(sum(shares) == 1)


def add_layer(model: Model, station: int, group: int, height: int) -> Layer:
    """slots_on[k] = n_k Σ_{c runs it} share[k, c], and between on[k−1] + on[k] − 1 and that sum."""
    runs = (model.stations[station].counts[:, group] >= height).astype(float)
    on = [model.variable(0, 1, whole=True) for _ in model.periods]
    layer = Layer(station, group, height, on, [])
    for k, size in enumerate(model.sizes):
        slots_on = on[k] if size == 1 else model.variable(0, size, whole=size <= _MAX_WHOLE_SLOTS)
        layer.slots_on.append(slots_on)
        model.require(_dot(runs * size, model.shares[station][k]) == slots_on)
        if size > 1:
            model.require_within(-1, slots_on / size - _before(model, layer, k) - on[k], 0)
    model.layers.append(layer)
    return layer


def was_on(model: Model, layer: Layer) -> bool | None:
    """Whether a layer ran just before the horizon; None if the horizon repeats."""
    past = model.problem.past
    members = model.stations[layer.station].groups[layer.group].drives
    return None if past is None else sum(past[m].on for m in members) >= layer.height


def _before(model: Model, layer: Layer, period: int) -> Expression:
    state = None if period else was_on(model, layer)
    return layer.on[period - 1] if state is None else model.variable(float(state), float(state))


def limit_switching(model: Model, group: Group, layers: list[Layer]) -> None:
    """Σ start[k] ≤ the members' allowances, where start[k] ≥ on[k] − on[k−1]."""
    problem, rules, switching_rules = model.problem, group.rules, model.evaluator.switching_rules
    if rules.max_starts is None and not (rules.min_on_s or rules.min_off_s or problem.start_price):
        return
    starts = []
    for layer in layers:
        steps = [layer.on[k] - _before(model, layer, k) for k in model.periods]
        starts.append([model.variable(0, 1, price=problem.start_price) for _ in model.periods])
        for step, start in zip(steps, starts[-1], strict=True):
            model.require(step <= start)
        keep_runs_and_rests(model, group, layer, steps)
    if rules.max_starts is not None:
        begins_s = model.linear.edges_s[:-1].tolist()
        allowed = [
            sum(switching_rules.allowance(m, t) or 0 for m in group.drives) for t in begins_s
        ]
        for k, (now, later) in enumerate(pairwise([*allowed, math.inf])):
            if later > now:
                model.require(sum(start for row in starts for start in row[: k + 1]) <= now)


def keep_runs_and_rests(model: Model, group: Group, layer: Layer, steps: list[Expression]) -> None:
    """on[j] ≥ on[k] − on[k−1] within min_on after k; on[j] ≤ 1 + on[k] − on[k−1] within min_off."""
    rules, past, edges_s = group.rules, model.problem.past, model.linear.edges_s.tolist()
    if not (rules.min_on_s or rules.min_off_s):
        return
    horizon_s, count = edges_s[-1] - edges_s[0], len(model.periods)
    for k in model.periods:
        for later in range(k + 1, count if past else k + count):
            gap_s = edges_s[later % count] + later // count * horizon_s - edges_s[k]
            if gap_s < max(rules.min_on_s, rules.min_off_s):
                low = -1 if gap_s < rules.min_off_s else -math.inf
                high = 0 if gap_s < rules.min_on_s else math.inf
                model.require_within(low, steps[k] - layer.on[later % count], high)
        if past:
            held = [
                past[m].on
                for m in group.drives
                if model.evaluator.switching_rules.held_slots(m) > model.first_slots[k]
            ]
            may_run = layer.height <= len(group.drives) - held.count(False)
            layer.on[k].bounds = (int(layer.height <= held.count(True)), int(may_run))


def keep_points_adjacent(model: Model, station: int, number: int, group: Group) -> None:
    """SOS2 by binaries: λ_j ≤ segment[j−1] + segment[j], and Σ segment ≤ 1."""
    values = model.stations[station].values[:, number]
    runs = model.stations[station].counts[:, number] > 0
    for shares in model.shares[station]:
        segments = [model.variable(0, 1, whole=True) for _ in group.points[1:]]
        model.require(sum(segments) <= 1)
        for j, point in enumerate(group.points):
            at_point = _dot((runs & (values == point)) * 1.0, shares)
            model.require(at_point <= sum(segments[max(j - 1, 0) : j + 1]))


def balance_tanks(model: Model) -> None:
    """level[k+1] = level[k] + base + Σ share × change + slopes · deviation − spill"""
    linear, problem = model.linear, model.problem
    for k in model.periods:
        for t, can_fill in enumerate(problem.can_fill):
            rise = model.mix(k, (change.rise_m[k, :, t] for change in linear.changes))
            rise += model.drift(k, linear.slopes.rise_m[k, :, t])
            spill = model.variable(price=_SPILL_PRICE / problem.scales[t]) if can_fill else 0
            gap_m = linear.levels_m[k + 1, t] - linear.levels_m[k, t] - linear.base.rise_m[k, t]
            model.require(
                model.deviations[k][t] + rise - spill - model.deviations[k + 1][t] == gap_m
            )


def limit_levels(model: Model) -> None:
    """low ≤ level[k] ≤ high, and also at the turn inside a period in which a pump switches."""
    linear = model.linear
    soft_limits = model.problem.soft_limits(linear.edges_s[1:])
    for t in range(model.evaluator.tanks):
        main = int(
            np.argmax([np.ptp(change.rise_m[:, :, t], axis=1).sum() for change in linear.changes])
        )
        for k, size in enumerate(model.sizes):
            level = trough = peak = model.deviations[k + 1][t]
            if size > 1:
                rises_m = linear.base.rise_m[k, t] + linear.changes[main].rise_m[k, :, t]
                trough = level + _dot(-np.maximum(rises_m, 0), model.shares[main][k])
                if not model.problem.can_fill[t]:
                    peak = level + _dot(-np.minimum(rises_m, 0), model.shares[main][k])
            _keep_softly(model, t, linear.levels_m[k + 1, t], trough, soft_limits[0][k, t], -1)
            _keep_softly(model, t, linear.levels_m[k + 1, t], peak, soft_limits[1][k, t], +1)


def limit_final_levels(model: Model) -> None:
    """final low ≤ level[K] ≤ final high"""
    problem = model.problem
    for t, (low_m, high_m) in enumerate(zip(*problem.final_levels_m, strict=True)):
        price, end_m = PENALTY * FINAL_LEVEL_SHARE / problem.scales[t], model.linear.levels_m[-1, t]
        short, over = model.variable(price=price), model.variable(price=price)
        model.require_within(low_m - end_m, model.deviations[-1][t] + short - over, high_m - end_m)


def limit_pressures_and_flows(model: Model) -> None:
    """low ≤ base + Σ share × change + slopes · deviation ≤ high"""
    linear, tanks = model.linear, model.evaluator.tanks
    soft_limits = model.problem.soft_limits(linear.edges_s[1:])
    spans_m = (model.problem.highs - model.problem.lows)[:tanks]
    for k in model.periods:
        for n, base in enumerate(linear.base.values[k].tolist()):
            slopes = linear.slopes.values[k, :, n]
            for side, soft_limit in (
                (-1, soft_limits[0][k, tanks + n]),
                (1, soft_limits[1][k, tanks + n]),
            ):
                room = side * (soft_limit - base) - np.abs(slopes) @ spans_m
                pushes = [side * change.values[k, :, n] for change in linear.changes]
                if sum(push.max() for push in pushes) > room:
                    # A combination far on the safe side must not average out one that is not.
                    capped = (side * np.maximum(push, min(room, 0)) for push in pushes)
                    _keep_softly(
                        model,
                        tanks + n,
                        base,
                        model.mix(k, capped) + model.drift(k, slopes),
                        soft_limit,
                        side,
                    )


def _keep_softly(
    model: Model, column: int, constant: float, change: Expression, soft_limit: float, side: int
) -> None:
    """Bound `constant + change` from above (`side` +1) or from below (−1).

    Free within the soft limit; at a price within the limit; at a far higher one beyond it.
    """
    problem = model.problem
    margin = side * ((problem.highs if side > 0 else problem.lows)[column] - soft_limit)
    slack = [model.variable(price=PENALTY / problem.scales[column])]
    if margin > 0:
        slack.append(
            model.variable(0, margin, _MARGIN_SHARE * MARGIN_PENALTY / problem.scales[column])
        )
    if side > 0:
        model.require_within(-math.inf, change - sum(slack), soft_limit - constant)
    else:
        model.require_within(soft_limit - constant, change + sum(slack), math.inf)


def pay_for_running(model: Model) -> None:
    """Σ_k base + Σ share × change + slopes · deviation, of energy and water."""
    # With a weight of 0 the cheapest plan is still as good a seed as any.
    weight = model.problem.cost_weight or 1 / model.problem.reference.cost
    linear = model.linear
    for k in model.periods:
        base = weight * linear.base.cost[k] / len(linear.changes)
        model.costs.append(model.mix(k, (base + weight * c.cost[k] for c in linear.changes)))
        model.costs.append(model.drift(k, weight * linear.slopes.cost[k]))


def pay_demand_charge(model: Model) -> None:
    """peak ≥ power[k]"""
    problem, linear = model.problem, model.linear
    if charge := problem.system.tariff.demand_charge_per_kw:
        peak_kw = model.variable(problem.paid_peak_kw, None, charge * problem.cost_weight)
        for k in model.periods:
            power = model.mix(k, (change.power_kw[k] for change in linear.changes))
            model.require(power + linear.base.power_kw[k] <= peak_kw)
