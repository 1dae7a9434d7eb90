"""Whether the plans beat the own controls. While they do not, the drives are left to the plant."""

import math
from dataclasses import replace

import numpy as np

from controller.dosing.planned import plan_doses
from controller.loop.scoring import ReplanEvaluator
from controller.planning.evaluator import PENALTY
from controller.planning.own_plan import on_grid, own_schedule, with_doses
from controller.planning.plan import OperatingPlan
from controller.planning.planner import replay
from controller.planning.problem import Problem
from controller.planning.switching_rules import SwitchingRules
from twin.arrays import Floats
from twin.schedule import Schedule

# Of the objective. A model that is a little off promises this much for nothing.
_TAKE_OVER_FROM, _HAND_BACK_BELOW = 0.015, 0.005
# One plan cannot swing the choice for longer than a few replans.
_MOST_COUNTED = 0.05
_MEMORY_OF_HORIZON = 0.5
# Less harm than this is within the model's error.
_NOTABLE_HARM = 0.01
_LESS_HARM = 0.8
# The own controls' runs and rests may come out this much shorter than on the model.
_SHORTER_SPELLS = 0.8


class Handover:
    """Compares each plan with the own controls, run on the same model from the same state."""

    def __init__(self) -> None:
        self._gain, self._time_s, self._is_in_charge = 0.0, -math.inf, False

    def choose(
        self, evaluator: ReplanEvaluator, plan: OperatingPlan, doses: Floats | None
    ) -> OperatingPlan:
        """The plan, or else what the own controls are expected to do, marked as left to them."""
        problem, schedule = evaluator.problem, own_schedule(evaluator)
        drives = on_grid(problem, schedule)
        own = replay(evaluator, with_doses(problem, schedule, doses), drives)
        if doses is not None and _bill(evaluator, own) - _bill(evaluator, plan) < _MOST_COUNTED:
            # It may be close, so the own controls get doses of their own.
            doses = plan_doses(evaluator, drives, doses, 1)
            own = replay(evaluator, with_doses(problem, schedule, doses), drives)
        gain = _bill(evaluator, own) - _bill(evaluator, plan)
        if self._is_in_charge:
            # One price for all water flatters controls that happen to end the horizon full.
            gain = max(gain, _at_dual_prices(evaluator, own) - _at_dual_prices(evaluator, plan))
        gain += problem.quality_weight * (
            (own.chlorine_mae_mg_l or 0) - (plan.chlorine_mae_mg_l or 0)
        )
        ours, theirs = (evaluator.harm(each.trajectory) for each in (plan, own))
        # A saving is none if it is bought by breaking limits as badly as the own controls do.
        gain -= PENALTY * max(ours - _LESS_HARM * theirs - _NOTABLE_HARM, 0.0)
        # Dead ends go stale under any pumping, so there only what the plan adds counts.
        our_band, their_band = (evaluator.chlorine_harm(each.trajectory) for each in (plan, own))
        gain -= PENALTY * max(our_band - their_band / _LESS_HARM - _NOTABLE_HARM, 0.0)
        ours, theirs = ours + our_band, theirs + their_band
        kept = math.exp((self._time_s - problem.start_s) / _MEMORY_OF_HORIZON / evaluator.horizon_s)
        self._time_s = problem.start_s
        self._gain = min(kept * self._gain + (1 - kept) * max(gain, -_MOST_COUNTED), _MOST_COUNTED)
        # The model's own controls know of no fault.
        is_tripped = any(number < len(drives) for number in problem.out_of_order)
        if is_tripped or theirs > 2 * ours + _NOTABLE_HARM or _may_break_rules(problem, schedule):
            self._gain = max(self._gain, _TAKE_OVER_FROM)
        needed = _HAND_BACK_BELOW if self._is_in_charge else _TAKE_OVER_FROM
        self._is_in_charge = self._gain >= needed
        if self._is_in_charge:
            return plan
        return replace(own, left_to_plant=True, notices=plan.notices, response=evaluator.response)


def is_safe_around_refusals(evaluator: ReplanEvaluator, plan: OperatingPlan) -> bool:
    """Whether a plan that does without the refusing actuators keeps its limits well enough.

    A stopped heartbeat would give those back to the own controls, so these are the measure.
    """
    problem = evaluator.problem
    ours, our_band = evaluator.harm(plan.trajectory), evaluator.chlorine_harm(plan.trajectory)
    if max(ours, our_band) <= _NOTABLE_HARM:
        return True
    others = {n: v for n, v in problem.out_of_order.items() if n not in problem.refusing}
    problem = replace(problem, out_of_order=others)
    evaluator = ReplanEvaluator(problem, evaluator.simulator, evaluator.budget)
    schedule, doses = own_schedule(evaluator), None
    drives = on_grid(problem, schedule)
    if problem.system.has_chlorine:
        doses = plan_doses(evaluator, drives, problem.least_doses(), 2)
    own = replay(evaluator, with_doses(problem, schedule, doses), drives).trajectory
    theirs, their_band = evaluator.harm(own), evaluator.chlorine_harm(own)
    return max(ours - theirs, our_band - their_band / _LESS_HARM) <= _NOTABLE_HARM


def _bill(evaluator: ReplanEvaluator, plan: OperatingPlan) -> float:
    """The operating cost less the water stored, at the own controls' cost per m³, weighted."""
    problem, run = evaluator.problem, plan.trajectory
    stored_m3 = problem.system.network.stored_m3(run.values[-1, : evaluator.tanks])
    cost = evaluator.cost(run).total(problem.paid_peak_kw)
    return problem.cost_weight * (cost - stored_m3 * problem.reference.cost_per_m3)


def _at_dual_prices(evaluator: ReplanEvaluator, plan: OperatingPlan) -> float:
    """As `_bill`, with each tank's water at the MILP's price."""
    problem, run = evaluator.problem, plan.trajectory
    cost = problem.cost_weight * evaluator.cost(run).total(problem.paid_peak_kw)
    return cost - float(evaluator.water.prices @ run.values[-1, : evaluator.tanks])


def _may_break_rules(problem: Problem, schedule: Schedule) -> bool:
    """Whether this schedule, a little hurried, breaks a pump's starts, runs or rests."""
    ahead_s = np.append(schedule.times_s, problem.end_s) - problem.start_s
    edges_s = problem.start_s + (_SHORTER_SPELLS * ahead_s).astype(np.int64)
    return bool(
        SwitchingRules(replace(problem, switch_edges_s=edges_s)).breaches(schedule.values.T)
    )
