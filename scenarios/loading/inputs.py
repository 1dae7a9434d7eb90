"""Reading and checking a scenario's inputs: its keys, networks, prices and demand forecast.

Every fault is reported at once.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import TypeVar

from pydantic import ValidationError

from scenarios.loading.diagnostics import InputFault, from_validation, input_error, valid_part
from scenarios.loading.network_checks import compare_networks, find_faults
from scenarios.loading.series.flow_units import parse_demand_unit
from scenarios.loading.series.forecast import as_factors, read_forecast
from scenarios.loading.series.price_units import parse_price_unit
from scenarios.loading.series.prices import price_notices, read_prices
from scenarios.loading.series.run_series import RunSeries, place_series
from scenarios.loading.series.timeline import RowValues, RunCalendar
from scenarios.loading.source import ScenarioSource
from scenarios.settings import ScenarioSettings
from twin.errors import InputError
from twin.io.times.zones import parse_zone
from twin.network.model import Network, parse_network
from twin.series import StepSeries
from twin.settings import SeriesFormat

MAX_PLANT_STEPS = 5_000_000
Parsed = TypeVar("Parsed")


@dataclass(frozen=True)
class Inputs:
    """A scenario's validated settings and parsed files, before defaults come from the network.

    `model` is the controller's network and `real` the plant's: the same object, unless
    `plant.network` is set.
    """

    source: ScenarioSource
    """With the texts of its files inside."""
    settings: ScenarioSettings
    model: Network
    real: Network
    series: RunSeries

    @property
    def prices(self) -> StepSeries | None:
        """Those of `tariff.file`, per kWh."""
        return placed.series if (placed := self.series.placed.get("tariff")) else None

    @property
    def forecast(self) -> StepSeries | None:
        """That of `control.forecast`, as factors on the network file's demands."""
        return placed.series if (placed := self.series.placed.get("forecast")) else None

    @property
    def series_notices(self) -> list[str]:
        """What was assumed of the prices and the forecast, or is unlikely in them."""
        return _series_notices(self.settings, self.series)


def read_inputs(source: ScenarioSource) -> Inputs:
    """Validate the keys and parse the files that they name. One InputError lists the faults."""
    settings, faults = _read_settings(source)
    is_whole = not faults
    if settings.duration_s // settings.plant.step_s > MAX_PLANT_STEPS:
        message = f"more than {MAX_PLANT_STEPS:,} plant steps. Shorten it, or lengthen plant.step."
        faults.append(InputFault(("duration",), message))
    if is_whole and settings.warm_up_s >= settings.duration_s:
        message = "it leaves none of the run to score. Shorten it, or lengthen duration."
        faults.append(InputFault(("warm_up",), message))
    files = _Files(source, faults)
    model = files.parse(("network",), settings.network, parse_network)
    real = files.parse(("plant", "network"), settings.plant.network, parse_network)
    if model is None:
        raise input_error(source, faults)
    faults += [f for f in find_faults(settings, model) if is_whole or not f.may_follow]
    if real is not None and not faults:
        in_plant = [
            InputFault(f.key, f"in plant.network, {f.message}") for f in find_faults(settings, real)
        ]
        faults += in_plant or compare_networks(model, real, settings)
    series = _read_series(files, settings, model, faults)
    if faults:
        raise input_error(source, faults)
    return Inputs(files.source, settings, model, real or model, series)


def _read_settings(source: ScenarioSource) -> tuple[ScenarioSettings, list[InputFault]]:
    if "scenario" in source.data and "network" not in source.data:
        raise InputError(f"{source.origin}: a study, not a scenario. Run it with hydroloop study.")
    try:
        return ScenarioSettings.model_validate(source.data), []
    except ValidationError as error:
        faults = from_validation(error, ScenarioSettings)
    if (sound := valid_part(source.data)) is None:
        raise input_error(source, faults)
    return sound, faults


class _Files:
    """Reads and parses the files that a scenario names, and collects their faults."""

    def __init__(self, source: ScenarioSource, faults: list[InputFault]) -> None:
        self.source, self._faults = source, faults

    def parse(
        self, key: tuple[str, ...], given: str | None, parse: Callable[[str, str], Parsed]
    ) -> Parsed | None:
        """Parse the file that a key names.

        None if the key is not set, or if the file has a fault, which is then noted.
        """
        if given is None:
            return None
        is_read = False
        try:
            self.source, is_read = self.source.holding(given), True
            return parse(self.source.read(given), self.source.label(given))
        except InputError as error:
            # A fault inside a file names its own place, and a bare network has no keys.
            has_key = not is_read and bool(self.source.text or key in self.source.overridden)
            self._faults.append(InputFault(key if has_key else (), str(error)))
            return None


def _read_series(
    files: _Files, settings: ScenarioSettings, network: Network, faults: list[InputFault]
) -> RunSeries:
    """The tariff file and the forecast file, those that are set and sound, over run time."""
    tariff, control, start = settings.tariff, settings.control, settings.start
    forecast_format = control.forecast_format or SeriesFormat()
    readers: dict[str, tuple[tuple[str, ...], str | None, Callable[[str, str], RowValues]]] = {}
    parse_unit = partial(parse_price_unit, counted_in=tariff.currency or "")
    if _has_known_unit(("tariff",), tariff, parse_unit, faults):
        read = partial(read_prices, given=tariff, start=start)
        readers["tariff"] = (("tariff", "file"), tariff.file, read)
    if _has_known_unit(("control", "forecast_format"), forecast_format, parse_demand_unit, faults):
        read = partial(read_forecast, given=forecast_format, start=start, network=network)
        readers["forecast"] = (("control", "forecast"), control.forecast, read)
    rows = {name: found for name, reader in readers.items() if (found := files.parse(*reader))}
    # A series cannot be too short for a duration that is itself wrong.
    duration_s = 0 if any(f.key == ("duration",) for f in faults) else settings.duration_s
    zone = parse_zone(settings.time_zone) if settings.time_zone else None
    run = RunCalendar(network.clock.start_clock_s, duration_s, start, zone)
    series = place_series(rows, run, lambda error: faults.append(InputFault((), str(error))))
    if placed := series.placed.get("forecast"):
        try:
            series.placed["forecast"] = as_factors(rows["forecast"], placed, network)
        except InputError as error:
            faults.append(InputFault((), str(error)))
    return series


def _has_known_unit(
    table: tuple[str, ...],
    given: SeriesFormat,
    parse: Callable[[str], object],
    faults: list[InputFault],
) -> bool:
    try:
        return given.unit is None or bool(parse(given.unit))
    except ValueError as error:
        faults.append(InputFault((*table, "unit"), f"{error}."))
        return False


def _series_notices(settings: ScenarioSettings, series: RunSeries) -> list[str]:
    tariff, placed = settings.tariff, series.placed.get("tariff")
    notices = [n for each in series.placed.values() for n in each.notices] + series.notices
    prices = [p for p in (tariff.price, *(p.price for p in tariff.periods)) if p is not None]
    currency = tariff.currency or ""
    if placed:
        prices = placed.series.values_between(0, settings.duration_s)
        currency = currency or placed.reading["currency"] or ""
    return notices + (price_notices(prices, currency, tariff.file) if prices else [])
