import csv
import json
import shlex
from dataclasses import replace

import pandas as pd
import pytest
from support import awkward_case as case

from controller.base import Rules
from hydroloop.cli.commands.compare import compare
from hydroloop.result_files import save_plan, save_run
from scenarios.run.closed_loop import run_scenario
from scenarios.run.plan import plan_scenario
from scenarios.scenario import load_scenario
from twin.errors import RunError

TROUBLE = f"""
[[events]]
type = "pump-trip"
pump = "{case.PUMP}"
at = "1h"
for = "1h"

[[events]]
type = "comms-loss"
at = "3h"
for = "1h"

[expect]
energy_cost = {{ max = 0.5 }}
pump_starts = {{ min = 1 }}
"""


def chart(seen, title):
    """What Plotly holds for the chart of that title: its traces by name, and its layout."""
    data, layout = seen.page.evaluate(
        """title => {
            const plot = [...document.querySelectorAll(".plot")].find(p => p.ariaLabel === title);
            return [plot.data, {...plot.layout, template: null}];
        }""",
        title,
    )
    return {trace.get("name"): trace for trace in data}, layout


def assert_axes_have_units(seen):
    titles = seen.page.locator(".xtitle, .ytitle").all_text_contents()
    assert titles
    assert all(title.endswith(")") for title in titles), titles


def assert_fits_a_phone(seen):
    seen.page.set_viewport_size({"width": 380, "height": 800})
    seen.page.wait_for_function("() => document.documentElement.scrollWidth <= 380")


def test_a_run_report_shows_the_results_and_keeps_ids_as_text(cli, tmp_path, open_report):
    case.write(tmp_path, TROUBLE)
    options = ("--controller", "standby.py:Standby", "--transport", "direct", "--out", "out")
    cli("run", "town.toml", *options, "--set", f'limits.level."{case.TANK}"=[3,12.1]', expect=1)
    out = tmp_path / "out"

    seen = open_report(out / "report.html")

    page = seen.page
    shown = seen.assert_figures_match(out / "summary.json")
    assert {"energy_cost", "baseline/energy_cost", "saving", "expectations/0/value"} <= shown
    assert "Failed 1 of 2 expectations" in page.text_content("#verdict")
    assert "The plant ran on its own controls for 0.8 h." in page.text_content("#verdict")
    assert f"level in {case.TANK}" in page.text_content("#verdict")
    assert page.text_content("h1") == case.TITLE
    assert page.locator("b, i").count() == 0
    assert {case.PUMP, case.SPARE} <= set(page.locator(".legendtext").all_text_contents())
    assert_axes_have_units(seen)

    series = pd.read_csv(out / "timeseries.csv")
    traces, layout = chart(seen, f"Level in {case.TANK}")
    assert layout["yaxis"]["title"]["text"] == "Level (ft)"
    assert traces["This run"]["y"] == pytest.approx(series[f"Tank.{case.TANK}.Level"], abs=1e-3)
    assert {3, 12.1} <= set(traces["Limit"]["y"])
    assert min(traces["Outside limit"]["y"]) > 12.1
    assert page.text_content(".xtick text") == "07:00day 1"
    marks = {(shape["type"], shape["x0"][11:16]) for shape in layout["shapes"]}
    assert {("line", "08:00"), ("line", "09:00"), ("line", "10:00"), ("rect", "10:10")} <= marks

    assert "Schematic" in page.text_content(".map .key")
    assert page.locator(".map .pipe").count() == 3
    labels = page.locator(".map .label tspan:first-child").all_text_contents()
    assert {case.TANK, case.PUMP, case.TOWN} <= set(labels)
    assert page.get_attribute(".map .flagged", "data-key") == f"node:{case.TANK}"

    for name in ("timeseries.csv", "schedule.csv", "log.csv"):
        with (out / name).open(encoding="utf-8", newline="") as file:
            cells = [cell for row in csv.reader(file) for cell in row]
        assert any(case.PUMP in cell for cell in cells), name
        assert not [cell for cell in cells if cell.startswith(("=", "@", "+"))], name

    assert_zooming_one_chart_zooms_all(page)
    assert_fits_a_phone(seen)


def assert_zooming_one_chart_zooms_all(page):
    ranges = """[...new Set([...document.querySelectorAll(".plot")]
        .map(plot => String(plot.layout.xaxis.range)))]"""
    (whole,) = page.evaluate(ranges)
    area = page.locator(".nsewdrag").nth(3)
    area.drag_to(
        area,
        source_position={"x": 200, "y": 30},
        target_position={"x": 500, "y": 30},
        steps=3,
        force=True,
    )
    page.wait_for_function(f"w => {ranges}.length === 1 && {ranges}[0] !== w", arg=whole)
    page.locator('[data-title="Reset axes"]').nth(1).dispatch_event("click")
    page.wait_for_function(f"w => {ranges}.length === 1 && {ranges}[0] === w", arg=whole)


def test_a_two_layer_run_shows_what_the_controller_expected(tmp_path, open_report):
    scenario = load_scenario("two-source", {"duration": "10h", "control.effort": 0.1})
    save_run(run_scenario(scenario, "two-layer", "direct"), tmp_path)

    seen = open_report(tmp_path / "report.html")

    assert "plan_seconds_max" in seen.assert_figures_match(tmp_path / "summary.json")
    predicted = chart(seen, "Level in w3")[0]["Predicted by each plan"]["y"]
    assert predicted.count(None) >= 2
    assert predicted[0] == pytest.approx(3.5, abs=0.1)
    doses = chart(seen, "Dose at w2")[0]
    assert len(doses["Planned"]["y"]) == len(doses["Corrected"]["y"]) > 4
    # The file's first hour asks for 55 L/s × 0.45.
    assert chart(seen, "Demand")[0]["Forecast"]["y"][0] == pytest.approx(24.75, rel=0.3)


def test_a_plan_report_draws_the_plan_that_was_costed(tmp_path, open_report):
    result = plan_scenario(load_scenario("two-source"), evaluations=800, workers=1)
    save_plan(replace(result, plan=replace(result.plan, notices=("<b>Mind</b> this.",))), tmp_path)
    summary = json.loads((tmp_path / "summary.json").read_text())

    seen = open_report(tmp_path / "report.html")

    assert "<b>Mind</b> this." in seen.page.text_content("#verdict.warn")

    assert {"energy_cost", "chlorine_mae", "objective"} <= seen.assert_figures_match(summary)
    traces, _ = chart(seen, "Pump power over the tariff")
    hours = pd.to_datetime(traces["P1"]["x"]).diff().total_seconds()[1:] / 3600
    drawn_kwh = sum((hours * traces[pump]["y"][:-1]).to_numpy().sum() for pump in ("P1", "P4"))
    assert drawn_kwh == pytest.approx(summary["energy_kwh"], rel=1e-3)
    assert set(traces["Tariff"]["y"]) == {0.1, 0.25}
    assert chart(seen, "Chlorine at w4")[0]["Target"]["y"][0] == 0.15
    best = chart(seen, "Progress of the search")[0]["Best feasible plan"]
    assert best["y"][-1] == pytest.approx(summary["objective"], rel=1e-5)
    assert_axes_have_units(seen)


def test_a_comparison_shows_each_run_and_how_to_repeat_them(tmp_path, open_report):
    options = ["--methods", "hybrid,ga", "--seeds", "2", "--generations", "5"]
    compare("two-source", "hybrid,ga", seeds=2, generations=5, workers=1, out=tmp_path / "out")

    seen = open_report(tmp_path / "out" / "report.html")

    shown = seen.assert_figures_match(tmp_path / "out" / "summary.json")
    assert {"methods/hybrid/median", "methods/ga/worst"} <= shown
    runs = pd.read_csv(tmp_path / "out" / "runs.csv").query("method == 'hybrid' and feasible")
    spread = chart(seen, "Objective by method")[0]["hybrid"]
    assert spread["x"] == pytest.approx(runs["objective"])
    curve = chart(seen, "Best feasible objective so far")[0]["hybrid"]
    assert curve["y"][-1] == pytest.approx(runs["objective"].median(), rel=1e-5)
    assert shlex.split(seen.page.text_content("section > pre"))[3:] == options
    assert_axes_have_units(seen)


def test_a_run_that_ends_at_once_on_a_bare_network_still_has_a_report(tmp_path, open_report):
    class Broken(Rules):
        def step(self, readings):
            raise RunError("<b>It broke.</b>")

    bare = (
        "[JUNCTIONS]\nj 0 1\n[RESERVOIRS]\nr 40\n[PIPES]\np r j 100 200 100\n[OPTIONS]\nUnits LPS"
    )
    (tmp_path / "bare.inp").write_text(bare)
    scenario = load_scenario(tmp_path / "bare.inp", {"duration": "1h"})
    save_run(run_scenario(scenario, "broken", "direct", factory=Broken), tmp_path)

    seen = open_report(tmp_path / "report.html")

    assert not any(
        "baseline" in path for path in seen.assert_figures_match(tmp_path / "summary.json")
    )
    assert "ended early" in seen.page.text_content("#verdict")
    assert "<b>It broke.</b>" in seen.page.text_content("#verdict")
