"""An event, and the fields that a client's filter picks from it."""

import secrets
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Self

from asyncua import ua

from opcua.plant_server.services.index_range import IndexRange, parse_range, part_of
from opcua.plant_server.services.refusals import StatusRefusal
from opcua.types import VALUE, standard

NOTHING = ua.Variant()
_UNSET = 0


@dataclass(frozen=True)
class EventNotification:
    """One event, with the nodes that notify of it."""

    notifiers: Collection[ua.NodeId]
    fields: Mapping[str, ua.Variant]
    """By browse path, such as `ActiveState/Id`."""


@dataclass(frozen=True)
class EventField:
    """A field that a filter names, or a part of one."""

    path: str
    index_range: IndexRange = ()

    @classmethod
    def named_by(cls, operand: ua.SimpleAttributeOperand) -> Self:
        path = "/".join(part.Name or "" for part in operand.BrowsePath or ())
        if path and operand.AttributeId not in (VALUE, _UNSET):
            raise StatusRefusal("BadAttributeIdInvalid")
        return cls(path or "ConditionId", parse_range(operand.IndexRange))

    def of(self, event: EventNotification) -> ua.Variant:
        """Its value in an event, or an empty variant."""
        return part_of(event.fields.get(self.path, NOTHING), self.index_range) or NOTHING


def overflow_event(cause: EventNotification) -> EventNotification:
    """The event that stands in a queue for those that were lost when `cause` arrived."""
    fields = {
        "EventId": ua.Variant(secrets.token_bytes(16), ua.VariantType.ByteString),
        "EventType": ua.Variant(standard("EventQueueOverflowEventType")),
        "SourceNode": ua.Variant(standard("Server")),
        "SourceName": ua.Variant("Internal/EventQueueOverflow"),
        "Time": cause.fields["Time"],
        "ReceiveTime": cause.fields["ReceiveTime"],
        "Message": ua.Variant(ua.LocalizedText("Events were lost, as the queue was full")),
        "Severity": ua.Variant(1, ua.VariantType.UInt16),
    }
    return EventNotification(cause.notifiers, fields)
