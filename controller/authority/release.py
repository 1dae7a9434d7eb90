"""Handing some actuators back to a plant, while going on with the others."""

from collections.abc import Iterable

from controller.base import ControlSetup


class Release:
    """Knows which actuators a plant may still hold at our commands.

    A plant lets go of all at once, when its watchdog runs out. So to leave it a few, the heartbeat
    stops until it has, and then goes on with the others alone.
    """

    def __init__(self, setup: ControlSetup) -> None:
        self._timeout_s, self._drives = setup.feedback_timeout_s, len(setup.system.drives)
        # An earlier controller may have written any of them.
        self._written_s = dict.fromkeys(range(len(setup.system.actuators)), -self._timeout_s)
        self._beat_s: int | None = None
        self._local_s: int | None = None

    @property
    def free_drives(self) -> list[int]:
        """The drives that are surely on the own controls."""
        return [number for number in range(self._drives) if number not in self._written_s]

    def holds_any(self, numbers: Iterable[int]) -> bool:
        """Whether the plant may hold any of these at a command."""
        return not self._written_s.keys().isdisjoint(numbers)

    def wrote(self, time_s: int, numbers: Iterable[int], beats: bool) -> None:
        """Note one cycle's commands, and whether the heartbeat goes with them."""
        self._written_s |= dict.fromkeys(numbers, time_s)
        if beats:
            self._beat_s, self._local_s = time_s, None

    def saw_local(self, time_s: int) -> None:
        """Note that the plant reads as in local mode."""
        self._local_s = time_s if self._local_s is None else self._local_s
        self._beat_s = self._local_s if self._beat_s is None else self._beat_s
        # A lost heartbeat makes the watchdog look shorter than it is.
        watchdog_s = max(self._local_s - self._beat_s, 2 * self._timeout_s)
        # A command that came just after the watchdog ran out waits as long again for a heartbeat.
        self._written_s = {
            number: at_s
            for number, at_s in self._written_s.items()
            if self._local_s - at_s < self._timeout_s and time_s - at_s <= watchdog_s
        }
