"""Which readings to believe. Bad, impossible and frozen ones count as missing."""

import math
from collections import defaultdict, deque
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from itertools import pairwise
from statistics import median

from twin.clock import MINUTE_S
from twin.network.model import Network
from twin.tags.names import level_tag
from twin.tags.tag import Readings, Tag

Note = Callable[[int, str, str], None]
"""Takes the time, a kind and a message for the run's log."""

_MEASURED = ("Level", "Pressure", "Chlorine", "Flow", "Power")
_RECENT = 24
_ZIGZAG_SHARE = 0.45
_ROUNDING = 2e-5
_SUSPECT_FROM = 0.05
_FROZEN_AFTER_S = 20 * MINUTE_S
_BELIEVED_AFTER_S = 60 * MINUTE_S
# A transmitter may read a little outside its range.
_RANGE_SLACK = {"Level": 0.02, "Chlorine": 0.002}
_WIDE_RANGE_SLACK = 1e-5
_NAMES_SHOWN = 4
_BAD = "Bad quality"
_SHORT_GAPS_LOGGED, _LONG_GAP_S = 2, 30 * MINUTE_S
# A tank may really stay full or empty a little longer than the model's does, but not this much.
_TOLERANCES_AT_END = 6
# The median second difference of white noise, in standard deviations.
_SECOND_DIFFERENCE = 0.6745 * math.sqrt(6)


@dataclass
class _Instrument:
    """One sensor's recent readings, and what is wrong with it, if anything."""

    tag: Tag
    reaches_low: bool
    """Whether the true value can come to the low end of the tag's range."""
    recent: deque[float] = field(default_factory=lambda: deque(maxlen=_RECENT))
    changed_s: int = 0
    repeated: bool = False
    ever_repeated: deque[bool] = field(default_factory=lambda: deque(maxlen=_RECENT))
    unanswered: float = 0.0
    """How far the model has moved while the reading has not, in tolerances."""
    jumped_s: int | None = None
    trouble: str | None = None
    good_s: int = 0
    gaps: int = 0
    """How often it has read Bad."""

    @property
    def is_at_end(self) -> bool:
        """Whether its last reading is at an end of its range that the true value can reach."""
        tag, value = self.tag, self.recent[-1]
        dust = 1e-6 * (tag.high - tag.low)
        return value >= tag.high - dust or (self.reaches_low and value <= tag.low + dust)

    @property
    def jitters(self) -> bool:
        """Whether the recent readings are noisy.

        A noisy reading zigzags about its trend and never repeats, until it stops.
        """
        dust = _ROUNDING * max(map(abs, self.recent))
        turns = sum(a * b < 0 and min(abs(a), abs(b)) > dust for a, b in pairwise(self.bends))
        return turns >= _ZIGZAG_SHARE * _RECENT and sum(self.ever_repeated) <= 1

    @property
    def bends(self) -> list[float]:
        """The second differences of the recent readings."""
        return [b - a for a, b in pairwise(b - a for a, b in pairwise(self.recent))]


class ReadingValidator:
    """Sorts out Bad, out-of-range, leaping and frozen readings, and logs each change."""

    def __init__(self, tags: Mapping[str, Tag], network: Network, note: Note) -> None:
        self._note = note
        self.in_doubt: set[str] = set()
        """The readings that the last check left out, although nothing is proved against them."""
        # A dead transmitter reads 0, which these tanks never hold.
        raised = {level_tag(tank.id) for tank in network.tanks if tank.min_m > 0}
        self._instruments = {
            name: _Instrument(tag, reaches_low=name not in raised)
            for name, tag in tags.items()
            if tag.signal in _MEASURED
        }

    def check(
        self,
        time_s: int,
        readings: Readings,
        idle: Collection[str] = (),
        possible: Mapping[str, tuple[float, float]] | None = None,
    ) -> dict[str, float]:
        """The readings to trust. `idle` ones have nothing to measure; `possible` bounds others."""
        trusted, news, self.in_doubt = {}, defaultdict(list), set()
        for name, instrument in self._instruments.items():
            if name in idle or name not in readings:
                instrument.repeated, instrument.unanswered, instrument.changed_s = (
                    False,
                    0.0,
                    time_s,
                )
                continue
            value = readings[name]
            trouble = _trouble(instrument, time_s, value, (possible or {}).get(name))
            instrument.good_s = instrument.good_s if value is None else time_s
            if trouble is None and value is not None:
                trusted[name] = float(value)
            if trouble == "":
                self.in_doubt.add(name)
            elif _is_news(instrument, time_s, trouble):
                instrument.trouble = trouble
                news[trouble].append(name)
        for trouble, names in news.items():
            what = f"{trouble}, so taken as missing" if trouble else "Believed again"
            more = f" and {len(names) - _NAMES_SHOWN} more" * (len(names) > _NAMES_SHOWN)
            self._note(time_s, "reading", f"{what}: {', '.join(names[:_NAMES_SHOWN])}{more}.")
        return trusted

    def twin_moved(self, name: str, tolerances: float) -> None:
        """Tell it how far the model's value of a tag went in the cycle that was last checked."""
        instrument = self._instruments[name]
        # The model's way back does not undo the proof: only a new reading does.
        if instrument.repeated and abs(instrument.unanswered) < 1:
            is_at_end = instrument.tag.signal == "Level" and instrument.is_at_end
            instrument.unanswered += tolerances / (_TOLERANCES_AT_END if is_at_end else 1)

    def noise(self, name: str) -> float:
        """The standard deviation of a reading, from its recent jitter."""
        return median(map(abs, self._instruments[name].bends or [0.0])) / _SECOND_DIFFERENCE


def _is_news(instrument: _Instrument, time_s: int, trouble: str | None) -> bool:
    """Whether to log it. On a poor link, short gaps would drown the log."""
    if trouble == instrument.trouble:
        return False
    instrument.gaps += trouble == _BAD
    is_short = time_s - instrument.good_s < _LONG_GAP_S
    return not (trouble == _BAD and instrument.gaps > _SHORT_GAPS_LOGGED and is_short)


def _trouble(
    instrument: _Instrument, time_s: int, value: float | None, possible: tuple[float, float] | None
) -> str | None:
    """None for a sound reading; empty for one that is left out but too recent to report."""
    tag = instrument.tag
    if value is None:
        return _BAD
    slack = _RANGE_SLACK.get(tag.signal, _WIDE_RANGE_SLACK) * (tag.high - tag.low)
    if not tag.low - slack <= value <= tag.high + slack:
        return "Outside its range"
    was_repeated, instrument.repeated = instrument.repeated, value in list(instrument.recent)[-1:]
    if not instrument.repeated:
        instrument.ever_repeated.append(was_repeated)
        instrument.recent.append(value)
        instrument.changed_s, instrument.unanswered = time_s, 0.0
    elif (evidence := _evidence_of_freezing(instrument)) > _SUSPECT_FROM:
        return (
            "Frozen" if evidence >= 1 and time_s - instrument.changed_s >= _FROZEN_AFTER_S else ""
        )
    if possible is None or possible[0] <= value <= possible[1]:
        instrument.jumped_s = None
        return None
    instrument.jumped_s = time_s if instrument.jumped_s is None else instrument.jumped_s
    # A reading that insists may be right, and the model wrong.
    return "An impossible leap" if time_s - instrument.jumped_s < _BELIEVED_AFTER_S else None


def _evidence_of_freezing(instrument: _Instrument) -> float:
    """For a reading that repeats: 1 or more is proof."""
    signal, at_end, evidence = (
        instrument.tag.signal,
        instrument.is_at_end,
        abs(instrument.unanswered),
    )
    if instrument.jitters and not at_end:
        return 1.0
    if signal == "Level" and at_end:
        return float(evidence >= 1)
    # A dead-headed pump and a constant-power one really do stand still.
    return 0.0 if signal == "Power" or (at_end and signal != "Chlorine") else evidence
