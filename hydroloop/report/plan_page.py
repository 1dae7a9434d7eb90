"""The report of `plan`."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from controller.planning.plan import OperatingPlan
from hydroloop.labels import LABELLED, shown
from hydroloop.report import common
from hydroloop.report.bill_tiles import bill_tiles
from hydroloop.report.charts import pumping, supply
from hydroloop.report.charts.chart import BLUE, VERMILION, Chart, axis
from hydroloop.report.charts.limits import LimitCharts, LimitSeries, stacked
from hydroloop.report.charts.timeline import MAX_POINTS, Timeline, extremes
from hydroloop.report.network_map.drawing import limit_key
from hydroloop.report.page import Banner, Block, Cell, Page, Section, Table, Tile, render
from scenarios.run.plan import PlanResult
from scenarios.scenario import CheckedScenario
from twin.clock import HOUR_S
from twin.system import System

_BASELINE = (
    "The own controls are the network file's, on the same model, horizon and forecast. The bill is "
    "the operating cost less the water that the tanks gained, at the own controls' cost per m³."
)
_MAX_NAMED = 5


def plan_report(result: PlanResult) -> str:
    """The HTML of a plan's report."""
    scenario, plan, summary = result.scenario, result.plan, result.summary()
    banner = _banner(plan)
    broken = {violation.limit for violation in plan.violations}
    limits = scenario.system.with_analysers(scenario.system.protected_nodes).limits
    flagged = [limit_key(limit) for limit in limits if limit.label in broken]
    caveat = "Add the same --evaluations or --time-limit, if one was given."
    if plan.interrupted:
        caveat += " This search was interrupted, so a whole one will give another plan."
    return render(
        Page(
            kind="Plan report",
            title=common.title(scenario),
            facts=[
                f"Method {plan.method}",
                f"{plan.schedule.end_s / HOUR_S:g} hours planned",
                f"Seed {scenario.settings.seed}",
            ],
            banner=replace(banner, details=[*banner.details, *summary["caveats"]]),
            tiles=_tiles(scenario, summary),
            sections=[
                Section(
                    "Plan", _charts(scenario.system, plan), "As EPANET replays it on the model."
                ),
                Section("Search", _progress(plan)),
                Section(
                    "Figures",
                    [_figures(scenario, summary), *_violations(summary)],
                    _BASELINE if summary["baseline"] else "",
                ),
                common.network_section(scenario, flagged),
                common.repeat_section(scenario, ["plan", "scenario.toml"], caveat),
            ],
        )
    )


def _banner(plan: OperatingPlan) -> Banner:
    if plan.interrupted and plan.feasible:
        headline = "The search was interrupted; its best plan so far keeps every limit"
        return Banner("warn", headline, ["A whole search may find a cheaper one.", *plan.notices])
    if plan.feasible and plan.notices:
        return Banner("warn", "The plan is feasible, with a caveat", plan.notices)
    if plan.feasible:
        detail = "This is the model's answer. A run shows how it fares on a plant that differs."
        return Banner("good", "The plan keeps every limit", [detail])
    details = [plan.impossible or "This is the least bad plan that the search met."]
    details += [violation.message for violation in plan.violations[:_MAX_NAMED]]
    if len(plan.violations) > _MAX_NAMED:
        details.append(f"Figures lists all {len(plan.violations)} broken limits.")
    headline = (
        "No feasible plan was found" + " before the search was interrupted" * plan.interrupted
    )
    return Banner("bad", headline, [*details, *plan.notices])


def _tiles(scenario: CheckedScenario, summary: Mapping[str, Any]) -> list[Tile]:
    """The bill as its sum, beside the own controls'; with no saving, the operating costs."""
    own, tiles = summary["baseline"], []
    names = ["energy_kwh", "chlorine_mae"]
    if summary["bill_saving"] is None:
        names = ["operating_cost", "storage_change_m3", *names]
    else:
        doubt = "see the caveats above" if summary["caveats"] else ""
        doubt = doubt if summary["feasible"] else "the plan is infeasible"
        tiles = bill_tiles(scenario, summary, "own controls", doubt)
    for name in names:
        if summary[name] is not None:
            note = f"own controls {shown(name, own[name])}" if own else ""
            label = common.figure_label(scenario, name)
            tiles.append(Tile(label, common.figure_cell(summary, name), note))
    return tiles


def _figures(scenario: CheckedScenario, summary: Mapping[str, Any]) -> Table:
    own, rows = summary["baseline"], []
    for name in LABELLED:
        if summary.get(name) is not None:
            row: list[str | Cell] = [common.figure_label(scenario, name)]
            row.append(common.figure_cell(summary, name))
            if own:
                row.append(common.figure_cell(summary, "baseline", name) if name in own else "–")
            rows.append(row)
    return Table(["Figure", summary["method"], *(["Own controls"] if own else [])], rows)


def _charts(system: System, plan: OperatingPlan) -> list[Block]:
    replay, timeline = plan.trajectory, Timeline(system.network.clock, plan.schedule.end_s)
    limits = LimitCharts(timeline, system, LimitSeries("Planned", replay.times_s, replay.values))
    duty = pumping.scheduled_spans(plan.schedule, "pump", "valve")
    return [
        *pumping.power_chart(timeline, system, replay.times_s, replay.power_kw),
        *limits.blocks("Tank", "level"),
        *limits.blocks("Analyser", "chlorine"),
        *stacked("Booster", supply.dose_charts(timeline, system, plan.schedule)),
        *limits.blocks("Pressure", "pressure", "min_pressure"),
        *limits.blocks("Link", "flow"),
        *pumping.duty_chart(timeline, system, duty),
        *stacked("Drive", pumping.setting_charts(timeline, system, plan.schedule), most=2),
    ]


def _progress(plan: OperatingPlan) -> list[Block]:
    if not plan.progress:
        return []
    traces = []
    for name, feasible, colour, symbol in (
        ("Best plan, still infeasible", False, VERMILION, "x"),
        ("Best feasible plan", True, BLUE, "circle"),
    ):
        steps = [(p.evaluations, p.objective) for p in plan.progress if p.feasible == feasible]
        if steps and plan.progress[-1].feasible == feasible:
            steps.append((max(plan.evaluations, steps[-1][0]), steps[-1][1]))
        if steps:
            table = np.array(steps, dtype=float)
            x, y = table[extremes(table[:, 1], MAX_POINTS)].T
            style = {"line": {"color": colour, "shape": "hv"}, "mode": "lines+markers"}
            traces.append(
                {"name": name, "x": x, "y": y, "marker": {"symbol": symbol, "size": 5}} | style
            )
    layout = {
        "xaxis": axis("Evaluations", "plans simulated", rangemode="tozero"),
        "yaxis": axis("Objective", "no unit"),
        "showlegend": True,
    }
    return [Chart("Progress of the search", traces, layout, note="Lower is better.")]


def _violations(summary: Mapping[str, Any]) -> list[Block]:
    whose = {"Limits broken": summary, "Limits that the own controls break": summary["baseline"]}
    return [
        Table([], [[violation["message"]] for violation in figures["violations"]], title=title)
        for title, figures in whose.items()
        if figures and figures["violations"]
    ]
