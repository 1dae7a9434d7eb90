"""The two transports give one plant the same orders, although OPC UA leaves out repeats."""

import numpy as np
import pytest
from support.hand_networks import HOUR, event, pumped, scenario

from scenarios.run.transports import open_link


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
