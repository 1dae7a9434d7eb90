"""Doses by linear programming. Once the hydraulics are fixed, chlorine is linear in the doses."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import highspy
import numpy as np
from scipy import sparse

from controller.dosing.band import BandPrice
from controller.dosing.response import DoseResponse
from controller.linear_program import LinearProgram
from controller.planning.problem import Problem
from twin.arrays import Floats
from twin.clock import HOUR_S

# Flows are never quite as planned, so a dose that leaps to catch one parcel of water will miss it.
# A step of 1 mg/L in a dose costs as much as this mean error.
_STEADINESS = 0.003
_THRIFT = 0.005
# Boosters share the work, so that each has room to correct and one failure loses less.
_LIGHT_OF_RANGE, _HEAVY = 0.3, 0.03
# Water that reaches no watched node under this plan may well do so under the next. So its leaving a
# booster under the target costs this share of an analyser's error.
_SHORT = 0.05
# At the band's limit, one node's chlorine is worth so many times the analysers' error. It is more
# where quality has less than the usual share of the objective, and so chlorine's cost counts more.
_AT_LIMIT, _USUAL_QUALITY_SHARE = 20.0, 0.2
_LEAST_QUALITY_SHARE = 1e-3
# More readings than this are averaged over neighbouring steps.
_MOST_ERRORS = 300
# Cuts are added until the band's price is known to within this share, or this error of the band.
_MOST_ROUNDS, _GAP, _GAP_OF_BAND = 25, 0.01, 1e-4


class _Errors(NamedTuple):
    """The analysers' rows: each is on target if gains · dose = wanted."""

    gains: Any
    wanted_mg_l: Floats
    shares: Floats


class _Outlets(NamedTuple):
    """The doses [booster, slot] that put the boosters' water on target, and each slot's share."""

    on_target_mg_l: Floats
    shares: Floats


def best_doses(
    problem: Problem,
    response: DoseResponse,
    doses: Floats,
    watched_mg_l: Floats,
    from_s: int,
    weight_of: Callable[[Floats], Floats] = np.ones_like,
    ratios: Floats | None = None,
    interrupted: Callable[[], bool] | None = None,
) -> Floats:
    """Minimise Σ |analyser − target| and the price of the band, by the doses from `from_s`.

    `watched_mg_l` is what `doses` would give at the response's times after `from_s`. `weight_of`
    turns hours ahead into weights on the errors, and `ratios` scale each watched node's gains.
    Each dose stays within its range, so nothing can wind up.
    """
    free, times_s = response.edges_s[1:] > from_s, response.times_s[response.times_s > from_s]
    if not (len(times_s) and free.any()):
        return doses
    now = np.maximum(doses, response.floors_mg_l)[:, free]
    gains = response.gains[-watched_mg_l.size :][:, np.flatnonzero(np.tile(free, len(doses)))]
    if ratios is not None:
        gains.data *= np.tile(ratios, len(times_s)).repeat(np.diff(gains.indptr))
    undosed_mg_l = watched_mg_l - (gains @ now.ravel()).reshape(watched_mg_l.shape)
    lengths_s = np.diff(times_s, prepend=from_s)
    weights = lengths_s * weight_of((times_s - from_s) / HOUR_S) * (times_s <= problem.end_s)
    low, high = problem.system.settings.chlorine.band or (0.0, math.inf)
    share = max(problem.settings.weights.quality, _LEAST_QUALITY_SHARE)
    at_limit = _AT_LIMIT * max(_USUAL_QUALITY_SHARE / share, 1) / (problem.end_s - problem.start_s)
    used_kg = response.used_kg[:, free].ravel()
    money = problem.cost_weight * problem.system.settings.costs.chlorine * used_kg
    errors = _errors(problem, gains, undosed_mg_l, weights / weights.sum())
    band = _band_price(problem, gains, undosed_mg_l, at_limit * lengths_s)
    slots_s = np.diff(response.edges_s.clip(from_s))[free]
    on_target = _Outlets(response.on_target_mg_l[:, free], slots_s / slots_s.sum())
    program = _program(problem, errors, on_target, money * (high - low) / 2 / share, band.groups)
    point = _with_cuts(program, band, now.ravel(), _GAP_OF_BAND * (high - low), interrupted)
    if point is None:
        return doses
    lows, highs = problem.dose_range_mg_l
    best = doses.copy()
    best[:, free] = point.reshape(now.shape).round(5).clip(lows[:, None], highs[:, None])
    return best


def _errors(problem: Problem, gains: Any, undosed_mg_l: Floats, shares: Floats) -> _Errors:
    """The rows of the analysers that some dose reaches, averaged down to few enough."""
    count = len(problem.system.chlorine_columns)
    steps, analysers = np.nonzero(np.outer(shares, np.ones(count)))
    rows = steps * undosed_mg_l.shape[1] + analysers
    is_felt = np.diff(gains.indptr)[rows] > 0
    steps, analysers, rows = steps[is_felt], analysers[is_felt], rows[is_felt]
    blocks = steps // (1 + len(rows) // _MOST_ERRORS) * count + analysers
    blocks = np.unique(blocks, return_inverse=True)[1]
    totals = np.bincount(blocks, shares[steps])
    entries = shares[steps] / totals[blocks], (blocks, rows)
    means = sparse.csr_array(entries, (len(totals), gains.shape[0]))
    wanted_mg_l = problem.system.chlorine_target_mg_l - means @ undosed_mg_l.ravel()
    return _Errors(means @ gains, wanted_mg_l, totals / max(count, 1))


def _band_price(problem: Problem, gains: Any, undosed_mg_l: Floats, weights: Floats) -> BandPrice:
    """Over the rows of the protected nodes that some dose reaches."""
    system = problem.system
    is_felt = (np.diff(gains.indptr) > 0).reshape(undosed_mg_l.shape)
    is_felt[:, : len(system.chlorine_columns)] = False
    return BandPrice(
        gains[np.flatnonzero(is_felt)],
        undosed_mg_l[is_felt],
        weights[np.nonzero(is_felt)[0]],
        system.settings.chlorine.band or (0.0, math.inf),
        system.chlorine_target_mg_l,
    )


def _program(
    problem: Problem, errors: _Errors, outlets: _Outlets, money: Floats, groups: int
) -> LinearProgram:
    """gains · dose − above + below = wanted; dose[k] − dose[k−1] = up − down;
    on target ≤ dose − heavy + short ≤ light.

    The last columns are the prices of the band's groups. Costs are in units of the mean error.
    """
    shape = outlets.on_target_mg_l.shape
    count, misses = shape[0] * shape[1], len(errors.shares)
    later = np.arange(count).reshape(shape)[:, 1:].ravel()
    changes = misses + np.arange(len(later))
    heavy = misses + len(later) + np.arange(count)
    slacks = np.concatenate([np.arange(misses)] * 2 + [changes] * 2 + [heavy] * 2)
    signs = np.repeat([-1.0, 1] * 3, np.repeat([misses, len(later), count], 2))
    felt = errors.gains.tocoo()
    rows = felt.row, changes, changes, heavy, slacks
    columns = felt.col, later, later - 1, np.arange(count), count + np.arange(len(slacks))
    values = felt.data, np.repeat([1.0, -1, 1], [len(later), len(later), count]), signs
    width = count + len(slacks) + groups
    entries = np.concatenate(values), (np.concatenate(rows), np.concatenate(columns))
    lows, highs = (np.repeat(bounds, shape[1]) for bounds in problem.dose_range_mg_l)
    sides = np.concatenate((errors.wanted_mg_l, np.zeros(len(later))))
    reach = np.maximum(errors.shares @ errors.gains, 0.01 / count)
    costs = [_THRIFT * reach + money, errors.shares, errors.shares]
    costs += [np.full(2 * len(later), _STEADINESS), _HEAVY * reach]
    costs += [np.tile(_SHORT * outlets.shares / shape[0], shape[0]), np.ones(groups)]
    light = lows + _LIGHT_OF_RANGE * (highs - lows)
    enough = outlets.on_target_mg_l.ravel().clip(lows, highs)
    return LinearProgram(
        costs=np.concatenate(costs),
        matrix=sparse.csc_array(entries, (len(sides) + count, width)),
        row_lows=np.concatenate((sides, enough)),
        row_highs=np.concatenate((sides, np.maximum(light, enough))),
        lows=np.concatenate((lows, np.zeros(width - count))),
        highs=np.concatenate((highs, np.full(width - count, math.inf))),
    )


def _with_cuts(
    program: LinearProgram,
    band: BandPrice,
    guess: Floats,
    gap: float,
    interrupted: Callable[[], bool] | None,
) -> Floats | None:
    """The best doses found by adding tangents of the band's price, first at a guess."""
    highs = program.load({"presolve": "off", "dual_feasibility_tolerance": 1e-9})
    first = len(program.costs) - band.groups
    doses, known, tangents = guess, np.zeros(band.groups), band.tangents(guess)
    best, least = None, math.inf
    for _ in range(_MOST_ROUNDS):
        short = np.flatnonzero(tangents.prices - known > gap / band.groups)
        if short.size:
            _add_cuts(highs, tangents.slopes[short], tangents.prices[short], doses, first + short)
        highs.run()
        if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            break
        point = np.array(highs.getSolution().col_value)
        doses, known, bound = point[: len(guess)], point[first:], program.costs @ point
        tangents = band.tangents(doses)
        if (cost := bound - known.sum() + tangents.prices.sum()) < least:
            best, least = doses, cost
        if least - bound <= gap + _GAP * (bound - known.sum()) or (interrupted and interrupted()):
            break
    return best


def _add_cuts(highs: highspy.Highs, slopes: Any, prices: Floats, at: Floats, columns: Any) -> None:
    """column ≥ price + slopes · (dose − at), for each row of the slopes."""
    indices = np.insert(slopes.indices, slopes.indptr[1:], columns).astype(np.int32)
    values = np.insert(-slopes.data, slopes.indptr[1:], 1.0)
    starts = (slopes.indptr[:-1] + np.arange(len(prices))).astype(np.int32)
    lows = prices - slopes @ at
    highs.addRows(len(prices), lows, lows + math.inf, len(values), starts, indices, values)
