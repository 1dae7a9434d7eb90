"""Starts, runs and rests, against plain counting."""

import itertools
from dataclasses import replace
from functools import cache

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from support.hand_networks import DAY, HOUR, pumped, scenario

from controller.loop.switching import Switching
from controller.planning.problem import DrivePast
from controller.planning.reference import day_problem
from controller.planning.switching_rules import EXTRA_START, SwitchingRules
from twin.simulation.simulator import Simulator

days = st.lists(st.booleans(), min_size=24, max_size=24)
rules = st.sampled_from([(1, 1, 1), (2, 3, 1), (3, 2, 4)])


@cache
def problem(starts, on_h, off_h):
    pump = {"max_starts": starts, "min_on": f"{on_h}h", "min_off": f"{off_h}h"}
    loaded = scenario(pumped(), {"pumps.P": pump})
    return day_problem(loaded.control, Simulator(loaded.system))


def keeps(hours, starts, on_h, off_h):
    """The first and the last spell are cut off, so their lengths say nothing."""
    spells = [(on, len(list(group))) for on, group in itertools.groupby(hours)]
    started = [now > before for before, now in itertools.pairwise(hours)]
    return all(length >= (on_h if on else off_h) for on, length in spells[1:-1]) and all(
        sum(started[first : first + 24]) <= starts for first in range(len(started))
    )


@given(days, rules)
def test_breaches_are_found_and_repaired_in_a_repeating_day(day, rule):
    switching_rules, drives = SwitchingRules(problem(*rule)), np.array([day], dtype=float)
    assert (not switching_rules.breaches(drives)) == keeps(day * 3, *rule)
    assert keeps((switching_rules.repair(drives)[0] > 0).tolist() * 3, *rule)


@given(days, rules, st.integers(1, 20))
def test_a_repaired_plan_goes_on_from_what_the_pump_has_done(day, rule, running_h):
    past = DrivePast(True, -running_h * HOUR, (-running_h * HOUR,))
    drives = SwitchingRules(replace(problem(*rule), past=(past,))).repair(
        np.array([day], dtype=float)
    )
    assert keeps([False] + [True] * running_h + (drives[0] > 0).tolist(), *rule)


@given(days, days, rules)
def test_no_commands_get_a_pump_past_its_rules(first, second, rule):
    switching, now, done = Switching(problem(*rule).system.drives), np.zeros(1), [False]
    switching.record(0, now)
    for time_s, wanted in zip(range(HOUR, 3 * DAY, HOUR), first + second, strict=False):
        now = switching.allowed(time_s, np.array([float(wanted)]), now)
        switching.record(time_s, now)
        done.append(bool(now[0]))
    assert keeps(done, *rule)
    assert any(done) == any(first + second)


def test_starts_that_have_been_made_are_not_paid_for_again():
    past = DrivePast(False, -HOUR, tuple(range(-13 * HOUR, -HOUR, HOUR)))
    busy = replace(problem(1, 1, 1), past=(past,))
    one_start = (np.arange(24) == 2)[None] * 1.0
    assert SwitchingRules(busy).wear(one_start) == 1 + EXTRA_START
    assert SwitchingRules(busy).wear(0 * one_start) == 0
