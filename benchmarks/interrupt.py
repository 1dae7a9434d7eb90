"""The time from Ctrl-C to the exit of `hydroloop plan`, by network, method and moment.

Each signal goes to the real command. The moments count from the start of its search, and a search
that is over by then has no row. The script exits with 1 if any stop took more than 2 s.
"""

import contextlib
import json
import os
import signal
import subprocess
import sys
import tempfile
import time
from itertools import cycle, product
from pathlib import Path

from command_line import (
    BUNDLED_FOLDER,
    add_only_option,
    parse,
    print_header,
    print_row,
    run_script,
    script_parser,
    yes_or_no,
)
from third_party import CASES_FOLDER, named_network, runnable_parts

from controller.settings import METHODS

TARGET_S = 2.0
INTERRUPTED = 130
CASES = {
    "two-source": BUNDLED_FOLDER / "two-source.toml",
    "c-town": CASES_FOLDER / "c-town.toml",
    "c-town-chlorine": CASES_FOLDER / "loop" / "c-town-chlorine.toml",
}
WAYS = list(product((signal.SIGINT, signal.SIGTERM), ("group", "process")))


def interrupt(
    arguments: list[str], moment_s: float, number: signal.Signals, whom: str
) -> tuple[float, int, str] | None:
    """The seconds to exit, the status, and what was kept. None if the search was over first."""
    with tempfile.TemporaryDirectory() as scratch:
        out = Path(scratch, "plan")
        process = subprocess.Popen(
            [sys.executable, "-m", "hydroloop", "plan", *arguments, "--out", str(out)],
            stdout=subprocess.DEVNULL,
            stderr=subprocess.PIPE,
            start_new_session=True,
            # A shell's background job would pass on that it ignores Ctrl-C.
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        )
        while not out.exists() and process.poll() is None:
            time.sleep(0.01)
        with contextlib.suppress(subprocess.TimeoutExpired):
            process.wait(moment_s)
        sent_s = time.perf_counter()
        if process.poll() is None:
            (os.killpg if whom == "group" else os.kill)(process.pid, number)
        messages = process.communicate()[1].decode(errors="replace")
        seconds = time.perf_counter() - sent_s
        if not (out / "summary.json").exists():
            if process.returncode != INTERRUPTED:
                sys.exit(f"`hydroloop plan` wrote no plan; exit {process.returncode}: {messages}")
            return seconds, process.returncode, "no plan yet"
        summary = json.loads((out / "summary.json").read_text(encoding="utf-8"))
    verdict = "feasible" if summary["feasible"] else "infeasible"
    kept = f"{verdict}, cost {summary['operating_cost']:,.1f}"
    return (seconds, process.returncode, kept) if summary["stopped_by"] else None


def main() -> int:
    parser = script_parser(__doc__)
    add_only_option(parser, CASES)
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=["hybrid", "milp", "ga"])
    parser.add_argument("--workers", nargs="+", type=int, default=[1, 2], help="of hybrid")
    parser.add_argument("--moments", nargs="+", type=float, default=[0.1, 1, 3, 7, 12], metavar="S")
    given = parse(parser)
    networks = {name: named_network(file) for name, file in CASES.items()}
    print_header("Case", "Method", "Workers", "At (s)", "Signal", "To exit (s)", "Kept", "Met")
    ways, is_met = cycle(WAYS), True
    for name, network in runnable_parts(networks, given.only, given.networks).items():
        case = [str(CASES[name]), "--set", f"network={json.dumps(str(network))}"]
        for method in given.methods:
            counts = given.workers if method == "hybrid" else [1]
            for workers, moment_s in product(counts, given.moments):
                number, whom = next(ways)
                arguments = [*case, "--method", method, "--workers", str(workers)]
                if stop := interrupt(arguments, moment_s, number, whom):
                    seconds, status, kept = stop
                    is_met &= (met := seconds <= TARGET_S and status == INTERRUPTED)
                    when = (f"{moment_s:g}", f"{number.name} to the {whom}", f"{seconds:.2f}")
                    print_row(name, method, workers, *when, kept, yes_or_no(met))
    return 0 if is_met else 1


if __name__ == "__main__":
    run_script(main)
