"""The report of a study, in Chromium."""

import csv
import json

from scenarios.loading.source import BUNDLED

MARKUP, FORMULA = "<b>x</b>", "=1+1"
CONTROLLERS = f"""
class Fill:
    def step(self, readings):
        return {{"Pump.P1.RunCmd": readings["Tank.w3.Level"] < 3.6}}

class Raises:
    def step(self, readings):
        raise ValueError("</script>{MARKUP}")
"""
STUDY = f"""
title = "{MARKUP} {FORMULA}"
scenario = "town.inp"
controllers = ["{FORMULA}.py:Fill", "rules", "{FORMULA}.py:Raises"]
seeds = 3

[set]
duration = "2h"
tariff.currency = "{MARKUP}"
plant.noise.demand = 0.2
limits.level.w3 = [3.0, 6.5]
events = [{{ type = "demand", at = "0h", extra = 20 }}]

[vary]
"events.0.nodes" = ["{MARKUP}", "{FORMULA}"]

[breaking_point]
key = "plant.mismatch.demand"
from = 1
to = 7
step = 3
"""
DRAWN = """() => [...document.querySelectorAll('.chart')].map(figure => ({
    title: figure.querySelector('h3').textContent,
    note: figure.querySelector('figcaption p').textContent,
    traces: figure.querySelector('.plot').data,
}))"""


def test_a_study_draws_its_summary_and_keeps_text_as_text(cli, open_report, tmp_path):
    network = (BUNDLED / "two-source.inp").read_text(encoding="utf-8")
    (tmp_path / "town.inp").write_text(network.replace("w2", MARKUP).replace("w4", FORMULA))
    (tmp_path / f"{FORMULA}.py").write_text(CONTROLLERS)
    (tmp_path / "s.toml").write_text(STUDY)
    cli("study", "s.toml", "--out", "out", "--workers", 1, expect=1)
    summary = json.loads((tmp_path / "out" / "summary.json").read_text(encoding="utf-8"))

    seen = open_report(tmp_path / "out" / "report.html")
    page, shown = seen.page, seen.assert_figures_match(summary)
    assert "cells/0/figures/bill/mean/value" in shown
    assert "overall/differences/0/figures/energy_cost/value" in shown
    page.locator(".choice select").last.select_option(label="Fails")
    page.wait_for_function("!document.querySelector('.chart:not([hidden]) .plot:empty')")

    chart = next(
        chart
        for chart in page.evaluate(DRAWN)
        if (chart["title"], chart["note"]) == ("Storage-adjusted cost", "against events.0.nodes")
    )
    means = [
        effect["means"]["storage_adjusted_cost"]
        for effect in summary["effects"]
        if (effect["key"], effect["controller"]) == ("events.0.nodes", "rules")
    ]
    trace = next(trace for trace in chart["traces"] if trace["name"] == "rules")
    assert trace["y"] == [mean["value"] for mean in means] and len(means) == 2
    assert trace["error_y"]["array"] == [mean["high"] - mean["value"] for mean in means]

    assert page.inner_text("h1") == f"{MARKUP} {FORMULA}"
    assert page.locator("main b").count() == 0
    assert {MARKUP, FORMULA} <= set(page.locator(".xtick text").all_text_contents())
    assert f"Storage-adjusted cost ({MARKUP})" in page.locator(".ytitle").all_text_contents()
    assert f"ValueError: </script>{MARKUP}" in page.inner_text(
        "section:has(h2:text('Failed runs'))"
    )
    with (tmp_path / "out" / "runs.csv").open(encoding="utf-8", newline="") as file:
        rows = list(csv.DictReader(file))
    assert {row["events.0.nodes"] for row in rows} == {MARKUP, f"'{FORMULA}"}
    assert not [cell for row in rows for cell in row.values() if cell.startswith("=")]
