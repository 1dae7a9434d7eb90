"""The price of chlorine near or past its band, at any number of nodes, as a few cuts of an LP.

A town has a row for each consumer and step, far too many for an LP. Their price is convex in the
doses, so each group of rows needs only its tangents at the doses tried so far (Kelley, 1960). Rows
are grouped by the dose that reaches them best, which leaves the groups nearly independent.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from twin.arrays import Floats, Ints

# Of the room between the target and each limit. Old water is less sure than fresh.
_MARGINS = 0.4, 0.25
# Of the price at the limit, to which that in the margin rises from nothing.
_BEYOND = 10.0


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
        """`gains` is sparse [row, dose], with no empty row. A weight is the price at the limit."""
        self._gains, self._undosed_mg_l, self._weights = gains, undosed_mg_l, weights
        self._widths_mg_l = np.multiply(_MARGINS, [target - band[0], band[1] - target]).clip(1e-6)
        self._inner_mg_l = band[0] + self._widths_mg_l[0], band[1] - self._widths_mg_l[1]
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
