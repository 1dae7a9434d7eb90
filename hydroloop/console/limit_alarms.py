"""Alarms that the console raises itself, for a server that knows nothing of the scenario."""

from dataclasses import dataclass, replace

from hydroloop.console.description import tag_limits
from twin.system import System
from twin.tags.tag import Readings, Tag, Value
from twin.tags.tag_list import build_tags

_DEADBAND = 0.02
_PUMP_FAULT, _OUTSIDE, _NO_READING = 800, 600, 400


@dataclass(frozen=True)
class ListedAlarm:
    """An alarm as the page lists it."""

    id: str
    source: str
    message: str
    severity: int
    active: bool
    acknowledged: bool
    time_s: float | None
    """Of its last change."""
    onset_s: float | None
    cleared_s: float | None = None
    found_active: bool = False
    """Whether it was active when the console first could look, so it may have begun earlier."""


class LimitAlarms:
    """The console's own alarms: for broken limits, pump faults and Bad readings.

    An alarm stays listed until it has both cleared and been acknowledged.
    """

    def __init__(self, system: System) -> None:
        self._limits = tag_limits(system)
        tags = build_tags(system).values()
        self._watched = [tag for tag in tags if tag.name in self._limits or tag.signal == "Fault"]
        self.listed: dict[str, ListedAlarm] = {}
        self._judged: set[str] = set()
        """The alarms that the readings before could tell of."""

    def update(self, time_s: float, readings: Readings) -> None:
        """Raise and clear alarms from one set of readings."""
        judged_before, self._judged = self._judged, set()
        for tag in self._watched:
            for condition, (active, severity, words) in self._conditions(
                tag, readings[tag.name]
            ).items():
                key = f"console:{condition}:{tag.name}"
                known = self.listed.get(key)
                self._judged.add(key)
                if active and not (known and known.active):
                    message = f"{tag.group} {tag.element}: {words}."
                    self.listed[key] = ListedAlarm(
                        key,
                        tag.name,
                        message,
                        severity,
                        active=True,
                        acknowledged=False,
                        time_s=time_s,
                        onset_s=time_s,
                        found_active=key not in judged_before,
                    )
                elif known and known.active and not active:
                    self._store(replace(known, active=False, time_s=time_s, cleared_s=time_s))

    def interrupt(self) -> None:
        """Note a lost link, during which an alarm may begin unseen."""
        self._judged = set()

    def acknowledge(self, key: str) -> None:
        self._store(replace(self.listed[key], acknowledged=True))

    def _store(self, notice: ListedAlarm) -> None:
        self.listed[notice.id] = notice
        if notice.acknowledged and not notice.active:
            del self.listed[notice.id]

    def _conditions(self, tag: Tag, value: Value | None) -> dict[str, tuple[bool, int, str]]:
        """A tag's alarm conditions, each as `(active, severity, words)`.

        With no reading, the tag's other alarms stay as they are.
        """
        signal = tag.signal.lower()
        verdicts = {"bad": (value is None, _NO_READING, f"no {signal} reading")}
        if value is None:
            return verdicts
        if tag.signal == "Fault":
            return verdicts | {"fault": (bool(value), _PUMP_FAULT, "fault")}
        for side, sign, limit in zip(
            ("below", "above"), (-1, 1), self._limits[tag.name], strict=True
        ):
            known = self.listed.get(f"console:{side}:{tag.name}")
            margin = _DEADBAND * abs(limit) if known and known.active else 0.0
            words = f"{signal} {side} {limit:g} {tag.unit}"
            verdicts[side] = (sign * (value - limit) > -margin, _OUTSIDE, words)
        return verdicts
