"""The price of chlorine near or past its band, at any number of nodes, as a few cuts of an LP.

A town has a row for each consumer and step, far too many for an LP. Their price is convex in the
doses, so each group of rows needs only its tangents at the doses tried so far (Kelley, 1960). Rows
are grouped by the dose that reaches them best, which leaves the groups nearly independent.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import highspy
import numpy as np
from scipy import sparse

from controller.linear_program import LinearProgram
from twin.arrays import Floats, Ints

# Of the room between the target and each limit. Old water is less sure than fresh.
_MARGINS = 0.3, 0.25
_NARROWEST_OF_BAND = 0.05
# Over this share of a margin the price rises from nothing. Nearer the limit, and past it, it is so
# many times as high again, so that no other node's need takes one to the very limit.
_RISING, _BEYOND = 0.8, 10.0
_MOST_ROUNDS, _GAP = 25, 0.01


class Tangents(NamedTuple):
    """For each group, its price at some doses and the slopes of that price."""

    prices: Floats
    slopes: Any
    """Sparse [group, dose]"""


class BandPrice:
    """Σ weight · price(undosed + gains · dose) over many rows, by group."""

    def __init__(
        self,
        gains: Any,
        undosed_mg_l: Floats,
        weights: Floats,
        band: tuple[float, float],
        target: float,
    ) -> None:
        """`gains` is sparse [row, dose], with no empty row. A weight is a price near the limit."""
        self._gains, self._undosed_mg_l, self._weights = gains, undosed_mg_l, weights
        rooms_mg_l = np.multiply(_MARGINS, [target - band[0], band[1] - target])
        margins_mg_l = rooms_mg_l.clip(_NARROWEST_OF_BAND * (band[1] - band[0]))
        self._inner_mg_l = band[0] + margins_mg_l[0], band[1] - margins_mg_l[1]
        self._widths_mg_l = _RISING * margins_mg_l
        self._leads = _largest_of_rows(gains)
        self.groups: int = 2 * gains.shape[1]
        """For each dose, one for too little chlorine and one for too much."""

    def tangents(self, doses_mg_l: Floats) -> Tangents:
        """Each group's price and slopes at these doses."""
        mg_l, (low, high) = self._undosed_mg_l + self._gains @ doses_mg_l, self._inner_mg_l
        rows = np.flatnonzero((mg_l < low) | (mg_l > high))
        is_high = mg_l[rows] > high
        widths_mg_l, weights = self._widths_mg_l[is_high * 1], self._weights[rows]
        depths = np.where(is_high, mg_l[rows] - high, low - mg_l[rows]) / widths_mg_l
        prices = (
            weights * widths_mg_l * (depths.clip(max=1) ** 2 / 2 + _BEYOND * (depths - 1).clip(0))
        )
        slopes = weights * np.where(depths > 1, _BEYOND, depths) * np.where(is_high, 1, -1)
        groups = 2 * self._leads[rows] + is_high
        by_group = sparse.csr_array((slopes, (groups, rows)), (self.groups, len(mg_l)))
        totals = np.bincount(groups, prices, self.groups).astype(np.float64)
        return Tangents(totals, by_group @ self._gains)


def _largest_of_rows(matrix: Any) -> Ints:
    """The column of each row's largest entry."""
    if not matrix.nnz:
        return np.zeros(0, dtype=np.int64)
    firsts = matrix.indptr[:-1]
    largest = np.maximum.reduceat(matrix.data, firsts).repeat(np.diff(matrix.indptr))
    columns: Ints = np.maximum.reduceat(matrix.indices * (matrix.data == largest), firsts)
    return columns


def solve_with_band(
    program: LinearProgram,
    band: BandPrice,
    guess: Floats,
    gap: float,
    interrupted: Callable[[], bool] | None,
) -> Floats | None:
    """The best doses of a program whose first columns they are, and whose last are the groups'.

    Tangents are added, first at a guess, until no doses can be better by more than about `gap`.
    """
    highs = program.load({"presolve": "off", "dual_feasibility_tolerance": 1e-9})
    first = len(program.costs) - band.groups
    doses, known, tangents = guess, np.zeros(band.groups), band.tangents(guess)
    best, least = None, math.inf
    for _ in range(_MOST_ROUNDS):
        short = np.flatnonzero(tangents.prices - known > gap / band.groups)
        if short.size:
            _add_cuts(highs, tangents.slopes[short], tangents.prices[short], doses, first + short)
        highs.run()
        if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            break
        point = np.array(highs.getSolution().col_value)
        doses, known, bound = point[: len(guess)], point[first:], program.costs @ point
        tangents = band.tangents(doses)
        if (cost := bound - known.sum() + tangents.prices.sum()) < least:
            best, least = doses, cost
        if least - bound <= gap + _GAP * (bound - known.sum()) or (interrupted and interrupted()):
            break
    return best


def _add_cuts(highs: highspy.Highs, slopes: Any, prices: Floats, at: Floats, columns: Any) -> None:
    """column ≥ price + slopes · (dose − at), for each row of the slopes."""
    indices = np.insert(slopes.indices, slopes.indptr[1:], columns).astype(np.int32)
    values = np.insert(-slopes.data, slopes.indptr[1:], 1.0)
    starts = (slopes.indptr[:-1] + np.arange(len(prices))).astype(np.int32)
    lows = prices - slopes @ at
    highs.addRows(len(prices), lows, lows + math.inf, len(values), starts, indices, values)
