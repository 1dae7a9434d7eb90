"""The two-layer controller, and the two lesser ones that it is compared with."""

import numpy as np

from controller.base import BaseController, ControlSetup
from controller.estimator.estimator import Estimator
from controller.loop.lower import LowerLayer
from controller.loop.upper import UpperLayer
from controller.trace import DoseNote
from twin.arrays import Floats
from twin.clock import DAY_S
from twin.tags.commands import to_commands
from twin.tags.names import TIME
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
        self._commanded: Floats | None = None
        self._released = False

    def step(self, readings: Readings) -> Commands:
        system, estimator = self.setup.system, self.estimator
        estimator.update(
            readings if self.uses_feedback else {TIME: readings[TIME]}, self._commanded
        )
        if system.actuators:
            self.upper.update()
        plan, problem = self.upper.plan, self.upper.problem
        if plan is None or problem is None:
            # Before the first plan, a restarted controller leaves everything as it finds it.
            self.holds_control = not (self.trace.plans or self.trace.plans_failed)
            self._commanded = None
            return {}
        self.holds_control = self._holds_control(plan.left_to_plant)
        planned, drives = plan.schedule.at(estimator.time_s), len(system.drives)
        values = self.upper.switching.allowed(estimator.time_s, planned, estimator.feedback.values)
        if self._lower:
            values[drives:] = self._lower.doses_mg_l(plan, problem)
        self._keep_trying_failed_boosters(values)
        self._note_doses(planned[drives:], values[drives:])
        self._commanded = values
        commands: dict[str, Value] = {}
        for number in self._to_command(values, plan.left_to_plant):
            commands |= to_commands(system.actuators[number], float(values[number]))
        return commands

    def close(self) -> None:
        self.upper.close()

    def _holds_control(self, left_to_plant: bool) -> bool:
        """A plant takes its drives back only once the heartbeat has stopped. Doses then go on."""
        feedback = self.estimator.feedback
        is_local = feedback.shows_mode and not feedback.remote
        self._released = left_to_plant and (self._released or is_local)
        return not left_to_plant or (self._released and bool(self.setup.system.boosters))

    def _to_command(self, values: Floats, left_to_plant: bool) -> list[int]:
        """The actuators to write. Until the plant takes them back, drives still need switching."""
        feedback, drives = self.estimator.feedback, len(self.setup.system.drives)
        if not left_to_plant:
            return list(range(len(values)))
        # No more than that, as a command that arrives after the watchdog would hold its drive.
        switching = np.flatnonzero((values > 0)[:drives] != (feedback.values > 0)[:drives])
        is_waiting = feedback.shows_mode and not self._released
        return [*switching.tolist() * is_waiting, *range(drives, len(values))]

    def _keep_trying_failed_boosters(self, values: Floats) -> None:
        """Only a booster that is asked for a dose can show that it works again."""
        for number in self.estimator.feedback.out_of_order:
            if number >= len(self.setup.system.drives) and self._commanded is not None:
                values[number] = self._commanded[number]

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
