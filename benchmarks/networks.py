"""`hydroloop init`, then `hydroloop run`, on networks as they come.

Net6 runs on its own controls. Time is by the wall clock, and memory is the peak of all processes
together. Exits with 1 if a command fails, takes too long or too much memory, or raises the bill.
"""

import json
import sys
import tempfile
from pathlib import Path
from typing import Any

from command_line import (
    BUNDLED_FOLDER,
    NO_FIGURE,
    add_only_option,
    parse,
    print_header,
    print_row,
    run_script,
    script_parser,
    yes_or_no,
)
from measuring import measure
from third_party import DEFAULT_FOLDER, SOURCES, WNTR_PREFIX, find_network, runnable_parts

MAX_SECONDS, MAX_MB = 300, 2000
LEAST_BILL_SAVING = -0.005
NETWORKS: dict[str, str | Path] = {
    "two-source": BUNDLED_FOLDER / "two-source.inp",
    **{Path(file_name).stem: DEFAULT_FOLDER / file_name for file_name in SOURCES},
    **{name: WNTR_PREFIX + name for name in ("Net1", "Net3", "ky4", "ky10", "Net6")},
}
ON_OWN_CONTROLS = ("Net6",)
VIOLATIONS = ("level_violation_hours", "pressure_violation_hours", "unserved_m3")


def run_network(name: str, network: Path, controller: str, options: list[str]) -> bool:
    """Print a network's row. Returns whether it kept its bounds on time, memory and the bill."""
    with tempfile.TemporaryDirectory() as scratch:
        init = run = measure(Path(scratch), "init", str(network), "--out", "s.toml")
        if not init.fault:
            run = measure(Path(scratch), "run", "s.toml", "--controller", controller, *options)
    peak_mb = max(init.peak_mb, run.peak_mb)
    cells = [name, controller, f"{init.seconds:.1f}", f"{run.seconds:.1f}", f"{peak_mb:.0f}"]
    if run.fault:
        print(f"{name}: {run.fault}", file=sys.stderr)
        print_row(*cells, *[NO_FIGURE] * (2 + len(VIOLATIONS)), "FAILED")
        return False
    summary = json.loads(run.output)
    is_within = init.seconds + run.seconds <= MAX_SECONDS and peak_mb <= MAX_MB
    is_within &= (summary["bill_saving"] or 0.0) > LEAST_BILL_SAVING
    print_row(*cells, *figure_cells(summary), yes_or_no(is_within))
    return is_within


def figure_cells(summary: dict[str, Any]) -> list[str]:
    """The bill's saving, the hours on the own controls, and each violation with the baseline's."""
    saving = summary["bill_saving"]
    cells = [
        NO_FIGURE if saving is None else f"{saving:.1%}",
        f"{summary['own_controls_hours']:.0f}",
    ]
    for figure in VIOLATIONS:
        ours, theirs = summary[figure], summary["baseline"][figure]
        cells.append(NO_FIGURE if ours is None else f"{ours:.1f} ({theirs:.1f})")
    return cells


def main() -> int:
    parser = script_parser(__doc__)
    add_only_option(parser, NETWORKS)
    parser.add_argument(
        "--also", nargs="+", type=Path, default=[], metavar="FILE", help="further .inp files"
    )
    parser.add_argument("--controller", default="two-layer", help="default: two-layer")
    parser.add_argument("--duration", default="3d", help="of each run (default: 3d)")
    given = parse(parser)
    networks = runnable_parts(NETWORKS, given.only, given.networks)
    networks |= {str(file): find_network(file, given.networks) for file in given.also}
    print_header(
        *("Network", "Controller", "init (s)", "run (s)", "Peak (MB)", "Bill saving"),
        *("On own controls (h)", "Level (h)"),
        *(
            "Pressure (h)",
            "Unserved (m³)",
            f"Within {MAX_SECONDS} s and {MAX_MB} MB, and no dearer",
        ),
    )
    options = ["--duration", given.duration, "--json"]
    within = [
        run_network(
            name, network, "rules" if name in ON_OWN_CONTROLS else given.controller, options
        )
        for name, network in networks.items()
    ]
    print("\nIn brackets: the baseline, which is the same plant on its own controls.")
    return 0 if all(within) else 1


if __name__ == "__main__":
    run_script(main)
