"""Local search: simulate each small move alone, then let an LP choose how much of each to take.

Cheap plans sit right at their limits, where only several moves together can gain anything.
"""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from controller.linear_program import QUICK, LinearProgram
from controller.planning.evaluator import (
    FINAL_LEVEL_SHARE,
    PENALTY,
    Candidate,
    Evaluator,
)
from controller.planning.reference import coarse_slots
from controller.planning.switching_rules import spells
from twin.arrays import Floats
from twin.simulation.simulator import Trajectory

_FIRST_REACH_S = 1800
_FIRST_REACH_OF_RANGE = 0.2
_LEAST_REACH_OF_RANGE = 0.02
_WHOLE_UP_TO_SLOTS = 2
_CORRECTIONS = 3
_WORTHWHILE = 1e-4
_OPTIONS = {"mip_max_nodes": 5, "mip_allow_restart": False, "presolve": "off", **QUICK}


@dataclass(frozen=True)
class _Shift:
    """A switch moved by up to `most` slots, so that `value` spreads from it."""

    drive: int
    switch: int
    direction: int
    value: float
    most: int
    least = 0

    def apply(self, drives: Floats, amount: float) -> None:
        slots = self.switch + np.arange(round(amount)) * self.direction - (self.direction < 0)
        drives[self.drive, slots % drives.shape[1]] = self.value


@dataclass(frozen=True)
class _Trim:
    """A speed or setting changed over some slots."""

    drive: int
    first: int
    last: int
    least: float
    most: float
    switched: bool

    def apply(self, drives: Floats, amount: float) -> None:
        block = drives[self.drive, self.first : self.last]
        block += amount * (block > 0) if self.switched else amount


class Polisher:
    """A local search that shifts a plan's switches and trims its speeds and settings."""

    def __init__(self, evaluator: Evaluator, doses: Floats | None = None) -> None:
        """With `doses`, which it leaves as they are, it minds the chlorine too."""
        self._evaluator, self._problem, self._doses = evaluator, evaluator.problem, doses
        problem = evaluator.problem
        self._width = width = evaluator.hydraulic_limits if doses is None else len(problem.lows)
        self._periods = coarse_slots(problem)
        self._edges_s = problem.switch_edges_s[self._periods]
        self._slot_s = int(np.diff(problem.switch_edges_s).max())
        count = len(self._periods) - 1
        lows, highs = (np.tile(bounds[:width], count) for bounds in (problem.lows, problem.highs))
        final_lows, final_highs = problem.final_levels_m
        # One entry for each of `_measure`'s: all read as "at most".
        self._limits = np.concatenate((-lows, highs, -final_lows, final_highs))
        finals = np.arange(evaluator.tanks) + width
        self._slack_of = np.concatenate((np.tile(np.arange(width), 2 * count), finals, finals))
        weights = 1 / problem.scales
        self._weights = np.concatenate(
            (weights[:width], FINAL_LEVEL_SHARE * weights[: evaluator.tanks])
        )

    def polish(self, drives: Floats, reach: float = 1.0) -> Candidate:
        """The best plan found by small moves from these drives.

        `reach` scales the first moves; they shrink to a third whenever they stop paying.
        """
        evaluator = self._evaluator
        best, trajectory = evaluator.evaluate(drives, self._doses)
        while not evaluator.budget.exhausted and trajectory.complete:
            slots = max(1, round(reach * _FIRST_REACH_S / self._slot_s))
            trims = self._trims(best.drives, reach * _FIRST_REACH_OF_RANGE)
            moves: list[_Shift | _Trim] = [*self._shifts(best.drives, slots), *trims]
            if not moves or len(moves) > evaluator.budget.left:
                break
            before = best.fitness
            best, trajectory = self._step(best, trajectory, moves)
            if before - best.fitness < _WORTHWHILE * min(slots, 10):
                if slots == 1 and (
                    not trims or reach * _FIRST_REACH_OF_RANGE < _LEAST_REACH_OF_RANGE
                ):
                    break
                reach /= 3
        return best

    def _shifts(self, drives: Floats, reach: int) -> list[_Shift]:
        shifts = []
        for drive, rules in enumerate(self._problem.system.drives):
            found = spells(drives[drive]) if rules.switched else []
            wraps = found and found[0].on != found[-1].on
            for before, after in pairwise([found[-1], *found] if wraps else found):
                values = drives[drive, after.first - 1], drives[drive, after.first]
                shifts.append(
                    _Shift(drive, after.first, 1, values[0], min(reach, after.last - after.first))
                )
                shifts.append(
                    _Shift(
                        drive, after.first, -1, values[1], min(reach, before.last - before.first)
                    )
                )
        return shifts

    def _trims(self, drives: Floats, share: float) -> list[_Trim]:
        trims = []
        for drive, rules in enumerate(self._problem.system.drives):
            reach = share * (rules.high - rules.low)
            for first, last in pairwise(self._periods) if rules.adjustable else ():
                block = drives[drive, first:last]
                values = block[block > 0] if rules.switched else block
                if values.size:
                    least, most = rules.low - values.max(), rules.high - values.min()
                    trims.append(
                        _Trim(
                            drive, first, last, max(-reach, least), min(reach, most), rules.switched
                        )
                    )
        return trims

    def _step(
        self, base: Candidate, trajectory: Trajectory, moves: list[_Shift | _Trim]
    ) -> tuple[Candidate, Trajectory]:
        evaluator, measured = self._evaluator, self._measure(trajectory)
        best, kept, prices, slopes = (base, trajectory), [], [], []
        for move in moves:
            amount = max(move.least, move.most, key=abs)
            drives = self._moved(base.drives, [move], [amount])
            if evaluator.budget.exhausted or evaluator.switching_rules.breaches(
                drives, [move.drive]
            ):
                continue
            tried, run = evaluator.evaluate(drives, self._doses)
            best = min(best, (tried, run), key=lambda pair: pair[0].fitness)
            if run.complete and len(run.warnings) <= len(trajectory.warnings):
                kept.append(move)
                prices.append((tried.objective - base.objective) / amount)
                slopes.append((self._measure(run) - measured) / amount)
        for _ in range(_CORRECTIONS if kept else 0):
            amounts = self._choose(kept, np.array(prices), np.array(slopes).T, measured)
            if amounts is None or not amounts.any() or evaluator.budget.exhausted:
                break
            drives = evaluator.switching_rules.repair(
                self._moved(base.drives, kept, amounts.tolist())
            )
            tried, run = evaluator.evaluate(drives, self._doses)
            best = min(best, (tried, run), key=lambda pair: pair[0].fitness)
            if not tried.violation or not run.complete:
                break
            # Aim off by what the lines just missed.
            measured = self._measure(run) - amounts @ slopes
        return best

    def _moved(self, drives: Floats, moves: list[_Shift | _Trim], amounts: list[float]) -> Floats:
        moved = drives.copy()
        for move, amount in sorted(
            zip(moves, amounts, strict=True), key=lambda pair: isinstance(pair[0], _Shift)
        ):
            if amount:
                move.apply(moved, amount)
        for values, rules in zip(moved, self._problem.system.drives, strict=True):
            if rules.adjustable:
                values[:] = values.round(6).clip(rules.low, rules.high) * (
                    values > 0 if rules.switched else 1
                )
        return moved

    def _measure(self, trajectory: Trajectory) -> Floats:
        """Each limit's lowest (negated) and highest in each period, then the final levels."""
        evaluator = self._evaluator
        values = evaluator.clipped(trajectory.values)[:, : self._width]
        firsts = trajectory.times_s.searchsorted(self._edges_s[:-1], "right") - 1
        # Levels and chlorine count at the end of their step, pressures and flows from its start.
        table, held = values[1:].copy(), slice(evaluator.tanks, evaluator.hydraulic_limits)
        table[:, held] = values[:-1, held]
        lowest, highest = np.minimum.reduceat(table, firsts), np.maximum.reduceat(table, firsts)
        final_m = values[-1, : evaluator.tanks]
        return np.concatenate((-lowest.ravel(), highest.ravel(), -final_m, final_m))

    def _choose(
        self, moves: list[_Shift | _Trim], prices: Floats, slopes: Floats, measured: Floats
    ) -> Floats | None:
        least, most = np.array([(move.least, move.most) for move in moves], dtype=float).T
        worst = measured + np.maximum(slopes * least, slopes * most).sum(axis=1)
        hard = np.flatnonzero(worst > self._limits)
        slacks = -np.eye(len(self._weights))[self._slack_of[hard]]
        rows, rooms = np.hstack((slopes[hard], slacks)), (self._limits - measured)[hard]
        one_way = self._one_way(moves, rows.shape[1])
        is_shift = np.array([isinstance(move, _Shift) for move in moves])
        free = np.zeros(slacks.shape[1])
        budget = self._evaluator.budget
        point = LinearProgram(
            costs=np.concatenate((prices, PENALTY * self._weights)),
            matrix=np.vstack((rows, one_way)),
            row_lows=np.full(len(rows) + len(one_way), -math.inf),
            row_highs=np.concatenate((rooms, np.ones(len(one_way)))),
            lows=np.concatenate((least, free)),
            highs=np.concatenate((most, free + math.inf)),
            integer=np.concatenate((is_shift & (most.max() <= _WHOLE_UP_TO_SLOTS), free > 0)),
        ).solve(_OPTIONS, budget.seconds_left, interrupted=budget.interrupted)
        return (
            None
            if point is None
            else np.where(is_shift, point[: len(moves)].round(), point[: len(moves)])
        )

    @staticmethod
    def _one_way(moves: list[_Shift | _Trim], width: int) -> Floats:
        """The LP's rows that let a switch move either earlier or later."""
        rows: dict[tuple[int, int], Floats] = {}
        for column, move in enumerate(moves):
            if isinstance(move, _Shift):
                rows.setdefault((move.drive, move.switch), np.zeros(width))[column] = 1 / move.most
        return np.array(list(rows.values())).reshape(len(rows), width)
