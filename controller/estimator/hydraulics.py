"""The pipes' friction and each pump's delivery, fitted to flows, levels and pressures.

A weak pump and rough pipes both lower a flow, but in different ways as pumps, levels and demand
change. Only the second lowers the pressure where no gauge is.
"""

import math
from collections.abc import Callable, Mapping

import numpy as np

from twin.arrays import Floats
from twin.clock import DAY_S, MINUTE_S
from twin.simulation.calibration import Calibration
from twin.system import System

WINDOW_S = 15 * MINUTE_S
_NUDGE = 0.02
# A real drive reports a speed or setting that is never quite still.
_JITTER = 0.02
# Standard deviations of logarithms: how far a model is usually off, and how far it drifts in a day.
_FRICTION, _GAIN, _DRIFT_SHARE = 0.15, 0.05, 0.2
# What one factor on all pipes cannot explain, as a share of a flow.
_UNEXPLAINED = 0.02
_BOUNDS = math.log(3), math.log(1.6)
_OUTLIER_SIGMAS = 3.0

Predict = Callable[[Calibration, float], Mapping[str, float]]
"""The model's values now, by tag, under a calibration and a factor on demand."""


class HydraulicFit:
    """An extended Kalman filter of the logarithms of the friction and of each pump's speed gain."""

    def __init__(self, system: System) -> None:
        self._pumps = [number for number, d in enumerate(system.drives) if d.kind == "pump"]
        counts = [1, len(self._pumps)]
        self._logs, self._bounds = np.zeros(sum(counts)), np.repeat(_BOUNDS, counts)
        self._prior = np.diag(np.repeat([_FRICTION, _GAIN], counts) ** 2)
        # Pumps of one works are worn alike, in part.
        self._prior[1:, 1:] += _GAIN**2 / 2 * (1 - np.eye(len(self._pumps)))
        self._covariance = self._prior.copy()
        self._misses: dict[str, list[float]] = {}
        self._since_s, self._running = 0, np.zeros(0)

    @property
    def friction_spread(self) -> float:
        """The standard deviation of the friction's logarithm."""
        return math.sqrt(self._covariance[0, 0])

    def calibration(self, logs: Floats | None = None) -> Calibration:
        """The fitted friction and gains, or those of `logs`."""
        friction, *gains = np.exp(self._logs if logs is None else logs).tolist()
        return Calibration(gains=dict(zip(self._pumps, gains, strict=True)), friction=friction)

    def add(self, time_s: int, links: Floats, misses: Mapping[str, float]) -> bool:
        """Keep one cycle's readings less the model's. True if an `update` is due.

        `links` is each drive's value, and then any other position. A change begins a new window.
        """
        if len(links) != len(self._running) or not np.allclose(links, self._running, _JITTER):
            self._misses, self._since_s, self._running = {}, time_s, links
            return False
        for tag, miss in misses.items():
            self._misses.setdefault(tag, []).append(miss)
        return bool(self._misses) and time_s - self._since_s >= WINDOW_S

    def update(
        self, time_s: int, predict: Predict, demand_spread: float, noise: Callable[[str], float]
    ) -> None:
        """Correct the fit by the window's mean misses. `noise` is of such a mean, by tag."""
        tags, misses = list(self._misses), np.array([np.mean(m) for m in self._misses.values()])
        self._covariance += self._prior * _DRIFT_SHARE**2 * (time_s - self._since_s) / DAY_S
        self._misses, self._since_s = {}, time_s

        def values(logs: Floats, demand: float = 1.0) -> Floats:
            found = predict(self.calibration(logs), demand)
            return np.array([found[tag] for tag in tags])

        usual, slopes = values(self._logs), np.zeros((len(tags), len(self._logs)))
        by_demand = (values(self._logs, 1 + _NUDGE) - usual) / _NUDGE * demand_spread
        for column in np.flatnonzero([1, *self._running[self._pumps]])[::-1]:
            nudged = self._logs + _NUDGE * (np.arange(len(self._logs)) == column)
            slopes[:, column] = (values(nudged) - usual) / _NUDGE
        variances = np.array([noise(tag) for tag in tags]) ** 2 + (_UNEXPLAINED * usual) ** 2
        variances += by_demand**2 + 1e-9
        spread = slopes @ self._covariance @ slopes.T + np.outer(by_demand, by_demand)
        # A reading that no usual error explains is believed the less.
        variances += np.maximum((misses / _OUTLIER_SIGMAS) ** 2 - variances - spread.diagonal(), 0)
        spread += np.diag(variances)
        gain = np.linalg.solve(spread, slopes @ self._covariance).T
        moved = (self._logs + gain @ misses).clip(-self._bounds, self._bounds)
        left = misses - (values(moved) - usual)
        # Where a valve or a tank shuts between two solves, the slopes mean nothing.
        if left @ (left / variances) > misses @ (misses / variances) + 1:
            return
        self._logs = moved
        self._covariance -= gain @ spread @ gain.T
