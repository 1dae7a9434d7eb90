"""Numbers as spreadsheets write them, with any decimal mark."""

import math
import re
import unicodedata
from collections.abc import Callable, Sequence

from twin.errors import InputError

MAX_NUMBER = 1e12
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}")
_FORMS = {
    mark: re.compile(
        rf"[-+]?(?:[1-9]\d{{0,2}}(?:[{group} ']\d{{3}})+|\d+|(?=[{mark}]\d))"
        rf"(?:[{mark}]\d*)?(?:e[-+]?\d+)?"
    )
    for mark, group in (".,", ",.")
}
_MISSING = re.compile(r"[-–—?]*|#?n[/.]?[ae]\.?|nan|null|none", re.I)
_WITH_UNIT = re.compile(
    r"([-+−]?)([^-+−\d.,]{0,5}?)\s*([-+−]?[.,]?\d(?:[\d.,'\s]*\d)?(?:[eE][-+]?\d+)?)\s*(\D.{0,30})?"
)


def is_missing(text: str) -> bool:
    """Whether a cell is empty, or holds a mark for no value such as `-`, `N/A` or `n/e`."""
    return bool(_MISSING.fullmatch(text))


def is_number(text: str) -> bool:
    return bool(_marks(_plain(text)))


def split_unit(text: str) -> tuple[str, str]:
    """A cell's number and the unit beside it, as in `£0.12` or `50 L/s`. The unit may be empty."""
    found = _WITH_UNIT.fullmatch(text)
    if not found or not (found[2] or found[4]) or is_number(text):
        return text, ""
    return found[1] + found[3], f"{found[2]} {found[4] or ''}".strip()


def parse_numbers(cells: Sequence[str], place: Callable[[int], str]) -> list[float]:
    """The numbers of a column, with NaN for a missing one. `place` names a row for messages.

    1,250 is a decimal only beside other decimal commas.
    """
    texts = {cell: _plain(cell) for cell in cells if not is_missing(cell)}
    fitting = {cell: _marks(text) for cell, text in texts.items()}
    in_use = {marks[0] for marks in fitting.values() if len(marks) == 1}
    numbers = {}
    for cell, text in texts.items():
        marks = fitting[cell]
        if either := _EITHER.fullmatch(text):
            if (in_use or {"."}) != {either[1]}:
                raise InputError(
                    f"{place(cells.index(cell))}: '{cell}' could have a decimal mark or a "
                    f"thousands mark. Write {text}0 or {text.replace(either[1], '')}."
                )
            marks = [either[1]]
        numbers[cell] = _value(text, marks[0]) if marks else math.nan
        if not abs(numbers[cell]) <= MAX_NUMBER:
            raise InputError(f"{place(cells.index(cell))}: {number_fault(cell)}")
    return [numbers.get(cell, math.nan) for cell in cells]


def number_fault(cell: str) -> str:
    """Why a cell gives no number, and the cure."""
    fault = f"'{cell[:40]}' is {'too large' if is_number(cell) else 'not a number'}"
    return f"{fault if cell else 'a value is missing'}. Write a number such as 0.12."


def _plain(text: str) -> str:
    return unicodedata.normalize("NFKC", text).replace("−", "-").replace("\u2019", "'").lower()


def _marks(text: str) -> list[str]:
    """The decimal marks under which the text is a number."""
    return [mark for mark, form in _FORMS.items() if form.fullmatch(text)]


def _value(text: str, mark: str) -> float:
    return float(re.sub(f"[^-+e\\d{mark}]", "", text).replace(mark, "."))
