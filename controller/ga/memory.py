"""Sparing the work that a GA's children share with their parents. No result changes."""

from collections import OrderedDict
from typing import TypeVar

from controller.search.judge import Candidate, Judge
from twin.arrays import Floats
from twin.rerun import Rerun
from twin.trajectory import Trajectory

_KEPT = 200
_Kept = TypeVar("_Kept")


class Memory:
    """A plan met lately counts as an evaluation, but is not simulated again. One with new doses
    alone is simulated as a rerun."""

    def __init__(self, judge: Judge) -> None:
        self._judge, problem = judge, judge.problem
        self._candidates: OrderedDict[bytes, Candidate] = OrderedDict()
        self._reruns: OrderedDict[bytes, Rerun | Trajectory] = OrderedDict()
        """By drives. Those that were met only once have just their trajectory."""
        self._can_rerun = not (problem.lead_in or problem.lull or problem.chlorine_step_s)

    def judge(self, drives: Floats, doses: Floats | None) -> Candidate:
        key = drives.tobytes() + (b"" if doses is None else doses.tobytes())
        if candidate := self._candidates.get(key):
            self._judge.budget.spent += 1
        else:
            candidate = self._simulate(drives, doses)
        _keep(self._candidates, key, candidate)
        return candidate

    def _simulate(self, drives: Floats, doses: Floats | None) -> Candidate:
        judge, problem, key = self._judge, self._judge.problem, drives.tobytes()
        if doses is None or not self._can_rerun:
            return judge(drives, doses, repaired=False)
        if (known := self._reruns.get(key)) is None:
            candidate, first = judge.examine(drives, doses, repaired=False)
            if first.complete:
                _keep(self._reruns, key, first)
            return candidate
        if isinstance(known, Trajectory):
            schedule = problem.schedule(drives)
            known = Rerun(judge.simulator, problem.state, schedule, problem.dose_edges_s, known)
        _keep(self._reruns, key, known)
        judge.budget.spent += 1
        candidate = judge.weigh(known.with_doses(doses), drives, doses, repaired=False)
        judge.remember(candidate, judge.budget.spent)
        return candidate


def _keep(kept: OrderedDict[bytes, _Kept], key: bytes, value: _Kept) -> None:
    kept[key] = value
    kept.move_to_end(key)
    if len(kept) > _KEPT:
        kept.popitem(last=False)
