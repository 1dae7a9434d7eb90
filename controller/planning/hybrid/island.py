"""One stage of the hybrid search on one island.

A stage depends on nothing but its task, so any process may run it.
"""

import contextlib
from dataclasses import dataclass
from typing import Literal

from controller.dosing.planned import DOSING_EVALUATIONS, plan_doses
from controller.planning.budget import Budget, SearchInterrupted
from controller.planning.evaluator import FITNESS, Candidate, Evaluator
from controller.planning.hybrid.beam import Beam, suits_beam
from controller.planning.hybrid.memetic import evolve
from controller.planning.hybrid.polish import Polisher
from controller.planning.milp.seeds import MilpSeeder
from controller.planning.own_plan import on_grid, own_schedule
from controller.planning.problem import Problem
from controller.planning.stations import find_stations
from twin.parallel.pool import task_interruption
from twin.simulation.simulator import Simulator

Stage = Literal["seed", "sweep", "breed", "dose"]

_MILP_PASSES = 3
_EVALUATIONS_FOR_A_PASS = 1000
_POLISH_SHARE = 0.7
_SWEEP_SHARE = 0.93
_SWEEP_FROM_EVALUATIONS = 1000
_DOSED_RIVALS = 5
_TURN_EVALUATIONS = 800
_BEFORE_DOSING_SHARE = 0.8


@dataclass(frozen=True)
class StageTask:
    """All that an island needs to run one stage."""

    stage: Stage
    seed: int
    budget: Budget
    population: tuple[Candidate, ...] = ()
    """The best first."""
    alone: bool = False
    """True if no other island sweeps."""
    is_interruptible: bool = False


@dataclass(frozen=True)
class StageResult:
    """What a stage hands back: its population, each new best, and the evaluations spent."""

    population: list[Candidate]
    records: list[tuple[float, Candidate]]
    spent: float


class Island:
    """A worker of the hybrid search, which runs any stage of one problem when called."""

    def __init__(self, problem: Problem, simulator: Simulator | None = None) -> None:
        self._problem = problem
        self._simulator = simulator = simulator or Simulator(problem.system)
        simulator.calibrate(problem.calibration)
        self.stations = find_stations(problem, simulator)

    def __call__(self, task: StageTask) -> StageResult:
        task.budget.interrupted = task_interruption() if task.is_interruptible else None
        evaluator = Evaluator(self._problem, self._simulator, task.budget)
        stages = {
            "seed": self._seed,
            "sweep": self._sweep,
            "breed": self._breed,
            "dose": self._dose,
        }
        population = []
        with contextlib.suppress(SearchInterrupted):
            population = stages[task.stage](evaluator, task)
        if evaluator.best and all(evaluator.best is not candidate for candidate in population):
            population.append(evaluator.best)
        return StageResult(population, evaluator.records, evaluator.budget.spent)

    def _seed(self, evaluator: Evaluator, task: StageTask) -> list[Candidate]:
        """Run the GA, seeded with the own controls and the MILP's plans."""
        own = on_grid(self._problem, own_schedule(evaluator))
        seeds = [evaluator(evaluator.switching_rules.repair(own))]
        if not self.stations:
            return seeds
        passes = min(_MILP_PASSES, 1 + evaluator.budget.left / _EVALUATIONS_FOR_A_PASS)
        found = MilpSeeder(evaluator, self.stations, task.seed).plans(int(passes))
        with evaluator.within(_POLISH_SHARE):
            polisher, rivals = Polisher(evaluator), found or seeds
            seeds += [polisher.polish(c.drives) for c in sorted(rivals, key=FITNESS)[:2]]
        stuck = all(candidate.violation for candidate in seeds + found)
        wide = stuck or evaluator.budget.left >= _SWEEP_FROM_EVALUATIONS
        if task.alone and wide and suits_beam(self._problem, self.stations, evaluator.budget.left):
            with evaluator.within(_POLISH_SHARE):
                seeds += Beam(evaluator, self.stations[0]).search()
        return evolve(evaluator, self.stations, seeds + found, task.seed)

    def _sweep(self, evaluator: Evaluator, task: StageTask) -> list[Candidate]:
        with evaluator.within(_SWEEP_SHARE):
            seeds = Beam(evaluator, self.stations[0]).search()
        return (
            evolve(evaluator, self.stations, seeds, task.seed)
            if seeds
            else self._seed(evaluator, task)
        )

    def _breed(self, evaluator: Evaluator, task: StageTask) -> list[Candidate]:
        """Run the GA on the task's population.

        The MILP, made linear around the best plan, may leap where mutation cannot.
        """
        seeds = list(task.population)
        seeder = MilpSeeder(evaluator, self.stations, task.seed)
        if (
            self.stations
            and seeder.affordable
            and (leap := seeder.around(seeds[0].drives, in_part=True))
        ):
            seeds.append(Polisher(evaluator).polish(leap.drives))
        return evolve(evaluator, self.stations, seeds, task.seed)

    def _dose(self, evaluator: Evaluator, task: StageTask) -> list[Candidate]:
        """In turns, the pumps are searched with chlorine in view and the LP doses the best plan."""
        doses = plan_doses(evaluator, task.population[0].drives, self._problem.least_doses(), 2)
        population = [evaluator(rival.drives, doses) for rival in task.population[:_DOSED_RIVALS]]
        dosing_cost, turn = DOSING_EVALUATIONS + 1, 0
        while not evaluator.budget.exhausted:
            turn, room = turn + 1, evaluator.budget.left - dosing_cost
            best = min(population, key=FITNESS)
            with evaluator.within(
                _BEFORE_DOSING_SHARE if evaluator.budget.is_timed else 1.0,
                min(room, _TURN_EVALUATIONS),
            ):
                with evaluator.within(_POLISH_SHARE):
                    population.append(Polisher(evaluator, best.doses).polish(best.drives))
                population = evolve(evaluator, self.stations, population, task.seed + turn)
            best = min(population, key=FITNESS)
            if best.doses is not None and evaluator.budget.seconds_left > 0:
                population.append(
                    evaluator(best.drives, plan_doses(evaluator, best.drives, best.doses, 1))
                )
            if evaluator.budget.left < 2 * dosing_cost or not (self.stations or doses.size):
                break
        return population
