"""The MILP as a whole: the tanks' balance, the limits and the costs."""

import math

import numpy as np
from pyomo import core as pyo
from pyomo.common.gc_manager import PauseGC

from controller.planning.evaluator import FINAL_LEVEL_SHARE, PENALTY, Evaluator
from controller.planning.milp.model import Expression, Layer, Model, dot
from controller.planning.milp.snapshots import Linearisation
from controller.planning.milp.solver import Solver
from controller.planning.milp.switching import choose_combinations, find_end_combinations
from controller.planning.problem import TOP_MARGIN_SHARE
from controller.planning.stations import Station
from twin.arrays import Floats
from twin.epanet.level_controls import Hysteresis

# Of the own controls' cost per m³: enough to refill a tank in dear hours, but not at any price.
_REFILL_PRICES = 3.0
# Shares of the distance between two triggers, and of the tank's range.
_TRIGGER_MARGIN, _TRIGGER_REACH = 0.25, 0.1
# A missed trigger is a false plan, and so dearer than a broken limit.
_TRIGGER_WEIGHT = 3.0
_TRIGGER_MARGIN_SHARE = 0.15


def build_solver(
    evaluator: Evaluator, stations: list[Station], slots: list[int], linear: Linearisation
) -> Solver:
    """The MILP of a linearisation. `slots` are the switch slots that bound its periods."""
    with PauseGC():
        return Solver(_build_model(Model(evaluator, stations, slots, linear)))


def _build_model(model: Model) -> Model:
    for add_to in (
        choose_combinations,
        find_end_combinations,
        balance_tanks,
        limit_levels,
        limit_final_levels,
        follow_triggers,
        limit_pressures_and_flows,
        pay_for_running,
        pay_demand_charge,
    ):
        add_to(model)
        model.evaluator.budget.raise_if_interrupted()
    model.pyomo.objective = pyo.Objective(expr=pyo.quicksum(model.costs))
    return model


def balance_tanks(model: Model) -> None:
    """level[k+1] = level[k] + base + Σ share × change + slopes · deviation − spill + defect"""
    linear = model.linear
    for k in model.periods:
        for t in range(model.evaluator.tanks):
            rise = model.mix(k, (change.rise_m[k, :, t] for change in linear.changes))
            rise += model.drift(k, linear.slopes.rise_m[k, :, t])
            rise -= model.spills[k][t]
            rise += model.defects[k][t] if k in model.planned else 0
            gap_m = linear.levels_m[k + 1, t] - linear.levels_m[k, t] - linear.base.rise_m[k, t]
            model.require(model.deviations[k][t] + rise - model.deviations[k + 1][t] == gap_m)


def refill_price(model: Model, tank: int) -> float:
    """What it adds to a replan's objective if a tank ends the day a metre short."""
    problem = model.problem
    area_m2 = problem.system.network.tanks[tank].area_m2(problem.state.levels_m[tank])
    return _REFILL_PRICES * model.weight * problem.reference.cost_per_m3 * area_m2


def limit_levels(model: Model) -> None:
    """low ≤ level[k] ≤ high, and also at the turn inside a period in which a pump switches."""
    problem = model.problem
    for k in model.periods:
        for t, can_fill in enumerate(problem.can_fill):
            level = model.level(k + 1, t)
            troughs = [-level - below for below in _turns(model, k, t, -1)]
            peaks = [level + above for above in ([0] if can_fill else _turns(model, k, t, 1))]
            margin_m = model.margins[k, t]
            _keep_below(model, k, t, troughs, -problem.lows[t], margin_m + problem.reserves[t])
            _keep_below(
                model, k, t, peaks, problem.highs[t], margin_m * (not can_fill), TOP_MARGIN_SHARE
            )


def _turns(model: Model, period: int, tank: int, side: int) -> list[Expression]:
    """Bounds on a level's peak (`side` +1) or trough (−1) in a period, less its level at the end.

    Before a peak, the level has yet to fall by all that it falls in the period. But there is no
    peak inside a period that ends rising.
    """
    if period not in model.planned or model.sizes[period] == 1:
        return [0]
    linear = model.linear
    rises_m = [change.rise_m[period, :, tank] for change in linear.changes]
    main = int(np.argmax([np.ptp(rise_m) for rise_m in rises_m]))
    back_m = np.maximum(-side * (linear.base.rise_m[period, tank] + rises_m[main]), 0)
    if back_m.all() or not back_m.any():
        return [0]
    ends_onwards = dot(back_m.max() * (back_m == 0), model.ends[main][period])
    return [0, side * (dot(back_m, model.shares[main][period]) - ends_onwards)]


def limit_final_levels(model: Model) -> None:
    """final low ≤ level[K] ≤ final high"""
    problem = model.problem
    for t, (low_m, high_m) in enumerate(zip(*problem.final_levels_m, strict=True)):
        price = PENALTY * FINAL_LEVEL_SHARE / problem.scales[t]
        price = price if problem.past is None else refill_price(model, t)
        short, over = model.variable(price=price), model.variable(price=price)
        model.require_within(low_m, model.level(-1, t) + short - over, high_m)


def follow_triggers(model: Model) -> None:
    """A link on its own level controls switches where the level passes a trigger, and only there.

    With raised[k] = 1 from the upper trigger to the lower: level ≥ low while it is 1, level ≤ high
    while it is 0, peak ≥ high where it rises, and trough ≤ low where it falls.
    """
    for layer in model.layers:
        if trigger := model.problem.triggers.get(model.members(layer)[0]):
            width_m = trigger.high_m - trigger.low_m
            margin_m = min(model.margins[0, trigger.tank], _TRIGGER_MARGIN * width_m)
            for k in model.periods:
                misses = _trigger_misses(model, layer, trigger, k, margin_m)
                misses = [_TRIGGER_WEIGHT * miss for miss in misses]
                _keep_below(
                    model,
                    k,
                    trigger.tank,
                    misses,
                    0.0,
                    _TRIGGER_WEIGHT * margin_m,
                    _TRIGGER_MARGIN_SHARE,
                )


def _trigger_misses(
    model: Model, layer: Layer, trigger: Hysteresis, k: int, margin_m: float
) -> list[Expression]:
    """By how far period k misses each of those conditions; −`margin_m` or less if one is void."""
    linear, t, low_m, high_m = model.linear, trigger.tank, trigger.low_m, trigger.high_m
    # The nearer these bounds, the less a fraction of a switch can cheat.
    reach_m = _TRIGGER_REACH * (model.problem.highs[t] - model.problem.lows[t])
    floor_m = min(low_m, linear.levels_m[:, t].min()) - reach_m - margin_m
    top_m = max(high_m, linear.levels_m[:, t].max()) + reach_m
    level, shares = model.level(k + 1, t), model.shares[layer.station][k]
    runs = model.stations[layer.station].counts[:, layer.group] > 0
    on = layer.on[k] if k in model.planned else dot(runs, shares)
    raised = on if trigger.opens_above else 1 - on
    misses = [
        floor_m + (low_m - floor_m) * raised - level,
        level - high_m - margin_m - (top_m - high_m) * raised,
    ]
    if k in model.planned:
        step = (on - layer.before[k]) * (1 if trigger.opens_above else -1)
        rises_m = linear.base.rise_m[k, t] + linear.changes[layer.station].rise_m[k, :, t]
        peak = level + dot(np.maximum(-rises_m, 0) * (runs == trigger.opens_above), shares)
        trough = level - dot(np.maximum(rises_m, 0) * (runs != trigger.opens_above), shares)
        misses += [
            floor_m + (high_m - floor_m) * step - peak,
            trough - top_m - margin_m - (top_m - low_m) * step,
        ]
    return misses


def limit_pressures_and_flows(model: Model) -> None:
    """low ≤ base + Σ share × change + slopes · deviation ≤ high

    Where pumps switch inside a period, that holds for the combinations at both of its ends too.
    """
    problem, linear, tanks = model.problem, model.linear, model.evaluator.tanks
    columns = list(range(tanks, model.evaluator.hydraulic_limits))
    bounds = np.concatenate((problem.highs[columns], -problem.lows[columns])).tolist()
    spans_m = (problem.highs - problem.lows)[:tanks]
    for k in model.periods:
        seen = set()
        for n, (column, bound) in enumerate(zip(2 * columns, bounds, strict=True)):
            # No pressure moves by more than the level that moves it, but for a leap in a snapshot.
            steepest = math.inf if problem.system.limits[column].kind == "flow" else 1.0
            slopes = linear.slopes.values[k, :, n].clip(-steepest, steepest)
            pushes = [change.values[k, :, n] for change in linear.changes]
            bound -= linear.base.values[k, n] + model.margins[k, column]
            bound -= np.abs(slopes) @ model.margins[min(k, 1), :tanks]
            room = bound - np.abs(slopes) @ spans_m
            # The lowest pressure is often that of a node which has its own limit too.
            if (
                sum(push.max() for push in pushes) > room
                and (key := (bound, *np.concatenate(pushes))) not in seen
            ):
                seen.add(key)
                # A combination far on the safe side must not average out one that is not.
                pushes = [np.maximum(push, min(room, 0)) for push in pushes]
                rows = [model.mix(k, pushes) + model.drift(k, slopes)]
                if k in model.planned:
                    rows += _at_period_ends(model, k, pushes, slopes)
                if k == 0 or not tanks:
                    # The levels are known, so each combination that passes the bound counts.
                    rows.append(
                        bound + model.mix(k, (np.maximum(p - max(bound, 0), 0) for p in pushes))
                    )
                _keep_below(model, k, column, rows, bound, 0.0)


def _at_period_ends(model: Model, k: int, pushes: list[Floats], slopes: Floats) -> list[Expression]:
    """A value's change as a period begins, as it ends, and where its main tank turns."""
    first, last = (
        model.at_end(j, pushes)
        for j in (k - 1 if model.sizes[k] > 1 and (k or not model.problem.past) else k, k)
    )
    if not len(slopes):
        return [last]
    # The snapshots are taken at the reference's mean level.
    half = slopes @ np.diff(model.linear.levels_m[k : k + 2], axis=0)[0] / 2
    at_start = dot(slopes, model.deviations[k]) - half
    at_end = dot(slopes, model.deviations[k + 1]) + half
    tank = int(np.abs(slopes).argmax())
    turns = _turns(model, k, tank, 1 if slopes[tank] > 0 else -1)[1:]
    rows = [last + at_end, *(first + at_end + slopes[tank] * turn for turn in turns)]
    return [*rows, first + at_start] if k else rows


def _keep_below(
    model: Model,
    period: int,
    column: int,
    values: list[Expression],
    bound: float,
    margin: float,
    share: float = 1.0,
) -> None:
    """value ≤ bound − margin, or at a price ≤ bound, or at a far higher one beyond it."""
    slack = model.variable(price=PENALTY / model.problem.scales[column])
    if margin > 0:
        slack += model.variable(
            0, margin, share * model.margin_prices[period] / model.problem.scales[column]
        )
    if period in model.planned:
        slack -= model.tightenings[period][column]
    for value in values:
        model.require_within(-math.inf, value - slack, bound - margin)


def pay_for_running(model: Model) -> None:
    """Σ_k base + Σ share × change + slopes · deviation, of energy and water."""
    weight, linear = model.weight, model.linear
    for k in model.periods:
        base = weight * linear.base.cost[k] / len(linear.changes)
        model.costs.append(model.mix(k, (base + weight * c.cost[k] for c in linear.changes)))
        model.costs.append(model.drift(k, weight * linear.slopes.cost[k]))


def pay_demand_charge(model: Model) -> None:
    """peak ≥ power[k], as the period's mean and at its end."""
    problem, linear = model.problem, model.linear
    if charge := problem.system.tariff.demand_charge_per_kw:
        peak_kw = model.variable(problem.paid_peak_kw, None, charge * problem.cost_weight)
        for k in model.periods:
            powers_kw = [change.power_kw[k] for change in linear.changes]
            model.require(model.mix(k, powers_kw) + linear.base.power_kw[k] <= peak_kw)
            if k in model.planned and model.sizes[k] > 1:
                model.require(model.at_end(k, powers_kw) + linear.base.power_kw[k] <= peak_kw)
