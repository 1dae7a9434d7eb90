"""What the network file says that consumers draw, over time."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping
from functools import cache

import numpy as np

from twin.arrays import Floats, Ints
from twin.clock import DAY_S
from twin.epanet.codes import Option
from twin.epanet.toolkit import Project
from twin.network.model import DemandCategory, Network
from twin.series import StepSeries

_LONGEST_CYCLE_S = 366 * DAY_S


class Demand:
    """The consumers' total demand over time, by the file's base demands and patterns."""

    def __init__(self, network: Network, parts: Iterable[DemandCategory] | None = None) -> None:
        """`parts` are the demands to add up, if not what the consumers draw."""
        project, clock = network.open(), network.clock
        scale = project.call("getoption", Option.DEMANDMULT) * network.units.flow.si
        self._bases_m3_s: dict[int, dict[int, float]] = defaultdict(lambda: defaultdict(float))
        for part in network.draws if parts is None else parts:
            self._bases_m3_s[part.pattern][part.node] += part.base * scale
        self._bases_m3_s = dict(self._bases_m3_s)
        self._patterns = {
            pattern: StepSeries.regular(
                project.pattern(pattern), clock.pattern_step_s, clock.pattern_start_s
            )
            for pattern in self._bases_m3_s
        }
        self._clock = clock

    def total_m3_s(self, edges_s: Ints, factors: Mapping[int, float] | None = None) -> Floats:
        """The mean between each edge and the next, with a factor on any junction's demand."""
        total = np.zeros(len(edges_s) - 1)
        for pattern, bases in self._bases_m3_s.items():
            weight = sum(base * (factors or {}).get(node, 1.0) for node, base in bases.items())
            total += weight * self._patterns[pattern].means(edges_s)
        return total

    def as_factors(self, forecast_m3_s: StepSeries) -> StepSeries:
        """What the file's demands must be multiplied by, so that they add up to a forecast."""
        periods_s = [series.period_s for series in self._patterns.values()]
        period_s = max(
            forecast_m3_s.period_s,
            min(math.lcm(forecast_m3_s.period_s, *periods_s), _LONGEST_CYCLE_S),
        )
        pattern_edges = StepSeries.regular(
            [0.0], self._clock.pattern_step_s, self._clock.pattern_start_s
        )
        changes_s = {*forecast_m3_s.changes_s(0, period_s), *pattern_edges.changes_s(0, period_s)}
        edges_s = np.array([0, *sorted(changes_s), period_s])
        in_file = self.total_m3_s(edges_s)
        factors = np.divide(
            forecast_m3_s.means(edges_s), in_file, np.ones(len(in_file)), where=in_file > 0
        )
        return StepSeries(tuple(edges_s[:-1].tolist()), tuple(factors.tolist()), period_s)


def inflow_junctions(network: Network, project: Project) -> list[int]:
    """The junctions at which water may enter: those with a demand that is ever negative."""
    factors = cache(project.pattern)
    is_ever_negative = (
        d for d in network.demands if any(d.base * factor < 0 for factor in factors(d.pattern))
    )
    return list(dict.fromkeys(demand.node for demand in is_ever_negative))
