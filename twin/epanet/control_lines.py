"""The lines of a network file's [CONTROLS] and [RULES], and the speeds that it gives a pump."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

from twin.epanet.codes import MISSING, SET_CLOSED, SET_OPEN, Count, Link, LinkType, RuleStatus
from twin.epanet.toolkit import Project
from twin.network.inp_text import section_rows


@dataclass(frozen=True)
class SimpleControl:
    """One line of the file's [CONTROLS], as needed to restore it."""

    index: int
    type: int
    link: int
    setting: float
    node: int
    level_or_time: float


@dataclass(frozen=True)
class RuleAction:
    """One THEN or ELSE action of a rule, as needed to restore it."""

    setter: str
    rule: int
    number: int
    status: int
    setting: float


def read_controls(project: Project, text: str) -> dict[int, list[SimpleControl]]:
    """The file's [CONTROLS], by the link that each moves."""
    controls: dict[int, list[SimpleControl]] = defaultdict(list)
    for index in project.indices(Count.CONTROLS):
        kind, link, setting, node, level = project.call("getcontrol", index)
        if project.call("getlinktype", link) == LinkType.GPV:
            # For such a valve, EPANET gives its curve's number in place of its status.
            status = section_rows(text, "CONTROLS")[index - 1][2]
            setting = SET_CLOSED if status.upper().startswith("CLOSED") else SET_OPEN
        controls[link].append(SimpleControl(index, kind, link, setting, node, level))
    return dict(controls)


def read_actions(project: Project, text: str) -> dict[int, list[RuleAction]]:
    """The actions of the file's [RULES], by the link that each moves."""
    actions: dict[int, list[RuleAction]] = defaultdict(list)
    words = iter(_action_words(text))
    for rule in project.indices(Count.RULES):
        _, then_count, else_count, _ = project.call("getrule", rule)
        for branch, count in (("then", then_count), ("else", else_count)):
            for number in range(1, count + 1):
                link, status, _ = project.call(f"get{branch}action", rule, number)
                word = next(words)
                setting = MISSING if status > 0 else float(word)
                actions[link].append(
                    RuleAction(f"set{branch}action", rule, number, status, setting)
                )
    return dict(actions)


def _action_words(text: str) -> list[str]:
    """The value of every rule action, in order. The binding cuts a setting to a whole number."""
    values, in_actions = [], False
    for words in section_rows(text, "RULES"):
        clause = words[0].upper()
        in_actions = clause.startswith(("THEN", "ELSE")) or (in_actions and clause == "AND")
        if in_actions:
            values.append(words[-1])
    return values


def pump_speeds(
    project: Project, pump: int, controls: Sequence[SimpleControl], actions: Sequence[RuleAction]
) -> tuple[float, ...]:
    """The speeds at which the file runs a pump with these controls and actions, lowest first."""
    by_status: dict[int, float] = {RuleStatus.IS_OPEN: 1.0, RuleStatus.IS_CLOSED: 0.0}
    given = {1.0 if control.setting == SET_OPEN else control.setting for control in controls}
    given |= {by_status.get(action.status, action.setting) for action in actions}
    initial = project.link(pump, Link.INITSETTING)
    if pattern := round(project.link(pump, Link.LINKPATTERN)):
        given.update(project.pattern(pattern))
    elif initial != 1 or min(given, default=1) > 0:
        # A speed of 1 is only EPANET's default, and is gone once the pump has stopped.
        given.add(initial)
    return tuple(sorted(speed for speed in given if speed > 0)) or (1.0,)
