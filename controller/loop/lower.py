"""The lower layer: it corrects the planned doses from the analysers, every quality step.

Water dosed now reaches a node only later, by a delay that moves with the flows. So the model
predicts what all earlier doses will still do, and an LP chooses the doses to come.
"""

from dataclasses import replace

import numpy as np

from controller.dosing.forecast import ChlorineForecast, dosed_until_s, routing_edges_s
from controller.dosing.lp import best_doses
from controller.dosing.response import DoseResponse
from controller.estimator.estimator import Estimator
from controller.planning.own_plan import with_doses
from controller.planning.plan import OperatingPlan
from controller.planning.problem import Problem, grid_s
from twin.arrays import Floats

# The far future is less sure, and will be corrected again.
_WEIGHT_HALVES_H = 4.0


class LowerLayer:
    """Corrects the plan's doses once every quality step, from the predicted chlorine."""

    def __init__(self, estimator: Estimator, quality_step_s: int) -> None:
        self._estimator, self._quality_step_s = estimator, quality_step_s
        self._plan: OperatingPlan | None = None
        self._response: DoseResponse | None = None
        self._step = -1
        self._doses: Floats = np.zeros((0, 0))

    def doses_mg_l(self, plan: OperatingPlan, problem: Problem) -> Floats:
        """The corrected dose to apply now, for each booster."""
        time_s, drives = self._estimator.time_s, len(problem.system.drives)
        if plan is not self._plan:
            self._plan, self._response, self._step = plan, plan.response, -1
            self._doses = plan.schedule.in_slots(problem.dose_edges_s)[drives:]
        if time_s // self._quality_step_s != self._step:
            self._step = time_s // self._quality_step_s
            self._correct(plan, problem)
        return self._doses[:, problem.dose_edges_s.searchsorted(time_s, "right") - 1]

    def _correct(self, plan: OperatingPlan, problem: Problem) -> None:
        estimator, time_s = self._estimator, self._estimator.time_s
        now = replace(problem, state=estimator.state(), contents=estimator.contents())
        schedule = with_doses(problem, plan.schedule, self._doses).between(time_s, problem.end_s)
        edges_s = routing_edges_s(problem, dosed_until_s(problem))
        edges_s = np.union1d(time_s, edges_s[edges_s > time_s])
        # Further on, a replan will mend whatever the plan's drift would do to the flows.
        near = schedule.between(time_s, min(time_s + problem.replan_s, problem.end_s))
        simulator = estimator.simulator
        simulator.calibrate(estimator.calibration(grid_s(time_s, near.end_s, problem.step_s)))
        forecast = ChlorineForecast(now, simulator, near, edges_s, plan.trajectory)
        model_mg_l = forecast.watched_mg_l(schedule)
        if not (self._response and self._response.holds_for(forecast.flows)):
            self._response = forecast.response()
        assert estimator.chlorine
        ratios, trace_mg_l = estimator.chlorine.watched_ratios(), estimator.chlorine.trace_mg_l
        predicted_mg_l = (model_mg_l + trace_mg_l) * ratios - trace_mg_l
        self._doses = best_doses(
            problem, self._response, self._doses, predicted_mg_l, time_s, _weight_of, ratios
        )


def _weight_of(hours_ahead: Floats) -> Floats:
    return np.power(0.5, hours_ahead / _WEIGHT_HALVES_H)
