"""Small networks with one awkward trait each, and the right value for it."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from pytest import approx
from support.hand_networks import HOUR, Run, event, judged, run, scenario, town

import hydroloop
from controller.planning.budget import Budget
from controller.planning.evaluator import Evaluator
from controller.planning.own_plan import own_schedule
from controller.planning.problem import DrivePast
from controller.planning.reference import day_problem
from scenarios.authoring.template import template_text
from scenarios.run.closed_loop import run_scenario
from scenarios.run.plan import plan_scenario
from twin.errors import InputError
from twin.simulation.simulator import Simulator

DAY = {"duration": "24h"}
MONITORED = {"chlorine.monitored": ["B", "C"], **DAY}
CHLORINE = "Units LPS\nQuality Chlorine mg/L"
# The town's day on its own controls, in EPANET 2.2.
TOWN_KWH = 253.0
STOP = "LINK P CLOSED IF NODE T ABOVE 5"
LEVEL = f"LINK P OPEN IF NODE T BELOW 2\n{STOP}"
FAST = {"curves": "hc 40 24", "status": "P Closed"}
FAST_WAYS = {
    "controls": {"controls": f"LINK P 1.25 IF NODE T BELOW 2\n{STOP}"},
    "rules": {
        "controls": STOP,
        "rules": "RULE 1\nIF TANK T LEVEL < 2\nTHEN PUMP P SETTING IS 1.25",
    },
    "pattern": {
        "controls": "",
        "pumps": "P R A HEAD hc PATTERN speeds",
        "patterns": "day 1\nspeeds 1.25 1.25 0 0",
    },
}
TIMERS = {
    "tanks": "T 50 3 0.5 6 18 0",
    "controls": "LINK P OPEN AT TIME 0\nLINK P CLOSED AT TIME 6\n"
    "LINK P OPEN AT TIME 12\nLINK P CLOSED AT TIME 19",
}


@pytest.mark.parametrize("boosters", [{}, {"T": {"dose": [0, 2]}}])
def test_a_booster_at_a_tank_keeps_its_source(boosters):
    ours = run(town(options=CHLORINE, sources="T CONCEN 0.8"), MONITORED, boosters=boosters)
    assert ours.true("Node.C.Chlorine", 12 * HOUR) == approx(0.8)


def test_init_aims_at_what_a_source_at_a_tank_gives():
    text = template_text(scenario(town(options=CHLORINE, sources="T CONCEN 0.8")), "net.inp")
    assert 'T = { type = "flow-paced"' in text and "target = 0.78" in text


def test_init_takes_a_concentration_at_a_junction_with_no_inflow_for_no_chlorine():
    text = template_text(scenario(town(options=CHLORINE, sources="A CONCEN 0.8")), "net.inp")
    assert "The file has no chlorine model" in text


@pytest.mark.parametrize("quality", ["None", "Chlorine mg/L"])
def test_the_limiting_potential_outlasts_turning_chlorine_on(quality):
    text = town(
        options=f"Units LPS\nQuality {quality}",
        quality="R 1\nT 1\nA 1\nB 1\nC 1",
        reactions="Global Bulk -5\nLimiting Potential 0.4",
    )
    assert run(text, MONITORED).figures.chlorine_min == approx(0.488, abs=0.001)


def test_a_mass_source_shows_as_the_dose_that_it_gives():
    boosters = {"A": {"type": "flow-paced", "dose": [0, 2]}}
    ours = run(town(options=CHLORINE, sources="A MASS 2000"), MONITORED, boosters=boosters)
    running, doses = ours.record.schedule.values.T
    assert doses[running > 0] == approx(0.8, abs=0.1) and not doses[running == 0].any()
    assert ours.true("Booster.A.Dose", HOUR) == approx(
        2000 / 60 / ours.true("Pump.P.Flow", HOUR), rel=1e-3
    )


@pytest.mark.parametrize("way", FAST_WAYS)
def test_the_controller_runs_a_pump_at_the_speed_that_the_file_does(way):
    result = run_scenario(scenario(town(**FAST | FAST_WAYS[way]), DAY), "two-layer", "direct")
    assert result.record.ever_commanded and result.scenario.notices == ()
    assert set(result.record.tags["Pump.P.Speed"]) == {0, 1.25}
    assert result.figures.unserved_m3 == 0


@pytest.mark.parametrize("way", FAST_WAYS)
def test_a_running_pump_is_handed_back_at_the_speed_that_the_file_runs_it(way):
    def control(*_):
        return {"Pump.P.RunCmd": True, "Pump.P.SpeedCmd": 1.3}

    keys = {"pumps.P.speed": [1, 1.4], "events": [event("comms-loss", HOUR)], **DAY}
    ours = run(town(**FAST | FAST_WAYS[way]), keys, control)
    assert [ours.true("Pump.P.Speed", s) for s in (HOUR, HOUR + 1800)] == approx([1.3, 1.25])
    assert ours.figures.unserved_m3 == 0


def test_the_planner_hands_a_running_pump_to_the_models_own_controls_at_that_speed():
    checked = scenario(town(**FAST | FAST_WAYS["controls"]), {"pumps.P.speed": [1, 1.4]})
    simulator = Simulator(checked.system)
    problem = replace(day_problem(checked.control, simulator), past=(DrivePast(True, 0),))
    assert own_schedule(Evaluator(problem, simulator, Budget(0))).values[0] == approx([1.25])


@pytest.mark.parametrize(
    ("sections", "speeds"),
    [
        ({}, (1,)),
        ({"controls": "", "status": "P 0.8"}, (0.8,)),
        ({"controls": "", "status": "P Closed"}, (1,)),
        ({"controls": LEVEL.replace("OPEN", "0.9")}, (0.9,)),
        ({"controls": "LINK P 0.8 IF NODE T ABOVE 5"}, (0.8, 1)),
        ({"controls": "LINK P CLOSED AT TIME 14\nLINK P 0.85 AT TIME 22"}, (0.85, 1)),
        ({"controls": f"{LEVEL}\nLINK P 1.6 IF NODE T BELOW 0.6"}, (1,)),
        ({"controls": "", "pumps": "P R A HEAD hc Speed 1.25", "status": "P Closed"}, (1.25,)),
        ({"status": "P 1.2"}, (1, 1.2)),
        ({"controls": f"LINK P 2 AT TIME 1 DISABLED\n{STOP}"}, (1,)),
        ({"pumps": "P R A HEAD hc SPEED 2 PATTERN day", "controls": "", "patterns": "day 1 .9 0"},
         (0.9, 1)),
    ],
)  # fmt: skip
def test_a_pump_with_several_speeds_gets_the_highest_and_a_notice(sections, speeds):
    checked = scenario(town(**sections), DAY)
    assert checked.settings.pumps["P"].speed == (speeds[-1], speeds[-1])
    cure = f"speed = [{speeds[0]}, {speeds[-1]}]"
    assert any(cure in notice for notice in checked.notices) == (len(speeds) > 1)
    stated = scenario(town(**sections), {"pumps.P.speed": [1, 1], **DAY})
    assert not any("speed" in notice for notice in stated.notices)


@pytest.mark.parametrize("word", ["DISABLED", "disabled ; until spring", '"DISABLED"'])
def test_a_disabled_control_on_a_pressure_does_not_act(word):
    controls = f"{LEVEL}\nLINK P CLOSED IF NODE B ABOVE 5 {word}"
    assert run(town(controls=controls), DAY).figures.energy_kwh == approx(TOWN_KWH, abs=0.05)


def test_a_link_with_only_a_disabled_rule_is_handed_back_to_its_initial_status():
    rules = "RULE 1\nIF TANK T LEVEL < 9\nTHEN PUMP P STATUS IS OPEN\nDISABLED"
    text = town(controls="", status="P Closed", rules=rules)
    ours = run(text, {"duration": "1h"}, lambda s, _: None if s else {"Pump.P.RunCmd": True})
    assert [ours.true("Pump.P.Running", s) for s in (300, HOUR)] == [1, 0]


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ({"pumps": "P R A 38 40"}, {}),
        ({"pumps": "P R A 50 38 40 10 75 90"}, {"curves": "hc 0 50\nhc 40 38\nhc 75 10"}),
        ({"pumps": "P R A 15 ;kW"}, {"pumps": "P R A POWER 15"}),
        ({"demands": "MULTIPLY 1.2"}, {"options": "Units LPS\nDemand Multiplier 1.2"}),
        ({"demands": "Mult 1.2"}, {"options": "Units LPS\nDemand Multiplier 1.2"}),
    ],
)
def test_lines_in_epanet_1s_format_are_read(old, new):
    kwh = [run(town(**sections), DAY).figures.energy_kwh for sections in (old, new)]
    assert kwh[0] == approx(kwh[1]) and (kwh[0] == approx(TOWN_KWH, abs=0.05)) == (not new)


def test_a_fault_after_repaired_lines_keeps_its_line_number():
    text = town(pumps="P R A 38 40", controls="LINK P OPEN AT TIME 1 DISABLED", status="X Open")
    with pytest.raises(InputError, match=f"line {text.splitlines().index('X Open') + 1}:"):
        scenario(text)


@pytest.mark.parametrize(
    "well",
    [
        {"demands": "W -10"},
        {"demands": "W 10 inflow", "patterns": "inflow -1"},
        {"demands": "B 12\nB -10"},
        {"demands": "B 12\nB -20 half", "patterns": "half 0.5"},
    ],
    ids=["base", "pattern", "category", "larger base"],
)
def test_a_forecast_leaves_the_wells_as_they_are(well, tmp_path):
    def planned(b, c, keys):
        text = town(
            junctions=f"A 10 0\nB 15 {b}\nC 12 {c}\nW 10 0",
            pipes="p1 A T 600 250 120\np2 T B 800 200 120\np3 B C 900 150 120\npw W B 100 150 120",
            **well | {"demands": well["demands"].replace("12", str(b))},
        )
        return plan_scenario(scenario(text, keys), evaluations=1500, workers=1).summary()

    (tmp_path / "forecast.csv").write_text("time,demand (L/s)\n00:00,30")
    ours = planned(12, 8, {"control.forecast": str(tmp_path / "forecast.csv")})
    same = planned(18, 12, {})
    assert ours["feasible"] and ours["energy_kwh"] == approx(222.7, abs=0.1)
    assert ours["baseline"]["energy_kwh"] == approx(same["baseline"]["energy_kwh"])


def test_what_is_drawn_at_a_well_is_scaled_as_any_demand():
    text = town(demands="B 3\nB -5", patterns="day 1")
    ours = run(text, {"plant.mismatch.demand": 1.5, "duration": "1h"})
    network = ours.system.network
    assert list(network.consumers) == ["B", "C"] and list(network.sources) == ["R", "B"]
    assert ours.record.supply_m3_s[0, 1] == approx(0.005 - 1.5 * 0.003, rel=1e-3)


@pytest.mark.parametrize(
    ("controls", "held_s"),
    [
        (f"LINK P CLOSED AT TIME 0:10\n{LEVEL.replace('BELOW 2', 'BELOW 2.8')}", 2 * HOUR),
        (LEVEL.replace("OPEN", "0.9"), HOUR),
    ],
    ids=["an old timer", "a first run at speed 1"],
)
def test_a_pump_that_is_held_as_it_runs_goes_on_as_it_would_have(controls, held_s):
    def control(time_s, _):
        return {"Pump.P.RunCmd": True, "Pump.P.SpeedCmd": 1} if time_s == held_s else None

    keys = {"pumps.P.speed": [0.5, 2], "plant.watchdog": "1s", **DAY}
    held, free = (run(town(controls=controls), keys, each) for each in (control, None))
    assert held.record.commanded.any() and free.true("Pump.P.Speed", held_s) == 1
    assert held.record.tags["Pump.P.Speed"] == approx(free.record.tags["Pump.P.Speed"])


@pytest.mark.parametrize(
    ("sections", "duration", "after_h", "has_saving"),
    [
        ({"times": "Duration 20:00"}, "24h", 20, False),
        ({"controls": f"{TIMERS['controls']}\n{STOP}"}, "25h", 24, False),
        ({"controls": f"{TIMERS['controls']}\n{LEVEL}"}, "25h", 24, True),
        ({"controls": "LINK P CLOSED AT TIME 23"}, "25h", 24, True),
    ],
    ids=["a short file", "half a backup", "a backup", "a single timer"],
)
def test_only_a_timetable_with_no_backup_voids_the_saving(sections, duration, after_h, has_saving):
    result = judged(town(**TIMERS | sections), {"duration": duration}, lambda *_: None)
    assert f"run out after {after_h} h" in result.caveats[-1]
    assert result.summary()["saving"] == (0 if has_saving else None)


def test_no_saving_is_claimed_or_denied_against_timers_that_run_out(folder, cli):
    Path("net.inp").write_text(town(**TIMERS))
    done = cli("run", "net.inp", "--transport", "direct", "--json")
    summary = json.loads(done.stdout)
    assert "timers for link P run out after 24 h" in " ".join(done.stderr.split())
    assert summary["saving"] is summary["bill_saving"] is None and summary["bill"] > 0
    assert judged(town(**TIMERS), DAY, lambda *_: None).summary()["saving"] == 0
    plan = plan_scenario(scenario(town(**TIMERS), {"control.horizon": "30h"}), evaluations=100)
    assert plan.summary()["bill_saving"] is None


def test_nor_is_one_in_a_study(folder):
    Path("net.inp").write_text(town(**TIMERS))
    study = 'scenario = "net.inp"\ncontrollers = ["rules"]\nseeds = 1\n'
    Path("study.toml").write_text(study + 'vary.duration = ["24h", "30h"]')
    table = hydroloop.study("study.toml", workers=1).table
    assert table[["saving", "bill_saving"]].isna().to_numpy().tolist() == [[False] * 2, [True] * 2]


def test_timers_on_a_link_that_nobody_commands_leave_the_saving():
    keys = {"pumps.P.scheduled": False, "duration": "25h"}
    result = judged(town(**TIMERS), keys, lambda *_: None)
    assert result.summary()["saving"] == 0 and "timers for link P" in result.caveats[-1]


@pytest.mark.parametrize(
    ("kind", "low", "leaving"),
    [("setpoint", 0.8, 0.8), ("setpoint", 0.3, 0.5), ("flow-paced", 0.8, 1.3)],
)
def test_a_booster_at_a_bare_reservoir_doses_at_least_the_low_end_of_its_range(kind, low, leaving):
    boosters = {"R": {"type": kind, "dose": [low, 2]}}
    ours = run(town(), chlorine={"monitored": ["A"], "initial": 0.5}, boosters=boosters, **DAY)
    assert ours.true("Node.A.Chlorine", HOUR) == approx(leaving)
    assert ours.record.tags["Booster.R.Dose"].min() >= low and ours.scenario.notices == ()


@pytest.mark.parametrize(
    ("source", "said"),
    [
        ("A SETPOINT 0.3", "booster A doses the 0.3 mg/L"),
        ("A FLOWPACED 1 day", "booster A doses the 0.5 to 1.6 mg/L"),
        ("A SETPOINT 3", "booster A doses the 3 mg/L"),
        ("A MASS 100", "booster A doses the file's MASS source"),
        ("R SETPOINT 1", "At reservoir R the file has a SETPOINT source"),
    ],
)
def test_a_source_that_is_not_what_it_seems_gets_a_notice(source, said):
    keys = {"boosters.A.dose": [0.8, 2], **MONITORED}
    (notice,) = scenario(town(options=CHLORINE, sources=source), keys).notices
    assert said in notice


def test_the_own_controls_notice_covers_the_whole_run_on_the_plants_network(tmp_path):
    # 20 L/s empties the 2.5 m of a 50 m tank in 68.2 h.
    draining = {"tanks": "T 50 3 0.5 6 50 0", "patterns": "day 1"}
    text = town(**draining, controls="", status="P Closed")
    assert scenario(text, duration="68h").notices == ()
    (notice,) = scenario(text, duration="69h").notices
    assert "empty tank T" in notice and "first at 20:10 on day 3" in notice
    (tmp_path / "real.inp").write_text(text)
    keys = {"duration": "69h", "plant.network": str(tmp_path / "real.inp")}
    assert scenario(town(**draining), keys).notices == (notice,)
    assert np.ptp(Run(scenario(text, duration="69h")).record.tags["Tank.T.Level"]) == approx(2.5)


def test_a_run_too_long_to_try_beforehand_says_how_far_the_notices_go():
    (notice,) = scenario(town(), {"duration": "3000d", "plant.step": "1h"}).notices
    assert "for the first 1666 days alone" in notice
