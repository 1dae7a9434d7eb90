"""The MILP's plans for a replan: the last plan repaired, and a new one."""

from typing import NamedTuple

import numpy as np

from controller.loop.diving import Dive
from controller.loop.milp_view import MilpView
from controller.loop.scoring import ReplanEvaluator
from controller.loop.water_value import WaterPrices
from controller.planning.budget import Budget
from controller.planning.evaluator import Candidate, Evaluator
from controller.planning.milp.builder import build_solver, refill_price
from controller.planning.milp.corrections import correct, tighten
from controller.planning.milp.snapshots import linearise
from controller.planning.milp.solver import Solver
from controller.planning.reference import period_slots
from controller.planning.stations import find_stations
from twin.arrays import Bools, Floats, Ints
from twin.clock import DAY_S
from twin.simulation.trajectory import Trajectory
from twin.system import System

_SETTLING_PASSES = 3
_MOST_REPAIRS = 3
# Of the objective: solutions this close to the best show how far its prices hold.
_AS_GOOD = 0.03


class Course(NamedTuple):
    """Where a solution of the MILP takes the tanks, and how. The next is made linear there."""

    edges_s: Ints
    levels_m: Floats
    """[edge, tank]"""
    drives: Floats
    """[drive, period]: the combinations that run longest."""

    def at(self, edges_s: Ints) -> "Course":
        """The course between other edges. Past its end, it does what it did a day before."""
        known_s = edges_s + DAY_S * np.minimum((self.edges_s[-1] - edges_s) // DAY_S, 0)
        levels_m = [np.interp(known_s, self.edges_s, tank) for tank in self.levels_m.T]
        periods = self.edges_s[1:-1].searchsorted(known_s[1:] - np.diff(edges_s) // 2)
        return Course(edges_s, np.reshape(levels_m, (-1, len(edges_s))).T, self.drives[:, periods])


class _Solution(NamedTuple):
    """One plan of the MILP, with its replay and what the LP found beside it."""

    drives: Floats
    replay: Trajectory
    course: Course
    objective: float
    prices: Floats


class LoopSeeder:
    """Solves each replan's MILP around the course of the last."""

    def __init__(self, system: System) -> None:
        self._view = MilpView(system)
        self._course: Course | None = None
        self._solutions: list[_Solution] = []
        self.prices: WaterPrices | None = None
        """Of the last `plans`; None if it found none."""

    def plans(
        self, evaluator: ReplanEvaluator, carried: Floats | None, known_s: int
    ) -> list[list[Candidate]]:
        """The repairs of the `carried` plan, which was made up to `known_s`, and of a new one.

        The evaluator is told what the water left is worth. Empty if the MILP has no solution.
        """
        self._solutions, self.prices = [], None
        last = None if carried is None else self._view.replay(evaluator, carried)
        course, passes = self._course, 1 if self._course else _SETTLING_PASSES
        while True:
            if (solver := self._solver(evaluator, course)) is None:
                return []
            if last and last[1].complete:
                correct(solver, *last)
            if not (dive := Dive(solver, evaluator.budget)).run():
                return []
            course, passes = _course_of(solver, dive.point), passes - 1
            if not passes:
                break
        structures, model = [dive.states()], solver.model
        if last and dive.run(_states(solver, last[0], known_s)):
            structures.insert(0, dive.states())
        followed = [
            n
            for n, layer in enumerate(model.layers)
            if model.members(layer)[0] in model.problem.triggers
        ]
        # The LP takes a trigger for easier to undo than it is, so keeping off them is tried too.
        if followed and dive.run(steady=followed):
            structures.append(dive.states())
        corrections, families = solver.corrections.copy(), []
        for states in {states.tobytes(): states for states in structures}.values():
            solver.corrections[:] = corrections
            families.append(self._repairs(evaluator, solver, dive, states))
            self._solutions += families[-1]
        if self._solutions:
            self._value_water(evaluator, solver)
        return [
            [evaluator.to_candidate(found.replay, found.drives, None, True) for found in family]
            for family in families
            if family
        ]

    def adopt(self, drives: Floats) -> None:
        """Keep the course of the MILP's plan that is nearest to the one that will run."""
        if self._solutions:
            self._course = min(
                self._solutions, key=lambda s: np.abs(s.drives - drives).sum()
            ).course

    def _solver(self, evaluator: ReplanEvaluator, course: Course | None) -> Solver | None:
        """The MILP around a course, or around standing levels; None with no drive to decide."""
        problem, slots = self._view.problem(evaluator.problem), period_slots(evaluator.problem)
        slots += range(slots[-1] + 1, problem.slots + 1)
        model_of = Evaluator(problem, self._view.simulator, Budget(0))
        if not (stations := find_stations(problem, self._view.simulator)):
            return None
        levels_m = np.tile(problem.state.levels_m, (len(slots), 1))
        drives = model_of.switching_rules.all_on()
        if course:
            course = course.at(problem.switch_edges_s[slots])
            levels_m[1:], drives = course.levels_m[1:], course.drives.repeat(np.diff(slots), axis=1)
            drives = model_of.switching_rules.repair(drives, list(problem.unavailable))
        linear = linearise(model_of, stations, slots, drives, levels_m)
        return build_solver(model_of, stations, slots, linear)

    def _repairs(
        self, evaluator: ReplanEvaluator, solver: Solver, dive: Dive, states: Bools
    ) -> list[_Solution]:
        """Plans with these states, each timed anew by what the replay of the last one showed."""
        found: list[_Solution] = []
        problem = evaluator.problem
        while len(found) <= _MOST_REPAIRS and dive.run(states) and dive.round_slots():
            drives = solver.plan(dive.point)[: len(problem.system.drives), : problem.slots]
            if found and np.array_equal(drives, found[-1].drives):
                break
            with_followed, replay = self._view.replay(evaluator, drives)
            course = _course_of(solver, dive.point)
            found.append(_Solution(drives, replay, course, dive.objective, dive.water_prices()))
            # The first replay shows the model's errors, and later ones what is still too tight.
            if not replay.complete or (len(found) > 1 and not tighten(solver, replay)):
                break
            correct(solver, with_followed, replay)
        return found

    def _value_water(self, evaluator: ReplanEvaluator, solver: Solver) -> None:
        model, tanks = solver.model, evaluator.tanks
        best, end = min(self._solutions, key=lambda s: s.objective), len(model.planned)
        refill_prices = np.array([refill_price(model, tank) for tank in range(tanks)])
        ends_s = model.linear.edges_s[1 : end + 1]
        self.prices = WaterPrices(ends_s, best.prices, refill_prices, model.margins[-1, :tanks])
        as_good = [s for s in self._solutions if s.objective <= best.objective + _AS_GOOD]
        evaluator.water = self.prices.around(ends_s[-1], [s.course.levels_m[end] for s in as_good])


def _states(solver: Solver, drives: Floats, until_s: int) -> Bools:
    """[period, layer]: a plan's state at the end of each period up to `until_s`."""
    model = solver.model
    count = model.linear.edges_s[1 : len(model.planned) + 1].searchsorted(until_s, "right")
    running = drives[:, np.cumsum(model.sizes)[:count] - 1] > 0
    states = [running[model.members(layer)].sum(axis=0) >= layer.height for layer in model.layers]
    return np.array(states, dtype=bool).reshape(len(states), count).T


def _course_of(solver: Solver, point: Floats) -> Course:
    model = solver.model
    drives = np.zeros((len(model.problem.system.drives), len(model.periods)))
    for station, shares in zip(model.stations, model.shares, strict=True):
        drives[station.drives] = station.commands[point[solver.columns(shares)].argmax(axis=1)].T
    return Course(model.linear.edges_s, solver.levels_m(point), drives)
