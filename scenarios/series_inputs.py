"""A scenario's tariff file and forecast file, in the units that their headers name."""

import re
from dataclasses import replace

from twin.csv_rows import words
from twin.demand import Demand
from twin.errors import InputError
from twin.network import Network
from twin.series import StepSeries
from twin.series_file import parse_series
from twin.units import FLOW_UNITS, Unit

_PRICE_WORDS = ("price", "prices", "tariff", "rate", "cost")
_FACTOR_WORDS = ("factor", "multiplier")
_KWH_PER_MWH = 1000


def parse_prices(text: str, name: str, network: Network, duration_s: int) -> StepSeries:
    """Per kWh."""
    header, series = parse_series(text, name, _PRICE_WORDS, network.clock, duration_s)
    return _scaled(series, 1 / _KWH_PER_MWH) if "mwh" in header.lower() else series


def parse_forecast(text: str, name: str, network: Network, duration_s: int) -> StepSeries:
    """As a factor on the file's demands. A `demand` column is their total."""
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
