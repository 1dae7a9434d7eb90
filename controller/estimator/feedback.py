"""What the pumps, valves and boosters are doing, by their feedback tags."""

import math

import numpy as np

from controller.estimator.validation import Note
from twin.actuators import Actuator
from twin.arrays import Floats
from twin.system import System
from twin.tags.names import REMOTE, feedback_tag, pump_tag, valve_tag
from twin.tags.tag import Readings

_DOSE_WORTH_CHECKING = 0.02
_DOSE_DELIVERED = 0.5


class ActuatorFeedback:
    """What each actuator is doing, and which are out of order, as the readings tell."""

    def __init__(self, system: System, note: Note) -> None:
        self._system, self._note = system, note
        self.values = np.array([0.0 if a.switched else a.low for a in system.actuators])
        """Of each actuator, over the cycle that has just ended."""
        self.pump_speeds: dict[int, float] = {}
        """Of the pumps on the file's own controls, by link."""
        self.out_of_order: frozenset[int] = frozenset()
        self.remote = self.shows_mode = False
        self.answers = False
        """False while no actuator's feedback arrives."""

    def update(self, time_s: int, readings: Readings, commanded: Floats | None) -> None:
        """Take in one cycle's feedback, and log each fault that comes or goes.

        Where feedback is missing, an actuator is taken to have obeyed.
        """
        system, was_remote = self._system, self.remote
        self.remote = bool(readings.get(REMOTE, commanded is not None))
        self.shows_mode = readings.get(REMOTE) is not None
        self.values, self.answers = self.values.copy(), False
        broken = set(self.out_of_order)
        for number, actuator in enumerate(system.actuators):
            value = _feedback(actuator, readings)
            self.answers |= value is not None
            if value is not None:
                self.values[number] = value
            elif commanded is not None:
                self.values[number] = commanded[number] * (number not in broken)
            wanted = (
                commanded[number] if commanded is not None and was_remote and self.remote else 0
            )
            if (fault := _fault(actuator, readings, value, wanted)) is not None:
                (broken.add if fault else broken.discard)(number)
        for number in sorted(broken ^ self.out_of_order):
            actuator = system.actuators[number]
            name = f"{'Pump' if actuator.kind == 'pump' else 'Booster'} {actuator.id}"
            self._note(
                time_s, "fault", f"{name} {'has failed' if number in broken else 'works again'}."
            )
        self.out_of_order = frozenset(broken)
        scheduled = {drive.index for drive in system.drives}
        speeds = {p.index: _speed(p.id, p.speed, readings) for p in system.network.pumps}
        self.pump_speeds = {k: s for k, s in speeds.items() if s is not None and k not in scheduled}


def _number(readings: Readings, name: str) -> float | None:
    value = readings.get(name)
    return float(value) if value is not None and 0 <= value < math.inf else None


def _speed(pump: str, usual: float, readings: Readings) -> float | None:
    running, speed = (_number(readings, pump_tag(pump, signal)) for signal in ("Running", "Speed"))
    return speed if running is None else running and round(speed or usual, 6)


def _feedback(actuator: Actuator, readings: Readings) -> float | None:
    if actuator.kind == "pump":
        return _speed(actuator.id, actuator.high, readings)
    value = _number(readings, feedback_tag(actuator))
    if actuator.kind == "valve" and not actuator.switched and value == 0:
        # A valve that the own controls hold open or closed shows no setting.
        held_open = readings.get(valve_tag(actuator.id, "Open")) and actuator.low > 0
        return actuator.high if held_open else actuator.low
    return value


def _fault(
    actuator: Actuator, readings: Readings, value: float | None, wanted: float
) -> bool | None:
    """Whether an actuator has failed.

    None if the tags do not tell. A booster has no fault tag: it just reports no dose.
    """
    if actuator.kind == "pump":
        fault = readings.get(pump_tag(actuator.id, "Fault"))
        return None if fault is None else bool(fault)
    if (
        actuator.kind == "dose"
        and value is not None
        and wanted > _DOSE_WORTH_CHECKING * actuator.high
    ):
        return value < _DOSE_DELIVERED * wanted and value <= _DOSE_WORTH_CHECKING * actuator.high
    return None
