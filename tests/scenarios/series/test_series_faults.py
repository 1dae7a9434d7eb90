"""Small files that were once misread, each with the cost or the energy that is right."""

import json

import pytest
from support.series_files import FAULTS

from scenarios.run.closed_loop import run_scenario
from scenarios.scenario import load_scenario


def cost(file):
    scenario = load_scenario(FAULTS / "net.inp", {"tariff.file": str(file), "duration": "24h"})
    return run_scenario(scenario, "rules", "direct").figures.energy_cost


@pytest.mark.parametrize(
    "name",
    [
        "right",
        "mwh-outside-header",
        "mwh-outside-header-unit-column",
        "band-number-as-price",
        "range-as-time-zone",
        "range-as-time-zone-refused",
        "hour-ending",
        "utc-before-local",
        "market-exports-refused",
        "market-exports-refused-date-hour",
        "market-exports-refused-spring",
        "market-exports-refused-autumn",
    ],
)
def test_the_same_prices_cost_the_same(name):
    assert cost(FAULTS / f"{name}.csv") == pytest.approx(26.661, abs=5e-4)


def test_a_hole_between_dated_rows_is_refused(refusal):
    keys = {"tariff.file": str(FAULTS / "dated-to-ignored.csv"), "duration": "24h"}
    assert (
        "line 2: a gap or an overlap. This row ends at 2026-01-15 06:00, and the next begins at "
        "2026-01-15 17:00"
    ) in refusal(FAULTS / "net.inp", keys)


def test_dated_rows_that_meet_cost_what_their_clock_times_do(tmp_path):
    (tmp_path / "day.csv").write_text("time,price\n00:00,0.05\n06:00,0.12\n")
    assert cost(FAULTS / "dated-to-ignored-refused.csv") == cost(tmp_path / "day.csv")


def test_a_forecast_in_cubic_metres_an_hour_is_planned_for(cli):
    forecast = f"control.forecast={FAULTS / 'forecast-unit-ignored.csv'}"
    done = cli("plan", FAULTS / "net.inp", "--set", forecast, "--evaluations", 1500, "--json")
    summary = json.loads(done.stdout)
    assert summary["feasible"] and summary["energy_kwh"] == pytest.approx(222.7, rel=0.02)
