"""The own controls that switch a link on a tank's level, from [CONTROLS] and [RULES] alike."""

from dataclasses import dataclass

from twin.epanet.codes import (
    SET_CLOSED,
    SET_OPEN,
    ControlType,
    Link,
    RuleCode,
    RuleOperator,
    RuleStatus,
    RuleVariable,
)
from twin.epanet.own_controls import (
    CLOSED,
    OPEN,
    RuleAction,
    SimpleControl,
    read_actions,
    read_controls,
)
from twin.epanet.toolkit import Project
from twin.network.model import Network

# EPANET keeps heads in feet, which leaves dust in the last digits.
_DIGITS = 6


@dataclass(frozen=True)
class Trigger:
    """A level of a tank, below or above which a link is put at a position."""

    tank: int
    """Its place in the network's tanks."""
    below: bool
    level_m: float
    position: float
    """A speed or setting, or `OPEN` or `CLOSED`."""


@dataclass(frozen=True)
class LevelControls:
    """The triggers of one link, and whatever else in the file moves it."""

    triggers: tuple[Trigger, ...]
    """Where several hold at once, the last wins."""
    others: tuple[str, ...]
    """Such as `a timer`. A complex rule's levels are among the triggers, but do not act alone."""


def read_level_controls(network: Network) -> dict[int, LevelControls]:
    """The level controls of each link that the file drives, by link."""
    project = network.open()
    controls, actions = read_controls(project, network), read_actions(project, network.text)
    patterned = {p.index for p in network.pumps if project.link(p.index, Link.LINKPATTERN)}
    found = {}
    for link in sorted({*controls, *actions, *patterned}):
        # EPANET applies rules, then controls. Among rules the highest priority wins, or the first.
        enabled = [a for a in actions.get(link, ()) if project.call("getruleenabled", a.rule)]
        enabled.sort(key=lambda action: (project.call("getrule", action.rule)[3], -action.rule))
        parts = [_from_rule(project, network, action) for action in enabled]
        parts += [_from_control(network, c) for c in controls.get(link, ()) if c.enabled]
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
