"""A trial of the triggers on the model, beside the own controls, before they meet the plant."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import tee
from typing import NamedTuple

import numpy as np

from controller.base import ControlSetup
from controller.estimator.feedback import ActuatorFeedback
from controller.tariff_rules.price_bands import SLOT_S
from controller.tariff_rules.selection import LevelDrive, Selection, schedule_value
from controller.tariff_rules.survey import node_limits_m, node_pressures_m
from controller.tariff_rules.tank_control import TankControl, decide_all
from controller.tariff_rules.triggers import Side, TankTriggers
from twin.arrays import Floats
from twin.clock import DAY_S
from twin.epanet.codes import Link
from twin.epanet.engine import Engine, State
from twin.limits import TOLERANCE
from twin.network.graph import zones

_DAYS = 3


class _TimeOutside(NamedTuple):
    """[side, node]: the seconds outside a limit so far, and how often the limit was crossed."""

    seconds: Floats
    crossings: Floats


class Trial:
    """Runs the model from its initial state, and finds the tanks whose triggers do harm."""

    def __init__(self, setup: ControlSetup, selection: Selection) -> None:
        self._setup, self._selection, self._network = setup, selection, setup.system.network
        self._tank_rows = [tank.index - 1 for tank in self._network.tanks]
        self._limits_m = node_limits_m(setup.system)
        self._limits_m += [[-TOLERANCE["pressure"]], [TOLERANCE["pressure"]]]
        for row, limit in zip(self._tank_rows, setup.system.limits, strict=False):
            self._limits_m[:, row] = limit.low - TOLERANCE["level"], limit.high + TOLERANCE["level"]
        engine = Engine(setup.system)
        unmoved = self._network.link_ends.keys() - engine.own_controls.links
        self._cut = {link for link in unmoved if not engine.project.link(link, Link.INITSTATUS)}
        # Nothing acts through a reservoir, whose head is fixed.
        fixed = set(self._network.reservoirs.values())
        self._cut |= {link for link, ends in self._network.link_ends.items() if fixed & {*ends}}
        self._own_days = self._days({})

    def harmful(self, tanks: Mapping[int, TankTriggers]) -> set[tuple[int, Side]]:
        """The tanks and sides to back off, by the first day that ends worse than the own controls'.

        Worse is a node's level or pressure outside a limit for longer.
        """
        self._own_days, own_days = tee(self._own_days)
        drives = self._selection.drives
        zone_of = zones(self._network, self._cut | {drive.actuator.index for drive in drives})
        for ours, own in zip(self._days(tanks), own_days, strict=True):
            # Each crossing is timed only to a step, and the two runs cut their steps differently.
            worse = ours.seconds > own.seconds + own.crossings * SLOT_S
            if blamed := {
                (tank, side)
                for side in Side
                for zone in {zone_of[row + 1] for row in np.flatnonzero(worse[side]).tolist()}
                for tank in self._answerable(zone, zone_of, drives)
            }:
                return blamed
        return set()

    def _answerable(
        self, zone: int, zone_of: Mapping[int, int], drives: Sequence[LevelDrive]
    ) -> list[int]:
        """The tanks with moving triggers in a zone; with none, those whose drives border on it."""
        tanks, ends = self._network.tanks, self._network.link_ends
        return [d.tank for d in drives if zone_of[tanks[d.tank].index] == zone] or [
            d.tank for d in drives if zone in map(zone_of.get, ends[d.actuator.index])
        ]

    def _days(self, tanks: Mapping[int, TankTriggers]) -> Iterator[_TimeOutside]:
        """The time outside the limits at the end of each day, with these tanks' triggers moved."""
        setup, network, engine = self._setup, self._network, Engine(self._setup.system)
        feedback = ActuatorFeedback(setup, _unlogged)
        controls = {
            n: TankControl(t, self._selection, feedback, _unlogged) for n, t in tanks.items()
        }
        engine.start(State(0, network.initial_levels_m), with_chlorine=False)
        engine.solve()
        for drive in self._selection.drives if tanks else ():
            position = engine.own_controls.position(drive.actuator.index)
            feedback.values[drive.number] = schedule_value(drive.actuator, position)
            engine.take_over(drive.number)
        outside_s, crossings, was_outside = np.zeros((3, *self._limits_m.shape))
        last_s = 0
        commanded: dict[int, float] = {}
        while (time_s := engine.time_s) < _DAYS * DAY_S:
            if setup.demand_forecast:
                engine.scale_all_demands(float(setup.demand_forecast.at(np.array([time_s]))[0]))
            values_m = self._solve(engine)
            if time_s % setup.cycle_s == 0:
                gauges = {}
                for tank, control in controls.items():
                    control.record_switches(last_s, time_s, commanded)
                    control.level_m = values_m[self._tank_rows[tank]]
                    for tag, gauge in control.gauges.items():
                        gauges[tag] = values_m[network.nodes[gauge.id] - 1] / gauge.unit.si
                last_s, commanded = time_s, decide_all(controls, time_s, gauges, lambda _: 0.0)
                if changed := {n: v for n, v in commanded.items() if v != feedback.values[n]}:
                    for number, value in changed.items():
                        feedback.values[number] = value
                        engine.command(number, value)
                    values_m = self._solve(engine)
            end_s = engine.advance(min(last_s + setup.cycle_s, (time_s // SLOT_S + 1) * SLOT_S))
            outside = np.array([values_m < self._limits_m[0], values_m > self._limits_m[1]])
            outside_s = outside_s + outside * (end_s - time_s)
            crossings, was_outside = crossings + (outside != was_outside), outside
            if end_s % DAY_S == 0:
                yield _TimeOutside(outside_s, crossings)

    def _solve(self, engine: Engine) -> Floats:
        """Each node's pressure, or level if it is a tank."""
        engine.solve()
        values_m = node_pressures_m(engine)
        values_m[self._tank_rows] = engine.levels_m()
        return values_m


def _unlogged(time_s: int, kind: str, message: str) -> None:
    """What happens in a trial has no place in the run's log."""
