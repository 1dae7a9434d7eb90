"""The two layers against the plant. Figures come from the plant's true values."""

import json
import threading
from dataclasses import replace

import numpy as np
import pytest
from pytest import approx
from support.hand_networks import DAY, HOUR, LEVEL_CONTROLS, event, gravity, pumped, scenario

from controller.loop.replan import Replanner
from controller.two_layer import TwoLayer
from scenarios.run.closed_loop import run_scenario
from scenarios.scenario import load_scenario

TARIFF = {"tariff.price": 0.3, "tariff.periods": [{"from": "22:00", "to": "08:00", "price": 0.1}]}
DOSED = {
    "boosters.J1": {"type": "setpoint", "dose": [0, 1]},
    "chlorine": {
        "monitored": ["J2"],
        "band": [0.2, 1],
        "target": 0.5,
        "bulk_decay": 4.8,
        "initial": 0.5,
    },
    "control.horizon": "6h",
    "control.effort": 0.1,
}


def tank(controller="two-layer", duration="24h", **keys):
    usual = {**TARIFF, "pumps.P.max_starts": 2, "control.effort": 0.1, "control.replan": "4h"}
    loaded = scenario(pumped(controls=LEVEL_CONTROLS), usual | keys, duration=duration)
    return run_scenario(loaded, controller, "direct")


def pipe(controller="two-layer", duration="12h", **keys):
    result = run_scenario(
        scenario(gravity(quality="R 0"), DOSED | keys, duration=duration), controller, "direct"
    )
    return result, result.record.tags["Node.J2.Chlorine"]


def reasons(result):
    return [
        (plan.time_s, plan.reason) for plan in result.trace.plans if plan.reason != "on schedule"
    ][1:]


def test_the_main_job_saves_within_its_limits_and_the_same_on_both_transports(cli):
    summary = json.loads(cli("run", "two-source", "--duration", "24h", "--json").stdout)
    assert summary["saving"] > 0.2
    assert summary["pressure_violation_hours"] == summary["unserved_m3"] == 0
    assert summary["level_violation_hours"] < 0.5
    assert summary["chlorine_in_band"] >= 0.99
    direct = run_scenario(load_scenario("two-source", {"duration": "24h"}), transport="direct")
    assert direct.summary() | {"plan_seconds_max": 0} == summary | {"plan_seconds_max": 0}


@pytest.mark.parametrize("name", ["van_zyl", "Net1"])
def test_a_bare_network_is_served(name, network_file, wntr_networks):
    file = wntr_networks / "Net1.inp" if name == "Net1" else network_file(name)
    keys = {"duration": "24h", "control.effort": 0.1, "control.replan": "6h"}
    result = run_scenario(load_scenario(file, keys), transport="direct")
    assert result.figures.unserved_m3 == result.figures.level_violation_hours == 0
    assert result.figures.storage_adjusted_cost < result.baseline.storage_adjusted_cost


def test_feedback_holds_a_surge_that_open_loop_does_not():
    surge = {"events": [event("demand", 6 * HOUR, factor=2.0)], "plant.interlocks": False}
    closed, blind = (tank(name, "40h", **surge).figures for name in ("two-layer", "open-loop"))
    assert closed.unserved_m3 == 0
    assert closed.level_violation_hours < 0.5
    assert blind.unserved_m3 > 100


def test_over_days_the_tank_does_not_ratchet_and_starts_stay_within_their_limit():
    result = tank(
        duration="16d",
        **{"plant.mismatch.demand": 0.85, "plant.noise.demand": 0.1, "control.replan": "6h"},
    )
    means_m = result.record.tags["Tank.T.Level"][:-1].reshape(16, -1).mean(axis=1)
    assert means_m[9:].mean() == approx(means_m[1:8].mean(), abs=0.5)
    starts_s = np.flatnonzero(np.diff(result.record.tags["Pump.P.Running"]) > 0) * 300
    assert len(starts_s) >= 15
    assert (starts_s[2:] - starts_s[:-2]).min() >= DAY


def test_a_trip_and_its_end_each_bring_a_replan_at_once():
    result = tank(duration="8h", events=[event("pump-trip", 4500, 2 * HOUR, pump="P")])
    assert reasons(result) == [
        (4500, "a fault came or went"),
        (4500 + 2 * HOUR, "a fault came or went"),
    ]
    assert not result.trace.plans[1].schedule.values.any()
    assert not result.trace.plans[1].feasible


def test_even_a_tiny_effort_finds_the_spare_pump():
    text = pumped(pumps="P R J1 HEAD head\nQ R J1 HEAD weak", curves="head 50 30\nweak 30 28")
    keys = {"control.effort": 0.01, "events": [event("pump-trip", HOUR, pump="P")]}
    plan = run_scenario(scenario(text, keys, duration="2h"), transport="direct").trace.plans[1]
    assert plan.feasible
    assert plan.schedule.values[:, 1].any()


def test_a_level_far_from_the_plan_brings_an_early_replan():
    result = tank(duration="4h", events=[event("demand", HOUR, extra=50, nodes=["J2"])])
    time_s, reason = reasons(result)[0]
    assert HOUR < time_s < 4 * HOUR
    assert reason.startswith("a level")


def test_after_a_failed_solve_the_last_plan_goes_on_and_that_is_counted(monkeypatch):
    solve = Replanner.solve

    def fails_later(self, problem, *rest):
        if problem.start_s:
            raise MemoryError("no room")
        return solve(self, problem, *rest)

    monkeypatch.setattr(Replanner, "solve", fails_later)
    result = tank(duration="27h")
    (plan,), hours_s = result.trace.plans, np.arange(24) * HOUR
    assert result.figures.plans_failed == 6
    assert np.array_equal(result.record.schedule.at(hours_s), plan.schedule.at(hours_s))
    assert any("MemoryError: no room" in entry.message for entry in result.log)
    # Once that plan has run out, the plant gets its own controls back.
    assert result.figures.local_mode_hours == approx(3, abs=0.25)


def test_a_horizon_that_ends_before_the_next_replan_leaves_no_gap():
    keys = {"control.horizon": "4h", "control.switch_step": "4h", "control.replan": "3h"}
    result = tank(duration="7h", **keys)
    assert [plan.time_s for plan in result.trace.plans][:4] == [0, 3 * HOUR, 4 * HOUR, 6 * HOUR]
    assert not any("has run out" in entry.message for entry in result.log)


def test_a_solve_in_real_time_overruns_only_after_a_whole_replan_period(monkeypatch):
    release = threading.Event()
    monkeypatch.setattr(Replanner, "solve", lambda *_: release.wait(60))
    controller = TwoLayer(replace(scenario(pumped()).control, real_time=True))
    try:
        # Joining at 01:55, it is five minutes from the replan at 02:00.
        for minutes, failed in ((115, 0), (125, 0), (235, 1), (240, 1)):
            assert controller.step({"Plant.Time": minutes * 60.0, "Tank.T.Level": 4.0}) == {}
            assert controller.trace.plans_failed == failed
    finally:
        release.set()


def test_control_is_taken_up_again_after_a_lost_link():
    result = tank(duration="12h", events=[event("comms-loss", 2 * HOUR, 5 * HOUR)])
    assert result.figures.local_mode_hours == approx(4.75, abs=0.2)
    assert [plan.time_s for plan in result.trace.plans][:2] == [0, 7 * HOUR]
    assert result.figures.level_violation_hours == 0


def test_the_lower_layer_leaves_no_offset_and_beats_the_plan_alone():
    keys = {"plant.mismatch": {"dose": 0.75, "bulk_decay": 1.3}, "control.replan": "6h"}
    (both, chlorine), (upper, _) = (pipe(name, **keys) for name in ("two-layer", "upper-only"))
    assert chlorine[-48:] == approx(0.5, abs=0.003)
    assert chlorine.max() < 0.56
    assert both.figures.chlorine_mae < 0.6 * upper.figures.chlorine_mae


@pytest.mark.parametrize(
    "upset",
    [
        event("booster-failure", 3 * HOUR, 4 * HOUR, booster="J1"),
        event("sensor", 3 * HOUR, 4 * HOUR, tag="Node.J2.Chlorine", mode="stuck", value=0.1),
        event("demand", 3 * HOUR, 4 * HOUR, factor=0),
    ],
    ids=["failed", "stuck low", "no flow"],
)
def test_nothing_winds_up(upset):
    _, chlorine = pipe(duration="14h", events=[upset], **{"plant.noise.chlorine": 0.003})
    assert chlorine[9 * 12 :].max() < 0.62
    assert chlorine[-12:] == approx(0.5, abs=0.02)


def test_a_setpoint_booster_gets_past_the_chlorine_that_reaches_it():
    # Water arrives with 0.41 mg/L, so no smaller dose, nor any small step from 0, does anything.
    result, chlorine = pipe(duration="5h")
    assert result.record.tags["Booster.J1.Dose"][-12:] == approx(0.5 * np.exp(0.2), rel=0.01)
    assert chlorine[-12:] == approx(0.5, abs=0.003)


@pytest.mark.parametrize("noise", [0, 0.005])
def test_a_saturated_booster_comes_straight_back(noise):
    keys = {"events": [event("decay", 2 * HOUR, 6 * HOUR, factor=5)], "plant.noise.chlorine": noise}
    result, chlorine = pipe(duration="16h", **keys)
    assert result.record.tags["Booster.J1.Dose"].max() == 1
    assert chlorine[-48:] == approx(0.5, abs=0.03)
