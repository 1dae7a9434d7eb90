"""Boosters deliver what they are told, at any kind of node, and what they add is counted."""

import math

import pytest
from pytest import approx
from support.hand_networks import HOUR, Bare, event, gravity, run

WELL = {"junctions": "R 0 -10\nJ1 0 0\nJ2 0 0", "reservoirs": "End 50", "quality": "",
        "pipes": "A R J1 1145.916 200 130\nB J1 J2 1145.916 200 130\nC J2 End 1 200 130",
        "sources": "R CONCEN 1"}  # fmt: skip
SOURCES = {"initial": {}, "source": {"quality": "", "sources": "R CONCEN 1"}, "well": WELL}
KG_PER_MG_L_HOUR = 0.036


def dosed(sections, node, kind, doses, **keys):
    """Each dose holds for an hour, or None leaves it to the file. Gives the water that left."""

    def control(time_s, _):
        dose = doses[min(time_s // HOUR, len(doses) - 1)]
        return None if dose is None else {f"Booster.{node}.DoseCmd": dose}

    ours = run(
        gravity(**sections),
        {
            "boosters": {node: {"type": kind, "dose": [0, 3]}},
            "chlorine.monitored": [node],
            "plant.watchdog": "1s",
            "duration": f"{len(doses)}h",
            **keys,
        },
        control,
    )
    leaving = [ours.true(f"Node.{node}.Chlorine", (k + 1) * HOUR) for k in range(len(doses))]
    return leaving, ours.record.dosed_kg / KG_PER_MG_L_HOUR


def test_epanet_alone_misdoses_at_a_reservoir():
    stuck = Bare(gravity(sources="R CONCEN 2"))
    for _ in stuck.steps():
        if stuck.node("R", "QUALITY") > 1.5:
            stuck.set_node("R", "SOURCEQUAL", 0)
    short = Bare(gravity(sources="R SETPOINT 2"))
    list(short.steps())
    assert (stuck.node("J2", "QUALITY"), short.node("J2", "QUALITY")) == approx((2, 1))


@pytest.mark.parametrize("source", SOURCES)
def test_a_setpoint_booster_at_a_source_sets_what_leaves_it(source):
    leaving, added = dosed(SOURCES[source], "R", "setpoint", [2, 0, 0.4, None])
    assert leaving == approx([2, 0, 0.4, 1], abs=1e-4)
    assert added == approx(3.4, rel=1e-4)


@pytest.mark.parametrize("source", SOURCES)
def test_a_flow_paced_booster_at_a_source_adds_to_raw_water_that_is_not_counted(source):
    keys = {"plant.mismatch.dose": 0.5}
    leaving, added = dosed(SOURCES[source], "R", "flow-paced", [None, 2, 0, 0.4, None], **keys)
    assert leaving == approx([1, 2, 1, 1.2, 1], abs=1e-4)
    assert added == approx(1.2, rel=1e-4)


def test_a_setpoint_at_a_reservoir_is_epanets_until_it_is_commanded_and_after():
    sections, doses = {"sources": "R SETPOINT 2"}, [None, 3, None, 2]
    assert dosed(sections, "R", "setpoint", doses)[0] == approx([1, 3, 1, 2])


@pytest.mark.parametrize("dose", [None, 1])
@pytest.mark.parametrize(("kind", "left"), [("setpoint", 0), ("flow-paced", 1)])
@pytest.mark.parametrize("source", SOURCES)
def test_a_failure_at_a_source_is_the_same_on_remote_and_own_control(source, kind, left, dose):
    events = [event("booster-failure", 0, booster="R")]
    leaving, added = dosed(SOURCES[source], "R", kind, [dose], events=events)
    assert (*leaving, added) == approx((left, 0), abs=1e-6)


@pytest.mark.parametrize("source", SOURCES)
@pytest.mark.parametrize(
    ("kind", "expected", "total"),
    [("flow-paced", [2.5, 2, 5, 1.5], 4), ("setpoint", [2, 2, 3, 0.5], 1.5)],
)
def test_a_source_quality_outlasts_takeover_and_hand_back(source, kind, expected, total):
    events = [event("source-quality", 0, 3 * HOUR, node="R", chlorine=2)]
    leaving, added = dosed(SOURCES[source], "R", kind, [0.5, None, 3, 0.5], events=events)
    assert leaving == approx(expected, abs=1e-4)
    assert added == approx(total, rel=1e-4)


def test_a_setpoint_booster_in_the_network_only_tops_up():
    leaving, added = dosed({"quality": "R 1\nJ1 1"}, "J1", "setpoint", [1.5, 0.4, None])
    assert leaving == approx([1.5, 1, 1], abs=1e-4)
    assert added == approx(0.5, rel=1e-4)


def test_a_flow_paced_booster_adds_to_the_pattern_of_its_raw_water():
    for sections in (SOURCES["source"], WELL):
        sections = sections | {"sources": "R CONCEN 1 wave", "patterns": "wave 1 0.5 2"}
        leaving, added = dosed(sections, "R", "flow-paced", [0.2, 0.2, None, 0.2])
        assert (*leaving, added) == approx((1.2, 0.7, 2, 1.2, 0.6), rel=1e-4)


def test_a_well_that_other_water_passes_gives_its_chlorine_to_its_own_share():
    sections = {"junctions": "J1 0 -4\nJ2 0 10", "quality": "", "sources": "J1 CONCEN 1"}
    leaving, added = dosed(sections, "J1", "flow-paced", [None, 0.5, None])
    assert (*leaving, added) == approx((0.4, 0.9, 0.4, 0.5), rel=1e-3)


def test_a_reservoir_goes_back_to_the_files_dose_also_where_its_pattern_is_0():
    sections = {"sources": "R CONCEN 1 gaps", "patterns": "gaps 0.5 0 0 0"}
    assert dosed(sections, "R", "setpoint", [None, 3, None])[0] == approx([0.5, 3, 0.5])


@pytest.mark.parametrize("gain", [1, 0.5])
def test_a_reservoir_whose_pattern_begins_at_0_shows_what_it_delivers(gain):
    sections = {"sources": "R CONCEN 1 gaps", "patterns": "gaps 0 1 0", "quality": ""}
    keys = {"boosters.R.dose": [0.8, 2], "chlorine.monitored": ["R"], "duration": "3h"}
    ours = run(gravity(**sections), keys | {"plant.mismatch.dose": gain})
    for tag, full in (("Booster.R.Dose", 1), ("Node.R.Chlorine", gain)):
        shown = [ours.true(tag, hour * HOUR + 1800) for hour in range(3)]
        assert shown == approx([0, full, full], abs=1e-9)
    assert any("doses the 0 to 1 mg/L" in notice for notice in ours.scenario.notices)


@pytest.mark.parametrize("source", ["R SETPOINT 2", "R CONCEN 1 gaps"])
def test_a_source_quality_ends_at_a_reservoir_that_would_keep_its_last_value(source):
    events = [event("source-quality", HOUR, HOUR, node="R", chlorine=3)]
    text = gravity(sources=source, patterns="gaps 1 0 0 0")
    ours = run(text, {"chlorine.monitored": ["R"]}, duration="3h", events=events)
    assert [ours.true("Node.R.Chlorine", hour * HOUR) for hour in (1, 2, 3)] == approx([1, 3, 1])


@pytest.mark.parametrize("kind", ["setpoint", "flow-paced"])
@pytest.mark.parametrize("source", ["FLOWPACED 0.5", "SETPOINT 1.5", "MASS 300"])
def test_the_files_dose_is_shown_as_the_command_that_does_the_same(source, kind):
    # Each raises the 10 L/s from 1 to 1.5 mg/L.
    text = gravity(quality="R 1\nJ1 1", sources=f"J1 {source}")
    ours = run(text, boosters={"J1": {"type": kind, "dose": [0, 3]}}, duration="2h")
    expected = 1.5 if kind == "setpoint" else 0.5
    assert ours.record.schedule.values[:, 0] == approx(expected, abs=1e-3)


def test_epanets_source_mass_is_the_total_times_sixty():
    bare = Bare(gravity(sources="J1 FLOWPACED 1"))
    masses_mg = {time_s: bare.node("J1", "SOURCEMASS") for time_s in bare.steps()}
    assert masses_mg[2 * HOUR] == approx(60 * 72_000, rel=1e-4)


@pytest.mark.parametrize("units", ["ug/L", "µg/L"])
def test_a_file_in_micrograms_is_dosed_and_read_in_milligrams(units):
    sections = {
        "options": f"Units LPS\nQuality Chlorine {units}",
        "quality": "R 1000\nJ1 1000",
        "sources": "J1 FLOWPACED 200",
    }
    leaving, added = dosed(sections, "J1", "flow-paced", [0.5, None])
    assert (*leaving, added) == approx((1.5, 1.2, 0.7), rel=1e-4)


@pytest.mark.parametrize("quality", ["Age", "Trace R", "None"])
def test_a_file_without_chlorine_takes_the_scenarios_first_order_model(quality):
    text = gravity(options=f"Units LPS\nQuality {quality}", reactions="Order Bulk 0")
    chlorine = {"monitored": ["J2"], "initial": 0.5, "bulk_decay": 3}
    ours = run(text, chlorine=chlorine, duration="3h")
    assert ours.true("Node.J2.Chlorine", 3 * HOUR) == approx(0.5 * math.exp(-0.25), rel=3e-3)


def test_ages_and_their_sources_are_not_chlorine():
    text = gravity(options="Units LPS\nQuality Age", quality="R 48", sources="J1 SETPOINT 9")
    assert run(text, {"chlorine.monitored": ["J2"]}, duration="3h").figures.chlorine_max == 0
