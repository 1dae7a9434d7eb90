"""What a report is made of, and how it becomes one HTML file that needs nothing else.

Every string here is plain text: the template escapes it.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from importlib.metadata import version
from typing import Any, Literal

from hydroloop.report.charts.chart import Chart
from hydroloop.report.markup import asset, plotly_source, render_template

Tone = Literal["good", "warn", "bad", "plain"]


@dataclass(frozen=True)
class Cell:
    """A value in a table or a tile, with the tone that colours it."""

    text: str
    tone: Tone = "plain"
    figure: str | None = None
    """Where summary.json holds this number, with `/` between keys: `baseline/energy_cost`."""


@dataclass(frozen=True)
class Table:
    """A table of text and cells."""

    header: Sequence[str]
    """Empty for a table of names and values."""
    rows: Sequence[Sequence[str | Cell]]
    text_columns: Sequence[int] = (0,)
    """These are set left. The others hold numbers."""
    title: str = ""
    prose_column: int | None = None
    """It takes all spare width, and is then the only one to wrap."""


@dataclass(frozen=True)
class Code:
    """Text to copy. With a title, it is folded away under it."""

    text: str
    title: str = ""


@dataclass(frozen=True)
class Choice:
    """A set of charts, too many to show at once, of which the reader picks one by its title."""

    label: str
    charts: Sequence[Chart]


@dataclass(frozen=True)
class NetworkMap:
    """The map of a network, as a block of a report."""

    drawing: Mapping[str, Any]
    """From `network_map.drawing.draw_network`."""
    flagged: Sequence[str] = ()
    """The keys of the symbols to mark as outside their limits."""
    consumers: Mapping[str, Any] | None = None
    """From `network_map.consumers.consumer_marks`."""


Block = str | Table | Code | Chart | Choice | NetworkMap
"""A string is a paragraph."""


@dataclass(frozen=True)
class Section:
    """A heading with its blocks. One with no blocks is left out."""

    heading: str
    blocks: Sequence[Block]
    intro: str = ""


@dataclass(frozen=True)
class Tile:
    """A headline figure at the top of a report."""

    label: str
    value: Cell
    note: str = ""
    sign: str = ""
    """Stands between this tile and the one before, where tiles make a sum."""


@dataclass(frozen=True)
class Linked:
    """A sentence, followed by a link to the chart with this anchor."""

    text: str
    anchor: str
    link_text: str

    def __str__(self) -> str:
        return self.text


@dataclass(frozen=True)
class Banner:
    """The verdict that opens a report: a headline, and sentences that back it."""

    tone: Tone
    headline: str
    details: Sequence[str | Linked] = ()


@dataclass(frozen=True)
class Page:
    """A whole report: its title, banner, tiles and sections."""

    kind: str
    """Such as `Run report`."""
    title: str
    facts: Sequence[str]
    """A few short phrases under the title."""
    banner: Banner
    tiles: Sequence[Tile]
    sections: Sequence[Section]


def render(page: Page) -> str:
    """The page as one HTML document, with its styles and scripts inside."""
    return render_template(
        "report.html",
        page=page,
        sections=[section for section in page.sections if section.blocks],
        version=version("hydroloop"),
        style=asset("theme.css") + asset("map.css") + asset("report.css"),
        scripts=[plotly_source(), asset("charts.js"), asset("map.js"), asset("report.js")],
    )
