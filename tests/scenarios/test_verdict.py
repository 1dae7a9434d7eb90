"""Each broken limit with its element, hours and depth, on plants whose answer is known."""

import json
from itertools import pairwise
from pathlib import Path
from xml.etree import ElementTree

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from support.hand_networks import (
    DAY,
    HOUR,
    PUMP_KW,
    STILL_TANK,
    TANK_M2,
    event,
    gravity,
    judged,
    pumped,
    run,
)

from hydroloop.cli.junit import to_junit
from hydroloop.labels import shown
from hydroloop.report.run_verdict import banner
from scenarios.scoring.breaches import find_breaches

STILL, STOPPED = pumped(tanks=STILL_TANK), pumped(tanks=STILL_TANK, status="P Closed")
CHATTER = """
class Chatter:
    def step(self, readings):
        return {"Pump.P.RunCmd": readings["Plant.Time"] % 1200 < 600}
"""


def during(*spans_h):
    return lambda time_s, _: {"Pump.P.RunCmd": any(a <= time_s / HOUR < b for a, b in spans_h)}


def breaches(ours):
    return [
        (
            b.limit,
            b.element,
            approx(b.hours, rel=1e-3),
            approx(b.amount, rel=1e-3),
            b.time_s,
            b.unit,
        )
        for b in find_breaches(ours.system, ours.record)
    ]


def test_71_starts_against_4_break_a_limit_in_every_verdict(cli, tmp_path):
    (tmp_path / "net.inp").write_text(STILL)
    (tmp_path / "my.py").write_text(CHATTER)
    options = ("--duration", "24h", "--set", "pumps.P.max_starts=4", "--junit", "j.xml")

    done = cli("run", "net.inp", "--controller", "my.py:Chatter", *options, "--out", "o")

    summary = json.loads((tmp_path / "o/summary.json").read_text())
    message = (
        "Pump P started 71 times in the 24 h up to 23:40 on day 1, "
        "67 more than its max_starts of 4."
    )
    assert (summary["switching_violations"], summary["limits_kept"]) == (67, False)
    assert summary["baseline"]["switching_violations"] == 0
    # The fifth start is at 01:40.
    place = {"limit": "max_starts", "element": "P", "time_s": 71 * 1200}
    size = {"hours": approx(24 - 5 / 3), "amount": 67, "unit": "starts", "message": message}
    assert summary["violations"] == [place | size]
    assert ElementTree.parse(tmp_path / "j.xml").find(".//failure").get("message") == message
    for text in (done.stdout, (tmp_path / "o/report.html").read_text(encoding="utf-8")):
        assert "1 limit was broken" in text and message in text
        assert "Every limit was kept" not in text


def test_starts_count_in_any_24_hours_and_not_by_the_calendar():
    keys = {"pumps.P.max_starts": 2, "duration": "2d"}
    late = run(STOPPED, keys, during((20, 21), (22, 23), (25, 26)))
    daily = run(STOPPED, keys, during((1, 2), (3, 4), (25, 26), (27, 28)))
    # Three starts lie within 24 h from hour 25 until that of hour 20 is a day old.
    assert breaches(late) == [("max_starts", "P", 19, 1, 25 * HOUR, "starts")]
    assert (late.figures.switching_violations, daily.figures.switching_violations) == (1, 0)


def test_short_runs_and_rests_count_but_not_those_that_the_ends_of_the_run_cut():
    keys = {"pumps.P": {"min_on": "2h", "min_off": "1h"}, "duration": "9h"}
    ours = run(STILL, keys, during((0, 0.5), (2, 3.5), (3.75, 4.75), (8.5, 9)))
    assert ours.figures.switching_violations == 3
    assert breaches(ours) == [
        ("min_on", "P", 1.5, 60, 3.75 * HOUR, "min"),
        ("min_off", "P", 0.75, 45, 3.5 * HOUR, "min"),
    ]


def test_a_pump_on_its_own_controls_is_held_to_its_rules_too():
    timers = "\n".join(f"LINK P {s} AT TIME {h}" for h, s in enumerate(["CLOSED", "OPEN"] * 3, 1))
    keys = {"pumps.P": {"max_starts": 1, "scheduled": False}, "duration": "8h"}
    assert run(pumped(controls=timers), keys).figures.switching_violations == 2


def test_what_a_trip_forces_does_not_count():
    trips = [event("pump-trip", at, 600, pump="P") for at in (4000, 5400, 9000)]
    keys = {"pumps.P": {"max_starts": 1, "min_on": "3h", "min_off": "1h"}, "events": trips}
    ours = run(STOPPED, keys, during((1, 4)), duration="5h")
    assert (ours.figures.pump_starts, ours.figures.switching_violations) == (4, 0)


def test_a_start_that_a_trip_only_delays_still_counts():
    keys = {"pumps.P.max_starts": 0, "events": [event("pump-trip", 0, 2 * HOUR, pump="P")]}
    assert run(STOPPED, keys, during((1, 4)), duration="5h").figures.switching_violations == 1


def test_what_an_interlock_forces_does_not_count():
    keys = {"pumps.P": {"max_starts": 0, "min_on": "12h"}, "limits.level.T": [1, 7]}
    ours = run(pumped(), keys, during(), duration="2d")
    assert ours.figures.pump_starts == len(ours.messages("interlock")) > 3
    assert ours.figures.switching_violations == 0


@settings(max_examples=25)
@given(st.lists(st.booleans(), min_size=30, max_size=30), st.integers(0, 4), st.integers(0, 8))
def test_switching_agrees_with_a_count_hour_by_hour(states, most, warm_up_h):
    hourly = [state for state in states for _ in range(2)]
    rules = {"max_starts": most, "min_on": "3h", "min_off": "5h"}
    keys = {"pumps.P": rules, "plant": {"step": "1h", "watchdog": "2h"}, "warm_up": f"{warm_up_h}h"}
    ours = run(STOPPED, keys, lambda t, _: {"Pump.P.RunCmd": hourly[t // HOUR]}, duration="60h")

    switches = [h for h in range(warm_up_h, 60) if hourly[h] != (h > 0 and hourly[h - 1])]
    starts = [h for h in switches if hourly[h]]
    too_many = [h for h in range(60) if sum(h - 24 < start <= h for start in starts) > most]
    short = [a for a, b in pairwise(switches) if b - a < (5, 3)[hourly[a]]]
    assert ours.figures.switching_violations == len({*too_many} & {*starts}) + len(short)
    hours = {breach.limit: breach.hours for breach in find_breaches(ours.system, ours.record)}
    assert hours.get("max_starts", 0) == len(too_many)


def test_a_level_has_its_tank_hours_and_depth_in_the_files_units():
    keys = {"limits.level": {"T": [3.7, 6]}, "plant.step": "1h", "duration": "3h"}
    hours, depth_m = 3 - 0.3005 * TANK_M2 / 72, 3 * 72 / TANK_M2 - 0.3
    assert breaches(run(pumped(status="P Closed"), keys)) == [
        ("level", "T", hours, depth_m, 3 * HOUR, "m")
    ]


def test_pressures_and_flows_are_listed_longest_first_with_the_weakest_consumer():
    # Wide pipes lose no head, so J1 has 50 − 30 m, and J2 50 m.
    text = gravity(junctions="J1 30 1\nJ2 0 10", pipes="A R J1 1 2000 130\nB J1 J2 1 2000 130")
    limits = {"min_pressure": 24, "flow": {"B": [0, 25]}, "pressure": {"J2": [0, 60]}}
    ours = run(text, limits=limits, events=[event("demand", 600, 900, factor=3)], duration="1h")
    found = breaches(ours)
    assert [each[:4] for each in found] == [("min_pressure", "J1", 1, 4), ("flow", "B", 0.25, 5)]
    assert 600 <= found[1][4] < 1500


def test_expectations_decide_junit_but_it_still_tells_of_the_limits():
    keys = {"pumps.P.max_starts": 0, "expect.switching_violations": {"max": 1}, "duration": "3h"}
    result = judged(STOPPED, keys, during((1, 2)))
    suite = ElementTree.fromstring(to_junit([result]))[0]
    assert (suite.get("tests"), suite.get("failures"), result.passed) == ("1", "0", True)
    assert suite.find("properties/property").attrib == {"name": "limits_kept", "value": "false"}
    assert "Pump P started once" in suite.find("system-out").text
    assert banner(result).headline == "Passed 1 of 1 expectation, but 1 limit was broken"


def test_unserved_demand_alone_is_no_kept_verdict():
    keys = {"plant.required_pressure": 200, "duration": "1h"}
    summary = judged(gravity(), keys, lambda *_: None).summary()
    # At a quarter of the pressure that it needs, a consumer gets half of its 36 m³.
    assert summary["unserved_m3"] == approx(18, rel=0.01)
    assert (summary["violations"], summary["limits_kept"]) == ([], False)


@pytest.mark.parametrize(("from_h", "words"), [(9, "never gave a command"), (2, "for 2.0 h")])
def test_time_with_no_command_is_time_on_the_own_controls(from_h, words):
    def control(time_s, _):
        return {"Pump.P.RunCmd": True} if time_s >= from_h * HOUR else None

    result = judged(STILL, {"duration": "5h"}, control)
    assert result.figures.own_controls_hours == min(from_h, 5)
    assert result.figures.local_mode_hours == 0
    assert any(words in str(detail) for detail in banner(result).details)


def test_the_terminal_shows_a_silent_controller_on_the_own_controls(folder, cli):
    Path("my.py").write_text("class Silent:\n  def step(self, readings): return {}")
    done = cli("run", "net.inp", "--controller", "my.py:Silent", "--duration", "3h")
    (row,) = [line for line in done.stdout.splitlines() if "On own controls" in line]
    assert row.split()[-2:] == ["3.0", "3.0"]


def test_a_warm_up_is_left_out_of_every_figure():
    keys = {
        "warm_up": "47min",
        "duration": "3h",
        "tariff": {"price": 0.1},
        "costs.chlorine": 30,
        "boosters.J1": {"type": "flow-paced", "dose": [2, 2]},
        "limits.flow.A": [0, 60],
        "limits.flow.B": [0, 30],
        "pumps.P.max_starts": 0,
        "events": [event("demand", 0, 1800, factor=2)],
    }
    result = judged(STOPPED, keys, during((0.5, 1)))
    summary, hours = result.summary(), 13 / 60
    assert (summary["simulated_hours"], summary["warm_up_hours"]) == approx((133 / 60, 47 / 60))
    assert summary["energy_kwh"] == approx(PUMP_KW * hours, rel=1e-3)
    assert summary["operating_cost"] == approx((PUMP_KW * 0.1 + 0.36 * 30) * hours, rel=1e-2)
    assert summary["storage_change_m3"] == approx(180 * hours - 72 * 133 / 60, rel=1e-3)
    assert (summary["pump_starts"], summary["violations"]) == (0, [])
    assert summary["baseline"]["own_controls_hours"] == approx(133 / 60)
    assert len(judged(STOPPED, keys | {"warm_up": "0h"}, during((0.5, 1))).breaches) == 2
    assert result.record.scan_times_s[0] == 0


def test_a_warm_up_on_a_scan_leaves_the_plant_as_it_is():
    keys = {"plant.noise.demand": 0.2, "boosters.J1.dose": [1, 1], "duration": "3h"}
    assert run(pumped(), keys).readings == run(pumped(), keys, warm_up="1h").readings


def test_a_warm_up_must_leave_something_to_score(refusal):
    message = refusal("two-source", {"warm_up": f"{3 * DAY}s"})
    assert "warm_up: it leaves none of the run to score" in message


def test_a_small_violation_never_shows_as_none():
    assert [shown("level_violation_hours", h) for h in (0, 0.002, 1.5)] == ["0.00", "0.002", "1.50"]
    assert [shown("chlorine_in_band", share) for share in (1, 0.9996)] == ["100.0%", "99.96%"]
