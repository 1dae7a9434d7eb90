"""What each drive has really done, so that starts, runs and rests carry across replans."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from controller.planning.problem import DrivePast
from twin.actuators import Actuator
from twin.arrays import Bools, Floats
from twin.clock import DAY_S
from twin.schedule import Schedule

_LONG_AGO_S = -(10**9)


class Switching:
    """Each drive's recent switching, by which commands are held to its switching rules."""

    def __init__(self, drives: tuple[Actuator, ...]) -> None:
        self._drives = drives
        self.past: tuple[DrivePast, ...] = ()
        self._as_read: tuple[DrivePast, ...] = ()

    def record(
        self,
        since_s: int,
        values: Floats,
        is_read: Bools | None = None,
        overruled: Collection[int] = (),
    ) -> None:
        """Note that the drives have had these values since this time, as read or as assumed.

        A switch of the `overruled` ones, against their command, costs the plans no start. Else a
        few falls to local mode could leave a pump off with none, and its tank to run dry.
        """
        is_read = np.ones(len(values), dtype=bool) if is_read is None else is_read
        if self.past:
            # A switch that was only assumed, and is not borne out, never happened.
            choices = zip(self.past, self._as_read, values.tolist(), is_read.tolist(), strict=False)
            before = tuple(
                sure if read and (value > 0) != last.on else last
                for last, sure, value, read in choices
            )
            after = list(_after(before, since_s, values))
            for number in (n for n in overruled if after[n].on != before[n].on):
                after[number] = replace(after[number], starts_s=after[number].starts_s[:-1])
            self.past = tuple(after)
        elif since_s:
            # Joining a plant under way, any pump may have just switched.
            running = (values[: len(self._drives)] > 0).tolist()
            self.past = tuple(DrivePast(on, since_s, (since_s,) * on) for on in running)
        else:
            self.past = tuple(
                DrivePast(bool(v > 0), _LONG_AGO_S) for v in values[: len(self._drives)]
            )
        pasts = zip(self.past, self._as_read or self.past, is_read, strict=False)
        self._as_read = tuple(last if read else sure for last, sure, read in pasts)

    def following(self, schedule: Schedule) -> tuple[DrivePast, ...]:
        """The past as it will be once this schedule has run."""
        past = self.past
        for time_s, values in zip(schedule.times_s.tolist(), schedule.values, strict=True):
            past = _after(past, time_s, values)
        return past

    def allowed(self, time_s: int, wanted: Floats, now: Floats) -> Floats:
        """`wanted`, less the switches that an interlock or a late plan has made too early."""
        values = wanted.copy()
        for number, (rules, past) in enumerate(zip(self._drives, self.past, strict=True)):
            if rules.switched and (wanted[number] > 0) != past.on:
                too_soon = time_s - past.since_s < (rules.min_on_s if past.on else rules.min_off_s)
                starts = sum(start_s > time_s - DAY_S for start_s in past.starts_s)
                spent = not past.on and rules.max_starts is not None and starts >= rules.max_starts
                if too_soon or spent:
                    values[number] = now[number]
        return values


def _after(pasts: tuple[DrivePast, ...], time_s: int, values: Floats) -> tuple[DrivePast, ...]:
    after = []
    for past, on in zip(pasts, (values > 0).tolist(), strict=False):
        if on != past.on:
            starts_s = tuple(start_s for start_s in past.starts_s if start_s > time_s - DAY_S)
            past = DrivePast(on, time_s, starts_s + (time_s,) * on)
        after.append(past)
    return tuple(after)
