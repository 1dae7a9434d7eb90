"""Which drives have triggers that can follow the tariff, and why the others have not."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

from controller.tariff_rules.price_bands import is_flat
from twin.actuators import Actuator
from twin.epanet.codes import LinkType
from twin.epanet.level_controls import LevelControls, Trigger, read_level_controls
from twin.epanet.own_controls import OPEN
from twin.series import StepSeries
from twin.system import System

_THROTTLING_VALVES = (LinkType.PSV, LinkType.PBV, LinkType.TCV)


@dataclass(frozen=True)
class LevelDrive:
    """A pump or valve that the file switches on one tank's level alone."""

    number: int
    """Its place in the system's actuators."""
    actuator: Actuator
    triggers: tuple[Trigger, ...]
    """Their positions are in a schedule's terms."""
    tariffs: tuple[StepSeries, ...]
    """A pump's own prices. For a valve, those of the pumps that must supply its water."""
    fills: bool
    """False if it passes less at a low level than at a high one, as a pump's bypass does."""

    @property
    def tank(self) -> int:
        return self.triggers[0].tank

    @cached_property
    def start(self) -> Trigger:
        """The first trigger that a falling level meets."""
        return max((t for t in self.triggers if t.below), key=lambda t: t.level_m)

    @cached_property
    def stop(self) -> Trigger:
        """The last trigger that a rising level meets."""
        return max((t for t in self.triggers if not t.below), key=lambda t: t.level_m)

    def shares_triggers(self, other: "LevelDrive", system: System) -> bool:
        """Whether the file switches the two at the same levels."""
        network = system.network
        return self.start.coincides(other.start, network) and self.stop.coincides(
            other.stop, network
        )


class Selection:
    """The drives that `tariff-rules` commands, and the reason for each link that it leaves."""

    def __init__(self, system: System) -> None:
        self._system, network = system, system.network
        self._controls = read_level_controls(network)
        self._names = {
            link: f"{_kind(network.link_types[link])} {name}"
            for name, link in network.links.items()
        }
        self.drives: list[LevelDrive] = []
        self.left: dict[str, str] = {}
        """Why each stays on the own controls, by a name such as `pump P1`."""
        commandable = {drive.index for drive in system.drives}
        for link in sorted({*self._controls, *(p.index for p in network.pumps)} - commandable):
            is_pump = network.link_types[link] == LinkType.PUMP
            self.left[self._names[link]] = "not scheduled" if is_pump else "not in [valves]"
        for number, actuator in enumerate(system.drives):
            controls = self._controls.get(actuator.index, LevelControls((), ()))
            if reason := _unreadable(system, actuator, controls):
                self.left[self._names[actuator.index]] = reason
            else:
                self.drives.append(self._level_drive(number, actuator, controls))
        self.left |= {f"booster {b.id}": "no level controls" for b in system.boosters}
        varying = {drive.tank for drive in self.drives if not is_flat(drive.tariffs)}
        self.leave({d: "a flat price" for d in self.drives if d.tank not in varying})

    def leave(self, reasons: Mapping[LevelDrive, str]) -> None:
        """Leave these drives to the own controls, and with them all that cannot move alone."""
        for drive, reason in reasons.items():
            self.drives.remove(drive)
            self.left[self._names[drive.actuator.index]] = reason
        if stuck := {drive: why for drive in self.drives if (why := self._cannot_move(drive))}:
            self.leave(stuck)

    def fixed_triggers(self, tank: int) -> list[tuple[int, Trigger]]:
        """`(link, trigger)` of the links that stay on the own controls and act on this tank."""
        commanded = {drive.actuator.index for drive in self.drives}
        return [
            (link, trigger)
            for link, controls in self._controls.items()
            for trigger in controls.triggers
            if link not in commanded and trigger.tank == tank
        ]

    def leaders(self, drive: LevelDrive) -> list[LevelDrive]:
        """For a valve, the pumps with which it switches."""
        return [
            pump
            for pump in self.drives
            if (drive.actuator.kind, pump.actuator.kind) == ("valve", "pump")
            and pump.fills
            and drive.shares_triggers(pump, self._system)
        ]

    def _cannot_move(self, drive: LevelDrive) -> str | None:
        for link, fixed in self.fixed_triggers(drive.tank):
            # A pump that ran with its bypass open would only circulate water.
            if any(fixed.coincides(trigger, self._system.network) for trigger in drive.triggers):
                name = self._names[link]
                return f"a trigger shared with {name}, which stays ({self.left[name]})"
        if not drive.fills and not self.leaders(drive):
            return "level controls that empty a tank"
        return None

    def _level_drive(self, number: int, actuator: Actuator, controls: LevelControls) -> LevelDrive:
        network, prices = self._system.network, self._system.tariff.prices_per_kwh
        triggers = tuple(
            replace(t, position=schedule_value(actuator, t.position)) for t in controls.triggers
        )
        own = [p for p, pump in zip(prices, network.pumps, strict=True) if pump.id == actuator.id]
        drive = LevelDrive(number, actuator, triggers, tuple(dict.fromkeys(own or prices)), True)
        throttles = not actuator.switched and network.link_types[actuator.index] in (
            _THROTTLING_VALVES
        )
        return replace(drive, fills=(drive.start.position > drive.stop.position) != throttles)


def _unreadable(system: System, actuator: Actuator, controls: LevelControls) -> str | None:
    """Why commands cannot stand in for a drive's own controls; None if they can."""
    triggers = controls.triggers
    lows_m, highs_m = ([t.level_m for t in triggers if t.below == side] for side in (True, False))
    if controls.others:
        return " and ".join(controls.others)
    if not triggers:
        return "no level controls"
    if len({trigger.tank for trigger in triggers}) > 1:
        return "level controls on several tanks"
    if not lows_m or not highs_m or max(lows_m) > max(highs_m):
        return "no start level below a stop level"
    if actuator.kind == "valve" and actuator.switched:
        has_settings = system.network.link_types[actuator.index] > LinkType.PUMP
        if has_settings and any(math.isfinite(trigger.position) for trigger in triggers):
            return "settings, where the scenario gives it states"
        return None
    for value in (schedule_value(actuator, trigger.position) for trigger in triggers):
        if actuator.low <= round(value, 6) <= actuator.high or (actuator.switched and not value):
            continue
        if actuator.kind == "pump":
            return f"speed {value:g}, which is outside the scenario's speed range"
        return "a position outside the scenario's setting range"
    return None


def schedule_value(actuator: Actuator, position: float) -> float:
    """A position in a schedule's terms. EPANET opens a pump at speed 1."""
    if actuator.kind == "pump":
        return 1.0 if position == OPEN else max(position, 0.0)
    return float(position > 0) if actuator.switched else position


def _kind(link_type: LinkType) -> str:
    return (
        "pipe" if link_type < LinkType.PUMP else "pump" if link_type == LinkType.PUMP else "valve"
    )
