"""What is sound in a faulty scenario, so that its ids and files can be checked in the same go."""

import copy
import math
from typing import Any

from pydantic import ValidationError

from scenarios.faults import from_validation
from scenarios.keys import KeyPath
from scenarios.settings import ScenarioSettings

_ROUNDS = 6
_UNLIMITED = [-math.inf, math.inf]
# An entry named by an id or a position keeps its place, with a value that is always right.
_STAND_INS: dict[KeyPath, object] = {
    ("pumps",): {},
    ("valves",): {"states": ["open", "closed"]},
    ("boosters",): {"dose": [0, 1]},
    ("events",): {"type": "comms-loss", "at": "0s"},
    ("expect",): {"min": 0},
    ("costs", "water"): 0,
    ("limits", "level"): _UNLIMITED,
    ("limits", "pressure"): _UNLIMITED,
    ("limits", "flow"): _UNLIMITED,
}


def salvage(given: dict[str, Any]) -> ScenarioSettings | None:
    """The settings without the keys at fault; None if no network is left."""
    data = copy.deepcopy(given)
    for _ in range(_ROUNDS):
        try:
            return ScenarioSettings.model_validate(data)
        except ValidationError as error:
            for fault in from_validation(error, ScenarioSettings):
                _mend(data, fault.key)
    return None


def _mend(data: dict[str, Any], key: KeyPath) -> None:
    place: Any = data
    for depth, part in enumerate(key):
        if key[:depth] in _STAND_INS and _holds(place, part):
            place[part] = copy.deepcopy(_STAND_INS[key[:depth]])
            return
        if not isinstance(place, dict) or part not in place:
            return
        below = key[depth + 1 :]
        if not below or (isinstance(place[part], list) and part != "events"):
            del place[part]
            return
        if part == "chlorine" and not _holds(place[part], below[0]):
            del place[part]
            return
        place = place[part]


def _holds(place: object, part: str | int) -> bool:
    if isinstance(place, list):
        return isinstance(part, int) and part < len(place)
    return isinstance(place, dict) and part in place
