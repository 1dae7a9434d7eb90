"""A replan's fitness: it minds the near hours most, and values the water left at the end."""

import numpy as np

from controller.dosing.forecast import ChlorineForecast
from controller.loop.water_value import WaterValue
from controller.planning.budget import Budget
from controller.planning.evaluator import (
    BREACH,
    PENALTY,
    WORST_EXCESS,
    Candidate,
    Evaluator,
    PlanMeasures,
)
from controller.planning.problem import MARGIN_PENALTY, TOP_MARGIN_SHARE, Problem
from twin.arrays import Floats, Ints
from twin.clock import HOUR_S
from twin.schedule import Schedule
from twin.simulation.simulator import Simulator, Trajectory

_HARM_OF_AN_HOUR = 0.03
# Enough to prefer a plan that keeps every limit to one that is all but equal.
_INFEASIBLE = 0.006
_CHLORINE_MARGIN_PENALTY = 0.6
# Of the band.
_WIDEST_MARGIN = 0.2


class ReplanEvaluator(Evaluator):
    """Scores a replan's candidates. Only what is broken in the near hours is their `violation`.

    Later plans can still mend the rest, so that counts the less the later it comes.
    """

    def __init__(self, problem: Problem, simulator: Simulator, budget: Budget) -> None:
        super().__init__(problem, simulator, budget)
        # So that chlorine weighs the same against cost in any part of the horizon.
        self.horizon_s = problem.settings.horizon_s
        self._middles_m = (self.lows[: self.tanks] + self.highs[: self.tanks]) / 2
        self.water = WaterValue(*np.zeros((4, self.tanks)))
        self._under_low_demand: dict[bytes, Floats] = {}
        self._high_loss_excess: dict[bytes, float] = {}

    def to_candidate(
        self,
        trajectory: Trajectory,
        drives: Floats,
        doses: Floats | None,
        repaired: bool,
        measures: PlanMeasures | None = None,
    ) -> Candidate:
        problem = self.problem
        if not trajectory.complete:
            return super().to_candidate(trajectory, drives, doses, repaired)
        objective = problem.cost_weight * self.cost(trajectory).total(problem.paid_peak_kw)
        objective -= self.water.of(trajectory.values[-1, : self.tanks])
        urgency = problem.urgency(trajectory.times_s)
        harm, violation = (
            self.harm(trajectory, near) + self.chlorine_harm(trajectory, near)
            for near in (False, True)
        )
        penalty = PENALTY * harm + _INFEASIBLE * (harm > 0)
        warned_s = [
            t for t, warning in trajectory.warnings if warning not in self.tolerated_warnings
        ]
        penalty += BREACH * urgency[trajectory.times_s.searchsorted(warned_s)].max(initial=0)
        if not repaired:
            violation += BREACH * (breaches := self.count_breaches(drives))
            penalty += PENALTY * BREACH * breaches
        if doses is not None:
            objective += problem.quality_weight * (self.chlorine_error_mg_l(trajectory) or 0.0)
            depths = self.stale_water(trajectory, drives, doses)
            penalty += _CHLORINE_MARGIN_PENALTY * self.of_all_nodes(trajectory.analysed[0], depths)
        penalty += MARGIN_PENALTY * self._margins_used(trajectory, urgency)
        penalty += PENALTY * self._under_high_losses(trajectory, problem.schedule(drives))
        penalty += problem.start_price * self.switching_rules.wear(drives)
        return Candidate(drives, doses, objective, violation, objective + float(penalty))

    def harm(self, run: Trajectory, only_near: bool = False) -> float:
        """Σ of each hydraulic limit's worst excess and time outside, the more the sooner."""
        if not run.complete:
            return WORST_EXCESS * len(self.lows)
        shares = self._shares(run.times_s, only_near)
        excess = self._excess(run.values, 0.0)[1:, : self.hydraulic_limits]
        return float(_harms(run.times_s, excess, shares).sum())

    def chlorine_harm(self, run: Trajectory, only_near: bool = False) -> float:
        """As `harm`, of the band. The nodes add up as in `of_all_nodes`."""
        if run.protected_mg_l is None:
            return 0.0
        times_s, excess = run.analysed[0], self.band_excess(run.protected_mg_l[1:])
        return float(np.linalg.norm(_harms(times_s, excess, self._shares(times_s, only_near))))

    def stale_water(self, run: Trajectory, drives: Floats, doses: Floats | None) -> Floats:
        """[time, protected node]: how deep chlorine gets into its margin, also if demand is low.

        It is in the band's widths, for the hours in which stale water is looked for.
        """
        problem, times_s = self.problem, run.analysed[0]
        assert run.protected_mg_l is not None
        low, high = problem.system.settings.chlorine.band or (0.0, 0.0)
        target = problem.system.chlorine_target_mg_l
        margin_mg_l = min((target - low) / 2, (high - target) / 2, _WIDEST_MARGIN * (high - low))
        depths = self.band_excess(run.protected_mg_l, margin_mg_l)
        # Most candidates differ only later on.
        near = problem.schedule(drives, doses).between(
            problem.start_s, problem.start_s + problem.near_s
        )
        if (mg_l := self._under_low_demand.get(_key(near))) is None:
            self.simulator.calibrate(problem.low_demand or problem.calibration)
            forecast = ChlorineForecast(
                problem, self.simulator, near, times_s[times_s <= near.end_s]
            )
            self.simulator.calibrate(problem.calibration)
            analysers = len(problem.system.chlorine_columns)
            mg_l = self._under_low_demand[_key(near)] = forecast.watched_mg_l(near)[:, analysers:]
        near_depths = depths[1 : len(mg_l) + 1]
        np.maximum(near_depths, self.band_excess(mg_l, margin_mg_l), out=near_depths)
        depths[(times_s == times_s[0]) | (times_s > times_s[0] + problem.chlorine_watched_s)] = 0.0
        return depths

    def _shares(self, times_s: Ints, only_near: bool) -> Floats:
        urgency = self.problem.urgency(times_s[1:])
        return urgency // 1 if only_near else urgency

    def _margins_used(self, run: Trajectory, urgency: Floats) -> float:
        """Σ hours × depth inside the margins of levels, pressures and flows."""
        inside = self._excess(
            run.values, self.problem.margins_at(run.times_s), self.problem.reserves
        )
        is_high = run.values[:, : self.tanks] > self._middles_m
        inside[:, : self.tanks] *= np.where(is_high, TOP_MARGIN_SHARE, 1.0)
        hours = run.lengths_s / HOUR_S * urgency[1:]
        return float((hours @ inside[1:, : self.hydraulic_limits]).sum())

    def _under_high_losses(self, trajectory: Trajectory, schedule: Schedule) -> float:
        """How far pressures and flows then pass their limits before the next replan."""
        problem, simulator = self.problem, self.simulator
        near = schedule.between(
            problem.start_s, min(problem.start_s + problem.replan_s, problem.end_s)
        )
        if (key := _key(near)) not in self._high_loss_excess:
            # The levels have margins of their own.
            planned_m = trajectory.interpolate(near.times_s, range(self.tanks))
            levels_m = dict(zip(near.times_s.tolist(), planned_m, strict=True))
            simulator.calibrate(problem.high_losses or problem.calibration)
            run = simulator.run(near, problem.state, chlorine=False, known_levels_m=levels_m)
            simulator.calibrate(problem.calibration)
            excess = self._excess(run.values, 0.0)[:, self.tanks : self.hydraulic_limits]
            self._high_loss_excess[key] = float(excess.max(axis=0).sum())
        return self._high_loss_excess[key]

    def _excess(
        self, values: Floats, margins: Floats | float, reserves: Floats | float = 0.0
    ) -> Floats:
        """[time, limit]: how far each value is past its margin, in its scales."""
        tops = self.highs - margins * self.problem.has_top_margin
        floors = self.lows + margins + reserves
        excess: Floats = np.maximum(floors - values, values - tops) * self.weights
        return excess.clip(0.0, WORST_EXCESS)


def _harms(times_s: Ints, excess: Floats, shares: Floats) -> Floats:
    """Each column's worst excess and its time outside, with a share for each step."""
    hours = (np.diff(times_s) * shares) @ (excess > 0) / HOUR_S
    harms: Floats = (excess * shares[:, None]).max(axis=0) + _HARM_OF_AN_HOUR * hours
    return harms


def _key(schedule: Schedule) -> bytes:
    return schedule.times_s.tobytes() + schedule.values.tobytes()
