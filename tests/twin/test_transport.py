"""Routed chlorine and its dose response, beside EPANET's own simulation of the same doses."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx
from support.hand_networks import DAY, HOUR, gravity, pumped, scenario

from scenarios.scenario import load_scenario
from twin.schedule import Schedule
from twin.simulation.simulator import Simulator
from twin.transport.flows import flows_of, mean_doses_mg_l
from twin.transport.layout import Layout
from twin.transport.routing import Routing

STEP = 300
EDGES = np.arange(0, DAY + 1, STEP)
SLOTS = EDGES[:-1] // (3 * HOUR)
# The tank floats on a loop, so its riser and one side of the loop reverse as the pump switches.
TOWN = {
    "junctions": "J1 0 0\nJ2 0 8 day\nJ3 0 6 day\nJ4 0 4\nJ5 0 0.5 day",
    "tanks": "T 26 4 0 8 14 0",
    "pipes": "A J1 J2 600 300 130\nB J2 J3 700 200 130\nC J4 J2 400 150 130\nD J3 J4 500 150 130\n"
    "E T J3 900 250 130\nF J4 J5 800 100 130",
    "patterns": "day 0.4 0.6 1.5 1.2 0.9 1.4",
    "quality": "J1 0.6\nJ2 0.5\nJ3 0.4\nJ4 0.7\nJ5 0.3\nT 0.35",
    "reactions": "Global Bulk -1.2",
    "times": "Hydraulic Timestep 0:05\nQuality Timestep 0:05\nPattern Timestep 4:00",
}
BOOSTERS = {
    "R": {"type": "setpoint", "dose": [0, 2]},
    "T": {"type": "flow-paced", "dose": [0, 2]},
    "J4": {"type": "flow-paced", "dose": [0, 2]},
}


class Town:
    def __init__(self, boosters=BOOSTERS, **sections):
        nodes = ["J1", "J2", "J3", "J4", "J5", "T"]
        keys = {"boosters": boosters, "chlorine.protect": nodes}
        self.system = scenario(pumped(**TOWN | sections), keys).system
        self.simulator = Simulator(self.system)
        self.layout = Layout(self.simulator.engine)
        self.doses = np.random.default_rng(1).uniform(0.2, 0.9, (8, len(boosters)))

    def schedule(self, doses):
        running = np.isin(EDGES[:-1] // HOUR, [0, 1, 2, 3, 10, 11, 12, 19, 20])
        values = np.column_stack((running, doses[SLOTS]))
        return Schedule(self.system.actuators, EDGES[:-1], values, DAY)

    def epanet(self, doses):
        run = self.simulator.run(self.schedule(doses), flows=True)
        assert np.array_equal(run.times_s, EDGES)
        return run

    def routed(self, edges=EDGES, start=None, decay=1.0, gains=1.0):
        flows = flows_of(self.system.network, self.epanet(self.doses), edges)
        routing = Routing(start or self.layout.initial(), flows, decay)
        routing.dose(mean_doses_mg_l(self.schedule(self.doses), edges) * gains)
        return routing


@pytest.mark.parametrize(
    "sections",
    [
        {},
        {"reactions": "Global Bulk -0.5\nGlobal Wall -0.2"},
        {"mixing": "T 2COMP 0.3"},
        {"mixing": "T FIFO"},
        {"mixing": "T LIFO"},
    ],
    ids=str,
)
def test_each_single_dose_arrives_as_in_epanet(sections):
    town = Town(**sections)
    base = town.epanet(town.doses)
    for link in ("B", "E"):
        flows = base.flows_m3_s[:, town.system.network.links[link] - 1]
        assert flows.min() < -0.005 and flows.max() > 0.005
    edges = np.arange(1, len(EDGES))
    response = town.routed().response(SLOTS, 8, edges, town.layout.watched, 1e-4)
    assert response.nnz < 0.3 * np.prod(response.shape)
    gains = response.toarray().reshape(len(edges), -1, len(BOOSTERS), 8)
    for slot, booster in np.ndindex(town.doses.shape):
        more = town.doses.copy()
        more[slot, booster] += 1
        found = town.epanet(more).protected_mg_l[1:] - base.protected_mg_l[1:]
        # The pump's outlet, J1, stands still for hours, where EPANET shows the pipes beside it.
        assert gains[:, 1:, booster, slot] == approx(found[:, 1:], abs=0.012)
    assert gains[:, -1, 0].max() > 0.05, "the works' doses get into the tank"
    assert gains[:, 1, 1].max() > 0.5, "the tank's doses flow back to J2"


@pytest.mark.parametrize(
    "sections",
    [
        {"reactions": "Order Bulk 2\nOrder Tank 2\nGlobal Bulk -2"},
        {"reactions": "Order Bulk 0\nOrder Tank 0\nGlobal Bulk -0.3"},
        {"reactions": "Global Bulk -2\nLimiting Potential 0.3"},
        {"reactions": "Order Bulk -1\nOrder Tank -1\nGlobal Bulk -2\nLimiting Potential 5"},
        {"reactions": "Order Wall 0\nGlobal Wall -15"},
        {"reactions": "Bulk B -4\nWall F -0.5\nTank T -2"},
        {
            "reactions": "Global Wall -0.1",
            "options": "Units LPS\nQuality Chlorine mg/L\nDiffusivity 0",
        },
        {"reactions": "Global Bulk 0"},
        *(
            {"tanks": "T 26 4 1 8 14 900", "mixing": f"T {m}"}
            for m in ("MIXED", "2COMP 0.6", "FIFO")
        ),
        {
            "junctions": TOWN["junctions"].replace("6 day", "6 in"),
            "patterns": TOWN["patterns"] + "\nin 1 -0.5",
        },
        {"boosters": {"R": BOOSTERS["R"]}, "sources": "T CONCEN 0.3"},
        {
            "boosters": {"T": BOOSTERS["T"]},
            "sources": "R CONCEN 1 off",
            "patterns": TOWN["patterns"] + "\noff 1 0.5 0",
        },
        {"boosters": {"T": BOOSTERS["T"]}, "sources": "R SETPOINT 0.5", "quality": "R 0.8"},
        {"sources": "J2 MASS 300 day"},
        {"sources": "J2 SETPOINT 0.6 day"},
        {"sources": "J3 FLOWPACED 0.2"},
        {"junctions": TOWN["junctions"].replace("J3 0 6", "J3 0 -3"), "sources": "J3 CONCEN 1.5"},
        {"pipes": TOWN["pipes"] + " 0 CV"},
        {"boosters": BOOSTERS | {"J2": {"type": "setpoint", "dose": [0, 2]}}},
        {"boosters": {"R": {"type": "flow-paced", "dose": [0, 2]}}, "quality": "R 0.4"},
        {"boosters": {"T": {"type": "setpoint", "dose": [0, 2]}}, "sources": "R CONCEN 0.8 day"},
    ],
    ids=lambda sections: str(list(sections.values())[-1])[-40:],
)
def test_any_of_epanets_reactions_and_sources_is_routed_as_it_does(sections):
    town = Town(**sections)
    run, routing = town.epanet(town.doses), town.routed()
    assert routing.at(town.layout.watched)[:, 1:] == approx(run.protected_mg_l[:, 1:], abs=0.015)
    assert routing.dosed_kg.sum() == approx(run.dosed_kg, rel=0.02)


@pytest.mark.parametrize("mixing", ["T MIXED", "T 2COMP 0.3", "T FIFO", "T LIFO"])
def test_a_tank_that_overflows_is_routed_as_in_epanet(mixing):
    town = Town(tanks="T 26 4 0 4.5 14 0 * YES", mixing=mixing)
    schedule = town.schedule(town.doses)
    schedule.values[:, 0] = 1
    run = town.simulator.run(schedule, flows=True)
    assert (run.values[:, 0] > 4.499).mean() > 0.5
    routing = Routing(town.layout.initial(), flows_of(town.system.network, run, run.times_s))
    routing.dose(mean_doses_mg_l(schedule, run.times_s))
    assert np.abs(routing.at(town.layout.watched) - run.protected_mg_l).mean(axis=0).max() < 0.01


@pytest.mark.parametrize("reactions", ["Global Wall -0.5", "Order Wall 0\nGlobal Wall -8000"])
def test_feet_and_micrograms_are_converted(reactions):
    sections = {
        "pipes": "A R J1 3000 8 130\nB J1 J2 3000 8 130",
        "junctions": "J1 0 0\nJ2 0 150",
        "quality": "R 1000",
        "options": "Units GPM\nQuality Chlorine ug/L",
    }
    system = scenario(gravity(reactions=reactions, **sections), {"chlorine.protect": ["J2"]}).system
    simulator = Simulator(system)
    run = simulator.record_own_controls(DAY, chlorine=True, flows=True)[0]
    layout = Layout(simulator.engine)
    routing = Routing(layout.initial(), flows_of(system.network, run, EDGES))
    routing.dose(np.zeros((len(SLOTS), 0)))
    assert 0.5 < run.protected_mg_l[-1, 0] < 0.95
    assert routing.at(layout.watched)[-1] == approx(run.protected_mg_l[-1], abs=0.002)


@pytest.mark.parametrize("mixing", ["T MIXED", "T 2COMP 0.3", "T FIFO", "T LIFO"])
def test_a_day_in_pieces_keeps_what_is_on_its_way(mixing):
    town, contents, found = Town(mixing=mixing), None, []
    for hour in range(24):
        contents = town.routed(EDGES[hour * 12 : hour * 12 + 13], contents).end()[0]
        assert len(contents.parcels.conduits) <= 7 * 64
        found.append(contents.at(town.layout.watched))
    whole = town.routed().at(town.layout.watched)[12::12]
    assert np.abs(found - whole).mean() < 0.002


def test_the_slopes_are_those_of_routing_again():
    town = Town(BOOSTERS | {"J2": {"type": "setpoint", "dose": [0, 2]}})
    start, places, nudge = town.layout.initial(), town.layout.watched, 1e-4
    routing, at_start = town.routed(), np.zeros((len(start.mg_l), 6))
    at_start[:, -1] = 1
    slopes = routing.slopes_at(routing.slopes(at_start), places)
    nudged = [town.routed(decay=1 + nudge)]
    nudged += [town.routed(gains=1 + nudge * one) for one in np.eye(4)]
    nudged += [town.routed(start=replace(start, mg_l=start.mg_l + nudge))]
    for parameter, moved in enumerate(nudged):
        found = (moved.at(places) - routing.at(places))[1:] / nudge
        assert np.abs(found).max() > 0.05
        assert np.abs(slopes[..., parameter] - found).mean() < 1e-3


def test_the_backward_pass_agrees_with_the_forward_one():
    town = Town()
    routing, places = town.routed(), town.layout.watched
    weights = np.random.default_rng(2).random((len(SLOTS), len(places)))
    forwards = weights.ravel() @ routing.response(SLOTS, 8, np.arange(1, len(EDGES)), places, 1e-12)
    backwards = routing.influence(places, weights)[:, town.layout.boosters]
    assert backwards.reshape(8, -1, 3).sum(axis=1).T.ravel() == approx(forwards)


@pytest.mark.parametrize("seed", range(8))
def test_any_flows_leave_even_chlorine_even(seed):
    random = np.random.default_rng(seed)
    mixing = ["T MIXED", "T 2COMP 0.3", "T FIFO", "T LIFO"][seed % 4]
    town = Town(mixing=mixing, reactions="Global Bulk 0")
    flows = flows_of(town.system.network, town.epanet(town.doses), EDGES[::6])
    moved_m3 = random.normal(0, 30, flows.moved_m3.shape) * random.integers(
        0, 2, flows.moved_m3.shape
    )
    start = town.layout.initial()
    routing = Routing(replace(start, mg_l=0 * start.mg_l + 0.7), flows._replace(moved_m3=moved_m3))
    routing.dose(np.tile([0.7, 0, 0], (len(moved_m3), 1)))
    assert routing.at(town.layout.watched) == approx(0.7)
    assert routing.end()[0].mg_l == approx(0.7)


def test_flows_past_the_end_are_those_of_a_day_before():
    town = Town()
    flows = flows_of(town.system.network, town.epanet(town.doses), np.arange(0, 3 * DAY + 1, HOUR))
    assert flows.moved_m3[48:] == approx(flows.moved_m3[:24])


def test_a_real_networks_consumers_get_epanets_chlorine():
    system = load_scenario("net3-boosters", {"chlorine.protect": "consumers"}).system
    simulator = Simulator(system)
    own = simulator.record_own_controls(DAY)[1]
    doses = np.random.default_rng(1).uniform(0, 2, (8, 2))[SLOTS]
    schedule = Schedule(system.actuators, EDGES[:-1], np.hstack((own.at(EDGES[:-1]), doses)), DAY)
    run, layout = simulator.run(schedule, flows=True), Layout(simulator.engine)
    routing = Routing(layout.initial(), flows_of(system.network, run, EDGES))
    routing.dose(doses)
    misses = routing.at(layout.watched)[:, 3:] - run.protected_mg_l[run.times_s.searchsorted(EDGES)]
    assert np.quantile(np.abs(misses), 0.99) < 0.01
