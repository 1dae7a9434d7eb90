"""What scoring adds to a `rules` run of C-Town with chlorine, in processor time and in memory.

The run is timed in pairs, with and without scoring. Without it, the plant tallies no consumer,
and no figure, breach or caveat is computed. A shared machine drifts by more than scoring takes,
so the median of the pairs' ratios counts. Exits with 1 if scoring adds too much.
"""

import pickle
import time
from unittest import mock

import numpy as np
from command_line import add_count_option, parse, print_header, print_row, run_script, script_parser
from third_party import CASES_FOLDER, find_network, named_network

from plant.chlorine_tally import ChlorineTally
from plant.recorder import Recorder
from scenarios.run.closed_loop import RunResult, run_scenario
from scenarios.scenario import CheckedScenario, load_scenario

CASE = CASES_FOLDER / "loop" / "c-town-chlorine.toml"
MOST_ADDED = 0.10


def scored(scenario: CheckedScenario) -> tuple[float, RunResult]:
    began_s = time.process_time()
    result = run_scenario(scenario, "rules", "direct")
    result.summary()
    return time.process_time() - began_s, result


def unscored_s(scenario: CheckedScenario) -> float:
    with (
        mock.patch.multiple(ChlorineTally, add_step=lambda _: None, so_far=lambda _: None),
        mock.patch.object(Recorder, "_weakest_with", lambda *_: (0.0, "")),
    ):
        began_s = time.process_time()
        run_scenario(scenario, "rules", "direct")
        return time.process_time() - began_s


def timed_pair(scenario: CheckedScenario, scored_first: bool) -> tuple[float, float]:
    """The seconds without and with scoring."""
    if scored_first:
        with_s = scored(scenario)[0]
        return unscored_s(scenario), with_s
    return unscored_s(scenario), scored(scenario)[0]


def main() -> int:
    parser = script_parser(__doc__)
    add_count_option(parser, "--repeats", 30, "pairs of runs")
    given = parse(parser)
    network = find_network(named_network(CASE), given.networks)

    print_header(
        *("Duration", "Unscored (s)", "Scored (s)", "Added", "Quartiles", "At most"),
        *("Breaches", "Consumers (kB)"),
    )
    too_slow = False
    for duration in ("3d", "14d"):
        keys = {"network": str(network), "chlorine.protect": "consumers", "duration": duration}
        scenario = load_scenario(CASE, keys)
        _, result = scored(scenario)
        pairs_s = np.array([timed_pair(scenario, n % 2 == 1) for n in range(given.repeats)])
        low, added, high = np.percentile(pairs_s[:, 1] / pairs_s[:, 0] - 1, [25, 50, 75])
        too_slow |= added > MOST_ADDED
        print_row(
            duration,
            *(f"{seconds:.3f}" for seconds in np.median(pairs_s, axis=0)),
            f"{added:.1%}",
            f"{low:.1%} to {high:.1%}",
            f"{MOST_ADDED:.1%}",
            len(result.breaches),
            f"{len(pickle.dumps(result.record.consumers)) / 1e3:.0f}",
        )
    return int(too_slow)


if __name__ == "__main__":
    run_script(main)
