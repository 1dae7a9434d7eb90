"""The network made linear around a reference plan, from EPANET snapshots."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from controller.planning.evaluator import Evaluator
from controller.planning.stations import Station
from twin.arrays import Bools, Floats, Ints
from twin.costs import cost_of_alternatives
from twin.epanet.codes import Node
from twin.epanet.toolkit import ToolkitError
from twin.simulation.simulator import Trajectory

# A full or empty tank closes its pipes, which says nothing about any other level.
_OFF_BOUND = 0.01
_LEVEL_NUDGE = 0.1


@dataclass(frozen=True)
class Effects:
    """The level rises, cost, power, pressures and flows that hold over a whole period.

    The leading axes say of what.
    """

    rise_m: Floats
    """The last axis is the tank."""
    cost: Floats
    power_kw: Floats
    values: Floats
    """The last axis is the pressure or flow limit."""


@dataclass(frozen=True)
class Linearisation:
    """The linear model of the network around a reference plan.

    A period's effects are base + Σ share × change + slope × (level − reference level).
    """

    edges_s: Ints
    levels_m: Floats
    """[edge, tank]: the reference."""
    base: Effects
    """[period]"""
    changes: list[Effects]
    """For each station, [period, combination]."""
    usable: list[Bools]
    slopes: Effects
    """[period, tank]"""
    shares: list[Floats]
    """For each station, the reference plan's [period, combination]."""


def linearise(
    evaluator: Evaluator,
    stations: list[Station],
    slots: list[int],
    drives: Floats,
    levels_m: Floats,
    replay: Trajectory | None,
) -> Linearisation:
    """Make the network linear around these drives and levels, by steady-state solves.

    `replay`, if given, is EPANET's run of `drives`. The model then reproduces it exactly.
    """
    problem = evaluator.problem
    edges_s = problem.switch_edges_s[slots]
    sampler = _SteadyStateSampler(evaluator)
    weights = np.diff(problem.switch_edges_s)[:, None] / 1.0
    shares = [
        np.add.reduceat(station.shares(drives) * weights, slots[:-1]) / np.diff(edges_s)[:, None]
        for station in stations
    ]
    spans_m = sampler.tops_m - sampler.floors_m
    inside_m = np.clip(
        levels_m, sampler.floors_m + _OFF_BOUND * spans_m, sampler.tops_m - _OFF_BOUND * spans_m
    )
    middles_m = (inside_m[1:] + inside_m[:-1]) / 2
    nudges_m = np.where(middles_m > sampler.floors_m + spans_m / 2, -1, 1) * _LEVEL_NUDGE * spans_m
    tables, usable = [], []
    for period, (first, last) in enumerate(pairwise(slots)):
        evaluator.budget.raise_if_interrupted()
        usual = drives[:, (first + last) // 2]
        operating_points = [(usual, middles_m[period])]
        operating_points += [
            (usual, middles_m[period] + nudge) for nudge in np.diag(nudges_m[period])
        ]
        for station in stations:
            commands = np.tile(usual, (len(station.commands), 1))
            commands[:, station.drives] = station.commands
            operating_points += [(row, middles_m[period]) for row in commands]
        table, solved = sampler.solve(edges_s[period : period + 2], operating_points)
        tables.append(table)
        usable.append(solved)
    table, tanks = np.array(tables), evaluator.tanks
    base = table[:, 0]
    slopes = (table[:, 1 : 1 + tanks] - base[:, None]) / np.where(nudges_m, nudges_m, 1)[:, :, None]
    bounds = np.cumsum([1 + tanks, *(len(station.commands) for station in stations)]).tolist()
    changes = [table[:, a:b] - base[:, None] for a, b in pairwise(bounds)]
    if replay is not None:
        modelled = base + sum(
            np.einsum("pc,pce->pe", s, c) for s, c in zip(shares, changes, strict=True)
        )
        at_bound = levels_m != inside_m
        defect_m = np.diff(levels_m, axis=0) - modelled[:, :tanks]
        base[:, :tanks] += np.where(
            at_bound[1:] | _touches_bound(replay, edges_s, sampler), 0.0, defect_m
        )
    return Linearisation(
        edges_s=edges_s,
        levels_m=inside_m,
        base=_split(base, tanks),
        changes=[_split(change, tanks) for change in changes],
        usable=[np.array(usable)[:, a:b] for a, b in pairwise(bounds)],
        slopes=_split(slopes, tanks),
        shares=shares,
    )


def _touches_bound(replay: Trajectory, edges_s: Ints, sampler: "_SteadyStateSampler") -> Bools:
    levels_m = replay.values[:, : len(sampler.tops_m)]
    at_bound = (levels_m >= sampler.tops_m - 1e-6) | (levels_m <= sampler.floors_m + 1e-6)
    firsts = np.minimum(np.searchsorted(replay.times_s, edges_s[:-1]), len(at_bound) - 1)
    touches: Bools = np.logical_or.reduceat(at_bound, firsts)
    return touches


def _split(table: Floats, tanks: int) -> Effects:
    return Effects(
        table[..., :tanks], table[..., tanks], table[..., tanks + 1], table[..., tanks + 2 :]
    )


class _SteadyStateSampler:
    """Solves the hydraulics at chosen commands and levels, in the middle of a period."""

    def __init__(self, evaluator: Evaluator) -> None:
        self._evaluator, self._simulator = evaluator, evaluator.simulator
        self._tanks = tanks = evaluator.problem.system.network.tanks
        self.floors_m = np.array([tank.min_m for tank in tanks])
        self.tops_m = np.array([tank.max_m for tank in tanks])
        engine = self._simulator.engine
        self._read_inflows = engine.project.probe([(tank.index, Node.DEMAND) for tank in tanks])
        self._simulator.take_over()
        engine.start(evaluator.problem.state, with_chlorine=False)

    def solve(
        self, edges_s: Ints, operating_points: list[tuple[Floats, Floats]]
    ) -> tuple[Floats, Bools]:
        """[operating point, effect], and whether EPANET accepted each point.

        An operating point is a pair of commands and levels.
        """
        evaluator, simulator, system = (
            self._evaluator,
            self._simulator,
            self._evaluator.problem.system,
        )
        start_s, end_s = edges_s.tolist()
        rows, inflows, solved = [], [], []
        for commands, levels_m in operating_points:
            simulator.jump((start_s + end_s) // 2, levels_m)
            for drive, value in enumerate(commands.tolist()):
                simulator.engine.command(drive, value)
            try:
                warning = simulator.solve()
                solved.append(not warning or warning in evaluator.tolerated_warnings)
            except ToolkitError:
                solved.append(False)
            rows.append(simulator.outputs.read())
            inflows.append(self._read_inflows())
        problem = evaluator.problem
        evaluator.budget.spent += (
            len(operating_points) * problem.step_s / (problem.end_s - problem.start_s)
        )
        values, power_kw, supply_m3_s = simulator.convert(rows)
        areas_m2 = [
            t.area_m2(h) for t, h in zip(self._tanks, operating_points[0][1].tolist(), strict=True)
        ]
        rise_m = np.array(inflows) * system.network.units.flow.si * (end_s - start_s) / areas_m2
        cost = cost_of_alternatives(system, edges_s, power_kw, supply_m3_s)
        limited = evaluator.clipped(values)[:, evaluator.tanks : evaluator.hydraulic_limits]
        table = np.column_stack((rise_m, cost, power_kw.sum(axis=1), limited))
        return np.nan_to_num(table), np.array(solved)
