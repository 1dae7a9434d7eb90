"""The MILP's own parts, and the margins that it is given."""

import subprocess
import sys

import numpy as np
from pytest import approx
from support.hand_networks import pumped, scenario

from controller.planning.budget import Budget
from controller.planning.evaluator import Evaluator
from controller.planning.milp.builder import build_solver
from controller.planning.milp.snapshots import linearise
from controller.planning.reference import day_problem, period_slots
from controller.planning.stations import find_stations
from twin.simulation.simulator import Simulator


def test_a_tank_fills_up_before_it_turns_water_away():
    loaded = scenario(pumped(), {"limits.level.T": [0, 8]})
    simulator = Simulator(loaded.system)
    problem = day_problem(loaded.control, simulator)
    evaluator, stations = (
        Evaluator(problem, simulator, Budget(0)),
        find_stations(problem, simulator),
    )
    slots, levels_m = period_slots(problem), np.full((25, 1), 4.0)
    linear = linearise(evaluator, stations, slots, evaluator.switching_rules.all_on(), levels_m)
    solver = build_solver(evaluator, stations, slots, linear)
    point = np.zeros(len(solver.program.costs))
    # A level held at 4 m by spilling 1.5 m an hour for 4 h, and then 1 m lower.
    point[solver.columns(solver.model.spills[:4])] = 1.5
    point[solver.columns(solver.model.deviations[5:])] = -1.0
    assert solver.levels_m(point)[:6, 0] == approx([4, 5.5, 7, 8, 8, 7])


def test_pyomo_loads_without_scipys_statistics_and_leaves_them_usable():
    program = (
        "import sys, controller.two_layer, scipy\n"
        "assert 'pyomo.core' in sys.modules and 'scipy.stats' not in sys.modules\n"
        "assert scipy.stats.norm.cdf(0) == 0.5\n"
        "from scipy.spatial import KDTree\n"
        "import pyomo.environ\n"
    )
    subprocess.run([sys.executable, "-c", program], check=True)
