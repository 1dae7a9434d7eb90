"""The recent past of some tags, in bounded memory."""

from collections.abc import Mapping, Sequence

from twin.tags.tag import Readings, Value

TrendRow = list[Value | None]
TimedValues = Sequence[tuple[float, Value | None]]

_MAX_ROWS = 2000


def merge_histories(histories: Mapping[str, TimedValues]) -> list[tuple[float, Readings]]:
    """The readings at each time of some tags' histories, in which a value holds until the next."""
    changes: dict[float, dict[str, Value | None]] = {}
    for name, history in histories.items():
        for time_s, value in history:
            changes.setdefault(time_s, {})[name] = value
    held: dict[str, Value | None] = {}
    return [(time_s, held := held | changes[time_s]) for time_s in sorted(changes)]


class Trends:
    """The rows that the page's trend charts draw. Older ones are thinned to bound memory.

    A row is a time, then a value for each name. Within one `era`, rows are only added.
    """

    def __init__(self, names: Sequence[str]) -> None:
        self.names = names
        self.era = 0
        self.rows: list[TrendRow] = []

    def add(self, time_s: float, readings: Readings) -> None:
        """Add a row, unless the last one has the same time.

        A time before the last one means that the plant has started again.
        """
        last_s = self.rows[-1][0] if self.rows else None
        if last_s is not None and time_s < last_s:
            self._begin_era([])
        if time_s != last_s:
            self.rows.append([time_s, *(readings.get(name) for name in self.names)])
        if len(self.rows) > _MAX_ROWS:
            half = _MAX_ROWS // 2
            self._begin_era(self.rows[:half:2] + self.rows[half:])

    def interrupt(self) -> None:
        """Leave a gap, so that no line is drawn across an outage."""
        if self.rows and any(value is not None for value in self.rows[-1][1:]):
            self.rows.append([self.rows[-1][0], *[None] * len(self.names)])

    def fill(self, histories: Mapping[str, TimedValues]) -> None:
        """Start from the server's own history."""
        for time_s, readings in merge_histories(histories):
            self.add(time_s, readings)

    def since(self, era: int, count: int) -> dict[str, object]:
        """What a reader lacks who has `count` rows of that era."""
        start = count if era == self.era and 0 <= count <= len(self.rows) else 0
        return {"era": self.era, "start": start, "rows": self.rows[start:]}

    def _begin_era(self, rows: list[TrendRow]) -> None:
        self.era, self.rows = self.era + 1, rows
