"""Plans judged where `chlorine.protect` puts the band. A search sees only the analysers."""

from collections.abc import Callable
from dataclasses import replace

from controller.planning.budget import Budget
from controller.planning.evaluator import Evaluator
from controller.planning.plan import OperatingPlan, Violation
from controller.planning.problem import Problem
from controller.planning.violations import outside_limits
from twin.simulation.simulator import Simulator, Trajectory

_UNMEASURED = (
    "Doses are planned for the analysers alone, and chlorine leaves its band at a protected node "
    "that has none. Add that node to chlorine.monitored."
)


def at_protected_nodes(
    problem: Problem, found: tuple[Violation, ...], simulate: Callable[[Evaluator], Trajectory]
) -> tuple[Violation, ...]:
    """The violations `found`, with those of the band taken at the protected nodes instead.

    `simulate` repeats the run that gave them, on a model that looks at those nodes.
    """
    system = problem.system
    if not system.protects_other_nodes:
        return found
    watched = system.with_analysers(system.protected_nodes)
    there = replace(problem, system=watched, offsets=None, margins=None)
    evaluator = Evaluator(there, Simulator(watched), Budget(0))
    band = outside_limits(evaluator, simulate(evaluator), watched.chlorine_columns)
    analysers = {system.limits[column].label for column in system.chlorine_columns}
    others = [violation for violation in found if violation.limit not in analysers]
    return (*others, *sorted(band, key=lambda violation: -violation.amount))


def judged_at_protected_nodes(problem: Problem, plan: OperatingPlan) -> OperatingPlan:
    """The plan with those violations, and a notice if its search could not have seen one."""
    broken = at_protected_nodes(problem, plan.violations, lambda there: there.run(plan.schedule))
    seen = {v.limit for v in plan.violations} | {limit.label for limit in problem.system.limits}
    is_unseen = any(violation.limit not in seen for violation in broken)
    return replace(plan, violations=broken, notices=plan.notices + (_UNMEASURED,) * is_unseen)
