"""What all the GAs take from DEAP."""

import contextlib
import random
import threading
from collections.abc import Iterator

from deap import base

from controller.search.judge import Candidate

_shared_generator = threading.RLock()


@contextlib.contextmanager
def seeded(seed: int) -> Iterator[None]:
    """DEAP draws from Python's one global generator, which is handed back as it was found."""
    with _shared_generator:
        state = random.getstate()
        random.seed(seed)
        try:
            yield
        finally:
            random.setstate(state)


class _Fitness(base.Fitness):  # type: ignore[misc]
    weights = (1.0,)


class Individual:
    """A judged plan as DEAP's selections want it. A greater merit is better."""

    __slots__ = ("candidate", "fitness")

    def __init__(self, candidate: Candidate, merit: float) -> None:
        self.candidate = candidate
        self.fitness = _Fitness()
        self.fitness.wvalues = (merit,)
