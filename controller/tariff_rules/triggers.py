"""Where the start and stop triggers of one tank's drives stand, hour by hour."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from controller.tariff_rules.price_bands import AHEAD_S, PriceBands, price_bands, rationed
from controller.tariff_rules.selection import LevelDrive
from controller.tariff_rules.survey import DEMAND_MARGIN, TankSurvey
from twin.arrays import Bools, Floats
from twin.clock import HOUR_S
from twin.epanet.level_controls import Trigger
from twin.limits import Limit
from twin.series import StepSeries

_NOISE_SIGMAS = 3
# As shares of the range between a tank's limits.
_LEAST_ROOM, _MOST_ROOM_FOR_NOISE = 0.01, 0.2
_STAGE_GAP = 0.04
_LEAST_DEADBAND, _USUAL_DEADBAND = 0.02, 0.1
# As shares of the room between the lowest start and the highest stop. Two halves still fit.
_BACK_OFFS = (0.0, 0.125, 0.25, 0.5)


class Side(IntEnum):
    """The low or the high end of a range."""

    LOW = 0
    HIGH = 1


class Deadband(NamedTuple):
    """A drive's start level, and its stop level above that."""

    start_m: float
    stop_m: float


@dataclass(frozen=True)
class Reach:
    """A drive's triggers as the file has them, and at their lowest and highest. All keep limits."""

    usual: Deadband
    widest: Deadband
    least_width_m: float

    @property
    def lowest(self) -> Deadband:
        """The triggers that take the least water."""
        return Deadband(self.widest.start_m, self.widest.start_m + self.least_width_m)

    def narrowed(self, low_m: float, high_m: float) -> "Reach":
        """With its ends drawn in by so much. They push the file's triggers ahead of them."""
        widest = Deadband(self.widest.start_m + low_m, self.widest.stop_m - high_m)
        start_m = min(max(self.usual.start_m, widest.start_m), widest.stop_m - self.least_width_m)
        stop_m = min(max(self.usual.stop_m, start_m + self.least_width_m), widest.stop_m)
        return Reach(Deadband(start_m, stop_m), widest, self.least_width_m)


class TankTriggers:
    """The triggers of the drives that fill one tank, in the file's order of duty and standby."""

    def __init__(
        self,
        drives: Sequence[LevelDrive],
        fixed: Sequence[Trigger],
        survey: TankSurvey,
        limit: Limit,
        cycle_s: int,
    ) -> None:
        self.drives = sorted(drives, key=lambda drive: -drive.start.level_m)
        self.survey, self._fixed = survey, fixed
        self.span_m = limit.high - limit.low
        idle_m_s = np.array(survey.idle_m_s.values)
        spared_m_s = 2 * DEMAND_MARGIN * np.abs(idle_m_s)
        self.light_rises_m_s = {
            number: StepSeries.regular((heavy.values + spared_m_s).tolist(), HOUR_S)
            for number, heavy in survey.filling_m_s.items()
        }
        """The survey's `filling_m_s` on a light day."""
        self.limit = limit
        self._fall_m = max(-idle_m_s.min(), 0) * cycle_s
        self._rise_m = max(0, *(max(r.values) for r in self.light_rises_m_s.values())) * cycle_s
        self._hour_of_draw_m = max(-idle_m_s.mean(), 0) * HOUR_S
        self._backed_off = dict.fromkeys(Side, 0)

    def back_off(self, side: Side) -> bool:
        """Draw the triggers a step further in from this end. False if no step is left."""
        if can := self._backed_off[side] + 1 < len(_BACK_OFFS):
            self._backed_off[side] += 1
        return can

    @property
    def has_room(self) -> bool:
        """Whether the limits leave room for a deadband beside one cycle's movement."""
        return self._fall_m + self._rise_m < (1 - 2 * _MOST_ROOM_FOR_NOISE) * self.span_m

    def reaches(self, noise_m: float) -> dict[int, Reach]:
        """How far each drive's triggers may move, by actuator, at this noise of the level."""
        room_m = float(
            np.clip(_NOISE_SIGMAS * noise_m / self.span_m, _LEAST_ROOM, _MOST_ROOM_FOR_NOISE)
            * self.span_m
        )
        below_m, above_m = self._fall_m + room_m, self._rise_m + room_m
        bottom_m, top_m = self.limit.low + below_m, self.limit.high - above_m
        starts_m = sorted({t.level_m for d in self.drives for t in d.triggers if t.below})
        stops_m = sorted({drive.stop.level_m for drive in self.drives}, reverse=True)
        gap_m = min(_STAGE_GAP * self.span_m, (top_m - bottom_m) / (len(starts_m) + len(stops_m)))
        narrowest_m = min(max(_LEAST_DEADBAND * self.span_m, 2 * room_m), top_m - bottom_m)
        wanted_m = max(self._hour_of_draw_m, _USUAL_DEADBAND * self.span_m)
        reaches = {}
        for drive in self.drives:
            start_m, stop_m = drive.start.level_m, drive.stop.level_m
            up_m, down_m = gap_m * starts_m.index(start_m), gap_m * stops_m.index(stop_m)
            low_m, high_m = bottom_m + up_m, top_m - down_m
            width_m = min(max(min(wanted_m, stop_m - start_m), narrowest_m), high_m - low_m)
            floor_m = self.survey.floor_m + self.survey.extra_sag_m + below_m + up_m
            # The file's start level did not allow for other tanks being drawn down.
            start_m = max(start_m, min(floor_m, start_m + self.survey.extra_sag_m))
            start_m = max(min(start_m, high_m - width_m), low_m)
            stop_m = min(max(stop_m, start_m + width_m), high_m)
            floor_m = max(floor_m, self._fence(drive.start)[0] + gap_m)
            ceiling_m = min(
                self.survey.ceiling_m - above_m - down_m, self._fence(drive.stop)[1] - gap_m
            )
            reaches[drive.number] = Reach(
                Deadband(start_m, stop_m),
                Deadband(min(start_m, floor_m), max(stop_m, ceiling_m)),
                width_m,
            )
        spare_m = min(r.widest.stop_m - r.lowest.stop_m for r in reaches.values())
        insets_m = [_BACK_OFFS[self._backed_off[side]] * spare_m for side in Side]
        return {number: reach.narrowed(*insets_m) for number, reach in reaches.items()}

    def deadbands(
        self,
        time_s: int,
        reaches: Mapping[int, Reach],
        rested_s: Mapping[int, int],
        may_lower: bool,
    ) -> dict[int, Deadband]:
        """Each drive's triggers now, by actuator. `rested_s` is 0 for one that runs."""
        draws_m = -np.diff(self.survey.idle_m_s.integral(time_s + AHEAD_S))
        bands = {key: price_bands(key, time_s) for key in {d.tariffs for d in self.drives}}
        found: dict[int, Deadband] = {}
        for drive in self.drives:
            reach = reaches[drive.number]
            prices = rationed(
                bands[drive.tariffs], drive.actuator.max_starts, time_s, rested_s[drive.number]
            )
            rises_m = np.diff(self.survey.filling_m_s[drive.number].integral(time_s + AHEAD_S))
            if prices.cheap[0]:
                band = _raised(reach, prices, rises_m, draws_m)
            elif not may_lower or not (prices.cheap | prices.dear).any():
                band = reach.usual
            elif prices.dear[0]:
                band = _lowered(reach, self.survey.floor_m, prices, draws_m)
            else:
                band = _bridging(reach, self.survey.floor_m, prices, rises_m, draws_m)
            found[drive.number] = self._in_order(drive, band, reach, found)
        return found

    def _in_order(
        self, drive: LevelDrive, band: Deadband, reach: Reach, ahead: Mapping[int, Deadband]
    ) -> Deadband:
        """The triggers, held below those of each drive that comes before this one in the file."""
        gap_m, (start_m, stop_m) = _STAGE_GAP * self.span_m, band
        start_m = min(start_m, max(self._fence(drive.start)[1] - gap_m, reach.usual.start_m))
        for other in self.drives[: len(ahead)]:
            if (lead_m := other.start.level_m - drive.start.level_m) > 0:
                start_m = min(start_m, ahead[other.number].start_m - min(gap_m, lead_m))
            if (lead_m := other.stop.level_m - drive.stop.level_m) > 0:
                stop_m = min(stop_m, ahead[other.number].stop_m - min(gap_m, lead_m))
        start_m = max(min(start_m, stop_m - reach.least_width_m), reach.widest.start_m)
        return Deadband(start_m, max(stop_m, start_m + reach.least_width_m))

    def _fence(self, trigger: Trigger) -> tuple[float, float]:
        """The nearest levels below and above a trigger at which a link that stays acts likewise."""
        levels_m = [fixed.level_m for fixed in self._fixed if fixed.below == trigger.below]
        return (
            max((m for m in levels_m if m < trigger.level_m), default=-np.inf),
            min((m for m in levels_m if m > trigger.level_m), default=np.inf),
        )


def moved_triggers(drive: LevelDrive, band: Deadband, low_m: float) -> list[Trigger]:
    """A drive's triggers with its start and stop at a deadband. Further speeds move in step."""
    start_m, stop_m = drive.start.level_m, drive.stop.level_m
    lowest_m = min(low_m, *(trigger.level_m for trigger in drive.triggers))
    moved = []
    for trigger in drive.triggers:
        level_m = float(np.interp(trigger.level_m, [lowest_m, start_m, stop_m], [low_m, *band]))
        if trigger.level_m == (start_m if trigger.below else stop_m):
            level_m = band.start_m if trigger.below else band.stop_m
        moved.append(replace(trigger, level_m=level_m))
    return moved


def _raised(reach: Reach, prices: PriceBands, rises_m: Floats, draws_m: Floats) -> Deadband:
    """At a cheap price: stop with enough for a day's dearer hours, and start in time for that."""
    needed_m = reach.widest.start_m + reach.least_width_m + draws_m[~prices.cheap].sum()
    (usual_start_m, usual_stop_m), top_m = reach.usual, reach.widest.stop_m
    target_m = min(max(needed_m, usual_stop_m), top_m)
    start_m = target_m - max(_while(prices.cheap, rises_m), reach.least_width_m)
    # Stopping early at the target itself would cost another start before the price rises.
    stop_m = min(target_m + max(_while(prices.cheap, draws_m), 0), top_m)
    return Deadband(max(start_m, usual_start_m), stop_m)


def _lowered(reach: Reach, floor_m: float, prices: PriceBands, draws_m: Floats) -> Deadband:
    """At a dear price: start as late as is safe, and stop with enough to last until it falls."""
    needed_m = max(_while(prices.dear, draws_m), reach.least_width_m)
    stop_m = max(reach.widest.start_m, floor_m) + needed_m
    return Deadband(reach.widest.start_m, min(stop_m, reach.usual.stop_m))


def _bridging(
    reach: Reach, floor_m: float, prices: PriceBands, rises_m: Floats, draws_m: Floats
) -> Deadband:
    """At a middle price: pump only what it takes to reach the next cheap hour.

    That includes the draw of any dear hours on the way, for which it starts in time.
    """
    bottom_m, top_m = reach.widest
    dear_m = _while(~prices.cheap, draws_m * prices.dear)
    needed_m = max(_while(~prices.cheap, draws_m), reach.least_width_m)
    stop_m = min(max(bottom_m, min(floor_m, reach.usual.stop_m)) + needed_m, top_m)
    in_time_m = min(bottom_m + dear_m, stop_m) - max(_while(~prices.dear, rises_m), 0)
    return Deadband(max(bottom_m, in_time_m), stop_m)


def _while(lasts: Bools, amounts: Floats) -> float:
    """The sum of the amounts from now until the first slot that is not marked."""
    return float(amounts[np.logical_and.accumulate(lasts)].sum())
