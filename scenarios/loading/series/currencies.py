"""Currencies as files write them, and what electricity could cost in each."""

import re
from collections.abc import Sequence
from statistics import median

# Roughly so many make a euro. Only the order of magnitude counts.
_PER_EURO = {
    code: rate
    for rate, codes in {
        1: "EUR USD GBP CHF CAD AUD NZD SGD BGN BAM $",
        5: "PLN RON BRL ILS AED SAR QAR MYR PEN",
        10: "DKK SEK NOK CNY HKD MAD kr",
        30: "CZK ZAR MXN TRY THB TWD UAH EGP PHP MKD",
        120: "JPY ISK INR RUB RSD KES BDT ¥",
        400: "HUF PKR KZT LKR",
        1500: "KRW CLP ARS NGN COP",
        20_000: "IDR VND",
    }.items()
    for code in codes.split()
}
_OTHER_NAMES = {
    **dict.fromkeys(("€", "euro", "euros", "eurocent", "eurocents"), "EUR"),
    **dict.fromkeys(("£", "pound", "pounds", "pence", "gbx"), "GBP"),
    **dict.fromkeys(("dollar", "dollars"), "$"),
    **dict.fromkeys(("kroner", "kronor", "øre", "öre"), "kr"),
    "zł": "PLN",
    "kč": "CZK",
    "yen": "JPY",
    "₹": "INR",
    "rs": "INR",
    "lei": "RON",
}
_ALSO_WORDS = ("TRY", "MAD", "PEN", "COP", "RUB", "RON", "BAM")
_HUNDREDTHS = {
    *("p", "pence", "penny", "gbx", "c", "¢", "ct", "cts", "cent", "cents", "eurocent"),
    *("eurocents", "centimes", "céntimos", "snt", "øre", "öre", "ore", "oere", "rappen"),
    *("gr", "grosz", "groszy", "paise", "sen", "usc", "centavos", "kuruş", "halala", "коп"),
}
# Whole currencies whose names do not say which country's they are, or that have no bounds here.
_OTHER_WHOLE = {
    *("r", "rm", "ft", "fr", "sfr", "tl", "kn", "dh", "din", "ksh", "tk", "zl", "kc", "rmb", "nis"),
    *("rand", "peso", "pesos", "rupee", "rupees", "franc", "francs", "franken", "yuan", "won"),
    *("baht", "dirham", "dirhams", "riyal", "dinar", "soles", "reais", "lira", "forint", "krone"),
    *("cu", "mu"),
    *("руб", "грн", "лв", "元", "円", "원"),  # noqa: RUF001
}
# A hundredth in one country and a thousandth in the next, or also a plain word for money.
UNCLEAR_PARTS = {"fils", "baisa", "baiza", "millime", "millimes", "bani", "agorot", "paisa", "kobo"}
_USUAL_EUR_PER_KWH = (0.002, 3.0)
_PEAK_EUR_PER_KWH = 10.0
# With no currency named, prices may be in crowns.
_USUAL_UNNAMED_PER_KWH = 5.0


def currency_code(word: str) -> str:
    """The code of the currency that a word names, or its sign if several share it; else empty."""
    plain = word.rstrip(".")
    code = plain if plain.upper() in _ALSO_WORDS else plain.upper()
    known = (name for name in (code, plain.lower()) if name in _PER_EURO)
    return next(known, _OTHER_NAMES.get(plain.lower(), ""))


def fraction_of(word: str) -> float | None:
    """The share of its currency that a word such as `p` or `øre` names; None for other words."""
    if word.lower() in ("mill", "mills"):
        return 0.001
    # Without its dot, Rp is the rupiah.
    return 0.01 if word.rstrip(".").lower() in _HUNDREDTHS or word in ("GBp", "Rp.") else None


def is_money(word: str, currency: str = "") -> bool:
    """Whether a word names money whose size is known, in a scenario that counts in `currency`."""
    plain = word.rstrip(".")
    # Rp is the rupiah, or a Swiss hundredth.
    if plain.lower() == currency.lower() or (plain, currency.upper()) == ("Rp", "IDR"):
        return True
    is_code = re.fullmatch("[A-Z]{3}", plain)
    return bool(
        is_code or currency_code(word) or fraction_of(word) or plain.lower() in _OTHER_WHOLE
    )


def unlikely_price(prices_per_kwh: Sequence[float], currency: str) -> float | None:
    """A price far outside what electricity costs; None if there is none, or no way to tell."""
    sizes = [abs(price) for price in prices_per_kwh]
    fraction = fraction_of(currency)
    per_euro = 1 / fraction if fraction else _PER_EURO.get(currency_code(currency))
    if currency and not per_euro:
        return None
    low, high = _USUAL_EUR_PER_KWH if currency else (_USUAL_EUR_PER_KWH[0], _USUAL_UNNAMED_PER_KWH)
    per_euro, highest = per_euro or 1, max(prices_per_kwh, key=abs)
    is_high = median(sizes) > high * per_euro or abs(highest) > _PEAK_EUR_PER_KWH * per_euro
    return highest if is_high or 0 < abs(highest) < low * per_euro else None
