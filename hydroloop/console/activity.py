"""What changed between two readings, in words."""

from collections.abc import Iterator, Mapping

from twin.tags.names import REMOTE
from twin.tags.tag import Readings, Tag

# By signal: what to say when it turns false, and when it turns true.
_STATES = {
    "Fault": ("is available again", "tripped"),
    "Auto": ("left Auto", "is in Auto again"),
    "Running": ("stopped", "started"),
    "Open": ("closed", "opened"),
}
_COMMANDS = {
    "RunCmd": ("was told to stop", "was told to start"),
    "OpenCmd": ("was told to close", "was told to open"),
}
_CONTROL = ("The plant is on its own controls.", "The plant is under remote control.")


def changes(tags: Mapping[str, Tag], before: Readings, now: Readings) -> Iterator[tuple[str, str]]:
    """Each switch between two readings as `(source, message)`, commands before their effects."""

    def flipped(name: str) -> bool:
        return None not in (before.get(name), now[name]) and before[name] != now[name]

    if flipped(REMOTE):
        yield "Plant", _CONTROL[bool(now[REMOTE])]
    # On its own controls, the plant's command tags merely follow what it does.
    commands = {} if now[REMOTE] is False else _COMMANDS
    for source, phrases in (("Command", commands), ("Plant", _STATES)):
        for signal, words in phrases.items():
            for name, tag in tags.items():
                if tag.signal == signal and flipped(name):
                    yield source, f"{tag.group} {tag.element} {words[bool(now[name])]}."
