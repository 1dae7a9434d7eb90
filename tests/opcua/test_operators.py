"""Alarms, manual control and injected events."""

import json

import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.opcua_rig import PATIENCE_S, Cable, target_of, until

from opcua.plant_server.alarm_rules import build_rules
from opcua.plc_client.client import PlcClient
from opcua.plc_client.target import Refused
from scenarios.scenario import load_scenario

TRIP = {"type": "pump-trip", "pump": "P1"}
RUN = "Pump.P4.RunCmd"


def states(client):
    return {alarm.name: (alarm.active, alarm.acknowledged) for alarm in client.alarms()}


def test_each_kind_of_alarm_is_raised_and_reaches_a_late_client_by_refresh(serve):
    rig = serve(
        {
            "limits.level.w3": [4.0, 6.5],
            "limits.pressure.w4": [5, 10],
            "chlorine.band": [0.2, 0.3],
            "chlorine.target": 0.25,
            "events": [TRIP | {"at": "5min"}],
        }
    )
    early = rig.ours(with_alarms=True)
    early.beat()
    for _ in range(4):
        early.step()
    names = ["Tank.w3.Level.Low", "Node.w4.Pressure.High", "Node.w4.Chlorine.Low"]
    expected = dict.fromkeys([*names, "Pump.P1.Fault", "Plant.ControlLost"], (True, False))
    late = rig.ours(with_alarms=True)
    assert until(lambda: states(early) == expected == states(late))
    alarms = {alarm.name: alarm for alarm in late.alarms()}
    assert alarms["Tank.w3.Level.Low"].message == "Level in w3 is below 4 m"
    assert (alarms["Pump.P1.Fault"].time_s, alarms["Plant.ControlLost"].time_s) == (300, 1200)


def test_an_alarm_stays_listed_until_it_has_cleared_and_is_acknowledged(serve):
    rig = serve({"events": [TRIP | {"at": at, "for": "5min"} for at in ("5min", "15min")]})
    client, other = rig.ours(with_alarms=True), rig.ours(with_alarms=True)

    def reaches(state):
        return until(
            lambda: (
                states(client).get("Pump.P1.Fault") == state == states(other).get("Pump.P1.Fault")
            )
        )

    client.step()
    assert reaches((True, False))
    (alarm,) = client.alarms()
    client.acknowledge(alarm.id)
    assert reaches((True, True))
    with pytest.raises(Refused, match="AlreadyAcked"):
        other.acknowledge(alarm.id)
    client.step()
    assert reaches(None)
    client.step()
    client.step()
    assert reaches((False, False))
    other.refresh_alarms()
    other.acknowledge(alarm.id, "checked")
    assert reaches(None)
    assert "Operator anonymous acknowledged Pump.P1.Fault: checked." in rig.log()


@pytest.fixture(scope="module")
def low_level():
    rules = build_rules(load_scenario("two-source").system)
    return next(rule for rule in rules if rule.name == "Tank.w3.Level.Low")


@given(st.lists(st.none() | st.floats(0.9, 1.1)))
def test_noise_and_dropouts_do_not_clear_an_alarm(low_level, levels_m):
    assert not low_level.is_active(1.0, False) and low_level.is_active(0.99, False)
    assert all(low_level.is_active(level_m, True) for level_m in levels_m)
    assert not low_level.is_active(1.12, True)


def test_manual_control_locks_others_out_needs_no_heartbeat_and_is_logged(serve):
    rig = serve()
    operator, controller = rig.ours(), rig.ours()
    operator.manual(True)
    assert controller.manual_holder() == "anonymous"
    assert controller.write({RUN: False}) == {RUN: "BadLocked"}
    assert controller.beat() == {"Plant.Heartbeat": "BadLocked"}
    for take in (True, False):
        with pytest.raises(Refused, match="another operator"):
            controller.manual(take)
    assert operator.write({RUN: True}) == {}
    for _ in range(6):
        now = operator.exchange({})
        assert now["Plant.Remote"] and now["Pump.P4.Running"]
    operator.manual(False)
    assert controller.manual_holder() is None
    assert not controller.exchange({RUN: False})["Pump.P4.Running"]
    assert [line for line in rig.log() if line.startswith("Operator")] == [
        "Operator anonymous took manual control.",
        "Operator anonymous set Pump.P4.RunCmd to true.",
        "Operator anonymous released manual control.",
    ]


def test_manual_control_ends_with_its_connection_and_alarms_return_with_the_next(serve, closing):
    rig = serve({"events": [TRIP | {"at": "5min"}]})
    cable, other = Cable(rig.server.endpoint), rig.ours()
    closing.callback(cable.close)
    target = target_of(rig.scenario, cable.endpoint)
    with PlcClient(target, with_alarms=True, timeout_s=PATIENCE_S) as operator:
        operator.manual(True)
        cable.cut()
        until(lambda: other.manual_holder() is None)
        other.exchange({RUN: True})
        cable.state = "whole"
        assert until(lambda: operator.read() and states(operator)) == {
            "Pump.P1.Fault": (True, False)
        }
        assert operator.connections == 2


def test_an_injected_event_is_checked_happens_and_is_logged(serve):
    rig = serve()
    client = rig.ours()
    for text, why in {
        "trip P1": "one JSON object",
        "[" * 50_000: "one JSON object",
        '{"type": "pump-trip", "pump": "P2"}': "pump: there is no pump 'P2'",
        '{"type": "pump-tirp"}': "Did you mean 'pump-trip'",
        '{"type": "leak", "node": "w4", "flow": NaN}': "flow: ",
        '{"type": "comms-loss", "for": 5}': "for: .* is not a duration",
        '{"type": "comms-loss", "at": "9d"}': "ends before",
        '{"type": "sensor", "tag": "Plant.Time", "mode": "stuck"}': "no measured tag",
    }.items():
        with pytest.raises(Refused, match=why):
            client.inject(text)
    assert rig.log() == []
    client.step()
    client.inject(json.dumps(TRIP | {"for": "10min"}))
    assert [client.exchange({})["Pump.P1.Fault"] for _ in range(2)] == [True, False]
    assert rig.log()[0] == "Operator anonymous injected pump-trip (pump P1) at 5min for 10min."


def test_two_clients_that_both_beat_get_an_alarm_and_a_successor_gets_none(serve):
    rig = serve()
    first, second = rig.ours(with_alarms=True), rig.ours()
    for client in (first, first, second, second):
        client.beat()
        client.step()
    assert not [line for line in rig.log() if "Two clients" in line]
    for client in (first, second, first, second):
        client.beat()
    assert until(lambda: states(first) == {"Plant.TwoControllers": (True, False)})
    for _ in range(4):
        second.beat()
        second.step()
    assert until(lambda: states(first) == {"Plant.TwoControllers": (False, False)})
    assert len([line for line in rig.log() if "Two clients" in line]) == 1


def test_a_spell_of_manual_control_is_no_second_controller(serve):
    rig = serve()
    controller, operator = rig.ours(), rig.ours()
    for _ in range(2):
        controller.beat()
        controller.step()
        operator.manual(True)
        operator.step()
        operator.manual(False)
    assert rig.plant.read()["Plant.Remote"]
    assert not [line for line in rig.log() if "Two clients" in line]


def test_a_pump_out_of_auto_raises_an_alarm_and_a_lost_reading_of_the_mode_none(serve):
    rig = serve()
    client = rig.ours(with_alarms=True)
    client.beat()
    client.step()
    client.inject(json.dumps({"type": "link-loss", "probability": 1, "tags": ["Plant.Remote"]}))
    client.inject(json.dumps({"type": "hand", "pump": "P4", "state": "on"}))
    assert client.exchange({})["Plant.Remote"] is None and client.write({RUN: True}) == {}
    assert until(lambda: states(client)) == {"Pump.P4.NotInAuto": (True, False)}
