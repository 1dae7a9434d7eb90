"""The network made linear around a reference plan, from EPANET snapshots."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from controller.planning.evaluator import Evaluator
from controller.planning.stations import Station
from twin.arrays import Bools, Floats, Ints
from twin.costs import cost_of_alternatives
from twin.epanet.codes import Node
from twin.epanet.engine import State
from twin.epanet.toolkit import ToolkitError

# A full or empty tank closes its pipes, which says nothing about any other level.
_OFF_BOUND = 0.01
_LEVEL_NUDGE = 0.1
_HARDLY_FALLS = 0.05
# In a limit's scales: no error of the model takes a value this far.
_OUT_OF_REACH = 2.0
_DOUBT_EVERY = 3

_Point = tuple[Floats, Floats]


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
    """The last axis is each pressure and flow at its highest, then negated at its lowest."""


@dataclass(frozen=True)
class Linearisation:
    """The linear model of the network around a reference plan.

    A period's effects are base + Σ share × change + slope × (level − reference).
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


def linearise(
    evaluator: Evaluator,
    stations: list[Station],
    slots: list[int],
    drives: Floats,
    levels_m: Floats,
) -> Linearisation:
    """Make the network linear around these drives and levels, by steady-state solves."""
    edges_s, tanks = evaluator.problem.switch_edges_s[slots], evaluator.tanks
    sampler = _SteadyStateSampler(evaluator)
    spans_m = sampler.tops_m - sampler.floors_m
    inside_m = np.clip(
        levels_m, sampler.floors_m + _OFF_BOUND * spans_m, sampler.tops_m - _OFF_BOUND * spans_m
    )
    middles_m = (inside_m[1:] + inside_m[:-1]) / 2
    nudges_m = np.where(middles_m > sampler.floors_m + spans_m / 2, -1, 1) * _LEVEL_NUDGE * spans_m
    at_top = (levels_m > inside_m) & evaluator.problem.can_fill
    tables, usable, doubt = [], [], np.zeros(0)
    for period, (first, last) in enumerate(pairwise(slots)):
        evaluator.budget.raise_if_interrupted()
        usual, span_s = drives[:, (first + last) // 2], edges_s[period : period + 2]
        # A tank that stays full whatever the pumps do is shut off, and its water goes elsewhere.
        full = at_top[period] & at_top[period + 1]
        while True:
            middle_m = np.where(full, sampler.tops_m, middles_m[period])
            points = _operating_points(stations, usual, middle_m, nudges_m[period] * ~full)
            table, solved = sampler.solve(span_s, points)
            falls = full & (table[:, :tanks].min(axis=0) < -_HARDLY_FALLS * spans_m)
            if not falls.any():
                break
            full &= ~falls
        nudges_m[period, full] = 0.0
        if period % _DOUBT_EVERY == 0:
            doubt = sampler.doubt(span_s, points, table)
        values = table[:, tanks + 2 :]
        tables.append(np.hstack((table[:, : tanks + 2], values + doubt, doubt - values)))
        usable.append(solved)
    table = np.array(tables)
    base = table[:, 0]
    slopes = (table[:, 1 : 1 + tanks] - base[:, None]) / np.where(nudges_m, nudges_m, 1)[:, :, None]
    bounds = np.cumsum([1 + tanks, *(len(station.commands) for station in stations)]).tolist()
    return Linearisation(
        edges_s=edges_s,
        levels_m=np.where(at_top, sampler.tops_m, inside_m),
        base=_split(base, tanks),
        changes=[_split(table[:, a:b] - base[:, None], tanks) for a, b in pairwise(bounds)],
        usable=[np.array(usable)[:, a:b] for a, b in pairwise(bounds)],
        slopes=_split(slopes * (nudges_m != 0)[:, :, None], tanks),
    )


def _operating_points(
    stations: list[Station], usual: Floats, levels_m: Floats, nudges_m: Floats
) -> list[_Point]:
    """The reference, then that with each level nudged, then with each station's combinations."""
    points = [(usual, levels_m), *((usual, levels_m + nudge_m) for nudge_m in np.diag(nudges_m))]
    for station in stations:
        commands = np.tile(usual, (len(station.commands), 1))
        commands[:, station.drives] = station.commands
        points += [(row, levels_m) for row in commands]
    return points


def _split(table: Floats, tanks: int) -> Effects:
    return Effects(
        table[..., :tanks], table[..., tanks], table[..., tanks + 1], table[..., tanks + 2 :]
    )


class _SteadyStateSampler:
    """Solves the hydraulics at chosen commands and levels, in the middle of a period.

    An operating point is a pair of commands and levels.
    """

    def __init__(self, evaluator: Evaluator) -> None:
        self._evaluator, self._simulator = evaluator, evaluator.simulator
        self._problem = problem = evaluator.problem
        self._tanks = tanks = problem.system.network.tanks
        self.floors_m = np.array([tank.min_m for tank in tanks])
        self.tops_m = np.array([tank.max_m for tank in tanks])
        self._limited = slice(evaluator.tanks, evaluator.hydraulic_limits)
        engine = self._simulator.engine
        self._read_inflows = engine.project.probe([(tank.index, Node.DEMAND) for tank in tanks])
        self._simulator.take_over()
        engine.start(problem.state, with_chlorine=False)

    def doubt(self, edges_s: Ints, points: list[_Point], table: Floats) -> Floats:
        """How far high losses would move each pressure and flow in a table from `solve`."""
        problem, limited, first = self._problem, self._limited, len(self._tanks) + 2
        values = table[:, first:]
        room = np.minimum(values - problem.lows[limited], problem.highs[limited] - values)
        is_near = (abs(room) < _OUT_OF_REACH * problem.scales[limited]).any()
        if not (problem.high_losses and is_near):
            return np.zeros(values.shape)
        self._simulator.calibrate(problem.high_losses)
        moved: Floats = abs(self.solve(edges_s, points)[0][:, first:] - values)
        self._simulator.calibrate(problem.calibration)
        return moved

    def solve(self, edges_s: Ints, points: list[_Point]) -> tuple[Floats, Bools]:
        """[operating point, effect], and whether EPANET accepted each point."""
        evaluator, simulator, problem = self._evaluator, self._simulator, self._problem
        system, engine = problem.system, simulator.engine
        start_s, end_s = edges_s.tolist()
        rows, inflows, solved = [], [], []
        time_s = (start_s + end_s) // 2
        engine.follow_timers(time_s)
        simulator.jump(time_s, points[0][1])
        for point in points:
            if not (is_solved := self._solve_at(*point)):
                # From the last point's flows, EPANET can shut a pump that would deliver.
                engine.start(State(time_s, point[1], engine.positions()), with_chlorine=False)
                is_solved = self._solve_at(*point)
            solved.append(is_solved)
            rows.append(simulator.outputs.read())
            inflows.append(self._read_inflows())
        evaluator.budget.spent += len(points) * problem.step_s / evaluator.horizon_s
        values, power_kw, supply_m3_s = simulator.convert(rows)
        areas_m2 = [t.area_m2(h) for t, h in zip(self._tanks, points[0][1].tolist(), strict=True)]
        rise_m = np.array(inflows) * system.network.units.flow.si * (end_s - start_s) / areas_m2
        cost = cost_of_alternatives(system, edges_s, power_kw, supply_m3_s)
        limited = evaluator.clipped(values)[:, self._limited]
        table = np.column_stack((rise_m, cost, power_kw.sum(axis=1), limited))
        return np.nan_to_num(table), np.array(solved)

    def _solve_at(self, commands: Floats, levels_m: Floats) -> bool:
        self._simulator.engine.set_levels(levels_m)
        for drive, value in enumerate(commands.tolist()):
            self._simulator.engine.command(drive, value)
        try:
            warning = self._simulator.solve()
        except ToolkitError:
            return False
        return not warning or warning in self._evaluator.tolerated_warnings
