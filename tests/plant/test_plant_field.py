"""The field's troubles: switches, stuck valves, delays, poor links, lying sensors, registers."""

import math

import numpy as np
import pytest
from pytest import approx
from support.hand_networks import (
    DAY,
    HOUR,
    LEVEL_CONTROLS,
    STILL_TANK,
    TANK_M2,
    event,
    gravity,
    pumped,
    run,
    scenario,
)

from plant.simulation import Plant
from twin.errors import InputError

RUN, BEAT, LEVEL, DOSE = "Pump.P.RunCmd", "Plant.Heartbeat", "Tank.T.Level", "Booster.J1.DoseCmd"
BOOSTER = {"boosters.J1": {"type": "flow-paced", "dose": [0, 2]}, "chlorine.monitored": ["J2"]}
RULES = (
    "RULE 1\nIF TANK T {0} BELOW {1}\nTHEN PUMP P STATUS IS OPEN\n\n"
    "RULE 2\nIF TANK T {0} ABOVE {2}\nTHEN PUMP P STATUS IS CLOSED"
)


def schedule(ours):
    return ours.record.schedule.to_csv().partition("\n")[2].split()


@pytest.mark.parametrize(("state", "wanted"), [("off", True), ("ON", False)])
def test_a_pump_out_of_auto_ignores_its_command_and_shows_no_fault(state, wanted):
    hand = event("hand", 1000, HOUR, pump="P", state=state)
    ours = run(pumped(), None, lambda *_: {RUN: wanted}, duration="2h", events=[hand])
    assert schedule(ours) == [f"0,{wanted:d}", f"1000,{not wanted:d}", f"4600,{wanted:d}"]
    assert not any(ours.shown("Pump.P.Fault"))
    assert ours.shown("Pump.P.Auto") == [not 1000 <= t < 4600 for t in ours.readings]


def test_hand_beats_the_own_controls_and_the_interlocks_and_a_trip_beats_hand():
    events = [event("hand", 0, pump="P", state="on"), event("pump-trip", 20 * HOUR, pump="P")]
    keys = {"limits.level.T": [2, 6], "pumps.P.max_starts": 1, "events": events, "duration": "21h"}
    for client in (None, lambda *_: {RUN: False}):
        ours = run(pumped(controls=LEVEL_CONTROLS), keys, client)
        assert schedule(ours) == ["0,1", "72000,0"]
        assert ours.record.tags[LEVEL].max() == approx(8)


def test_a_stuck_valve_keeps_its_setting_and_then_obeys_again():
    text = gravity(pipes="A R J1 1000 200 130", valves="B J1 J2 200 PRV 25")
    keys = {"valves.B.setting": [10, 40], "events": [event("valve-stuck", 400, 900, valve="B")]}
    ours = run(text, keys, lambda t, _: {"Valve.B.SettingCmd": 10 + t / 300}, duration="30min")
    assert schedule(ours) == ["0,10", "300,11", "1300,14", "1500,15"]


def test_a_stuck_valve_ignores_the_own_controls():
    text = gravity(controls="LINK B CLOSED AT TIME 1")
    ours = run(text, duration="3h", events=[event("valve-stuck", 0, 2 * HOUR, valve="B")])
    assert ours.figures.unserved_m3 == approx(36, rel=1e-3)


@pytest.mark.parametrize("delay_s", [30, 300, 700])
def test_an_actuator_acts_and_answers_after_its_delay(delay_s):
    keys = BOOSTER | {"plant.actuator_delay": f"{delay_s}s", "duration": "1h"}
    ours = run(pumped(), keys, lambda t, _: {RUN: t < 600, DOSE: 1} if t >= 600 else {})
    assert schedule(ours) == ["0,1,0", f"{600 + delay_s},0,1"]
    assert ours.shown("Pump.P.Running") == [t < 600 + delay_s for t in ours.readings]


def test_a_slow_link_brings_readings_and_commands_late_and_in_order():
    slow = event("link-delay", 900, HOUR, delay="10min")
    ours = run(
        pumped(), None, lambda t, _: {RUN: t not in (1200, 4200)}, duration="2h", events=[slow]
    )
    # The stop at 4200 is overtaken by the start that follows it on the mended link.
    assert schedule(ours) == ["0,1", "1800,0", "2100,1"]
    sent_s = [t if not 900 <= t < 4500 else max(t - 600, 600) for t in ours.readings]
    assert ours.shown(LEVEL) == approx([ours.true(LEVEL, t) for t in sent_s], abs=1e-6)
    assert ours.shown("Plant.Time") == list(ours.readings)


def test_a_lossy_link_loses_its_share_each_way_and_only_of_the_named_tags():
    loss = event("link-loss", 0, probability=0.3, tags=[LEVEL, DOSE])

    def lossy(seed):
        keys = BOOSTER | {"duration": "3d", "events": [loss], "seed": seed}
        return run(pumped(tanks=STILL_TANK), keys, lambda t, _: {DOSE: 1 + t / 1e6})

    ours = lossy(1)
    assert np.mean([level is None for level in ours.shown(LEVEL)]) == approx(0.3, abs=0.05)
    assert len(schedule(ours)) / 864 == approx(0.7, abs=0.05)
    assert None not in ours.shown("Pump.P.Flow") and all(ours.shown("Plant.Remote")[1:])
    assert ours.shown(LEVEL) == lossy(1).shown(LEVEL) != lossy(2).shown(LEVEL)


def test_a_replayed_sensor_repeats_the_day_before_over_and_over():
    replay = event("sensor", 30 * HOUR, tag=LEVEL, mode="replay")
    keys = {"duration": "3d", "plant.noise.level": 0.01, "events": [replay]}
    ours = run(pumped(controls=LEVEL_CONTROLS), keys)
    shown = np.array(ours.shown(LEVEL))
    assert np.array_equal(shown[360:], shown[360 - 288 : -288])
    assert np.abs(shown - ours.record.tags[LEVEL])[:360].max() < 0.05
    assert np.abs(shown - ours.record.tags[LEVEL])[360:].max() > 0.5


@pytest.mark.parametrize(
    "logic",
    [
        {"controls": LEVEL_CONTROLS},
        {"rules": RULES.format("LEVEL", 3, 5)},
        {"rules": RULES.format("HEAD", 29, 31)},
    ],
    ids=["controls", "rules", "rules on head"],
)
@pytest.mark.parametrize(
    ("fault", "low_m", "high_m"),
    [
        ({"mode": "bias", "value": 1.5, "local": False}, 3, 5),
        ({"mode": "bias", "value": 1.5}, 1.5, 3.5),
        ({"mode": "bias", "value": -2}, 5, 7),
        ({"mode": "stuck", "value": 2}, 8, 8),
        ({"mode": "stuck", "value": 6}, 0, 0),
        ({"mode": "dropout"}, 8, 8),
    ],
)
def test_the_own_controls_believe_a_local_fault_and_then_the_truth(logic, fault, low_m, high_m):
    lie = event("sensor", 0, 2 * DAY, tag=LEVEL, **{"local": True} | fault)
    levels_m = run(pumped(**logic), duration="4d", events=[lie]).record.tags[LEVEL]
    deceived, after = levels_m[288:576], levels_m[-288:]
    assert (deceived.min(), deceived.max()) == approx((low_m, high_m), abs=0.05)
    assert (after.min(), after.max()) == approx((3, 5), abs=0.05)


def test_pressure_controls_and_flow_rules_believe_it_too():
    rule = "RULE 1\nIF LINK B FLOW ABOVE 25\nTHEN PUMP P STATUS IS CLOSED"
    for logic, tag, value in (
        ({"controls": "LINK P CLOSED IF NODE J2 ABOVE 40"}, "Node.J2.Pressure", 15),
        ({"rules": rule}, "Link.B.Flow", 10),
    ):
        lie = event("sensor", HOUR, tag=tag, mode="bias", value=value, local=True)
        keys = {"limits.pressure.J2": [0, 99], "limits.flow.B": [0, 99], "events": [lie]}
        record = run(pumped(**logic), keys, duration="2h").record
        assert record.schedule.values.tolist() == [[1], [0]]
        assert HOUR <= record.schedule.times_s[1] <= HOUR + 360


def test_the_interlocks_believe_a_local_fault():
    lie = event("sensor", 0, tag=LEVEL, mode="bias", value=0.6, local=True)
    keys = {"limits.level.T": [2, 6], "events": [lie], "duration": "24h"}
    ours = run(pumped(), keys, lambda *_: {RUN: False})
    assert ours.record.tags[LEVEL].min() == approx(0.4, abs=0.03)


def test_a_local_fault_waits_for_the_own_controls_to_come_back():
    lie = event("sensor", HOUR, tag=LEVEL, mode="stuck", value=2, local=True)
    text = pumped(controls=LEVEL_CONTROLS)
    ours = run(text, None, lambda t, _: {RUN: False} if t < 2 * HOUR else None, events=[lie])
    assert schedule(ours)[:2] == ["0,0", "7800,1"]
    assert ours.true(LEVEL, 7800) == approx(4 - 0.02 * 7800 / TANK_M2, abs=1e-3)


def test_registers_start_empty_act_as_they_stand_and_outlast_the_watchdog():
    def client(time_s, _):
        return {RUN: True} if time_s == 2 * HOUR else {} if time_s in (HOUR, 3 * HOUR) else None

    text = pumped(sources="J1 FLOWPACED 0.3", tanks=STILL_TANK)
    keys = BOOSTER | {"plant.registers": True, "pumps.P.speed": [0.9, 1.1], "duration": "190min"}
    ours = run(text, keys, client)
    first = ours.readings[1800]
    assert [first[tag] for tag in (RUN, "Pump.P.SpeedCmd", DOSE)] == [False, 0, 0]
    assert first["Plant.PartialControl"] is False
    assert schedule(ours) == [
        *("0,1,0.3", "3600,0,0", "4500,1,0.3"),
        *("7200,0.9,0", "8100,1,0.3", "10800,0.9,0"),
    ]


@pytest.mark.parametrize(("beat_s", "obeys"), [(600, True), (900, False), (5 * HOUR, False)])
def test_a_command_with_no_heartbeat_expires_with_the_watchdog(beat_s, obeys):
    plant = Plant(scenario(pumped(), duration="6h").plant)
    plant.write(RUN, False)
    while plant.time_s < beat_s:
        plant.step()
    plant.write(BEAT, 1)
    plant.step()
    assert plant.read()["Plant.Remote"]
    assert plant.read()["Pump.P.Running"] == plant.read()[RUN] != obeys
    told = [entry for entry in plant.record().log if entry.kind == "command"]
    assert [(e.time_s, RUN in e.message) for e in told] == [(900, True)] * (not obeys)


def test_commands_that_go_on_coming_with_no_heartbeat_are_logged_once_and_each_expires():
    plant = Plant(scenario(pumped(), {"pumps.P.speed": [0.9, 1.1]}).plant)
    plant.write(RUN, False)
    for _ in range(24):
        plant.write("Pump.P.SpeedCmd", 0.9)
        plant.step()
    plant.write(BEAT, 1)
    plant.step()
    assert plant.read()["Pump.P.Speed"] == approx(0.9)
    assert [entry.kind for entry in plant.record().log] == ["command", "control"]


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        (event("hand", 0, pump="Q", state="on"), "no pump 'Q'"),
        (event("hand", 0, pump="P", state="auto"), "Choose from on, off"),
        (event("valve-stuck", 0, valve="P"), "no valve 'P'"),
        (event("link-loss", 0, probability=20), "probability"),
        (event("link-loss", 0, probability=math.nan), "probability"),
        (event("link-delay", 0, delay="1min", tags=["Tank.T.Levl"]), "Did you mean 'Tank.T.Level'"),
        (event("link-delay", 0, delay="1min", tags=["Plant.Time"]), "no reading or command"),
    ],
)
def test_a_faulty_event_is_explained(keys, said):
    with pytest.raises(InputError, match=said):
        scenario(pumped(), events=[keys])
