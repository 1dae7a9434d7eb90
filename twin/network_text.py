"""A network's text as EPANET needs it: EPANET counts bytes, and UTF-8 takes more of them."""

import hashlib
import re

from twin.files import plain_spaces

_MAX_ID_BYTES = 31
_MAX_LINE_BYTES = 1000
_WORD = re.compile(r'"[^"\n]*"|[^ \t\n]+')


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
    return re.sub(r"~[0-9a-f]{12}", lambda found: ids.get(found[0], found[0]), message)
