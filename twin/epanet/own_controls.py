"""The file's own controls, rules and speed patterns, suspended and restored link by link."""

import math
from collections.abc import Callable

from twin.clock import DAY_S
from twin.epanet.codes import (
    MISSING,
    SET_CLOSED,
    SET_OPEN,
    ControlType,
    Link,
    LinkState,
    LinkType,
    RuleStatus,
)
from twin.epanet.control_lines import SimpleControl, read_actions, read_controls
from twin.epanet.toolkit import Project
from twin.network.model import Network

# A link's position is its setting, or one of these two.
OPEN = math.inf
CLOSED = -math.inf

_NO_STATUS = -1
_DUST = 1e-6
_CLOSED, _OPEN = int(LinkState.CLOSED), int(LinkState.OPEN)


class OwnControls:
    """The own controls of an open project, and the positions of its links."""

    def __init__(self, project: Project, network: Network) -> None:
        self._project, self._network = project, network
        self._controls = read_controls(project, network.text)
        self._suspended: set[int] = set()
        self._thresholds: dict[int, float] = {}
        self._moved_to: dict[int, float] = {}
        self._readers: dict[int, Callable[[], float]] = {}
        self._actions = read_actions(project, network.text)
        patterns = {p.index: project.link(p.index, Link.LINKPATTERN) for p in network.pumps}
        self._patterns = {link: pattern for link, pattern in patterns.items() if pattern}
        self.links = frozenset({*self._controls, *self._actions, *self._patterns})
        """The links that the file drives."""

    def suspend(self, link: int) -> None:
        """Stop every control, rule action and speed pattern from moving this link."""
        self._suspended.add(link)
        for control in self._controls.get(link, ()):
            self._disable(control)
        # Action by action, as one rule may drive other links too.
        for action in self._actions.get(link, ()):
            self._project.call(action.setter, action.rule, action.number, link, _NO_STATUS, MISSING)
        if link in self._patterns:
            self._project.set_link(link, Link.LINKPATTERN, 0)

    def restore(self, link: int, gain: float = 1.0) -> None:
        """Undo `suspend`. The link stays where it is until something moves it.

        `gain` is a factor on the speeds that controls and rules give a pump.
        """
        call = self._project.call
        self._suspended.discard(link)
        for control in self._controls.get(link, ()):
            self._enable(control, gain)
        for action in self._actions.get(link, ()):
            status, setting = action.status, action.setting
            if gain != 1 and (status == RuleStatus.IS_OPEN or setting > 0):
                status, setting = _NO_STATUS, gain * (setting if setting > 0 else 1.0)
            call(action.setter, action.rule, action.number, link, status, setting)
        if link in self._patterns:
            self._project.set_link(link, Link.LINKPATTERN, self._patterns[link])

    def on_nodes(self) -> list[SimpleControl]:
        """The controls that act on a tank's level or a junction's pressure."""
        return [control for each in self._controls.values() for control in each if control.node]

    def move_threshold(self, control: SimpleControl, level: float) -> None:
        """Let a control act at another level or pressure, which may be out of all reach."""
        self._thresholds[control.index] = level
        if control.link not in self._suspended:
            self._enable(control)

    def last_timer(self, link: int, time_s: int) -> tuple[int, float] | None:
        """When a timed control last moved the link, and to which position."""
        controls = self._controls.get(link, [])
        fired = [(at_s, c.index, c) for c in controls if (at_s := self._fired_s(c, time_s)) >= 0]
        if not fired:
            return None
        at_s, _, last = max(fired)
        return at_s, {SET_OPEN: OPEN, SET_CLOSED: CLOSED}.get(last.setting, last.setting)

    def due_position(self, link: int, time_s: int) -> float | None:
        """Where the clock alone would have put the link; None if it depends on the water."""
        if timer := self.last_timer(link, time_s):
            return timer[1]
        controls = self._controls.get(link, [])
        if link in self._actions or any(control.node for control in controls):
            return None
        status = self._project.link(link, Link.INITSTATUS)
        if status and (status > 1 or self._network.link_types[link] == LinkType.PUMP):
            return self._project.link(link, Link.INITSETTING)
        return OPEN if status else CLOSED

    def position(self, link: int) -> float:
        """What the link was last told, whether or not the water lets it obey."""
        return self.position_reader(link)()

    def position_reader(self, link: int) -> Callable[[], float]:
        """For hot loops: a function that gives the link's `position`."""
        if link not in self._readers:
            self._readers[link] = self._make_reader(link)
        return self._readers[link]

    def move(self, link: int, position: float) -> None:
        """Put a link at a setting, or at `OPEN` or `CLOSED`."""
        self._moved_to[link] = position
        # One call alone: opening a pump after setting its speed would put it back at speed 1.
        if math.isinf(position) or _lacks_setting(self._network.link_types[link]):
            self._project.set_link(link, Link.STATUS, float(position > 0))
        else:
            self._project.set_link(link, Link.SETTING, position)

    def _disable(self, control: SimpleControl) -> None:
        # Both are needed: EPANET obeys a disabled control on a junction's pressure, and still
        # ends steps for an enabled one with no link.
        self._project.call("setcontrol", control.index, control.type, 0, 0.0, 0, 0.0)
        self._project.call("setcontrolenabled", control.index, 0)

    def _enable(self, control: SimpleControl, gain: float = 1.0) -> None:
        setting, level, index = control.setting, control.level_or_time, control.index
        if index in self._thresholds:
            # EPANET takes no level under 0, and none beyond the top of a tank's volume curve.
            tops = {t.index: t.max_m / self._network.units.length.si for t in self._network.tanks}
            level, is_low = self._thresholds[index], control.type == ControlType.LOWLEVEL
            if level < 0 if is_low else level > tops.get(control.node, math.inf) + _DUST:
                self._disable(control)
                return
            level = max(level, 0.0)
        if gain != 1 and setting > 0:
            setting = gain * (1.0 if setting == SET_OPEN else setting)
        call = self._project.call
        call("setcontrol", index, control.type, control.link, setting, control.node, level)
        call("setcontrolenabled", index, 1)

    def _make_reader(self, link: int) -> Callable[[], float]:
        state = self._project.bind("getlinkvalue", link, Link.PUMP_STATE)
        setting = self._project.bind("getlinkvalue", link, Link.SETTING)
        kind = self._network.link_types[link]
        if _lacks_setting(kind):
            return lambda: CLOSED if state()[1] == _CLOSED else OPEN
        if kind == LinkType.PUMP:
            return lambda: 0.0 if state()[1] == _CLOSED else setting()[1]

        def at_zero() -> float:
            # A valve that is fixed open or closed reads as setting 0, as does one that is set to 0.
            if self._moved_to.get(link) == 0 and link not in self.links:
                return 0.0
            return {_CLOSED: CLOSED, _OPEN: OPEN}.get(state()[1], 0.0)

        return lambda: setting()[1] or at_zero()

    def _fired_s(self, control: SimpleControl, time_s: int) -> int:
        """When a timed control last acted; negative if it has not."""
        at_s = round(control.level_or_time)
        if control.type == ControlType.TIMER:
            return at_s if at_s <= time_s else -1
        if control.type == ControlType.TIMEOFDAY:
            return time_s - (self._network.clock.clock_s(time_s) - at_s) % DAY_S
        return -1


def _lacks_setting(kind: LinkType) -> bool:
    return kind <= LinkType.PIPE or kind == LinkType.GPV
