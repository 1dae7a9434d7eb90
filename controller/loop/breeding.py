"""The hybrid's GA in the loop. It works on the hours that later plans cannot mend.

Over a whole day, a short search gains most from the far hours, and changes the near ones by chance.
"""

from collections.abc import Iterable
from dataclasses import replace
from itertools import combinations, product

import numpy as np

from controller.loop.scoring import ReplanEvaluator
from controller.loop.stale_water import drives_by_nearness
from controller.loop.water_value import WaterPrices
from controller.planning.evaluator import FITNESS, Candidate
from controller.planning.hybrid.memetic import evolve
from controller.planning.reference import coarse_slots
from controller.planning.stations import find_stations
from twin.arrays import Floats

_WINDOW_OF_NEAR = 1.5
# Of the objective. A child must gain more if the plan is safe already, as it was found by luck.
_CLEAR_GAIN, _LUCKY_GAIN = 0.01, 0.1
_EXTREMES_SHARE, _EXTREME_STRETCHES = 0.75, 4


def breed(
    whole: ReplanEvaluator,
    kept: Candidate,
    rivals: list[Candidate],
    prices: WaterPrices,
    seed: int,
    stale_at: str | None,
) -> Candidate:
    """`kept`, with other first hours if those are a clear gain.

    Where stale water threatens a node, less gain is enough, and the drives near it come first.
    """
    evaluator = _window(whole)
    problem, slots = evaluator.problem, evaluator.problem.slots
    drives = kept.drives[:, :slots]
    doses = None if kept.doses is None else kept.doses[:, : len(problem.dose_edges_s) - 1]
    run = evaluator.simulate(drives, doses)
    evaluator.water = prices.around(problem.end_s, [run.values[-1, : evaluator.tanks]])
    best = first = evaluator.to_candidate(run, drives, doses, repaired=True)
    is_stale = stale_at is not None
    others = {c.drives[:, :slots].tobytes(): c.drives[:, :slots] for c in rivals}
    seeds = [evaluator(other, doses) for other in others.values() if (other != drives).any()]
    most = max(int(_EXTREMES_SHARE * evaluator.budget.left), 0)
    tries = _extremes(evaluator, drives, range(len(drives)))
    if stale_at and len(tries) > most:
        tries = _extremes(evaluator, drives, drives_by_nearness(problem, stale_at), 1)[:most]
    if len(tries) <= most:
        tried = [evaluator(each, doses) for each in tries if not evaluator.budget.exhausted]
        best = first.unless_beaten_by(min([first, *tried], key=FITNESS), _CLEAR_GAIN)
        seeds += tried
    stations = find_stations(problem, whole.simulator)
    bred = min(evolve(evaluator, stations, [first, *seeds], seed), key=FITNESS)
    is_needed = is_stale or bred.violation < best.violation / 2
    gain = _CLEAR_GAIN if is_needed else _LUCKY_GAIN
    found = kept if best is first else min(kept, _begun_with(best, kept, whole), key=FITNESS)
    if best.unless_beaten_by(bred, gain) is best:
        return found
    # The first hours may only have put off their cost, so the gain must hold over the whole plan.
    return found.unless_beaten_by(_begun_with(bred, kept, whole), 0.0 if is_stale else gain)


def _begun_with(first: Candidate, kept: Candidate, whole: ReplanEvaluator) -> Candidate:
    drives, doses = whole.switching_rules.repair(_spliced(first.drives, kept.drives)), None
    if first.doses is not None and kept.doses is not None:
        doses = _spliced(first.doses, kept.doses)
    return whole(drives, doses)


def _spliced(first: Floats, whole: Floats) -> Floats:
    return np.hstack((first, whole[:, first.shape[1] :]))


def _window(whole: ReplanEvaluator) -> ReplanEvaluator:
    """An evaluator of the problem's first hours, on the same budget."""
    problem, edges_s = whole.problem, whole.problem.switch_edges_s
    slots = edges_s[:-1].searchsorted(problem.start_s + _WINDOW_OF_NEAR * problem.near_s)
    doses_s = np.append(problem.dose_edges_s[problem.dose_edges_s < edges_s[slots]], edges_s[slots])
    window = replace(
        problem,
        switch_edges_s=edges_s[: slots + 1],
        dose_edges_s=doses_s,
        checks_s=tuple(time_s for time_s in problem.checks_s if time_s < edges_s[slots]),
    )
    evaluator = ReplanEvaluator(window, whole.simulator, whole.budget)
    evaluator.routed_until_s = window.end_s
    return evaluator


def _extremes(
    evaluator: ReplanEvaluator,
    drives: Floats,
    numbers: Iterable[int],
    stretches: int = _EXTREME_STRETCHES,
) -> list[Floats]:
    """The plan with one of these drives at an extreme, for each stretch of the near hours.

    Stale water is flushed in time or not, and a trigger reached or not. Small moves show neither.
    """
    problem, tries = evaluator.problem, {}
    edges = coarse_slots(problem, problem.near_s // stretches)[: stretches + 1]
    for (first, last), number in product(combinations(edges, 2), numbers):
        rules = problem.system.drives[number]
        for value in dict.fromkeys((rules.low, rules.high, rules.low * (not rules.switched))):
            moved = drives.copy()
            moved[number, first:last] = value
            tries[evaluator.switching_rules.repair(moved, [number]).tobytes()] = moved
    tries.pop(drives.tobytes(), None)
    return list(tries.values())
