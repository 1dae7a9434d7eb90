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

_AGREES_WITHIN = 0.05
_BLIND = "Nothing can be read, so the heartbeat waits."


class Takeover:
    """Withholds any controller's heartbeat until every command is in place, and while it is blind.

    What the controller leaves out is held as it was found. A plant with `Plant.PartialControl`
    leaves that to its own controls, and needs none of this.
    """

    def __init__(self, setup: ControlSetup, tags: Collection[Tag], note: Note) -> None:
        """`tags` are those that the server has."""
        self._system, self._timeout_s, self._note = setup.system, setup.feedback_timeout_s, note
        self._tags = {tag.name: tag for tag in tags if tag.writable and tag.name != HEARTBEAT}
        self._measured = [tag.name for tag in tags if not (tag.writable or tag.is_optional)]
        self.is_needed = any(tag.name == HEARTBEAT for tag in tags)
        self.is_complete = False
        """Whether the controller wants control, and has a command for everything."""
        self.unconfirmed: Readings = {}
        """The registers that have not yet shown their command, as they stood before."""
        self._given: dict[str, Value] = {}
        self._as_found: dict[str, Value] = {}
        self._heard_s, self._since_s, self._news = -math.inf, 0, ""

    def complete(self, readings: Readings, commands: Commands, holds_control: bool) -> Commands:
        """One cycle's commands, with all others that a heartbeat would set off."""
        time_s, was_complete = int(readings[TIME] or 0), self.is_complete
        self.is_needed &= not readings.get(PARTIAL)
        self.is_complete = holds_control
        if not self.is_needed:
            self.unconfirmed = {}
            return commands
        self.confirm(time_s, readings)
        if not self._measured or any(readings[name] is not None for name in self._measured):
            self._heard_s = time_s
        self._given = {**self._given, **commands} if holds_control else {}
        is_blind = time_s - self._heard_s >= self._timeout_s
        if is_blind or not self._given:
            # The own controls move things meanwhile, so they must be found anew.
            self.is_complete, self._as_found, self.unconfirmed = False, {}, {}
            self._tell(time_s, _BLIND if is_blind and holds_control else "")
            return commands
        missing = [name for name in self._tags if name not in self._given]
        found = commands_as_found(self._system, readings) if missing or not was_complete else {}
        self._as_found = {n: v for n, v in (found | self._as_found).items() if n in missing}
        self.is_complete = not (unknown := [name for name in missing if name not in self._as_found])
        if self.is_complete and not was_complete:
            # A register that already holds what its actuator does can do no harm.
            stale = [n for n in self._tags if not self._agrees(n, readings[n], found.get(n))]
            self._since_s, self.unconfirmed = time_s, {name: readings[name] for name in stale}
        is_overdue = self.unconfirmed and time_s - self._since_s >= self._timeout_s
        late = f"Written, but not read back: {', '.join(self.unconfirmed)}."
        self._tell(time_s, late if is_overdue else _explain(missing, unknown))
        return self._as_found | self._given

    def confirm(self, time_s: int, readings: Readings) -> None:
        """Take in what the unconfirmed registers hold now."""
        written = self._as_found | self._given
        is_overdue = time_s - self._since_s >= self._timeout_s

        def has_arrived(name: str, before: Value | None) -> bool:
            if (now := readings[name]) is None:
                # Some registers can only be written, so the server's Good must do.
                return is_overdue and before is None
            return before not in (None, now) or self._agrees(name, now, written.get(name))

        self.unconfirmed = {n: v for n, v in self.unconfirmed.items() if not has_arrived(n, v)}

    def may_beat(self, refused: Collection[str] = ()) -> bool:
        """Whether all is in place but the `refused` commands, which the controller must judge."""
        return self.is_complete and all(name in refused for name in self.unconfirmed)

    def _agrees(self, name: str, value: Value | None, other: Value | None) -> bool:
        tag = self._tags[name]
        slack = _AGREES_WITHIN * tag.high if tag.data_type == "Float" else 0
        return value is not None and other is not None and abs(value - other) <= slack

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
