"""The tiles that show a bill as its sum: operating cost, less stored water, and the saving."""

from collections.abc import Mapping
from typing import Any

from hydroloop.labels import shown
from hydroloop.report.common import figure_cell, figure_label, with_currency
from hydroloop.report.page import Cell, Tile
from scenarios.scenario import CheckedScenario


def bill_tiles(
    scenario: CheckedScenario, summary: Mapping[str, Any], other: str, doubt: str
) -> list[Tile]:
    """The saving, and then bill = operating cost + stored water, each beside the `other`'s.

    `other` is what the baseline is called. A `doubt` stands under the saving, and colours it.
    """
    theirs = summary["baseline"]

    def tile(name: str, sign: str = "") -> Tile:
        note = f"{other} {shown(name, theirs[name])}"
        return Tile(figure_label(scenario, name), figure_cell(summary, name), note, sign)

    saved = _difference(theirs["bill"], summary["bill"])
    saving = Tile(
        figure_label(scenario, "bill_saving"),
        figure_cell(summary, "bill_saving", tone="warn" if doubt else "plain"),
        doubt or f"{shown('bill', saved)} of {shown('bill', theirs['bill'])}",
    )
    if summary["storage_change_m3"] is None:
        return [saving, tile("bill"), tile("operating_cost", "=")]
    stored = Tile(
        with_currency(scenario, "Cost of water from tanks"),
        Cell(_stored(summary)),
        f"{other} {_stored(theirs)}",
        "+",
    )
    return [saving, tile("bill"), tile("operating_cost", "="), stored]


def _stored(figures: Mapping[str, Any]) -> str:
    return shown("bill", _difference(figures["bill"], figures["operating_cost"]))


def _difference(cost: float, less: float) -> float:
    """Of the costs as they are shown, so that the tiles add up to the last digit."""
    return round(cost, 2) - round(less, 2)
