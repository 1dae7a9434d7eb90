"""How much work a search may do, and how much it gets by default.

The default follows from the network's size, never from a clock, so results repeat on any machine.
"""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field

from controller.planning.problem import Problem
from twin.clock import HOUR_S

# What a simulation takes on an ordinary core.
_SETUP_S = 200e-6
_STEP_S = 10e-6
_LINK_STEP_S = 0.5e-6
_CHLORINE_FACTOR = 2.0
_ROUTING_S, _LINK_ROUTING_S = 3e-3, 0.25e-3

_PLAN = 20_000, 30.0
"""The paper's 500 generations of 40, or what fits in about so many seconds."""
_REPLAN, _REPLAN_S = 40, 0.2
_FLUSHING, _FLUSHING_S, _FLUSHING_EVERY_S = 60, 0.5, 3 * HOUR_S
# The paper's GAs have no MILP's plan to start from, and need whole generations.
_UNSEEDED_EFFORT = 15
_LEAST_EVALUATIONS = 10


class SearchInterrupted(KeyboardInterrupt):
    """Unwinds an interrupted search. Its evaluator still holds the best plan so far."""


@dataclass
class Budget:
    """The evaluations and the time that a search may spend.

    Work is counted in simulations of the horizon, so that results repeat.
    """

    evaluations: float
    deadline: float = math.inf
    """On the clock of `time.monotonic`."""
    spent: float = 0.0
    cancelled: Callable[[], bool] | None = field(default=None, repr=False)
    """Ends the search as if the budget were spent, so that it still finishes its plan."""
    interrupted: Callable[[], bool] | None = field(default=None, repr=False)
    """Ends the search at once, wherever it is."""

    @property
    def left(self) -> float:
        return self.evaluations - self.spent

    @property
    def seconds_left(self) -> float:
        return self.deadline - time.monotonic()

    @property
    def is_timed(self) -> bool:
        """Whether the deadline alone ends the search."""
        return math.isinf(self.evaluations)

    @property
    def exhausted(self) -> bool:
        """Whether the evaluations or the time have run out, or the search is told to end."""
        if self.is_interrupted or self.is_cancelled:
            return True
        return self.spent >= self.evaluations or time.monotonic() >= self.deadline

    @property
    def is_cancelled(self) -> bool:
        return self.cancelled is not None and self.cancelled()

    @property
    def is_interrupted(self) -> bool:
        return self.interrupted is not None and self.interrupted()

    def raise_if_interrupted(self) -> None:
        if self.is_interrupted:
            raise SearchInterrupted

    def part(self, share: float) -> "Budget":
        """A share of what is left, in work and in time."""
        deadline = time.monotonic() + share * self.seconds_left
        return Budget(share * self.left, deadline, 0.0, self.cancelled, self.interrupted)


def evaluation_s(problem: Problem) -> float:
    """About how long one evaluation takes on an ordinary core, by the problem's size."""
    system = problem.system
    steps = max(problem.reference.steps, (problem.end_s - problem.start_s) // problem.step_s)
    step_s = _STEP_S + _LINK_STEP_S * len(system.network.links)
    in_epanet = system.has_chlorine and not problem.contents
    return _SETUP_S + steps * step_s * (_CHLORINE_FACTOR if in_epanet else 1.0)


def plan_evaluations(problem: Problem) -> int:
    """The default budget of a single plan, scaled by `control.effort`."""
    return _scaled(problem, *_PLAN)


def replan_evaluations(problem: Problem) -> int:
    """The default budget of a replan, scaled by `control.effort`."""
    factor = 1 if problem.settings.is_seeded else _UNSEEDED_EFFORT
    return _scaled(problem, factor * _REPLAN, factor * _REPLAN_S)


def flushing_evaluations(problem: Problem) -> int:
    """The budget of a replan's second search, with chlorine, while stale water threatens."""
    usual = min(_FLUSHING, _FLUSHING_S / _routed_s(problem))
    return max(round(usual * problem.settings.effort), _LEAST_EVALUATIONS)


def flushing_rest_s(problem: Problem) -> int:
    """How long that search is not repeated for the same water, so that its mean work is bounded."""
    work_s = flushing_evaluations(problem) * _routed_s(problem) / problem.settings.effort
    return round(work_s / _FLUSHING_S * _FLUSHING_EVERY_S)


def _routed_s(problem: Problem) -> float:
    """About how long it takes to route a plan's first hours, at usual demand and at low."""
    return _ROUTING_S + _LINK_ROUTING_S * len(problem.system.network.links)


def _scaled(problem: Problem, most: int, seconds: float) -> int:
    usual = min(most, seconds / evaluation_s(problem))
    return max(round(usual * problem.settings.effort), _LEAST_EVALUATIONS)
