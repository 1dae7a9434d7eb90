"""The names of tags: the plant's fixed ones, and those of sensors and actuators."""

from twin.actuators import Actuator
from twin.limits import Limit

NAMESPACE = "urn:hydroloop:plant"
TIME = "Plant.Time"
REMOTE = "Plant.Remote"
FINISHED = "Plant.Finished"
HEARTBEAT = "Plant.Heartbeat"
PARTIAL = "Plant.PartialControl"
STEP = "Plant.Step"


_LIMITED_SIGNALS = {
    "level": ("Tank", "Level"),
    "pressure": ("Node", "Pressure"),
    "flow": ("Link", "Flow"),
    "chlorine": ("Node", "Chlorine"),
}


def tag_name(group: str, element: str, signal: str) -> str:
    """`<group>.<element>.<signal>`, or `<group>.<signal>` for a tag of no element."""
    return ".".join(part for part in (group, element, signal) if part)


def level_tag(tank: str) -> str:
    return tag_name("Tank", tank, "Level")


def analyser_tag(node: str) -> str:
    return tag_name("Node", node, "Chlorine")


def flow_tag(link: str) -> str:
    """The tag of a pipe's or a valve's flow meter. A pump's is among its own tags."""
    return tag_name("Link", link, "Flow")


def pump_tag(pump: str, signal: str) -> str:
    return tag_name("Pump", pump, signal)


def valve_tag(valve: str, signal: str) -> str:
    return tag_name("Valve", valve, signal)


def limit_tag(limit: Limit) -> str | None:
    """The tag that measures what a limit bounds. None for `min_pressure`, which has no gauge."""
    if limit.kind not in _LIMITED_SIGNALS:
        return None
    group, signal = _LIMITED_SIGNALS[limit.kind]
    return tag_name(group, limit.id, signal)


def command_tags(actuator: Actuator) -> tuple[str | None, str | None]:
    """The tags that switch an actuator and that set its value; None for one that it lacks."""
    if actuator.kind == "pump":
        return pump_tag(actuator.id, "RunCmd"), pump_tag(actuator.id, "SpeedCmd")
    if actuator.kind == "dose":
        return None, tag_name("Booster", actuator.id, "DoseCmd")
    if actuator.switched:
        return valve_tag(actuator.id, "OpenCmd"), None
    return None, valve_tag(actuator.id, "SettingCmd")


def feedback_tag(actuator: Actuator) -> str:
    """The tag that reports an actuator's value, in a schedule's terms."""
    if actuator.kind == "pump":
        return pump_tag(actuator.id, "Speed")
    if actuator.kind == "dose":
        return tag_name("Booster", actuator.id, "Dose")
    return valve_tag(actuator.id, "Open" if actuator.switched else "Setting")
