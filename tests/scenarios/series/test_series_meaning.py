"""Which column is the price or the demand, and in what unit: settled by evidence, or refused."""

import numpy as np
import pytest
from support.series_files import by_hour, read, refused

from twin.network.demand import Demand

FORECAST = "control.forecast"


def day(header, low, high, above="", below=""):
    return f"{above}time,{header}\n00:00,{low}\n12:00,{high}\n{below}"


def prices(text, keys=None):
    return by_hour(read(text, keys))[::12]


@pytest.mark.parametrize(
    "text",
    [
        day("price", 0.05, 0.12),
        day("price", 50, 120, above="Day-ahead prices 2026 EUR/MWh\n\n"),
        day("price", 50, 120, above="Area,DK1\nUnit:,MWh\nExported,2026-01-15 10:00 UTC\n"),
        day("price", 50, 120, above="# unit: $ per megawatt-hour\n"),
        day("price", 50, 120, above="Prices in €/MWh, volumes in kWh\n"),
        day("price", 50, 120, below="\nAll prices in EUR/MWh\nSource: a market\n"),
        day("price", 50, 120, below="Min,50\nMax,120\nAverage (EUR/MWh),85\n"),
        day("price\n# in GBP/MWh", 50, 120),
        day("price\n,EUR/MWh", 50, 120),
        day("price\n[hh:mm],[EUR/MWh]", 50, 120),
        day("price,unit", "50,EUR/MWh", "120,EUR/MWh"),
        day("price,Currency,UoM", "50,EUR,MWh", "120,EUR,MWh"),
        day("price,per", "50,MWh", "120,MWh"),
        day("price", 50, 120, above="MWh\n"),
        day("price (EUR/MWh),Grid fee (ct/kWh)", "50,2.5", "120,2.5"),
        day("price,remark", "50,in EUR/MWh", "120,"),
        day("price,EUR/MWh", "50,", "120,"),
        day("value,unit", "50,EUR/MWh", "120,EUR/MWh"),
        day("price", "50 €/MWh", "120 €/MWh"),
        day("price", "£0.05", "£0.12"),
        day("price", "5p", "12p"),
        day("Price [EUR/MWh]", "50.00 EUR", "120.00 EUR"),
        day("EUR/MWh", 50, 120),
        day("price_eur_mwh", 50, 120),
        day("PricePerMWh", 50, 120),
        day("priceEURMWh", 50, 120),
        day("price (EUR/GWh)", 50_000, 120_000),
        day("price (EUR/Wh)", 0.00005, 0.00012),
        day("price (EUR/100 kWh)", 5, 12),
        day("price (p/kWh)", 5, 12),
        day("price_p_per_kwh", 5, 12),
        day("Unit rate (pence per kWh)", 5, 12),
        day("Price (p)", 5, 12),
        day("price_cents", 5, 12),
        day("Preis (ct/kWh)", 5, 12),
        day("price (c€/kWh)", 5, 12),
        day("price (EUR ct/kWh),currency", "5,EUR", "12,EUR"),
        day("rate (¢/kWh)", 5, 12),
        day("Pris (øre/kWh)", 5, 12),
        day("price (öre/kWh)", 5, 12),
        day("price (Rp./kWh)", 5, 12),
        day("price (mills/kWh)", 50, 120),
        day("price per kWh", 5, 12, above="All prices in pence\n"),
        day("price per kWh,currency", "5,GBp", "12,GBp"),
        day("price (EUR/MWh)", 50, 120, above="A network fee of 2 ct/kWh is not included\n"),
        day("price", 0.05, 0.12, above="For 500 MWh a year; standing charge 45p/day; 5 per cent\n"),
        day("price,Volume (MWh)", "0.05,3", "0.12,4"),
        day("Tariff,Price", "1,0.05", "2,0.12"),
        day("Price band,Unit price", "1,0.05", "2,0.12"),
        day("Rate,Price per kWh", "Night,0.05", "Day,0.12"),
        day("PriceArea,Spot price", "DK1,0.05", "DK1,0.12"),
        day("Exchange rate,Spot price", "7.46,0.05", "7.45,0.12"),
        day("Price (EUR/MWh),Cost (EUR)", "50,1.5", "120,3.6"),
        day("price,export price", "0.05,0.01", "0.12,0.02"),
    ],
)
def test_a_price_is_read_in_the_unit_that_the_file_gives(text):
    assert prices(text) == pytest.approx([0.05, 0.12])
    assert read(text).series_notices == []


@pytest.mark.parametrize(
    ("text", "said"),
    [
        (
            day("price (EUR/kWh)", 50, 120, above="Prices in EUR/MWh\n"),
            "per kWh in the header 'price (EUR/kWh)', but per MWh in line 1",
        ),
        (day("price (EUR)", 50, 120, below="Prices in ct/kWh"), "EUR in the header"),
        (day("price,unit", "50,EUR/MWh", "120,EUR/kWh"), "per kWh in the column 'unit'"),
        (day("price", 50, 120, above="In EUR/MWh or EUR/kWh\n"), "per MWh and per kWh in line 1"),
        (day("price", 50, 120, above="Capped at 4000 EUR/MWh\n"), "no unit of its own"),
        (day("price (EUR/kWh) in cents", 50, 120), "cents and EUR in the header"),
        (day("price (EUR/GJ)", 50, 120), "'EUR/GJ'"),
        (day("price", 50, 120, above="Prices in $/MW\n"), "'$/MW'"),
        (day("price (k€/MWh)", 50, 120), "'k€'"),
    ],
)
def test_a_unit_in_doubt_is_refused_until_a_key_settles_it(text, said):
    message = refused(text)
    assert said in message and "Set tariff.unit" in message
    assert prices(text, {"tariff.unit": "EUR/MWh"}) == pytest.approx([0.05, 0.12])


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ("Price EUR", "Price DKK"),
        ("price", "price incl. VAT"),
        ("Price exc VAT", "Price inc VAT"),
        ("Tariff", "Spot price"),
        ("LMP", "Congestion price"),
        ("SE3 (SEK/kWh)", "SE4 (SEK/kWh)"),
    ],
)
def test_two_columns_that_could_be_the_price_are_refused_until_a_key_chooses(first, second):
    text = day(f"{first},{second}", "0.5,0.05", "1.2,0.12")
    message = refused(text)
    assert f"both '{first}' and '{second}'" in message and "tariff.column" in message
    assert prices(text, {"tariff.column": second}) == [0.05, 0.12]


@pytest.mark.parametrize(
    ("text", "keys", "said"),
    [
        (day("Tariff,Amount", "1,0.05", "2,0.12"), {}, "both 'Tariff' and 'Amount'"),
        (day("Tariff,Charge", "1,5", "2,12"), {}, "both 'Tariff' and 'Charge'"),
        (day("price,note", "0,05", "0,12"), {}, "'note' seems to hold the decimals of 'price'"),
        (day("price", 1, 2), {"tariff": {"price": 120, "unit": "EUR/MWh"}}, "Add file, or remove"),
        (day("value", 1, 2), {}, "set tariff.column to 'value'"),
        (day("price", 1, 2), {"tariff.column": "prise"}, "Did you mean 'price'?"),
        (day("price", 1, 2), {"tariff.unit": "EUR"}, "tariff.unit: 'EUR' is not a price's unit"),
        (day("A (EUR/MWh),B", "1,2", "3,4"), {"tariff.column": "B"}, "header 'A (EUR/MWh)'"),
        (day("price", "£0.05", "12p"), {"tariff.unit": "p/kWh"}, "line 3: '12p' is not in the"),
        (day("price", 0.05, "12k"), {}, "line 3: '12k' is not a number"),
        (day("price", 0.05, 0.12, below="noon,0.3"), {}, "line 4: 'noon' is not a time"),
    ],
)
def test_a_price_that_cannot_be_found_is_refused(text, keys, said):
    assert said in refused(text, keys)


def test_a_scenario_that_counts_in_pence_keeps_them():
    assert prices(day("price (p/kWh)", 5, 12), {"tariff.currency": "p"}) == [5, 12]
    assert prices(day("price (GBP/MWh)", 50, 120), {"tariff.currency": "p"}) == [5, 12]


@pytest.mark.parametrize(
    ("header", "price", "keys", "said"),
    [
        ("price", 85, {}, "A price of 85 per kWh is far outside"),
        ("price (EUR/kWh)", 25, {}, "A price of 25 EUR per kWh"),
        ("price (EUR/MWh)", 0.25, {}, "A price of 0.00025 EUR per kWh"),
        ("price (DKK/kWh)", 900, {}, "A price of 900 DKK per kWh"),
        ("price (EUR/kWh)", 0.2, {"tariff.currency": "DKK"}, "They are not converted"),
        ("price (DKK/kWh)", 6, {}, None),
        ("price (HUF/kWh)", 70, {}, None),
        ("price", 31, {"tariff.currency": "JPY"}, None),
        ("price", 900, {"tariff.currency": "tokens"}, None),
        ("price", 0, {}, None),
    ],
)
def test_a_price_that_electricity_does_not_have_gets_a_notice(header, price, keys, said):
    notices = read(day(header, price, price), keys).series_notices
    assert [said in notice for notice in notices] == [True] * bool(said)


def litres_a_second(text, keys=None):
    inputs, edges_s = read(text, keys, FORECAST), np.array([0, 3600, 43200, 46800])
    demands = inputs.forecast.means(edges_s) * Demand(inputs.model).total_m3_s(edges_s)
    return (demands[::2] * 1000).tolist()


@pytest.mark.parametrize(
    ("unit", "per_litre_a_second"),
    [
        *((f"demand{u}", 3.6) for u in ("_m3_per_h", "_m3h", " m^3/hr", " (m³·h⁻¹)", "M3PerHour")),
        *((f"demand {u}", 3.6) for u in ("CMH", "in cubic metres per hour", "[cbm/h]", "m3ph")),
        *((f"demand{u}", 1) for u in ("", "_total", " (l/s)", "_ls", "_lps", "_litres_per_second")),
        *((f"demand{u}", 0.0864) for u in (" MLD", " (Ml/d)", "_megalitres_per_day")),
        *((f"demand{u}", 15.85) for u in ("_gpm", " (gal/min)", " US gallons per minute")),
        ("m3_per_h_demand", 3.6),
        ("m³/h", 3.6),
        ("demand_m3_day", 86.4),
        ("demand (1000 m3/d)", 0.0864),
        ("demand (10³ m³/d)", 0.0864),
        ("hourly demand (m3)", 3.6),
        ("demand_l_h", 3600),
        ("demand (m3/15min)", 0.9),
        ("demand_mgd", 0.022824),
        ("demand (Imgd)", 0.019005),
        ("demand_cfs", 0.035315),
        ("demand_m3", 43.2),
        ("demand (m³ per interval)", 43.2),
    ],
)
def test_a_forecast_is_read_in_the_unit_of_its_header(unit, per_litre_a_second):
    text = day(unit, f"{10 * per_litre_a_second:.6f}", f"{20 * per_litre_a_second:.6f}")
    assert litres_a_second(text) == pytest.approx([10, 20], rel=1e-3)


@pytest.mark.parametrize(
    "text",
    [
        day("demand", 36, 72, above="Forecast for the town in m3/h\n"),
        day("demand", 36, 72, below="# m³/h\n"),
        day("demand\nh,m3/h", 36, 72),
        day("demand,unit", "36,m3/h", "72,m3/h"),
        day("demand", "36 m3/h", "72 m3/h"),
        day("demand,price,price unit", "10,5,EUR/MWh", "20,5,EUR/MWh"),
        day("Demand (m3/h),Pump flow (L/s),Currency", "36,5,EUR", "72,5,EUR"),
        day("demand,demand_low", "10,5", "20,5"),
        # The network draws 10 L/s at midnight and 22 L/s at noon.
        day("factor_pct", 100, 90.91),
        day("factor", "100%", "90.91%"),
        day("multiplier", 100, 90.91, above="In percent of the usual demand\n"),
        day("factor", 1, 0.9091, above="With 5 % leakage, on a base of 20 L/s\n"),
    ],
)
def test_a_forecast_is_read_in_a_unit_that_stands_elsewhere(text):
    assert litres_a_second(text) == pytest.approx([10, 20], rel=1e-3)


@pytest.mark.parametrize(
    "text",
    [
        day("demand (L/s)", 36, 72, above="In m3/h\n"),
        day("demand_barrels_per_day", 36, 72),
        day("demand_m3_per_week", 36, 72),
        day("demand_mc_h", 36, 72),
        day("demand_m3_t", 36, 72),
        day("daily demand (m3)", 36, 72),
        day("demand", 36, 72, above="Unit: barrels\n"),
        day("demand_kw", 36, 72),
        day("demand (%)", 36, 72),
        day("demand", 36, 72, above="In % of the peak\n"),
        day("demand,unit", "36,bbl", "72,bbl"),
        day("demand factor (m3/h)", 36, 72),
    ],
)
def test_a_forecast_in_a_doubtful_unit_is_refused_until_a_key_settles_it(text):
    assert "Set control.forecast_format.unit" in refused(text, key=FORECAST)
    settled = litres_a_second(text, {"control.forecast_format.unit": "m3/h"})
    assert settled == pytest.approx([10, 20], rel=1e-3)


def test_a_forecast_far_from_the_networks_demand_gets_a_notice():
    (notice,) = read(day("factor", 110, 110), key=FORECAST).series_notices
    assert "Read as factor, x.csv forecasts 110 times" in notice


@pytest.mark.parametrize(
    "text",
    [
        day("Price (EUR/MWhe)", 50, 120),
        day('"price per 1,000 kWh"', 50, 120),
        day("price (元/兆瓦时)", 50, 120),
        day("price (USc/kWh)", 5, 12),
        day("price", 50, 120, above="Prix en euros par mégawattheure\n"),
        day("price", 50, 120, above="Precios en euros por megavatio hora\n"),
        day("price", 50, 120, above="Цены в руб./МВт·ч\n"),  # noqa: RUF001
        *(day(f"price ({m}/kWh)", 0.05, 0.12) for m in ("Ft", "KWD", "₩", "EUR excl. VAT")),
        *(day(h, 0.05, 0.12) for h in ("cost/kWh", "price_night_per_kwh", "price (per kWh)")),
        day("price", 0.05, 0.12, above="A fee of 2 fils/kWh and 210 g/kWh of carbon\n"),
    ],
)
def test_a_price_is_read_in_the_units_of_other_countries(text):
    assert prices(text) == pytest.approx([0.05, 0.12])


@pytest.mark.parametrize(
    "text",
    [
        *(day(h, 5, 12) for h in ("price (fils/kWh)", "price_fils_kwh", "price (fils)")),
        day("price", 5, 12, above="Prices in fils per kWh\n"),
        day("price,unit", "5,fils", "12,fils"),
    ],
)
def test_money_that_is_not_known_is_refused_until_a_key_settles_it(text):
    assert "'fils' in" in refused(text) and 'tariff.currency = "fils"' in refused(text)
    assert prices(text, {"tariff.unit": "cents/kWh"}) == pytest.approx([0.05, 0.12])
    assert prices(text, {"tariff.currency": "fils"}) == [5, 12]


@pytest.mark.parametrize(
    "text",
    [
        *(day(f"price ({u})", 5, 12) for u in ("foo/kWh", "Rp/kWh", "x100", "0.01 EUR/kWh")),
        *(day(f"price ({u}/kWh)", 5, 12) for u in ("thousand VND", "1000 VND")),
        day("price_per_therm", 5, 12),
        day("price per 1,000 kWh", 50, 120),
        day("price,currency", "5,EUR", "12,DKK"),
    ],
)
def test_no_scale_or_strange_word_in_a_prices_unit_is_passed_over(text):
    assert "Set tariff.unit" in refused(text)


def test_a_misspelt_money_in_the_key_is_refused():
    said = refused(day("price", 5, 12), {"tariff.unit": "cnets/kWh"})
    assert "tariff.unit: 'cnets' is no money" in said


@pytest.mark.parametrize(
    "text",
    [
        *(day(f"demand{u}", 36, 72) for u in ("_foo", "_tph", " (10 m3/h)", " (万m3/d)")),
        *(day(f"demand ({u})", 36, 72) for u in ("x1000 L/h", "hundred m3/h", "lakh litres")),
        day("demand (L/h)", 36, 72, above="In thousands\n"),
    ],
)
def test_no_scale_or_strange_word_in_a_forecasts_unit_is_passed_over(text):
    text = text.replace("12:00,72", "12:00,72\n13:00,99\n14:00,99\n15:00,99")
    assert "Set control.forecast_format.unit" in refused(text, key=FORECAST)
    settled = litres_a_second(text, {"control.forecast_format.unit": "m3/h"})
    assert settled == pytest.approx([10, 20], rel=1e-3)


def test_an_unknown_word_is_a_name_where_the_numbers_fit_the_network():
    text = day("demand_north", 10, 20)
    (notice,) = read(text, key=FORECAST).series_notices
    assert "'north' in 'demand_north' was taken for a name" in notice
    assert read(text, {"control.forecast_format.unit": "L/s"}, FORECAST).series_notices == []
    assert read(day("total_demand_forecast", 10, 20), key=FORECAST).series_notices == []


@pytest.mark.parametrize("header", ["Verbrauch (m³/Std)", "demand (m3/uur)", "demand (м3/ч)"])
def test_a_flow_is_read_in_other_languages(header):
    assert litres_a_second(day(header, 36, 72)) == pytest.approx([10, 20], rel=1e-3)


@pytest.mark.parametrize(
    ("header", "low", "high"),
    [
        ("Tariff band", 1, 2),
        ("Consumption (kWh),Cost (EUR)", "120,6.5", "90,10.8"),
        ("import,export price", "0.05,0.01", "0.12,0.02"),
        ("spot,grid fee (EUR/kWh)", "0.05,0.01", "0.12,0.02"),
        ("Tariff,Amount", "10,0.05", "20,0.12"),
    ],
)
def test_a_band_a_bill_or_a_side_price_is_not_taken_for_the_price(header, low, high):
    assert "tariff.column" in refused(day(header, low, high))


@pytest.mark.parametrize("other", ["gas price", "old_price", "carbon price"])
def test_a_plain_price_is_read_beside_that_of_something_else(other):
    assert prices(day(f"price,{other}", "0.05,0.5", "0.12,0.7")) == [0.05, 0.12]


@pytest.mark.parametrize(
    "header", ["price excl. fees", "price (average per kWh)", "price (CU/kWh)"]
)
def test_a_word_that_only_describes_the_price_is_passed_over(header):
    assert prices(day(f"{header},co2", "0.05,200", "0.12,180")) == [0.05, 0.12]
