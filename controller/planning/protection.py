"""A plan judged where `chlorine.protect` puts the band. Its search sees only the analysers."""

from dataclasses import replace

from controller.planning.budget import Budget
from controller.planning.evaluator import Evaluator
from controller.planning.own_plan import own_trajectory
from controller.planning.plan import OperatingPlan, Violation
from controller.planning.problem import Problem
from controller.planning.violations import outside_limits
from twin.simulation.simulator import Simulator, Trajectory

_UNMEASURED = (
    "Doses are planned for the analysers alone, and chlorine leaves its band at a protected node "
    "that has none. Add that node to chlorine.monitored."
)


def judged_at_protected_nodes(problem: Problem, plan: OperatingPlan) -> OperatingPlan:
    """The plan and its baseline, with the band's violations taken at the protected nodes."""
    system = problem.system
    if not system.protects_other_nodes:
        return plan
    watched = system.with_analysers(system.protected_nodes)
    evaluator = Evaluator(replace(problem, system=watched), Simulator(watched), Budget(0))
    analysers = {system.limits[column].label for column in system.chlorine_columns}

    def judged(found: tuple[Violation, ...], trajectory: Trajectory) -> tuple[Violation, ...]:
        band = outside_limits(evaluator, trajectory, watched.chlorine_columns)
        others = [violation for violation in found if violation.limit not in analysers]
        return (*others, *sorted(band, key=lambda violation: -violation.amount))

    broken = judged(plan.violations, evaluator.run(plan.schedule))
    unseen = {v.limit for v in broken} - {v.limit for v in plan.violations} - analysers
    plan = replace(plan, violations=broken, notices=plan.notices + (_UNMEASURED,) * bool(unseen))
    if own := plan.baseline:
        own = replace(own, violations=judged(own.violations, own_trajectory(evaluator)))
    return replace(plan, baseline=own)
