"""Plans on networks whose best answer is known by hand, or by trying every plan."""

import itertools

import numpy as np
import pytest
from pytest import approx
from support.hand_networks import HOUR, PUMP_KW, STILL_TANK, Bare, gravity, pumped, scenario

from scenarios.run.plan import plan_scenario

PRICES = [0.31, 0.12, 0.25, 0.08, 0.4, 0.22, 0.15, 0.36]
CHEAP_NIGHT = {
    "tariff.price": 0.3,
    "tariff.periods": [{"from": "00:00", "to": "12:00", "price": 0.1}],
}


def plan(text, keys, evaluations=300):
    return plan_scenario(scenario(text, keys), evaluations=evaluations, workers=1).plan


def hourly(found, column=0):
    return found.schedule.at(np.arange(24) * HOUR)[:, column]


def every_plan(text, low_m, high_m, most_starts):
    """The cost of each feasible way to run the pump in eight slots, in bare EPANET."""
    for slots in itertools.product((0, 1), repeat=8):
        if (
            sum(now > before for before, now in zip(slots[-1:] + slots, slots, strict=False))
            > most_starts
        ):
            continue
        bare, cost, levels_m = Bare(text), 0.0, []
        bare.set_link("P", "SETTING", slots[0])
        for hour in range(25):
            bare.set_link("P", "SETTING", slots[min(hour // 3, 7)])
            if bare.call("runH") != hour * HOUR:
                break
            levels_m.append(bare.node("T", "HEAD") - 26)
            cost += bare.link("P", "ENERGY") * PRICES[hour // 3] if hour < 24 else 0
            bare.call("nextH")
        else:
            if low_m <= min(levels_m) and max(levels_m) <= high_m and levels_m[-1] >= 4:
                yield cost


@pytest.mark.parametrize(
    ("low_m", "high_m", "starts"), [(0.5, 7.5, 4), (3.0, 6.0, 4), (1.0, 7.0, 1)]
)
def test_hybrid_finds_the_true_optimum(low_m, high_m, starts):
    periods = [
        {"from": f"{3 * n}:00", "to": f"{3 * n + 3}:00", "price": p} for n, p in enumerate(PRICES)
    ]
    keys = {
        "tariff.periods": periods,
        "control.switch_step": "3h",
        "limits.level.T": [low_m, high_m],
        "pumps.P.max_starts": starts,
    }
    costs = sorted(every_plan(pumped(), low_m, high_m, starts))
    found = plan(pumped(), keys, evaluations=100)
    assert costs[0] < 0.95 * costs[-1]
    assert found.feasible
    assert found.energy_cost == approx(costs[0], rel=1e-6)


@pytest.mark.parametrize("method", ["hybrid", "milp"])
@pytest.mark.parametrize(
    ("step", "hours"), [("1h", 10), ("12min", 9.6), ("1min", 9.6), ("12h", 12)]
)
def test_a_days_water_is_pumped_in_the_cheap_hours(method, step, hours):
    # 20 L/s all day is 9.6 h of a pump that gives 50.
    text = pumped(tanks="T 26 4 0 8 80 0")
    found = plan(
        text,
        {
            **CHEAP_NIGHT,
            "control.switch_step": step,
            "control.method": method,
            "limits.final_level": [-0.002, 1],
        },
    )
    assert found.feasible
    assert found.energy_cost == approx(0.1 * PUMP_KW * hours, rel=0.012)


def test_a_negative_price_is_pumped_through():
    keys = {
        "tariff.price": 0.3,
        "tariff.periods": [{"from": "04:00", "to": "18:00", "price": -0.05}],
    }
    found = plan(pumped(tanks="T 26 4 0 8 80 0"), keys)
    assert hourly(found).tolist() == [0] * 4 + [1] * 14 + [0] * 6
    assert found.energy_cost < 0


def test_a_demand_charge_keeps_two_pumps_from_running_together():
    text = pumped(tanks="T 26 4 0 8 80 0", pumps="P R J1 HEAD head\nQ R J1 HEAD head")
    short_night = {
        "tariff.price": 0.3,
        "tariff.periods": [{"from": "00:00", "to": "05:00", "price": 0.1}],
    }
    for charge, together in ((0, 2), (10, 1)):
        found = plan(text, {**short_night, "tariff.demand_charge": charge})
        assert (hourly(found, 0) + hourly(found, 1)).max() == together
        assert found.operating_cost == approx(
            found.energy_cost + charge * together * PUMP_KW, rel=0.02
        )


def test_dear_water_is_left_in_its_source():
    text = pumped(
        tanks="T 26 4 0 8 80 0", reservoirs="R 0\nS 5", pumps="P R J1 HEAD head\nQ S J1 HEAD head"
    )
    assert hourly(plan(text, {}), 1).sum() >= 7
    assert not hourly(plan(text, {"costs.water.S": 1.0}), 1).any()


def test_runs_and_rests_are_long_enough():
    periods = [{"from": f"{h}:00", "to": f"{h + 1}:00", "price": 0.1} for h in range(0, 24, 2)]
    keys = {"tariff.price": 0.3, "tariff.periods": periods}

    def spells_h(found):
        on = np.tile(hourly(found), 3) > 0
        return np.diff(np.flatnonzero(np.diff(on)))

    assert spells_h(plan(pumped(), keys)).min() == 1
    found = plan(pumped(), {**keys, "pumps.P.min_on": "3h", "pumps.P.min_off": "3h"})
    assert found.feasible
    assert spells_h(found).min() >= 3


def test_only_a_valve_makes_the_plan_feasible():
    # Left open, the pipe from a high reservoir overfills the tank; left closed, the tank runs dry.
    text = pumped(
        reservoirs="R 45",
        pumps="",
        curves="",
        pipes="V R J1 500 150 120\nA J1 T 10 1000 140\nB T J2 10 1000 140",
    )
    limits = {"limits.level.T": [2, 6]}
    assert not plan(text, limits).feasible
    found = plan(text, {**limits, "valves.V.states": ["open", "closed"]})
    assert found.feasible
    assert set(hourly(found)) == {0, 1}


def test_a_valves_setting_is_chosen_within_a_pressure_limit():
    text = gravity(
        junctions="J1 0 0\nJ3 0 0\nJ2 0 10",
        pipes="A R J1 10 300 130\nB J3 J2 10 300 130",
        valves="V J1 J3 300 PRV 45",
    )
    found = plan(
        text,
        {"valves.V.setting": [10, 45], "limits.pressure.J2": [22, 26], "limits.min_pressure": 0},
    )
    assert found.feasible
    assert hourly(found) == approx(24, abs=2.02)


def test_the_dose_is_what_decay_on_the_way_takes():
    keys = {
        "boosters.J1": {"type": "setpoint", "dose": [0, 2]},
        "chlorine": {
            "monitored": ["J2"],
            "band": [0.2, 1],
            "target": 0.5,
            "bulk_decay": 4.8,
            "initial": 0.5,
        },
    }
    found = plan(gravity(reservoirs="R 50", quality="R 0"), keys, evaluations=150)
    assert found.feasible
    assert hourly(found)[3:20] == approx(0.5 * np.exp(4.8 / 24), rel=0.01)


def test_too_much_demand_is_called_impossible():
    found = plan(pumped(junctions="J1 0 0\nJ2 0 120"), {}, evaluations=50)
    assert not found.feasible
    assert "demand is above all pumps' capacity" in found.impossible


def test_an_infeasible_plan_says_where_when_and_how_much(cli, tmp_path):
    # The pump cannot stop the still tank from standing at 30 m of head.
    (tmp_path / "n.inp").write_text(pumped(tanks=STILL_TANK))
    done = cli(
        "plan",
        "n.inp",
        "--set",
        "limits.pressure.J2=[33,40]",
        "--evaluations",
        30,
        "--out",
        "o",
        expect=1,
    )
    assert "The pressure at J2 is 3 m below its limit of 33 at " in done.stderr
    assert "capacity" not in done.stderr
    assert (tmp_path / "o" / "schedule.csv").is_file()


def test_a_plan_that_only_holds_in_long_steps_says_so():
    keys = {**CHEAP_NIGHT, "control.switch_step": "1min", "control.hydraulic_step": "1h"}
    text = pumped(tanks="T 26 4 0 30 6 0")
    coarse = plan(text, keys)
    assert coarse.feasible
    assert "control.hydraulic_step" in coarse.notices[0]
    fine = plan(text, {**keys, "control.hydraulic_step": "5min"}, evaluations=100)
    assert fine.feasible
    assert not fine.notices


def test_a_thin_search_is_no_worse_than_the_files_controls():
    # On this grid the pump can only overfill the tank or let it run dry.
    text = pumped(controls="LINK P OPEN IF NODE T BELOW 3.9\nLINK P CLOSED IF NODE T ABOVE 5")
    found = plan(text, {"control.switch_step": "24h", "limits.final_level": [-1, 2]}, evaluations=3)
    assert "the file's own controls" in found.notices[0]
    assert [violation.limit for violation in found.violations] == ["switch_step"]
