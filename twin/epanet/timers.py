"""The own controls that act at times since the start, and so do not come round again."""

import math
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

from twin.clock import DAY_S
from twin.epanet.codes import SET_CLOSED, ControlType, RuleCode, RuleOperator, RuleStatus
from twin.epanet.control_lines import read_actions, read_controls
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
    for link, controls in read_controls(project, network.text).items():
        for control in controls:
            timer_s = control.level_or_time if control.type == ControlType.TIMER else None
            yield _Move(link, control.setting in (0, SET_CLOSED), timer_s)


def _rules(project: Project, network: Network) -> Iterator[_Move]:
    for link, actions in read_actions(project, network.text).items():
        for action in actions:
            closes = action.status == RuleStatus.IS_CLOSED or action.setting == 0
            yield _Move(link, closes, _rule_timer_s(project, action.rule))


def _rule_timer_s(project: Project, rule: int) -> float | None:
    """The last time that a rule names; None if something else can still make it act after that."""
    count = project.call("getrule", rule)[0]
    premises = [project.call("getpremise", rule, n + 1) for n in range(count)]
    on_time = [(how, at_s) for *_, what, how, _, at_s in premises if what == RuleCode.TIME]
    has_an_end = any(how not in (RuleOperator.GE, RuleOperator.GT) for how, _ in on_time)
    has_alternatives = any(joiner == RuleCode.OR for joiner, *_ in premises[1:])
    if len(on_time) == count or (has_an_end and not has_alternatives):
        return float(max(at_s for _, at_s in on_time))
    return None
