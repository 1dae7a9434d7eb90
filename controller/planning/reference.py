"""The yardsticks of a plan, and the problem of one repeating day."""

import numpy as np

from controller.base import ControlSetup
from controller.planning.problem import Problem, Reference, grid_s
from twin.clock import HOUR_S
from twin.costs import operating_cost
from twin.epanet.codes import SolverWarning
from twin.schedule import Schedule
from twin.simulation.calibration import Calibration
from twin.simulation.simulator import Simulator, Trajectory

# Where a file's controls run next to nothing, a share of running everything stands in.
_SHARE_OF_ALL_ON = 0.3
_IDLE_SHARE = 0.02
_MAX_PERIODS = 48
_EXCUSABLE = {SolverWarning.UNSTABLE, SolverWarning.VALVE_CANNOT_DELIVER}


def measure_reference(simulator: Simulator, horizon_s: int) -> Reference:
    """The yardsticks from a run on the own controls; with all on, if those hardly pump."""
    system = simulator.system
    own = simulator.run_own_controls(horizon_s)
    all_on = np.array([[drive.high for drive in system.drives]])
    flat_out = simulator.run(
        Schedule(system.drives, np.array([0]), all_on, horizon_s), chlorine=False
    )
    cost, most = _turnover(simulator, own), _turnover(simulator, flat_out)
    if cost <= _IDLE_SHARE * most:
        own, cost = flat_out, _SHARE_OF_ALL_ON * most
    supplied_m3 = own.lengths_s @ np.maximum(own.supply_m3_s[:-1], 0).sum(axis=1)
    supply_m3_s = max(supplied_m3 / horizon_s, sum(system.network.base_demand_m3_s.values()))
    return Reference(
        cost=cost or 1.0,
        supply_m3_s=supply_m3_s,
        cost_per_m3=cost / (supplied_m3 or 1.0),
        steps=len(own.lengths_s),
        warnings=frozenset({warning for _, warning in own.warnings} & _EXCUSABLE),
    )


def _turnover(simulator: Simulator, trajectory: Trajectory) -> float:
    """The cost with every price taken as positive, so that it cannot cancel to nothing."""
    cost = operating_cost(
        simulator.system, trajectory.times_s, trajectory.power_kw[:-1], trajectory.supply_m3_s[:-1]
    )
    return cost.turnover()


def day_problem(setup: ControlSetup, simulator: Simulator) -> Problem:
    """The problem of one repeating horizon, from the file's initial state.

    Its hydraulic step is the file's, unless `control.hydraulic_step` is set.
    """
    system, settings = setup.system, setup.settings
    calibration = Calibration(demand_over_time=setup.demand_forecast)
    simulator.calibrate(calibration)
    state = simulator.initial_state
    low_m, high_m = system.final_level_m
    return Problem(
        system=system,
        settings=settings,
        reference=measure_reference(simulator, settings.horizon_s),
        state=state,
        switch_edges_s=grid_s(0, settings.horizon_s, settings.switch_step_s),
        dose_edges_s=grid_s(0, settings.horizon_s, settings.quality_step_s),
        step_s=settings.hydraulic_step_s or system.network.clock.hydraulic_step_s,
        final_levels_m=(state.levels_m + low_m, state.levels_m + high_m),
        calibration=calibration,
    )


def coarse_slots(problem: Problem, least_s: int = HOUR_S) -> list[int]:
    """The switch slots that begin periods of about `least_s`, and the end of the last."""
    edges_s = problem.switch_edges_s
    slot_s = int(np.diff(edges_s).max())
    period_s = max(1, least_s // slot_s) * slot_s
    periods = edges_s[:-1] // period_s
    return [0, *(np.flatnonzero(np.diff(periods)) + 1).tolist(), problem.slots]


def period_slots(problem: Problem) -> list[int]:
    """The `coarse_slots` of the MILP's periods: hours, or longer ones on a long horizon."""
    return coarse_slots(problem, max(HOUR_S, (problem.end_s - problem.start_s) // _MAX_PERIODS))
