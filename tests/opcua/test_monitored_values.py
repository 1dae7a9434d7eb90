"""Monitored items of values: modes, queues, filters and triggering, against Part 4."""

import math

import pytest
from asyncua import ua
from support.opcua_rig import node
from support.raw_session import (
    ALARMS,
    LEVEL,
    NAMESPACES,
    RUN,
    TIME,
    Mode,
    RawSession,
    Stamps,
    attribute,
    change_filter,
    event_filter,
    names,
    step,
)

from opcua.patches import monitoring

OVERFLOW = 0x480
ABSOLUTE, PERCENT = 1, 2


@pytest.fixture
def rig(serve):
    dropout = {"type": "sensor", "tag": LEVEL, "mode": "dropout", "at": "1h", "for": "10min"}
    return serve({"events": [dropout], "plant.noise.level": 0})


@pytest.fixture
def session(rig):
    return RawSession(rig.bare())


@pytest.fixture
def subscription(session):
    return session.subscribe()


def test_what_was_sampled_is_sent_on_going_to_reporting(rig, session, subscription):
    item = session.monitor(subscription, TIME, Mode.Sampling)
    step(rig, 2)
    assert session.values() == []
    session.set_mode(subscription, item, Mode.Reporting)
    assert session.values() == [0, 300, 600]
    step(rig)
    session.set_mode(subscription, item, Mode.Sampling)
    assert session.values() == []
    session.set_mode(subscription, item, Mode.Reporting)
    assert session.values() == [900]


def test_disabling_empties_the_queue_and_enabling_sends_the_present_value(
    rig, session, subscription
):
    item = session.monitor(subscription, TIME)
    session.set_mode(subscription, item, Mode.Disabled)
    step(rig, 2)
    assert session.values() == []
    for _ in range(2):
        session.set_mode(subscription, item, Mode.Reporting)
        assert session.values() == [600]
        session.set_mode(subscription, item, Mode.Disabled)


def test_a_full_queue_discards_as_asked_and_marks_the_gap(rig, session, subscription):
    for handle, (size, oldest) in enumerate([(3, True), (3, False), (1, True), (1, False)]):
        session.monitor(
            subscription, TIME, ClientHandle=handle, QueueSize=size, DiscardOldest=oldest
        )
    step(rig, 4)
    seen = [
        (n.ClientHandle, n.Value.Value.Value, n.Value.StatusCode.value) for n in session.drain()
    ]
    assert seen == [
        *[(0, 600, OVERFLOW), (0, 900, 0), (0, 1200, 0)],
        *[(1, 0, 0), (1, 300, 0), (1, 1200, OVERFLOW)],
        *[(2, 1200, 0), (3, 1200, 0)],
    ]


def test_queue_sizes_and_sampling_are_revised_alike_on_creating_and_modifying(
    session, subscription
):
    for asked, revised in {0: 1000, 1: 1, 7: 7, 2**32 - 1: 1000}.items():
        keys = {"QueueSize": asked, "SamplingInterval": 250}
        item = session.monitor(subscription, TIME, **keys)
        for result in (item, session.modify(subscription, item, **keys)):
            assert (result.RevisedQueueSize, result.RevisedSamplingInterval) == (revised, 0)


def test_modifying_changes_the_handle_the_queue_and_the_timestamps(rig, session, subscription):
    item = session.monitor(subscription, TIME, ClientHandle=1)
    step(rig, 3)
    session.modify(subscription, item, Stamps.Neither, ClientHandle=2, QueueSize=2)
    seen = [(n.ClientHandle, n.Value.Value.Value, n.Value.SourceTimestamp) for n in session.drain()]
    assert seen == [(2, 600, None), (2, 900, None)]
    item.MonitoredItemId += 1
    assert session.modify(subscription, item).StatusCode.name == "BadMonitoredItemIdInvalid"


def test_only_the_timestamps_asked_for_are_sent(session, subscription):
    for stamps in (Stamps.Source, Stamps.Server, Stamps.Both, Stamps.Neither):
        session.monitor(subscription, TIME, stamps=stamps)
    seen = [(bool(n.Value.SourceTimestamp), bool(n.Value.ServerTimestamp)) for n in session.drain()]
    assert seen == [(True, False), (False, True), (True, True), (False, False)]
    with pytest.raises(ua.uaerrors.BadTimestampsToReturnInvalid):
        session.monitor(subscription, TIME, stamps=Stamps.Invalid)


def test_the_timestamp_trigger_reports_each_step_once(rig, session, subscription):
    stamped = change_filter("StatusValueTimestamp")
    steady = session.monitor(subscription, RUN, ClientHandle=1, Filter=stamped)
    session.monitor(subscription, TIME, ClientHandle=2, Filter=stamped)
    session.monitor(subscription, RUN, ClientHandle=3)
    step(rig, 2)
    seen = session.drain()
    assert [each.ClientHandle for each in seen] == [1, 1, 1, 2, 2, 2, 3]
    start = seen[0].Value.SourceTimestamp
    assert [(each.Value.SourceTimestamp - start).seconds for each in seen[:3]] == [0, 300, 600]
    session.modify(subscription, steady, ClientHandle=1)
    step(rig)
    assert [each.ClientHandle for each in session.drain()] == [2]


def test_the_status_trigger_reports_only_a_change_of_quality(rig, session, subscription):
    session.monitor(subscription, LEVEL, Filter=change_filter("Status"))
    step(rig, 20)
    assert names(each.Value for each in session.drain()) == ["Good", "BadNoCommunication", "Good"]


def test_modifying_sets_and_removes_a_deadband(rig, session, subscription):
    item = session.monitor(subscription, TIME)
    session.modify(subscription, item, Filter=change_filter("StatusValueTimestamp", ABSOLUTE, 700))
    step(rig, 4)
    assert session.values() == [0, 900]
    session.modify(subscription, item)
    step(rig, 2)
    assert session.values() == [1500, 1800]


def test_a_deadband_holds_for_an_integer_and_in_percent(rig, session, subscription):
    for name, kind, rule, written, reported in [
        ("Plant.Heartbeat", "UInt32", (ABSOLUTE, 2), [1, 2, 3, 4], [3]),
        # Half of the dose's range is 0.3 mg/L.
        ("Booster.w2.DoseCmd", "Float", (PERCENT, 50), [0.25, 0.5, 0.25], [0.5]),
    ]:
        variable, kind = session.client.get_node(node(name)), ua.VariantType[kind]
        variable.write_value(0, kind)
        session.monitor(subscription, name, Filter=change_filter("StatusValue", *rule))
        for value in written:
            variable.write_value(value, kind)
        assert session.values() == [0, *reported]


def test_a_filter_that_does_not_fit_is_refused_and_changes_nothing(rig, session, subscription):
    def deadband(*rule):
        return change_filter("StatusValue", *rule)

    misfits = [
        (TIME, event_filter(), "BadFilterNotAllowed"),
        (TIME, ua.AggregateFilter(), "BadMonitoredItemFilterUnsupported"),
        (attribute(TIME, ua.AttributeIds.DisplayName), change_filter(), "BadFilterNotAllowed"),
        (RUN, deadband(ABSOLUTE, 1), "BadFilterNotAllowed"),
        ("Plant.Operator", deadband(ABSOLUTE, 1), "BadFilterNotAllowed"),
        (TIME, deadband(PERCENT, 1), "BadDeadbandFilterInvalid"),
        (LEVEL, deadband(PERCENT, 101), "BadDeadbandFilterInvalid"),
        (LEVEL, deadband(ABSOLUTE, -1), "BadDeadbandFilterInvalid"),
        (LEVEL, deadband(ABSOLUTE, math.nan), "BadDeadbandFilterInvalid"),
        (LEVEL, deadband(3, 1), "BadDeadbandFilterInvalid"),
    ]
    for target, misfit, answer in misfits:
        item = session.monitor(subscription, target, ClientHandle=1)
        created = session.monitor(subscription, target, ClientHandle=2, Filter=misfit)
        modified = session.modify(subscription, item, ClientHandle=2, Filter=misfit)
        assert names([created, modified]) == [answer] * 2
    assert [each.ClientHandle for each in session.drain()] == [1] * len(misfits)


def test_an_index_range_picks_from_an_array_or_a_string(rig, session, subscription):
    session.monitor(subscription, attribute(NAMESPACES, IndexRange="2"))
    assert session.values() == [["urn:hydroloop:plant"]]
    session.monitor(subscription, attribute("Plant.Operator", IndexRange="0:3"))
    session.client.get_node(node("Plant")).call_method(node("Plant.Manual"), True)
    seen = [(each.Value.StatusCode.name, each.Value.Value.Value) for each in session.drain()]
    assert seen == [("BadIndexRangeNoData", None), ("Good", "anon")]


def test_what_cannot_be_monitored_is_refused(session, subscription):
    refused = [
        (attribute(LEVEL, IndexRange="0"), "BadIndexRangeNoData"),
        (attribute(NAMESPACES, IndexRange="2:1"), "BadIndexRangeInvalid"),
        (
            attribute(LEVEL, DataEncoding=ua.QualifiedName("Default XML")),
            "BadDataEncodingUnsupported",
        ),
        (attribute("Pump.P9.Flow"), "BadNodeIdUnknown"),
        (attribute(LEVEL, 99), "BadAttributeIdInvalid"),
        (attribute(LEVEL, ALARMS.AttributeId), "BadAttributeIdInvalid"),
        (attribute("Pump", ALARMS.AttributeId), "BadNotReadable"),
    ]
    targets, answers = zip(*refused, strict=True)
    assert names(session.monitor(subscription, target) for target in targets) == list(answers)


def test_a_triggering_item_makes_a_sampling_one_report(rig, session, subscription, monkeypatch):
    def link(add=(), remove=()):
        result = session.ask("SetTriggering", subscription, trigger, list(add), list(remove))
        return names(result.AddResults), names(result.RemoveResults)

    def beat(count):
        session.client.get_node(node("Plant.Heartbeat")).write_value(count, ua.VariantType.UInt32)
        return session.values()

    monkeypatch.setattr(monitoring, "MAX_LINKS", 2)
    trigger, linked, deleted, extra = (
        session.monitor(subscription, name, Mode.Sampling, QueueSize=1).MonitoredItemId
        for name in ("Plant.Heartbeat", TIME, TIME, TIME)
    )
    answers = ["Good", "BadMonitoredItemIdInvalid", "Good", "BadTooManyMonitoredItems"]
    assert link(add=[linked, 99, deleted, extra]) == (answers, [])
    session.ask("DeleteMonitoredItems", subscription, [deleted])
    step(rig, 2)
    assert session.values() == []
    assert beat(1) == [600]
    step(rig)
    assert session.values() == []
    assert link(remove=[linked, deleted]) == ([], ["Good", "BadMonitoredItemIdInvalid"])
    assert beat(2) == []
    with pytest.raises(ua.uaerrors.BadNothingToDo):
        link()
    with pytest.raises(ua.uaerrors.BadMonitoredItemIdInvalid):
        session.ask("SetTriggering", subscription, 99, [linked])


def test_a_null_array_counts_as_an_empty_one(session, subscription):
    item = session.monitor(subscription, TIME).MonitoredItemId
    added = session.ask("SetTriggering", subscription, item, [item], None)
    removed = session.ask("SetTriggering", subscription, item, None, [item])
    assert names(added.AddResults) == names(removed.RemoveResults) == ["Good"]
    assert session.ask("SetMonitoringMode", subscription, Mode.Sampling, None) == []
    assert session.ask("TransferSubscriptions", None) == []
