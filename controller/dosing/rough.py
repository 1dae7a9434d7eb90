"""Doses for a plan whose search was interrupted before it chose any."""

from dataclasses import replace
from math import inf

import numpy as np

from controller.dosing.lp import plan_doses
from controller.planning.budget import Budget, evaluation_s
from controller.planning.evaluator import Evaluator
from twin.arrays import Floats

_WORK_S = 0.25
"""By the problem's size, never by a clock. A stop has 2 s in all, also on a slow core."""


def rough_doses(evaluator: Evaluator, drives: Floats) -> Floats:
    """[booster, slot]: the doses for these drives that a moment's work can find.

    The LP needs a simulation for each dose, so on a large network each holds for many slots. Where
    even one for each booster is too much, all dose the target.
    """
    problem, edges_s = evaluator.problem, evaluator.problem.dose_edges_s
    if not (problem.system.boosters and problem.system.chlorine_columns):
        return problem.least_doses()
    slots = len(edges_s) - 1
    blocks = min(int(_WORK_S / evaluation_s(problem) / len(problem.system.boosters)), slots)
    if not blocks:
        at_target = np.clip(problem.system.chlorine_target_mg_l, *problem.dose_range_mg_l)
        return np.repeat(at_target[:, None], slots, axis=1)
    firsts = np.arange(blocks + 1) * slots // blocks
    coarse = replace(problem, dose_edges_s=edges_s[firsts])
    in_blocks = Evaluator(coarse, evaluator.simulator, Budget(inf))
    doses = plan_doses(in_blocks, drives, coarse.least_doses(), passes=1)
    evaluator.budget.spent += in_blocks.budget.spent
    return np.repeat(doses, np.diff(firsts), axis=1)
