"""When each alarm sounds. Like a PLC's, they see the instruments and not the truth."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from twin.limits import TOLERANCE, Limit
from twin.system import System
from twin.tags.names import HEARTBEAT, REMOTE, limit_tag, pump_tag
from twin.tags.tag import Value

# An alarm clears this share of its band inside the limit, so that noise does not make it chatter.
HYSTERESIS = 0.02
_SEVERITIES = {"level": 700, "pressure": 600, "flow": 400, "chlorine": 800}


@dataclass
class AlarmRule:
    """An alarm that is active while a Boolean tag is true."""

    tag: str
    name: str
    severity: int
    message: str

    def is_active(self, value: Value | None, was_active: bool) -> bool:
        """Whether the alarm is active after this reading. A Bad one changes nothing."""
        return was_active if value is None else bool(value)


@dataclass
class LimitRule(AlarmRule):
    """An alarm on a value beyond one side of a limit, with hysteresis."""

    sign: int
    """1 for a high limit, −1 for a low one."""
    raise_at: float
    clear_at: float

    def is_active(self, value: Value | None, was_active: bool) -> bool:
        if value is None:
            return was_active
        return self.sign * (value - (self.clear_at if was_active else self.raise_at)) > 0


@dataclass
class ControlLostRule(AlarmRule):
    """An alarm on local mode, once the plant has been in remote mode."""

    was_ever_remote: bool = False

    def is_active(self, value: Value | None, was_active: bool) -> bool:
        self.was_ever_remote |= bool(value)
        return was_active if value is None else self.was_ever_remote and not value


@dataclass
class NotInAutoRule(AlarmRule):
    """An alarm that is active while a pump's `Auto` is false."""

    def is_active(self, value: Value | None, was_active: bool) -> bool:
        return was_active if value is None else not value


@dataclass
class ContestRule(AlarmRule):
    """An alarm on two clients that both beat the heartbeat."""

    is_contested: Callable[[], bool]

    def is_active(self, value: Value | None, was_active: bool) -> bool:
        return self.is_contested()


def build_rules(system: System, is_contested: Callable[[], bool] = bool) -> list[AlarmRule]:
    """The alarms of a system: its limits, its pumps' faults and switches, and its control."""
    rules = [rule for limit in system.limits for rule in _limit_rules(limit)]
    for pump in system.network.pumps:
        fault, auto, name = (pump_tag(pump.id, end) for end in ("Fault", "Auto", "NotInAuto"))
        rules.append(AlarmRule(fault, fault, 900, f"Pump {pump.id} has a fault"))
        rules.append(NotInAutoRule(auto, name, 500, f"Pump {pump.id} is not in Auto"))
    two = "Two clients are beating the heartbeat"
    return [
        *rules,
        ContestRule(HEARTBEAT, "Plant.TwoControllers", 900, two, is_contested),
        ControlLostRule(REMOTE, "Plant.ControlLost", 900, "Remote control is lost"),
    ]


def _limit_rules(limit: Limit) -> list[AlarmRule]:
    tag, unit = limit_tag(limit), limit.unit
    if tag is None:
        return []
    label = limit.label[0].upper() + limit.label[1:]
    rules: list[AlarmRule] = []
    for side, word, sign, bound in (
        ("Low", "below", -1, limit.low),
        ("High", "above", 1, limit.high),
    ):
        if math.isfinite(bound):
            band = limit.high - limit.low
            margin = HYSTERESIS * (band if math.isfinite(band) else abs(bound))
            rule = LimitRule(
                tag,
                f"{tag}.{side}",
                _SEVERITIES[limit.kind],
                f"{label} is {word} {bound / unit.si:.4g} {unit.label}",
                sign,
                raise_at=(bound + sign * TOLERANCE[limit.kind]) / unit.si,
                clear_at=(bound - sign * margin) / unit.si,
            )
            rules.append(rule)
    return rules
