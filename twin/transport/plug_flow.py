"""When the water that leaves a pipe went into it, also where the flow stops or reverses.

Each drop keeps one label, in mL along its conduit, for as long as it is inside. Water that enters
in a step takes a range of labels and water that leaves gives one up, so a drop that leaves went in
with the last range that took its label. A conduit is a link, or a tank with plug flow.
"""

from typing import NamedTuple

import numpy as np

from twin.arrays import Floats, Ints

ML_PER_M3 = 1e6
# Parcels are merged down to about so many in a conduit.
_PARCELS = 64


class Parcels(NamedTuple):
    """The bodies of water in the conduits, in order of conduit and then of place."""

    conduits: Ints
    bounds: Floats
    """[2, parcel]: where each begins and ends, as shares of its conduit from the first node."""


class Passages(NamedTuple):
    """[2, step, conduit]: the ranges of labels that enter and that leave, in mL."""

    entering: Ints
    leaving: Ints
    before: Ints
    """[2, conduit]: the range that is inside at the start."""
    after: Ints
    """Likewise, at the end."""


class Stays(NamedTuple):
    """Each body of water that entered a conduit in one step and left it in one step."""

    conduits: Ints
    entered: Ints
    """The step; negative for a parcel that was there at the start, counted from the last."""
    left: Ints
    """The step; the number of steps for what is still inside at the end."""
    labels: Ints
    """[2, stay]"""


def through_links(moved_ml: Ints, volumes_ml: Ints) -> Passages:
    """The passages of links with these volumes, given [step, link] what moves through them."""
    at_first_node = -_totals(moved_ml)
    first = np.stack((at_first_node[1:], at_first_node[:-1]))
    first = np.where(moved_ml > 0, first, first[::-1])
    inside = np.stack((np.zeros_like(volumes_ml), volumes_ml))
    entering, leaving = first + volumes_ml * (moved_ml < 0), first + volumes_ml * (moved_ml > 0)
    return Passages(entering, leaving, inside, inside + at_first_node[-1])


def through_tanks(in_ml: Ints, out_ml: Ints, held_ml: Ints, is_stack: Ints) -> Passages:
    """The passages of tanks that are first in and first out, or else last in and first out."""
    taken = _totals(out_ml)
    top = held_ml + _totals(in_ml) - taken * is_stack
    filled = top[:-1] + in_ml
    leaving = np.where(is_stack, (filled - out_ml, filled), (taken[:-1], taken[1:]))
    bottom = taken[-1] * (1 - is_stack)
    before, after = (0 * held_ml, held_ml), (bottom, np.maximum(top[-1], bottom))
    return Passages(np.stack((top[:-1], filled)), leaving, np.stack(before), np.stack(after))


def find_stays(parcels: Parcels, passages: Passages) -> Stays:
    """Match all the water that leaves, or is left inside, with where it came from."""
    entering, leaving, before, after = passages
    count = before.shape[1]
    moves = np.stack((entering, leaving), axis=2).reshape(2, -1, count)
    # Every conduit gets a stretch of its own on one axis.
    lows = np.minimum(moves[0].min(axis=0), before[0])
    spans = np.maximum(moves[1].max(axis=0), before[1]) - lows
    offsets = np.cumsum(spans) - spans - lows
    held = np.rint(parcels.bounds * before[1, parcels.conduits]).astype(np.int64)
    ranges = np.hstack(
        (held + offsets[parcels.conduits], (moves + offsets).reshape(2, -1), after + offsets)
    )
    events = np.flatnonzero(ranges[1] > ranges[0])
    cuts, places = np.unique(ranges[:, events], return_inverse=True)
    firsts, ends = places.reshape(2, -1)
    sizes = ends - firsts
    pieces = np.arange(sizes.sum()) - np.repeat(np.cumsum(sizes) - ends, sizes)
    # Sorted by piece and then by time, each leaving follows its entering.
    keys = np.sort(pieces << 32 | np.repeat(events, sizes))
    pieces, events = keys >> 32, (keys & 0xFFFFFFFF) - len(parcels.conduits)
    rounds = events // count
    is_leaving = (events >= 0) & (rounds & 1 == 1) | (rounds == moves.shape[1])
    outs = np.flatnonzero(is_leaving[1:] & ~is_leaving[:-1] & (pieces[1:] == pieces[:-1])) + 1
    conduits, ins, pieces = events[outs] - rounds[outs] * count, events[outs - 1], pieces[outs]
    labels = np.stack((cuts[pieces], cuts[pieces + 1])) - offsets[conduits]
    return Stays(conduits, np.where(ins < 0, ins, rounds[outs - 1] >> 1), rounds[outs] >> 1, labels)


def merged(parcels: Parcels, values: Floats) -> tuple[Parcels, Floats]:
    """Fewer parcels, with the means of their values [parcel, column].

    Parcels keep their bounds as they move, so only slivers merge and fronts stay sharp.
    """
    (begins, ends), conduits = parcels.bounds, parcels.conduits
    if not len(conduits):
        return parcels, values
    cells = conduits * _PARCELS + ((begins + ends) / 2 * _PARCELS).astype(np.int64)
    firsts = np.flatnonzero(np.diff(cells, prepend=-1))
    shares = (ends - begins)[:, None]
    means = np.add.reduceat(values * shares, firsts) / np.add.reduceat(shares, firsts)
    bounds = np.stack((begins[firsts], np.maximum.reduceat(ends, firsts)))
    return Parcels(conduits[firsts], bounds), means


def _totals(steps: Ints) -> Ints:
    return np.vstack((np.zeros_like(steps[:1]), np.cumsum(steps, axis=0)))
