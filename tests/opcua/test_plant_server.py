"""The plant's server, as a plain asyncua client sees it."""

import math
import threading
import time
from datetime import UTC, datetime, timedelta
from functools import partial

import pytest
from asyncua import ua
from support.opcua_rig import PATIENCE_S, node, until

from opcua.plant_server.history import TagHistory

Type = ua.VariantType
DOSE, LEVEL = "Booster.w2.DoseCmd", "Tank.w3.Level"
DROPOUT = {"type": "sensor", "tag": LEVEL, "mode": "dropout", "at": "10min", "for": "10min"}


def item(name, value, kind, status=None, **keys):
    data = ua.DataValue(ua.Variant(value, kind), StatusCode=status)
    return ua.WriteValue(**{"NodeId": node(name), "AttributeId": 13, "Value": data} | keys)


def write(client, *items):
    request = client.aio_obj.uaclient.write(ua.WriteParameters(list(items)))
    return [status.name for status in client.tloop.post(request)]


def step(rig, count):
    for _ in range(count):
        rig.server.step()


def test_illegal_writes_are_refused_item_by_item_and_change_nothing(serve):
    rig = serve()
    client, before = rig.bare(), dict(rig.plant.read())
    bad = ua.StatusCode(ua.StatusCodes.BadSensorFailure)
    illegal = [
        (item(DOSE, math.nan, Type.Float), "BadOutOfRange"),
        (item(DOSE, math.inf, Type.Float), "BadOutOfRange"),
        (item(DOSE, 0.61, Type.Float), "BadOutOfRange"),
        (item(DOSE, -0.01, Type.Float), "BadOutOfRange"),
        (item(DOSE, 0.2, Type.Double), "BadTypeMismatch"),
        (item(DOSE, [0.1, 0.2], Type.Float), "BadTypeMismatch"),
        (item(DOSE, "0.2", Type.String), "BadTypeMismatch"),
        (item(DOSE, None, Type.Null), "BadTypeMismatch"),
        (item(DOSE, 0.2, Type.Float, bad), "BadWriteNotSupported"),
        (item(DOSE, 0.2, Type.Float, IndexRange="0"), "BadWriteNotSupported"),
        (item(DOSE, 1, Type.Byte, AttributeId=ua.AttributeIds.AccessLevel), "BadNotWritable"),
        (item("Pump.P1.RunCmd", 1, Type.Int16), "BadTypeMismatch"),
        (item("Plant.Heartbeat", 1, Type.Int64), "BadTypeMismatch"),
        (item(LEVEL, 2.0, Type.Float), "BadNotWritable"),
        (item("Plant.Finished", True, Type.Boolean), "BadNotWritable"),
        (item("Plant.Operator", "me", Type.String), "BadNotWritable"),
        (item("Pump.P9.RunCmd", True, Type.Boolean), "BadNodeIdUnknown"),
    ]
    items, answers = zip(*illegal, strict=True)
    first, last = (
        item("Pump.P4.RunCmd", True, Type.Boolean),
        item("Pump.P4.SpeedCmd", 0.75, Type.Float),
    )
    assert write(client, first, *items, last) == ["Good", *answers, "Good"]
    after = before | {"Pump.P4.RunCmd": True, "Pump.P4.SpeedCmd": 0.75}
    assert rig.plant.read() == after
    assert {name: client.get_node(node(name)).read_value() for name in after} == after


def test_commands_act_only_under_a_heartbeat_and_control_is_handed_back(serve):
    rig = serve()
    client = rig.ours()
    commands = {"Pump.P4.RunCmd": True, DOSE: 0.6}

    def state():
        now = client.read()
        return now["Plant.Remote"], now["Pump.P4.Running"], now["Booster.w2.Dose"] > 0.55

    client.exchange(commands)
    assert state() == (False, False, False)
    client.beat()
    states = []
    for _ in range(4):
        client.step()
        states.append(state())
    assert states[:3] == [(True, True, True)] * 3
    assert (states[3][0], states[3][2]) == (False, False)
    client.beat()
    client.exchange(commands)
    assert state() == (True, True, True)


def test_values_carry_quality_and_simulated_time_and_are_kept_as_history(serve):
    rig = serve({"events": [DROPOUT]})
    level = rig.bare().get_node(node(LEVEL))
    seen = []
    for _ in range(6):
        seen.append(level.read_data_value(raise_on_bad_status=False))
        rig.server.step()
    start = seen[0].SourceTimestamp
    assert start.astimezone().time().isoformat() == "00:00:00"

    def digest(values):
        return [
            ((v.SourceTimestamp - start).seconds, v.StatusCode.is_good(), v.Value.Value)
            for v in values
        ]

    expected = digest(seen)
    assert [(s, good) for s, good, _ in expected] == [(300 * n, n not in (2, 3)) for n in range(6)]
    end = start + timedelta(minutes=30)
    history = partial(level.read_raw_history, return_bounds=False)
    assert digest(history(start, end)) == expected
    assert digest(history(end - timedelta(minutes=5), start)) == expected[:0:-1]
    assert history(start - timedelta(days=2), start) == []
    assert rig.ours().history(LEVEL)[:6] == [(s, value) for s, _, value in expected]


def test_history_is_bounded_by_count_and_comes_in_pages(serve):
    rig = serve({"plant.step": "6h", "duration": "30d"})
    gateway = rig.server._gateway
    gateway.history = TagHistory(gateway.nodes, list(rig.plant.tags), scans=7)
    step(rig, 20)
    client = rig.bare()
    wanted = ua.HistoryReadValueId(node("Plant.Time"))
    details = ua.ReadRawModifiedDetails(False, datetime(2000, 1, 1, tzinfo=UTC), NumValuesPerNode=3)
    details.EndTime, details.ReturnBounds, pages = datetime(1601, 1, 1, tzinfo=UTC), False, []
    while not pages or wanted.ContinuationPoint:
        request = ua.HistoryReadParameters(
            details, ReleaseContinuationPoints=False, NodesToRead=[wanted]
        )
        (result,) = client.tloop.post(client.aio_obj.uaclient.history_read(request))
        pages.append([data.Value.Value / 21_600 for data in result.HistoryData.DataValues])
        wanted.ContinuationPoint = result.ContinuationPoint
    assert pages == [[14, 15, 16], [17, 18, 19], [20]]


def test_a_deadband_reports_a_slow_drift_and_a_dropout(serve):
    rig = serve({"events": [DROPOUT], "plant.noise.level": 0})
    client, seen = rig.bare(), []

    class Handler:
        def datachange_notification(self, _node, value, _data):
            seen.append(value)

    subscription = client.create_subscription(20, Handler()).aio_obj
    level = client.get_node(node(LEVEL)).aio_obj
    client.tloop.post(subscription.deadband_monitor(level, 0.1, queuesize=100))
    step(rig, 20)
    until(lambda: len(seen) >= 5)
    assert seen[:2] == [3.5, None]
    # The level rises some 0.03 m a step, so no single step crosses the deadband.
    assert 0.1 < seen[3] - seen[2] < 0.15 and 0.1 < seen[4] - seen[3] < 0.15


def test_clients_are_answered_while_a_step_is_being_solved(serve):
    rig = serve()
    client, solving, release = rig.ours(), threading.Event(), threading.Event()
    solve = rig.plant.step
    rig.plant.step = lambda: (solving.set(), release.wait(PATIENCE_S), solve())
    stepping = threading.Thread(target=rig.server.step)
    stepping.start()
    assert solving.wait(PATIENCE_S)
    assert client.read()["Plant.Time"] == 0
    release.set()
    stepping.join()
    assert client.read()["Plant.Time"] == 300


def test_step_exists_only_in_lockstep_and_stops_at_the_end(serve):
    assert not serve(lockstep=False).ours().has("Plant.Step")
    client = serve({"duration": "8min"}).bare()
    plant = client.get_node(node("Plant"))
    assert [plant.call_method(node("Plant.Step")) for _ in range(3)] == [300, 480, 480]
    assert client.get_node(node("Plant.Finished")).read_value() is True
    with pytest.raises(ua.uaerrors.BadTooManyArguments):
        plant.call_method(node("Plant.Step"), 1)
    with pytest.raises(ua.uaerrors.BadInvalidArgument):
        plant.call_method(node("Plant.Manual"), "yes")


def test_a_comms_loss_shows_in_reads_and_in_writes(serve):
    rig = serve({"events": [{"type": "comms-loss", "at": "5min", "for": "5min"}]})
    client = rig.ours()
    assert client.exchange({})[LEVEL] is None
    assert client.write({DOSE: 0.5}) == {DOSE: "BadNoCommunication"}
    assert client.exchange({DOSE: 0.5})[DOSE] != pytest.approx(0.5)


def test_a_stalled_client_keeps_its_session(serve):
    client = serve().ours(timeout_s=30)

    async def stall():
        time.sleep(2.6)

    client._thread.run(stall())
    assert client.read()["Plant.Time"] == 0
    assert client.connections == 1
