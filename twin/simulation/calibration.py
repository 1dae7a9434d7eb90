"""How the model is bent to agree with measurements and forecasts."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from twin.series import StepSeries


@dataclass(frozen=True)
class Calibration:
    """Corrections to the model's demand, pipes, pumps, boosters and chlorine decay.

    Every number is a factor on the file's value; the default changes nothing.
    """

    demand_by_node: Mapping[int, float] = field(default_factory=dict)
    demand_over_time: StepSeries | None = None
    gains: Mapping[int, float] = field(default_factory=dict)
    """By actuator: on a pump's speed, which stands for its delivery, or on a booster's dose."""
    power: Mapping[int, float] = field(default_factory=dict)
    """By position among the network's pumps."""
    decay: float = 1.0
    """On every rate of decay, where chlorine is routed along known flows."""
    friction: float = 1.0
    """On every pipe's head loss at a given flow."""
