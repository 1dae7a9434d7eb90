"""What the water that a plan leaves in the tanks is worth, in units of the objective."""

from typing import NamedTuple

import numpy as np

from twin.arrays import Floats, Ints


class WaterValue(NamedTuple):
    """The worth of the tanks' levels at one time."""

    prices: Floats
    """For each metre from `lows_m` up to `highs_m`. Above those, more water adds nothing."""
    refill_prices: Floats
    """For each metre below."""
    lows_m: Floats
    highs_m: Floats

    def of(self, levels_m: Floats) -> float:
        within_m = levels_m.clip(self.lows_m, self.highs_m) - self.lows_m
        return float(self.prices @ within_m - self.refill_prices @ (self.lows_m - levels_m).clip(0))


class WaterPrices(NamedTuple):
    """The MILP's dual prices of a metre in each tank. They hold only near its own levels."""

    ends_s: Ints
    prices: Floats
    """[period, tank]"""
    refill_prices: Floats
    reach_m: Floats

    def around(self, time_s: int, levels_m: list[Floats]) -> WaterValue:
        """The value at this time, between the lowest and the highest of these levels."""
        prices, most = self.prices[self.ends_s[:-1].searchsorted(time_s)], self.refill_prices
        lows_m, highs_m = np.min(levels_m, axis=0), np.max(levels_m, axis=0)
        # A limit that no plan can keep makes water look priceless.
        return WaterValue(
            prices.clip(-most, most), most, lows_m - self.reach_m, highs_m + self.reach_m
        )
