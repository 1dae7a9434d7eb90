"""The speeds at which a network file runs each of its pumps."""

import contextlib
from collections.abc import Sequence
from itertools import groupby, pairwise

from twin.clock import DAY_S
from twin.epanet.codes import SET_OPEN, Count, Link, LinkType, RuleStatus, Time
from twin.epanet.control_lines import read_actions, read_controls
from twin.epanet.toolkit import Project, ToolkitError
from twin.network.inp_text import section_rows

_LONGEST_S = 7 * DAY_S
# Full tanks can chatter.
_MOST_STEPS = 5000
_Step = tuple[float, int]
"""A pump's speed, and for how many seconds."""


def read_pump_speeds(project: Project, text: str) -> dict[int, tuple[float, ...]]:
    """By link, lowest first. Where the file names several, those that its own run uses."""
    named = _named_speeds(project, text)
    several = [pump for pump, speeds in named.items() if len(speeds) > 1]
    used = _used_speeds(Project(text, "network"), several) if several else {}
    return {pump: tuple(sorted(used.get(pump) or speeds)) for pump, speeds in named.items()}


def _named_speeds(project: Project, text: str) -> dict[int, set[float]]:
    """Those in each pump's status, controls, rules and pattern; with none, its SPEED."""
    controls, actions = read_controls(project, text), read_actions(project, text)
    by_status: dict[int, float] = {RuleStatus.IS_OPEN: 1.0, RuleStatus.IS_CLOSED: 0.0}
    links = project.indices(Count.LINKS)
    pumps = [link for link in links if project.call("getlinktype", link) == LinkType.PUMP]
    named = {}
    for pump, words in zip(pumps, section_rows(text, "PUMPS"), strict=True):
        given = {1.0 if c.setting == SET_OPEN else c.setting for c in controls.get(pump, ())}
        given |= {by_status.get(a.status, a.setting) for a in actions.get(pump, ())}
        pattern = round(project.link(pump, Link.LINKPATTERN))
        given.update(
            project.pattern(pattern) if pattern else [project.link(pump, Link.INITSETTING)]
        )
        named[pump] = {speed for speed in given if speed > 0} or {_stated_speed(words)}
    return named


def _stated_speed(words: list[str]) -> float:
    """The SPEED on a pump's line, which EPANET forgets if the pump starts closed."""
    pairs = zip(words[3::2], words[4::2], strict=False)
    return next((float(value) for key, value in pairs if key.upper()[:4] == "SPEE"), 0.0) or 1.0


def _used_speeds(project: Project, pumps: list[int]) -> dict[int, set[float]]:
    """The speeds in a plain run of the file's own duration, from a day to a week."""
    duration_s = min(max(project.call("gettimeparam", Time.DURATION), DAY_S), _LONGEST_S)
    project.call("settimeparam", Time.DURATION, duration_s)
    steps: dict[int, list[_Step]] = {pump: [] for pump in pumps}
    with contextlib.suppress(ToolkitError):
        project.call("openH")
        project.call("initH", 0)
        for _ in range(_MOST_STEPS):
            project.call("runH")
            speeds = [project.link(pump, Link.SETTING) for pump in pumps]
            if not (length_s := project.call("nextH")):
                break
            for pump, speed in zip(pumps, speeds, strict=True):
                steps[pump].append((speed, length_s))
    return {pump: _lasting(each) for pump, each in steps.items()}


def _lasting(steps: Sequence[_Step]) -> set[float]:
    """A pump's speeds, less a first run at EPANET's default of 1 that later runs outweigh."""
    spells = [(speed, sum(s for _, s in same)) for speed, same in groupby(steps, lambda s: s[0])]
    restarts = any(not before and after for (before, _), (after, _) in pairwise(spells))
    later_s = sum(length_s for speed, length_s in spells[1:] if speed)
    is_passing = restarts and spells[0][0] == 1 and spells[0][1] < later_s
    return {speed for speed, _ in spells[is_passing:] if speed > 0}
