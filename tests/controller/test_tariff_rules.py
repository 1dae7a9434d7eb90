"""`tariff-rules` on networks small enough to follow by hand."""

import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.hand_networks import DAY, HOUR, LEVEL_CONTROLS, PUMP_KW, event, pumped, scenario

from controller.tariff_rules.controller import TariffRules
from controller.tariff_rules.price_bands import SLOT_S, price_bands
from scenarios.run.closed_loop import run_scenario
from scenarios.scenario import load_scenario
from twin.series import StepSeries

# The tank of 314 m² falls 0.229 m an hour at rest, and rises about 0.344 m with the pump on.
FALL_M_H = 0.020 * HOUR / (np.pi * 100)
TWO_PUMPS = {
    "pumps": "P R J1 HEAD head\nS R J1 HEAD head",
    "controls": f"{LEVEL_CONTROLS}\nLINK S OPEN IF NODE T BELOW 2\nLINK S CLOSED IF NODE T ABOVE 4",
    "status": "S Closed",
}
BYPASS = {
    "pipes": "A J1 T 10 1000 140\nB T J2 10 1000 140\nBy R J1 1000 50 140",
    "controls": f"{LEVEL_CONTROLS}\nLINK By CLOSED IF NODE T BELOW 3\n"
    "LINK By OPEN IF NODE T ABOVE 5",
    "status": "By Closed",
}
# U fills by gravity from T, through a pipe that stays on the own controls.
FED_FROM_T = {
    "junctions": "J1 0 0\nJ2 0 10\nK 0 10",
    "tanks": "T 26 4 0 8 20 0\nU 26 2 0 8 10 0",
    "pipes": "A J1 T 10 1000 140\nB T J2 10 1000 140\nC J2 U 500 150 140\nD U K 10 1000 140",
    "controls": f"{LEVEL_CONTROLS}\nLINK C OPEN IF NODE U BELOW 1.5\n"
    "LINK C CLOSED IF NODE U ABOVE 3",
    "status": "C Closed",
}
PEAK = {
    "junctions": "J1 0 0\nJ2 0 20 d",
    "pipes": "A J1 T 10 1000 140\nB T J2 500 200 140",
    "patterns": "d 1 1 1 1 1 1 1 1.5 1 1 1 1",
    "times": "Pattern Timestep 2:00",
}


def tariff(*periods, price=0.1):
    rows = [{"from": f"{a}:00", "to": f"{b}:00", "price": cost} for a, b, cost in periods]
    return {"tariff": {"price": price, "periods": rows}}


def run(keys=None, **sections):
    """Two days with limits of 1 and 7 m, and power dear from 08:00 to 20:00."""
    usual = {"duration": "2d", "limits.level.T": [1, 7], **tariff((8, 20, 0.3))}
    text = pumped(**{"controls": LEVEL_CONTROLS, **sections})
    result = run_scenario(scenario(text, usual | (keys or {})), "tariff-rules", "direct")
    assert result.stopped_by is None
    return result


def hours_on(result, pump="P"):
    """The hour of each scan at which a pump runs."""
    return result.record.scan_times_s[result.record.tags[f"Pump.{pump}.Running"] > 0] / HOUR


def levels_m(result):
    return result.record.values[:, 0]


def told(result):
    return " ".join(entry.message for entry in result.trace.log)


def is_baseline(result):
    return result.figures == result.baseline


def test_it_pumps_in_the_cheap_hours_alone_where_the_tank_allows():
    result = run()
    assert not any(8 <= hour % 24 < 20 for hour in hours_on(result))
    assert result.figures.energy_cost == pytest.approx(0.1 * result.figures.energy_kwh)
    # It is full at 08:00, and then falls for 12 h.
    full_m, drawn_m = np.interp([32 * HOUR, 44 * HOUR], result.record.times_s, levels_m(result))
    assert full_m - drawn_m == pytest.approx(12 * FALL_M_H, rel=0.01)
    # A day's 1728 m³ take 9.6 h at 50 L/s.
    stored_m3 = (levels_m(result)[-1] - 4) * np.pi * 100
    hours = 2 * 9.6 + stored_m3 / 180
    assert result.figures.energy_cost == pytest.approx(0.1 * PUMP_KW * hours, rel=0.03)


def test_a_long_dear_spell_uses_all_the_room_between_the_limits():
    result = run({"limits.level.T": [2.5, 5.5], **tariff((10, 2, 0.3))})
    # The room is 1 % of the range and one cycle's movement.
    assert 2.5 < levels_m(result).min() < 2.6 and 5.4 < levels_m(result).max() < 5.5


def test_triggers_outside_the_limits_are_brought_inside_despite_noise():
    result = run(
        {"limits.level.T": [3.3, 4.7], "plant.noise.level": 0.03, "control.cycle": "15min"}
    )
    assert result.figures.level_violation_hours == 0 < result.baseline.level_violation_hours


def test_the_clock_and_negative_prices_are_followed():
    late = run(tariff((8, 20, -0.1), price=-0.3), times="Start ClockTime 5 pm")
    assert hours_on(late).size and not any(8 <= (17 + h) % 24 < 20 for h in hours_on(late))


def test_a_middle_price_is_used_only_to_get_past_a_dear_one():
    # 3 m last 13 h: from 06:00 they run out in the dear hours, unless the tank is topped up.
    result = run({"limits.level.T": [2.5, 5.5], **tariff((22, 6, 0.05), (16, 21, 0.3))})
    by_day = [hour % 24 for hour in hours_on(result) if 6 <= hour % 24 < 21]
    assert by_day and max(by_day) < 16.25


def test_dated_prices_are_followed_day_by_day(tmp_path):
    dear = [*range(8, 20), *range(26, 36)]
    rows = [f"2025-03-{3 + h // 24:02} {h % 24:02}:00,{1 + 2 * (h in dear)}" for h in range(72)]
    (tmp_path / "prices.csv").write_text("\n".join(["time,price", *rows]))
    hours = hours_on(run({"tariff": {"file": str(tmp_path / "prices.csv")}}))
    assert hours.size and set(hours.astype(int)).isdisjoint(dear)


@pytest.mark.parametrize("shift", [0, -0.2])
def test_prices_are_ranked_by_their_differences(shift):
    ripple = np.tile([0, 0.002], 12)
    prices = np.repeat([0.05, 0.1, 0.3], [8, 12, 4]) + ripple + shift
    bands = price_bands([StepSeries.regular(prices.tolist(), HOUR)], 0)
    assert np.flatnonzero(bands.cheap[:: HOUR // SLOT_S]).tolist() == list(range(8))
    assert np.flatnonzero(bands.dear[:: HOUR // SLOT_S]).tolist() == [20, 21, 22, 23]


def test_each_pump_follows_its_own_prices():
    second = {
        "junctions": "J1 0 0\nJ2 0 20\nK1 0 0\nK2 0 20",
        "tanks": "T 26 4 0 8 20 0\nU 26 4 0 8 20 0",
        "pipes": "A J1 T 10 1000 140\nB T J2 10 1000 140\nC K1 U 10 1000 140\nD U K2 10 1000 140",
        "pumps": "P R J1 HEAD head\nQ R K1 HEAD head",
        "controls": LEVEL_CONTROLS
        + "\n"
        + LEVEL_CONTROLS.replace(" P ", " Q ").replace(" T ", " U "),
        "patterns": "am 3 1\npm 1 3",
        "times": "Pattern Timestep 12:00",
        "energy": "Global Price 0.1\nPump P Pattern am\nPump Q Pattern pm",
    }
    result = run({"tariff": {}}, **second)
    assert {int(h % 24 // 12) for h in hours_on(result, "P") if h > 1} == {1}
    assert {int(h % 24 // 12) for h in hours_on(result, "Q")} == {0}


def test_rules_on_a_level_or_a_head_act_as_controls_do():
    rules = "RULE 1\nIF TANK T LEVEL < 3\nTHEN PUMP P STATUS IS OPEN\n"
    rules += "RULE 2\nIF TANK T HEAD > 31\nTHEN PUMP P STATUS IS CLOSED"
    assert hours_on(run(controls="", rules=rules)) == pytest.approx(hours_on(run()), abs=0.1)


def test_a_standby_never_runs_without_its_duty_pump():
    result = run(tariff((5, 23, 0.3)), **TWO_PUMPS)
    assert set() < set(hours_on(result, "S")) < set(hours_on(result, "P"))


def test_a_duty_pump_starts_before_a_standby_that_stays_on_the_own_controls():
    result = run({"pumps.S.scheduled": False, **tariff((3, 1, 0.3))}, **TWO_PUMPS)
    assert 2 < levels_m(result).min() < 2.4 and not hours_on(result, "S").size
    assert "pump S. Reason: not scheduled" in told(result)


def test_each_speed_is_kept():
    controls = (
        "LINK P 0.95 IF NODE T BELOW 3\nLINK P 1.1 IF NODE T BELOW 2\nLINK P 0 IF NODE T ABOVE 5"
    )
    keys = {"pumps.P.speed": [0.9, 1.1], "events": [event("demand", 24 * HOUR, factor=3)]}
    result = run(keys, controls=controls, status="P Closed")
    assert set(result.record.schedule.values[:, 0].round(6)) == {0, 0.95, 1.1}


def test_a_bypass_that_is_commanded_is_open_just_while_its_pump_rests():
    result = run({"valves.By.states": ["open", "closed"], "pumps.P.min_on": "4h"}, **BYPASS)
    pump, bypass = result.record.schedule.values.T
    assert len(pump) > 3 and (pump + bypass == 1).all()


@pytest.mark.parametrize(
    ("keys", "sections", "reason"),
    [
        (tariff(), {}, "a flat price"),
        ({}, {"controls": ""}, "no level controls"),
        ({}, {"controls": f"{LEVEL_CONTROLS}\nLINK P OPEN AT TIME 9"}, "a timer"),
        ({}, {"controls": LEVEL_CONTROLS.replace(" T ", " J2 ")}, "a pressure control"),
        ({}, {"controls": "LINK P CLOSED IF NODE T ABOVE 5"}, "no start level"),
        (
            {"pumps.P.speed": [1, 1]},
            {"controls": LEVEL_CONTROLS.replace("OPEN", "0.95")},
            "speed 0.95",
        ),
        (
            {},
            {"controls": "LINK P 0 IF NODE T BELOW 3\nLINK P 1 IF NODE T ABOVE 5"},
            "level controls that empty",
        ),
        (
            {},
            {
                "rules": "RULE r\nIF TANK T LEVEL < 4\nAND SYSTEM TIME > 5\n"
                "THEN PUMP P STATUS IS OPEN"
            },
            "the complex rule r",
        ),
        ({}, BYPASS, "a trigger shared with pipe By"),
        ({"control.cycle": "8h"}, {}, "a tank that moves too far"),
    ],
)
def test_what_it_cannot_move_stays_on_the_own_controls(keys, sections, reason):
    result = run({"duration": "12h", **keys}, **sections)
    assert is_baseline(result) and f"pump P. Reason: {reason}" in told(result)


def test_triggers_stay_high_enough_for_a_pressure_limit():
    # J2 has the tank's head, 26 m above its level.
    result = run({"limits.min_pressure": 28.5, **tariff((3, 1, 0.3))})
    assert result.figures.pressure_violation_hours == 0 and levels_m(result).min() < 2.7


def test_a_tank_fed_from_a_drawn_down_one_keeps_its_limit():
    result = run(tariff((3, 1, 0.3)) | {"limits.level.U": [0.8, 8]}, **FED_FROM_T)
    assert result.figures.level_violation_hours == 0 == result.baseline.level_violation_hours
    assert result.figures.local_mode_hours == 0


@pytest.mark.parametrize("cycle", ["1min", "5min"])
def test_a_pressure_that_the_own_controls_keep_by_their_timing_is_kept(cycle):
    # In the peak J2 needs 3.1 m in the tank. The file starts P at 3 m, but not at that hour.
    keys = {"limits.min_pressure": 26.95, "plant.step": cycle, **tariff((3, 1, 0.3))}
    result = run(keys, **PEAK)
    assert result.figures.pressure_violation_hours == 0 == result.baseline.pressure_violation_hours
    assert result.figures.bill < result.baseline.bill


def test_a_high_pressure_limit_lowers_the_highest_stop():
    result = run({"limits.pressure.J2": [0, 31.5]})
    assert result.figures.pressure_violation_hours == 0 == result.figures.local_mode_hours


def test_triggers_that_fail_every_trial_stay_on_the_own_controls():
    # Any level inside the tank's limits gives J2 too much pressure, which 3 to 5 m does not.
    result = run({"limits.level.T": [5.5, 7.5], "limits.pressure.J2": [0, 31.2]})
    assert is_baseline(result) and "pump P. Reason: a limit that moved triggers" in told(result)


@pytest.mark.parametrize("second_source", ["R", "R2"])
def test_a_limit_that_the_own_controls_break_elsewhere_costs_no_saving(second_source):
    # V has a pump of its own, which stays on controls that let it fall to 3 m.
    sections = {
        "junctions": "J1 0 0\nJ2 0 20\nX 0 20",
        "reservoirs": "R 0\nR2 0",
        "tanks": "T 26 4 0 8 20 0\nV 26 4 0 8 11 0",
        "pumps": f"P R J1 HEAD head\nQ {second_source} V HEAD head",
        "pipes": "A J1 T 10 1000 140\nB T J2 10 1000 140\nG V X 10 1000 140\n"
        # Either the pumps share a reservoir, or a trickle joins the tanks.
        + ("H R R2 10 100 140" if second_source == "R" else "H J2 X 5000 5 140"),
        "controls": f"{LEVEL_CONTROLS}\nLINK Q OPEN IF NODE V BELOW 3\n"
        "LINK Q CLOSED IF NODE V ABOVE 5",
    }
    kept, broken = (
        run({"limits.level.V": [low_m, 8], "pumps.Q.scheduled": False}, **sections)
        for low_m in (1, 3.9)
    )
    assert broken.baseline.level_violation_hours > 0 == kept.baseline.level_violation_hours
    assert broken.figures.bill == pytest.approx(kept.figures.bill, rel=0.01)
    assert broken.figures.bill < 0.9 * broken.baseline.bill


@pytest.mark.parametrize(("level_m", "min_m"), [(0.2, 0.5), (0.0, 0.5), (0.0, 0.03)])
def test_a_reading_stuck_below_the_tanks_minimum_is_frozen(level_m, min_m):
    stuck = event("sensor", HOUR, tag="Tank.T.Level", mode="stuck", value=level_m)
    result = run({"duration": "1d", "events": [stuck]}, tanks=f"T 26 4 {min_m} 8 20 0")
    assert "Frozen" in told(result) and result.figures.level_violation_hours == 0


def test_the_level_of_an_empty_tank_is_not_frozen():
    # Demand that the model does not know of outruns the pump, and holds the tank at its floor.
    keys = {"duration": "12h", "events": [event("demand", 0, factor=5)]}
    result = run(keys, tanks="T 26 1.5 0.5 8 20 0", pipes="A J1 T 10 1000 140\nB J1 J2 10 1000 140")
    assert levels_m(result).min() == pytest.approx(0.5, abs=0.001)
    assert result.figures.local_mode_hours == 0 and "Frozen" not in told(result)


def test_a_gauge_below_its_limit_ends_the_lowering():
    bias = event("sensor", 0, tag="Node.J2.Pressure", mode="bias", value=-1.5)
    result = run({"limits.pressure.J2": [27, 99], "events": [bias], **tariff((3, 1, 0.3))})
    assert levels_m(result).min() == pytest.approx(2.5, abs=0.05)
    assert "pressure at J2 is too low" in told(result)


def test_a_pump_too_weak_for_the_peak_keeps_a_reserve():
    # 80 L/s for 4 h take 1.4 m more than the pump gives.
    peak = {"junctions": "J1 0 0\nJ2 0 20 d", "patterns": "d 1 1 1 1 4 1"}
    result = run(tariff((3, 1, 0.3)), times="Pattern Timestep 4:00", **peak)
    assert result.figures.level_violation_hours == 0 and levels_m(result).min() < 1.8


@pytest.mark.parametrize("mode", ["dropout", "stuck"])
def test_without_a_level_the_own_controls_take_over(mode):
    lost = event("sensor", 4 * HOUR, 30 * HOUR, tag="Tank.T.Level", mode=mode)
    result = run({"events": [lost], "plant.interlocks": False})
    assert 29 < result.figures.local_mode_hours < 30 and result.record.remote[-1]
    assert result.figures.level_violation_hours == 0
    why, stopped = (entry for entry in result.log if "The heartbeat stop" in entry.message)
    assert "Tank.T.Level" in why.message and why.time_s < stopped.time_s


def test_an_absent_level_commands_nothing():
    controller = TariffRules(load_scenario("two-source").control)
    assert controller.step({"Plant.Time": 0.0}) == {} and not controller.holds_control


def test_one_start_a_day_is_spent_so_that_the_tank_keeps_its_limits():
    result = run({"duration": "4d", "pumps.P.max_starts": 1, **tariff((8, 11, 0.3), (16, 21, 0.3))})
    assert result.figures.level_violation_hours == 0 and result.figures.pump_starts <= 4
    # It goes to the night, which is long enough for a day's pumping.
    assert all(hour % 24 >= 21 or hour % 24 < 8 for hour in hours_on(result))


def test_two_starts_a_day_go_one_to_each_cheap_spell():
    keys = {"duration": "3d", "limits.level.T": [2.5, 5.5], "pumps.P.max_starts": 2}
    result = run(keys | tariff((8, 11, 0.3), (16, 21, 0.3)))
    assert result.figures.level_violation_hours == 0
    assert result.figures.energy_cost == pytest.approx(0.1 * result.figures.energy_kwh, rel=0.05)


@settings(max_examples=15)
@given(
    max_starts=st.integers(1, 4),
    min_on_h=st.integers(0, 4),
    min_off_h=st.integers(0, 4),
    prices=st.lists(st.sampled_from([-1, 1, 2, 5]), min_size=12, max_size=12),
    demand=st.sampled_from([0.6, 1.0, 1.8]),
    seed=st.integers(0, 99),
)
def test_it_keeps_the_switching_rules(max_starts, min_on_h, min_off_h, prices, demand, seed):
    rules = {"max_starts": max_starts, "min_on": f"{min_on_h}h", "min_off": f"{min_off_h}h"}
    prices = [*prices[:-1], 9]
    plant = {"step": "20min", "watchdog": "1h", "interlocks": False, "mismatch": {"demand": demand}}
    keys = {
        "duration": "3d",
        "seed": seed,
        "pumps": {"P": rules, "S": rules},
        "plant": {**plant, "noise": {"demand": 0.2, "level": 0.05}},
        **tariff(*((2 * n, 2 * n + 2, price) for n, price in enumerate(prices))),
    }
    result = run(keys, **TWO_PUMPS)
    record = result.record
    running = np.vstack((record.running_at_start, record.running[:-1]))
    assert result.figures.pump_starts and record.remote.all()
    for pump in running.T:
        switches = np.flatnonzero(pump[1:] != pump[:-1])
        times_s, is_start = record.times_s[switches], pump[switches + 1]
        assert (np.diff(times_s) >= np.where(is_start, min_on_h, min_off_h)[:-1] * HOUR).all()
        starts_s = times_s[is_start]
        assert (starts_s[max_starts:] - starts_s[:-max_starts] >= DAY).all()


def test_both_transports_agree():
    case = load_scenario("two-source", {"duration": "12h"})
    over_wire, direct = (run_scenario(case, "tariff-rules", way) for way in ("opcua", "direct"))
    assert over_wire.figures == direct.figures != direct.baseline


def test_it_needs_none_of_the_optimisers_libraries():
    program = (
        "import sys, hydroloop\n"
        "case = hydroloop.load('two-source').change({'duration': '1h'})\n"
        "hydroloop.run(case, 'tariff-rules', transport='direct')\n"
        "print([name for name in ('pyomo', 'deap', 'highspy') if name in sys.modules])"
    )
    assert subprocess.check_output([sys.executable, "-c", program], text=True).strip() == "[]"


def test_a_pump_that_was_handed_back_returns_with_a_start_left():
    dead = event("sensor", 0, 13 * HOUR, tag="Tank.T.Level", mode="dropout")
    keys = {"pumps.P.max_starts": 3, "events": [dead], "plant.interlocks": False}
    controls = LEVEL_CONTROLS.replace("ABOVE 5", "ABOVE 3.4")
    result = run(keys, controls=controls, tanks="T 26 3.2 0 8 20 0")
    assert result.figures.unserved_m3 == 0 and 12.9 < result.figures.local_mode_hours < 13.2
