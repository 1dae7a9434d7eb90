"""The monitored items of one subscription, in place of asyncua's, which ignore most parameters."""

from collections.abc import Callable
from itertools import count
from typing import Any

from asyncua import ua
from asyncua.server.address_space import AddressSpace

from opcua.plant_server.services.events import EventNotification
from opcua.plant_server.services.items import EventItem, MonitoredItem, ValueItem
from opcua.plant_server.services.reading import AttributeReader, valid_stamps
from opcua.plant_server.services.refusals import StatusRefusal, at_most, one_or_more
from opcua.types import VALUE, status, string_id
from twin.tags.names import TIME

MAX_ITEMS = 5000
MAX_LINKS = 5000
MAX_FILTER_OPERANDS = 50_000
"""In all the event filters of a subscription, each of which every alarm goes through."""
FIELDS_PER_MESSAGE = 20_000
"""Values and event fields. Encoding a message holds up the plant and every other client."""
_Mode = ua.MonitoringMode
_ON_CHANGE = ua.Duration(0)
_NO_SUCH_ITEM = "BadMonitoredItemIdInvalid"


class MonitoredItems:
    """The items of one subscription, their triggering links, and which of them are to report."""

    def __init__(
        self, space: AddressSpace, reader: AttributeReader, fail: Callable[[], None]
    ) -> None:
        """`fail` ends the subscription with a Bad status."""
        self._space, self._reader, self._fail = space, reader, fail
        self._numbers = count(1)
        self._items: dict[int, MonitoredItem] = {}
        self._event_items: dict[int, EventItem] = {}
        self._callbacks: dict[int, list[int]] = {}
        self._links: dict[int, set[int]] = {}
        self._due: dict[int, MonitoredItem] = {}
        self._filter_room = MAX_FILTER_OPERANDS

    def has_item(self, item: int) -> bool:
        return item in self._items

    def create(
        self, params: ua.CreateMonitoredItemsParameters
    ) -> list[ua.MonitoredItemCreateResult]:
        stamps = valid_stamps(params.TimestampsToReturn)
        return [self._create(request, stamps) for request in at_most(params.ItemsToCreate)]

    def modify(
        self, params: ua.ModifyMonitoredItemsParameters
    ) -> list[ua.MonitoredItemModifyResult]:
        stamps = valid_stamps(params.TimestampsToReturn)
        return [self._modify(request, stamps) for request in at_most(params.ItemsToModify)]

    def set_mode(self, mode: _Mode, numbers: list[Any]) -> list[ua.StatusCode]:
        for number in (numbers := at_most(numbers)):
            if item := self._items.get(number):
                self._set_mode(item, mode)
        return [status("Good" if number in self._items else _NO_SUCH_ITEM) for number in numbers]

    def set_triggering(self, params: ua.SetTriggeringParameters) -> ua.SetTriggeringResult:
        """Remove, and then add, the links by which one item makes sampling items report."""
        to_add, to_remove = at_most(params.LinksToAdd), at_most(params.LinksToRemove)
        one_or_more(to_add + to_remove)
        if params.TriggeringItemId not in self._items:
            raise StatusRefusal(_NO_SUCH_ITEM)
        links = self._links.setdefault(params.TriggeringItemId, set())
        room = MAX_LINKS - sum(map(len, self._links.values())) + len(links)
        result = ua.SetTriggeringResult()
        for number in to_remove:
            result.RemoveResults.append(status("Good" if number in links else _NO_SUCH_ITEM))
            links.discard(number)
        for number in to_add:
            if number in self._items and len(links) < room:
                links.add(number)
            refusal = "BadTooManyMonitoredItems" if number in self._items else _NO_SUCH_ITEM
            result.AddResults.append(status("Good" if number in links else refusal))
        return result

    def delete(self, numbers: list[Any]) -> list[ua.StatusCode]:
        results = [status(self._delete(number)) for number in at_most(numbers)]
        for links in self._links.values():
            links -= {number for number in links if number not in self._items}
        return results

    def delete_all(self) -> None:
        self.delete(list(self._items))

    async def report(
        self, event: EventNotification, only: int | None = None, filtered: bool = True
    ) -> None:
        """Send an event to the items that want it, or to the item numbered `only`."""
        try:
            for item in self._event_items.values():
                listens = item.mode != _Mode.Disabled and item.target.NodeId in event.notifiers
                if listens and only in (None, item.number) and item.offer(event, filtered):
                    self._queued(item)
        except Exception:
            # This runs within the plant's step. An event has no status, so the subscription has.
            self._fail()

    def has_notifications(self) -> bool:
        """Whether a message would hold any. Triggers that found nothing to report lapse."""
        self._due = {number: item for number, item in self._due.items() if item.has_notifications}
        return bool(self._due)

    def take(self, limit: int) -> list[Any]:
        """A message's worth of notifications, and no more than `limit` unless that is 0."""
        values, events = ua.DataChangeNotification(), ua.EventNotificationList()
        left, fields_left = limit or FIELDS_PER_MESSAGE, FIELDS_PER_MESSAGE
        for number, item in list(self._due.items()):
            while item.has_notifications and left > 0 and fields_left > 0:
                notification = item.pop()
                left -= 1
                if isinstance(notification, ua.EventFieldList):
                    events.Events.append(notification)
                    fields_left -= len(notification.EventFields)
                else:
                    values.MonitoredItems.append(notification)
                    fields_left -= 1
            del self._due[number]
            if item.has_notifications:
                # To the back of the line, so that a busy item cannot starve the others.
                self._due[number] = item
            if left <= 0 or fields_left <= 0:
                break
        return [values] * bool(values.MonitoredItems) + [events] * bool(events.Events)

    def _create(
        self, request: ua.MonitoredItemCreateRequest, stamps: ua.TimestampsToReturn
    ) -> ua.MonitoredItemCreateResult:
        try:
            item = self._new_item(request.ItemToMonitor)
            self._configure(item, request.RequestedParameters, stamps)
        except StatusRefusal as refusal:
            return ua.MonitoredItemCreateResult(refusal.status, FilterResult=refusal.filter_result)
        self._items[item.number] = item
        if isinstance(item, EventItem):
            self._event_items[item.number] = item
        self._set_mode(item, request.MonitoringMode)
        return ua.MonitoredItemCreateResult(
            status("Good"), ua.IntegerId(item.number), *_revised(item)
        )

    def _modify(
        self, request: ua.MonitoredItemModifyRequest, stamps: ua.TimestampsToReturn
    ) -> ua.MonitoredItemModifyResult:
        if (item := self._items.get(request.MonitoredItemId)) is None:
            return ua.MonitoredItemModifyResult(status(_NO_SUCH_ITEM))
        try:
            self._configure(item, request.RequestedParameters, stamps)
        except StatusRefusal as refusal:
            return ua.MonitoredItemModifyResult(refusal.status, FilterResult=refusal.filter_result)
        return ua.MonitoredItemModifyResult(status("Good"), *_revised(item))

    def _new_item(self, target: ua.ReadValueId) -> MonitoredItem:
        if len(self._items) >= MAX_ITEMS:
            raise StatusRefusal("BadTooManyMonitoredItems")
        if target.NodeId not in self._space:
            raise StatusRefusal("BadNodeIdUnknown")
        if target.AttributeId not in self._space[target.NodeId].attributes:
            raise StatusRefusal("BadAttributeIdInvalid")
        kind = EventItem if target.AttributeId == ua.AttributeIds.EventNotifier else ValueItem
        return kind(next(self._numbers), target, self._reader)

    def _configure(
        self, item: MonitoredItem, asked: ua.MonitoringParameters, stamps: ua.TimestampsToReturn
    ) -> None:
        if isinstance(item, EventItem):
            room = self._filter_room + item.filter_size
            item.configure(asked, room)
            self._filter_room = room - item.filter_size
        elif isinstance(item, ValueItem):
            item.configure(asked, stamps)
            self._watch(item)

    def _watch(self, item: ValueItem) -> None:
        async def on_change(_: int, data: ua.DataValue) -> None:
            self._sample(item, data)

        async def on_step(*_: object) -> None:
            self._sample(item)

        watches: list[Any] = [(item.target.NodeId, item.target.AttributeId, on_change)]
        if item.tag and item.rule.follows_timestamp:
            # Every tag's source timestamp moves with the clock, but only new values are announced.
            watches.append((string_id(TIME, self._reader.nodes.namespace), VALUE, on_step))
        self._unwatch(item.number)
        self._callbacks[item.number] = [
            self._space.add_datachange_callback(*watch)[1] for watch in watches
        ]

    def _unwatch(self, number: int) -> None:
        for handle in self._callbacks.pop(number, ()):
            self._space.delete_datachange_callback(handle)

    def _set_mode(self, item: MonitoredItem, mode: _Mode) -> None:
        before, item.mode = item.mode, mode
        if mode == _Mode.Reporting:
            self._due[item.number] = item
        elif mode != before:
            self._due.pop(item.number, None)
        if mode == _Mode.Disabled:
            item.clear()
        elif before == _Mode.Disabled and isinstance(item, ValueItem):
            self._sample(item)

    def _sample(self, item: ValueItem, data: ua.DataValue | None = None) -> None:
        if item.mode != _Mode.Disabled and item.sample(data):
            self._queued(item)

    def _queued(self, item: MonitoredItem) -> None:
        if item.mode == _Mode.Reporting:
            self._due[item.number] = item
        for number in self._links.get(item.number, ()):
            if self._items[number].mode == _Mode.Sampling:
                self._due[number] = self._items[number]

    def _delete(self, number: int) -> str:
        if self._items.pop(number, None) is None:
            return _NO_SUCH_ITEM
        if event_item := self._event_items.pop(number, None):
            self._filter_room += event_item.filter_size
        self._unwatch(number)
        self._links.pop(number, None)
        self._due.pop(number, None)
        return "Good"


def _revised(item: MonitoredItem) -> tuple[ua.Duration, ua.Counter, Any]:
    """An item's sampling interval, queue size and filter result, as its client is told them."""
    return _ON_CHANGE, ua.Counter(item.queue_size), item.filter_result
