"""The loop's upper layer on networks and switching rules whose right answer is known."""

import numpy as np
import pytest
from pytest import approx
from support.hand_networks import DAY, HOUR, LEVEL_CONTROLS, PUMP_KW, event, pumped, scenario

from controller.loop import breeding, replan
from controller.loop.diving import Dive
from controller.settings import METHODS
from scenarios.run.closed_loop import run_scenario
from scenarios.scenario import load_scenario

TARIFF = {"tariff.price": 0.3, "tariff.periods": [{"from": "22:00", "to": "08:00", "price": 0.1}]}
NOISY = {"plant.noise": {"demand": 0.1, "level": 0.01}, "plant.mismatch.demand": 1.05}
TANK = pumped(controls=LEVEL_CONTROLS)
# The pump fills it in 45 minutes, and the town empties it in 70.
SMALL_TANK = pumped(controls=LEVEL_CONTROLS, tanks="T 26 4 0 8 3.8 0")


def loop(text, keys=None, duration="24h", controller="two-layer"):
    result = run_scenario(scenario(text, keys, duration=duration), controller, "direct")
    assert result.figures.plans_failed == 0, result.log
    return result


def switches_s(result, tag="Pump.P.Running"):
    return result.record.scan_times_s[1:][np.diff(result.record.tags[tag]) != 0]


def handovers(result):
    return [(entry.time_s, entry.message) for entry in result.log if entry.kind == "handover"]


def test_a_short_loop_on_net3_saves_and_the_searchs_seed_hardly_matters(wntr_networks):
    keys = {
        "duration": "24h",
        "tariff.price": 0.1,
        "tariff.periods": [
            {"from": "08:00", "to": "11:00", "price": 0.25},
            {"from": "16:00", "to": "21:00", "price": 0.25},
        ],
        "plant.mismatch": {"roughness": 0.92, "demand": 1.05, "pump_head": 0.97, "spread": 0.05},
        "plant.noise": {"demand": 0.1, "level": 0.01},
    }
    savings = []
    for seed in (0, 1):
        loaded = load_scenario(wntr_networks / "Net3.inp", keys | {"control.seed": seed})
        result = run_scenario(loaded, transport="direct")
        ours, theirs = result.figures, result.baseline
        assert ours.level_violation_hours <= theirs.level_violation_hours + 0.5
        assert ours.pressure_violation_hours <= theirs.pressure_violation_hours + 0.5
        assert ours.unserved_m3 == approx(0, abs=1e-3)
        savings.append(result.summary()["saving"])
    assert min(savings) > 0.2
    assert savings[0] == approx(savings[1], abs=0.02)


@pytest.mark.parametrize(("whole_gain", "is_kept"), [(0.05, True), (0.2, False)])
def test_a_childs_gain_must_hold_over_the_whole_plan(whole_gain, is_kept, monkeypatch):
    def lucky(evaluator, stations, seeds, seed):
        # The plan's own first hours, made to seem far fitter.
        return [seeds[0]._replace(fitness=seeds[0].fitness - 1)]

    def watched(whole, kept, *others):
        kept = kept._replace(fitness=kept.fitness + whole_gain)
        outcomes.append((found := breeding.breed(whole, kept, *others)) is kept)
        return found

    outcomes = []
    monkeypatch.setattr(breeding, "evolve", lucky)
    monkeypatch.setattr(replan, "breed", watched)
    loop(TANK, TARIFF | {"limits.min_pressure": 0}, "4h")
    assert outcomes == [is_kept] * 2


def test_with_room_in_the_tank_all_water_is_pumped_in_the_cheap_hours():
    result = loop(TANK, TARIFF | {"limits.min_pressure": 0}, "48h")
    assert result.figures.energy_cost == approx(0.1 * result.figures.energy_kwh, rel=0.01)
    # 20 L/s of 50, at a little less head than the pump's own.
    pumped_share = result.figures.supplied_m3 / (0.050 * 2 * DAY)
    assert result.figures.energy_kwh == approx(48 * pumped_share * PUMP_KW, rel=0.1)
    assert result.figures.level_violation_hours == result.figures.plans_infeasible == 0


def test_pumps_switch_inside_the_hour_unless_a_step_is_stated():
    surge = {"events": [event("demand", 5 * HOUR + 600, 3 * HOUR, factor=2.5)]}
    free = loop(pumped(controls=LEVEL_CONTROLS, tanks="T 26 4 0 8 9 0"), TARIFF)
    assert (switches_s(free) % HOUR).any()
    for step_h in (1, 3):
        held = loop(TANK, TARIFF | NOISY | surge | {"control.switch_step": f"{step_h}h"})
        assert not handovers(held)
        assert len(switches_s(held)) and not (switches_s(held) % (step_h * HOUR)).any()


def test_runs_rests_and_starts_hold_with_switches_inside_the_hour():
    rules = {"pumps.P": {"min_on": "100min", "min_off": "140min", "max_starts": 5}}
    text = pumped(controls=LEVEL_CONTROLS, tanks="T 26 4 0 8 9 0")
    result = loop(text, TARIFF | NOISY | rules | {"limits.min_pressure": 0}, "48h")
    assert result.figures.pump_starts >= 6
    assert result.figures.switching_violations == result.figures.own_controls_hours == 0
    assert result.figures.level_violation_hours < 0.5


def test_with_no_max_starts_a_pump_does_not_follow_every_change_of_price():
    hours = [{"from": f"{h:02}:00", "to": f"{h + 1:02}:00", "price": 0.1} for h in range(0, 23, 2)]
    result = loop(TANK, {"tariff.price": 0.15, "tariff.periods": hours}, "48h")
    assert 6 <= result.figures.pump_starts <= 12


def test_no_saving_buys_more_than_the_usual_starts():
    hours = [{"from": f"{h:02}:00", "to": f"{h + 1:02}:00", "price": 0.1} for h in range(0, 23, 2)]
    text = pumped(
        tanks="T 26 4 0 8 7 0",
        controls="LINK P OPEN IF NODE T BELOW 1\nLINK P CLOSED IF NODE T ABOVE 7",
    )
    result = loop(text, {"tariff.price": 0.3, "tariff.periods": hours}, "48h")
    assert result.figures.pump_starts <= 12
    assert result.figures.level_violation_hours == 0
    assert result.summary()["saving"] > 0.1


def test_a_tank_that_needs_more_than_the_usual_starts_gets_them():
    result = loop(SMALL_TANK, TARIFF | {"limits.min_pressure": 0})
    assert result.figures.pump_starts > 6
    assert result.figures.level_violation_hours < 0.5


def test_a_valve_on_its_own_controls_is_planned_for():
    # Gravity gives the town 15 L/s for nothing, but the file shuts that pipe from 3.2 m up to 6 m.
    text = pumped(
        reservoirs="R 0\nHill 80",
        pipes="A J1 T 10 1000 140\nB T J2 10 1000 140\nG Hill T 1500 100 140",
        controls=LEVEL_CONTROLS + "\nLINK G CLOSED IF NODE T BELOW 3.2"
        "\nLINK G OPEN IF NODE T ABOVE 6",
    )
    result = loop(text, NOISY | {"limits.min_pressure": 0}, "48h")
    assert result.record.tags["Tank.T.Level"].min() > 3.2
    assert result.summary()["saving"] > 0.4
    # With the next replan hours away, more demand would take the level through the trigger.
    keys = {"limits.min_pressure": 0, "control.replan": "12h"}
    surge = loop(text, keys | {"events": [event("demand", 26 * HOUR, factor=1.15)]}, "36h")
    assert "a level is heading for a trigger" in [plan.reason for plan in surge.trace.plans]
    assert surge.record.tags["Tank.T.Level"].min() > 3.2


@pytest.mark.parametrize(
    "closes",
    [
        {"controls": "LINK A CLOSED AT CLOCKTIME 11 PM\nLINK A OPEN AT CLOCKTIME 8 AM"},
        {
            "rules": "RULE 1\nIF SYSTEM CLOCKTIME >= 11 PM\nOR SYSTEM CLOCKTIME < 8 AM\n"
            "THEN PIPE A STATUS IS CLOSED\nELSE PIPE A STATUS IS OPEN"
        },
    ],
)
def test_a_main_that_the_file_closes_at_night_is_planned_for(closes):
    text = pumped(
        pipes="A J1 T 10 1000 140\nB T J2 10 1000 140\nC J1 T 10 10 140",
        times="Duration 24:00\nHydraulic Timestep 1:00\nStart ClockTime 12 PM",
        **closes,
    )
    result = loop(text, TARIFF | {"limits.level.T": [3, 7], "limits.min_pressure": 0}, "48h")
    # The cheap hours are of no use, and the night takes 2 m. So the tank is filled beforehand.
    assert result.figures.level_violation_hours == 0
    assert result.record.tags["Tank.T.Level"][result.record.scan_times_s == 11 * HOUR] > 5


def test_pressure_is_kept_from_the_first_hour_with_no_gauge():
    # The main loses 2.4 m, and a quarter more in the plant. The town's pressure follows the tank.
    text = pumped(pipes="A J1 T 10 1000 140\nB T J2 1200 200 140")
    keys = {"limits.min_pressure": 26.5, "plant.mismatch.roughness": 0.9}
    dear_first = {
        "tariff.price": 0.1,
        "tariff.periods": [{"from": "00:00", "to": "09:00", "price": 0.3}],
    }
    for controller in ("open-loop", "two-layer"):
        result = loop(text, keys | dear_first, "36h", controller)
        assert result.figures.pressure_violation_hours == 0
        assert result.summary()["saving"] > 0.05


UNBEATABLE = {"limits.level.T": [2.99, 5.01], "limits.min_pressure": 0}


def test_own_controls_that_no_plan_beats_keep_the_pump():
    result = loop(TANK, UNBEATABLE | NOISY)
    assert result.summary()["bill_saving"] == 0
    assert result.figures.own_controls_hours == 24
    ((time_s, message),) = handovers(result)
    assert time_s == 0 and "left to the plant" in message


def test_doses_go_on_while_the_pump_is_left_to_the_plant():
    dosed = {
        # The fault makes the controller take the pump for a while.
        "events": [event("pump-trip", 4 * HOUR, HOUR, pump="P")],
        "control.horizon": "12h",
        "boosters.J2": {"type": "setpoint", "dose": [0, 2]},
        "chlorine": {"monitored": ["J2"], "band": [0.2, 1], "target": 0.5, "initial": 0.5},
    }
    # With so high a lift, a low level saves next to nothing.
    text = pumped(controls=LEVEL_CONTROLS, tanks="T 296 4 0 8 20 0", curves="head 50 300")
    result = loop(text, UNBEATABLE | dosed, "48h")
    (_, _, (left_s, _)), record = handovers(result), result.record
    assert 5 * HOUR <= left_s < 36 * HOUR
    later = record.scan_times_s > left_s + HOUR
    levels_m = record.tags["Tank.T.Level"][later]
    # Only the own controls turn the level exactly at their triggers.
    assert record.values[record.times_s > left_s + HOUR, 0].max() == approx(5, abs=1e-3)
    assert levels_m.min() > 2.99
    assert record.tags["Node.J2.Chlorine"][later] == approx(0.5, abs=0.02)
    # The pump is still switched while a long watchdog runs out.
    slow = loop(text, UNBEATABLE | dosed | {"plant.watchdog": "12h"}, "48h")
    assert slow.figures.level_violation_hours < 1.5


def test_a_trip_takes_the_pumps_from_own_controls_that_know_no_spare():
    text = pumped(
        pumps="P R J1 HEAD head\nQ R J1 HEAD head", controls=LEVEL_CONTROLS, status="Q CLOSED"
    )
    result = loop(text, UNBEATABLE | {"events": [event("pump-trip", 5 * HOUR, pump="P")]})
    assert [time_s for time_s, _ in handovers(result)] == [0, 5 * HOUR]
    assert result.figures.level_violation_hours < 0.5 < result.baseline.level_violation_hours


def test_the_better_of_two_equal_pumps_gets_the_work():
    text = pumped(pumps="P R J1 HEAD head\nQ R J1 HEAD head", controls=LEVEL_CONTROLS)
    mismatch = {"plant.mismatch": {"pump_efficiency": 0.8, "spread": 0.1}}
    tags = loop(text, TARIFF | mismatch, "3d").record.tags
    kw_per_flow = {p: tags[f"Pump.{p}.Power"].sum() / tags[f"Pump.{p}.Flow"].sum() for p in "PQ"}
    better, worse = sorted("PQ", key=kw_per_flow.get)
    assert tags[f"Pump.{better}.Running"].sum() > 2 * tags[f"Pump.{worse}.Running"].sum()


def test_pumps_in_series_are_planned_together():
    # Five spare pumps make too many combinations for one station.
    spares = "".join(f"\nS{n} R{n} J2 HEAD poor" for n in range(5))
    text = pumped(
        junctions="J0 0 0\nJ1 0 0\nJ2 0 20",
        reservoirs="R 0" + "".join(f"\nR{n} -90" for n in range(5)),
        pumps="P R J0 HEAD half\nQ J0 J1 HEAD half" + spares,
        curves="half 50 15\npoor 20 120",
    )
    tags = loop(text, TARIFF).record.tags
    assert tags["Pump.P.Flow"].mean() > 10
    assert np.array_equal(tags["Pump.P.Running"], tags["Pump.Q.Running"])


def test_every_method_runs_the_loop_in_its_own_way():
    savings = {}
    for method in METHODS:
        result = loop(TANK, TARIFF | {"control.method": method, "limits.min_pressure": 0})
        assert result.figures.level_violation_hours == 0
        savings[method] = result.summary()["bill_saving"]
    assert min(savings.pop("hybrid"), savings.pop("milp")) > 0.3
    assert min(savings.values()) > -0.05
    # With too few evaluations to breed, all three would give their first, random plans.
    assert len(set(savings.values())) == 3


def test_a_milp_with_no_solution_is_told_and_still_leaves_a_plan(monkeypatch):
    monkeypatch.setattr(Dive, "run", lambda *_: False)
    result = loop(TANK, duration="3h", controller="open-loop")
    assert any("The MILP has no solution" in entry.message for entry in result.log)
    assert result.record.tags["Pump.P.Running"][1:].all()


def test_with_no_tank_the_supply_is_never_cut_inside_an_hour():
    text = pumped(tanks="", pipes="A J1 J2 10 1000 140", pumps="P R J1 HEAD head\nQ R J1 HEAD head")
    for controller in ("two-layer", "open-loop"):
        result = loop(text, TARIFF, "12h", controller)
        assert result.figures.pressure_violation_hours == 0
        assert result.figures.unserved_m3 == approx(0, abs=1e-3)
        assert result.summary()["saving"] > 0.01


def test_own_controls_that_would_break_a_switching_rule_do_not_get_the_pump():
    # They rest it for 8.7 h on the model, and for 7.9 h in the plant.
    keys = {"pumps.P.min_off": "500min", "plant.mismatch.demand": 1.1, "limits.min_pressure": 0}
    text = pumped(controls=LEVEL_CONTROLS, tanks="T 296 4 0 8 20 0", curves="head 50 300")
    result = loop(text, keys, "48h")
    assert result.figures.switching_violations == 0 < result.baseline.switching_violations


def test_only_the_ratio_of_the_weights_matters():
    runs = [
        loop(TANK, TARIFF | {"control.weights": {"cost": 4 * quality, "quality": quality}}, "12h")
        for quality in (0.2, 0.005)
    ]
    assert runs[0].figures.energy_cost == runs[1].figures.energy_cost


def test_the_loops_step_is_stored_with_the_scenario():
    def stored(keys):
        return scenario(TANK, keys).settings.model_dump(by_alias=True, exclude_none=True)["control"]

    assert stored({})["loop_switch_step"] == "5min"
    assert stored({"control": stored({})}) == stored({})
    assert "loop_switch_step" not in stored({"control.switch_step": "1h"})


def test_a_step_that_is_set_on_a_stored_scenario_holds_in_the_loop(tmp_path):
    (tmp_path / "n.inp").write_text(TANK)
    file = tmp_path / "scenario.toml"
    file.write_text('network = "n.inp"\n[control]\nswitch_step = "1h"\nloop_switch_step = "5min"')
    keys = TARIFF | {"control.switch_step": "1h", "duration": "24h"}
    times_s = switches_s(run_scenario(load_scenario(file, keys), transport="direct"))
    assert len(times_s) and not (times_s % HOUR).any()
    both = load_scenario(file, {"control.loop_switch_step": "10min"} | keys)
    assert both.settings.control.loop_switch_step_s == 600
