"""The twin's simulator, against the referee and against itself."""

import csv
import os
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from support.hand_networks import (
    DAY,
    HOUR,
    LEVEL_CONTROLS,
    PUMP_KW,
    STILL_TANK,
    gravity,
    pumped,
    scenario,
)

from scenarios.scenario import load_scenario
from twin.epanet.engine import State
from twin.network.graph import zones
from twin.schedule import Schedule
from twin.series import StepSeries
from twin.simulation.calibration import Calibration
from twin.simulation.simulator import Simulator

COSTS = {
    "anytown-1": 391_579,
    "anytown-2": 361_860,
    "anytown-3": 357_554,
    "van-zyl": 339.26,
    "two-source": 73.37,
    "c-town": 572.07,
}


def schedule_of(system, rows, end_s):
    return Schedule(system.actuators, np.array(list(rows)), np.array(list(rows.values())), end_s)


def read_schedule(system, path):
    def number(text):
        return float({"open": 1, "closed": 0}.get(text, text))

    with path.open(encoding="utf-8-sig") as file:
        rows = {
            int(row["time_s"]): [number(row[actuator.column]) for actuator in system.actuators]
            for row in csv.DictReader(file)
        }
    return schedule_of(system, rows, DAY)


def cost(system, trajectory):
    return (trajectory.power_kw[:-1] * system.tariff.cost_per_kw(trajectory.times_s)).sum()


@pytest.mark.parametrize("case", COSTS)
def test_known_schedules_cost_what_the_referee_says(case, case_file, known_schedule, referee):
    files = case_file(case), known_schedule(case)
    system, theirs = load_scenario(files[0]).system, referee(*files)
    ours = Simulator(system).run(read_schedule(system, files[1]))
    assert ours.complete
    assert theirs["energy_cost"] == approx(COSTS[case], rel=2e-5, abs=0.005)
    assert cost(system, ours) == approx(theirs["energy_cost"], rel=2e-4)
    for column, limit in enumerate(system.limits):
        if limit.kind in ("level", "chlorine"):
            seen = ours.values[:, column] / limit.unit.si
            expected = theirs["ranges"][f"{limit.kind}:{limit.id}"]
            assert [seen.min(), seen.max()] == approx(expected, abs=0.003)


@pytest.fixture(scope="module")
def clockwork():
    """A network in which the pattern, the clock, a timer and a rule all matter."""
    text = pumped(
        junctions="J1 0 0\nJ2 0 20 use",
        reservoirs="R 1 tide",
        pipes="A J1 T 500 300 120\nB T J2 500 300 120\nC J1 J2 900 100 120\n"
        "D R J1 1 100 90 0 Closed",
        patterns="use 0.5 1 2 1.5 0.7\ntide 1 2 3\ncost 1 3",
        controls="LINK C CLOSED AT CLOCKTIME 11:20 AM\nLINK C OPEN AT TIME 9.25",
        rules="RULE 1\nIF SYSTEM CLOCKTIME >= 9 PM\nAND SYSTEM CLOCKTIME < 10 PM\n"
        "THEN PIPE D STATUS IS OPEN\nELSE PIPE D STATUS IS CLOSED",
        energy="Global Price 0.1\nGlobal Pattern cost",
        times="Duration 24\nPattern Start 2:30\nStart ClockTime 7 AM",
        options="Units LPS\nAccuracy 0.00001",
    )
    return Simulator(scenario(text).system)


@given(cut=st.integers(1, 47), ons=st.lists(st.booleans(), min_size=48, max_size=48))
def test_a_run_resumes_from_any_state_and_time(clockwork, cut, ons):
    system, cut_s = clockwork.system, cut * 1800
    schedule = schedule_of(system, {k * 1800: [float(on)] for k, on in enumerate(ons)}, DAY)
    whole = clockwork.run(schedule)
    head = clockwork.run(schedule.between(0, cut_s))
    state = State(cut_s, clockwork.engine.levels_m(), positions=clockwork.engine.positions())
    tail = Simulator(system).run(schedule.between(cut_s, DAY), state)
    assert [*head.times_s, *tail.times_s[1:]] == whole.times_s.tolist()
    assert tail.values[-1, 0] == approx(whole.values[-1, 0], abs=1e-4)
    assert cost(system, head) + cost(system, tail) == approx(cost(system, whole), rel=1e-4)


def test_a_run_leaves_nothing_behind_for_the_next():
    system = load_scenario("two-source").system
    simulator = Simulator(system)
    schedule = schedule_of(system, {0: [1, 0.8, 0.3, 0.1], 40_000: [0, 1, 0, 0.2]}, DAY)
    first, own = simulator.run(schedule), simulator.run_own_controls(DAY, chlorine=True)
    other = schedule_of(system, {7: [0, 0, 0.6, 0.3], 8: [0, 0, 0, 0]}, 2 * DAY)
    simulator.run(other, State(7, np.array([6.9])), step_s=77)
    again = simulator.run(schedule)
    assert again.values == approx(first.values, abs=1e-9)
    assert again.dosed_kg == approx(first.dosed_kg)
    fresh = Simulator(system).run_own_controls(DAY, chlorine=True)
    assert own.values == approx(fresh.values, abs=1e-9)


def test_chlorine_decays_from_a_late_start():
    keys = {"chlorine.monitored": ["T"], "chlorine.initial": 0.8}
    system = scenario(pumped(tanks=STILL_TANK, reactions="Global Bulk -1"), keys).system
    state = State(5000, np.array([4.0]))
    ours = Simulator(system).run(schedule_of(system, {5000: [0.0]}, 5000 + DAY), state)
    assert ours.values[[0, -1], -1] == approx([0.8, 0.8 / np.e], rel=1e-3)


def test_own_controls_are_recorded_as_a_schedule_that_replays():
    simulator = Simulator(scenario(pumped(controls=LEVEL_CONTROLS)).system)
    own, schedule = simulator.record_own_controls(DAY)
    assert set(schedule.values[:, 0]) == {0, 1}
    assert simulator.run(schedule).values == approx(own.values, abs=1e-3)


def test_calibration_scales_demand_and_power_and_is_undone():
    system = scenario(pumped(status="P Closed")).system
    simulator, node = Simulator(system), system.network.nodes["J2"]
    rest = schedule_of(system, {0: [0.0]}, 2 * HOUR)
    over_time = StepSeries.regular([0.0, 2.0], HOUR)
    simulator.calibrate(Calibration(demand_by_node={node: 1.5}, demand_over_time=over_time))
    assert (4 - simulator.run(rest).values[:, 0]) * np.pi * 100 == approx([0, 0, 216], abs=0.1)
    simulator.calibrate(Calibration(power={0: 1.2}))
    assert (4 - simulator.run(rest).values[-1, 0]) * np.pi * 100 == approx(144, abs=0.1)
    pumping = simulator.run(schedule_of(system, {0: [1.0]}, HOUR))
    assert pumping.power_kw[0, 0] == approx(1.2 * PUMP_KW, rel=1e-3)


def test_the_lowest_pressure_is_among_consumers_only():
    system = scenario(gravity(junctions="J1 45 0\nJ2 10 0.1\nJ3 20 0.1",
        pipes="A R J1 1 200 130\nB J1 J2 1 200 130\nC J2 J3 1 200 130")).system  # fmt: skip
    assert Simulator(system).run_own_controls(HOUR).values[0] == approx([30], abs=1e-3)


def test_zones_part_at_cut_links():
    network = scenario(pumped()).system.network
    zone = zones(network, [network.links["P"]])
    assert {name: zone[node] for name, node in network.nodes.items()} == {
        "J1": 1, "J2": 1, "T": 1, "R": network.nodes["R"],
    }  # fmt: skip


IN_A_FOLDER = """
import os, pathlib, sys
from plant.simulation import Plant
from scenarios.scenario import load_scenario
from twin.simulation.simulator import Simulator

scenario = load_scenario(sys.argv[1], {"chlorine.monitored": ["J2"], "duration": "1h"})
simulator, plant = Simulator(scenario.system), Plant(scenario.plant)
folders = [pathlib.Path(), pathlib.Path(os.environ["TMPDIR"])]
before = [folder.stat().st_mtime_ns for folder in folders]
assert simulator.run_own_controls(86400, chlorine=True).complete
while not plant.finished:
    plant.step()
assert before == [folder.stat().st_mtime_ns for folder in folders]
"""


@pytest.mark.parametrize("mode", [0o755, 0o555])
def test_no_file_is_written_and_a_read_only_folder_will_do(mode, tmp_path):
    work, scratch = tmp_path / "work", tmp_path / "scratch"
    work.mkdir()
    scratch.mkdir()
    options = "Units LPS\nQuality Chlorine\nHydraulics SAVE flows.hyd\nMap net.map"
    (work / "a.inp").write_text(pumped(options=options, report="File out.rpt\nStatus Full"))
    work.chmod(mode)
    if not mode & 0o200 and os.access(work, os.W_OK):
        # An administrator may write anywhere, but not in a folder that is gone.
        if sys.platform == "win32":
            pytest.skip("a folder cannot be made read-only here")
        script = "import os; os.mkdir('x'); os.chdir('x'); os.rmdir('../x')" + IN_A_FOLDER
    else:
        script = IN_A_FOLDER
    command = [sys.executable, "-P", "-c", script, work / "a.inp"]
    subprocess.run(command, cwd=work, env=os.environ | {"TMPDIR": str(scratch)}, check=True)
    assert [path.name for path in (*work.iterdir(), *scratch.iterdir())] == ["a.inp"]
