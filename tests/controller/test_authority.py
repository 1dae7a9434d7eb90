"""When the controller takes control, what it hands back, and what it does about disobedience."""

import threading
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from pytest import approx
from support.hand_networks import (
    HOUR,
    LEVEL_CONTROLS,
    event,
    gravity,
    judged,
    pumped,
    scenario,
)
from support.opcua_rig import until

from controller.estimator.feedback import ActuatorFeedback
from controller.loop.replan import Replanner
from controller.loop.switching import Switching
from controller.two_layer import TwoLayer
from hydroloop.report.run_verdict import banner
from plant.simulation import Plant
from plant.telemetry import UNTROUBLED
from scenarios.controllers.user import Controller, UserControllerAdapter
from scenarios.run.closed_loop import run_scenario
from scenarios.scenario import load_scenario
from twin.tags.tag_list import build_tags

TARIFF = {"tariff.price": 0.3, "tariff.periods": [{"from": "22:00", "to": "08:00", "price": 0.1}]}
COMMANDS = ("Plant.Heartbeat", "Pump.P.RunCmd", "Pump.P.SpeedCmd")
QUICK = {"control.effort": 0.1, "plant.interlocks": False}
DOSED = {
    "boosters.J1": {"type": "setpoint", "dose": [0, 1]},
    "chlorine": {"monitored": ["J2"], "band": [0.2, 1], "target": 0.5, "initial": 0.5},
}
TWO_PUMPS = pumped(
    pumps="P R J1 HEAD head\nQ R J1 HEAD weak",
    curves="head 50 30\nweak 30 28",
    controls=LEVEL_CONTROLS,
    status="Q Closed",
    energy="Global Price 0.1\nPump Q Efficiency eff",
).replace("weak 30 28", "weak 30 28\neff 30 40")
TWO_ZONES = pumped(
    junctions="J1 0 0\nJ2 0 20\nJ3 0 0\nJ4 0 20",
    tanks="T 26 4 0 8 20 0\nU 26 4 0 8 20 0",
    pipes="A J1 T 10 1000 140\nB T J2 10 1000 140\nC J3 U 10 1000 140\nD U J4 10 1000 140",
    pumps="P R J1 HEAD head\nQ R J3 HEAD head",
    controls=f"{LEVEL_CONTROLS}\n{LEVEL_CONTROLS.replace('K P', 'K Q').replace('E T', 'E U')}",
)


def loop(text, keys, *events, duration="24h", controller="two-layer"):
    loaded = scenario(text, QUICK | TARIFF | keys, duration=duration, events=list(events))
    return run_scenario(loaded, controller, "direct")


def told(result, kind):
    return [(entry.time_s, entry.message) for entry in result.log if entry.kind == kind]


def unread(*tags, at=0, lasting=None):
    return event("link-loss", at, lasting, probability=1, tags=tags)


def dead(tank, at=0, lasting=None, **keys):
    return event("sensor", at, lasting, tag=f"Tank.{tank}.Level", **{"mode": "dropout"} | keys)


def assert_serves(result):
    assert result.figures.unserved_m3 == result.figures.plans_failed == 0
    assert result.figures.level_violation_hours < 1


@pytest.mark.parametrize(
    "keys",
    [
        {"events": [event("hand", 3 * HOUR, pump="P1", state="off")]},
        {"events": [event("hand", 3 * HOUR, pump="P1", state="off"), unread("Pump.P1.Auto")]},
        {"events": [dead("w3")]},
        {"plant.actuator_delay": "30s"},
        {"events": [event("link-loss", 0, probability=0.2)]},
    ],
    ids=["off", "off unannounced", "dead level", "actuator delay", "lossy link"],
)
def test_two_source_is_served_through_the_fields_troubles(keys):
    keys = {"plant.interlocks": False, "duration": "36h"} | keys
    assert_serves(run_scenario(load_scenario("two-source", keys), transport="direct"))


@pytest.mark.parametrize("registers", [False, True])
@pytest.mark.parametrize("how", [{}, {"mode": "stuck", "value": 0}, {"mode": "stuck", "value": 6}])
def test_a_level_that_is_dead_from_the_start_is_left_to_the_own_controls(registers, how):
    text = pumped(controls=LEVEL_CONTROLS, tanks="T 26 1.5 0.1 8 20 0", status="P Closed")
    result = loop(text, {"plant.registers": registers}, dead("T", **how))
    assert result.figures.unserved_m3 == 0
    assert result.figures.own_controls_hours > (21 if how else 23.99)
    assert "The level of T is unknown" in told(result, "authority")[-1][1]
    assert "The level of T is unknown" in str(banner(result).details)


def test_a_level_that_sticks_at_the_top_is_found_out():
    text = pumped(controls=LEVEL_CONTROLS, tanks="T 26 8 0 8 20 0")
    result = loop(text, {"limits.level.T": [1, 8]}, dead("T", mode="stuck"), duration="48h")
    assert "Frozen" in told(result, "reading")[0][1]
    assert_serves(result)


def test_only_what_depends_on_an_unseen_level_is_handed_back_until_it_is_seen():
    result = loop(TWO_ZONES, {}, dead("U", 10 * HOUR, 40 * HOUR), duration="66h")
    (lost_s, lost), (back_s, _) = told(result, "authority")
    assert lost == "The level of U is unknown, so the plant gets back Q."
    assert (lost_s, back_s) == (10 * HOUR + 1500, 50 * HOUR)
    tags, times_s = result.record.tags, result.record.scan_times_s
    left = (times_s > 24 * HOUR) & (times_s < 50 * HOUR)
    assert (tags["Tank.U.Level"][left].min(), tags["Tank.U.Level"][left].max()) == approx(
        (3, 5), abs=0.03
    )
    is_dear = (times_s / HOUR % 24 >= 8) & (times_s / HOUR % 24 < 22)
    assert tags["Pump.P.Running"][left & is_dear].mean() < 0.05
    assert tags["Pump.Q.Running"][left & is_dear].mean() > 0.2
    assert result.figures.local_mode_hours < 0.5
    assert_serves(result)


def test_a_pump_behind_a_valve_that_starts_shut_depends_on_the_level_too():
    text = pumped(
        junctions="J0 0 0\nJ1 0 1\nJ2 0 30",
        pumps="P R J0 HEAD head",
        tanks="T 26 4 0 8 20 0",
        pipes="G J0 J1 10 900 140\nA J1 T 10 1000 140\nB T J2 10 1000 140",
        status="G Closed",
        controls="LINK G OPEN IF NODE T BELOW 3\nLINK G CLOSED IF NODE T ABOVE 7",
    )
    result = loop(text, {"plant.mismatch.demand": 1.3}, dead("T"))
    assert told(result, "authority") == [
        (0, "The level of T is unknown, so the plant gets back P.")
    ]
    assert_serves(result)


def test_a_plant_of_registers_gets_everything_back():
    result = loop(TWO_ZONES, {"plant.registers": True}, dead("U", 2 * HOUR, 10 * HOUR))
    assert "gets back everything, as it cannot take Q alone" in told(result, "authority")[0][1]
    assert result.figures.local_mode_hours == approx(9.5, abs=0.2)
    assert_serves(result)


def test_doses_go_on_while_the_pump_is_handed_back_and_its_switches_tell_the_level():
    keys = DOSED | {"plant.mismatch.demand": 1.3}
    result = loop(pumped(controls=LEVEL_CONTROLS), keys, dead("T"), duration="48h")
    assert result.record.ever_commanded == {1} and result.figures.local_mode_hours == 0
    late = [plan for plan in result.trace.plans if plan.time_s > 12 * HOUR]
    true_m = result.record.tags["Tank.T.Level"][[plan.time_s // 300 for plan in late]]
    assert [plan.levels_m[0, 0] for plan in late] == approx(true_m, abs=0.7)


def test_a_short_gap_or_a_coarse_reading_hands_nothing_back():
    gaps = [dead("T", hour * HOUR, 1200) for hour in range(1, 12)]
    result = loop(pumped(controls=LEVEL_CONTROLS), {}, *gaps, duration="12h")
    assert not told(result, "authority") and result.figures.local_mode_hours == 0
    assert len(told(result, "reading")) == 4


def test_the_heartbeat_stops_while_nothing_can_be_read_though_commands_get_through():
    loaded = scenario(pumped())
    readings = run_scenario(loaded, "rules", "direct").record.tags
    blind = unread(*readings, at=2 * HOUR, lasting=3 * HOUR)
    result = loop(pumped(controls=LEVEL_CONTROLS), {}, blind, duration="8h")
    assert [time_s for time_s, _ in told(result, "control")] == [0, 2 * HOUR + 900, 5 * HOUR]
    assert "Nothing can be read" in told(result, "authority")[0][1]


@pytest.mark.parametrize("absent", [(), ("Pump.P.Auto",), ("Pump.P.Auto", "Plant.Remote")])
def test_a_pump_in_off_is_planned_around_until_it_obeys_again(absent):
    off = event("hand", HOUR, 30 * HOUR, pump="P", state="off")
    result = loop(TWO_PUMPS, {}, off, *[unread(*absent)] * bool(absent), duration="56h")
    (found_s, found), (back_s, back) = told(result, "fault")
    assert found == f"Pump P {'does not obey' if absent else 'is not in Auto'}: it stays off."
    assert (back_s, back) == (31 * HOUR, "Pump P works again.")
    meanwhile = [plan for plan in result.trace.plans if found_s <= plan.time_s < back_s]
    assert meanwhile[0].time_s == found_s
    assert not any(plan.schedule.values[:, 0].any() for plan in meanwhile)
    assert result.record.tags["Pump.P.Running"][-144:].any()
    assert_serves(result)


@pytest.mark.parametrize("seed", [1, 2])
def test_a_reserve_is_kept_while_only_the_weak_pump_is_left(seed):
    loaded = load_scenario("pump-off", {"seed": seed, "duration": "24h"})
    assert_serves(run_scenario(loaded, transport="direct"))


def test_falls_to_local_mode_do_not_use_up_the_last_pumps_starts():
    events = [
        event("hand", 3 * HOUR, pump="P1", state="off"),
        event("link-loss", 0, probability=0.2),
    ]
    keys = {"plant.interlocks": False, "plant.actuator_delay": "30s", "events": events}
    assert_serves(run_scenario(load_scenario("two-source", keys), transport="direct"))


@pytest.mark.parametrize(("kind", "keys"), [("hand", {"state": "off"}), ("pump-trip", {})])
def test_short_stops_by_force_do_not_use_up_a_pumps_starts(kind, keys):
    stops = [event(kind, minute * 60, 600, pump="P", **keys) for minute in range(30, 151, 30)]
    limits = {"pumps.P.max_starts": 3, "limits.level.T": [1, 7]}
    result = loop(pumped(controls=LEVEL_CONTROLS), limits, *stops)
    assert_serves(result)
    assert result.figures.switching_violations == 0


@pytest.mark.parametrize("registers", [False, True])
def test_a_pump_that_was_handed_back_returns_with_a_start_left(registers):
    text = pumped(
        controls=LEVEL_CONTROLS.replace("ABOVE 5", "ABOVE 3.4"), tanks="T 26 3.2 0 8 20 0"
    )
    keys = {"pumps.P.max_starts": 3, "limits.level.T": [1, 7], "plant.registers": registers}
    result = loop(text, keys, dead("T", 0, 13 * HOUR), duration="32h")
    assert 12.9 < result.figures.local_mode_hours < 13.2
    assert_serves(result)


def test_runs_in_hand_neither_cost_a_start_nor_give_one_back():
    feedback = ActuatorFeedback(scenario(pumped()).control, lambda *_: None)
    switching = Switching(scenario(pumped()).system.drives)
    states = [(0, True), (1, True), (0, True), (1, False), (0, False), (1, False), (0, False)]
    for cycle, (runs, is_auto) in enumerate(states):
        expected = np.array([runs if is_auto else feedback.values[0]], dtype=float)
        readings = {"Pump.P.Running": runs, "Pump.P.Auto": is_auto}
        feedback.update(300 * cycle, readings, expected, [0])
        switching.record(300 * cycle, feedback.values, feedback.is_read, feedback.overruled)
    assert switching.past[0].starts_s == (300,)


def test_what_works_again_keeps_its_command_until_a_plan_knows(monkeypatch, closing):
    troubles = [
        event("hand", 600, 1800, pump="P", state="off"),
        event("booster-failure", 600, 1800, booster="J1"),
        unread("Pump.P.Auto"),
    ]
    keys = QUICK | DOSED | {"limits.level.T": [6, 8], "control.horizon": "8h", "events": troubles}
    keys |= {"plant.registers": True}
    loaded, solve, done = scenario(pumped(), keys), Replanner.solve, threading.Event()
    plant, controller = Plant(loaded.plant), TwoLayer(replace(loaded.control, real_time=True))
    closing.callback(done.set)
    monkeypatch.setattr(
        Replanner, "solve", lambda *given: (plant.time_s < 2400 or done.wait()) and solve(*given)
    )
    while plant.time_s < 3300:
        commands = controller.step(plant.read())
        until(lambda: plant.time_s >= 2400 or not controller.trace.solving)
        for name, value in {**commands, "Plant.Heartbeat": plant.time_s + 1}.items():
            plant.write(name, value)
        plant.step()
    assert sum("works again" in entry.message for entry in controller.trace.log) == 2
    assert not controller.upper.plan.schedule.values.any()
    assert plant.read()["Pump.P.Running"] and plant.read()["Booster.J1.Dose"] > 0.3


def test_a_pump_in_hand_is_planned_around():
    keys = {"pumps.Q.max_starts": 1, "limits.level.T": [1, 7]}
    hand = event("hand", HOUR, pump="Q", state="on")
    result = loop(TWO_PUMPS, keys, hand, unread("Pump.Q.Auto"), duration="12h")
    assert told(result, "fault") == [(HOUR + 300, "Pump Q does not obey: it stays on.")]
    assert (result.trace.plans[-1].schedule.values[:, 1] == 1).all()
    assert_serves(result)


@pytest.mark.parametrize(("timeout", "late_s"), [("1s", 300), ("1h", HOUR - 300)])
def test_the_timeout_is_kept_and_is_two_cycles_at_least(timeout, late_s):
    keys = {"control.feedback_timeout": timeout}
    hand = event("hand", HOUR, pump="Q", state="on")
    result = loop(TWO_PUMPS, keys, hand, unread("Pump.Q.Auto"), duration="3h")
    assert told(result, "fault")[0][0] == HOUR + late_s


@pytest.mark.parametrize(
    ("signal", "value", "others"),
    [
        *(("Running", value, others) for value in (0, 1) for others in (True, False)),
        *(("Auto", 0, True), ("Speed", 0, True), ("Power", 50, True), ("Flow", 50, True)),
    ],
)
def test_one_feedback_tag_that_sticks_neither_starves_nor_floods_the_tank(signal, value, others):
    events = [event("sensor", HOUR, tag=f"Pump.P.{signal}", mode="stuck", value=value)]
    events += [unread("Pump.P.Speed", "Pump.P.Power", "Pump.P.Flow")] * (not others)
    text = pumped(controls=LEVEL_CONTROLS, tanks="T 26 4 0 8 16 0")
    result = loop(text, {"limits.level.T": [1, 7]}, *events, duration="48h")
    assert_serves(result)
    assert bool(told(result, "fault")) == (signal == "Auto" or not others)


def test_a_full_tank_beside_a_falling_one_is_no_excuse_for_a_pump_in_off():
    text = TWO_PUMPS.replace("T 26 4 0 8 20 0", "T 26 4 0 8 20 0\nU 22 4 0 4 5 0")
    text = text.replace("B T J2", "C J1 U 10 1000 140\nB T J2")
    off = event("hand", HOUR, pump="P", state="off")
    result = loop(text, {}, off, unread("Pump.P.Auto"), duration="36h")
    assert told(result, "fault")[-1][1] == "Pump P does not obey: it stays off."
    assert result.figures.unserved_m3 == 0 and result.record.tags["Tank.T.Level"].min() > 0.3


def test_on_registers_the_heartbeat_waits_for_commands_that_are_lost():
    for seed in range(4):
        keys = DOSED | {"plant.registers": True, "limits.level.T": [4, 7], "seed": seed}
        lossy = event("link-loss", 300, probability=0.6, tags=["Booster.J1.DoseCmd"])
        late = dead("T", 0, 300)
        result = loop(pumped(sources="J1 SETPOINT 0.3"), keys, lossy, late, duration="2h")
        assert result.record.tags["Booster.J1.Dose"].min() > 0 and result.record.remote.any()


def test_a_stuck_valve_is_planned_around():
    text = pumped(
        reservoirs="R 60\nS 0",
        pumps="P S J1 HEAD head",
        pipes="V R J1 3000 200 130\nA J1 T 10 900 140\nB T J2 10 900 140",
        status="V Closed\nP Closed",
    )
    keys = {"valves.V.states": ["open", "closed"], "limits.level.T": [2, 6]}
    result = loop(text, keys, event("valve-stuck", 0, valve="V"), duration="36h")
    assert [message for _, message in told(result, "fault")] == [
        "Valve V does not obey: it stays closed."
    ]
    assert_serves(result)


def test_an_interlock_is_logged_but_not_taken_for_a_fault():
    keys = {"plant.interlocks": True, "limits.level.T": [3.9, 7], "pumps.P.max_starts": 0}
    text = pumped(tanks="T 26 4.2 3.7 8 20 0", status="P Closed", controls=LEVEL_CONTROLS)
    text = text.replace("BELOW 3", "BELOW 4")
    result = loop(text, keys | {"control.replan": "12h"}, duration="4h")
    (_, message), *_ = told(result, "fault")
    assert message == "Pump P does not obey, as a level interlock may demand: it stays on."
    assert "a fault came or went" not in [plan.reason for plan in result.trace.plans]


@pytest.mark.parametrize(
    ("keys", "events"),
    [
        ({"plant.step": "10s", "plant.actuator_delay": "30s", "control.quality_step": "1min"}, []),
        ({"plant.actuator_delay": "9min"}, []),
        ({}, [event("link-delay", 0, delay="30s")]),
    ],
)
def test_late_feedback_is_no_fault(keys, events):
    keys = DOSED | keys | {"control.horizon": "4h"}
    result = loop(gravity(quality="R 0"), keys, *events, duration="90min")
    assert result.record.tags["Booster.J1.Dose"].max() > 0.4
    assert not told(result, "fault")


@pytest.mark.parametrize(
    "absent", ["Plant.Remote", "Pump.P.Auto", "Pump.P.Fault", "Pump.P.Running", "Pump.P.Speed"]
)
def test_a_dead_booster_and_a_trip_are_noticed_whichever_tag_is_absent(absent):
    text = pumped(tanks="T 26 1 0 8 20 0", junctions="J1 0 0\nJ2 0 40", status="P Closed")
    troubles = [
        event("booster-failure", HOUR, HOUR, booster="J1"),
        event("pump-trip", 3 * HOUR, HOUR, pump="P"),
    ]
    keys = DOSED | {"limits.level.T": [3, 8], "control.horizon": "8h"}
    result = loop(text, keys, unread(absent), *troubles, duration="5h")
    found = told(result, "fault")
    assert [message.split()[0] for _, message in found] == ["Booster"] * 2 + ["Pump"] * 2
    assert [time_s for time_s, _ in found] == approx(np.arange(1, 5) * HOUR, abs=300)


def test_a_switch_that_was_assumed_and_never_happened_costs_no_start():
    switching = Switching(scenario(pumped()).system.drives)
    for time_s, value, is_read in ((0, 0, True), (300, 1, False), (600, 0, True), (900, 1, False)):
        switching.record(time_s, np.array([value]), np.array([is_read]))
    switching.record(1200, np.array([1]), np.array([True]))
    assert switching.past[0].starts_s == (900,)


def test_on_registers_a_users_controller_leaves_nothing_empty():
    text = pumped(sources="J1 SETPOINT 0.3", pumps="P R J1 HEAD head\nQ R J1 HEAD head")
    keys = DOSED | {"plant.registers": True, "pumps.P.speed": [0.9, 1.1], "duration": "2h"}
    result = judged(text, keys, lambda t, _: {"Pump.P.RunCmd": False} if t == HOUR else {})
    assert result.record.schedule.to_csv().split()[1:] == ["0,1,1,0.3", "3900,0,1,0.3"]
    assert result.figures.local_mode_hours == approx(65 / 60)
    assert "Pump.Q.RunCmd" in told(result, "command")[0][1]


def test_on_registers_the_heartbeat_waits_for_what_cannot_be_held():
    keys = DOSED | {"plant.registers": True, "events": [unread("Booster.J1.Dose")]}
    result = judged(pumped(), keys | {"duration": "1h"}, lambda *_: {"Pump.P.RunCmd": False})
    assert result.figures.local_mode_hours == 1
    assert "waits for Booster.J1.DoseCmd" in told(result, "command")[0][1]


def test_on_registers_a_users_controller_gives_up_when_blind_or_when_it_says_so():
    class Mine(Controller):
        def step(self, readings):
            self.holds_control = readings["Plant.Time"] < 4 * HOUR
            return {"Pump.P.RunCmd": True}

    blind = unread(*build_tags(scenario(pumped()).system).keys() - {*UNTROUBLED, *COMMANDS})
    keys = {"plant.registers": True, "events": [blind | {"at": "1h", "for": "1h"}]}
    factory = partial(UserControllerAdapter, build=Mine)
    result = run_scenario(
        scenario(pumped(), keys, duration="5h"), "mine", "direct", factory=factory
    )
    assert [time_s for time_s, _ in told(result, "control")] == [300, 4500, 7200, 15_000]


def test_on_registers_the_pumps_are_never_left_with_the_heartbeat_going():
    keys = DOSED | {"tariff.periods": [], "limits.level.T": [3, 5]}
    partial, whole = (
        loop(pumped(controls=LEVEL_CONTROLS), keys | {"plant.registers": registers})
        for registers in (False, True)
    )
    assert "left to the plant" in told(partial, "handover")[0][1]
    assert not told(whole, "handover") and not told(whole, "command")
    assert_serves(whole)


def test_tariff_rules_leave_a_plant_of_registers_alone_unless_they_run_all_of_it():
    result = loop(TWO_PUMPS, {"plant.registers": True}, duration="2h", controller="tariff-rules")
    assert result.figures.local_mode_hours == 2
    assert "Q would stand still" in told(result, "triggers")[-1][1]
