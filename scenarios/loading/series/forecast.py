"""A forecast file's demands in SI, or its factors on the network file's demands."""

from dataclasses import replace
from datetime import date
from functools import partial
from statistics import median

from scenarios.loading.series.flow_units import (
    DemandUnit,
    as_demand_unit,
    factor_unit,
    flow_unit,
    parse_demand_unit,
    states_a_flow,
)
from scenarios.loading.series.series_file import SeriesFile, read_series_file
from scenarios.loading.series.timeline import PlacedSeries, RowValues
from scenarios.loading.series.value_column import SeriesSubject
from twin.clock import DAY_S
from twin.errors import InputError
from twin.io.csv_table import read_table
from twin.network.demand import Demand
from twin.network.model import Network
from twin.settings import SeriesFormat

_FACTOR_WORDS = ("factor", "multiplier")
DEMANDS = SeriesSubject(
    "control.forecast_format", ("demand", *_FACTOR_WORDS), ("consumption",), states_a_flow
)
_EXAMPLES = '"L/s", "m3/h", "m3" in each interval, or "%" of the network file\'s demands'
# A forecast that is off by more than this factor is more likely in another unit.
_LIKELY_FACTOR = 3.0
_OF_THE_NETWORK = "the network file"
_PLAIN_WORDS = {
    *("demand", "consumption", "water", "flow", "rate", "value", "total", "system", "network"),
    *("forecast", "forecasted", "predicted", "expected", "estimated", "actual", "measured", "base"),
    *("mean", "average", "avg", "median", "low", "high", "min", "max", "peak", "p", "zone", "dma"),
    *("city", "town", "summer", "winter", "weekday", "weekend", "the", "of", "for", "in", "all"),
}


def read_forecast(
    text: str, name: str, given: SeriesFormat, start: date | None, network: Network
) -> RowValues:
    """A CSV demand forecast, as each row's total demand or its factor."""
    file = read_series_file(read_table(text, name), DEMANDS, given, start)
    numbers = file.numbers(_size_in_cell)
    if negative := [row for row, number in enumerate(numbers) if number < 0]:
        raise InputError(
            f"{file.column.place(negative[0])}: '{file.column.header}' holds "
            f"{numbers[negative[0]]:g}. None may be negative."
        )
    unit, unit_from = _unit(file, given, network)
    return RowValues(
        file,
        [number * unit.si for number in numbers],
        unit.label,
        unit_from,
        are_totals=unit.kind == "volume",
        are_factors=unit.kind == "factor",
    )


def as_factors(values: RowValues, placed: PlacedSeries, network: Network) -> PlacedSeries:
    """A forecast as factors on the network file's demands, with a notice if they are unlikely.

    An unknown word in a header with no unit is a name only if the numbers fit the network's.
    """
    series = placed.series if values.are_factors else Demand(network).as_factors(placed.series)
    usual = median(series.values_between(0, DAY_S))
    is_likely = not usual or 1 / _LIKELY_FACTOR <= usual <= _LIKELY_FACTOR
    file, has_no_unit = values.file, values.unit_from == _OF_THE_NETWORK
    unknown = " ".join(w for w in file.column.words if has_no_unit and w not in _PLAIN_WORDS)
    if is_likely and not unknown:
        return replace(placed, series=series)
    size = f"{file.table.file} forecasts {usual:.3g} times the network file's demand"
    if unknown and not is_likely:
        reason = f"'{unknown}' is no unit that is known, and read as {values.unit}, {size}"
        raise file.unit_fault(reason, _EXAMPLES)
    taken = f"'{unknown}' in '{file.column.header}' was taken for a name, and not for a unit. "
    notice = (
        f"{taken * bool(unknown)}Read as {values.unit}, {size}. "
        f"If it has another unit, set {DEMANDS.keys}.unit."
    )
    return replace(placed, series=series, notices=[*placed.notices, notice])


def _size_in_cell(unit: str) -> str | None:
    try:
        return parse_demand_unit(unit).label if unit else ""
    except ValueError:
        return None


def _unit(file: SeriesFile, given: SeriesFormat, network: Network) -> tuple[DemandUnit, str]:
    if given.unit is not None:
        return parse_demand_unit(given.unit), f"{DEMANDS.keys}.unit"
    refuse = partial(file.unit_fault, examples=_EXAMPLES)
    if set(_FACTOR_WORDS).intersection(file.column.words):
        unit, place = factor_unit(file.passages, refuse)
        return unit, place or f"the header '{file.column.header}'"
    unit, place = flow_unit(file.passages, as_demand_unit(network.units.flow), refuse)
    return unit, place or _OF_THE_NETWORK
