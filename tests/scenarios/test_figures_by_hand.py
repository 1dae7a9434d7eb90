"""Each figure of a run, on a plant whose answer is known."""

import math
from dataclasses import replace
from types import SimpleNamespace

import pytest
from pytest import approx
from support.hand_networks import HOUR, PUMP_KW, STILL_TANK, TANK_M2, event, gravity, pumped, run

from scenarios.scoring.figures import saving, score

STILL = pumped(tanks=STILL_TANK)
TARIFF = {"price": 0.1, "periods": [{"from": "00:47", "to": "02:11", "price": 0.4}]}


def first_hour(time_s, _):
    return {"Pump.P.RunCmd": time_s < HOUR}


def test_energy_and_its_cost_when_the_price_changes_inside_a_step():
    figures = run(STILL, None, first_hour, tariff=TARIFF, duration="3h").figures
    assert figures.energy_kwh == approx(PUMP_KW, rel=1e-3)
    assert figures.energy_cost == approx(PUMP_KW * (47 * 0.1 + 13 * 0.4) / 60, rel=1e-3)


def test_operating_cost_adds_water_chlorine_and_the_demand_charge():
    keys = {
        "costs": {"water": {"R": 0.05}, "chlorine": 30},
        "tariff": {"price": 0.1, "demand_charge": 0.5},
        "boosters.J1": {"type": "flow-paced", "dose": [2, 2]},
    }
    figures = run(STILL, keys, first_hour, duration="3h").figures
    extra = 180 * 0.05 + 0.36 * 30 + 0.5 * PUMP_KW
    assert figures.operating_cost - figures.energy_cost == approx(extra, rel=1e-3)


@pytest.mark.parametrize("hours", [1, 2, 5])
def test_storage_adjusted_cost_is_that_of_pumping_what_was_used(hours):
    figures = run(STILL, None, first_hour, duration=f"{hours}h").figures
    assert figures.storage_adjusted_cost == approx(PUMP_KW * 0.1 * 72 * hours / 180, rel=1e-3)


def test_with_no_supply_stored_water_has_no_price():
    figures = run(pumped(status="P Closed"), duration="2h").figures
    assert (figures.energy_cost, figures.storage_adjusted_cost) == (0, None)


def test_saving_is_a_share_of_the_baseline():
    figures = run(STILL, duration="5min").figures
    ours, theirs, free, unknown = (
        replace(figures, storage_adjusted_cost=cost) for cost in (75, 100, 0, None)
    )
    assert [saving(ours, theirs), saving(ours, free), saving(unknown, theirs)] == [0.25, None, None]


def test_chlorine_figures_average_over_time_and_nodes():
    # Water of 1 mg/L reaches J1 after an hour and J2 after two, and shows a step later.
    chlorine = {"monitored": ["J1", "J2"], "band": [0.5, 1.5], "target": 0.9}
    keys = {"chlorine": chlorine, "plant.step": "1min", "duration": "4h"}
    figures = run(gravity(), keys).figures
    without = (61 + 121) / 480
    assert figures.chlorine_in_band == approx(1 - without, abs=1e-6)
    assert figures.chlorine_mae == approx(0.9 * without + 0.1 * (1 - without), abs=1e-4)
    assert (figures.chlorine_min, figures.chlorine_max) == approx((0, 1), abs=1e-6)


def test_a_level_violation_is_timed_inside_a_step():
    keys = {"limits.level": {"T": [3.7, 6]}, "plant.step": "1h", "duration": "3h"}
    figures = run(pumped(status="P Closed"), keys).figures
    assert figures.level_violation_hours == approx(3 - 0.3005 * TANK_M2 / 72, rel=1e-4)


def test_overlapping_violations_count_once():
    limits = {
        "pressure": {"J1": [48, 60]},
        "min_pressure": 47,
        "flow": {"A": [5, 20], "B": [5, 20]},
    }
    events = [event("demand", 433, 900, factor=3), event("demand", 2000, 360, factor=0.1)]
    figures = run(gravity(), limits=limits, events=events, duration="1h").figures
    assert figures.pressure_violation_hours == approx(0.25)
    assert figures.flow_violation_hours == approx(0.35)
    assert figures.unserved_m3 == 0


def test_violations_of_two_tanks_in_one_step_add_up():
    # Both fall: T comes down into its limits, and later U leaves its own.
    text = pumped(
        junctions="J1 0 0\nJ2 0 20\nJ3 0 20",
        tanks="T 26 4 0 8 20 0\nU 26 4 0 8 20 0",
        pipes="A J1 T 10 1000 140\nB T J2 10 1000 140\nC U J3 10 1000 140",
        status="P Closed",
    )
    keys = {"limits.level": {"T": [1, 3.95], "U": [3.8, 6]}, "plant.step": "1h", "duration": "1h"}
    expected = 1 - (0.2005 - 0.0495) * TANK_M2 / 72
    assert run(text, keys).figures.level_violation_hours == approx(expected, rel=1e-4)


def test_figures_use_true_values_and_not_readings():
    lie = event("sensor", 0, tag="Tank.T.Level", mode="stuck", value=0)
    keys = {"plant.noise": {"level": 3.0, "flow": 9.0}, "events": [lie], "duration": "1h"}
    assert run(STILL, keys).figures == run(STILL, duration="1h").figures


@pytest.mark.parametrize(("status", "starts"), [("P Open", 2), ("P Closed", 3)])
def test_starts_count_from_the_initial_state_and_a_change_of_speed_is_none(status, starts):
    def control(time_s, _):
        speed = 1.0 if time_s % 600 else 0.95
        return {"Pump.P.RunCmd": time_s % HOUR < 1800, "Pump.P.SpeedCmd": speed}

    ours = run(pumped(status=status), {"pumps.P.speed": [0.9, 1]}, control, duration="3h")
    assert ours.figures.pump_starts == starts
    assert ours.figures.local_mode_hours == 0


def test_what_does_not_apply_is_none():
    figures = run(gravity(), duration="90min").figures
    assert figures.local_mode_hours == 1.5
    assert [name for name, value in vars(figures).items() if value is None] == [
        "chlorine_mae",
        "chlorine_in_band",
        "chlorine_min",
        "chlorine_max",
        "level_violation_hours",
        "flow_violation_hours",
        "plan_seconds_max",
        "plans_infeasible",
        "plans_failed",
        "switching_violations",
        "consumer_chlorine_in_band",
        "consumer_chlorine_min",
        "consumer_chlorine_max",
        "consumers_out_of_band",
        "storage_change_m3",
        "bill",
        "bill_saving",
    ]
    assert all(math.isfinite(value) for value in vars(figures).values() if value is not None)


def test_plan_figures_come_from_the_controllers_trace():
    ours = run(STILL, duration="5min")
    plans = [
        SimpleNamespace(time_s=0, seconds=s, feasible=ok)
        for s, ok in ((1, True), (3, False), (2, True))
    ]
    trace = SimpleNamespace(plans=plans, plans_failed=2)
    figures = score(ours.system, ours.system, ours.record, trace)
    assert (figures.plan_seconds_max, figures.plans_infeasible, figures.plans_failed) == (3, 1, 2)
