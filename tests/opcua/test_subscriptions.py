"""Subscriptions against Part 4, and what becomes of one that fails."""

import contextlib
import math
from types import SimpleNamespace

import pytest
from asyncua import ua
from asyncua.sync import Client
from support.opcua_rig import PATIENCE_S, Cable, node, until
from support.raw_session import (
    ALARMS,
    NAMESPACES,
    PUMP_FAULTS,
    TIME,
    TWO_TRIPS,
    RawSession,
    Stamps,
    attribute,
    change_filter,
    event_filter,
    names,
    notifications,
    step,
)

from opcua.patches import listener, monitoring, server_session
from opcua.patches.data_filter import ChangeRule
from opcua.plant_server.services.event_filter import EventSelector

MINUTE_MS = 60_000


@pytest.fixture
def rig(serve):
    return serve(TWO_TRIPS)


@pytest.fixture
def session(rig):
    return RawSession(rig.bare())


def held(rig, subscription):
    """The server's own side of a subscription."""
    return rig.server._stack.iserver.subscription_service.subscriptions[subscription]


def test_timing_is_revised_alike_on_creating_and_modifying(session):
    subscription = session.subscribe()
    for asked, revised in [
        ((500, 90, 7), (500, 90, 7)),
        ((0, 2, 10), (20, 30, 10)),
        ((math.nan, 0, 0), (20, 15_000, 1)),
        ((math.inf, 2**32 - 1, 2**32 - 1), (MINUTE_MS, 15_000, 5000)),
    ]:
        created = session.ask("CreateSubscription", *asked)
        for got in (created, session.ask("ModifySubscription", subscription, *asked)):
            counts = got.RevisedLifetimeCount, got.RevisedMaxKeepAliveCount
            assert (got.RevisedPublishingInterval, *counts) == revised


def test_a_modified_interval_takes_effect(session):
    subscription = session.subscribe(MINUTE_MS, keep_alive=5000)
    session.publish()
    session.ask("ModifySubscription", subscription, 20, 15_000, 10)
    # Ten cycles at the old pace would outlast the client's patience.
    assert session.publish().SubscriptionId == subscription


def test_a_message_holds_no_more_notifications_than_asked(rig, session, monkeypatch):
    def messages():
        sizes = []
        while found := notifications(published := session.publish()):
            sizes.append((len(found), published.MoreNotifications))
        return sizes

    subscription = session.subscribe(MaxNotificationsPerPublish=2)
    session.monitor(subscription, TIME)
    session.monitor(subscription, ALARMS, Filter=event_filter(PUMP_FAULTS))
    step(rig, 2)
    assert messages() == [(2, True), (2, True), (1, False)]
    session.ask("ModifySubscription", subscription, 20, 15_000, 1, MaxNotificationsPerPublish=0)
    monkeypatch.setattr(monitoring, "FIELDS_PER_MESSAGE", 3)
    step(rig, 4)
    assert messages() == [(3, True), (1, False)]


def test_values_wait_while_publishing_is_off(rig, session):
    subscription = session.subscribe(PublishingEnabled=False)
    session.monitor(subscription, TIME)
    step(rig)
    assert session.values() == []
    answers = session.ask("SetPublishingMode", True, [subscription, 0])
    assert names(answers) == ["Good", "BadSubscriptionIdInvalid"]
    assert session.values() == [0, 300]
    session.ask("SetPublishingMode", False, [subscription])
    step(rig)
    assert session.values() == []


def test_the_subscription_of_highest_priority_is_served_first(rig, session):
    low, high, middle = (session.subscribe(MINUTE_MS, Priority=n) for n in (1, 200, 7))
    until(lambda: all(held(rig, each)._unserved_cycles for each in (low, high, middle)))
    session.ask("ModifySubscription", low, MINUTE_MS, Priority=255)
    assert [session.publish().SubscriptionId for _ in range(3)] == [low, high, middle]


def test_a_message_is_kept_until_its_own_session_acknowledges_it(rig, session):
    subscription, other = session.subscribe(), RawSession(rig.bare())
    session.monitor(subscription, TIME)
    message = session.publish().NotificationMessage
    sent = (subscription, message.SequenceNumber)

    with pytest.raises(ua.uaerrors.BadNoSubscription):
        other.publish(sent)
    other.subscribe()
    assert names(other.publish(sent).Results) == ["BadSubscriptionIdInvalid"]
    for service, values in [
        ("Republish", sent),
        ("ModifySubscription", [subscription]),
        ("SetTriggering", [subscription, 1, [1]]),
    ]:
        with pytest.raises(ua.uaerrors.BadSubscriptionIdInvalid):
            other.ask(service, *values)

    assert [session.ask("Republish", *sent).NotificationMessage for _ in range(2)] == [message] * 2
    assert names(session.publish(sent, sent).Results) == ["Good", "BadSequenceNumberUnknown"]
    with pytest.raises(ua.uaerrors.BadMessageNotAvailable):
        session.ask("Republish", *sent)


def test_a_waiting_publish_is_answered_when_the_last_subscription_goes(session):
    subscription = session.subscribe(MINUTE_MS, keep_alive=5000)
    session.publish()
    waiting = session.start("Publish")
    session.ask("DeleteSubscriptions", [subscription])
    with pytest.raises(ua.uaerrors.BadNoSubscription):
        waiting.result()


def test_a_subscription_that_is_never_asked_expires_and_says_so(rig, session):
    subscription = session.subscribe(lifetime=3)
    until(lambda: held(rig, subscription).ending)
    assert [each.Status.name for each in notifications(session.publish())] == ["BadTimeout"]
    with pytest.raises(ua.uaerrors.BadNoSubscription):
        session.publish()


def test_asyncua_s_client_can_subscribe_again_after_its_last_subscription(rig, session):
    seen = []
    handler = SimpleNamespace(datachange_notification=lambda _, value, __: seen.append(value))
    for count in range(1, 4):
        subscription = session.client.create_subscription(20, handler)
        subscription.subscribe_data_change(session.client.get_node(node(TIME)))
        until(lambda count=count: len(seen) == count)
        subscription.delete()
        step(rig)
    assert seen == [0, 300, 600]


def test_a_resumed_session_gets_what_happened_while_its_cable_was_cut(rig, closing):
    cable = closing.enter_context(contextlib.closing(Cable(rig.server.endpoint)))
    client = Client(str(cable.endpoint), timeout=PATIENCE_S)
    client.aio_obj._watchdog_intervall = PATIENCE_S
    lost = RawSession(closing.enter_context(client))
    subscription = lost.subscribe(keep_alive=5000)
    lost.publish()
    lost.monitor(subscription, ALARMS, Filter=event_filter(PUMP_FAULTS))
    token = client.aio_obj.uaclient.protocol.authentication_token
    lost.start("Publish")
    lost.ask("SetPublishingMode", True, [subscription])
    cable.cut()
    until(lambda: rig.server.clients == 0)
    step(rig)

    resumed = RawSession(Client(str(rig.server.endpoint), timeout=PATIENCE_S))
    resumed.client.connect_sessionless()
    closing.callback(resumed.client.disconnect_sessionless)
    resumed.client.aio_obj.uaclient.protocol.authentication_token = token
    resumed.ask("ActivateSession")
    assert len(notifications(resumed.publish())) == 2


def test_the_subscriptions_of_all_sessions_are_capped(rig, session, monkeypatch):
    monkeypatch.setattr(server_session, "MAX_SUBSCRIPTIONS", 1)
    subscription, other = session.subscribe(), RawSession(rig.bare())
    with pytest.raises(ua.uaerrors.BadTooManySubscriptions):
        other.subscribe()
    session.ask("DeleteSubscriptions", [subscription])
    assert other.subscribe()


@pytest.fixture
def bystander_is_served(rig):
    """Subscribes another client. The function checks what it has after the first step."""
    bystander = RawSession(rig.bare())
    subscription = bystander.subscribe()
    bystander.monitor(subscription, TIME)
    bystander.monitor(subscription, ALARMS, Filter=event_filter(PUMP_FAULTS))

    def check():
        *values, first, second = bystander.drain()
        assert [each.Value.Value.Value for each in values] == [0, 300]
        trips = [each.EventFields[0].Value for each in (first, second)]
        assert trips == ["Pump.P1.Fault", "Pump.P4.Fault"]
        assert not rig.server.has_ended()

    return check


def test_a_value_item_that_fails_turns_bad_alone(rig, session, bystander_is_served, monkeypatch):
    reports = ChangeRule.reports
    monkeypatch.setattr(
        ChangeRule, "reports", lambda rule, *pair: 1 / 0 if rule.deadband else reports(rule, *pair)
    )
    subscription = session.subscribe()
    session.monitor(subscription, TIME, Filter=change_filter("StatusValue", 1, 1))
    session.monitor(subscription, TIME)
    step(rig)
    assert names(n.Value for n in session.drain()) == ["Good", "BadInternalError", "Good", "Good"]
    bystander_is_served()


@pytest.mark.parametrize(
    ("method", "fault"),
    [
        ("passes", lambda: 1 / 0),
        ("select", lambda: 1 / 0),
        ("select", lambda: [ua.Variant("no number", ua.VariantType.Double)]),
    ],
    ids=["filtering", "selecting", "encoding"],
)
def test_a_subscription_whose_event_fails_ends_alone(
    rig, session, bystander_is_served, monkeypatch, method, fault
):
    sound = getattr(EventSelector, method)
    monkeypatch.setattr(
        EventSelector, method, lambda self, event: fault() if self.size == 1 else sound(self, event)
    )
    subscription = session.subscribe()
    session.monitor(subscription, ALARMS, Filter=event_filter())
    step(rig)
    assert [each.Status.name for each in notifications(session.publish())] == ["BadInternalError"]
    with pytest.raises(ua.uaerrors.BadSubscriptionIdInvalid):
        session.monitor(subscription, TIME)
    bystander_is_served()


def test_a_client_that_reads_no_answers_is_cut_off(rig, bystander_is_served, monkeypatch):
    monkeypatch.setattr(listener, "MAX_UNREAD_BYTES", 1000)
    deaf = RawSession(rig.bare())
    transport = deaf.client.aio_obj.uaclient.protocol.transport
    deaf.client.tloop.loop.call_soon_threadsafe(transport.pause_reading)

    def is_cut_off():
        deaf.start("Read", 0, Stamps.Both, [attribute(NAMESPACES)] * 5000)
        return rig.server.clients == 1

    until(is_cut_off)
    deaf.client.tloop.loop.call_soon_threadsafe(transport.abort)
    step(rig)
    bystander_is_served()


def test_a_session_timeout_that_is_no_number_is_revised(rig):
    client = Client(str(rig.server.endpoint), timeout=PATIENCE_S)
    client.aio_obj.session_timeout = math.nan
    with client:
        assert client.aio_obj.session_timeout == 5000
        assert client.get_node(node(TIME)).read_value() == 0
