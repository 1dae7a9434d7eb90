"""What the controller can see well enough to command."""

import math

import numpy as np

from controller.base import ControlSetup
from controller.estimator.estimator import Estimator
from controller.estimator.validation import Note
from twin.clock import MINUTE_S
from twin.epanet.level_controls import read_level_controls

# A level is reckoned from the model for so long. A burst may go unseen meanwhile.
_RECKONED_S = 30 * MINUTE_S
_BLIND = "Nothing can be read, so the heartbeat stops and the plant gets its own controls back."
_WAITING = "A level cannot be read, so nothing is commanded yet."
_RECKONING = (
    "A level cannot be read, and with no Plant.Heartbeat nothing can be handed back. Control goes "
    "on from the model alone: watch the tanks."
)
_SEEING = "All that control needs can be read again."


class Sight:
    """Gives up the drives that depend on an unknown level, and all control while blind."""

    def __init__(self, setup: ControlSetup, estimator: Estimator, note: Note) -> None:
        self._system, self._estimator, self._note = setup.system, estimator, note
        self._timeout_s = setup.feedback_timeout_s
        self._heard_s, self._lost, self._news = -math.inf, frozenset[int](), _SEEING
        self._unseen, self._can_fall_back = frozenset[int](), setup.can_fall_back
        self.left: frozenset[int] = frozenset()
        """The drives that only the own controls can run now."""
        self.may_control = True
        """False while the plant must have everything back."""

    def update(self, has_commanded: bool) -> None:
        """Judge the estimator's last cycle, and log any change."""
        estimator, time_s = self._estimator, self._estimator.time_s
        self._heard_s = self._heard_s if estimator.is_blind else time_s
        is_lost = time_s - estimator.seen_at_s >= max(_RECKONED_S, self._timeout_s)
        if (lost := frozenset(np.flatnonzero(is_lost).tolist())) != self._lost:
            self._lost, self._unseen = lost, self._depending_on(lost)
        is_blind, self.left = time_s - self._heard_s >= self._timeout_s, self._unseen
        self.may_control = not is_blind and (not self.left or estimator.feedback.can_leave_some)
        news = _BLIND if is_blind else self._unknown() if self.left else _SEEING
        if news != _SEEING and not self._can_fall_back:
            # Commands that stand for ever are worse than those of a model.
            self.left, self.may_control = frozenset(), has_commanded
            news = _RECKONING if has_commanded else _WAITING
        if news != self._news:
            self._news = news
            self._note(time_s, "authority", news)

    def _depending_on(self, tanks: frozenset[int]) -> frozenset[int]:
        """The drives that move these tanks' levels, or that the own controls switch on them."""
        controls, drives = read_level_controls(self._system.network), self._system.drives
        switched_on = {link: {t.tank for t in each.triggers} for link, each in controls.items()}
        return frozenset(
            number
            for number, wiring in enumerate(self._estimator.wiring)
            if tanks & (wiring.moves | switched_on.get(drives[number].index, set()))
        )

    def _unknown(self) -> str:
        tanks = ", ".join(self._system.network.tanks[tank].id for tank in sorted(self._lost))
        drives = ", ".join(self._system.drives[number].id for number in sorted(self.left))
        back = drives if self.may_control else f"everything, as it cannot take {drives} alone"
        return f"The level of {tanks} is unknown, so the plant gets back {back}."
