"""Which limits a run broke: where, for how long and how deeply. Every verdict comes from here."""

from collections.abc import Iterator, Sized
from dataclasses import dataclass

import numpy as np

from plant.record import NodeChlorine, Record
from scenarios.scoring.switching import BrokenRule, broken_rules
from scenarios.scoring.time_outside import share_outside
from twin.arrays import Bools
from twin.clock import HOUR_S, MINUTE_S, Clock
from twin.limits import CUT_OFF_M, TOLERANCE, Limit
from twin.system import System
from twin.units import MG_L

UNSERVED_DUST_M3 = 0.05
"""Less than this is the solver's rounding, and shows as 0.0."""


@dataclass(frozen=True)
class Breach:
    """One limit that a run broke at one element: an entry of the summary's `violations`."""

    limit: str
    """`level`, `pressure`, `min_pressure`, `flow`, `chlorine`, or a switching rule's key."""
    element: str
    hours: float
    amount: float
    """How far the limit was broken at its worst, in `unit`."""
    time_s: int
    unit: str
    message: str


def find_breaches(system: System, record: Record) -> list[Breach]:
    """The limits that were broken after the warm-up. The worst, which is the longest, is first."""
    clock = system.network.clock
    breaches = [
        *_outside_ranges(system, record.after_warm_up),
        *(_outside_band(system, record.protected) if record.protected else ()),
        *(_broken_rule(rule, clock) for rule in broken_rules(system, record)),
    ]
    return sorted(breaches, key=lambda breach: (-breach.hours, breach.limit, -breach.amount))


def limits_kept(breaches: Sized, unserved_m3: float) -> bool:
    """The verdict: no limit was broken, and all demand was served."""
    return not breaches and unserved_m3 < UNSERVED_DUST_M3


def broken_steps(system: System, record: Record) -> Bools:
    """For each hydraulic step, whether it is scored and any limit is broken in it."""
    starts_s = record.times_s[:-1]
    broken: Bools = share_outside(system, record, _judged_columns(system)).sum(axis=1) > 0
    if (chlorine := record.protected) and (band := system.settings.chlorine.band):
        rows = chlorine.times_s.searchsorted(starts_s, "right") - 1
        lowest, highest = chlorine.envelope_mg_l[rows].T
        broken |= np.maximum(band[0] - lowest, highest - band[1]) > TOLERANCE["chlorine"]
    for rule in broken_rules(system, record):
        broken[starts_s.searchsorted(rule.times_s)] = True
    return broken & (starts_s >= record.warm_up_s)


def _judged_columns(system: System) -> list[int]:
    """The limits that the verdict takes from the record's `values`.

    The band is among them only where it is a limit at the analysers.
    """
    elsewhere = system.chlorine_columns if system.protects_other_nodes else []
    return [column for column in range(len(system.limits)) if column not in elsewhere]


def _outside_ranges(system: System, record: Record) -> Iterator[Breach]:
    columns = _judged_columns(system)
    outside_s = np.diff(record.times_s) @ share_outside(system, record, columns)
    for column, seconds in zip(columns, outside_s.tolist(), strict=True):
        if seconds:
            limit, values = system.limits[column], record.values[:, column]
            row = np.maximum(limit.low - values, values - limit.high).argmax()
            element = record.weakest_consumer if limit.kind == "min_pressure" else limit.id
            worst = float(values[row]), int(record.times_s[row])
            yield _outside(limit, element, seconds, *worst, system.network.clock)


def _outside_band(system: System, chlorine: NodeChlorine) -> Iterator[Breach]:
    assert system.settings.chlorine.band
    low, high = system.settings.chlorine.band
    is_low = low - chlorine.lowest_mg_l >= chlorine.highest_mg_l - high
    worst_mg_l = np.where(is_low, chlorine.lowest_mg_l, chlorine.highest_mg_l).tolist()
    worst_at_s = np.where(is_low, chlorine.lowest_at_s, chlorine.highest_at_s).tolist()
    for n in np.flatnonzero(chlorine.outside_s).tolist():
        limit = Limit("chlorine", chlorine.nodes[n], low, high, MG_L)
        outside_s = float(chlorine.outside_s[n])
        yield _outside(
            limit, limit.id, outside_s, worst_mg_l[n], worst_at_s[n], system.network.clock
        )


def _outside(
    limit: Limit, element: str, outside_s: float, worst: float, time_s: int, clock: Clock
) -> Breach:
    is_low, unit = worst < limit.low, limit.unit
    bound = limit.low if is_low else limit.high
    amount, when = abs(worst - bound) / unit.si, clock.describe(time_s)
    what, who = f"The {limit.label}", "It was outside"
    if limit.kind == "min_pressure":
        what, who = f"The pressure at consumer {element}", "Some consumer was below it"
    how = (
        f"{'fell' if is_low else 'rose'} to {_number(worst / unit.si, 4)} {unit.label} at {when}, "
        f"{_number(amount, 3)} {unit.label} {'below' if is_low else 'above'} "
        f"its limit of {_number(bound / unit.si, 5)}"
    )
    if limit.kind in ("pressure", "min_pressure") and worst < CUT_OFF_M:
        how = f"was lost at {when}, as nothing supplied it"
    message = f"{what} {how}. {who} for {_duration(outside_s)} in all."
    return Breach(limit.kind, element, outside_s / HOUR_S, amount, time_s, unit.label, message)


def _broken_rule(broken: BrokenRule, clock: Clock) -> Breach:
    pump, rule, bound = broken.pump, broken.rule, broken.bound
    misses = np.abs(broken.found - bound)
    found, miss, time_s = (
        int(of[misses.argmax()]) for of in (broken.found, misses, broken.times_s)
    )
    when, hours = clock.describe(time_s), broken.broken_s / HOUR_S
    if rule == "max_starts":
        message = (
            f"Pump {pump} started {'once' if found == 1 else f'{found} times'} in the 24 h up to "
            f"{when}, {miss} more than its max_starts of {bound}."
        )
        return Breach(rule, pump, hours, miss, time_s, "starts", message)
    verb, spells = ("ran", "runs") if rule == "min_on" else ("rested", "rests")
    message = (
        f"Pump {pump} {verb} for only {_duration(found)} from {when}, {_duration(miss)} short of "
        f"its {rule}." + f" {len(misses)} {spells} were too short." * (len(misses) > 1)
    )
    return Breach(rule, pump, hours, miss / MINUTE_S, time_s, "min", message)


def _duration(seconds: float) -> str:
    if seconds >= HOUR_S:
        return f"{_number(seconds / HOUR_S, 3)} h"
    return f"{_number(seconds / MINUTE_S, 2)} min" if seconds >= MINUTE_S else f"{seconds:.2g} s"


def _number(value: float, digits: int) -> str:
    """So many significant digits, with no exponent and no dust."""
    return np.format_float_positional(round(value, 6) + 0.0, digits, fractional=False, trim="-")
