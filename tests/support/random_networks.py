"""Seeded small networks with every kind of source, reaction, well, pump speed and control."""

import random
from typing import NamedTuple

import numpy as np

from support.hand_networks import Bare

HOURS = 12
STEP_S = 300
NODES = ("R", "A", "T", "B", "C", "W", "M")
SOURCE_TYPES = ("CONCEN", "MASS", "SETPOINT", "FLOWPACED")


class RandomNetwork:
    """Reservoir R, pump P and tank T supply B and C. W is a well, and M both draws and gives.

    `text` is the file as a user has it. `plain` says the same in the way that EPANET gets right.
    """

    def __init__(self, seed, source=None):
        """`source` is a node and the type of source that it must have."""
        self._random = draw = random.Random(seed)
        self._metric = draw.random() < 0.7
        self._quality = draw.choice(["Chlorine mg/L", "Chlorine mg/L", "None", "Chlorine ug/L"])
        self.unit_mg_l = 0.001 if "ug" in self._quality else 1.0
        self._sections = {**self._water(), **self._pumping(), **self._chlorine(source)}
        self._disabled = self._disabled_lines()

    @property
    def text(self):
        return self._written(self._quality, 1.0, self._disabled)

    def plain(self, demand=1.0):
        return self._written(self._quality.replace("None", "Chlorine mg/L"), demand, {})

    def _written(self, quality, demand, more):
        units = "LPS" if self._metric else "GPM"
        sections = self._sections | {
            "demands": [f"{n} {base * demand} {p}" for n, base, p in self._draws] + self._inflows,
            "options": [f"Units {units}", f"Quality {quality}", "Accuracy 0.00001"],
        }
        sections["options"] += [f"Tolerance {1e-4 / self.unit_mg_l}", self._multiplier]
        lines = [
            line
            for name, rows in sections.items()
            for line in (f"[{name.upper()}]", *rows, *more.get(name, ()))
        ]
        return "\n".join([*lines, "[END]\n"])

    def _water(self):
        draw = self._random
        self._m, flow, mm = (1, 1, 1) if self._metric else (1 / 0.3048, 15.85, 1 / 25.4)
        m, self._flow = self._m, flow
        self._draws = [("B", 12 * flow, "day"), ("C", 8 * flow, "day"), ("M", 5 * flow, "day")]
        well = draw.choice([f"W {-3 * flow} flat", f"W {-3 * flow} wave", f"W {3 * flow} minus"])
        self._inflows = [well, f"M {-1 * flow} wave"]
        self._multiplier = f"Demand Multiplier {draw.choice([1, 1.1])}"
        pipes = ["A T", "T B", "B C", "C M", *draw.choice([["W B"], ["B W", "W C"]])]
        pipes += draw.choice([[], ["A B"]])
        # The tank stays clear of its bounds, at which the plant has cures of its own.
        level, least = draw.uniform(5.5, 7) * m, draw.choice([0, 150 * m**3])
        return {
            "junctions": [f"{name} {10 * m}" for name in "ABCWM"],
            "reservoirs": [f"R {20 * m}"],
            "tanks": [f"T {47 * m} {level} {0.5 * m} {15 * m} {13 * m} {least}"],
            "pipes": [
                f"p{n} {ends} {draw.uniform(100, 600) * m} {(250 if n < 2 else 150) * mm} 120"
                for n, ends in enumerate(pipes)
            ],
            "mixing": [f"T {draw.choice(['MIXED', 'MIXED', '2COMP 0.3', 'FIFO', 'LIFO'])}"],
            "patterns": [
                "day " + " ".join(f"{draw.uniform(0.5, 1.4):.2f}" for _ in range(5)),
                *("flat 1", "wave 1 0.4 1.5", "minus -1 -0.5", "gaps 1 0 0.5 1.5"),
                *("speeds 1.2 0 1.1 1.2 0", "fast 1.25 1.25 0 0 0"),
            ],
            "times": [
                *(f"Duration {HOURS}", f"Hydraulic Timestep {STEP_S} SEC"),
                f"Report Timestep {STEP_S} SEC",
                f"Quality Timestep {draw.choice([60, 300])} SEC",
                f"Pattern Start {draw.choice([0, 2])}:00",
                f"Start ClockTime {draw.choice([0, 7])}:00",
            ],
        }

    def _pumping(self):
        draw, m = self._random, self._m
        on = draw.choice(["OPEN", "1.25", "0.95"])
        sections = {
            "pumps": [f"P R A HEAD head {draw.choice(['', 'SPEED 1.1'])}"],
            "curves": [f"head {40 * self._flow} {36 * m}"],
            "status": draw.choice([[], ["P Closed"], ["P 1.15"]]),
            "controls": [],
            "rules": [],
        }
        how = draw.choice(["levels", "rules", "pattern", "clock"])
        if how == "levels":
            sections["controls"] = [
                f"LINK P {on} IF NODE T BELOW {6 * m}",
                f"LINK P CLOSED IF NODE T ABOVE {7.5 * m}",
            ]
        elif how == "rules":
            action = "STATUS IS OPEN" if on == "OPEN" else f"SETTING IS {on}"
            sections["rules"] = [
                f"RULE on\nIF TANK T LEVEL < {6 * m}\nTHEN PUMP P {action}",
                f"RULE off\nIF TANK T LEVEL > {7.5 * m}\nTHEN PUMP P STATUS IS CLOSED",
            ]
        elif how == "pattern":
            sections["pumps"] = [f"P R A HEAD head PATTERN {draw.choice(['speeds', 'fast'])}"]
        else:
            sections["controls"] = [
                f"LINK P {'CLOSED' if hour % 4 else on} AT CLOCKTIME {hour}:00"
                for hour in range(0, 24, 2)
            ]
        return sections

    def _disabled_lines(self):
        word = self._random.choice(["DISABLED", "disabled"])
        controls = [
            "LINK P CLOSED IF NODE B ABOVE 5",
            "LINK p2 CLOSED IF NODE C BELOW 500",
            "LINK P 2 IF NODE T BELOW 100",
            "LINK P CLOSED AT TIME 1",
        ]
        rule = f"RULE never\nIF SYSTEM TIME > 2\nTHEN PUMP P SETTING IS 1.7\nPRIORITY 9\n{word}"
        return {
            "controls": [f"{line} {word}" for line in self._random.sample(controls, 2)],
            "rules": self._random.choice([[], [rule]]),
        }

    def _chlorine(self, source):
        draw, per_mg = self._random, 1 / self.unit_mg_l
        types = {node: draw.choice(SOURCE_TYPES) for node in draw.sample(NODES, 2)}
        types |= dict([source] if source else [])
        order = draw.choice([0, 1, 1, 2])
        reactions = [
            *(f"Order Bulk {order}", f"Order Tank {draw.choice([order, 1])}"),
            f"Global Bulk {-draw.uniform(0.2, 1) * per_mg ** (1 - order)}",
            f"Global Wall {-draw.uniform(0, 0.3)}",
            f"Order Wall {draw.choice([0, 1, 1])}",
        ]
        extras = [f"Limiting Potential {0.2 * per_mg}", "Bulk p1 -0.1", "Wall p2 -1", "Tank T -0.1"]
        return {
            "quality": [f"{node} {draw.choice([0.1, 0.3, 0.8]) * per_mg}" for node in NODES],
            "reactions": reactions + draw.sample(extras, 2),
            "sources": [
                f"{node} {kind} {draw.uniform(0.4, 1.2) * per_mg * (900 if kind == 'MASS' else 1)} "
                + draw.choice(["", "wave", "gaps"])
                for node, kind in types.items()
            ],
        }


class Course(NamedTuple):
    """A run at every `STEP_S`, in the file's units."""

    level: np.ndarray
    speed: np.ndarray
    chlorine_mg_l: np.ndarray
    """[time, node]"""


def plain_epanet(network, demand=1.0):
    """The network's course in EPANET alone, with this factor on what consumers draw."""
    bare = Bare(network.plain(demand))
    rows = np.array(
        [
            [
                bare.node("T", "HEAD") - bare.node("T", "ELEVATION"),
                bare.link("P", "SETTING") * bare.link("P", "STATUS"),
                *(bare.node(node, "QUALITY") * network.unit_mg_l for node in NODES),
            ]
            for time_s in bare.steps()
            if time_s % STEP_S == 0
        ]
    )
    return Course(rows[:, 0], rows[:, 1], rows[:, 2:])
