"""Networks and settings at the edge of what is allowed. The loop hides a solve's exception."""

import math

import pytest
from support.hand_networks import LEVEL_CONTROLS, gravity, pumped, scenario

from controller.planning.planner import plan_day
from scenarios.run.closed_loop import run_scenario

TANK = pumped(controls=LEVEL_CONTROLS)
BOOSTER = {"boosters.J1": {"dose": [0, 1]}}
ANALYSER = {"chlorine": {"monitored": ["J2"], "band": [0.2, 1], "initial": 0.5}}
DOSED = BOOSTER | ANALYSER
FREE_END = {"limits.final_level": [-math.inf, math.inf]}
CASES = {
    "no consumer": (pumped(junctions="J1 0 0\nJ2 0 0", controls=LEVEL_CONTROLS), DOSED),
    "no demand": (pumped(junctions="J1 0 0\nJ2 0 20 none", patterns="none 0"), DOSED),
    "no tank": (pumped(tanks="", pipes="A J1 J2 10 1000 140"), DOSED),
    "no pump": (gravity(), DOSED),
    "no analyser": (TANK, BOOSTER),
    "no booster": (TANK, ANALYSER),
    "a tank with no range": (pumped(tanks="T 26 4 4 4 20 0"), {}),
    "any final level": (TANK, FREE_END),
    "one slot": (TANK, DOSED | {"control.horizon": "2h", "control.switch_step": "2h"}),
    "long plant steps": (TANK, DOSED | {"plant.step": "1h"}),
    "replans inside a plant step": (TANK, {"plant.step": "1h", "control.replan": "15min"}),
    "replans inside a cycle": (TANK, DOSED | {"control.cycle": "30min", "control.replan": "10min"}),
    "a negative price": (TANK, {"tariff.price": -0.1}),
}


@pytest.mark.parametrize("controller", ["two-layer", "open-loop"])
@pytest.mark.parametrize("case", CASES)
def test_every_solve_gives_a_plan(case, controller):
    text, keys = CASES[case]
    loaded = scenario(text, {"control.effort": 0.1, "control.horizon": "6h"} | keys, duration="3h")
    result = run_scenario(loaded, controller, "direct", with_baseline=False)
    assert result.figures.plans_failed == 0, result.log
    assert result.trace.plans[0].time_s == 0
    # At a flat price there is little to gain, but `open-loop` always runs its own plan.
    is_left = controller == "two-layer" and any(entry.kind == "handover" for entry in result.log)
    assert result.figures.local_mode_hours == 0 or is_left


def test_with_any_final_level_the_tank_serves_for_nothing():
    # Six hours of 20 L/s lower the tank by 1.4 m, from 4 m.
    keys = {"control.method": "milp", "control.horizon": "6h", "limits.min_pressure": 0}
    plan = plan_day(scenario(TANK, FREE_END | keys).control, seed=1, workers=1)
    assert plan.feasible
    assert plan.energy_cost == pytest.approx(0, abs=1e-6)
