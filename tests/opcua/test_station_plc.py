"""The controller beside a PLC on node-opcua, which obeys its registers as they stand."""

import json
import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import pytest
from support.opcua_rig import PATIENCE_S, Cable, free_port, until

from hydroloop.console.actions import OperatorActions
from hydroloop.console.monitor import Monitor
from opcua.endpoint import Endpoint
from opcua.plc_client.client import PlcClient
from opcua.plc_client.target import Target
from opcua.tag_file import read_tag_map
from scenarios.online.run import control_plant
from scenarios.scenario import load_scenario
from twin.errors import InputError
from twin.tags.tag_list import build_tags

SCENARIO = load_scenario("two-source", {"control.effort": 0.1, "control.horizon": "12h"})
TAGS = build_tags(SCENARIO.system)
BEAT, LEVEL, DOSE = "Plant.Heartbeat", "Tank.w3.Level", "Booster.w2.DoseCmd"
COMMANDS = {name for name, tag in TAGS.items() if tag.writable and name != BEAT}
MEASURED = [name for name, tag in TAGS.items() if not tag.writable and tag.group != "Plant"]
OPTIONAL = [name for name, tag in TAGS.items() if tag.is_optional]


class Station:
    """The PLC's process, its tag map, and a controller on it."""

    def __init__(self, spawn, node_script, folder, closing, changes, absent, first):
        registers = [
            {"tag": name, "id": f'"DB1"."{name}"', "type": tag.data_type, "scale": 1}
            | {"writable": tag.writable}
            | changes.get(name, {})
            for name, tag in TAGS.items()
        ]
        rows = [
            f"{r['tag']},urn:test:station,{r.get('cell', r['id'])},{r['scale']},0"
            for r in registers
            if r["tag"] not in absent
        ]
        (folder / "plc.csv").write_text("\n".join(["tag,namespace,node_id,scale,offset", *rows]))
        port, self._closing = free_port(), closing
        self.target = Target(Endpoint("127.0.0.1", port), read_tag_map(folder / "plc.csv", TAGS))
        arguments = "pki", port, json.dumps(registers), json.dumps(first)
        self._process = spawn(node_script("station.js", *arguments))
        self._process.says('"listening"')
        self.log, self.cycles = [], []

    def told(self, key):
        lines = list(self._process.out)
        return [news for news in (json.loads(n) for n in lines if n[0] == "{") if key in news]

    def beats(self):
        return [write["time"] for write in self.told("tag") if write["tag"] == BEAT]

    def says(self, **line):
        count = len(self.told("obeyed"))
        print(json.dumps(line), file=self._process.popen.stdin, flush=True)
        until(lambda: len(self.told("obeyed")) > count)

    def control(self, speed=1):
        stop, self._turns = threading.Event(), []
        self._running = self._closing.enter_context(ThreadPoolExecutor(1)).submit(
            control_plant,
            SCENARIO,
            self.target,
            stop=stop,
            speed=speed,
            on_entry=lambda entry: self.log.append(entry.message),
            on_cycle=lambda readings, _, trace: self.cycles.append(trace),
            on_progress=self._turns.append,
        )
        self._closing.callback(stop.set)
        if "Plant.Time" in self.target.tag_map.addresses:
            self.settle()

    def advance(self, cycles, **line):
        """Each cycle is taken, and any plan that it began is solved, before the next."""
        self.says(**line)
        for _ in range(cycles):
            self.says(advance=300)
            self.settle()

    def settle(self):
        time_s = [0, *(news["time"] for news in self.told("obeyed"))][-1]
        until(lambda: self._turns[-1:] == [time_s] or self._running.done())
        assert not self._running.done(), self._running.result()
        until(lambda: not self.cycles[-1].solving)

    @property
    def is_remote(self):
        self.says()
        return [False, *(news["remote"] for news in self.told("remote"))][-1]


@pytest.fixture
def station(spawn, node_script, tmp_path, closing):
    def start(changes=None, absent=(), **first):
        return Station(spawn, node_script, tmp_path, closing, changes or {}, absent, first)

    return start


def test_control_is_taken_with_every_command_in_place_and_given_up_when_blind(station):
    plc = station(bad=MEASURED)
    plc.control()
    plc.advance(8)
    assert not plc.told("tag")

    plc.advance(3, bad=[])
    assert plc.is_remote
    written = [write["tag"] for write in plc.told("tag")]
    assert set(written[: written.index(BEAT)]) == COMMANDS

    plc.advance(5, bad=MEASURED)
    assert not plc.is_remote and max(plc.beats()) == 3600
    plc.advance(3, bad=[])
    assert plc.is_remote


def test_a_level_that_was_never_read_takes_no_control(station):
    plc = station(bad=[LEVEL])
    plc.control()
    plc.advance(3)
    assert not plc.told("tag") and "The level of w3 is unknown" in plc.log[-1]


def test_registers_may_be_emptied_at_any_time_so_no_beat_comes_without_every_command(station):
    plc = station()
    plc.control()
    plc.advance(2)
    plc.says(set=dict.fromkeys(COMMANDS, 0), beatAt=-1e9)
    beats = len(plc.beats())
    until(lambda: len(plc.beats()) > beats + 1)
    for between in " ".join(write["tag"] for write in plc.told("tag")).split(BEAT)[:-1]:
        assert set(between.split()) == COMMANDS


@pytest.mark.parametrize("absent", [name for name in OPTIONAL if name != "Plant.Time"])
def test_a_dead_booster_is_noticed_with_each_optional_tag_absent(station, absent):
    plc = station(absent=[absent], set={"Tank.w3.Level": 1.2})
    if absent == BEAT:
        plc.says(beatAt=1e9)
    plc.control()
    plc.advance(3)
    assert not [line for line in plc.log if "failed" in line or "obey" in line]
    plc.advance(3, dead=["w2"])
    plc.advance(1, dead=[])
    assert [line for line in plc.log if line.startswith("Booster")] == [
        "Booster w2 has failed.",
        "Booster w2 works again.",
    ]


@pytest.mark.parametrize("absent", [["Plant.Time"], [n for n in OPTIONAL if n != BEAT]])
def test_so_it_is_by_the_wall_clock(station, absent):
    plc = station(absent=absent, set={LEVEL: 1.2}, dead=["w2"])
    plc.control(speed=600)
    until(lambda: "Booster w2 has failed." in plc.log)
    plc.says(dead=[])
    until(lambda: "Booster w2 works again." in plc.log)


def test_a_station_that_refuses_is_planned_around_with_the_heartbeat_going(station):
    plc = station(set={"Tank.w3.Level": 5})
    plc.control()
    plc.advance(2)
    plc.advance(6, refused=["Pump.P4.RunCmd", "Pump.P4.SpeedCmd"])
    assert [news["remote"] for news in plc.told("remote")] == [True]
    assert any(line.startswith("Pump P4 takes no commands") for line in plc.log)
    assert len(set(plc.cycles[-1].plans[-1].schedule.values[:, 1])) == 1
    plc.advance(2, refused=[])
    assert "Pump P4 works again." in plc.log and plc.is_remote


def test_with_no_heartbeat_to_hand_back_by_control_goes_on_and_says_so(station):
    plc = station(absent=[BEAT, "Plant.Remote"], beatAt=1e9)
    plc.control()
    plc.advance(1)
    plc.advance(9, bad=[LEVEL])
    until(lambda: plc.told("tag")[-1]["time"] == 3000)
    assert sum("watch the tanks" in line for line in plc.log) == 1


def test_a_refusal_is_not_called_over_while_nothing_is_written(station):
    plc = station(refused=[*COMMANDS, BEAT])
    plc.control()
    plc.advance(1)
    plc.advance(4, bad=MEASURED)
    assert "Nothing can be read" in plc.log[-1]


def test_a_refused_register_that_cannot_be_read_is_never_set_off(station):
    plc = station(refused=["Pump.P4.RunCmd"], bad=["Pump.P4.RunCmd"], set={"Tank.w3.Level": 5})
    plc.control()
    plc.advance(4)
    assert not plc.beats()
    plc.advance(2, bad=[])
    assert plc.is_remote


@pytest.mark.parametrize("signal", ["RunCmd", "SpeedCmd"])
def test_control_is_not_taken_on_an_empty_register_that_the_plant_cannot_do_without(
    station, signal
):
    plc = station(refused=[f"Pump.P1.{signal}", f"Pump.P4.{signal}"], set={"Tank.w3.Level": 1.5})
    plc.control()
    plc.advance(5)
    assert not plc.beats()
    assert any("cannot do without" in line for line in plc.log)
    plc.advance(3, refused=[])
    assert plc.is_remote


RUNS = ["Pump.P1.RunCmd", "Pump.P4.RunCmd"]
RESTART = {"set": dict.fromkeys(COMMANDS, 0), "beatAt": -1e9, "refused": RUNS}


def test_after_a_hand_back_refused_registers_are_judged_as_at_a_first_takeover(station):
    plc = station(set={LEVEL: 1.5})
    plc.control()
    plc.advance(2)
    plc.advance(4, bad=MEASURED)
    beats = len(plc.beats())
    plc.advance(5, bad=[], **RESTART)
    assert len(plc.beats()) == beats > 0
    plc.advance(3, refused=[])
    assert plc.is_remote


@pytest.mark.parametrize("refused_before", [[], RUNS])
def test_so_they_are_after_a_restart_of_the_plc(station, closing, refused_before):
    plc = station(absent=["Plant.Remote"], set={LEVEL: 1.2})
    closing.callback((cable := Cable(plc.target.endpoint)).close)
    plc.target = replace(plc.target, endpoint=cable.endpoint)
    plc.control()
    plc.advance(2)
    plc.advance(3, refused=refused_before)
    cable.cut()
    until(lambda: "Trying again" in plc.log[-1])
    plc.says(**RESTART, advance=60)
    beats, cable.state = len(plc.beats()), "whole"
    plc.settle()
    plc.advance(4)
    assert len(plc.beats()) == beats > 0
    plc.advance(3, refused=[])
    assert plc.is_remote


@pytest.mark.parametrize("is_partial", [False, True])
def test_manual_control_from_the_console_moves_nothing(station, is_partial):
    plc = station(set={"Plant.PartialControl": is_partial})
    with PlcClient(plc.target, timeout_s=PATIENCE_S) as client:
        actions = OperatorActions(client, Monitor(SCENARIO, client), SCENARIO.system, False)
        actions.set_manual(True)
        actions.keep_manual()
        now = client.read()
    assert now["Plant.Remote"] and now["Pump.P1.Running"]
    assert now["Booster.w2.Dose"] == pytest.approx(0.3)


def test_the_consoles_heartbeat_never_sets_off_emptied_registers(station):
    plc = station()
    with PlcClient(plc.target, timeout_s=PATIENCE_S) as client:
        actions = OperatorActions(client, Monitor(SCENARIO, client), SCENARIO.system, False)
        actions.set_manual(True)
        actions.command(DOSE, 0.25)
        plc.says(set=dict.fromkeys(COMMANDS, 0), beatAt=-1e9)
        actions.keep_manual()
        now = client.read()
    assert now["Plant.Remote"] and now["Pump.P1.Running"] and now["Booster.w2.Dose"] == 0.25


def test_a_vendors_type_needs_no_first_value_and_elements_and_odd_names_are_found(station):
    counts = {"type": "UInt16", "declared": "Counts", "scale": 0.001}
    changes = {
        LEVEL: counts | {"id": '"Level"'},
        DOSE: counts | {"id": "DB1,W4", "cell": '"s=DB1,W4"'},
        "Booster.w3.DoseCmd": {"declared": "BaseDataType"},
        "Node.w4.Pressure": {"id": '"DB2"."In, raw"', "index": 0, "cell": '"DB2"."In, raw"[0]'},
        "Node.w4.Chlorine": {"id": '"DB2"."In, raw"', "index": 1, "cell": '"DB2"."In, raw"[1]'},
        "Pump.P1.RunCmd": {"id": "Run", "index": 0, "cell": "Run[0]"},
        "Pump.P4.RunCmd": {"id": "Run", "index": 1, "cell": "s=Run[1]"},
    }
    plc = station(changes, bad=list(TAGS))
    commands = {DOSE: 0.25, "Booster.w3.DoseCmd": 0.125, "Pump.P4.RunCmd": True}
    with PlcClient(plc.target, must_write=True, timeout_s=PATIENCE_S) as client:
        assert set(client.read().values()) == {None}
        assert client.write(commands) == {"Booster.w3.DoseCmd": "BadWaitingForInitialData"}
        plc.says(bad=[])
        assert client.write(commands) == {}
        now = client.read()
    assert now.items() >= (commands | {"Pump.P1.RunCmd": False, LEVEL: 3.5}).items()
    assert (now["Node.w4.Pressure"], now["Node.w4.Chlorine"]) == pytest.approx((0, 0.15))


def test_an_array_with_no_element_or_a_wrong_one_is_explained(station):
    changes = {
        LEVEL: {"id": "Levels", "index": 0},
        "Node.w4.Pressure": {"id": "Pressures", "index": 0, "cell": "Pressures[1]"},
        "Link.L3.Flow": {"id": "Flow", "cell": "Flow[0]"},
    }
    plc = station(changes, bad=[LEVEL])
    with pytest.raises(InputError) as refusal, PlcClient(plc.target, timeout_s=PATIENCE_S):
        pass
    _, level, pressure, flow = str(refusal.value).splitlines()
    assert "as in s=Levels[0]" in level
    assert "no element 1" in pressure and "no element 0" in flow
