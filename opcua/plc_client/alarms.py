"""A server's alarms, as a client learns of them."""

from dataclasses import dataclass
from datetime import datetime
from typing import Any

from asyncua import ua

from opcua.plc_client.session import Session, read_item
from opcua.types import standard
from twin.tags.names import NAMESPACE

_FIELDS = {
    "BaseEventType": ("EventId", "EventType", "SourceName", "Time", "Message", "Severity"),
    "ConditionType": ("ConditionName", "Retain"),
    "AcknowledgeableConditionType": ("AckedState/Id",),
    "AlarmConditionType": ("ActiveState/Id", "ActiveState/TransitionTime"),
}
_ONSET = "OnsetTime"
"""A field of our own plant's alarms, in its namespace."""
_NAMES = ("ConditionId", *(name for names in _FIELDS.values() for name in names), _ONSET)
_NO_DATE_YEAR = 1601
_PUBLISH_MS = 100
_QUEUE_SIZE = 1000


@dataclass(frozen=True)
class Alarm:
    """An alarm that is active, or that has cleared and is not yet acknowledged."""

    id: str
    """Stays the same through all of the alarm's states."""
    name: str
    source: str
    """On `hydroloop plant`, the tag that it watches."""
    message: str
    severity: int
    """From 1 to 1000."""
    active: bool
    acknowledged: bool
    time: datetime
    """Of its last change, on the server's clock."""
    time_s: float | None
    """The same as `Plant.Time`, where the server has that."""
    event_id: bytes
    onset: datetime | None
    """When it last became active. None if that was before this session and the server won't say."""
    onset_s: float | None
    cleared: datetime | None
    """None while it is active."""
    cleared_s: float | None


class AlarmFeed:
    """One session's subscription to a server's alarms. It stays empty if there are no events."""

    def __init__(self, session: Session, epoch: datetime | None) -> None:
        self._session, self._epoch = session, epoch
        self._subscription_id = 0
        self._refreshed: dict[str, Alarm] | None = None
        self._conditions: dict[str, ua.NodeId] = {}
        self.alarms: dict[str, Alarm] = {}

    async def open(self) -> None:
        """Subscribe to the server's events, and ask for the alarms that already stand."""
        service = self._session.client.uaclient
        timing = ua.CreateSubscriptionParameters(
            RequestedPublishingInterval=_PUBLISH_MS,
            RequestedLifetimeCount=600,
            RequestedMaxKeepAliveCount=20,
            PublishingEnabled=True,
        )
        monitoring = ua.MonitoringParameters(
            ClientHandle=1,
            Filter=_filter(self._session.namespaces),
            QueueSize=_QUEUE_SIZE,
            DiscardOldest=True,
        )
        events = read_item(standard("Server"), ua.AttributeIds.EventNotifier)
        item = ua.MonitoredItemCreateRequest(events, ua.MonitoringMode.Reporting, monitoring)
        try:
            created = await service.create_subscription(timing, self._receive)
            self._subscription_id = created.SubscriptionId
            request = ua.CreateMonitoredItemsParameters(
                created.SubscriptionId, ItemsToCreate=[item]
            )
            (result,) = await service.create_monitored_items(request)
        except ua.UaStatusCodeError:
            return
        if result.StatusCode.is_good():
            await self.refresh()

    async def refresh(self) -> ua.CallMethodResult:
        """Ask the server to send every listed alarm again."""
        return await self._session.call(
            standard("ConditionType"),
            standard("ConditionType_ConditionRefresh"),
            ua.Variant(self._subscription_id, ua.VariantType.UInt32),
        )

    async def acknowledge(self, alarm_id: str, comment: str) -> ua.CallMethodResult | None:
        """The server's answer to an acknowledgement, or None for an alarm no longer listed."""
        if (alarm := self.alarms.get(alarm_id)) is None:
            return None
        return await self._session.call(
            self._conditions[alarm_id],
            standard("AcknowledgeableConditionType_Acknowledge"),
            ua.Variant(alarm.event_id, ua.VariantType.ByteString),
            ua.Variant(ua.LocalizedText(comment)),
        )

    async def _receive(self, result: ua.PublishResult) -> None:
        for notification in result.NotificationMessage.NotificationData or ():
            for event in getattr(notification, "Events", None) or ():
                self._take(dict(zip(_NAMES, (f.Value for f in event.EventFields), strict=False)))

    def _take(self, event: dict[str, Any]) -> None:
        if event["EventType"] == standard("RefreshStartEventType"):
            self._refreshed = {}
        elif event["EventType"] == standard("RefreshEndEventType") and self._refreshed is not None:
            self.alarms, self._refreshed = self._refreshed, None
        elif event["ConditionId"] is not None and event["ActiveState/Id"] is not None:
            listed = self.alarms if self._refreshed is None else self._refreshed
            alarm_id = str(event["ConditionId"].to_string())
            alarm = self._alarm(alarm_id, event, listed.get(alarm_id) or self.alarms.get(alarm_id))
            self._conditions[alarm.id] = event["ConditionId"]
            listed.pop(alarm.id, None)
            if event["Retain"]:
                listed[alarm.id] = alarm

    def _alarm(self, alarm_id: str, event: dict[str, Any], before: Alarm | None) -> Alarm:
        onset, cleared = _onset_and_clearing(event, before)
        return Alarm(
            id=alarm_id,
            name=event["ConditionName"] or "",
            source=event["SourceName"] or "",
            message=getattr(event["Message"], "Text", None) or "",
            severity=event["Severity"] or 1,
            active=bool(event["ActiveState/Id"]),
            acknowledged=bool(event["AckedState/Id"]),
            time=event["Time"],
            time_s=self._plant_time_s(event["Time"]),
            event_id=event["EventId"],
            onset=onset,
            onset_s=self._plant_time_s(onset),
            cleared=cleared,
            cleared_s=self._plant_time_s(cleared),
        )

    def _plant_time_s(self, moment: datetime | None) -> float | None:
        return (moment - self._epoch).total_seconds() if moment and self._epoch else None


def _onset_and_clearing(
    event: dict[str, Any], before: Alarm | None
) -> tuple[datetime | None, datetime | None]:
    """When an alarm began and when it cleared, by the event's own fields or by the one before."""
    active = bool(event["ActiveState/Id"])
    switched = event["ActiveState/TransitionTime"]
    # A server that does not keep this optional field may send the least date, in 1601.
    if not isinstance(switched, datetime) or switched.year <= _NO_DATE_YEAR:
        if before and before.active == active:
            switched = before.onset if active else before.cleared
        else:
            # The last event of an acknowledged alarm may be the acknowledgement.
            switched = event["Time"] if before or not event["AckedState/Id"] else None
    if active:
        return switched, None
    return event.get(_ONSET) or (before.onset if before else None), switched


def _filter(namespaces: list[str]) -> ua.EventFilter:
    def select(
        owner: str, path: list[str], attribute: int, namespace: int = 0
    ) -> ua.SimpleAttributeOperand:
        names = [ua.QualifiedName(name, namespace) for name in path]
        return ua.SimpleAttributeOperand(standard(owner), names, attribute)

    fields = [
        select(owner, name.split("/"), ua.AttributeIds.Value)
        for owner, names in _FIELDS.items()
        for name in names
    ]
    if NAMESPACE in namespaces:
        ours = namespaces.index(NAMESPACE)
        fields.append(select("BaseEventType", [_ONSET], ua.AttributeIds.Value, ours))
    return ua.EventFilter([select("ConditionType", [], ua.AttributeIds.NodeId), *fields])
