"""The estimator beside a plant whose mismatch the test knows."""

import math

import numpy as np
import pytest
from pytest import approx
from support.hand_networks import HOUR, LEVEL_CONTROLS, Run, event, gravity, pumped, scenario

from controller.estimator.demand import DemandFilter
from controller.estimator.estimator import Estimator
from scenarios.scenario import load_scenario

NOISE = {"level": 0.01, "flow": 0.3, "chlorine": 0.003}
DOSED = {
    "boosters.J1": {"type": "setpoint", "dose": [0, 2]},
    "chlorine": {"monitored": ["J2"], "band": [0.2, 1], "target": 0.5, "bulk_decay": 4.8},
}
TWO_ZONES = pumped(
    junctions="J1 0 0\nJ2 0 20\nJ3 0 0\nJ4 0 10",
    tanks="T 26 4 0 8 20 0\nU 26 4 0 8 20 0",
    pipes="A J1 T 10 1000 140\nB T J2 10 1000 140\nC J3 U 10 1000 140\nD U J4 10 1000 140",
    pumps="P R J1 HEAD head\nQ R J3 HEAD head",
    controls=LEVEL_CONTROLS + "\nLINK Q OPEN IF NODE U BELOW 3\nLINK Q CLOSED IF NODE U ABOVE 5",
)


class Watched(Run):
    def __init__(self, loaded, control=lambda time_s: None, tamper=lambda time_s: {}):
        self.log, self.levels_m = [], {}
        self.estimator = estimator = Estimator(
            loaded.control, lambda *entry: self.log.append(entry)
        )

        def watch(time_s, readings):
            estimator.update({**readings, **tamper(time_s)}, None)
            self.levels_m[time_s] = estimator.levels_m
            if time_s % 1800 == 0:
                estimator.contents()
            return control(time_s)

        super().__init__(loaded, watch)

    def demand_m3_s(self, from_h, to_h):
        return self.estimator.demand.total_m3_s(np.array([from_h, to_h]) * HOUR)[0]


def tank(duration, keys=None, **how):
    return Watched(scenario(pumped(controls=LEVEL_CONTROLS), keys, duration=duration), **how)


@pytest.mark.parametrize("factor", [0.7, 1.0, 1.4])
def test_demand_is_found_from_the_balance_and_feeds_the_forecast(factor):
    run = tank("24h", {"plant.mismatch.demand": factor, "plant.noise": NOISE})
    assert run.demand_m3_s(24, 25) == approx(0.020 * factor, rel=0.05)
    assert run.demand_m3_s(36, 37) == approx(0.020 * factor, rel=0.08)
    assert not run.log


def test_a_weak_pump_is_not_taken_for_demand():
    run = tank("24h", {"plant.mismatch": {"pump_head": 0.9, "pump_efficiency": 0.8}})
    # By the affinity laws, shut-off head goes with the square of speed.
    assert run.estimator.hydraulics.calibration().gains[0] == approx(math.sqrt(0.9), abs=0.02)
    assert run.estimator.pumps.power[0] == approx(1 / 0.8, rel=0.02)
    assert run.demand_m3_s(24, 25) == approx(0.020, rel=0.02)


def test_decay_and_gain_together_explain_the_analyser():
    keys = {**DOSED, "plant.mismatch": {"bulk_decay": 1.5, "dose": 0.8}, "plant.noise": NOISE}
    loaded = scenario(gravity(quality="R 0"), keys, duration="12h")
    run = Watched(loaded, lambda time_s: {"Booster.J1.DoseCmd": 1.0})
    fit = run.estimator.calibration(np.array([0, HOUR]))
    assert fit.gains[0] * math.exp(-0.2 * fit.decay) == approx(0.8 * math.exp(-0.3), rel=0.01)


def test_chlorine_is_estimated_where_there_is_no_analyser():
    keys = {"duration": "36h", "plant.noise.demand": 0}
    seen = Run(load_scenario("two-source", {**keys, "chlorine.monitored": ["w3"]}))
    run = Watched(load_scenario("two-source", keys))
    contents = run.estimator.contents()
    (estimate_mg_l,) = contents.at(contents.layout.places(["w3"]))
    assert estimate_mg_l == approx(seen.record.tags["Node.w3.Chlorine"][-2], abs=0.012)


@pytest.mark.parametrize("noise", [NOISE, {}])
@pytest.mark.parametrize(
    ("fault", "word"),
    [
        ({"mode": "dropout"}, "Bad quality"),
        ({"mode": "stuck"}, "Frozen"),
        ({"mode": "bias", "value": 3}, "impossible"),
    ],
)
def test_a_faulty_level_is_logged_and_reckoned(fault, word, noise):
    lasting_s = HOUR // 2 if "value" in fault else 4 * HOUR
    events = [event("sensor", 5 * HOUR, lasting_s, tag="Tank.T.Level", **fault)]
    run = tank("11h", {"events": events, "plant.noise": noise})
    began, ended = (message for _, _, message in run.log)
    assert word in began and "Tank.T.Level" in began
    assert ended.startswith("Believed again")
    at_s = 5 * HOUR + lasting_s - 300
    assert run.levels_m[at_s][0] == approx(
        run.true("Tank.T.Level", at_s), abs=0.1 if noise else 0.4
    )


@pytest.mark.parametrize("min_m", [0.5, 0.03])
@pytest.mark.parametrize(("noise", "dies_h"), [(NOISE, 5), (NOISE, 1), ({}, 5)])
def test_a_dead_transmitter_is_not_taken_for_an_empty_tank(noise, dies_h, min_m):
    dead = event("sensor", dies_h * HOUR, tag="Tank.T.Level", mode="stuck", value=0)
    network = pumped(controls=LEVEL_CONTROLS, tanks=f"T 26 4 {min_m} 8 20 0")
    run = Watched(scenario(network, {"events": [dead], "plant.noise": noise}, duration="24h"))
    assert "Frozen" in run.log[-1][2]
    assert not any("Believed" in message for _, _, message in run.log)
    for at_s in (8 * HOUR, 17 * HOUR, 23 * HOUR):
        assert run.levels_m[at_s][0] == approx(run.true("Tank.T.Level", at_s), abs=0.15)


@pytest.mark.parametrize("value", [math.nan, math.inf, -5.0, 1e9])
def test_nonsense_from_a_plc_spoils_nothing(value):
    tags = ("Tank.T.Level", "Pump.P.Flow", "Pump.P.Power")
    run = tank("3h", tamper=lambda time_s: dict.fromkeys(tags, value) if time_s > HOUR else {})
    assert "Outside its range" in run.log[0][2]
    assert run.estimator.levels_m[0] == approx(run.true("Tank.T.Level", 3 * HOUR - 300), abs=0.01)
    assert run.demand_m3_s(3, 4) == approx(0.020, rel=0.01)


def test_a_constant_power_pump_is_not_taken_for_frozen():
    text = pumped(pumps="P R J1 POWER 15", curves="", controls=LEVEL_CONTROLS)
    run = Watched(scenario(text, duration="24h"))
    assert run.figures.pump_starts
    assert not run.log


@pytest.mark.parametrize(("roughness", "head"), [(0.85, 1.0), (1.0, 0.9)])
def test_rough_pipes_are_told_from_a_weak_pump(roughness, head):
    # With one pump and with two, the main's loss differs fourfold.
    text = pumped(
        pumps="P R J1 HEAD head\nQ R J1 HEAD head",
        pipes="A J1 T 1000 250 140\nB T J2 10 1000 140",
        tanks="T 22 4 0 8 60 0",
    )
    keys = {"plant.mismatch": {"roughness": roughness, "pump_head": head}, "plant.noise": NOISE}

    def in_turns(time_s):
        turn = time_s // HOUR % 3
        return {"Pump.P.RunCmd": turn != 0, "Pump.Q.RunCmd": turn != 1}

    fit = Watched(scenario(text, keys, duration="24h"), in_turns).estimator.hydraulics.calibration()
    assert fit.friction == approx(roughness**-1.852, rel=0.12)
    assert fit.gains[0] == approx(math.sqrt(head), abs=0.015)


def test_the_spread_of_demand_is_measured():
    calm, unruly = (
        tank("4d", {"plant.noise": {"demand": noise, "level": 0.002}}).estimator.demand.spread
        for noise in (0.0, 0.2)
    )
    assert calm < 0.08
    assert unruly == approx(0.2, abs=0.05)


def test_the_spread_of_demand_is_measured_in_the_zones_that_can_be_read():
    calm, wild = (
        Watched(
            scenario(TWO_ZONES, {"plant.noise.demand": noise}, duration="48h"),
            tamper=lambda time_s: {"Tank.U.Level": None},
        ).estimator.demand
        for noise in (0.02, 0.3)
    )
    assert wild.spread > calm.spread + 0.08


def test_a_zone_that_drops_out_is_not_taken_for_a_swing():
    system, spreads = scenario(TWO_ZONES).system, []
    for is_flaky in (False, True):
        demand = DemandFilter(system, None)
        for hour in range(72):
            edges_s = np.array([hour, hour + 1]) * HOUR
            levels = [demand.by_node.get(zone.consumers[0], 1.0) for zone in demand.zones]
            expected_m3 = np.array([72, 36]) * levels * demand.factors(edges_s)
            known = np.array([True, not (is_flaky and hour // 12 % 2)])
            demand.update(*edges_s, np.array([36, 72]) - expected_m3, np.full(2, 0.1), known)
        spreads.append(demand.spread)
    assert spreads[1] < spreads[0] + 0.03


def test_a_speed_that_jitters_does_not_stop_the_fit():
    keys = {"plant.mismatch.pump_head": 0.9, "pumps.P.speed": [0.8, 1.0]}
    run = Watched(
        scenario(pumped(), keys, duration="6h"),
        tamper=lambda time_s: {"Pump.P.Speed": 0.999 + 0.001 * math.sin(time_s)},
    )
    assert run.estimator.hydraulics.calibration().gains[0] < 0.98


def test_a_valve_with_no_tag_is_found_by_the_meters():
    # Between its triggers, only the flow from the hill shows that the plant has the pipe shut.
    sections = {
        "reservoirs": "R 0\nHill 80",
        "pipes": "A J1 T 10 1000 140\nB T J2 10 1000 140\nG Hill T 1500 100 140",
        "controls": "LINK G CLOSED IF NODE T BELOW 1\nLINK G OPEN IF NODE T ABOVE 7.9",
    }
    loaded = scenario(pumped(**sections))
    shut = Run(scenario(pumped(**sections, status="G CLOSED"), duration="1h"))
    estimator = Estimator(loaded.control, lambda *_: None)
    for readings in shut.readings.values():
        estimator.update(readings, None)
    assert estimator.state().positions[loaded.system.network.links["G"]] < 0
    assert estimator.demand.mean_level == approx(1, abs=0.02)


@pytest.mark.parametrize(
    ("read_mg_l", "start_mg_l"), [((0.6, 0.6, 3.0), 0.6), ((0.3, 0.3, 3.0), 0.3)]
)
def test_one_faulty_analyser_does_not_set_the_chlorine_at_the_start(read_mg_l, start_mg_l):
    nodes = ["J1", "J2", "T"]
    chlorine = {"monitored": nodes, "band": [0.2, 1], "initial": 0.6}
    read = {f"Node.{node}.Chlorine": mg_l for node, mg_l in zip(nodes, read_mg_l, strict=True)}
    loaded = scenario(pumped(), {"chlorine": chlorine, "duration": "10min"})
    contents = Watched(loaded, tamper=lambda time_s: read).estimator.chlorine.contents
    assert contents.at(contents.layout.analysers) == approx(start_mg_l)
