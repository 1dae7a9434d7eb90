"""An EPANET run that stays open: it starts from any state, takes commands and steps."""

import contextlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from twin.arrays import Floats
from twin.epanet.codes import (
    DemandModel,
    Link,
    LinkType,
    Node,
    Option,
    QualityType,
    SolverWarning,
    Time,
)
from twin.epanet.own_controls import OwnControls
from twin.epanet.quality import ChlorineModel
from twin.epanet.toolkit import ToolkitError
from twin.network.model import Tank
from twin.system import System

# About 30 years, which still fits the 32-bit long of EPANET on Windows.
_FOREVER_S = 10**9
_RESET_FLOWS = 10
_EXTRA_TRIALS = 10
_DAMPING = 0.1
_HEAD_ERROR_M = 0.01
# A pump of 1 kW that moves less would be lifting its water by a kilometre.
_STALLED_M3_S_PER_KW = 1e-4
_FIRST_ERROR = 100
_LEAST_DEMAND_FACTOR = 1e-9
# Roughness ∝ head loss to this power: Hazen-Williams, Darcy-Weisbach (near enough), Chezy-Manning.
_ROUGHNESS_EXPONENTS = -1 / 1.852, 4.0, 0.5
_UNBALANCED, _HYDSTEP, _QUALSTEP = map(int, (SolverWarning.UNBALANCED, Time.HYDSTEP, Time.QUALSTEP))
_HTIME, _QTIME = int(Time.HTIME), int(Time.QTIME)


@dataclass(frozen=True)
class State:
    """The hydraulics at one moment, from which a run can start. Chlorine starts as in the file."""

    time_s: int
    levels_m: Floats
    positions: Mapping[int, float] = field(default_factory=dict)
    """Of the links on the file's own controls, where known."""


class Engine:
    """An open EPANET run of a system, stepped and commanded by its caller.

    Call `solve`, read values, then `advance`. Change `project` before the first `start`.
    """

    def __init__(self, system: System) -> None:
        self.system, self.network = system, system.network
        self.project = project = self.network.open()
        self.own_controls = OwnControls(project, self.network)
        self.chlorine = ChlorineModel(project, system) if system.has_chlorine else None
        self._varying_boosters = self.chlorine.varying if self.chlorine else []
        self.time_s: int = 0
        self.damped_solves = 0
        self.gains = [1.0] * len(system.actuators)
        """What each pump's speed and each booster's dose is multiplied by on its way in."""
        self.taken: set[int] = set()
        """The actuators whose own controls are suspended."""
        self._set_demand = project.bind("setbasedemand")
        self._demand_multiplier = project.call("getoption", Option.DEMANDMULT)
        self._opened = self._with_chlorine = False
        self._step_s = self._period_from_s = self._period_end_s = 0
        self._run_h, self._next_h = project.bind("runH"), project.bind("nextH")
        self._run_q, self._next_q = project.bind("runQ"), project.bind("nextQ")
        self._set_time = project.bind("settimeparam")
        self._set_multiplier = project.bind("setoption", Option.DEMANDMULT)
        self._set_drive = [
            project.bind("setlinkvalue", d.index, Link.STATUS if on_off else Link.SETTING)
            for d in system.drives
            for on_off in [d.kind == "valve" and d.switched]
        ]
        self._level_setters = [
            (tank, project.bind("setnodevalue", tank.index, Node.TANKLEVEL))
            for tank in self.network.tanks
        ]
        self._read_heads = project.probe([(tank.index, Node.HEAD) for tank in self.network.tanks])
        self._elevations_m: Floats = np.array([tank.elevation_m for tank in self.network.tanks])
        self._power_pumps = [
            pump.index for pump in self.network.pumps if project.link(pump.index, Link.PUMP_POWER)
        ]
        self._stalled_flows = [
            _STALLED_M3_S_PER_KW * project.link(link, Link.PUMP_POWER) / self.network.units.flow.si
            for link in self._power_pumps
        ]
        self._read_power_flows = project.probe([(link, Link.FLOW) for link in self._power_pumps])
        self._configure()

    def make_pressure_driven(self, required_m: float) -> None:
        """Let a consumer get less than its demand below this pressure."""
        model, minimum, _, exponent = self.project.call("getdemandmodel")
        required = required_m / self.network.units.pressure.si
        minimum = minimum if model == DemandModel.PRESSURE_DRIVEN and minimum < required else 0.0
        # EPANET wants the two pressures at least 0.1 apart.
        required = max(required, minimum + 0.1 + 1e-9)
        self.project.call(
            "setdemandmodel", DemandModel.PRESSURE_DRIVEN, minimum, required, exponent
        )

    def start(self, state: State, with_chlorine: bool = True) -> None:
        """Begin a run from this state. Calling it again begins another."""
        project = self.project
        if not self._opened:
            project.call("openH")
            if self.chlorine:
                project.call("openQ")
            self._opened = True
        self.set_levels(state.levels_m)
        project.call("initH", _RESET_FLOWS)
        self._with_chlorine = with_chlorine and self.chlorine is not None
        if self.chlorine and with_chlorine:
            self.chlorine.restart()
            project.call("initQ", 0)
        # With EPANET's own clock set, patterns, timers and rules all resume correctly.
        self.time_s = state.time_s
        self._set_time(_HTIME, state.time_s)
        self._set_time(_QTIME, state.time_s)
        for link, position in state.positions.items():
            self.own_controls.move(link, position)

    def take_over(self, actuator: int) -> None:
        """Suspend an actuator's own controls, so that it holds what it is commanded."""
        self.taken.add(actuator)
        drives = self.system.drives
        if actuator < len(drives):
            self.own_controls.suspend(drives[actuator].index)
        elif self.chlorine:
            self.chlorine.boosters[actuator - len(drives)].take_over()

    def hand_back(self, actuator: int) -> None:
        """Return an actuator to its own controls."""
        self.taken.discard(actuator)
        drives = self.system.drives
        if actuator < len(drives):
            self.own_controls.restore(drives[actuator].index, self.gains[actuator])
        elif self.chlorine:
            self.chlorine.boosters[actuator - len(drives)].hand_back(self.gains[actuator])

    def command(self, actuator: int, value: float) -> None:
        """Set an actuator, by its place in the system's list, to this value times its gain."""
        value *= self.gains[actuator]
        if actuator < len(self._set_drive):
            self._set_drive[actuator](value)
        elif self.chlorine:
            self.chlorine.boosters[actuator - len(self._set_drive)].dose(value)

    def setters(self) -> list[Callable[[float], object]]:
        """For hot loops: each actuator's `command`, for a value that already has its gain."""
        boosters = self.chlorine.boosters if self.chlorine else []
        return [*self._set_drive, *(booster.doser() for booster in boosters)]

    def solve(self) -> int:
        """Solve the hydraulics now. Returns EPANET's warning, or 0."""
        code: int = self._run_h()[0]
        return self._recover(code) if code or self._power_pumps else 0

    def advance(self, until_s: int) -> int:
        """Take one hydraulic step towards `until_s`, and return the time reached.

        A tank, a control or a pattern may end the step sooner.
        """
        time_s = self.time_s
        if not self._period_from_s <= time_s < self._period_end_s:
            self._period_from_s = time_s
            self._period_end_s = self.network.clock.next_boundary_s(time_s)
        step_s = (until_s if until_s < self._period_end_s else self._period_end_s) - time_s
        if step_s != self._step_s:
            self.set_step(step_s)
        if self._with_chlorine:
            for booster in self._varying_boosters:
                booster.follow(time_s)
            self._run_q()
        end_s: int = time_s + self._next_h()[1]
        self.time_s = end_s
        if self._with_chlorine and (code := self._next_q()[0]):
            raise ToolkitError(code)
        return end_s

    def set_step(self, step_s: int) -> None:
        """Set the length of the hydraulic steps to come."""
        self._set_time(_HYDSTEP, step_s)
        # A short hydraulic step lowers the quality step for good.
        self._set_time(_QUALSTEP, self.network.clock.quality_step_s)
        self._step_s = step_s

    def levels_m(self) -> Floats:
        heads_m: Floats = np.multiply(self._read_heads(), self.network.units.length.si)
        return heads_m - self._elevations_m

    def set_levels(self, levels_m: Floats) -> None:
        length_m = self.network.units.length.si
        for (tank, set_level), level_m in zip(self._level_setters, levels_m.tolist(), strict=True):
            # The bare call is quicker, but refuses a level that is outside the tank.
            if not tank.min_m <= level_m <= tank.max_m or set_level(level_m / length_m)[0]:
                self.set_level(tank, level_m)

    def set_level(self, tank: Tank, level_m: float) -> None:
        """Put a tank at this level, clipped to its bounds."""
        length_m = self.network.units.length.si
        try:
            level_m = min(max(level_m, tank.min_m), tank.max_m)
            self.project.set_node(tank.index, Node.TANKLEVEL, level_m / length_m)
        except ToolkitError:
            # Rounding put a bound just outside itself.
            level_m = min(max(level_m, tank.min_m + 1e-8), tank.max_m - 1e-8)
            self.project.set_node(tank.index, Node.TANKLEVEL, level_m / length_m)

    def scale_demands(self, factors: Mapping[int, float]) -> None:
        """Set what these consumers draw to multiples of the file's."""
        for draw in self.network.draws:
            if (factor := factors.get(draw.node)) is not None:
                self._set_demand(draw.node, draw.number, draw.base * factor)

    def scale_all_demands(self, factor: float) -> None:
        """Set one factor on what all consumers draw, on top of those of `scale_demands`."""
        for inflow in self.network.inflows:
            # EPANET's multiplier scales wells too, so theirs is taken out again.
            factor = max(factor, _LEAST_DEMAND_FACTOR)
            self._set_demand(inflow.node, inflow.number, inflow.base / factor)
        self._set_multiplier(self._demand_multiplier * factor)

    def scale_friction(self, factor: float) -> None:
        """Set every pipe's head loss to about this multiple of the file's, by its roughness."""
        factor **= _ROUGHNESS_EXPONENTS[round(self.project.call("getoption", Option.HEADLOSSFORM))]
        for set_roughness, roughness in self._roughnesses:
            set_roughness(roughness * factor)

    @cached_property
    def _roughnesses(self) -> list[tuple[Callable[[float], object], float]]:
        bind, read = self.project.bind, self.project.link
        pipes = [link for link, kind in self.network.link_types.items() if kind <= LinkType.PIPE]
        return [(bind("setlinkvalue", p, Link.ROUGHNESS), read(p, Link.ROUGHNESS)) for p in pipes]

    def follow_timers(self, time_s: int) -> None:
        """Put each link on its own controls where the clock alone would have put it by then."""
        for link in self.positions():
            if (position := self.own_controls.due_position(link, time_s)) is not None:
                self.own_controls.move(link, position)

    def positions(self) -> dict[int, float]:
        """The position of each link that is on its own controls now."""
        taken = {self.system.actuators[a].index for a in self.taken if a < len(self._set_drive)}
        return {link: self.own_controls.position(link) for link in self.own_controls.links - taken}

    def _configure(self) -> None:
        call = self.project.call
        call("settimeparam", Time.DURATION, _FOREVER_S)
        # `advance` ends steps at report times; EPANET's own count is lost when a run starts late.
        call("settimeparam", Time.REPORTSTEP, _FOREVER_S)
        # Until then EPANET does not add up each parcel's reactions for a report.
        call("settimeparam", Time.REPORTSTART, _FOREVER_S)
        # Never halt. Extra trials freeze each link's status, right or wrong, so they come last.
        call("setoption", Option.UNBALANCED, max(0, call("getoption", Option.UNBALANCED)))
        if not self.chlorine:
            call("setqualtype", QualityType.NONE, "", "", "")
        if self._power_pumps and not call("getoption", Option.HEADERROR):
            # Without it, such a pump can open and be accepted with no flow.
            call("setoption", Option.HEADERROR, _HEAD_ERROR_M / self.network.units.length.si)
        for tank in self.network.tanks:
            self._align_bounds(tank)

    def _align_bounds(self, tank: Tank) -> None:
        """Restate a tank's bounds, so that `set_level` can reach them to the last bit."""
        length_m = self.network.units.length.si
        with contextlib.suppress(ToolkitError):
            self.set_level(tank, (tank.min_m + tank.max_m) / 2)
            self.project.set_node(tank.index, Node.MINLEVEL, tank.min_m / length_m)
            self.project.set_node(tank.index, Node.MAXLEVEL, tank.max_m / length_m)

    def _recover(self, code: int) -> int:
        if code < _FIRST_ERROR and self._power_pumps and self._restart_stalled_pumps():
            code = self._run_h()[0]
        if code == _UNBALANCED or code > _FIRST_ERROR:
            code = self._solve_damped()
        if code > _FIRST_ERROR:
            raise ToolkitError(code)
        return code

    def _restart_stalled_pumps(self) -> bool:
        """A constant-power pump that once had no flow never finds it again. True if any was so."""
        restarted = False
        flows = self._read_power_flows()
        for link, flow, least in zip(self._power_pumps, flows, self._stalled_flows, strict=True):
            if (
                flow < least
                and abs(flow) < least * (speed := self.own_controls.position(link)) ** 3
            ):
                self.own_controls.move(link, 0.0)
                self.own_controls.move(link, speed)
                restarted = True
        return restarted

    def _solve_damped(self) -> int:
        self.damped_solves += 1
        call = self.project.call
        changed = (Option.DAMPLIMIT, Option.TRIALS, Option.UNBALANCED)
        usual = {option: call("getoption", option) for option in changed}
        call("setoption", Option.DAMPLIMIT, _DAMPING)
        call("setoption", Option.TRIALS, max(200, usual[Option.TRIALS]))
        call("setoption", Option.UNBALANCED, max(_EXTRA_TRIALS, usual[Option.UNBALANCED]))
        code: int = self._run_h()[0]
        for option, value in usual.items():
            call("setoption", option, value)
        return code
