"""Weighing many trajectories in one pass, as NumPy's overhead outweighs its work on any one."""

import numpy as np

from controller.search.judge import WORST_EXCESS, Judge, Measures
from twin.arrays import Floats, Ints
from twin.trajectory import Trajectory


def measure_all(judge: Judge, trajectories: list[Trajectory]) -> list[Measures]:
    """What `Judge.measure` gives for each, with chlorine, but for rounding."""
    if not trajectories:
        return []
    problem = judge.problem
    values, shares, firsts = _stacked(judge, [(t.times_s, t.values) for t in trajectories])
    excess = np.maximum(judge.lows - values, values - judge.highs)
    excess = (excess * judge.weights).clip(0.0, WORST_EXCESS)
    outside = np.maximum.reduceat(excess, firsts) + np.add.reduceat(excess * shares, firsts)
    missed = judge.final_miss_m(values[np.roll(firsts, -1) - 1]) * judge.weights[: judge.tanks]

    chlorine, shares, firsts = _stacked(judge, [t.analysed for t in trajectories])
    errors = np.abs(chlorine - problem.system.chlorine_target_mg_l) * shares
    errors = np.add.reduceat(errors, firsts) / max(chlorine.shape[1], 1)
    return list(map(Measures, *(part.sum(axis=1).tolist() for part in (errors, outside, missed))))


def _stacked(judge: Judge, tables: list[tuple[Ints, Floats]]) -> tuple[Floats, Floats, Ints]:
    """All rows, the share of the horizon that each ends, and where each table begins."""
    times_s, values = zip(*tables, strict=True)
    firsts = np.cumsum([0, *map(len, times_s[:-1])])
    shares = np.diff(np.concatenate(times_s), prepend=0) / judge.horizon_s
    shares[firsts] = 0.0
    return np.concatenate(values), shares[:, None], firsts
