"""The console's cost so far, its tariff and its plan ahead."""

import pickle
import threading
from dataclasses import replace

import numpy as np
import pytest
from pytest import approx
from support import awkward_case as case
from support.opcua_rig import PATIENCE_S, Cable, target_of, until

from controller.loop.replan import Replanner
from controller.trace import PlanNote, Trace
from controller.two_layer import TwoLayer
from hydroloop.console.cost_meter import CostMeter
from hydroloop.console.monitor import Monitor
from hydroloop.console.outlook import outlook
from hydroloop.console.trace_relay import TraceRelay
from opcua.plc_client.client import PlcClient
from plant.simulation import Plant
from scenarios.scenario import load_scenario
from scenarios.scoring.figures import score
from twin.schedule import Schedule

HOUR, P1, P4 = 3600, "Pump.P1.Power", "Pump.P4.Power"
PEAK = {"tariff.price": 0.1, "tariff.periods": [{"from": "00:07", "to": "02:00", "price": 0.4}]}


@pytest.fixture(scope="module")
def system():
    return load_scenario("two-source", PEAK).system


@pytest.fixture
def town(tmp_path):
    return load_scenario(case.write(tmp_path)).system


def metered(system, *readings):
    meter = CostMeter(system, scan_s=300)
    for minute, p1_kw, p4_kw in readings:
        meter.add(60 * minute, {P1: p1_kw, P4: p4_kw})
    return meter


def test_a_price_that_changes_between_two_readings(system):
    cost = metered(system, (0, 0, 0), (5, 60, 0), (5, 60, 0), (10, 120, 0)).so_far()
    # 5 kWh at 0.1; then 4 kWh at 0.1 until 00:07, and 6 kWh at 0.4.
    assert (cost.energy_cost, cost.energy_kwh) == approx((0.5 + 0.4 + 2.4, 15))
    assert (cost.since_s, cost.gaps_s, cost.unread_s, cost.held_share) == (0, 0, {}, 0)


def test_each_pump_pays_its_own_price(town):
    meter = CostMeter(town, scan_s=HOUR)
    for time_s in (0, HOUR):
        meter.add(time_s, {f"Pump.{case.PUMP}.Power": 10, f"Pump.{case.SPARE}.Power": 20})
    assert meter.so_far().energy_cost == approx(10 * 0.1 + 20 * 0.3)


def test_what_has_no_reading_is_left_out_and_counted(system):
    meter = metered(system, (10, 60, 60), (15, 60, None), (25, 120, 60), (60, 60, 60))
    meter.interrupt()
    meter.add(70 * 60, {P1: 60, P4: 60})
    cost = meter.so_far()
    # P1: 5 kWh, 5 held over the missed scan, and 10. P4: only the scan that its reading ends.
    assert (cost.energy_kwh, cost.energy_cost) == approx((25, 10))
    assert (cost.since_s, cost.gaps_s, cost.unread_s) == (600, 45 * 60, {"P4": 600})
    assert cost.held_share == approx(1 / 3)
    assert metered(system, (0, None, None), (5, None, None)).so_far().energy_cost is None


def test_a_restart_begins_the_cost_again_and_the_end_of_summer_time_does_not(system):
    again = metered(system, (60, 60, 0), (65, 60, 0), (0, 12, 0), (5, 12, 0)).so_far()
    assert (again.energy_cost, again.since_s, again.restarted) == (approx(0.1), 0, True)

    meter = metered(system, (70, 60, 0), (75, 60, 0))
    meter.shift_clock()
    for minute in (15, 20):
        meter.add(60 * minute, {P1: 60, P4: 0})
    assert (meter.so_far().energy_kwh, meter.so_far().restarted) == (approx(10), False)


def drive(rig, steps, monitor=None):
    """Steps the plant while switching P1 each half hour, with P4 always on."""
    client = rig.ours()
    for _ in range(steps):
        on = rig.server.time_s // 1800 % 2 == 0
        client.beat()
        client.exchange({"Pump.P1.RunCmd": on, "Pump.P4.RunCmd": True})
        if monitor:
            monitor.poll()


def true_cost(rig):
    return score(rig.scenario.system, rig.scenario.plant.system, rig.plant.record()).energy_cost


def test_the_cost_is_the_runs_own_after_a_late_start_an_outage_and_a_restart(serve, closing):
    rig = serve(PEAK)
    drive(rig, 10)
    cable = Cable(rig.server.endpoint)
    closing.callback(cable.close)
    client = PlcClient(target_of(rig.scenario, cable.endpoint), timeout_s=PATIENCE_S)
    monitor = Monitor(rig.scenario, closing.enter_context(client))

    def cost():
        until(lambda: monitor.poll() or monitor.state(0, 0)["status"] != "lost")
        return monitor.state(0, 0)["cost"]

    monitor.load_history()
    drive(rig, 10, monitor)
    assert cost()["energy_cost"] == approx(true_cost(rig), rel=0.003)

    cable.cut()
    monitor.poll()
    drive(rig, 12)
    cable.state = "whole"
    assert cost()["energy_cost"] == approx(true_cost(rig), rel=0.003)
    assert (cost()["from_start"], cost()["gaps_s"], cost()["restarted"]) == (True, 0, False)

    for steps in (4, 8):
        # The second plant has passed the first one's time before the console sees it.
        rig.stop()
        monitor.poll()
        rig = serve(
            PEAK | {"plant.mismatch.pump_efficiency": steps / 10}, port=rig.server.endpoint.port
        )
        drive(rig, steps)
        assert cost()["energy_cost"] == approx(true_cost(rig), rel=0.003)
        assert cost()["restarted"]


def test_a_pump_with_no_power_tag_is_named(serve, closing):
    rig = serve()
    target = target_of(rig.scenario, rig.server.endpoint)
    del target.tag_map.addresses[P4]
    monitor = Monitor(rig.scenario, closing.enter_context(PlcClient(target)))
    monitor.load_history()
    drive(rig, 2, monitor)
    cost = monitor.state(0, 0)["cost"]
    assert (cost["unmapped"], cost["unread_s"]) == (["P4"], {})
    assert cost["energy_kwh"] == approx(rig.plant.record().power_kw[:-1, 0].mean() / 6, rel=0.01)


def test_the_tariff_around_now(system):
    shown = outlook(system, None, 25 * HOUR)
    (rate,) = shown["tariff"]["rates"]
    assert (rate["pumps"], rate["price_now"]) == (["P1", "P4"], 0.4)
    assert rate["times_s"] == [19 * HOUR, 24 * HOUR + 420, 26 * HOUR, 48 * HOUR + 420]
    assert rate["prices"] == [0.1, 0.4, 0.1, 0.4]
    assert shown["plan"] is outlook(system, Trace(), 0)["plan"] is None


def test_the_plan_is_shown_from_now_on_in_the_networks_clock_and_units(town):
    hours = np.arange(4) * HOUR
    values = np.array([[1, 0, 0.1], [1, 0, 0.2], [0, 1, 0.2]])
    schedule = Schedule(town.actuators, hours[:3], values, 3 * HOUR)
    levels_m = 0.3048 * np.array([[10], [12], [14], [13]])
    trace = Trace([PlanNote(0, "first plan", 1, False, schedule, hours, levels_m, hours)])
    trace.note(0, "infeasible", "Too low.")

    plan = outlook(town, trace, HOUR // 2)["plan"]["current"]

    assert (plan["made_s"], plan["feasible"], plan["why_infeasible"]) == (
        7 * HOUR,
        False,
        "Too low.",
    )
    spans = {drive["id"]: drive["spans"] for drive in plan["drives"]}
    assert spans == {case.PUMP: [(7.5 * HOUR, 9 * HOUR, 1)], case.SPARE: [(9 * HOUR, 10 * HOUR, 1)]}
    assert plan["levels"][case.TANK] == approx([11, 12, 14, 13])
    assert outlook(town, trace, 3 * HOUR)["plan"]["current"] is None


def test_a_relayed_trace_says_when_a_plan_is_being_solved(monkeypatch):
    scenario = load_scenario("two-source", {"control.effort": 0.01, "control.horizon": "4h"})
    controller = TwoLayer(replace(scenario.control, real_time=True))
    may_solve, solve = threading.Event(), Replanner.solve
    monkeypatch.setattr(
        Replanner, "solve", lambda *given: may_solve.wait(PATIENCE_S) and solve(*given)
    )
    copy, readings = Trace(), Plant(scenario.plant).read()
    relay = TraceRelay(lambda news: pickle.loads(pickle.dumps(news)).add_to(copy))
    relay.follow(controller.trace)

    def shown():
        relay.send_news()
        return outlook(scenario.system, copy, 0)["plan"]

    controller.step(readings)
    during = shown()
    may_solve.set()
    assert (during["solving"], during["current"]) == (True, None)
    until(lambda: not shown()["solving"])
    controller.step(readings)
    assert shown()["current"]["reason"] == "first plan"
    assert (shown()["adopted"], copy.log, copy.doses) == (
        1,
        controller.trace.log,
        controller.trace.doses,
    )
