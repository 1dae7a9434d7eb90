"""One planning problem: from this state, over this horizon, within these limits."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from controller.settings import ControlSettings
from twin.arrays import Bools, Floats, Ints
from twin.clock import DAY_S, HOUR_S
from twin.epanet.codes import SolverWarning
from twin.epanet.engine import State
from twin.epanet.level_controls import Hysteresis
from twin.schedule import Schedule
from twin.simulation.calibration import Calibration
from twin.system import System
from twin.transport.layout import Contents

MARGIN_PENALTY = 1.0
"""Fitness for each of the near hours that is spent a whole scale inside a margin."""
TOP_MARGIN_SHARE = 0.5
"""Of that, at a tank's top: a pump can always be stopped, but may be too weak to fill."""
_CHLORINE_WATCHED_S = 8 * HOUR_S
# A replan cannot count on its model, so it minds a small miss more.
_PRESSURE_SCALE_M, _LOOP_PRESSURE_SCALE_M = 20.0, 5.0
_LEAST_SCALE = 1e-3
# Breaking a level limit must cost more than pumping that water would, however large the tank.
_LEVEL_SCALE_DAYS = 0.25


@dataclass(frozen=True)
class DrivePast:
    """What a pump or valve has done, which its starts, runs and rests go on from."""

    on: bool
    since_s: int
    starts_s: tuple[int, ...] = ()


@dataclass(frozen=True)
class Reference:
    """What the file's own controls do on the model, as a yardstick for every plan."""

    cost: float
    supply_m3_s: float
    cost_per_m3: float
    steps: int
    """The hydraulic steps that a horizon takes."""
    warnings: frozenset[SolverWarning]
    """Those that the network raises anyway, and so no plan answers for."""


@dataclass(frozen=True)
class Margins:
    """Soft bands inside the limits. They open from nothing now to their full width."""

    widths: Floats
    full_after_s: Floats
    reserves: Floats
    """More room above the low limit, from the start."""


@dataclass(frozen=True)
class Problem:
    """All that a search is given: the system, its state, the horizon's grids and the margins."""

    system: System
    settings: ControlSettings
    reference: Reference
    state: State
    switch_edges_s: Ints
    dose_edges_s: Ints
    step_s: int
    """The hydraulic step that plans are simulated at."""
    final_levels_m: tuple[Floats, Floats]
    contents: Contents | None = None
    """The estimated chlorine at the start. None leaves chlorine to EPANET, from the file's."""
    calibration: Calibration = field(default_factory=Calibration)
    high_losses: Calibration | None = None
    """As much demand and friction as there may well be. Pressures should hold then too."""
    low_demand: Calibration | None = None
    """As little demand as there may well be. Water then ages most, and should keep its band."""
    checks_s: tuple[int, ...] = ()
    """Times at which a hydraulic step begins, whatever the plan."""
    replan_s: int = DAY_S
    past: tuple[DrivePast, ...] | None = None
    """One for each drive. None takes the horizon as repeating."""
    out_of_order: Mapping[int, float] = field(default_factory=dict)
    """By actuator: the value at which it stays, whatever it is told."""
    refusing: frozenset[int] = frozenset()
    """Those of them whose commands the server refuses. The own controls could still move them."""
    left: frozenset[int] = frozenset()
    """The drives that are left to the own controls, which should do as in `own`."""
    own: Schedule | None = None
    offsets: Floats | None = None
    """For each limit, what the plant reads above the model."""
    margins: Margins | None = None
    paid_peak_kw: float = 0.0
    """The demand charge is already owed up to this power."""
    start_price: float = 0.0
    """What a start adds to a plan's fitness."""
    usual_starts: int | None = None
    """In any 24 h, for a pump with no `max_starts`. More are allowed, but dear."""
    held_until_s: int = 0
    held_values: Floats | None = None
    """By drive: what each keeps up to `held_until_s`."""
    triggers: Mapping[int, Hysteresis] = field(default_factory=dict)
    """By drive, for those that only follow the own controls."""
    tail_slots: int = 0
    """So many last slots are no part of the plan: they only value the water that it leaves."""

    @property
    def start_s(self) -> int:
        return self.state.time_s

    @cached_property
    def end_s(self) -> int:
        return int(self.switch_edges_s[-1])

    @property
    def slots(self) -> int:
        """The number of switch slots in the horizon."""
        return len(self.switch_edges_s) - 1

    @cached_property
    def unavailable(self) -> Mapping[int, Floats]:
        """For each drive that a plan cannot decide, its value in each slot."""
        courses = {n: self.own.in_slots(self.switch_edges_s)[n] for n in self.left if self.own}
        stuck = {n: v for n, v in self.out_of_order.items() if n < len(self.system.drives)}
        return courses | {number: np.full(self.slots, value) for number, value in stuck.items()}

    @cached_property
    def lows(self) -> Floats:
        """The low bound of each limit, less its offset, as the model must keep it."""
        return self.system.lows - (0.0 if self.offsets is None else self.offsets)

    @cached_property
    def highs(self) -> Floats:
        """The high bound of each limit, less its offset, as the model must keep it."""
        return self.system.highs - (0.0 if self.offsets is None else self.offsets)

    @property
    def near_s(self) -> int:
        """How far ahead the near hours reach, which the next plan will come too late to mend."""
        return min(2 * self.replan_s, self.end_s - self.start_s)

    @property
    def chlorine_watched_s(self) -> int:
        """For so long a replan looks closely for stale water. Later plans can avoid the rest."""
        return max(_CHLORINE_WATCHED_S, self.replan_s)

    def urgency(self, times_s: Ints) -> Floats:
        """What a limit counts for at these times: 1 in the near hours, and ever less after them."""
        return (self.near_s / np.maximum(times_s - self.start_s, self.near_s)) ** 2

    def margins_at(self, times_s: Ints) -> Floats:
        """[time, limit]: how far inside its bounds a value should keep."""
        if self.margins is None:
            return np.zeros((len(times_s), len(self.lows)))
        ahead_s = times_s[:, None] - self.start_s
        opened = np.minimum(ahead_s / self.margins.full_after_s, 1.0)
        widths: Floats = np.sqrt(opened) * self.margins.widths
        return widths

    @cached_property
    def reserves(self) -> Floats:
        """For each limit, what its low margin is wider by."""
        return self.margins.reserves if self.margins else np.zeros(len(self.lows))

    @cached_property
    def can_fill(self) -> Bools:
        """For each tank, whether its limit lets it reach the top."""
        tanks = self.system.network.tanks
        return self.system.highs[: len(tanks)] >= [tank.max_m for tank in tanks]

    @cached_property
    def has_top_margin(self) -> Bools:
        """For each limit; a tank that may fill needs none."""
        return ~np.pad(self.can_fill, (0, len(self.lows) - len(self.can_fill)))

    @cached_property
    def scales(self) -> Floats:
        """For each limit, the excess that counts as a violation of 1."""
        system = self.system
        scales = system.highs - system.lows
        for column, limit in enumerate(system.limits):
            if limit.kind == "level":
                tank = system.network.tanks[column]
                days_m = self.reference.supply_m3_s * DAY_S / tank.area_m2(tank.initial_m)
                scales[column] = min(scales[column], _LEVEL_SCALE_DAYS * days_m or math.inf)
            elif limit.kind == "flow":
                scales[column] = min(scales[column], self.reference.supply_m3_s)
            elif limit.kind != "chlorine":
                scales[column] = _LOOP_PRESSURE_SCALE_M if self.past else _PRESSURE_SCALE_M
        return np.maximum(scales, _LEAST_SCALE)

    @cached_property
    def cost_weight(self) -> float:
        """What a unit of money adds to the objective."""
        return self.settings.weights.cost / self.reference.cost

    @cached_property
    def quality_weight(self) -> float:
        """What 1 mg/L of mean chlorine error adds to the objective."""
        band = self.system.settings.chlorine.band
        return self.settings.weights.quality / ((band[1] - band[0]) / 2) if band else 0.0

    @property
    def band_mg_l(self) -> float:
        """The width of the chlorine band: the excess that counts as a violation of 1."""
        low, high = self.system.settings.chlorine.band or (0.0, math.inf)
        return max(high - low, _LEAST_SCALE)

    @cached_property
    def dose_range_mg_l(self) -> tuple[Floats, Floats]:
        """The lowest doses of all boosters, and the highest."""
        stuck, boosters = (
            self.out_of_order,
            dict(enumerate(self.system.boosters, len(self.system.drives))),
        )
        lows = np.array([stuck.get(number, b.low) for number, b in boosters.items()])
        return lows, np.array([stuck.get(number, b.high) for number, b in boosters.items()])

    def least_doses(self) -> Floats:
        """[booster, dose slot]: every booster at its lowest dose throughout."""
        return np.repeat(self.dose_range_mg_l[0][:, None], len(self.dose_edges_s) - 1, axis=1)

    def schedule(self, drives: Floats, doses: Floats | None = None) -> Schedule:
        """A plan's arrays as a schedule; of the drives alone if there are no doses.

        `drives` is [drive, switch slot] and `doses` [booster, dose slot].

        The rows do not depend on the doses, so that doses leave the hydraulics as they are.
        """
        changed = (drives[:, 1:] != drives[:, :-1]).any(axis=0)
        times_s = self._fixed_rows_s
        if (extra := changed & self._between_fixed_rows).any():
            times_s = np.sort(np.concatenate((times_s, self.switch_edges_s[1:-1][extra])))
        values = drives.T[self.switch_edges_s.searchsorted(times_s, "right") - 1]
        actuators = self.system.drives
        if doses is not None:
            dosed = doses.T[self.dose_edges_s.searchsorted(times_s, "right") - 1]
            values, actuators = np.concatenate((values, dosed), axis=1), self.system.actuators
        return Schedule(actuators, times_s, values, self.end_s)

    @cached_property
    def _fixed_rows_s(self) -> Ints:
        rows_s = self.dose_edges_s[:-1] if self.system.boosters else self.switch_edges_s[:1]
        return np.union1d(rows_s, self.checks_s) if self.checks_s else rows_s

    @cached_property
    def _between_fixed_rows(self) -> Bools:
        return ~np.isin(self.switch_edges_s[1:-1], self._fixed_rows_s)


def grid_s(start_s: int, end_s: int, step_s: int) -> Ints:
    """Both ends, and the multiples of the step between them."""
    return np.array([start_s, *range((start_s // step_s + 1) * step_s, end_s, step_s), end_s])
