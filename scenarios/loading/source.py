"""A scenario as it was written: its keys and its files, not yet checked.

It comes from a bundled name, a TOML file, a bare network file, or a network of WNTR's.
"""

import contextlib
import copy
import re
import sys
import tempfile
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from importlib.util import find_spec
from pathlib import Path, PureWindowsPath
from typing import Any

from scenarios.loading.keys import assign, split_key
from twin.errors import InputError, suggest
from twin.io.text import check_code_page, plain_spaces, read_decoded, read_text

BUNDLED = Path(__file__).parents[1] / "bundled"
FILE_KEYS = (("network",), ("plant", "network"), ("tariff", "file"), ("control", "forecast"))
WNTR = "wntr:"
_STEP, _LOOP_STEP = ("control", "switch_step"), ("control", "loop_switch_step")


@dataclass(frozen=True)
class ScenarioSource:
    """A scenario's unchecked keys, where they came from, and the files read for it so far.

    A study file is held in one too.
    """

    name: str
    origin: str
    """How messages name it."""
    data: dict[str, Any]
    folder: Path
    text: str = ""
    overridden: tuple[tuple[str, ...], ...] = ()
    files: Mapping[str, str] = field(default_factory=dict)
    """Texts that stand in for files on disk, by the path that the scenario gives."""
    code_pages: Mapping[str, str] = field(default_factory=dict)
    """The code page that each file which is not Unicode was read in."""
    paths: tuple[Path, ...] = ()
    """The full path of each file that was read from disk, which no result may replace."""

    def with_keys(self, overrides: Mapping[str, object]) -> "ScenarioSource":
        """A copy with these dotted keys set, and noted as overridden."""
        data = copy.deepcopy(self.data)
        control, is_stepped = data.get("control"), _STEP in map(split_key, overrides)
        if isinstance(control, dict) and is_stepped and _LOOP_STEP not in self.overridden:
            # A stored scenario states the loop's default, which would defeat the step asked for.
            control.pop("loop_switch_step", None)
        for key, value in overrides.items():
            assign(data, key, copy.deepcopy(value))
        return replace(self, data=data, overridden=(*self.overridden, *map(split_key, overrides)))

    def path(self, given: str) -> Path:
        """Where a file that the scenario names lies on disk.

        It is relative to the scenario file, with either slash. An override may also be relative to
        the working folder.
        """
        if given.lower().startswith(WNTR):
            return wntr_network(given)
        plain = Path(given.replace("\\", "/"))
        beside = self.folder / plain
        is_override = any(self.given(key) == given for key in FILE_KEYS if key in self.overridden)
        is_beside = _is_file(beside) and self.folder != BUNDLED
        is_here = _is_file(plain) or not _is_file(beside)
        return plain if is_override and is_here and not is_beside else beside

    def file_name(self, given: str) -> str:
        """A file's name without its folders; `Net1.inp` for `wntr:Net1`."""
        is_wntr = given.lower().startswith(WNTR)
        return (
            f"{given[len(WNTR) :].removesuffix('.inp')}.inp"
            if is_wntr
            else PureWindowsPath(given).name
        )

    def label(self, given: str) -> str:
        """How messages name a file. It needs no wntr, which a study's worker may lack."""
        return given if given.lower().startswith(WNTR) else str(self.path(given))

    def read(self, given: str) -> str:
        """The text of a file that the scenario names: the one held, or else that on disk."""
        return self.holding(given).files[given]

    def holding(self, given: str) -> "ScenarioSource":
        """This source with the text of the file inside, read from disk if it is not yet held."""
        if given in self.files:
            return self
        path = self.path(given)
        text, code_page = read_decoded(path, _code_page(self.data.get("encoding")))
        code_pages = {**self.code_pages, given: code_page} if code_page else self.code_pages
        files, paths = {**self.files, given: text}, (*self.paths, path.absolute())
        return replace(self, files=files, code_pages=code_pages, paths=paths)

    def given(self, key: tuple[str, ...]) -> object:
        """A key's value as it was written or overridden; None if it is not set."""
        value: object = self.data
        for part in key:
            value = value.get(part) if isinstance(value, dict) else None
        return value


def bundled_names() -> list[str]:
    return sorted(path.stem for path in BUNDLED.glob("*.toml"))


def read_source(name_or_path: str | Path) -> ScenarioSource:
    """Read a bundled name, a scenario file, a bare network file or `wntr:NAME`."""
    if str(name_or_path).lower().startswith(WNTR):
        return ScenarioSource(
            wntr_network(str(name_or_path)).stem,
            str(name_or_path),
            {"network": str(name_or_path)},
            Path(),
        )
    path = Path(name_or_path)
    if not _is_file(path) and str(name_or_path) in bundled_names():
        return replace(read_source(BUNDLED / f"{name_or_path}.toml"), origin=str(name_or_path))
    if not path.suffix and not _is_file(path):
        raise InputError(
            f"{name_or_path}: no such file or bundled scenario. "
            f"{suggest(str(name_or_path), bundled_names())}"
        )
    if path.suffix.lower() == ".net":
        raise InputError(f"{path}: an EPANET project. Save it with File > Export > Network (.inp).")
    if path.suffix.lower() == ".inp":
        return ScenarioSource(path.stem, str(path), {"network": path.name}, path.parent)
    text = read_text(path)
    if declared := re.search(r"""^\s*encoding\s*=\s*["']([\w-]+)""", text, re.M):
        text = read_text(path, _code_page(declared[1]))
    data = parse_toml(text, str(path))
    return ScenarioSource(path.stem, str(path), data, path.parent, text, paths=(path.absolute(),))


def read_network_source(name_or_path: str) -> ScenarioSource:
    """Read a bare network, as `read_source` does, and refuse anything else."""
    if not name_or_path.lower().startswith(WNTR) and not name_or_path.lower().endswith(
        (".inp", ".net")
    ):
        raise InputError(f"{name_or_path}: not a network. Name an EPANET file that ends in .inp.")
    return read_source(name_or_path)


def parse_toml(text: str, name: str) -> dict[str, Any]:
    """Parse TOML. A syntax error becomes an InputError with its line and the likely cure."""
    with contextlib.suppress(ValueError, RecursionError):
        return tomllib.loads(text)
    try:
        return tomllib.loads(plain_spaces(text))
    except (ValueError, RecursionError) as error:
        found = re.search(r"\(at line (\d+), column \d+\)", str(error))
        lines = text.rstrip("\n").split("\n")
        number = min(int(found[1]), len(lines)) if found else len(lines)
        reason = re.sub(r"\s*\(at .*\)", "", str(error))
        line = lines[number - 1].strip()
        fault = f"not valid TOML ({reason}). {_toml_cure(text, line)}"
        raise InputError(f"{name}, line {number}: {fault}\n    {line[:200]}") from None


def _toml_cure(text: str, line: str) -> str:
    if re.search(r"^\s*\[(JUNCTIONS|PIPES)\]", text, re.I | re.M):
        return "It looks like a network file: give it the ending .inp."
    if line.startswith("```"):
        return "Remove the ``` lines that came with the copied text."
    if "\\" in line:
        return "Write a Windows path with / or in single quotes."
    if re.search("[“”„‘’]", line):  # noqa: RUF001
        return 'Use straight quotes ("), not typographic ones.'
    if re.search(r"=\s*-?\d+,\d", line):
        return "Write numbers with a decimal point."
    return 'Write key = value, each key once, with text and durations in quotes: duration = "2d".'


def _code_page(given: object) -> str | None:
    """The code page that `encoding` names, or None.

    None also for a wrong one, which is reported with the scenario's other faults.
    """
    try:
        return check_code_page(given) if isinstance(given, str) else None
    except ValueError:
        return None


def _is_file(path: Path) -> bool:
    try:
        return path.is_file()
    except (OSError, ValueError):
        return False


def wntr_network(given: str) -> Path:
    """The file that `wntr:Net1` stands for."""
    spec = find_spec("wntr")
    if spec is None or spec.origin is None:
        raise InputError(
            f"{given} is a network of the wntr package, which is not installed. "
            "Install it with: python -m pip install wntr six"
        )
    folder = Path(spec.origin).parent / "library" / "networks"
    files = {path.stem: path for path in sorted(folder.glob("*.inp"))}
    name = given[len(WNTR) :].strip().lower().removesuffix(".inp")
    for stem, path in files.items():
        if stem.lower() == name:
            return path
    raise InputError(f"{given}: wntr has no such network. {suggest(name, files)}")


def is_wntr_model(value: object) -> bool:
    """Whether it is a WNTR `WaterNetworkModel`, found out without importing wntr."""
    wntr = sys.modules.get("wntr")
    return wntr is not None and isinstance(value, wntr.network.WaterNetworkModel)


def wntr_model_text(model: Any) -> str:
    """A WNTR model as the text of an .inp file, in the units that it was read in."""
    with tempfile.TemporaryDirectory(prefix="hydroloop-") as folder:
        file = Path(folder, "network.inp")
        units = model.options.hydraulic.inpfile_units
        sys.modules["wntr"].network.write_inpfile(model, str(file), units=units)
        return read_text(file)
