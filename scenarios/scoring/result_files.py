"""The files that results are kept in."""

import contextlib
import csv
import io
import json
import math
import os
import time
from collections.abc import Iterable, Mapping, Sequence
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from plant.record import NodeChlorine, Record
from scenarios.loading.source import FILE_KEYS
from scenarios.scenario import CheckedScenario
from scenarios.versions import versions
from twin.clock import HOUR_S
from twin.errors import InputError
from twin.io.text import write_text
from twin.log import LogEntry

FORMAT = 1
RESULT_NAMES = (
    "summary.json",
    "schedule.csv",
    "timeseries.csv",
    "log.csv",
    "consumers.csv",
    "scenario.toml",
    "runs.csv",
    "report.html",
    "inputs",
)


def summary_head(scenario: CheckedScenario) -> dict[str, Any]:
    """The keys that open a scenario's summary: format, versions, name, seed and notices."""
    return {
        "format": FORMAT,
        "versions": dict(versions()),
        "scenario": scenario.name,
        "seed": scenario.settings.seed,
        "notices": list(scenario.notices),
    }


def prepare_folder(out: Path | None, name: str, force: bool = False) -> Path:
    """A folder that results may go to, made now so that no long run ends with nowhere to write."""
    try:
        if out is None:
            return _new_folder(Path("results") / f"{name}-{time.strftime('%Y%m%d-%H%M%S')}")
        if (taken := earlier_result(out)) and not force:
            raise InputError(
                f"{out} already holds {taken}. Name another --out, or add --force to overwrite."
            )
        out.mkdir(parents=True, exist_ok=True)
        probe = _new_folder(out / ".writable")
        probe.rmdir()
    except OSError as error:
        raise InputError(
            f"{out or 'results'}: cannot hold results ({error.strerror}). Name another --out."
        ) from None
    return out


def earlier_result(folder: Path) -> str | None:
    """The first file in it that results would overwrite."""
    real = Path(os.path.realpath(folder))
    return next((name for name in RESULT_NAMES if (real / name).exists()), None)


def _new_folder(wanted: Path) -> Path:
    wanted.parent.mkdir(parents=True, exist_ok=True)
    for number in count(1):
        folder = wanted if number == 1 else wanted.with_name(f"{wanted.name}-{number}")
        try:
            folder.mkdir()
        except FileExistsError:
            continue
        break
    return folder


def write_files(folder: Path, files: Mapping[str, str]) -> None:
    """Write texts into a folder, by file name.

    The summary goes last, so that a folder which has one is complete.
    """
    for name in sorted(files, key=lambda name: name == "summary.json"):
        write_text(folder / name, files[name])


def to_json(summary: Mapping[str, Any]) -> str:
    """Indented JSON, with null for NaN and infinity."""
    return json.dumps(_finite(summary), indent=2, allow_nan=False) + "\n"


def _finite(value: object) -> object:
    if isinstance(value, Mapping):
        return {key: _finite(inner) for key, inner in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(inner) for inner in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def to_csv(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """CSV text, in which a cell that a spreadsheet would run as a formula is escaped."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerows([_as_text(cell) for cell in row] for row in (header, *rows))
    return text.getvalue()


def _as_text(cell: object) -> object:
    # A spreadsheet would run such text as a formula.
    is_formula = isinstance(cell, str) and cell.lstrip(" ").startswith(
        ("=", "+", "-", "@", "\t", "\r")
    )
    return f"'{cell}" if is_formula else cell


def record_files(record: Record, log: Iterable[LogEntry]) -> dict[str, str]:
    """The texts of schedule.csv, timeseries.csv, log.csv and any consumers.csv, by file name."""
    series = io.StringIO(to_csv(["time_s", *record.tags], ()))
    series.seek(0, io.SEEK_END)
    table = np.column_stack([record.scan_times_s, *record.tags.values()]) + 0.0
    np.savetxt(series, table, fmt=["%d", *["%.7g"] * len(record.tags)], delimiter=",")
    entries = ((e.time_s, e.source, e.kind, e.message) for e in log)
    return {
        "schedule.csv": record.schedule.to_csv(),
        "timeseries.csv": series.getvalue(),
        "log.csv": to_csv(["time_s", "source", "kind", "message"], entries),
        **({"consumers.csv": _consumers_csv(record.consumers)} if record.consumers else {}),
    }


def remove_consumers_csv(folder: Path) -> None:
    """Remove an earlier run's consumers.csv, but no file of the user's that has that name."""
    with contextlib.suppress(OSError):
        if (path := folder / "consumers.csv").read_bytes().startswith(b"node,hours_outside,"):
            path.unlink()


def _consumers_csv(chlorine: NodeChlorine) -> str:
    columns = {
        "hours_outside": (chlorine.outside_s / HOUR_S).round(6),
        "chlorine_min": chlorine.lowest_mg_l.round(6),
        "chlorine_max": chlorine.highest_mg_l.round(6),
        "min_time_s": chlorine.lowest_at_s,
        "max_time_s": chlorine.highest_at_s,
    }
    rows = zip(chlorine.nodes, *(column.tolist() for column in columns.values()), strict=True)
    return to_csv(["node", *columns], rows)


def scenario_files(scenario: CheckedScenario) -> dict[str, str]:
    """`scenario.toml` with every default, and copies of its inputs, so that it runs anywhere."""
    data = scenario.settings.model_dump(by_alias=True, exclude_none=True)
    # With no tariff table, a reader knows that the network's own prices hold.
    data["tariff"] = {key: value for key, value in data["tariff"].items() if value != ()}
    files: dict[str, str] = {}
    for *tables, key in FILE_KEYS:
        table = data[tables[0]] if tables else data
        if key in table:
            text, name = scenario.source.read(table[key]), scenario.source.file_name(table[key])
            clashes = files.get(f"inputs/{name}", text) != text
            table[key] = f"inputs/{tables[0]}-{name}" if clashes else f"inputs/{name}"
            files[table[key]] = text
    return files | {
        "scenario.toml": tomli_w.dumps({k: v for k, v in data.items() if v not in ({}, ())})
    }
