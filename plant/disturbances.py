"""What the events under way, and the demand noise, do to the plant."""

import math
from collections import defaultdict
from collections.abc import Iterator
from typing import TypeVar

import numpy as np

from plant import settings as events
from plant.equipment import Equipment, Troubles
from plant.settings import Event
from plant.water import Water
from twin.arrays import Floats

E = TypeVar("E")
# Factors multiply, and far beyond this EPANET finds no solution.
_MOST_DEMAND_FACTOR = 1e6


class Disturbances:
    """The events under way, and their effects on the water and the equipment.

    Effects are worked out afresh from all active events, so that any of them may overlap.
    """

    def __init__(self, water: Water, equipment: Equipment) -> None:
        self._water, self._equipment = water, equipment
        self._system, self._network = water.engine.system, water.engine.network
        self._active: dict[int, Event] = {}
        self._leak_coefficients: dict[int, float] = {}
        self._drift_factors = np.ones(len(self._network.consumers))
        self._event_factors = np.ones(len(self._network.consumers))

    def active(self, kind: type[E]) -> list[E]:
        """The events of this type that are under way, in the order in which they began."""
        return [event for event in self._active.values() if isinstance(event, kind)]

    def set_demand_drift(self, factors: Floats) -> None:
        """Set each consumer's factor for noise and growth together."""
        self._drift_factors = factors
        self._water.scale_demands(self._drift_factors * self._event_factors)

    def begin(self, key: int, event: Event) -> None:
        """Put an event into effect, until `end` is called with the same key."""
        if isinstance(event, events.Leak):
            node = self._network.nodes[event.node]
            self._leak_coefficients[key] = self._water.leak_coefficient(node, event.flow)
        self._active[key] = event
        self._refresh(event)

    def end(self, key: int) -> None:
        self._refresh(self._active.pop(key))

    def _refresh(self, changed: Event) -> None:
        match changed:
            case events.DemandChange():
                self._refresh_demands()
            case events.Leak(node=node):
                here = [
                    k
                    for k, e in self._active.items()
                    if isinstance(e, events.Leak) and e.node == node
                ]
                total = sum(self._leak_coefficients[key] for key in here)
                self._water.set_leak(self._network.nodes[node], total)
            case events.PumpTrip() | events.PipeClosure() | events.BoosterFailure():
                self._refresh_equipment()
            case events.Hand() | events.ValveStuck():
                self._refresh_equipment()
            case events.SourceQuality(node=node) if chlorine := self._water.engine.chlorine:
                given = [e.chlorine for e in self.active(events.SourceQuality) if e.node == node]
                chlorine.set_source_water(self._network.nodes[node], given[-1] if given else None)
            case events.DecayChange():
                self._water.scale_decay(
                    math.prod(e.factor for e in self.active(events.DecayChange))
                )

    def _refresh_equipment(self) -> None:
        shut = [event.pump for event in self.active(events.PumpTrip)]
        shut += [event.link for event in self.active(events.PipeClosure)]
        boosters = [booster.id for booster in self._system.boosters]
        failed = {boosters.index(event.booster) for event in self.active(events.BoosterFailure)}
        links = self._network.links
        self._equipment.set_troubles(
            Troubles(
                shut={links[name] for name in shut},
                in_hand={links[e.pump]: e.state == "on" for e in self.active(events.Hand)},
                stuck={links[event.valve] for event in self.active(events.ValveStuck)},
                failed_boosters=failed,
            )
        )

    def _refresh_demands(self) -> None:
        consumers = self._network.consumers
        self._event_factors = np.ones(len(consumers))
        shifts_s = np.zeros(len(consumers), dtype=np.int64)
        extra: dict[int, float] = defaultdict(float)
        for event in self.active(events.DemandChange):
            chosen = [event.nodes is None or name in event.nodes for name in consumers]
            self._event_factors[chosen] *= 1.0 if event.factor is None else event.factor
            self._event_factors.clip(max=_MOST_DEMAND_FACTOR, out=self._event_factors)
            shifts_s[chosen] += event.shift_s or 0
            for node, share in self._shares(event):
                extra[node] += share * (event.extra or 0.0)
        self._water.set_extra_demands({node: flow for node, flow in extra.items() if flow})
        self._water.shift_demands(shifts_s)
        self.set_demand_drift(self._drift_factors)

    def _shares(self, event: events.DemandChange) -> Iterator[tuple[int, float]]:
        """Extra flow is split evenly among named nodes, or else among consumers by their size."""
        network = self._network
        if event.nodes:
            weights = {network.nodes[name]: 1.0 for name in event.nodes}
        else:
            weights = {node: network.base_demand_m3_s[node] for node in network.consumers.values()}
        total = sum(weights.values())
        return ((node, weight / total) for node, weight in weights.items())
