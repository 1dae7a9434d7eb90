"""A tag map as CSV, which users edit in a spreadsheet."""

import base64
import csv
import io
import math
import re
import uuid
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path

from opcua.tag_map import PLANT, Address, TagMap, own_address, split_element
from twin.errors import InputError, suggest
from twin.io.csv_cells import split_rows
from twin.io.text import code_page_notice, read_decoded
from twin.tags.names import PARTIAL
from twin.tags.tag import Tag

_NEEDED = ("tag", "namespace", "node_id")
_HEADER = (*_NEEDED, "scale", "offset", "type", "access", "unit", "low", "high")
_FOR_PEOPLE = ("comment", "comments", "description", "note", "notes", "remark", "remarks")
_NODE_ID = re.compile(r"(?:ns=\d+;|nsu=(?P<uri>[^;]+);)?(?:(?P<kind>[sigb])=)?(?P<id>.*)", re.S)


def format_tag_map(tag_map: TagMap) -> str:
    """A tag map as CSV text.

    The columns after `offset` describe our side, and are not read back.
    """
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(_HEADER)
    for name, address in tag_map.addresses.items():
        tag = tag_map.tags[name]
        place = (address.namespace, address.node_id, f"{address.scale:g}", f"{address.offset:g}")
        bounds = (f"{bound:.7g}" if math.isfinite(bound) else "" for bound in (tag.low, tag.high))
        access = "write" if tag.writable else "read"
        writer.writerow((name, *place, tag.data_type, access, tag.unit, *bounds))
    return text.getvalue()


def read_tag_map(
    path: Path,
    tags: Mapping[str, Tag],
    code_page: str | None = None,
    on_notice: Callable[[str], object] | None = None,
) -> TagMap:
    """The tag map in a CSV file. InputError lists every faulty line.

    `on_notice` is told if ids were read in a guessed code page, which may explain a fault.
    """
    text, read_as = read_decoded(path, code_page)
    rows = list(_rows(path, text))
    foreign = [row[column] for _, row in rows for column in _NEEDED if not row[column].isascii()]
    if on_notice and read_as and foreign and code_page is None:
        on_notice(code_page_notice(str(path), read_as, foreign[0]))
    addresses: dict[str, Address] = {}
    lines: dict[str, int] = {}
    faults = []
    for line, row in rows:
        try:
            name = _tag_name(row["tag"], tags)
            if lines.setdefault(name, line) != line:
                raise ValueError(f"{name} is on line {lines[name]} too. Remove one of them.")
            if row["node_id"]:
                addresses[name] = _address(row, tags[name])
            elif not _can_be_absent(tags[name]):
                raise ValueError(f"{name} is a command, so it needs a node_id. Give one.")
        except ValueError as error:
            faults.append(f"{path}, line {line}: {error}")
    faults += [
        f"{path}: no row for {name}. Add one; `hydroloop tags` lists them all."
        for name, tag in tags.items()
        if name not in lines and not tag.is_optional
    ]
    faults += [f"{path}, line {lines[n]}: {fault}" for n, fault in _shared_nodes(addresses, tags)]
    if faults:
        raise InputError("\n".join(faults))
    if PARTIAL not in lines:
        # Only our own plant has that node, so a map of it needs no row.
        addresses[PARTIAL] = own_address(PARTIAL)
    return TagMap(tags, {name: addresses[name] for name in tags if name in addresses}, str(path))


def _rows(path: Path, text: str) -> Iterator[tuple[int, dict[str, str]]]:
    """The rows below the header, whatever the separator and whatever stands above it."""
    for separator in ",;\t":
        rows = list(split_rows(text, separator))
        for number, (_, cells) in enumerate(rows):
            header = [re.sub(r"node[ _-]?id", "node_id", cell.lower()) for cell in cells]
            if set(_NEEDED) <= set(header):
                _check_columns(path, header)
                blank = dict.fromkeys(_HEADER, "")
                below = [(line, cells) for line, cells in rows[number + 1 :] if _is_row(cells)]
                width = max(len(header), min((len(cells) for _, cells in below), default=0))
                for line, cells in below:
                    row = blank | dict(zip(header, cells, strict=False))
                    _check_cells(f"{path}, line {line}", header, cells, separator)
                    if separator == "," and len(cells) > width:
                        _check_spare_comma(f"{path}, line {line}", header, cells)
                    _check_numbers(f"{path}, line {line}", row, separator)
                    yield line, row
                return
    raise InputError(
        f"{path}: no header with the columns {', '.join(_NEEDED)}. Start from `hydroloop tags`."
    )


def _is_row(cells: list[str]) -> bool:
    return any(cells) and not cells[0].startswith(("#", "```"))


def _check_columns(path: Path, header: list[str]) -> None:
    # A misspelt scale column would otherwise pass raw counts off as measurements.
    for column in header:
        if column and column not in (*_HEADER, *_FOR_PEOPLE):
            raise InputError(f"{path}: unknown column '{column}'. {suggest(column, _HEADER)}")
        if column and header.count(column) > 1:
            raise InputError(f"{path}: two columns are named '{column}'. Remove one of them.")


def _check_cells(place: str, header: list[str], cells: list[str], separator: str) -> None:
    """A bare comma moves the cells after it: 1,5 would be a scale of 1 and an offset of 5."""
    row, column = dict(zip(header, cells, strict=False)), header.index("node_id")
    is_moved = any(cells[len(header) :]) or (separator == "," and _is_number(row.get("type", "")))
    node_id, after = [*cells[column:], "", ""][:2]
    is_named = separator == "," and _kind_and_id(node_id)[0] == "s"
    cure = f"put the node id in quotes: {_quoted(f'{node_id},{after}')}"
    wants_number = header[column + 1 :][:1] in ([], ["scale"], ["offset"])
    if is_named and wants_number and after[:1].isalpha():
        raise InputError(
            f"{place}: '{after}' is no number. If it follows a comma in a name, {cure}."
        )
    if is_moved:
        other = f" If the comma is in a name, {cure}." * is_named
        raise InputError(f"{place}: more cells than the header has. Write 1.5, not 1,5.{other}")


def _check_spare_comma(place: str, header: list[str], cells: list[str]) -> None:
    """A row with a comma too many may end in empty cells, and still have moved a number."""
    node_id, after, following = [*cells[header.index("node_id") :], "", ""][:3]
    # 1,0 is 1 whichever way it is read, and no scale is 0.
    if not _is_number(after) or following == "0":
        return
    in_name = f" If it is in a name, put the node id in quotes: {_quoted(f'{node_id},{after}')}."
    if (is_named := _kind_and_id(node_id)[0] == "s") or following.isdigit():
        raise InputError(
            f"{place}: one comma more than the header has.{in_name * is_named} "
            "Write 1.5, not 1,5, and remove a spare comma at the end."
        )


def _is_number(text: str) -> bool:
    return bool(re.fullmatch(r"[-+]?[\d.]+", text))


def _quoted(text: str) -> str:
    return '"' + text.replace('"', '""') + '"'


def _check_numbers(place: str, row: Mapping[str, str], separator: str) -> None:
    marks = "," if separator == "," else ".,"
    for text in (row["scale"], row["offset"]):
        if re.fullmatch(rf"[-+]?[1-9]\d{{0,2}}[{marks}]\d{{3}}", text):
            raise InputError(
                f"{place}: '{text}' could have a decimal mark or a thousands mark. "
                f"Write {text}0 or {re.sub('[.,]', '', text)}."
            )


def _tag_name(given: str, tags: Mapping[str, Tag]) -> str:
    matches = [given] if given in tags else [n for n in tags if n.lower() == given.lower()]
    if len(matches) != 1:
        raise ValueError(f"this scenario has no tag '{given}'. {suggest(given, tags)}")
    return matches[0]


def _can_be_absent(tag: Tag) -> bool:
    fixed_speed = tag.signal == "SpeedCmd" and tag.low == tag.high
    return not tag.writable or tag.group == PLANT or fixed_speed


def _address(row: Mapping[str, str], tag: Tag) -> Address:
    parts = _NODE_ID.fullmatch(row["node_id"])
    assert parts is not None
    namespace = parts["uri"] or row["namespace"]
    if not namespace or namespace.isdigit():
        raise ValueError("give the namespace as its URI: an index can move when a server restarts.")
    scale, offset = _number(row, "scale", 1.0), _number(row, "offset", 0.0)
    if scale == 0:
        raise ValueError("scale is 0. Leave it empty for a value that needs no scaling.")
    if tag.data_type in ("Boolean", "UInt32") and (scale, offset) != (1, 0):
        raise ValueError(f"{tag.name} is not an analogue value. Leave scale and offset empty.")
    kind, text = _kind_and_id(row["node_id"])
    whole = split_element(text)[0]
    element = text.removeprefix(whole)
    return Address(namespace, f"{kind}={_identifier(kind, whole)}{element}", scale, offset)


def _kind_and_id(node_id: str) -> tuple[str, str]:
    parts = _NODE_ID.fullmatch(node_id)
    assert parts is not None
    return parts["kind"] or ("i" if split_element(parts["id"])[0].isdigit() else "s"), parts["id"]


def _identifier(kind: str, text: str) -> str:
    try:
        if kind == "g":
            return str(uuid.UUID(text))
        if kind == "i" and 0 <= int(text) < 2**32:
            return str(int(text))
        if (kind == "s" and text) or (kind == "b" and base64.b64decode(text, validate=True)):
            return text
    except ValueError:
        pass
    raise ValueError(f"'{kind}={text}' is not a node id. Write it as s=Name or i=1001.")


def _number(row: Mapping[str, str], column: str, default: float) -> float:
    try:
        number = float(row[column].replace(",", ".").replace("−", "-") or default)
    except ValueError:
        number = math.nan
    if not math.isfinite(number):
        raise ValueError(f"{column} '{row[column]}' is not a number. Write it as 0.01.")
    return number


def _shared_nodes(
    addresses: Mapping[str, Address], tags: Mapping[str, Tag]
) -> Iterator[tuple[str, str]]:
    first: dict[tuple[str, str], str] = {}
    for name, address in addresses.items():
        node = (address.namespace, address.node_id)
        if tags[name].writable and first.setdefault(node, name) != name:
            yield name, f"{name} and {first[node]} would write to one node. Give each its own."
