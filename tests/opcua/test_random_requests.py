"""Whatever one client asks, the plant goes on and another client misses nothing."""

import pytest
from asyncua import ua
from support.random_requests import RandomClient
from support.raw_session import ALARMS, PUMP_FAULTS, TIME, RawSession, event_filter

STEPS, REQUESTS_PER_STEP = 20, 15
TRIPS = [
    {"type": "pump-trip", "pump": "P4", "at": f"{minute}min", "for": "5min"}
    for minute in range(5, 5 * STEPS, 10)
]
SERVICES = {
    *("CreateSubscription", "ModifySubscription", "SetPublishingMode", "DeleteSubscriptions"),
    *("CreateMonitoredItems", "ModifyMonitoredItems", "DeleteMonitoredItems"),
    *("SetMonitoringMode", "SetTriggering", "Publish", "Read", "HistoryRead"),
    *("Browse", "BrowseNext"),
}


@pytest.mark.parametrize("seed", range(4))
def test_random_requests_harm_neither_the_plant_nor_a_bystander(serve, seed):
    rig = serve({"events": TRIPS})
    bystander = RawSession(rig.bare())
    subscription = bystander.subscribe()
    bystander.monitor(subscription, TIME)
    bystander.monitor(
        subscription, ALARMS, Filter=event_filter(PUMP_FAULTS, select=["ActiveState/Id"])
    )
    client = RandomClient(RawSession(rig.bare()), seed)

    for _ in range(STEPS):
        for _ in range(REQUESTS_PER_STEP):
            client.send_one()
        rig.server.step()

    seen = bystander.drain()
    times_s = [n.Value.Value.Value for n in seen if isinstance(n, ua.MonitoredItemNotification)]
    assert times_s == [300 * n for n in range(STEPS + 1)]
    tripped = [n.EventFields[0].Value for n in seen if isinstance(n, ua.EventFieldList)]
    assert tripped == [True, False] * len(TRIPS)
    assert not rig.server.has_ended()

    # The guards would hide a fault from the bystander, but not from the client that caused it.
    client.hear_out()
    assert [key for key in client.seen if key[1] == "BadInternalError"] == []
    assert {service for service, status in client.seen if status == "Good"} >= SERVICES
