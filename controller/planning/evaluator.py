"""Scoring candidate plans in EPANET, within a budget, and remembering the best."""

import contextlib
import math
from collections.abc import Iterator
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from controller.dosing.forecast import ChlorineForecast, dosed_until_s, routing_edges_s
from controller.dosing.response import DoseResponse
from controller.planning.budget import Budget
from controller.planning.problem import Problem
from controller.planning.switching_rules import SwitchingRules
from twin.arrays import Floats, Ints
from twin.costs import OperatingCost, operating_cost
from twin.epanet.codes import SolverWarning
from twin.limits import TOLERANCE
from twin.schedule import Schedule
from twin.simulation.simulator import Simulator, Trajectory

PENALTY = 3.0
"""Fitness for each unit of violation: more than any saving that breaking a limit could buy."""
FINAL_LEVEL_SHARE = 0.5
"""Where not both can be kept, the limits on the way come before the level at the end."""
WORST_EXCESS = 5.0
"""In a limit's scales. A zone that is cut off reads millions of metres below zero."""
_LEAST_BAD_PENALTY = 100.0
_WARNING = 0.02
BREACH = 0.1
_UNFINISHED = 100.0
_PRICES_KEPT = 64
_BREACH_COUNTS_KEPT = 4096


class Candidate(NamedTuple):
    """An evaluated plan: drives [drive, switch slot], doses [booster, dose slot] and scores."""

    drives: Floats
    doses: Floats | None
    """None if it was evaluated on its hydraulics alone."""
    objective: float
    violation: float
    fitness: float
    """The objective with all penalties. Lower is better."""

    @property
    def rank(self) -> tuple[bool, float]:
        """A key to sort by: feasible plans come first, and of the others the least bad."""
        return self.violation > 0, self.fitness + _LEAST_BAD_PENALTY * self.violation

    def unless_beaten_by(self, rival: "Candidate", gain: float) -> "Candidate":
        """The rival if its fitness is lower by more than `gain`, or else this one."""
        return rival if rival.fitness < self.fitness - gain else self


FITNESS = attrgetter("fitness")


class PlanMeasures(NamedTuple):
    """A trajectory's mean chlorine error, and how far it misses its limits."""

    chlorine_error_mg_l: float
    outside: float
    """Of the limits on the way, in their scales."""
    final_miss: float
    """Of the levels at the end, in their scales."""


class Evaluator:
    """Simulates and scores candidate plans of one problem, and remembers the best."""

    def __init__(self, problem: Problem, simulator: Simulator, budget: Budget) -> None:
        self.problem, self.simulator, self.budget = problem, simulator, budget
        self.switching_rules = SwitchingRules(problem)
        self.best: Candidate | None = None
        self.records: list[tuple[float, Candidate]] = []
        """Each new best, after how many evaluations."""
        self.best_undosed: Candidate | None = None
        """The best on hydraulics alone, once the search has gone on to chlorine."""
        self.response: DoseResponse | None = None
        system = problem.system
        self.tanks = len(system.network.tanks)
        self.hydraulic_limits = len(system.limits) - len(system.chlorine_columns)
        self.lows, self.highs = problem.lows - system.tolerances, problem.highs + system.tolerances
        self.tolerated_warnings = problem.reference.warnings | {SolverWarning.NEGATIVE_PRESSURE}
        self._final_lows_m = problem.final_levels_m[0] - system.tolerances[: self.tanks]
        self._final_highs_m = problem.final_levels_m[1] + system.tolerances[: self.tanks]
        self.weights = 1 / problem.scales
        self.horizon_s = problem.end_s - problem.start_s
        self.routed_until_s = dosed_until_s(problem)
        self._forecast: tuple[bytes, ChlorineForecast] | None = None
        self._prices: dict[bytes, Floats] = {}
        self._breach_counts: dict[tuple[int, bytes], int] = {}
        simulator.calibrate(problem.calibration)

    def __call__(
        self, drives: Floats, doses: Floats | None = None, repaired: bool = True
    ) -> Candidate:
        return self.evaluate(drives, doses, repaired)[0]

    def evaluate(
        self, drives: Floats, doses: Floats | None = None, repaired: bool = True
    ) -> tuple[Candidate, Trajectory]:
        """Simulate and score a plan, for one evaluation of the budget.

        Chlorine is simulated if there are doses. `repaired` vouches for the switching rules.
        """
        self.budget.spent += 1
        trajectory = self.run(self.problem.schedule(drives, doses), doses is not None)
        candidate = self.to_candidate(trajectory, drives, doses, repaired)
        self.remember(candidate, self.budget.spent)
        # Last, so that the plan which a stage had at hand when it was interrupted still counts.
        self.budget.raise_if_interrupted()
        return candidate, trajectory

    def to_candidate(
        self,
        trajectory: Trajectory,
        drives: Floats,
        doses: Floats | None,
        repaired: bool,
        measures: PlanMeasures | None = None,
    ) -> Candidate:
        """Score a simulated plan, penalties included. It is not remembered."""
        objective, violation = self.score(trajectory, doses is not None, measures)
        if not repaired:
            violation += BREACH * self.count_breaches(drives)
        return Candidate(drives, doses, objective, violation, objective + PENALTY * violation)

    def remember(self, candidate: Candidate, spent: float) -> None:
        """Keep a candidate, found after `spent` evaluations, if it is the best so far."""
        if self.best is None or candidate.rank < self.best.rank:
            self.best = candidate
            self.records.append((spent, candidate))

    def begin_dosing(self) -> None:
        """Set the best plan aside, as it cannot be compared with those that have doses."""
        self.best_undosed, self.best, self.records = self.best, None, []

    @contextlib.contextmanager
    def within(self, share: float, most: float = math.inf) -> Iterator[None]:
        """Hold what is done inside to a share of the budget that is left."""
        whole, self.budget = self.budget, self.budget.part(share)
        self.budget.evaluations = whole.spent + min(self.budget.evaluations, most)
        self.budget.spent = whole.spent
        try:
            yield
        finally:
            whole.spent, self.budget = self.budget.spent, whole

    def simulate(self, drives: Floats, doses: Floats | None = None) -> Trajectory:
        """Simulate a plan without scoring it, for one evaluation of the budget."""
        self.budget.raise_if_interrupted()
        self.budget.spent += 1
        return self.run(self.problem.schedule(drives, doses), doses is not None)

    def run(self, schedule: Schedule, chlorine: bool = True) -> Trajectory:
        """Simulate a schedule from the problem's state, at no charge to the budget."""
        problem = self.problem
        if chlorine and problem.contents:
            return self.forecast(schedule).trajectory(schedule)
        return self.simulator.run(schedule, problem.state, step_s=problem.step_s, chlorine=chlorine)

    def forecast(self, schedule: Schedule) -> ChlorineForecast:
        """The chlorine under a schedule's drives. It is kept for as long as only doses change."""
        problem = self.problem
        key = (
            schedule.times_s.tobytes() + schedule.values[:, : len(problem.system.drives)].tobytes()
        )
        if self._forecast is None or self._forecast[0] != key:
            edges_s = routing_edges_s(problem, self.routed_until_s)
            self._forecast = key, ChlorineForecast(problem, self.simulator, schedule, edges_s)
        return self._forecast[1]

    def band_excess(self, chlorine_mg_l: Floats, margin_mg_l: float = 0.0) -> Floats:
        """How far chlorine is outside the band, or inside its margin, in the band's widths."""
        low, high = self.problem.system.settings.chlorine.band or (0.0, math.inf)
        outside_mg_l = np.maximum(low - chlorine_mg_l, chlorine_mg_l - high) - TOLERANCE["chlorine"]
        return ((outside_mg_l + margin_mg_l) / self.problem.band_mg_l).clip(0.0, WORST_EXCESS)

    def score(
        self, trajectory: Trajectory, chlorine: bool, measures: PlanMeasures | None = None
    ) -> tuple[float, float]:
        """The objective, and the violation of limits."""
        problem = self.problem
        objective = problem.cost_weight * self.cost(trajectory).total(problem.paid_peak_kw)
        if not trajectory.complete:
            short_s = problem.end_s - trajectory.times_s[-1]
            return objective, _UNFINISHED + short_s / problem.step_s
        error_mg_l, outside, final_miss = measures or self.measure(trajectory, chlorine)
        objective += problem.quality_weight * error_mg_l
        violation = outside + FINAL_LEVEL_SHARE * final_miss
        if trajectory.warnings:
            violation += _WARNING * sum(
                w not in self.tolerated_warnings for _, w in trajectory.warnings
            )
        return objective, violation

    def measure(self, trajectory: Trajectory, chlorine: bool) -> PlanMeasures:
        return PlanMeasures(
            (self.chlorine_error_mg_l(trajectory) if chlorine else None) or 0.0,
            self._outside(trajectory, chlorine),
            float(self.final_miss_m(trajectory.values[-1]) @ self.weights[: self.tanks]),
        )

    def clipped(self, values: Floats) -> Floats:
        """The values with none further outside its limit than counts, for fitting lines to."""
        reach = WORST_EXCESS * self.problem.scales
        return np.clip(values, self.lows - reach, self.highs + reach)

    def final_miss_m(self, values: Floats) -> Floats:
        """How far each tank's level lies outside its range for the end of the horizon."""
        levels_m = values[..., : self.tanks]
        return np.maximum(
            np.maximum(self._final_lows_m - levels_m, levels_m - self._final_highs_m), 0.0
        )

    def cost(self, trajectory: Trajectory) -> OperatingCost:
        """A trajectory's operating cost, by kind."""
        return operating_cost(
            self.problem.system,
            trajectory.times_s,
            trajectory.power_kw[:-1],
            trajectory.supply_m3_s[:-1],
            trajectory.dosed_kg,
            cost_per_kw=self._cost_per_kw(trajectory.times_s),
        )

    def chlorine_error_mg_l(self, trajectory: Trajectory) -> float | None:
        """The mean of |chlorine − target| over time and analysers; None if there are none."""
        times_s, chlorine = trajectory.analysed
        if not chlorine.size:
            return None
        lengths_s = times_s[1:] - times_s[:-1]
        errors = lengths_s @ np.abs(chlorine[1:] - self.problem.system.chlorine_target_mg_l)
        return float(errors.sum()) / (len(errors) * self.horizon_s)

    def _outside(self, trajectory: Trajectory, chlorine: bool) -> float:
        """Each limit's worst excess plus its mean excess, so that depth and length both count."""
        values, protected_mg_l, band = trajectory.values, trajectory.protected_mg_l, 0.0
        width = len(self.lows) if chlorine and protected_mg_l is None else self.hydraulic_limits
        if chlorine and protected_mg_l is not None:
            band = self.of_all_nodes(trajectory.analysed[0], self.band_excess(protected_mg_l))
        excess = np.maximum(self.lows - values, values - self.highs)[:, :width]
        if not excess.size or excess.max() <= 0:
            return band
        excess = np.minimum(np.maximum(excess, 0.0) * self.weights[:width], WORST_EXCESS)
        mean = trajectory.lengths_s @ excess[1:] / self.horizon_s
        return band + float((excess.max(axis=0) + mean).sum())

    def of_all_nodes(self, times_s: Ints, excess: Floats) -> float:
        """Each node's worst excess plus its mean, as the root of their squares' sum.

        So one node counts in full, and a town's hundreds do not drown the other limits.
        """
        means = np.diff(times_s) @ excess[1:] / self.horizon_s
        return float(np.linalg.norm(excess.max(axis=0) + means))

    def count_breaches(self, drives: Floats) -> int:
        """Starts too many, and spells too short."""
        count = 0
        for drive, running in enumerate(drives > 0):
            key = drive, running.tobytes()
            if key not in self._breach_counts:
                if len(self._breach_counts) > _BREACH_COUNTS_KEPT:
                    self._breach_counts.clear()
                found = self.switching_rules.breaches(drives, [drive])
                self._breach_counts[key] = sum(b.amount if b.spell is None else 1 for b in found)
            count += self._breach_counts[key]
        return count

    def _cost_per_kw(self, times_s: Ints) -> Floats:
        key = times_s.tobytes()
        if (prices := self._prices.get(key)) is None:
            if len(self._prices) > _PRICES_KEPT:
                self._prices.clear()
            prices = self._prices[key] = self.problem.system.tariff.cost_per_kw(times_s)
        return prices
