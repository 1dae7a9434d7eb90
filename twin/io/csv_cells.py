"""The cells of a CSV text into which people have pasted other tools' names, quotes and all."""

import re
from collections.abc import Iterator


def split_rows(text: str, separator: str) -> Iterator[tuple[int, list[str]]]:
    """Each row's last line and its cells.

    A cell that is wholly in quotes is read as CSV has it. Any other is taken as it stands, such as
    `"DB1"."Level, east"`, `Table[1,2]`, or `ns=3;s=Level` between semicolons.
    """
    quoted = rf'"(?P<quoted>(?:[^"]++|"")*+)" *(?=[{separator}\n]|\Z)'
    whole = r'(?<!\w)"[^"\n]*"|\[\d+(?:,\d+)+\]|\bnsu?=[^;\n]*;(?=[sigb]=)'
    cell = rf"(?:{quoted}|(?P<bare>(?:{whole}|[^{separator}\n])*+))(?P<end>[{separator}\n]|\Z)"
    line, cells = 1, []
    for found in re.finditer(cell, re.sub(r"\r\n?", "\n", text)):
        content = found["bare"] if found["quoted"] is None else found["quoted"].replace('""', '"')
        cells.append(content.strip())
        line += content.count("\n")
        if found["end"] != separator:
            yield line, cells
            line, cells = line + 1, []
