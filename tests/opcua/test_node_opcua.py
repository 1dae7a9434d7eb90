"""Each of our sides against node-opcua's other side."""

import json
import os
import shutil
from dataclasses import replace
from types import SimpleNamespace

import pytest
from asyncua import ua
from support.opcua_rig import ANY_PORT, PASSWORD, PATIENCE_S, free_port, hydroloop, rows, until

from opcua.endpoint import Endpoint
from opcua.plc_client.client import PlcClient
from opcua.plc_client.target import LinkDown, Target
from opcua.security.credentials import load_client_security
from opcua.tag_file import read_tag_map
from scenarios.scenario import load_scenario
from twin.tags.tag_list import build_tags

SPEED = 7200
WITH_PASSWORD = os.environ | {"HYDROLOOP_PASSWORD": PASSWORD}


@pytest.fixture(scope="module")
def tags():
    return build_tags(load_scenario("two-source").system)


def test_its_client_runs_the_secured_plant_for_a_day(
    spawn, node_script, certificates, tags, tmp_path
):
    trip = 'events=[{type="pump-trip", pump="P4", at="3h"}]'
    plant = spawn(
        hydroloop(
            *("plant", "two-source", "--lockstep", "--duration", "24h5min", "--set", trip),
            *("--endpoint", ANY_PORT, "--security", certificates / "plant"),
            *("--out", "out", "--json"),
        )
    )
    scada = spawn(node_script("scada.js", plant.endpoint, "pki", certificates / "operator"))
    seen, summary = json.loads(scada.ends().splitlines()[-1]), json.loads(plant.ends())

    paths = {name: name.removeprefix("Plant.").replace(".", "/") for name in tags}
    assert {name: seen["nodes"].get(path) for name, path in paths.items()} == {n: n for n in tags}
    assert seen["range"] == {"low": 0, "high": 7}
    assert seen["units"].items() >= seen["standardUnits"].items()

    truth = rows(tmp_path / "out" / "timeseries.csv")
    times_s, levels = zip(*seen["history"], strict=True)
    assert times_s == tuple(range(0, 86_401, 300))
    assert levels == pytest.approx([float(row["Tank.w3.Level"]) for row in truth[:-1]], abs=0.06)
    assert tuple(seen["subscribed"]) == levels

    message = "Pump P4 has a fault"
    assert seen["faults"] == [[message, True, False], [message, True, True]]
    assert seen["acknowledged"] == "Good"
    assert "Pump.P4.Fault" in seen["refreshed"]
    log = [row["message"] for row in rows(tmp_path / "out" / "log.csv")]
    assert "Operator operator acknowledged Pump.P4.Fault: seen." in log

    assert summary["passed"] and summary["local_mode_hours"] == 0
    schedule = rows(tmp_path / "out" / "schedule.csv")
    assert {float(row["dose:w2"]) for row in schedule} == {0.25}
    # The file's own controls would fill the tank to 6 m.
    assert 4.5 < max(levels) < 4.6
    assert summary["unserved_m3"] == pytest.approx(0, abs=1e-3)


def registers_for(tags):
    scales = {"Level": 0.001, "Pressure": 0.01, "Flow": 0.1, "Power": 0.1}
    return [
        {
            "tag": name,
            "id": 40_001 + number,
            "type": "Int16" if tag.data_type == "Float" else "Boolean",
            "scale": scales.get(tag.signal, 0.001) if tag.data_type == "Float" else 1,
            "offset": -1 if tag.signal in ("Level", "DoseCmd") else 0,
            "writable": tag.writable,
            "quality": "UncertainSensorNotAccurate" if name == "Pump.P4.Power" else "Good",
        }
        for number, (name, tag) in enumerate(tags.items())
        if not tag.is_optional
    ]


@pytest.fixture
def plc(spawn, node_script, certificates, tags, tmp_path):
    """Listening, with its tag map in plc.csv. `operator` and `stranger` trust it."""
    registers, port = registers_for(tags), free_port()
    lines = [f"{r['tag']},urn:test:plc,i={r['id']},{r['scale']},{r['offset']}" for r in registers]
    (tmp_path / "plc.csv").write_text("\n".join(["tag,namespace,node_id,scale,offset", *lines]))
    known = certificates / "operator" / "certificate.der"
    command = node_script("plc.js", "pki", known, port, SPEED, json.dumps(registers))
    process = spawn(command, env=WITH_PASSWORD)

    def told(key):
        return [news for news in (json.loads(n) for n in process.out if n[0] == "{") if key in news]

    process.says('{"listening')
    for name in ("operator", "stranger"):
        folder = shutil.copytree(certificates / name, tmp_path / name)
        shutil.copy(tmp_path / told("certificate")[0]["certificate"], folder / "trusted")
    return SimpleNamespace(
        endpoint=Endpoint("127.0.0.1", port), told=told, stdin=process.popen.stdin
    )


def test_its_plc_s_refusals_are_explained_and_its_limits_are_read(plc, tags, tmp_path):
    def connect(folder, password):
        security = replace(
            load_client_security(tmp_path / folder), user="hydroloop", password=password
        )
        target = Target(plc.endpoint, read_tag_map(tmp_path / "plc.csv", tags), security)
        return PlcClient(target, timeout_s=PATIENCE_S)

    with pytest.raises(LinkDown, match="Have it trust"), connect("stranger", PASSWORD):
        pass
    with pytest.raises(LinkDown, match="BadUserAccessDenied"), connect("operator", "wrong horse"):
        pass
    with connect("operator", PASSWORD) as client:
        session = client._connection.session
        assert (session._reads.limit, session._writes.limit) == (10, 10)
        with pytest.raises(ua.uaerrors.BadTooManyOperations):
            eleven = [client._connection.bindings["Tank.w3.Level"].request] * 11
            client._thread.run(session.client.uaclient.read(ua.ReadParameters(NodesToRead=eleven)))


def test_our_controller_runs_its_plc_for_a_day_through_a_restart(spawn, plc, tmp_path):
    control = spawn(
        hydroloop(
            *("control", "two-source", "--endpoint", plc.endpoint, "--tags", "plc.csv"),
            *("--speed", SPEED, "--out", "out"),
            *("--set", "control.effort=0.1", "--security", "operator", "--user", "hydroloop"),
        ),
        env=WITH_PASSWORD,
    )
    control.says("Writing")
    until(lambda: len(plc.told("tag")) > 50)
    print("restart", file=plc.stdin, flush=True)
    control.says("Connected again")
    back = len(rows(tmp_path / "out" / "readings.csv"))

    def has_run_a_day():
        assert control.popen.poll() is None, control.messages
        times_s = [int(row["time_s"]) for row in rows(tmp_path / "out" / "readings.csv")]
        return len(times_s) > back + 100 and times_s[-1] - times_s[0] >= 86_400

    def switches():
        return {write["raw"] for write in plc.told("tag") if write["tag"].endswith("RunCmd")}

    until(has_run_a_day)
    until(lambda: switches() == {True, False})
    control.popen.terminate()
    control.ends(130)

    assert "no Plant.Time" in control.messages and "no Plant.Heartbeat" in control.messages
    indexes = [news["listening"] for news in plc.told("listening")]
    writes = plc.told("tag")
    assert len(set(indexes)) == 2 and {write["index"] for write in writes} == set(indexes)
    assert {write["status"] for write in writes} == {"Good"}
    assert rows(tmp_path / "out" / "plans.csv")
    commands = rows(tmp_path / "out" / "commands.csv")
    doses = {
        round((float(r["Booster.w2.DoseCmd"]) + 1) * 1000)
        for r in commands
        if r["Booster.w2.DoseCmd"]
    }
    counts = {write["raw"] for write in writes if write["tag"] == "Booster.w2.DoseCmd"}
    assert counts and all(min(abs(count - dose) for dose in doses) <= 1 for count in counts)

    readings = rows(tmp_path / "out" / "readings.csv")
    for row in readings[:: len(readings) // 10]:
        assert float(row["Node.w4.Pressure"]) == pytest.approx(
            34 + float(row["Tank.w3.Level"]), abs=0.02
        )
    assert {row["Pump.P4.Power"] for row in readings} == {""}
    assert until(lambda: plc.told("closed")[-1:] == [{"closed": "CloseSession"}])
