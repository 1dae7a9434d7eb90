"""The exports of markets and suppliers open as they are, through both changes of the clocks."""

from datetime import UTC, datetime, timedelta
from functools import partial

import numpy as np
import pytest
from support import series_files as files
from support.series_files import (
    BERLIN,
    CHICAGO,
    LONDON,
    NEW_YORK,
    by_hour,
    price_at,
    read,
    refused,
    spans,
)

EXPORTS = {
    "ENTSO-E, old": (files.entsoe_old, BERLIN, 60),
    "ENTSO-E, old, quarters": (files.entsoe_old, BERLIN, 15),
    "ENTSO-E": (files.entsoe_new, BERLIN, 60),
    "ENTSO-E, quarters": (files.entsoe_new, BERLIN, 15),
    "ENTSO-E, UTC": (partial(files.entsoe_new, zone="UTC"), BERLIN, 15),
    "Nord Pool": (files.nord_pool, BERLIN, 60),
    "Nord Pool, quarters": (files.nord_pool, BERLIN, 15),
    "Nord Pool, old": (files.nord_pool_old, BERLIN, 60),
    "Energinet, Elspotprices": (files.energinet, BERLIN, 60),
    "Energinet, DayAheadPrices": (files.energinet_day_ahead, BERLIN, 15),
    "Octopus": (files.octopus, LONDON, 30),
    "Octopus, saved abroad": (partial(files.octopus, zone=NEW_YORK), LONDON, 30),
    "Octopus, dashboard": (files.octopus_dashboard, LONDON, 30),
    "PJM": (files.pjm, NEW_YORK, 60),
    "ERCOT, day ahead": (files.ercot_dam, CHICAGO, 60),
    "ERCOT, real time": (files.ercot_rtm, CHICAGO, 15),
    "settlement periods": (
        partial(files.numbered, header="Settlement Date,Settlement Period"),
        LONDON,
        30,
    ),
    "hours 1 to 25": (partial(files.numbered, header="Date,Hour"), BERLIN, 60),
    "hours 0 to 23": (partial(files.stamped, form="%Y-%m-%d,%H", header="date,hour"), BERLIN, 60),
    "local times": (partial(files.stamped, form="%Y-%m-%d %H:%M"), NEW_YORK, 15),
    "offsets": (partial(files.stamped, form="%Y-%m-%dT%H:%M%z"), NEW_YORK, 60),
    "names of zones": (partial(files.stamped, form="%d %b %Y %H:%M %Z"), LONDON, 30),
    "newest first": (lambda rows: files.stamped(list(rows)[::-1], "%Y-%m-%d %H:%M"), BERLIN, 15),
}
EUROPE, AMERICA = ("2026-03-28", "2026-10-24"), ("2026-03-07", "2026-10-31")


def assert_prices(inputs, zone, day, hours, minutes, hour=0):
    start = datetime.fromisoformat(day).replace(hour=hour, tzinfo=zone).astimezone(UTC)
    times_s = np.arange(0, hours * 3600, minutes * 60)
    expected = [price_at(start + timedelta(seconds=int(s))) / 1000 for s in times_s]
    for within_s in (0, minutes * 60 - 1):
        assert inputs.prices.at(times_s + within_s).tolist() == pytest.approx(expected)


@pytest.mark.parametrize("season", [0, 1], ids=["spring", "autumn"])
@pytest.mark.parametrize("name", EXPORTS)
def test_an_export_gives_its_prices_across_a_change_of_the_clocks(name, season):
    write, zone, minutes = EXPORTS[name]
    day = (AMERICA if zone in (NEW_YORK, CHICAGO) else EUROPE)[season]
    inputs = read(write(spans(zone, day, 4, minutes)), {"duration": "72h"})
    assert_prices(inputs, zone, day, 72, minutes)
    assert any(f"the clocks go {('forward', 'back')[season]}" in n for n in inputs.series_notices)


@pytest.mark.parametrize("name", EXPORTS)
def test_start_finds_its_day_in_a_year_of_rows(name):
    write, zone, minutes = EXPORTS[name]
    text = write(spans(zone, "2026-01-01", 365, minutes))
    day = "2026-07-02" if len(name) % 2 else "2026-11-03"
    inputs = read(text, {"start": day}, clock="7:00")
    assert_prices(inputs, zone, day, 24, minutes, hour=7)
    assert not any("clock" in notice or "outside" in notice for notice in inputs.series_notices)


@pytest.mark.parametrize("name", EXPORTS)
def test_a_single_day_opens(name):
    write, zone, minutes = EXPORTS[name]
    inputs = read(write(spans(zone, "2026-07-02", 1, minutes)))
    assert_prices(inputs, zone, "2026-07-02", 24, minutes)
    assert inputs.series.placed["tariff"].reading["start"] == "2026-07-02"


@pytest.mark.parametrize(
    "write",
    [
        files.entsoe_new,
        partial(files.stamped, form="%Y-%m-%d %H:%M"),
        partial(files.numbered, header="Date,Period"),
    ],
)
def test_a_market_may_go_from_hours_to_quarters(write):
    rows = [*spans(BERLIN, "2025-09-20", 11), *spans(BERLIN, "2025-10-01", 2, 15)]
    inputs = read(write(rows), {"start": "2025-09-30", "duration": "48h"})
    quarters = [p for *_, p in rows[240:264] for _ in range(4)] + [p for *_, p in rows[264:360]]
    assert (inputs.prices.at(np.arange(192) * 900) * 1000).tolist() == pytest.approx(quarters)


def test_a_missing_quarter_is_seen_among_hours():
    rows = [*spans(BERLIN, "2025-09-01", 30), *spans(BERLIN, "2025-10-01", 1, 15)]
    del rows[-20]
    message = refused(files.stamped(rows, "%Y-%m-%d %H:%M"), {"start": "2025-10-01"})
    assert "a gap of 30min after 2025-10-01 18:45" in message


@pytest.mark.parametrize(
    ("write", "zone", "column", "names"),
    [
        (files.energinet, BERLIN, "PriceArea", ("DK1", "DK2")),
        (files.pjm, NEW_YORK, "pnode_name", ("PECO", "BGE")),
        (files.ercot_dam, CHICAGO, "SettlementPoint", ("HB_NORTH", "LZ_WEST")),
    ],
)
def test_a_key_selects_one_of_several_areas(write, zone, column, names):
    rows = list(spans(zone, "2026-01-15", 1))
    message = refused(write(rows, names))
    assert all(said in message for said in (*names, f"tariff.where.{column} ="))
    inputs = read(write(rows, names), {f"tariff.where.{column}": names[1].lower()})
    assert by_hour(inputs) == pytest.approx([(price + 1) / 1000 for *_, price in rows])
    assert "no row has 'X9'" in refused(write(rows, names), {f"tariff.where.{column}": "X9"})


def test_a_key_selects_one_of_a_column_for_each_area():
    text = files.nord_pool_old(spans(BERLIN, "2026-01-15", 1), "SYS;SE3;DK1")
    assert "'SYS', 'SE3' and 'DK1' could be the price" in refused(text)
    assert by_hour(read(text, {"tariff.column": "dk1"})) == [0.001] * 24


def test_the_scenarios_currency_chooses_between_energinets_two():
    text = files.energinet(spans(BERLIN, "2026-01-15", 1))
    euros, crowns = read(text), read(text, {"tariff.currency": "DKK"})
    assert by_hour(crowns) == pytest.approx([7.5 * price for price in by_hour(euros)])
    assert "For 'SpotPriceDKK', set tariff.column" in euros.series_notices[0]
    assert crowns.series_notices == []


def test_rows_that_pjm_has_corrected_are_left_out():
    text = files.pjm(spans(NEW_YORK, "2026-01-15", 1))
    stale = text.splitlines()[3].replace("True,1", "False,0")
    assert by_hour(read(f"{text}{stale}\n")) == by_hour(read(text))


@pytest.mark.parametrize("name", EXPORTS)
def test_an_export_is_known_in_capitals_and_above_a_row_of_units(name):
    write, zone, minutes = EXPORTS[name]
    header, rows = write(spans(zone, "2026-07-02", 1, minutes)).split("\n", 1)
    units = "(-)" + ";,"[";" not in header] + "(-)"
    assert_prices(read(f"{header.upper()}\n{units}\n{rows}"), zone, "2026-07-02", 24, minutes)


def test_an_export_whose_lines_a_spreadsheet_has_quoted_opens():
    text = files.entsoe_new(spans(BERLIN, "2026-01-15", 1))
    quoted = "".join('"' + line.replace('"', '""') + '"\n' for line in text.splitlines())
    assert by_hour(read(quoted)) == by_hour(read(text))


def test_an_area_in_another_zone_than_its_export_is_told():
    text = files.nord_pool(spans(BERLIN, "2026-01-15", 2), "FI")
    assert 'set time_zone = "Europe/Helsinki"' in read(text).series_notices[0]
    inputs = read(text, {"time_zone": "Europe/Helsinki"})
    assert by_hour(inputs) == by_hour(read(text), 47)[23:]
    assert "The run starts on 2026-01-16" in inputs.series_notices[0]
