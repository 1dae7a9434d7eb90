"""The water that a simulation moved, step by step on a grid of one's own."""

from typing import NamedTuple

import numpy as np

from twin.arrays import Floats, Ints
from twin.clock import DAY_S, MINUTE_S
from twin.epanet.codes import STAGNANT_M3_S
from twin.network.model import Network
from twin.schedule import Schedule
from twin.simulation.trajectory import Trajectory

FINEST_STEP_S = 5 * MINUTE_S
"""Stale water can pass a node in a few minutes."""
# A solve that failed can leave any number behind.
_MOST_M3_S = 1e4


class Flows(NamedTuple):
    """What passes each link in each step, and what the tanks hold at the steps' edges."""

    edges_s: Ints
    moved_m3: Floats
    """[step, link], negative against the link's direction."""
    stored_m3: Floats
    """[edge, tank]"""

    def begun_with(self, first: "Flows") -> "Flows":
        """These flows with their first steps replaced."""
        moved_m3 = np.vstack((first.moved_m3, self.moved_m3[len(first.moved_m3) :]))
        stored_m3 = np.vstack((first.stored_m3, self.stored_m3[len(first.stored_m3) :]))
        return Flows(self.edges_s, moved_m3, stored_m3)


def flows_of(network: Network, run: Trajectory, edges_s: Ints) -> Flows:
    """The flows of a run that recorded them. Past its end, it repeats its last day."""
    assert run.flows_m3_s is not None
    times_s, end_s = run.times_s, run.times_s[-1]
    period_s = max(min(DAY_S, end_s - times_s[0]), 1)
    repeats = np.maximum(-((end_s - edges_s) // period_s), 0)
    known_s = edges_s - repeats * period_s
    flows_m3_s = np.where(np.abs(run.flows_m3_s) < _MOST_M3_S, run.flows_m3_s, 0.0)
    passed_m3 = _integrals(times_s, flows_m3_s, np.append(known_s, [end_s - period_s, end_s]))
    moved_m3 = np.diff(passed_m3[:-2] + np.outer(repeats, passed_m3[-1] - passed_m3[-2]), axis=0)
    moved_m3[np.abs(moved_m3) < STAGNANT_M3_S * np.diff(edges_s)[:, None]] = 0.0
    stored_m3 = run.interpolate(known_s, range(len(network.tanks)))
    for tank, column in zip(network.tanks, stored_m3.T, strict=True):
        column[:] = np.interp(column, tank.curve_levels_m, tank.curve_volumes_m3)
    return Flows(edges_s, moved_m3, stored_m3)


def mean_doses_mg_l(schedule: Schedule, edges_s: Ints) -> Floats:
    """[step, booster]: a schedule's mean doses between the edges. Its last row holds on."""
    boosters = [actuator.kind == "dose" for actuator in schedule.actuators]
    given = _integrals(schedule.times_s, schedule.values[:, boosters], edges_s)
    means: Floats = np.diff(given, axis=0) / np.diff(edges_s)[:, None]
    return means


def _integrals(times_s: Ints, rates: Floats, until_s: Ints) -> Floats:
    """[until, column]: the integrals of rates that each hold from their time to the next."""
    totals = np.zeros(rates.shape)
    np.cumsum(rates[:-1] * np.diff(times_s)[:, None], axis=0, out=totals[1:])
    rows = np.maximum(times_s.searchsorted(until_s, "right") - 1, 0)
    integrals: Floats = totals[rows] + rates[rows] * (until_s - times_s[rows])[:, None]
    return integrals
