"""The finer points of the plant's services, as node-opcua's client sees them."""

import json

from support.opcua_rig import ANY_PORT, hydroloop

TRIPS = (
    'events=[{type="pump-trip", pump="P1", at="5min"}, {type="pump-trip", pump="P4", at="5min"}]'
)


def test_its_client_is_served_as_parts_4_and_11_say(spawn, node_script, certificates):
    plant = spawn(
        hydroloop(
            *("plant", "two-source", "--lockstep", "--duration", "20min", "--set", TRIPS),
            *("--endpoint", ANY_PORT, "--security", certificates / "plant", "--out", "out"),
        )
    )
    client = spawn(node_script("services.js", plant.endpoint, "pki", certificates / "operator"))

    assert json.loads(client.ends().splitlines()[-1]) == {
        "unfiltered": "BadMonitoredItemFilterInvalid",
        "trips": ["Pump.P1.Fault", "Pump.P4.Fault"],
        "interval": 50,
        "sampled": [0, 300, 600, 900],
        "overflowed": [[600, True], [900, False]],
        "linked": ["Good", 900],
        "stamped": [0, 300, 600, 900],
        "bounded": [300, 600, 900, "BadBoundNotFound"],
        "unbounded": [600, 900],
        "pages": [3, 3, 2],
        "points": 100,
        "uri": ["urn:hydroloop:plant"],
        "partOfScalar": "BadIndexRangeNoData",
    }
    plant.ends()
