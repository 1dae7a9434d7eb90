"""How much work a search gets by default. It follows from the network's size, never from a
clock, so that results repeat on any machine."""

from controller.search.problem import Problem

# What a simulation takes on an ordinary core.
_SETUP_S = 200e-6
_STEP_S = 10e-6
_LINK_STEP_S = 0.5e-6
_CHLORINE_FACTOR = 2.0

_PLAN = 20_000, 30.0
"""The paper's 500 generations of 40, or what fits in about so many seconds."""
_REPLAN = 400, 3.0
# A replan with chlorine also replays the hours before it, and looks inside each step.
_REPLAN_WITH_CHLORINE = 150, 3.0
_LEAST_EVALUATIONS = 10


def evaluation_s(problem: Problem) -> float:
    system = problem.system
    steps = max(problem.reference.steps, (problem.end_s - problem.start_s) // problem.step_s)
    step_s = _STEP_S + _LINK_STEP_S * len(system.network.links)
    return _SETUP_S + steps * step_s * (_CHLORINE_FACTOR if system.has_chlorine else 1.0)


def plan_evaluations(problem: Problem) -> int:
    return _scaled(problem, *_PLAN)


def replan_evaluations(problem: Problem) -> int:
    return _scaled(problem, *(_REPLAN_WITH_CHLORINE if problem.system.has_chlorine else _REPLAN))


def _scaled(problem: Problem, most: int, seconds: float) -> int:
    usual = min(most, seconds / evaluation_s(problem))
    return max(round(usual * problem.settings.effort), _LEAST_EVALUATIONS)
