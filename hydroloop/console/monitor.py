"""The console's picture of the plant, kept up to date by polling."""

import contextlib
import threading
import time
from collections import deque
from dataclasses import asdict
from datetime import datetime
from typing import Any

from controller.trace import Trace
from hydroloop.console.activity import changes
from hydroloop.console.cost_meter import CostMeter
from hydroloop.console.description import trended_tags
from hydroloop.console.freshness import Freshness
from hydroloop.console.limit_alarms import LimitAlarms, ListedAlarm
from hydroloop.console.outlook import outlook
from hydroloop.console.trends import TimedValues, Trends, merge_histories
from opcua.plc_client.alarms import Alarm
from opcua.plc_client.client import PlcClient
from opcua.plc_client.target import LinkDown
from opcua.tag_map import INJECT
from scenarios.online.wall_clock import WallClock
from scenarios.scenario import CheckedScenario
from twin.tags.names import FINISHED, TIME, pump_tag
from twin.tags.tag import Readings
from twin.tags.tag_list import build_tags

_ACTIVITY_KEPT = 100
_MAX_HISTORIES = 60


class Monitor:
    """Holds what the page shows of the plant: readings, alarms, cost, trends and activity.

    One thread calls `poll`; any may call the rest, which never wait for the server.
    """

    def __init__(
        self, scenario: CheckedScenario, client: PlcClient, trace: Trace | None = None
    ) -> None:
        """`trace` is that of the plant's controller, if the caller keeps one up to date."""
        self._client, self._system, self._trace = client, scenario.system, trace
        self._start_clock_s = scenario.system.network.clock.start_clock_s
        self._tags = build_tags(scenario.system)
        self._measured = [name for name, tag in self._tags.items() if tag.element]
        self._lock = threading.Lock()
        self._freshness = Freshness(scenario.settings.plant.step_s, time.monotonic())
        self._trends = Trends(trended_tags(scenario.system))
        self._meter = CostMeter(scenario.system, scenario.settings.plant.step_s)
        self._keeps_power_history = False
        self._own_alarms = LimitAlarms(scenario.system)
        self._server_alarms: list[ListedAlarm] = []
        self._activity: deque[dict[str, object]] = deque(maxlen=_ACTIVITY_KEPT)
        self._readings: Readings = dict.fromkeys(self._tags)
        self._last_good: Readings = {}
        self._holder: str | None = None
        self._wall_clock = WallClock(scenario.system, speed=1.0)
        self._clock_s = float(self._start_clock_s)

    def load_history(self) -> None:
        """Start the trends and the cost from the server's history, as far as it gives one."""
        trended = self._trends.names[:_MAX_HISTORIES]
        histories: dict[str, TimedValues] = {}
        # A server may refuse the whole service, which the client takes for a lost link.
        with contextlib.suppress(LinkDown):
            histories = {n: self._client.history(n) for n in {*trended, *self._meter.tags}}
        power = merge_histories({name: histories.get(name, ()) for name in self._meter.tags})
        self._keeps_power_history = bool(power)
        start_s = self._start_clock_s
        with self._lock:
            self._meter.catch_up(power)
            self._trends.fill(
                {n: [(start_s + t, value) for t, value in histories.get(n, ())] for n in trended}
            )

    def poll(self) -> None:
        """Read the server once. A lost link is noted, not raised."""
        try:
            if self._freshness.lost and self._keeps_power_history:
                self._catch_up_on_cost()
            readings, holder = self._client.read(), self._client.manual_holder()
            alarms = self._client.alarms()
        except LinkDown as error:
            self._lose(str(error))
            return
        with self._lock:
            self._take(readings)
            self._holder = holder
            self._server_alarms = [self._listed(alarm) for alarm in alarms]

    def note(self, source: str, message: str) -> None:
        """Add a line to the activity list."""
        with self._lock:
            self._note(source, message)

    def acknowledge_own(self, alarm_id: str) -> bool:
        """Acknowledge one of the console's own alarms. False if it is not one of them."""
        with self._lock:
            if is_own := alarm_id in self._own_alarms.listed:
                self._own_alarms.acknowledge(alarm_id)
            return is_own

    def state(self, era: int, rows: int) -> dict[str, Any]:
        """What the page shows, for one that already has `rows` trend rows of that `era`.

        Times are seconds since midnight of day 1.
        """
        with self._lock:
            status, why = self._freshness.status(time.monotonic())
            alarms = [*self._server_alarms, *self._own_alarms.listed.values()]
            alarms.sort(key=lambda alarm: (alarm.acknowledged, not alarm.active, -alarm.severity))
            return {
                "status": status,
                "why": why,
                "clock_s": self._clock_s,
                "values": self._readings,
                "holder": self._holder,
                "alarms": [asdict(alarm) for alarm in alarms],
                "activity": list(self._activity),
                "trends": self._trends.since(era, rows),
                "cost": self._cost(),
                **outlook(self._system, self._trace, round(self._clock_s - self._start_clock_s)),
            }

    def _cost(self) -> dict[str, Any]:
        cost, pumps = self._meter.so_far(), self._system.network.pumps
        unmapped = [p.id for p in pumps if not self._client.has(pump_tag(p.id, "Power"))]
        return asdict(cost) | {
            "since_s": self._on_clock(cost.since_s),
            "from_start": cost.since_s == 0,
            "unmapped": unmapped,
            "unread_s": {p: seconds for p, seconds in cost.unread_s.items() if p not in unmapped},
        }

    def _listed(self, alarm: Alarm) -> ListedAlarm:
        def on_clock(moment: datetime | None, time_s: float | None) -> float | None:
            if moment and not self._client.has(TIME):
                time_s = self._wall_clock.time_s_at(moment)
            return self._on_clock(time_s)

        return ListedAlarm(
            alarm.id,
            alarm.source,
            alarm.message,
            alarm.severity,
            alarm.active,
            alarm.acknowledged,
            on_clock(alarm.time, alarm.time_s),
            on_clock(alarm.onset, alarm.onset_s),
            on_clock(alarm.cleared, alarm.cleared_s),
        )

    def _catch_up_on_cost(self) -> None:
        histories = {name: self._client.history(name) for name in self._meter.tags}
        with self._lock:
            self._meter.catch_up(merge_histories(histories))

    def _take(self, readings: Readings) -> None:
        freshness, now, was_lost = self._freshness, time.monotonic(), self._freshness.lost
        freshness.answered(now, readings[TIME])
        freshness.finished = bool(readings[FINISHED])
        freshness.all_bad = {readings[name] for name in self._measured} == {None}
        time_s = readings[TIME] if self._client.has(TIME) else self._wall_clock.time_s()
        if (clock_s := self._on_clock(time_s)) is not None:
            if clock_s < self._clock_s and not self._client.has(TIME):
                self._meter.shift_clock()
            self._clock_s = clock_s
            self._meter.add(round(clock_s - self._start_clock_s), readings)
        if was_lost:
            self._note("Console", "The link is back.")
        for source, message in changes(self._tags, self._last_good, readings):
            self._note(source, message)
        self._readings = readings
        self._last_good = {
            **self._last_good,
            **{n: v for n, v in readings.items() if v is not None},
        }
        self._trends.add(self._clock_s, readings)
        # Only our own plant, which offers this method, raises the scenario's alarms itself.
        if not self._client.has(INJECT):
            self._own_alarms.update(self._clock_s, readings)

    def _lose(self, reason: str) -> None:
        with self._lock:
            if not self._freshness.lost and not self._freshness.finished:
                self._note("Console", "The link was lost.")
                self._trends.interrupt()
            self._freshness.lost = reason
            self._meter.interrupt()
            self._own_alarms.interrupt()

    def _on_clock(self, time_s: float | None) -> float | None:
        return None if time_s is None else time_s + self._start_clock_s

    def _note(self, source: str, message: str) -> None:
        self._activity.appendleft({"time_s": self._clock_s, "source": source, "message": message})
