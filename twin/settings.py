"""The scenario keys that describe the system, in the units of its network file."""

import contextlib
import math
import re
from datetime import date
from typing import Annotated, Literal, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainSerializer,
    WithJsonSchema,
    model_validator,
)

from twin.clock import DAY_S, format_clock, format_duration, parse_clock_s, parse_duration_s
from twin.io.csv_values import MAX_NUMBER
from twin.io.times.zones import parse_zone

MAX_DURATION_S = 3660 * DAY_S


def _bounded(seconds: int) -> int:
    if seconds > MAX_DURATION_S:
        raise ValueError(f"too long. The limit is {MAX_DURATION_S // DAY_S}d")
    return seconds


def _positive(seconds: int) -> int:
    if seconds <= 0:
        raise ValueError('must be at least "1s"')
    return seconds


def _ordered(bounds: tuple[float, float]) -> tuple[float, float]:
    low, high = bounds
    if math.isnan(low) or math.isnan(high) or low == math.inf or high == -math.inf:
        raise ValueError("must be [low, high]; only low may be -inf and only high inf")
    if low > high:
        raise ValueError(f"the limits are reversed. Write [low, high]: [{high:g}, {low:g}]")
    return bounds


def _pair(value: object) -> object:
    if not isinstance(value, list | tuple) or len(value) != 2:
        raise ValueError("must be two numbers, written as [low, high]")
    return value


def _lower(value: object) -> object:
    return value.strip().lower() if isinstance(value, str) else value


def _day(value: object) -> date:
    if re.fullmatch(
        r"(19|2\d)\d\d-\d\d-\d\d", text := str(value).strip().removesuffix(" 00:00:00")
    ):
        with contextlib.suppress(ValueError):
            return date.fromisoformat(text)
    raise ValueError(
        f"'{value}' is not a date. Write it as 2026-01-31; the time of day is the network file's"
    )


def _protected(value: object) -> object:
    if _lower(value) in ("monitored", "consumers"):
        return _lower(value)
    if isinstance(value, list | tuple) and value and all(type(n) in (str, int) for n in value):
        return tuple(map(str, value))
    raise ValueError('must be "monitored", "consumers", or a list of nodes such as ["J1", "J2"]')


_AS_DURATION = WithJsonSchema({"type": "string", "pattern": r"^\s*(\d+(\.\d+)?\s*[a-zA-Z]+\s*)+$"})
_AS_CLOCK = WithJsonSchema({"type": "string", "pattern": r"^\s*\d\d?:\d\d"})
_AS_DAY = WithJsonSchema({"type": "string", "pattern": r"^\s*\d{4}-\d\d-\d\d\s*$"})
AnyCase = BeforeValidator(_lower)
Seconds = Annotated[
    int,
    BeforeValidator(parse_duration_s),
    AfterValidator(_bounded),
    PlainSerializer(format_duration),
    _AS_DURATION,
]
PositiveSeconds = Annotated[Seconds, AfterValidator(_positive)]
ClockSeconds = Annotated[
    int, BeforeValidator(parse_clock_s), PlainSerializer(format_clock), _AS_CLOCK
]
Day = Annotated[date, BeforeValidator(_day), PlainSerializer(date.isoformat), _AS_DAY]
TimeZone = Annotated[str, AfterValidator(lambda name: parse_zone(name.strip()).name)]
Finite = Annotated[float, Field(allow_inf_nan=False, strict=True, ge=-MAX_NUMBER, le=MAX_NUMBER)]
NonNegative = Annotated[Finite, Field(ge=0)]
Positive = Annotated[Finite, Field(gt=0)]
Bound = Annotated[float, Field(strict=True)]
Range = Annotated[tuple[Bound, Bound], BeforeValidator(_pair), AfterValidator(_ordered)]
NonNegativeRange = Annotated[
    tuple[NonNegative, NonNegative], BeforeValidator(_pair), AfterValidator(_ordered)
]
PositiveRange = Annotated[
    tuple[Positive, Positive], BeforeValidator(_pair), AfterValidator(_ordered)
]


class Settings(BaseModel):
    """A table of a scenario file. An unknown key is an error, and an id may be a number."""

    model_config = ConfigDict(extra="forbid", frozen=True, coerce_numbers_to_str=True)


class TariffPeriod(Settings):
    """An energy price that holds between two clock times each day."""

    from_s: ClockSeconds = Field(alias="from")
    to_s: ClockSeconds = Field(alias="to")
    price: Finite


class SeriesFormat(Settings):
    """How to read a tariff or forecast file, where the file itself leaves a doubt."""

    column: str | None = None
    unit: str | None = None
    where: dict[str, str] | None = None
    time_column: str | None = None
    time_zone: TimeZone | None = None
    times: Annotated[Literal["start", "end"], AnyCase] | None = None
    date_order: Annotated[Literal["day-first", "month-first"], AnyCase] | None = None


class TariffSettings(SeriesFormat):
    """Energy prices per kWh, in place of the network file's, and the demand charge per kW."""

    price: Finite | None = None
    periods: tuple[TariffPeriod, ...] = ()
    file: str | None = None
    demand_charge: NonNegative | None = None
    currency: str | None = None

    @model_validator(mode="after")
    def _has_one_source_of_prices(self) -> Self:
        if self.file is not None and (self.price is not None or self.periods):
            raise ValueError("give either file, or price and periods, not both")
        given = [key for key in SeriesFormat.model_fields if getattr(self, key) is not None]
        if given and self.file is None:
            raise ValueError(f"{given[0]} says how to read a file. Add file, or remove {given[0]}")
        return self


class CostSettings(Settings):
    """Costs other than energy: water per m³ from each source, and chlorine per kg dosed."""

    water: dict[str, NonNegative] = Field(default_factory=dict)
    chlorine: NonNegative = 0.0


class PumpSettings(Settings):
    """How the controller may run a pump: its speeds, starts a day, and shortest run and rest."""

    speed: PositiveRange | None = None
    max_starts: int | None = Field(default=None, ge=0, strict=True)
    min_on_s: Seconds = Field(default=0, alias="min_on")
    min_off_s: Seconds = Field(default=0, alias="min_off")
    scheduled: bool = True


class ValveSettings(Settings):
    """A valve or pipe for the controller to command, by a setting or as open and closed."""

    setting: NonNegativeRange | None = None
    states: tuple[Annotated[Literal["open", "closed"], AnyCase], ...] | None = None

    @model_validator(mode="after")
    def _has_one_kind_of_command(self) -> Self:
        if (self.setting is None) == (self.states is None):
            raise ValueError('give either setting = [low, high] or states = ["open", "closed"]')
        if self.states is not None and set(self.states) != {"open", "closed"}:
            raise ValueError('states must be ["open", "closed"]')
        return self


class BoosterSettings(Settings):
    """A booster that doses chlorine at a node: its type, and its range of doses in mg/L."""

    type: Annotated[Literal["setpoint", "flow-paced"], AnyCase] = "setpoint"
    dose: NonNegativeRange


class LimitSettings(Settings):
    """The ranges that levels, pressures and flows should stay in, in the network file's units."""

    level: dict[str, Range] = Field(default_factory=dict)
    pressure: dict[str, Range] = Field(default_factory=dict)
    flow: dict[str, Range] = Field(default_factory=dict)
    min_pressure: Finite | None = None
    final_level: Range = (0.0, math.inf)


class ChlorineSettings(Settings):
    """The analysers, the band and where it is a limit, the target, decay and initial values."""

    monitored: tuple[str, ...] = ()
    band: NonNegativeRange | None = None
    protect: Annotated[
        Literal["monitored", "consumers"] | tuple[str, ...], BeforeValidator(_protected)
    ] = "monitored"
    target: NonNegative | None = None
    bulk_decay: NonNegative | None = None
    wall_decay: NonNegative | None = None
    initial: NonNegative | None = None

    @model_validator(mode="after")
    def _has_its_target_in_its_band(self) -> Self:
        if self.band and self.band[0] == self.band[1]:
            raise ValueError("the band has no width. Write band = [low, high]")
        if (
            self.band
            and self.target is not None
            and not self.band[0] <= self.target <= self.band[1]
        ):
            raise ValueError(f"target {self.target:g} lies outside the band. Move one of them")
        return self


class SystemSettings(Settings):
    """The prices, actuators and limits that the plant and the controller share."""

    tariff: TariffSettings = TariffSettings()
    costs: CostSettings = CostSettings()
    pumps: dict[str, PumpSettings] = Field(default_factory=dict)
    valves: dict[str, ValveSettings] = Field(default_factory=dict)
    boosters: dict[str, BoosterSettings] = Field(default_factory=dict)
    limits: LimitSettings = LimitSettings()
    chlorine: ChlorineSettings = ChlorineSettings()
