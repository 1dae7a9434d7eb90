"""Well-known price exports, and what each leaves unsaid because its readers know it."""

import re
from dataclasses import dataclass

from twin.io.csv_table import CsvColumn, CsvTable
from twin.io.header_words import squeezed
from twin.io.times.zones import NamedZone, parse_zone

_COUNTRIES = {
    "Europe/Brussels": "AL AT BA BE CH CZ DE DK ES FR HR HU IT ME MK NL NO PL RS SE SI SK XK",
    "Europe/Helsinki": "BG EE FI GR LT LV RO",
    "Europe/London": "GB IE PT",
}


@dataclass(frozen=True)
class ExportLayout:
    """A market's or a supplier's export."""

    name: str
    marks: tuple[str, ...]
    """Patterns, each of which some header matches whole, in lower case and with no spaces."""
    price: str
    """The pattern of the column that a consumer pays by, where there are several."""
    unit: str = ""
    zone: str | None = None
    day_first: bool | None = None
    has_bidding_zones: bool = False
    ignored: str | None = None
    """The pattern of the columns that belong to another market."""

    def pays_by(self, column: CsvColumn) -> bool:
        return _matches(self.price, column)

    def ignores(self, column: CsvColumn) -> bool:
        return self.ignored is not None and _matches(self.ignored, column)


_ENERGINET = r"(spot|dayahead)price(eur|dkk)"
_ERCOT = r"settlementpointprice"
_PJM = r"totallmp(da|rt)?"
_NORD_POOL = r".*price.*\([a-z]{3}(/mwh)?\)+"
LAYOUTS = (
    ExportLayout(
        "ENTSO-E",
        (r"mtu\b.*", r"day-?aheadprice.*"),
        r"day-?aheadprice.*",
        "per MWh",
        day_first=True,
        has_bidding_zones=True,
        ignored=r"intradayperiod.*",
    ),
    ExportLayout(
        "Nord Pool",
        (r"deliverystart\(\w+\)", r"deliveryend\(\w+\)", _NORD_POOL),
        _NORD_POOL,
        "per MWh",
        day_first=True,
        has_bidding_zones=True,
    ),
    # Its two columns are one price, and the auction clears in euros.
    ExportLayout(
        "Energinet",
        (_ENERGINET, r"(hour|time)dk|hourutc|pricearea"),
        r"(spot|dayahead)priceeur",
        "per MWh",
        "Europe/Copenhagen",
        has_bidding_zones=True,
    ),
    ExportLayout("Octopus", (r"value(inc|exc)vat",), "valueincvat", "p/kWh", "Europe/London"),
    ExportLayout(
        "Octopus",
        (r"periodfrom", r"agileimportprice.*"),
        r"agileimportprice.*",
        "p/kWh",
        "Europe/London",
        day_first=True,
    ),
    ExportLayout("PJM", (_PJM,), _PJM, "USD/MWh", "America/New_York", day_first=False),
    ExportLayout(
        "ERCOT", (_ERCOT, r"deliverydate"), _ERCOT, "USD/MWh", "America/Chicago", day_first=False
    ),
)


def find_layout(table: CsvTable) -> ExportLayout | None:
    """The export that a table's headers show it to be, if any."""
    for layout in LAYOUTS:
        if all(any(_matches(mark, column) for column in table.columns) for mark in layout.marks):
            return layout
    return None


def _matches(pattern: str, column: CsvColumn) -> bool:
    return any(re.fullmatch(pattern, squeezed(text)) for text in (column.name, column.header))


def current_rows(table: CsvTable) -> CsvTable:
    """The table without the rows that PJM has since corrected, which it exports too."""
    for column in table.columns:
        if squeezed(column.name) == "rowiscurrent":
            rows = [row for row, cell in enumerate(column.cells) if cell.lower() != "false"]
            return table.with_rows(rows) if rows else table
    return table


def zone_of_area(table: CsvTable, price: CsvColumn) -> NamedZone | None:
    """The time zone of the European bidding zone that the prices are for, if the table names it."""
    texts = [price.header, *(c.cells[0] for c in table.columns if "area" in c.words)]
    texts += [column.header for column in table.columns if "BZN|" in column.header]
    for code in re.findall(r"(?<![A-Za-z])[A-Z]{2}(?![A-Za-z])", " ".join(texts)):
        for zone, countries in _COUNTRIES.items():
            if code in countries.split():
                return parse_zone(zone)
    return None
