"""The two transports give one plant the same orders, although OPC UA leaves out repeats."""

import numpy as np
import pytest
from support.hand_networks import HOUR, event, pumped, scenario

from scenarios.run.closed_loop import run_scenario
from scenarios.run.transports import open_link
from scenarios.scenario import load_scenario


def running(transport, events, is_silent):
    """The pump's true state at each scan, under the same command over and over."""
    loaded = scenario(
        pumped(controls="LINK P OPEN IF NODE T BELOW 7"), duration="4h", events=events
    )
    with open_link(loaded.plant, transport) as link:
        readings = link.read()
        while not readings["Plant.Finished"]:
            time_s = int(readings["Plant.Time"])
            beat = {} if is_silent(time_s) else {"Plant.Heartbeat": time_s + 1}
            readings = link.exchange({"Pump.P.RunCmd": time_s >= 3 * HOUR} | beat)
        return link.record().tags["Pump.P.Running"]


@pytest.mark.parametrize(
    ("events", "silent_s"),
    [
        ([], range(HOUR, 2 * HOUR)),
        ([event("comms-loss", HOUR, HOUR)], ()),
        # Shorter than the watchdog, and over the change of command.
        ([event("comms-loss", 3 * HOUR - 60, 300)], ()),
    ],
)
def test_a_repeated_command_holds_again_after_a_break(events, silent_s):
    direct = running("direct", events, silent_s.__contains__)
    assert not direct[-20] and direct[-1]
    assert np.array_equal(running("opcua", events, silent_s.__contains__), direct)


@pytest.mark.parametrize("registers", [False, True])
def test_the_fields_troubles_give_the_same_run_on_both_transports(registers):
    events = [
        event("link-loss", 0, 9 * HOUR, probability=0.4),
        event("link-delay", 6 * HOUR, 5 * HOUR, delay="7min"),
        event("hand", 2 * HOUR, 3 * HOUR, pump="P4", state="on"),
        event("valve-stuck", HOUR, 2 * HOUR, valve="L2"),
        event("sensor", 8 * HOUR, HOUR, tag="Tank.w3.Level", mode="replay", local=True),
    ]
    keys = {"plant.actuator_delay": "30s", "plant.registers": registers, "control.effort": 0.1}
    loaded = load_scenario("two-source", keys | {"events": events, "duration": "12h"})
    direct, wired = (run_scenario(loaded, transport=name) for name in ("direct", "opcua"))
    assert direct.log == wired.log and direct.figures.local_mode_hours > 0
    assert direct.record.schedule.to_csv() == wired.record.schedule.to_csv()
