"""Commands by tag name: made from a schedule's values, and checked against the tags."""

from collections.abc import Mapping

from twin.actuators import Actuator
from twin.errors import suggest
from twin.tags.names import HEARTBEAT, command_tags
from twin.tags.tag import Commands, Tag, Value


def to_commands(actuator: Actuator, value: float) -> dict[str, Value]:
    """What to write so that an actuator takes a schedule's value."""
    switch, setpoint = command_tags(actuator)
    commands: dict[str, Value] = {switch: value > 0} if switch else {}
    if setpoint:
        commands[setpoint] = min(max(value, actuator.low), actuator.high)
    return commands


def commands_to_hold(actuator: Actuator, value: float) -> dict[str, Value]:
    """As `to_commands`, for a value that was found. A stopped pump is left ready at top speed."""
    commands, (_, setpoint) = to_commands(actuator, value), command_tags(actuator)
    if actuator.kind == "pump" and setpoint and not value:
        commands[setpoint] = actuator.high
    return commands


def legal_commands(commands: Commands, tags: Mapping[str, Tag]) -> dict[str, Value]:
    """The commands in their tags' own types. ValueError for one that a plant would refuse."""
    if not isinstance(commands, Mapping):
        raise ValueError(f"step must return a dict by tag name, not a {type(commands).__name__}.")
    legal = {}
    for name, value in commands.items():
        if name not in tags or not tags[name].writable:
            known = [other for other, tag in tags.items() if tag.writable and other != HEARTBEAT]
            raise ValueError(f"{name} is not a command tag. {suggest(str(name), known)}")
        is_array = getattr(value, "ndim", None) not in (None, 0)
        if is_array or not hasattr(value, "__float__"):
            raise ValueError(f"{name} takes a number, True or False, not {value!r}.")
        try:
            legal[name] = tags[name].accept(value if isinstance(value, int) else float(value))
        except (ValueError, TypeError) as error:
            raise ValueError(f"{error}.") from None
    return legal
