"""The scenario's `control` table."""

from typing import Annotated, Literal, Self, get_args

from pydantic import Field, model_validator

from twin.clock import DAY_S, HOUR_S, MINUTE_S
from twin.settings import AnyCase, NonNegative, Positive, PositiveSeconds, SeriesFormat, Settings

Method = Literal["hybrid", "milp", "ga", "ga-deb", "ga-proportional"]
METHODS: tuple[Method, ...] = get_args(Method)
MAX_HORIZON_S = 7 * DAY_S


class Weights(Settings):
    """How much operating cost and chlorine error each count in a plan's objective."""

    cost: NonNegative = 0.8
    quality: NonNegative = 0.2

    @model_validator(mode="after")
    def _wants_something(self) -> Self:
        if not self.cost and not self.quality:
            raise ValueError("both weights are 0. Give one of them a positive value")
        return self


class ControlSettings(Settings):
    """How the controller plans: its horizon, time steps, method, effort and demand forecast."""

    horizon_s: PositiveSeconds = Field(default=DAY_S, alias="horizon")
    replan_s: PositiveSeconds = Field(default=2 * HOUR_S, alias="replan")
    switch_step_s: PositiveSeconds = Field(default=HOUR_S, alias="switch_step")
    loop_switch_step_s: PositiveSeconds | None = Field(default=None, alias="loop_switch_step")
    quality_step_s: PositiveSeconds = Field(default=30 * MINUTE_S, alias="quality_step")
    hydraulic_step_s: PositiveSeconds | None = Field(default=None, alias="hydraulic_step")
    cycle_s: PositiveSeconds | None = Field(default=None, alias="cycle")
    feedback_timeout_s: PositiveSeconds = Field(default=2 * MINUTE_S, alias="feedback_timeout")
    method: Annotated[Method, AnyCase] = "hybrid"
    weights: Weights = Weights()
    forecast: str | None = None
    forecast_format: SeriesFormat | None = None
    effort: Annotated[Positive, Field(le=1000)] = 1.0
    seed: int = Field(default=0, ge=0, strict=True)
    milp_segments: int = Field(default=2, ge=1, le=16, strict=True)

    @property
    def is_seeded(self) -> bool:
        """Whether the method starts from the MILP's plans, as the paper's plain GAs do not."""
        return self.method in ("hybrid", "milp")

    @model_validator(mode="before")
    @classmethod
    def _switches_finely_unless_told(cls, keys: object) -> object:
        # Filled in, so that a stored scenario, which states every key, runs as it did.
        if isinstance(keys, dict) and "switch_step" not in keys:
            return {"loop_switch_step": "5min", **keys}
        return keys

    @model_validator(mode="after")
    def _has_a_forecast_to_format(self) -> Self:
        if self.forecast_format and self.forecast is None:
            raise ValueError("forecast_format says how to read a file. Add forecast, or remove it")
        return self

    @model_validator(mode="after")
    def _fits_its_horizon(self) -> Self:
        if self.horizon_s > MAX_HORIZON_S:
            raise ValueError(f"the horizon is too long. The limit is {MAX_HORIZON_S // DAY_S}d")
        if self.replan_s > self.horizon_s:
            raise ValueError("replan is longer than the horizon. Shorten it")
        for name in ("switch_step", "loop_switch_step", "quality_step"):
            if not MINUTE_S <= (getattr(self, f"{name}_s") or MINUTE_S) <= self.horizon_s:
                raise ValueError(f'{name} must lie between "1min" and the horizon')
        return self
