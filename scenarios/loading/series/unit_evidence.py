"""The places in a file that may give a column's unit, and the one unit that they agree on."""

import re
from collections.abc import Callable, Collection, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from enum import Enum, auto
from typing import Generic, NamedTuple, TypeVar

from twin.errors import InputError
from twin.io.csv_table import CsvColumn, CsvTable
from twin.io.csv_values import is_missing, is_number, split_unit

Said = TypeVar("Said", bound=Hashable)
_UNIT_WORDS = {"unit", "units", "uom", "currency", "measure", "einheit", "enhed", "enhet", "valuta"}
_MOST_TEXTS = 12
# A number before a unit makes it an amount, such as a fee. A year or a date does not.
AMOUNT = re.compile(r"(?<![\w./:-])(?!(?:19|20)\d\d\b)\d+(?:[.,]\d+)?\W{0,2}$")


class Standing(Enum):
    """How close to a column a text stands."""

    OWN = auto()
    """Its header or its cells."""
    COLUMN = auto()
    """A column of units or currencies."""
    REMARK = auto()
    """A title, a footer or a column of text, which may speak of other things too."""
    SIBLING = auto()
    """The header of another column of numbers."""


class Passage(NamedTuple):
    """A text that may give a unit, and where it stands."""

    text: str
    place: str
    standing: Standing

    @property
    def is_own(self) -> bool:
        """Whether it speaks of this column alone."""
        return self.standing in (Standing.OWN, Standing.COLUMN)


@dataclass(frozen=True)
class Mention(Generic[Said]):
    """The units that one passage names. They only raise a doubt, unless it `is_firm`."""

    passage: Passage
    units: Mapping[Said, str]
    """Each with its label."""
    is_firm: bool

    def __str__(self) -> str:
        return f"{' and '.join(self.units.values())} in {self.passage.place}"


def passages(
    table: CsvTable, value: CsvColumn, times: Collection[CsvColumn], names: Collection[str]
) -> Iterator[Passage]:
    """Every text that may give the unit of `value`, whose quantity goes by `names`."""
    yield Passage(value.header, f"the header '{value.header}'", Standing.OWN)
    for unit in dict.fromkeys(split_unit(cell)[1] for cell in value.distinct):
        yield Passage(f"({unit})", f"the cells of '{value.header}'", Standing.OWN)
    for remark in table.remarks:
        yield Passage(remark.text, f"line {remark.line}", Standing.REMARK)
    for column in table.columns:
        if column is not value and column not in times:
            yield from _beside(column, {*names, *value.words, "of", "energy", "name"})


def _beside(column: CsvColumn, names: set[str]) -> Iterator[Passage]:
    header, cells = f"the header '{column.header}'", f"the column '{column.header}'"
    if any(is_number(cell) for cell in column.sample):
        yield Passage(column.header, header, Standing.SIBLING)
        return
    said, texts = set(column.words), [c for c in column.distinct if not is_missing(c)]
    is_of_units = said == {"per"} or (bool(said & _UNIT_WORDS) and said <= _UNIT_WORDS | names)
    is_empty_series = not texts and bool(said & names)
    yield Passage(column.header, header, Standing.SIBLING if is_empty_series else Standing.REMARK)
    for text in texts[:_MOST_TEXTS]:
        yield (
            Passage(f"({text})", cells, Standing.COLUMN)
            if is_of_units
            else Passage(f"{column.header} of {text}", cells, Standing.REMARK)
        )


def agreed(
    mentions: Sequence[Mention[Said]], default: Said, refuse: Callable[[str], InputError]
) -> Mention[Said] | None:
    """The first firm mention, cut down to the one unit that all of them name.

    None if there is no such mention, and nothing speaks against the default.
    """
    firm = [mention for mention in mentions if mention.is_firm and mention.units]
    if not firm:
        if doubts := [m for m in mentions if set(m.units) - {default}]:
            raise refuse(f"it has no unit of its own, and the file has {doubts[0]}")
        return None
    shared = set(firm[0].units).intersection(*(mention.units for mention in firm))
    if len(shared) != 1:
        differing = {frozenset(mention.units): mention for mention in reversed(firm)}
        raise refuse(f"the file has {', but '.join(map(str, reversed(differing.values())))}")
    (unit,) = shared
    return Mention(firm[0].passage, {unit: firm[0].units[unit]}, True)
