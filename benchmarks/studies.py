"""How a study scales: two workers against one, and the coordinator's memory with more runs.

    python benchmarks/studies.py

Both time the whole command, from its start to its report, on the bundled two-source network.
Needs two idle cores, and psutil, which comes with the `cluster` extra.
"""

import argparse
import contextlib
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import psutil

LEAST_SPEED_UP = 1.7
MOST_GROWTH = 0.05
LEVELS = (0.8, 0.9, 1.1, 1.2)
# The command, which ends by noting its own peak memory: sampling would miss a brief one.
COMMAND = """
import atexit, pathlib, sys, psutil
from hydroloop.cli import main

@atexit.register
def note_peak():
    if sys.platform == "win32":
        peak = psutil.Process().memory_info().peak_wset
    else:
        from resource import RUSAGE_SELF, getrusage
        peak = getrusage(RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    pathlib.Path("peak").write_text(str(peak))

main()
"""


@dataclass(frozen=True)
class Cost:
    seconds: float
    running_mb: float
    """The coordinator's largest resident memory while it has workers."""
    peak_mb: float
    """The same over the whole command, with the statistics and the report."""


def measure(controller: str, duration: str, runs: int, workers: int) -> Cost:
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "study.toml").write_text(
            f'scenario = "two-source"\ncontrollers = ["{controller}"]\n'
            f'seeds = {runs // len(LEVELS)}\nset.duration = "{duration}"\n'
            f"vary.plant.mismatch.demand = {list(LEVELS)}\n"
        )
        command = [sys.executable, "-P", "-c", COMMAND, "study", "study.toml"]
        began_s, running = time.perf_counter(), 0
        process = psutil.Popen(
            [*command, "--workers", str(workers)], cwd=folder, stdout=subprocess.DEVNULL
        )
        while process.poll() is None:
            with contextlib.suppress(psutil.Error):
                resident = process.memory_info().rss
                if resident > running and process.children():
                    running = resident
            time.sleep(0.05)
        if process.returncode:
            sys.exit(f"The study ended with status {process.returncode}.")
        peak = int(Path(folder, "peak").read_text())
        return Cost(time.perf_counter() - began_s, running / 1e6, peak / 1e6)


def runs_count(text: str) -> int:
    if int(text) <= 0 or int(text) % len(LEVELS):
        raise argparse.ArgumentTypeError(f"must be a multiple of {len(LEVELS)}")
    return int(text)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--controller", default="two-layer", help="for the speed-up")
    parser.add_argument("--duration", default="1d", help="of each run, for the speed-up")
    parser.add_argument("--runs", type=runs_count, default=24, help="for the speed-up")
    parser.add_argument("--short-runs", type=runs_count, nargs=2, default=(100, 1000))
    given = parser.parse_args()

    one, two = (measure(given.controller, given.duration, given.runs, count) for count in (1, 2))
    few, many = (measure("rules", "2h", runs, 2) for runs in given.short_runs)
    speed_up, growth = one.seconds / two.seconds, many.peak_mb / few.peak_mb - 1

    print(f"| Workers | {given.runs} runs of `{given.controller}`, {given.duration} each |")
    print("|---|---|")
    print(f"| 1 | {one.seconds:.1f} s |\n| 2 | {two.seconds:.1f} s |")
    print(f"| Speed-up | {speed_up:.2f} (target: at least {LEAST_SPEED_UP}) |\n")
    print("| Runs of `rules`, 2h each | Time | Coordinator while running | At its peak |")
    print("|---|---|---|---|")
    for runs, cost in zip(given.short_runs, (few, many), strict=True):
        memory = f"{cost.running_mb:.1f} MB | {cost.peak_mb:.1f} MB"
        print(f"| {runs:,} | {cost.seconds:.1f} s | {memory} |")
    running = many.running_mb / few.running_mb - 1
    print(f"| Growth | | {running:.1%} | {growth:.1%} (target: at most {MOST_GROWTH:.0%}) |")
    sys.exit(speed_up < LEAST_SPEED_UP or max(growth, running) > MOST_GROWTH)


if __name__ == "__main__":
    main()
