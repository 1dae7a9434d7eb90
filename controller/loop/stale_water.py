"""When stale water calls for other pumping, and which drives are nearest to it."""

import numpy as np

from controller.planning.budget import flushing_rest_s
from controller.planning.problem import Problem
from twin.arrays import Floats, Ints
from twin.network.graph import distances, link_graph

# In the band's widths: this far into its margin, chlorine is in danger.
_STALE_FROM = 0.1


class StaleWaterWatch:
    """Remembers the stale water that a search had to leave, such as that of a dead end.

    On a large network a search is slow, so for a while only worse water starts another.
    """

    def __init__(self) -> None:
        self._left: Floats | float = 0.0
        self._until_s = 0

    def threatened(self, problem: Problem, depths: Floats) -> str | None:
        """The protected node in most danger, given how deep each gets into its margin; or None."""
        beyond = depths - self._left * (problem.start_s < self._until_s)
        if beyond.max(initial=0.0) <= _STALE_FROM:
            return None
        return problem.system.protected_nodes[int(beyond.argmax())]

    def searched(self, problem: Problem, depths: Floats) -> None:
        """Note the depths that a search has ended with."""
        self._left, self._until_s = depths, problem.start_s + flushing_rest_s(problem)


def drives_by_nearness(problem: Problem, node: str) -> Ints:
    """The numbers of the drives, those fewest links away from a node first."""
    network = problem.system.network
    hops = distances(link_graph(network), [network.nodes[node] - 1], count_links=True)
    ends = [network.link_ends[drive.index] for drive in problem.system.drives]
    return np.argsort(
        [min(hops[first - 1], hops[second - 1]) for first, second in ends], kind="stable"
    )
