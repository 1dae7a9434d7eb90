"""The report of `plan`."""

import numpy as np

from controller.planning.plan import OperatingPlan
from hydroloop.labels import LABELLED
from hydroloop.report import common
from hydroloop.report.charts import pumping, supply
from hydroloop.report.charts.chart import BLUE, VERMILION, Chart, axis
from hydroloop.report.charts.limits import LimitCharts, LimitSeries, stacked
from hydroloop.report.charts.timeline import MAX_POINTS, Timeline, extremes
from hydroloop.report.network_map.drawing import limit_key
from hydroloop.report.page import Banner, Block, Page, Section, Table, Tile, render
from scenarios.run.plan import PlanResult
from twin.clock import HOUR_S
from twin.system import System

_TILES = ("energy_cost", "energy_kwh", "chlorine_mae", "objective", "evaluations", "seconds")
_MAX_NAMED = 5


def plan_report(result: PlanResult) -> str:
    """The HTML of a plan's report."""
    scenario, plan, summary = result.scenario, result.plan, result.summary()
    cells = {n: common.figure_cell(summary, n) for n in LABELLED if summary.get(n) is not None}
    labels = {name: common.figure_label(scenario, name) for name in cells}
    figures = Table(["Figure", plan.method], [[labels[n], cell] for n, cell in cells.items()])
    broken = {violation.limit for violation in plan.violations}
    flagged = [limit_key(limit) for limit in scenario.system.limits if limit.label in broken]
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
            banner=_banner(plan),
            tiles=[Tile(labels[name], cells[name]) for name in _TILES if name in cells],
            sections=[
                Section(
                    "Plan", _charts(scenario.system, plan), "As EPANET replays it on the model."
                ),
                Section("Search", _progress(plan)),
                Section("Figures", [figures, *_violations(plan)]),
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


def _violations(plan: OperatingPlan) -> list[Block]:
    rows = [[violation.message] for violation in plan.violations]
    return [Table([], rows, title="Limits broken")] if rows else []
