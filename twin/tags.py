"""The tags of a system: all that a controller can see of its plant, or do to it."""

import math
import struct
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

from twin.actuators import Actuator
from twin.codes import LinkType
from twin.system import System

NAMESPACE = "urn:hydroloop:plant"
TIME = "Plant.Time"
REMOTE = "Plant.Remote"
FINISHED = "Plant.Finished"
HEARTBEAT = "Plant.Heartbeat"
STEP = "Plant.Step"

Value = float | bool | int
Readings = Mapping[str, Value | None]
"""By tag name, in the network file's units. None is a reading of Bad quality."""
Commands = Mapping[str, Value]
DataType = Literal["Boolean", "UInt32", "Float", "Double"]

_MAX_HEAD_M = 1000.0
_MAX_FLOW_M3_S = 100.0
_MAX_POWER_KW = 100_000.0
_MAX_CHLORINE_MG_L = 20.0
_MAX_SPEED = 10.0
_MAX_SETTING = 1e9
_FLOAT32 = struct.Struct("f")
_MAX_FLOAT32 = 3e38


@dataclass(frozen=True)
class Tag:
    """Named `<group>.<element>.<signal>`, or `Plant.<signal>`. An element's id may hold dots."""

    group: str
    element: str
    signal: str
    data_type: DataType
    unit: str = ""
    low: float = -math.inf
    high: float = math.inf
    writable: bool = False

    @cached_property
    def name(self) -> str:
        return ".".join(part for part in (self.group, self.element, self.signal) if part)

    def accept(self, value: Value) -> Value:
        """A command as the plant takes it, the same on any transport; ValueError if illegal."""
        try:
            accepted = self._cast(value)
        except TypeError:
            accepted = None
        if accepted is None:
            takes = {"Boolean": "true or false", "UInt32": f"0 to {2**32 - 1}"}
            span = takes.get(self.data_type, f"{self.low:g} to {self.high:g}")
            raise ValueError(f"{self.name} takes {span}, not {value!r}")
        return accepted

    @cached_property
    def _range32(self) -> tuple[float, float]:
        return as_float32(self.low), as_float32(self.high)

    def _cast(self, value: Value) -> Value | None:
        if self.data_type == "Boolean":
            return bool(value) if value in (0, 1) else None
        if self.data_type == "UInt32":
            return int(value) if 0 <= value < 2**32 else None
        low, high = self._range32
        if not (abs(value) < _MAX_SETTING and low <= (single := as_float32(value)) <= high):
            return None
        # Seven digits undo the rounding to single precision: 0.85 stays 0.85.
        return min(max(float(f"{single:.7g}"), self.low), self.high)


def as_float32(value: float) -> float:
    if abs(value) > _MAX_FLOAT32:
        value = _MAX_FLOAT32 if value > 0 else -_MAX_FLOAT32
    rounded: float = _FLOAT32.unpack(_FLOAT32.pack(value))[0]
    return rounded


def command_tags(actuator: Actuator) -> tuple[str | None, str | None]:
    """The tags that switch an actuator and that set its value; None for one that it lacks."""
    if actuator.kind == "pump":
        return f"Pump.{actuator.id}.RunCmd", f"Pump.{actuator.id}.SpeedCmd"
    if actuator.kind == "dose":
        return None, f"Booster.{actuator.id}.DoseCmd"
    if actuator.switched:
        return f"Valve.{actuator.id}.OpenCmd", None
    return None, f"Valve.{actuator.id}.SettingCmd"


def to_commands(actuator: Actuator, value: float) -> dict[str, Value]:
    """What to write so that an actuator takes a schedule's value."""
    switch, setpoint = command_tags(actuator)
    commands: dict[str, Value] = {switch: value > 0} if switch else {}
    if setpoint:
        commands[setpoint] = min(max(value, actuator.low), actuator.high)
    return commands


def feedback_tag(actuator: Actuator) -> str:
    """The tag that reports an actuator's value, in a schedule's terms."""
    if actuator.kind == "valve":
        return f"Valve.{actuator.id}.{'Open' if actuator.switched else 'Setting'}"
    return f"Pump.{actuator.id}.Speed" if actuator.kind == "pump" else f"Booster.{actuator.id}.Dose"


def metered_links(system: System) -> dict[str, int]:
    """The links with a `Link.<id>.Flow` tag: at a source, with a limit, or commanded."""
    network = system.network
    sources = set(network.sources.values())
    named = {*system.settings.limits.flow, *system.settings.valves}
    return {
        name: link
        for name, link in network.links.items()
        if name in named
        or (sources & set(network.link_ends[link]) and network.link_types[link] != LinkType.PUMP)
    }


def build_tags(system: System) -> dict[str, Tag]:
    tags = [
        Tag("Plant", "", "Time", "Double", "s", low=0),
        Tag("Plant", "", "Remote", "Boolean"),
        Tag("Plant", "", "Finished", "Boolean"),
        Tag("Plant", "", "Heartbeat", "UInt32", writable=True),
        *_instruments(system),
    ]
    for actuator in system.actuators:
        tags += _actuator_tags(system, actuator)
    return {tag.name: tag for tag in tags}


def _instruments(system: System) -> list[Tag]:
    network, settings = system.network, system.settings
    length, pressure, flow = network.units.length, network.units.pressure, network.units.flow
    max_pressure, max_flow = _MAX_HEAD_M / pressure.si, _MAX_FLOW_M3_S / flow.si
    tags = [
        Tag("Tank", tank.id, "Level", "Float", length.label, 0.0, tank.max_m / length.si)
        for tank in network.tanks
    ]
    for node in settings.limits.pressure:
        tags.append(
            Tag("Node", node, "Pressure", "Float", pressure.label, -max_pressure, max_pressure)
        )
    for node in settings.chlorine.monitored:
        tags.append(Tag("Node", node, "Chlorine", "Float", "mg/L", 0.0, _MAX_CHLORINE_MG_L))
    for link in metered_links(system):
        tags.append(Tag("Link", link, "Flow", "Float", flow.label, -max_flow, max_flow))
    for pump in network.pumps:
        tags += [
            Tag("Pump", pump.id, "Running", "Boolean"),
            Tag("Pump", pump.id, "Fault", "Boolean"),
            Tag("Pump", pump.id, "Speed", "Float", "", 0.0, _MAX_SPEED),
            Tag("Pump", pump.id, "Flow", "Float", flow.label, 0.0, max_flow),
            Tag("Pump", pump.id, "Power", "Float", "kW", 0.0, _MAX_POWER_KW),
        ]
    return tags


def _actuator_tags(system: System, actuator: Actuator) -> list[Tag]:
    name, low, high = actuator.id, actuator.low, actuator.high
    if actuator.kind == "pump":
        return [
            Tag("Pump", name, "RunCmd", "Boolean", writable=True),
            Tag("Pump", name, "SpeedCmd", "Float", "", low, high, writable=True),
        ]
    if actuator.kind == "dose":
        return [
            Tag("Booster", name, "Dose", "Float", "mg/L", 0.0, max(high, _MAX_CHLORINE_MG_L)),
            Tag("Booster", name, "DoseCmd", "Float", "mg/L", low, high, writable=True),
        ]
    is_open = Tag("Valve", name, "Open", "Boolean")
    if actuator.switched:
        return [is_open, Tag("Valve", name, "OpenCmd", "Boolean", writable=True)]
    unit = system.network.setting_unit(actuator.index).label
    return [
        is_open,
        Tag("Valve", name, "Setting", "Float", unit, 0.0, _MAX_SETTING),
        Tag("Valve", name, "SettingCmd", "Float", unit, low, high, writable=True),
    ]
