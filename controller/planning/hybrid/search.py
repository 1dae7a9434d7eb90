"""The hybrid search: islands work side by side, and share their best plans between stages."""

import random
from collections.abc import Callable
from functools import partial
from operator import attrgetter

from controller.planning.budget import Budget, evaluation_s
from controller.planning.evaluator import Candidate, Evaluator
from controller.planning.hybrid.beam import suits_beam
from controller.planning.hybrid.island import Island, Stage, StageResult, StageTask
from twin.parallel.pool import WorkerPool

_ISLANDS = 2
_MAX_ISLANDS = 4
_LONG_FROM_EVALUATIONS = 1500
# Less work than this would be over before another process had started.
_SECOND_PROCESS_FROM_S = 4.0
_SEED_SHARE, _SWEEP_SHARE = 0.35, 0.85
_BREEDING_ROUNDS = 3
_MIGRANTS = 3


def search(
    evaluator: Evaluator,
    seed: int,
    workers: int = 1,
    on_stage: Callable[[], None] | None = None,
) -> None:
    """Run the hybrid search within the evaluator's budget, and leave it the best plan."""
    problem, budget = evaluator.problem, evaluator.budget
    seconds = min(budget.left * evaluation_s(problem), budget.seconds_left)
    processes = workers if seconds >= _SECOND_PROCESS_FROM_S else 1
    if budget.is_timed:
        islands = min(processes, _MAX_ISLANDS)
    else:
        islands = _ISLANDS if budget.left >= _LONG_FROM_EVALUATIONS else 1
    here = Island(problem, evaluator.simulator)
    build = partial(Island, problem)
    with WorkerPool(build, min(processes, islands), here, budget.interrupted) as pool:
        island_model = _IslandModel(evaluator, pool, islands, seed, on_stage)
        with evaluator.within(1 - _chlorine_share(evaluator)):
            sweeps = islands > 1 and suits_beam(
                problem, here.stations, evaluator.budget.left / islands
            )
            stages: list[Stage] = ["sweep" if sweeps and n == 1 else "seed" for n in range(islands)]
            rounds = (
                _BREEDING_ROUNDS if here.stations and budget.left >= _LONG_FROM_EVALUATIONS else 0
            )
            island_model.run(stages, 1.0 if not rounds else _SWEEP_SHARE if sweeps else _SEED_SHARE)
            for left in range(1 if sweeps else rounds, 0, -1):
                if not evaluator.budget.exhausted:
                    island_model.run(["breed"] * islands, 1 / left)
        if problem.system.has_chlorine:
            evaluator.begin_dosing()
            island_model.run(["dose"] * islands, 1.0)


def _chlorine_share(evaluator: Evaluator) -> float:
    """The share of the budget for the search with chlorine.

    Chlorine makes a simulation dearer, so the hydraulics are searched first.
    """
    weights = evaluator.problem.settings.weights
    if not evaluator.problem.system.has_chlorine:
        return 0.0
    return 0.25 + 0.5 * weights.quality / (weights.cost + weights.quality)


class _IslandModel:
    """The islands' populations, and the migration of the best plans between stages."""

    def __init__(
        self,
        evaluator: Evaluator,
        pool: WorkerPool[StageTask, StageResult],
        islands: int,
        seed: int,
        on_stage: Callable[[], None] | None,
    ) -> None:
        self._evaluator, self._pool, self._on_stage = evaluator, pool, on_stage
        self._random = random.Random(seed)
        self._populations: list[list[Candidate]] = [[] for _ in range(islands)]

    def run(self, stages: list[Stage], share: float) -> None:
        evaluator, islands = self._evaluator, len(stages)
        part = evaluator.budget.part(share)
        everyone = sorted((c for own in self._populations for c in own), key=attrgetter("rank"))
        tasks = [
            StageTask(
                stage,
                self._random.getrandbits(30),
                Budget(part.evaluations / islands, part.deadline),
                tuple(sorted(_distinct(everyone[:_MIGRANTS] + own), key=attrgetter("rank"))),
                alone=islands == 1,
                is_interruptible=part.interrupted is not None,
            )
            for stage, own in zip(stages, self._populations, strict=True)
        ]
        results = list(self._pool.map(tasks))
        self._populations = [result.population for result in results]
        records = [record for result in results for record in result.records]
        spent = sum(result.spent for result in results)
        for after, candidate in sorted(records, key=lambda record: record[0]):
            evaluator.remember(candidate, evaluator.budget.spent + min(after * islands, spent))
        evaluator.budget.spent += spent
        evaluator.budget.raise_if_interrupted()
        if self._on_stage:
            self._on_stage()


def _distinct(candidates: list[Candidate]) -> list[Candidate]:
    return list({candidate.drives.tobytes(): candidate for candidate in candidates}.values())
