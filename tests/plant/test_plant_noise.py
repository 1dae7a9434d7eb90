import math

import numpy as np
import pytest
from pytest import approx
from support.hand_networks import HOUR, LEVEL_CONTROLS, STILL_TANK, event, pumped, run

from plant.randomness import DemandNoise
from plant.settings import Noise

SENSORS = {
    "level": "Tank.T.Level",
    "pressure": "Node.J2.Pressure",
    "flow": "Pump.P.Flow",
    "chlorine": "Node.T.Chlorine",
}
INSTRUMENTS = {"limits.pressure": {"J2": [0, 100]}, "chlorine.monitored": ["T"]}
STEADY = pumped(tanks=STILL_TANK, quality="T 1")


def draw(count, **keys):
    noise = DemandNoise(1, ["a", "b"], Noise.model_validate(keys), 600)
    return np.array([noise.next_factors() for _ in range(count)])


def errors(ours, tag):
    return np.array(ours.shown(tag)) - ours.record.tags[tag]


@pytest.mark.parametrize("shared", [0, 0.5, 1])
def test_demand_noise_has_its_size_its_memory_and_its_shared_part(shared):
    factors = draw(20_000, demand=0.2, demand_correlation="30min", demand_shared=shared)
    assert factors.mean() == approx(1, abs=0.01)
    assert factors.std() == approx(0.2, rel=0.04)
    first, second = np.log(factors).T
    assert np.corrcoef(first[:-3], first[3:])[0, 1] == approx(math.exp(-1), abs=0.03)
    assert np.corrcoef(first, second)[0, 1] == approx(shared, abs=0.04)


def test_demand_noise_never_changes_a_sign():
    assert draw(2000, demand=10).min() > 0


def test_demand_noise_reaches_the_water_with_its_keys():
    noise = {"demand": 0.1, "demand_correlation": "5min"}
    drawn = run(STEADY, {"plant.noise": noise, "duration": "4d"}).record.demand_m3_s / 0.02
    assert drawn.mean() == approx(1, abs=0.015)
    assert drawn.std() == approx(0.1, rel=0.1)
    assert np.corrcoef(drawn[:-1], drawn[1:])[0, 1] == approx(math.exp(-1), abs=0.08)


@pytest.mark.parametrize("key", SENSORS)
def test_each_sensor_noise_is_white_and_stays_on_its_own_readings(key):
    ours = run(STEADY, INSTRUMENTS | {f"plant.noise.{key}": 0.05, "duration": "4d"})
    error = errors(ours, SENSORS[key])
    assert error.mean() == approx(0, abs=0.005)
    assert error.std() == approx(0.05, rel=0.08)
    assert abs(np.corrcoef(error[:-1], error[1:])[0, 1]) < 0.1
    assert np.abs(np.diff(ours.record.tags[SENSORS[key]])).max() < 1e-3
    for other in SENSORS.keys() - {key}:
        assert np.abs(errors(ours, SENSORS[other])).max() < 1e-5


def test_power_noise_is_relative_so_a_stopped_pump_reads_nothing():
    def control(time_s, _):
        return {"Pump.P.RunCmd": time_s < 72 * HOUR}

    ours = run(STEADY, {"plant.noise.power": 0.03, "duration": "4d"}, control)
    shown_kw = np.array(ours.shown("Pump.P.Power"))
    ratios = shown_kw[:864] / ours.record.tags["Pump.P.Power"][:864]
    assert (ratios.mean(), ratios.std()) == approx((1, 0.03), abs=0.003)
    assert not shown_kw[865:].any()
    assert np.abs(errors(ours, "Tank.T.Level")).max() < 1e-5


def test_a_noisy_reading_stays_in_its_range():
    ours = run(pumped(status="P Closed"), {"plant.noise.flow": 1.0, "duration": "4h"})
    assert min(ours.shown("Pump.P.Flow")) == 0 < max(ours.shown("Pump.P.Flow"))


NOISY = {"plant.noise": {"demand": 0.2, "level": 0.02}, "plant.mismatch.spread": 0.1}


def test_two_controllers_meet_the_same_demands_and_sensor_noise():
    text, keys = pumped(controls=LEVEL_CONTROLS), NOISY | {"duration": "12h"}
    rules = run(text, keys)
    remote = run(text, keys, lambda time_s, _: {"Pump.P.RunCmd": time_s % 5400 < 2100})
    assert rules.record.times_s.tolist() != remote.record.times_s.tolist()
    seconds = np.arange(12 * HOUR)
    np.testing.assert_array_equal(*(r.at(r.record.demand_m3_s, seconds) for r in (rules, remote)))
    assert errors(rules, "Tank.T.Level") == approx(errors(remote, "Tank.T.Level"), abs=1e-6)


def test_more_instruments_and_events_leave_the_other_streams_alone():
    plain = run(STEADY, NOISY, duration="6h")
    more = INSTRUMENTS | {"plant.noise.flow": 1.0, "plant.noise.pressure": 1.0}
    busy = run(STEADY, NOISY | more, duration="6h", events=[event("pump-trip", 1000, 77, pump="P")])
    times_s = plain.record.times_s
    assert busy.at(busy.record.demand_m3_s, times_s).tolist() == plain.record.demand_m3_s.tolist()
    assert errors(busy, "Tank.T.Level") == approx(errors(plain, "Tank.T.Level"), abs=1e-6)


def test_the_seed_alone_decides():
    first, again, other = (run(pumped(), NOISY, duration="2h", seed=seed) for seed in (1, 1, 2))
    assert first.readings == again.readings
    assert first.figures == again.figures
    assert first.record.demand_m3_s[0] != other.record.demand_m3_s[0]
