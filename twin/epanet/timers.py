"""The own controls that act at times since the start, and so do not come round again."""

import math
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

from twin.clock import DAY_S
from twin.epanet.codes import SET_CLOSED, ControlType, Count
from twin.epanet.toolkit import Project
from twin.network.model import Network

_RULE_TIME, _RULE_CLOSED = 9, 2


class _Move(NamedTuple):
    """Something that a control or a rule does to a link."""

    link: int
    closes: bool
    timer_s: float | None
    """When its timer falls due; None if it can come again."""


def timers_end_s(network: Network) -> dict[str, int]:
    """For each link that depends on timers, the end of the last day on which one acts.

    A link does not depend on them if other controls can do all that they do.
    """
    project = network.open()
    moves = [*_controls(project), *_rules(project)]
    recurring = {(move.link, move.closes) for move in moves if move.timer_s is None}
    last_s: dict[int, float] = defaultdict(float)
    for move in moves:
        if move.timer_s:
            last_s[move.link] = max(last_s[move.link], move.timer_s)
    dependent = {m.link for m in moves if m.timer_s and (m.link, m.closes) not in recurring}
    return {
        name: math.ceil(last_s[link] / DAY_S) * DAY_S
        for name, link in network.links.items()
        if link in dependent
    }


def _controls(project: Project) -> Iterator[_Move]:
    for index in project.indices(Count.CONTROLS):
        kind, link, setting, _, at_s = project.call("getcontrol", index)
        if project.call("getcontrolenabled", index):
            yield _Move(
                link, setting in (0, SET_CLOSED), at_s if kind == ControlType.TIMER else None
            )


def _rules(project: Project) -> Iterator[_Move]:
    for rule in project.indices(Count.RULES):
        if not project.call("getruleenabled", rule):
            continue
        premise_count, then_count, else_count, _ = project.call("getrule", rule)
        premises = [project.call("getpremise", rule, n + 1) for n in range(premise_count)]
        timer_s = max((p[-1] for p in premises if p[3] == _RULE_TIME), default=None)
        for branch, count in (("then", then_count), ("else", else_count)):
            for number in range(1, count + 1):
                link, status, _ = project.call(f"get{branch}action", rule, number)
                yield _Move(link, status == _RULE_CLOSED, timer_s)
