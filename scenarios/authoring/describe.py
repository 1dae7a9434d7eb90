"""The description of a checked scenario that `hydroloop check` prints."""

from collections import defaultdict
from typing import Any

import numpy as np

from scenarios.authoring.coverage import Coverage, OutOfReach, usual_flows
from scenarios.scenario import CheckedScenario
from scenarios.scoring.result_files import summary_head
from twin.clock import DAY_S, format_clock
from twin.epanet.codes import Count, Link
from twin.epanet.level_controls import links_sharing_triggers
from twin.network.model import Network
from twin.network.travel_times import TravelTimes
from twin.system import System
from twin.tags.tag_list import build_tags

_NODES_NAMED = 10
_BAND_CURES = {
    "below": "Add a booster nearer, or raise a top dose.",
    "above": "Lower a least dose or the source's chlorine.",
}


def describe_scenario(scenario: CheckedScenario) -> dict[str, Any]:
    """The scenario's network, tariff, actuators, notices and settings, ready for JSON."""
    system, settings = scenario.system, scenario.settings
    network, units = system.network, system.network.units
    reached, coverage = _nodes_reached(system), _coverage(scenario)
    misses = coverage.out_of_reach(settings.warm_up_s) if coverage else {}
    at_start = coverage.starting_outside() if coverage and not settings.warm_up_s else []
    own, shared = _own_controls(network), links_sharing_triggers(system)
    commanded = [drive.id for drive in system.drives]
    return {
        **summary_head(scenario),
        "notices": [
            *scenario.notices,
            *_trigger_notices(system, shared),
            *_reach_notices(system, reached),
            *_band_notices(system, misses),
            *_start_notices(at_start),
        ],
        "network": {
            "file": network.name,
            "junctions": len(network.junctions),
            "reservoirs": len(network.reservoirs),
            "tanks": len(network.tanks),
            "pumps": len(network.pumps),
            "links": len(network.links),
        },
        "units": {
            "flow": units.flow.label,
            "level": units.length.label,
            "pressure": units.pressure.label,
        },
        "start_clock": format_clock(network.clock.start_clock_s),
        "tariff": _tariff(scenario),
        "series": {name: dict(reading) for name, reading in scenario.series_readings.items()},
        "commanded": commanded,
        "suspended": {link: own[link] for link in commanded if link in own},
        "own_controls": {link: what for link, what in own.items() if link not in commanded},
        "shared_triggers": shared,
        "boosters": {
            name: {
                "reaches": [node for node in settings.chlorine.monitored if node in nodes],
                "protects": len(nodes.intersection(system.protected_nodes)),
            }
            for name, nodes in reached.items()
        },
        "out_of_reach": {node: miss._asdict() for node, miss in misses.items()},
        "tags": len(build_tags(system)),
        "settings": settings.model_dump(by_alias=True, exclude_none=True),
    }


def _tariff(scenario: CheckedScenario) -> dict[str, Any] | None:
    given, tariff = scenario.settings.tariff, scenario.system.tariff
    if not tariff.prices_per_kwh:
        return None
    clock, end_s = scenario.system.network.clock, scenario.settings.duration_s
    distinct = list(dict.fromkeys(tariff.prices_per_kwh))
    prices = [p for s in distinct for p in s.values_between(0, end_s)]
    times_s = [0, *distinct[0].changes_s(0, min(end_s, DAY_S))]
    values = distinct[0].at(np.array(times_s)).tolist()
    first_day = [
        {"from": format_clock(clock.clock_s(time_s)), "price": price}
        for time_s, price, before in zip(times_s, values, [None, *values], strict=False)
        if price != before
    ]
    in_scenario = scenario.source.given(("tariff", "price")) is not None or given.periods
    source = "the network file" if given.price is None else "the default"
    return {
        "source": given.file or ("the scenario" if in_scenario else source),
        "lowest": min(prices),
        "highest": max(prices),
        "first_day": first_day if len(distinct) == 1 else None,
        "demand_charge": tariff.demand_charge_per_kw,
        "currency": tariff.currency,
    }


def _own_controls(network: Network) -> dict[str, list[str]]:
    """The own controls that drive each link. Simple controls have no names, so are counted."""
    project, names = network.open(), {index: name for name, index in network.links.items()}
    drivers: dict[str, list[str]] = defaultdict(list)
    links = [project.call("getcontrol", index)[1] for index in project.indices(Count.CONTROLS)]
    for link in dict.fromkeys(links):
        count = links.count(link)
        drivers[names[link]].append(f"{count} control{'s' * (count > 1)}")
    for rule in project.indices(Count.RULES):
        _, thens, elses, _ = project.call("getrule", rule)
        actions = [project.call("getthenaction", rule, n + 1) for n in range(thens)]
        actions += [project.call("getelseaction", rule, n + 1) for n in range(elses)]
        for link in dict.fromkeys(action[0] for action in actions):
            drivers[names[link]].append(f"rule {project.call('getruleID', rule)}")
    for pump in network.pumps:
        if project.link(pump.index, Link.LINKPATTERN):
            drivers[pump.id].append("speed pattern")
    return dict(drivers)


def _trigger_notices(system: System, shared: dict[str, list[str]]) -> list[str]:
    pumps = {pump.id for pump in system.network.pumps}
    return [
        f"Link {name} stays on the own controls, but shares a trigger with the scheduled "
        f"pump{'s' * (len(partners) > 1)} {', '.join(partners)}, so plans must work around it. "
        + (
            "To command it too, remove its scheduled = false."
            if name in pumps
            else "To command it too, add it to [valves]."
        )
        for name, partners in shared.items()
    ]


def _nodes_reached(system: System) -> dict[str, set[str]]:
    if not system.boosters:
        return {}
    travel, names = TravelTimes(system), {i: name for name, i in system.network.nodes.items()}
    return {b.id: {names[node] for node in travel.reachable(b.index)} for b in system.boosters}


def _reach_notices(system: System, reached: dict[str, set[str]]) -> list[str]:
    monitored, served = system.settings.chlorine.monitored, set().union(*reached.values())
    return [
        f"The water of booster {name} reaches no analyser, so "
        + (
            "nothing guides its dose. "
            if nodes.isdisjoint(system.protected_nodes)
            else "it is dosed from the model alone. "
        )
        + "Monitor a node downstream of it."
        for name, nodes in reached.items()
        if monitored and nodes.isdisjoint(monitored)
    ] + [
        f"No booster's water reaches the analyser at {name}, so no dose can correct it."
        for name in monitored
        if name not in served
    ]


def _coverage(scenario: CheckedScenario) -> Coverage | None:
    system, settings = scenario.system, scenario.settings
    if not (system.has_chlorine and settings.chlorine.band):
        return None
    return Coverage(system, usual_flows(system, settings.duration_s))


def _band_notices(system: System, misses: dict[str, OutOfReach]) -> list[str]:
    notices = []
    for side, cure in _BAND_CURES.items():
        if not (names := [name for name, miss in misses.items() if miss.side == side]):
            continue
        worst, is_limit = misses[names[0]], not set(names).isdisjoint(system.protected_nodes)
        notices.append(
            f"With the own controls' flows, no booster can keep {_some(names)} in the chlorine "
            f"band. At best, {names[0]} is {side} it from "
            f"{system.network.clock.describe(worst.from_s)}, and reaches "
            f"{worst.best_mg_l:.2f} mg/L. "
            + (cure if system.boosters or side == "above" else "Add [boosters].")
            + " Or list only the other nodes in chlorine.protect." * is_limit
        )
    return notices


def _start_notices(nodes: list[str]) -> list[str]:
    notice = (
        f"Chlorine starts outside its band at {_some(nodes)}, which breaks a limit whatever the "
        "doses. Set chlorine.initial, or a warm_up."
    )
    return [notice] if nodes else []


def _some(names: list[str]) -> str:
    more = len(names) - _NODES_NAMED
    return ", ".join(names[:_NODES_NAMED]) + f" and {more} more" * (more > 0)
