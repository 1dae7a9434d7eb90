"""The closed loop on real networks, beside tariff-rules, a rival and the first release.

Each run is a whole `hydroloop run` of a case in cases/loop/, with the direct transport. Times are
processor times. Exits with 1 if a bound is not kept.
"""

import csv
import io
import json
import multiprocessing
import subprocess
import tarfile
import tempfile
import tomllib
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path
from statistics import mean
from typing import Any

from command_line import (
    NO_FIGURE,
    add_count_option,
    add_only_option,
    parse,
    print_header,
    print_row,
    run_script,
    script_parser,
    yes_or_no,
)
from measuring import measure
from third_party import CASES_FOLDER, named_network, refuse, runnable_parts

RELEASE = "b0647e6"
LEAST_SAVINGS = {
    "net3": (0.30, 0.20),
    "c-town": (0.16, None),
    "c-town-flat": (0.03, 0.0),
    "net1": (None, None),
    "van-zyl": (None, None),
    "ky4": (0.31, None),
}
"""Of the mean, where None stands for the rival's, and of any one seed."""
MOST_TIMES = {
    "net3": ("rival", 3.0),
    "c-town": (RELEASE, 1 / 3),
    "ky4": (RELEASE, 1 / 3),
    "two-source": (RELEASE, 0.6),
}
MOST_EXTRA_HOURS, MOST_STARTS_A_DAY, MOST_SEED_SPREAD, MOST_MB = 0.5, 6, 0.02, 1000
# The pressure-driven plant leaves a trickle unserved in any run.
UNSERVED_DUST_M3 = 1e-3
HOURS = ("level_violation_hours", "pressure_violation_hours")

Summary = dict[str, Any]
"""A run's summary.json, with `processor_s`, `peak_mb`, `starts_a_day` and `lowest_mg_l`."""


@dataclass(frozen=True)
class LoopCommand:
    """The arguments of one `hydroloop run`, and what it adds to the environment."""

    arguments: tuple[str, ...]
    environment: dict[str, str] = field(default_factory=dict)


def run_command(command: LoopCommand) -> Summary:
    with tempfile.TemporaryDirectory() as scratch:
        arguments = "run", *command.arguments, "--json", "--out", "result"
        done = measure(Path(scratch), *arguments, environment=command.environment)
        if done.fault:
            raise RuntimeError(f"hydroloop {' '.join(arguments)}: {done.fault}")
        # A solver may print before it.
        summary = json.loads(done.output[done.output.index("{") :])
        starts = most_starts(Path(scratch, "result", "timeseries.csv"))
        lowest = lowest_mg_l(Path(scratch, "result", "consumers.csv"))
    starts_a_day = 24 * starts / summary["simulated_hours"]
    return summary | {
        "processor_s": done.processor_s,
        "peak_mb": done.peak_mb,
        "starts_a_day": starts_a_day,
        "lowest_mg_l": lowest,
    }


def lowest_mg_l(consumers: Path) -> dict[str, float]:
    """Each consumer's least chlorine; empty for a run with none."""
    lines = consumers.read_text("utf-8-sig").splitlines() if consumers.exists() else []
    return {row["node"]: float(row["chlorine_min"]) for row in csv.DictReader(lines)}


def most_starts(timeseries: Path) -> int:
    """The starts of the pump that makes most."""
    with timeseries.open(encoding="utf-8-sig", newline="") as file:
        columns = [c for c in zip(*csv.reader(file), strict=True) if c[0].endswith(".Running")]
    starts = (sum(pair == ("0", "1") for pair in pairwise(column)) for column in columns)
    return max(starts, default=0)


def excess(runs: list[Summary], figure: str) -> float:
    """The most by which a run's figure exceeds its baseline's."""
    return float(max(run[figure] - run["baseline"][figure] for run in runs))


def keeps_limits(runs: list[Summary]) -> bool:
    return (
        all(excess(runs, figure) <= MOST_EXTRA_HOURS for figure in HOURS)
        and excess(runs, "unserved_m3") <= UNSERVED_DUST_M3
        and not any(run["switching_violations"] for run in runs)
        and all(run["starts_a_day"] <= MOST_STARTS_A_DAY for run in runs)
    )


class LoopTable:
    """Runs the cases and prints their rows. It keeps the rows of the later tables."""

    def __init__(self, pool: ProcessPoolExecutor, given: Any, release: Path | None) -> None:
        self._pool, self._given = pool, given
        self._release = {"PYTHONPATH": str(release)} if release else None
        self.checks: list[tuple[str, str, str, str, bool | None]] = []
        """The case, what is checked, its figure, its bound, and whether that is kept, if known."""

    def case(self, name: str, network: Path) -> None:
        case, given = CASES_FOLDER / "loop" / f"{name}.toml", self._given
        usual = str(case), "--set", f"network={json.dumps(str(network))}", "--transport", "direct"
        usual += ("--duration", given.duration)
        seeded = [(*usual, "--seed", str(seed)) for seed in range(1, given.seeds + 1)]
        searches = [(*seeded[0], "--set", f"control.seed={n}") for n in range(1, given.searches)]
        commands = {
            "two-layer": [LoopCommand(each) for each in seeded],
            "tariff-rules": [
                LoopCommand((*each, "--controller", "tariff-rules")) for each in seeded
            ],
            "searches": [LoopCommand(each) for each in searches],
        }
        if given.rival:
            valves = ",".join(tomllib.loads(case.read_text("utf-8")).get("valves", ()))
            told = {"NETWORK": str(network), "VALVES": valves}
            commands["rival"] = [
                LoopCommand((*each, "--controller", given.rival), told) for each in seeded
            ]
        if self._release and MOST_TIMES.get(name, ("",))[0] == RELEASE:
            commands[RELEASE] = [LoopCommand(seeded[0], self._release)]
        runs = self._run(commands)
        for controller in ("two-layer", "rival", "tariff-rules", RELEASE):
            if controller in runs:
                print_runs(name, controller, runs[controller])
        self._check_savings(name, runs)
        self._check_time(name, runs)

    def two_source(self) -> None:
        """The bundled example as it is, over OPC UA."""
        if self._release:
            runs = self._run(
                {
                    "two-layer": [LoopCommand(("two-source",))] * 2,
                    RELEASE: [LoopCommand(("two-source",), self._release)] * 2,
                }
            )
            self._check_time("two-source", runs)

    def _run(self, commands: dict[str, list[LoopCommand]]) -> dict[str, list[Summary]]:
        jobs = {who: self._pool.map(run_command, each) for who, each in commands.items()}
        return {who: list(runs) for who, runs in jobs.items()}

    def _check_savings(self, name: str, runs: dict[str, list[Summary]]) -> None:
        savings = {who: [run["saving"] for run in each] for who, each in runs.items()}
        ours, (of_mean, of_any) = savings["two-layer"], LEAST_SAVINGS[name]
        of_mean = mean(savings["rival"]) if of_mean is None and "rival" in runs else of_mean
        if of_mean is None:
            self.checks.append((name, "mean saving", f"{mean(ours):.1%}", "the rival's", None))
        for what, found, least in (("mean", mean(ours), of_mean), ("least", min(ours), of_any)):
            if least is not None:
                self.checks.append(
                    (name, f"{what} saving", f"{found:.1%}", f"≥ {least:.1%}", found >= least)
                )
        searches = [ours[0], *savings["searches"]]
        spread, every = max(searches) - min(searches), runs["two-layer"] + runs["searches"]
        peak_mb, kept = max(run["peak_mb"] for run in every), keeps_limits(every)
        self.checks += [
            (
                name,
                "spread by control.seed",
                f"{spread:.1%}",
                f"< {MOST_SEED_SPREAD:.0%}",
                spread < MOST_SEED_SPREAD,
            ),
            (name, "limits and starts", NO_FIGURE, "in every run", kept),
            (name, "memory", f"{peak_mb:.0f} MB", f"< {MOST_MB} MB", peak_mb < MOST_MB),
        ]

    def _check_time(self, name: str, runs: dict[str, list[Summary]]) -> None:
        other, most = MOST_TIMES.get(name, ("", 0.0))
        if other in runs:
            seeds = len(runs[other])
            ours_s, theirs_s = (
                mean(run["processor_s"] for run in runs[who][:seeds])
                for who in ("two-layer", other)
            )
            found = f"{ours_s:.1f} s ÷ {theirs_s:.1f} s = {ours_s / theirs_s:.2f}"
            self.checks.append(
                (name, f"time over {other}'s", found, f"≤ {most:.2f}", ours_s <= most * theirs_s)
            )
        elif other:
            self.checks.append((name, f"time over {other}'s", NO_FIGURE, f"≤ {most:.2f}", None))


def print_runs(case: str, controller: str, runs: list[Summary]) -> None:
    """One row. Hours and unserved water are the worst run's, beyond its baseline's."""
    savings = [run["saving"] for run in runs]
    infeasible = [run["plans_infeasible"] for run in runs if run["plans_infeasible"] is not None]
    print_row(
        case,
        controller,
        f"{mean(savings):.1%}",
        ", ".join(f"{100 * saving:.1f}" for saving in savings),
        *(f"{excess(runs, figure):+.2f}" for figure in (*HOURS, "unserved_m3")),
        f"{max(run['starts_a_day'] for run in runs):.1f}",
        f"{mean(infeasible):.0f}" if infeasible else NO_FIGURE,
        f"{mean(run['processor_s'] for run in runs):.0f}",
    )


def unpack_release(folder: Path) -> Path:
    """The first release's source, from this checkout's history."""
    command = ["git", "-C", str(CASES_FOLDER.parents[1]), "archive", RELEASE]
    try:
        archive = subprocess.run(command, capture_output=True, check=True).stdout
    except (OSError, subprocess.CalledProcessError):
        refuse(f"Git has no commit {RELEASE} here. Use a full clone, or give --no-release.")
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder, filter="data")
    return folder


def rival_controller(text: str) -> str:
    """The type of `--rival`: FILE.py:Class, with the file's whole path."""
    file, _, name = text.rpartition(":")
    if not Path(file).is_file():
        refuse(f"--rival {text} names no file. Write it as FILE.py:Class.")
    return f"{Path(file).resolve()}:{name}"


def main() -> int:
    parser = script_parser(__doc__)
    add_only_option(parser, [*LEAST_SAVINGS, "two-source"])
    add_count_option(parser, "--seeds", 5, "runs of each controller on each case")
    add_count_option(parser, "--searches", 3, "values of control.seed, on the first seed")
    parser.add_argument("--duration", default="3d", help="of each case's runs (default: 3d)")
    parser.add_argument(
        "--rival",
        type=rival_controller,
        metavar="FILE.py:Class",
        help="a controller to run beside, which is told $NETWORK and $VALVES",
    )
    parser.add_argument("--no-release", action="store_true", help=f"leave out commit {RELEASE}")
    given = parse(parser)
    networks = {
        name: named_network(CASES_FOLDER / "loop" / f"{name}.toml") for name in LEAST_SAVINGS
    }
    parts = runnable_parts({**networks, "two-source": None}, given.only, given.networks)
    spawn = multiprocessing.get_context("spawn")
    with tempfile.TemporaryDirectory() as scratch, ProcessPoolExecutor(mp_context=spawn) as pool:
        table = LoopTable(pool, given, None if given.no_release else unpack_release(Path(scratch)))
        print_header(
            *("Case", "Controller", "Saving", "By seed (%)", "Level (h)", "Pressure (h)"),
            *("Unserved (m³)", "Starts a day", "Infeasible plans", "Time (s)"),
        )
        for name, network in parts.items():
            table.case(name, network) if network else table.two_source()
    print_header("Case", "Check", "Found", "Bound", "Kept")
    for *cells, is_kept in table.checks:
        print_row(*cells, "not checked" if is_kept is None else yes_or_no(is_kept))
    return 0 if all(check[-1] is not False for check in table.checks) else 1


if __name__ == "__main__":
    run_script(main)
