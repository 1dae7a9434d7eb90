"""Charts that only a run has: chlorine over many nodes, and the marks of broken limits."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hydroloop.report.charts.chart import BLUE, GREY, SKY, VERMILION, Chart, axis, plain, tint
from hydroloop.report.charts.limits import band_shapes, bound_lines, describe_bounds
from hydroloop.report.charts.timeline import MAX_POINTS, Timeline
from plant.record import NodeChlorine
from scenarios.scoring.breaches import Breach
from scenarios.scoring.switching import BrokenRule
from twin.limits import Limit
from twin.system import System
from twin.units import MG_L


def envelope_chart(
    timeline: Timeline,
    system: System,
    where: str,
    chlorine: NodeChlorine,
    baseline: NodeChlorine | None,
) -> Chart:
    """The chart of the lowest and highest chlorine over a group of nodes, against the band."""
    times_s, (lowest, highest) = chlorine.times_s, chlorine.envelope_mg_l.T
    fill = {"fill": "tonexty", "fillcolor": tint(SKY, 0.15)}
    traces = [
        timeline.line("Lowest", times_s, lowest, {"color": BLUE, "width": 2}),
        timeline.line("Highest", times_s, highest, {"color": SKY, "width": 1.5}, **fill),
    ]
    if baseline:
        style = {"color": tint(GREY, 0.8), "width": 1.2}
        their_lowest = baseline.envelope_mg_l[:, 0]
        traces.append(timeline.line("Baseline's lowest", baseline.times_s, their_lowest, style))
    band = Limit("chlorine", "", *system.settings.chlorine.band or (-np.inf, np.inf), MG_L)
    return timeline.chart(
        f"Chlorine at {where}",
        traces + bound_lines(timeline, system, band),
        axis("Chlorine", MG_L.label),
        shapes=band_shapes(band),
        note=f"{describe_bounds(band)}; the range over all of them at each moment",
    )


def with_broken_rules(
    duty: Chart, timeline: Timeline, rules: Sequence[BrokenRule], rows: Sequence[str]
) -> Chart:
    """The chart of running pumps, with a cross at each start too many and each short spell."""
    marks = []
    for broken in rules:
        times_s = broken.times_s[:: -(-len(broken.times_s) // MAX_POINTS)]
        # Above and below the bar, so that two rules broken at once both show.
        row = rows.index(broken.pump) + (-0.38 if broken.rule == "max_starts" else 0.38)
        marks.append(
            {
                "name": plain(f"{broken.rule} of {broken.pump}"),
                "mode": "markers",
                "x": timeline.x(times_s),
                "y": [row] * len(times_s),
                "marker": {"symbol": "x", "color": VERMILION, "size": 7},
                "hoverinfo": "x+name",
                "cliponaxis": False,
            }
        )
    if not marks:
        return duty
    note = "A cross above a row is a start too many; one below, a run or rest that is too short."
    return replace(duty, traces=[*duty.traces, *marks], note=f"{note} {duty.note}".strip())


def with_worst_marked(chart: Chart, timeline: Timeline, breach: Breach) -> Chart:
    """The chart with a rule at the moment that a breach was deepest, and its message."""
    rule = timeline.rule(breach.time_s, VERMILION)
    rule["line"] = {"color": VERMILION, "width": 1.5}
    layout = {**chart.layout, "shapes": [*chart.layout["shapes"], rule]}
    return replace(
        chart,
        layout=layout,
        note=f"{chart.note.rstrip('.')}. The upright line marks the worst moment.",
    )
