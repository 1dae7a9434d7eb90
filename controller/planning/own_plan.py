"""The file's own controls as a plan: a search's seed, the least it must achieve, its baseline."""

from dataclasses import replace

import numpy as np

from controller.planning.evaluator import Evaluator
from controller.planning.plan import PlanBaseline
from controller.planning.problem import Problem
from controller.planning.violations import violations
from twin.arrays import Floats
from twin.epanet.own_controls import CLOSED, OPEN
from twin.schedule import Schedule


def own_schedule(evaluator: Evaluator) -> Schedule:
    """What the own controls do to the drives, in values that the drives may be given."""
    problem, engine = evaluator.problem, evaluator.simulator.engine
    evaluator.budget.spent += 1
    positions = dict(problem.state.positions)
    speeds = {pump.index: pump.speed for pump in problem.system.network.pumps}
    for drive, past, gain in zip(
        problem.system.drives, problem.past or (), engine.gains, strict=False
    ):
        # Timers catch up, and level controls take a link as they find it.
        position = engine.own_controls.due_position(drive.index, problem.start_s)
        if position is None and drive.switched:
            position = OPEN if past.on else CLOSED
        if position is not None:
            is_running = drive.kind == "pump" and position > 0
            positions[drive.index] = (
                gain * (speeds[drive.index] if position == OPEN else position)
                if is_running
                else position
            )
    state = replace(problem.state, positions=positions)
    done = evaluator.simulator.record_own_controls(problem.end_s, state)[1]
    if not len(done.times_s):
        done = problem.schedule(np.ones((len(problem.system.drives), problem.slots)))
    values = legal_values(problem, done.values.T).T
    rows = np.concatenate(([True], (values[1:] != values[:-1]).any(axis=1)))
    return Schedule(done.actuators, done.times_s[rows], values[rows], problem.end_s)


def with_doses(problem: Problem, schedule: Schedule, doses: Floats | None) -> Schedule:
    """A schedule's drives, with these doses [booster, dose slot] beside them."""
    if doses is None:
        return schedule
    dosed = problem.schedule(on_grid(problem, schedule), doses)
    times_s = np.union1d(schedule.times_s, dosed.times_s)
    drives = len(problem.system.drives)
    values = np.hstack((schedule.at(times_s)[:, :drives], dosed.at(times_s)[:, drives:]))
    return Schedule(dosed.actuators, times_s, values, problem.end_s)


def own_baseline(evaluator: Evaluator) -> PlanBaseline:
    """The own controls, simulated and judged as a plan is, at no charge to the budget."""
    problem = evaluator.problem
    trajectory = evaluator.simulator.record_own_controls(
        problem.end_s, problem.state, chlorine=True, step_s=problem.step_s
    )[0]
    return PlanBaseline(
        trajectory,
        evaluator.cost(trajectory).energy,
        evaluator.chlorine_error_mg_l(trajectory),
        violations(evaluator, trajectory, []),
    )


def on_grid(problem: Problem, schedule: Schedule) -> Floats:
    """[drive, slot]: what a schedule does in the middle of each switch slot."""
    edges_s = problem.switch_edges_s
    values = schedule.at((edges_s[:-1] + edges_s[1:]) // 2).T
    return legal_values(problem, values[: len(problem.system.drives)])


def legal_values(problem: Problem, drives: Floats) -> Floats:
    """The drives clipped to their ranges; 0 where switched off, and as they stay if stuck."""
    legal = np.zeros(drives.shape)
    for number, rules in enumerate(problem.system.drives):
        running = drives[number] > 0 if rules.switched else True
        clipped = drives[number].clip(rules.low, rules.high) * running
        legal[number] = problem.out_of_order.get(number, clipped)
    return legal
