"""Plotly charts as plain dictionaries, which are far quicker to build than graph objects.

`assets/charts.js` adds the house style to every layout.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from html import escape
from typing import Any

Spec = dict[str, Any]

# Okabe and Ito's colours, which stay apart under all common kinds of colour blindness.
BLUE, ORANGE, GREEN, PINK, SKY, VERMILION = (
    "#0072b2",
    "#e69f00",
    "#009e73",
    "#cc79a7",
    "#56b4e9",
    "#d55e00",
)
INK, GREY = "#1c2b36", "#7b8892"
PALETTE = (BLUE, ORANGE, GREEN, PINK, SKY, VERMILION, INK, GREY)
_DASHES = ("solid", "dash", "dot", "dashdot")
_SYMBOLS = ("circle", "square", "diamond", "triangle-up", "triangle-down", "cross", "star")


@dataclass(frozen=True)
class Chart:
    """One Plotly chart of a report: its traces and layout, with a title and a note.

    `title` and `note` are plain text. Users' text in traces and layout goes through `plain`.
    """

    title: str
    traces: Sequence[Mapping[str, Any]]
    layout: Mapping[str, Any] = field(default_factory=dict)
    height_px: int = 320
    note: str = ""
    on_clock: bool = False
    """True if x is seconds since midnight of day 1. All such charts of a page zoom together."""
    anchor: str = ""
    """What a link to it names. Never users' text."""


def plain(text: object) -> str:
    """Text that Plotly shows as it is, rather than as its own kind of HTML."""
    return escape(str(text), quote=False).replace("%{", "%&#123;")


def axis(name: str, unit: str = "", **more: object) -> Spec:
    """The layout of an axis titled `name (unit)`, with any further Plotly keys."""
    return {"title": {"text": plain(f"{name} ({unit})" if unit else name)}, **more}


def whole_range(high: float, traces: Sequence[Spec]) -> list[float]:
    """An axis range that holds 0, `high` and every value of the traces, with a margin.

    From 0 to an actuator's top, so that an idle one is not drawn on Plotly's -1 to 1.
    """
    values = [0, high, *(value for trace in traces for value in trace["y"] if math.isfinite(value))]
    margin = 0.04 * (max(values) - min(values) or 1)
    return [float(min(values) - margin), float(max(values) + margin)]


def colour(number: int) -> str:
    """The colour of the nth series. The palette repeats."""
    return PALETTE[number % len(PALETTE)]


def line_style(number: int) -> Spec:
    """The line of the nth series. Dashes tell series apart once the colours run out."""
    return {"color": colour(number), "dash": _DASHES[number // len(PALETTE) % len(_DASHES)]}


def marker_style(number: int) -> Spec:
    """The marker of the nth series."""
    return {"color": colour(number), "symbol": _SYMBOLS[number % len(_SYMBOLS)], "size": 8}


def tint(hex_colour: str, opacity: float) -> str:
    """A `#rrggbb` colour as `rgba(...)`, with this opacity."""
    red, green, blue = bytes.fromhex(hex_colour[1:])
    return f"rgba({red},{green},{blue},{opacity})"
