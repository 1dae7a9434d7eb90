"""The scenario's `plant` table and its `[[events]]`, in the units of the network file."""

from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, PlainSerializer, WithJsonSchema, model_validator

from twin.clock import HOUR_S, MINUTE_S, format_duration, parse_duration_s
from twin.settings import (
    MAX_DURATION_S,
    AnyCase,
    Finite,
    NonNegative,
    Positive,
    PositiveSeconds,
    Seconds,
    Settings,
)


def _parse_shift_s(text: object) -> int:
    words = str(text).strip()
    try:
        seconds = parse_duration_s(words[1:] if words.startswith(("+", "-", "−")) else words)
    except ValueError:
        raise ValueError(
            f'{text!r} is not a shift in time. Write "2h" for later, or "-90min" for earlier'
        ) from None
    if seconds > MAX_DURATION_S:
        raise ValueError("too long. Patterns repeat, so a shorter shift does the same")
    return -seconds if words.startswith(("-", "−")) else seconds


ShiftSeconds = Annotated[
    int,
    BeforeValidator(_parse_shift_s),
    PlainSerializer(format_duration),
    WithJsonSchema({"type": "string"}),
]


class Mismatch(Settings):
    """Real ÷ model, and how the real demand moves away from the model's over time."""

    roughness: Positive = 1.0
    demand: NonNegative = 1.0
    demand_shift_s: ShiftSeconds = Field(default=0, alias="demand_shift")
    demand_growth: Annotated[Finite, Field(ge=-1, le=1)] = 0.0
    pump_head: Positive = 1.0
    pump_efficiency: Positive = 1.0
    bulk_decay: NonNegative = 1.0
    wall_decay: NonNegative = 1.0
    dose: NonNegative = 1.0
    spread: Annotated[NonNegative, Field(le=1)] = 0.0


class Noise(Settings):
    """Standard deviations: relative for demand, absolute for the sensors."""

    demand: Annotated[NonNegative, Field(le=10)] = 0.0
    demand_correlation_s: PositiveSeconds = Field(default=2 * HOUR_S, alias="demand_correlation")
    demand_shared: Annotated[NonNegative, Field(le=1)] = 0.5
    level: NonNegative = 0.0
    pressure: NonNegative = 0.0
    flow: NonNegative = 0.0
    chlorine: NonNegative = 0.0


class PlantSettings(Settings):
    step_s: PositiveSeconds = Field(default=5 * MINUTE_S, alias="step")
    network: str | None = None
    watchdog_s: PositiveSeconds = Field(default=15 * MINUTE_S, alias="watchdog")
    required_pressure: Positive | None = None
    interlocks: bool = True
    mismatch: Mismatch = Mismatch()
    noise: Noise = Noise()


class _Event(Settings):
    at_s: Seconds = Field(alias="at")
    for_s: PositiveSeconds | None = Field(default=None, alias="for")


class DemandChange(_Event):
    type: Literal["demand"]
    factor: NonNegative | None = None
    extra: NonNegative | None = None
    shift_s: ShiftSeconds | None = Field(default=None, alias="shift")
    nodes: Annotated[tuple[str, ...], Field(min_length=1)] | None = None

    @model_validator(mode="after")
    def _has_one_size(self) -> Self:
        if (self.factor, self.extra, self.shift_s).count(None) != 2:
            raise ValueError("give one of factor, extra and shift")
        return self


class Leak(_Event):
    type: Literal["leak"]
    node: str
    flow: Positive


class PumpTrip(_Event):
    type: Literal["pump-trip"]
    pump: str


class PipeClosure(_Event):
    type: Literal["pipe-closure"]
    link: str


class BoosterFailure(_Event):
    type: Literal["booster-failure"]
    booster: str


class SourceQuality(_Event):
    type: Literal["source-quality"]
    node: str
    chlorine: NonNegative


class DecayChange(_Event):
    type: Literal["decay"]
    factor: NonNegative


class SensorFault(_Event):
    type: Literal["sensor"]
    tag: str
    mode: Annotated[Literal["stuck", "bias", "drift", "dropout"], AnyCase]
    value: Finite | None = None

    @model_validator(mode="after")
    def _has_its_size(self) -> Self:
        if self.mode in ("bias", "drift") and self.value is None:
            raise ValueError(f"a {self.mode} needs a value, in the tag's units")
        return self


class CommsLoss(_Event):
    type: Literal["comms-loss"]


Event = (
    DemandChange
    | Leak
    | PumpTrip
    | PipeClosure
    | BoosterFailure
    | SourceQuality
    | DecayChange
    | SensorFault
    | CommsLoss
)
TaggedEvent = Annotated[Event, Field(discriminator="type")]


def describe(event: Event) -> str:
    details = event.model_dump(
        exclude={"type", "at_s", "for_s"}, exclude_none=True, by_alias=True, mode="json"
    )
    listed = ", ".join(
        f"{key} {' '.join(value) if isinstance(value, list) else value}"
        for key, value in details.items()
    )
    return f"{event.type} ({listed})" if listed else event.type
