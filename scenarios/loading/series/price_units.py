"""The unit of a price: so much of a currency or of its hundredths, for so much energy."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from scenarios.loading.series.currencies import UNCLEAR_PARTS, currency_code, fraction_of, is_money
from scenarios.loading.series.unit_evidence import AMOUNT, Mention, Passage, Standing, agreed
from twin.errors import InputError
from twin.io.header_words import spaced

_ENERGY = re.compile(
    r"(?:([kmg]) ?w[ ·.-]?h(?:r?s?|el?)|(kilo|m[eé]ga|giga)[ -]?(?:watt?|vatio)s?[ -]?"
    r"(?:hours?|stunden?|heures?|h?oras?|uur|timm?[ea]r?)"
    r"|([кмг])вт[ ·*.-]?(?:ч|год)|([千兆])瓦[时時]"
    r"|(?<![a-z])(?:wh|watt[ -]?hours?))(?![a-z])",
    re.I,
)
_KWH_IN = {"": 1e-3, "k": 1.0, "m": 1e3, "g": 1e6}
_PREFIXES = str.maketrans("кмг千兆", "kmgkm")
_TOKEN = re.compile(r"[^\W\d_]+\.?|\d+|[€£$¢¥₹/(]")
_PER = ("/", "per", "pro", "je", "pr", "pr.", "par", "por")
_CLEAR_SHORT_FORMS = ("ct", "cts", "p", "GBp", "GBX")
# In capitals these are more often a band, a region or a time zone than cents.
_INITIALS = ("C", "P", "CT", "GR")
# What may stand where a price's money would, as in `price/kWh` or `EUR excl. VAT/kWh`.
_NO_MONEY = re.compile(
    r"(?i).*(price|preis|pris|prij?s|prix|precio|prezzo|cena|hinta|cost|kost|tarif|rate|charge).*"
    r"|(vat|tax|taxes|gst|mwst|moms|mva|btw|ttc|ht|net|netto|gross|brutto|total|spot|peak|energy"
    r"|electricity|average|avg|mean|units?|value|currency|money|in|are|is|k?g|e|eq)\.?"
)
_SCALED = re.compile(
    r"(?<![^\W_])(?:[x×] ?10+\b|(?:hundred|thousand|million)\w*|0[.,]0*1\b(?= ?\w+ ?/)"
    r"|(?<![/,.])(?<!/ )(?<!per )10{2,}(?= ?(?:[€£$]|[A-Z]{3}\b)))|'000|\bper 1$"
)
_PER_OTHER = re.compile(r"(?i)(?:/|\bper )\s*(?:[km]w|[gm]j|mmbtu|therms?)\b")
_ANNOUNCES = re.compile(r"(^|units?|prices?|rates?|tariffs?)\W*(are )?(in\W*)?$", re.I)


@dataclass(frozen=True)
class PriceUnit:
    """A price's unit."""

    fraction: float = 1.0
    """Of the currency: 0.01 for pence or cents."""
    kwh: float = 1.0
    money: str = ""
    energy: str = "kWh"
    currency: str = ""
    """Its code or its sign, if known."""

    @property
    def label(self) -> str:
        return f"{self.money}/{self.energy}" if self.money else f"per {self.energy}"


class _Phrase(NamedTuple):
    """One mention of energy in a text, such as `EUR per MWh`."""

    kwh: float
    energy: str
    money: str
    is_price: bool
    is_amount: bool
    unknown: str
    """The word that stands where its money would, if that is none."""


def states_a_price(text: str) -> bool:
    """Whether a header holds a price's unit, such as `€/MWh`."""
    return any(phrase.money for phrase in _phrases(text))


def names_energy(text: str) -> bool:
    return bool(_ENERGY.search(spaced(text)))


def currency_in(text: str) -> str:
    """The code or sign of the first currency that a text names; empty if it names none."""
    return next(filter(None, map(currency_code, _TOKEN.findall(_apart(text)))), "")


def price_unit(
    passages: Sequence[Passage], usual: str, counted_in: str, refuse: Callable[[str], InputError]
) -> tuple[PriceUnit, str | None]:
    """The unit that the passages agree on, and the first place that gives it.

    What they leave out is as in the unit `usual`, or else a whole currency per kWh. `counted_in`
    is the scenario's currency.
    """
    for passage in passages:
        if passage.standing is not Standing.SIBLING and (strange := _strange_unit(passage)):
            raise refuse(f"'{strange}' in {passage.place} is no price per kWh or MWh")
        if passage.standing is not Standing.SIBLING and (word := _unknown(passage, counted_in)):
            raise refuse(f"'{word}' in {passage.place} {_unknown_cure(word)}")
    codes = {currency_in(p.text) for p in passages if p.standing is Standing.COLUMN}
    if len(mixed := sorted(code for code in codes if len(code) == len("EUR"))) > 1:
        raise refuse(f"its rows are in {' and '.join(mixed)}, which are not converted")
    base = parse_price_unit(usual) if usual else PriceUnit()
    energy = agreed([m for p in passages for m in _energies(p)], base.kwh, refuse)
    money = agreed([m for p in passages for m in _moneys(p)], base.fraction, refuse)
    ((kwh, per),) = energy.units.items() if energy else [(base.kwh, base.energy)]
    ((fraction, paid),) = money.units.items() if money else [(base.fraction, base.money)]
    own = [paid, *(p.text for p in passages if p.is_own)]
    currency = currency_in(" ".join(own)) or base.currency
    stated = energy or (None if usual else money)
    unit = PriceUnit(fraction, kwh, paid, per.removeprefix("per "), currency)
    return unit, stated.passage.place if stated else None


def parse_price_unit(text: str, counted_in: str = "") -> PriceUnit:
    """The unit in a text such as `EUR/MWh`, `p/kWh` or `MWh`; else ValueError."""
    phrases, passage = list(_phrases(text)), Passage(text, "", Standing.OWN)
    if len(phrases) != 1 or _strange_unit(passage):
        raise ValueError(f"'{text}' is not a price's unit. Write one such as EUR/MWh or p/kWh")
    if word := _unknown(passage, counted_in):
        raise ValueError(f"'{word}' {_unknown_cure(word)}")
    ((fraction, money), *_) = [u for m in _moneys(passage) for u in m.units.items()] or [(1.0, "")]
    return PriceUnit(fraction, phrases[0].kwh, money, phrases[0].energy, currency_in(text))


def _apart(text: str) -> str:
    return _ENERGY.sub(lambda found: f" {found[0]}", spaced(text).replace("[", "("))


def _phrases(text: str) -> Iterator[_Phrase]:
    text = spaced(text)
    for found in _ENERGY.finditer(text):
        prefix = "".join(found.groups(""))[:1].lower().translate(_PREFIXES)
        before = re.sub(r"(?<=\b1)[,. ](?=000 ?$)", "", text[: found.start()])
        kwh, energy = _KWH_IN[prefix], f"{prefix.upper().replace('K', 'k')}Wh"
        if count := re.search(r"(?:/|per) ?(10{1,6}) ?$", before):
            kwh, energy = kwh * int(count[1]), f"{count[1]} {energy}"
            before = before[: count.start(1)]
        tokens = _TOKEN.findall(before)
        is_per = bool(tokens) and (tokens[-1].lower() in _PER or _is_p_for_per(tokens))
        is_slash = tokens[-1:] == ["/"]
        tokens = tokens[:-1] if is_per else tokens
        # In `£0.12/kWh` the number stands between the money and the energy.
        is_amount = bool(is_per and tokens and tokens[-1].isdigit())
        money = _money([t for t in tokens if not t.isdigit()] if is_amount else tokens)
        lead = before[: before.rfind(money.split()[0])] if money else before
        is_price = bool(money) or is_per or bool(_ANNOUNCES.search(before))
        *_, opening, last = "(", "(", *tokens
        # Before "per" any word may stand, as in `peak price per kWh`, unless it opens the unit.
        is_in_place = is_slash or (is_per and opening.lower() in ("(", "in"))
        is_unknown = (
            is_in_place and not money and last[0].isalpha() and not _NO_MONEY.fullmatch(last)
        )
        is_amount = is_amount or bool(AMOUNT.search(lead))
        yield _Phrase(kwh, energy, money, is_price, is_amount, last * is_unknown)


def _is_p_for_per(tokens: list[str]) -> bool:
    return tokens[-1] == "p" and len(tokens) > 1 and currency_code(tokens[-2]) not in ("", "GBP")


def _money(tokens: list[str]) -> str:
    """The money that the last words name, such as `EUR`, `p` or `c €`; empty if they name none."""
    *_, first, last = "", "", *(token for token in tokens if token != "(")
    if fraction_of(last):
        return last
    if not currency_code(last):
        return ""
    return f"{first} {last}" if fraction_of(first) and first not in _INITIALS else last


def _fraction(money: str) -> float:
    return fraction_of(money.split()[0]) or 1.0


def _energies(passage: Passage) -> Iterator[Mention[float]]:
    phrases, is_remark = list(_phrases(passage.text)), passage.standing is Standing.REMARK
    stated = [p for p in phrases if passage.is_own or (p.is_price and not p.is_amount)]
    # A volume in MWh is no price, but a remark that names only MWh may well mean one.
    hints = [p for p in phrases if p.is_price or (is_remark and not p.is_amount)]
    is_firm = passage.standing is not Standing.SIBLING
    yield Mention(passage, {p.kwh: f"per {p.energy}" for p in stated}, is_firm)
    yield Mention(passage, {p.kwh: f"per {p.energy}" for p in hints}, False)


def _moneys(passage: Passage) -> Iterator[Mention[float]]:
    phrases = [phrase for phrase in _phrases(passage.text) if phrase.money]
    stated = [p.money for p in phrases if passage.is_own or not p.is_amount]
    loose = _loose_fractions(passage)
    if phrases:
        stated += [word for word in loose if passage.is_own and len(word) > 1]
    else:
        # A column of currencies says EUR of cents too, so only a header or a cell rules them out.
        whole = currency_in(passage.text) if passage.standing is Standing.OWN else ""
        stated = loose or [whole] * bool(whole)
    is_firm = passage.standing is not Standing.SIBLING
    yield Mention(passage, {_fraction(money): money for money in reversed(stated)}, is_firm)
    yield Mention(passage, {_fraction(p.money): p.money for p in phrases}, False)


def _loose_fractions(passage: Passage) -> list[str]:
    """The words for parts of a currency, as in `prices in pence` or `Price (p)`."""
    text, found = _apart(passage.text), []
    for token in _TOKEN.finditer(text):
        word, before = token[0], text[: token.start()].lower()
        # A letter or two could stand for anything, except in a header or after "in".
        is_clear = (
            len(word.rstrip(".")) > 3
            or not word.isascii()
            or (word in _CLEAR_SHORT_FORMS and (passage.is_own or before.endswith("in ")))
            or (passage.is_own and before.endswith("(") and word not in _INITIALS)
        )
        is_amount = not passage.is_own and AMOUNT.search(before)
        if fraction_of(word) and is_clear and not is_amount and not before.endswith("per "):
            found.append(word)
    return found


def _strange_unit(passage: Passage) -> str | None:
    """Money per something that is no energy, or thousands of it. A remark may name a daily fee."""
    text = _apart(passage.text)
    if thousands := re.search(r"(?<![^\W_])[kM](?:[€£$]|EUR|USD)(?= ?(/|per))", passage.text):
        return thousands[0]
    if passage.is_own and (scaled := _SCALED.search(text.replace("_", " "))):
        return scaled[0]
    tokens = _TOKEN.findall(text)
    for money, per, what in zip(tokens, tokens[1:], tokens[2:], strict=False):
        is_rate = per.lower() in _PER and bool(currency_code(money) or fraction_of(money))
        is_energy = re.fullmatch(r"(?i)[km]w|[gm]j|mmbtu|therms?", what)
        is_other = passage.is_own or (is_energy and not AMOUNT.search(text[: text.find(money)]))
        if is_rate and is_other and what.lower() != "unit" and not names_energy(text):
            return f"{money}/{what}"
    other = _PER_OTHER.search(text.replace("_", " "))
    return other[0] if other and passage.is_own and not names_energy(text) else None


def _unknown(passage: Passage, counted_in: str) -> str | None:
    """A word that stands for the price's money, and whose size is not known."""
    text = _apart(passage.text)
    found = [p.unknown for p in _phrases(passage.text) if p.unknown and not _is_fee(p, passage)]
    for token in _TOKEN.finditer(text):
        is_stated = passage.is_own or text[: token.start()].lower().endswith("in ")
        found += [token[0]] * (is_stated and token[0].rstrip(".").lower() in UNCLEAR_PARTS)
    is_one_word = passage.standing is Standing.COLUMN and passage.text[1:-1].isalpha()
    if is_one_word and not names_energy(text) and not _NO_MONEY.fullmatch(passage.text[1:-1]):
        found.append(passage.text[1:-1])
    return next((word for word in found if not is_money(word, counted_in)), None)


def _is_fee(phrase: _Phrase, passage: Passage) -> bool:
    """Whether a remark gives an amount of the unknown money, as in `a fee of 2 fils/kWh`."""
    return not passage.is_own and bool(AMOUNT.search(passage.text.partition(phrase.unknown)[0]))


def _unknown_cure(word: str) -> str:
    return (
        f'is no money that is known. To count in it, set tariff.currency = "{word}". As a unit, '
        'hundredths are "cents/kWh" and thousandths "mills/kWh"'
    )
