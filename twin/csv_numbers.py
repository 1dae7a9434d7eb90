"""Numbers as spreadsheets write them, with a decimal point or a decimal comma."""

import math
import re
import unicodedata
from collections.abc import Sequence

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


def parse_numbers(cells: Sequence[tuple[str, str]]) -> list[float]:
    """A column of `(text, place)`. 1,250 is a decimal only beside other decimal commas."""
    texts = [unicodedata.normalize("NFKC", text).replace("−", "-").lower() for text, _ in cells]
    fitting = [[mark for mark, form in _FORMS.items() if form.fullmatch(text)] for text in texts]
    in_use = {marks[0] for marks in fitting if len(marks) == 1}
    numbers = []
    for text, marks, (given, place) in zip(texts, fitting, cells, strict=True):
        if either := _EITHER.fullmatch(text):
            if (in_use or {"."}) != {either[1]}:
                raise InputError(
                    f"{place}: '{given}' could have a decimal mark or a thousands mark. "
                    f"Write {text}0 or {text.replace(either[1], '')}."
                )
            marks = [either[1]]
        value = _value(text, marks[0]) if marks else math.nan
        if not abs(value) <= MAX_NUMBER:
            fault = f"'{given[:40]}' is not a number" if given else "a value is missing"
            fault = fault if math.isnan(value) else f"'{given[:40]}' is too large"
            raise InputError(f"{place}: {fault}. Write a number such as 0.12, with no unit.")
        numbers.append(value)
    return numbers


def _value(text: str, mark: str) -> float:
    return float(re.sub(f"[^-+e\\d{mark}]", "", text).replace(mark, "."))
