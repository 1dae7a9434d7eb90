"""An interrupted search hands back its best plan so far, from whichever stage it is in."""

import math
import threading
from functools import partial
from itertools import count

import numpy as np
import psutil
import pytest
from support.opcua_rig import until

from controller.dosing.planned import rough_doses
from controller.linear_program import LinearProgram
from controller.planning.budget import Budget
from controller.planning.evaluator import Evaluator
from controller.planning.hybrid.island import Island, StageTask
from controller.planning.own_plan import on_grid, own_schedule
from controller.planning.planner import ROUGH_DOSES, plan_day
from controller.planning.reference import day_problem
from controller.settings import METHODS
from scenarios.scenario import load_scenario
from twin.parallel.pool import WorkerPool
from twin.simulation.simulator import Simulator


def evaluator_of(keys=None):
    scenario = load_scenario("two-source", keys)
    simulator = Simulator(scenario.system)
    return Evaluator(day_problem(scenario.control, simulator), simulator, Budget(math.inf))


def plan_interrupted_at(scenario, question, evaluations):
    """The plan if the search is interrupted when it asks for that time, and how often it asked."""
    asked = count()
    plan = plan_day(
        scenario.control, 1, evaluations, workers=1, interrupted=lambda: next(asked) >= question
    )
    return plan, next(asked)


@pytest.mark.parametrize("method", METHODS)
def test_each_stage_leaves_a_whole_plan_that_is_judged_by_its_replay(method):
    scenario = load_scenario("two-source", {"control.method": method})
    system, evaluations = scenario.system, 2400 if method == "hybrid" else 200
    whole, questions = plan_interrupted_at(scenario, math.inf, evaluations)
    assert not whole.interrupted
    shares = {"hybrid": (0.002, 0.03, 0.15, 0.4, 0.7), "milp": (0.8, 0.95)}.get(method, (0.01, 0.5))

    plans = [plan_interrupted_at(scenario, s * questions, evaluations)[0] for s in shares]

    for plan in plans:
        assert plan.interrupted
        assert plan.schedule.actuators == system.actuators
        replay = Simulator(system).run(plan.schedule)
        assert replay.energy_kwh == pytest.approx(plan.energy_kwh)
        margins = np.minimum(replay.values - system.lows, system.highs - replay.values)
        assert (margins >= -system.tolerances).all() or not plan.feasible
    assert plans[0].evaluations < whole.evaluations
    if method == "hybrid":
        assert ROUGH_DOSES in plans[1].notices
        assert ROUGH_DOSES not in plans[-1].notices
        assert plans[2].feasible and plans[-1].feasible
        assert plans[-1].energy_cost == pytest.approx(whole.energy_cost, rel=0.02)


@pytest.mark.parametrize("method", METHODS)
def test_with_no_candidate_yet_there_is_no_plan(method):
    with pytest.raises(KeyboardInterrupt):
        plan_interrupted_at(load_scenario("two-source", {"control.method": method}), 0, 100)


def test_an_island_in_a_child_process_hands_back_what_it_found():
    problem, stop = evaluator_of().problem, threading.Event()
    others = psutil.Process().children()

    def tasks(evaluations):
        return [StageTask("seed", n, Budget(evaluations), is_interruptible=True) for n in (1, 2)]

    with WorkerPool(partial(Island, problem), 2, interrupted=stop.is_set) as pool:
        (child,) = set(psutil.Process().children()) - set(others)
        assert len(list(pool.map(tasks(10)))) == 2
        busy_s = child.cpu_times().user + 0.3
        threading.Thread(
            target=lambda: until(lambda: child.cpu_times().user > busy_s) and stop.set()
        ).start()
        results = list(pool.map(tasks(1e9)))
        assert list(pool.map(tasks(1e9))) == []

    assert [bool(result.records) for result in results] == [True, True]
    assert not child.is_running()


def test_a_solve_that_would_take_ages_gives_its_best_point_so_far():
    # A market split problem (Cornuéjols and Dawande), with slacks so that any choice is feasible.
    weights = np.random.default_rng(1).integers(1, 100, (10, 100))
    halves, slacks = weights.sum(axis=1) // 2.0, np.hstack((np.eye(10), -np.eye(10)))
    is_choice = np.arange(120) < 100
    matrix = np.hstack((weights, slacks))
    highs = np.where(is_choice, 1, np.inf)
    program = LinearProgram(
        1.0 - is_choice, matrix, halves, halves, np.zeros(120), highs, is_choice
    )
    threads, busy_s = set(threading.enumerate()), psutil.Process().cpu_times().user + 0.5

    point = program.solve(interrupted=lambda: psutil.Process().cpu_times().user > busy_s)

    assert matrix @ point == pytest.approx(halves)
    assert until(lambda: set(threading.enumerate()) <= threads)


def test_rough_doses_hold_longer_where_there_are_too_many_to_choose():
    evaluator = evaluator_of({"control.quality_step": "5min", "control.hydraulic_step": "5min"})
    drives = on_grid(evaluator.problem, own_schedule(evaluator))

    doses = rough_doses(evaluator, drives)

    least = evaluator.problem.least_doses()
    assert doses.shape == least.shape
    assert evaluator.budget.spent < doses.size / 4
    errors = [evaluator.chlorine_error_mg_l(evaluator.simulate(drives, d)) for d in (doses, least)]
    assert errors[0] < errors[1] / 2
