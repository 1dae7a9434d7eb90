"""The two-layer controller, and the two lesser ones that it is compared with."""

from collections.abc import Collection

import numpy as np

from controller.authority.last_start import on_last_start
from controller.authority.level_guard import LevelGuard
from controller.authority.release import Release
from controller.authority.sight import Sight
from controller.base import BaseController, ControlSetup
from controller.estimator.estimator import Estimator
from controller.loop.lower import LowerLayer
from controller.loop.upper import UpperLayer
from controller.planning.plan import OperatingPlan
from controller.planning.problem import Problem
from controller.trace import DoseNote
from twin.arrays import Floats
from twin.clock import DAY_S
from twin.tags.commands import to_commands
from twin.tags.names import HEARTBEAT, REMOTE, TIME, command_tags
from twin.tags.tag import Commands, Readings, Value


class TwoLayer(BaseController):
    """The controller `two-layer`: an upper layer plans, and a lower one corrects the doses."""

    corrects_doses = True
    uses_feedback = True

    def __init__(self, setup: ControlSetup) -> None:
        super().__init__(setup)
        system, settings = setup.system, setup.settings
        self.estimator = Estimator(setup, self.trace.note)
        replan_s = settings.replan_s if self.uses_feedback else min(settings.horizon_s, DAY_S)
        self.upper = UpperLayer(setup, self.estimator, self.trace, replan_s, self.uses_feedback)
        can_correct = self.corrects_doses and system.can_dose
        self._lower = LowerLayer(self.estimator, settings.quality_step_s) if can_correct else None
        self._sight, self._release = Sight(setup, self.estimator, self.trace.note), Release(setup)
        self._guard = LevelGuard(system, self.estimator)
        self._readings: Readings = {}
        self._expected: Floats | None = None
        self._written: list[int] = []
        self.holds_control = self._is_beating = self._is_withheld = False

    def step(self, readings: Readings) -> Commands:
        system, estimator, sight = self.setup.system, self.estimator, self._sight
        self._observe(readings if self.uses_feedback else {TIME: readings[TIME]})
        self._is_beating &= self.holds_control and readings.get(REMOTE) != 0
        if system.actuators:
            self.upper.update(sight.may_control, sight.left)
        plan, problem, time_s = self.upper.plan, self.upper.problem, estimator.time_s
        before = self._expected if self._written else None
        self._expected = plan.schedule.at(time_s) if plan else None
        self.holds_control, self._written = False, []
        if plan is None or problem is None or not self.upper.is_current:
            return {}
        self._expected = values = self._values(plan, problem, before)
        self._choose_actuators(plan, problem, values, bool(readings.get(REMOTE)))
        self._release.wrote(time_s, self._written, self.holds_control)
        commands: dict[str, Value] = {}
        for number in self._written:
            commands |= to_commands(system.actuators[number], float(values[number]))
        return commands

    def goes_on_despite(self, refused: Collection[str]) -> bool:
        """It plans around a station that refuses. It takes control only once it has."""
        actuators, obedience = self.setup.system.actuators, self.estimator.feedback.obedience
        numbers = {
            n for n in self._written if not set(command_tags(actuators[n])).isdisjoint(refused)
        }
        is_partly = self.uses_feedback and HEARTBEAT not in refused and numbers < set(self._written)
        values = self._expected
        obedience.refused = {
            n: float(values[n]) for n in numbers if is_partly and values is not None
        }
        is_planned = self._is_planned_around(numbers)
        # What a register that can be neither written nor read would set off is unknown.
        is_planned &= all(self._readings.get(name) is not None for name in refused)
        goes_on = not refused or (is_partly and (self._is_beating or is_planned))
        self._is_beating, self._is_withheld = goes_on and self.holds_control, not goes_on
        return goes_on

    def close(self) -> None:
        self.upper.close()

    def _is_planned_around(self, refusing: Collection[int]) -> bool:
        """Whether the plan in force takes these actuators to stay as they now would."""
        problem, now = self.upper.problem, self.estimator.feedback.obedience.out_of_order
        return problem is not None and all(
            n in problem.refusing and problem.out_of_order.get(n) == now.get(n) for n in refusing
        )

    def _observe(self, readings: Readings) -> None:
        ordered = self._written if self.holds_control and not self._is_withheld else []
        self.estimator.update(readings, self._expected, ordered, self._release.free_drives)
        self._readings = readings
        self._spare_last_starts(ordered)
        if self.uses_feedback:
            self._sight.update(has_commanded=bool(self.trace.plans))
        if readings.get(REMOTE) == 0:
            self._release.saw_local(self.estimator.time_s)

    def _spare_last_starts(self, ordered: Collection[int]) -> None:
        """Let no hand-back for a fault take a pump's last start."""
        plan, sight, feedback = self.upper.plan, self._sight, self.estimator.feedback
        drives, pasts = self.setup.system.drives, self.upper.switching.past
        spared = on_last_start(drives, pasts, self.estimator.time_s).difference(ordered)
        if plan and plan.left_to_plant and sight.may_control:
            # The plans leave the own controls only what those can run within the rules.
            spared &= sight.left
        feedback.overruled = sorted(spared.union(feedback.overruled))

    def _values(self, plan: OperatingPlan, problem: Problem, before: Floats | None) -> Floats:
        """What each actuator should do now. It was last told what stands in `before`."""
        time_s, feedback = self.estimator.time_s, self.estimator.feedback
        planned, drives = plan.schedule.at(time_s), len(self.setup.system.drives)
        values = self.upper.switching.allowed(time_s, planned, feedback.values)
        if self._lower:
            values[drives:] = self._lower.doses_mg_l(plan, problem)
        if before is not None:
            # The plan would put one that works again back as it was stuck, until the next is made.
            back = list(problem.out_of_order.keys() - feedback.obedience.out_of_order.keys())
            values[back] = before[back]
        self._guard.apply(values)
        self._note_doses(planned[drives:], values[drives:])
        return values

    def _choose_actuators(
        self, plan: OperatingPlan, problem: Problem, values: Floats, is_remote: bool
    ) -> None:
        """Decide which actuators to write, and whether the heartbeat goes with them."""
        unseen, now = self._sight.left | problem.left, self.estimator.feedback.values
        left = set(range(len(self.setup.system.drives))) if plan.left_to_plant else unseen
        self._written = [number for number in range(len(values)) if number not in left]
        is_waiting = self._release.holds_any(left)
        self.holds_control = plan.is_safe and bool(self._written) and not is_waiting
        if is_waiting and is_remote:
            # Until the plant takes them back, drives still need switching.
            self._written += [n for n in sorted(left - unseen) if (values[n] > 0) != (now[n] > 0)]

    def _note_doses(self, planned_mg_l: Floats, applied_mg_l: Floats) -> None:
        note = DoseNote(
            self.estimator.time_s, tuple(planned_mg_l.tolist()), tuple(applied_mg_l.tolist())
        )
        last = self.trace.doses[-1] if self.trace.doses else None
        same = last and (last.planned_mg_l, last.applied_mg_l) == (
            note.planned_mg_l,
            note.applied_mg_l,
        )
        if np.size(planned_mg_l) and not same:
            self.trace.doses.append(note)


class UpperOnly(TwoLayer):
    """The upper layer alone: it replans, and doses are applied as planned."""

    corrects_doses = False


class OpenLoop(UpperOnly):
    """A controller with no feedback, which plans once a day or once a shorter horizon.

    It reads nothing but the time, so its estimate comes from the model alone.
    """

    uses_feedback = False
