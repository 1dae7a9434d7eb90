"""The three GAs of Trawicki and Urbowska, unimproved, as baselines.

A chromosome holds every drive's value in each hour, then every dose in each quality step.
"""

import random
from collections.abc import Callable, Iterator

import numpy as np

from controller.planning.evaluator import Candidate, Evaluator
from controller.planning.paper_ga.generation import GenerationEvaluator
from controller.planning.reference import coarse_slots
from controller.planning.selection import sample_universally, seeded, tournaments
from controller.settings import Method
from twin.arrays import Floats

POPULATION = 40
_CROSSOVER = 0.8
_MUTATION_ABOVE_MEAN = 0.002
_MUTATION_BELOW_MEAN = 0.5


class Chromosomes:
    """The paper's encoding of a plan as a flat array of genes."""

    def __init__(self, evaluator: Evaluator, seed: int, chlorine: bool = True) -> None:
        """Without `chlorine`, there are no genes for doses."""
        self._generator = np.random.default_rng(seed)
        problem, system = evaluator.problem, evaluator.problem.system
        self._periods = np.array(coarse_slots(problem))
        self._sizes = np.diff(self._periods)
        self._shape = len(system.drives), len(self._sizes)
        self._dose_shape = len(system.boosters), (len(problem.dose_edges_s) - 1) * chlorine
        counts = [self._shape[1]] * self._shape[0] + [self._dose_shape[1]] * self._dose_shape[0]
        table = np.array([(a.low, a.high, a.switched) for a in system.actuators]).reshape(-1, 3)
        for number, value in problem.out_of_order.items():
            table[number] = value, value, 0
        self._lows, self._highs, switched = np.repeat(table.T, counts, axis=1)
        self._ranges, self._off_chances = self._highs - self._lows, 0.5 * switched
        self._split = self._shape[0] * self._shape[1]
        self._has_chlorine = system.has_chlorine and chlorine
        self.length = sum(counts)

    def draw(self) -> Floats:
        """A random chromosome, in which a drive that can be off is so with a chance of a half."""
        shares, coins = self._generator.random((2, self.length))
        values: Floats = (self._lows + shares * self._ranges).round(4)
        values = np.minimum(np.maximum(values, self._lows), self._highs)
        values[coins < self._off_chances] = 0.0
        return values

    def mutate(self, genes: Floats, probability: float) -> None:
        """Draw each gene afresh with this probability, in place."""
        chosen = self._generator.random(self.length) < probability
        if np.count_nonzero(chosen):
            np.copyto(genes, self.draw(), where=chosen)

    def decode(self, population: Floats) -> Iterator[tuple[Floats, Floats | None]]:
        """Each chromosome's drives and doses; the doses are None with no chlorine."""
        count = len(population)
        drives = population[:, : self._split].reshape(count, *self._shape)
        doses = population[:, self._split :].reshape(count, *self._dose_shape)
        dosed = doses if self._has_chlorine else [None] * count
        return zip(drives.repeat(self._sizes, axis=2), dosed, strict=True)


def evolve(
    evaluator: Evaluator,
    method: Method,
    seed: int,
    on_generation: Callable[[], None] | None = None,
    chlorine: bool = True,
) -> None:
    """Run one of the paper's GAs until the budget is spent.

    It is generational, with one-point crossover. The evaluator remembers the best plan ever met.
    """
    chromosomes, evaluate = Chromosomes(evaluator, seed, chlorine), GenerationEvaluator(evaluator)
    merits_of, rate_of = _RULES[method]
    select = tournaments if method == "ga-deb" else sample_universally
    with seeded(seed):
        offspring = np.array([chromosomes.draw() for _ in range(POPULATION)])
        while True:
            evaluated = evaluate(chromosomes.decode(offspring))
            if evaluator.budget.exhausted or not chromosomes.length:
                return
            if on_generation:
                on_generation()
            merits = merits_of(evaluated)
            parents = select(merits, POPULATION)
            random.shuffle(parents)
            offspring = offspring[parents]
            _cross(offspring)
            rates = rate_of(merits[parents], merits, chromosomes.length)
            for genes, rate in zip(offspring, rates.tolist(), strict=True):
                chromosomes.mutate(genes, rate)


def _cross(offspring: Floats) -> None:
    for first, second in zip(offspring[::2], offspring[1::2], strict=True):
        if len(first) > 1 and random.random() < _CROSSOVER:
            cut = random.randrange(1, len(first))
            first[cut:], second[cut:] = second[cut:].copy(), first[cut:].copy()


def _penalised(evaluated: list[Candidate]) -> Floats:
    """Merits by rank of the penalised objective, as sampling needs them positive."""
    return np.argsort(np.argsort([-c.fitness for c in evaluated])).astype(np.float64) + 1


def _feasible_first(evaluated: list[Candidate]) -> Floats:
    """Deb (2000): an infeasible plan scores the worst feasible objective plus its violation."""
    worst = max((c.objective for c in evaluated if not c.violation), default=0.0)
    return -np.array([worst + c.violation if c.violation else c.objective for c in evaluated])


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
