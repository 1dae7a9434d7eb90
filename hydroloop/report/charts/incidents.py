"""What went wrong in a run, or was done to it: events, broken limits and local mode."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

from hydroloop.report.charts.chart import (
    GREY,
    INK,
    ORANGE,
    VERMILION,
    Chart,
    Spec,
    marker_style,
    plain,
    tint,
)
from hydroloop.report.charts.timeline import Timeline, spans
from hydroloop.report.page import Block, Table
from plant.record import Record
from scenarios.scoring.breaches import broken_steps
from twin.clock import Clock
from twin.log import LogEntry
from twin.system import System

_MAX_LOG_ROWS = 300
_MAX_MARKS = 1000
_MAX_SHAPES = 40
# Spells of local mode have a row of their own, and replanning is routine.
_UNMARKED_KINDS = ("control", "plan")
_ROWS = {
    "Local": "Local: on the plant's own controls.",
    "Infeasible": "Infeasible: a plan could not keep every limit.",
    "Event": "Dotted rules mark events.",
}


def backdrop(timeline: Timeline, record: Record) -> list[Spec]:
    """Shapes behind the charts: events as dotted rules, and own controls and warm-up as shade.

    Own controls that act throughout are not shaded.
    """
    events_s = sorted({entry.time_s for entry in record.log if entry.kind == "event"})
    local = spans(record.times_s, ~record.commanded) if record.commanded[:-1].any() else []
    rules = [timeline.rule(time_s, INK) for time_s in events_s]
    shades = [timeline.shade(span, tint(GREY, 0.14)) for span in local]
    warm_up = timeline.shade((0, record.warm_up_s), tint(ORANGE, 0.1))
    warm_up["label"] = {"text": "Warm-up", "textposition": "top left", "font": {"size": 11}}
    # Too many would hide the charts; the chart of incidents still has them all.
    groups = (shades, rules, [warm_up] if record.warm_up_s else [])
    return [shape for group in groups if len(group) <= _MAX_SHAPES for shape in group]


def incident_chart(
    timeline: Timeline, system: System, record: Record, log: Sequence[LogEntry]
) -> list[Chart]:
    """The chart of violations, local mode and log entries, or nothing if there is no news."""
    names: list[str] = []
    traces = []
    for row, name, holds, colour in (
        ("Violation", "A limit is broken", broken_steps(system, record), VERMILION),
        ("Local", "On the plant's own controls", ~record.commanded, GREY),
    ):
        if spells := spans(record.times_s, holds):
            # The ticks keep a spell of minutes visible in a week.
            tick = {"symbol": "line-ns", "size": 9, "line": {"color": colour, "width": 2}}
            bars = timeline.bars(name, spells, len(names), colour)
            traces.append(bars | {"mode": "lines+markers", "marker": tick})
            names.append(row)
    by_kind = defaultdict(list)
    for entry in log:
        if entry.kind not in _UNMARKED_KINDS:
            by_kind[entry.kind].append(entry)
    for number, (kind, entries) in enumerate(by_kind.items()):
        traces.append(_marks(timeline, entries, len(names)) | {"marker": marker_style(number)})
        names.append(kind.capitalize())
    note = " ".join(["Hover over a mark to read it.", *(_ROWS[n] for n in names if n in _ROWS)])
    only_ever_local = names == ["Local"] and not record.commanded.any()
    return [] if not names or only_ever_local else [timeline.rows("Incidents", names, traces, note)]


def _marks(timeline: Timeline, entries: Sequence[LogEntry], row: int) -> Spec:
    entries = entries[:: -(-len(entries) // _MAX_MARKS)]
    return {
        "mode": "markers",
        "x": timeline.x([entry.time_s for entry in entries]),
        "y": [row] * len(entries),
        "text": [plain(entry.message) for entry in entries],
        "hoverinfo": "x+text",
        "cliponaxis": False,
    }


def _notable(log: Sequence[LogEntry]) -> list[LogEntry]:
    """The log without its routine entries.

    Overruns and the planner's notices can come at every step, so each is listed once.
    """
    alike = defaultdict(list)
    for number, entry in enumerate(log):
        if entry.kind != "plan":
            key = {"overrun": (), "planning": entry.message}.get(entry.kind, number)
            alike[key].append(entry)
    return [
        replace(first, message=f"{first.message} ({1 + len(more):,} times)") if more else first
        for first, *more in alike.values()
    ]


def log_blocks(log: Sequence[LogEntry], clock: Clock) -> list[Block]:
    """The table of the log's notable entries, and a pointer to log.csv for any left out."""
    rows = [
        [clock.describe(entry.time_s), entry.source.capitalize(), entry.message]
        for entry in _notable(log)[:_MAX_LOG_ROWS]
    ]
    header = ["When", "From", "What"]
    blocks: list[Block] = [Table(header, rows, (0, 1, 2), prose_column=2)] if rows else []
    if len(rows) < len(log):
        blocks.append(f"log.csv holds all {len(log):,} entries, with the routine ones.")
    return blocks
