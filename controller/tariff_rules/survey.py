"""What an operator knows of each tank, worked out once from the model.

That is how fast it falls and fills at each hour, and how low and high it may go.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from controller.base import ControlSetup
from controller.tariff_rules.selection import LevelDrive
from twin.arrays import Floats
from twin.clock import DAY_S, HOUR_S
from twin.epanet.codes import Link, Node
from twin.epanet.engine import Engine, State
from twin.limits import Limit
from twin.network.demand import Demand
from twin.network.graph import pressure_zones
from twin.series import StepSeries
from twin.system import System

DEMAND_MARGIN = 0.1
"""The share by which demand is taken to be above the model's, or below it."""
# The first day lets the tanks forget their initial levels.
_OWN_RUN_S = 2 * DAY_S
_WEEK_S = 7 * DAY_S
_NUDGE_M = 0.1
# A pressure that follows a level by less than this is not that tank's to hold.
_LEAST_SENSITIVITY = 0.05


@dataclass(frozen=True)
class TankSurvey:
    """A tank's rates of rise through a heavy day, and the levels that its triggers must respect."""

    idle_m_s: StepSeries
    """With all of its drives at rest."""
    filling_m_s: Mapping[int, StepSeries]
    """By actuator: with that drive running, and those that start before it."""
    floor_m: float
    """The lowest level from which pressures, this tank and its neighbours keep their limits."""
    ceiling_m: float
    """The highest level at which it and its neighbours keep theirs."""
    extra_sag_m: float
    """How much further it may fall with its drives running, once the other tanks are drawn down."""
    gauges: tuple[Limit, ...]
    """The pressure limits in its pressure zone."""
    upstream: tuple[int, ...]
    """The surveyed tanks from whose zones its drives draw."""


@dataclass(frozen=True)
class _OwnRun:
    """The model on the own controls: its last day, and the lowest pressures of all days."""

    hours: list[State]
    lowest_m: Floats
    highest_m: Floats
    pressures_m: Floats


def survey_tanks(setup: ControlSetup, drives: Sequence[LevelDrive]) -> dict[int, TankSurvey]:
    """A survey of each tank that these drives fill. Raises ToolkitError if EPANET fails."""
    return _Surveyor(setup, drives).surveys()


class _Surveyor:
    """Solves the model at each hour of a day on the own controls, with some drives switched."""

    def __init__(self, setup: ControlSetup, drives: Sequence[LevelDrive]) -> None:
        self._system, self._network = setup.system, setup.system.network
        self._engine, self._drives = Engine(setup.system), drives
        self._tanks = sorted({drive.tank for drive in drives})
        self._zone_of = self._pressure_zones()
        self._neighbours = {tank: self._floating_with(tank) for tank in self._tanks}
        lows_m, highs_m = (
            b[: len(self._network.tanks)] for b in (setup.system.lows, setup.system.highs)
        )
        # EPANET shuts off a tank that is full or empty.
        inset_m = np.minimum(_NUDGE_M, (highs_m - lows_m) / 4)
        self._lows_m, self._highs_m = lows_m + inset_m, highs_m - inset_m
        lightest, heaviest = _demand_range(setup)
        self._light = self._run_own_controls(lightest * (1 - DEMAND_MARGIN))
        self._heavy = self._run_own_controls(heaviest * (1 + DEMAND_MARGIN))
        for drive in drives:
            self._engine.take_over(drive.number)

    def surveys(self) -> dict[int, TankSurvey]:
        pressure_floors_m = self._pressure_floors_m()
        surveys = {tank: self._survey(tank, pressure_floors_m[tank]) for tank in self._tanks}
        lowest_m = {
            tank: min(survey.floor_m, max(d.start.level_m for d in self._drives if d.tank == tank))
            for tank, survey in surveys.items()
        }
        for tank, survey in surveys.items():
            # A valve or pump passes less once the tank that it draws from is low.
            others_m = {other: lowest_m[other] for other in self._tanks if other != tank}
            if others_m:
                states = [self._drawn_down(state, others_m) for state in self._heavy.hours]
                usual_m = min(map(_sag_m, survey.filling_m_s.values()))
                extra_m = _sag_m(self._rises_m_s(tank, -np.inf, states)) - usual_m
                surveys[tank] = replace(survey, extra_sag_m=max(extra_m, 0.0))
        return surveys

    def _survey(self, tank: int, pressure_floor_m: float) -> TankSurvey:
        system, hours = self._system, self._heavy.hours
        fillers = [drive for drive in self._drives if drive.tank == tank and drive.fills]
        starts_m = sorted({drive.start.level_m for drive in fillers})
        rises = {start_m: self._rises_m_s(tank, start_m, hours) for start_m in starts_m}
        low_m, high_m = self._range_for_neighbours_m(tank)
        reserve_m = system.lows[tank] + _sag_m(rises[starts_m[0]])
        gauges = [system.limits[column] for column in system.columns("pressure")]
        zone = self._zone_of[self._network.tanks[tank].index]
        ends = [node for d in fillers for node in self._network.link_ends[d.actuator.index]]
        sources = {self._zone_of[node] for node in ends} - {zone}
        tanks = self._network.tanks
        return TankSurvey(
            idle_m_s=self._rises_m_s(tank, np.inf, hours),
            filling_m_s={drive.number: rises[drive.start.level_m] for drive in fillers},
            floor_m=float(max(reserve_m, pressure_floor_m, low_m)),
            ceiling_m=float(min(system.highs[tank], high_m)),
            extra_sag_m=0.0,
            gauges=tuple(g for g in gauges if self._zone_of[self._network.nodes[g.id]] == zone),
            upstream=tuple(n for n in self._tanks if self._zone_of[tanks[n].index] in sources),
        )

    def _pressure_zones(self) -> dict[int, int]:
        project, links = self._engine.project, self._network.link_ends
        shut = {link for link in links if not project.link(link, Link.INITSTATUS)}
        return pressure_zones(self._network, shut | {d.actuator.index for d in self._drives})

    def _floating_with(self, tank: int) -> list[int]:
        """The tanks in this one's pressure zone that have no moving triggers, and so follow it."""
        zones = [self._zone_of[each.index] for each in self._network.tanks]
        return [n for n, zone in enumerate(zones) if zone == zones[tank] and n not in self._tanks]

    def _run_own_controls(self, demand_factor: float) -> _OwnRun:
        engine, step_s = self._engine, self._network.clock.hydraulic_step_s
        engine.scale_all_demands(demand_factor)
        engine.start(State(0, self._network.initial_levels_m), with_chlorine=False)
        hours, levels_m, pressures_m = [], [], np.full(len(self._network.nodes), np.inf)
        while (time_s := engine.time_s) < _OWN_RUN_S:
            engine.solve()
            pressures_m = np.minimum(pressures_m, node_pressures_m(self._engine))
            if time_s >= _OWN_RUN_S - DAY_S:
                levels_m.append(engine.levels_m())
                if time_s % HOUR_S == 0:
                    hours.append(State(time_s, levels_m[-1], positions=engine.positions()))
            engine.advance(min(time_s + step_s, time_s - time_s % HOUR_S + HOUR_S))
        return _OwnRun(hours, np.min(levels_m, axis=0), np.max(levels_m, axis=0), pressures_m)

    def _rises_m_s(self, tank: int, from_start_m: float, hours: list[State]) -> StepSeries:
        """A tank's rise at each hour, with the drives on that start at this level or above."""
        about, rises_m_s = self._network.tanks[tank], []
        drives = [drive for drive in self._drives if drive.tank == tank]
        for state in hours:
            levels_m = state.levels_m.copy()
            levels_m[tank] = np.clip(levels_m[tank], self._lows_m[tank], self._highs_m[tank])
            self._solve(replace(state, levels_m=levels_m), drives, from_start_m)
            inflow = self._engine.project.node(about.index, Node.DEMAND)
            rises_m_s.append(inflow * self._network.units.flow.si / about.area_m2(levels_m[tank]))
        return StepSeries.regular(rises_m_s, HOUR_S)

    def _pressure_floors_m(self) -> Floats:
        """For each tank, the level at which the pressures that it holds up just keep their limits.

        floor = low limit + shortfall / Σ ∂pressure/∂level, at the worst node and hour at rest.
        """
        floors_m = self._system.lows[: len(self._network.tanks)].copy()
        # Where the own controls break a limit, it is enough to do no worse.
        needed_m = np.minimum(node_limits_m(self._system)[0], self._heavy.pressures_m)
        lows_m = {tank: self._lows_m[tank] for tank in self._tanks}
        states = [self._drawn_down(state, lows_m) for state in self._heavy.hours]
        shortfalls_m, peak, least_m = np.zeros(len(needed_m)), states[0], np.inf
        for state in states:
            pressures_m = self._pressures_at_rest_m(state)
            shortfalls_m = np.maximum(shortfalls_m, needed_m - pressures_m)
            if pressures_m.sum() < least_m:
                peak, least_m = state, pressures_m.sum()
        before_m, slopes = self._pressures_at_rest_m(peak), []
        for tank in self._tanks:
            levels_m = peak.levels_m.copy()
            levels_m[[tank, *self._neighbours[tank]]] += _NUDGE_M
            after_m = self._pressures_at_rest_m(replace(peak, levels_m=levels_m))
            slopes.append((after_m - before_m) / _NUDGE_M)
        together = np.maximum(slopes, 0).sum(axis=0)
        for tank, slope in zip(self._tanks, slopes, strict=True):
            if (held := (slope > _LEAST_SENSITIVITY) & (shortfalls_m > 0)).any():
                floors_m[tank] = peak.levels_m[tank] + (shortfalls_m[held] / together[held]).max()
        return floors_m

    def _drawn_down(self, state: State, to_m: Mapping[int, float]) -> State:
        """The state with these tanks at these levels, and their neighbours as much lower."""
        levels_m = state.levels_m.copy()
        for tank, level_m in to_m.items():
            group = [tank, *self._neighbours[tank]]
            moved_m = state.levels_m[group] + level_m - state.levels_m[tank]
            levels_m[group] = np.clip(moved_m, self._lows_m[group], self._highs_m[group])
        return replace(state, levels_m=levels_m)

    def _range_for_neighbours_m(self, tank: int) -> tuple[float, float]:
        """How low and high a tank may go: its usual range, and the room its neighbours have."""
        lowest_m, highest_m = self._heavy.lowest_m, self._light.highest_m
        low_m, high_m = -np.inf, np.inf
        for other in self._neighbours[tank]:
            limit, top_m = self._system.limits[other], self._network.tanks[other].max_m
            low_m = max(low_m, lowest_m[tank] - (lowest_m[other] - limit.low))
            # A tank whose limit lets it fill is shut off by EPANET, with no harm.
            if limit.high < top_m - self._system.tolerances[other]:
                high_m = min(high_m, highest_m[tank] + limit.high - highest_m[other])
        return low_m, high_m

    def _pressures_at_rest_m(self, state: State) -> Floats:
        self._solve(state, self._drives, np.inf)
        return node_pressures_m(self._engine)

    def _solve(self, state: State, drives: Iterable[LevelDrive], from_start_m: float) -> None:
        """Solve a state in which, of these drives, those run that start at this level or above."""
        self._engine.start(state, with_chlorine=False)
        for drive in drives:
            lowest = min((t for t in drive.triggers if t.below), key=lambda t: t.level_m)
            trigger = lowest if drive.start.level_m >= from_start_m else drive.stop
            self._engine.command(drive.number, trigger.position)
        self._engine.solve()


def node_pressures_m(engine: Engine) -> Floats:
    """The pressure at each node of a solved engine."""
    pressures: Floats = np.array(engine.project.nodes(Node.PRESSURE))
    return pressures * engine.network.units.pressure.si


def node_limits_m(system: System) -> Floats:
    """[low or high, node]: the pressure limits; infinite where there is none."""
    network = system.network
    lows_m, highs_m = limits_m = np.outer([-np.inf, np.inf], np.ones(len(network.nodes)))
    for column in system.columns("pressure", "min_pressure"):
        limit = system.limits[column]
        nodes = [network.nodes[limit.id]] if limit.id else list(network.consumers.values())
        rows = np.array(nodes) - 1
        lows_m[rows] = np.maximum(lows_m[rows], limit.low)
        highs_m[rows] = np.minimum(highs_m[rows], limit.high)
    return limits_m


def _demand_range(setup: ControlSetup) -> tuple[float, float]:
    """The demand of a week's lightest and heaviest day, as multiples of the surveyed day's."""
    edges_s = np.arange(0, _WEEK_S + 1, HOUR_S)
    in_file = Demand(setup.system.network).total_m3_s(edges_s)
    factors = setup.demand_forecast.means(edges_s) if setup.demand_forecast else 1.0
    days = (in_file * factors).reshape(-1, DAY_S // HOUR_S).sum(axis=1)
    surveyed = in_file.reshape(len(days), -1).sum(axis=1)[_OWN_RUN_S // DAY_S - 1]
    return (days.min() / surveyed, days.max() / surveyed) if surveyed > 0 else (1.0, 1.0)


def _sag_m(rise_m_s: StepSeries) -> float:
    """How far a level still falls within a day at this rate, from the worst moment."""
    levels_m = rise_m_s.integral(np.arange(0, 2 * DAY_S + 1, HOUR_S))
    days_m = np.lib.stride_tricks.sliding_window_view(levels_m, DAY_S // HOUR_S + 1)
    return float((days_m[:, 0] - days_m.min(axis=1)).max())
