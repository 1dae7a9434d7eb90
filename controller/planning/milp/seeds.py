"""Plans from the MILP, which is made linear again around each answer."""

import random
from itertools import product

import numpy as np

from controller.planning.budget import evaluation_s
from controller.planning.evaluator import Candidate, Evaluator
from controller.planning.milp.builder import build_solver
from controller.planning.milp.corrections import correct
from controller.planning.milp.snapshots import linearise
from controller.planning.milp.solver import Solver
from controller.planning.reference import period_slots
from controller.planning.stations import Station
from twin.arrays import Floats
from twin.simulation.simulator import Trajectory

_SETTLING_PASSES = 2
_TRIFLE_S = 0.02
_STATIONS_AT_ONCE = 2


class MilpSeeder:
    """Makes candidate plans by linearising the network and solving the MILP."""

    def __init__(self, evaluator: Evaluator, stations: list[Station], seed: int) -> None:
        self._evaluator, self._stations, self._random = evaluator, stations, random.Random(seed)
        self._passes = 0
        self._slots = period_slots(evaluator.problem)

    @property
    def affordable(self) -> bool:
        """Whether the budget holds the snapshots of one more linearisation."""
        evaluator, problem = self._evaluator, self._evaluator.problem
        operating_points = (
            1 + evaluator.tanks + sum(len(station.counts) for station in self._stations)
        )
        cost = (
            operating_points
            * (len(self._slots) - 1)
            * problem.step_s
            / (problem.end_s - problem.start_s)
        )
        # On a small network the MILP is the best use of even a tiny budget.
        is_trifle = cost * evaluation_s(problem) < _TRIFLE_S and not self._passes
        return is_trifle or (cost <= evaluator.budget.left and not evaluator.budget.exhausted)

    def plans(self, passes: int, always: bool = False) -> list[Candidate]:
        """Up to `passes` distinct plans; `always` tries for one even if the budget is short.

        Each pass is made linear around the plan of the one before.
        """
        found: list[Candidate] = []
        while len(found) < passes and (self.affordable or (always and not found)):
            plan = self.around(found[-1].drives) if found else self.from_nothing()
            if plan is None or any(np.array_equal(plan.drives, old.drives) for old in found):
                break
            found.append(plan)
        return found

    def from_nothing(self) -> Candidate | None:
        """A plan with no other to start from; None if the relaxation has no solution.

        The relaxation settles the levels and combinations that the model is taken at.
        """
        problem = self._evaluator.problem
        drives = self._evaluator.switching_rules.all_on()
        levels_m = np.tile(problem.state.levels_m, (len(self._slots), 1))
        for _ in range(_SETTLING_PASSES):
            solver = self._solver(drives, levels_m, None)
            if (point := solver.relax()) is None:
                return None
            drives, levels_m = solver.plan(point), solver.levels_m(point)
        solver = self._solver(drives, levels_m, None)
        point = solver.solve(self._random.getrandbits(30))
        return self._evaluator(drives if point is None else solver.plan(point))

    def around(self, drives: Floats, in_part: bool = False) -> Candidate | None:
        """The MILP's plan when made linear around this one, or None.

        `in_part` frees only a few stations, and is far quicker.
        """
        replay = self._evaluator.simulate(drives)
        if not replay.complete:
            return None
        edges_s = self._evaluator.problem.switch_edges_s[self._slots]
        solver = self._solver(
            drives, replay.interpolate(edges_s, range(self._evaluator.tanks)), replay
        )
        free = None
        if in_part and len(self._stations) > _STATIONS_AT_ONCE:
            chosen = self._random.sample(range(len(self._stations)), _STATIONS_AT_ONCE)
            free = set(product(chosen, range(len(self._slots))))
        point = solver.solve(self._random.getrandbits(30), drives, free)
        return None if point is None else self._evaluator(solver.plan(point))

    def _solver(self, drives: Floats, levels_m: Floats, replay: Trajectory | None) -> Solver:
        self._passes += 1
        linear = linearise(self._evaluator, self._stations, self._slots, drives, levels_m)
        solver = build_solver(self._evaluator, self._stations, self._slots, linear)
        if replay:
            correct(solver, drives, replay)
        return solver
