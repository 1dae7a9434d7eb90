"""The plant's own logic: command tags, the heartbeat's watchdog and the interlocks."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

from plant.equipment import Equipment, finite_setting
from plant.plc.interlocks import Interlocks
from plant.plc.watchdog import Watchdog
from plant.settings import PlantSettings
from plant.telemetry import TagWrite
from twin.actuators import Actuator
from twin.system import System
from twin.tags.commands import commands_to_hold
from twin.tags.names import HEARTBEAT, command_tags
from twin.tags.tag import Value, as_float32

_NAMES_SHOWN = 4


class Orders(NamedTuple):
    """The value of each actuator that is under command, and which of them an interlock chose."""

    values: Mapping[int, float]
    overridden: frozenset[int]


class Plc:
    """The plant's PLC: it holds the command tags, and decides at each scan which to obey.

    An actuator obeys its command tags while the heartbeat changes, once one has been written.
    Until then it stays on the own controls and its command tags follow what it does, so a
    client may take over a single dose, and no takeover causes a bump.

    With `plant.registers`, the tags start at 0, and all are obeyed as they stand.
    """

    def __init__(
        self,
        system: System,
        settings: PlantSettings,
        equipment: Equipment,
        log: Callable[[str, str], None],
    ) -> None:
        self._system, self._settings, self._equipment, self._log = system, settings, equipment, log
        self.watchdog = Watchdog(settings.watchdog_s, log)
        self._interlocks = Interlocks(system) if settings.interlocks else None
        self._overrides: Mapping[int, bool] = {}
        self._tags = [command_tags(actuator) for actuator in system.actuators]
        self._owner = {tag: n for n, pair in enumerate(self._tags) for tag in pair if tag}
        self._written_s: dict[str, int] = {}
        self._obeyed: set[int] = set()
        """The actuators that were under command at the last scan."""
        self._ignored_since_s: int | None = None
        self._has_told_ignored = self.remote = False
        self._followed: dict[int, float] = {}
        self._commands: dict[str, Value] = {HEARTBEAT: 0}
        for switch, setpoint in self._tags:
            self._commands |= {switch: False} if switch else {}
            self._commands |= {setpoint: 0.0} if setpoint else {}
        self.shown = dict(self._commands)
        """The command tags as a client reads them, in single precision."""

    def write(self, command: TagWrite, time_s: int) -> None:
        """Store a command for the next scan. A changed heartbeat restarts the watchdog."""
        name, value = command.name, command.value
        if name == HEARTBEAT:
            self.watchdog.beat(time_s, command.client, value != self._commands[name])
        else:
            self._written_s[name] = time_s
            self._followed.pop(self._owner[name], None)
        self._set(name, value)

    def scan(self, time_s: int, levels_m: Sequence[float]) -> Orders:
        """Choose remote or local mode, and pass the commands through the interlocks."""
        remote = self.watchdog.is_fed(time_s)
        if not self.remote:
            self._expire(time_s, remote)
        if remote and not self.remote:
            self._log("control", "A client took remote control.")
            self._ignored_since_s, self._has_told_ignored = None, False
        elif self.remote and not remote:
            self._log("control", "The heartbeat stopped: the plant is on its own controls.")
            self._written_s.clear()
            self._followed.clear()
        self.remote = remote
        names = self._owner if self._settings.registers else self._written_s
        self._obeyed = {self._owner[name] for name in names} if remote else set()
        orders = self._protect({n: self._commanded(n) for n in self._obeyed}, levels_m)
        return Orders(orders, frozenset(self._overrides))

    def follow(self) -> None:
        """Make the command tags that nobody has written show what their actuators do."""
        obeyed = self._obeyed
        if self._settings.registers or len(obeyed) == len(self._tags):
            return
        for number, value in enumerate(self._equipment.values()):
            if number not in obeyed and value != self._followed.get(number):
                self._followed[number] = value
                held = commands_to_hold(self._system.actuators[number], finite_setting(value))
                for name in held.keys() - self._written_s.keys():
                    self._set(name, held[name])

    def _expire(self, time_s: int, is_taken_over: bool) -> None:
        """Drop the commands that have waited a whole watchdog for a heartbeat, and say so once."""
        if not self._written_s:
            return
        too_old_s = time_s - self._settings.watchdog_s
        if self._ignored_since_s is None:
            self._ignored_since_s = min(self._written_s.values())
        expired = [name for name, at_s in self._written_s.items() if at_s <= too_old_s]
        is_ignored = self._ignored_since_s <= too_old_s and not is_taken_over
        if (expired or is_ignored) and not self._has_told_ignored:
            self._has_told_ignored = True
            self._log("command", _ignored_message(list(self._written_s), self._settings.registers))
        for name in expired:
            del self._written_s[name]
            self._followed.pop(self._owner[name], None)
        self.follow()

    def _set(self, name: str, value: Value) -> None:
        self._commands[name] = value
        self.shown[name] = as_float32(value) if isinstance(value, float) else value

    def _commanded(self, number: int) -> float:
        switch, setpoint = self._tags[number]
        if switch and not self._commands[switch]:
            return 0.0
        value = float(self._commands[setpoint]) if setpoint else 1.0
        # A drive that is told to run with an empty speed register runs at its least.
        return max(value, self._system.actuators[number].low) if switch else value

    def _protect(self, orders: dict[int, float], levels_m: Sequence[float]) -> dict[int, float]:
        if self._interlocks is None:
            return orders
        self._interlocks.sense(levels_m)
        overrides = {}
        for number in sorted(orders):
            forced = self._interlocks.override(number)
            if forced is not None and forced != (orders[number] > 0):
                actuator = self._system.actuators[number]
                overrides[number] = forced
                orders[number] = actuator.high if forced else 0.0
                if self._overrides.get(number) != forced:
                    self._log("interlock", _override_message(actuator, forced))
        self._overrides = overrides
        return orders


def _ignored_message(names: list[str], are_kept: bool) -> str:
    more = f" and {len(names) - _NAMES_SHOWN} more" * (len(names) > _NAMES_SHOWN)
    fate = "stand until one comes" if are_kept else "expire with the watchdog"
    listed = ", ".join(names[:_NAMES_SHOWN])
    return f"Commands written with no heartbeat are ignored, and {fate}: {listed}{more}."


def _override_message(actuator: Actuator, forced_on: bool) -> str:
    level = "low" if forced_on else "high"
    verbs = ("stopped", "started") if actuator.kind == "pump" else ("closed", "opened")
    done = f"{verbs[forced_on]} {actuator.kind} {actuator.id}"
    return f"A {level} tank level {done}, against its command."
