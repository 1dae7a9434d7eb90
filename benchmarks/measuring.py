"""What the benchmarks share: timing the real command, and printing a table."""

import contextlib
import subprocess
import sys
import time
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import psutil

GIVE_UP_S = 900
SAMPLE_S = 0.1


@dataclass(frozen=True)
class Measured:
    seconds: float
    peak_mb: float
    output: str
    fault: str | None


def family(process: psutil.Process) -> list[psutil.Process]:
    with contextlib.suppress(psutil.NoSuchProcess):
        return [process, *process.children(recursive=True)]
    return []


def resident_mb(process: psutil.Process) -> float:
    total = 0
    for member in family(process):
        with contextlib.suppress(psutil.NoSuchProcess):
            total += member.memory_info().rss
    return total / 1e6


def measure(folder: Path, *arguments: str) -> Measured:
    """Wall time, and the peak memory of all processes together."""
    command = [sys.executable, "-m", "hydroloop", *arguments]
    began_s, peak_mb = time.perf_counter(), 0.0
    with (folder / "out").open("wb") as out, (folder / "err").open("wb") as err:
        process = psutil.Popen(command, cwd=folder, stdout=out, stderr=err)
        while process.poll() is None:
            peak_mb = max(peak_mb, resident_mb(process))
            if time.perf_counter() - began_s > GIVE_UP_S:
                process.kill()
            with contextlib.suppress(psutil.TimeoutExpired, subprocess.TimeoutExpired):
                process.wait(SAMPLE_S)
    output, messages = ((folder / name).read_text(errors="replace") for name in ("out", "err"))
    fault = f"exit {process.returncode}: {messages[-2000:]}" if process.returncode else None
    return Measured(time.perf_counter() - began_s, peak_mb, output, fault)


def print_row(cells: Iterable[object]) -> None:
    print(f"| {' | '.join(map(str, cells))} |", flush=True)


def print_header(*names: str) -> None:
    print()
    print_row(names)
    print(f"|{'---|' * len(names)}")


def verdict(met: bool) -> str:
    return "yes" if met else "NO"
