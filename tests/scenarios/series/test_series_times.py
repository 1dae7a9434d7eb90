"""When a row holds: its zone, which end of its interval a time names, and the run's first day."""

from datetime import date, datetime, timedelta

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.series_files import (
    BERLIN,
    LONDON,
    NEW_YORK,
    by_hour,
    read,
    refused,
    spans,
    stamped,
    table,
)

HOURS = [hour / 100 for hour in range(24)]


def hourly(header, form, hours=range(24), first=datetime(2026, 1, 15)):
    """Rows whose price is a hundredth of the hour that they begin at."""

    def row(hour):
        start = first + timedelta(hours=hour)
        end, utc = start + timedelta(hours=1), start - timedelta(hours=1)
        return f"{form.format(s=start, e=end, u=utc, h=hour % 24, n=hour % 24 + 1)},{hour / 100}"

    return table(f"{header},price", map(row, hours))


@pytest.mark.parametrize(
    ("header", "form"),
    [
        ("Hour Ending", "{n}"),
        ("HE", "{n:02}"),
        ("Hour", "{n}"),
        ("Hour", "HE{n:02}"),
        ("Hour", "{h}"),
        ("time", "{n:02}:00"),
        ("until", "{e:%H:%M}"),
        ("Times are hour ending\ntime", "{e:%H:%M}"),
        ("# time = interval end\ntime", "{e:%Y-%m-%d %H:%M}"),
        ("endtime", "{e:%Y-%m-%d %H:%M}"),
        ("utctime,localtime", "{u:%Y-%m-%d %H:%M},{s:%Y-%m-%d %H:%M}"),
        ("time", "{s:%d.%m.%Y %H:%M}-{e:%d.%m.%Y %H:%M}"),
        ("time", "{s:%Y-%m-%d %I:%M %p}-0500"),
        ("Period ending", "{e:%Y-%m-%d %H:%M}"),
        ("interval_end", "{e:%Y-%m-%dT%H:%M}+01:00"),
        ("time", "{s:%Y-%m-%d} {n:02}:00"),
        ("Date,Hour", "{s:%d.%m.%Y},{n}"),
        ("Date,Hour", "{s:%Y%m%d},{h}"),
        ("Date,Time (h)", "{s:%Y-%m-%d},{h}"),
        ("Date,Time", "{s:%Y-%m-%d} 00:00:00,{s:%I %p}"),
        ("Year,Month,Day,Hour", "{s:%Y,%m,%d},{n}"),
        ("Delivery day,Hours", "{s:%d/%m/%Y},{h:02}-{n:02}"),
        ("Hours", "{h:02} - {n:02}"),
        ("Start hour,End hour", "{h},{n}"),
        ("time", "{s:%Y-%m-%d %H:%M}-{s:%H}:59"),
        ("time", "{s:%Y-%m-%d %H:%M}-05:00"),
        ("date,time", "{s:%Y-%m-%d},{s:%H:%M}-05:00"),
        ("time", "{s:%Y-%m-%dT%H:%M}/{e:%Y-%m-%dT%H:%M}"),
        ("time", "{s:%I:%M %p} to {e:%I:%M %p}"),
        ("time", '"{s:%a %b %d, %Y %I:%M %p}"'),
        ("date,from,to", "{s:%Y-%m-%d},{s:%H:%M},{e:%H:%M}"),
        ("End,Start", "{e:%Y-%m-%d %H:%M},{s:%Y-%m-%d %H:%M}"),
        ("start date,start time,end date,end time", "{s:%Y-%m-%d,%H:%M},{e:%Y-%m-%d,%H:%M}"),
        ("Datum von,Datum bis", "{s:%d.%m.%Y %H.%M},{e:%d.%m.%Y %H.%M}"),
        ("time_utc,time", "{u:%Y-%m-%d %H:%M},{s:%Y-%m-%d %H:%M}"),
        ("time,local", "{u:%Y-%m-%dT%H:%M}Z,{s:%Y-%m-%d %H:%M}"),
        ("UTC,Local time", "{u:%H:%M},{s:%H:%M}"),
        ("date,time (GMT),time (CET)", "{s:%Y-%m-%d},{u:%H:%M},{s:%H:%M}"),
        ("UTC date,UTC time,Local date,Local time", "{u:%Y-%m-%d,%H:%M},{s:%Y-%m-%d,%H:%M}"),
        ("Datetime (UTC),Local date,Local hour", "{u:%Y-%m-%d %H:%M},{s:%Y-%m-%d},{h}"),
        ("time_utc,local_time", "{u:%Y-%m-%d %H:%M},{s:%H:%M}"),
        ("Time published,Time", "2026-01-14 12:{h:02},{s:%Y-%m-%d %H:%M}"),
        ("", "{s:%Y-%m-%d %H:%M}"),
    ],
)
@pytest.mark.parametrize("order", [1, -1], ids=["oldest first", "newest first"])
def test_every_way_to_write_an_hour_gives_that_hour(header, form, order):
    inputs = read(hourly(header, form, range(24)[::order]))
    assert by_hour(inputs) == HOURS
    assert inputs.series_notices == []


@pytest.mark.parametrize("form", ["{e:%H:%M}", "{e:%Y-%m-%d %H:%M}"])
def test_times_that_could_begin_or_end_their_hour_are_refused_until_a_key_settles_it(form):
    text = hourly("time", form)
    assert 'Set tariff.times = "start" or "end"' in refused(text)
    assert by_hour(read(text, {"tariff.times": "end"})) == HOURS
    assert by_hour(read(text, {"tariff.times": "start", "duration": "9h"}, clock="1:00")) == HOURS


def test_an_hour_ending_at_midnight_may_keep_its_days_date():
    assert by_hour(read(hourly("Date,HE", "{s:%Y-%m-%d},{e:%H:%M}", range(48)))) == HOURS


def test_hours_from_1_follow_a_late_start_only_if_they_are_the_days():
    assert "from the run's start at 07:00" in refused(hourly("Hour", "{n}"), clock="7:00")
    assert by_hour(read(hourly("Hour Ending", "{n}"), clock="7:00")) == HOURS[7:] + HOURS[:7]


def test_part_of_a_days_numbered_hours_is_refused_until_a_key_settles_them():
    text, keys = hourly("date,hour", "2026-01-15,{n}", range(12)), {"duration": "12h"}
    assert "holds neither 0 nor 24" in refused(text, keys)
    assert by_hour(read(text, keys | {"tariff.times": "end"}), 12) == HOURS[:12]


def test_two_columns_of_times_are_refused_until_a_key_chooses():
    text = hourly("Time A,Time B", "{u:%Y-%m-%d %H:%M},{s:%Y-%m-%d %H:%M}")
    assert "both 'Time A' and 'Time B' could give the time" in refused(text)
    assert by_hour(read(text, {"tariff.time_column": "time b"})) == HOURS


def test_periods_with_their_ends_may_stand_in_any_order():
    text = "Band,From,To,Price\nPeak,17:00,20:00,.3\nDay,20:00,22:00,.2\nDay,6:00,17:00,.2\n"
    prices = by_hour(read(text + "Off-peak,22:00,6:00,.1\n"))
    assert prices == [0.1] * 6 + [0.2] * 11 + [0.3] * 3 + [0.2] * 2 + [0.1] * 2


def test_a_range_of_dates_may_end_on_its_last_day():
    text = "from,to,price\n2026-01-01,2026-01-31,0.1\n2026-02-01,2026-02-28,0.2\n"
    assert by_hour(read(text, {"start": "2026-01-31"}), 25)[-2:] == [0.1, 0.2]
    assert by_hour(read(text, {"start": "2026-02-28"})) == [0.2] * 24


UTC_FORMS = [
    ("time", "{u:%Y-%m-%dT%H:%M}Z"),
    ("time", "{u:%Y-%m-%d %H:%M}+00:00"),
    ("time (UTC)", "{u:%Y-%m-%d %H:%M}"),
    ("All times are GMT\ntime", "{u:%Y-%m-%d %H:%M}"),
    ("time,timezone", "{u:%Y-%m-%d %H:%M},UTC"),
]


@pytest.mark.parametrize(("header", "form"), UTC_FORMS)
def test_a_file_in_utc_needs_the_networks_zone(header, form):
    text = hourly(header, form)
    assert "its times are in UTC, from 2026-01-14 23:00" in refused(text)
    assert by_hour(read(text, {"time_zone": "europe/oslo"})) == HOURS
    assert "set time_zone instead" in refused(text, {"tariff.time_zone": "Europe/Oslo"})


@pytest.mark.parametrize(
    ("header", "form"), [*UTC_FORMS, ("time (UTC)", "{u:%H:%M}"), ("hour_utc", "{h}")]
)
def test_whole_days_in_utc_are_read_on_that_clock_with_a_notice(header, form):
    text = hourly(header, form, first=datetime(2026, 1, 15, 1))
    assert by_hour(read(text)) == HOURS
    assert "is in UTC, which was taken for the network's clock" in read(text).series_notices[0]
    assert read(text, {"time_zone": "UTC"}).series_notices == []


def test_a_day_in_utc_needs_a_date_to_be_converted():
    text, keys = hourly("time (UTC)", "{s:%H:%M}"), {"time_zone": "Europe/Paris"}
    assert "Set start" in refused(text, keys)
    assert by_hour(read(text, keys | {"start": "2026-07-01"})) == HOURS[-2:] + HOURS[:-2]


def test_a_zone_that_could_mean_several_is_refused_until_a_key_settles_it():
    text = hourly("time (EST)", "{s:%Y-%m-%d %H:%M}", range(48), datetime(2026, 7, 1))
    keys = {"time_zone": "America/New_York", "start": "2026-07-02"}
    assert "Set tariff.time_zone" in refused(text, keys)
    assert by_hour(read(text, keys | {"tariff.time_zone": "-05:00"}), 2) == [0.23, 0.24]


@pytest.mark.parametrize("mark", ["", "-", "n/e", "N/A", "#N/A"])
def test_a_missing_price_is_refused_only_inside_the_run(mark):
    text = hourly("time", "{s:%Y-%m-%d %H:%M}", range(72)).replace(",0.3\n", f",{mark}\n")
    assert by_hour(read(text)) == HOURS
    assert by_hour(read(text, {"start": "2026-01-17"}), 1) == [0.48]
    assert "x.csv, line 32: " in refused(text, {"start": "2026-01-16"})


@pytest.mark.parametrize(
    ("hours", "said"),
    [
        ([*range(30), *range(31, 72)], "line 31: a gap of 2h after 2026-01-16 05:00"),
        ([*range(31), *range(30, 72)], "line 33: the time 2026-01-16 06:00 comes twice"),
        ([*range(30), 31, 30, *range(32, 72)], "2026-01-16 0"),
    ],
)
def test_a_gap_or_a_double_row_is_refused_only_inside_the_run(hours, said):
    text = hourly("time", "{s:%Y-%m-%d %H:%M}", hours)
    assert by_hour(read(text)) == HOURS
    assert by_hour(read(text, {"start": "2026-01-17"}), 1) == [0.48]
    assert said in refused(text, {"duration": "48h"})


@pytest.mark.parametrize(
    ("text", "said"),
    [
        (
            "from,to,price\n2026-01-15 0:00,2026-01-15 7:00,1\n2026-01-15 6:00,2026-01-16 0:00,2",
            "line 2: a gap or an overlap",
        ),
        (
            "from,to,price\n2026-01-15 0:00,2026-01-15 9:00,1\n2026-01-15 9:00,2026-01-15 20:00,2",
            "covers 20h",
        ),
        (hourly("date,hour", "2026-01-15,{n}", [0, 1, *range(3, 24)]), "line 3: a gap of 2h"),
        (hourly("HE", "{n}:00", [0, 1, *range(3, 24)]), "line 3: a gap of 2h after 2:00"),
        (hourly("time", "{s:%Y-%m-%d %H:%M}", [*range(48), 5]), "line 50: the time"),
        (hourly("time", "{s:%Y-%m-%d %H:%M}", range(6, 60)), "begins 6h after the run does"),
        (hourly("date,period", "2026-01-15,{n}", range(20)), "how long a period is"),
    ],
)
def test_rows_that_do_not_cover_the_run_once_are_refused(text, said):
    assert said in refused(text)


@pytest.mark.parametrize(
    ("start", "said"),
    [
        ("2026-01-14", "It runs from 2026-01-15 00:00 to 2026-01-16 00:00"),
        ("2026-02-01", "covers 0h"),
        ("15.01.2026", "start: '15.01.2026' is not a date"),
        (datetime(2026, 1, 15, 7), "the time of day is the network file's"),
    ],
)
def test_a_start_that_the_series_lacks_is_refused(start, said):
    assert said in refused(hourly("time", "{s:%Y-%m-%d %H:%M}"), {"start": start})


def test_start_or_a_key_settles_the_order_of_day_and_month():
    assert by_hour(read(hourly("time", "02/03/2026 {h}:00"), {"start": "2026-02-03"})) == HOURS
    text = "date,price\n01/01/2026,0.1\n01/02/2026,0.2\n"
    assert "Set tariff.date_order" in refused(text)
    assert by_hour(read(text, {"tariff.date_order": "month-first"}), 25)[-1] == 0.2
    assert by_hour(read(text, {"tariff.date_order": "day-first"}), 25)[-1] == 0.1


def with_forecast(first, keys):
    text = hourly("time", "{s:%Y-%m-%d %H:%M}", range(96))
    rows = (f"{first + timedelta(days=n)},{1 + n / 10}" for n in range(3))
    files = {"f.csv": table("date,factor", rows)}
    inputs = read(text, {"control.forecast": "f.csv", **keys}, files=files)
    return by_hour(inputs)[0], inputs.forecast.at(np.array([0]))[0], inputs.series_notices


def test_the_tariff_and_the_forecast_start_on_one_day():
    assert with_forecast(date(2026, 1, 16), {"start": date(2026, 1, 17)}) == (0.48, 1.1, [])
    price, factor, (notice,) = with_forecast(date(2026, 1, 16), {})
    assert (price, factor) == (0.24, 1) and "The run starts on 2026-01-16" in notice


def test_files_that_share_no_day_each_start_on_their_own_with_a_notice():
    price, factor, (notice,) = with_forecast(date(2025, 1, 16), {})
    assert (price, factor) == (0, 1) and "on 2026-01-15 in the one and on 2025-01-16" in notice


def test_a_start_with_no_dated_file_gets_a_notice():
    (notice,) = read(hourly("time", "{h}:00"), {"start": "2026-01-15"}).series_notices
    assert "start changes nothing" in notice


@given(
    zone=st.sampled_from([BERLIN, LONDON, NEW_YORK]),
    first=st.sampled_from(["2026-03-06", "2026-03-27", "2026-07-01", "2026-10-23", "2026-10-30"]),
    minutes=st.sampled_from([15, 30, 60]),
    day=st.integers(0, 3),
    hour=st.sampled_from([0, 7, 23]),
    form=st.sampled_from(["%Y-%m-%d %H:%M", "%d.%m.%Y %H:%M", "%Y%m%dT%H:%M%z", "%b %d %Y %Hh%M"]),
    are_ends=st.booleans(),
    order=st.sampled_from([1, -1]),
)
def test_any_dated_file_gives_back_the_prices_that_it_was_written_from(
    zone, first, minutes, day, hour, form, are_ends, order
):
    rows = list(spans(zone, first, 6, minutes))
    written = [(end if are_ends else start, end, price) for start, end, price in rows[::order]]
    start = date.fromisoformat(first) + timedelta(days=day)
    text = stamped(written, form, "end" if are_ends else "start")
    inputs = read(text, {"start": start}, clock=f"{hour}:00")
    at = next(n for n, (s, *_) in enumerate(rows) if (s.date(), s.hour) == (start, hour))
    expected = [price / 1000 for *_, price in rows[at : at + 1440 // minutes]]
    assert inputs.prices.at(np.arange(0, 86400, minutes * 60)).tolist() == pytest.approx(expected)


BANDS = [0.1] * 7 + [0.25] * 16 + [0.1]


def bands(header, *rests):
    rows = zip(("00:00,0.1", "07:00,0.25", "23:00,0.1"), rests or [""] * 3, strict=True)
    return table(header, (f"{row},{rest}" for row, rest in rows))


@pytest.mark.parametrize(
    "title",
    [
        "Billing period ending 31 March 2026",
        "For the period ended March 2026",
        "# the peak period ends at 23:00",
    ],
)
def test_a_period_that_ends_on_a_date_or_at_a_time_moves_no_row(title):
    assert by_hour(read(bands(f"{title}\ntime,price"))) == BANDS


@pytest.mark.parametrize(
    "text",
    [
        hourly("# each value is for the preceding hour\ntime", "{e:%H:%M}"),
        hourly("time,convention", "{e:%H:%M},hour ending"),
        hourly("Heure de fin", "{e:%H:%M}"),
        hourly("Zeit (Intervallende)", "{e:%H:%M}"),
        hourly("from,to", "{h},{n}"),
        hourly("début,fin", "{s:%H:%M},{e:%H:%M}"),
        hourly("time,contract end", "{s:%Y-%m-%d %H:%M},2026-12-31"),
        hourly("start,resolution", "{s:%Y-%m-%d %H:%M},PT60M"),
        hourly("end,duration", "{e:%Y-%m-%d %H:%M},3600"),
        hourly("hour,duration", "{h},1"),
        hourly("date,weekday,time", "{s:%Y-%m-%d,%a,%H:%M}", range(48)),
    ],
)
def test_more_ways_to_say_when_a_row_ends(text):
    assert by_hour(read(text)) == HOURS


def test_remarks_that_name_both_ends_are_refused_until_a_key_settles_it():
    text = bands("# hour beginning, not hour ending\ntime,price")
    assert "Set tariff.times" in refused(text)
    assert by_hour(read(text, {"tariff.times": "start"})) == BANDS


@pytest.mark.parametrize(
    ("header", "whole", "short"),
    [
        ("duration_h", (7, 16, 1), 5),
        ("Duration", (420, 960, 60), 300),
        ("hours", (7, 16, ""), 5),
        ("duration", ("7h", "16h", ""), "5h"),
        ("length", ("07:00", "16:00", "01:00"), "05:00"),
        ("duration", ("7 hours", "16h", "60 mins"), "PT5H"),
        ("stop", ("07:00", "23:00", "24:00"), "12:00"),
    ],
)
def test_rows_that_say_how_long_they_hold_must_meet(header, whole, short):
    header = f"start,price,{header}"
    assert by_hour(read(bands(header, *whole))) == BANDS
    assert "line 3: a gap or an overlap" in refused(bands(header, whole[0], short, whole[2]))


def test_a_duration_gives_the_last_row_its_end():
    text = "start,duration,price\n2026-01-15 00:00,7h,0.1\n2026-01-15 07:00,17h,0.25\n"
    assert by_hour(read(text)) == [*BANDS[:23], 0.25]
    assert "line 3: 'long' in 'duration' is no duration" in refused(text.replace("17h", "long"))


@pytest.mark.parametrize(
    ("header", "cells"),
    [("effective", "2026-01-01"), ("start date,end date", "2026-01-01,2026-12-31")],
)
def test_the_dates_of_a_contract_leave_a_day_that_repeats(header, cells):
    text = bands(f"time,price,{header}", *[cells] * 3)
    assert by_hour(read(text, {"duration": "48h"}), 48) == BANDS * 2


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("days", ("All", "1-5", "All")),
        ("applies", ("always", "Mon-Fri", "always")),
        ("season", ("All year", "High", "All year")),
    ],
)
def test_rows_for_some_days_only_are_refused(header, cells):
    assert f"line 3: '{header}' holds" in refused(bands(f"time,price,{header}", *cells))


def test_a_day_may_change_its_name_at_midnight():
    assert by_hour(read("day,time,price\nMon,07:00,0.25\nMon,23:00,0.1\nTue,03:00,0.1")) == BANDS
    assert "'day' holds" in refused("day,time,price\nMon-Fri,07:00,0.25\nSat-Sun,00:00,0.1")


def test_a_local_column_is_preferred_to_one_that_names_no_zone():
    text = hourly("timestamp,local_time", "{u:%Y-%m-%d %H:%M},{s:%Y-%m-%d %H:%M}")
    assert by_hour(read(text)) == HOURS
