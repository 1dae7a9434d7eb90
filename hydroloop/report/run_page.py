"""The report of `run` and of `plant`."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from hydroloop.report import common, run_figures, run_verdict
from hydroloop.report.charts import breaches, incidents, pumping, supply
from hydroloop.report.charts.chart import Chart
from hydroloop.report.charts.limits import LimitCharts, LimitSeries, limit_anchor, stacked
from hydroloop.report.charts.timeline import Timeline, spans
from hydroloop.report.network_map.consumers import consumer_marks
from hydroloop.report.page import Block, Choice, Page, Section, render
from plant.record import Record
from scenarios.run.closed_loop import RunResult
from scenarios.scoring.breaches import Breach
from scenarios.scoring.switching import broken_rules
from twin.system import System

_ZOOM_HINT = "Drag across a chart to zoom them all; double-click to zoom out."
_DUTY, _CONSUMERS, _PROTECTED = "duty", "consumers", "protected"
_SWITCHING_RULES = ("max_starts", "min_on", "min_off")


def run_report(result: RunResult) -> str:
    """The HTML of the report on a run, or on a plant that ran alone."""
    scenario, summary, record = result.scenario, result.summary(), result.record
    system, clock = scenario.system, scenario.system.network.clock
    anchors = {breach: _anchor(system, breach) for breach in result.breaches}
    timeline = Timeline(clock, int(record.times_s[-1]))
    timeline = replace(timeline, backdrop=incidents.backdrop(timeline, record))
    charts = _charts(result, timeline)
    for worst in result.breaches[:1]:
        first, *others = _put_first(charts, anchors[worst])
        assert isinstance(first, Chart)
        charts = [breaches.with_worst_marked(first, timeline, worst), *others]
    about = "All come from the plant's true values."
    if run_verdict.has_baseline(result):
        about += " The baseline is the same plant, demand and events on the network's own controls."
    flagged = _flagged(result)
    network = common.network_section(scenario, flagged, consumer_marks(system, record.consumers))
    warm_up = f" after {summary['warm_up_hours']:,.5g} of warm-up" if record.warm_up_s else ""
    return render(
        Page(
            kind="Run report" if result.controller else "Plant report",
            title=common.title(scenario),
            facts=[
                f"Controller {result.controller}" if result.controller else "Plant alone",
                f"{summary['simulated_hours']:,.5g} hours simulated{warm_up}",
                f"Seed {scenario.settings.seed}",
            ],
            banner=run_verdict.banner(result, anchors),
            tiles=run_figures.tiles(result, summary),
            sections=[
                Section("Operation", charts, _ZOOM_HINT),
                Section("Figures", run_figures.figure_tables(result, summary), about),
                replace(network, blocks=[*network.blocks, *run_figures.consumer_table(result)]),
                Section("Log", incidents.log_blocks(result.log, clock)),
                _repeat_section(result),
            ],
        )
    )


def _flagged(result: RunResult) -> list[str]:
    """The keys of the symbols to ring. Of consumers' chlorine, which is shaded, only the worst."""
    shaded = result.record.consumers.nodes if result.record.consumers else ()
    at_consumers = [b for b in result.breaches if b.limit == "chlorine" and b.element in shaded]
    left_out = set(at_consumers[1:])
    return [
        f"{'link' if breach.limit in ('flow', *_SWITCHING_RULES) else 'node'}:{breach.element}"
        for breach in result.breaches
        if breach not in left_out
    ]


def _anchor(system: System, breach: Breach) -> str:
    """The anchor of the chart that shows a breach."""
    for column, limit in enumerate(system.limits):
        if limit.kind == breach.limit and limit.id in (breach.element, ""):
            return limit_anchor(column)
    if breach.limit in _SWITCHING_RULES:
        return _DUTY
    return _CONSUMERS if system.settings.chlorine.protect == "consumers" else _PROTECTED


def _put_first(blocks: Sequence[Block], anchor: str) -> list[Block]:
    """The blocks with this chart at the head, taken from its place or from its choice."""
    first: list[Block] = []
    rest: list[Block] = []
    for block in blocks:
        if isinstance(block, Choice):
            first += [chart for chart in block.charts if chart.anchor == anchor]
            block = replace(block, charts=[c for c in block.charts if c.anchor != anchor])
        (first if isinstance(block, Chart) and block.anchor == anchor else rest).append(block)
    return first + rest


def _charts(result: RunResult, timeline: Timeline) -> list[Block]:
    system, record, trace = result.scenario.system, result.record, result.trace
    baseline = result.baseline_record if run_verdict.has_baseline(result) else None
    limits = LimitCharts(
        timeline,
        system,
        LimitSeries("This run", record.times_s, record.values),
        LimitSeries("Baseline", baseline.times_s, baseline.values) if baseline else None,
        trace.plans,
    )
    return [
        *incidents.incident_chart(timeline, system, record, result.log),
        *pumping.power_chart(timeline, system, record.times_s, record.power_kw),
        *limits.blocks("Tank", "level"),
        *limits.blocks("Pressure", "pressure", "min_pressure"),
        *_envelope_charts(timeline, system, record, baseline),
        *limits.blocks("Analyser", "chlorine"),
        *stacked("Booster", supply.dose_charts(timeline, system, record.schedule, trace.doses)),
        *supply.demand_chart(timeline, system, record, trace.plans),
        *limits.blocks("Link", "flow"),
        *_duty_chart(timeline, system, record),
        *stacked("Drive", pumping.setting_charts(timeline, system, record.schedule), most=2),
        *pumping.cost_chart(timeline, system, record, baseline),
    ]


def _envelope_charts(
    timeline: Timeline, system: System, record: Record, baseline: Record | None
) -> Iterator[Chart]:
    groups = [
        (_CONSUMERS, "the consumers", record.consumers, baseline.consumers if baseline else None)
    ]
    if system.settings.chlorine.protect != "consumers":
        theirs = baseline.protected if baseline else None
        groups.append((_PROTECTED, "the protected nodes", record.protected, theirs))
    for anchor, where, ours, theirs in groups:
        if ours:
            yield replace(
                breaches.envelope_chart(timeline, system, where, ours, theirs), anchor=anchor
            )


def _duty_chart(timeline: Timeline, system: System, record: Record) -> Iterator[Chart]:
    running = {
        pump.id: spans(record.times_s, record.running[:, number])
        for number, pump in enumerate(system.network.pumps)
    }
    rows = running | pumping.scheduled_spans(record.schedule, "valve")
    for chart in pumping.duty_chart(timeline, system, rows):
        names, rules = pumping.duty_rows(rows), broken_rules(system, record)
        yield replace(breaches.with_broken_rules(chart, timeline, rules, names), anchor=_DUTY)


def _repeat_section(result: RunResult) -> Section:
    if result.controller is None:
        caveat = "What clients and operators did is not repeated: schedule.csv and log.csv hold it."
        return common.repeat_section(result.scenario, ["plant", "scenario.toml"], caveat)
    arguments = ["run", "scenario.toml", "--controller", result.controller]
    caveat = "Give your controller's path from there." if ".py" in result.controller else ""
    if speed := result.summary().get("speed"):
        arguments += ["--watch", "--speed", f"{speed:g}"]
        caveat += " It followed the wall clock, so a repeat will differ a little."
    return common.repeat_section(result.scenario, arguments, caveat)
