"""A network as `assets/map.js` draws it, for reports and for the console."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np

from hydroloop.report.network_map.geometry import read_geometry
from twin.arrays import Floats
from twin.epanet.codes import LinkType, NodeType
from twin.limits import Limit
from twin.system import System
from twin.tags.tag import Tag
from twin.tags.tag_list import build_tags

_EXTENT = 100_000
_MAX_FLAGGED_JUNCTIONS = 8
_NODE_KINDS = {NodeType.TANK: "tank", NodeType.RESERVOIR: "reservoir", NodeType.JUNCTION: "sensor"}
_LINK_KINDS = {LinkType.PUMP: "pump", LinkType.PIPE: "meter", LinkType.CVPIPE: "meter"}
_PLACES = {
    **dict.fromkeys(("Tank", "Node", "Booster"), "node"),
    **dict.fromkeys(("Pump", "Valve", "Link"), "link"),
}


def tag_key(tag: Tag) -> str | None:
    """The key of the symbol that shows a tag. A node and a link may share an id."""
    return f"{_PLACES[tag.group]}:{tag.element}" if tag.group in _PLACES else None


def limit_key(limit: Limit) -> str:
    """The key of the symbol at which a limit applies."""
    return f"{'link' if limit.kind == 'flow' else 'node'}:{limit.id}"


def draw_network(system: System, flagged: Sequence[str] = ()) -> dict[str, Any]:
    """The map's nodes, links and symbols, in whole-number coordinates with y pointing down.

    The first few `flagged` keys get a symbol even if they have no tag.
    """
    network, geometry = system.network, read_geometry(system.network)
    top_left = np.array([geometry.points[:, 0].min(), geometry.points[:, 1].max()])
    scale = _EXTENT / np.ptp(geometry.points, axis=0).max()

    def on_page(points: object) -> Floats:
        placed: Floats = (np.reshape(np.array(points), (-1, 2)) - top_left) * (scale, -scale)
        return placed

    points = on_page(geometry.points)
    routes = {}
    for name, link in network.links.items():
        start, end = (geometry.points[node - 1] for node in network.link_ends[link])
        routes[name] = on_page([start, *geometry.bends.get(link, ()), end])
    return {
        "schematic": geometry.schematic,
        "nodes": [[name, *_whole(points[node - 1])] for name, node in network.nodes.items()],
        "links": [[name, *_whole(route)] for name, route in routes.items()],
        "symbols": _symbols(system, points, routes, flagged),
    }


def _symbols(
    system: System, points: Floats, routes: dict[str, Floats], flagged: Sequence[str]
) -> list[dict[str, Any]]:
    """A symbol for each reservoir, and for each element that has a tag."""
    network = system.network
    tags: dict[str, dict[str, str]] = defaultdict(dict)
    for tag in build_tags(system).values():
        if (key := tag_key(tag)) and not tag.writable:
            tags[key][tag.signal] = tag.name
    junctions = {f"node:{name}" for name in network.junctions} - tags.keys()
    untagged = [key for key in dict.fromkeys(flagged) if key in junctions][:_MAX_FLAGGED_JUNCTIONS]
    tanks = {f"node:{tank.id}": tank for tank in network.tanks}
    symbols = []
    for key in dict.fromkeys(
        [*tanks, *(f"node:{name}" for name in network.reservoirs), *tags, *untagged]
    ):
        place, _, name = key.partition(":")
        if place == "node":
            node = network.nodes[name]
            kind, point = _NODE_KINDS[network.node_types[node]], points[node - 1]
            kind = "booster" if kind == "sensor" and "Dose" in tags[key] else kind
            kind = "junction" if key in untagged else kind
        else:
            kind = _LINK_KINDS.get(network.link_types[network.links[name]], "valve")
            kind, point = "valve" if "Open" in tags[key] else kind, _middle(routes[name])
        tank = tanks.get(key)
        fill = tank.initial_m / tank.max_m if tank and tank.max_m else 0.0
        symbol = {"key": key, "id": name, "kind": kind, "at": _whole(point)}
        symbols.append(symbol | {"tags": tags[key], "fill": fill})
    return symbols


def _middle(route: Floats) -> Floats:
    middle: Floats = (route[(len(route) - 1) // 2] + route[len(route) // 2]) / 2
    return middle


def _whole(points: Floats) -> list[int]:
    return [round(value) for value in points.ravel().tolist()]
