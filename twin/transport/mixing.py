"""Which water each place holds in each step: how much comes from where, and how old it is.

An unknown is a parcel at the start, or a place at one edge of the steps. A place's value at an
edge is the mean of what reached it in the step before, as in EPANET.
"""

from typing import NamedTuple

import numpy as np

from twin.arrays import Bools, Floats, Ints
from twin.transport.flows import Flows
from twin.transport.layout import Contents
from twin.transport.plug_flow import (
    ML_PER_M3,
    Parcels,
    Passages,
    find_stays,
    through_links,
    through_tanks,
)


class Transfers(NamedTuple):
    """Bodies of water that each go from one unknown to another, and age on the way."""

    targets: Ints
    origins: Ints
    amounts: Floats
    conduits: Ints
    since: Ints
    until: Ints
    """The edges between which each ages in its conduit."""


class Mixing:
    """The transfers of water under some flows, with each place's inflow and outflow."""

    def __init__(self, start: Contents, flows: Flows) -> None:
        self._layout = layout = start.layout
        self._stored_m3, self._parcels = flows.stored_m3 + layout.extra_m3, start.parcels
        self.first, self.steps = len(start.parcels.conduits), len(flows.moved_m3)
        """`first` is the number of the unknown for place 0 at the start."""
        self.size = self.first + (self.steps + 1) * layout.size
        self._moved_ml = np.rint(flows.moved_m3 * ML_PER_M3).astype(np.int64)
        forwards, backwards = np.maximum(flows.moved_m3.T, 0), np.maximum(-flows.moved_m3.T, 0)
        at_first, at_second = layout.at_ends
        self.inflow_m3: Floats = (at_second @ forwards + at_first @ backwards).T
        self.outflow_m3: Floats = (at_first @ forwards + at_second @ backwards).T
        """[step, node], through links."""
        self.drawn_m3 = np.zeros(self.inflow_m3.shape)
        """[step, node]: what wells draw from outside the network."""
        self.drawn_m3[:, layout.wells] = (self.outflow_m3 - self.inflow_m3)[:, layout.wells].clip(0)

        passed, self.parcels_after, remaining = self._through_conduits()
        moving = _joined(passed, *self._inside_tanks())
        totals_m3 = np.bincount(moving.targets, moving.amounts, self.size)
        by_step = totals_m3[self.first + layout.size :].reshape(self.steps, -1)
        by_step[:, layout.wells] += self.drawn_m3[:, layout.wells]
        # A reservoir's water is its own, whatever flows into it.
        by_step[:, layout.reservoirs] = np.inf
        self.is_fed: Bools = by_step > 0
        """[step, place]: whether any water reaches it."""
        shares = moving._replace(amounts=moving.amounts / totals_m3[moving.targets])
        self.transfers = _joined(shares, self._standing(), remaining)
        """Their amounts are shares. Targets from `size` on are the `parcels_after`."""

    def unknowns(self, edges: Ints, places: Ints) -> Ints:
        """The number of each place's unknown at each edge."""
        return self.first + edges * self._layout.size + places

    def _through_conduits(self) -> tuple[Transfers, Parcels, Transfers]:
        """What passes through conduits, and the parcels left in them with their origins."""
        layout, passages = self._layout, self._passages()
        conduits, entered, left, labels = find_stays(self._parcels, passages)
        is_reversed = np.pad(self._moved_ml < 0, ((0, 1), (0, len(layout.tanks))))
        feeding = np.hstack((layout.link_ends, [layout.inlets] * 2))
        fed = np.hstack((layout.receiving[layout.link_ends[::-1]], [layout.contents] * 2))
        since = np.maximum(entered + 1, 0)
        origins = self.unknowns(since, feeding[is_reversed[since - 1, conduits] * 1, conduits])
        origins = np.where(entered < 0, self.first + entered, origins)
        targets = self.unknowns(left + 1, fed[is_reversed[left, conduits] * 1, conduits])
        amounts_m3 = (labels[1] - labels[0]) / ML_PER_M3
        stays = Transfers(
            targets, origins, amounts_m3, conduits, since, np.minimum(left + 1, self.steps)
        )
        inside, gone = np.flatnonzero(left == self.steps), np.flatnonzero(left < self.steps)
        remaining = _some(stays, inside)._replace(
            targets=self.size + np.arange(len(inside)), amounts=np.ones(len(inside))
        )
        low, high = passages.after[:, remaining.conduits]
        parcels = Parcels(remaining.conduits, (labels[:, inside] - low) / (high - low))
        return _some(stays, gone), parcels, remaining

    def _passages(self) -> Passages:
        layout = self._layout
        in_m3, out_m3 = self.inflow_m3[:, layout.tanks], self.outflow_m3[:, layout.tanks]
        # A queue that overflows loses its oldest water.
        spills = np.isclose(self._stored_m3[1:], layout.full_m3) & (layout.is_stack == 0)
        out_m3 = np.maximum(out_m3, (in_m3 - np.diff(self._stored_m3, axis=0)) * spills)
        in_ml, out_ml, held_ml = (
            np.rint(m3 * ML_PER_M3 * layout.is_plug_flow).astype(np.int64)
            for m3 in (in_m3, out_m3, self._stored_m3[0])
        )
        of_links = through_links(self._moved_ml, layout.volumes_ml)
        of_tanks = through_tanks(in_ml, out_ml, held_ml, layout.is_stack)
        return Passages(
            *(np.concatenate(both, -1) for both in zip(of_links, of_tanks, strict=True))
        )

    def _inside_tanks(self) -> list[Transfers]:
        """A mixed tank takes in its inflow, and trades water with any part that it does not mix."""
        layout, stored_m3 = self._layout, self._stored_m3
        unmixed_m3 = np.maximum(stored_m3 - layout.mixing_m3, 0.0)
        gained_m3, is_mixed = np.diff(unmixed_m3, axis=0), ~layout.is_plug_flow
        contents, unmixed = layout.contents, layout.unmixed
        # A stack that only fills shows its newest water.
        shows_inflow = is_mixed | (layout.is_stack > 0) & (self.outflow_m3[:, layout.tanks] == 0)
        return [
            self._each_step(contents, contents, (stored_m3 - unmixed_m3)[:-1] * is_mixed, ages=1),
            self._each_step(
                contents, layout.inlets, self.inflow_m3[:, layout.tanks] * shows_inflow
            ),
            self._each_step(contents, unmixed, -gained_m3, ages=1),
            self._each_step(unmixed, unmixed, unmixed_m3[:-1], ages=1),
            self._each_step(unmixed, contents, gained_m3),
            self._each_step(layout.tanks, contents, np.ones(gained_m3.shape)),
        ]

    def _standing(self) -> Transfers:
        """A place that no water reaches keeps what it has."""
        places = np.arange(self._layout.size)
        return self._each_step(places, places, np.where(self.is_fed, 0.0, 1.0), ages=1)

    def _each_step(self, targets: Ints, origins: Ints, amounts: Floats, ages: int = 0) -> Transfers:
        """Transfers between pairs of places, where amounts [step, pair] are positive."""
        steps, pairs = np.nonzero(amounts > 0)
        until = steps + 1
        return Transfers(
            self.unknowns(until, targets[pairs]),
            self.unknowns(until - ages, origins[pairs]),
            amounts[steps, pairs],
            self._layout.beside[origins[pairs]],
            until - ages,
            until,
        )


def _joined(*parts: Transfers) -> Transfers:
    return Transfers(*map(np.concatenate, zip(*parts, strict=True)))


def _some(transfers: Transfers, chosen: Ints) -> Transfers:
    return Transfers._make(part[chosen] for part in transfers)
