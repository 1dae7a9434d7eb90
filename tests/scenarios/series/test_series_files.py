"""Tariff and forecast files as people save them."""

from pathlib import Path

import numpy as np
import pytest

from scenarios.controllers.twin import Twin
from scenarios.run.closed_loop import run_scenario
from scenarios.scenario import load_scenario

HOURS = (0, 6, 12, 18, 24, 30)
PRICES = (0.1, 0.125, -0.05, 1250.5, 0.1, 0.125)
DAILY = "time,price\n00:00,0.1\n06:00,0.125\n12:00,-0.05\n18:00,1250.5\n"


def stamped(form):
    rows = [(1 + hour // 24, hour % 24, price) for hour, price in zip(HOURS, PRICES, strict=True)]
    return "time,price\n" + "".join(f"{form.format(d=d, h=h)},{p}\n" for d, h, p in rows)


def counted(header, per_hour):
    rows = zip(HOURS, PRICES, strict=True)
    return f"{header},price\n" + "".join(f"{hour * per_hour},{price}\n" for hour, price in rows)


def twin_with(key, text, encoding="utf-8"):
    Path("series.csv").write_bytes(text.encode(encoding))
    return Twin(load_scenario("net.inp", {key: "series.csv", "duration": "36h"}).control)


def start_at_seven():
    Path("net.inp").write_text(Path("net.inp").read_text().replace("12 am", "7 am"))


SAME_PRICES = {
    "clock times": DAILY,
    "Windows line ends": DAILY.replace("\n", "\r\n"),
    "Mac line ends": DAILY.replace("\n", "\r"),
    "semicolons, decimal commas": DAILY.replace(",", ";").replace(".", ","),
    "thousands points": DAILY.replace(",", ";").replace(".", ",").replace("1250", "1.250"),
    "thousands commas": DAILY.replace("1250.5", '"1,250.5"'),
    "tabs": DAILY.replace(",", "\t"),
    "title and empty rows": "Day-ahead price, by time\n\n" + DAILY.replace("5\n", "5\n,\n \n"),
    "Excel's separator line": "sep=;\n" + DAILY.replace(",", ";"),
    "other header": DAILY.replace("time,price", " Start Time , Energy PRICE (€/kWh)"),
    "a row of units": DAILY.replace("price\n", "price\nhh:mm,€/kWh\n"),
    "per MWh": "time,price [EUR/MWh]\n0:00,100\n6:00,125\n12:00,−50\n18:00,1250500\n",
    "other columns": "price,note,time\n.1,,0:00\n.125,a,6:00\n-.05,,12:00\n1250.5,b,18:00",
    "am and pm": "time,price\n6:00 AM,0.125\n12:00 PM,-0.05\n6:00 PM,1250.5\n12:00 AM,0.1",
    "a closing 24:00": DAILY + "24:00,0.1\n",
    "from and to": "from,to,price\n0:00,6:00,.1\n6:00,12:00,.125\n12:00,17:59,-.05\n"
    "18:00,24:00,1250.5",
    "ranges": "time,price\n0:00 - 6:00,.1\n6:00-12:00,.125\n12:00-18:00,-.05\n18:00-0:00,1250.5",
    "seconds": counted("time_s", 3600),
    "hours": counted("Time (h)", 1),
    "ISO": stamped("2026-03-0{d}T{h:02}:00:00+01:00"),
    "day first": stamped("0{d}/03/2026 {h}:00"),
    "month first": stamped("3/{d}/2026 {h}:00"),
    "dots": stamped("{d}.3.2026 {h}:00"),
    "month names": stamped("{d}-Mar-26 {h}:00"),
    "a column of dates": stamped("2026-03-0{d},{h}:00").replace("time", "Date,Time"),
}


@pytest.mark.parametrize("form", SAME_PRICES)
def test_every_form_gives_the_same_prices(folder, form):
    twin = twin_with("tariff.file", SAME_PRICES[form])
    for minute in (0, 359):
        prices = [twin.price(hour * 3600 + minute * 60) for hour in HOURS]
        assert prices == pytest.approx(PRICES)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
def test_every_encoding_gives_the_same_prices(folder, encoding):
    twin = twin_with("tariff.file", SAME_PRICES["other header"], encoding)
    assert [twin.price(hour * 3600) for hour in HOURS] == pytest.approx(PRICES)


def hourly(hours, form="{:02}:00", header="time"):
    return f"{header},price\n" + "".join(f"{form.format(hour)},0.1\n" for hour in hours)


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("", "no header row"),
        ("time,price\n", "no rows"),
        (DAILY + "18:00,1\n", "line 6: the time 18:00 comes twice"),
        (DAILY + "06:00,1\n", "line 6: the time 06:00 comes twice"),
        (DAILY + "03:00,1\n", "line 6: the time 03:00 is out of order"),
        (hourly([*range(9), *range(10, 24)]), "line 10: a gap of 2h after 08:00"),
        (hourly(range(12)), "line 13: a gap of 13h after 11:00"),
        (hourly([*range(9), *range(10, 48)], "{}", "time_h"), "line 10: a gap of 2h"),
        (hourly(range(24), "2026-01-01 {:02}:00"), "covers 24h, but the run takes 48h"),
        (hourly(range(1, 50), "{}", "hour"), "begins 1h after the run does"),
        ("time_s,price\n0,0.1", "one row"),
        ("from,to,price\n0:00,6:00,1\n7:00,0:00,2", "line 2: a gap or an overlap"),
        ("time,price\n01/01/2026,1\n01/02/2026,2", "day or month first"),
        ("time,price\n2026-01-01 0:00Z,1\n2026-01-02 0:00,2", "line 3: only some rows"),
        ("time,price\n2026-02-30 0:00,1", "line 2: '2026-02-30 0:00' is not a timestamp"),
        ("time;price\n0:00;1,250", "decimal mark or a thousands mark"),
        ("time;price\n0:00;0,5\n1:00;1.250", "line 3: '1.250' could have"),
        ("time,price,\n0:00,0,25", "line 2: more cells than the header"),
        (DAILY.replace("0.125", ""), "line 3: a value is missing"),
        (DAILY.replace("0.125", "nan"), "line 3: 'nan' is not a number"),
        (DAILY.replace("0.125", "1e99"), "line 3: '1e99' is too large"),
        ("price,time\n1,0:00\n#N/A,6:00", "line 3: '#N/A' is not a number"),
        ('time,price,note\n0:00,1,"a\n6:00,2,b', "line 2: a quotation mark"),
        ("time,price_buy,price_sell\n0:00,1,2", "both 'price_buy' and 'price_sell'"),
        ("PK\x03\x04", "Save the sheet as CSV"),
    ],
)
def test_a_faulty_file_is_refused_with_its_cause(folder, refusal, text, said):
    Path("series.csv").write_text(text)
    message = refusal("net.inp", {"tariff.file": "series.csv"})
    assert "series.csv" in message and said in message


@pytest.mark.parametrize("text", [DAILY, SAME_PRICES["ISO"] + "2026-03-02T14:00+01:00,1\n"])
def test_times_follow_the_networks_clock(folder, text):
    start_at_seven()
    twin = twin_with("tariff.file", text)
    assert [twin.price(hour * 3600) for hour in (0, 5, 17)] == [0.125, -0.05, 0.1]


def test_bare_hours_are_refused_where_the_run_does_not_start_at_midnight(folder, refusal):
    start_at_seven()
    Path("series.csv").write_text(hourly(range(48), "{}", "Hour"))
    assert "from the run's start at 07:00" in refusal("net.inp", {"tariff.file": "series.csv"})


def test_a_tariff_file_costs_what_the_networks_own_prices_do(folder):
    Path("t.csv").write_text("time,price\n8:00,.25\n11:00,.1\n16:00,.25\n21:00,.1")
    costs = [
        run_scenario(load_scenario("net.inp", keys), "rules", "direct").figures.energy_cost
        for keys in ({}, {"tariff.file": "t.csv"})
    ]
    assert costs[0] == pytest.approx(costs[1])


@pytest.mark.parametrize(
    ("header", "value"),
    [
        ("demand", "50"),
        ("Total Demand (m³/h)", "180"),
        ("demand_gpm", "792.5"),
        ("demand [ML/d]", "4,32"),
    ],
)
def test_a_forecast_of_demand_is_in_the_unit_that_its_header_names(folder, header, value):
    twin = twin_with("control.forecast", f"time;{header}\n00:00;{value}\n")
    assert [twin.demand(hour * 3600) for hour in (0, 7, 30)] == pytest.approx([50] * 3, rel=1e-3)


@pytest.mark.parametrize("text", ["time,Demand factor\n0:00,1.2", "time,multiplier (%)\n0:00,120"])
def test_a_forecast_of_factors_scales_the_files_demand(folder, text):
    twin = twin_with("control.forecast", text)
    demands = [twin.demand(0), twin.demand(7 * 3600)]
    assert demands == pytest.approx(np.array([0.45, 1.5]) * 55 * 1.2)


@pytest.mark.parametrize(
    ("text", "said"),
    [("time,demand (barrels)\n0:00,1", "unit of"), ("time,factor\n0:00,-1", "negative")],
)
def test_a_faulty_forecast_is_refused(folder, refusal, text, said):
    Path("f.csv").write_text(text)
    assert said in refusal("net.inp", {"control.forecast": "f.csv"})
