"""Every speed target, beside its peer.

pip install '.[benchmarks]'
python benchmarks/speed.py
"""

import subprocess
import sys
import tempfile
from pathlib import Path
from statistics import median

from measuring import measure, print_header, print_row, verdict

COMMANDS = {"run two-source": (30, 700), "--help": (0.5, None)}
"""At most so many seconds, and MB over all processes."""
REPEATS = 3


def time_commands() -> None:
    print_header("Command", "Median (s)", "Peak (MB)", "At most", "Met")
    for command, (most_s, most_mb) in COMMANDS.items():
        with tempfile.TemporaryDirectory() as scratch:
            runs = [measure(Path(scratch), *command.split()) for _ in range(REPEATS)]
        seconds, peak_mb = median(r.seconds for r in runs), max(r.peak_mb for r in runs)
        met = (
            not any(r.fault for r in runs) and seconds <= most_s and peak_mb <= (most_mb or peak_mb)
        )
        most = f"{most_s} s, {most_mb} MB" if most_mb else f"{most_s} s"
        print_row(
            [f"`hydroloop {command}`", f"{seconds:.2f}", f"{peak_mb:.0f}", most, verdict(met)]
        )


def main() -> None:
    time_commands()
    for script in ("candidates.py", "plant_speed.py", "lockstep.py"):
        print(flush=True)
        subprocess.run([sys.executable, Path(__file__).with_name(script)], check=True)


if __name__ == "__main__":
    main()
