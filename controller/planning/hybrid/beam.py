"""Dynamic programming over stored volume, with one EPANET step for each transition.

It suits few combinations on a coarse grid, where tanks may be too tightly coupled to linearise.
"""

from collections import defaultdict
from collections.abc import Iterator
from itertools import islice, product
from operator import le
from typing import NamedTuple

import numpy as np

from controller.planning.budget import Budget
from controller.planning.evaluator import Candidate, Evaluator
from controller.planning.hybrid.cost_to_go import CostToGo
from controller.planning.problem import Problem
from controller.planning.stations import Station, assign
from twin.arrays import Floats
from twin.costs import operating_cost
from twin.simulation.simulator import RawRun

_MAX_COMBINATIONS = 16
_MAX_SLOTS = 100
_LEAST_WIDTH = 20
_FINALISTS = 20
_BATCH = 8
_FIRST_PASS_SHARE = 0.3
_BENEFIT_OF_DOUBT = 0.008


class _Path(NamedTuple):
    """A plan for the first slots, with its cost and the state that it ends in."""

    cost: float
    levels_m: Floats
    combinations: tuple[int, ...]
    starts: tuple[int, ...]
    """For each group."""
    positions: dict[int, float]


def suits_beam(problem: Problem, stations: list[Station], evaluations: float) -> bool:
    """Whether the beam search fits: tanks, one small station, few slots and enough budget."""
    if len(stations) != 1 or problem.slots > _MAX_SLOTS or not problem.system.network.tanks:
        return False
    return (
        _LEAST_WIDTH * len(stations[0].counts) <= evaluations
        and len(stations[0].counts) <= _MAX_COMBINATIONS
    )


class Beam:
    """A beam search over one station's combinations, slot by slot."""

    def __init__(self, evaluator: Evaluator, station: Station) -> None:
        self._evaluator, self._problem, self._station = evaluator, evaluator.problem, station
        problem = evaluator.problem
        commands = np.zeros((len(station.counts), len(problem.system.drives)))
        commands[:, station.drives] = station.commands
        self._commands: list[list[float]] = commands.tolist()
        self._counts: list[tuple[int, ...]] = list(map(tuple, station.counts.tolist()))
        self._edges_s: list[int] = problem.switch_edges_s.tolist()
        self._areas_m2 = np.array(
            [t.area_m2((t.min_m + t.max_m) / 2) for t in problem.system.network.tanks]
        )
        scheduled = {drive.index for drive in problem.system.drives}
        self._has_own_controls = bool(evaluator.simulator.engine.own_controls.links - scheduled)
        self._cost_to_go, self._to_beat = CostToGo(), np.inf
        self._allowed = [
            [
                sum(evaluator.switching_rules.allowance(m, t) or 0 for m in g.drives)
                if g.rules.max_starts is not None
                else None
                for g in station.groups
            ]
            for t in self._edges_s
        ]

    def search(self) -> list[Candidate]:
        """The cheapest plans found, each evaluated in full.

        A narrow pass learns what is still to pay from any volume, and a wide one uses it.
        """
        evaluator = self._evaluator
        first = self._pass(_FIRST_PASS_SHARE)
        if first and not evaluator.final_miss_m(first[0].levels_m).any():
            self._cost_to_go.work_back(
                self._problem.slots, self._problem.final_levels_m[0].clip(0) @ self._areas_m2
            )
            self._to_beat = first[0].cost + _BENEFIT_OF_DOUBT * self._problem.reference.cost
        finalists = {path.combinations: path for path in self._pass(1.0) + first[:3]}
        return [self._to_plan(path) for path in finalists.values()]

    def _pass(self, share: float) -> list[_Path]:
        """Spends its share of the budget, in work and in time, evenly over the slots.

        A pass that is interrupted has no whole plan.
        """
        evaluator, problem = self._evaluator, self._problem
        budget = evaluator.budget.part(share)
        evaluator.simulator.take_over()
        evaluator.simulator.engine.start(problem.state, with_chlorine=False)
        starts = (0,) * len(self._station.groups)
        paths = [_Path(0.0, problem.state.levels_m, (), starts, dict(problem.state.positions))]
        for slot in range(problem.slots):
            part = budget.part(1 / (problem.slots - slot + 0.3))
            paths = self._extend(paths, slot, part)
            budget.spent += part.spent
        evaluator.budget.spent += budget.spent
        ends = [path for path in paths if not evaluator.final_miss_m(path.levels_m).any()] or paths
        return sorted(ends, key=lambda path: path.cost)[:_FINALISTS]

    def _extend(self, paths: list[_Path], slot: int, part: Budget) -> list[_Path]:
        evaluator, problem = self._evaluator, self._problem
        start_s, end_s = self._edges_s[slot : slot + 2]
        ends_s = [
            t
            for t in problem.dose_edges_s.tolist()
            if start_s < t < end_s and problem.system.boosters
        ]
        tried: list[_Path] = []
        runs: list[RawRun] = []
        waiting = self._in_order_of_merit(paths)
        while not (part.exhausted and runs) and (batch := list(islice(waiting, _BATCH))):
            if part.is_interrupted:
                return []
            # Like follows like, so that each solve starts from nearly its answer.
            batch.sort(key=lambda path: path.levels_m.sum())
            for (combination, commands), path in product(enumerate(self._commands), batch):
                if (starts := self._starts(path, combination, slot)) is None:
                    continue
                run = self._step(path, start_s, [(t, commands) for t in (*ends_s, end_s)])
                part.spent += (end_s - start_s) / (problem.end_s - problem.start_s)
                if run.times_s[-1] == end_s and all(
                    w in evaluator.tolerated_warnings for _, w in run.warnings
                ):
                    runs.append(run)
                    positions = (
                        evaluator.simulator.engine.positions() if self._has_own_controls else {}
                    )
                    tried.append(
                        _Path(
                            path.cost,
                            path.levels_m,
                            (*path.combinations, combination),
                            starts,
                            positions,
                        )
                    )
        return self._survivors(tried, runs) if runs else []

    def _step(self, path: _Path, start_s: int, rows: list[tuple[int, list[float]]]) -> RawRun:
        simulator = self._evaluator.simulator
        simulator.jump(start_s, path.levels_m)
        for link, position in path.positions.items():
            simulator.engine.own_controls.move(link, position)
        return simulator.step_through(rows, self._problem.step_s)

    def _starts(self, path: _Path, combination: int, slot: int) -> tuple[int, ...] | None:
        """The starts so far, if this combination comes next; None if they are too many."""
        now = self._counts[combination]
        before = self._counts[path.combinations[-1]] if slot else now
        # A repeating day has yet to get back to its first counts.
        first = self._counts[path.combinations[0]] if slot else now
        starts = []
        for used, was, count, again, allowed in zip(
            path.starts, before, now, first, self._allowed[slot], strict=True
        ):
            used += max(count - was, 0) * (allowed is not None)
            if allowed is not None and used + max(again - count, 0) > allowed:
                return None
            starts.append(used)
        return tuple(starts)

    def _survivors(self, tried: list[_Path], runs: list[RawRun]) -> list[_Path]:
        evaluator, system = self._evaluator, self._problem.system
        values, power_kw, supply_m3_s = evaluator.simulator.convert(
            [row for run in runs for row in run.samples]
        )
        times_s = np.array([time_s for run in runs for time_s in run.times_s])
        lasts = np.cumsum([len(run.times_s) for run in runs]) - 1
        firsts = np.concatenate(([0], lasts[:-1] + 1))
        costs = np.zeros(len(times_s))
        costs[:-1] = operating_cost(system, times_s, power_kw[:-1], supply_m3_s[:-1]).by_row()
        costs[lasts] = 0.0
        broken = ((values < evaluator.lows) | (values > evaluator.highs))[
            :, : evaluator.hydraulic_limits
        ].any(axis=1)
        results = zip(
            tried,
            np.add.reduceat(costs, firsts).tolist(),
            values[lasts, : evaluator.tanks],
            np.logical_or.reduceat(broken, firsts),
            strict=True,
        )
        survivors = []
        for path, cost, levels_m, lost in results:
            if not lost:
                survivors.append(_Path(path.cost + cost, levels_m, *path[2:]))
                if not self._cost_to_go.ready:
                    volumes_m3 = path.levels_m @ self._areas_m2, levels_m @ self._areas_m2
                    self._cost_to_go.note(
                        len(path.combinations) - 1, path.combinations[-1], *volumes_m3, cost
                    )
        return survivors

    def _in_order_of_merit(self, paths: list[_Path]) -> Iterator[_Path]:
        """The cheapest paths for each set of running pumps and band of volume.

        The bands grow ever narrower.
        """
        if len(paths) < 2:
            yield from paths
            return
        volumes_m3 = np.array([path.levels_m for path in paths]) @ self._areas_m2
        costs = np.array([path.cost for path in paths])
        spread = (volumes_m3 - volumes_m3.min()) / (np.ptp(volumes_m3) * 1.000001 or 1.0)
        worth = max(float(np.polyfit(spread, costs, 1)[0]), 0.0) if spread.any() else 0.0
        by_cost = np.argsort(costs - worth * spread, kind="stable").tolist()
        duties = [self._counts[path.combinations[-1]] for path in paths]
        if self._cost_to_go.ready:
            totals = costs + self._cost_to_go.at(len(paths[0].combinations), volumes_m3)
            by_cost = [n for n in np.argsort(totals).tolist() if totals[n] <= self._to_beat]
        given: set[int] = set()
        for bands in (2**power for power in range(2, 12)):
            band_of = (spread * bands).astype(int).tolist()
            seen: dict[object, list[tuple[int, ...]]] = defaultdict(list)
            for number in by_cost:
                starts, rivals = paths[number].starts, seen[band_of[number], duties[number]]
                if not any(all(map(le, rival, starts)) for rival in rivals):
                    rivals.append(starts)
                    if number not in given:
                        given.add(number)
                        yield paths[number]

    def _to_plan(self, path: _Path) -> Candidate:
        evaluator, station, chosen = self._evaluator, self._station, list(path.combinations)
        drives = np.zeros((len(self._problem.system.drives), len(chosen)))
        for number, group in enumerate(station.groups):
            assign(
                evaluator.switching_rules,
                self._problem,
                group,
                station.counts[chosen, number],
                station.values[chosen, number],
                drives,
            )
        return evaluator(evaluator.switching_rules.repair(drives))
