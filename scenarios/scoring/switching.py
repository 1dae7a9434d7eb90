"""What each pump did against its `max_starts`, `min_on` and `min_off`."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np

from plant.record import Record
from twin.arrays import Bools, Ints
from twin.clock import DAY_S
from twin.settings import PumpSettings
from twin.system import System


@dataclass(frozen=True)
class BrokenRule:
    """Every time that one pump broke one switching rule."""

    pump: str
    rule: Literal["max_starts", "min_on", "min_off"]
    bound: int
    """In starts, or in seconds."""
    times_s: Ints
    """Of each start too many, or of the beginning of each spell that was too short."""
    found: Ints
    """At each of those: the starts in the 24 h up to it, or the spell's length."""
    broken_s: int
    """The time with too many starts in the last 24 h, or that the spells lacked together."""


def has_switching_rules(system: System) -> bool:
    return any(
        pump.max_starts is not None or pump.min_on_s or pump.min_off_s
        for pump in system.settings.pumps.values()
    )


def broken_rules(system: System, record: Record) -> list[BrokenRule]:
    """The switching rules that were broken after the warm-up, whoever moved the pump."""
    found: list[BrokenRule] = []
    for column, pump in enumerate(system.network.pumps):
        rules = system.settings.pumps.get(pump.id, PumpSettings())
        times_s, on, forced, free_start = _switches(record, column)
        found += _extra_starts(pump.id, rules, times_s[free_start], int(record.times_s[-1]))
        found += _short_spells(pump.id, rules, times_s, on, forced)
    return found


def most_starts_a_day(record: Record, pump: int) -> int:
    """The least `max_starts` that this pump, by its place in the network's, would have kept."""
    times_s, _, _, free_start = _switches(record, pump)
    return int(_starts_in_day(times_s[free_start]).max(initial=0))


def _starts_in_day(starts_s: Ints) -> Ints:
    """For each start, the number in the 24 h up to and including it."""
    return np.arange(1, len(starts_s) + 1) - starts_s.searchsorted(starts_s - DAY_S, "right")


def _switches(record: Record, pump: int) -> tuple[Ints, Bools, Bools, Bools]:
    """Each switch's time, and whether it is to on, was forced, and is a start that counts."""
    running = np.append(record.running_at_start[pump], record.running[:-1, pump])
    held = np.append(False, record.forced[:-1, pump])
    rows = np.flatnonzero(running[1:] != running[:-1])
    on, imposed, released = running[rows + 1], held[rows + 1], held[rows]
    # A pump that a trip only kept from starting still starts by its command.
    resumed = released & np.append(False, imposed[:-1])
    scored = record.times_s[rows] >= record.warm_up_s
    free_start = on & ~imposed & ~resumed
    return (
        record.times_s[rows][scored],
        on[scored],
        (imposed | released)[scored],
        free_start[scored],
    )


def _extra_starts(
    pump: str, rules: PumpSettings, starts_s: Ints, end_s: int
) -> Iterator[BrokenRule]:
    if (most := rules.max_starts) is None:
        return
    in_day = _starts_in_day(starts_s)
    if (extra := np.flatnonzero(in_day > most)).size:
        # The count is too high until the oldest of these starts is a day old.
        until_s = np.minimum(starts_s[extra - most] + DAY_S, np.append(starts_s[extra[1:]], end_s))
        broken_s = int((until_s - starts_s[extra]).sum())
        yield BrokenRule(pump, "max_starts", most, starts_s[extra], in_day[extra], broken_s)


def _short_spells(
    pump: str, rules: PumpSettings, times_s: Ints, on: Bools, forced: Bools
) -> Iterator[BrokenRule]:
    """Only spells between two switches count, as the run's ends cut the first and the last."""
    lengths_s, free = np.diff(times_s), ~forced[:-1] & ~forced[1:]
    for is_run, least_s in ((True, rules.min_on_s), (False, rules.min_off_s)):
        if (short := free & (on[:-1] == is_run) & (lengths_s < least_s)).any():
            found_s = lengths_s[short]
            yield BrokenRule(
                pump,
                "min_on" if is_run else "min_off",
                least_s,
                times_s[:-1][short],
                found_s,
                int((least_s - found_s).sum()),
            )
