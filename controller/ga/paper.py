"""The three GAs of Trawicki and Urbowska, unimproved, as baselines.

A chromosome holds every drive's value in each hour, then every dose in each quality step.
"""

import random
from collections.abc import Callable

import numpy as np
from deap import tools

from controller.ga.toolbox import Individual, seeded
from controller.search.judge import Candidate, Judge
from controller.search.reference import coarse_slots
from controller.settings import Method
from twin.arrays import Floats

POPULATION = 40
_CROSSOVER = 0.8
_MUTATION_ABOVE_MEAN = 0.002
_MUTATION_BELOW_MEAN = 0.5


class Chromosomes:
    def __init__(self, judge: Judge, seed: int) -> None:
        self._judge, self._generator = judge, np.random.default_rng(seed)
        problem, system = judge.problem, judge.problem.system
        self._periods = np.array(coarse_slots(problem))
        self._sizes = np.diff(self._periods)
        self._shape = len(system.drives), len(self._sizes)
        self._dose_shape = len(system.boosters), len(problem.dose_edges_s) - 1
        counts = [self._shape[1]] * self._shape[0] + [self._dose_shape[1]] * self._dose_shape[0]
        table = np.array([(a.low, a.high, a.switched) for a in system.actuators]).reshape(-1, 3)
        for broken in problem.unavailable:
            table[broken] = 0
        self._lows, self._highs, self._switched = np.repeat(table, counts, axis=0).T
        self._split = self._shape[0] * self._shape[1]
        self._has_chlorine = system.has_chlorine
        self.length = sum(counts)

    def draw(self) -> Floats:
        shares, coins = self._generator.random((2, self.length))
        values: Floats = (
            (self._lows + shares * (self._highs - self._lows))
            .round(4)
            .clip(self._lows, self._highs)
        )
        values[coins < 0.5 * self._switched] = 0.0
        return values

    def mutate(self, genes: Floats, probability: float) -> None:
        """Each gene is drawn afresh with this probability."""
        chosen = self._generator.random(self.length) < probability
        if chosen.any():
            genes[chosen] = self.draw()[chosen]

    def judge(self, genes: Floats) -> Candidate:
        drives = genes[: self._split].reshape(self._shape).repeat(self._sizes, axis=1)
        doses = genes[self._split :].reshape(self._dose_shape) if self._has_chlorine else None
        return self._judge(drives, doses, repaired=False)

    def of(self, candidate: Candidate) -> Floats:
        drives = candidate.drives[:, self._periods[:-1]].ravel()
        return (
            drives if candidate.doses is None else np.concatenate((drives, candidate.doses.ravel()))
        )


def evolve(
    judge: Judge, method: Method, seed: int, on_generation: Callable[[], None] | None = None
) -> None:
    """Generational, with one-point crossover. The judge remembers the best plan ever met."""
    chromosomes = Chromosomes(judge, seed)
    merits_of, rate_of = _RULES[method]
    with seeded(seed):
        offspring = [chromosomes.draw() for _ in range(POPULATION)]
        while True:
            judged = [
                chromosomes.judge(genes)
                for genes in offspring
                if judge.best is None or not judge.budget.exhausted
            ]
            if judge.budget.exhausted or not chromosomes.length:
                return
            if on_generation:
                on_generation()
            merits = merits_of(judged)
            population = list(map(Individual, judged, merits.tolist()))
            parents = _select(population, method)
            offspring = [chromosomes.of(parent.candidate) for parent in parents]
            _cross(offspring)
            own = np.array([parent.fitness.wvalues[0] for parent in parents])
            for genes, rate in zip(
                offspring, rate_of(own, merits, chromosomes.length), strict=True
            ):
                chromosomes.mutate(genes, rate)


def _select(population: list[Individual], method: Method) -> list[Individual]:
    if method == "ga-deb":
        parents: list[Individual] = tools.selTournament(population, POPULATION, tournsize=2)
    else:
        parents = tools.selStochasticUniversalSampling(population, POPULATION)
    random.shuffle(parents)
    return parents


def _cross(offspring: list[Floats]) -> None:
    for first, second in zip(offspring[::2], offspring[1::2], strict=True):
        if len(first) > 1 and random.random() < _CROSSOVER:
            cut = random.randrange(1, len(first))
            first[cut:], second[cut:] = second[cut:].copy(), first[cut:].copy()


def _penalised(judged: list[Candidate]) -> Floats:
    """Sampling needs positive merits, so the penalised objective counts by its rank."""
    return np.argsort(np.argsort([-c.fitness for c in judged])).astype(np.float64) + 1


def _feasible_first(judged: list[Candidate]) -> Floats:
    """Deb (2000): an infeasible plan scores the worst feasible objective plus its violation."""
    worst = max((c.objective for c in judged if not c.violation), default=0.0)
    return -np.array([worst + c.violation if c.violation else c.objective for c in judged])


def _one_gene(own: Floats, merits: Floats, length: int) -> Floats:
    return np.full(len(own), 1 / length)


def _two_rates(own: Floats, merits: Floats, length: int) -> Floats:
    return np.where(own < merits.mean(), _MUTATION_BELOW_MEAN, _MUTATION_ABOVE_MEAN)


def _by_distance(own: Floats, merits: Floats, length: int) -> Floats:
    """From the low rate at the mean, in proportion, to the high one at the least fit."""
    shortfall = np.maximum(merits.mean() - own, 0) / (merits.mean() - merits.min() or 1.0)
    rates: Floats = _MUTATION_ABOVE_MEAN + shortfall * (_MUTATION_BELOW_MEAN - _MUTATION_ABOVE_MEAN)
    return rates


_RULES: dict[
    Method, tuple[Callable[[list[Candidate]], Floats], Callable[[Floats, Floats, int], Floats]]
] = {
    "ga": (_penalised, _one_gene),
    "ga-deb": (_feasible_first, _two_rates),
    "ga-proportional": (_penalised, _by_distance),
}
