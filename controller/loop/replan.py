"""One replan: the last plan is carried forward, and gives way only to a clearly better one."""

import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass, field, replace
from functools import reduce

from controller.dosing.planned import plan_doses
from controller.loop.breeding import breed
from controller.loop.handover import Handover, is_safe_around_refusals
from controller.loop.scoring import ReplanEvaluator
from controller.loop.seeding import LoopSeeder
from controller.loop.stale_water import StaleWaterWatch
from controller.planning.budget import Budget, flushing_evaluations, replan_evaluations
from controller.planning.evaluator import FITNESS, Candidate
from controller.planning.own_plan import legal_values
from controller.planning.paper_ga import algorithms
from controller.planning.plan import OperatingPlan
from controller.planning.planner import replay
from controller.planning.problem import Problem
from twin.schedule import Schedule
from twin.simulation.simulator import Simulator
from twin.system import System

# Of the objective: what a new plan must gain over the last one, repaired.
_CLEAR_GAIN = 0.001
_NO_SOLUTION = "The MILP has no solution, so the search starts from the last plan or with all on."


@dataclass
class Replan:
    """One search for a new plan, which may run in another thread and be told to stop."""

    problem: Problem
    reason: str
    may_hand_over: bool
    stop: threading.Event = field(default_factory=threading.Event)
    outcome: Future[OperatingPlan] = field(default_factory=Future)

    def solve(self, planner: "Replanner") -> None:
        """Run the search, and put its plan in `outcome`.

        Whatever goes wrong becomes the outcome, so that the loop can go on without it.
        """
        try:
            self.outcome.set_result(
                planner.solve(self.problem, self.may_hand_over, self.stop.is_set)
            )
        except Exception as error:
            self.outcome.set_exception(error)


class Replanner:
    """Solves one replan after another, each from what the last one found."""

    def __init__(self, system: System) -> None:
        self._simulator = Simulator(system)
        self._seeder = LoopSeeder(system)
        self._handover, self._watch = Handover(), StaleWaterWatch()
        self._last: Schedule | None = None

    def solve(
        self, problem: Problem, may_hand_over: bool, cancelled: Callable[[], bool]
    ) -> OperatingPlan:
        """The plan to run from the problem's start."""
        began = time.monotonic()
        budget = Budget(replan_evaluations(problem), cancelled=cancelled)
        evaluator = ReplanEvaluator(problem, self._simulator, budget)
        families = self._seeds(evaluator)
        # The MILP's work follows from the network, so only the GA's is counted.
        budget.spent = 0
        best = self._improved(evaluator, families)
        if problem.system.has_chlorine:
            best = self._dosed(evaluator, best, families)
        doses = best.doses
        self._seeder.adopt(best.drives)
        self._last = problem.schedule(best.drives, doses)
        has_drives = any(n not in problem.unavailable for n in range(len(best.drives)))
        notices = (_NO_SOLUTION,) * (has_drives and not self._seeder.prices)
        plan = replay(evaluator, self._last, best.drives)
        plan = replace(plan, response=evaluator.response, notices=notices)
        if may_hand_over:
            plan = self._handover.choose(evaluator, plan, doses)
        if problem.refusing:
            plan = replace(plan, is_safe=is_safe_around_refusals(evaluator, plan))
        return replace(plan, seconds=time.monotonic() - began)

    def _seeds(self, evaluator: ReplanEvaluator) -> list[list[Candidate]]:
        """The last plan with its repairs, and then the MILP's new plan with its own."""
        problem, last, rules = evaluator.problem, self._last, evaluator.switching_rules
        count, carried = len(problem.system.drives), None
        if last:
            carried = legal_values(problem, last.in_slots(problem.switch_edges_s)[:count])
            carried = rules.repair(carried)
        families = self._seeder.plans(evaluator, carried, last.end_s if last else 0)
        # The paper's plain GAs take no more from the MILP than the value of water.
        if not (problem.settings.is_seeded and families):
            families = [[]]
        unchanged = [carried] if carried is not None else [] if families[0] else [rules.all_on()]
        return [[*families[0], *map(evaluator, unchanged)], *families[1:]]

    def _dosed(
        self, evaluator: ReplanEvaluator, best: Candidate, families: list[list[Candidate]]
    ) -> Candidate:
        """The plan with doses. Where those leave stale water, its pumping is searched again."""
        problem, last, budget = evaluator.problem, self._last, evaluator.budget
        guess = problem.least_doses()
        if last:
            guess = last.in_slots(problem.dose_edges_s)[len(best.drives) :]
            guess = guess.T.clip(*problem.dose_range_mg_l).T
        doses = plan_doses(evaluator, best.drives, guess, 1 if last else 2)
        evaluator.begin_dosing()
        dosed, run = evaluator.evaluate(best.drives, doses)
        depths = evaluator.stale_water(run, best.drives, doses).max(axis=0)
        if not (len(best.drives) and (node := self._watch.threatened(problem, depths))):
            return dosed
        budget.spent, budget.evaluations = 0, flushing_evaluations(problem)
        # The last plan may have been made to flush the same water.
        plans = [min(family, key=FITNESS).drives for family in families] + [families[0][-1].drives]
        others = {drives.tobytes(): drives for drives in plans if (drives != best.drives).any()}
        rivals = [[evaluator(drives, doses)] for drives in others.values()]
        found = self._improved(evaluator, [[dosed], *rivals], node)
        if found is not dosed and found.doses is not None:
            doses = plan_doses(evaluator, found.drives, found.doses, 1)
            dosed, run = evaluator.evaluate(found.drives, doses)
            depths = evaluator.stale_water(run, found.drives, doses).max(axis=0)
        self._watch.searched(problem, depths)
        return dosed

    def _improved(
        self,
        evaluator: ReplanEvaluator,
        families: list[list[Candidate]],
        stale_at: str | None = None,
    ) -> Candidate:
        """The best of the seeds, and then whatever the problem's method makes of it.

        Chlorine counts only when stale water threatens a node, and then the seeds have doses.
        """
        problem, method = evaluator.problem, evaluator.problem.settings.method
        best = reduce(_kept_unless_beaten, (min(family, key=FITNESS) for family in families))
        # The scenario's own seed is the plant's secret.
        seed = hash((problem.start_s, problem.settings.seed)) % 2**30
        if method == "hybrid" and (prices := self._seeder.prices):
            rivals = [candidate for family in families for candidate in family]
            return breed(evaluator, best, rivals, prices, seed, stale_at)
        if not problem.settings.is_seeded:
            algorithms.evolve(evaluator, method, seed, chlorine=stale_at is not None)
            return _kept_unless_beaten(best, evaluator.best or best)
        return best


def _kept_unless_beaten(kept: Candidate, rival: Candidate) -> Candidate:
    is_safer = kept.violation and not rival.violation
    return kept.unless_beaten_by(rival, 0.0 if is_safer else _CLEAR_GAIN)
