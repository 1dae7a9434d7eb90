"""One stage of the hybrid search on one island. A stage depends on nothing but its task, so any
process may run it."""

from dataclasses import dataclass
from operator import attrgetter
from typing import Literal

from controller.ga.memetic import evolve
from controller.milp.seeds import Seeder
from controller.search.beam import Beam, suits_beam
from controller.search.dosing import plan_doses
from controller.search.judge import Budget, Candidate, Judge
from controller.search.own_plan import on_grid, own_schedule
from controller.search.polish import Polisher
from controller.search.problem import Problem
from controller.search.stations import find_stations
from twin.arrays import Floats
from twin.simulator import Simulator

Stage = Literal["seed", "sweep", "breed", "dose"]

_MILP_PASSES = 3
_EVALUATIONS_FOR_A_PASS = 1000
_POLISH_SHARE = 0.7
_SWEEP_SHARE = 0.93
_SWEEP_FROM_EVALUATIONS = 1000
_DOSED_RIVALS = 3
_BREEDING_PER_DOSING = 4


@dataclass(frozen=True)
class Task:
    stage: Stage
    seed: int
    budget: Budget
    population: tuple[Candidate, ...] = ()
    """The best first."""
    drives: Floats | None = None
    """A plan to start from, with its `doses`."""
    doses: Floats | None = None
    alone: bool = False
    """True if no other island sweeps."""


@dataclass(frozen=True)
class Harvest:
    population: list[Candidate]
    records: list[tuple[float, Candidate]]
    spent: float


class Island:
    def __init__(self, problem: Problem, simulator: Simulator | None = None) -> None:
        self._problem = problem
        self._simulator = simulator = simulator or Simulator(problem.system)
        simulator.calibrate(problem.calibration)
        self.stations = find_stations(problem, simulator)

    def __call__(self, task: Task) -> Harvest:
        judge = Judge(self._problem, self._simulator, task.budget)
        stages = {
            "seed": self._seed,
            "sweep": self._sweep,
            "breed": self._breed,
            "dose": self._dose,
        }
        population = stages[task.stage](judge, task)
        if judge.best and all(judge.best is not candidate for candidate in population):
            population.append(judge.best)
        return Harvest(population, judge.records, judge.budget.spent)

    def _seed(self, judge: Judge, task: Task) -> list[Candidate]:
        """The last plan, the file's controls and the MILP's plans start the GA."""
        known = [on_grid(self._problem, own_schedule(judge))]
        known += [] if task.drives is None else [task.drives.copy()]
        seeds = [judge(judge.duty.repair(drives)) for drives in known]
        if not self.stations:
            return seeds
        passes = min(_MILP_PASSES, 1 + judge.budget.left / _EVALUATIONS_FOR_A_PASS)
        warm = None if task.drives is None else seeds[-1]
        found = Seeder(judge, self.stations, task.seed).plans(warm, int(passes))
        with judge.within(_POLISH_SHARE):
            polisher, rivals = Polisher(judge), found + seeds[1:] or seeds
            seeds += [
                polisher.polish(c.drives) for c in sorted(rivals, key=attrgetter("fitness"))[:2]
            ]
        stuck = all(candidate.violation for candidate in seeds + found)
        wide = stuck or judge.budget.left >= _SWEEP_FROM_EVALUATIONS
        if task.alone and wide and suits_beam(self._problem, self.stations, judge.budget.left):
            with judge.within(_POLISH_SHARE):
                seeds += Beam(judge, self.stations[0]).search()
        return evolve(judge, self.stations, seeds + found, task.seed)

    def _sweep(self, judge: Judge, task: Task) -> list[Candidate]:
        with judge.within(_SWEEP_SHARE):
            seeds = Beam(judge, self.stations[0]).search()
        return evolve(judge, self.stations, seeds, task.seed) if seeds else self._seed(judge, task)

    def _breed(self, judge: Judge, task: Task) -> list[Candidate]:
        """The MILP, made linear around the best plan, may leap where mutation cannot."""
        seeds = list(task.population)
        seeder = Seeder(judge, self.stations, task.seed)
        if (
            self.stations
            and seeder.affordable
            and (leap := seeder.around(seeds[0].drives, in_part=True))
        ):
            seeds.append(Polisher(judge).polish(leap.drives))
        return evolve(judge, self.stations, seeds, task.seed)

    def _dose(self, judge: Judge, task: Task) -> list[Candidate]:
        """The LP doses the best plans, and the GA then varies drives and doses together."""
        guess = self._problem.least_doses() if task.doses is None else task.doses
        dosing_cost = guess.size + 3
        population: list[Candidate] = []
        with judge.within(1 / _BREEDING_PER_DOSING):
            for rival in task.population[:_DOSED_RIVALS]:
                if not population or (
                    judge.budget.left > dosing_cost and not judge.budget.exhausted
                ):
                    passes = 1 if population or task.doses is not None else 2
                    guess = plan_doses(judge, rival.drives, guess, passes)
                    population.append(judge(rival.drives, guess))
        dosed, turn = {candidate.drives.tobytes() for candidate in population}, 0
        while judge.budget.left > dosing_cost and not judge.budget.exhausted:
            before, turn = judge.budget.spent, turn + 1
            share = min(_BREEDING_PER_DOSING * dosing_cost, judge.budget.left - dosing_cost)
            with judge.within(1.0, share if guess.size else judge.budget.left):
                population = evolve(judge, self.stations, population, task.seed + turn)
            fresh = [c for c in population if c.drives.tobytes() not in dosed]
            if fresh and guess.size and not judge.budget.exhausted:
                best = min(fresh, key=attrgetter("fitness"))
                dosed.add(best.drives.tobytes())
                population.append(
                    judge(
                        best.drives,
                        plan_doses(
                            judge, best.drives, guess if best.doses is None else best.doses, 1
                        ),
                    )
                )
            if judge.budget.spent == before or not guess.size:
                break
        return population
