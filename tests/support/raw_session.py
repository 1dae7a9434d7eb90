"""An OPC UA session that sends each request as it is given, and publishes only when told to."""

import asyncio

from asyncua import ua
from asyncua.ua.ua_binary import struct_from_binary

from support.opcua_rig import node

Mode, Stamps, Op = ua.MonitoringMode, ua.TimestampsToReturn, ua.FilterOperator
SERVER = ua.NodeId(ua.ObjectIds.Server)
NAMESPACES = ua.NodeId(ua.ObjectIds.Server_NamespaceArray)
TIME, LEVEL, RUN = "Plant.Time", "Tank.w3.Level", "Pump.P1.RunCmd"
TWO_TRIPS = {
    "events": [{"type": "pump-trip", "pump": pump, "at": "5min"} for pump in ("P1", "P4")],
}


def names(results):
    """The names of status codes, or of the status codes of results."""
    return [getattr(result, "StatusCode", result).name for result in results]


def attribute(name, attribute_id=ua.AttributeIds.Value, **keys):
    return ua.ReadValueId(node(name) if isinstance(name, str) else name, attribute_id, **keys)


ALARMS = attribute(SERVER, ua.AttributeIds.EventNotifier)


def field(path, attribute_id=ua.AttributeIds.Value, **keys):
    parts = [ua.QualifiedName(part, 0) for part in path.split("/")]
    kind = ua.NodeId(ua.ObjectIds.BaseEventType)
    return ua.SimpleAttributeOperand(kind, parts, attribute_id, **keys)


def element(operator, *operands):
    """An element of a where clause. What is not yet an operand becomes a literal."""
    kinds = (ua.SimpleAttributeOperand, ua.ElementOperand, ua.AttributeOperand)
    wrapped = [o if isinstance(o, kinds) else ua.LiteralOperand(ua.Variant(o)) for o in operands]
    return ua.ContentFilterElement(operator, wrapped)


def event_filter(*where, select=("ConditionName",)):
    fields = [field(each) if isinstance(each, str) else each for each in select]
    return ua.EventFilter(fields, ua.ContentFilter(list(where)))


PUMP_FAULTS = element(Op.InList, field("ConditionName"), "Pump.P1.Fault", "Pump.P4.Fault")


def change_filter(trigger="StatusValue", deadband_type=0, deadband=0):
    return ua.DataChangeFilter(ua.DataChangeTrigger[trigger], deadband_type, deadband)


class RawSession:
    """The services of a connected client, by name."""

    def __init__(self, client):
        self.client = client

    def start(self, service, *values, **keys):
        """Send a request. Returns the future of its response."""
        request = getattr(ua, f"{service}Request")()
        request.Parameters = type(request.Parameters)(*values, **keys)

        async def exchange():
            data = await self.client.aio_obj.uaclient._send_request(request)
            return struct_from_binary(getattr(ua, f"{service}Response"), data)

        return asyncio.run_coroutine_threadsafe(exchange(), self.client.tloop.loop)

    def ask(self, service, *values, **keys):
        """A response's results, or its parameters where there are others too."""
        response = self.start(service, *values, **keys).result()
        body = getattr(response, "Parameters", response)
        return body if service == "Publish" else getattr(body, "Results", body)

    def subscribe(self, interval_ms=20, lifetime=15_000, keep_alive=1, **keys):
        return self.ask(
            "CreateSubscription", interval_ms, lifetime, keep_alive, **keys
        ).SubscriptionId

    def monitor(self, subscription, target, mode=Mode.Reporting, stamps=Stamps.Both, **keys):
        target = attribute(target) if isinstance(target, str) else target
        parameters = ua.MonitoringParameters(**{"QueueSize": 100} | keys)
        request = ua.MonitoredItemCreateRequest(target, mode, parameters)
        return self.ask("CreateMonitoredItems", subscription, stamps, [request])[0]

    def modify(self, subscription, item, stamps=Stamps.Both, **keys):
        parameters = ua.MonitoringParameters(**{"QueueSize": 100} | keys)
        request = ua.MonitoredItemModifyRequest(item.MonitoredItemId, parameters)
        return self.ask("ModifyMonitoredItems", subscription, stamps, [request])[0]

    def set_mode(self, subscription, item, mode):
        results = self.ask("SetMonitoringMode", subscription, mode, [item.MonitoredItemId])
        assert names(results) == ["Good"]

    def refresh(self, subscription, times=1):
        request = ua.CallMethodRequest(
            ua.NodeId(ua.ObjectIds.ConditionType),
            ua.NodeId(ua.ObjectIds.ConditionType_ConditionRefresh),
            [ua.Variant(subscription, ua.VariantType.UInt32)],
        )
        return self.ask("Call", [request] * times)

    def publish(self, *acknowledged):
        return self.ask("Publish", [ua.SubscriptionAcknowledgement(*ack) for ack in acknowledged])

    def drain(self):
        """All that its one subscription has to report, up to a keep-alive that ends it."""
        found = []
        while more := notifications(self.publish()):
            found += more
        return found

    def values(self):
        return [each.Value.Value.Value for each in self.drain()]

    def events(self):
        """The first field of each event."""
        return [each.EventFields[0].Value for each in self.drain()]


def notifications(published):
    """The values, events and status changes of a Publish result."""
    return [
        each
        for data in published.NotificationMessage.NotificationData
        for each in getattr(data, "MonitoredItems", None) or getattr(data, "Events", [data])
    ]


def step(rig, count=1):
    for _ in range(count):
        rig.server.step()
