"""Monitored items of events: their queues and filters, against Part 4."""

import pytest
from asyncua import ua
from support.raw_session import (
    ALARMS,
    PUMP_FAULTS,
    TWO_TRIPS,
    Mode,
    Op,
    RawSession,
    change_filter,
    element,
    event_filter,
    field,
    names,
    step,
)

from opcua.patches import monitoring

P1, P4 = BOTH = ["Pump.P1.Fault", "Pump.P4.Fault"]
NAME, SEVERITY, Inner = field("ConditionName"), field("Severity"), ua.ElementOperand


@pytest.fixture
def rig(serve):
    return serve(TWO_TRIPS)


@pytest.fixture
def session(rig):
    return RawSession(rig.bare())


@pytest.fixture
def subscription(session):
    return session.subscribe()


@pytest.mark.parametrize("size", [0, 1, 2**32 - 1])
def test_two_trips_in_a_step_both_arrive_whatever_the_queue(rig, session, subscription, size):
    keys = {"Filter": event_filter(PUMP_FAULTS), "QueueSize": size}
    item = session.monitor(subscription, ALARMS, **keys)
    modified = session.modify(subscription, item, **keys)
    assert item.RevisedQueueSize == modified.RevisedQueueSize == 1000
    step(rig)
    assert session.events() == BOTH


def test_a_filter_that_is_missing_or_faulty_is_refused_and_the_old_one_stays(
    rig, session, subscription
):
    def where(*elements):
        return event_filter(*elements)

    invalid, unsupported = "BadEventFilterInvalid", "BadMonitoredItemFilterUnsupported"
    item = session.monitor(subscription, ALARMS, Filter=event_filter(PUMP_FAULTS))
    for faulty, answer, detail in [
        (None, "BadMonitoredItemFilterInvalid", None),
        (change_filter(), "BadFilterNotAllowed", None),
        (ua.AggregateFilter(), unsupported, None),
        (event_filter(select=()), invalid, None),
        (where(element(Op.Not, Inner(1)), element(Op.Not, Inner(0))), invalid, None),
        (where(element(Op.Not, Inner(1))), invalid, "BadFilterOperandInvalid"),
        (where(element(Op.IsNull, ua.AttributeOperand())), invalid, "BadFilterOperandInvalid"),
        (where(element(Op.Equals, NAME)), invalid, "BadFilterOperandCountMismatch"),
        (where(element(Op.Like, NAME, "%" * 257)), invalid, "BadFilterLiteralInvalid"),
        (where(element(Op.Cast, NAME, 1)), unsupported, "BadFilterOperatorUnsupported"),
    ]:
        created = session.monitor(subscription, ALARMS, Filter=faulty)
        for result in (created, session.modify(subscription, item, Filter=faulty)):
            assert result.StatusCode.name == answer
            if detail:
                assert names(result.FilterResult.WhereClauseResult.ElementResults) == [detail]
    step(rig)
    assert session.events() == BOTH


def test_modifying_replaces_the_filter(rig, session, subscription):
    item = session.monitor(subscription, ALARMS, Filter=event_filter(PUMP_FAULTS))
    only_p4 = event_filter(element(Op.Equals, NAME, P4), select=["Severity"])
    session.modify(subscription, item, Filter=only_p4)
    step(rig)
    assert session.events() == [900]


def test_events_wait_while_sampling_and_are_dropped_while_disabled(rig, session, subscription):
    sampling, disabled = (
        session.monitor(subscription, ALARMS, mode, Filter=event_filter(PUMP_FAULTS))
        for mode in (Mode.Sampling, Mode.Disabled)
    )
    step(rig)
    session.set_mode(subscription, disabled, Mode.Reporting)
    assert session.events() == []
    session.set_mode(subscription, sampling, Mode.Reporting)
    assert session.events() == BOTH


@pytest.mark.parametrize(("discard_oldest", "place"), [(True, 0), (False, 1000)])
def test_lost_events_are_marked_by_one_overflow_event(session, subscription, discard_oldest, place):
    kinds = event_filter(PUMP_FAULTS, select=["EventType"])
    session.monitor(subscription, ALARMS, Filter=kinds, DiscardOldest=discard_oldest)
    # Each refresh sends its two markers.
    session.refresh(subscription, times=510)
    seen, overflow = session.events(), ua.NodeId(ua.ObjectIds.EventQueueOverflowEventType)
    assert (len(seen), seen.count(overflow), seen.index(overflow)) == (1001, 1, place)


def test_where_clauses_pick_the_events(rig, session, subscription):
    is_p1, unknown = element(Op.Equals, NAME, P1), element(Op.Equals, field("Colour"), 1)
    cases = [
        ([element(Op.Like, NAME, "Pump._4.%")], [P4]),
        ([element(Op.Like, field("Message"), "%P[^2-9] has%")], [P1]),
        ([element(Op.Like, NAME, "Pump*")], []),
        ([element(Op.Like, NAME, r"Pump\%")], []),
        ([element(Op.Equals, field("Message"), "Pump P4 has a fault")], [P4]),
        ([element(Op.GreaterThanOrEqual, SEVERITY, "900")], BOTH),
        ([element(Op.GreaterThan, SEVERITY, 900)], []),
        ([element(Op.LessThan, SEVERITY, ua.NodeId(1))], []),
        ([element(Op.Between, SEVERITY, 850, 950)], BOTH),
        ([element(Op.Equals, Inner(1), 4), element(Op.BitwiseAnd, SEVERITY, 7)], BOTH),
        ([element(Op.OfType, ua.NodeId(ua.ObjectIds.ConditionType))], BOTH),
        ([element(Op.OfType, ua.NodeId(ua.ObjectIds.AuditEventType))], []),
        ([element(Op.IsNull, field("Colour"))], BOTH),
        ([element(Op.Not, Inner(1)), is_p1], [P4]),
        ([element(Op.Not, Inner(1)), unknown], []),
        ([element(Op.Or, Inner(1), Inner(2)), unknown, is_p1], [P1]),
        # Worked out from the top, this would take 2^60 turns.
        ([*(element(Op.And, Inner(n), Inner(n)) for n in range(1, 61)), is_p1], [P1]),
    ]
    for handle, (where, _) in enumerate(cases):
        item = session.monitor(
            subscription, ALARMS, ClientHandle=handle, Filter=event_filter(*where)
        )
        assert item.StatusCode.is_good()
    step(rig)
    seen = [(each.ClientHandle, each.EventFields[0].Value) for each in session.drain()]
    assert sorted(each for each in seen if each[1] in BOTH) == [
        (handle, name) for handle, (_, passed) in enumerate(cases) for name in passed
    ]


def test_a_select_clause_takes_a_range_and_a_faulty_one_is_named(rig, session, subscription):
    select = [
        field("ConditionName", IndexRange="5:6"),
        field("Severity", IndexRange="0"),
        field("ConditionName", IndexRange="x"),
        field("ConditionName", ua.AttributeIds.DisplayName),
    ]
    item = session.monitor(subscription, ALARMS, Filter=event_filter(PUMP_FAULTS, select=select))
    answers = ["Good", "Good", "BadIndexRangeInvalid", "BadAttributeIdInvalid"]
    assert names(item.FilterResult.SelectClauseResults) == answers
    step(rig)
    seen = [[value.Value for value in each.EventFields] for each in session.drain()]
    assert seen == [["P1", None, None, None], ["P4", None, None, None]]


def test_a_subscription_s_filters_are_capped_together(session, monkeypatch):
    monkeypatch.setattr(monitoring, "MAX_FILTER_OPERANDS", 5)
    subscription, three = session.subscribe(), event_filter(select=["Time"] * 3)
    first, second = (session.monitor(subscription, ALARMS, Filter=three) for _ in range(2))
    again = session.modify(subscription, first, Filter=three)
    session.ask("DeleteMonitoredItems", subscription, [first.MonitoredItemId])
    third = session.monitor(subscription, ALARMS, Filter=three)
    assert names([first, second, again, third]) == ["Good", "BadQueryTooComplex", "Good", "Good"]
