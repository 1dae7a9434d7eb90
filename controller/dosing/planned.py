"""The doses for a plan's drives."""

from dataclasses import replace
from math import inf

import numpy as np

from controller.dosing.lp import best_doses
from controller.planning.budget import Budget, evaluation_s
from controller.planning.evaluator import Evaluator
from twin.arrays import Floats

DOSING_EVALUATIONS = 5
"""What one pass counts for in a search's budget."""
# Of the band: a pass that ends this near to what it expected needs no other.
_AS_EXPECTED = 0.02
_ROUGH_WORK_S, _ROUGH_SLOTS = 0.25, 8
"""By the problem's size, never by a clock. A stop has 2 s in all, also on a slow core."""


def plan_doses(evaluator: Evaluator, drives: Floats, guess: Floats, passes: int) -> Floats:
    """[booster, slot]: the doses for these drives, by up to `passes` LPs from a guess.

    A second pass mends what is not linear, such as a setpoint booster fed water above its setpoint.
    An interrupt in a later pass leaves the doses of the one before.
    """
    problem, budget, doses = evaluator.problem, evaluator.budget, guess
    if not problem.system.can_dose:
        return problem.least_doses()
    budget.raise_if_interrupted()
    forecast, expected_mg_l = evaluator.forecast(problem.schedule(drives, guess)), inf
    for _ in range(passes):
        mg_l = forecast.watched_mg_l(problem.schedule(drives, doses))
        if not mg_l.size or np.abs(mg_l - expected_mg_l).max() < _AS_EXPECTED * problem.band_mg_l:
            break
        budget.spent += DOSING_EVALUATIONS
        evaluator.response = response = forecast.response()
        before = np.maximum(doses, response.floors_mg_l)
        doses = best_doses(
            problem, response, doses, mg_l, problem.start_s, interrupted=budget.interrupted
        )
        expected_mg_l = mg_l + (response.gains @ (doses - before).ravel()).reshape(mg_l.shape)
        if budget.is_interrupted or budget.seconds_left < 0:
            break
    return doses


def rough_doses(evaluator: Evaluator, drives: Floats) -> Floats:
    """[booster, slot]: the doses that a moment's work can find, for a search that was interrupted.

    Each holds for many slots. On a network too large even for that, all dose the target.
    """
    problem, edges_s = evaluator.problem, evaluator.problem.dose_edges_s
    slots = len(edges_s) - 1
    if problem.system.can_dose and DOSING_EVALUATIONS * evaluation_s(problem) > _ROUGH_WORK_S:
        at_target = np.clip(problem.system.chlorine_target_mg_l, *problem.dose_range_mg_l)
        return np.repeat(at_target[:, None], slots, axis=1)
    firsts = np.unique(np.arange(_ROUGH_SLOTS + 1) * slots // _ROUGH_SLOTS)
    coarse = replace(problem, dose_edges_s=edges_s[firsts])
    in_blocks = Evaluator(coarse, evaluator.simulator, Budget(inf))
    doses = plan_doses(in_blocks, drives, coarse.least_doses(), passes=1)
    evaluator.budget.spent += in_blocks.budget.spent
    return np.repeat(doses, np.diff(firsts), axis=1)
