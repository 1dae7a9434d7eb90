"""Doses by linear programming. Once the hydraulics are fixed, chlorine is linear in the doses."""

import contextlib
import math
from collections.abc import Callable

import numpy as np
from scipy import sparse

from controller.dosing.response import measure_response
from controller.linear_program import LinearProgram
from controller.planning.budget import SearchInterrupted
from controller.planning.evaluator import PENALTY, Evaluator
from controller.planning.plan import DoseResponse
from controller.planning.problem import Problem
from twin.arrays import Floats
from twin.clock import HOUR_S

_BAND_MARGIN = 0.1
# Flows are never quite as planned, so a dose that leaps to catch one parcel of water will miss it.
# A step of 1 mg/L in a dose costs as much as this mean error.
_STEADINESS = 0.01
_THRIFT = 0.005
# Boosters share the work, so that each has room to correct and one failure loses less.
_LIGHT_OF_RANGE, _HEAVY = 0.3, 0.03
_LEAST_QUALITY_SHARE = 1e-3


def best_doses(
    problem: Problem,
    response: DoseResponse,
    doses: Floats,
    chlorine_mg_l: Floats,
    from_s: int,
    weight_of: Callable[[Floats], Floats] = np.ones_like,
    interrupted: Callable[[], bool] | None = None,
) -> Floats:
    """Minimise Σ |chlorine − target|, with the band as a soft limit, by the doses from `from_s`.

    `chlorine_mg_l` is what `doses` would give at the response's times. `weight_of` turns hours
    ahead into weights. Each dose stays within its range, so nothing can wind up.
    """
    ahead, free = response.times_s > from_s, response.edges_s[1:] > from_s
    if not (ahead.any() and free.any()):
        return doses
    times_s, now = response.times_s[ahead], np.maximum(doses, response.floors_mg_l)[:, free]
    gains = response.gains[ahead][..., free].reshape(-1, now.size)
    felt = gains.any(axis=1)
    shares = np.diff(times_s, prepend=from_s) * weight_of((times_s - from_s) / HOUR_S)
    shares = np.repeat(shares / shares.sum() / chlorine_mg_l.shape[1], chlorine_mg_l.shape[1])
    wanted = (
        problem.system.chlorine_target_mg_l - chlorine_mg_l[ahead].ravel() + gains @ now.ravel()
    )[felt]
    reach = np.maximum(shares @ gains, 0.01 / now.size)
    money = (
        problem.cost_weight
        * problem.system.settings.costs.chlorine
        * response.used_kg[:, free].ravel()
    )
    point = _program(problem, gains[felt], wanted, shares[felt], reach, money, now.shape).solve(
        {"presolve": "off"}, interrupted=interrupted
    )
    if point is None:
        return doses
    lows, highs = problem.dose_range_mg_l
    best = doses.copy()
    best[:, free] = (
        point[: now.size].reshape(now.shape).round(5).clip(lows[:, None], highs[:, None])
    )
    return best


def _program(
    problem: Problem,
    gains: Floats,
    wanted: Floats,
    shares: Floats,
    reach: Floats,
    money: Floats,
    shape: tuple[int, ...],
) -> LinearProgram:
    """gains · dose − above + below = wanted; dose[k] − dose[k−1] = up − down; dose − heavy ≤ light.

    `above` and `below` each come in three pieces: in the band, in its margin, and beyond it.
    Costs are in units of the mean error.
    """
    target = problem.system.chlorine_target_mg_l
    low, high = problem.system.settings.chlorine.band or (0.0, math.inf)
    weight = max(problem.quality_weight, _LEAST_QUALITY_SHARE / (high - low))
    beyond = PENALTY / (high - low) / weight
    rooms = np.outer([high - target, target - low], [1 - _BAND_MARGIN, _BAND_MARGIN])
    piece_highs = np.repeat(np.column_stack((rooms, [math.inf] * 2)), len(wanted))
    piece_costs = np.concatenate([shares, 5 * shares, 5 * shares + beyond] * 2)
    steps = np.kron(np.eye(shape[0]), np.diff(np.eye(shape[1]), axis=0))
    changes, of_doses = len(steps), np.vstack((gains, steps, np.eye(gains.shape[1])))
    matrix = sparse.hstack((sparse.csc_array(of_doses), _slacks(len(wanted), shape)))
    lows, highs = (np.repeat(bounds, shape[1]) for bounds in problem.dose_range_mg_l)
    sides = np.concatenate((wanted, np.zeros(changes)))
    step_costs = np.full(2 * changes, _STEADINESS)
    costs = (_THRIFT * reach + money / weight, piece_costs, step_costs, _HEAVY * reach)
    return LinearProgram(
        costs=np.concatenate(costs) * len(lows),
        matrix=matrix,
        row_lows=np.concatenate((sides, lows - math.inf)),
        row_highs=np.concatenate((sides, lows + _LIGHT_OF_RANGE * (highs - lows))),
        lows=np.concatenate((lows, np.zeros(matrix.shape[1] - len(lows)))),
        highs=np.concatenate((highs, piece_highs, step_costs + math.inf, lows + math.inf)),
    )


def _slacks(misses: int, shape: tuple[int, ...]) -> sparse.csc_array:
    """The columns of the pieces of `above` and `below`, of `down` and `up`, and of `heavy`."""
    doses = shape[0] * shape[1]
    counts = [misses, doses - shape[0], doses]
    of_misses, of_changes, of_doses = np.split(np.arange(sum(counts)), np.cumsum(counts)[:-1])
    rows = np.concatenate([of_misses] * 6 + [of_changes] * 2 + [of_doses])
    signs = np.repeat([-1.0, 1, -1, 1, -1], [3 * misses, 3 * misses, *[counts[1]] * 2, doses])
    return sparse.csc_array((signs, rows, np.arange(len(rows) + 1)), (sum(counts), len(rows)))


def plan_doses(evaluator: Evaluator, drives: Floats, guess: Floats, passes: int) -> Floats:
    """[booster, slot]: the doses for these drives, by up to `passes` LPs from a guess.

    A second pass mends what is not linear: a setpoint booster fed water above its setpoint.
    An interrupt in a later pass leaves the doses of the one before.
    """
    problem, doses, interrupted = evaluator.problem, guess, evaluator.budget.interrupted
    if not (problem.system.boosters and problem.system.chlorine_columns):
        return problem.least_doses()
    with contextlib.suppress(SearchInterrupted):
        for left in reversed(range(passes)):
            response, chlorine_mg_l = measure_response(evaluator, drives, doses)
            better = best_doses(
                problem, response, doses, chlorine_mg_l, problem.start_s, interrupted=interrupted
            )
            expected_mg_l = chlorine_mg_l + np.tensordot(response.gains, better - doses)
            doses = better
            if not left:
                break
            found_mg_l = evaluator.simulate(drives, doses).chlorine_mg_l(response.times_s)
            if (
                np.abs(found_mg_l - expected_mg_l).max() < 0.02 * problem.scales[-1]
                or evaluator.budget.seconds_left < 0
            ):
                break
    if doses is guess:
        evaluator.budget.raise_if_interrupted()
    return doses
