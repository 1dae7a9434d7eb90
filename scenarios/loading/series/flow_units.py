"""The unit of a demand forecast: a flow, a volume in each interval, or a factor."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Literal

from scenarios.loading.series.price_units import currency_in
from scenarios.loading.series.unit_evidence import AMOUNT, Mention, Passage, Standing, agreed
from twin.clock import DAY_S, HOUR_S, MINUTE_S
from twin.errors import InputError
from twin.io.header_words import spaced
from twin.units import FLOW_UNITS, FOOT_M, Unit

_GALLON_M3, _IMPERIAL_GALLON_M3 = 0.003785411784, 0.00454609
_LITRES, _GALLONS = r"(?:lit(?:re|er)s?|ltrs?|l)", r"gal(?:lon)?s?"
_VOLUMES = {
    rf"(?:mega ?|million |m){_LITRES}": ("ML", 1000.0),
    rf"m3|м3|cbm|cu ?m|cubic ?(?:met(?:re|er)s?|m)|(?:kilo ?|k){_LITRES}": ("m³", 1.0),
    rf"{_LITRES}|dm3": ("L", 0.001),
    rf"(?:imp(?:erial)?|uk) ?{_GALLONS}": ("Imp gal", _IMPERIAL_GALLON_M3),
    rf"(?:million |m){_GALLONS}|mg(?! ?(?:/|per)? ?l\b)": ("Mgal", 1e6 * _GALLON_M3),
    rf"(?:thousand |k){_GALLONS}": ("kgal", 1e3 * _GALLON_M3),
    rf"(?:us ?)?{_GALLONS}": ("gal", _GALLON_M3),
    r"ac(?:re)? ?f(?:ee|oo)?t": ("acre-ft", 43_560 * FOOT_M**3),
    r"ft3|cu ?ft|cubic ?f(?:ee|oo)t": ("ft³", FOOT_M**3),
}
_TIMES = {
    r"sec(?:ond)?s?|s": ("s", 1),
    r"min(?:ute)?s?": ("min", MINUTE_S),
    r"h(?:ou)?rs?|heure|hora|std|uur|ч|h": ("h", HOUR_S),
    r"days?|tag|dag|jour|сут|d": ("d", DAY_S),
}
_SHORT = {
    "lps": "l/s",
    "lpm": "l/min",
    "lph": "l/h",
    "lpd": "l/d",
    "mld": "ml/d",
    "kld": "m3/d",
    "cms": "m3/s",
    "cumecs?": "m3/s",
    "cmh": "m3/h",
    "cmd": "m3/d",
    "tcmd": "ml/d",
    "(?:us)?gpm": "gal/min",
    "gph": "gal/h",
    "gpd": "gal/d",
    "mgd": "mgal/d",
    "igpm": "imp gal/min",
    "imgd": "1000000 x imp gal/d",
    "afd": "acre ft/d",
    "cfs": "ft3/s",
    "cfm": "ft3/min",
}
_UNIT = re.compile(
    r"(?<![a-z])(?:(?P<many>(?<![\d.,])10{3,}|thousand(?! gal)|million(?! gal| l)) ?x? ?)?"
    rf"(?P<volume>{'|'.join(_VOLUMES)})"
    rf"(?: ?(?:/|per|pro|p|a)? ?(?P<count>\d+ ?)?(?P<time>{'|'.join(_TIMES)})(?: ?1)?"
    r"|(?P<each> ?(?:/|per) ?(?:interval|step|period|row)))?(?![a-z\d])"
)
_PERCENT = re.compile(r"%|\b(?:per ?cent(?:age)?|pct)\b")
_OTHER_UNIT = re.compile(
    r"/|\b(?:per|[kmg]wh?|bbl|barrels?|[hm]cf|ccf|tonnes?|tons?|hl|hm3|thousands?|millions?|1000)\b"
)
_SCALE_BEFORE = re.compile(r"(\([\d. ]+x?|\b100|x ?10+|hundreds?( of)?|lakhs?|[百千万亿]) ?$")
_IN_MULTIPLES = re.compile(r"\bin (hundred|thousand|million)s\b")
_ANNOUNCED_OTHER = re.compile(
    r"\bin (%|per ?cent|\w+ ?(/|per ) ?(s|h|hour|d|day)\b)|^\W*units?\W+(?!of )(?!si\b)\w+\W*$"
)
_LONGER = re.compile(r"(m3|lit(re|er)s|gal\w*) ?(/|per) ?(week|month|year|a\b)")
_PER_TIME = re.compile(r"demand \w+ (s|sec|min|h|hr|d|day)$")
_NO_UNIT = re.compile(r"(forecast|total|predicted|demand|factor|multiplier|[\W_])*")


@dataclass(frozen=True)
class DemandUnit:
    """What a forecast's numbers are, and the factor to m³/s, to m³ or to a plain factor."""

    kind: Literal["flow", "volume", "factor"]
    si: float = field(compare=False)
    label: str


FACTOR, PERCENT = DemandUnit("factor", 1.0, "factor"), DemandUnit("factor", 0.01, "%")


def as_demand_unit(unit: Unit) -> DemandUnit:
    return DemandUnit("flow", unit.si, unit.label)


def states_a_flow(text: str) -> bool:
    """Whether a header holds a flow's unit, such as `m³/h`."""
    return any(unit.kind == "flow" for unit, _ in _units(_plain(text)))


def parse_demand_unit(text: str) -> DemandUnit:
    """The unit in a text such as `m3/h`, `m3`, `%` or `factor`; else ValueError."""
    plain = _plain(text).strip()
    if plain == "factor" or _PERCENT.fullmatch(plain):
        return FACTOR if plain == "factor" else PERCENT
    if not _UNIT.fullmatch(plain):
        raise ValueError(
            f"'{text}' is not a unit of demand. Write one such as L/s, m3/h, % or factor"
        )
    return next(_units(plain))[0]


def flow_unit(
    passages: Sequence[Passage], usual: DemandUnit, refuse: Callable[[str], InputError]
) -> tuple[DemandUnit, str | None]:
    """The unit of a demand that the passages agree on, or `usual`; and the place that gives it."""
    for passage in passages:
        if _is_strange(passage):
            raise refuse(f"{passage.place} has no flow that is known")
    return _settled([m for passage in passages for m in _flows(passage)], usual, refuse)


def factor_unit(
    passages: Sequence[Passage], refuse: Callable[[str], InputError]
) -> tuple[DemandUnit, str | None]:
    """Whether the passages make a factor a percentage, and the place that does."""
    mentions: list[Mention[DemandUnit]] = []
    for passage in passages:
        text, is_own = _plain(passage.text), passage.is_own
        if is_own and states_a_flow(text):
            raise refuse(f"a factor has no unit, but {passage.place} has a flow")
        if passage.standing is not Standing.SIBLING and _says_percent(text, is_own):
            mentions.append(Mention(passage, {PERCENT: "%"}, True))
    return _settled(mentions, FACTOR, refuse)


def _settled(
    mentions: list[Mention[DemandUnit]], usual: DemandUnit, refuse: Callable[[str], InputError]
) -> tuple[DemandUnit, str | None]:
    found = agreed(mentions, usual, refuse)
    return (next(iter(found.units)), found.passage.place) if found else (usual, None)


def _plain(text: str) -> str:
    """The text in lower case, with `m³·h⁻¹` as `m3 h 1` and `lps` as `l/s`."""
    text = re.sub(r"10(\^3|³)|'000", "1000", re.sub(r"10(\^6|⁶)", "1000000", text))
    plain = re.sub(r"[\s_·*−-]+|\.(?!\d)", " ", spaced(text).lower().replace("^", ""))
    for short, long in _SHORT.items():
        plain = re.sub(rf"(?<![a-z]){short}(?![a-z])", long, plain)
    return re.sub(" +", " ", plain)


def _units(plain: str) -> Iterator[tuple[DemandUnit, re.Match[str]]]:
    for found in _UNIT.finditer(plain):
        label, m3 = next(v for form, v in _VOLUMES.items() if re.fullmatch(form, found["volume"]))
        if many := found["many"]:
            count = {"thousand": 10**3, "million": 10**6}.get(many) or int(many)
            label, m3 = f"{count} {label}", m3 * count
        if not found["time"]:
            is_hourly = "hourly" in plain and not found["each"]
            volume = DemandUnit("volume", m3, f"{label} per interval")
            yield _flow(m3 / HOUR_S, f"{label}/h") if is_hourly else volume, found
            continue
        per, time_s = next(t for form, t in _TIMES.items() if re.fullmatch(form, found["time"]))
        if count := int(found["count"] or 0):
            per, time_s = f"{count} {per}", time_s * count
        yield _flow(m3 / time_s, f"{label}/{per}"), found


def _flow(m3_s: float, label: str) -> DemandUnit:
    """A flow's unit; EPANET's own where it has one, so that a network's numbers come back."""
    same = (unit for unit in FLOW_UNITS.values() if abs(unit.si / m3_s - 1) < 1e-3)
    return as_demand_unit(next(same, Unit(label, m3_s)))


def _flows(passage: Passage) -> Iterator[Mention[DemandUnit]]:
    plain, is_own = _plain(passage.text), passage.is_own
    firm, hints = {}, {}
    for unit, found in _units(plain):
        before = plain[: found.start()]
        # Two letters, such as "ls", could stand for anything in a sentence.
        is_amount, is_flow = AMOUNT.search(before), unit.kind == "flow" and len(found[0]) > 2
        is_announced = bool(re.search(r"(\bin|units?\W*|[(\[]) ?$", before))
        if is_own or (not is_amount and (is_announced or found["each"] or is_flow)):
            firm[unit] = unit.label
        if is_flow:
            hints[unit] = unit.label
    is_sibling = passage.standing is Standing.SIBLING
    yield Mention(passage, {} if is_sibling else firm, True)
    yield Mention(passage, hints, False)


def _says_percent(plain: str, is_own: bool) -> bool:
    return any(is_own or not AMOUNT.search(plain[: p.start()]) for p in _PERCENT.finditer(plain))


def _is_strange(passage: Passage) -> bool:
    """Whether it gives a demand a unit that is none of the known ones."""
    plain = _plain(passage.text)
    rest = _UNIT.sub(" ", plain)
    # Prices may share the file, and a unit that has a number is a machine.
    is_other = bool(re.search(r"wh\b| \d+\)?$", plain) or currency_in(passage.text))
    if passage.standing is Standing.SIBLING or (is_other and passage.standing is not Standing.OWN):
        return False
    if passage.standing is Standing.REMARK:
        is_announced = rest == plain and _ANNOUNCED_OTHER.search(plain)
        return bool(is_announced or _LONGER.search(plain) or _IN_MULTIPLES.search(plain))
    if any(_SCALE_BEFORE.search(plain[: found.start()]) for _, found in _units(plain)):
        return True
    if _PERCENT.search(rest) or _OTHER_UNIT.search(rest):
        return True
    if volumes := [found for unit, found in _units(plain) if unit.kind == "volume"]:
        is_followed = re.match(r" ?(?!in\b|demand)[a-z]", plain[volumes[0].end() :])
        return bool(is_followed or re.search("daily|weekly|monthly|annual", plain))
    bracketed = re.findall(r"[(\[](.*?)[)\]]", rest)
    has_other = not all(_NO_UNIT.fullmatch(text) for text in bracketed) or _PER_TIME.search(rest)
    return rest == plain and bool(has_other)
