"""What an operator can do. Each action raises a HydroloopError that says why it failed."""

import contextlib
import json
import threading
import time
from collections.abc import Mapping

from controller.authority.takeover import commands_as_found
from hydroloop.console.monitor import Monitor
from opcua.plc_client.client import PlcClient
from opcua.plc_client.target import LinkDown, Refused
from opcua.tag_map import INJECT, MANUAL
from twin.errors import InputError
from twin.system import System
from twin.tags.names import HEARTBEAT, PARTIAL, pump_tag
from twin.tags.tag import Tag, Value

_BEAT_S = 1.0


class OperatorActions:
    """Carries out the page's requests: manual control, commands, events and acknowledgements."""

    def __init__(
        self, client: PlcClient, monitor: Monitor, system: System, read_only: bool
    ) -> None:
        self._system = system
        self._client, self._monitor, self._read_only = client, monitor, read_only
        self._manual_connection: int | None = None
        self._beat_at = 0.0
        self._held: dict[str, Value] = {}
        self._writing = threading.Lock()
        """So that no repeat of the held commands overtakes a new one."""

    @property
    def in_manual(self) -> bool:
        """Whether this console has manual control.

        Manual control ends with the connection in which it was taken.
        """
        return self._manual_connection == self._client.connections

    def abilities(self) -> dict[str, bool]:
        """What the page may offer on this server, and whether it has manual control."""
        client = self._client
        can_command = client.can_write and not self._read_only
        return {
            "manual": self.in_manual,
            "can_acknowledge": not self._read_only,
            "can_command": can_command,
            "can_inject": can_command and client.has(INJECT),
            "locks_others_out": client.has(MANUAL),
        }

    def set_manual(self, take: bool) -> None:
        """Take or release manual control."""
        self._require_writing()
        if take and not (self._client.has(MANUAL) or self._client.can_write):
            raise Refused("The server lets this user write no command tag.")
        is_partial = take and bool(self._client.read([PARTIAL])[PARTIAL])
        # Only our own plant's command tags are known to follow their actuators.
        follows = is_partial and self._client.has(MANUAL)
        if take and not follows and self._client.has(HEARTBEAT):
            self._fill_registers(may_leave_some=is_partial)
        if self._client.has(MANUAL):
            self._client.manual(take)
        self._manual_connection = self._client.connections if take else None
        self._monitor.note("Operator", f"{'Took' if take else 'Released'} manual control.")
        if follows:
            self._hold_everything()

    def keep_manual(self) -> None:
        """Send a heartbeat, when one is due, to keep manual control.

        A server with no manual mode obeys only for as long as its heartbeat changes.
        """
        due = time.monotonic() >= self._beat_at + _BEAT_S
        if due and self.in_manual and not self._client.has(MANUAL):
            self._beat_at = time.monotonic()
            with self._writing, contextlib.suppress(LinkDown):
                # A PLC may empty its registers, and a bare heartbeat would set those off.
                self._client.write(self._held)
                self._client.beat()

    def command(self, name: str, value: Value) -> None:
        """Write one command tag. It needs manual control."""
        self._require_writing()
        tag = self._client.target.tag_map.tags.get(name)
        if tag is None or not tag.writable or name == HEARTBEAT or not self._client.has(name):
            raise InputError(f"{name} is not a command tag of this server.")
        try:
            accepted = tag.accept(value)
        except ValueError as error:
            raise InputError(f"{error}.") from None
        # A read first brings a lost link back, so that no command slips into a new connection.
        self._client.read([name])
        if not self.in_manual:
            raise Refused("Take manual control first.")
        commands = {**self._fixed_speed(tag), name: accepted}
        with self._writing:
            if refused := self._client.write(commands):
                raise Refused(_refusal(refused))
            self._held |= commands
        self._monitor.note("Operator", f"Set {name} to {json.dumps(accepted)}.")

    def inject(self, event: Mapping[str, object]) -> None:
        """Send the plant an event, with the keys of an `[[events]]` table."""
        self._require_writing()
        self._client.inject(json.dumps(event))
        details = ", ".join(f"{key} {value}" for key, value in event.items() if key != "type")
        self._monitor.note(
            "Operator", f"Injected {event.get('type')}{details and f' ({details})'}."
        )

    def acknowledge(self, alarm_id: str) -> None:
        """Acknowledge an alarm, be it the console's own or the server's."""
        self._require_writing()
        if not self._monitor.acknowledge_own(alarm_id):
            self._client.acknowledge(alarm_id)

    def _hold_everything(self) -> None:
        """Write each command tag's present value back to it.

        Our plant leaves an actuator on its own controls until its command has been written.
        """
        tags = self._client.target.tag_map.tags
        now = self._client.read(n for n, tag in tags.items() if tag.writable and n != HEARTBEAT)
        if self._client.write({n: value for n, value in now.items() if value is not None}):
            raise Refused("You have manual control, but not every actuator could be held.")

    def _fill_registers(self, may_leave_some: bool) -> None:
        """Command each actuator to stay as it is, before a heartbeat sets off stale commands."""
        client = self._client
        found = commands_as_found(self._system, client.read())
        needed = [
            n for n, tag in client.target.tag_map.tags.items() if tag.writable and client.has(n)
        ]
        unknown = [name for name in needed if name not in (*found, HEARTBEAT)]
        if unknown and not may_leave_some:
            raise Refused(f"No feedback shows what {', '.join(unknown)} should be at the takeover.")
        if refused := client.write(found):
            raise Refused(_refusal(refused))
        self._held = found

    def _fixed_speed(self, tag: Tag) -> dict[str, Value]:
        """The speed command that goes with a fixed-speed pump's run command, if any.

        Another server's speed command may stand at 0, and the page has no field for it.
        """
        if tag.signal != "RunCmd" or self._client.has(MANUAL):
            return {}
        speed = self._client.target.tag_map.tags[pump_tag(tag.element, "SpeedCmd")]
        return {speed.name: speed.high} if speed.low == speed.high else {}

    def _require_writing(self) -> None:
        if self._read_only:
            raise Refused("This console is read-only.")


def _refusal(refused: Mapping[str, str]) -> str:
    return f"The server refused {', '.join(f'{name} ({why})' for name, why in refused.items())}."
