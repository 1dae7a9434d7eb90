"""Lines of a network file that EPANET 2.3 gets wrong or no longer reads, said in another way.

Every line keeps its number, for messages.
"""

import re
from collections.abc import Iterator
from itertools import accumulate

from twin.network.inp_text import numbered_rows

_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?", re.I)
_END = re.compile(r"^(?=[ \t]*\[END\])|\Z", re.I | re.M)


def repaired(text: str) -> str:
    """The text with no DISABLED control or rule, and with EPANET 1's lines in today's form."""
    new_lines = dict.fromkeys(_disabled_lines(text), "")
    added = ""
    for number, line, section in (*_old_pumps(text), *_old_multiplier(text)):
        new_lines[number] = line
        added += section
    if not new_lines:
        return text
    text = "\n".join(new_lines.get(n, line) for n, line in enumerate(text.split("\n")))
    return _END.sub(lambda _: f"{added}\n", text, count=1)


def _disabled_lines(text: str) -> Iterator[int]:
    # EPANET obeys a disabled control on a junction's pressure.
    yield from (n for n, words in numbered_rows(text, "CONTROLS") if _is(words[-1], "DISABLED"))
    rows = numbered_rows(text, "RULES")
    rules = list(accumulate(int(_is(words[0], "RULE")) for _, words in rows))
    off = {rule for rule, row in zip(rules, rows, strict=True) if _is(row[1][0], "DISABLED")}
    yield from (number for rule, (number, _) in zip(rules, rows, strict=True) if rule in off)


def _old_pumps(text: str) -> Iterator[tuple[int, str, str]]:
    """Each pump line with bare numbers: its number, its new form, and the curve that this needs."""
    for number, words in numbered_rows(text, "PUMPS"):
        link, values, curve = " ".join(words[:3]), words[3:], f"~old-pump-{number}"
        match values if all(map(_NUMBER.fullmatch, values)) else []:
            case [power]:
                yield number, f"{link} POWER {power}", ""
                continue
            case [head, flow]:
                points = [(flow, head)]
            case [shutoff_head, head, flow, last_head, last_flow, *_]:
                points = [("0", shutoff_head), (flow, head), (last_flow, last_head)]
            case _:
                continue
        rows = "".join(f"\n{curve} {flow} {head}" for flow, head in points)
        yield number, f"{link} HEAD {curve}", f"\n[CURVES]{rows}"


def _old_multiplier(text: str) -> Iterator[tuple[int, str, str]]:
    """Each MULTIPLY among the demands, as an option. Of the two, the later line holds."""
    if not re.search(r"^[ \t]*MULT", text, re.I | re.M):
        return
    options = numbered_rows(text, "OPTIONS")
    stated = [n for n, w in options if _is(w[0], "DEMAND") and _is("".join(w[1:2]), "MULT")]
    junctions = {words[0] for _, words in numbered_rows(text, "JUNCTIONS")}
    for number, words in numbered_rows(text, "DEMANDS"):
        is_factor = _is(words[0], "MULT") and _NUMBER.fullmatch("".join(words[1:]))
        if is_factor and words[0] not in junctions:
            holds = number > max(stated, default=-1)
            yield number, "", f"\n[OPTIONS]\nDemand Multiplier {words[1]}" * holds


def _is(word: str, keyword: str) -> bool:
    """EPANET knows a keyword by its beginning, in any letter case."""
    return word.strip('"').upper().startswith(keyword)
