"""Linear programs, with or without integers, solved by HiGHS on one thread."""

import math
import threading
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import dataclass
from typing import Any

import highspy
import numpy as np
from scipy import sparse

from twin.arrays import Bools, Floats

_COLUMN_WISE = _MINIMISE = 1
_FEASIBLE = 2
_POLL_S = 0.05
# A smaller program is solved before anyone could wait for it.
_SLOW_FROM_ENTRIES = 1000
QUICK = {
    f"mip_heuristic_run_{name}": False
    for name in ("rins", "rens", "root_reduced_cost", "feasibility_jump")
}
"""On a small program, these heuristics take longer than all the rest."""


@dataclass(frozen=True)
class LinearProgram:
    """Minimise costs · x, where row_lows ≤ matrix x ≤ row_highs and lows ≤ x ≤ highs."""

    costs: Floats
    matrix: Any
    row_lows: Floats
    row_highs: Floats
    lows: Floats
    highs: Floats
    integer: Bools | None = None

    def solve(
        self,
        options: Mapping[str, object] | None = None,
        seconds: float = math.inf,
        start: Floats | None = None,
        interrupted: Callable[[], bool] | None = None,
    ) -> Floats | None:
        """The best point found, or None. `start` may hold NaN for what HiGHS should fill in.

        Once `interrupted` is true, it is the best so far.
        """
        highs = self.load({"time_limit": max(seconds, 0.05), **(options or {})})
        if start is not None:
            known = np.flatnonzero(~np.isnan(start))
            highs.setSolution(len(known), known.astype(np.int32), start[known])
        if interrupted and highs.getNumNz() >= _SLOW_FROM_ENTRIES:
            return _run_until(highs, interrupted)
        return _run(highs)

    def load(self, options: Mapping[str, object]) -> highspy.Highs:
        """HiGHS with this program in it, to be changed and solved again from its last basis."""
        matrix = sparse.csc_array(self.matrix)
        highs = highspy.Highs()
        for name, value in {"output_flag": False, "threads": 1, **options}.items():
            highs.setOptionValue(name, value)
        integer = np.zeros(len(self.costs)) if self.integer is None else self.integer
        highs.passModel(
            *matrix.shape[::-1], matrix.nnz, _COLUMN_WISE, _MINIMISE, 0.0,
            self.costs, self.lows, self.highs, self.row_lows, self.row_highs,
            matrix.indptr, matrix.indices, matrix.data, integer.astype(np.int32),
        )  # fmt: skip
        return highs


def _run(highs: highspy.Highs) -> Floats | None:
    highs.run()
    if highs.getInfo().primal_solution_status != _FEASIBLE:
        return None
    return np.array(highs.getSolution().col_value)


def _run_until(highs: highspy.Highs, interrupted: Callable[[], bool]) -> Floats | None:
    """Solve in another thread, which is told to stop and left behind on an interrupt.

    HiGHS may go for seconds without asking whether to stop, and its thread takes no signal.
    """
    is_left = threading.Event()
    incumbents: list[Floats | None] = [None]
    for asks in (highs.cbMipInterrupt, highs.cbSimplexInterrupt):
        asks.subscribe(lambda event: event.interrupt(is_left.is_set()))
    highs.cbMipImprovingSolution.subscribe(
        lambda event: incumbents.append(np.array(event.data_out.mip_solution))
    )
    thread = ThreadPoolExecutor(1)
    try:
        solving = thread.submit(_run, highs)
        while not wait([solving], _POLL_S).done:
            if interrupted():
                return incumbents[-1]
        return solving.result()
    finally:
        is_left.set()
        thread.shutdown(wait=False)
