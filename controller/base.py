"""What every controller is: readings in, commands out, and no knowledge of a transport."""

from collections.abc import Collection
from dataclasses import dataclass

from controller.settings import ControlSettings
from controller.trace import Trace
from twin.series import StepSeries
from twin.system import System
from twin.tags.tag import Commands, Readings


@dataclass(frozen=True)
class ControlSetup:
    """All that a controller knows beforehand. Nothing here describes the plant."""

    system: System
    settings: ControlSettings
    cycle_s: int
    """The time between two calls of `step`."""
    demand_forecast: StepSeries | None = None
    """A factor over time on the file's demands."""
    real_time: bool = False
    """True if the plant does not wait for `step`, which must then return at once."""
    can_fall_back: bool = True
    """False if the plant has no heartbeat, and so holds the last commands for ever."""

    @property
    def feedback_timeout_s(self) -> int:
        """How long an actuator may differ from its command, or the plant stay silent."""
        return max(self.settings.feedback_timeout_s, 2 * self.cycle_s)


class BaseController:
    """The base class of controllers, which turn readings into commands once a cycle."""

    holds_control = True
    """Whether whoever calls `step` should keep the plant's heartbeat going."""

    def __init__(self, setup: ControlSetup) -> None:
        self.setup = setup
        self.trace = Trace()

    def step(self, readings: Readings) -> Commands:
        """The commands for now. `Plant.Time` is always among the readings."""
        raise NotImplementedError

    def goes_on_despite(self, refused: Collection[str]) -> bool:
        """Told after each write which tags the server refused. Whether the heartbeat may go on."""
        return not refused

    def close(self) -> None:
        """Release what the controller holds."""


class Rules(BaseController):
    """The controller `rules`, the baseline: it commands nothing, so the own controls act."""

    holds_control = False

    def step(self, readings: Readings) -> Commands:
        return {}
