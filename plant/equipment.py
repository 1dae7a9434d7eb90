"""Who moves each link and booster: a fault first, then the PLC, then the file's own controls."""

import math
from collections.abc import Mapping, Set

from plant.water import Water
from twin.codes import Link, LinkType
from twin.own_controls import CLOSED, OPEN

# EPANET cannot close a pipe with a check valve, but this loss coefficient all but stops it.
_BLOCKED_LOSS = 1e12


class Equipment:
    def __init__(self, water: Water) -> None:
        self._water, self._engine = water, water.engine
        self._system = water.engine.system
        self._orders: Mapping[int, float] = {}
        self.shut_links: Set[int] = frozenset()
        self.failed_boosters: Set[int] = frozenset()
        self._held: dict[int, float] = {}
        self._position_before: dict[int, float] = {}
        self._booster_states: dict[int, tuple[float | None, float]] = {}
        self._apply()

    def order(self, values: Mapping[int, float]) -> None:
        """Hold these actuators at these values, and leave all others to the file's controls."""
        if values != self._orders:
            self._orders = values
            self._apply()

    def break_down(self, shut_links: Set[int], failed_boosters: Set[int]) -> None:
        self.shut_links, self.failed_boosters = shut_links, failed_boosters
        self._apply()

    def values(self) -> list[float]:
        """What each actuator is doing, as a schedule holds it; a dose as its unit reports it."""
        drives, values = self._system.drives, []
        for drive in drives:
            position = self._engine.own_controls.position(drive.index)
            is_on_off = drive.kind == "valve" and drive.switched
            values.append(float(position != CLOSED) if is_on_off else position)
        if chlorine := self._engine.chlorine:
            for booster in range(len(self._system.boosters)):
                dose_mg_l = self._orders.get(len(drives) + booster)
                if dose_mg_l is None:
                    dose_mg_l = chlorine.own_dose_mg_l(booster, self._engine.time_s)
                values.append(0.0 if booster in self.failed_boosters else dose_mg_l)
        return values

    def _apply(self) -> None:
        wanted = dict.fromkeys(self.shut_links, CLOSED)
        for number, drive in enumerate(self._system.drives):
            if (value := self._orders.get(number)) is not None:
                is_on_off = drive.kind == "valve" and drive.switched
                wanted.setdefault(drive.index, (OPEN if value else CLOSED) if is_on_off else value)
        for link in sorted(self._held.keys() | wanted.keys()):
            if link not in wanted:
                self._release(link)
            elif wanted[link] != self._held.get(link):
                self._hold(link, wanted[link])
        self._held = wanted
        for booster in range(len(self._system.boosters)):
            self._apply_booster(booster)

    def _hold(self, link: int, position: float) -> None:
        controls, project = self._engine.own_controls, self._engine.project
        self._water.disturb()
        if self._system.network.link_types[link] == LinkType.CVPIPE:
            self._position_before[link] = project.link(link, Link.MINORLOSS)
            project.set_link(link, Link.MINORLOSS, _BLOCKED_LOSS)
            return
        if link not in self._held:
            self._position_before[link] = controls.position(link)
            controls.suspend(link)
        if link not in self.shut_links:
            # Level controls only act at their thresholds, so they take a link as they find it.
            is_pump = self._system.network.link_types[link] == LinkType.PUMP
            usual_speed = project.link(link, Link.INITSETTING) or 1.0
            self._position_before[link] = usual_speed if is_pump and position else position
        controls.move(link, position)

    def _release(self, link: int) -> None:
        controls = self._engine.own_controls
        self._water.disturb()
        before = self._position_before.pop(link)
        if self._system.network.link_types[link] == LinkType.CVPIPE:
            self._engine.project.set_link(link, Link.MINORLOSS, before)
            return
        controls.restore(link)
        due = controls.due_position(link, self._engine.time_s)
        controls.move(link, before if due is None else due)

    def _apply_booster(self, booster: int) -> None:
        number = len(self._system.drives) + booster
        gain = 0.0 if booster in self.failed_boosters else float(self._water.factors.dose[booster])
        dose_mg_l = self._orders.get(number)
        if dose_mg_l is None and self._booster_states.get(booster) == (None, gain):
            return
        self._booster_states[booster] = (dose_mg_l, gain)
        self._engine.gains[number] = gain
        if dose_mg_l is None:
            self._engine.hand_back(number)
        else:
            self._engine.take_over(number)
            self._engine.command(number, dose_mg_l)


def finite_setting(position: float) -> float:
    """A valve that is fixed open or closed has no setting; its tag shows 0."""
    return position if math.isfinite(position) else 0.0
