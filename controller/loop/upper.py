"""The upper layer: when to replan, and which plan is in force."""

import threading
from collections.abc import Mapping

import numpy as np

from controller.base import ControlSetup
from controller.estimator.estimator import Estimator
from controller.loop.problems import ProblemMaker
from controller.loop.replan import Replan, Replanner
from controller.loop.switching import Switching
from controller.planning.plan import OperatingPlan
from controller.planning.problem import Problem, grid_s
from controller.trace import PlanNote, Trace
from twin.arrays import Floats
from twin.clock import MINUTE_S
from twin.epanet.level_controls import read_hystereses

_CALM_S = 30 * MINUTE_S
_LARGE_SIGMAS, _LARGE_OF_SPAN = 4.0, 0.08
_NOTICEABLE_OF_SPAN = 0.01
_LEFT_TO_PLANT = (
    "No plan clearly beats the own controls, so the pumps and valves are left to the plant."
)
_TAKEN_OVER = (
    "The pumps and valves are commanded again, as the own controls would cost more, break a limit "
    "or not know of a fault."
)
_OWN_BREAK = "The own controls are expected to break a limit."
_NOT_PARTIAL = (
    "Plant.Remote and Plant.PartialControl do not show that the plant can take doses alone, so the "
    "pumps and valves are never left to it to save money."
)
_UNSAFE = "The plant cannot do without the commands that are refused, so the heartbeat stops."
_SAFE = "The commands that are taken are enough to keep the limits, so the heartbeat goes on."


class UpperLayer:
    """Starts replans, on schedule or early, and holds the plan in force."""

    def __init__(
        self, setup: ControlSetup, estimator: Estimator, trace: Trace, replan_s: int, watches: bool
    ) -> None:
        """With `watches`, it replans early when it has to, and learns from its errors."""
        self._setup, self._estimator, self._trace = setup, estimator, trace
        self._replan_s, self._watches = replan_s, watches
        self._problems = ProblemMaker(setup, estimator, replan_s)
        self._errors = self._problems.errors
        self._planner = Replanner(setup.system)
        commanded = {drive.index for drive in setup.system.drives}
        triggers = read_hystereses(setup.system.network)
        self._triggers = {link: each for link, each in triggers.items() if link not in commanded}
        self.switching = Switching(setup.system.drives)
        self.plan: OperatingPlan | None = None
        self.problem: Problem | None = None
        self._pending: Replan | None = None
        self._due_s = self._began_s = self._before_s = 0
        self._lead_s = setup.cycle_s * setup.real_time
        self._planned_for: Mapping[int, object] = {}
        self._left = self._planned_left = frozenset[int]()
        self._was_remote = self._was_local = self._is_left = False
        self._paused_s = self._adopted_from_s = -1

    @property
    def is_current(self) -> bool:
        """Whether the plan in force was begun since control was last given up."""
        return self._adopted_from_s > self._paused_s

    def update(self, may_plan: bool, left: frozenset[int]) -> None:
        """Once a cycle: begin a replan if one is due, adopt a finished one, drop a spent plan.

        The drives that are `left` to the own controls are planned around.
        """
        estimator, feedback, self._left = self._estimator, self._estimator.feedback, left
        since_s = self._before_s if self.switching.past else estimator.time_s
        self.switching.record(since_s, feedback.values, feedback.is_read, feedback.overruled)
        self._collect()
        if not may_plan:
            self._paused_s = estimator.time_s
        elif self._pending is None and not (self._watches and estimator.is_blind):
            if reason := self._urgent_reason():
                self._begin(estimator.time_s, reason)
            elif estimator.time_s + self._lead_s >= self._due_s:
                self._begin(
                    max(self._due_s, estimator.time_s), "on schedule" if self.plan else "first plan"
                )
            self._collect()
        if self.plan and estimator.time_s >= self.plan.schedule.end_s:
            self.plan = self.problem = None
            self._trace.note(
                estimator.time_s,
                "planning",
                "The last plan has run out, so the plant gets its own controls back.",
            )
        self._before_s = estimator.time_s

    def close(self) -> None:
        """Tell a search under way to stop."""
        if self._pending:
            self._pending.stop.set()

    def _urgent_reason(self) -> str | None:
        if not (self._watches and self.plan):
            return None
        feedback, time_s = self._estimator.feedback, self._estimator.time_s
        self._was_local |= self._was_remote and not (feedback.remote or self.plan.left_to_plant)
        self._was_remote = feedback.remote
        if self._faults() != self._planned_for:
            return "a fault came or went"
        if self._left != self._planned_left or self._paused_s >= self._began_s:
            return "readings came or went"
        if feedback.remote and self._was_local:
            return "control regained"
        step_s = self._problems.switch_step_s
        if time_s - self._began_s < _CALM_S or time_s + self._lead_s >= self._due_s:
            return None
        if time_s // step_s == self._before_s // step_s:
            return None
        misses_m = self._misses_m()
        if self._heads_outside(*self._courses_m(misses_m, self._due_s)):
            return "a level is heading for its limit"
        if self._heads_for_trigger(*self._courses_m(misses_m, self._due_s + _CALM_S)):
            return "a level is heading for a trigger"
        large_m = np.maximum(
            _LARGE_SIGMAS * self._errors.error_m(time_s - self._began_s),
            _LARGE_OF_SPAN * self._errors.spans_m,
        )
        is_far = (np.abs(misses_m) > large_m).any()
        return "a level is far from the plan" if is_far else None

    def _faults(self) -> Mapping[int, object]:
        obedience = self._estimator.feedback.obedience
        return {n: (v, n in obedience.refused) for n, v in obedience.out_of_order.items()}

    def _misses_m(self) -> Floats:
        assert self.plan
        levels_m, now_s = self._estimator.levels_m, np.array([self._estimator.time_s])
        misses_m: Floats = (
            levels_m - self.plan.trajectory.interpolate(now_s, range(len(levels_m)))[0]
        )
        return misses_m

    def _courses_m(self, misses_m: Floats, until_s: int) -> tuple[Floats, Floats]:
        """[time, tank]: the planned levels, and those if the miss so far goes on growing."""
        assert self.plan
        now_s = self._estimator.time_s
        times_s = grid_s(now_s, until_s, self._setup.cycle_s)
        planned_m = self.plan.trajectory.interpolate(times_s, range(len(misses_m)))
        growth = np.minimum((times_s - self._began_s) / (now_s - self._began_s), 2.0)
        return planned_m, planned_m + np.outer(growth, misses_m)

    def _heads_for_trigger(self, planned_m: Floats, expected_m: Floats) -> bool:
        """Whether the own controls will move a link that the plan counts on to stay as it is."""
        for link, trigger in self._triggers.items():
            is_open = self._estimator.state().positions[link] > 0
            planned, expected = (
                (trigger.opened(levels_m[:, trigger.tank], is_open) != is_open).any()
                for levels_m in (planned_m, expected_m)
            )
            if expected and not planned:
                return True
        return False

    def _heads_outside(self, planned_m: Floats, expected_m: Floats) -> bool:
        """Whether a level will be outside its limit, and further than the plan knew."""
        assert self.problem
        system, tanks = self._setup.system, planned_m.shape[1]
        slack_m = _NOTICEABLE_OF_SPAN * self._errors.spans_m
        low = expected_m < np.minimum(system.lows[:tanks], planned_m - slack_m)
        high = expected_m > np.maximum(system.highs[:tanks], planned_m + slack_m)
        return bool((low | (high & ~self.problem.can_fill)).any())

    def _begin(self, start_s: int, reason: str) -> None:
        """Start a replan for the horizon from `start_s`.

        In real time a plan is begun early, from where the last one will be at its start.
        """
        estimator, setup, now_s = self._estimator, self._setup, self._estimator.time_s
        faults, before = self._faults(), self._planned_for
        changed = {n for n in {*faults, *before} if faults.get(n) != before.get(n)}
        changed |= self._left ^ self._planned_left
        was_away = self._was_local or (bool(self.plan) and not self.is_current)
        undisturbed = not (was_away or changed or self._left)
        as_planned = undisturbed and estimator.own_moved_s <= self._began_s
        if self._watches and self.plan and as_planned and estimator.feedback.remote:
            self._errors.learn(self._misses_m(), now_s - self._began_s)
        last = self.plan.schedule if self.plan else None
        ahead = last.between(now_s, start_s) if last and start_s > now_s else None
        past = self.switching.following(ahead) if ahead else self.switching.past
        at_once = was_away or any(number < len(past) for number in changed)
        problem = self._problems.problem(past, ahead, at_once, self._left)
        # To go on dosing, it must see that the plant has taken the drives back.
        can_tell = estimator.feedback.can_leave_some or not setup.system.boosters
        has_choice = len(self._left) < len(setup.system.drives)
        could_hand_over = self._watches and setup.can_fall_back and has_choice
        if could_hand_over and not (can_tell or self._trace.plans):
            self._trace.note(now_s, "planning", _NOT_PARTIAL)
        self._pending = replan = Replan(problem, reason, could_hand_over and can_tell)
        self._began_s = now_s
        next_s = (replan.problem.start_s // self._replan_s + 1) * self._replan_s
        self._due_s = min(next_s, replan.problem.end_s)
        self._planned_for, self._planned_left, self._was_local = faults, self._left, False
        self._trace.solving = True
        replan.outcome.add_done_callback(lambda _: setattr(self._trace, "solving", False))
        if setup.real_time:
            threading.Thread(target=replan.solve, args=[self._planner]).start()
        else:
            replan.solve(self._planner)

    def _collect(self) -> None:
        replan, time_s = self._pending, self._estimator.time_s
        if replan is None:
            return
        if not replan.outcome.done():
            self._lead_s = min(time_s - self._began_s + self._setup.cycle_s, self._replan_s // 2)
            if time_s >= replan.problem.start_s + self._replan_s and not replan.stop.is_set():
                replan.stop.set()
                self._fail("The search overran its time")
        elif error := replan.outcome.exception():
            self._pending = None
            self._fail(f"The search failed with {type(error).__name__}: {error}")
        elif time_s >= replan.problem.start_s:
            self._pending = None
            self._adopt(replan, replan.outcome.result())

    def _fail(self, why: str) -> None:
        self._trace.plans_failed += 1
        meanwhile = "The last plan goes on" if self.plan else "The plant stays on its own controls"
        self._trace.note(self._estimator.time_s, "planning", f"{why}. {meanwhile}.")

    def _adopt(self, replan: Replan, plan: OperatingPlan) -> None:
        is_unseen = 0 < len(replan.problem.left) == len(self._setup.system.drives)
        if plan.left_to_plant != self._is_left and not is_unseen:
            self._is_left = plan.left_to_plant
            news = _LEFT_TO_PLANT if plan.left_to_plant else _TAKEN_OVER
            self._trace.note(self._estimator.time_s, "handover", news)
        if plan.is_safe != (not self.plan or self.plan.is_safe) and replan.problem.refusing:
            self._trace.note(
                self._estimator.time_s, "authority", _SAFE if plan.is_safe else _UNSAFE
            )
        self.plan, self.problem, self._adopted_from_s = plan, replan.problem, self._began_s
        time_s, tanks = self._estimator.time_s, range(len(self._errors.spans_m))
        times_s = grid_s(replan.problem.start_s, replan.problem.end_s, _CALM_S)
        demand_m3_s = self._estimator.demand.total_m3_s(np.append(times_s, times_s[-1] + _CALM_S))
        levels_m = plan.trajectory.interpolate(times_s, tanks)
        self._trace.plans.append(
            PlanNote(
                time_s,
                replan.reason,
                plan.seconds,
                plan.feasible,
                plan.schedule,
                times_s,
                levels_m,
                demand_m3_s,
            )
        )
        self._trace.note(
            time_s,
            "plan",
            f"New plan ({replan.reason}), costing {plan.operating_cost:,.2f} over its horizon.",
        )
        for notice in plan.notices:
            self._trace.note(time_s, "planning", notice)
        if not plan.feasible:
            is_own = plan.left_to_plant or is_unseen
            what = _OWN_BREAK if is_own else "No feasible plan: the least bad one runs."
            self._trace.note(time_s, "infeasible", f"{what} {plan.violations[0].message}")
