"""The problem that each replan solves, from the estimate and the margins."""

import math
from dataclasses import replace

import numpy as np

from controller.base import ControlSetup
from controller.dosing.forecast import ChlorineForecast
from controller.estimator.estimator import Estimator
from controller.loop.margins import ErrorModel
from controller.planning.budget import Budget
from controller.planning.evaluator import Evaluator
from controller.planning.own_plan import own_schedule
from controller.planning.problem import DrivePast, Problem, grid_s
from controller.planning.reference import day_problem
from controller.settings import Weights
from twin.arrays import Ints
from twin.clock import DAY_S, HOUR_S, MINUTE_S
from twin.epanet.engine import State
from twin.schedule import Schedule
from twin.transport.flows import FINEST_STEP_S
from twin.transport.layout import Contents

_FINEST_CHECK_S = 5 * MINUTE_S
# Dose slots widen to 3 h from 2 h after the next replan, and to 6 h from 8 h after it.
_LATE_DOSE_STEPS_S = {2 * HOUR_S: 3 * HOUR_S, 8 * HOUR_S: 6 * HOUR_S}
# A start of every drive is worth avoiding for this share of a day's cost.
_START_PRICE = 2e-3
_USUAL_STARTS = 6


class ProblemMaker:
    """Builds each replan's problem."""

    def __init__(self, setup: ControlSetup, estimator: Estimator, replan_s: int) -> None:
        self._setup, self._estimator, self._replan_s = setup, estimator, replan_s
        weights = setup.settings.weights if setup.system.chlorine_columns else Weights()
        total = weights.cost + weights.quality
        # What counts as a clear gain is a share of the objective, so only the ratio may matter.
        shares = Weights(cost=weights.cost / total, quality=weights.quality / total)
        self._settings = setup.settings.model_copy(update={"weights": shares})
        self._day = day_problem(setup, estimator.simulator)
        step_s = setup.settings.loop_switch_step_s or setup.settings.switch_step_s
        self.switch_step_s = math.ceil(setup.cycle_s / step_s) * step_s
        """No finer than commands can be given."""
        self._check_step_s = max(setup.cycle_s, _FINEST_CHECK_S)
        own = estimator.simulator.run_own_controls(DAY_S)
        self.errors = ErrorModel(setup.system, estimator, own, self._check_step_s)

    def problem(
        self,
        past: tuple[DrivePast, ...],
        ahead: Schedule | None,
        at_once: bool,
        left: frozenset[int],
    ) -> Problem:
        """The next replan's problem, from the estimate or from where it will be after `ahead`.

        Only a plan that is to act `at_once` may switch between the steps of the grid. The drives
        that are `left` to the own controls do what those do on the model.
        """
        system, settings, estimator = self._setup.system, self._settings, self._estimator
        state, contents = estimator.state(), estimator.contents()
        if ahead:
            state, contents = self._after(ahead, state, contents)
        start_s, step_s = state.time_s, self.switch_step_s
        end_s = start_s - start_s % step_s + max(settings.horizon_s, step_s)
        # The forecast also covers the day after, by which the water left is valued.
        edges_s = grid_s(start_s, end_s + DAY_S, self._day.step_s)
        calibration = estimator.calibration(edges_s)
        checked_s = min(start_s + self._replan_s + self._check_step_s, end_s)
        anywhere_m = np.full(len(state.levels_m), np.inf)
        drives = max(len(system.drives), 1)
        obedience = estimator.feedback.obedience
        problem = Problem(
            system=system,
            settings=settings,
            reference=self._day.reference,
            state=state,
            switch_edges_s=grid_s(start_s, end_s, step_s),
            dose_edges_s=self._dose_edges_s(start_s, end_s),
            step_s=self._day.step_s,
            final_levels_m=(-anywhere_m, anywhere_m),
            contents=contents,
            calibration=calibration,
            high_losses=self.errors.high_losses(calibration, start_s),
            low_demand=self.errors.low_demand(calibration, start_s),
            checks_s=tuple(grid_s(start_s, checked_s, self._check_step_s)[:-1].tolist()),
            replan_s=self._replan_s,
            past=past,
            out_of_order=obedience.out_of_order,
            refusing=frozenset(obedience.refused),
            offsets=estimator.pumps.offsets.copy(),
            margins=self.errors.margins(),
            paid_peak_kw=estimator.peak_kw,
            start_price=_START_PRICE * DAY_S / settings.horizon_s / drives**0.5,
            usual_starts=_USUAL_STARTS,
            held_until_s=start_s if at_once else start_s + -start_s % step_s,
            held_values=ahead.values[-1] if ahead else estimator.feedback.values,
        )
        if not left:
            return problem
        own = own_schedule(Evaluator(problem, estimator.simulator, Budget(0)))
        return replace(problem, left=left, own=own)

    def _after(
        self, ahead: Schedule, state: State, contents: Contents | None
    ) -> tuple[State, Contents | None]:
        """The state and the chlorine at the end of a schedule that starts from these."""
        simulator, edges_s = self._estimator.simulator, np.array([state.time_s, ahead.end_s])
        simulator.calibrate(self._estimator.calibration(edges_s))
        if contents:
            now = replace(self._day, state=state, contents=contents)
            edges_s = grid_s(state.time_s, ahead.end_s, FINEST_STEP_S)
            contents = ChlorineForecast(now, simulator, ahead, edges_s).contents_after(ahead)
        else:
            simulator.run(ahead, state, chlorine=False)
        engine = simulator.engine
        return State(ahead.end_s, engine.levels_m(), engine.positions()), contents

    def _dose_edges_s(self, start_s: int, end_s: int) -> Ints:
        """The edges of the dose slots, wider where a later plan will decide afresh."""
        step_s = self._setup.settings.quality_step_s
        edges_s = grid_s(start_s, end_s, step_s)
        for after_s, late_s in _LATE_DOSE_STEPS_S.items():
            is_fine = (edges_s <= start_s + self._replan_s + after_s) | (edges_s == end_s)
            edges_s = edges_s[is_fine | (edges_s % (math.ceil(late_s / step_s) * step_s) == 0)]
        return edges_s
