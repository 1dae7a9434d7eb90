"""The command for an actuator that is out of order."""

from controller.estimator.estimator import Estimator
from controller.estimator.obedience import Cause
from twin.arrays import Floats
from twin.system import System

# Of the way from a tank's low limit to its high one.
_LOW, _HIGH, _MIDDLE = 0.2, 0.9, 0.5


class LevelGuard:
    """Keeps up the command that an actuator failed, unless obeying it would harm a tank.

    The feedback may be what is broken. The drive is then switched on its tanks' levels.
    """

    def __init__(self, system: System, estimator: Estimator) -> None:
        self._drives, self._estimator = system.drives, estimator
        self._forced: dict[int, bool] = {}

    def apply(self, values: Floats) -> None:
        """Put those commands into `values`."""
        obedience, before, self._forced = self._estimator.feedback.obedience, self._forced, {}
        for number in obedience.out_of_order:
            found = obedience.found[number]
            values[number] = values[number] if found.probe is None else found.probe
            if found.cause != Cause.TRIPPED and (is_on := self._needed(number, before)) is not None:
                self._forced[number] = is_on
                values[number] = (values[number] or self._drives[number].high) * is_on

    def _needed(self, number: int, before: dict[int, bool]) -> bool | None:
        """Whether its tanks need a drive on or off; None if they leave that open."""
        if number >= len(self._drives) or not self._drives[number].switched:
            return None
        if not (tanks := self._estimator.wiring[number].feeds):
            return None
        lowest, was_on = self._estimator.fullness(tanks).min(), before.get(number)
        if lowest < (_MIDDLE if was_on else _LOW):
            return True
        return False if lowest > (_MIDDLE if was_on is False else _HIGH) else None
