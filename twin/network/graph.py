"""A network as a graph: its zones, and distances through its links.

Nodes and links are EPANET's indices, from 1. A row or column is a node's index less 1. scipy is
imported late, as most commands need none.
"""

import math
from collections.abc import Collection, Iterable, Sequence
from typing import TYPE_CHECKING

import numpy as np

from twin.arrays import Floats
from twin.epanet.codes import LinkType
from twin.network.model import Network

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_ZONE_BORDERS = (LinkType.PUMP, LinkType.PRV, LinkType.PSV, LinkType.PBV, LinkType.FCV)


def link_graph(network: Network, cut_links: Collection[int] = ()) -> "csr_array":
    """[node, node]: how many links join the two, other than the cut ones."""
    ends = [pair for link, pair in network.link_ends.items() if link not in cut_links]
    return _graph(network, [*ends, *((end, start) for start, end in ends)], np.ones(2 * len(ends)))


def flow_graph(network: Network, arcs: Iterable[tuple[int, int, float]]) -> "csr_array":
    """[from node, to node]: the least of the lengths given as `(start, end, length)`."""
    least: dict[tuple[int, int], float] = {}
    for start, end, length in arcs:
        least[start, end] = min(length, least.get((start, end), math.inf))
    return _graph(network, list(least), np.array(list(least.values())))


def zones(network: Network, cut_links: Collection[int]) -> dict[int, int]:
    """For each node, the lowest node that it still reaches without the cut links."""
    from scipy.sparse.csgraph import connected_components

    labels = connected_components(link_graph(network, cut_links), directed=False)[1]
    lowest = np.unique(labels, return_index=True)[1] + 1
    return dict(enumerate(lowest[labels].tolist(), start=1))


def pressure_zones(network: Network, closed_links: Collection[int]) -> dict[int, int]:
    """The `zones` between pumps, pressure and flow regulating valves, and the closed links."""
    borders = {link for link, kind in network.link_types.items() if kind in _ZONE_BORDERS}
    return zones(network, borders.union(closed_links))


def distances(graph: "csr_array", starts: Sequence[int], count_links: bool = False) -> Floats:
    """The distance to each row from the nearest of the rows `starts`; infinite with no path."""
    from scipy.sparse.csgraph import dijkstra

    found: Floats = dijkstra(graph, indices=starts, unweighted=count_links, min_only=True)
    return found


def _graph(network: Network, ends: Sequence[tuple[int, int]], weights: Floats) -> "csr_array":
    from scipy.sparse import csr_array

    # A weight of 0 is stored like any other, and so is an arc.
    rows, columns = np.array(ends, dtype=np.int32).reshape(-1, 2).T - 1
    return csr_array((weights, (rows, columns)), shape=(len(network.nodes),) * 2)
