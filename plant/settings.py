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
    """Lasting differences between the plant and the model. Factors are plant ÷ model.

    The plant's demand may also be shifted in time, or grow from day to day.
    """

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
    """Random variation in the plant's demand and readings.

    Sizes are standard deviations: relative for demand and power, absolute for the other sensors.
    """

    demand: Annotated[NonNegative, Field(le=10)] = 0.0
    demand_correlation_s: PositiveSeconds = Field(default=2 * HOUR_S, alias="demand_correlation")
    demand_shared: Annotated[NonNegative, Field(le=1)] = 0.5
    level: NonNegative = 0.0
    pressure: NonNegative = 0.0
    flow: NonNegative = 0.0
    chlorine: NonNegative = 0.0
    power: Annotated[NonNegative, Field(le=1)] = 0.0


class PlantSettings(Settings):
    """The simulation that stands in for the real network, and how it differs from the model."""

    step_s: PositiveSeconds = Field(default=5 * MINUTE_S, alias="step")
    network: str | None = None
    watchdog_s: PositiveSeconds = Field(default=15 * MINUTE_S, alias="watchdog")
    required_pressure: Positive | None = None
    interlocks: bool = True
    actuator_delay_s: Seconds = Field(default=0, alias="actuator_delay")
    registers: bool = False
    mismatch: Mismatch = Mismatch()
    noise: Noise = Noise()


class _Event(Settings):
    """What every event has: when it begins, and how long it lasts."""

    at_s: Seconds = Field(alias="at")
    for_s: PositiveSeconds | None = Field(default=None, alias="for")


class DemandChange(_Event):
    """An event that multiplies demand, adds a flow to it or moves it in time."""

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
    """An event that opens a leak at a node. It starts at `flow`, then follows the pressure."""

    type: Literal["leak"]
    node: str
    flow: Positive


class PumpTrip(_Event):
    """An event that stops a pump, which shows a fault and cannot be started."""

    type: Literal["pump-trip"]
    pump: str


class Hand(_Event):
    """An event in which a pump's Hand/Off/Auto switch leaves Auto. It shows no fault."""

    type: Literal["hand"]
    pump: str
    state: Annotated[Literal["on", "off"], AnyCase]


class ValveStuck(_Event):
    """An event in which a valve keeps its position, whatever it is told."""

    type: Literal["valve-stuck"]
    valve: str


class PipeClosure(_Event):
    """An event that closes a link."""

    type: Literal["pipe-closure"]
    link: str


class BoosterFailure(_Event):
    """An event in which a booster doses nothing."""

    type: Literal["booster-failure"]
    booster: str


class SourceQuality(_Event):
    """An event that sets the chlorine in a source's water, in mg/L."""

    type: Literal["source-quality"]
    node: str
    chlorine: NonNegative


class DecayChange(_Event):
    """An event that multiplies the rates of chlorine decay by a factor."""

    type: Literal["decay"]
    factor: NonNegative


class SensorFault(_Event):
    """An event in which a tag's reading sticks, is biased, drifts, drops out or is replayed."""

    type: Literal["sensor"]
    tag: str
    mode: Annotated[Literal["stuck", "bias", "drift", "dropout", "replay"], AnyCase]
    value: Finite | None = None
    local: bool = False
    """Whether the own controls and the interlocks believe the faulty reading too."""

    @model_validator(mode="after")
    def _has_its_size(self) -> Self:
        if self.mode in ("bias", "drift") and self.value is None:
            raise ValueError(f"a {self.mode} needs a value, in the tag's units")
        return self


class CommsLoss(_Event):
    """An event in which no readings leave the plant and no commands reach it."""

    type: Literal["comms-loss"]


class LinkTrouble(_Event):
    """What the events of a poor link have: the tags that they befall, or None for all."""

    tags: Annotated[tuple[str, ...], Field(min_length=1)] | None = None


class LinkDelay(LinkTrouble):
    """An event in which readings and commands come late."""

    type: Literal["link-delay"]
    delay_s: PositiveSeconds = Field(alias="delay")


class LinkLoss(LinkTrouble):
    """An event in which each reading and command may be lost."""

    type: Literal["link-loss"]
    probability: Annotated[NonNegative, Field(le=1)]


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
    | Hand
    | ValveStuck
    | LinkDelay
    | LinkLoss
)
TaggedEvent = Annotated[Event, Field(discriminator="type")]


def describe(event: Event) -> str:
    """An event in a line for the log, such as `pump-trip (pump P1)`."""
    details = event.model_dump(
        exclude={"type", "at_s", "for_s"}, exclude_defaults=True, by_alias=True, mode="json"
    )
    listed = ", ".join(
        key if value is True else f"{key} {' '.join(value) if isinstance(value, list) else value}"
        for key, value in details.items()
    )
    return f"{event.type} ({listed})" if listed else event.type
