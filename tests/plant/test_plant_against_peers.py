"""The plant beside other builds of EPANET: WNTR's own run, and the referee."""

import numpy as np
import pytest
from pytest import approx
from support.hand_networks import DAY, HOUR, Run

from scenarios.scenario import load_scenario

EXACT = {"plant.mismatch": {}, "plant.noise": {}, "duration": "24h"}


def wntr_day(path, folder):
    wntr = pytest.importorskip("wntr")
    model = wntr.network.WaterNetworkModel(str(path))
    times = model.options.time
    times.duration, times.hydraulic_timestep, times.report_timestep = DAY, 300, 300
    model.options.quality.tolerance = 1e-4
    model.options.report.energy = "YES"
    return model, wntr.sim.EpanetSimulator(model).run_sim(file_prefix=str(folder / "day"))


def reported_kwh(report):
    rows = report.read_text().split("Energy Usage:")[1].split("-\n")[2].splitlines()[:-1]
    return sum(float(row.split()[1]) / 100 * 24 * float(row.split()[4]) for row in rows)


@pytest.mark.parametrize("name", ["Net1", "Net3"])
def test_levels_and_energy_match_wntr(name, wntr_networks, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    model, theirs = wntr_day(wntr_networks / f"{name}.inp", tmp_path)
    ours = Run(load_scenario(wntr_networks / f"{name}.inp", {"duration": "24h"}))
    for tank in model.tank_name_list:
        levels_m = ours.record.tags[f"Tank.{tank}.Level"] * 0.3048
        assert np.ptp(levels_m) > 1
        assert levels_m == approx(theirs.node["pressure"][tank].to_numpy(), abs=0.002)
    assert ours.figures.energy_kwh == approx(reported_kwh(tmp_path / "day.rpt"), rel=1e-3)
    assert ours.figures.local_mode_hours == 24


def test_chlorine_matches_wntr(wntr_networks, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    model, theirs = wntr_day(wntr_networks / "Net1.inp", tmp_path)
    keys = {"duration": "24h", "chlorine.monitored": model.node_name_list}
    ours = Run(load_scenario(wntr_networks / "Net1.inp", keys))
    for node in model.node_name_list:
        expected_mg_l = theirs.node["quality"][node].to_numpy() * 1000
        assert ours.record.tags[f"Node.{node}.Chlorine"] == approx(expected_mg_l, abs=0.002)


def test_chlorine_at_consumers_matches_wntr(wntr_networks, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    model, theirs = wntr_day(wntr_networks / "Net1.inp", tmp_path)
    consumers = [name for name, junction in model.junctions() if junction.base_demand > 0]
    expected = theirs.node["quality"][consumers] * 1000
    chlorine = {"monitored": ["11"], "band": [0.35, 0.9], "target": 0.5, "protect": "consumers"}
    ours = Run(load_scenario(wntr_networks / "Net1.inp", {"duration": "24h", "chlorine": chlorine}))

    found, outside = ours.record.consumers, ((expected < 0.3495) | (expected > 0.9005)).iloc[:-1]
    assert found.nodes == tuple(consumers)
    assert found.lowest_mg_l == approx(expected.min().to_numpy(), abs=0.002)
    assert found.highest_mg_l == approx(expected.max().to_numpy(), abs=0.002)
    assert found.outside_s == approx(outside.sum().to_numpy() * 300, abs=600)
    assert 0 < ours.figures.consumers_out_of_band == outside.any().sum() < len(consumers)
    assert ours.figures.consumer_chlorine_in_band == approx(1 - outside.mean().mean(), abs=0.002)
    assert ours.figures.consumer_chlorine_min == approx(expected.min().min(), abs=0.002)
    assert ours.figures.consumer_chlorine_max == approx(expected.max().max(), abs=0.002)


def test_a_constant_power_pump_behind_a_valve_restarts_as_in_wntr(
    wntr_networks, tmp_path, monkeypatch
):
    # In EPANET 2.3.6 alone, this pump stays without flow and its zone runs dry.
    monkeypatch.chdir(tmp_path)
    _, theirs = wntr_day(wntr_networks / "ky10.inp", tmp_path)
    ours = Run(load_scenario(wntr_networks / "ky10.inp", {"duration": "12h"}))
    for hour in (3, 6, 11):
        expected_gpm = theirs.link["flowrate"].loc[hour * HOUR, "~@Pump-11"] * 15850.3
        assert expected_gpm > 200
        assert ours.true("Pump.~@Pump-11.Flow", hour * HOUR) == approx(expected_gpm, rel=0.01)
    assert ours.figures.unserved_m3 == 0


def by_the_clock(time_s, _):
    hour = time_s / HOUR
    return {
        "Pump.P1.RunCmd": hour < 7.25 or 11 <= hour < 16 or hour >= 21.5,
        "Pump.P4.RunCmd": 5 <= hour < 8 or 13 <= hour < 15,
        "Pump.P4.SpeedCmd": 0.85,
        "Booster.w2.DoseCmd": 0.2 + 0.01 * int(hour),
        "Booster.w3.DoseCmd": 0.05,
    }


def in_turns(time_s, readings):
    # Short of full tanks, at which the referee's EPANET 2.2 can return steps of 73 MW.
    room = readings["Tank.t5.Level"] < 4.8
    return {
        "Pump.pmp1.RunCmd": room,
        "Pump.pmp2.RunCmd": room and time_s >= 17 * HOUR,
        "Pump.pmp6.RunCmd": readings["Tank.t6.Level"] < 8 and room,
    }


@pytest.mark.parametrize(
    ("case", "control"),
    [("two-source", None), ("two-source", by_the_clock), ("van-zyl", in_turns), ("c-town", None)],
)
def test_the_referee_replays_a_run_to_its_cost(case, control, case_file, referee, tmp_path):
    path = case_file(case)
    ours = Run(load_scenario(path, EXACT), control)
    (tmp_path / "schedule.csv").write_text(ours.record.schedule.to_csv())
    theirs = referee(path, tmp_path / "schedule.csv", "--step", "300")
    assert ours.figures.energy_cost == approx(theirs["energy_cost"], rel=0.005)
    assert ours.figures.energy_kwh == approx(theirs["energy_kwh"], rel=0.005)
    if control is by_the_clock:
        extremes = [ours.figures.chlorine_min, ours.figures.chlorine_max]
        assert extremes == approx(theirs["ranges"]["chlorine:w4"], abs=0.001)


def check_healthy(path, hours):
    ours = Run(load_scenario(path, {"duration": f"{hours}h"}))
    assert ours.record.times_s[-1] == hours * HOUR
    assert ours.figures.unserved_m3 == 0
    assert ours.total(ours.record.demand_m3_s) > 0
    assert not [text for _, text in ours.messages("solver") if "unbalanced" in text]


@pytest.mark.parametrize("name", ["two-source", "van_zyl", "CTOWN", "ky16", "01-uk-style"])
def test_a_healthy_network_serves_all_its_demand(name, network_file):
    check_healthy(network_file(name), 24)


@pytest.mark.parametrize(
    ("name", "hours"), [("Net1", 24), ("Net2", 24), ("Net3", 24), ("ky4", 24), ("Net6", 4)]
)
def test_wntr_networks_serve_all_their_demand(name, hours, wntr_networks):
    check_healthy(wntr_networks / f"{name}.inp", hours)


@pytest.mark.parametrize("name", ["anytown_modified", "AllElementsSmallNetwork"])
def test_a_network_that_its_own_controls_cannot_supply_runs_and_shows_it(name, network_file):
    # Anytown's file keeps every pump off; the other has a consumer above its source.
    ours = Run(load_scenario(network_file(name), {"duration": "24h"}))
    assert 0.1 < ours.figures.unserved_m3 / ours.total(ours.record.demand_m3_s) < 1
    assert ours.figures.pressure_violation_hours > 20
