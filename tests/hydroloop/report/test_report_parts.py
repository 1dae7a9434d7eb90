import re
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hydroloop.labels import LABELLED, shown
from hydroloop.report import plan_report, run_report
from hydroloop.report.charts.incidents import log_blocks
from hydroloop.report.charts.pumping import power_chart, setting_charts
from hydroloop.report.charts.supply import dose_charts
from hydroloop.report.charts.timeline import MAX_POINTS, Timeline, extremes, spans
from hydroloop.report.network_map.geometry import read_geometry
from scenarios.run.closed_loop import run_scenario
from scenarios.run.plan import plan_scenario
from scenarios.scenario import load_scenario
from scenarios.scoring.figures import FIGURES
from twin.log import LogEntry
from twin.network.model import parse_network

LOOP = """
[JUNCTIONS]
 a 0 1
 b 0 1
 c 0 1
[RESERVOIRS]
 r 40
[PIPES]
 1 r a 100 200 100
 2 a b 100 200 100
 3 b c 100 200 100
 4 c a 100 200 100
"""


def least_distance(points):
    apart = np.linalg.norm(points[:, None] - points, axis=2)
    return apart[np.triu_indices(len(points), 1)].min()


@given(st.lists(st.floats(-1e6, 1e6), min_size=1, max_size=300), st.integers(4, 40))
def test_thinning_keeps_the_ends_and_the_extremes(numbers, most):
    values = np.array(numbers)
    kept = extremes(values, most)
    assert len(kept) <= most
    assert (kept[0], kept[-1]) == (0, len(values) - 1)
    assert (values[kept].min(), values[kept].max()) == (values.min(), values.max())


@given(st.lists(st.booleans(), max_size=50))
def test_spans_cover_exactly_the_steps_that_hold(holds):
    found = spans(10 * np.arange(len(holds) + 1), np.array(holds, dtype=bool))
    assert [any(a <= 10 * k < b for a, b in found) for k in range(len(holds))] == holds


def test_thousands_of_spans_merge_but_none_is_lost():
    holds = np.random.default_rng(1).random(20_000) < 0.2
    found = spans(np.arange(len(holds) + 1), holds)
    covered = np.zeros(len(holds), dtype=bool)
    for start, end in found:
        covered[start:end] = True
    assert len(found) <= 500
    assert covered[holds].all()
    assert not covered.all()


def test_a_year_of_pumping_is_drawn_in_few_points_with_the_same_energy():
    system, random = load_scenario("two-source").system, np.random.default_rng(1)
    times_s = np.cumsum([0, *random.integers(1, 600, 100_000)])
    power_kw = 40.0 * (random.random((len(times_s), 2)) < 0.5)

    (chart,) = power_chart(
        Timeline(system.network.clock, int(times_s[-1])), system, times_s, power_kw
    )

    first = chart.traces[0]
    assert len(first["x"]) <= MAX_POINTS
    drawn = np.diff(first["x"]) @ first["y"][:-1]
    assert drawn == pytest.approx(np.diff(times_s) @ power_kw[:-1, 0], rel=1e-4)


def test_coordinates_and_bends_are_the_files(wntr_networks):
    network = parse_network((wntr_networks / "ky4.inp").read_text(encoding="utf-8"), "ky4")
    geometry = read_geometry(network)

    def rows(section):
        text = re.search(rf"\[{section}\]([^\[]*)", network.text)[1]
        return [line.split() for line in text.splitlines() if line.strip() and ";" not in line]

    assert not geometry.schematic
    assert len(rows("COORDINATES")) == len(network.nodes)
    for name, x, y in rows("COORDINATES"):
        assert tuple(geometry.points[network.nodes[name] - 1]) == (float(x), float(y))
    bends = [(link, *bend) for link, bends in geometry.bends.items() for bend in bends]
    assert bends
    assert sorted(bends) == sorted(
        (network.links[n], float(x), float(y)) for n, x, y in rows("VERTICES")
    )


@pytest.mark.parametrize(
    "more",
    [
        "",
        "[COORDINATES]\na 0 0\nb 0 0\nc 0 0\nr 0 0",
        "[JUNCTIONS]\nfar 0 1\n[RESERVOIRS]\nown 40\n[PIPES]\n5 own far 100 200 100",
    ],
    ids=["none", "all the same", "two parts"],
)
def test_without_useful_coordinates_nodes_are_laid_out_apart(more):
    geometry = read_geometry(parse_network(LOOP + more, "loop.inp"))
    assert geometry.schematic
    assert least_distance(geometry.points) > 0.1 * np.ptp(geometry.points, axis=0).max()


def test_a_node_without_coordinates_goes_near_its_neighbours():
    network = parse_network(LOOP + "[COORDINATES]\na 500 500\nb 600 500\nr 0 0", "loop.inp")
    geometry = read_geometry(network)
    assert not geometry.schematic
    assert np.linalg.norm(geometry.points[network.nodes["c"] - 1] - (550, 500)) < 100


def test_a_network_of_thousands_of_nodes_gets_few_charts_at_once(wntr_networks):
    scenario = load_scenario(wntr_networks / "Net6.inp", {"duration": "10min"})

    report = run_report(run_scenario(scenario, "rules", "direct"))

    assert 0 < report.count('<figure class="chart">') < 10
    assert report.count("<option>Level in") == len(scenario.system.network.tanks) == 32
    assert re.search(r'"name": ?"\d+ others"', report)


def test_every_figure_has_a_label_and_none_shows_as_nan_or_minus_zero():
    assert set(FIGURES) <= set(LABELLED)
    assert [shown("saving", value) for value in (float("nan"), -1e-9, -0.05)] == [
        "–",
        "0.0%",
        "-5.0%",
    ]


def test_the_verdict_never_calls_a_broken_limit_kept():
    kept = run_scenario(load_scenario("two-source", {"duration": "2h"}), "rules", "direct")
    strict = load_scenario("two-source", {"duration": "2h", "limits.pressure.w4": [50, 60]})

    assert "Every limit was kept" in run_report(kept)
    report = run_report(replace(kept, scenario=strict))
    assert "Every limit was kept" not in report
    assert re.search(r"The pressure at w4 fell to .* It was outside for 2 h in all", report)


def test_a_pass_with_a_broken_limit_is_not_green():
    keys = {"duration": "1h", "limits.pressure.w4": [50, 60], "expect.pump_starts": {"max": 9}}
    report = run_report(run_scenario(load_scenario("two-source", keys), "rules", "direct"))
    assert re.search(r'class="banner warn".*\s*<strong>Passed 1 of 1', report)


def test_an_infeasible_plan_names_its_limit_marks_the_place_and_keeps_its_notices():
    scenario = load_scenario("two-source", {"limits.pressure.w4": [70, 80]})
    result = plan_scenario(scenario, evaluations=40, workers=1)

    report = plan_report(replace(result, plan=replace(result.plan, notices=("Mind this.",))))

    verdict = re.search(r'class="banner bad".*?</div>', report, re.DOTALL)[0]
    assert "The pressure at w4" in verdict
    assert "Mind this." in verdict
    assert re.search(r'"flagged": ?\[[^\]]*"node:w4"', report)


def test_the_log_lists_a_repeated_notice_once_but_every_event():
    said = [("planning", "Thin."), ("event", "Began."), ("plan", "New."), ("planning", "Thin.")]
    said += [("overrun", "1 s late."), ("overrun", "2 s late."), ("event", "Began.")]
    log = [LogEntry(60 * minute, "plant", *entry) for minute, entry in enumerate(said)]

    table, _ = log_blocks(log, parse_network(LOOP, "loop.inp").clock)

    listed = [row[2] for row in table.rows]
    assert listed == ["Thin. (2 times)", "Began.", "1 s late. (2 times)", "Began."]


def test_an_idle_actuator_is_drawn_on_its_own_range():
    scenario = load_scenario("two-source", {"duration": "1h"})
    schedule = run_scenario(scenario, "rules", "direct").record.schedule
    timeline = Timeline(scenario.system.network.clock, schedule.end_s)

    (speed,) = setting_charts(timeline, scenario.system, schedule)
    dose = dose_charts(timeline, scenario.system, schedule)[1]

    assert not speed.traces[0]["y"].any()
    assert speed.layout["yaxis"]["range"] == pytest.approx([0, 1], abs=0.05)
    assert dose.layout["yaxis"]["range"] == pytest.approx([0, 0.3], abs=0.02)
