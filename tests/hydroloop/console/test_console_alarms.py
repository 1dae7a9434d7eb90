"""When an alarm began and when it cleared, from each kind of source."""

from datetime import UTC, datetime, timedelta

from asyncua import Server, ua
from support.opcua_rig import PATIENCE_S, target_of, until

from hydroloop.console.limit_alarms import LimitAlarms
from hydroloop.console.monitor import Monitor
from opcua.endpoint import Endpoint
from opcua.loop_thread import LoopThread
from opcua.plc_client.client import PlcClient
from plant.simulation import Plant
from scenarios.scenario import load_scenario

TRIP = {"type": "pump-trip", "pump": "P1", "for": "10min"}


def listed(monitor, source):
    monitor.poll()
    alarms = monitor.state(0, 0)["alarms"]
    return [
        (a["onset_s"], a["cleared_s"], a["acknowledged"]) for a in alarms if a["source"] == source
    ]


def test_the_plants_alarm_keeps_its_onset_even_for_a_console_that_comes_late(serve):
    rig = serve({"events": [TRIP | {"at": "5min"}, TRIP | {"at": "25min"}]})
    client = rig.ours(with_alarms=True)
    early = Monitor(rig.scenario, client)

    def after(steps, wanted):
        for _ in range(steps):
            rig.server.step()
        late = Monitor(rig.scenario, rig.ours(with_alarms=True))
        fault = "Pump.P1.Fault"
        return until(lambda: listed(early, fault) == listed(late, fault) == wanted)

    assert after(2, [(300, None, False)])
    assert after(2, [(300, 900, False)])
    assert after(2, [(1500, None, False)])
    client.acknowledge(client.alarms()[0].id)
    assert after(0, [(1500, None, True)])
    assert after(1, [])


def test_the_consoles_own_alarm_keeps_its_onset_and_says_if_it_may_be_older():
    scenario = load_scenario("two-source")
    alarms, healthy = LimitAlarms(scenario.system), Plant(scenario.plant).read()
    low = "console:below:Tank.w3.Level"

    def after(time_s, level):
        alarms.update(time_s, {**healthy, "Tank.w3.Level": level})
        alarm = alarms.listed[low]
        return alarm.onset_s, alarm.cleared_s, alarm.found_active

    assert after(10, 0.5) == after(20, 0.5) == (10, None, True)
    assert after(30, 3) == after(40, 3) == (10, 30, True)
    assert after(50, 0.5) == (50, None, False)
    assert after(60, 3) == (50, 60, False)
    alarms.interrupt()
    assert after(70, 0.5) == (70, None, True)
    alarms.acknowledge(low)
    assert after(80, 0.5) == (70, None, True)


def test_another_servers_alarm_is_timed_by_its_events_on_the_local_clock(closing):
    thread = LoopThread()
    closing.callback(thread.close)

    async def start():
        server = Server()
        await server.init()
        server.set_endpoint("opc.tcp://127.0.0.1:0/")
        server.set_security_policy([ua.SecurityPolicyType.NoSecurity])
        await server.start()
        return server, await server.get_event_generator(ua.ObjectIds.AlarmConditionType)

    server, generator = thread.run(start())
    closing.callback(lambda: thread.run(server.stop()))
    scenario = load_scenario("two-source")
    target = target_of(scenario, Endpoint("127.0.0.1", server.bserver.port))
    target.tag_map.addresses.clear()
    client = closing.enter_context(PlcClient(target, with_alarms=True, timeout_s=PATIENCE_S))
    monitor, began = Monitor(scenario, client), datetime.now(UTC) - timedelta(minutes=10)

    def announce(name, minutes, active, acknowledged):
        event = generator.event
        event.add_property("NodeId", ua.NodeId(name, 1), ua.VariantType.NodeId)
        event.SourceName, event.Retain = name, True
        setattr(event, "ActiveState/Id", active)
        setattr(event, "AckedState/Id", acknowledged)
        thread.run(generator.trigger(began + timedelta(minutes=minutes)))

    announce("seen", 0, True, False)
    announce("seen", 1, True, False)
    announce("seen", 4, False, False)
    announce("missed", 5, False, False)
    announce("acknowledged", 6, True, True)

    assert until(lambda: listed(monitor, "acknowledged")) == [(None, None, True)]
    ((onset_s, cleared_s, _),) = listed(monitor, "seen")
    assert abs(cleared_s - onset_s - 240) <= 1
    assert 599 <= monitor.state(0, 0)["clock_s"] - onset_s < 600 + PATIENCE_S
    assert listed(monitor, "missed")[0][0] is None
