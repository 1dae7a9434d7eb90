"""The GA of `hybrid`: steady-state, with repair, crowding and polishing."""

import random

import numpy as np
from deap import tools

from controller.planning.evaluator import FITNESS, Candidate, Evaluator
from controller.planning.hybrid.operators import Operators
from controller.planning.hybrid.polish import Polisher
from controller.planning.selection import Individual, seeded
from controller.planning.stations import Station
from twin.arrays import Floats

POPULATION = 40
_CROSSOVER = 0.2
_DOSE_MUTATION = 0.2
_POLISH_SHARE = 0.7
_POLISH_FROM_EVALUATIONS = 300
_KICK_MOVES = 3
_KICK_TRIES = 8
# A plan met before costs no simulation, but a search with nothing new left must still end.
_REPEATS_TO_STOP = 500
_ALIKE_SHARE = 0.01


def evolve(
    evaluator: Evaluator, stations: list[Station], seeds: list[Candidate], seed: int
) -> list[Candidate]:
    """Run the GA from these seeds, and return its last population.

    It ends when the evaluator's budget is spent or nothing new is left to try. Seeds with doses
    make a search with chlorine.
    """
    with seeded(seed):
        search = _Search(evaluator, stations, seeds)
        search.run()
    return [individual.candidate for individual in search.population]


class _Search:
    """One run of the steady-state GA, with its population."""

    def __init__(
        self, evaluator: Evaluator, stations: list[Station], seeds: list[Candidate]
    ) -> None:
        self._evaluator, self._operators = evaluator, Operators(evaluator, stations)
        self._with_chlorine = seeds[0].doses is not None
        self._met = {_key(candidate.drives, candidate.doses) for candidate in seeds}
        self._repeats = 0
        problem = evaluator.problem
        self._alike_slots = int(_ALIKE_SHARE * seeds[0].drives.size)
        # Polishing finds nothing that mutation would not, unless something moves by degrees.
        gradual = problem.slots > _ALIKE_SHARE**-1 / 2 or any(
            d.adjustable for d in problem.system.drives
        )
        affordable = evaluator.budget.left >= _POLISH_FROM_EVALUATIONS
        self._polisher = (
            Polisher(evaluator) if gradual and affordable and not self._with_chlorine else None
        )
        self._polished = 0.0
        self.population: list[Individual] = []
        self._running = np.zeros((POPULATION, seeds[0].drives.size), dtype=bool)
        for candidate in sorted(seeds, key=FITNESS):
            self._admit(candidate)

    def run(self) -> None:
        budget = self._evaluator.budget
        began = budget.spent
        while not budget.exhausted and self._repeats < _REPEATS_TO_STOP:
            if self._polisher and self._polished < _POLISH_SHARE * (
                budget.spent - began - POPULATION
            ):
                before = budget.spent
                self._kick_and_polish(self._polisher)
                self._polished += max(budget.spent - before, 1)
            else:
                self._breed()

    def _parent(self) -> Candidate:
        chosen: Individual = tools.selTournament(
            self.population, 1, tournsize=random.choice((2, 8))
        )[0]
        return chosen.candidate

    def _vary(self, parent: Candidate, moves: int) -> Floats:
        if len(self.population) > 1 and random.random() < _CROSSOVER:
            return self._operators.cross(parent.drives, self._parent().drives)
        return self._operators.mutate(parent.drives, moves)

    def _breed(self) -> None:
        parent = self._parent()
        drives, doses = parent.drives, parent.doses
        if (
            doses is not None
            and doses.size
            and (random.random() < _DOSE_MUTATION or not self._operators.can_vary)
        ):
            doses = self._operators.mutate_doses(doses)
        else:
            drives = self._vary(parent, 1 + int(random.expovariate(1.0)) + self._repeats // 20)
        key = _key(drives, doses)
        self._repeats = self._repeats + 1 if key in self._met else 0
        if not self._repeats:
            self._met.add(key)
            self._admit(self._evaluator(drives, doses))

    def _kick_and_polish(self, polisher: Polisher) -> None:
        """Polishing brings a child back to its limits, so it may land far from its parent."""
        parent = self._parent()
        children = (self._vary(parent, random.randint(1, _KICK_MOVES)) for _ in range(_KICK_TRIES))
        drives = max(children, key=lambda drives: _switches_moved(drives, parent.drives))
        self._admit(polisher.polish(drives))

    def _admit(self, candidate: Candidate) -> None:
        """A newcomer competes with its look-alike if it has one, or else with the worst."""
        newcomer, population = Individual(candidate, -candidate.fitness), self.population
        running = (candidate.drives > 0).ravel()
        distances = np.count_nonzero(self._running[: len(population)] != running, axis=1)
        if population and distances.min() <= self._alike_slots:
            place = int(distances.argmin())
        elif len(population) < POPULATION:
            place = len(population)
            population.append(newcomer)
        else:
            place = max(range(POPULATION), key=lambda n: population[n].candidate.fitness)
        if candidate.fitness <= population[place].candidate.fitness:
            population[place], self._running[place] = newcomer, running


def _key(drives: Floats, doses: Floats | None) -> int:
    return hash((drives.tobytes(), None if doses is None else doses.tobytes()))


def _switches_moved(child: Floats, parent: Floats) -> tuple[bool, float]:
    """Prefers a child with other runs than its parent, as polishing would undo a mere shift."""
    counts = [np.count_nonzero(np.diff(drives > 0, axis=1), axis=1) for drives in (child, parent)]
    return bool((counts[0] != counts[1]).any()), random.random()
