"""Faulty readings that the plant's own controls and interlocks believe.

EPANET's controls see true values, so their thresholds are moved by the reading's error instead.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property, partial

from plant.sensors import SensorError
from plant.water import Water
from twin.epanet.codes import Count, Node, RuleCode, RuleVariable
from twin.tags.names import level_tag
from twin.tags.tag import Tag

_OUT_OF_REACH = 1e9
_Sensor = tuple[bool, int]
"""Whether it is at a node, and the index of that node or link."""


@dataclass(frozen=True)
class _Threshold:
    """A value that a control or a rule compares a sensor's with."""

    at: float
    """In the unit of the sensor's tag."""
    move_to: Callable[[float], object]

    def seen_through(self, error: SensorError) -> float:
        """Where it must be, for the true value to lie on the same side as the reading does."""
        if error.fixed is None:
            return self.at - error.offset
        return math.copysign(_OUT_OF_REACH, self.at - error.fixed)


class LocalReadings:
    """What the plant's own logic takes its levels, pressures and flows to be."""

    def __init__(self, tags: Mapping[str, Tag], water: Water) -> None:
        self._tags, self._water, self._engine = tags, water, water.engine
        self._errors: Mapping[str, SensorError] = {}

    def believe(self, errors: Mapping[str, SensorError]) -> None:
        """Let the own controls act on readings with these errors, and on all others as true."""
        before, self._errors = self._errors, errors
        for name in sorted(before.keys() | errors.keys()) if before or errors else ():
            if (error := errors.get(name, SensorError())) != before.get(name):
                for threshold in self._thresholds[self._sensor(self._tags[name])]:
                    threshold.move_to(threshold.seen_through(error))
                    self._water.invalidate()

    def levels_m(self) -> list[float]:
        """The level of each tank, as the interlocks see it."""
        if not self._errors:
            return self._water.levels_m
        network, length_m = self._engine.network, self._engine.network.units.length.si
        errors = [self._errors.get(level_tag(tank.id), SensorError()) for tank in network.tanks]
        pairs = zip(errors, self._water.levels_m, strict=True)
        return [error.reading(level_m / length_m) * length_m for error, level_m in pairs]

    def _sensor(self, tag: Tag) -> _Sensor | None:
        network = self._engine.network
        if tag.signal == "Flow":
            return False, network.links[tag.element]
        return (True, network.nodes[tag.element]) if tag.signal in ("Level", "Pressure") else None

    @cached_property
    def _thresholds(self) -> Mapping[_Sensor | None, list[_Threshold]]:
        thresholds = defaultdict[_Sensor | None, list[_Threshold]](list)
        for control in self._engine.own_controls.on_nodes():
            move_to = partial(self._engine.own_controls.move_threshold, control)
            thresholds[True, control.node].append(_Threshold(control.level_or_time, move_to))
        for sensor, threshold in self._of_rules():
            thresholds[sensor].append(threshold)
        return thresholds

    def _of_rules(self) -> Iterator[tuple[_Sensor, _Threshold]]:
        project = self._engine.project
        for rule in project.indices(Count.RULES):
            for number in range(1, project.call("getrule", rule)[0] + 1):
                _, kind, index, variable, _, _, value = project.call("getpremise", rule, number)
                if kind == RuleCode.LINK and variable == RuleCode.FLOW:
                    zero, scale = 0.0, 1.0
                elif kind == RuleCode.NODE and variable in list(RuleVariable):
                    zero, scale = self._conversion(index, RuleVariable(variable))
                else:
                    continue
                move_to = partial(self._move_premise, rule, number, zero, scale)
                yield (kind == RuleCode.NODE, index), _Threshold((value - zero) / scale, move_to)

    def _conversion(self, node: int, variable: RuleVariable) -> tuple[float, float]:
        """A rule's variable is this zero plus this scale times the node's level or pressure tag."""
        network, units = self._engine.network, self._engine.network.units
        of_tag = units.length if any(t.index == node for t in network.tanks) else units.pressure
        of_rule = units.pressure if variable == RuleVariable.PRESSURE else units.length
        is_head = variable in (RuleVariable.HEAD, RuleVariable.GRADE)
        return self._engine.project.node(node, Node.ELEVATION) * is_head, of_tag.si / of_rule.si

    def _move_premise(self, rule: int, number: int, zero: float, scale: float, at: float) -> None:
        # The binding's `setpremisevalue` takes no value.
        *kept, _ = self._engine.project.call("getpremise", rule, number)
        self._engine.project.call("setpremise", rule, number, *kept, zero + scale * at)
