"""A tariff file's prices per kWh, and the notice for prices that electricity does not have."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import date
from functools import partial

from scenarios.loading.series.currencies import currency_code, fraction_of, unlikely_price
from scenarios.loading.series.layouts import ExportLayout, find_layout
from scenarios.loading.series.price_units import (
    PriceUnit,
    currency_in,
    names_energy,
    parse_price_unit,
    price_unit,
    states_a_price,
)
from scenarios.loading.series.series_file import SeriesFile, read_series_file
from scenarios.loading.series.timeline import RowValues
from scenarios.loading.series.value_column import SeriesSubject
from twin.io.csv_table import CsvColumn, read_table
from twin.settings import TariffSettings

_IN_OTHER_LANGUAGES = ("preis", "pris", "prijs", "prix", "precio", "prezzo", "cena", "hinta")
PRICES = SeriesSubject(
    "tariff",
    ("price", "prices", "lmp", "lbmp", "strompreis", *_IN_OTHER_LANGUAGES),
    ("tariff", "rate", "cost"),
    states_a_price,
)
_EXAMPLES = '"EUR/MWh", "p/kWh" or "per kWh"'


def read_prices(text: str, name: str, given: TariffSettings, start: date | None) -> RowValues:
    """A CSV of energy prices, as each row's price per kWh."""
    table = read_table(text, name)
    layout = find_layout(table)
    # Octopus calls its prices values.
    subject = replace(PRICES, names=(*PRICES.names, "value")) if layout else PRICES
    choose = partial(_choose, layout, given.currency or "")
    file = read_series_file(table, subject, given, start, layout, choose)
    numbers = file.numbers(_size_in_cell)
    unit, unit_from = _unit(file, given)
    # A scenario that counts in pence keeps them.
    factor = unit.fraction / (fraction_of(given.currency or "") or 1.0) if unit.money else 1.0
    factor /= unit.kwh
    return RowValues(
        file,
        [number * factor for number in numbers],
        unit.label,
        unit_from,
        currency=unit.currency,
        notices=tuple(_notices(file, unit, given)),
    )


def price_notices(prices_per_kwh: Sequence[float], currency: str, file: str | None) -> list[str]:
    """A notice if the prices are far outside what electricity costs in their currency."""
    price = unlikely_price(prices_per_kwh, currency)
    if price is None:
        return []
    cure = (
        f"If {file} has another unit, set tariff.unit, such as {_EXAMPLES}."
        if file
        else "Prices are per kWh: divide one per MWh by 1000, and one in cents by 100."
    )
    return [
        f"A price of {f'{price:g} {currency}'.strip()} per kWh is far outside what electricity "
        f"costs. {cure}" + " If it is right in its currency, set tariff.currency." * (not currency)
    ]


def _choose(layout: ExportLayout | None, currency: str, found: list[CsvColumn]) -> list[CsvColumn]:
    """The columns in the scenario's currency, and of those the ones that the layout pays by."""
    code = currency_code(currency)
    if code and all(currency_in(column.header) for column in found):
        found = [column for column in found if currency_in(column.header) == code] or found
    return [column for column in found if layout and layout.pays_by(column)] or found


def _size_in_cell(unit: str) -> tuple[float, float] | None:
    if not unit:
        return 1.0, 1.0
    money = re.sub(r"\s*(/|per\b).*", "", unit).split()
    if not all(currency_code(word) or fraction_of(word) for word in money):
        return None
    try:
        parsed = parse_price_unit(unit if names_energy(unit) else f"{unit}/kWh")
    except ValueError:
        return None
    return parsed.fraction, parsed.kwh


def _unit(file: SeriesFile, given: TariffSettings) -> tuple[PriceUnit, str]:
    if given.unit is not None:
        return parse_price_unit(given.unit, given.currency or ""), "tariff.unit"
    usual = file.layout.unit if file.layout else ""
    refuse = partial(file.unit_fault, examples=_EXAMPLES)
    unit, place = price_unit(file.passages, usual, given.currency or "", refuse)
    return unit, place or (f"{file.layout.name}'s layout" if file.layout else "the default")


def _notices(file: SeriesFile, unit: PriceUnit, given: TariffSettings) -> Iterator[str]:
    name, wanted = file.table.file, currency_code(given.currency or "")
    is_by_currency = all(currency_in(c.header) not in ("", wanted) for c in file.passed_over)
    if file.layout and file.passed_over and not (wanted and is_by_currency):
        others = " or ".join(f"'{column.header}'" for column in file.passed_over)
        yield (
            f"The prices are '{file.column.header}' of {name}, an export of {file.layout.name}. "
            f"For {others}, set tariff.column."
        )
    # A sign such as $ stands for several currencies.
    if len(wanted) == len(unit.currency) == len("EUR") and wanted != unit.currency:
        yield (
            f"{name} has prices in {unit.currency}, but tariff.currency is {given.currency}. "
            "They are not converted."
        )
