"""The plant's own logic: command tags, the heartbeat's watchdog and the interlocks."""

from collections.abc import Callable, Mapping, Sequence

from plant.equipment import Equipment, finite_setting
from plant.interlocks import Interlocks
from plant.settings import PlantSettings
from twin.actuators import Actuator
from twin.system import System
from twin.tags.commands import to_commands
from twin.tags.names import HEARTBEAT, command_tags
from twin.tags.tag import Value, as_float32


class Plc:
    """The plant's PLC: it holds the command tags, and decides at each scan which to obey.

    An actuator obeys its command tags while the heartbeat changes, once one has been written.

    Until then it stays on the own controls and its command tags follow what it does, so a
    client may take over a single dose, and no takeover causes a bump.
    """

    def __init__(
        self,
        system: System,
        settings: PlantSettings,
        equipment: Equipment,
        log: Callable[[str, str], None],
    ) -> None:
        self._system, self._equipment, self._log = system, equipment, log
        self._watchdog_s = settings.watchdog_s
        self._interlocks = Interlocks(system) if settings.interlocks else None
        self._overrides: Mapping[int, bool] = {}
        self._beat_at_s: int | None = None
        self._tags = [command_tags(actuator) for actuator in system.actuators]
        self._owner = {tag: n for n, pair in enumerate(self._tags) for tag in pair if tag}
        self._written: set[int] = set()
        self.remote = False
        self._followed: dict[int, float] = {}
        self._commands: dict[str, Value] = {HEARTBEAT: 0}
        self.shown: dict[str, Value] = {HEARTBEAT: 0}
        """The command tags as a client reads them, in single precision."""

    def write(self, name: str, value: Value, time_s: int) -> None:
        """Store a command for the next scan. A changed heartbeat restarts the watchdog."""
        if name != HEARTBEAT:
            self._written.add(self._owner[name])
            self._followed.pop(self._owner[name], None)
        elif value != self._commands[name]:
            self._beat_at_s = time_s
        self._set(name, value)

    def scan(self, time_s: int, levels_m: Sequence[float]) -> None:
        """Choose remote or local mode, and pass the commands through the interlocks."""
        remote = self._beat_at_s is not None and time_s - self._beat_at_s < self._watchdog_s
        if remote and not self.remote:
            self._log("control", "A client took remote control.")
        elif self.remote and not remote:
            self._log("control", "The heartbeat stopped: the plant is on its own controls.")
            self._written.clear()
        self.remote = remote
        orders = {n: self._commanded(n) for n in self._written} if remote else {}
        orders = self._protect(orders, levels_m)
        self._equipment.order(orders, self._overrides.keys())

    def follow(self) -> None:
        """Make the command tags that nobody has written show what their actuators do."""
        if len(self._written) == len(self._tags):
            return
        for number, value in enumerate(self._equipment.values()):
            if number not in self._written and value != self._followed.get(number):
                self._followed[number] = value
                actuator = self._system.actuators[number]
                for name, command in to_commands(actuator, finite_setting(value)).items():
                    self._set(name, command)
                _, setpoint = self._tags[number]
                if actuator.kind == "pump" and setpoint and not value:
                    self._set(setpoint, actuator.high)

    def _set(self, name: str, value: Value) -> None:
        self._commands[name] = value
        self.shown[name] = as_float32(value) if isinstance(value, float) else value

    def _commanded(self, number: int) -> float:
        switch, setpoint = self._tags[number]
        if switch and not self._commands[switch]:
            return 0.0
        return float(self._commands[setpoint]) if setpoint else 1.0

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


def _override_message(actuator: Actuator, forced_on: bool) -> str:
    level = "low" if forced_on else "high"
    verbs = ("stopped", "started") if actuator.kind == "pump" else ("closed", "opened")
    done = f"{verbs[forced_on]} {actuator.kind} {actuator.id}"
    return f"A {level} tank level {done}, against its command."
