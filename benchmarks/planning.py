"""Plans on the field's benchmark cases, each replayed by a referee in another EPANET build.

    python benchmarks/planning.py FOLDER [--only NAME ...] [--seeds 5]

FOLDER holds cases/*.toml, their networks, and tools/referee.py. Every plan is made by the real
command. The last column replays the same plans in 5 min steps, finer than the cases ask for.
"""

import argparse
import json
import subprocess
import sys
import tempfile
from pathlib import Path
from statistics import median
from typing import NamedTuple

from measuring import measure, print_header, print_row, verdict

MAX_MB = 1000
COST_ONLY = ("--set", "control.weights={cost=1,quality=0}")
FINE = ("--set", "control.hydraulic_step=5min")


class Case(NamedTuple):
    file: str
    limit: str
    must_reach: float | None
    aim: float
    options: tuple[str, ...] = ()


CASES = {
    "anytown-1": Case("anytown-1", "30s", 391_579 * 1.002, 391_579),
    "anytown-2": Case("anytown-2", "30s", 361_860 * 1.002, 361_860),
    "anytown-3": Case("anytown-3", "30s", 357_554 * 1.002, 357_554),
    "van-zyl": Case("van-zyl", "30s", 340.0, 338.0),
    "two-source": Case("two-source", "10s", 73.37, 73.37, COST_ONLY),
    "c-town": Case("c-town", "120s", 560.0, 520.0),
    "anytown-1-quick": Case("anytown-1", "10s", None, 391_579),
    "anytown-2-quick": Case("anytown-2", "10s", None, 361_860),
    "anytown-3-quick": Case("anytown-3", "10s", None, 357_554),
    "van-zyl-5min-steps": Case("van-zyl", "30s", None, 338.0, FINE),
}


def referee(folder: Path, case: Path, schedule: Path, *options: str) -> dict:
    command = [sys.executable, folder / "tools" / "referee.py", case, schedule, *options]
    return json.loads(subprocess.run(command, capture_output=True, text=True).stdout)


def row(folder: Path, name: str, seeds: int) -> list[object]:
    case = CASES[name]
    file = folder / "cases" / f"{case.file}.toml"
    judged, finer, runs = [], [], []
    for seed in range(1, seeds + 1):
        with tempfile.TemporaryDirectory() as scratch:
            options = ("--time-limit", case.limit, "--seed", str(seed), "--out", "plan")
            runs.append(measure(Path(scratch), "plan", str(file), *options, *case.options))
            schedule = Path(scratch, "plan", "schedule.csv")
            finer.append(referee(folder, file, schedule, "--step", "300"))
            judged.append(finer[-1] if case.options == FINE else referee(folder, file, schedule))
    costs, passed = [v["energy_cost"] for v in judged], sum(v["feasible"] for v in judged)
    peak_mb, digits = max(run.peak_mb for run in runs), 0 if case.aim > 1000 else 2
    met = passed == seeds and peak_mb < MAX_MB and median(costs) <= (case.must_reach or 0)
    return [
        name,
        case.limit,
        *(f"{cost:,.{digits}f}" for cost in (median(costs), min(costs), max(costs))),
        f"{passed} of {seeds}",
        f"{case.must_reach:,.{digits}f}: {verdict(met)}" if case.must_reach else "–",
        f"{case.aim:,.{digits}f}: {verdict(round(median(costs), digits) <= case.aim)}",
        f"{max(run.seconds for run in runs):.1f}",
        f"{peak_mb:.0f}",
        f"{sum(v['feasible'] for v in finer)} of {seeds}",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--only", nargs="+", choices=CASES, metavar="NAME")
    parser.add_argument("--seeds", type=int, default=5)
    given = parser.parse_args()
    print_header(
        *("Case", "Limit", "Median", "Best", "Worst", "Passed", "Must reach", "Aim"),
        *("Longest (s)", "Peak (MB)", "Pass at 5 min"),
    )
    for name in given.only or CASES:
        print_row(row(given.folder.resolve(), name, given.seeds))


if __name__ == "__main__":
    main()
