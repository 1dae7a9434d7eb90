"""The keys of a series file in `check`, in stored results and in studies."""

import json
import tomllib
from datetime import date
from pathlib import Path

import jsonschema
import pytest
from support.series_files import BERLIN, NETWORK, energinet, spans, table

from scenarios.loading.schema import scenario_schema
from scenarios.loading.source import bundled_names
from scenarios.scenario import load_scenario
from scenarios.scoring.result_files import scenario_files, write_files
from scenarios.study.design.loader import load_study
from scenarios.study.storage.replay import study_command
from twin.errors import InputError

SCENARIO = """
network = "town.inp"
duration = "24h"
start = 2026-01-16
tariff = { file = "prices.csv", currency = "EUR", where = { PriceArea = "DK1" } }
control = { forecast = "demand.csv", forecast_format = { unit = "m3/h" } }
"""
ROWS = list(spans(BERLIN, "2026-01-15", 3))


@pytest.fixture
def town(folder):
    Path("town.inp").write_text(NETWORK)
    Path("s.toml").write_text(SCENARIO)
    Path("prices.csv").write_text(energinet(ROWS, ("DK1", "DK2")))
    Path("demand.csv").write_text(table("HE,demand", (f"{hour},72" for hour in range(1, 25))))


def test_check_shows_what_it_read(town, cli):
    text = " ".join(cli("check", "s.toml").stdout.split())
    assert (
        "Column 'SpotPriceEUR' of Energinet's export Unit EUR/MWh, from Energinet's layout "
        "Times 'HourDK', 'HourUTC': each row holds from its time Zone UTC+01:00 "
        "Rows 72, from 2026-01-15 00:00 to 2026-01-18 00:00; the run starts on 2026-01-16 "
        f"Day 1 {ROWS[24][2] / 1000:g} from 00:00, "
    ) in text
    assert f"{ROWS[47][2] / 1000:g} from 23:00 Forecast demand.csv" in text
    assert "Column 'demand' Unit m³/h" in text
    said = json.loads(cli("check", "s.toml", "--json", "--set", "start=2026-01-17").stdout)
    assert said["series"]["tariff"]["start"] == said["settings"]["start"] == "2026-01-17"
    assert said["series"]["forecast"]["unit_from"] == "control.forecast_format.unit"
    prices = [step["price"] * 1000 for step in said["tariff"]["first_day"]]
    assert prices == pytest.approx([price for *_, price in ROWS[48:]])


def test_a_stored_scenario_keeps_the_keys_and_fits_the_schema(town):
    scenario = load_scenario("s.toml", {"time_zone": "Europe/Copenhagen"})
    files = scenario_files(scenario)
    write_files(Path("out"), files)
    again, stored = load_scenario("out/scenario.toml"), tomllib.loads(files["scenario.toml"])
    assert again.settings.start == date(2026, 1, 16)
    assert again.system.csv_prices == scenario.system.csv_prices
    assert again.control.demand_forecast == scenario.control.demand_forecast
    keys = ("network", "start", "time_zone", "tariff", "control")
    jsonschema.validate({key: stored[key] for key in keys}, scenario_schema())


def test_a_study_varies_the_start(town, conduct):
    study = 'scenario = "s.toml"\ncontrollers = ["rules"]\n'
    Path("study.toml").write_text(f"{study}vary.start = [2026-01-15, '2026-01-17']")
    rows = conduct(Path("study.toml").absolute(), Path("out").absolute(), None).rows
    assert [row["start"] for row in rows] == ["2026-01-15", "2026-01-17"]
    assert len({row["energy_cost"] for row in rows}) == 2
    Path("study.toml").write_text(f"{study}vary.start = [2026-01-15, 2026-01-18]")
    with pytest.raises(InputError, match="the run starts at 2026-01-18 00:00"):
        load_study("study.toml")
    Path("study.toml").write_text(study)
    command = study_command(load_study("study.toml", {"start": date(2026, 1, 17)}))
    assert command.endswith("--set start=2026-01-17")


@pytest.mark.parametrize(
    "keys",
    [
        {"tariff.price": 120},
        {"tariff.price": 0.2, "tariff.periods": [{"from": "17:00", "to": "20:00", "price": 35}]},
    ],
)
def test_a_scenarios_own_price_far_too_high_gets_a_notice(town, keys):
    assert "far outside what electricity costs" in load_scenario("town.inp", keys).notices[-1]
    assert not load_scenario("town.inp", keys | {"tariff.currency": "HUF"}).notices


def test_no_bundled_example_gets_a_notice_on_its_prices():
    notices = [notice for name in bundled_names() for notice in load_scenario(name).notices]
    assert [notice for notice in notices if "electricity" in notice] == []
