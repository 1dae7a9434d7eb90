"""How far a plan keeps from its limits, by the errors that have been seen so far."""

import math
from dataclasses import replace

import numpy as np

from controller.estimator.estimator import Estimator
from controller.planning.problem import Margins
from twin.arrays import Floats
from twin.clock import DAY_S, HOUR_S
from twin.simulation.calibration import Calibration
from twin.simulation.trajectory import Trajectory
from twin.system import System

_SIGMAS = 2.5
# Demand and friction are taken to be off together, so each by less.
_SIGMAS_EACH = 1.25
_ERROR_MEMORY_S = 2 * DAY_S
# Of a limit's range. Even on a true model, the MILP's levels drift a little from EPANET's.
_NARROWEST_MARGIN, _WIDEST_MARGIN = 0.02, 0.2
_RESERVE = 0.25
_OPENS_S = 16 * HOUR_S


class ErrorModel:
    """The expected errors of a plan's forecast, and the margins that cover them."""

    def __init__(self, system: System, estimator: Estimator, own: Trajectory, step_s: int) -> None:
        """`own` is a run on the own controls, and `step_s` how late a switch may fall."""
        self._system, self._estimator = system, estimator
        tanks = len(system.network.tanks)
        self.spans_m: Floats = (system.highs - system.lows)[:tanks]
        moves_m = np.abs(np.diff(own.values[:, :tanks], axis=0)).sum(axis=0)
        rates_m_s = moves_m / max(own.lengths_s.sum(), 1)
        self._narrowest_m = np.maximum(rates_m_s * step_s, _NARROWEST_MARGIN * self.spans_m)
        # Until errors have been seen, a tank's flow is as unsure as demand.
        self._squares_m2: Floats = (estimator.demand.spread * rates_m_s * HOUR_S) ** 2
        self._watched_s: float = HOUR_S

    def error_m(self, ahead_s: float) -> Floats:
        """The standard deviation of each level's forecast, taken to grow like a random walk."""
        return np.sqrt(self._squares_m2 / self._watched_s * ahead_s)

    def learn(self, misses_m: Floats, after_s: int) -> None:
        """Update the forecast error from how far the levels missed a plan after `after_s`."""
        kept = math.exp(-after_s / _ERROR_MEMORY_S)
        self._squares_m2 = kept * self._squares_m2 + misses_m**2
        self._watched_s = kept * self._watched_s + after_s

    def margins(self) -> Margins:
        system, tanks = self._system, len(self.spans_m)
        widths = _SIGMAS * self._estimator.pumps.scatter
        widths[:tanks] = np.maximum(_SIGMAS * self.error_m(_OPENS_S), self._narrowest_m)
        widths = np.minimum(widths, _WIDEST_MARGIN * (system.highs - system.lows))
        # Only a level's error builds up.
        opens_s = np.where(np.arange(len(widths)) < tanks, _OPENS_S, 1.0)
        return Margins(widths, opens_s, self._reserves())

    def _reserves(self) -> Floats:
        """For a tank that has lost a drive, as the others may be too weak to mend a shortfall."""
        estimator, drives = self._estimator, self._system.drives
        reserves = np.zeros(len(self._system.limits))
        for number, value in estimator.feedback.obedience.out_of_order.items():
            if number < len(drives) and not value:
                tanks = list(estimator.wiring[number].feeds)
                reserves[tanks] = _RESERVE * self.spans_m[tanks]
        return reserves

    def high_losses(self, usual: Calibration, from_s: int) -> Calibration:
        """The model with as much demand and friction as there may well be."""
        estimator = self._estimator
        more = _with_demand(usual, 1 + _SIGMAS_EACH * estimator.demand.spread, from_s)
        friction = usual.friction * math.exp(_SIGMAS_EACH * estimator.hydraulics.friction_spread)
        return replace(more, friction=friction)

    def low_demand(self, usual: Calibration, from_s: int) -> Calibration:
        """The model with as little demand as there may well be."""
        demand = self._estimator.demand
        # A rise in demand may go as suddenly as it came.
        share = min(math.exp(-_SIGMAS * demand.spread), 1 / demand.mean_level)
        return _with_demand(usual, share, from_s)


def _with_demand(calibration: Calibration, factor: float, from_s: int) -> Calibration:
    usual = calibration.demand_over_time
    assert usual
    factors = np.where(np.array(usual.starts_s) - usual.offset_s >= from_s, factor, 1)
    changed = replace(usual, values=tuple((factors * usual.values).tolist()))
    return replace(calibration, demand_over_time=changed)
