"""Well-formed requests of the subscription, history and browse services, drawn at random."""

import contextlib
import math
import random
from collections import Counter
from dataclasses import fields, is_dataclass
from datetime import UTC, datetime, timedelta

from asyncua import ua

from support.opcua_rig import node, until
from support.raw_session import LEVEL, NAMESPACES, RUN, SERVER, TIME, Mode, Op, Stamps, field

NODES = [
    *map(node, (TIME, LEVEL, RUN, "Plant.Heartbeat", "Plant.Operator", f"{LEVEL}/EURange")),
    *map(node, ("Plant", "Pump/P1", "Plant.Step", "Nowhere")),
    *(SERVER, NAMESPACES, ua.NodeId(), ua.NodeId(ua.ObjectIds.Server_ServerStatus)),
]
REFERENCE_TYPES = [ua.NodeId(number) for number in (0, 31, 33, 40, 46, 47, 2253, 99_999)]
COUNTS = [0, 0, 1, 1, 2, 3, 10, 1000, 2**31, 2**32 - 1]
NUMBERS = [0, 0.01, 1, 20, 50, 101, -1, 1e308, math.inf, -math.inf, math.nan]
RANGES = ["", "0", "1:2", "0:1,2:4", "7", "4294967295", "2:1", "x"]
FIELDS = ["EventId", "EventType", "Time", "Message", "Severity", "ActiveState/Id", "Quality", ""]
LITERALS = [None, True, 0, 900, math.nan, "", "900", "%[^a-", "[z-a]_\\", b"\0", SERVER, [1, 2]]
LITERALS += [datetime(2000, 1, 1, tzinfo=UTC), ua.LocalizedText("%"), ua.StatusCode(), ua.Range()]
EXTREME_TIMES = [datetime(1601, 1, 1, tzinfo=UTC), datetime(9999, 12, 31, 23, 59, 59, tzinfo=UTC)]


def statuses(answer):
    """Every status code in an answer, at any depth."""
    if isinstance(answer, ua.StatusCode):
        yield answer
    elif isinstance(answer, list):
        for part in answer:
            yield from statuses(part)
    elif is_dataclass(answer):
        for part in fields(answer):
            yield from statuses(getattr(answer, part.name))


class RandomClient:
    """A session that mostly names what it has created, so that its requests reach deep."""

    def __init__(self, session, seed):
        self._session, self._random = session, random.Random(seed)
        self._pick = self._random.choice
        self._items, self._points = {}, {"BrowseNext": [b"?"], "HistoryRead": [b"?"]}
        self._epoch = session.client.get_node(node(TIME)).read_data_value().SourceTimestamp
        # Its keep-alives answer each Publish, whatever becomes of the other subscriptions.
        session.subscribe()
        self.seen = Counter()
        """How often each service answered with each status."""

    def send_one(self):
        if not self._items:
            return self._create_subscription()
        weights = {
            self._create_subscription: 1,
            self._change_subscription: 2,
            self._create_items: 6,
            self._modify_items: 6,
            self._change_items: 4,
            self._publish: 2,
            self._read: 1,
            self._read_history: 3,
            self._browse: 3,
        }
        return self._random.choices(list(weights), weights.values())[0]()

    def hear_out(self):
        """Take all that its subscriptions hold back, the reason for any that has ended too."""
        for number in self._items:
            self._ask("ModifySubscription", number, 20, 15_000, 1)
        self._ask("SetPublishingMode", True, list(self._items))
        unheard = set(self._items)

        def has_heard_all():
            published = self._ask("Publish", [])
            if not published.MoreNotifications:
                unheard.discard(published.SubscriptionId)
            return not unheard or self.seen["Publish", "BadInternalError"]

        until(has_heard_all)

    def _ask(self, service, *values):
        try:
            answer = self._session.ask(service, *values)
        except ua.UaStatusCodeError as fault:
            self.seen[service, ua.StatusCode(fault.code).name] += 1
            return []
        # The low bits only mark an overflow.
        codes = [ua.StatusCode(each.value & 0xFFFF0000).name for each in statuses(answer)]
        self.seen.update((service, code) for code in codes or ["Good"])
        return answer

    def _create_subscription(self):
        if created := self._ask("CreateSubscription", *self._timing(), self._mostly(True, [False])):
            self._items[created.SubscriptionId] = []

    def _change_subscription(self):
        number = self._subscription()
        self._ask("ModifySubscription", number, *self._timing(), self._pick([0, 255]))
        self._ask("SetPublishingMode", self._mostly(True, [False]), [number])
        if self._random.random() < 0.3:
            self._ask("DeleteSubscriptions", [number])
            self._items.pop(number, None)

    def _create_items(self):
        def request():
            on_events = self._flip()
            target = self._target()
            if on_events:
                notifier = self._mostly(SERVER, NODES)
                target = ua.ReadValueId(notifier, ua.AttributeIds.EventNotifier)
            mode = self._mostly(Mode.Reporting, list(Mode))
            kinds.append(on_events)
            return ua.MonitoredItemCreateRequest(target, mode, self._parameters(on_events))

        number, kinds = self._subscription(), []
        results = self._ask("CreateMonitoredItems", number, self._stamps(), self._some(request))
        for result, on_events in zip(results, kinds, strict=False):
            if result.StatusCode.is_good():
                self._items[number].append((result.MonitoredItemId, on_events))

    def _modify_items(self):
        def request():
            item, on_events = self._item(number)
            return ua.MonitoredItemModifyRequest(item, self._parameters(on_events))

        number = self._subscription()
        self._ask("ModifyMonitoredItems", number, self._stamps(), self._some(request))

    def _change_items(self):
        def item():
            return self._item(number)[0]

        number = self._subscription()
        # Other stacks send an empty array as a null one.
        self._ask("SetMonitoringMode", number, self._pick(list(Mode)), self._some(item) or None)
        links = self._some(item) or None, self._some(item, 1) or None
        self._ask("SetTriggering", number, item(), *links)
        deleted = self._some(item, 1)
        self._ask("DeleteMonitoredItems", number, deleted)
        if number in self._items:
            self._items[number] = [each for each in self._items[number] if each[0] not in deleted]
        self._session.refresh(number)

    def _publish(self):
        def sent():
            return self._subscription(), self._pick([0, 1, 2, 3])

        self._ask("Publish", self._some(lambda: ua.SubscriptionAcknowledgement(*sent())))
        self._ask("Republish", *sent())

    def _read(self):
        self._ask("Read", self._pick(NUMBERS), self._stamps(), self._some(self._target))

    def _read_history(self):
        def moment():
            near = self._epoch + timedelta(seconds=150 * self._random.randint(-4, 30))
            return self._mostly(near, EXTREME_TIMES)

        def item():
            name = self._mostly(self._pick(NODES[:2]), NODES)
            point = self._mostly(None, self._points["HistoryRead"][-3:])
            return ua.HistoryReadValueId(name, self._mostly(None, RANGES), ContinuationPoint=point)

        is_modified, release = self._mostly(False, [True]), self._mostly(False, [True])
        raw = ua.ReadRawModifiedDetails(
            is_modified, moment(), moment(), self._pick(COUNTS), self._flip()
        )
        others = [None, ua.ReadProcessedDetails(), ua.ReadAtTimeDetails(), ua.ReadEventDetails()]
        details = self._mostly(raw, others)
        results = self._ask("HistoryRead", details, self._stamps(), release, self._some(item))
        self._keep_points("HistoryRead", results)

    def _browse(self):
        def description():
            name, kind = self._mostly(node("Plant"), NODES, 0.5), self._pick(REFERENCE_TYPES)
            direction = self._mostly(ua.BrowseDirection.Both, list(ua.BrowseDirection), 0.5)
            masks = self._mostly(0, COUNTS), self._pick([63, *COUNTS])
            return ua.BrowseDescription(name, direction, kind, self._flip(), *masks)

        def path_element():
            name = ua.QualifiedName(self._pick(["Plant", "Pump", "P1", "w3", "", None]), 2)
            kind = self._pick(REFERENCE_TYPES)
            return ua.RelativePathElement(kind, self._flip(), self._flip(), name)

        def path():
            return ua.BrowsePath(self._pick(NODES), ua.RelativePath(self._some(path_element, 2)))

        view = ua.ViewDescription(self._mostly(ua.NodeId(), NODES))
        results = self._ask("Browse", view, self._pick(COUNTS), self._some(description))
        self._keep_points("BrowseNext", results)
        points = self._some(lambda: self._pick(self._points["BrowseNext"][-3:]))
        self._keep_points("BrowseNext", self._ask("BrowseNext", self._flip(), points))
        self._ask("TranslateBrowsePathsToNodeIds", self._some(path))

    def _keep_points(self, service, results):
        self._points[service] += filter(None, (result.ContinuationPoint for result in results))

    def _timing(self):
        # A short lifetime would end subscriptions by the wall clock, and the run would not repeat.
        lifetime = self._pick([0, 15_000, 2**32 - 1])
        return self._pick(NUMBERS), lifetime, self._pick(COUNTS), self._pick(COUNTS)

    def _target(self):
        encoding = ua.QualifiedName(self._mostly(None, ["Default Binary", "Default XML"]))
        attribute = self._mostly(ua.AttributeIds.Value, range(30))
        name = self._mostly(self._pick(NODES[:6]), NODES)
        return ua.ReadValueId(name, attribute, self._mostly(None, RANGES), encoding)

    def _parameters(self, on_events):
        trigger, deadband_type = self._pick(list(ua.DataChangeTrigger)), self._mostly(0, [1, 2, 3])
        changes = ua.DataChangeFilter(trigger, deadband_type, self._pick(NUMBERS))
        events = self._event_filter()
        unknown = ua.ExtensionObject(ua.NodeId(99_999), b"?")
        others = [None, None, changes, events, ua.AggregateFilter(), ua.Range(), unknown]
        chosen = self._mostly(events if on_events else changes, others)
        handle, size = self._pick(COUNTS), self._pick(COUNTS)
        return ua.MonitoringParameters(handle, self._pick(NUMBERS), chosen, size, self._flip())

    def _event_filter(self):
        def selected():
            attribute = self._mostly(ua.AttributeIds.Value, range(30))
            return field(self._pick(FIELDS), attribute, IndexRange=self._mostly(None, RANGES))

        def operand():
            literal = ua.LiteralOperand(ua.Variant(self._pick(LITERALS)))
            odd = [ua.ElementOperand(self._pick([0, 1, 1, 1, 9])), ua.AttributeOperand(), None]
            return self._mostly(self._pick([literal, field(self._pick(FIELDS))]), odd)

        def element():
            operator = self._pick(list(Op))
            count = {Op.IsNull: 1, Op.Not: 1, Op.OfType: 1, Op.Between: 3}.get(operator, 2)
            operands = [operand() for _ in range(self._mostly(count, range(4)))]
            return ua.ContentFilterElement(operator, operands)

        return ua.EventFilter(self._some(selected), ua.ContentFilter(self._some(element, 2)))

    def _subscription(self):
        return self._mostly(self._pick(list(self._items)[-3:]), [0, 2**32 - 1], 0.05)

    def _item(self, subscription):
        with contextlib.suppress(KeyError, IndexError):
            return self._mostly(self._pick(self._items[subscription]), [(0, True)], 0.05)
        return 1, False

    def _stamps(self):
        return self._mostly(Stamps.Both, list(Stamps))

    def _mostly(self, usual, others, chance=0.2):
        return self._pick(others) if self._random.random() < chance else usual

    def _some(self, make, most=5):
        return [make() for _ in range(self._random.randint(0, most))]

    def _flip(self):
        return self._random.random() < 0.5
