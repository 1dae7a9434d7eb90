"""The pressure gauges that `init` suggests."""

import math
import tomllib

import pytest
from support.hand_networks import gravity, pumped, scenario

from scenarios.authoring.template import template_text
from scenarios.run.closed_loop import run_scenario
from twin.tags.tag_list import build_tags

WIDE = "10 1000 140"


def written(text):
    return template_text(scenario(text), "network.inp")


def limits(text):
    return tomllib.loads(written(text))["limits"]


def test_each_zone_gets_a_gauge_at_its_weakest_consumer():
    # R has 50 m, and the PRV gives 40 m. The top of the hill draws no water.
    text = gravity(
        junctions="J1 10 1\nJ.2é 20 1\nhill 45 0\nV 0 0\nlow 5 1\nlower 0 1\npast 2 1",
        pipes=f"A R J1 {WIDE}\nB J1 J.2é {WIDE}\nC J1 hill {WIDE}\nD V low {WIDE}\n"
        f"E V lower {WIDE}\nshut J1 low {WIDE} 0 Closed\ncheck low J1 {WIDE} 0 CV",
        valves="prv J1 V 1000 PRV 40\ntcv low past 1000 TCV 1",
    )
    assert limits(text)["pressure"] == {"J.2é": [20, math.inf], "low": [20, math.inf]}
    assert 'pressure."J.2é" = [20, inf]  # own controls: 30.0' in written(text)
    assert "pressure.low = [20, inf]  # own controls: 35.0" in written(text)


def test_the_weakest_is_the_one_that_falls_lowest_at_any_time():
    # J2 has 10 m more at rest, and loses more than that in its one hour of demand.
    text = gravity(
        junctions="J1 10 1\nJ2 0 10 rare",
        pipes=f"A R J1 {WIDE}\nB J1 J2 1000 100 130",
        patterns="rare " + "0 " * 30 + "1",
    )
    assert list(limits(text)["pressure"]) == ["J2"]


def test_dozens_of_zones_get_limits_that_the_own_controls_keep():
    zones = range(40)
    text = gravity(
        junctions="J1 0 0\n" + "\n".join(f"Z{n} 0 1" for n in zones),
        pipes=f"A R J1 {WIDE}",
        valves="\n".join(f"V{n} J1 Z{n} 300 PRV {5.55 + n}" for n in zones),
    )
    found = limits(text)
    assert found["pressure"] == {f"Z{n}": [found["min_pressure"], math.inf] for n in zones}
    result = run_scenario(scenario(text, limits=found, duration="2h"), "rules", "direct")
    assert found["min_pressure"] == 5.5 and result.figures.pressure_violation_hours == 0


def test_a_zone_that_is_cut_off_gets_no_gauge():
    text = gravity(junctions="J1 0 1\nJ2 0 1", status="B Closed")
    assert list(limits(text)["pressure"]) == ["J1"] and "No gauge at J2" in written(text)


def test_a_consumer_with_no_pressure_is_measured_but_not_limited():
    text = pumped(
        junctions="J1 0 0\nJ2 0 20\ntop 40 1",
        pipes=f"A J1 T {WIDE}\nB T J2 {WIDE}\nC J2 top {WIDE}",
    )
    found = limits(text)
    assert found["pressure"] == {"top": [-math.inf, math.inf]}
    result = run_scenario(scenario(text, limits=found, duration="1h"), "two-layer", "direct")
    assert result.figures.plans_failed == 0


def test_a_network_with_no_consumer_gets_none():
    assert "gauge" not in written(pumped(junctions="J1 0 0\nJ2 0 0"))


@pytest.mark.parametrize("text", [pumped(), gravity()], ids=["pumped", "gravity"])
def test_a_scenario_that_names_no_gauge_has_none(text):
    assert not [tag for tag in build_tags(scenario(text).system) if tag.endswith(".Pressure")]
