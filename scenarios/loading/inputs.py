"""Reading and checking a scenario's inputs: its keys, networks, prices and demand forecast.

Every fault is reported at once.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import TypeVar

from pydantic import ValidationError

from scenarios.loading.diagnostics import InputFault, from_validation, input_error, valid_part
from scenarios.loading.network_checks import compare_networks, find_faults
from scenarios.loading.source import ScenarioSource
from scenarios.settings import ScenarioSettings
from twin.errors import InputError
from twin.io.csv_table import words
from twin.io.series_csv import parse_series
from twin.network.demand import Demand
from twin.network.model import Network, parse_network
from twin.series import StepSeries
from twin.units import FLOW_UNITS, Unit

MAX_PLANT_STEPS = 5_000_000
Parsed = TypeVar("Parsed")
_PRICE_WORDS = ("price", "prices", "tariff", "rate", "cost")
_FACTOR_WORDS = ("factor", "multiplier")
_KWH_PER_MWH = 1000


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
    prices: StepSeries | None
    forecast: StepSeries | None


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
    # A series cannot be too short for a duration that is itself wrong.
    duration_s = 0 if any(f.key == ("duration",) for f in faults) else settings.duration_s
    prices, forecast = (
        files.parse(key, given, partial(parse, network=model, duration_s=duration_s))
        for key, given, parse in (
            (("tariff", "file"), settings.tariff.file, parse_prices),
            (("control", "forecast"), settings.control.forecast, parse_forecast),
        )
    )
    if faults:
        raise input_error(source, faults)
    return Inputs(files.source, settings, model, real or model, prices, forecast)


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


def parse_prices(text: str, name: str, network: Network, duration_s: int) -> StepSeries:
    """A CSV of energy prices as a series per kWh. A column headed per MWh is converted."""
    header, series = parse_series(text, name, _PRICE_WORDS, network.clock, duration_s)
    return _scaled(series, 1 / _KWH_PER_MWH) if "mwh" in header.lower() else series


def parse_forecast(text: str, name: str, network: Network, duration_s: int) -> StepSeries:
    """A CSV demand forecast as a series of factors on the network file's demands.

    A `demand` column is their total.
    """
    wanted = ("demand", *_FACTOR_WORDS)
    header, series = parse_series(text, name, wanted, network.clock, duration_s)
    if min(series.values) < 0:
        raise InputError(f"{name}: '{header}' holds {min(series.values):g}. None may be negative.")
    if set(words(header)) & set(_FACTOR_WORDS):
        return _scaled(series, 0.01) if "%" in header else series
    return Demand(network).as_factors(_scaled(series, _flow_unit(header, name, network).si))


def _flow_unit(header: str, name: str, network: Network) -> Unit:
    def squeezed(text: str) -> str:
        return re.sub(r"[^a-z0-9]", "", text.lower().replace("³", "3"))

    after = header[header.lower().index("demand") + len("demand") :]
    bracketed = re.search(r"[(\[](.*?)[)\]]", header)
    said = squeezed(bracketed[1] if bracketed else after).removeprefix("forecast")
    for keyword, unit in FLOW_UNITS.items():
        if said in (keyword.lower(), squeezed(unit.label)):
            return unit
    if (said and (bracketed or "/" in header)) or "%" in header:
        raise InputError(
            f"{name}: the unit of '{header}' is not known. Use one of "
            f"{', '.join(unit.label for unit in FLOW_UNITS.values())}, or name the column factor."
        )
    return network.units.flow


def _scaled(series: StepSeries, factor: float) -> StepSeries:
    return replace(series, values=tuple(value * factor for value in series.values))
