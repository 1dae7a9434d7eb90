"""The heartbeat as the plant's PLC sees it: whether it changes, and whether two clients beat."""

import math
from collections.abc import Callable


class Watchdog:
    """Times the heartbeat, and notices clients that take turns at it."""

    def __init__(self, timeout_s: int, log: Callable[[str, str], None]) -> None:
        self._timeout_s, self._log = timeout_s, log
        self._changed_s = self._contested_s = -math.inf
        self._beats_s: dict[object, int] = {}
        """When each recent client last wrote it; the latest comes last."""

    def beat(self, time_s: int, client: object, has_changed: bool) -> None:
        """Take in a write of the heartbeat. The client is None for one that can have no rival."""
        self._changed_s = time_s if has_changed else self._changed_s
        if client is None:
            return
        recent = {c: at_s for c, at_s in self._beats_s.items() if time_s - at_s <= self._timeout_s}
        # One that only follows another, as after a reconnect, is no rival.
        if client in list(recent)[:-1]:
            if not self.is_contested(time_s):
                self._log("alarm", "Two clients are beating the heartbeat. Stop one of them.")
            self._contested_s = time_s
        recent.pop(client, None)
        self._beats_s = recent | {client: time_s}

    def is_fed(self, time_s: int) -> bool:
        """Whether the heartbeat has changed within the timeout."""
        return time_s - self._changed_s < self._timeout_s

    def is_contested(self, time_s: int) -> bool:
        """Whether two clients have taken turns at the heartbeat within the timeout."""
        return time_s - self._contested_s <= self._timeout_s
