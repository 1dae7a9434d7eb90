"""The lines of a network file's [CONTROLS] and [RULES]."""

from collections import defaultdict
from dataclasses import dataclass

from twin.epanet.codes import MISSING, SET_CLOSED, SET_OPEN, Count, LinkType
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
