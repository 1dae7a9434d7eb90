"""Who moves each link and booster: a fault first, then the PLC, then the file's own controls."""

import math
from collections.abc import Mapping, Set
from dataclasses import dataclass, field

from plant.water import Water
from twin.actuators import Actuator
from twin.epanet.codes import Link, LinkType
from twin.epanet.own_controls import CLOSED, OPEN

# EPANET cannot close a pipe with a check valve, but this loss coefficient all but stops it.
_BLOCKED_LOSS = 1e12


@dataclass(frozen=True)
class Troubles:
    """The links and boosters that events keep from obeying."""

    shut: Set[int] = frozenset()
    in_hand: Mapping[int, bool] = field(default_factory=dict)
    """For each pump that is not in Auto, whether it is switched on."""
    stuck: Set[int] = frozenset()
    failed_boosters: Set[int] = frozenset()


class Equipment:
    """The plant's links and boosters, as faults, commands and the own controls leave them."""

    def __init__(self, water: Water) -> None:
        self._water, self._engine = water, water.engine
        self._system = water.engine.system
        self.orders: Mapping[int, float] = {}
        """The value of each actuator that is under command, by its number."""
        self._overridden: Set[int] = frozenset()
        self.forced_pumps = [False] * len(self._system.network.pumps)
        """For each pump, whether a fault, its own switch or an interlock holds it."""
        self.troubles = Troubles()
        self._fixed: dict[int, float] = {}
        """The position of each link that is in Hand or Off, or stuck."""
        self._held: dict[int, float] = {}
        self._position_before: dict[int, float] = {}
        self._overtaken_timers: dict[int, tuple[int, float]] = {}
        """For a held link, its last timer if another control had moved it since."""
        self._booster_states: dict[int, tuple[float | None, float]] = {}
        self._speeds = {pump.index: pump.speeds for pump in self._system.network.pumps}
        links = {*self._speeds, *(drive.index for drive in self._system.drives)}
        self._read_position = {k: self._engine.own_controls.position_reader(k) for k in links}
        self._positions: dict[int, float] = {}
        self._drive_values: list[float] = []
        self._read_at_revision = -1
        self._apply()

    def order(self, values: Mapping[int, float], overridden: Set[int]) -> None:
        """Hold these actuators at these values, and leave all others to the own controls.

        An interlock chose the values of the `overridden` ones.
        """
        before, self.orders = self.orders, values
        if overridden != self._overridden:
            self._overridden = overridden
            self._find_forced_pumps()
        drives = len(self._system.drives)
        for number in before.keys() | values.keys():
            if number >= drives:
                self._apply_booster(number - drives)
            elif values.get(number) != before.get(number):
                self._apply_links()

    def set_troubles(self, troubles: Troubles) -> None:
        """Put these troubles into effect. All other links and boosters work again."""
        self.troubles, position = troubles, self._engine.own_controls.position
        known = self._held | self._fixed
        self._fixed = {link: known.get(link, position(link)) for link in troubles.stuck}
        self._fixed |= {k: max(self._speeds[k]) * is_on for k, is_on in troubles.in_hand.items()}
        self._find_forced_pumps()
        self._water.invalidate()
        self._apply()

    def positions(self) -> Mapping[int, float]:
        """The position of every pump and commanded valve, by link."""
        if self._read_at_revision != self._water.revision:
            self._read_at_revision = self._water.revision
            positions = {link: read() for link, read in self._read_position.items()}
            for link, position in self._held.items():
                # EPANET cannot tell a valve that is set to 0 from one that is fixed open.
                if position == 0:
                    positions[link] = 0.0
            self._positions = positions
            self._drive_values = [
                float(positions[d.index] != CLOSED) if _is_on_off(d) else positions[d.index]
                for d in self._system.drives
            ]
        return self._positions

    def dose_mg_l(self, booster: int) -> float:
        """A booster's dose as it reports it, which leaves out any mismatch."""
        if booster in self.troubles.failed_boosters or self._engine.chlorine is None:
            return 0.0
        ordered = self.orders.get(len(self._system.drives) + booster)
        if ordered is None:
            return self._engine.chlorine.boosters[booster].own_dose_mg_l(self._engine.time_s)
        return ordered

    def values(self) -> list[float]:
        """What each actuator is doing, as a schedule holds it."""
        self.positions()
        return [*self._drive_values, *map(self.dose_mg_l, range(len(self._system.boosters)))]

    def _find_forced_pumps(self) -> None:
        links = {self._system.drives[n].index for n in self._overridden}
        links |= {*self.troubles.shut, *self._fixed}
        self.forced_pumps = [pump.index in links for pump in self._system.network.pumps]

    def _apply(self) -> None:
        self._apply_links()
        for booster in range(len(self._system.boosters)):
            self._apply_booster(booster)

    def _apply_links(self) -> None:
        wanted = self._fixed | dict.fromkeys(self.troubles.shut, CLOSED)
        for number, drive in enumerate(self._system.drives):
            if (value := self.orders.get(number)) is not None:
                position = (OPEN if value else CLOSED) if _is_on_off(drive) else value
                wanted.setdefault(drive.index, position)
        for link in sorted(self._held.keys() | wanted.keys()):
            if link not in wanted:
                self._release(link)
            elif wanted[link] != self._held.get(link):
                self._hold(link, wanted[link])
        self._held = wanted

    def _hold(self, link: int, position: float) -> None:
        controls, project = self._engine.own_controls, self._engine.project
        self._water.invalidate()
        if self._system.network.link_types[link] == LinkType.CVPIPE:
            self._position_before[link] = project.link(link, Link.MINORLOSS)
            project.set_link(link, Link.MINORLOSS, _BLOCKED_LOSS)
            return
        if link not in self._held:
            self._position_before[link] = controls.position(link)
            timer = controls.last_timer(link, self._engine.time_s)
            if timer and not math.isclose(max(timer[1], 0), max(self._position_before[link], 0)):
                self._overtaken_timers[link] = timer
            controls.suspend(link)
        if link not in self.troubles.shut and link not in self._fixed:
            # Level controls only act at their thresholds, so they take a link as they find it.
            speeds = self._speeds.get(link, ()) if position else ()
            if speeds and self._position_before[link] > 0:
                speeds = (*speeds, self._position_before[link])
            nearest = min(speeds, key=lambda speed: abs(speed - position), default=position)
            self._position_before[link] = nearest
        controls.move(link, position)

    def _release(self, link: int) -> None:
        controls = self._engine.own_controls
        self._water.invalidate()
        before = self._position_before.pop(link)
        if self._system.network.link_types[link] == LinkType.CVPIPE:
            self._engine.project.set_link(link, Link.MINORLOSS, before)
            return
        controls.restore(link)
        due = controls.due_position(link, self._engine.time_s)
        timer = self._overtaken_timers.pop(link, None)
        is_overtaken = timer and timer == controls.last_timer(link, self._engine.time_s)
        controls.move(link, before if due is None or is_overtaken else due)

    def _apply_booster(self, booster: int) -> None:
        number = len(self._system.drives) + booster
        gain = (
            0.0
            if booster in self.troubles.failed_boosters
            else float(self._water.factors.dose[booster])
        )
        dose_mg_l = self.orders.get(number)
        before = self._booster_states.get(booster)
        if before == (dose_mg_l, gain):
            return
        self._booster_states[booster] = (dose_mg_l, gain)
        self._engine.gains[number] = gain
        if dose_mg_l is None:
            self._engine.hand_back(number)
            return
        if number not in self._engine.taken:
            self._engine.take_over(number)
        self._engine.command(number, dose_mg_l)


def _is_on_off(drive: Actuator) -> bool:
    return drive.kind == "valve" and drive.switched


def finite_setting(position: float) -> float:
    """A valve's position as its tag shows it: 0 if fixed open or closed, with no setting."""
    return position if math.isfinite(position) else 0.0
