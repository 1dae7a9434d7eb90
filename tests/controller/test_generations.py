"""The short cuts of the paper's GAs, against judging each plan alone and against DEAP."""

import random
from dataclasses import replace

import numpy as np
import pytest
from deap import tools
from pytest import approx
from support.hand_networks import pumped, scenario

from controller.planning.budget import Budget
from controller.planning.evaluator import Evaluator
from controller.planning.paper_ga import algorithms
from controller.planning.paper_ga.generation import GenerationEvaluator
from controller.planning.reference import day_problem
from controller.planning.selection import Individual, sample_universally, seeded
from scenarios.scenario import load_scenario
from twin.simulation.simulator import Simulator
from twin.transport.layout import Layout

CASES = {
    "two-source": lambda: load_scenario("two-source", {"costs.chlorine": 3.0}),
    "net1's consumers": lambda: load_scenario("net1-booster", {"chlorine.protect": "consumers"}),
    "net3": lambda: load_scenario("net3-boosters"),
    "no chlorine, and a tank that chatters": lambda: scenario(pumped(tanks="T 26 4 0 4.5 3 0")),
}


def judge_of(case, evaluations, is_routed=False):
    simulator = Simulator(case.system)
    problem = day_problem(case.control, simulator)
    if is_routed and case.system.has_chlorine:
        problem = replace(problem, contents=Layout(simulator.engine).initial())
    return Evaluator(problem, simulator, Budget(evaluations))


@pytest.mark.parametrize("is_routed", [False, True])
@pytest.mark.parametrize("name", CASES)
def test_a_generation_is_judged_as_its_plans_are_alone(name, is_routed):
    case = CASES[name]()
    together, alone = (judge_of(case, 30, is_routed) for _ in range(2))
    chromosomes, evaluate = algorithms.Chromosomes(together, 1), GenerationEvaluator(together)
    drawn = list(chromosomes.decode(np.array([chromosomes.draw() for _ in range(4)])))
    plans = [(drives, doses) for drives, _ in drawn for _, doses in drawn] * 2
    judged = evaluate(plans[:10]) + evaluate(plans[10:])
    expected = [alone(*plan, repaired=False) for plan in plans[:30]]
    assert together.budget.spent == 30
    assert np.array([c[2:] for c in judged]) == approx(np.array([c[2:] for c in expected]), 1e-12)
    assert [(n, c[2:]) for n, c in together.records] == [(n, c[2:]) for n, c in alone.records]


def test_a_plan_met_lately_is_not_simulated_again(monkeypatch):
    evaluator = judge_of(load_scenario("two-source"), 10)
    chromosomes, evaluate = algorithms.Chromosomes(evaluator, 1), GenerationEvaluator(evaluator)
    plans = list(chromosomes.decode(np.array([chromosomes.draw()])))
    (first,) = evaluate(plans)
    monkeypatch.delattr(evaluator.simulator, "engine")
    assert evaluate(plans)[0] is first


@pytest.mark.parametrize("seed", range(20))
def test_universal_sampling_chooses_as_deap_does(seed):
    merits = random.Random(seed).choices(range(1, 41), k=40)
    population = [Individual(place, merit) for place, merit in enumerate(merits)]
    with seeded(seed):
        theirs = [one.candidate for one in tools.selStochasticUniversalSampling(population, 40)]
    with seeded(seed):
        assert sample_universally(np.array(merits, dtype=float), 40) == theirs
