"""Chlorine for a whole town: the band at every consumer, and what it costs in saving and time.

Each run is a whole `hydroloop run` with the direct transport and chlorine.protect = "consumers".
Times are processor times. Exits with 1 if a bound is not kept.
"""

import json
import multiprocessing
import time
import tomllib
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from statistics import mean
from typing import Any
from unittest.mock import patch

from command_line import (
    add_count_option,
    add_only_option,
    parse,
    print_header,
    print_row,
    run_script,
    script_parser,
    yes_or_no,
)
from loop import HOURS, MOST_EXTRA_HOURS, MOST_MB, LoopCommand, Summary, excess, run_command
from third_party import CASES_FOLDER, named_network, runnable_parts

from controller.dosing.planned import plan_doses
from scenarios.run.closed_loop import run_scenario
from scenarios.scenario import load_scenario

TOWN, PLAIN_TOWN = (CASES_FOLDER / "loop" / f"c-town{end}.toml" for end in ("-chlorine", ""))
PROTECT = "--set", 'chlorine.protect="consumers"'
MOST_SAVING_LOST, MOST_TIMES, LEAST_IN_BAND, LEAST_MG_L = 0.03, 2.5, 0.998, 0.15
LEAST_NET3_SAVINGS, MOST_ERROR_MG_L = (0.15, 0.05), 0.003
BOOSTER_COUNTS, TIMED = (2, 5, 10, 20), "12h"

Check = tuple[str, str, str, bool]
"""What is checked, its figure, its bound, and whether that is kept."""


class ChlorineTable:
    """Runs the cases and prints a row for each run. Each part yields its checks."""

    def __init__(self, pool: ProcessPoolExecutor, given: Any) -> None:
        self._pool, self._given = pool, given

    def town(self, network: Path) -> Iterator[Check]:
        where = "--set", f"network={json.dumps(str(network))}"
        plain = self._runs("c-town", str(PLAIN_TOWN), *where)
        dosed = self._runs("c-town-chlorine", str(TOWN), *where, *PROTECT)
        # With no controller and every booster at its top dose, EPANET shows what is in reach.
        tops = {name: each["dose"][1] for name, each in boosters_of(TOWN).items()}
        flat_out = [
            a for n, top in tops.items() for a in ("--set", f"boosters.{n}.dose={[top] * 2}")
        ]
        unlimited = "--set", "chlorine.band=[0.2, 1000]", "--controller", "rules"
        at_most = self._runs("at top doses", str(TOWN), *where, *PROTECT, *flat_out, *unlimited)
        lost = max(a["saving"] - b["saving"] for a, b in zip(plain, dosed, strict=True))
        yield "saving lost", f"{lost:.1%}", f"≤ {MOST_SAVING_LOST:.0%}", lost <= MOST_SAVING_LOST
        for figure in HOURS:
            extra = excess(dosed, figure)
            yield figure, f"{extra:+.2f}", f"≤ +{MOST_EXTRA_HOURS}", extra <= MOST_EXTRA_HOURS
        times = mean(r["processor_s"] for r in dosed) / mean(r["processor_s"] for r in plain)
        yield "time over c-town's", f"{times:.2f}", f"≤ {MOST_TIMES}", times <= MOST_TIMES
        peak_mb = max(run["peak_mb"] for run in dosed)
        yield "memory", f"{peak_mb:.0f} MB", f"< {MOST_MB} MB", peak_mb < MOST_MB
        share = min(run["consumer_chlorine_in_band"] for run in dosed)
        yield "least share in band", f"{share:.5f}", f"≥ {LEAST_IN_BAND}", share >= LEAST_IN_BAND
        low = set().union(*(too_low(a) - too_low(b) for a, b in zip(dosed, at_most, strict=True)))
        yield f"in reach, yet under {LEAST_MG_L}", ", ".join(sorted(low)) or "none", "none", not low

    def boosters(self, network: Path) -> Iterator[Check]:
        times_s = self._pool.map(replan_s, [network] * len(BOOSTER_COUNTS), BOOSTER_COUNTS)
        most = BOOSTER_COUNTS[-1] / BOOSTER_COUNTS[0]
        for what, each in zip(("a replan", "its doses"), zip(*times_s, strict=True), strict=True):
            found = (
                ", ".join(f"{time_s:.2f}" for time_s in each) + f" s: × {each[-1] / each[0]:.1f}"
            )
            listed = ", ".join(map(str, BOOSTER_COUNTS))
            yield f"{what}, {listed} boosters", found, f"≤ × {most:g}", each[-1] <= most * each[0]

    def net3(self, _: Path) -> Iterator[Check]:
        for name, keys in (("net3-boosters", ()), ("net3-boosters, consumers", PROTECT)):
            savings = [run["saving"] for run in self._runs(name, "net3-boosters", *keys)]
            for what, least in zip((mean, min), LEAST_NET3_SAVINGS, strict=True):
                found = what(savings)
                yield (
                    f"{name}: {what.__name__} saving",
                    f"{found:.1%}",
                    f"≥ {least:.0%}",
                    found >= least,
                )

    def two_source(self, _: None) -> Iterator[Check]:
        error = max(run["chlorine_mae"] for run in self._runs("two-source", "two-source", *PROTECT))
        yield (
            "two-source: worst seed's error",
            f"{error:.5f}",
            f"≤ {MOST_ERROR_MG_L}",
            error <= MOST_ERROR_MG_L,
        )

    def _runs(self, name: str, *arguments: str) -> list[Summary]:
        arguments += ("--transport", "direct", "--set", "expect={}")
        arguments += ("--duration", self._given.duration) * bool(self._given.duration)
        seeds = range(1, self._given.seeds + 1)
        commands = [LoopCommand((*arguments, "--seed", str(seed))) for seed in seeds]
        runs = list(self._pool.map(run_command, commands))
        for seed, run in zip(seeds, runs, strict=True):
            figures = "consumer_chlorine_in_band", "chlorine_mae"
            print_row(
                *(name, str(seed), f"{run['saving']:.1%}"),
                *(f"{excess([run], figure):+.2f}" for figure in HOURS),
                *("" if run[figure] is None else f"{run[figure]:.5f}" for figure in figures),
                ", ".join(sorted(too_low(run))),
                f"{run['processor_s']:.0f}",
            )
        return runs


def boosters_of(case: Path) -> dict[str, Any]:
    return dict(tomllib.loads(case.read_text("utf-8"))["boosters"])


def too_low(run: Summary) -> set[str]:
    """The consumers that fell under `LEAST_MG_L`.

    The run's violations would not do: they name only the side on which a node strayed furthest.
    """
    return {node for node, mg_l in run["lowest_mg_l"].items() if mg_l < LEAST_MG_L}


def replan_s(network: Path, count: int) -> tuple[float, float]:
    """The processor time for each replan of the town with so many boosters, and for its doses.

    The first is a whole run's over its replans, so the lower layer counts too. The second is the
    dose response and its LP. After the case's own boosters come more at evenly chosen consumers.
    """
    keys: dict[str, Any] = {"network": str(network), "duration": TIMED}
    consumers = list(load_scenario(PLAIN_TOWN, keys).system.network.consumers)
    boosters = boosters_of(TOWN)
    boosters |= dict.fromkeys(consumers[:: len(consumers) // BOOSTER_COUNTS[-1]], boosters["T1"])
    chlorine = tomllib.loads(TOWN.read_text("utf-8"))["chlorine"] | {"protect": "consumers"}
    keys |= {"boosters": dict(list(boosters.items())[:count]), "chlorine": chlorine}
    scenario, dosing_s = load_scenario(PLAIN_TOWN, keys), []

    def timed(*arguments: Any) -> Any:
        began_s = time.process_time()
        doses = plan_doses(*arguments)
        dosing_s.append(time.process_time() - began_s)
        return doses

    # Imports are no part of a replan.
    run_scenario(load_scenario("two-source", {"duration": "1h"}), "two-layer", "direct")
    with patch("controller.loop.replan.plan_doses", timed):
        began_s = time.process_time()
        plans = run_scenario(scenario, "two-layer", "direct").trace.plans
    return (time.process_time() - began_s) / len(plans), sum(dosing_s) / len(plans)


def main() -> int:
    parser = script_parser(__doc__)
    town = named_network(TOWN)
    networks = {"town": town, "boosters": town, "net3": "wntr:Net3", "two-source": None}
    add_only_option(parser, list(networks))
    add_count_option(parser, "--seeds", 3, "runs of each case")
    parser.add_argument("--duration", help="of each case's runs (default: its own)")
    given = parse(parser)
    parts = runnable_parts(networks, given.only, given.networks)
    with ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")) as pool:
        table = ChlorineTable(pool, given)
        print_header(
            *("Case", "Seed", "Saving", "Level (h)", "Pressure (h)", "Consumers in band"),
            *("Error (mg/L)", f"Under {LEAST_MG_L} mg/L", "Time (s)"),
        )
        checks = [
            c for part, at in parts.items() for c in getattr(table, part.replace("-", "_"))(at)
        ]
    print_header("Check", "Found", "Bound", "Kept")
    for *cells, is_kept in checks:
        print_row(*cells, yes_or_no(is_kept))
    return 0 if all(check[-1] for check in checks) else 1


if __name__ == "__main__":
    run_script(main)
