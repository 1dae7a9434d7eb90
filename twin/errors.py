"""The exceptions that reach users, each with a message written for them."""

from collections.abc import Iterable, Sequence
from difflib import get_close_matches


class HydroloopError(Exception):
    """The base of every error that hydroloop raises on purpose."""


class InputError(HydroloopError):
    """A file or an option is wrong. The message names the file, the place and the cure."""


class RunError(HydroloopError):
    """Something failed while running, such as a lost plant or an unsolvable network."""


def listed(noun: str, ids: Sequence[str], most: int = 4) -> str:
    """Ids after their noun, such as `tank T1` or `tanks T1, T2 and 3 more`."""
    *first, last = [*ids[: most - 1], f"{len(ids) - most + 1} more"] if len(ids) > most else ids
    return f"{noun}s {', '.join(first)} and {last}" if first else f"{noun} {last}"


def suggest(word: str, choices: Iterable[str]) -> str:
    """A sentence that offers the nearest choice, or lists the first few."""
    by_lower = {choice.lower(): choice for choice in choices}
    if near := get_close_matches(word.lower(), by_lower, n=1):
        return f"Did you mean '{by_lower[near[0]]}'?"
    names = list(by_lower.values())
    if not names:
        return "There are none: remove it."
    return f"Choose from {', '.join(names[:12])}{', ...' if len(names) > 12 else '.'}"
