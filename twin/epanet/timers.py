"""The own controls that act at times since the start, and so do not come round again."""

import math
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

from twin.clock import DAY_S
from twin.epanet.codes import SET_CLOSED, ControlType, RuleCode, RuleStatus
from twin.epanet.own_controls import read_actions, read_controls
from twin.epanet.toolkit import Project
from twin.network.model import Network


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
    moves = [*_controls(project, network), *_rules(project, network)]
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


def _controls(project: Project, network: Network) -> Iterator[_Move]:
    for link, controls in read_controls(project, network).items():
        for control in controls:
            if control.enabled:
                timer_s = control.level_or_time if control.type == ControlType.TIMER else None
                yield _Move(link, control.setting in (0, SET_CLOSED), timer_s)


def _rules(project: Project, network: Network) -> Iterator[_Move]:
    for link, actions in read_actions(project, network.text).items():
        for action in actions:
            if project.call("getruleenabled", action.rule):
                count = project.call("getrule", action.rule)[0]
                premises = (project.call("getpremise", action.rule, n + 1) for n in range(count))
                times_s = [value for *_, what, _, _, value in premises if what == RuleCode.TIME]
                closes = action.status == RuleStatus.IS_CLOSED or action.setting == 0
                yield _Move(link, closes, max(times_s, default=None))
