import socket

import pytest
from hypothesis import given
from hypothesis import strategies as st

from hydroloop.console.actions import OperatorActions
from hydroloop.console.activity import changes
from hydroloop.console.description import describe
from hydroloop.console.freshness import Freshness
from hydroloop.console.limit_alarms import LimitAlarms
from hydroloop.console.monitor import Monitor
from hydroloop.console.server import listen
from hydroloop.console.trends import Trends
from opcua.plc_client.target import Refused
from plant.simulation import Plant
from scenarios.scenario import load_scenario
from twin.errors import InputError
from twin.tags.tag_list import build_tags


@pytest.fixture(scope="module")
def scenario():
    return load_scenario("two-source")


@given(st.lists(st.integers(1, 1500), max_size=6))
def test_a_page_that_asks_now_and_then_holds_the_same_bounded_trend(batches):
    trends, era, rows, time_s = Trends(["x"]), 0, [], 0
    for batch in batches:
        for _ in range(batch):
            time_s += 1
            trends.add(time_s, {"x": -time_s})
        news = trends.since(era, len(rows))
        era, rows = news["era"], rows[: news["start"]] + news["rows"]
        assert rows == trends.rows
        assert len(rows) <= 2000
        assert (rows[0], rows[-1]) == ([1, -1], [time_s, -time_s])


def test_trends_start_from_history_break_at_an_outage_and_restart_with_the_plant():
    trends = Trends(["a", "b"])
    trends.fill({"a": [(0, 1.0), (20, 2.0)], "b": [(10, 5.0)]})
    trends.interrupt()
    assert trends.rows == [[0, 1.0, None], [10, 1.0, 5.0], [20, 2.0, 5.0], [20, None, None]]
    trends.add(0, {"a": 3.0, "b": 4.0})
    assert trends.since(0, 4) == {"era": 1, "start": 0, "rows": [[0, 3.0, 4.0]]}


def test_data_is_stale_when_the_server_is_silent_or_its_clock_stops():
    freshness = Freshness(tick_s=300, answered_at=0)
    for second in range(4):
        freshness.answered(second, 300 * second)
    assert freshness.status(5) == ("live", "")
    assert freshness.status(9) == ("stale", "The server has not answered for 6 s.")
    freshness.answered(9, 900)
    assert freshness.status(9) == ("stale", "The plant's clock has stood still for 6 s.")
    freshness.answered(10, 1200)
    assert freshness.status(10) == ("live", "")


@pytest.mark.parametrize("has_clock", [True, False])
def test_a_plant_in_real_time_is_not_stale_between_its_steps(has_clock):
    freshness = Freshness(tick_s=300, answered_at=0)
    for second in range(298, 1500):
        freshness.answered(second, second // 300 * 300 if has_clock else None)
        assert freshness.status(second)[0] == "live"


def test_an_own_alarm_stays_until_it_has_cleared_and_been_acknowledged(scenario):
    alarms, healthy = LimitAlarms(scenario.system), Plant(scenario.plant).read()

    def after(level):
        alarms.update(0, {**healthy, "Tank.w3.Level": level})
        return [(a.message, a.active, a.acknowledged) for a in alarms.listed.values()]

    low = "Tank w3: level below 1 m."
    assert after(3.0) == []
    assert after(0.9) == after(1.01) == [(low, True, False)]
    assert after(1.5) == [(low, False, False)]
    alarms.acknowledge(*alarms.listed)
    assert after(0.9) == [(low, True, False)]
    alarms.acknowledge(*alarms.listed)
    assert after(None) == [(low, True, True), ("Tank w3: no level reading.", True, False)]


def test_command_tags_that_follow_the_plants_own_controls_are_no_commands(scenario):
    tags = build_tags(scenario.system)

    def told(remote):
        before = dict.fromkeys(tags, False) | {"Plant.Remote": remote}
        now = before | {"Pump.P1.RunCmd": True, "Pump.P1.Running": True, "Pump.P4.Fault": None}
        return [message for _, message in changes(tags, before, now)]

    assert told(remote=True) == ["Pump P1 was told to start.", "Pump P1 started."]
    assert told(remote=False) == ["Pump P1 started."]


def test_only_events_that_can_befall_the_network_are_offered(scenario, wntr_networks):
    def offered(scenario):
        return {form["type"] for form in describe(scenario)["events"]}

    without_chlorine = offered(load_scenario(wntr_networks / "Net3.inp", {"duration": "1h"}))
    assert offered(scenario) - without_chlorine == {"booster-failure", "source-quality", "decay"}
    assert len(offered(scenario)) == 12


def test_the_console_listens_on_loopback_and_names_a_port_that_is_taken():
    with socket.create_server(("127.0.0.1", 0)) as taken, listen(0) as free:
        assert free.getsockname()[0] == "127.0.0.1"
        with pytest.raises(InputError, match="it is in use"):
            listen(taken.getsockname()[1])


def test_manual_control_of_registers_moves_nothing_or_is_refused(serve):
    blind = {
        "type": "sensor",
        "at": "0h",
        "for": "5min",
        "tag": "Booster.w2.Dose",
        "mode": "dropout",
    }
    rig = serve({"plant.registers": True, "events": [blind]})
    client = rig.ours()
    actions = OperatorActions(client, Monitor(rig.scenario, client), rig.scenario.system, False)
    with pytest.raises(Refused, match=r"No feedback .* Booster\.w2\.DoseCmd"):
        actions.set_manual(True)
    before = client.exchange({})
    actions.set_manual(True)
    after = client.exchange({})
    assert after["Plant.Remote"] and not before["Plant.Remote"]
    for name in ("Pump.P1.Speed", "Booster.w2.Dose"):
        assert after[name] == before[name] > 0
