"""Charts of what the pumps did and what it cost."""

from collections.abc import Mapping

import numpy as np

from hydroloop.report.charts.chart import (
    BLUE,
    GREY,
    PALETTE,
    Chart,
    Spec,
    axis,
    plain,
    tint,
    whole_range,
)
from hydroloop.report.charts.timeline import MAX_POINTS, Timeline, spans
from plant.record import Record
from twin.arrays import Floats, Ints
from twin.schedule import Schedule
from twin.series import StepSeries
from twin.system import System

_LAYER_COLOURS = (*PALETTE[:6], GREY)
_MAX_LAYERS = len(_LAYER_COLOURS)
_MAX_ROWS_WITH_IDLE = 12
_PRICE_DASHES = ("solid", "dash", "dot")


def power_chart(timeline: Timeline, system: System, times_s: Ints, power_kw: Floats) -> list[Chart]:
    """The chart of the pumps' stacked power above the tariff, or nothing without pumps."""
    if not system.network.pumps:
        return []
    averaged = len(times_s) > 2 * MAX_POINTS
    if averaged:
        times_s, power_kw = _averaged(times_s, power_kw)
    traces = [
        {
            "name": plain(name),
            "x": timeline.x(times_s),
            "y": np.round(layer_kw, 2),
            "mode": "lines",
            "stackgroup": "power",
            "line": {"shape": "hv", "width": 0, "color": colour},
            "fillcolor": tint(colour, 0.85),
        }
        for (name, layer_kw), colour in zip(_layers(system, power_kw), _LAYER_COLOURS, strict=False)
    ]
    currency = system.tariff.currency
    price_axis = axis("Price", f"{currency or ''}/kWh", rangemode="tozero", nticks=3)
    layout = {
        "yaxis2": price_axis | {"domain": [0, 0.24], "fixedrange": True},
        "xaxis": timeline.xaxis | {"anchor": "y2"},
        "hoversubplots": "axis",
    }
    return [
        timeline.chart(
            "Pump power over the tariff",
            [*traces, *_price_lines(timeline, system)],
            axis("Power", "kW", rangemode="tozero", domain=[0.32, 1]),
            note="Averaged over short periods." if averaged else "",
            height_px=330,
            layout=layout,
        )
    ]


def _averaged(times_s: Ints, power_kw: Floats) -> tuple[Ints, Floats]:
    """The power on fewer steps, with the same energy."""
    kept = np.linspace(0, len(times_s) - 1, MAX_POINTS).astype(np.int64)
    energy = np.add.reduceat(power_kw[:-1] * np.diff(times_s)[:, None], kept[:-1])
    return times_s[kept], np.vstack((energy / np.diff(times_s[kept])[:, None], power_kw[-1]))


def _layers(system: System, power_kw: Floats) -> list[tuple[str, Floats]]:
    """Each pump, but the smallest users together once there are more pumps than colours."""
    pumps = system.network.pumps
    by_use = np.argsort(-power_kw.sum(axis=0), kind="stable").tolist()
    if len(pumps) > _MAX_LAYERS:
        by_use = [number for number in by_use if power_kw[:, number].any()]
    named = sorted(by_use if len(by_use) <= _MAX_LAYERS else by_use[: _MAX_LAYERS - 1])
    layers = [(pumps[number].id, power_kw[:, number]) for number in named]
    if others := by_use[len(named) :]:
        layers.append((f"{len(others)} others", power_kw[:, others].sum(axis=1)))
    return layers


def _price_lines(timeline: Timeline, system: System) -> list[Spec]:
    users: dict[StepSeries, list[str]] = {}
    for pump, prices in zip(system.network.pumps, system.tariff.prices_per_kwh, strict=True):
        users.setdefault(prices, []).append(pump.id)
    lines = []
    for number, (prices, pumps) in enumerate(users.items()):
        times_s = np.array([0, *prices.changes_s(0, timeline.end_s), timeline.end_s])
        whose = ", ".join(pumps[:3]) + (" …" if len(pumps) > 3 else "")
        style = {"color": "#44535f", "width": 1.3, "shape": "hv", "dash": _PRICE_DASHES[number % 3]}
        name = f"Tariff of {whose}" if len(users) > 1 else "Tariff"
        area = {"yaxis": "y2", "fill": "tozeroy", "fillcolor": tint(GREY, 0.25 / len(users))}
        lines.append(timeline.line(name, times_s, prices.at(times_s), style, **area))
    return lines


def duty_chart(
    timeline: Timeline, system: System, rows: Mapping[str, list[tuple[int, int]]]
) -> list[Chart]:
    """The chart of when each pump runs and each valve is open, from their spans in `rows`."""
    if not rows:
        return []
    names = duty_rows(rows)
    note = f"{len(rows) - len(names)} more stayed off." if len(names) < len(rows) else ""
    traces = [timeline.bars(name, rows[name], row, BLUE) for row, name in enumerate(names)]
    valves = any(drive.kind == "valve" and drive.switched for drive in system.drives)
    return [timeline.rows("Pumps running" + " and valves open" * valves, names, traces, note)]


def duty_rows(rows: Mapping[str, list[tuple[int, int]]]) -> list[str]:
    """The ids that the duty chart has a row for: of very many, only those that ever run."""
    return [name for name, on in rows.items() if on or len(rows) <= _MAX_ROWS_WITH_IDLE]


def scheduled_spans(schedule: Schedule, *kinds: str) -> dict[str, list[tuple[int, int]]]:
    """The spans in which each switched actuator of these kinds is on, by its id."""
    edges_s = np.append(schedule.times_s, schedule.end_s)
    return {
        actuator.id: spans(edges_s, schedule.values[:, column] > 0)
        for column, actuator in enumerate(schedule.actuators)
        if actuator.switched and actuator.kind in kinds
    }


def setting_charts(timeline: Timeline, system: System, schedule: Schedule) -> list[Chart]:
    """The speed of each variable-speed pump, and the setting of each regulated valve."""
    charts = []
    for column, drive in enumerate(system.drives):
        if drive.adjustable:
            is_pump = drive.kind == "pump"
            name = "Speed" if is_pump else "Setting"
            unit = "relative" if is_pump else system.network.setting_unit(drive.index).label
            line = held_line(timeline, name, schedule, column, {"color": BLUE, "width": 1.8})
            title = f"{name} of {drive.kind} {drive.id}"
            yaxis = axis(name, unit, range=whole_range(drive.high, [line]))
            charts.append(timeline.chart(title, [line], yaxis, height_px=180))
    return charts


def held_line(timeline: Timeline, name: str, schedule: Schedule, column: int, style: Spec) -> Spec:
    """The stepped line of one column of a schedule."""
    times_s = np.append(schedule.times_s, schedule.end_s)
    return timeline.line(name, times_s, schedule.at(times_s)[:, column], style | {"shape": "hv"})


def cost_chart(
    timeline: Timeline, system: System, record: Record, baseline: Record | None
) -> list[Chart]:
    """The chart of the energy cost so far, beside any baseline's, or nothing without pumps."""
    if not system.network.pumps:
        return []
    traces = []
    for name, run, colour in (("Baseline", baseline, GREY), ("This run", record, BLUE)):
        if run:
            scored = run.after_warm_up
            so_far = scored.cost(system).energy_so_far()
            traces.append(
                timeline.line(name, scored.times_s, so_far, {"color": colour, "width": 2})
            )
    yaxis = axis("Cost", system.tariff.currency or "tariff units", rangemode="tozero")
    return [timeline.chart("Energy cost so far", traces[::-1], yaxis, height_px=200)]
