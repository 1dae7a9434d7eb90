"""Keeping a start in hand for a pump that the plant has got back."""

from collections.abc import Sequence

from controller.planning.problem import DrivePast
from twin.actuators import Actuator
from twin.clock import DAY_S


def on_last_start(drives: Sequence[Actuator], pasts: Sequence[DrivePast], time_s: int) -> set[int]:
    """The pumps that would have no start left after their next switch.

    The own controls know no `max_starts`. If such a switch of theirs counted, the controller would
    take the pump over only to keep it off, for up to a day.
    """
    return {
        number
        for number, (drive, past) in enumerate(zip(drives, pasts, strict=False))
        if drive.max_starts is not None
        and sum(at_s > time_s - DAY_S for at_s in past.starts_s) + (not past.on) >= drive.max_starts
    }
