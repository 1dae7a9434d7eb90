"""The controller `tariff-rules`."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from controller.base import BaseController, ControlSetup
from controller.estimator.feedback import ActuatorFeedback
from controller.estimator.validation import ReadingValidator
from controller.tariff_rules.price_bands import SLOT_S
from controller.tariff_rules.selection import Selection
from controller.tariff_rules.survey import survey_tanks
from controller.tariff_rules.tank_control import LOG_KIND, TankControl, decide_all
from controller.tariff_rules.trial import Trial
from controller.tariff_rules.triggers import TankTriggers
from twin.epanet.toolkit import ToolkitError
from twin.errors import RunError
from twin.limits import TOLERANCE
from twin.tags.commands import to_commands
from twin.tags.names import REMOTE, TIME
from twin.tags.tag import Commands, Readings, Value
from twin.tags.tag_list import build_tags

# A reading that stands still while its tank should have moved by this share of its range is frozen.
_FROZEN_SHARE = 0.1
_AT_END_M = TOLERANCE["level"]


class TariffRules(BaseController):
    """The file's level controls, with their triggers raised in cheap hours and lowered in dear."""

    def __init__(self, setup: ControlSetup) -> None:
        super().__init__(setup)
        self._selection = Selection(setup.system)
        self._feedback = ActuatorFeedback(setup, self.trace.note)
        try:
            tried = _tried_triggers(setup, self._selection)
        except ToolkitError as error:
            problem = f"tariff-rules cannot find how its tanks fill: {error}"
            raise RunError(f"{setup.system.network.name}: {problem}.") from None
        self._tanks = {
            tank: TankControl(triggers, self._selection, self._feedback, self.trace.note)
            for tank, triggers in tried.items()
        }
        tags = build_tags(setup.system)
        self._sensors = {n: tags[n] for t in self._tanks.values() for n in (t.level_tag, *t.gauges)}
        self._validator = ReadingValidator(self._sensors, setup.system.network, self.trace.note)
        self._time_s: int | None = None
        self._commanded: dict[int, float] = {}
        self._read_s: dict[str, int] = {}
        self._has_told_partial = self.holds_control = False

    def step(self, readings: Readings) -> Commands:
        time_s = int(readings[TIME] or 0)
        if self._time_s is None:
            for message in self._introduction():
                self.trace.note(time_s, LOG_KIND, message)
        last_s, self._time_s = time_s if self._time_s is None else self._time_s, time_s
        if not self._tanks:
            return {}
        self._follow_drives(last_s, time_s, readings)
        trusted = self._validator.check(time_s, {n: readings.get(n) for n in self._sensors})
        self._follow_levels(last_s, time_s, trusted)
        self._commanded = {}
        # With no heartbeat, commands count until the watchdog acts, if the plant has one.
        if self.holds_control or readings.get(REMOTE) != 0:
            self._commanded = decide_all(self._tanks, time_s, trusted, self._validator.noise)
        if self._commanded and not self._can_leave_others(time_s):
            self._commanded, self.holds_control = {}, False
        commands: dict[str, Value] = {}
        for number, value in self._commanded.items():
            commands |= to_commands(self.setup.system.actuators[number], value)
        return commands

    def _can_leave_others(self, time_s: int) -> bool:
        """Whether the plant would leave the drives that are not commanded to its own controls."""
        drives = self.setup.system.drives
        left = [drive.id for number, drive in enumerate(drives) if number not in self._commanded]
        if not left or self._feedback.is_partial or not self.setup.can_fall_back:
            return True
        if not self._has_told_partial:
            self._has_told_partial = True
            why = f"with no Plant.PartialControl, {', '.join(left)} would stand still"
            self.trace.note(time_s, LOG_KIND, f"Nothing is commanded: {why}.")
        return False

    def _introduction(self) -> Iterator[str]:
        for tank in self._tanks.values():
            limit, reaches = tank.triggers.limit, tank.triggers.reaches(noise_m=0.0)
            for drive in tank.triggers.drives:
                low, high = (level_m / limit.unit.si for level_m in reaches[drive.number].widest)
                yield (
                    f"The triggers of {drive.actuator.kind} {drive.actuator.id} move between "
                    f"{low:.2f} and {high:.2f} {limit.unit.label} in {limit.id}."
                )
        by_reason = defaultdict(list)
        for name, reason in self._selection.left.items():
            by_reason[reason].append(name)
        for reason, names in by_reason.items():
            yield f"Left on the own controls: {', '.join(names)}. Reason: {reason}."
        if not self._tanks:
            yield "No trigger can move, so nothing is commanded."

    def _follow_drives(self, last_s: int, time_s: int, readings: Readings) -> None:
        expected = self._feedback.values.copy()
        expected[len(self.setup.system.drives) :] = 0
        for number, value in self._commanded.items():
            expected[number] = value
        self._feedback.update(
            time_s, readings, expected, self._commanded if self.holds_control else ()
        )
        for tank in self._tanks.values():
            tank.record_switches(last_s, time_s, self._commanded)

    def _follow_levels(self, last_s: int, time_s: int, trusted: Mapping[str, float]) -> None:
        """Take in the levels. While one is lost, the heartbeat stops.

        A plant takes back all drives or none, and its own controls need no reading from us.
        """
        for number, tank in self._tanks.items():
            rise_m, triggers = tank.expected_rise_m(last_s, time_s), tank.triggers
            about = self.setup.system.network.tanks[number]
            ends_m = np.array([about.min_m, about.max_m])
            if tank.level_tag in trusted:
                tank.level_m = trusted[tank.level_tag] * triggers.limit.unit.si
                # An empty or full tank stands still for as long as it must, whatever its rates say.
                if np.abs(ends_m - tank.level_m).min() < _AT_END_M:
                    continue
            elif tank.level_m is not None:
                tank.level_m += rise_m
            # Unsigned, or a fall would cancel a rise and a frozen reading be believed again.
            moved = abs(rise_m) / (_FROZEN_SHARE * triggers.span_m)
            self._validator.twin_moved(tank.level_tag, moved)
        taken_over = {tank.level_tag for tank in self._tanks.values() if tank.level_m is not None}
        self._read_s |= dict.fromkeys(trusted, time_s)
        too_old_s = time_s - self.setup.feedback_timeout_s
        lost = sorted(tag for tag in taken_over if self._read_s[tag] <= too_old_s)
        if lost and self.holds_control:
            message = f"The heartbeat stops while a level is in doubt: {', '.join(lost)}."
            self.trace.note(time_s, LOG_KIND, message)
        self.holds_control = bool(taken_over) and not lost


def _tried_triggers(setup: ControlSetup, selection: Selection) -> dict[int, TankTriggers]:
    """Each tank's triggers, backed off until they pass a trial. Other tanks leave the selection."""
    if not selection.drives:
        return {}
    surveys = survey_tanks(setup, selection.drives)
    # A trial at a very short cycle would take long, so triggers allow for a longer one if they can.
    for cycle_s in (max(setup.cycle_s, SLOT_S), setup.cycle_s):
        tanks = {
            tank: TankTriggers(
                [drive for drive in selection.drives if drive.tank == tank and drive.fills],
                [trigger for _, trigger in selection.fixed_triggers(tank)],
                survey,
                setup.system.limits[tank],
                cycle_s,
            )
            for tank, survey in surveys.items()
        }
        if not (cramped := {tank for tank, triggers in tanks.items() if not triggers.has_room}):
            break

    def leave(left: set[int], reason: str) -> None:
        selection.leave({drive: reason for drive in selection.drives if drive.tank in left})
        for tank in left:
            del tanks[tank]

    leave(cramped, "a tank that moves too far in one control.cycle")
    trial = Trial(replace(setup, cycle_s=cycle_s), selection)
    while tanks and (harmful := trial.harmful(tanks)):
        spent = {tank for tank, side in harmful if not tanks[tank].back_off(side)}
        leave(spent, "a limit that moved triggers keep worse on the model")
    return tanks
