"""The plant's alarms as OPC UA conditions: their states, events, refresh and acknowledgement."""

import secrets
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import Any

from asyncua import ua

from opcua.patches.monitoring import MonitoredItems
from opcua.plant_server.alarm_rules import AlarmRule
from opcua.plant_server.nodes import TagNodes
from opcua.plant_server.services.events import EventNotification
from opcua.tag_map import PLANT
from opcua.types import standard, status, string_id

_Type = ua.VariantType


@dataclass
class Condition:
    """The state of one alarm."""

    rule: AlarmRule
    node: ua.NodeId
    changed_at: datetime
    raised_at: datetime | None = None
    cleared_at: datetime | None = None
    """None while it is active."""
    active: bool = False
    acknowledged: bool = True
    comment: str = ""
    user: str = ""
    event_id: bytes = b""
    open_events: list[bytes] = field(default_factory=list)
    """Those since it was last raised. Any of them acknowledges it."""

    @property
    def retained(self) -> bool:
        """Whether clients should list it."""
        return self.active or not self.acknowledged


class AlarmConditions:
    """Every alarm's condition, whose changes it announces to the subscribers."""

    def __init__(
        self,
        rules: Iterable[AlarmRule],
        nodes: TagNodes,
        subscriptions: Callable[[], list[MonitoredItems]],
    ) -> None:
        self._nodes, self._subscriptions = nodes, subscriptions
        ids = ((string_id(f"Alarm/{rule.name}", nodes.namespace), rule) for rule in rules)
        self.conditions = {node: Condition(rule, node, nodes.now) for node, rule in ids}
        self._notifiers = (standard("Server"), string_id(PLANT, nodes.namespace))

    async def scan(self) -> None:
        """Raise and clear alarms by the present readings."""
        readings = self._nodes.readings
        for condition in self.conditions.values():
            active = condition.rule.is_active(readings[condition.rule.tag], condition.active)
            if active != condition.active:
                condition.active = active
                condition.cleared_at = None if active else self._nodes.now
                if active:
                    condition.raised_at = self._nodes.now
                    condition.acknowledged, condition.open_events = False, []
                    condition.comment = condition.user = ""
                await self._announce(condition)

    async def acknowledge(self, node: ua.NodeId, event_id: bytes, comment: str, user: str) -> str:
        """Acknowledge an alarm, and return the name of a status code."""
        if (condition := self.conditions.get(node)) is None:
            return "BadNodeIdInvalid"
        if event_id not in condition.open_events:
            return "BadEventIdUnknown"
        if condition.acknowledged:
            return "BadConditionBranchAlreadyAcked"
        condition.acknowledged, condition.comment, condition.user = True, comment, user
        await self._announce(condition)
        return "Good"

    async def refresh(self, monitoring: MonitoredItems, item: int | None) -> None:
        """Send every retained alarm to one subscription, between the two refresh events."""
        await monitoring.report(self._marker("RefreshStartEventType"), item, filtered=False)
        for condition in self.conditions.values():
            if condition.retained:
                await monitoring.report(self._event(condition), item)
        await monitoring.report(self._marker("RefreshEndEventType"), item, filtered=False)

    async def _announce(self, condition: Condition) -> None:
        condition.event_id, condition.changed_at = secrets.token_bytes(16), self._nodes.now
        condition.open_events.append(condition.event_id)
        if subscriptions := self._subscriptions():
            event = self._event(condition)
            for subscription in subscriptions:
                await subscription.report(event)

    def _marker(self, kind: str) -> EventNotification:
        fields = _base(kind, secrets.token_bytes(16), self._nodes.now, "", 1)
        return EventNotification(self._notifiers, fields | {"SourceName": ua.Variant("Server")})

    def _event(self, condition: Condition) -> EventNotification:
        rule = condition.rule
        values: dict[str, Any] = {
            "ConditionId": condition.node,
            "SourceNode": string_id(rule.tag, self._nodes.namespace),
            "SourceName": rule.tag,
            "InputNode": string_id(rule.tag, self._nodes.namespace),
            "ConditionName": rule.name,
            "ConditionClassId": standard("ProcessConditionClassType"),
            "ConditionClassName": ua.LocalizedText("Process"),
            "BranchId": ua.NodeId(),
            "Retain": condition.retained,
            "Quality": status("Good"),
            "Comment": ua.LocalizedText(condition.comment),
            "ClientUserId": condition.user,
            "SuppressedOrShelved": False,
            **_state("EnabledState", True, "Enabled", "Disabled"),
            **_state("ActiveState", condition.active, "Active", "Inactive"),
            "ActiveState/TransitionTime": condition.cleared_at or condition.raised_at,
            # No standard field tells a client that comes late when a cleared alarm began.
            "OnsetTime": condition.raised_at,
            **_state("AckedState", condition.acknowledged, "Acknowledged", "Unacknowledged"),
        }
        base = _base(
            "AlarmConditionType",
            condition.event_id,
            condition.changed_at,
            rule.message,
            rule.severity,
        )
        return EventNotification(
            self._notifiers, base | {k: ua.Variant(v) for k, v in values.items()}
        )


def _base(
    kind: str, id_: bytes, time: datetime, message: str, severity: int
) -> dict[str, ua.Variant]:
    return {
        "EventId": ua.Variant(id_, _Type.ByteString),
        "EventType": ua.Variant(standard(kind)),
        "SourceNode": ua.Variant(standard("Server")),
        "Time": ua.Variant(time),
        "ReceiveTime": ua.Variant(datetime.now(UTC)),
        "Message": ua.Variant(ua.LocalizedText(message)),
        "Severity": ua.Variant(severity, _Type.UInt16),
    }


def _state(name: str, holds: bool, if_true: str, if_false: str) -> dict[str, object]:
    return {name: ua.LocalizedText(if_true if holds else if_false), f"{name}/Id": holds}
