"""`hydroloop init`, then `hydroloop run --duration 24h`, on networks that are not ours.

    python benchmarks/networks.py FOLDER [--controller rules] [--only NAME ...]

It takes every .inp file under FOLDER and wntr's Net1, Net3, ky4 and ky10; Net6 runs on its own
controls. Time is by the wall clock, and memory is the peak of all processes together.
"""

import argparse
import json
import sys
import tempfile
from pathlib import Path

from measuring import measure, print_header, print_row

MAX_SECONDS, MAX_MB = 300, 2000
HEADER = (
    "Network",
    "Controller",
    "init (s)",
    "run (s)",
    "Peak (MB)",
    "Saving",
    "Level violation (h)",
    "Pressure violation (h)",
    "Unserved (m³)",
    "Within 5 min and 2 GB",
)


def row(name: str, network: str, controller: str) -> tuple[list[str], bool]:
    with tempfile.TemporaryDirectory() as scratch:
        init = run = measure(Path(scratch), "init", network, "--out", "s.toml")
        if not init.fault:
            options = ("--duration", "24h", "--controller", controller, "--json")
            run = measure(Path(scratch), "run", "s.toml", *options)
    peak_mb = max(init.peak_mb, run.peak_mb)
    cells = [name, controller, f"{init.seconds:.1f}", f"{run.seconds:.1f}", f"{peak_mb:.0f}"]
    if run.fault:
        print(f"{name}: {run.fault}", file=sys.stderr)
        return [*cells, "–", "–", "–", "–", "FAILED"], False
    summary = json.loads(run.output)
    cells.append("–" if summary["saving"] is None else f"{summary['saving']:.1%}")
    for figure in ("level_violation_hours", "pressure_violation_hours", "unserved_m3"):
        ours, theirs = summary[figure], summary["baseline"][figure]
        cells.append("–" if ours is None else f"{ours:.1f} ({theirs:.1f})")
    is_within = init.seconds + run.seconds <= MAX_SECONDS and peak_mb <= MAX_MB
    return [*cells, "yes" if is_within else "NO"], is_within


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path, help="holds third-party .inp files, at any depth")
    parser.add_argument("--controller", default="two-layer")
    parser.add_argument("--only", nargs="+", metavar="NAME", help="just these networks")
    given = parser.parse_args()
    networks = {path.stem: str(path.resolve()) for path in sorted(given.folder.rglob("*.inp"))}
    if not networks:
        parser.error(f"{given.folder} holds no .inp file")
    networks |= {name: f"wntr:{name}" for name in ("Net1", "Net3", "ky4", "ky10", "Net6")}
    if unknown := set(given.only or ()) - set(networks):
        parser.error(f"no network {min(unknown)}; choose from {', '.join(networks)}")
    print_header(*HEADER)
    all_within = True
    for name in given.only or networks:
        cells, is_within = row(
            name, networks[name], "rules" if name == "Net6" else given.controller
        )
        print_row(cells)
        all_within &= is_within
    print("\nIn brackets: the same plant on the file's own controls.")
    return 0 if all_within else 1


if __name__ == "__main__":
    sys.exit(main())
