"""What a network file says outlasts our changes to it: random networks beside plain EPANET."""

import random
from itertools import product

import numpy as np
import pytest
from pytest import approx
from support.hand_networks import HOUR, run, scenario
from support.random_networks import (
    HOURS,
    NODES,
    SOURCE_TYPES,
    STEP_S,
    RandomNetwork,
    plain_epanet,
)

from twin.schedule import Schedule
from twin.series import StepSeries
from twin.simulation.calibration import Calibration
from twin.simulation.simulator import Simulator

BOOSTER_TYPES = ("setpoint", "flow-paced")
# A reservoir, a plain junction, a tank, a consumer, a well, and a consumer with an inflow.
PLACES = list(enumerate(product("RATBWM", (*SOURCE_TYPES, None), BOOSTER_TYPES)))
SEEDS = range(100, 124)


def keys(booster=None, kind=None, **more):
    return {
        "duration": f"{HOURS}h",
        "chlorine.monitored": list(NODES),
        "plant.required_pressure": 0.2,
        "boosters": {booster: {"type": kind, "dose": [0, 50]}} if booster else {},
        **more,
    }


def anywhere(seed):
    draw = random.Random(seed)
    return draw.choice(NODES), draw.choice(BOOSTER_TYPES)


def chlorine_mg_l(ours):
    return np.column_stack([ours.record.tags[f"Node.{node}.Chlorine"] for node in NODES])


def assert_same(ours, theirs):
    assert np.ptp(theirs.level) > 0.5 and theirs.chlorine_mg_l[12:].max() > 0.05
    # The plant is pressure-driven, which can move a switch by a second or by a rule's step.
    assert np.abs(ours.record.tags["Tank.T.Level"] - theirs.level).mean() < 0.01
    assert ours.record.tags["Pump.P.Speed"] == approx(theirs.speed)
    assert np.abs(chlorine_mg_l(ours) - theirs.chlorine_mg_l).mean(axis=0).max() < 0.003


@pytest.mark.parametrize(("seed", "place"), PLACES, ids=str)
def test_an_idle_booster_changes_no_source_of_any_type_at_any_node(seed, place):
    node, source, kind = place
    network = RandomNetwork(seed, source and (node, source))
    assert_same(run(network.text, keys(node, kind)), plain_epanet(network))


@pytest.mark.parametrize("seed", SEEDS)
def test_more_demand_in_the_plant_leaves_the_inflows(seed):
    network = RandomNetwork(seed)
    ours = run(network.text, keys(*anywhere(seed), **{"plant.mismatch.demand": 1.1}))
    assert_same(ours, plain_epanet(network, demand=1.1))


@pytest.mark.parametrize("seed", SEEDS)
def test_the_model_with_a_forecast_is_as_the_file_again_after_a_plan_has_run_on_it(seed):
    network, end_s = RandomNetwork(seed), HOURS * HOUR
    system = scenario(network.text, keys(*anywhere(seed))).system
    simulator = Simulator(system)
    by_node = dict.fromkeys(system.network.consumers.values(), 0.55)
    simulator.calibrate(Calibration(by_node, StepSeries.regular([2.0], HOUR)))
    simulator.run(Schedule(system.actuators, np.array([0]), np.array([[0.9, 3.0]]), 2 * HOUR))
    ours = simulator.record_own_controls(end_s, chlorine=True, step_s=STEP_S)[0]
    theirs = plain_epanet(network, demand=1.1)
    values = ours.values[ours.times_s % STEP_S == 0]
    assert values[:, 0] / system.network.units.length.si == approx(theirs.level, abs=1e-4)
    assert values[:, system.chlorine_columns] == approx(theirs.chlorine_mg_l, abs=1e-3)


@pytest.mark.parametrize("seed", SEEDS)
def test_a_pump_that_is_handed_back_goes_on_as_if_it_had_never_been_taken(seed):
    network = RandomNetwork(seed)
    theirs = plain_epanet(network)
    switches = np.flatnonzero(np.diff(theirs.speed > 0)) + 1
    # Held for a step, just after each of its switches, at what the own controls gave it.
    held = {(scan + 1) * STEP_S: theirs.speed[scan] for scan in switches}

    def control(time_s, _):
        if time_s in held:
            return {"Pump.P.RunCmd": bool(held[time_s]), "Pump.P.SpeedCmd": held[time_s] or 1.0}
        return None

    more = {"pumps.P.speed": [0.5, 2], "plant.watchdog": "1s", "plant.interlocks": False}
    ours = run(network.text, keys(*anywhere(seed), **more), control)
    assert ours.record.commanded.any()
    assert_same(ours, theirs)
