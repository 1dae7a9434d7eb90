"""Charts of what has limits: tank levels, pressures, flows and chlorine."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from controller.trace import PlanNote
from hydroloop.report.charts.chart import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    VERMILION,
    Chart,
    Spec,
    axis,
    tint,
)
from hydroloop.report.charts.timeline import Timeline, extremes
from hydroloop.report.page import Block, Choice
from twin.arrays import Floats, Ints
from twin.limits import Limit, LimitKind
from twin.system import System

_MAX_STACKED = 8
_MAX_POINTS_OF_A_KIND = 50_000
_MAX_OUTLOOKS = 100
_QUANTITIES = {"min_pressure": "pressure"}


@dataclass(frozen=True)
class LimitSeries:
    """The limited values of one run or plan over time, under its name in the legend.

    A column for each of the system's limits, in SI.
    """

    name: str
    times_s: Ints
    values: Floats


@dataclass(frozen=True)
class LimitCharts:
    """Draws each limited value against its limit, with any baseline and predicted levels."""

    timeline: Timeline
    system: System
    series: LimitSeries
    baseline: LimitSeries | None = None
    plans: Sequence[PlanNote] = ()

    def blocks(self, label: str, *kinds: LimitKind) -> list[Block]:
        """A chart for each limit of these kinds.

        Where there are too many to stack, those that break their limits are offered first.
        """
        columns = self.system.columns(*kinds)
        if len(columns) > _MAX_STACKED:
            columns.sort(key=lambda column: not self._outside(column).any())
        most = max(200, _MAX_POINTS_OF_A_KIND // max(len(columns), 1))
        return stacked(label, [self._chart(column, most) for column in columns])

    def _outside(self, column: int) -> Floats:
        """How far beyond its limit each value is, or 0."""
        system, values = self.system, self.series.values[:, column]
        excess = np.maximum(system.lows[column] - values, values - system.highs[column])
        return np.where(excess > system.tolerances[column], excess, 0.0)

    def _chart(self, column: int, most: int) -> Chart:
        limit = self.system.limits[column]
        traces = [self._line(self.series, column, most, {"color": BLUE, "width": 2}, zorder=2)]
        if self.baseline:
            style = {"color": tint(GREY, 0.8), "width": 1.2}
            traces.append(self._line(self.baseline, column, most, style))
        if limit.kind == "level" and self.plans:
            traces += self._predictions(column, most)
        traces += bound_lines(self.timeline, self.system, limit) + self._breaches(column, most)
        quantity = _QUANTITIES.get(limit.kind, limit.kind).capitalize()
        chart = self.timeline.chart(
            limit_title(limit),
            traces,
            axis(quantity, limit.unit.label),
            shapes=band_shapes(limit) if limit.kind == "chlorine" else (),
            note=describe_bounds(limit),
        )
        return replace(chart, anchor=limit_anchor(column))

    def _line(
        self, series: LimitSeries, column: int, most: int, style: Spec, **more: object
    ) -> Spec:
        limit = self.system.limits[column]
        kept = extremes(series.values[:, column], most)
        values = series.values[kept, column] / limit.unit.si
        # Pressures and flows hold through a hydraulic step; levels and chlorine move.
        style |= {"shape": "linear" if limit.kind in ("level", "chlorine") else "hv"}
        return self.timeline.line(series.name, series.times_s[kept], values, style, **more)

    def _predictions(self, tank: int, most: int) -> list[Spec]:
        plans = self.plans[:: -(-len(self.plans) // _MAX_OUTLOOKS)]
        pieces = []
        for plan in plans:
            kept = extremes(plan.levels_m[:, tank], max(12, most // len(plans)))
            levels = plan.levels_m[kept, tank] / self.system.limits[tank].unit.si
            pieces.append((plan.times_s[kept], levels))
        name = "Predicted by each plan"
        if len(plans) < len(self.plans):
            name = f"Predicted by {len(plans)} of {len(self.plans):,} plans"
        opacity = 1.0 if len(plans) <= 3 else 0.5 if len(plans) <= 40 else 0.3
        style = {"color": tint(ORANGE, opacity), "width": 1}
        return [self.timeline.pieces(name, pieces, line=style, hoverinfo="skip")]

    def _breaches(self, column: int, most: int) -> list[Spec]:
        excess = self._outside(column)
        rows = np.flatnonzero(excess)
        if not rows.size:
            return []
        rows = rows[extremes(excess[rows], most // 4)]
        values = self.series.values[rows, column] / self.system.limits[column].unit.si
        marks = {"mode": "markers", "marker": {"color": VERMILION, "size": 5}, "zorder": 3}
        trace = self.timeline.line("Outside limit", self.series.times_s[rows], values, {})
        return [trace | marks | {"hoverinfo": "skip"}]


def stacked(label: str, charts: Sequence[Chart], most: int = _MAX_STACKED) -> list[Block]:
    """The charts one below another or, if more than `most`, as a choice with this label."""
    return [*charts] if len(charts) <= most else [Choice(label, charts)]


def limit_title(limit: Limit) -> str:
    """The limit's label, with a capital first letter."""
    return limit.label[0].upper() + limit.label[1:]


def describe_bounds(limit: Limit) -> str:
    """A limit's range in words, in the network file's units."""
    low, high = (f"{bound / limit.unit.si:,.5g}" for bound in (limit.low, limit.high))
    if math.isfinite(limit.low) and math.isfinite(limit.high):
        return f"{low} to {high} {limit.unit.label}"
    if math.isfinite(limit.low):
        return f"at least {low} {limit.unit.label}"
    return f"at most {high} {limit.unit.label}" if math.isfinite(limit.high) else "no limit"


def limit_anchor(column: int) -> str:
    """The anchor of the chart of one of the system's limits."""
    return f"limit-{column}"


def bound_lines(timeline: Timeline, system: System, limit: Limit) -> list[Spec]:
    """The level lines of a limit's bounds, and of the target if it is the chlorine band."""

    def level(name: str, values: Sequence[float], colour: str, dash: str) -> Spec:
        whole_s = np.array([0, timeline.end_s])
        pieces = [(whole_s, np.full(2, value / limit.unit.si)) for value in values]
        style = {"color": colour, "width": 1.2, "dash": dash}
        return timeline.pieces(name, pieces, line=style, hoverinfo="skip")

    bounds = [bound for bound in (limit.low, limit.high) if math.isfinite(bound)]
    traces = [level("Limit", bounds, VERMILION, "dash")] if bounds else []
    if limit.kind == "chlorine" and system.chlorine_target_mg_l:
        traces.append(level("Target", [system.chlorine_target_mg_l], GREEN, "dot"))
    return traces


def band_shapes(limit: Limit) -> list[Spec]:
    """The shade between a limit's bounds; nothing if it is open."""
    if not math.isfinite(limit.high):
        return []
    place = {"xref": "paper", "x0": 0, "x1": 1, "y0": limit.low, "y1": limit.high}
    look = {"fillcolor": tint(GREEN, 0.06), "line": {"width": 0}, "layer": "below"}
    return [{"type": "rect", **place, **look}]
