"""EPANET reads `nan` as a number, and scripts write it wherever a value is missing."""

import re
from collections.abc import Iterator

from twin.codes import Count, Link, Node, Option
from twin.errors import InputError
from twin.toolkit import Project

_SUSPECT = re.compile(
    r"^[^;\n]*?[ \t][-+]?(nan|inf|infinity|[\d.]+e\+?\d{3,})(?![^\s;])", re.I | re.M
)
_LARGEST = 1e99


def refuse_non_numbers(project: Project, text: str, name: str) -> None:
    """Such a word may also be an id, so the network's values decide."""
    suspect = _SUSPECT.search(text)
    if suspect and not all(abs(value) < _LARGEST for value in _values(project)):
        line = text.count("\n", 0, suspect.start()) + 1
        raise InputError(f"{name}, line {line}: '{suspect[1]}' is no usable number. Write one.")


def _values(project: Project) -> Iterator[float]:
    for what in (Node.ELEVATION, Node.INITQUAL, Node.EMITTER, Node.MAXLEVEL, Node.TANKDIAM):
        yield from project.nodes(what)
    for part in (Link.DIAMETER, Link.LENGTH, Link.ROUGHNESS, Link.MINORLOSS, Link.PUMP_ECOST):
        yield from project.call("getlinkvalues", part)
    for node in project.indices(Count.NODES):
        for category in range(project.call("getnumdemands", node)):
            yield project.call("getbasedemand", node, category + 1)
    for pattern in project.indices(Count.PATTERNS):
        yield from project.pattern(pattern)
    for curve in project.indices(Count.CURVES):
        for column in project.call("getcurve", curve):
            yield from column
    yield project.call("getoption", Option.GLOBALPRICE)
