"""The own controls that switch a link on a tank's level, from [CONTROLS] and [RULES] alike."""

from dataclasses import dataclass
from itertools import product

import numpy as np

from twin.arrays import Bools, Floats
from twin.epanet.codes import (
    SET_CLOSED,
    SET_OPEN,
    ControlType,
    Link,
    LinkType,
    RuleCode,
    RuleOperator,
    RuleStatus,
    RuleVariable,
)
from twin.epanet.control_lines import RuleAction, SimpleControl, read_actions, read_controls
from twin.epanet.own_controls import CLOSED, OPEN
from twin.epanet.toolkit import Project
from twin.network.model import Network
from twin.system import System

# EPANET keeps heads in feet, which leaves dust in the last digits.
_DIGITS = 6
# It ends a step at a trigger, but only to the whole second.
_REACHED_M = 0.0005
# Triggers this close, as a share of their tank's height, are meant to act together.
_SHARED_WITHIN = 0.01


@dataclass(frozen=True)
class Trigger:
    """A level of a tank, below or above which a link is put at a position."""

    tank: int
    """Its place in the network's tanks."""
    below: bool
    level_m: float
    position: float
    """A speed or setting, or `OPEN` or `CLOSED`."""

    def coincides(self, other: "Trigger", network: Network) -> bool:
        """Whether the two act together, or nearly so."""
        tank = network.tanks[self.tank]
        is_near = abs(self.level_m - other.level_m) <= _SHARED_WITHIN * (tank.max_m - tank.min_m)
        return is_near and (self.tank, self.below) == (other.tank, other.below)


@dataclass(frozen=True)
class LevelControls:
    """The triggers of one link, and whatever else in the file moves it."""

    triggers: tuple[Trigger, ...]
    """Where several hold at once, the last wins."""
    others: tuple[str, ...]
    """Such as `a timer`. A complex rule's levels are among the triggers, but do not act alone."""


@dataclass(frozen=True)
class Hysteresis:
    """Level controls that open a link at one level of a tank, and close it at another."""

    tank: int
    low_m: float
    high_m: float
    opens_above: bool
    speed: float
    """Of a pump that runs; 1 for any other link."""

    def opened(self, levels_m: Floats, was_open: bool) -> Bools:
        """Whether the link is open from each of these successive levels on."""
        above, below = levels_m >= self.high_m - _REACHED_M, levels_m <= self.low_m + _REACHED_M
        last = np.maximum.accumulate(np.where(above | below, np.arange(len(levels_m)), -1))
        return np.where(last < 0, was_open, above[last] == self.opens_above)


def read_hystereses(network: Network) -> dict[int, Hysteresis]:
    """By link, for those whose own controls are one and nothing else."""
    found = {k: _hysteresis(network, k, c) for k, c in read_level_controls(network).items()}
    return {link: trigger for link, trigger in found.items() if trigger}


def _hysteresis(network: Network, link: int, controls: LevelControls) -> Hysteresis | None:
    triggers = sorted(set(controls.triggers), key=lambda trigger: not trigger.below)
    if controls.others or [trigger.below for trigger in triggers] != [True, False]:
        return None
    below, above = triggers
    closed, opened = sorted((below.position, above.position))
    is_pump = network.link_types[link] == LinkType.PUMP
    switches = closed <= 0 < opened if is_pump else (closed, opened) == (CLOSED, OPEN)
    if not switches or below.tank != above.tank or below.level_m > above.level_m:
        return None
    speed = 1.0 if opened == OPEN else opened
    return Hysteresis(below.tank, below.level_m, above.level_m, above.position > 0, speed)


def links_sharing_triggers(system: System) -> dict[str, list[str]]:
    """For each link that stays on the own controls, the scheduled pumps that switch with it."""
    network, controls = system.network, read_level_controls(system.network)
    commanded = {drive.index for drive in system.drives}
    pumps = [drive for drive in system.drives if drive.kind == "pump" and drive.index in controls]
    shared = {
        name: [
            pump.id
            for pump in pumps
            if any(
                ours.coincides(theirs, network)
                for ours, theirs in product(controls[link].triggers, controls[pump.index].triggers)
            )
        ]
        for name, link in network.links.items()
        if link in controls and link not in commanded
    }
    return {name: pumps for name, pumps in shared.items() if pumps}


def read_level_controls(network: Network) -> dict[int, LevelControls]:
    """The level controls of each link that the file drives, by link."""
    project = network.open()
    controls, actions = read_controls(project, network.text), read_actions(project, network.text)
    patterned = {p.index for p in network.pumps if project.link(p.index, Link.LINKPATTERN)}
    found = {}
    for link in sorted({*controls, *actions, *patterned}):
        # EPANET applies rules, then controls. Among rules the highest priority wins, or the first.
        ranked = actions.get(link, [])
        ranked.sort(key=lambda action: (project.call("getrule", action.rule)[3], -action.rule))
        parts = [_from_rule(project, network, action) for action in ranked]
        parts += [_from_control(network, c) for c in controls.get(link, ())]
        if link in patterned:
            parts.append(LevelControls((), ("a speed pattern",)))
        if parts:
            found[link] = LevelControls(
                tuple(trigger for part in parts for trigger in part.triggers),
                tuple(dict.fromkeys(other for part in parts for other in part.others)),
            )
    return found


def _from_control(network: Network, control: SimpleControl) -> LevelControls:
    if control.type in (ControlType.TIMER, ControlType.TIMEOFDAY):
        return LevelControls((), ("a timer",))
    if (tank := _tank_number(network, control.node)) is None:
        return LevelControls((), ("a pressure control",))
    level_m = round(control.level_or_time * network.units.length.si, _DIGITS)
    position = {SET_OPEN: OPEN, SET_CLOSED: CLOSED}.get(control.setting, control.setting)
    below = control.type == ControlType.LOWLEVEL
    return LevelControls((Trigger(tank, below, level_m, position),), ())


def _from_rule(project: Project, network: Network, action: RuleAction) -> LevelControls:
    """One action of a rule. It is plain if its conditions bound one tank's level from one side."""
    count = project.call("getrule", action.rule)[0]
    premises = [project.call("getpremise", action.rule, n + 1) for n in range(count)]
    positions: dict[int, float] = {RuleStatus.IS_OPEN: OPEN, RuleStatus.IS_CLOSED: CLOSED}
    position = positions.get(action.status, action.setting)
    conditions = [t for p in premises if (t := _condition(network, p, position))]
    sides = {(condition.tank, condition.below) for condition in conditions}
    if len(conditions) < count or len(sides) > 1 or action.status == RuleStatus.IS_ACTIVE:
        name = project.call("getruleID", action.rule)
        return LevelControls(tuple(conditions), (f"the complex rule {name}",))
    ((tank, below),), level_m = sides, conditions[0].level_m
    for (joiner, *_), condition in zip(premises[1:], conditions[1:], strict=True):
        level_m = (max if (joiner == RuleCode.OR) == below else min)(level_m, condition.level_m)
    is_else = action.setter == "setelseaction"
    return LevelControls((Trigger(tank, below != is_else, level_m, position),), ())


def _condition(
    network: Network, premise: tuple[int, int, int, int, int, int, float], position: float
) -> Trigger | None:
    """A rule's condition as a trigger; None unless it is an inequality on a tank's level."""
    _, kind, node, variable, operator, _, value = premise
    tank = _tank_number(network, node) if kind == RuleCode.NODE else None
    if tank is None or variable not in list(RuleVariable) or operator not in list(RuleOperator):
        return None
    units = network.units
    level_m = value * (units.pressure if variable == RuleVariable.PRESSURE else units.length).si
    if variable in (RuleVariable.HEAD, RuleVariable.GRADE):
        level_m -= network.tanks[tank].elevation_m
    below = operator in (RuleOperator.LE, RuleOperator.LT)
    return Trigger(tank, below, round(level_m, _DIGITS), position)


def _tank_number(network: Network, node: int) -> int | None:
    return next((number for number, t in enumerate(network.tanks) if t.index == node), None)
