"""Evaluating a whole generation, without the work that children share with their parents."""

from collections import OrderedDict
from collections.abc import Iterable
from typing import NamedTuple, TypeVar

import numpy as np

from controller.planning.evaluator import WORST_EXCESS, Candidate, Evaluator, PlanMeasures
from twin.arrays import Floats, Ints
from twin.simulation.rerun import DoseRerun
from twin.simulation.trajectory import Trajectory

_KEPT = 200
_Kept = TypeVar("_Kept")


class _Simulated(NamedTuple):
    """A plan that is simulated but not yet scored, and the evaluations spent by then."""

    trajectory: Trajectory
    drives: Floats
    doses: Floats | None
    spent: float


class GenerationEvaluator:
    """Evaluates a generation's plans together, with a cache of recent ones.

    A plan met lately counts as an evaluation, but is not simulated again. One with new doses alone
    is simulated as a rerun.
    """

    def __init__(self, evaluator: Evaluator) -> None:
        self._evaluator, problem = evaluator, evaluator.problem
        protects = problem.system.protects_other_nodes
        self._can_rerun = problem.past is None and not (problem.contents or protects)
        self._candidates: OrderedDict[bytes, Candidate] = OrderedDict()
        self._reruns: OrderedDict[bytes, DoseRerun | Trajectory] = OrderedDict()
        """By their drives. Those met only once have just their trajectory."""

    def __call__(self, plans: Iterable[tuple[Floats, Floats | None]]) -> list[Candidate]:
        """Evaluate as many of the plans as the budget allows; in a search, at least one."""
        evaluator, budget = self._evaluator, self._evaluator.budget
        keys: list[bytes] = []
        new: dict[bytes, _Simulated] = {}
        for drives, doses in plans:
            if budget.exhausted and (evaluator.best or new):
                break
            budget.spent += 1
            keys.append(key := drives.tobytes() + (b"" if doses is None else doses.tobytes()))
            if key not in self._candidates and key not in new:
                new[key] = _Simulated(self._simulate(drives, doses), drives, doses, budget.spent)
        self._candidates.update(zip(new, self._to_candidates(list(new.values())), strict=True))
        evaluated = [self._candidates[key] for key in keys]
        for key, candidate in zip(keys, evaluated, strict=True):
            _keep(self._candidates, key, candidate)
        return evaluated

    def _simulate(self, drives: Floats, doses: Floats | None) -> Trajectory:
        evaluator, problem, key = self._evaluator, self._evaluator.problem, drives.tobytes()
        if doses is None or (known := self._reruns.get(key)) is None:
            first = evaluator.run(problem.schedule(drives, doses), doses is not None)
            if doses is not None and self._can_rerun and first.complete:
                _keep(self._reruns, key, first)
            return first
        if isinstance(known, Trajectory):
            schedule = problem.schedule(drives)
            known = DoseRerun(
                evaluator.simulator, problem.state, schedule, problem.dose_edges_s, known
            )
        _keep(self._reruns, key, known)
        return known.with_doses(doses)

    def _to_candidates(self, plans: list[_Simulated]) -> list[Candidate]:
        evaluator, evaluated = self._evaluator, []
        runs = [plan.trajectory for plan in plans]
        is_plain = all(run.protected_mg_l is None for run in runs)
        measured = measure_all(evaluator, runs) if is_plain else [None] * len(runs)
        for (trajectory, drives, doses, spent), measures in zip(plans, measured, strict=True):
            candidate = evaluator.to_candidate(trajectory, drives, doses, False, measures)
            if evaluator.best is None or candidate.rank < evaluator.best.rank:
                # The best is weighed alone, so that it equals its replay to the last bit.
                evaluator.remember(evaluator.to_candidate(trajectory, drives, doses, False), spent)
            evaluated.append(candidate)
        return evaluated


def _keep(kept: OrderedDict[bytes, _Kept], key: bytes, value: _Kept) -> None:
    kept[key] = value
    kept.move_to_end(key)
    while len(kept) > _KEPT:
        kept.popitem(last=False)


def measure_all(evaluator: Evaluator, trajectories: list[Trajectory]) -> list[PlanMeasures]:
    """What `Evaluator.measure` gives for each trajectory, with chlorine, but for rounding."""
    if not trajectories:
        return []
    problem = evaluator.problem
    values, shares, firsts = _stacked(evaluator, [(t.times_s, t.values) for t in trajectories])
    excess = np.maximum(evaluator.lows - values, values - evaluator.highs)
    excess = (excess * evaluator.weights).clip(0.0, WORST_EXCESS)
    outside = np.maximum.reduceat(excess, firsts) + np.add.reduceat(excess * shares, firsts)
    missed = (
        evaluator.final_miss_m(values[np.roll(firsts, -1) - 1])
        * evaluator.weights[: evaluator.tanks]
    )

    chlorine, shares, firsts = _stacked(evaluator, [t.analysed for t in trajectories])
    errors = np.abs(chlorine - problem.system.chlorine_target_mg_l) * shares
    errors = np.add.reduceat(errors, firsts) / max(chlorine.shape[1], 1)
    return list(
        map(PlanMeasures, *(part.sum(axis=1).tolist() for part in (errors, outside, missed)))
    )


def _stacked(
    evaluator: Evaluator, tables: list[tuple[Ints, Floats]]
) -> tuple[Floats, Floats, Ints]:
    """All rows, the share of the horizon that each ends, and where each table begins."""
    times_s, values = zip(*tables, strict=True)
    firsts = np.cumsum([0, *map(len, times_s[:-1])])
    shares = np.diff(np.concatenate(times_s), prepend=0) / evaluator.horizon_s
    shares[firsts] = 0.0
    return np.concatenate(values), shares[:, None], firsts
