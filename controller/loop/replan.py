"""One replan, from a warm start, checked at the step that the plant is controlled at."""

import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass, field, replace

import numpy as np

from controller.planning.budget import Budget, replan_evaluations
from controller.planning.evaluator import Evaluator
from controller.planning.hybrid.polish import Polisher
from controller.planning.own_plan import legal_values
from controller.planning.plan import OperatingPlan
from controller.planning.planner import make_plan, replay
from controller.planning.problem import Problem
from controller.planning.protection import judged_at_protected_nodes
from twin.arrays import Floats, Ints
from twin.clock import DAY_S, MINUTE_S
from twin.schedule import Schedule
from twin.simulation.simulator import Simulator

_COLD_START_EFFORT = 5
_MENDING_SHARE = 0.15
_FINEST_CHECK_S = 5 * MINUTE_S


@dataclass
class Replan:
    """One search for a new plan, which may run in another thread and be told to stop."""

    problem: Problem
    reason: str
    stop: threading.Event = field(default_factory=threading.Event)
    outcome: Future[OperatingPlan] = field(default_factory=Future)
    judged: OperatingPlan | None = None
    """The outcome as it is reported, with the band taken at the protected nodes."""

    def solve(self, simulator: Simulator, before: Schedule | None, cycle_s: int) -> None:
        """Run the search, and put its plan in `outcome`.

        Whatever goes wrong becomes the outcome, so that the loop can go on without it.
        """
        try:
            plan = solve(self.problem, simulator, before, cycle_s, self.stop.is_set)
            self.judged = judged_at_protected_nodes(self.problem, plan)
            self.outcome.set_result(plan)
        except Exception as error:
            self.outcome.set_exception(error)


def solve(
    problem: Problem,
    simulator: Simulator,
    before: Schedule | None,
    cycle_s: int,
    cancelled: Callable[[], bool],
) -> OperatingPlan:
    """Search for a plan, warm-started from `before`, and check it at the control cycle's step."""
    began = time.monotonic()
    evaluations = replan_evaluations(problem) * (1 if before else _COLD_START_EFFORT)
    evaluator = Evaluator(problem, simulator, Budget(evaluations, cancelled=cancelled))
    # The seed is the time, as the scenario's own is the plant's secret.
    plan = make_plan(evaluator, problem.start_s, _warm_start(problem, before) if before else None)
    if (step_s := max(cycle_s, _FINEST_CHECK_S)) < problem.step_s:
        budget = Budget(_MENDING_SHARE * evaluations, cancelled=cancelled)
        finer = replace(problem, step_s=step_s, final_levels_m=_tolerated_end_m(problem))
        plan = _at_plant_step(Evaluator(finer, simulator, budget), plan)
    return replace(plan, seconds=time.monotonic() - began, response=evaluator.response)


def values_in(schedule: Schedule, edges_s: Ints) -> Floats:
    """[actuator, slot]: a schedule's values in the middle of each slot.

    Beyond its end, a schedule does what it did a day before.
    """
    middles_s = (edges_s[:-1] + edges_s[1:]) // 2
    return schedule.at(np.where(middles_s < schedule.end_s, middles_s, middles_s - DAY_S)).T


def _warm_start(problem: Problem, before: Schedule) -> tuple[Floats, Floats]:
    drives = len(problem.system.drives)
    doses = values_in(before, problem.dose_edges_s)[drives:]
    return legal_values(problem, values_in(before, problem.switch_edges_s)[:drives]), doses


def _tolerated_end_m(problem: Problem) -> tuple[Floats, Floats]:
    """The range of final levels, widened by the margins.

    The end is a day away and will be planned again, so it holds to within a level's margin.
    """
    low_m, high_m = problem.final_levels_m
    margins_m = problem.margins.widths[: len(low_m)] if problem.margins else 0.0
    return low_m - margins_m, high_m + margins_m


def _at_plant_step(evaluator: Evaluator, plan: OperatingPlan) -> OperatingPlan:
    """The plan, replayed at the evaluator's finer step.

    Long steps hide a little drift. Where that breaks a limit, polishing takes it back.
    """
    problem = evaluator.problem
    drives, doses = _warm_start(problem, plan.schedule)
    checked = replay(evaluator, plan.schedule, drives)
    if (
        plan.feasible
        and not checked.feasible
        and problem.settings.method == "hybrid"
        and not plan.notices
    ):
        Polisher(evaluator, doses if problem.system.has_chlorine else None).polish(drives)
        if evaluator.best and not evaluator.best.violation:
            schedule = problem.schedule(evaluator.best.drives, evaluator.best.doses)
            checked = replay(evaluator, schedule, evaluator.best.drives)
    return replace(
        checked, notices=plan.notices, evaluations=plan.evaluations + checked.evaluations
    )
