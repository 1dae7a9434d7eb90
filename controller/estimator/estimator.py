"""All that the controller believes of its plant, from the tags alone."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from functools import cached_property

import numpy as np

from controller.base import ControlSetup
from controller.estimator.balance import ZoneBalance
from controller.estimator.chlorine import ChlorineEstimate, Sample
from controller.estimator.demand import DemandFilter
from controller.estimator.feedback import ActuatorFeedback
from controller.estimator.hydraulics import WINDOW_S, HydraulicFit
from controller.estimator.model_run import ModelRun
from controller.estimator.pumps import PumpFit
from controller.estimator.trigger_levels import TriggerLevels
from controller.estimator.validation import Note, ReadingValidator
from twin.arrays import Floats, Ints
from twin.epanet.engine import State
from twin.simulation.calibration import Calibration
from twin.simulation.simulator import Simulator
from twin.simulation.wiring import Wiring, find_wiring
from twin.tags.names import TIME, analyser_tag, level_tag, pump_tag
from twin.tags.tag import Readings
from twin.tags.tag_list import build_tags
from twin.transport.layout import Contents

_LONGEST_GAP_CYCLES = 3
_FULL_SIGMAS, _FULL_WITHIN_M = 3.0, 0.001
# A level may leap by this share of its tank, plus what so many times all demand would move it.
_LEAP_OF_SPAN, _LEAP_DEMANDS = 0.05, 4.0
# A reading that stands still while the model moves by these shares is frozen.
_FROZEN_OF_SPAN, _FROZEN_OF_BAND, _FROZEN_OF_VALUE = 0.04, 0.15, 0.3
# An interlock lets go only once the level is well inside its limit.
_INTERLOCK_OF_SPAN = 0.1


class Estimator:
    """Estimates the plant's state from its readings, and calibrates the model to them."""

    def __init__(self, setup: ControlSetup, note: Note) -> None:
        self._system = system = setup.system
        self._cycle_s = setup.cycle_s
        self._network = network = system.network
        self._validator = ReadingValidator(build_tags(system), network, note)
        self.feedback = ActuatorFeedback(setup, note, self._may_be_interlocked)
        self.demand = DemandFilter(system, setup.demand_forecast)
        self.pumps, self.hydraulics = PumpFit(system), HydraulicFit(system)
        self._model_run, self._balance = (
            ModelRun(system),
            ZoneBalance(network, self.demand, self._validator),
        )
        self.simulator = Simulator(system)
        """For whoever predicts from the estimate, in the estimator's thread."""
        self.chlorine = (
            ChlorineEstimate(self.simulator, self._hydraulics) if system.has_chlorine else None
        )
        self._level_tags = [level_tag(tank.id) for tank in network.tanks]
        self._analysers = [analyser_tag(system.limits[c].id) for c in system.chlorine_columns]
        self._twin: dict[str, float] = {}
        self._read_at_s = np.full(len(network.tanks), -np.inf)
        self.seen_at_s = self._read_at_s.copy()
        """When each level last had a reading that nothing was proved against."""
        self._trigger_levels = TriggerLevels(system)
        self._started = False
        self._trusted_before: Mapping[str, float] = {}
        self.time_s = 0
        self.levels_m = network.initial_levels_m
        self.peak_kw = 0.0
        self._opened: list[bool] = []
        self.own_moved_s = 0
        """When the own controls last opened or closed a link that is not commanded."""
        self.is_blind = False
        """True while not one tag can be read."""

    @cached_property
    def wiring(self) -> list[Wiring]:
        return find_wiring(self._system)

    def update(
        self,
        readings: Readings,
        expected: Floats | None,
        ordered: Collection[int] = (),
        free: Collection[int] = (),
    ) -> None:
        """Take in one cycle's readings, unless the plant's time has not moved on.

        `expected` is what the actuators should have done in that cycle. Those `ordered` were told
        to, and the `free` drives are known to be on the own controls.
        """
        time_s = int(readings[TIME] or 0)
        if self._started and time_s <= self.time_s:
            return
        before_s, self.time_s = self.time_s if self._started else time_s, time_s
        feedback, before_m = self.feedback, self.levels_m
        feedback.update(time_s, readings, expected, ordered)
        demand = float(self.demand.factors(np.array([before_s, time_s + 1]))[0])
        self._calibrate(self.hydraulics.calibration(), demand)
        predicted_m = self._model_run.advance(before_s, time_s, before_m, feedback)
        trusted = self._validator.check(time_s, readings, self._idle(), self._possible(predicted_m))
        self._take_levels(trusted, predicted_m, before_m)
        telling = [n for n in free if feedback.is_read[n] and n not in feedback.obedience.found]
        unread = np.flatnonzero(self.seen_at_s < time_s).tolist()
        self._trigger_levels.correct(self.levels_m, unread, feedback.values, telling)
        twin = self._model_run.read(time_s, self.levels_m, feedback)
        twin = self._model_run.follow_meters(trusted, twin, self.levels_m)
        self.is_blind = not (trusted or feedback.is_read.any())
        if self._started and time_s - before_s <= _LONGEST_GAP_CYCLES * self._cycle_s:
            self._balance.add(before_s, time_s, trusted, twin, self.levels_m, predicted_m)
            self._fit_hydraulics(trusted, twin, predicted_m, time_s - before_s, demand)
        else:
            self._balance.skip(trusted)
        self._fit_pumps(trusted, twin)
        if (opened := [p > 0 for p in self._positions().values()]) != self._opened:
            self._opened, self.own_moved_s = opened, time_s
        if self.chlorine:
            read_mg_l = np.array([trusted.get(tag, np.nan) for tag in self._analysers])
            self.chlorine.add(
                Sample(time_s, self.levels_m, feedback.values, read_mg_l, self._positions())
            )
        self._started, self._trusted_before = True, trusted

    def state(self) -> State:
        """The estimated hydraulic state now, for a simulation to start from."""
        return State(self.time_s, self.levels_m, self._positions())

    def contents(self) -> Contents | None:
        """The chlorine in all the water now; None with no chlorine.

        It takes a replay, so it is only brought up to date when asked for.
        """
        if (chlorine := self.chlorine) is None:
            return None
        before = chlorine.contents
        chlorine.update()
        places = before.layout.analysers
        moves_mg_l = chlorine.contents.at(places) - before.at(places)
        for tag, move_mg_l in zip(self._analysers, moves_mg_l.tolist(), strict=True):
            self._validator.twin_moved(tag, move_mg_l / (_FROZEN_OF_BAND * chlorine.band_mg_l))
        return chlorine.contents

    def calibration(self, edges_s: Ints) -> Calibration:
        """The model as adapted, with the demand forecast between these edges."""
        calibration = self._hydraulics(edges_s)
        return self.chlorine.adapt(calibration) if self.chlorine else calibration

    def fullness(self, tanks: Collection[int]) -> Floats:
        """Where these tanks' levels stand: 0 at the low limit, and 1 at the high."""
        lows_m, highs_m = self._system.lows[list(tanks)], self._system.highs[list(tanks)]
        return (self.levels_m[list(tanks)] - lows_m) / np.maximum(highs_m - lows_m, _FULL_WITHIN_M)

    def _may_be_interlocked(self, drive: int, is_on: bool) -> bool:
        """Whether a drive runs for a low tank, or stands for high ones while no other is low."""
        wiring = self.wiring[drive]
        fed, others = self.fullness(wiring.feeds), self.fullness(wiring.moves - wiring.drains)
        if is_on:
            return bool((fed < _INTERLOCK_OF_SPAN).any())
        return bool(fed.size and fed.min() > 1 - _INTERLOCK_OF_SPAN and others.min() > 0.5)

    def _hydraulics(self, edges_s: Ints) -> Calibration:
        return replace(
            self.hydraulics.calibration(),
            demand_by_node=self.demand.by_node,
            demand_over_time=self.demand.series(edges_s),
            power=dict(self.pumps.power),
        )

    def _calibrate(self, fitted: Calibration, demand: float) -> None:
        self._model_run.calibrate(replace(fitted, demand_by_node=self.demand.by_node), demand)

    def _positions(self) -> dict[int, float]:
        return self._model_run.positions() | self.feedback.pump_speeds

    def _idle(self) -> set[str]:
        stopped = self.feedback.stopped_pumps
        return {pump_tag(pump, signal) for pump in stopped for signal in ("Flow", "Power")}

    def _possible(self, predicted_m: Floats) -> dict[str, tuple[float, float]]:
        """What each tank can have reached since it was last read, and each meter can carry."""
        network, possible = self._network, {}
        flow_m3_s = _LEAP_DEMANDS * sum(abs(base) for base in network.base_demand_m3_s.values())
        for number, tank in enumerate(network.tanks):
            level_m, unread_s = predicted_m[number], self.time_s - self._read_at_s[number]
            leap_m = _LEAP_OF_SPAN * (tank.max_m - tank.min_m) + max(
                flow_m3_s, 1e-3
            ) * unread_s / tank.area_m2(level_m)
            low, high = np.array([level_m - leap_m, level_m + leap_m]) / network.units.length.si
            possible[self._level_tags[number]] = low, high
        for tag, flow in self._model_run.last().items():
            if tag.endswith(".Flow"):
                leap = _LEAP_DEMANDS * abs(flow) + max(flow_m3_s, 1e-3) / network.units.flow.si
                possible[tag] = flow - leap, flow + leap
        return possible

    def _take_levels(
        self, trusted: Mapping[str, float], predicted_m: Floats, before_m: Floats
    ) -> None:
        self.levels_m = predicted_m.copy()
        for number, (tag, tank) in enumerate(
            zip(self._level_tags, self._network.tanks, strict=True)
        ):
            tolerance_m = _FROZEN_OF_SPAN * (tank.max_m - tank.min_m) or 1.0
            self._validator.twin_moved(tag, (predicted_m[number] - before_m[number]) / tolerance_m)
            if tag in trusted or tag in self._validator.in_doubt:
                self.seen_at_s[number] = self.time_s
            if tag in trusted:
                level_m = trusted[tag] * self._network.units.length.si
                # A full tank shuts its inlet, which a reading just under its top must not open.
                blur_m = _FULL_SIGMAS * self._validator.noise(tag) * self._network.units.length.si
                if min(level_m + blur_m, predicted_m[number]) >= tank.max_m - _FULL_WITHIN_M:
                    level_m = tank.max_m
                self.levels_m[number] = min(max(level_m, tank.min_m), tank.max_m)
                self._read_at_s[number] = self.time_s

    def _fit_pumps(self, trusted: Mapping[str, float], twin: dict[str, float]) -> None:
        for tag, before in self._twin.items():
            size = _FROZEN_OF_VALUE * max(abs(before), abs(twin[tag]))
            # Closed links trickle in EPANET.
            self._validator.twin_moved(tag, (twin[tag] - before) / size if size > 1e-2 else 0.0)
        self._twin = {tag: value for tag, value in twin.items() if not tag.endswith(".Level")}
        self.peak_kw = max(
            self.peak_kw, sum(v for tag, v in trusted.items() if tag.endswith(".Power"))
        )
        self.pumps.update(trusted, twin)

    def _fit_hydraulics(
        self,
        trusted: Mapping[str, float],
        twin: Mapping[str, float],
        predicted_m: Floats,
        cycle_s: int,
        demand: float,
    ) -> None:
        """Give the fit each flow and pressure, and each tank's inflow as its level shows it."""
        units, noise = self._network.units, self._validator.noise
        misses = {t: v - twin[t] for t, v in trusted.items() if t.endswith((".Flow", ".Pressure"))}
        flows_per_m = {}
        for number, (tag, tank) in enumerate(
            zip(self._level_tags, self._network.tanks, strict=True)
        ):
            is_free = tank.min_m < predicted_m[number] < tank.max_m - _FULL_WITHIN_M
            if is_free and tag in trusted and tag in self._trusted_before:
                flows_per_m[tag] = tank.area_m2(predicted_m[number]) / units.flow.si / cycle_s
                misses[tag] = (self.levels_m[number] - predicted_m[number]) * flows_per_m[tag]

        def noise_of(tag: str) -> float:
            if tag not in flows_per_m:
                return noise(tag)
            # Over a window, only the noise of the first level and of the last is left.
            return 2 * noise(tag) * units.length.si * flows_per_m[tag] * min(cycle_s / WINDOW_S, 1)

        def predict(fitted: Calibration, more_demand: float) -> Mapping[str, float]:
            self._calibrate(fitted, demand * more_demand)
            return self._model_run.read(self.time_s, self.levels_m, self.feedback)

        links = [*self.feedback.values[: len(self._system.drives)], *self._positions().values()]
        if self.hydraulics.add(self.time_s, np.array(links), misses):
            self.hydraulics.update(self.time_s, predict, self.demand.spread, noise_of)
