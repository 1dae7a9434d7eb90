"""Solving the Pyomo model in HiGHS, whole or in part, and reading a plan from the answer."""

from collections.abc import Collection
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
from pyomo.repn.plugins.standard_form import LinearStandardFormCompiler, StandardFormFormat

from controller.linear_program import QUICK, LinearProgram
from controller.planning.budget import evaluation_s
from controller.planning.milp.model import Layer, Model
from controller.planning.stations import assign
from twin.arrays import Floats, Ints

# Limits on work, never on time, so that results repeat. The model is only good to about the gap.
_OPTIONS = {
    "mip_rel_gap": 0.002,
    "mip_max_nodes": 30,
    "mip_allow_restart": False,
    "mip_detect_symmetry": False,
    "mip_pscost_minreliable": 0,
}
_THOROUGH_FROM_S = 0.25


class Solver:
    """A model compiled for HiGHS. Its solutions are points, with a value for each variable."""

    def __init__(self, model: Model) -> None:
        self.model = model
        # Pyomo's own HiGHS interface redirects the process's output, which other threads share.
        form = LinearStandardFormCompiler().write(
            model.pyomo, format=StandardFormFormat.EXTENDED_MIXED_STANDARD_FORM
        )
        self._column = {id(variable): column for column, variable in enumerate(form.columns)}
        sides, rhs = np.array([row.bound_type for row in form.rows]), np.array(form.rhs)
        bounds = np.array([variable.bounds for variable in form.columns], dtype=float)
        self.program = LinearProgram(
            costs=form.c.toarray()[0],
            matrix=form.A,
            row_lows=np.where(sides < 0, rhs, rhs - form.rhs_range),
            row_highs=np.where(sides < 0, np.inf, rhs),
            lows=np.nan_to_num(bounds[:, 0], nan=-np.inf),
            highs=np.nan_to_num(bounds[:, 1], nan=np.inf),
            integer=np.array([variable.is_integer() for variable in form.columns]),
        )
        self.corrected = np.append(self.columns(model.defects), self.columns(model.tightenings))
        self.corrections = np.zeros(len(self.corrected))
        """The values of the model's defects, and then of its tightenings."""

    def relax(self) -> Floats | None:
        """The solution with no variable held to whole numbers, or None."""
        interrupted = self.model.evaluator.budget.interrupted
        return replace(self.program, integer=None).solve(interrupted=interrupted)

    def solve(
        self,
        seed: int,
        start: Floats | None = None,
        free: Collection[tuple[int, int]] | None = None,
    ) -> Floats | None:
        """The best point found, or None.

        It begins at the plan `start`. If `free` is given, that plan is kept but for those pairs of
        station and period.
        """
        program, model = self.program, self.model
        known = np.full(len(program.costs), np.nan)
        lows, highs = program.lows.copy(), program.highs.copy()
        lows[self.corrected] = highs[self.corrected] = self.corrections
        for layer in model.layers if start is not None else ():
            running = (np.asarray(start)[model.members(layer)] > 0).sum(axis=0) >= layer.height
            on = self.columns(layer.on)
            known[on] = running[np.cumsum(model.sizes) - 1]
            held = on[[free is not None and (layer.station, k) not in free for k in model.periods]]
            lows[held] = highs[held] = known[held]
        options = {**_OPTIONS, "random_seed": seed}
        if (
            model.evaluator.budget.left * evaluation_s(model.problem) < _THOROUGH_FROM_S
            and start is not None
        ):
            options |= QUICK
        budget = model.evaluator.budget
        return replace(program, lows=lows, highs=highs).solve(
            options, budget.seconds_left, None if start is None else known, budget.interrupted
        )

    def levels_m(self, point: Floats) -> Floats:
        """[edge, tank]: the levels that the linear model predicts at this point."""
        model = self.model
        levels_m: Floats = model.linear.levels_m + point[self.columns(model.deviations)]
        # The LP may spill early, to relieve another tank. A real tank fills up first.
        tops_m, kept_m = model.problem.highs[: levels_m.shape[1]], 0.0
        for level_m, spill_m in zip(levels_m[1:], point[self.columns(model.spills)], strict=True):
            kept_m = np.minimum(kept_m + spill_m, (tops_m - level_m).clip(0))
            level_m += kept_m
        return levels_m

    def plan(self, point: Floats) -> Floats:
        """[drive, slot]: the plan at this point, repaired to keep every switching rule."""
        model = self.model
        problem, switching_rules = model.problem, model.evaluator.switching_rules
        drives = np.zeros((len(problem.system.drives), problem.slots))
        for s, g, group in model.groups():
            station = model.stations[s]
            shares = point[self.columns(model.shares[s])] * (station.counts[:, g] > 0)
            total = shares.sum(axis=1)
            means = np.divide(
                shares @ station.values[:, g],
                total,
                np.full(len(total), group.rules.high),
                where=total > 1e-6,
            )
            values = np.repeat(
                np.clip(means.round(4), group.rules.low, group.rules.high), model.sizes
            )
            layers = [
                self._running(point, layer)
                for layer in model.layers
                if (layer.station, layer.group) == (s, g)
            ]
            counts = np.sum(layers, axis=0) if layers else np.ones(problem.slots, dtype=np.int64)
            assign(switching_rules, problem, group, counts, values, drives)
        return switching_rules.repair(drives)

    def _running(self, point: Floats, layer: Layer) -> Ints:
        """Whether a layer runs in each slot.

        Rounding carries over from period to period, so that volume holds.
        """
        began_ons = (point[self.columns(layer.before)] > 0.5).tolist()
        totals = np.cumsum([0.0, *point[self.columns(layer.slots_on)]]).round().astype(int).tolist()
        running: list[int] = []
        for size, (done, due), began_on in zip(
            self.model.sizes,
            pairwise(totals),
            began_ons,
            strict=False,
        ):
            count = min(due - done, size)
            running += ([1] * count + [0] * (size - count))[:: 1 if began_on else -1]
        return np.array(running + [0] * self.model.problem.tail_slots)

    def columns(self, variables: list[Any]) -> Ints:
        """Where these variables stand in a point. They may come in rows."""
        if variables and isinstance(variables[0], list):
            return np.array([[self._column[id(v)] for v in row] for row in variables], np.int32)
        return np.array([self._column[id(v)] for v in variables], np.int32)
