"""The controller's side, against servers that this process can stop, slow and cut off."""

import threading
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from datetime import datetime
from functools import partial

import pytest
from support.opcua_rig import PATIENCE_S, Cable, target_of, until

from controller.base import BaseController
from opcua.patches import server_session
from opcua.plant_server.services import reading
from opcua.plc_client.client import PlcClient
from opcua.plc_client.target import LinkDown
from opcua.tag_map import Address
from scenarios.online.log import ControlLog, prepare_log_folder
from scenarios.online.run import control_plant
from scenarios.online.wall_clock import WallClock
from scenarios.scenario import load_scenario
from twin.errors import InputError
from twin.log import LogEntry
from twin.tags.names import NAMESPACE

RUN, DOSE, BEAT = "Pump.P4.RunCmd", "Booster.w2.DoseCmd", "Plant.Heartbeat"


class SaysItOnce(BaseController):
    has_spoken = False

    def step(self, readings):
        commands, self.has_spoken = {} if self.has_spoken else {RUN: True, DOSE: 0.5}, True
        return commands


@pytest.fixture
def control(closing):
    """Runs a controller on a thread, and returns its log and its cycles' times as they grow."""

    def start(scenario, target, factory=SaysItOnce, **keys):
        log, cycles, stop = [], [], threading.Event()
        running = closing.enter_context(ThreadPoolExecutor(1)).submit(
            control_plant,
            scenario,
            target,
            factory=factory,
            stop=stop,
            on_entry=lambda entry: log.append(entry.message),
            on_cycle=lambda readings, *_: cycles.append(readings["Plant.Time"]),
            **keys,
        )
        closing.callback(running.result, PATIENCE_S)
        closing.callback(stop.set)
        until(lambda: cycles or running.done())
        return log, cycles

    return start


def remapped(target, **changes):
    addresses = target.tag_map.addresses | {k.replace("_", "."): v for k, v in changes.items()}
    return replace(target, tag_map=replace(target.tag_map, addresses=addresses, origin="plc.csv"))


def test_all_faulty_tags_are_listed_at_once_and_the_session_is_closed(serve):
    rig = serve()
    target = remapped(
        target_of(rig.scenario, rig.server.endpoint),
        Tank_w3_Level=Address(NAMESPACE, "s=Tank.w9.Level"),
        Node_w4_Pressure=Address("urn:elsewhere", "i=1"),
        Node_w4_Chlorine=Address(NAMESPACE, "s=Plant.Operator"),
        Link_L3_Flow=Address("http://opcfoundation.org/UA/", "i=2255"),
        Pump_P1_RunCmd=Address(NAMESPACE, "s=Pump.P1.Running"),
        Pump_P4_SpeedCmd=Address(NAMESPACE, "s=Pump.P4.RunCmd"),
        Booster_w2_DoseCmd=Address(NAMESPACE, f"s={BEAT}"),
        Booster_w3_DoseCmd=Address(NAMESPACE, f"s={BEAT}", 0.001, 1.0),
        Plant_Heartbeat=Address(NAMESPACE, "s=Plant.Hartbeat"),
    )
    with pytest.raises(InputError) as refusal:
        control_plant(rig.scenario, target, factory=SaysItOnce)
    head, *faults = str(refusal.value).splitlines()
    assert str(rig.server.endpoint) in head and "plc.csv" in head
    expected = {
        BEAT: "no such variable",
        "Tank.w3.Level": "no such variable (BadNodeIdUnknown)",
        "Node.w4.Chlorine": "holds a String",
        "Link.L3.Flow": "an array",
        "Pump.P1.RunCmd": "may not write",
        "Pump.P4.SpeedCmd": "holds a Boolean",
        DOSE: "too coarse",
        "Booster.w3.DoseCmd": "more than its UInt32 holds",
        "Node.w4.Pressure": "no namespace urn:elsewhere",
    }
    for line, (name, why) in zip(faults, expected.items(), strict=True):
        assert line.startswith(name) and why in line
    assert not rig.server._stack.iserver._external_sessions


def test_after_a_cut_and_a_restart_all_commands_are_written_again(serve, control, closing):
    rig = serve(lockstep=False)
    cable = Cable(rig.server.endpoint)
    closing.callback(cable.close)
    log, cycles = control(rig.scenario, target_of(rig.scenario, cable.endpoint))
    watcher = rig.ours()
    until(lambda: watcher.read()[BEAT])

    cable.cut()
    until(lambda: rig.server.clients == 1)
    for _ in range(5):
        rig.server.step()
    assert watcher.write({DOSE: 0.1}) == {} and not watcher.read()["Plant.Remote"]
    cable.state = "whole"
    until(lambda: watcher.read()[DOSE] == 0.5)
    assert cycles == [0, 1500]

    cable.cut()
    rig.stop()
    again = serve(lockstep=False, port=rig.server.endpoint.port)
    cable.state = "whole"
    until(lambda: watcher.read()[BEAT])
    again.server.step()
    assert watcher.read()["Pump.P4.Running"] and watcher.connections == 2
    assert sum("Connected again" in line for line in log) == 2
    assert "The plant's clock went back, so the controller starts afresh." in log


def test_a_silent_link_is_noticed_and_won_back(serve, closing):
    rig = serve()
    cable = Cable(rig.server.endpoint)
    closing.callback(cable.close)
    with PlcClient(target_of(rig.scenario, cable.endpoint), timeout_s=PATIENCE_S) as client:
        client._connection.session.client.uaclient.protocol.timeout = 0.2
        cable.state = "silent"
        with pytest.raises(LinkDown, match="no answer in time"):
            client.write({RUN: True})
        cable.state = "whole"
        assert until(client.read)[RUN] is False


def test_a_proxy_that_hangs_up_is_not_waited_for(closing):
    cable = Cable(None)
    closing.callback(cable.close)
    cable.cut()
    target = target_of(load_scenario("two-source"), cable.endpoint)
    for _ in range(20):
        with pytest.raises(LinkDown, match="Cannot reach") as refusal, PlcClient(target):
            pass
        assert "no answer" not in str(refusal.value)


def test_a_limit_on_nodes_that_the_server_does_not_declare_is_found(serve, monkeypatch):
    at_most_two = partial(server_session.one_or_more, limit=2)
    for module in (server_session, reading):
        monkeypatch.setattr(module, "one_or_more", at_most_two)
    rig = serve()
    commands = {RUN: True, DOSE: 0.5, BEAT: 7}
    client = rig.ours()
    readings, session = client.exchange(commands), client._connection.session
    assert {session._reads.limit, session._writes.limit} <= {1, 2}
    assert readings == rig.plant.read() and readings.items() >= commands.items()


def test_a_session_that_the_server_shortens_is_kept_alive(serve):
    rig = serve()
    core = rig.server._stack.iserver
    core.min_session_timeout_ms = core.max_session_timeout_ms = 3000
    rig.ours()
    (session,) = core._external_sessions.values()
    idle_since = session._last_activity
    assert until(lambda: session._last_activity > idle_since)


def test_the_controller_stands_by_under_manual_control_and_resumes(serve, control):
    rig = serve(lockstep=False)
    log, _ = control(rig.scenario, target_of(rig.scenario, rig.server.endpoint))
    operator = rig.ours()
    operator.manual(True)
    operator.write({RUN: False})
    until(lambda: "An operator has manual control, so the controller stands by." in log)
    rig.server.step()
    assert not operator.read()["Pump.P4.Running"]
    operator.manual(False)
    until(lambda: log[-1] == "The server takes commands again.")
    rig.server.step()
    assert operator.read()["Pump.P4.Running"]


def test_a_refused_command_stops_the_heartbeat(serve, control):
    rig = serve(lockstep=False)
    too_big = Address(NAMESPACE, f"s={DOSE}", scale=0.1)
    target = remapped(target_of(rig.scenario, rig.server.endpoint), Booster_w2_DoseCmd=too_big)
    log, cycles = control(rig.scenario, target)
    for count in (2, 3):
        rig.server.step()
        until(lambda count=count: len(cycles) == count)
    assert f"refused {DOSE} (BadOutOfRange)" in log[-1]
    assert rig.plant.read()[BEAT] == 0


def test_a_controller_that_gives_up_repeats_no_command(serve, control):
    class GivesUp(SaysItOnce):
        def step(self, readings):
            self.holds_control = not self.has_spoken
            return super().step(readings)

    rig = serve(lockstep=False)
    _, cycles = control(rig.scenario, target_of(rig.scenario, rig.server.endpoint), GivesUp)
    other = rig.ours()
    until(lambda: other.read()[BEAT])
    other.write({DOSE: 0.25})
    for count in (2, 3):
        rig.server.step()
        until(lambda count=count: len(cycles) == count)
    assert other.read()[DOSE] == 0.25


def test_the_heartbeat_goes_on_between_cycles(serve, control):
    rig = serve({"control.cycle": "10min"}, lockstep=False)
    _, cycles = control(rig.scenario, target_of(rig.scenario, rig.server.endpoint))
    watcher = rig.ours()
    for _ in range(4):
        rig.server.step()
        beats = watcher.read()[BEAT]
        until(lambda beats=beats: watcher.read()[BEAT] > beats + 1)
    assert cycles == [0, 600, 1200]


def test_the_heartbeat_stops_while_the_plants_clock_stands(serve, control):
    rig = serve({"control.cycle": "1s", "control.feedback_timeout": "1s"}, lockstep=False)
    log, _ = control(rig.scenario, target_of(rig.scenario, rig.server.endpoint))
    until(lambda: "stands still" in log[-1])
    watcher = rig.ours()
    beats = watcher.read()[BEAT]
    time.sleep(1)
    assert watcher.read()[BEAT] == beats > 0
    rig.server.step()
    until(lambda: watcher.read()[BEAT] > beats)
    assert "Plant.Time runs again." in log


def test_read_only_neither_writes_nor_steps(serve, control):
    rig = serve()
    before = rig.plant.read()
    _, cycles = control(rig.scenario, target_of(rig.scenario, rig.server.endpoint), read_only=True)
    rig.server.step()
    until(lambda: cycles == [0, 300])
    after = rig.plant.read()
    assert after["Plant.Time"] == 300
    assert [after[name] for name in (RUN, DOSE, BEAT)] == [
        before[name] for name in (RUN, DOSE, BEAT)
    ]


def test_in_lockstep_the_cycle_and_the_duration_hold_and_speed_does_not(serve):
    rig, cycles = serve({"control.cycle": "20min"}), []
    trace = control_plant(
        rig.scenario,
        target_of(rig.scenario, rig.server.endpoint),
        factory=SaysItOnce,
        duration_s=3600,
        speed=60,
        on_cycle=lambda readings, *_: cycles.append(readings["Plant.Time"]),
    )
    assert (cycles, rig.plant.time_s) == ([0, 1200, 2400], 3600)
    assert rig.plant.read()[BEAT] == 12
    assert "--speed has no effect" in trace.log[1].message


def test_the_wall_clock_puts_the_network_at_the_local_time_of_day():
    system = load_scenario("two-source").system
    clock = replace(system.network.clock, start_clock_s=7 * 3600)
    system = replace(system, network=replace(system.network, clock=clock))
    wall_clock, now = WallClock(system, 1.0), datetime.now()
    apart_s = clock.clock_s(wall_clock.time_s()) - (now.hour * 3600 + now.minute * 60 + now.second)
    assert min(apart_s % 86_400, -apart_s % 86_400) < 30
    fast = WallClock(system, 3600.0)
    first_s = fast.time_s()
    time.sleep(0.1)
    assert fast.time_s() - first_s >= 359


def test_a_log_that_cannot_be_written_warns_once_and_stops_nothing(tmp_path):
    said = []
    with ControlLog(
        tmp_path / "gone", load_scenario("two-source").system, False, said.append
    ) as log:
        for _ in range(2):
            log.add_entry(LogEntry(0, "controller", "link", "Hello."))
    assert ["cannot be written" in line for line in said] == [True, False, False]


def test_logs_replace_files_only_when_forced_and_then_leave_none_stale(tmp_path):
    (tmp_path / "plans.csv").write_text("mine")
    with pytest.raises(InputError, match=r"holds plans\.csv.*--force"):
        prepare_log_folder(tmp_path, "two-source", False)
    folder = prepare_log_folder(tmp_path, "two-source", True)
    with ControlLog(folder, load_scenario("two-source").system, False, print) as log:
        assert (tmp_path / "plans.csv").read_text() == "mine"
        log.add_entry(LogEntry(0, "controller", "link", "Hello."))
    assert [path.name for path in tmp_path.iterdir()] == ["log.csv"]
