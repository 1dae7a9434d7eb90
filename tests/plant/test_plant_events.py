"""Each event begins and ends at its own second, off the plant's 5 min grid."""

import math

import numpy as np
import pytest
from pytest import approx
from support.hand_networks import (
    DAY,
    HOUR,
    LEVEL_CONTROLS,
    PUMP_KW,
    STILL_TANK,
    Run,
    event,
    gravity,
    pumped,
    run,
    scenario,
)

from plant.settings import PumpTrip, SensorFault
from plant.simulation import Plant
from scenarios.scenario import load_scenario
from twin.errors import InputError

WIDE = "A R J1 1 1000 140\nB J1 J2 1 1000 140"
TWO_USERS = gravity(junctions="J1 0 30\nJ2 0 10", pipes=WIDE)
ANALYSERS = {"chlorine.monitored": ["R", "J1", "J2"], "duration": "6h"}


def drawn_l_s(ours, *times_s):
    return ours.at(ours.record.demand_m3_s, times_s) * 1000


def supplied_l_s(ours, *times_s):
    return ours.at(ours.record.supply_m3_s[:, 0], times_s) * 1000


def keep_pumping(*_):
    return {"Pump.P.RunCmd": True}


def test_demand_factors_multiply_and_extras_add():
    events = [
        event("demand", 433, 1000, factor=1.5),
        event("demand", 1001, 1000, factor=2, nodes=["J2"]),
        event("demand", 1234, 100, extra=7, nodes=["J2"]),
        event("demand", 1300, 1000, extra=4),
    ]
    ours = run(TWO_USERS, duration="1h", events=events)
    edges_s = np.array([433, 1001, 1234, 1300, 1334, 1433, 2001, 2300])
    expected = [40, 60, 75, 82, 86, 79, 54, 44, 40]
    assert drawn_l_s(ours, *(edges_s - 1)) == approx(expected[:-1], rel=1e-4)
    assert supplied_l_s(ours, *edges_s) == approx(expected[1:], rel=1e-4)
    assert [time_s for time_s, _ in ours.messages("event")] == edges_s.tolist()
    assert ours.messages("event")[1][1] == "Began: demand (factor 2.0, nodes J2)."


def test_an_extra_flow_ignores_patterns_multiplier_and_mismatch():
    text = gravity(patterns="1 0.5", options="Units LPS\nDemand Multiplier 3")
    fire = event("demand", 0, extra=8, nodes=["J1"])
    ours = run(text, {"plant.mismatch.demand": 2}, duration="5min", events=[fire])
    assert drawn_l_s(ours, 0) == approx(10 * 0.5 * 3 * 2 + 8, rel=1e-4)


def test_shifts_add_up_and_may_name_nodes():
    text = gravity(junctions="J1 0 10 use\nJ2 0 1 use", patterns="use 1 2 3 4")
    events = [
        event("demand", 1000, 8000, shift="1h"),
        event("demand", 2000, 4000, shift="-100min", nodes=["J2"]),
    ]
    ours = run(text, duration="4h", events=events)
    seconds = np.arange(4 * HOUR)
    both = 3600 * ((seconds >= 1000) & (seconds < 9000))
    second = both - 6000 * ((seconds >= 2000) & (seconds < 6000))
    expected = 10 * ((seconds - both) // HOUR % 4 + 1) + (seconds - second) // HOUR % 4 + 1
    np.testing.assert_allclose(drawn_l_s(ours, *seconds), expected, rtol=1e-4)


@pytest.mark.parametrize("keys", [{}, {"factor": 2, "shift": "1h"}, {"extra": 1, "factor": 2}])
def test_a_demand_event_has_one_size(keys):
    with pytest.raises(InputError, match="one of factor, extra and shift"):
        scenario(gravity(), events=[event("demand", 0, **keys)])


@pytest.mark.parametrize(
    "options",
    ["Units LPS", "Units LPS\nPressure KPA", "Units GPM", "Units GPM\nPressure FEET",
     "Units GPM\nSpecific Gravity 1.2\nEmitter Exponent 1.1"],
)  # fmt: skip
def test_a_leak_has_its_flow_in_any_units_and_ends(options):
    events = [
        event("leak", 433, 1000, node="J1", flow=5),
        event("leak", 700, 99, node="J1", flow=3),
    ]
    ours = run(gravity(pipes=WIDE, options=options), duration="1h", events=events)
    supplied = ours.at(ours.record.supply_m3_s[:, 0], [432, 433, 700, 798, 799, 1432, 1433, 3599])
    in_file_units = supplied / ours.system.network.units.flow.si
    assert in_file_units == approx([10, 15, 18, 18, 15, 15, 10, 10], abs=0.02)
    assert ours.figures.unserved_m3 == 0


def test_a_leak_follows_the_pressure_on_top_of_the_files_emitter():
    text = gravity(reservoirs="R 64 fall", patterns="fall 1 0.25", pipes=WIDE, emitters="J1 0.5")
    ours = run(text, duration="2h", events=[event("leak", 600, 5000, node="J1", flow=6)])
    assert supplied_l_s(ours, 0, 600, HOUR, 5600) == approx([14, 20, 15, 12], abs=0.01)


@pytest.mark.parametrize("control", [None, keep_pumping])
def test_overlapping_trips_stop_a_pump_until_the_last_ends(control):
    events = [event("pump-trip", 433, 1000, pump="P"), event("pump-trip", 1000, 777, pump="P")]
    ours = run(pumped(tanks=STILL_TANK), None, control, duration="1h", events=events)
    assert ours.record.schedule.to_csv() == "time_s,pump:P\n0,1\n433,0\n1777,1\n"
    assert ours.figures.energy_kwh == approx(PUMP_KW * (1 - 1344 / HOUR), rel=1e-3)
    assert ours.shown("Pump.P.Fault")[:8] == [False] * 2 + [True] * 4 + [False] * 2
    assert ours.shown("Pump.P.Running")[:8] == [True] * 2 + [False] * 4 + [True] * 2


@pytest.mark.parametrize(
    "sections",
    [
        {"controls": "LINK P OPEN IF NODE T BELOW 7"},
        {"controls": "LINK P OPEN IF NODE J1 BELOW 99"},
        {"rules": "RULE 1\nIF TANK T LEVEL BELOW 7\nTHEN PUMP P STATUS IS OPEN"},
        {"pumps": "P R J1 HEAD head PATTERN on", "patterns": "on 1"},
    ],
)
@pytest.mark.parametrize("scheduled", [True, False])
def test_nothing_in_the_file_restarts_a_tripped_pump(sections, scheduled):
    trip = event("pump-trip", 433, 2 * HOUR, pump="P")
    ours = run(pumped(**sections), {"pumps.P.scheduled": scheduled}, duration="3h", events=[trip])
    assert ours.total(ours.record.power_kw[:, 0] == 0) == 2 * HOUR


def test_a_pump_comes_back_as_its_timers_would_have_left_it():
    text = pumped(controls="LINK P CLOSED AT TIME 1\nLINK P 0.95 AT CLOCKTIME 3 AM")
    events = [event("pump-trip", 1800, HOUR, pump="P"), event("pump-trip", 9000, HOUR, pump="P")]
    ours = run(text, duration="4h", events=events)
    assert ours.record.schedule.to_csv() == "time_s,pump:P\n0,1\n1800,0\n12600,0.95\n"


@pytest.mark.parametrize(
    "sections",
    [
        {},
        {"pipes": "A R J1 1000 200 130\nB J1 J2 1000 200 130 0 CV"},
        {"pipes": "A R J1 1000 200 130", "valves": "B J1 J2 200 PRV 25"},
        {"pipes": "A R J1 1000 200 130", "valves": "B J1 J2 200 TCV 90"},
        {"pipes": "A R J1 1000 200 130", "valves": "B J1 J2 200 GPV c", "curves": "c 0 0\nc 20 8"},
    ],
)
def test_a_closure_cuts_the_supply_and_the_link_comes_back_as_it_was(sections):
    keys = {"limits.pressure": {"J2": [0, 100]}, "duration": "1h"}
    ours = run(gravity(**sections), keys, events=[event("pipe-closure", 433, 1000, link="B")])
    assert ours.figures.unserved_m3 == approx(10, rel=2e-3)
    assert ours.figures.pressure_violation_hours == approx(1000 / HOUR)
    assert ours.true("Node.J2.Pressure", HOUR) == approx(ours.true("Node.J2.Pressure", 0), abs=1e-3)


@pytest.mark.parametrize("control", [None, lambda *_: {"Booster.J1.DoseCmd": 0.5}])
def test_a_failed_booster_adds_nothing(control):
    keys = ANALYSERS | {"boosters.J1": {"type": "flow-paced", "dose": [0, 1]}}
    failure = event("booster-failure", 7433, 1000, booster="J1")
    ours = run(gravity(sources="J1 FLOWPACED 0.5"), keys, control, events=[failure])
    assert ours.record.schedule.to_csv() == "time_s,dose:J1\n0,0.5\n7433,0\n8433,0.5\n"
    assert ours.record.dosed_kg == approx(0.5 * 10 * (6 * HOUR - 1000) / 1e6, rel=1e-4)
    arriving = [ours.true("Node.J2.Chlorine", time_s) for time_s in (10800, 11400, 12300)]
    assert arriving == approx([1.5, 1, 1.5], abs=1e-3)


@pytest.mark.parametrize("sections", [{}, {"quality": "", "sources": "R CONCEN 1"}])
def test_the_latest_source_quality_holds_and_the_files_comes_back(sections):
    events = [
        event("source-quality", 433, 3000, node="R", chlorine=0),
        event("source-quality", 1433, 1000, node="R", chlorine=2),
    ]
    ours = run(gravity(**sections), ANALYSERS, events=events)
    # A row holds the water that passed in the step before it.
    leaving = ours.at(ours.record.values[:, -3], [433, 600, 1433, 1500, 2433, 2700, 3433, 3600])
    assert leaving == approx([1, 0, 0, 2, 2, 0, 0, 1], abs=1e-6)


def test_a_well_takes_a_source_quality():
    text = gravity(junctions="J1 0 -5\nJ2 0 10", sources="J1 CONCEN 1")
    ours = run(
        text, ANALYSERS, events=[event("source-quality", 10_000, 999, node="J1", chlorine=3)]
    )
    mixed = [ours.true("Node.J1.Chlorine", time_s) for time_s in (9900, 10_200, 11_100)]
    assert mixed == approx([1, 2, 1], abs=1e-3)


def test_decay_factors_multiply():
    text = pumped(tanks=STILL_TANK, quality="T 1", reactions="Global Bulk -1")
    events = [event("decay", 433, 5000, factor=3), event("decay", 4001, 4000, factor=2)]
    ours = run(text, {"chlorine.monitored": ["T"]}, duration="3h", events=events)
    exposure_s = 433 + 3 * 3568 + 6 * 1432 + 2 * 2568 + 2799
    assert ours.true("Node.T.Chlorine", 3 * HOUR) == approx(math.exp(-exposure_s / DAY), rel=5e-4)


def level_errors(*events):
    ours = run(pumped(), duration="40min", events=list(events))
    true = ours.record.tags["Tank.T.Level"]
    assert (np.diff(true) > 0.02).all()
    shown = ours.shown("Tank.T.Level")
    return [s and s - t for s, t in zip(shown, true, strict=True)], shown


def fault(at, lasting, mode, **value):
    return event("sensor", at, lasting, tag="Tank.T.Level", mode=mode, **value)


def test_bias_and_drift_add_up():
    errors, _ = level_errors(
        fault(433, 900, "bias", value=-0.5), fault(800, 1100, "drift", value=86.4)
    )
    assert errors == approx([0, 0, -0.5, -0.4, -0.1, 0.7, 1.0, 0, 0], abs=1e-5)


def test_a_stuck_sensor_holds_its_last_reading_or_a_given_one():
    errors, shown = level_errors(fault(433, 600, "stuck"), fault(1500, 600, "stuck", value=7))
    assert shown[1] == shown[2] == shown[3]
    assert shown[5:7] == [7, 7]
    assert [errors[k] for k in (1, 4, 7)] == approx([0, 0, 0], abs=1e-5)


def test_a_sensor_may_be_stuck_from_the_start():
    assert set(level_errors(fault(0, None, "stuck"))[1]) == {4}


def test_a_dropout_is_no_reading():
    errors, _ = level_errors(fault(433, 600, "dropout"), fault(0, None, "bias", value=1))
    assert [error is None for error in errors[:5]] == [False, False, True, True, False]


def test_lost_communication_blinds_the_client_and_trips_the_watchdog():
    text = pumped(controls=LEVEL_CONTROLS, tanks="T 26 2.5 0 8 200 0")
    stop = lambda *_: {"Pump.P.RunCmd": False}  # noqa: E731
    ours = run(text, None, stop, duration="1h", events=[event("comms-loss", 433, 1500)])
    lost = ours.readings[600]
    assert {name for name in lost if lost[name] is not None} == {"Plant.Time", "Plant.Finished"}
    assert None not in ours.readings[2100].values()
    assert ours.record.schedule.to_csv() == "time_s,pump:P\n0,0\n1200,1\n2100,0\n"
    assert ours.figures.local_mode_hours == approx(0.25)


def test_an_injected_event_begins_now():
    plant = Plant(scenario(pumped(tanks=STILL_TANK), duration="3h").plant)
    while plant.time_s < 2 * HOUR:
        plant.step()
    plant.inject(PumpTrip.model_validate(event("pump-trip", 0, 100, pump="P")))
    plant.inject(SensorFault.model_validate(fault(0, None, "drift", value=28.8)))
    plant.note("operator", "Pressed a button.")
    plant.step()
    record = plant.record()
    assert record.schedule.times_s.tolist() == [0, 7200, 7300]
    assert record.tags["Pump.P.Fault"][-2:].tolist() == [1, 0]
    assert plant.read()["Tank.T.Level"] == approx(4.1, abs=1e-3)
    assert (record.log[0].time_s, record.log[0].kind) == (7200, "operator")


def test_no_pile_of_demand_events_ends_the_plant(wntr_networks):
    events = [event("demand", 300, 600, factor=1e12)] * 30 + [event("demand", 600, 600, extra=1e12)]
    keys = {"events": events, "duration": "1h"}
    ours = Run(load_scenario(wntr_networks / "Net3.inp", keys))
    assert ours.record.times_s[-1] == HOUR and 0 < ours.figures.unserved_m3 < math.inf
