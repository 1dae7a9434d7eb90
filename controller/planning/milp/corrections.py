"""Corrections to the MILP, from EPANET's replay of one of its plans."""

import numpy as np

from controller.planning.milp.solver import Solver
from twin.arrays import Floats
from twin.simulation.trajectory import Trajectory

_AT_BOUND_M = 1e-6
# In a limit's scales.
_LARGEST_TIGHTENING = 0.1


def correct(solver: Solver, drives: Floats, replay: Trajectory) -> None:
    """Set the defects, so that the model gives the replay's levels for these drives."""
    model, linear, count = solver.model, solver.model.linear, len(solver.model.planned)
    edges_s, tanks = linear.edges_s[: count + 1], model.problem.system.network.tanks
    levels_m = replay.interpolate(edges_s, range(len(tanks)))
    off_m = levels_m - linear.levels_m[: count + 1]
    off_m = off_m[:-1] + np.diff(off_m, axis=0) * [[model.lateness(k)] for k in model.planned]
    defects_m = np.diff(levels_m, axis=0) - linear.base.rise_m[:count]
    defects_m -= np.einsum("pt,pte->pe", off_m, linear.slopes.rise_m[:count])
    slots_s = np.diff(model.problem.switch_edges_s[: drives.shape[1] + 1])[:, None]
    for station, change in zip(model.stations, linear.changes, strict=True):
        runs_s = np.add.reduceat(station.shares(drives) * slots_s, model.first_slots[:count])
        shares = runs_s / np.diff(edges_s)[:, None]
        defects_m -= np.einsum("pc,pce->pe", shares, change.rise_m[:count])
    firsts, seen_m = (
        replay.times_s.searchsorted(edges_s[:-1], "right"),
        replay.values[:, : len(tanks)],
    )
    is_empty = np.minimum.reduceat(seen_m, firsts) <= [t.min_m + _AT_BOUND_M for t in tanks]
    is_full = np.maximum.reduceat(seen_m, firsts) >= [t.max_m - _AT_BOUND_M for t in tanks]
    # A tank at a bound would have gone further, so it only shows where the model falls short.
    defects_m[(is_empty & (defects_m > 0)) | (is_full & (defects_m < 0))] = 0.0
    solver.corrections[: defects_m.size] = defects_m.ravel()


def tighten(solver: Solver, replay: Trajectory) -> bool:
    """Draw in each limit in the periods where the replay broke it. False if it broke none."""
    model, evaluator, count = solver.model, solver.model.evaluator, len(solver.model.planned)
    values = replay.values[:, model.problem.system.limits_like]
    excess = np.maximum(evaluator.lows - values, values - evaluator.highs)
    # A level is reached as its step ends, and a pressure holds from its step's start.
    excess[:-1, : evaluator.tanks] = excess[1:, : evaluator.tanks]
    firsts = replay.times_s.searchsorted(model.linear.edges_s[:count], "right") - 1
    worst = np.maximum.reduceat(excess[:-1], firsts)
    steps = np.minimum(worst, _LARGEST_TIGHTENING * model.problem.scales) + model.margins[:count]
    solver.corrections[count * evaluator.tanks :] += np.where(worst > 0, steps, 0.0).ravel()
    return bool((worst > 0).any())
