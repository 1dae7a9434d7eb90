"""The bill, and the caveats on a saving, on plants whose answer is known."""

import pytest
from pytest import approx
from support.hand_networks import (
    DAY,
    HOUR,
    LEVEL_CONTROLS,
    PUMP_KW,
    STILL_TANK,
    TANK_M2,
    gravity,
    judged,
    pumped,
    scenario,
)

from hydroloop.report.run_verdict import banner
from twin.epanet.timers import timers_ends
from twin.network.model import parse_network

# The pump gives 180 m³ an hour, so 9.6 h of it make up the 72 m³ an hour that are drawn.
DAILY = "LINK P OPEN AT CLOCKTIME 12 AM\nLINK P CLOSED AT CLOCKTIME 9:36 AM"
BALANCED = pumped(tanks=STILL_TANK, controls=DAILY)
HALF_PRICE_AT_NIGHT = {"price": 0.1, "periods": [{"from": "12:00", "to": "24:00", "price": 0.05}]}
SAVINGS = {"expect": {"saving": {"min": -9}, "bill_saving": {"min": -9}, "bill": {"min": 0}}}


def between(from_h, to_h):
    return lambda time_s, _: {"Pump.P.RunCmd": from_h <= time_s % DAY / HOUR < to_h}


def test_stored_water_has_the_baselines_price_without_its_demand_charge():
    keys = {"tariff": HALF_PRICE_AT_NIGHT | {"demand_charge": 2}, "costs.water.R": 0.03}
    summary = judged(BALANCED, keys | {"duration": "24h"}, between(12, 22)).summary()
    per_m3, charge = PUMP_KW * 0.1 / 180 + 0.03, 2 * PUMP_KW
    ours = 10 * (PUMP_KW * 0.05 + 180 * 0.03) + charge - 72 * per_m3
    theirs = 1728 * per_m3 + charge
    assert summary["storage_change_m3"] == approx(72, abs=0.5)
    assert (summary["bill"], summary["baseline"]["bill"]) == approx((ours, theirs), rel=1e-3)
    assert summary["bill_saving"] == approx(1 - ours / theirs, abs=1e-3)
    assert (summary["caveats"], summary["limits_kept"]) == ([], True)


def test_cheaper_water_is_a_saving_even_if_it_takes_more_energy():
    # Q lifts the same 50 L/s from 10 m lower, where the water is free.
    text = pumped(
        tanks=STILL_TANK,
        reservoirs="R 0\nS -10",
        pumps="P R J1 HEAD head\nQ S J1 HEAD deep",
        curves="head 50 30\ndeep 50 40",
        status="Q Closed",
        controls=DAILY,
    )

    def control(time_s, _):
        return {"Pump.P.RunCmd": False, "Pump.Q.RunCmd": time_s < 9.6 * HOUR}

    result = judged(text, {"costs.water.R": 0.3, "duration": "24h", "plant.step": "6min"}, control)
    expected = 1 - PUMP_KW * 0.1 * 4 / 3 / (PUMP_KW * 0.1 + 180 * 0.3)
    assert result.summary()["saving"] == approx(-1 / 3, abs=1e-3)
    assert result.summary()["bill_saving"] == approx(expected, abs=1e-3)
    assert banner(result).details[0].startswith("The bill is 95.3% lower")


def test_unserved_water_is_no_saving_and_passes_no_expectation_on_one():
    keys = SAVINGS | {"plant.interlocks": False, "duration": "2d"}
    result = judged(pumped(controls=LEVEL_CONTROLS), keys, between(0, 1))
    # All that there is to serve is the tank's 4 m, and two hours of pumping.
    assert result.figures.unserved_m3 == approx(48 * 72 - 4 * TANK_M2 - 2 * 180, rel=0.02)
    assert result.summary()["saving"] > 0.3
    assert [verdict.passed for verdict in result.verdicts] == [False, False, True]
    assert "more water went unserved than in the baseline" in result.verdicts[0].finding
    assert result.caveats[0].startswith("The run leaves 1,8")
    assert not any("bill is" in str(detail) for detail in banner(result).details)


def test_a_baseline_that_serves_as_little_fails_no_expectation():
    keys = SAVINGS | {"plant.required_pressure": 200, "duration": "24h"}
    result = judged(BALANCED, keys, lambda *_: None)
    assert result.figures.unserved_m3 > 1000 and result.passed
    assert result.caveats[0].startswith("The baseline fails: it leaves 1,0")


def test_draining_the_tank_in_a_short_run_saves_nothing_and_has_caveats():
    result = judged(BALANCED, {"duration": "10h"}, between(0, 0))
    assert result.figures.storage_change_m3 == approx(-720, rel=1e-3)
    assert result.figures.bill == approx(720 * PUMP_KW * 0.1 / 180, rel=1e-3)
    assert result.figures.bill_saving == approx(0, abs=1e-3)
    storage, length = result.caveats
    assert "1,728 m³ less than on the own controls" in storage
    assert "cover 10 h, less than a day" in length
    assert banner(result).tone == "warn"


def test_a_negative_price_on_stored_water_is_a_caveat():
    result = judged(BALANCED, {"duration": "24h", "tariff.price": -0.1}, between(0, 10))
    assert [caveat[:36] for caveat in result.caveats] == ["The baseline is paid for its pumping"]


def test_a_warm_up_counts_against_the_whole_day():
    caveats = judged(BALANCED, {"duration": "24h", "warm_up": "1h"}, lambda *_: None).caveats
    assert [caveat[:22] for caveat in caveats] == ["The figures cover 23 h"]


def test_with_no_supply_in_the_baseline_there_is_no_bill_and_a_caveat():
    result = judged(pumped(status="P Closed"), {"duration": "24h"}, between(0, 10))
    assert (result.figures.bill, result.figures.bill_saving) == (None, None)
    assert any("unserved and empties tank T" in caveat for caveat in result.caveats)


def test_with_no_tank_the_bill_is_the_operating_cost():
    figures = judged(gravity(), {"costs.water.R": 0.5, "duration": "2h"}, lambda *_: None).figures
    assert (figures.bill, figures.storage_change_m3) == (approx(36, rel=1e-3), None)


def test_timers_that_run_out_are_a_notice_and_a_caveat_only_beyond_their_day():
    text = pumped(tanks=STILL_TANK, controls="LINK P OPEN AT TIME 0\nLINK P CLOSED AT TIME 9.6")
    result = judged(text, {"duration": "25h"}, lambda *_: None)
    assert result.caveats == list(result.scenario.notices)
    assert "timers for link P run out after 24 h" in result.caveats[0]
    assert scenario(text, duration="24h").notices == ()


RULE = "RULE 1\nIF SYSTEM {} >= {}\nTHEN PUMP P STATUS IS CLOSED\nELSE PUMP P STATUS IS OPEN"


@pytest.mark.parametrize(
    ("sections", "days"),
    [
        ({"controls": "LINK P CLOSED AT TIME 6\nLINK P OPEN AT TIME 30"}, 2),
        ({"controls": "LINK P CLOSED AT TIME 24"}, 1),
        ({"controls": "LINK P 0.9 AT TIME 3\nLINK P CLOSED IF NODE T ABOVE 5"}, 1),
        ({"rules": RULE.format("TIME", "50:30")}, 3),
        ({"rules": RULE.format("CLOCKTIME", "6 AM")}, None),
        ({"rules": RULE.format("TIME", "1\nAND TANK T LEVEL < 3")}, None),
        ({"rules": RULE.format("TIME", "1\nAND SYSTEM TIME < 30\nAND TANK T LEVEL < 3")}, 2),
        ({"rules": RULE.format("TIME", "1\nAND SYSTEM TIME < 30\nOR TANK T LEVEL < 3")}, None),
        ({"controls": DAILY}, None),
        ({"controls": "LINK P CLOSED AT TIME 0"}, None),
        ({"controls": "LINK P CLOSED AT TIME 6 DISABLED"}, None),
        ({"controls": f"LINK P CLOSED AT TIME 2\n{LEVEL_CONTROLS}"}, None),
    ],
)
def test_only_timers_that_a_link_depends_on_run_out(sections, days):
    expected = {"P": days * DAY} if days else {}
    ends = timers_ends(parse_network(pumped(**sections), "net.inp"))
    assert {link: end.at_s for link, end in ends.items()} == expected
