"""Which of the coming hours are cheap, and which are dear."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from twin.arrays import Bools, Floats
from twin.clock import DAY_S, MINUTE_S
from twin.series import StepSeries

SLOT_S = 5 * MINUTE_S
AHEAD_S = np.arange(0, DAY_S + 1, SLOT_S)
"""The edges of the slots into which the next 24 h are cut, counted from now."""

# A fuller tank costs a few per cent more to pump into, which a smaller spread would not repay.
_LEAST_SPREAD = 0.1
_BAND_SHARE = 0.25


@dataclass(frozen=True)
class PriceBands:
    """The cheap and the dear slots of the next 24 h. A middle price is in neither."""

    cheap: Bools
    dear: Bools


def price_bands(tariffs: Sequence[StepSeries], time_s: int) -> PriceBands:
    """Rank the mean of these prices, slot by slot, against the next 24 h.

    rank = Σ (price − lower prices) / Σ |price − other prices|, from 0 to 1. It depends on
    differences alone, so negative prices need no care, and a ripple on a plateau hardly counts.
    """
    prices = np.mean([tariff.at(time_s + AHEAD_S[:-1]) for tariff in tariffs], axis=0)
    if _is_flat(prices):
        return PriceBands(*np.zeros((2, len(prices)), dtype=bool))
    distinct, of_slot, slots = np.unique(prices, return_inverse=True, return_counts=True)
    above = distinct[:, None] - distinct
    rank = (np.maximum(above, 0) @ slots / (np.abs(above) @ slots))[of_slot]
    return PriceBands(rank < _BAND_SHARE, rank > 1 - _BAND_SHARE)


def rationed(bands: PriceBands, starts: int | None, time_s: int, rested_s: int) -> PriceBands:
    """The bands for a pump that may have too few starts: one goes to each of the longest spells.

    The other cheap spells count as middle, as does the rest of one in which the pump has stopped.
    """
    begins = bands.cheap & ~np.roll(bands.cheap, 1)
    if starts is None or not begins.any() or starts > begins.sum():
        return bands
    # A spell under way now is the one that begins last, a day later.
    spell = (np.cumsum(begins) - 1) % begins.sum()
    # Ties go by the time of day, so that each cycle chooses alike.
    begins_s = time_s + AHEAD_S[:-1][begins]
    longest = np.lexsort((begins_s % DAY_S, -np.bincount(spell[bands.cheap])))[:starts]
    cheap = bands.cheap & np.isin(spell, longest)
    if 0 < rested_s < time_s - (begins_s[spell[0]] - DAY_S) and not begins[0]:
        cheap &= ~np.logical_and.accumulate(cheap)
    return PriceBands(cheap, bands.dear)


def is_flat(tariffs: Sequence[StepSeries]) -> bool:
    """Whether none of these prices ever varies enough to move pumping for."""
    return all(_is_flat(np.array(tariff.values)) for tariff in tariffs)


def _is_flat(prices: Floats) -> bool:
    return bool(np.ptp(prices) <= _LEAST_SPREAD * np.abs(prices).max())
