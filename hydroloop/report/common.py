"""The parts that the reports on one scenario have in common."""

import shlex
from collections.abc import Mapping, Sequence
from pathlib import PureWindowsPath
from typing import Any

from hydroloop.labels import MONEY, label, shown
from hydroloop.report.network_map.drawing import draw_network
from hydroloop.report.page import Block, Cell, Code, NetworkMap, Section, Table, Tone
from scenarios.scenario import CheckedScenario
from scenarios.scoring.result_files import scenario_files, summary_head


def title(scenario: CheckedScenario) -> str:
    return scenario.settings.title or scenario.name


def counted(count: int, noun: str) -> str:
    """A count with its noun, such as `1 run` or `1,200 runs`."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def figure_label(scenario: CheckedScenario, figure: str) -> str:
    """A figure's label, with the scenario's currency if it is a cost."""
    is_money = figure.rpartition(".")[2] in MONEY
    return with_currency(scenario, label(figure)) if is_money else label(figure)


def with_currency(scenario: CheckedScenario, name: str) -> str:
    currency = scenario.system.tariff.currency
    return f"{name} ({currency})" if currency else name


def figure_cell(
    summary: Mapping[str, Any], *keys: str, form: str | None = None, tone: Tone = "plain"
) -> Cell:
    """A number of the summary, rounded as the figure `form`, by default its own last key."""
    value: Any = summary
    for key in keys:
        value = value[key]
    return Cell(shown(form or keys[-1], value), tone, "/".join(keys))


def network_section(
    scenario: CheckedScenario,
    flagged: Sequence[str] = (),
    consumers: Mapping[str, Any] | None = None,
) -> Section:
    """The section with the network's map, on which the `flagged` symbols are ringed.

    `consumers` are the marks of their chlorine.
    """
    network = scenario.system.network
    sizes = (
        counted(len(network.junctions), "junction"),
        counted(len(network.reservoirs), "reservoir"),
        counted(len(network.tanks), "tank"),
        counted(len(network.pumps), "pump"),
    )
    drawing = draw_network(scenario.system, flagged)
    intro = f"{', '.join(sizes)}."
    if any(symbol["key"] in flagged for symbol in drawing["symbols"]):
        intro += " A ring with ! marks where a limit was broken."
    if consumers:
        intro += " Each consumer is shaded by its lowest chlorine; hover for its range."
    return Section("Network", [NetworkMap(drawing, flagged, consumers)], intro)


def repeat_section(
    scenario: CheckedScenario, arguments: Sequence[object], caveat: str = ""
) -> Section:
    """The section on what was run, with the command, of these `arguments`, that repeats it."""
    versions = summary_head(scenario)["versions"]
    facts = [
        ["Scenario", scenario.name],
        ["Network", PureWindowsPath(scenario.settings.network).name],
        ["Seed", str(scenario.settings.seed)],
        ["Versions", f"hydroloop {versions['hydroloop']}, EPANET {versions['epanet']}"],
        *(["Assumed", notice] for notice in scenario.notices),
    ]
    blocks: list[Block] = [
        Table([], facts, (0, 1)),
        f"To repeat it, run this in the folder of this report. {caveat}",
        Code(shlex.join(["hydroloop", *map(str, arguments)])),
        Code(scenario_files(scenario)["scenario.toml"], "scenario.toml, with every default"),
    ]
    return Section("What was run", blocks)
