"""Chlorine through the network, by replaying the last day and fitting it to the analysers.

EPANET can be started from concentrations at nodes alone, which loses what is on its way along the
pipes. So every prediction starts a day back, and has that day to fill the pipes again.
"""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from controller.planning.problem import grid_s
from twin.arrays import Floats, Ints
from twin.clock import DAY_S, HOUR_S, MINUTE_S
from twin.epanet.engine import State
from twin.schedule import Schedule
from twin.simulation.calibration import Calibration
from twin.simulation.simulator import LeadIn, Simulator, Trajectory

_REPLAY_STEP_S, _FINEST_LOOK_S = 30 * MINUTE_S, 5 * MINUTE_S
_LEAD_IN_S = 10 * HOUR_S
# A fit that moves nothing by more than this has settled, and the next waits twice as long.
_FIT_EVERY_S, _SETTLED = HOUR_S, 0.02
_MEMORY_S = 6 * HOUR_S
_RATIO_OVER_S = 75 * MINUTE_S
_RATIO_FADES_S = 6 * HOUR_S
_RATIO_RANGE, _TRACE_OF_TARGET = (0.3, 3.0), 0.1
# Misses within this time of one another are much alike, and count as one.
_ALIKE_FOR_S = 30 * MINUTE_S
_USUAL_MISS_OF_BAND = 0.015
_NUDGE = 0.05
# The fit works in logarithms: of decay, of the chlorine a day back, and of each booster's gain.
_SPREADS = 0.25, 0.1, 0.07
_FIRST_LOOSENESS, _REWEIGHINGS = 1.5, 3
_BOUNDS = 1.8, 1.0, 0.8
_LARGEST_STEP = 0.3


@dataclass(frozen=True)
class Sample:
    """What the estimator knew at one cycle, kept for replays."""

    time_s: int
    levels_m: Floats
    values: Floats
    """What the actuators did since the sample before."""
    chlorine_mg_l: Floats
    """Of each analyser; NaN where it is missing."""
    positions: dict[int, float]


class ChlorineEstimate:
    """The chlorine at every node, with decay and booster gains fitted to the analysers."""

    def __init__(
        self, simulator: Simulator, cycle_s: int, hydraulics: Callable[[Ints], Calibration]
    ) -> None:
        """`hydraulics` gives the calibration of demand and pumps between some edges."""
        self._simulator, self._system, self._hydraulics = simulator, simulator.system, hydraulics
        self._step_s = min(_REPLAY_STEP_S, self._system.network.clock.hydraulic_step_s)
        self.look_every_s = max(cycle_s, _FINEST_LOOK_S)
        self._samples: deque[Sample] = deque()
        self._starts: deque[State] = deque()
        self._logs = np.zeros(2 + len(self._system.boosters))
        self._fit_due_s = self._estimated_s = -DAY_S
        self.ratios: Floats = np.ones(len(self._system.chlorine_columns))
        """What each analyser has lately read, over what the model gives. As a ratio it also mends
        the model's gain from dose to analyser, and so keeps the correction from ringing."""
        self.at_analysers_mg_l: Floats = np.zeros(len(self.ratios))
        band = self._system.settings.chlorine.band or (0.0, 1.0)
        self.band_mg_l = band[1] - band[0]
        # Added to both sides of a ratio, so that one of two traces means little.
        self._trace_mg_l = _TRACE_OF_TARGET * self._system.chlorine_target_mg_l or 0.01

    def add(self, sample: Sample) -> None:
        """Keep one cycle's sample. The estimate is not updated until it is asked for."""
        self._samples.append(sample)
        if not self._starts:
            self._starts.append(State(sample.time_s, sample.levels_m, None, sample.positions))

    def adapt(self, calibration: Calibration, logs: Floats | None = None) -> Calibration:
        """The calibration with the fitted decay and booster gains, or with those of `logs`."""
        factors = np.exp(self._logs if logs is None else logs).tolist()
        gains = dict(enumerate(factors[2:], start=len(self._system.drives)))
        return replace(calibration, decay=factors[0], gains={**calibration.gains, **gains})

    def now_mg_l(self) -> Floats | None:
        """The chlorine at every node now; None at the outset, for the file's initial values."""
        now = self._samples[-1]
        if len(self._samples) > 1 and now.time_s != self._estimated_s:
            if now.time_s >= self._fit_due_s:
                before = self._logs.copy()
                self._fit()
                is_settled = np.abs(self._logs - before).max() < _SETTLED
                self._fit_due_s = now.time_s + _FIT_EVERY_S * (2 if is_settled else 1)
            self._estimate(now)
        return self._starts[-1].chlorine_mg_l

    def lead_in(self) -> LeadIn | None:
        """The last hours, for a plan to start from."""
        if len(self._samples) < 2:
            return None
        from_s = self._samples[-1].time_s - _LEAD_IN_S
        start = next((s for s in reversed(self._starts) if s.time_s <= from_s), self._starts[0])
        return self._since(start, self._logs[1] * (start is self._starts[0]), HOUR_S)

    def predict(self, future: Schedule, times_s: Ints) -> Floats:
        """[time, analyser]: the chlorine, were the actuators to follow `future` from now."""
        self.now_mg_l()
        run = self._replay(self._logs, future)
        predicted: Floats = (
            run.chlorine_mg_l(times_s) + self._trace_mg_l
        ) * self.ratios - self._trace_mg_l
        return predicted

    def _estimate(self, now: Sample) -> None:
        run = self._replay(self._logs)
        chlorine = self._simulator.engine.chlorine
        assert chlorine
        times_s, misses_mg_l = self._misses(run)
        ratios = 1 + misses_mg_l / (run.chlorine_mg_l(times_s) + self._trace_mg_l)
        # An analyser that is missing is forgotten by degrees.
        self.ratios = self.ratios ** np.exp((self._estimated_s - now.time_s) / _RATIO_FADES_S)
        for analyser, column in enumerate(ratios[times_s > now.time_s - _RATIO_OVER_S].T):
            if len(known := column[~np.isnan(column)]) > 1:
                # The median is deaf to a front that the model has a few minutes early or late.
                self.ratios[analyser] = np.clip(np.median(known), *_RATIO_RANGE)
        self._estimated_s = now.time_s
        self.at_analysers_mg_l = run.analysed[1][-1]
        self._starts.append(
            State(now.time_s, now.levels_m, chlorine.concentrations_mg_l(), now.positions)
        )
        while self._starts[1].time_s <= now.time_s - DAY_S:
            self._starts.popleft()
        while self._samples[0].time_s < self._starts[0].time_s:
            self._samples.popleft()

    def _fit(self) -> None:
        """One Gauss-Newton step, held near the fit before and robust to outliers."""
        if all(np.isnan(sample.chlorine_mg_l).all() for sample in self._samples):
            self._logs[1] = 0.0
            return
        times_s, misses = self._misses(self._replay(self._logs))
        known = ~np.isnan(misses)
        nudged = (
            self._misses(self._replay(self._logs + nudge))[1]
            for nudge in _NUDGE * np.eye(len(self._logs))
        )
        slopes = np.array([(misses - moved)[known] / _NUDGE for moved in nudged]).T
        shares = np.exp((times_s - times_s[-1]) / _MEMORY_S) * np.gradient(times_s) / _ALIKE_FOR_S
        shares, misses = np.broadcast_to(shares[:, None], known.shape)[known], misses[known]
        counts = [1, 1, len(self._logs) - 2]
        # At first, nothing has been learnt that is worth holding on to.
        looseness = 1 + _FIRST_LOOSENESS * np.exp((times_s[0] - times_s[-1]) / _MEMORY_S)
        holds = (np.repeat(_SPREADS, counts) * looseness) ** -2.0
        # The start is a new one each day, so its factor is drawn to 1 and not to its last value.
        pull = -holds * self._logs * (np.arange(len(holds)) == 1)
        step = np.zeros(len(holds))
        for _ in range(_REWEIGHINGS):
            left = misses - slopes @ step
            usual = max(_USUAL_MISS_OF_BAND * self.band_mg_l, 1.5 * float(np.median(np.abs(left))))
            weighted = slopes.T * shares / (usual**2 + left**2 / 4)
            step = np.linalg.solve(weighted @ slopes + np.diag(holds), weighted @ misses + pull)
        bounds = np.repeat(_BOUNDS, counts)
        self._logs = (self._logs + step.clip(-_LARGEST_STEP, _LARGEST_STEP)).clip(-bounds, bounds)

    def _misses(self, run: Trajectory) -> tuple[Ints, Floats]:
        times_s = np.array([sample.time_s for sample in self._samples])
        read_mg_l = np.array([sample.chlorine_mg_l for sample in self._samples])
        return times_s, read_mg_l - run.chlorine_mg_l(times_s)

    def _replay(self, logs: Floats, future: Schedule | None = None) -> Trajectory:
        start, past, levels_m = self._since(self._starts[0], logs[1], self._step_s)
        schedule, simulator = past.then(future) if future else past, self._simulator
        hydraulics = self._hydraulics(grid_s(start.time_s, schedule.end_s, self._step_s))
        simulator.calibrate(self.adapt(hydraulics, logs))
        return simulator.run(
            schedule,
            start,
            step_s=self._step_s,
            known_levels_m=levels_m,
            chlorine_step_s=self.look_every_s,
        )

    def _since(self, start: State, log_factor: float, row_s: int) -> LeadIn:
        samples = [sample for sample in self._samples if sample.time_s >= start.time_s]
        actuators, chlorine = self._system.actuators, self._simulator.engine.chlorine
        assert chlorine
        times_s = np.array([sample.time_s for sample in samples[:-1]], dtype=np.int64)
        values = np.array([sample.values for sample in samples[1:]]).reshape(
            len(times_s), len(actuators)
        )
        rows = np.ones(len(times_s), dtype=bool)
        rows[1:] = (np.diff(times_s // row_s) > 0) | (values[1:] != values[:-1]).any(axis=1)
        start_mg_l = chlorine.initial_mg_l if start.chlorine_mg_l is None else start.chlorine_mg_l
        return LeadIn(
            replace(start, chlorine_mg_l=start_mg_l * np.exp(log_factor)),
            Schedule(actuators, times_s[rows], values[rows], samples[-1].time_s),
            {sample.time_s: sample.levels_m for sample in samples},
        )
