"""Demand, from the water balance of each zone, by a Kalman filter.

A zone draws the file's demand × forecast × level[zone] × (1 + swing + habit[hour]). The level
lasts, the swing fades within hours, and the habit comes back each day.
"""

from collections import deque
from dataclasses import dataclass

import numpy as np

from controller.estimator.swings import SwingFit
from twin.arrays import Bools, Floats, Ints
from twin.clock import DAY_S, HOUR_S
from twin.network.demand import Demand
from twin.network.graph import zones
from twin.series import StepSeries
from twin.system import System
from twin.tags.names import flow_tag, pump_tag
from twin.tags.tag_list import metered_links

_HOURS = DAY_S // HOUR_S
# Standard deviations, as shares of demand.
_LEVEL, _LEVEL_PER_ROOT_HOUR = 0.12, 0.014
_HABIT, _HABIT_LASTS_S = 0.04, 7 * DAY_S
# A swing of so many of its standard deviations for long is no noise, so the level is let loose.
_SURPRISE_SIGMAS, _LOOSE_PER_ROOT_HOUR = 2.0, 0.08
_LEVEL_RANGE = 0.05, 10.0
_LEAST_SHAPE = 0.05
_REMEMBERED_S = 2 * DAY_S


@dataclass(frozen=True)
class Zone:
    """A part of the network with a flow meter on every way in and out."""

    consumers: tuple[int, ...]
    tanks: tuple[int, ...]
    """By position."""
    meters: dict[str, int]
    """By tag: +1 for a flow into the zone, −1 for one out of it."""


def find_zones(system: System) -> list[Zone]:
    """The zones with consumers, as pumps, commanded valves and links at sources divide them."""
    network = system.network
    meters = {pump.index: pump_tag(pump.id, "Flow") for pump in network.pumps}
    sources = set(network.sources.values())
    for name, link in metered_links(system).items():
        if name in system.settings.valves or sources & set(network.link_ends[link]):
            meters[link] = flow_tag(name)
    zone_of = zones(network, meters)
    found = []
    for zone in sorted({zone_of[node] for node in network.consumers.values()}):
        ends = {
            tag: [zone_of[n] == zone for n in network.link_ends[k]] for k, tag in meters.items()
        }
        found.append(
            Zone(
                consumers=tuple(n for n in network.consumers.values() if zone_of[n] == zone),
                tanks=tuple(n for n, t in enumerate(network.tanks) if zone_of[t.index] == zone),
                meters={tag: into - out for tag, (out, into) in ends.items() if into != out},
            )
        )
    return found


class DemandFilter:
    """A Kalman filter of demand: each zone's level, and a swing and habits that all share."""

    def __init__(self, system: System, forecast: StepSeries | None) -> None:
        self.zones, self._forecast = find_zones(system), forecast
        self._demand, self._count = Demand(system.network), len(self.zones)
        nobody = dict.fromkeys(system.network.consumers.values(), 0.0)
        self._members = [nobody | dict.fromkeys(zone.consumers, 1.0) for zone in self.zones]
        self._state = np.concatenate((np.ones(self._count), np.zeros(1 + _HOURS)))
        self._swings, self._summed = SwingFit(), np.ones(self._count, dtype=bool)
        spreads = np.repeat([_LEVEL, self._swings.spread, _HABIT], [self._count, 1, _HOURS])
        self._covariance = np.diag(spreads**2)
        self._time_s = 0
        self._weights = np.ones(self._count)
        self._seen: deque[tuple[int, float]] = deque()
        """From when, and the factor on all demand together that was found."""
        self.by_node: dict[int, float] = {}

    def total_m3_s(self, edges_s: Ints) -> Floats:
        """All consumers' mean demand between each edge and the next, as estimated or forecast."""
        return self._demand.total_m3_s(edges_s, self.by_node) * self.factors(edges_s)

    def factors(self, edges_s: Ints) -> Floats:
        """The factor on all demand between each edge and the next, on top of `by_node`.

        It is as found for the past, and as forecast from then on.
        """
        middles_s = (edges_s[1:] + edges_s[:-1]) // 2
        fading = np.exp(-np.maximum(middles_s - self._time_s, 0) / self._swings.lasts_s)
        swing, habits = self._state[self._count], self._state[self._count + 1 :]
        shape = 1 + swing * fading + habits[middles_s // HOUR_S % _HOURS]
        if self._seen and middles_s[0] < self._time_s:
            past = middles_s < self._time_s
            shape[past] = np.interp(middles_s[past], *np.array(self._seen).T) / self.mean_level
        factors: Floats = np.maximum(shape, _LEAST_SHAPE)
        return factors * self._forecast.means(edges_s) if self._forecast else factors

    def series(self, edges_s: Ints) -> StepSeries:
        """`factors` as a series over run time, valid between the first edge and the last."""
        starts_s = tuple((edges_s[:-1] - edges_s[0]).tolist())
        length_s = int(edges_s[-1] - edges_s[0])
        return StepSeries(
            starts_s, tuple(self.factors(edges_s).tolist()), length_s + 1, -int(edges_s[0])
        )

    def update(
        self, start_s: int, end_s: int, excess_m3: Floats, uncertainty_m3: Floats, known: Bools
    ) -> None:
        """Correct the estimate by one window's water balance, in the zones that are `known`.

        `excess_m3` is what each zone drew beyond the model's, to within `uncertainty_m3`.
        """
        edges_s, count = np.array([start_s, end_s]), self._count
        planned_m3 = np.array([self._demand.total_m3_s(edges_s, m)[0] for m in self._members])
        planned_m3 *= end_s - start_s
        levels = self._state[:count]
        drawn_m3 = planned_m3 * levels * self.factors(edges_s)[0] + excess_m3
        planned_m3 *= self._forecast.means(edges_s)[0] if self._forecast else 1.0
        if known.any():
            if (known != self._summed).any():
                self._swings.skip()
                self._summed = known.copy()
            error_m3 = float(np.linalg.norm(uncertainty_m3[known]))
            self._swings.add(start_s, end_s, drawn_m3 @ known, planned_m3 @ known, error_m3)
        self._age(end_s)
        habit = count + 1 + (start_s + end_s) // 2 // HOUR_S % _HOURS
        shape = 1 + self._state[count] + self._state[habit]
        slopes = np.zeros((count, len(self._state)))
        slopes[:, :count] = np.diag(planned_m3 * shape)
        slopes[:, count] = slopes[:, habit] = planned_m3 * levels
        # With one zone, the swing is all the noise that there is.
        local = self._swings.spread * np.sqrt(1.01 - planned_m3 / (planned_m3.sum() or 1.0))
        local *= np.sqrt(2 * self._swings.lasts_s / (end_s - start_s)) * planned_m3
        variances = (uncertainty_m3**2 + local**2 + 1e-9)[known]
        slopes, misses_m3 = slopes[known], (drawn_m3 - planned_m3 * levels * shape)[known]
        spread = slopes @ self._covariance @ slopes.T + np.diag(variances)
        gain = np.linalg.solve(spread, slopes @ self._covariance).T
        self._state = self._state + gain @ misses_m3
        self._covariance = self._covariance - gain @ spread @ gain.T
        self._state[:count] = self._state[:count].clip(*_LEVEL_RANGE)
        self._weights += planned_m3
        self._remember((start_s + end_s) // 2, 1 + self._state[count] + self._state[habit])

    @property
    def spread(self) -> float:
        """The standard deviation of demand about its forecast, as a share of it."""
        shares = self._weights / self._weights.sum()
        of_level = shares @ self._covariance[: self._count, : self._count] @ shares
        return float(np.sqrt(self._swings.spread**2 + of_level))

    @property
    def mean_level(self) -> float:
        """The zones' lasting factors on demand, averaged by their planned volumes."""
        if not self.zones:
            return 1.0
        return float(np.average(self._state[: self._count], weights=self._weights))

    def _age(self, time_s: int) -> None:
        elapsed_s, count, self._time_s = time_s - self._time_s, self._count, time_s
        lasts_s = np.repeat([np.inf, self._swings.lasts_s, _HABIT_LASTS_S], [count, 1, _HOURS])
        kept = np.exp(-elapsed_s / lasts_s)
        added = np.repeat([0.0, self._swings.spread, _HABIT], [count, 1, _HOURS]) ** 2 * (
            1 - kept**2
        )
        added[:count] = _LEVEL_PER_ROOT_HOUR**2 * elapsed_s / HOUR_S
        self._covariance = self._covariance * np.outer(kept, kept) + np.diag(added)
        if abs(self._state[count]) > _SURPRISE_SIGMAS * self._swings.spread:
            self._covariance[:count, :count] += _LOOSE_PER_ROOT_HOUR**2 * elapsed_s / HOUR_S
        self._state[count:] *= kept[count:]

    def _remember(self, time_s: int, shape: float) -> None:
        self._seen.append((time_s, shape * self.mean_level))
        while self._seen[0][0] < time_s - _REMEMBERED_S:
            self._seen.popleft()
        levels = self._state[: self._count].tolist()
        self.by_node = {
            n: level for z, level in zip(self.zones, levels, strict=True) for n in z.consumers
        }
