"""Whether a pump can afford a switch, under its starts a day and its shortest run and rest."""

from collections.abc import Mapping

import numpy as np

from controller.planning.problem import DrivePast
from controller.tariff_rules.price_bands import AHEAD_S
from controller.tariff_rules.selection import LevelDrive
from controller.tariff_rules.triggers import Reach, TankTriggers
from twin.clock import DAY_S
from twin.series import StepSeries


class StartBudget:
    """Looks ahead at a pump that from now on switches as seldom as its tank allows.

    A switch that would leave even that course at odds with the pump's rules is better put off.
    Runs are reckoned on a light day and rests on a heavy one, so both are at their shortest.
    """

    def __init__(self, drive: LevelDrive, tank: TankTriggers, reaches: Mapping[int, Reach]) -> None:
        self._pump, survey = drive.actuator, tank.survey
        self._bottom_m, self._top_m = bottom_m, top_m = reaches[drive.number].widest
        duties = [d for d in tank.drives if d.start.level_m > drive.start.level_m]
        standbys = [d for d in tank.drives if d.start.level_m < drive.start.level_m]
        # Near the bottom the duty pumps already run, and near the top the standbys have stopped.
        helped_below_m = min((reaches[d.number].widest.start_m for d in duties), default=bottom_m)
        alone_above_m = max((reaches[d.number].widest.stop_m for d in standbys), default=top_m)
        self._falls = (
            (survey.idle_m_s, max(helped_below_m, bottom_m)),
            (survey.filling_m_s[duties[-1].number] if duties else survey.idle_m_s, bottom_m),
        )
        self._rises = (
            (tank.light_rises_m_s[tank.drives[-1].number], min(alone_above_m, top_m)),
            (tank.light_rises_m_s[drive.number], top_m),
        )

    def affords(self, time_s: int, level_m: float, past: DrivePast) -> bool:
        """Whether the pump may switch now. It always may at the end of its widest deadband."""
        if level_m >= self._top_m if past.on else level_m <= self._bottom_m:
            return True
        if past.on:
            next_s = self._empty_at_s(time_s, level_m)
            return next_s - time_s >= self._pump.min_off_s and self._lasts(
                list(past.starts_s), next_s, time_s + DAY_S
            )
        full_s = self._full_at_s(time_s, level_m)
        return full_s - time_s >= self._pump.min_on_s and self._lasts(
            [*past.starts_s, time_s], self._empty_at_s(full_s, self._top_m), time_s + DAY_S
        )

    def _lasts(self, starts_s: list[int], next_s: int, until_s: int) -> bool:
        """Whether the starts that the tank will need from `next_s` on can follow these."""
        while self._pump.max_starts is not None and next_s < until_s:
            if sum(start_s > next_s - DAY_S for start_s in starts_s) >= self._pump.max_starts:
                return False
            starts_s.append(next_s)
            next_s = self._empty_at_s(self._full_at_s(next_s, self._bottom_m), self._top_m)
        return True

    def _full_at_s(self, time_s: int, level_m: float) -> int:
        for rise_m_s, to_m in self._rises:
            if level_m < to_m:
                time_s, level_m = time_s + _travel_s(rise_m_s, time_s, to_m - level_m), to_m
        return time_s

    def _empty_at_s(self, time_s: int, level_m: float) -> int:
        for rise_m_s, to_m in self._falls:
            if level_m > to_m:
                time_s, level_m = time_s + _travel_s(rise_m_s, time_s, to_m - level_m), to_m
        return time_s


def _travel_s(rise_m_s: StepSeries, from_s: int, rise_m: float) -> int:
    """How long a level surely takes to rise, or fall, so far. A day at most."""
    levels_m = rise_m_s.integral(from_s + AHEAD_S)
    passed = (levels_m[1:] - levels_m[0]) * np.sign(rise_m) >= abs(rise_m)
    return int(AHEAD_S[passed.argmax()]) if passed.any() else DAY_S
