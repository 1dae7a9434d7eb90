"""A network file's text: reading its sections, fitting it to EPANET and checking its numbers.

EPANET's limits on ids and lines count bytes, and UTF-8 takes more of them.
"""

import hashlib
import re
from collections.abc import Iterator

from twin.epanet.codes import Count, Link, Node, Option
from twin.epanet.toolkit import Project
from twin.errors import InputError
from twin.io.text import plain_spaces

_MAX_ID_BYTES = 31
_MAX_LINE_BYTES = 1000
_WORD = re.compile(r'"[^"\n]*"|[^ \t\n]+')
_SUSPECT = re.compile(
    r"^[^;\n]*?[ \t][-+]?(nan|inf|infinity|[\d.]+e\+?\d{3,})(?![^\s;])", re.I | re.M
)
_LARGEST = 1e99


def section_rows(text: str, section: str) -> list[list[str]]:
    """The words on each line of a network file's section, for what the binding cannot give."""
    return [words for _, words in numbered_rows(text, section)]


def numbered_rows(text: str, section: str) -> list[tuple[int, list[str]]]:
    """As `section_rows`, each with the number of its line, from 0."""
    before_end = re.split(r"^[ \t]*\[END\]", text, maxsplit=1, flags=re.I | re.M)[0]
    pattern = rf"^[ \t]*\[{section}\].*?$(.*?)(?=^[ \t]*\[|\Z)"
    return [
        (number, words)
        for body in re.finditer(pattern, before_end, re.I | re.M | re.S)
        for number, line in enumerate(body[1].split("\n"), text.count("\n", 0, body.start(1)))
        if (words := re.findall(r'"[^"]*"|[^ \t\r]+', line.partition(";")[0]))
    ]


def fit_to_epanet(text: str) -> tuple[str, dict[str, str]]:
    """The text with a stand-in for each id that EPANET would misread, and the ids by stand-in.

    Lines keep their numbers.
    """
    if _is_plain(text):
        return text, {}
    ids: dict[str, str] = {}

    def shorten(found: re.Match[str]) -> str:
        word = found[0].strip('"')
        if not 0 < len(word) <= _MAX_ID_BYTES:
            return found[0]
        # After a quoted word with a space, EPANET reads on into what an earlier line left behind.
        if len(word.encode()) <= _MAX_ID_BYTES and not re.search("[ \t]", word):
            return found[0]
        stand_in = "~" + hashlib.sha256(word.encode()).hexdigest()[:12]
        ids[stand_in] = word
        return stand_in

    def fit(line: str) -> str:
        data, mark, comment = line.partition(";")
        data = _WORD.sub(shorten, data)
        fits = len(f"{data};{comment}".encode()) <= _MAX_LINE_BYTES
        return data + mark + comment if fits else data

    lines = plain_spaces(text).split("\n")
    return "\n".join(line if _is_plain(line) else fit(line) for line in lines), ids


def _is_plain(text: str) -> bool:
    return text.isascii() and '"' not in text


def with_ids(message: str, ids: dict[str, str]) -> str:
    """The message with each stand-in of `fit_to_epanet` replaced by its id."""
    return re.sub(r"~[0-9a-f]{12}", lambda found: ids.get(found[0], found[0]), message)


def refuse_non_numbers(project: Project, text: str, name: str) -> None:
    """Raise InputError for a `nan`, `inf` or huge number among the network's values.

    Such a word may also be an id, so the values that EPANET read decide.
    """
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
