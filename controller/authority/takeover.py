"""Taking control of a plant that obeys every command tag as it stands, as a PLC does."""

import math
from collections.abc import Collection

from controller.base import ControlSetup
from controller.estimator.feedback import read_feedback
from controller.estimator.validation import Note
from twin.system import System
from twin.tags.commands import commands_to_hold
from twin.tags.names import HEARTBEAT, PARTIAL, TIME, pump_tag
from twin.tags.tag import Commands, Readings, Tag, Value


class Takeover:
    """Withholds any controller's heartbeat until every command is in place, and while it is blind.

    What the controller leaves out is held as it was found. A plant with `Plant.PartialControl`
    leaves that to its own controls, and needs none of this.
    """

    def __init__(self, setup: ControlSetup, tags: Collection[Tag], note: Note) -> None:
        """`tags` are those that the server has."""
        self._system, self._timeout_s, self._note = setup.system, setup.feedback_timeout_s, note
        self._needed = [tag.name for tag in tags if tag.writable and tag.name != HEARTBEAT]
        self._measured = [tag.name for tag in tags if not (tag.writable or tag.is_optional)]
        self.is_needed = any(tag.name == HEARTBEAT for tag in tags)
        self._given: set[str] = set()
        self._as_found: dict[str, Value] = {}
        self._heard_s, self._news = -math.inf, ""
        self.may_beat = False

    def complete(self, readings: Readings, commands: Commands, holds_control: bool) -> Commands:
        """One cycle's commands, with those that the controller has never given."""
        self.may_beat, time_s = holds_control, int(readings[TIME] or 0)
        self.is_needed &= not readings.get(PARTIAL)
        if not self.is_needed:
            return commands
        if not self._measured or any(readings[name] is not None for name in self._measured):
            self._heard_s = time_s
        if not holds_control:
            self._given, self._as_found = set(), {}
            return commands
        self._given |= commands.keys()
        missing = [name for name in self._needed if name not in self._given]
        is_blind = time_s - self._heard_s >= self._timeout_s
        if is_blind or not self._given:
            # The own controls move things meanwhile, so they must be found anew.
            self.may_beat, self._as_found = False, {}
            self._tell(time_s, "Nothing can be read, so the heartbeat waits." * is_blind)
            return commands
        found = commands_as_found(self._system, readings) | self._as_found if missing else {}
        self._as_found = {name: found[name] for name in missing if name in found}
        self.may_beat = not (unknown := [name for name in missing if name not in found])
        self._tell(time_s, _explain(missing, unknown))
        return {**self._as_found, **commands}

    def _tell(self, time_s: int, news: str) -> None:
        if news and news != self._news:
            self._note(time_s, "command", news)
        self._news = news


def _explain(missing: list[str], unknown: list[str]) -> str:
    if unknown:
        return f"The heartbeat waits for {', '.join(unknown)}: no command, and no feedback to hold."
    listed = ", ".join(missing)
    return listed and f"Held as found, as the controller does not command them: {listed}."


def commands_as_found(system: System, readings: Readings) -> dict[str, Value]:
    """The commands that keep each actuator as it is. One with no feedback is left out."""
    commands: dict[str, Value] = {}
    for actuator in system.actuators:
        if (value := read_feedback(actuator, readings)) is not None:
            commands |= commands_to_hold(actuator, value)
        elif actuator.kind == "pump":
            commands[pump_tag(actuator.id, "SpeedCmd")] = actuator.high
    return commands
