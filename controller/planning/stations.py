"""The choices of one moment: identical pumps merged, and the combinations of each station."""

import math
import random
from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np

from controller.planning.problem import Problem
from controller.planning.switching_rules import SwitchingRules
from twin.actuators import Actuator
from twin.arrays import Floats, Ints
from twin.epanet.codes import Node
from twin.network.graph import zones
from twin.simulation.simulator import Simulator

_MAX_COMBINATIONS = 32
_MAX_IN_STATION = 64
_MOST_TOLD_APART = 3
_ALIKE_WITHIN = 0.1
_ASSIGNMENT_TRIES = 12


@dataclass(frozen=True)
class Group:
    """Drives that can stand in for one another, so that only their number matters."""

    drives: tuple[int, ...]
    rules: Actuator
    points: tuple[float, ...]
    """The speeds or settings that the model is exact at."""

    @property
    def options(self) -> list[tuple[int, float]]:
        """Each choice for the group: how many run, and at what value."""
        running = list(product(range(1, len(self.drives) + 1), self.points))
        return [(0, 0.0), *running] if self.rules.switched else running


@dataclass(frozen=True)
class Station:
    """Groups whose every combination is solved, as they affect one another too much to add up."""

    groups: tuple[Group, ...]

    @cached_property
    def _options(self) -> Floats:
        return np.array(list(product(*(group.options for group in self.groups))))

    @cached_property
    def counts(self) -> Ints:
        """[combination, group]: how many of the group's members run."""
        return self._options[:, :, 0].astype(np.int64)

    @cached_property
    def values(self) -> Floats:
        """[combination, group]: the speed or setting that they run at."""
        return self._options[:, :, 1]

    @cached_property
    def drives(self) -> list[int]:
        return [drive for group in self.groups for drive in group.drives]

    @cached_property
    def commands(self) -> Floats:
        """[combination, drive of `drives`]: each drive's value."""
        return np.array(
            [
                self.values[:, number] * (self.counts[:, number] > member)
                for number, group in enumerate(self.groups)
                for member in range(len(group.drives))
            ]
        ).T

    def shares(self, drives: Floats) -> Floats:
        """[slot, combination]: a plan as mixes of combinations; a speed mixes its two points."""
        shares = np.ones((drives.shape[1], len(self.counts)))
        for number, group in enumerate(self.groups):
            own = drives[list(group.drives)]
            count = (own > 0).sum(axis=0) if group.rules.switched else np.ones(own.shape[1])
            shares *= count[:, None] == self.counts[:, number]
            if len(group.points) > 1:
                value = own.sum(axis=0) / np.maximum(count, 1)
                spacing = group.points[1] - group.points[0]
                shares *= np.maximum(
                    1 - np.abs(value[:, None] - self.values[:, number]) / spacing, 0
                )
        return shares


def find_stations(problem: Problem, simulator: Simulator) -> list[Station]:
    """One station for the whole network if that is small, else one for each pair of zones."""
    by_place = _find_groups(problem, simulator)
    groups = [group for here in by_place.values() for group in here]
    if _size(groups) <= _MAX_COMBINATIONS:
        return [Station(tuple(groups))] if groups else []
    stations = []
    for here in _in_series(problem, by_place):
        parts = [here] if _size(here) <= _MAX_IN_STATION else [[group] for group in here]
        stations += [Station(tuple(part)) for part in parts]
    return stations


def _in_series(problem: Problem, by_place: dict[tuple[int, ...], list[Group]]) -> list[list[Group]]:
    """The places' groups, joined where they meet in a zone with no tank or reservoir."""
    network, zone_of = problem.system.network, _zones(problem)
    stores = {zone_of[n] for n in (*network.reservoirs.values(), *(t.index for t in network.tanks))}
    joined: list[tuple[set[int], list[Group]]] = []
    for place, groups in by_place.items():
        bare = set(place) - stores
        for other in [other for other in joined if other[0] & bare]:
            if _size(other[1] + groups) <= _MAX_COMBINATIONS:
                joined.remove(other)
                bare, groups = bare | other[0], other[1] + groups
        joined.append((bare, groups))
    return [groups for _, groups in joined]


def _zones(problem: Problem) -> dict[int, int]:
    network = problem.system.network
    return zones(
        network, {p.index for p in network.pumps} | {d.index for d in problem.system.drives}
    )


def _size(groups: list[Group]) -> int:
    return math.prod(len(group.options) for group in groups)


def _find_groups(problem: Problem, simulator: Simulator) -> dict[tuple[int, ...], list[Group]]:
    system, network = problem.system, problem.system.network
    zone_of = _zones(problem)
    pumps = {
        pump.index: (pump.design, prices)
        for pump, prices in zip(network.pumps, system.tariff.prices_per_kwh, strict=True)
    }
    alike: dict[tuple[tuple[int, ...], object], list[int]] = defaultdict(list)
    for number, d in enumerate(system.drives):
        if number not in problem.unavailable:
            place = tuple(zone_of[node] for node in network.link_ends[d.index])
            rules = (
                d.low,
                d.high,
                d.max_starts,
                d.min_on_s,
                d.min_off_s,
                problem.triggers.get(number),
            )
            alike[place, (pumps.get(d.index, number), rules)].append(number)
    by_place: dict[tuple[int, ...], list[Group]] = defaultdict(list)
    for (place, _), drives in alike.items():
        rules_of = system.drives[drives[0]]
        count = problem.settings.milp_segments + 1 if rules_of.adjustable else 1
        points = tuple(np.linspace(rules_of.low, rules_of.high, count).tolist())
        # In a loop, readings tell equal pumps apart, and a few are better chosen one by one.
        may_merge = len(drives) > (_MOST_TOLD_APART if problem.past else 1)
        same = may_merge and _act_alike(problem, simulator, drives)
        for members in [drives] if same else [[drive] for drive in drives]:
            by_place[place].append(Group(tuple(members), rules_of, points))
    return by_place


def _act_alike(problem: Problem, simulator: Simulator, members: list[int]) -> bool:
    """Whether each of these pumps, run alone, moves water much as the others do.

    Equal pumps between the same two zones may still stand miles apart.
    """
    engine, network = simulator.engine, problem.system.network
    stores = [*(tank.index for tank in network.tanks), *network.reservoirs.values()]
    read_inflows = engine.project.probe([(node, Node.DEMAND) for node in stores])
    simulator.take_over()
    effects = []
    for running in [None, *members]:
        engine.start(problem.state, with_chlorine=False)
        for number, drive in enumerate(problem.system.drives):
            engine.command(number, drive.high * (number == running or number not in members))
        engine.solve()
        effects.append(read_inflows())
    changes = np.array(effects[1:]) - effects[0]
    return bool(np.ptp(changes, axis=0).max() <= _ALIKE_WITHIN * np.abs(changes).max())


def assign(
    switching_rules: SwitchingRules,
    problem: Problem,
    group: Group,
    counts: Ints,
    values: Floats,
    drives: Floats,
    tries: int = _ASSIGNMENT_TRIES,
) -> None:
    """Write into `drives` which of a group's members make up each slot's count."""
    members = list(group.drives)
    if len(members) == 1:
        drives[members] = values * (counts > 0)
        return
    order = random.Random(0)
    fewest, best = math.inf, drives[members]
    for _ in range(tries):
        drives[members] = values * _take_turns(switching_rules, problem, members, counts, order)
        breaches = len(switching_rules.breaches(drives, members))
        if breaches < fewest:
            fewest, best = breaches, drives[members]
        if not breaches:
            break
    drives[members] = best


def _take_turns(
    switching_rules: SwitchingRules,
    problem: Problem,
    members: list[int],
    counts: Ints,
    order: random.Random,
) -> Floats:
    """Switch the member with most starts to spare, among those free to switch."""
    past, slots = problem.past, len(counts)
    rules, edges_s = problem.system.drives[members[0]], problem.switch_edges_s.tolist()
    # A repeating plan is walked from one of its quietest slots, where fewest runs wrap round.
    first = 0 if past else order.choice(np.flatnonzero(counts == counts.min()).tolist())
    on = [past[m].on if past else n < counts[first] for n, m in enumerate(members)]
    since_s = [past[m].since_s if past else -math.inf for m in members]
    # A run that wraps round may have to start again.
    used = [0.0 if past else order.choice((0.0, 0.5, 1.0)) * running for running in on]
    table = np.zeros((len(members), slots))
    for turn in range(first, first + slots):
        slot = turn % slots
        time_s = edges_s[slot] + turn // slots * (problem.end_s - problem.start_s)
        while (surplus := sum(on) - int(counts[slot])) != 0:
            stopping = surplus > 0
            least_s = rules.min_on_s if stopping else rules.min_off_s
            *_, chosen = max(
                (
                    time_s - since_s[n] >= least_s,
                    (switching_rules.allowance(m, edges_s[slot]) or 0) - used[n],
                    order.random(),
                    n,
                )
                for n, m in enumerate(members)
                if on[n] == stopping
            )
            on[chosen], since_s[chosen] = not stopping, time_s
            used[chosen] += not stopping
        table[:, slot] = on
    return table
