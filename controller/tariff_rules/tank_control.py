"""The level control of one tank, cycle by cycle."""

from collections.abc import Callable, Mapping, Set

import numpy as np

from controller.authority.last_start import on_last_start
from controller.estimator.feedback import ActuatorFeedback
from controller.estimator.validation import Note
from controller.loop.switching import Switching
from controller.tariff_rules.selection import LevelDrive, Selection
from controller.tariff_rules.start_budget import StartBudget
from controller.tariff_rules.triggers import Deadband, Reach, TankTriggers, moved_triggers
from twin.clock import DAY_S
from twin.tags.names import level_tag, limit_tag

LOG_KIND = "triggers"


class TankControl:
    """Switches one tank's drives at their triggers, as far as their switching rules allow."""

    def __init__(
        self, triggers: TankTriggers, selection: Selection, feedback: ActuatorFeedback, note: Note
    ) -> None:
        self.triggers, self._feedback, self._note = triggers, feedback, note
        self._limit, tank = triggers.limit, triggers.drives[0].tank
        self.level_tag = level_tag(self._limit.id)
        self.gauges = {tag: g for g in triggers.survey.gauges if (tag := limit_tag(g))}
        self.level_m: float | None = None
        """None until its first reading. While that is missing, it is reckoned from the rates."""
        self.is_short = False
        """Whether the tank has used half its reserve, and so has no water to spare."""
        self._followers = [
            (drive, leaders)
            for drive in selection.drives
            if drive.tank == tank and (leaders := selection.leaders(drive))
        ]
        self._switching = {drive.number: Switching((drive.actuator,)) for drive in triggers.drives}
        self._wary_until_s = 0
        self._held: set[int] = set()

    def record_switches(self, last_s: int, time_s: int, commanded: Mapping[int, float]) -> None:
        """Note what the drives have done since they got these commands, at `last_s`."""
        feedback = self._feedback
        for drive in self.triggers.drives:
            number, switching = drive.number, self._switching[drive.number]
            value = feedback.values[number : number + 1]
            obeyed = number in commanded and (commanded[number] > 0) == (value[0] > 0)
            spared = {0} if number in feedback.overruled else set()
            if not feedback.remote:
                spared |= on_last_start([drive.actuator], switching.past, time_s)
            # What the plant switched by itself may have switched only just now.
            switching.record(last_s if obeyed else time_s, value, feedback.is_read[number:], spared)

    def expected_rise_m(self, from_s: int, to_s: int) -> float:
        """How far the level should have risen, with as many drives running as do."""
        drives, survey = self.triggers.drives, self.triggers.survey
        values = self._feedback.values
        running = sum(not np.isclose(values[d.number], d.stop.position) for d in drives)
        rise_m_s = survey.filling_m_s[drives[running - 1].number] if running else survey.idle_m_s
        return float(np.diff(rise_m_s.integral(np.array([from_s, to_s])))[0])

    def decide(
        self, time_s: int, noise_m: float, trusted: Mapping[str, float], short_tanks: Set[int]
    ) -> dict[int, float]:
        """The value of each of the tank's drives, by actuator; none before its first reading."""
        if (level_m := self.level_m) is None:
            return {}
        triggers, reaches = self.triggers, self.triggers.reaches(noise_m)
        lowest_start_m = min(reach.widest.start_m for reach in reaches.values())
        half_gone_m = (lowest_start_m + self._limit.low) / 2
        self.is_short = level_m < (lowest_start_m if self.is_short else half_gone_m)
        if level_m < reaches[triggers.drives[0].number].usual.start_m:
            self._watch_pressures(time_s, trusted)
        if short_tanks.isdisjoint(triggers.survey.upstream):
            # The reserve under the lowered triggers counts on every pump.
            all_work = self._feedback.obedience.out_of_order.keys().isdisjoint(self._switching)
            may_lower = all_work and time_s >= self._wary_until_s
            pasts = {number: switching.past[0] for number, switching in self._switching.items()}
            rested_s = {n: 0 if past.on else time_s - past.since_s for n, past in pasts.items()}
            bands = triggers.deadbands(time_s, reaches, rested_s, may_lower)
        else:
            bands = {number: reach.lowest for number, reach in reaches.items()}
        values = {
            d.number: self._switch(time_s, d, level_m, bands[d.number], reaches)
            for d in triggers.drives
        }
        for valve, pumps in self._followers:
            # A valve waits with its pumps when their switching rules hold them back.
            pumping = any(values[pump.number] != pump.stop.position for pump in pumps)
            values[valve.number] = (valve.start if pumping else valve.stop).position
        return values

    def _watch_pressures(self, time_s: int, trusted: Mapping[str, float]) -> None:
        for tag, gauge in self.gauges.items():
            if trusted.get(tag, np.inf) * gauge.unit.si < gauge.low:
                if time_s >= self._wary_until_s:
                    cure = f"no trigger on {self._limit.id} is lowered for 24 h"
                    self._note(time_s, LOG_KIND, f"The {gauge.label} is too low, so {cure}.")
                self._wary_until_s = time_s + DAY_S

    def _switch(
        self,
        time_s: int,
        drive: LevelDrive,
        level_m: float,
        band: Deadband,
        reaches: Mapping[int, Reach],
    ) -> float:
        number, reach = drive.number, reaches[drive.number]
        wanted = now = float(self._feedback.values[number])
        for trigger in moved_triggers(drive, band, self._limit.low):
            if level_m <= trigger.level_m if trigger.below else level_m >= trigger.level_m:
                wanted = trigger.position
        switching, value = self._switching[number], wanted
        if drive.actuator.kind == "pump" and (wanted > 0) != (now > 0):
            budget = StartBudget(drive, self.triggers, reaches)
            if not budget.affords(time_s, level_m, switching.past[0]):
                return now
            value = float(switching.allowed(time_s, np.array([wanted]), np.array([now]))[0])
        if value == wanted:
            self._held.discard(number)
        elif number not in self._held and not reach.widest.start_m < level_m < reach.widest.stop_m:
            self._held.add(number)
            state = "on above its highest stop" if now else "off below its lowest start"
            message = f"Its switching rules hold pump {drive.actuator.id} {state} level."
            self._note(time_s, LOG_KIND, message)
        return value


def decide_all(
    tanks: Mapping[int, TankControl],
    time_s: int,
    trusted: Mapping[str, float],
    noise: Callable[[str], float],
) -> dict[int, float]:
    """The value of every commanded drive, by actuator. `noise` gives a tag's, in its own unit."""
    short = {number for number, tank in tanks.items() if tank.is_short}
    values: dict[int, float] = {}
    for tank in tanks.values():
        noise_m = noise(tank.level_tag) * tank.triggers.limit.unit.si
        values |= tank.decide(time_s, noise_m, trusted, short)
    return values
