"""Chlorine through the network: the model's, carried along with the plant, fitted to the analysers.

All the water also carries its slopes in the fitted parameters, so a better fit corrects what is
already in the pipes and tanks, and nothing is simulated twice.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from controller.planning.problem import grid_s
from twin.arrays import Floats, Ints
from twin.clock import DAY_S, HOUR_S, MINUTE_S
from twin.epanet.engine import State
from twin.schedule import Schedule
from twin.simulation.calibration import Calibration
from twin.simulation.simulator import Simulator
from twin.transport.flows import FINEST_STEP_S, flows_of, mean_doses_mg_l
from twin.transport.layout import Contents, Layout
from twin.transport.routing import Routing

_REPLAY_STEP_S = 15 * MINUTE_S
# A longer gap in the readings is crossed in longer steps.
_MOST_STEPS = DAY_S // FINEST_STEP_S
_FIT_EVERY_S = 30 * MINUTE_S
_MEMORY_S = 6 * HOUR_S
_RATIO_OVER_S = 75 * MINUTE_S
_RATIO_FADES_S = 6 * HOUR_S
_RATIO_RANGE, _TRACE_OF_TARGET = (0.3, 3.0), 0.1
# Misses within this time of one another are much alike, and count as one.
_ALIKE_FOR_S = 30 * MINUTE_S
_USUAL_MISS_OF_BAND = 0.015
# Of the logarithms of decay and of each booster's gain, and of the share added at the start.
_SPREADS, _FIRST_SPREADS = (0.4, 0.07, 0.1), (1.0, 0.175, 0.25)
_BOUNDS = 1.8, 0.8, 2.0
_REWEIGHINGS = 3
_LARGEST_STEP = 0.3
_FAR_OF_BAND = 0.2
_NOTHING_MG_L = 1e-9


@dataclass(frozen=True)
class Sample:
    """What the estimator knew at one cycle, kept until the chlorine has been moved on."""

    time_s: int
    levels_m: Floats
    values: Floats
    """What the actuators did since the sample before."""
    chlorine_mg_l: Floats
    """Of each analyser; NaN where it is missing."""
    positions: dict[int, float]


class _AnalyserDay(NamedTuple):
    """The last day at the analysers, a row for each step."""

    times_s: Ints
    lengths_s: Ints
    read_mg_l: Floats
    model_mg_l: Floats
    slopes: Floats
    """[step, analyser, parameter]"""


class ChlorineEstimate:
    """The chlorine in all the water, with decay and booster gains fitted to the analysers."""

    def __init__(self, simulator: Simulator, hydraulics: Callable[[Ints], Calibration]) -> None:
        """`hydraulics` gives the calibration of demand and pumps between some edges."""
        self._simulator, self._hydraulics = simulator, hydraulics
        self._system, self._layout = system, layout = simulator.system, Layout(simulator.engine)
        self.contents: Contents = layout.initial()
        """As of the last `update`."""
        self._counts = [1, len(system.boosters), 1]
        self._fitted = np.zeros(sum(self._counts))
        self._slopes = np.zeros((len(self.contents.mg_l), len(self._fitted)))
        self._slopes[:, -1] = np.maximum(self.contents.mg_l, system.chlorine_target_mg_l)
        self._samples: list[Sample] = []
        self._record: _AnalyserDay | None = None
        self._fit_due_s, self._is_anchored = 0, False
        self._ratios: Floats = np.ones(len(layout.analysers))
        """What each analyser has lately read, over what the model gives. As a ratio it also mends
        the model's gain from dose to analyser, and so keeps the correction from ringing."""
        band = system.settings.chlorine.band or (0.0, 1.0)
        self.band_mg_l = band[1] - band[0]
        self.trace_mg_l = _TRACE_OF_TARGET * system.chlorine_target_mg_l or 0.01
        """Added to both sides of a ratio, so that one of two traces means little."""

    def add(self, sample: Sample) -> None:
        """Keep one cycle's sample. The estimate is not updated until it is asked for."""
        if not (self._is_anchored or self._record):
            self._anchor(sample)
        self._samples.append(sample)
        if sample.time_s - self._samples[0].time_s > DAY_S:
            self.update()

    def adapt(self, calibration: Calibration) -> Calibration:
        """The calibration with the fitted decay and booster gains."""
        decay, *gains = np.exp(self._fitted[:-1]).tolist()
        by_actuator = dict(enumerate(gains, start=len(self._system.drives)))
        return replace(calibration, decay=decay, gains={**calibration.gains, **by_actuator})

    def update(self) -> None:
        """Move the chlorine on to the last sample, and fit it if that is due."""
        if len(self._samples) < 2:
            return
        before_s, now = self._samples[0].time_s, self._samples[-1]
        self._move_on()
        self._samples = [now]
        assert self._record
        if now.time_s >= self._fit_due_s and not np.isnan(self._record.read_mg_l).all():
            self._fit_due_s = now.time_s + _FIT_EVERY_S
            self._correct(self._record, self._fit(self._record))
        # An analyser that is missing is forgotten by degrees.
        self._ratios = self._ratios ** np.exp((before_s - now.time_s) / _RATIO_FADES_S)
        times_s, _, read_mg_l, model_mg_l, _ = self._record
        ratios = (read_mg_l + self.trace_mg_l) / (model_mg_l + self.trace_mg_l)
        for analyser, column in enumerate(ratios[times_s > now.time_s - _RATIO_OVER_S].T):
            if len(known := column[~np.isnan(column)]) > 1:
                # The median is deaf to a front that the model has a few minutes early or late.
                self._ratios[analyser] = np.clip(np.median(known), *_RATIO_RANGE)

    def watched_ratios(self) -> Floats:
        """The ratios for the analysers and then the protected nodes: 1 where nothing measures."""
        ratios = np.ones(self._layout.size)
        ratios[self._layout.analysers] = self._ratios
        return ratios[self._layout.watched]

    def _anchor(self, sample: Sample) -> None:
        """Start from the analysers, if the file's initial chlorine is not the plant's now.

        Their median counts, so that one faulty reading does not replace all the water.
        """
        known = ~np.isnan(sample.chlorine_mg_l)
        is_late = (self._samples or [sample])[0].time_s > 0
        level_mg_l, is_far = self._system.chlorine_target_mg_l, False
        if known.any():
            self._is_anchored, read_mg_l = True, sample.chlorine_mg_l[known]
            misses_mg_l = read_mg_l - self.contents.at(self._layout.analysers)[known]
            level_mg_l = max(float(np.median(read_mg_l)), 0.0)
            is_far = bool(np.median(np.abs(misses_mg_l)) > _FAR_OF_BAND * self.band_mg_l)
        if is_late or is_far:
            self.contents = replace(self.contents, mg_l=np.full(len(self._slopes), level_mg_l))

    def _move_on(self) -> None:
        """Replay the hydraulics since the last update, and route the chlorine along them."""
        first, past, simulator = self._samples[0], self._past(), self._simulator
        stretch = 1 + (past.end_s - first.time_s) // (_MOST_STEPS * FINEST_STEP_S + 1)
        edges_s = grid_s(first.time_s, past.end_s, stretch * FINEST_STEP_S)
        step_s = min(_REPLAY_STEP_S, self._system.network.clock.hydraulic_step_s)
        simulator.calibrate(self._hydraulics(grid_s(first.time_s, past.end_s, step_s)))
        run = simulator.run(
            past,
            State(first.time_s, first.levels_m, first.positions),
            step_s=step_s,
            chlorine=False,
            known_levels_m={sample.time_s: sample.levels_m for sample in self._samples},
            flows=True,
        )
        factors, analysers = np.exp(self._fitted), self._layout.analysers
        routing = Routing(self.contents, flows_of(self._system.network, run, edges_s), factors[0])
        routing.dose(mean_doses_mg_l(past, edges_s) * factors[1:-1])
        slopes = routing.slopes(self._slopes)
        self.contents, self._slopes = routing.end(slopes)
        model = routing.at(analysers)[1:], routing.slopes_at(slopes, analysers)
        record = _AnalyserDay(edges_s[1:], np.diff(edges_s), self._readings_mg_l(edges_s), *model)
        if self._record:
            record = _AnalyserDay._make(map(np.concatenate, zip(self._record, record, strict=True)))
        self._record = _AnalyserDay._make(
            part[record.times_s > past.end_s - DAY_S] for part in record
        )

    def _past(self) -> Schedule:
        """What the actuators did between the samples, and the rows at which levels are set."""
        samples, actuators = self._samples, self._system.actuators
        times_s = np.array([sample.time_s for sample in samples[:-1]], dtype=np.int64)
        values = np.array([s.values for s in samples[1:]]).reshape(len(times_s), len(actuators))
        rows = np.ones(len(times_s), dtype=bool)
        rows[1:] = (np.diff(times_s // _REPLAY_STEP_S) > 0) | (values[1:] != values[:-1]).any(
            axis=1
        )
        return Schedule(actuators, times_s[rows], values[rows], samples[-1].time_s)

    def _readings_mg_l(self, edges_s: Ints) -> Floats:
        """[step, analyser]: the mean of the readings in each step; NaN with none."""
        samples = self._samples[1:]
        steps = edges_s[1:].searchsorted([sample.time_s for sample in samples])
        read_mg_l = np.array([sample.chlorine_mg_l for sample in samples])
        sums, counts = np.zeros((2, len(edges_s) - 1, read_mg_l.shape[1]))
        np.add.at(sums, steps, np.nan_to_num(read_mg_l))
        np.add.at(counts, steps, ~np.isnan(read_mg_l))
        means: Floats = sums / np.where(counts > 0, counts, np.nan)
        return means

    def _fit(self, record: _AnalyserDay) -> Floats:
        """One Gauss-Newton step, held near the fit before and robust to outliers."""
        times_s, known = record.times_s, ~np.isnan(record.read_mg_l)
        misses, slopes = (record.read_mg_l - record.model_mg_l)[known], record.slopes[known]
        shares = np.exp((times_s - times_s[-1]) / _MEMORY_S) * record.lengths_s / _ALIKE_FOR_S
        shares = np.broadcast_to(shares[:, None], known.shape)[known]
        # At first, nothing has been learnt that is worth holding on to.
        newness = np.exp((times_s[0] - times_s[-1]) / _MEMORY_S)
        spreads = newness * np.array(_FIRST_SPREADS) + (1 - newness) * np.array(_SPREADS)
        holds = np.diag(np.repeat(spreads, self._counts) ** -2.0)
        step = np.zeros(len(holds))
        for _ in range(_REWEIGHINGS):
            left = misses - slopes @ step
            usual = max(_USUAL_MISS_OF_BAND * self.band_mg_l, 1.5 * float(np.median(np.abs(left))))
            weighted = slopes.T * shares / (usual**2 + left**2 / 4)
            step = np.linalg.solve(weighted @ slopes + holds, weighted @ misses)
        bounds = np.repeat(_BOUNDS, self._counts)
        fitted = (self._fitted + step.clip(-_LARGEST_STEP, _LARGEST_STEP)).clip(-bounds, bounds)
        taken: Floats = fitted - self._fitted
        return taken

    def _correct(self, record: _AnalyserDay, step: Floats) -> None:
        """Move the parameters by a step, and with them all the chlorine that they gave."""
        self._fitted += step
        mg_l, self._slopes = _moved(self.contents.mg_l, self._slopes, step)
        self.contents = replace(self.contents, mg_l=mg_l)
        model_mg_l, slopes = _moved(record.model_mg_l, record.slopes, step)
        self._record = record._replace(model_mg_l=model_mg_l, slopes=slopes)


def _moved(mg_l: Floats, slopes: Floats, step: Floats) -> tuple[Floats, Floats]:
    """Chlorine and its slopes after a step of the parameters.

    Decay and gains act as factors, which is exact for water that all came one way.
    """
    of_decay = np.exp(step[0])
    added_mg_l = slopes[..., 0] * (of_decay - 1) + slopes[..., 1:-1] @ step[1:-1]
    factors = np.exp((added_mg_l / np.maximum(mg_l, _NOTHING_MG_L)).clip(-1.0, 1.0))
    moved_mg_l = np.maximum(mg_l + slopes[..., -1] * step[-1], 0.0) * factors
    slopes = slopes * factors[..., None]
    slopes[..., 0] *= of_decay
    return moved_mg_l, slopes
