"""Making one plan by any method, and checking it by a full EPANET replay."""

import math
import time
from collections.abc import Callable
from dataclasses import replace

from controller.base import ControlSetup
from controller.dosing.planned import plan_doses, rough_doses
from controller.planning.budget import Budget, SearchInterrupted, plan_evaluations
from controller.planning.evaluator import Candidate, Evaluator
from controller.planning.hybrid.search import search
from controller.planning.milp.seeds import MilpSeeder
from controller.planning.own_plan import on_grid, own_baseline, own_schedule, with_doses
from controller.planning.paper_ga.algorithms import evolve
from controller.planning.plan import OperatingPlan, Progress
from controller.planning.problem import Problem
from controller.planning.reference import coarse_slots, day_problem
from controller.planning.stations import find_stations
from controller.planning.violations import FINAL, off_grid, violations, why_impossible
from twin.arrays import Floats
from twin.clock import format_duration
from twin.parallel.pool import task_interruption
from twin.parallel.process import usable_cores
from twin.schedule import Schedule
from twin.simulation.simulator import Simulator

_MILP_PASSES = 3
_EVALUATIONS_PER_DECISION = 10
OWN_CONTROLS = (
    "In this effort the search found nothing better than the file's own controls, so the plan is "
    "what they do. Raise control.effort."
)
OWN_CONTROLS_SO_FAR = (
    "The search had found nothing better than the file's own controls yet, so the plan is what "
    "they do."
)
ROUGH_DOSES = "The search had not chosen doses yet, so these are a quick, rough choice."


def plan_day(
    setup: ControlSetup,
    seed: int,
    evaluations: int | None = None,
    deadline: float | None = None,
    workers: int | None = None,
    on_progress: Callable[[float], None] | None = None,
    interrupted: Callable[[], bool] | None = None,
) -> OperatingPlan:
    """Plan a repeating horizon from the file's initial state.

    `deadline` is on the clock of `time.monotonic`. `on_progress` is told the share done.
    Once `interrupted` is true, the best plan so far is returned; with none yet, KeyboardInterrupt
    is raised.
    """
    began = time.monotonic()
    simulator = Simulator(setup.system)
    problem = day_problem(setup, simulator)
    usual = plan_evaluations(problem) if deadline is None else math.inf
    budget = Budget(evaluations or usual, math.inf if deadline is None else deadline)
    budget.interrupted = interrupted or task_interruption()
    evaluator = Evaluator(problem, simulator, budget)

    def tell() -> None:
        if on_progress:
            elapsed = (time.monotonic() - began) / max(budget.deadline - began, 1e-3)
            on_progress(min(max(evaluator.budget.spent / budget.evaluations, elapsed), 1.0))

    try:
        budget.raise_if_interrupted()
        plan = _make_plan(evaluator, seed, workers or usable_cores(), tell)
    except SearchInterrupted:
        if not (found := evaluator.best or evaluator.best_undosed):
            raise
        plan = _plan_so_far(evaluator, found)
    plan = replace(plan, baseline=own_baseline(evaluator))
    impossible = None if plan.feasible else why_impossible(evaluator)
    notices = plan.notices + _at_finer_step(evaluator, plan, setup.cycle_s)
    return replace(plan, impossible=impossible, notices=notices, seconds=time.monotonic() - began)


def _make_plan(
    evaluator: Evaluator, seed: int, workers: int, on_stage: Callable[[], None]
) -> OperatingPlan:
    """Search by the problem's method."""
    began, method = time.monotonic(), evaluator.problem.settings.method
    if method == "hybrid":
        search(evaluator, seed, workers, on_stage)
    elif method == "milp":
        _solve_milp(evaluator, seed)
    else:
        evolve(evaluator, method, seed, on_stage)
    evaluator.budget.raise_if_interrupted()
    return replace(_best_plan(evaluator), seconds=time.monotonic() - began)


def _plan_so_far(evaluator: Evaluator, found: Candidate) -> OperatingPlan:
    """The best candidate of an interrupted search as a whole plan, with doses if it lacks them."""
    evaluator.budget.interrupted = None
    system = evaluator.problem.system
    if is_undosed := system.has_chlorine and found.doses is None:
        evaluator.begin_dosing()
        evaluator(found.drives, rough_doses(evaluator, found.drives))
    plan = _best_plan(evaluator, OWN_CONTROLS_SO_FAR)
    rough = (ROUGH_DOSES,) if is_undosed and system.can_dose else ()
    return replace(plan, notices=plan.notices + rough, interrupted=True)


def _best_plan(evaluator: Evaluator, if_own_controls: str = OWN_CONTROLS) -> OperatingPlan:
    """The replay of the best candidate, or of the own controls, with that notice."""
    problem, method = evaluator.problem, evaluator.problem.settings.method
    assert evaluator.best
    plan = replay(
        evaluator,
        problem.schedule(evaluator.best.drives, evaluator.best.doses),
        evaluator.best.drives,
    )
    decisions = len(problem.system.drives) * (len(coarse_slots(problem)) - 1)
    if method == "hybrid" and evaluator.budget.spent < _EVALUATIONS_PER_DECISION * decisions:
        plan = _own_controls_if_better(evaluator, evaluator.best, plan, if_own_controls) or plan
    return plan


def replay(evaluator: Evaluator, schedule: Schedule, drives: Floats) -> OperatingPlan:
    """Simulate a schedule in full, and return it as a plan with its costs and violations.

    `drives` is the schedule on the switch grid.
    """
    problem = evaluator.problem
    trajectory = evaluator.run(schedule)
    cost = evaluator.cost(trajectory)
    return OperatingPlan(
        method=problem.settings.method,
        schedule=schedule,
        trajectory=trajectory,
        energy_cost=cost.energy,
        energy_kwh=trajectory.energy_kwh,
        operating_cost=cost.total(),
        chlorine_mae_mg_l=evaluator.chlorine_error_mg_l(trajectory),
        objective=evaluator.score(trajectory, chlorine=True)[0],
        violations=violations(evaluator, trajectory, evaluator.switching_rules.breaches(drives)),
        evaluations=round(evaluator.budget.spent),
        seconds=0.0,
        progress=tuple(
            Progress(round(n), c.objective, not c.violation) for n, c in evaluator.records
        ),
    )


def _solve_milp(evaluator: Evaluator, seed: int) -> None:
    """The best of a few linearisations. As the MILP knows no chlorine, the LP then doses it."""
    problem = evaluator.problem
    stations = find_stations(problem, evaluator.simulator)
    if not stations or not MilpSeeder(evaluator, stations, seed).plans(_MILP_PASSES, always=True):
        evaluator.budget.raise_if_interrupted()
        evaluator(evaluator.switching_rules.all_on())
    if evaluator.best and problem.system.has_chlorine:
        drives = evaluator.best.drives
        evaluator.begin_dosing()
        evaluator(drives, plan_doses(evaluator, drives, problem.least_doses(), passes=2))


def _own_controls_if_better(
    evaluator: Evaluator, best: Candidate, found: OperatingPlan, notice: str
) -> OperatingPlan | None:
    """The own controls as the plan, if they beat the one found; else None.

    They switch at any moment, so a thin search on the grid may not match them.
    """
    problem = evaluator.problem
    schedule = with_doses(problem, own_schedule(evaluator), best.doses)
    drives = on_grid(problem, schedule)
    plan = replay(evaluator, schedule, drives)
    own = evaluator.to_candidate(plan.trajectory, drives, best.doses, repaired=False)
    # A tank that ends low can still be made up for; a limit broken on the way cannot.
    safer = all(v.limit.startswith(FINAL) for v in plan.violations)
    safer &= not all(v.limit.startswith(FINAL) for v in found.violations)
    if own.rank >= best.rank and not safer:
        return None
    between = off_grid(problem, schedule)
    return replace(plan, violations=plan.violations + between, notices=(notice,))


def _at_finer_step(evaluator: Evaluator, plan: OperatingPlan, step_s: int) -> tuple[str, ...]:
    """A notice if a feasible plan breaks a limit when simulated in shorter steps.

    A plan that sits on its limits may owe that to the long steps that it was simulated in.
    """
    problem: Problem = evaluator.problem
    if not plan.feasible or step_s >= problem.step_s:
        return ()
    finer = evaluator.simulator.run(plan.schedule, problem.state, step_s=step_s)
    if not (broken := violations(evaluator, finer, [])):
        return ()
    fine, coarse = format_duration(step_s), format_duration(problem.step_s)
    return (
        f"The plan keeps its limits in hydraulic steps of {coarse}, but not of {fine}. "
        f'{broken[0].message} Set control.hydraulic_step = "{fine}" to plan for that.',
    )
