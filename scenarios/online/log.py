"""What `control` read, commanded and planned. Rows go to disk as they come, to outlast a kill."""

import contextlib
from collections.abc import Callable, Sequence
from datetime import datetime
from pathlib import Path
from typing import Any, Self, TextIO

from controller.trace import PlanNote, Trace
from scenarios.scoring.result_files import prepare_folder, to_csv
from twin.errors import InputError
from twin.io.same_file import refuse_to_replace
from twin.log import LogEntry
from twin.system import System
from twin.tags.names import TIME
from twin.tags.tag import Commands, Readings, Value
from twin.tags.tag_list import build_tags

_NAMES = ("log.csv", "readings.csv", "commands.csv", "plans.csv")


def prepare_log_folder(
    out: Path | None, name: str, force: bool, inputs: Sequence[Path] = ()
) -> Path:
    """Make the folder for the logs of `control`. Without `force`, earlier logs are refused.

    A log that would replace one of the `inputs` is always refused.
    """
    if out is not None:
        for log in _NAMES:
            refuse_to_replace(out / log, inputs, "Name another --out.")
    if out and not force and (taken := [log for log in _NAMES if (out / log).exists()]):
        raise InputError(
            f"{out} already holds {taken[0]}. Name another --out, or add --force to overwrite."
        )
    return prepare_folder(out, f"{name}-control", force)


class ControlLog:
    """Writes the CSV logs of `control`, and tells the user of each log entry.

    A full disk costs the log, and is said once. It never stops the control.
    """

    def __init__(
        self, folder: Path, system: System, read_only: bool, say: Callable[[str], None]
    ) -> None:
        self._folder, self._system, self._say = folder, system, say
        self._verb = "Would write" if read_only else "Writing"
        tags = build_tags(system)
        self._read = [name for name in tags if name != TIME]
        self._commanded = [n for n, tag in tags.items() if tag.writable and tag.group != "Plant"]
        self._files: dict[str, TextIO] = {}
        self._last: Commands = {}
        self._plans = 0
        self._has_failed = False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for file in self._files.values():
            with contextlib.suppress(OSError):
                file.close()

    def add_entry(self, entry: LogEntry) -> None:
        self._add("log.csv", ("kind", "message"), entry.time_s, (entry.kind, entry.message))
        self._tell(entry.time_s, entry.message)

    def add_cycle(self, readings: Readings, commands: Commands, trace: Trace) -> None:
        """Log a cycle's readings and commands, which commands changed, and any new plans."""
        time_s = int(readings[TIME] or 0)
        self._add("readings.csv", self._read, time_s, [_cell(readings[n]) for n in self._read])
        cells = [_cell(commands.get(name)) for name in self._commanded]
        self._add("commands.csv", self._commanded, time_s, cells)
        if changed := [f"{n} = {_cell(v)}" for n, v in commands.items() if self._last.get(n) != v]:
            self.add_entry(
                LogEntry(time_s, "controller", "write", f"{self._verb} {', '.join(changed)}.")
            )
        self._last = dict(commands)
        for plan in trace.plans[self._plans :]:
            self._plans += 1
            self._add_plan(plan)

    def _add_plan(self, plan: PlanNote) -> None:
        _, *rows = plan.schedule.to_csv().splitlines()
        columns = ("plan", "reason", "seconds", "feasible", "from_s")
        names = (*columns, *(actuator.column for actuator in plan.schedule.actuators))
        about = (self._plans, plan.reason, f"{plan.seconds:.3f}", int(plan.feasible))
        for row in rows:
            self._add("plans.csv", names, plan.time_s, (*about, *row.split(",")))

    def _add(self, name: str, columns: Sequence[str], time_s: int, cells: Sequence[object]) -> None:
        now = datetime.now().astimezone().isoformat(timespec="milliseconds")
        try:
            if not self._files:
                # An earlier run's plans would pass for this one's.
                for stale in _NAMES:
                    (self._folder / stale).unlink(missing_ok=True)
            if name not in self._files:
                self._files[name] = (self._folder / name).open("w", encoding="utf-8", newline="")
                self._files[name].write(_row("time_s", "wall_time", *columns))
            self._files[name].write(_row(time_s, now, *cells))
            self._files[name].flush()
        except OSError as error:
            if not self._has_failed:
                self._say(f"Warning: {self._folder / name}: cannot be written ({error.strerror}).")
            self._has_failed = True

    def _tell(self, time_s: int, message: str) -> None:
        self._say(f"{self._system.network.clock.describe(time_s)}: {message}")


def _row(*cells: Any) -> str:
    return to_csv(cells, ())


def _cell(value: Value | None) -> object:
    """A value as the logs write it.

    Empty for a reading of Bad quality, and for a command that was not given.
    """
    if value is None:
        return ""
    return int(value) if isinstance(value, int) else float(f"{value:.7g}")
