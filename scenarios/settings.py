"""The whole scenario file, put together from each package's own tables."""

from typing import Annotated, Self

from pydantic import AfterValidator, Field, field_validator, model_validator

from controller.settings import ControlSettings
from plant.settings import PlantSettings, TaggedEvent
from twin.clock import DAY_S
from twin.io.text import check_code_page
from twin.settings import Day, Finite, PositiveSeconds, Seconds, Settings, SystemSettings, TimeZone


class Expectation(Settings):
    """Bounds that a figure must keep for the scenario to pass. Give `min`, `max` or both."""

    min: Finite | None = None
    max: Finite | None = None

    @model_validator(mode="after")
    def _can_pass_and_fail(self) -> Self:
        if self.min is None and self.max is None:
            raise ValueError("give a bound, as { min = ... } or { max = ... }")
        if self.min is not None and self.max is not None and self.min > self.max:
            raise ValueError("min is above max. Swap them")
        return self


class ScenarioSettings(SystemSettings):
    """A scenario: a network with its prices, limits, mismatch, events and expectations."""

    title: str | None = None
    network: Annotated[str, Field(min_length=1)]
    encoding: Annotated[str, AfterValidator(check_code_page)] | None = None
    duration_s: PositiveSeconds = Field(default=2 * DAY_S, alias="duration")
    start: Day | None = None
    time_zone: TimeZone | None = None
    warm_up_s: Seconds = Field(default=0, alias="warm_up")
    seed: int = Field(default=1, ge=0, lt=2**63, strict=True)
    control: ControlSettings = ControlSettings()
    plant: PlantSettings = PlantSettings()
    events: tuple[TaggedEvent, ...] = ()
    expect: dict[str, Expectation] = Field(default_factory=dict)

    @field_validator("expect", mode="before")
    @classmethod
    def _flatten_baseline(cls, expect: object) -> object:
        """TOML reads `baseline.energy_cost = {...}` as a table inside a table."""
        if not isinstance(expect, dict) or not isinstance(expect.get("baseline"), dict):
            return expect
        nested = {f"baseline.{name}": bounds for name, bounds in expect["baseline"].items()}
        return {name: bounds for name, bounds in expect.items() if name != "baseline"} | nested

    def system_part(self) -> SystemSettings:
        """The tables that plant and controller share, and no others."""
        return SystemSettings(**{name: getattr(self, name) for name in SystemSettings.model_fields})
