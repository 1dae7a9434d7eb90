"""The time and memory that the real `hydroloop` command takes."""

import contextlib
import os
import subprocess
import sys
import time
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from command_line import require_modules

GIVE_UP_S = 900
SAMPLE_S = 0.1
MESSAGE_CHARACTERS = 2000


@dataclass(frozen=True)
class MeasuredCommand:
    """One finished command: its wall time, and the processor time and memory of its processes."""

    seconds: float
    processor_s: float
    peak_mb: float
    output: str
    fault: str | None
    """The exit status and the last messages, unless the status was 0."""


def measure(
    folder: Path, *arguments: str, environment: Mapping[str, str] | None = None
) -> MeasuredCommand:
    """Run `hydroloop` with these arguments in a scratch folder. `environment` is added to ours."""
    require_modules("psutil")
    command = [sys.executable, "-m", "hydroloop", *arguments]
    began_s, before_s, peak_mb = time.perf_counter(), _children_s(), 0.0
    variables = {**os.environ, **(environment or {})}
    with (folder / "out").open("wb") as out, (folder / "err").open("wb") as err:
        process = subprocess.Popen(command, cwd=folder, env=variables, stdout=out, stderr=err)
        while process.poll() is None:
            peak_mb = max(peak_mb, _resident_mb(process.pid))
            if time.perf_counter() - began_s > GIVE_UP_S:
                process.kill()
            with contextlib.suppress(subprocess.TimeoutExpired):
                process.wait(SAMPLE_S)
    seconds, status = time.perf_counter() - began_s, process.returncode
    output, messages = ((folder / name).read_text("utf-8", "replace") for name in ("out", "err"))
    fault = f"exit {status}: {messages[-MESSAGE_CHARACTERS:]}" if status else None
    return MeasuredCommand(seconds, _children_s() - before_s, peak_mb, output, fault)


def _children_s() -> float:
    times = os.times()
    return times.children_user + times.children_system


def _resident_mb(process_id: int) -> float:
    """Of a process and all its descendants, any of which may end meanwhile."""
    import psutil

    total_bytes = 0
    with contextlib.suppress(psutil.NoSuchProcess):
        parent = psutil.Process(process_id)
        for process in (parent, *parent.children(recursive=True)):
            with contextlib.suppress(psutil.NoSuchProcess):
                total_bytes += process.memory_info().rss
    return total_bytes / 1e6
