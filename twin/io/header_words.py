"""The words of a column's header, and those by which a column of times is known."""

import re
import unicodedata

from twin.clock import HOUR_S, MINUTE_S

UNIT_S = {
    **dict.fromkeys(("s", "sec", "second", "seconds"), 1),
    **dict.fromkeys(("min", "minute", "minutes"), MINUTE_S),
    **dict.fromkeys(("h", "hr", "hrs", "hour", "hours", "he"), HOUR_S),
    **dict.fromkeys(("stunde", "hora", "heure", "ora", "uur"), HOUR_S),
}
TIME = {"time", "clock", "timestamp", "datetime", "mtu", "zeit", "uhrzeit", "tid", "tijd"}
DATE = {"date", "day", "datum", "dato", "fecha"}
START = {
    *("from", "start", "starts", "starting", "begin", "beginning"),
    *("von", "beginn", "startzeit", "fra", "van", "début", "debut", "desde", "inicio"),
}
END = {
    *("to", "end", "ends", "ending", "ended", "until", "till", "he", "stop", "finish", "through"),
    *("expires", "expiry", "bis", "ende", "endzeit", "intervallende", "til", "slut", "tot"),
    *("eind", "einde", "fin", "hasta"),
}
PERIOD = {"period", "interval", "slot", "sp", "quarter", "periodo"}
ANY_TIME = {*TIME, *DATE, *START, *END, *PERIOD, *UNIT_S}
_JOINED = (
    "timestamp|datetime|time|date|hour|interval|period|start|beginning|begin|ending|end|from|to"
    "|valid|delivery|settlement|local|utc|gmt|dkk|dk|dst|flag|spot|dayahead|point|price|area|eur"
)


def spaced(text: str) -> str:
    """The text in plain letters, with the words of camelCase apart. `kWh` stays whole."""
    plain = unicodedata.normalize("NFKC", text)
    return re.sub(r"(?<=[a-z]{2})(?=[A-Z](?!h\b))|(?<=[A-Z]{2})(?=[A-Z][a-z]{2})", " ", plain)


def words(header: str) -> list[str]:
    """A header's words in lower case, with those of `starttime` and the like apart."""
    found = re.findall(r"[^\W\d_]+", spaced(header).lower())
    return [
        part
        for word in found
        for part in (re.findall(_JOINED, word) if re.fullmatch(f"(?:{_JOINED})+", word) else [word])
    ]


def squeezed(text: str) -> str:
    """The text in lower case, without spaces and underscores."""
    return re.sub(r"[\s_]", "", unicodedata.normalize("NFKC", text)).casefold()
