"""The rules on switching: starts in any 24 h, shortest runs and rests, and faults."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Literal, NamedTuple

import numpy as np

from controller.planning.problem import Problem
from twin.arrays import Floats
from twin.clock import DAY_S

EXTRA_START = 150
"""A start beyond the usual number is as dear as so many others: more than one can save."""


class Spell(NamedTuple):
    """A run or a rest: slots `first` up to `last` of one drive, all on or all off."""

    first: int
    last: int
    on: bool


@dataclass(frozen=True)
class SwitchingBreach:
    """One drive's breach of `max_starts`, `min_on` or `min_off`."""

    drive: int
    rule: Literal["max_starts", "min_on", "min_off"]
    time_s: int
    amount: int
    """Starts too many, or seconds too short."""
    spell: Spell | None = None


def spells(values: Floats) -> list[Spell]:
    """One drive's slots split into its runs and rests, in order."""
    on = values > 0
    bounds = [0, *(np.flatnonzero(on[1:] != on[:-1]) + 1).tolist(), len(on)]
    first_on = bool(on[0])
    return [Spell(a, b, first_on != n % 2) for n, (a, b) in enumerate(pairwise(bounds))]


class SwitchingRules:
    """Checks and repairs plans against the drives' switching rules, given their past."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self._drives = problem, problem.system.drives
        self._edges_s: list[int] = problem.switch_edges_s.tolist()
        self._horizon_s = problem.end_s - problem.start_s
        self._ruled = [
            number
            for number, drive in enumerate(self._drives)
            if number not in problem.unavailable
            and (
                drive.max_starts is not None
                or drive.min_off_s
                or drive.min_on_s
                or problem.held_until_s > problem.start_s
            )
        ]
        self._on_before = np.array([past.on for past in problem.past or ()], dtype=bool)

    def wear(self, drives: Floats) -> int:
        """A plan's starts, where each beyond a pump's usual number counts many times."""
        starts = np.diff(drives > 0, prepend=self._on_before[:, None]) & (drives > 0)
        wear = int(starts.sum())
        for drive, row in enumerate(starts):
            if (most := self._most_starts(drive)) is not None:
                starts_s = self._problem.switch_edges_s[:-1][row].tolist()
                extra = self._extra_starts(drive, starts_s, most)
                # Starts that have been made already are not paid for again.
                wear += EXTRA_START * min(sum(breach.amount for breach in extra), len(starts_s))
        return wear

    def allowance(self, drive: int, until_s: int) -> int | None:
        """How many starts a drive may make from now up to and including this time."""
        most, past = self._most_starts(drive), self._problem.past
        if most is None:
            return None
        if past is None and self._horizon_s < DAY_S:
            return most * self._horizon_s // DAY_S
        days, within_s = divmod(until_s - self._problem.start_s, DAY_S)
        since_s = self._problem.start_s + within_s - DAY_S
        used = sum(start_s > since_s for start_s in past[drive].starts_s) if past else 0
        return most * days + max(most - used, 0)

    def held_slots(self, drive: int) -> int:
        """How many of the first slots a drive must stay as it is, to end a run or a rest."""
        if self._problem.past is None or drive in self._problem.triggers:
            return 0
        past, rules = self._problem.past[drive], self._drives[drive]
        free_s = past.since_s + (rules.min_on_s if past.on else rules.min_off_s)
        return int(np.searchsorted(self._edges_s[:-1], max(free_s, self._problem.held_until_s)))

    def breaches(self, drives: Floats, among: list[int] | None = None) -> list[SwitchingBreach]:
        """The rules that a plan breaks, for all drives or for those `among`."""
        ruled = self._ruled if among is None else [d for d in among if d in self._ruled]
        return [breach for d in ruled for breach in self._breaches(d, spells(drives[d]))]

    def repair(self, drives: Floats, changed: list[int] | None = None) -> Floats:
        """Make the drives keep every rule, in place, by merging their shortest spells."""
        for drive in range(len(drives)) if changed is None else changed:
            if drive in self._problem.unavailable:
                drives[drive] = self._problem.unavailable[drive]
            elif drive in self._ruled:
                self._repair(drive, drives[drive])
        return drives

    def all_on(self) -> Floats:
        """Every drive at its highest, as far as the rules allow."""
        highs = np.array([drive.high for drive in self._drives]).reshape(-1, 1)
        return self.repair(highs.repeat(self._problem.slots, axis=1))

    def _most_starts(self, drive: int) -> int | None:
        rules = self._drives[drive]
        is_free = rules.kind == "pump" and drive not in self._problem.triggers
        return (
            self._problem.usual_starts if is_free and rules.max_starts is None else rules.max_starts
        )

    def _repair(self, drive: int, values: Floats) -> None:
        past, high = self._problem.past, self._drives[drive].high
        if past and (held := self.held_slots(drive)):
            rules, now = self._drives[drive], self._problem.held_values
            if rules.switched:
                values[:held] = np.where(values[:held] > 0, values[:held], high) * past[drive].on
            if now is not None and self._problem.held_until_s > self._problem.start_s:
                values[0] = min(max(now[drive], rules.low), high) * (
                    past[drive].on or not rules.switched
                )
        while breach := next(self._breaches(drive, found := spells(values)), None):
            free = found[1:] if past and found[0].on == past[drive].on else found
            spell = breach.spell or min(free, key=lambda spell: spell.last - spell.first)
            neighbours = values[spell.first - 1], values[spell.last % len(values)], high
            values[spell.first : spell.last] = 0.0 if spell.on else next(filter(None, neighbours))

    def _breaches(self, drive: int, found: list[Spell]) -> Iterator[SwitchingBreach]:
        rules, past = self._drives[drive], self._problem.past
        was_on = past[drive].on if past else found[-1].on
        switches = found if found[0].on != was_on else found[1:]
        if not switches:
            return
        times_s = [self._edges_s[spell.first] for spell in switches]
        if rules.min_on_s or rules.min_off_s:
            yield from self._short_spells(drive, switches, times_s)
        if rules.max_starts is not None:
            starts_s = [t for t, spell in zip(times_s, switches, strict=True) if spell.on]
            yield from self._extra_starts(drive, starts_s, rules.max_starts)

    def _short_spells(
        self, drive: int, begun: list[Spell], times_s: list[int]
    ) -> Iterator[SwitchingBreach]:
        rules, past = self._drives[drive], self._problem.past
        lengths_s = [b - a for a, b in pairwise([*times_s, times_s[0] + self._horizon_s])]
        measured = list(zip(begun, times_s, lengths_s, strict=True))
        if past:
            # The last spell goes on past the horizon, and the one under way began before it.
            under_way = Spell(0, begun[0].first, past[drive].on)
            measured = [(under_way, times_s[0], times_s[0] - past[drive].since_s), *measured[:-1]]
        for spell, time_s, length_s in measured:
            short_s = (rules.min_on_s if spell.on else rules.min_off_s) - length_s
            if short_s > 0:
                yield SwitchingBreach(
                    drive, "min_on" if spell.on else "min_off", time_s, short_s, spell
                )

    def _extra_starts(
        self, drive: int, starts_s: list[int], most: int
    ) -> Iterator[SwitchingBreach]:
        if self._problem.past:
            earlier_s = list(self._problem.past[drive].starts_s)
        else:
            repeats = range(-(-DAY_S // self._horizon_s), 0, -1)
            earlier_s = [s - repeat * self._horizon_s for repeat in repeats for s in starts_s]
        if not starts_s or len(earlier_s) + len(starts_s) <= most:
            return
        every_s = earlier_s + starts_s
        count, time_s = max((sum(t - DAY_S < s <= t for s in every_s), t) for t in starts_s)
        if count > most:
            yield SwitchingBreach(drive, "max_starts", time_s, count - most)
