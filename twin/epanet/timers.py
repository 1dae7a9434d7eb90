"""The own controls that act at times since the start, and so do not come round again."""

import math
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

from twin.clock import DAY_S
from twin.epanet.codes import SET_CLOSED, ControlType, RuleCode, RuleOperator, RuleStatus, Time
from twin.epanet.control_lines import read_actions, read_controls
from twin.epanet.toolkit import Project
from twin.network.model import Network


class _Move(NamedTuple):
    """Something that a control or a rule does to a link."""

    link: int
    closes: bool
    timer_s: float | None
    """When its timer falls due; None if it can come again."""


class TimersEnd(NamedTuple):
    """When a link's timers have run out."""

    at_s: int
    strands_it: bool
    """Whether they both open and close it, and no other control does both in their place."""


def timers_ends(network: Network) -> dict[str, TimersEnd]:
    """For each link that follows a timetable, or has a timer that does what no other control can.

    Timers last to the end of the day on which the last acts, or of the file's own run if sooner.
    """
    project = network.open()
    duration_s = project.call("gettimeparam", Time.DURATION)
    moves = defaultdict[int, list[_Move]](list)
    for move in (*_controls(project, network), *_rules(project, network)):
        moves[move.link].append(move)
    ends = {}
    for name, link in network.links.items():
        timers = [(m.timer_s, m.closes) for m in moves.get(link, ()) if m.timer_s is not None]
        recurring = {move.closes for move in moves.get(link, ()) if move.timer_s is None}
        is_timetable = len({closes for _, closes in timers}) == 2
        if any(at_s and (is_timetable or closes not in recurring) for at_s, closes in timers):
            last_s = max(timers)[0]
            end_s = math.ceil(last_s / DAY_S) * DAY_S
            end_s = min(end_s, duration_s) if duration_s >= last_s else end_s
            ends[name] = TimersEnd(end_s, is_timetable and len(recurring) < 2)
    return ends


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
