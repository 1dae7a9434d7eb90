"""Doses by linear programming. Once the hydraulics are fixed, chlorine is linear in the doses."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from controller.dosing.band import BandPrice, solve_with_band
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
# Of the band: a mean error too small to go on for.
_GAP_OF_BAND = 1e-4


class _Errors(NamedTuple):
    """The analysers' rows: each is on target if gains · dose = wanted."""

    gains: Any
    wanted_mg_l: Floats
    shares: Floats


class _Slots(NamedTuple):
    """What the LP knows of the doses that it may still change."""

    on_target_mg_l: Floats
    """[booster, slot]: the dose that puts the booster's own water on target."""
    shares: Floats
    """Each slot's, of the time."""
    money: Floats
    """What 1 mg/L of each dose costs, as a mean error."""
    held_mg_l: Floats | None
    """Each booster's dose now, if one is in force."""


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
    total = problem.settings.weights.cost + problem.settings.weights.quality
    share = max(problem.settings.weights.quality / total, _LEAST_QUALITY_SHARE)
    at_limit = _AT_LIMIT * max(_USUAL_QUALITY_SHARE / share, 1) / (problem.end_s - problem.start_s)
    errors = _errors(problem, gains, undosed_mg_l, weights / weights.sum())
    band = _band_price(problem, gains, undosed_mg_l, at_limit * lengths_s)
    slots_s = np.diff(response.edges_s.clip(from_s))[free]
    per_kg = problem.cost_weight * problem.system.settings.costs.chlorine * (high - low) / 2
    slots = _Slots(
        response.on_target_mg_l[:, free],
        slots_s / slots_s.sum(),
        per_kg / (share * total) * response.used_kg[:, free].ravel(),
        doses[:, free.argmax()] if from_s > problem.start_s else None,
    )
    program = _program(problem, errors, slots, band.groups)
    point = solve_with_band(program, band, now.ravel(), _GAP_OF_BAND * (high - low), interrupted)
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


def _program(problem: Problem, errors: _Errors, slots: _Slots, groups: int) -> LinearProgram:
    """The LP without the band's cuts. Costs are in units of the mean error.

    gains · dose − above + below = wanted;  dose[k] − dose[k−1] − up + down = 0;
    on target ≤ dose − heavy + short ≤ light.  The last columns are the prices of the band's groups.
    """
    boosters, each = slots.on_target_mg_l.shape
    count, misses = boosters * each, len(errors.shares)
    doses, felt = np.arange(count), errors.gains.tocoo()
    later, changes, ranges = doses[doses % each > 0], misses + doses, misses + count + doses
    slacks = np.concatenate([np.arange(misses)] * 2 + [changes] * 2 + [ranges] * 2)
    rows = felt.row, changes, ranges, changes[later], slacks
    columns = felt.col, doses, doses, later - 1, count + np.arange(len(slacks))
    signs = np.repeat([-1.0, 1] * 3, np.repeat([misses, count, count], 2))
    values = felt.data, np.ones(2 * count), -np.ones(len(later)), signs
    entries = np.concatenate(values), (np.concatenate(rows), np.concatenate(columns))
    before_mg_l, steadiness = np.zeros(count), np.full(count, _STEADINESS)
    if slots.held_mg_l is None:
        steadiness[::each] = 0.0
    else:
        before_mg_l[::each] = slots.held_mg_l
    lows, highs = (np.repeat(bounds, each) for bounds in problem.dose_range_mg_l)
    enough = slots.on_target_mg_l.ravel().clip(lows, highs)
    light = np.maximum(lows + _LIGHT_OF_RANGE * (highs - lows), enough)
    reach = np.maximum(errors.shares @ errors.gains, 0.01 / count)
    costs = [_THRIFT * reach + slots.money, errors.shares, errors.shares, steadiness, steadiness]
    costs += [_HEAVY * reach, np.tile(_SHORT * slots.shares / boosters, boosters), np.ones(groups)]
    others = len(slacks) + groups
    return LinearProgram(
        costs=np.concatenate(costs),
        matrix=sparse.csc_array(entries, (misses + 2 * count, count + others)),
        row_lows=np.concatenate((errors.wanted_mg_l, before_mg_l, enough)),
        row_highs=np.concatenate((errors.wanted_mg_l, before_mg_l, light)),
        lows=np.append(lows, np.zeros(others)),
        highs=np.append(highs, np.full(others, math.inf)),
    )
