"""Commands, the watchdog, hand-back and the interlocks."""

import math

import numpy as np
import pytest
from pytest import approx
from support.hand_networks import (
    HOUR,
    LEVEL_CONTROLS,
    STILL_TANK,
    event,
    gravity,
    pumped,
    run,
    scenario,
)

from plant.simulation import Plant

BOOSTER = {"boosters.J1": {"type": "flow-paced", "dose": [0, 2]}, "chlorine.monitored": ["J2"]}
SPEEDS = {"pumps.P.speed": [0.9, 1.1]}
BAND = {"limits.level": {"T": [2, 6]}}


def between(*spans_s, **commands):
    """A client that is alive in these spans."""
    named = {name.replace("_", "."): value for name, value in commands.items()}
    return lambda time_s, _: named if any(a <= time_s < b for a, b in spans_s) else None


def always(**commands):
    return between((0, math.inf), **commands)


def test_commands_wait_for_a_heartbeat_that_changes():
    plant = Plant(scenario(pumped()).plant)
    plant.write("Pump.P.RunCmd", False)
    seen = []
    for beat in (0, 7, 7, 7, 7):
        plant.write("Plant.Heartbeat", beat)
        plant.step()
        seen.append((plant.read()["Plant.Remote"], plant.read()["Pump.P.Running"]))
    assert seen == [(False, True), *[(True, False)] * 3, (False, True)]


@pytest.mark.parametrize(("watchdog", "local_s"), [("15min", 4200), ("16min", 4500), ("1s", 3600)])
def test_the_watchdog_returns_to_own_controls_and_dose_and_a_client_takes_over_again(
    watchdog, local_s
):
    text = pumped(tanks="T 26 2.5 0 8 200 0", controls=LEVEL_CONTROLS, sources="J1 FLOWPACED 0.3")
    client = between((0, HOUR), (2 * HOUR, 3 * HOUR), Pump_P_RunCmd=0, Booster_J1_DoseCmd=1.9)
    ours = run(text, BOOSTER | {"plant.watchdog": watchdog}, client, duration="3h")
    expected = f"time_s,pump:P,dose:J1\n0,0,1.9\n{local_s},1,0.3\n7200,0,1.9\n"
    assert ours.record.schedule.to_csv() == expected
    assert [time_s for time_s, _ in ours.messages("control")] == [0, local_s, 7200]
    assert ours.figures.local_mode_hours == approx((7200 - local_s) / HOUR)
    assert ours.readings[6000]["Plant.Remote"] is False
    assert ours.readings[6000]["Booster.J1.DoseCmd"] == approx(0.3)


@pytest.mark.parametrize("least", [0, 0.2])
def test_with_no_source_in_the_file_the_safe_dose_is_the_least(least):
    keys = BOOSTER | {"boosters.J1": {"type": "flow-paced", "dose": [least, 2]}}
    ours = run(gravity(), keys, between((0, HOUR), Booster_J1_DoseCmd=2), duration="4h")
    assert ours.true("Node.J2.Chlorine", 4 * HOUR) == approx(1 + least, abs=1e-3)
    assert ours.true("Booster.J1.Dose", 4 * HOUR) == least


def test_the_files_dose_pattern_comes_back():
    text = gravity(sources="J1 FLOWPACED 0.2 step", patterns="step 1 2 3")
    ours = run(text, BOOSTER, between((0, 300), Booster_J1_DoseCmd=1), duration="3h")
    assert ours.record.schedule.to_csv() == "time_s,dose:J1\n0,1\n900,0.2\n3600,0.4\n7200,0.6\n"
    assert ours.record.dosed_kg == approx((900 + 0.2 * 2700 + 3600) * 10 / 1e6, rel=1e-4)


def test_a_heartbeat_alone_revives_no_stale_command():
    def client(time_s, _):
        return {"Pump.P.RunCmd": False} if time_s == 0 else {} if time_s >= HOUR else None

    ours = run(pumped(), None, client, duration="2h")
    assert ours.record.schedule.to_csv() == "time_s,pump:P\n0,0\n900,1\n"
    assert ours.readings[2 * HOUR]["Plant.Remote"] is True
    assert ours.readings[2 * HOUR]["Pump.P.RunCmd"] is True


def test_a_client_that_only_doses_leaves_the_pumps_to_the_file():
    text = pumped(controls=LEVEL_CONTROLS)
    rules = run(text, BOOSTER, duration="18h")
    dosing = run(text, BOOSTER, always(Booster_J1_DoseCmd=1), duration="18h")
    assert dosing.figures.pump_starts == rules.figures.pump_starts == 1
    assert dosing.figures.energy_kwh == rules.figures.energy_kwh
    assert dosing.shown("Pump.P.RunCmd") == dosing.shown("Pump.P.Running")


def test_level_controls_take_a_pump_as_they_find_it_at_its_usual_speed():
    text = pumped(controls=LEVEL_CONTROLS, status="P Closed", tanks=STILL_TANK)
    client = between((0, 300), Pump_P_RunCmd=True, Pump_P_SpeedCmd=0.92)
    ours = run(text, SPEEDS, client, duration="1h")
    assert ours.record.schedule.to_csv() == "time_s,pump:P\n0,0.92\n900,1\n"


def test_a_valve_follows_its_setting_and_returns_to_the_files():
    text = gravity(pipes="A R J1 1000 200 130", valves="B J1 J2 200 PRV 25")
    keys = {"valves.B.setting": [10, 40], "limits.pressure": {"J2": [0, 99]}}
    ours = run(text, keys, between((0, 300), Valve_B_SettingCmd=33.3), duration="1h")
    assert [ours.true("Node.J2.Pressure", t) for t in (0, 900)] == approx([33.3, 25], abs=1e-3)
    assert ours.record.schedule.to_csv() == "time_s,valve:B\n0,33.3\n900,25\n"


@pytest.mark.parametrize("kind", ["FCV", "PCV"])
def test_a_valve_set_to_zero_is_not_taken_for_an_open_one(kind):
    text = gravity(pipes="A R J1 1000 200 130", valves=f"B J1 J2 200 {kind} 0")
    closure = [
        event("pipe-closure", 300, 300, link="B"),
        event("pipe-closure", 1800, 300, link="B"),
    ]
    client = between((0, 900), Valve_B_SettingCmd=0)
    ours = run(text, {"valves.B.setting": [0, 40]}, client, duration="1h", events=closure)
    assert "open" not in ours.record.schedule.to_csv()
    assert ours.figures.unserved_m3 == approx(36, rel=0.01)


def test_a_pipe_opens_and_closes_on_command():
    keys = {"valves.B.states": ["open", "closed"]}
    ours = run(gravity(), keys, between((300, 600), Valve_B_OpenCmd=False), duration="1h")
    assert ours.record.schedule.to_csv() == "time_s,valve:B\n0,open\n300,closed\n1200,open\n"
    assert ours.readings[600]["Valve.B.Open"] is False
    assert ours.figures.unserved_m3 == approx(9, rel=1e-3)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        *(("Pump.P.SpeedCmd", v) for v in (0.89, 1.11, math.nan, math.inf, 1e300, "1", None, [1])),
        *(("Pump.P.RunCmd", v) for v in (2, 0.5, "true", None)),
        *(("Plant.Heartbeat", v) for v in (-1, 2**32, math.nan, "1")),
        ("Tank.T.Level", 1.0),
        ("Pump.Q.RunCmd", True),
    ],
)
def test_an_illegal_command_is_refused_and_changes_nothing(name, value):
    plant = Plant(scenario(pumped(), SPEEDS).plant)
    before = plant.read()
    with pytest.raises(ValueError, match=name):
        plant.write(name, value)
    assert plant.read() == before


@pytest.mark.parametrize("speed", [0.9, 0.95, 1.1])
def test_a_command_is_the_same_in_single_precision(speed):
    tag = Plant(scenario(pumped(), SPEEDS).plant).tags["Pump.P.SpeedCmd"]
    assert tag.accept(float(np.float32(speed))) == tag.accept(speed) == speed


def test_the_last_step_is_cut_to_the_duration():
    plant = Plant(scenario(pumped(), duration="7min").plant)
    assert plant.record().times_s.tolist() == [0]
    assert [plant.step() for _ in range(3)] == [300, 420, 420]
    assert plant.read()["Plant.Finished"] is True


def test_a_high_level_stops_a_pump_that_is_commanded_on():
    ours = run(pumped(), BAND, always(Pump_P_RunCmd=True), duration="2d")
    levels = ours.record.tags["Tank.T.Level"]
    tripped = np.argmax(levels > 7)
    assert levels.max() == approx(7, abs=0.03)
    assert levels[tripped:].min() == approx(5.8, abs=0.03)
    assert ours.messages("interlock")[0] == (
        tripped * 300,
        "A high tank level stopped pump P, against its command.",
    )
    assert all(ours.shown("Pump.P.RunCmd"))


def test_a_low_level_starts_a_pump_that_is_commanded_off():
    ours = run(pumped(), BAND, always(Pump_P_RunCmd=False), duration="24h")
    levels = ours.record.tags["Tank.T.Level"]
    assert levels.min() == approx(1, abs=0.03)
    assert levels[np.argmax(levels < 1) :].max() == approx(2.2, abs=0.05)
    assert ours.figures.unserved_m3 == 0
    assert "low tank level started pump P" in ours.messages("interlock")[0][1]


def test_interlocks_see_the_true_level_and_cannot_start_a_tripped_pump():
    lie = event("sensor", 0, tag="Tank.T.Level", mode="stuck")
    events = [lie, event("pump-trip", 12 * HOUR, 3 * HOUR, pump="P")]
    ours = run(pumped(), BAND, always(Pump_P_RunCmd=False), duration="16h", events=events)
    assert ours.record.schedule.to_csv() == "time_s,pump:P\n0,0\n54000,1\n"


def test_an_interlock_never_drains_one_low_tank_into_another():
    text = pumped(
        junctions="J1 0 0\nJ2 0 1\nJ3 0 0\nJ4 0 1",
        tanks="T 26 0.5 0 8 20 0\nU 56 0.5 0 8 20 0",
        pipes="A J1 T 10 1000 140\nB T J2 10 1000 140\nC J3 U 10 1000 140\nD U J4 10 1000 140",
        pumps="P R J1 HEAD head\nQ J2 J3 HEAD head",
    )
    keys = {"limits.level": {"T": [2, 6], "U": [2, 6]}, "duration": "4h"}
    ours = run(text, keys, always(Pump_P_RunCmd=False, Pump_Q_RunCmd=False))
    schedule = ours.record.schedule
    assert schedule.values.tolist() == [[1, 0], [0, 1], [1, 0]][: len(schedule.values)]
    assert ours.true("Tank.T.Level", schedule.times_s[1]) == approx(2.2, abs=0.06)


def test_an_interlock_starts_a_pump_behind_a_valve_that_starts_shut():
    text = pumped(
        junctions="J0 0 0\nJ1 0 0\nJ2 0 20",
        pumps="P R J0 HEAD head",
        pipes="G J0 J1 10 900 140\nA J1 T 10 1000 140\nB T J2 10 1000 140",
        status="G Closed",
        controls="LINK G OPEN IF NODE T BELOW 3\nLINK G CLOSED IF NODE T ABOVE 7",
    )
    ours = run(text, BAND, always(Pump_P_RunCmd=False), duration="24h")
    assert ours.record.tags["Tank.T.Level"].min() == approx(1, abs=0.03)


def test_without_interlocks_the_tank_runs_dry_and_water_goes_unserved():
    keys = BAND | {"plant.interlocks": False}
    ours = run(pumped(), keys, always(Pump_P_RunCmd=False), duration="24h")
    assert ours.figures.unserved_m3 == approx(20 * 86.4 - 4 * math.pi * 100, rel=1e-3)


def test_interlocks_close_and_open_a_valve_that_fills_a_tank():
    text = pumped(
        reservoirs="R 60",
        pumps="",
        curves="",
        pipes="V R J1 3000 200 130\nA J1 T 10 900 140\nB T J2 10 900 140",
    )
    keys = BAND | {"valves.V.states": ["open", "closed"], "duration": "48h"}
    ours = run(text, keys, lambda time_s, _: {"Valve.V.OpenCmd": time_s < 18 * HOUR})
    levels = ours.record.tags["Tank.T.Level"]
    assert (levels.min(), levels.max()) == approx((1, 7), abs=0.03)
    assert {message.split(",")[0] for _, message in ours.messages("interlock")} == {
        "A high tank level closed valve V",
        "A low tank level opened valve V",
    }
