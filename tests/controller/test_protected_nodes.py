"""Doses and pumping for the band at nodes that no analyser measures."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx
from scipy import sparse
from scipy.optimize import minimize
from support.hand_networks import HOUR, Run, event, gravity, pumped, scenario

from controller.dosing import forecast
from controller.dosing.band import BandPrice
from controller.loop.scoring import ReplanEvaluator
from controller.loop.stale_water import StaleWaterWatch, drives_by_nearness
from controller.planning.budget import Budget
from controller.planning.planner import plan_day
from controller.planning.reference import day_problem
from controller.two_layer import TwoLayer
from scenarios.run.closed_loop import run_scenario
from scenarios.scenario import load_scenario
from twin.simulation.simulator import Simulator
from twin.transport.layout import Layout

# Water takes about an hour to J1, and 6 h more to J2, in which 70 % of its chlorine is lost.
FAR = gravity(
    junctions="J1 0 9\nJ2 0 1", pipes="A R J1 1145.916 200 130\nB J1 J2 687.55 200 130", quality=""
)
CHLORINE = {"band": [0.2, 1.5], "target": 0.4, "bulk_decay": 4.8, "initial": 0.9}
DOSED = {"boosters.R": {"dose": [0, 2]}, "chlorine": CHLORINE | {"monitored": ["J1"]}}


def loop(text, keys, controller="two-layer", **more):
    result = run_scenario(scenario(text, keys | more), controller, "direct")
    assert not result.figures.plans_failed, result.log
    return result


def lowest(result, node):
    consumers = result.record.consumers
    return consumers.lowest_mg_l[consumers.nodes.index(node)]


@pytest.mark.parametrize("controller", ["two-layer", "upper-only"])
@pytest.mark.parametrize("protect", ["consumers", ["J2"]])
def test_a_far_consumer_is_kept_in_band_at_the_analysers_expense(controller, protect):
    keys = DOSED | {"duration": "16h"}
    assert lowest(loop(FAR, keys, controller), "J2") == approx(0.4 * np.exp(-1.2), abs=0.01)
    result = loop(FAR, keys | {"chlorine.protect": protect}, controller)
    assert result.limits_kept and not result.figures.plans_infeasible
    assert 0.22 < lowest(result, "J2") < 0.3


def test_the_analyser_corrects_the_dose_for_a_consumer_that_it_does_not_see():
    keys = DOSED | {"chlorine.protect": "consumers", "duration": "24h", "warm_up": "14h"}
    keys["plant.mismatch"] = {"bulk_decay": 1.3, "dose": 0.85}
    assert lowest(loop(FAR, keys), "J2") > 0.2
    assert lowest(loop(FAR, keys, "open-loop"), "J2") < 0.17


@pytest.mark.parametrize("monitored", [[], ["J3"]])
def test_a_booster_that_reaches_no_analyser_is_dosed_from_the_model(monitored):
    text = gravity(
        junctions="J1 0 0\nJ2 0 1\nJ3 0 9",
        pipes="A R J3 1000 200 130\nC J3 J1 10 200 130\nB J1 J2 687.55 200 130",
        quality="R 0.5",
    )
    chlorine = CHLORINE | {"monitored": monitored, "protect": "consumers"}
    del chlorine["initial"]
    keys = {"boosters.J1": {"type": "flow-paced", "dose": [0, 1]}, "chlorine": chlorine}
    keys |= {"duration": "16h", "warm_up": "9h"}
    assert lowest(loop(text, keys, "rules"), "J2") < 0.13
    assert loop(text, keys).limits_kept


def test_a_consumer_more_than_a_horizon_away_is_dosed_for():
    text = FAR.replace("687.55", "3437.75")
    keys = DOSED | {"chlorine.protect": "consumers", "chlorine.bulk_decay": 1, "duration": "40h"}
    assert lowest(loop(text, keys), "J2") > 0.2


def test_water_that_no_analyser_will_see_still_leaves_the_works_on_target():
    keys = DOSED | {"chlorine.monitored": ["J2"], "duration": "2h"}
    result = loop(FAR.replace("687.55", "5000"), keys)
    assert result.record.tags["Booster.R.Dose"][1:] == approx(0.4)


def test_a_consumer_out_of_reach_is_reported_and_overdoses_nobody():
    keys = DOSED | {"chlorine.protect": "consumers", "duration": "24h", "chlorine.band": [0.2, 1]}
    result = loop(FAR.replace("687.55", "1375"), keys)
    assert [breach.element for breach in result.breaches] == ["J2"]
    assert result.figures.plans_infeasible == len(result.trace.plans)


@pytest.mark.parametrize("method", ["hybrid", "milp"])
def test_a_single_plan_doses_for_the_protected_nodes(method):
    loaded = scenario(FAR, DOSED | {"chlorine.protect": "consumers", "control.method": method})
    plan = plan_day(loaded.control, 1, 100, workers=1)
    assert plan.feasible
    assert plan.trajectory.protected_mg_l[-8:, 1] == approx(0.25, abs=0.051)


def test_only_the_ratio_of_the_weights_matters_to_a_plans_doses():
    keys = DOSED | {"chlorine.protect": "consumers", "control.method": "milp", "costs.chlorine": 5}
    small, large = (
        plan_day(
            scenario(FAR, keys | {"control.weights": {"cost": 99 * w, "quality": w}}).control, 1
        )
        for w in (0.01, 1)
    )
    assert small.feasible
    assert large.schedule.values == approx(small.schedule.values, abs=1e-3)


def test_a_target_on_the_limit_still_leaves_a_margin():
    keys = DOSED | {"chlorine.protect": "consumers", "chlorine.target": 0.2, "duration": "16h"}
    assert loop(FAR, keys | {"plant.mismatch.bulk_decay": 1.05}).limits_kept


def test_a_controller_that_joins_late_starts_from_its_analysers_and_not_from_the_file():
    keys = {"duration": "28h", "boosters.J1": {"type": "flow-paced", "dose": [0, 1]}}
    keys["chlorine"] = {"band": [0.2, 0.8], "target": 0.6, "bulk_decay": 1, "monitored": ["J2"]}
    loaded = scenario(gravity(quality="", sources="R CONCEN 0.6"), keys)
    controller = TwoLayer(loaded.control)
    run = Run(loaded, lambda time_s, tags: controller.step(tags) if time_s >= 24 * HOUR else None)
    assert run.record.tags["Node.J2.Chlorine"][24 * 12 :] == approx(0.6, abs=0.06)


def test_pumping_changes_where_only_that_keeps_the_tanks_water_fresh():
    # The cheap plan leaves the pump off for the 14 dear hours, in which the tank goes stale.
    text = pumped(tanks="T 26 4 0 8 20 0", quality="T 0.45\nJ1 0.45\nJ2 0.45")
    keys = {
        "duration": "20h",
        "tariff": {"price": 0.1, "periods": [{"from": "00:00", "to": "14:00", "price": 0.3}]},
        "boosters.R": {"dose": [0, 1]},
        "limits.level.T": [0.3, 7.5],
        "chlorine": {"band": [0.2, 1], "target": 0.5, "bulk_decay": 2, "monitored": ["J1"]},
    }
    cheap, fresh = (loop(text, keys, **{"chlorine.protect": p}) for p in ("monitored", ["J2"]))
    assert lowest(cheap, "J2") < 0.18
    assert lowest(fresh, "J2") > 0.2
    assert fresh.figures.energy_cost > cheap.figures.energy_cost


def test_chlorine_that_doses_can_keep_takes_nothing_from_the_pumps():
    text = pumped(quality="T 0.5\nJ1 0.5\nJ2 0.5")
    keys = {"duration": "12h", "plant.noise.demand": 0.1, "tariff.price": 0.1}
    keys["tariff.periods"] = [{"from": "03:00", "to": "09:00", "price": 0.3}]
    dosed = {"boosters.T": {"dose": [0, 1]}, "control.weights": {"cost": 1, "quality": 0}}
    dosed["chlorine"] = {"band": [0.2, 1], "bulk_decay": 2, "protect": "consumers"}
    plain, both = loop(text, keys), loop(text, keys | dosed)
    assert both.limits_kept
    assert np.array_equal(plain.record.tags["Pump.P.Running"], both.record.tags["Pump.P.Running"])


def test_the_response_is_reused_until_the_flows_change(monkeypatch):
    measured_s, measure = [], forecast.measure_response

    def counted(routing, *others):
        measured_s.append(routing.edges_s[0])
        return measure(routing, *others)

    monkeypatch.setattr(forecast, "measure_response", counted)
    keys = DOSED | {"duration": "12h", "control.replan": "12h"}
    loop(FAR, keys)
    assert set(measured_s) == {0}
    loop(FAR, keys, events=[event("demand", 4 * HOUR, factor=2)])
    assert 4 * HOUR < min(set(measured_s) - {0}) <= 6 * HOUR


def test_stale_water_is_looked_for_up_to_the_next_replan():
    loaded = scenario(FAR, DOSED | {"chlorine.protect": ["J2"]})
    simulator = Simulator(loaded.system)
    day = replace(
        day_problem(loaded.control, simulator), contents=Layout(simulator.engine).initial()
    )
    for replan_h, last_h in ((2, 8), (12, 12)):
        evaluator = ReplanEvaluator(replace(day, replan_s=replan_h * HOUR), simulator, Budget(1))
        plan = np.zeros((0, day.slots)), day.least_doses()
        run = evaluator.simulate(*plan)
        assert run.analysed[0][evaluator.stale_water(run, *plan)[:, 0] > 0].max() == last_h * HOUR


def test_water_that_a_search_could_not_flush_starts_no_other_for_a_while():
    loaded = load_scenario("net3-boosters")
    day, watch = day_problem(loaded.control, Simulator(loaded.system)), StaleWaterWatch()
    soon, later = (replace(day, state=replace(day.state, time_s=h * HOUR)) for h in (2, 6))
    depths = np.array([0.0, 0.3, 0.05])
    assert watch.threatened(day, depths) == "109"
    watch.searched(day, depths)
    assert watch.threatened(soon, depths) is None
    assert watch.threatened(soon, np.array([0.15, 0.3, 0.0])) == "119"
    assert watch.threatened(later, depths) == "109"
    assert [drives_by_nearness(day, node).tolist() for node in ("101", "123")] == [[0, 1], [1, 0]]


@pytest.mark.parametrize("seed", range(5))
def test_no_tangent_of_the_bands_price_cuts_off_the_best_doses(seed):
    random = np.random.default_rng(seed)
    gains = (
        random.random((200, 4)) * (random.random((200, 4)) < 0.4) + np.eye(4)[np.arange(200) % 4]
    )
    band = BandPrice(sparse.csr_array(gains), random.random(200) / 4, np.ones(200), (0.2, 1), 0.5)
    best = minimize(
        lambda x: band.tangents(x).prices.sum(), np.full(4, 0.3), method="Nelder-Mead"
    ).x
    assert band.tangents(best).prices.sum() > 0
    for doses in (*random.random((10, 4)), best + 0.01):
        prices, slopes = band.tangents(doses)
        assert (prices + slopes @ (best - doses) <= band.tangents(best).prices + 1e-9).all()
