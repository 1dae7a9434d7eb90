"""The loop's way to solve the MILP: period by period, in one LP that is solved again and again.

Branch and bound takes seconds on a town, and what it finds in less depends on its luck.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import highspy
import numpy as np

from controller.planning.budget import Budget
from controller.planning.milp.solver import Solver
from twin.arrays import Bools, Floats, Ints

_WHOLE = 1e-4
_CAREFUL_PERIODS, _CAREFUL_SHARE = 6, 0.2
# Later on, switches are tried one by one only where so many times their worth is at stake.
_GRAVE = 30
# The model is well scaled as it is, and HiGHS's own scaling doubles the pivots.
_OPTIONS = {"presolve": "off", "simplex_scale_strategy": 0}


class Dive:
    """Fixes each layer's state in order of time, and lets the LP time the switches."""

    def __init__(self, solver: Solver, budget: Budget) -> None:
        self._solver, self._program, self._budget = solver, solver.program, budget
        self._highs = replace(solver.program, integer=None).load(_OPTIONS)
        layers, periods = solver.model.layers, solver.model.planned
        self._on = solver.columns([[layer.on[k] for layer in layers] for k in periods])
        self._before = solver.columns([[layer.before[k] for layer in layers] for k in periods])
        self._slots_on = solver.columns([[layer.slots_on[k] for layer in layers] for k in periods])
        self._worth = solver.model.problem.start_price / 2
        self.point: Floats = np.zeros(0)
        self.objective = math.inf

    def run(self, known: Bools | None = None, steady: Sequence[int] = ()) -> bool:
        """Find whole states; False if there are none.

        `known` holds the first ones, [period, layer]. The `steady` layers stay as they are now.
        """
        program, free = self._program, np.union1d(self._on, self._slots_on)
        self._bound(free, program.lows[free], program.highs[free])
        for layer in steady:
            self._fix(
                self._on[:, layer], program.lows[self._before[0, layer]].repeat(len(self._on))
            )
        self._bound(self._solver.corrected, self._solver.corrections, self._solver.corrections)
        given = 0 if known is None else len(known)
        if known is not None:
            self._fix(self._on[:given].ravel(), known.ravel())
        return self._solve() and all(map(self._decide, range(given, len(self._on))))

    def round_slots(self) -> bool:
        """Where a period has few slots, put each switch between two. False if that fails."""
        assert self._program.integer is not None
        for period in self._slots_on:
            wanted = self.point[columns := period[self._program.integer[period]]]
            self._fix(columns, wanted.round())
            if (np.abs(wanted - wanted.round()) > _WHOLE).any() and not self._solve():
                self._fix(columns, wanted)
        return self._solve()

    def states(self) -> Bools:
        """[period, layer]"""
        return self.point[self._on] > 0.5

    def water_prices(self) -> Floats:
        """[period, tank]: what a metre more in the tank then would take off the objective."""
        prices: Floats = -self._duals()[self._solver.columns(self._solver.model.defects)]
        return prices

    def _decide(self, period: int) -> bool:
        """A layer that the LP leaves undecided stays as it is, unless a switch is cheaper."""
        columns, relaxed = self._on[period], self.objective
        wanted, before = self.point[columns], self.point[self._before[period]].round()
        undecided = np.abs(wanted - wanted.round()) > _WHOLE
        states = np.where(undecided, before, wanted.round())
        self._fix(columns, states)
        if not undecided.any():
            return True
        pull = np.abs(wanted - before) * undecided
        if self._solve():
            pull *= self._duals()[columns] * (2 * before - 1)
        # A small gain that is always put off is never had, so the first hours take it.
        worth = self._worth * (_CAREFUL_SHARE if period < _CAREFUL_PERIODS else 1)
        movers = [n for n in np.argsort(-pull, kind="stable").tolist() if pull[n] > worth]
        if period >= _CAREFUL_PERIODS and len(movers) > 1:
            # Stations hardly affect one another, so each tries its likeliest switch, all at once.
            together = list(
                {self._solver.model.layers[n].station: n for n in movers[::-1]}.values()
            )
            if self._switch(columns[together], states[together], relaxed + worth):
                movers = [n for n in movers if n not in together]
            worth *= _GRAVE
        for layer in movers:
            self._switch(columns[[layer]], states[[layer]], relaxed + worth)
        return self.objective < math.inf

    def _switch(self, columns: Ints, states: Floats, good_enough: float) -> bool:
        """Turn these states over if that lowers the objective. True if it did."""
        objective, point = self.objective, self.point
        if objective <= good_enough or self._budget.is_cancelled:
            return False
        self._fix(columns, 1 - states)
        if self._solve() and self.objective < objective:
            return True
        self._fix(columns, states)
        self.objective, self.point = objective, point
        return False

    def _duals(self) -> Floats:
        return np.array(self._highs.getSolution().col_dual)

    def _fix(self, columns: Ints, values: Floats | Bools) -> None:
        within: Floats = np.clip(
            values.astype(float), self._program.lows[columns], self._program.highs[columns]
        )
        self._bound(columns, within, within)

    def _bound(self, columns: Ints, lows: Floats, highs: Floats) -> None:
        order = columns.argsort()
        self._highs.changeColsBounds(len(order), columns[order], lows[order], highs[order])

    def _solve(self) -> bool:
        self._highs.run()
        self.objective = math.inf
        if self._highs.getModelStatus() == highspy.HighsModelStatus.kOptimal:
            self.point = np.array(self._highs.getSolution().col_value)
            self.objective = self._highs.getObjectiveValue()
        return self.objective < math.inf
