"""How each dose reaches each analyser, measured on the model."""

from dataclasses import replace
from weakref import WeakKeyDictionary

import numpy as np

from controller.planning.evaluator import Evaluator
from controller.planning.plan import DoseResponse
from twin.arrays import Floats, Ints
from twin.schedule import Schedule
from twin.simulation.simulator import Simulator

_NUDGE_OF_RANGE = 0.25
_FELT = 1e-4
_watching_boosters: WeakKeyDictionary[Simulator, Simulator] = WeakKeyDictionary()


def measure_response(
    evaluator: Evaluator, drives: Floats, doses: Floats
) -> tuple[DoseResponse, Floats]:
    """The dose response under these drives, by one simulation for each dose.

    Also returns the chlorine [time, analyser] that these doses give, and leaves the response in
    `evaluator.response`.
    """
    problem = evaluator.problem
    base = evaluator.simulate(drives, doses)
    times_s, chlorine_mg_l = base.analysed[0][1:], base.analysed[1][1:]
    gains, used_kg = np.zeros((*chlorine_mg_l.shape, *doses.shape)), np.zeros(doses.shape)
    lows, highs = problem.dose_range_mg_l
    floors_mg_l = _floors_mg_l(evaluator, drives, doses)
    probe, unnudged = evaluator, base
    if problem.checks_s:
        # What a dose adds does not depend on what is in the pipes already, nor on fine steps.
        bare = replace(problem, lead_in=None, checks_s=())
        probe = Evaluator(bare, evaluator.simulator, evaluator.budget)
        unnudged = probe.simulate(drives, doses)
    before_mg_l = unnudged.chlorine_mg_l(times_s)
    for (booster, slot), dose_mg_l in np.ndenumerate(np.maximum(doses, floors_mg_l)):
        nudge_mg_l = _NUDGE_OF_RANGE * (highs[booster] - lows[booster])
        if nudge_mg_l and len(drives) + booster not in problem.unavailable:
            nudged = doses.copy()
            # Always upwards, even out of range, as below its floor a dose does nothing.
            nudged[booster, slot] = dose_mg_l + nudge_mg_l
            run = probe.simulate(drives, nudged)
            gains[:, :, booster, slot] = (run.chlorine_mg_l(times_s) - before_mg_l) / nudge_mg_l
            used_kg[booster, slot] = (run.dosed_kg - unnudged.dosed_kg) / nudge_mg_l
    gains[gains < _FELT] = 0.0
    evaluator.response = DoseResponse(
        drives, problem.dose_edges_s, times_s, gains, used_kg, floors_mg_l
    )
    return evaluator.response, chlorine_mg_l


def _floors_mg_l(evaluator: Evaluator, drives: Floats, doses: Floats) -> Floats:
    """[booster, slot]: the dose below which a setpoint booster adds nothing to its water."""
    problem, floors_mg_l = evaluator.problem, np.zeros(doses.shape)
    for number, booster in enumerate(problem.system.boosters):
        gain = problem.calibration.gains.get(len(drives) + number, 1.0)
        if gain and problem.system.settings.boosters[booster.id].type == "setpoint":
            without = doses.copy()
            without[number] = 0.0
            evaluator.budget.spent += 1
            times_s, found_mg_l = _at_boosters(evaluator, problem.schedule(drives, without))
            firsts = times_s.searchsorted(problem.dose_edges_s[:-1], "right").clip(
                max=len(times_s) - 1
            )
            # The least, as a node with no flow shows the last water that passed it.
            floors_mg_l[number] = np.minimum.reduceat(found_mg_l[:, number], firsts) / gain
    return floors_mg_l


def _at_boosters(evaluator: Evaluator, schedule: Schedule) -> tuple[Ints, Floats]:
    """Times and chlorine [time, booster], from a model that has its analysers there."""
    problem, system = evaluator.problem, evaluator.problem.system
    if (twin := _watching_boosters.get(evaluator.simulator)) is None:
        at_boosters = system.with_analysers(tuple(booster.id for booster in system.boosters))
        twin = _watching_boosters[evaluator.simulator] = Simulator(at_boosters)
    twin.calibrate(problem.calibration)
    return twin.run(
        schedule, problem.state, step_s=problem.step_s, lead_in=problem.lead_in
    ).analysed
