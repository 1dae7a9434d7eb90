"""Whether a pump's `Running` can be believed, by its other tags."""

from controller.estimator.validation import Note
from twin.network.model import Network
from twin.tags.names import pump_tag
from twin.tags.tag import Readings

_IDLE_KW, _IDLE_M3_S = 0.1, 1e-3


class RunContacts:
    """Overrules a `Running` that two other tags of its pump contradict, and says so once."""

    def __init__(self, network: Network, note: Note) -> None:
        self._note, self._idle_flow = note, _IDLE_M3_S / network.units.flow.si
        signals = "Running", "Speed", "Power", "Flow"
        self._tags = [[pump_tag(pump.id, signal) for signal in signals] for pump in network.pumps]
        self._shows_speed: set[str] = set()
        self._told: set[str] = set()

    def checked(self, time_s: int, readings: Readings) -> Readings:
        """The readings, with each such `Running` turned round."""
        wrong = {}
        for name, *others in self._tags:
            running, (speed, power_kw, flow) = readings.get(name), map(readings.get, others)
            if speed:
                # One that has only ever read 0 may not be wired.
                self._shows_speed.add(name)
            meters = (power_kw, _IDLE_KW), (flow, self._idle_flow)
            works = [value > idle for value, idle in meters if value is not None]
            if speed is not None and name in self._shows_speed:
                votes = [speed > 0, *works[:1]]
            else:
                # A pump that runs against a full tank shows no work, so only work proves anything.
                votes = works if all(works) else []
            if running is not None and votes == [not running] * 2:
                wrong[name] = not running
        for name in sorted(wrong.keys() - self._told):
            self._told.add(name)
            self._note(
                time_s, "reading", f"Its pump's other tags contradict {name}, and overrule it."
            )
        return {**readings, **wrong} if wrong else readings
