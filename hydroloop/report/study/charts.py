"""A study's charts: estimates with their intervals, against what varied."""

from collections.abc import Mapping, Sequence
from typing import Any

from hydroloop.labels import MONEY
from hydroloop.report.charts.chart import GREY, Chart, Spec, axis, line_style, marker_style, plain
from hydroloop.report.study import words as words
from hydroloop.report.study.words import Summary
from scenarios.loading.keys import split_key
from scenarios.study.design.model import Study
from scenarios.study.design.values import as_text, quantities
from twin.clock import HOUR_S

Point = tuple[object, Mapping[str, Any]]
"""A key's value, and the estimate there."""

_DODGE = 0.006
"""Series stand this share of the axis apart, so that no interval hides another."""


def effect_chart(study: Study, summary: Summary, key: str, measure: str) -> Chart:
    """The chart of one measure against one varied key, with a series for each controller."""
    table = "probabilities" if measure in words.CHANCES else "means"
    series: dict[str, list[Point]] = {name: [] for name in summary["controllers"]}
    for effect in summary["effects"]:
        if effect["key"] == key:
            series[effect["controller"]].append((effect["value"], effect[table][measure]))
    note = f"against {key}" + (", samples in groups" if key in study.sampled_keys else "")
    return _chart(study, words.name_of(measure), key, measure, series, note)


def difference_chart(study: Study, summary: Summary, key: str, measure: str) -> Chart:
    """The chart of the differences between controllers in one measure, against `key`.

    For a grid in which `key` alone varies.
    """
    series: dict[str, list[Point]] = {}
    for pair in summary["differences"]:
        points = series.setdefault(f"{pair['first']} − {pair['second']}", [])
        points.append((pair["values"][key], pair["figures"][measure]))
    note = "first less second; an interval clear of 0 tells them apart"
    return _chart(study, words.name_of(measure), key, measure, series, note, rule=0)


def search_chart(study: Study, points: Sequence[Summary]) -> Chart:
    """The chart of the share of runs that fail at each value tried.

    `points` are the searches of all controllers in one cell.
    """
    series = {
        point["controller"]: [(tried["value"], tried["failure"]) for tried in point["tried"]]
        for point in points
    }
    first = points[0]
    title = words.describe(first["values"]) or "The values tried"
    note = "a value holds at or below the dotted line"
    rule = 1 - first["pass_share"]
    return _chart(study, title, first["key"], first["criterion"], series, note, rule)


def _chart(
    study: Study,
    title: str,
    key: str,
    measure: str,
    series: Mapping[str, Sequence[Point]],
    note: str,
    rule: float | None = None,
) -> Chart:
    values = {as_text(value): value for points in series.values() for value, _ in points}
    places, x_axis = _x_axis(study, key, values)
    is_row = "ticktext" in x_axis
    span = max(places.values()) - min(places.values()) or 1.0
    apart = min(0.5 / len(series), 0.02 * len(places)) if is_row else _DODGE * span
    scale = 100 if words.number(measure, 1).endswith("%") else 1
    # A controller looks the same in every chart, and nothing else looks like it.
    styles = {name: number for number, name in enumerate(study.controllers)}
    traces = []
    for number, (name, points) in enumerate(series.items()):
        aside = (number - (len(series) - 1) / 2) * apart
        placed = sorted(points, key=lambda point: places[as_text(point[0])])
        traces.append(
            _estimates(measure, placed, scale, styles.setdefault(name, len(styles)))
            | {
                "name": plain(name),
                "x": [places[as_text(value)] + aside for value, _ in placed],
                "mode": "markers" if is_row else "lines+markers",
            }
        )
    layout = {"xaxis": x_axis, "yaxis": _y_axis(study, measure, scale), "showlegend": True}
    if rule is not None:
        line = {"color": GREY, "dash": "dot", "width": 1}
        across = {"type": "line", "xref": "paper", "x0": 0, "x1": 1}
        layout["shapes"] = [across | {"y0": rule * scale, "y1": rule * scale, "line": line}]
    return Chart(title, traces, layout, note=note)


def _estimates(measure: str, points: Sequence[Point], scale: int, number: int) -> Spec:
    estimates = [estimate for _, estimate in points]

    def reach(bound: str) -> list[float]:
        return [0 if e[bound] is None else abs(e[bound] - e["value"]) * scale for e in estimates]

    return {
        "y": [None if e["value"] is None else e["value"] * scale for e in estimates],
        "error_y": {"array": reach("high"), "arrayminus": reach("low"), "thickness": 1, "width": 3},
        "line": line_style(number),
        "marker": marker_style(number),
        "hoverinfo": "text+name",
        "hovertext": [plain(f"{as_text(v)}: {words.with_interval(measure, e)}") for v, e in points],
    }


def _x_axis(study: Study, key: str, values: Mapping[str, object]) -> tuple[dict[str, float], Spec]:
    """Where each value stands, by its text. Ids and tables stand in a row."""
    try:
        numbers = quantities(list(values.values()))
    except ValueError:
        ticks: Spec = {
            "tickvals": list(range(len(values))),
            "ticktext": [plain(v[:40]) for v in values],
        }
        places = {text: float(place) for place, text in enumerate(values)}
        return places, axis(key, showgrid=False, range=[-0.5, len(values) - 0.5], **ticks)
    size = HOUR_S if numbers.are_durations else 1
    places = {text: each / size for text, each in zip(values, numbers.amounts, strict=True)}
    return places, axis(key, "h" if numbers.are_durations else _unit_of(study, key))


def _unit_of(study: Study, key: str) -> str:
    parts, units = split_key(key), study.units
    by_word = {
        "demand_growth": "share per day",
        "spread": "relative",
        "factor": "×",
        "mismatch": "real ÷ model",
        "level": units.length.label,
        "final_level": units.length.label,
        "pressure": units.pressure.label,
        "min_pressure": units.pressure.label,
        "required_pressure": units.pressure.label,
        "flow": units.flow.label,
        "extra": units.flow.label,
        "price": "per kWh",
        "dose": "mg/L",
        "target": "mg/L",
        "band": "mg/L",
    }
    if parts[:2] == ("plant", "noise"):
        by_word |= {"demand": "relative", "power": "relative", "chlorine": "mg/L"}
    return next((unit for word, unit in by_word.items() if word in parts), "")


def _y_axis(study: Study, measure: str, scale: int) -> Spec:
    name = words.name_of(measure)
    if measure in words.CHANCES:
        return axis(name, "% of runs", range=[-4, 104])
    if measure in MONEY:
        currency = study.scenario.with_keys(study.fixed).given(("tariff", "currency"))
        return axis(name, str(currency or "tariff's currency"))
    return axis(name, "" if name.endswith(")") else "%" if scale == 100 else "count")
