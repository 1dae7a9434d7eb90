"""Monitored items of values and of events, each with its filter and queue (Part 4, 5.13.1)."""

from abc import ABC, abstractmethod
from collections import deque
from dataclasses import replace
from typing import Any

from asyncua import ua

from opcua.patches.data_filter import ChangeRule, change_rule, wrong_filter
from opcua.plant_server.services.event_filter import EventSelector
from opcua.plant_server.services.events import EventNotification, overflow_event
from opcua.plant_server.services.reading import AttributeReader, narrowed, range_of, stamped
from opcua.plant_server.services.refusals import StatusRefusal, is_absent
from opcua.types import VALUE, good_value, status

MAX_QUEUE = 1000
_OVERFLOW_BITS = 0x480
_FAILED = ua.DataValue(None, status("BadInternalError"))


class MonitoredItem(ABC):
    """What items of values and of events share. A new one is disabled."""

    def __init__(self, number: int, target: ua.ReadValueId) -> None:
        self.number, self.target = number, target
        self.mode = ua.MonitoringMode.Disabled
        self.queue: deque[Any] = deque()
        self.queue_size = MAX_QUEUE
        self.filter_result: Any = ua.ExtensionObject()
        self._asked = ua.MonitoringParameters()

    @property
    def has_notifications(self) -> bool:
        return bool(self.queue)

    @abstractmethod
    def pop(self) -> ua.MonitoredItemNotification | ua.EventFieldList:
        """Take the next notification from the queue."""

    def clear(self) -> None:
        """Forget all that was sampled."""
        self.queue.clear()

    def _discard_excess(self) -> bool:
        """Cut the queue to its size, always keeping the newest. Returns whether any was lost."""
        excess = len(self.queue) - self.queue_size
        for _ in range(excess):
            del self.queue[0 if self._asked.DiscardOldest else -2]
        return excess > 0


class ValueItem(MonitoredItem):
    """An item that samples an attribute whenever it changes."""

    def __init__(self, number: int, target: ua.ReadValueId, reader: AttributeReader) -> None:
        super().__init__(number, target)
        self.rule = ChangeRule()
        self.tag = reader.nodes.tags.get(target.NodeId) if target.AttributeId == VALUE else None
        self._reader, self._range = reader, range_of(target)
        self._stamps = ua.TimestampsToReturn.Both
        self._last: ua.DataValue | None = None
        # A tag is a scalar for good, whereas another node's array or string may grow.
        if self.tag and self._range:
            raise StatusRefusal("BadIndexRangeNoData")

    def configure(self, asked: ua.MonitoringParameters, stamps: ua.TimestampsToReturn) -> None:
        """Take a client's parameters, or refuse them and stay as before."""
        value = good_value(self._reader.whole(self.target))
        self.rule = change_rule(asked.Filter, self.target.AttributeId, self.tag, value)
        self._asked, self._stamps = asked, stamps
        # Part 4 makes 0 a queue of 1. It is asyncua's default, whose clients would then miss steps.
        self.queue_size = min(asked.QueueSize or MAX_QUEUE, MAX_QUEUE)
        self._fit_queue()

    def sample(self, data: ua.DataValue | None = None) -> bool:
        """Queue a value, by default the present one, if the filter lets it. Returns whether so."""
        try:
            data = narrowed(data or self._reader.whole(self.target), self._range)
            if self._last and not self.rule.reports(self._last, data):
                return False
        except Exception:
            # This runs within the plant's step, which no client's item may end.
            data = _FAILED
        self._last = data
        self.queue.append(data)
        self._fit_queue()
        return True

    def pop(self) -> ua.MonitoredItemNotification:
        data = stamped(self.queue.popleft(), self._stamps)
        return ua.MonitoredItemNotification(self._asked.ClientHandle, data)

    def clear(self) -> None:
        super().clear()
        self._last = None

    def _fit_queue(self) -> None:
        if self._discard_excess() and self.queue_size > 1:
            after_gap = 0 if self._asked.DiscardOldest else -1
            data = self.queue[after_gap]
            code = (data.StatusCode or status("Good")).value | _OVERFLOW_BITS
            self.queue[after_gap] = replace(data, StatusCode=ua.StatusCode(ua.UInt32(code)))


class EventItem(MonitoredItem):
    """An item that gathers a node's events.

    Its queue has one size, the least and the most: a step or a refresh sends its alarms at once.
    """

    _selector: EventSelector

    def __init__(self, number: int, target: ua.ReadValueId, reader: AttributeReader) -> None:
        super().__init__(number, target)
        self.filter_size = 0
        self._overflow: EventNotification | None = None
        notifier = good_value(reader.whole(target))
        if not (isinstance(notifier, int) and notifier >> ua.EventNotifier.SubscribeToEvents & 1):
            raise StatusRefusal("BadNotReadable")
        if range_of(target):
            raise StatusRefusal("BadIndexRangeNoData")

    @property
    def has_notifications(self) -> bool:
        return bool(self.queue or self._overflow)

    def configure(self, asked: ua.MonitoringParameters, room: int) -> None:
        """Take a client's parameters, with a filter of `room` operands at most, or refuse them."""
        given: object = asked.Filter
        if is_absent(given):
            raise StatusRefusal("BadMonitoredItemFilterInvalid")
        if not isinstance(given, ua.EventFilter):
            raise wrong_filter(given)
        selector = EventSelector(given)
        if selector.size > room:
            raise StatusRefusal("BadQueryTooComplex")
        self._selector, self._asked = selector, asked
        self.filter_size, self.filter_result = selector.size, selector.result

    def offer(self, event: EventNotification, filtered: bool) -> bool:
        """Queue an event if the filter lets it, or regardless. Returns whether it was queued."""
        if filtered and not self._selector.passes(event):
            return False
        self.queue.append(event)
        if self._discard_excess():
            self._overflow = self._overflow or overflow_event(event)
        return True

    def pop(self) -> ua.EventFieldList:
        if self._overflow and (self._asked.DiscardOldest or not self.queue):
            event, self._overflow = self._overflow, None
        else:
            event = self.queue.popleft()
        return ua.EventFieldList(self._asked.ClientHandle, self._selector.select(event))

    def clear(self) -> None:
        super().clear()
        self._overflow = None
