"""The MILP's constraints on which combinations run, and on when a drive may switch."""

import math
from itertools import pairwise

from controller.planning.milp.model import Expression, Layer, Model, dot
from controller.planning.stations import Group
from controller.planning.switching_rules import EXTRA_START

# More slots than this in a period are as good as continuous, and are rounded afterwards.
_MAX_WHOLE_SLOTS = 6


def choose_combinations(model: Model) -> None:
    """Σ_c share[k, c] = 1 in each station, and the layers and rules of each of its groups."""
    for station in model.shares:
        for shares in station:
            model.require(sum(shares) == 1)
    for s, g, group in model.groups():
        model.evaluator.budget.raise_if_interrupted()
        if group.rules.switched:
            layers = [add_layer(model, s, g, height) for height in range(1, len(group.drives) + 1)]
            limit_switching(model, group, layers)
        # A replan leaves these binaries relaxed, and then they hold nothing.
        if len(group.points) > 2 and not model.problem.past:
            keep_points_adjacent(model, s, g, group)


def add_layer(model: Model, station: int, group: int, height: int) -> Layer:
    """slots_on[k] = n_k Σ_{c runs it} share[k, c], and between on[k−1] + on[k] − 1 and that sum."""
    runs = (model.stations[station].counts[:, group] >= height).astype(float)
    members, past = model.stations[station].groups[group].drives, model.problem.past
    on = [model.variable(0, 1, whole=True) for _ in model.planned]
    was_on = float(sum(past[m].on for m in members) >= height) if past else None
    first = on[-1] if was_on is None else model.variable(was_on, was_on)
    layer = Layer(station, group, height, on, [], [first, *on[:-1]])
    # The own controls know no grid.
    on_grid = members[0] not in model.problem.triggers
    for k, size in zip(model.planned, model.sizes, strict=False):
        slots_on = on[k]
        if size > 1 or not on_grid:
            slots_on = model.variable(0, size, whole=on_grid and size <= _MAX_WHOLE_SLOTS)
            model.require_within(-1, slots_on / size - layer.before[k] - on[k], 0)
        layer.slots_on.append(slots_on)
        model.require(dot(runs * size, model.shares[station][k]) == slots_on)
    model.layers.append(layer)
    return layer


def find_end_combinations(model: Model) -> None:
    """Σ_{c runs a layer} end[k, c] = on[k], and Σ_c end[k, c] = 1."""
    for s, station in enumerate(model.stations):
        model.ends.append(ends := model.shares[s][: len(model.planned)])
        for k in model.planned:
            if model.sizes[k] > 1:
                ends[k] = [model.variable(0, 1) for _ in station.counts]
                model.require(sum(ends[k]) == 1)
                for layer in (layer for layer in model.layers if layer.station == s):
                    runs = station.counts[:, layer.group] >= layer.height
                    model.require(dot(runs, ends[k]) == layer.on[k])


def limit_switching(model: Model, group: Group, layers: list[Layer]) -> None:
    """Σ start[k] ≤ the members' allowances, where start[k] ≥ on[k] − on[k−1]."""
    problem, rules, switching_rules = model.problem, group.rules, model.evaluator.switching_rules
    if rules.max_starts is None and not (rules.min_on_s or rules.min_off_s or problem.past):
        return
    starts = []
    for layer in layers:
        steps = [on - before for on, before in zip(layer.on, layer.before, strict=True)]
        starts.append([model.variable(0, 1, price=problem.start_price) for _ in steps])
        for step, start in zip(steps, starts[-1], strict=True):
            model.require(step <= start)
        keep_runs_and_rests(model, group, layer, steps)
        finish_spells(model, group, layer)
    if switching_rules.allowance(group.drives[0], problem.start_s) is not None:
        begins_s = model.linear.edges_s[model.planned].tolist()
        allowed = [
            sum(switching_rules.allowance(m, t) or 0 for m in group.drives) for t in begins_s
        ]
        is_soft = rules.max_starts is None
        extra = model.variable(price=EXTRA_START * problem.start_price) if is_soft else 0
        for k, (now, later) in enumerate(pairwise([*allowed, math.inf])):
            if later > now:
                model.require(sum(s for row in starts for s in row[: k + 1]) - extra <= now)


def keep_runs_and_rests(model: Model, group: Group, layer: Layer, steps: list[Expression]) -> None:
    """on[j] ≥ on[k] − on[k−1] within min_on after k, and those periods run for min_on in all.

    A stop and min_off likewise.
    """
    edges_s, count = model.linear.edges_s.tolist(), len(steps)
    for least_s, sign in ((group.rules.min_on_s, 1), (group.rules.min_off_s, -1)):
        for k in model.planned if least_s else ():
            kept_s, span_s, first_s = 0, 0, edges_s[k + 1] - edges_s[k]
            for later in range(k, count if model.problem.past else k + count):
                j = later % count
                share, length_s = layer.slots_on[j] / model.sizes[j], edges_s[j + 1] - edges_s[j]
                kept_s += length_s * (share if sign > 0 else 1 - share)
                if 0 < span_s < least_s:
                    model.require(sign * steps[k] <= (layer.on[j] if sign > 0 else 1 - layer.on[j]))
                span_s += length_s
                if span_s - first_s >= least_s:
                    model.require(sign * least_s * steps[k] / span_s <= kept_s / span_s)
                    break


def finish_spells(model: Model, group: Group, layer: Layer) -> None:
    """on[k] is fixed while members must still end a run or a rest."""
    past, switching_rules = model.problem.past, model.evaluator.switching_rules
    for on, first_slot in zip(layer.on, model.first_slots, strict=False):
        held = [
            past[m].on for m in group.drives if past and switching_rules.held_slots(m) > first_slot
        ]
        may_run = layer.height <= len(group.drives) - held.count(False)
        on.bounds = (int(layer.height <= held.count(True)), int(may_run))


def keep_points_adjacent(model: Model, station: int, number: int, group: Group) -> None:
    """SOS2 by binaries: λ_j ≤ segment[j−1] + segment[j], and Σ segment ≤ 1."""
    values = model.stations[station].values[:, number]
    runs = model.stations[station].counts[:, number] > 0
    for shares in model.shares[station]:
        segments = [model.variable(0, 1, whole=True) for _ in group.points[1:]]
        model.require(sum(segments) <= 1)
        for j, point in enumerate(group.points):
            at_point = dot((runs & (values == point)) * 1.0, shares)
            model.require(at_point <= sum(segments[max(j - 1, 0) : j + 1]))
