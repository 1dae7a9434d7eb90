"""A plan beside the own controls, on a network whose figures are known by hand."""

import re
from dataclasses import replace

import pytest
from support.hand_networks import DAY, LEVEL_CONTROLS, PUMP_KW, STILL_TANK, pumped, run, scenario

from hydroloop.report import plan_report
from hydroloop.result_files import save_plan
from scenarios.run.plan import plan_scenario

PRICED = {"costs.water": {"R": 0.02}, "tariff.price": 0.1, "tariff.demand_charge": 2.0}


def planned(text, keys=None):
    return plan_scenario(scenario(text, keys), evaluations=100, workers=1)


def test_the_bills_count_water_the_demand_charge_and_storage():
    # The own controls pump 50 L/s all day, where 20 L/s are drawn.
    summary = planned(pumped(tanks=STILL_TANK), PRICED).summary()

    own, supplied_m3, stored_m3 = summary["baseline"], 0.05 * DAY, 0.03 * DAY
    running_cost = 24 * PUMP_KW * 0.1 + 0.02 * supplied_m3
    price_per_m3 = running_cost / supplied_m3
    assert own["operating_cost"] == pytest.approx(running_cost + 2 * PUMP_KW, rel=2e-3)
    assert own["storage_change_m3"] == pytest.approx(stored_m3, rel=2e-3)
    for figures in (own, summary):
        by_hand = figures["operating_cost"] - figures["storage_change_m3"] * price_per_m3
        assert figures["bill"] == pytest.approx(by_hand, rel=2e-3)
    # With one price all day, pumping less saves only what the tanks then lack.
    assert summary["operating_cost"] < 0.7 * own["operating_cost"]
    assert summary["bill_saving"] == pytest.approx(0, abs=5e-3)
    (notice,) = summary["caveats"]
    assert "m³ less than on the own controls" in notice


def test_the_own_controls_meet_the_plans_horizon_step_and_forecast(tmp_path):
    (tmp_path / "forecast.csv").write_text("time,factor\n00:00,1.5\n12:00,1.5\n")
    keys = {"control.horizon": "12h", "control.hydraulic_step": "5min", "duration": "12h"}
    text = pumped(controls=LEVEL_CONTROLS, tanks="T 26 4 0 8 10 0")

    result = planned(text, keys | {"control.forecast": str(tmp_path / "forecast.csv")})

    plant = run(text.replace("J2 0 20", "J2 0 30"), keys)
    assert result.summary()["baseline"]["energy_kwh"] == pytest.approx(
        plant.figures.energy_kwh, rel=1e-3
    )
    assert result.plan.baseline.trajectory.lengths_s.max() == 300


def test_own_controls_that_end_too_low_are_said_to():
    summary = planned(
        pumped(controls="LINK P CLOSED AT TIME 8", tanks=STILL_TANK),
        {"limits.final_level": [0.01, 1]},
    ).summary()
    assert [v["limit"] for v in summary["baseline"]["violations"]] == ["final level in T"]
    assert summary["caveats"][0].startswith("The own controls miss limits.final_level")


def test_own_controls_that_never_pump_give_no_saving_and_say_why():
    result = planned(pumped(status="P Closed"), {"limits.level.T": [1, 7]})

    summary = result.summary()
    assert (summary["bill"], summary["bill_saving"]) == (None, None)
    broken, emptier = summary["caveats"]
    assert re.match(r"The own controls break .* the level in T is 1 m below", broken)
    assert "more than on the own controls" in emptier and "no bill" in emptier
    tiles = re.findall(r'class="value.*data-figure="(\S+)"', plan_report(result))
    assert tiles[0] == "operating_cost"


def test_own_controls_that_cannot_be_solved_give_no_comparison():
    result = planned(pumped(controls=LEVEL_CONTROLS))
    own = result.plan.baseline
    broken_off = replace(own, trajectory=replace(own.trajectory, complete=False))
    result = replace(result, plan=replace(result.plan, baseline=broken_off))

    assert (result.summary()["baseline"], result.summary()["bill_saving"]) == (None, None)
    assert "EPANET cannot solve the own controls" in plan_report(result)


def test_the_page_leads_with_bills_that_add_up(tmp_path, open_report):
    result = planned(pumped(controls=LEVEL_CONTROLS), PRICED)
    save_plan(result, tmp_path)

    seen = open_report(tmp_path / "report.html", width=380)

    shown = seen.assert_figures_match(tmp_path / "summary.json")
    assert {"objective", "evaluations", "baseline/operating_cost"} <= shown
    assert not re.search("Objective|Evaluations", seen.page.text_content(".tiles"))
    saving, bills, costs, for_storage = (
        [float(n) for n in re.findall(r"-?\d+\.\d+", text)]
        for text in seen.page.locator(".tile").all_text_contents()[:4]
    )
    assert bills == pytest.approx([sum(parts) for parts in zip(costs, for_storage, strict=True)])
    assert saving[0] == pytest.approx(100 * (1 - bills[0] / bills[1]), abs=0.07)
    assert result.summary()["stopped_by"] is None
