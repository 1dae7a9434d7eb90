"""Networks small enough to solve by hand, and short ways to run them."""

import math
import tempfile
from functools import partial
from pathlib import Path
from types import SimpleNamespace

import numpy as np

from plant.simulation import Plant
from scenarios.controllers.user import UserControllerAdapter
from scenarios.run.closed_loop import run_scenario
from scenarios.scenario import load_scenario
from scenarios.scoring.figures import score
from twin.epanet.codes import Link, Node
from twin.epanet.toolkit import Project

HOUR = 3600
DAY = 24 * HOUR
# With wide, short pipes, the pump lifts 50 L/s by 30 m at 75 % while the tank stands at 4 m.
PUMP_KW = 9.8024 * 0.050 * 30 / 0.75
TANK_M2 = math.pi * 10**2

_COMMON = {
    "times": "Duration 24:00\nHydraulic Timestep 1:00\nQuality Timestep 0:01",
    "options": "Units LPS\nQuality Chlorine mg/L",
}
_PUMPED = {
    "junctions": "J1 0 0\nJ2 0 20",
    "reservoirs": "R 0",
    "tanks": "T 26 4 0 8 20 0",
    "pipes": "A J1 T 10 1000 140\nB T J2 10 1000 140",
    "pumps": "P R J1 HEAD head",
    "curves": "head 50 30",
    "energy": "Global Price 0.1",
}
# 10 L/s takes an hour through each pipe.
_GRAVITY = {
    "junctions": "J1 0 0\nJ2 0 10",
    "reservoirs": "R 50",
    "pipes": "A R J1 1145.916 200 130\nB J1 J2 1145.916 200 130",
    "quality": "R 1",
}
_TOWN = {
    "junctions": "A 10 0\nB 15 12 day\nC 12 8 day",
    "reservoirs": "R 20",
    "tanks": "T 50 3 0.5 6 14 0",
    "pipes": "p1 A T 600 250 120\np2 T B 800 200 120\np3 B C 900 150 120",
    "pumps": "P R A HEAD hc",
    "curves": "hc 40 38",
    "patterns": "day 0.5 0.5 0.5 0.5 0.6 0.8 1.3 1.6 1.4 1.2 1.1 1.1\n"
    "day 1.1 1.0 1.0 1.0 1.1 1.3 1.5 1.4 1.1 0.8 0.7 0.6",
    "controls": "LINK P OPEN IF NODE T BELOW 2\nLINK P CLOSED IF NODE T ABOVE 5",
    "energy": "Global Price 0.2",
    "times": "Duration 24:00\nHydraulic Timestep 1:00\nQuality Timestep 0:05",
    "options": "Units LPS",
}
LEVEL_CONTROLS = "LINK P OPEN IF NODE T BELOW 3\nLINK P CLOSED IF NODE T ABOVE 5"
STILL_TANK = "T 26 4 0 8 2000 0"


def _text(sections):
    return "".join(f"[{name.upper()}]\n{body}\n\n" for name, body in sections.items()) + "[END]\n"


def pumped(**sections):
    """Reservoir R, pump P, junction J1, pipe A, tank T, pipe B, and 20 L/s drawn at J2."""
    return _text(_PUMPED | _COMMON | sections)


def gravity(**sections):
    """Reservoir R with 1 mg/L, pipe A, junction J1, pipe B, and 10 L/s drawn at J2."""
    return _text(_GRAVITY | _COMMON | sections)


def town(**sections):
    """Reservoir R, pump P on level controls, junction A, tank T, and the consumers B and C."""
    return _text(_TOWN | sections)


def scenario(text, keys=None, **more_keys):
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "network.inp").write_text(text, encoding="utf-8")
        return load_scenario(Path(folder, "network.inp"), {**(keys or {}), **more_keys})


class Run:
    """A plant run to its end. `control(time_s, readings)` gives commands, or None to be silent."""

    def __init__(self, scenario, control=None):
        self.scenario, self.system = scenario, scenario.system
        plant = Plant(scenario.plant)
        self.readings = {0: plant.read()}
        while not plant.finished:
            commands = control(plant.time_s, self.readings[plant.time_s]) if control else None
            if commands is not None:
                for name, value in {"Plant.Heartbeat": plant.time_s + 1, **commands}.items():
                    plant.write(name, value)
            time_s = plant.step()
            self.readings[time_s] = plant.read()
        self.record = plant.record()
        self.figures = score(scenario.system, scenario.plant.system, self.record)

    def true(self, tag, time_s):
        return self.record.tags[tag][self.record.scan_times_s.tolist().index(time_s)]

    def shown(self, tag):
        return [readings[tag] for readings in self.readings.values()]

    def at(self, rows, times_s):
        """What an array of the record holds at any times."""
        return rows[np.searchsorted(self.record.times_s, times_s, side="right") - 1]

    def total(self, rows):
        return np.diff(self.record.times_s) @ rows[:-1]

    def messages(self, kind):
        return [(entry.time_s, entry.message) for entry in self.record.log if entry.kind == kind]


def run(text, keys=None, control=None, **more_keys):
    return Run(scenario(text, keys, **more_keys), control)


def judged(text, keys, control):
    """A whole run, beside its baseline, of a user's controller `control(time_s, readings)`."""
    theirs = SimpleNamespace(step=lambda readings: control(readings["Plant.Time"], readings))
    factory = partial(UserControllerAdapter, build=lambda: theirs)
    return run_scenario(scenario(text, keys), "mine", "direct", factory=factory)


def event(kind, at, lasting=None, **keys):
    return {"type": kind, "at": f"{at}s", **({"for": f"{lasting}s"} if lasting else {}), **keys}


class Bare:
    """EPANET with none of the twin's cures, to show that a fault is still there."""

    def __init__(self, text, prepare=None):
        self.project = Project(text, "bare")
        self.call = self.project.call
        if prepare:
            prepare(self)
        for function, arguments in (("openH", ()), ("initH", (0,)), ("openQ", ()), ("initQ", (0,))):
            self.call(function, *arguments)

    def steps(self):
        """Yields the time of each solved step."""
        while True:
            time_s = self.call("runH")
            self.call("runQ")
            yield time_s
            length_s = self.call("nextH")
            self.call("nextQ")
            if not length_s:
                return

    def node(self, name, what):
        return self.project.node(self.call("getnodeindex", name), Node[what])

    def link(self, name, what):
        return self.project.link(self.call("getlinkindex", name), Link[what])

    def set_node(self, name, what, value):
        self.project.set_node(self.call("getnodeindex", name), Node[what], value)

    def set_link(self, name, what, value):
        self.project.set_link(self.call("getlinkindex", name), Link[what], value)
